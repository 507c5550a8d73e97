"""Which files jaxcamf wrote. Each folder that it writes to keeps their digests, so a file that is edited is not one."""

import hashlib
import json
import re
from pathlib import Path

from jaxcamf.files.signatures import CHECKPOINTS, is_recognised

RECORD_NAME = ".jaxcamf-files.json"
Record = dict[str, str]
"""The SHA-256 of each file, by its name."""


def digest_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _stored_record(folder: Path) -> Record | None:
    try:
        return json.loads((folder / RECORD_NAME).read_bytes())
    except (OSError, ValueError):
        return None


def _is_checkpoint(path: Path) -> bool:
    return any(re.fullmatch(pattern, path.name) for pattern in CHECKPOINTS)


def record_of(folder: Path) -> Record:
    """The stored record; or else one of the files there that are known by their content."""
    if (stored := _stored_record(folder)) is not None:
        return stored
    known = (path for path in folder.glob("*") if not _is_checkpoint(path) and is_recognised(path))
    return {path.name: digest_of(path.read_bytes()) for path in known}


def is_own(path: Path) -> bool:
    """Whether this file is just as jaxcamf wrote it."""
    if path.is_symlink() or not path.is_file():
        return False
    record = _stored_record(path.parent)
    if record is None or _is_checkpoint(path):
        return is_recognised(path)
    return path.name in record and record[path.name] == digest_of(path.read_bytes())


def is_listed(path: Path) -> bool:
    """Whether jaxcamf once wrote a file of this name here."""
    return path.name in (_stored_record(path.parent) or ())
