"""From lines of row id, column id and value to a matrix, whatever format they were in."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymanopt_rram._completion.entries.axes import Axes
from pymanopt_rram._completion.entries.ingest import Triplets
from pymanopt_rram._completion.entries.validation import warn_of_lookalikes
from pymanopt_rram._support.algebra.arrays import Array

from .layout.advice import checked_numbers, checked_weights
from .layout.ids import Ids, compact, encode_ids
from .layout.roles import TripletColumns
from .layout.sheet import Sheet
from .source import Source
from .tables import describe_header


class Loaded(NamedTuple):
    """Some of a file's triplets, checked."""

    rows: Ids
    columns: Ids
    values: Array
    weights: Array | None


def load_sheet(sheet: Sheet, columns: TripletColumns) -> Loaded:
    values = checked_numbers(sheet, [columns.value])[:, 0]
    weights = None
    if columns.weight is not None:
        weights = checked_weights(sheet, columns.weight, ~np.isnan(values))
    return Loaded(_ids(sheet, columns.row), _ids(sheet, columns.column), values, weights)


def _ids(sheet: Sheet, column: int) -> Ids:
    ids = compact(sheet.cells[column])
    if (is_empty := pd.isna(ids)).any():
        raise ValueError(f"{sheet.where(int(is_empty.argmax()), column)}: the id is empty")
    return ids


def describe_triplets(sheet: Sheet, columns: TripletColumns) -> str:
    row, column, value = map(sheet.name, columns[:3])
    by = "" if sheet.names else "columns "
    weighted = "" if columns.weight is None else f", weighted by {sheet.name(columns.weight)}"
    return f"{describe_header(sheet)}; triplets from {by}{row}, {column} and {value}{weighted}"


def triplets_source(
    parts: Sequence[Loaded], sheet: Sheet, columns: TripletColumns, kind: str, origin: str
) -> Source:
    """Join the parts. `sheet` gives only the names."""
    row_ids, column_ids, values, weights = zip(*parts, strict=True)
    names = dict(enumerate(sheet.names or []))
    rows, row_labels = encode_ids(row_ids, names.get(columns.row))
    cols, column_labels = encode_ids(column_ids, names.get(columns.column))
    for labels in row_labels, column_labels:
        warn_of_lookalikes(labels)
    shape, axes = (len(row_labels), len(column_labels)), Axes((row_labels, column_labels))
    return Source(
        Triplets(rows, cols, np.concatenate(values), shape, axes),
        origin + describe_triplets(sheet, columns),
        kind,
        weights=None if columns.weight is None else np.concatenate(weights),
        unused=tuple(sheet.name(j) for j in range(sheet.width) if j not in columns),
    )


def read_triplets(sheet: Sheet, columns: TripletColumns, kind: str, origin: str) -> Source:
    return triplets_source([load_sheet(sheet, columns)], sheet, columns, kind, origin)
