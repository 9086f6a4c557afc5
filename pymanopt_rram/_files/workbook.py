"""Excel workbooks."""

import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from .._runtime.checks import require
from .text import Row

_MOST_ROWS, _MOST_COLUMNS = 1_048_576, 16_384


def _open(path: Path, values_only: bool) -> tuple[Any, Any]:
    """The workbook, and its first sheet with anything in it."""
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions, which hold no data.
        book = require("openpyxl", "excel").load_workbook(file, data_only=values_only)
    used = (sheet for sheet in book.worksheets if sheet.max_row > 1 or sheet.max_column > 1)
    return book, next(used, book.worksheets[0])


def read_rows(path: Path) -> tuple[list[Row], str, int]:
    """The cells as text, the sheet's name, and the number of its first column that is used."""
    (_, values), (_, formulas) = _open(path, True), _open(path, False)
    rows, first = [], values.min_column
    for number, cells in enumerate(values.iter_rows(min_col=first), 1):
        for cell in cells:
            if (
                cell.value is None
                and cell.data_type == "n"
                and formulas[cell.coordinate].data_type == "f"
            ):
                raise ValueError(
                    f"cell {cell.coordinate} is a formula with no saved value; open the workbook "
                    "in a spreadsheet program and save it"
                )
        rows.append(Row([_as_text(cell.value) for cell in cells], number, number))
    return rows, values.title, first


def _as_text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e16:
        return str(int(value))
    return "" if value is None else str(value).strip()


def write_cells(source: Path, target: Path, cells: dict[tuple[int, int], float]) -> None:
    """Copy a workbook with some cells, by row and column number, set."""
    book, sheet = _open(source, values_only=False)
    for (row, column), value in cells.items():
        sheet.cell(row, column).value = value
    book.save(target)


def write_frame(frame: pd.DataFrame, target: Path, header: bool) -> None:
    openpyxl = require("openpyxl", "excel")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            zoned = getattr(value, "tzinfo", None)  # Excel has no time zones.
            return None if pd.isna(value) else value.isoformat() if zoned else value
        text = openpyxl.cell.WriteOnlyCell(
            sheet, openpyxl.cell.cell.ILLEGAL_CHARACTERS_RE.sub(" ", value)
        )
        text.data_type = "s"  # Else a label that starts with "=" would run as a formula.
        return text

    if header:
        sheet.append([cell(name) for name in frame.columns])
    for row in frame.itertuples(index=False, name=None):
        sheet.append([cell(value) for value in row])
    book.save(target)


def check_shape(height: int, width: int) -> None:
    require("openpyxl", "excel")
    if height >= _MOST_ROWS or width >= _MOST_COLUMNS:
        raise ValueError(f"a {height:,} × {width:,} table does not fit in a worksheet")
