"""A sheet whose numeric columns are the matrix, and the way back into it."""

import gzip
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pymanopt_rram._completion.entries.axes import Axes
from pymanopt_rram._completion.entries.ingest import triplets_of_array
from pymanopt_rram._completion.frames.categories import Categories, is_category
from pymanopt_rram._completion.frames.dtypes import as_column, with_levels
from pymanopt_rram._completion.frames.panels import Panel, find_panel, named_panel
from pymanopt_rram._completion.frames.times import row_times
from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.wording import counted

from .layout.advice import checked_numbers, checked_weights
from .layout.columns import chosen_columns
from .layout.ids import plain_ids
from .layout.roles import table_columns
from .layout.sheet import Sheet
from .layout.times import as_times
from .options import Options
from .source import Source
from .text.delimited import Row, TextFile

if TYPE_CHECKING:  # It needs an extra.
    from .formats.workbook import Worksheet


def describe_header(sheet: Sheet) -> str:
    marks = ", decimal commas" if sheet.style.decimal == "," else ""
    start = sheet.rows[0].line if sheet.rows else 0
    is_late = start > 1 + bool(sheet.names)
    header = ", with a header" if sheet.names else ", no header"
    return marks + header + (f", data from line {start}" if is_late else "")


class Table:
    def __init__(self, sheet: Sheet, options: Options, keys: frozenset[int] = frozenset()) -> None:
        self._sheet = sheet
        numeric, self._label_column, self._weight_column = table_columns(sheet, options, keys)
        self._panel = _panel(sheet, options, numeric)
        keys = frozenset(self._panel.keys if self._panel else ())
        numeric = [j for j in numeric if j not in keys]
        others = sorted(set(range(sheet.width)) - {*numeric, self._weight_column})
        self._times = None if self._panel else row_times(as_times(sheet, j) for j in others)
        others = [j for j in others if j not in keys | sheet.outside]
        self._found = [j for j in others if is_category(self._words(j))]
        if isinstance(options.categorical, bool):
            self._chosen = self._found if options.categorical else []
        else:
            self._chosen = chosen_columns(
                sheet.names, sheet.width, options.categorical, "--categorical"
            )
        self._columns = [j for j in numeric if j not in self._chosen]
        # The numbers that the user has not chosen are no labels, and their gaps no surprise.
        is_left_out = sheet.is_numeric & bool(options.columns)
        self._left = [j for j in others if j not in self._chosen and not is_left_out[j]]
        self._numbers = checked_numbers(sheet, self._columns)
        levels = [self._words(j) for j in self._chosen]
        self._categories = Categories(levels) if levels else None

    def source(self, kind: str, origin: str) -> Source:
        data = replace(triplets_of_array(self._numbers), axes=self._axes(), times=self._times)
        if self._categories:
            data = self._categories.triplets(self._numbers, data)
        weights = None
        if self._weight_column is not None:
            has_data = np.bincount(data.rows, minlength=data.shape[0]) > 0
            weights = checked_weights(self._sheet, self._weight_column, has_data)[data.rows]
        sheet, labels = self._sheet, tuple(map(self._words, self._left))
        hinted = [j for j in self._found if not self._chosen and self._words(j).nunique() > 1]
        return Source(
            data,
            origin + self._describe(),
            kind,
            weights,
            as_frame=self.as_frame,
            categories=self._categories,
            could_be_categories=tuple(map(sheet.name, hinted)),
            panel=self._panel,
            labels=labels,
            left_with_gaps=tuple(str(each.name) for each in labels if each.hasnans),
        )

    def as_frame(self, filled: Array) -> pd.DataFrame:
        sheet, columns = self._sheet, dict(enumerate(self._sheet.cells))
        numbers, all_codes = np.hsplit(filled, [len(self._columns)])
        for j, levels, codes in zip(self._chosen, self._levels, all_codes.T, strict=True):
            columns[j] = with_levels(self._words(j), levels, codes).array
        for j, observed, values in zip(self._columns, self._numbers.T, numbers.T, strict=True):
            kind = getattr(columns[j].dtype, "numpy_dtype", columns[j].dtype)
            # As numbers, the cells would lose their signs and flags, or their last digits.
            if j in sheet.units or (kind.kind == "O" and _has_long_integers(columns[j], observed)):
                columns[j] = np.array(columns[j], dtype=object)
                for i in np.flatnonzero(np.isnan(observed) & ~np.isnan(values)):
                    columns[j][i] = sheet.style.format(values[i], sheet.units.get(j))
            elif kind.kind in "iub" and np.isnan(observed).any():
                columns[j] = as_column(pd.Series(columns[j]), values).array
            elif kind == np.float32:
                columns[j] = values.astype(np.float32)
            elif kind.kind not in "iu":
                columns[j] = values
        frame = pd.DataFrame(columns)
        return frame.set_axis(sheet.names, axis=1) if sheet.names else frame

    def rewrite_text(self, file: TextFile, filled: Array, target: Path) -> None:
        lines, style, units = list(file.lines), self._sheet.style, self._sheet.units
        for row, gaps in self._gaps(filled):
            cells = {
                j: value if isinstance(value, str) else style.format(value, units.get(j))
                for j, value in gaps.items()
            }
            continued = [""] * (row.last_line - row.line)
            lines[row.line - 1 : row.last_line] = [file.with_cells(row, cells), *continued]
        data = file.encoding.byte_order_mark + "".join(lines).encode(file.encoding.name)
        target.write_bytes(gzip.compress(data, 6) if target.suffix.lower() == ".gz" else data)

    def rewrite_workbook(self, worksheet: "Worksheet", filled: Array, target: Path) -> None:
        style = self._sheet.style
        units = {j: unit for j, unit in self._sheet.units.items() if unit.sign}

        def cell(column: int, value: float | str) -> float | str:
            if not isinstance(value, str):
                return style.format(value, units[column]) if column in units else value
            if self._sheet.words[:, column].any() or column in self._sheet.units:
                return value
            return float(style.parse(np.array([[value]], object)).numbers[0, 0])  # It is a code.

        cells = {
            row.line: {j: cell(j, value) for j, value in gaps.items()}
            for row, gaps in self._gaps(filled)
        }
        worksheet.copy_with(cells, {row.line for row in self._sheet.rows or []}, target)

    def new_numbers(self, filled: Array) -> Iterator[tuple[int, Array, Array]]:
        """Each numeric column that has filled gaps, with their rows and values."""
        for j, observed, values in zip(self._columns, self._numbers.T, filled.T, strict=False):
            if (rows := np.flatnonzero(np.isnan(observed) & ~np.isnan(values))).size:
                yield j, rows, values[rows]

    def new_levels(self, filled: Array) -> Iterator[tuple[int, Array, Array]]:
        """Each category, with the rows of its filled gaps, and rows that have the same levels."""
        for position, j in enumerate(self._chosen):
            assert self._categories
            given, codes = (
                self._categories.codes[:, position],
                filled[:, len(self._columns) + position],
            )
            rows = np.flatnonzero(np.isnan(given) & ~np.isnan(codes))
            first_rows = np.unique(given, return_index=True)[1]
            yield j, rows, first_rows[codes[rows].astype(int)]

    def in_its_columns(self, cells: Array) -> Array:
        """An array with a column for each of the sheet's, for the numbers and the categories."""
        return cells[:, self._columns + self._chosen]

    @property
    def _levels(self) -> list[Array]:
        return self._categories.levels if self._categories else []

    def _words(self, column: int) -> pd.Series:
        """A column as it was read, with none of its marks for gaps."""
        cells = pd.Series(self._sheet.cells[column], name=self._sheet.name(column))
        return cells.mask(gaps) if (gaps := self._sheet.gaps(column)).any() else cells

    def _axes(self) -> Axes:
        sheet, row_labels, column_labels = self._sheet, None, None
        if (j := self._label_column) is not None:
            ids = pd.Index(pd.Series(sheet.cells[j]))
            row_labels = _labels(ids, sheet.names and sheet.names[j])
        if sheet.names:
            column_labels = _labels(pd.Index([sheet.names[j] for j in self._columns]), None)
        return Axes((row_labels, column_labels))

    def _describe(self) -> str:
        sheet, used = self._sheet, {*self._columns, *self._chosen, self._weight_column}
        text = (
            f"{describe_header(sheet)}; a table of {counted(len(self._columns), 'numeric column')}"
        )
        if self._chosen:
            text += f" and the levels of {', '.join(map(sheet.name, self._chosen))}"
        if self._weight_column is not None:
            text += f", its rows weighted by {sheet.name(self._weight_column)}"
        if others := [sheet.name(j)[:30] for j in range(sheet.width) if j not in used]:
            text += f", leaving alone {', '.join(others[:8])}{' and more' * (len(others) > 8)}"
        return text

    def _gaps(self, filled: Array) -> Iterator[tuple[Row, dict[int, float | str]]]:
        """Each row that has filled gaps, with their numbers or levels by column."""
        columns, width = self._columns + self._chosen, len(self._columns)
        given = self._numbers
        if self._categories:
            given = np.hstack([given, self._categories.codes])
        is_new = np.isnan(given) & ~np.isnan(filled)

        def cell(value: float, j: int) -> float | str:
            return float(value) if j < width else str(self._levels[j - width][int(value)])

        for i, row in enumerate(self._sheet.rows or []):
            if gaps := np.flatnonzero(is_new[i]).tolist():
                yield row, {columns[j]: cell(filled[i, j], j) for j in gaps}


