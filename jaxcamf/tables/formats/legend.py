"""Comments that name the columns one to a line, as SExtractor's do: `#   3 MASS   Cluster mass  [solMass]`."""

import re
from itertools import pairwise, takewhile
from typing import NamedTuple

from jaxcamf.tables.cells import looks_numeric
from jaxcamf.tables.formats.rows import LOOKAHEAD
from jaxcamf.tables.table import RawTable

_ENTRY = re.compile(r"#\s*(?:col(?:umn|\.)?\s*)?\(?(\d+)\)?\s*[.:=-]?\s+(\S.*?)\s*(?:\[([^\]]*)\])?\s*", re.IGNORECASE)
_KEYWORD = re.compile(r"[A-Z][A-Z\d_]+(?=\s|$)")


class Entry(NamedTuple):
    """A `line` of the legend, on the column of that `number`. Both count from 1."""

    line: int
    number: int
    name: str
    description: str
    unit: str

    @property
    def unread(self) -> str:
        """Words that may state a unit, where none is given in brackets."""
        return "" if self.unit else self.description


def find_legend(lines: list[str]) -> list[Entry]:
    """Find the numbered comments above the data.

    Args:
        lines: Those of the file.

    Returns:
        Their entries, or none unless they count upwards from 1.
    """
    comments = takewhile(lambda line: line.startswith("#") or not line.strip(), lines[: 10 * LOOKAHEAD])
    entries = []
    for line, comment in enumerate(comments, 1):
        match = _ENTRY.fullmatch(comment)
        if match is None or _is_row_of_data(match[2]):
            continue
        # SExtractor leaves a single space after a long name. Other names may hold a space themselves.
        keyword = _KEYWORD.match(match[2])
        name = keyword[0] if keyword else re.split(r"\s\s|\t|: | - ", match[2])[0]
        entries.append(Entry(line, int(match[1]), name, match[2][len(name) :].strip(), match[3] or ""))
    numbers = [entry.number for entry in entries]
    counts_upwards = numbers[:1] == [1] and all(earlier < later for earlier, later in pairwise(numbers))
    return entries if counts_upwards and len(entries) > 1 else []


def vizier_descriptions(lines: list[str]) -> dict[str, str]:
    """By name, from the comments of VizieR's text: `#Column`, the name, the format and the description, by tabs."""
    columns = (line.split("\t") for line in lines[: 10 * LOOKAHEAD] if line.startswith("#Column\t"))
    return {cells[1].strip(): cells[3].strip() for cells in columns if len(cells) > 3}


def _is_row_of_data(text: str) -> bool:
    """One that is commented out may also open with a number."""
    fields = re.split(r"[\s,;]+", text)
    return 2 * sum(map(looks_numeric, fields)) >= len(fields)


def apply_legend(table: RawTable, legend: list[Entry]) -> None:
    """Give a table the units and descriptions in its legend, and the names too if its columns have only numbers.

    Args:
        table: It is changed in place.
        legend: As from `find_legend`. A number that it skips continues a vector: MAG_APER, MAG_APER_1 and so on.
    """
    width = len(table.names)
    if not legend or legend[-1].number > width:
        return
    if not table.numbered:
        for entry in legend:
            index = entry.number - 1
            if table.names[index].lower() == entry.name.lower():
                table.units[index] = table.units[index] or entry.unit
                table.descriptions[table.names[index]] = entry.description
        return
    has_vectors = len(legend) < width
    if has_vectors and not all(_KEYWORD.fullmatch(entry.name) for entry in legend):
        return
    ends = [entry.number for entry in legend[1:]] + [width + 1]
    for entry, end in zip(legend, ends, strict=True):
        for element, index in enumerate(range(entry.number - 1, end - 1)):
            table.names[index] = f"{entry.name}_{element}" if element else entry.name
            table.units[index] = entry.unit or table.units[index]
            table.descriptions[table.names[index]] = entry.description
    table.notes = ["Its columns are named by the numbered comments above them."]
