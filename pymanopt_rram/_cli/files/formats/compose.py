"""What a new file can hold: no label that would be taken for a formula, and no endless sheet."""

import re

import pandas as pd

from pymanopt_rram._support.runtime.checks import require, warn
from pymanopt_rram._support.runtime.wording import listed

from ..text.numbers import looks_numeric

_MOST_ROWS, _MOST_COLUMNS, _MOST_LETTERS = 1_048_576, 16_384, 32_767
_WOULD_RUN = re.compile(r"[\t\r]|\s*[-=+@]")


def guarded(frame: pd.DataFrame) -> pd.DataFrame:
    """For a CSV: an apostrophe before each label that a spreadsheet would run."""
    changed = set()

    def guard(cell: object) -> object:
        if isinstance(cell, str) and _WOULD_RUN.match(cell) and not looks_numeric(cell):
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
    if height >= _MOST_ROWS or width > _MOST_COLUMNS:
        raise ValueError(f"a {height:,} × {width:,} table does not fit in a worksheet")


def check_frame_fits_worksheet(frame: pd.DataFrame) -> None:
    check_fits_worksheet(*frame.shape)
    for name, column in frame.items():
        texts = column if column.dtype.kind == "O" else []
        for row, text in enumerate([name, *texts]):
            if isinstance(text, str) and len(text.encode("utf-16-le")) > 2 * _MOST_LETTERS:
                raise ValueError(
                    f"{f'row {row}' if row else 'the name'} of column {str(name)[:30]} has more "
                    f"than the {_MOST_LETTERS:,} characters that fit in a cell of a worksheet; "
                    "write to .csv or .parquet"
                )
