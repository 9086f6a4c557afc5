"""New text files and workbooks, in which a label is never taken for a formula."""

import math
import re
from datetime import datetime
from pathlib import Path

import pandas as pd

from pymanopt_rram._support.runtime.checks import require, warn
from pymanopt_rram._support.runtime.wording import listed

_MOST_ROWS, _MOST_COLUMNS = 1_048_576, 16_384
_WOULD_RUN = re.compile(r"\s*(=|[-+@].*[(|!])", re.DOTALL)


def guarded(frame: pd.DataFrame) -> pd.DataFrame:
    """For a CSV: an apostrophe before each label that a spreadsheet would run."""
    changed = set()

    def guard(cell: object) -> object:
        if isinstance(cell, str) and _WOULD_RUN.match(cell):
            changed.add(cell)
            return f"'{cell}"
        return cell

    result = frame.rename(columns=guard)
    for j, (_, column) in enumerate(frame.items()):
        if column.dtype.kind == "O":
            result.isetitem(j, pd.Series(map(guard, column), frame.index, dtype=object))
    if changed:
        message = (
            f"{listed(sorted(changed))} got a leading apostrophe, since a spreadsheet would run "
            "such text as a formula; to keep it as it is, write to .xlsx or .parquet"
        )
        warn(message)
    return result


def check_fits_worksheet(height: int, width: int) -> None:
    require("openpyxl", "excel")
    if height >= _MOST_ROWS or width >= _MOST_COLUMNS:
        raise ValueError(f"a {height:,} × {width:,} table does not fit in a worksheet")


def write_workbook(frame: pd.DataFrame, target: Path, header: bool) -> None:
    openpyxl = require("openpyxl", "excel")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()

    def typed(text: str, kind: str) -> object:
        cell = openpyxl.cell.WriteOnlyCell(sheet, text)
        cell.data_type = kind
        return cell

    def cell(value: object) -> object:
        if isinstance(value, str):  # Else one that starts with "=" would be a formula.
            return typed(openpyxl.cell.cell.ILLEGAL_CHARACTERS_RE.sub(" ", value), "s")
        if pd.isna(value):
            return None
        if isinstance(value, int | float) and not isinstance(value, bool):
            # openpyxl would round it to 16 digits.
            return typed(str(value), "n" if math.isfinite(value) else "s")
        if isinstance(value, datetime) and value.tzinfo:  # Excel has no time zones.
            return value.isoformat()
        return value

    if header:
        sheet.append([cell(name) for name in frame.columns])
    for row in frame.itertuples(index=False, name=None):
        sheet.append([cell(value) for value in row])
    book.save(target)
