"""Excel workbooks. openpyxl parses them."""

import io
import re
import zipfile
from contextlib import closing
from typing import Any

from jaxcamf.errors import InputError
from jaxcamf.tables.cells import DOUBTFUL
from jaxcamf.tables.formats.choice import Choice, Held, choose
from jaxcamf.tables.formats.content import read_within_limits
from jaxcamf.tables.formats.rows import filled_rows, is_data, table_from_rows
from jaxcamf.tables.table import RawTable

_MERGED_HIDDEN_OR_FORMULA = re.compile(rb"""[<:](?:mergeCell|f)[ >]|hidden=["'](?:1|true)""")
_LITERAL_IN_FORMAT = re.compile(r'"[^"]*"|[\\_*].')

Cells = dict[int, list[str]]
"""By the number of their row, from 1."""


def read_xlsx(source: str, data: bytes, choice: Choice) -> RawTable:
    import openpyxl

    # Only the slow way of loading a workbook shows these, and most have none.
    has_layout = _has_merged_hidden_or_formula(source, data)
    with closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as workbook:
        sheets = [_Sheet(worksheet) for worksheet in workbook.worksheets]
    filled = [Held(sheet.title, (), sheet) for sheet in sheets if sheet.width]
    wide = [held for held in filled if held.content.width > 1]
    sheet = choose(source, wide or filled, choice)
    if not has_layout:
        return sheet.table(source)

    worksheet = openpyxl.load_workbook(io.BytesIO(data))[sheet.title]
    warnings = _stand_in_zeros(sheet.rows, worksheet) + _restore_formulas(source, sheet, worksheet)
    _fill_merged(sheet.rows, worksheet)
    table = sheet.table(source)
    table.warnings += warnings
    assert table.lines is not None
    hidden = {number for number, row in worksheet.row_dimensions.items() if row.hidden}
    if count := len(hidden.intersection(table.lines.tolist())):
        table.warnings.append(
            f"{count} rows are hidden in the sheet, as by a filter, but are read. To leave them out, use --where."
        )
    return table


def _has_merged_hidden_or_formula(source: str, data: bytes) -> bool:
    archive = zipfile.ZipFile(io.BytesIO(data))
    parts = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
    return any(_MERGED_HIDDEN_OR_FORMULA.search(read_within_limits(source, archive.open(name))) for name in parts)


class _Sheet:
    """The stored values of a worksheet as text. `unset` has the row and column, from 1, of each cell with none."""

    def __init__(self, worksheet: Any) -> None:
        self.title: str = worksheet.title
        self.rows: Cells = {}
        self.unset: list[tuple[int, int]] = []
        self.width = 0
        # Some programs state the size of a sheet wrongly.
        worksheet.reset_dimensions()
        for number, row in enumerate(worksheet.iter_rows(), 1):
            cells = [_text(cell) for cell in row]
            # An empty result of a formula has the type of text. A gap between cells has no place.
            unset = [cell for cell in row if cell.value is None and cell.data_type == "n" and hasattr(cell, "row")]
            self.unset += [(number, cell.column) for cell in unset]
            while cells and not cells[-1]:
                cells.pop()
            self.rows[number] = cells
            self.width = max(self.width, len(cells))

    def table(self, source: str) -> RawTable:
        rows = filled_rows(self.rows.items())
        width = max(len(cells) for _, cells in rows)
        return table_from_rows(source, "xlsx", [(line, cells + [""] * (width - len(cells))) for line, cells in rows])


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if cell.data_type == "e":
        return "#N/A"
    if cell.data_type != "n":
        return str(value).strip()
    style = cell.number_format if cell.has_style else ""
    if "%" in style and "%" in _LITERAL_IN_FORMAT.sub("", style):
        return _number(float(f"{100 * value:.15g}")) + "%"
    return _number(value)


def _number(value: float) -> str:
    text = str(value).removesuffix(".0")
    # A stored 1.234 is not in doubt, whichever mark the numbers have that were typed as text.
    return text + "0" if DOUBTFUL.fullmatch(text) else text


def _put(rows: Cells, row: int, column: int, text: str) -> None:
    cells = rows.setdefault(row, [])
    cells += [""] * (column - len(cells))
    cells[column - 1] = text


def _stand_in_zeros(rows: Cells, worksheet: Any) -> list[str]:
    """Some programs store 0 for every formula, and leave it to the next one to work them out."""
    results = {
        text
        for row, cells in rows.items()
        for column, text in enumerate(cells, 1)
        if text and worksheet.cell(row, column).data_type == "f"
    }
    if not results or not results <= {"0", "0%"}:
        return []
    return ["Every formula has the stored value 0. If that is wrong, recalculate the sheet and save it."]


def _restore_formulas(source: str, sheet: _Sheet, worksheet: Any) -> list[str]:
    """A program that writes formulas need not work them out. They then stand as text, and never as blanks."""
    formulas = [cell for cell in (worksheet.cell(*place) for place in sheet.unset) if cell.data_type == "f"]
    if not formulas:
        return []
    for cell in formulas:
        _put(sheet.rows, cell.row, cell.column, str(getattr(cell.value, "text", cell.value)))
    problem = (
        f"{len(formulas)} cells, from {formulas[0].coordinate} on, hold a formula with no stored value. "
        "Open the file in a spreadsheet program and save it"
    )
    if not any(map(is_data, sheet.rows.values())):
        raise InputError(f"{source}: {problem}")
    return [f"{problem}."]


def _fill_merged(rows: Cells, worksheet: Any) -> None:
    """A cell that spans several rows of data holds its value in each. One in the header names its column once."""
    filled = [number for number, cells in rows.items() if any(cells)]
    first_data = next((number for number in filled if is_data(rows[number])), 0)
    for span in worksheet.merged_cells.ranges:
        top = rows.get(span.min_row, [])
        if span.max_row < first_data or len(top) < span.min_col:
            continue
        for number in range(span.min_row + 1, min(span.max_row, filled[-1]) + 1):
            if any(rows.get(number, ())):
                _put(rows, number, span.min_col, top[span.min_col - 1])
