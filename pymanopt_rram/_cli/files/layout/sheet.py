"""A rectangle of cells under its header, from text, a workbook or a DataFrame."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.resources import check_memory
from pymanopt_rram._support.runtime.wording import counted

from ..limits import BYTES_PER_CELL
from ..options import Options
from ..text.delimited import Row
from ..text.numbers import NumberStyle, Parsed, Unit, detect_decimal, is_value
from . import margins


@dataclass(frozen=True)
class Sheet:
    """The data rows of a file.

    Attributes:
        names: The header, if there is one.
        cells: Each column as it was read, as an array of NumPy or pandas.
        numbers: The cells that are numbers, with NaN for gaps and words.
        words: Which cells are neither numbers nor gaps.
        units: For each column in which some number has a sign or a flag.
        rows: Where each row is in a text file or workbook.
        style: How the numbers are written.
        outside: The columns that are no part of the table, such as a note beside it.
    """

    names: list[str] | None
    cells: list[Any]
    numbers: Array
    words: Array
    units: dict[int, Unit]
    rows: list[Row] | None
    style: NumberStyle
    outside: frozenset[int] = frozenset()

    @property
    def width(self) -> int:
        return len(self.cells)

    def name(self, column: int) -> str:
        return (self.names and self.names[column]) or str(column + 1)

    def where(self, row: int, column: int) -> str:
        place = f"line {self.rows[row].line}" if self.rows else f"row {row + 1}"
        return f"{place}, column {self.name(column)}"

    @cached_property
    def is_numeric(self) -> Array:
        """For each column, whether at least half of what it holds is numbers."""
        return self.words.sum(axis=0) <= np.sum(~np.isnan(self.numbers), axis=0)

    def gaps(self, column: int) -> Array:
        return np.isnan(self.numbers[:, column]) & ~self.words[:, column]

    def only(self, columns: Sequence[int]) -> "Sheet":
        names = self.names and [self.names[j] for j in columns]
        units = {new: self.units[old] for new, old in enumerate(columns) if old in self.units}
        parsed = self.numbers[:, columns], self.words[:, columns], units
        return Sheet(names, [self.cells[j] for j in columns], *parsed, self.rows, self.style)


def sheet_from_frame(frame: pd.DataFrame, options: Options) -> Sheet:
    style = NumberStyle(options.decimal or ".", options.na_values)
    units: dict[int, Unit] = {}
    numbers, words = np.full(frame.shape, np.nan, order="F"), np.zeros(frame.shape, bool, order="F")
    for j, (name, column) in enumerate(frame.items()):
        if column.dtype.kind == "c":
            raise ValueError(f"column {name} has complex values")
        if column.dtype.kind in "iuf":
            kind = np.float32 if column.dtype == np.float32 else float
            numbers[:, j] = style.without_marks(column.to_numpy(kind, na_value=np.nan))
            continue
        text = column.astype(object).where(column.notna(), "").map(lambda cell: str(cell).strip())
        parsed = style.parse(text.to_numpy(object)[:, None])
        numbers[:, j], words[:, j] = parsed.numbers[:, 0], parsed.words[:, 0]
        if parsed.units:
            units[j] = parsed.units[0]
    cells = [column.array for _, column in frame.items()]
    return Sheet([str(name) for name in frame.columns], cells, numbers, words, units, None, style)


def sheet_from_rows(rows: list[Row], separator: str | None, options: Options) -> Sheet:
    """Find the header and the data among titles, notes and empty last columns."""
    usual = usual_width(rows)
    if usual > 1:
        rows = margins.without_footer(margins.without_titles(rows, usual))
    if not rows:
        raise ValueError("the file holds no data")
    first = rows[0].cells
    if len(first) == usual - 1 and not any(map(is_value, first)):
        first = ["", *first]  # R leaves out the header's corner.
    grid = _grid([rows[0]._replace(cells=first), *rows[1:]], max(usual, len(first)), separator)
    grid = grid[:, : np.flatnonzero((grid != "").any(axis=0))[-1] + 1]
    style, parsed = _parse(grid, separator, options)

    has_header = margins.has_header(grid, parsed) if options.header is None else options.header
    start = 1 + margins.count_subheaders(grid, parsed) if has_header else 0
    if start == len(rows):
        raise ValueError("the file holds a header and no data")
    names = margins.column_names(grid[:start]) if has_header else None
    body = parsed.numbers[start:], parsed.words[start:], parsed.units
    outside = margins.columns_outside(names, grid[start:]) if names else frozenset()
    return Sheet(names, list(grid[start:].T), *body, rows[start:], style, outside)


def sheet_from_body(
    rows: list[Row], names: list[str] | None, width: int, separator: str, options: Options
) -> Sheet:
    """Rows that are all data, from further down a file whose head has given the rest."""
    grid = _grid(rows, width, separator)
    style, parsed = _parse(grid, separator, options)
    return Sheet(names, list(grid.T), *parsed, rows, style)


def usual_width(rows: list[Row]) -> int:
    widths = Counter(len(row.cells) for row in rows if len(row.cells) > 1)
    return widths.most_common(1)[0][0] if widths else 1


def _parse(grid: Array, separator: str | None, options: Options) -> tuple[NumberStyle, Parsed]:
    style = NumberStyle(options.decimal or detect_decimal(grid.flat, separator), options.na_values)
    return style, style.parse(grid)


def _grid(rows: list[Row], width: int, separator: str | None) -> Array:
    check_memory(f"a table of {len(rows):,} × {width:,} cells", BYTES_PER_CELL * len(rows) * width)
    grid = np.full((len(rows), width), "", dtype=object)
    for i, (cells, line, _) in enumerate(rows):
        # Between spaces, nothing shows which cell of a short row is missing.
        if any(cells[width:]) or (separator == " " and len(cells) < width):
            raise ValueError(
                f"line {line} has {counted(len(cells), 'cell')}, where the others have {width}; "
                f"correct it, or leave it out with --skip-rows {line}-{line}"
            )
        grid[i, : len(cells)] = cells[:width]
    return grid
