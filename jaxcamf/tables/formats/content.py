"""A file's bytes, unpacked within the limits, and its text."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from pathlib import Path
from typing import Any

from jaxcamf.errors import InputError
from jaxcamf.tables.encoding import encoding_of
from jaxcamf.tables.table import check_size

MOST_BYTES = 2 * 1024**3
_CHUNK = 2**22
_MOST_HEADER_LINES = 10_000
# Not astropy's get_readable_fileobj: it leaves a copy of each bzip2 file in the temporary folder, passes a damaged
# file on as if it were not packed, and adds the import of astropy to the reading of every CSV.
_COMPRESSIONS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    # bzip2 writes its level of compression into the signature.
    **{b"BZh%d" % level: bz2.open for level in range(1, 10)},
}
_NOT_BY_LINE = (b"SIMPLE  =", b"PAR1", b"PK\x03\x04", b"\x89HDF", b"\x93NUMPY", b"<")
_TRUNCATED_RESULT = re.compile(r"(?i)truncated result[\w (=)]*")
_OPENS_COMMENT = re.compile(r"^\s*[#%\\]|<!--|<INFO\b")


def read_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        data = read_within_limits(str(path), file)
    for mark, unpack in _COMPRESSIONS.items():
        if data.startswith(mark):
            try:
                data = read_within_limits(str(path), unpack(io.BytesIO(data)))
            except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
                raise InputError(f"{path} is truncated or damaged: {error}") from error
    if not data.strip():
        raise InputError(f"{path} is empty")
    return data


def read_within_limits(source: str, stream: Any) -> bytes:
    """Lines are counted as they come: parsing takes a hundred times their size in memory."""
    chunks: list[bytes] = []
    lines = 0
    while chunk := stream.read(_CHUNK):
        chunks.append(chunk)
        if sum(map(len, chunks)) > MOST_BYTES:
            raise InputError(f"{source} is larger than the limit of {MOST_BYTES / 1024**3:g} GiB")
        if not chunks[0].startswith((*_NOT_BY_LINE, *_COMPRESSIONS)):
            lines += max(chunk.count(b"\n"), chunk.count(b"\r"))
            check_size(source, lines - _MOST_HEADER_LINES)
    return b"".join(chunks)


def decode(source: str, data: bytes, given: str | None) -> tuple[str, list[str]]:
    """The text, and a note if its encoding was guessed."""
    encoding = given or encoding_of(data)
    guessed = given is None and not encoding.startswith("utf")
    try:
        # Numbers are the same in every single-byte code page; only a name could come out wrong.
        text = data.decode(encoding, errors="replace" if guessed else "strict")
    except LookupError:
        raise InputError(f"--encoding {given} is not known; try utf-8, cp1252, cp1251 or shift_jis") from None
    except UnicodeError as error:
        raise InputError(f"{source} is not in --encoding {encoding}, or is truncated: {error}") from None
    if given is None and "\0" in text[:2000]:
        raise InputError(f"{source} is not in a format that jaxcamf reads; save it as CSV or FITS")
    note = f"The text is not UTF-8, so its encoding was guessed to be {encoding}. If names look wrong, pass --encoding."
    # Files that were joined end to end have a byte-order mark at each seam.
    return text.replace("\ufeff", ""), [note] if guessed else []


def check_last_line(source: str, text: str) -> None:
    """For text in fixed columns."""
    *before, last = text.splitlines()[-20:]
    if before and not text.endswith(("\n", "\r")) and len(last) < min(map(len, before[-10:])):
        raise InputError(f"{source}: the last line is cut short; is the file truncated?")


def refuse_truncated_result(source: str, text: str) -> None:
    """VizieR cuts an export short at a number of rows, and says so only in a comment."""
    if "truncated result" not in text.lower():
        return
    for line in text.splitlines():
        if (remark := _TRUNCATED_RESULT.search(line)) and _OPENS_COMMENT.search(line, 0, remark.start()):
            raise cut_short(source, remark[0].strip()[:80])


def cut_short(source: str, report: str) -> InputError:
    return InputError(
        f"{source} is only part of a table: the service that wrote it says {report!r}. Download it again with no "
        "limit on the rows (in VizieR, set max to unlimited); or, if these rows are all you want, delete that remark"
    )