def _panel(sheet: Sheet, options: Options, numeric: list[int]) -> Panel | None:
    if not options.panel or (options.panel is True and not sheet.names):
        return None
    candidates = []
    for j in range(sheet.width):
        cells = (
            sheet.numbers[:, j]
            if sheet.is_numeric[j] and not sheet.words[:, j].any()
            else as_times(sheet, j)
        )
        column = pd.Series(sheet.cells[j] if cells is None else cells, name=sheet.name(j))
        candidates.append(column.mask(gaps) if (gaps := sheet.gaps(j)).any() else column)
    if options.panel is True:
        found = find_panel(candidates)
        # The columns that the user has chosen are data.
        return None if found and options.columns and set(found.keys) & set(numeric) else found
    keys = chosen_columns(sheet.names, sheet.width, options.panel, "--panel")
    if len(keys) != 2:
        raise ValueError("--panel takes two columns, UNIT,TIME, or else none")
    return named_panel(candidates, (keys[0], keys[1]))


def _has_long_integers(cells: Array, numbers: Array) -> bool:
    return any(str(cell).lstrip("+-").isdecimal() for cell in cells[np.abs(numbers) >= 2**53])


def _labels(ids: pd.Index, name: object) -> pd.Index | None:
    """None if the ids cannot name their lines."""
    labels = plain_ids(ids).rename(name)
    return labels if labels.is_unique and not labels.hasnans else None
