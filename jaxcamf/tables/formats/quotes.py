"""Quotation marks that open no cell, such as a ditto. To a CSV parser, all up to the next one would be one cell."""

import re
from collections import Counter

from jaxcamf.tables.formats.rows import LOOKAHEAD, is_data


def with_stray_quotes_escaped(lines: list[str], delimiter: str) -> list[str]:
    """Quote such marks properly, in each line that is a whole row without the help of the next.

    Args:
        lines: Those of the file.
        delimiter: One character, other than a space.

    Returns:
        As many lines. Those of a cell that does hold a line break are as they were.
    """
    mark = re.escape(delimiter)
    ditto = re.compile(rf'(?<![^{mark}]) *" *(?![^{mark}])')
    suspects = [i for i, line in enumerate(lines) if '"' in line and (line.count('"') % 2 or ditto.search(line))]
    if not suspects:
        return lines
    cell = re.compile(rf'({ditto.pattern}| *"(?:[^"]|"")*" *|[^{mark}]*){mark}')

    def cells_of(line: str) -> list[str]:
        return cell.findall(line + delimiter)

    def width_of_data(line: str) -> int:
        cells = cells_of(line)
        return len(cells) if is_data([text.strip('" ') for text in cells]) else 0

    widths = Counter(filter(None, map(width_of_data, lines[:LOOKAHEAD])))
    width = max(widths, key=widths.__getitem__, default=None)
    escaped = list(lines)
    inside_cell = False
    for index in suspects:
        line = lines[index]
        cells = cells_of(line)
        following = _next_filled(lines, index)
        # In the last line, an open quote that is no ditto is where the file was cut.
        stands_alone = width_of_data(following) == width if following else ditto.search(line)
        if not inside_cell and stands_alone and len(cells) == width:
            escaped[index] = delimiter.join(map(_escaped, cells))
        elif line.count('"') % 2 and (inside_cell or any(map(_is_open, cells))):
            inside_cell = not inside_cell
    return escaped


def _next_filled(lines: list[str], index: int) -> str:
    later = (lines[i] for i in range(index + 1, len(lines)))
    return next((line for line in later if line.strip(" ,;\t") and not line.startswith("#")), "")


def _is_open(cell: str) -> bool:
    return cell.lstrip().startswith('"') and cell.count('"') % 2 == 1


def _escaped(cell: str) -> str:
    return '"' + cell.strip().replace('"', '""') + '"' if _is_open(cell) else cell
