"""Text whose columns line up, and whose cells may therefore hold spaces or nothing."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from jaxcamf.catalogue.table import looks_numeric

_LEAST_APART = 0.5
"""Of the header's words. If more of them run together, the text is not aligned."""


def _runs(lines: Sequence[str]) -> list[tuple[int, int]]:
    """The spans in which any line has a character."""
    inked = np.zeros(max(map(len, lines)) + 1, dtype=bool)
    for line in lines:
        inked[: len(line)] |= np.frombuffer(line.encode("utf-32-le", "replace"), "<u4") != ord(" ")
    changes = np.flatnonzero(np.diff(inked, prepend=False)).tolist()
    return list(zip(changes[::2], changes[1::2], strict=True))


def column_starts(header: str, data: Sequence[str]) -> list[int] | None:
    """None if the lines do not line up. A span with no name over it belongs to the nearer of its neighbours."""
    if any("\t" in line for line in (header, *data)):
        return None
    runs = _runs([header, *data])
    named = [i for i, (start, end) in enumerate(runs) if header[start:end].strip()]
    if len(named) < max(2, _LEAST_APART * len(header.split()) + 0.5):
        return None
    starts = [0]
    for left, right in pairwise(named):
        # Between equal gaps the later one divides, since text is mostly set flush left.
        widest = max(range(right, left, -1), key=lambda i: runs[i][0] - runs[i - 1][1])
        starts.append(runs[widest][0])
    # A word of a name that stands over no data is part of the name before it.
    return [
        start
        for start, end in pairwise([*starts, None])
        if start is not None and (not start or header[start - 2] == " " or any(x[start:end].strip() for x in data))
    ]


def cut(line: str, starts: Sequence[int]) -> list[str]:
    cells = [line[start:end].strip() for start, end in pairwise([*starts, None])]
    # Two numbers in one cell must not pass for one with a thousands mark.
    return [re.sub(" +", "  ", cell) if all(map(looks_numeric, cell.split())) else cell for cell in cells]
