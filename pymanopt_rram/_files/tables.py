"""From a sheet to a matrix: as a table, or as triplets."""

import gzip
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._algebra.arrays import Array
from .._entries.axes import Axes
from .._entries.ingest import Triplets, triplets_of_array
from .._fit.fill import as_column
from . import workbook
from .layout import encode_ids, plain_ids, table_columns
from .options import Options
from .sheet import Sheet
from .source import Source
from .text import Row, TextFile


def describe_header(sheet: Sheet) -> str:
    marks = ", decimal commas" if sheet.style.decimal == "," else ""
    return marks + (", with a header" if sheet.names else ", no header")


def describe_triplets(sheet: Sheet, columns: list[int]) -> str:
    row, column, value = map(sheet.name, columns)
    by = "" if sheet.names else "columns "
    return f"{describe_header(sheet)}; triplets from {by}{row}, {column} and {value}"


def labelled_triplets(sheet: Sheet, columns: list[int], ids: list[Any], values: Array) -> Triplets:
    """Triplets by the user's own ids. `sheet` gives the names, and the place of an empty id."""
    names = [sheet.names[j] if sheet.names else None for j in columns]
    (rows, row_labels), (cols, column_labels) = map(encode_ids, ids, names)
    for codes, j in zip((rows, cols), columns, strict=False):
        if codes.min() < 0:
            place = (
                sheet.where(int(codes.argmin()), j)
                if len(codes) == len(sheet.numbers)
                else "a line"
            )
            raise ValueError(f"{place}: the id is empty")
    shape = len(row_labels), len(column_labels)
    return Triplets(rows, cols, values, shape, Axes((row_labels, column_labels)))


def read_triplets(sheet: Sheet, columns: list[int], kind: str, origin: str) -> Source:
    values = sheet.checked_numbers(columns[2:])[:, 0]
    data = labelled_triplets(sheet, columns, [sheet.cells[j] for j in columns[:2]], values)
    return Source(data, origin + describe_triplets(sheet, columns), kind)


class Table:
    """A sheet whose numeric columns are the matrix."""

    def __init__(self, sheet: Sheet, options: Options) -> None:
        self._sheet = sheet
        self._columns, self._label_column = table_columns(sheet, options)
        self._numbers = sheet.checked_numbers(self._columns)

    def source(self, kind: str, origin: str) -> Source:
        sheet, row_labels, column_labels = self._sheet, None, None
        if (j := self._label_column) is not None:
            row_labels = plain_ids(pd.Index(sheet.cells[j])).rename(sheet.names and sheet.names[j])
        if sheet.names:
            column_labels = plain_ids(pd.Index([sheet.names[j] for j in self._columns]))
        usable = [
            labels if labels is not None and labels.is_unique and not labels.hasnans else None
            for labels in (row_labels, column_labels)
        ]
        data = replace(triplets_of_array(self._numbers), axes=Axes((usable[0], usable[1])))
        others = [sheet.name(j) for j in sorted(set(range(len(sheet.cells))) - set(self._columns))]
        kept = f", leaving alone {', '.join(others[:8])}{'…' * (len(others) > 8)}" if others else ""
        layout = f"a table of {len(self._columns):,} numeric columns{kept}"
        description = f"{origin}{describe_header(sheet)}; {layout}"
        return Source(data, description, kind, self.as_frame)

    def as_frame(self, filled: Array) -> pd.DataFrame:
        columns = dict(enumerate(self._sheet.cells))
        for j, observed, values in zip(self._columns, self._numbers.T, filled.T, strict=True):
            kind = getattr(columns[j].dtype, "numpy_dtype", columns[j].dtype)
            if kind.kind in "iub" and np.isnan(observed).any():
                columns[j] = as_column(pd.Series(columns[j]), values).array
            elif kind == np.float32:
                columns[j] = values.astype(np.float32)
            elif kind.kind not in "iu":
                columns[j] = values
        frame = pd.DataFrame(columns)
        return frame.set_axis(self._sheet.names, axis=1) if self._sheet.names else frame

    def rewrite_text(self, file: TextFile, filled: Array, target: Path) -> None:
        lines, style = list(file.lines), self._sheet.style
        for row, cells in self._gaps(filled):
            record = file.with_cells(row, {j: style.format(value) for j, value in cells.items()})
            lines[row.line - 1 : row.last_line] = [record] + [""] * (row.last_line - row.line)
        data = file.byte_order_mark + "".join(lines).encode(file.encoding)
        target.write_bytes(gzip.compress(data) if target.suffix.lower() == ".gz" else data)

    def rewrite_workbook(
        self, source: Path, first_column: int, filled: Array, target: Path
    ) -> None:
        cells = {
            (row.line, first_column + j): value
            for row, gaps in self._gaps(filled)
            for j, value in gaps.items()
        }
        workbook.write_cells(source, target, cells)

    def _gaps(self, filled: Array) -> Iterator[tuple[Row, dict[int, float]]]:
        """Each row that has filled gaps, with their values by column."""
        for row, observed, values in zip(
            self._sheet.rows or [], self._numbers, filled, strict=True
        ):
            if len(gaps := np.flatnonzero(np.isnan(observed) & ~np.isnan(values))):
                yield row, {self._columns[j]: float(values[j]) for j in gaps}
