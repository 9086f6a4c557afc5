"""Reading the cells to predict."""

from itertools import dropwhile
from pathlib import Path

import numpy as np
import pandas as pd

from pymanopt_rram._completion.model.completion import Completion
from pymanopt_rram._support.algebra.arrays import Array

from .formats.parquet import read_parquet_frame
from .layout.columns import chosen_columns
from .layout.ids import plain_ids
from .layout.roles import is_id_name
from .options import Options
from .read import blaming, check_flags, file_kind, read_sheet_of, read_text_file
from .text.delimited import Row
from .text.numbers import looks_numeric


def id_texts(fit: Completion, axis: int) -> pd.Index:
    """The id of each row, or each column, as it would stand in a file."""
    labels = (fit.row_labels, fit.column_labels)[axis]
    return pd.Index([str(each) for each in (range(fit.shape[axis]) if labels is None else labels)])


def read_ids(
    path: Path, fit: Completion, options: Options, count: int
) -> list[tuple[Array, Array]]:
    """For the rows and, if `count` is 2, the columns: the ids, and their positions or -1."""
    known = [id_texts(fit, axis) for axis in range(count)]
    if not all(ids.is_unique for ids in known):
        raise ValueError("the fit's labels repeat, so they cannot name cells")
    with blaming(path):
        check_flags(kind := file_kind(path), options)
        if kind == "parquet":
            ids = _ids_in_frame(read_parquet_frame(path), fit, options, count)
        elif kind in ("text", "xlsx"):
            file = read_sheet_of(path, options) if kind == "xlsx" else read_text_file(path, options)
            ids = _ids_in_rows(file.rows, known, fit, options)
        else:
            raise ValueError("pairs must be in a text file, a workbook or Parquet")
    return [(wanted, _look_up(wanted, held)) for wanted, held in zip(ids, known, strict=True)]


def _look_up(wanted: Array, held: pd.Index) -> Array:
    found = held.get_indexer(wanted)
    # A program may have taken integer ids for floats, or guarded one that looks like a formula.
    plain = [each.removesuffix(".0").removeprefix("'") for each in wanted[found < 0]]
    found[found < 0] = held.get_indexer(plain)
    return found


def _ids_in_frame(
    frame: pd.DataFrame, fit: Completion, options: Options, count: int
) -> list[Array]:
    columns = _id_columns(
        [str(name) for name in frame.columns], frame.shape[1], fit, options, count
    )
    if frame.iloc[:, columns].isna().any(axis=None):
        raise ValueError("an id is empty")
    return [plain_ids(pd.Index(frame.iloc[:, j])).astype(str).to_numpy(object) for j in columns]


def _ids_in_rows(
    rows: list[Row], known: list[pd.Index], fit: Completion, options: Options
) -> list[Array]:
    def is_title(row: Row) -> bool:
        return sum(map(bool, row.cells)) == 1 and not any(row.cells[0] in ids for ids in known)

    if len(known) == 2:
        rows = list(dropwhile(is_title, rows))
    if not rows:
        raise ValueError(
            f"the file holds no {'pairs of a row id and a column id' if known[1:] else 'ids'}"
        )
    first = rows[0].cells
    has_header = options.header
    if has_header is None:
        has_header = any(name in first for name in options.columns if not name.isdecimal())
        has_header = has_header or _is_header(first, known, fit)
    columns = _id_columns(first if has_header else None, len(first), fit, options, len(known))
    rows = rows[has_header:]
    for row in rows:
        if len(row.cells) <= max(columns) or not all(row.cells[j] for j in columns):
            raise ValueError(f"line {row.line} lacks a row id or a column id")
    return [np.array([row.cells[j] for row in rows], dtype=object) for j in columns]


def _names(fit: Completion) -> list[str]:
    return [str(getattr(labels, "name", None)) for labels in (fit.row_labels, fit.column_labels)]


def _is_header(cells: list[str], known: list[pd.Index], fit: Completion) -> bool:
    """Whether the first line is names, rather than a pair that the fit has not seen."""
    pairs = list(zip(cells, known, strict=False))
    if any(cell in ids or looks_numeric(cell) for cell, ids in pairs):
        return False
    among_numbers = any(looks_numeric(ids[0]) and looks_numeric(ids[-1]) for ids in known)
    return among_numbers or any(is_id_name(cell) or cell in _names(fit) for cell in cells)


def _id_columns(
    names: list[str] | None, width: int, fit: Completion, options: Options, count: int
) -> list[int]:
    if options.columns:
        if len(options.columns) != count:
            needed = "pairs need two columns: --columns ROW,COLUMN"
            raise ValueError(needed if count == 2 else "--top needs one column: --columns ROW")
        return chosen_columns(names, width, options.columns)
    if names and len(set(_names(fit)[:count]) & set(names)) == count:
        return [names.index(name) for name in _names(fit)[:count]]
    if width < count:
        raise ValueError("pairs need two columns: a row id and a column id")
    return list(range(count))
