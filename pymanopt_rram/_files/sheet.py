"""A rectangle of cells under its header, from text, a workbook or a DataFrame."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._algebra.arrays import Array
from .numbers import GAP_MARKS, NumberStyle, detect_decimal, looks_numeric
from .options import Options
from .text import Row


@dataclass(frozen=True)
class Sheet:
    """The data rows of a file.

    Attributes:
        names: The header, if there is one.
        cells: Each column as it was read.
        numbers: The cells that are numbers, with NaN for gaps and words.
        words: Which cells are neither numbers nor gaps.
        rows: Where each row is in a text file or workbook.
        style: How the numbers are written.
    """

    names: list[str] | None
    cells: list[Any]
    numbers: Array
    words: Array
    rows: list[Row] | None
    style: NumberStyle

    def name(self, column: int) -> str:
        return (self.names and self.names[column]) or str(column + 1)

    def where(self, row: int, column: int) -> str:
        place = f"line {self.rows[row].line}" if self.rows else f"row {row + 1}"
        return f"{place}, column {self.name(column)}"

    def is_numeric(self, column: int) -> bool:
        """Whether at least half of what the column holds is numbers."""
        return 2 * self.words[:, column].sum() <= np.sum(~self.gaps(column))

    def gaps(self, column: int) -> Array:
        return np.isnan(self.numbers[:, column]) & ~self.words[:, column]

    def checked_numbers(self, columns: list[int]) -> Array:
        """The numbers in `columns`, or an error for the first cell that is none."""
        numbers = self.numbers[:, columns]
        for bad, fault in (
            (self.words[:, columns], "is not a number"),
            (np.isinf(numbers), "is infinite"),
        ):
            if bad.any():
                row, position = np.unravel_index(bad.argmax(), bad.shape)
                cell = str(self.cells[columns[position]][row])
                others = (
                    f", nor are {bad.sum() - 1} more" if bad.sum() > 1 and "not" in fault else ""
                )
                raise ValueError(
                    f"{self.where(int(row), columns[position])}: {cell!r} {fault}{others}; "
                    "if it marks a gap, pass it to --na-values, or choose others with --columns"
                )
        return numbers


def sheet_from_frame(frame: pd.DataFrame, options: Options) -> Sheet:
    style = NumberStyle(options.decimal or ".", options.na_values)
    numbers, words = np.full(frame.shape, np.nan, order="F"), np.zeros(frame.shape, bool, order="F")
    for j, (name, column) in enumerate(frame.items()):
        if column.dtype.kind == "c":
            raise ValueError(f"column {name} has complex values")
        if column.dtype.kind in "iuf":
            kind = np.float32 if column.dtype == np.float32 else float
            numbers[:, j] = style.without_marks(column.to_numpy(kind, na_value=np.nan))
        else:
            text = column.astype(object).where(column.notna(), "").map(str).to_numpy(object)
            numbers[:, j], words[:, j] = style.parse(text)
    cells = [column.array for _, column in frame.items()]
    return Sheet([str(name) for name in frame.columns], cells, numbers, words, None, style)


def sheet_from_rows(rows: list[Row], separator: str | None, options: Options) -> Sheet:
    """Find the header and the data among titles, notes, empty rows and empty last columns."""
    rows = [row for row in rows if any(row.cells)]
    width = Counter(len(row.cells) for row in rows if len(row.cells) > 1).most_common(1)
    usual = width[0][0] if width else 1
    while usual > 1 and len(rows) > 1 and _is_caption(rows[0].cells, rows[1].cells, usual):
        rows = rows[1:]
    while usual > 1 and rows and _is_footer(rows[-1].cells):
        rows = rows[:-1]
    if not rows:
        raise ValueError("the file holds no data")

    first = rows[0].cells
    if len(first) == usual - 1 and not any(map(_is_value, first)):
        first = ["", *first]  # R leaves out the header's corner.
    grid = _grid([rows[0]._replace(cells=first), *rows[1:]], max(usual, len(first)), separator)
    decimal = options.decimal or detect_decimal(grid.flat, separator)
    style = NumberStyle(decimal, options.na_values)
    numbers, words = style.parse(grid)
    skip = int(_has_header(grid, numbers, words) if options.header is None else options.header)
    if skip == len(rows):
        raise ValueError("the file holds a header and no data")
    names = grid[0].tolist() if skip else None
    return Sheet(names, list(grid[skip:].T), numbers[skip:], words[skip:], rows[skip:], style)


def _is_value(cell: str) -> bool:
    return looks_numeric(cell) or cell.lower() in GAP_MARKS


def _is_caption(cells: list[str], following: list[str], usual: int) -> bool:
    """Whether a leading row is a title: text first, and too few cells for a header."""
    filled = sum(map(bool, cells))
    if _is_value(cells[0]):
        return False
    if len(cells) != usual and len(following) == usual and not any(map(looks_numeric, following)):
        return True  # The header comes next.
    return filled == 1 or (2 * filled <= usual and len(cells) != usual and not _is_value(cells[1]))


def _is_footer(cells: list[str]) -> bool:
    """Whether a last row is a note or a sum, which would distort the fit."""
    is_note = len(cells) == 1 and not _is_value(cells[0])
    return is_note or cells[0].lower().rstrip(":") in ("total", "totals", "grand total", "sum")


def _grid(rows: list[Row], width: int, separator: str | None) -> Array:
    grid = np.full((len(rows), width), "", dtype=object)
    for i, (cells, line, _) in enumerate(rows):
        # Between spaces, nothing shows which cell of a short row is missing.
        if any(cells[width:]) or (separator == " " and len(cells) < width):
            raise ValueError(f"line {line} has {len(cells)} cells, where the others have {width}")
        grid[i, : len(cells)] = cells[:width]
    return grid[:, : np.flatnonzero((grid != "").any(axis=0))[-1] + 1]


def _has_header(grid: Array, numbers: Array, words: Array) -> bool:
    numeric = words[1:].sum(axis=0) <= np.sum(~np.isnan(numbers[1:]), axis=0)
    named = numeric & (grid[0] != "")
    if 2 * words[0, named].sum() > named.sum() or (words[0].all() and not numeric.any()):
        return True
    # The names can be numbers, such as years or film ids. They rise, and stand out from the data.
    names, body = numbers[0, 1:][numeric[1:]], numbers[1:, 1:][:, numeric[1:]]
    if len(names) < 2 or not np.all(np.diff(names) > 0) or np.isnan(body).all():
        return False
    low, high = np.nanmin(body), np.nanmax(body)
    counting = np.all(np.diff(names) == 1)
    are_years = counting and 1800 < names[0] < 2200
    counting &= len(names) > 2
    after_word = words[0, 0] and numeric[0]
    after_corner = grid[0, 0] == "" and np.all(grid[1:, 0] != "") and (counting or not numeric[0])
    far_out = len(body) > 3 and np.mean(np.abs(names - (low + high) / 2) > 1.5 * (high - low)) > 0.5
    positions = counting and (numbers[0, 0] == 0 == names[0] - 1 or np.any(body % 1 > 0))
    return bool(are_years or after_word or after_corner or far_out or positions)
