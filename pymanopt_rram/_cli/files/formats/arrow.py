"""Arrow columns: a view of them in pandas, and filling some cells without a change of type."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from pymanopt_rram._completion.frames.dtypes import as_decimals, cast
from pymanopt_rram._support.algebra.arrays import Array

# What pandas and Dask call an index without a name.
_UNNAMED = "__index_level_0__", "__null_dask_index__"


class View(NamedTuple):
    """A table in pandas, with the columns of a labelled index first.

    Attributes:
        origins: Each column's position in the table, or −1 for an index that is only a range.
        index_count: How many columns the index has.
    """

    frame: pd.DataFrame
    origins: list[int]
    index_count: int


def as_frame(table: pa.Table) -> View:
    described = (table.schema.pandas_metadata or {}).get("index_columns", [])
    names = table.column_names
    index = [names.index(each) for each in described if isinstance(each, str) and each in names]
    others = [j for j in range(len(names)) if j not in index]
    if (
        len(index) == 1
        and names[index[0]] in _UNNAMED
        and pa.types.is_integer(table[index[0]].type)
    ):
        index = []  # Row numbers without a name label nothing.
    origins = index + others
    columns = [_as_series(table.column(j)) for j in origins]
    labels = ["index" if names[j] in _UNNAMED else names[j] for j in origins]
    for each in described:
        if isinstance(each, dict) and each["name"] is not None:
            numbers = range(each["start"], each["stop"], each["step"])
            if len(numbers) == len(table):
                columns, labels = [pd.Series(numbers), *columns], [each["name"], *labels]
                origins = [-1, *origins]
    frame = pd.DataFrame(dict(enumerate(columns))).set_axis(labels, axis=1)
    return View(frame, origins, len(origins) - len(others))


def know_periods() -> None:
    """Arrow reads periods as integers until pandas has converted some."""
    pa.array(pd.period_range("2000", periods=1, freq="M").array)


def holds_text(kind: pa.DataType) -> bool:
    return _is_text(_value_type(kind))


def could_hold_numbers(kind: pa.DataType) -> bool:
    kind = _value_type(kind)
    is_number = pa.types.is_integer(kind) or pa.types.is_floating(kind)
    return is_number or pa.types.is_decimal(kind) or pa.types.is_null(kind) or _is_text(kind)


def with_numbers(
    column: pa.ChunkedArray, rows: Array, values: Array, texts: Iterable[str]
) -> pa.ChunkedArray:
    """`column` with `values` in some rows, or with their `texts` if it holds numbers as text."""
    kind = _value_type(column.type)
    if pa.types.is_null(kind):
        return column
    if _is_text(kind):
        kind = pa.large_string()
        new = pa.array(list(texts), kind)
    elif pa.types.is_decimal(kind):
        new = pa.array(as_decimals(values, kind.scale, kind.precision), kind)
    else:
        new = pa.array(cast(values, np.dtype(kind.to_pandas_dtype())), kind)
    longer = pa.chunked_array([*column.cast(kind).chunks, new], kind)
    filled = with_copies(longer, rows, len(column) + np.arange(len(rows)))[: len(column)]
    if pa.types.is_dictionary(column.type):
        filled = filled.cast(column.type.value_type).dictionary_encode()
    return filled.cast(column.type)


def with_copies(column: pa.ChunkedArray, rows: Array, sources: Array) -> pa.ChunkedArray:
    """`column` with the cells of `sources` in `rows`."""
    positions = np.arange(len(column))
    positions[rows] = sources
    plain = column.cast(pa.large_string()) if _is_text(column.type) else column
    return plain.take(positions).cast(column.type)


def _as_series(column: pa.ChunkedArray) -> pd.Series:
    kind = _value_type(column.type)
    if pa.types.is_dictionary(column.type):
        column = column.cast(kind)
    if pa.types.is_integer(kind) and column.null_count:  # Floats would round the large ones.
        values, is_null = column.fill_null(0).to_numpy(), column.is_null().to_numpy()
        return pd.Series(pd.arrays.IntegerArray(values, is_null))
    if getattr(kind, "extension_name", None) == "pandas.period":
        return pd.Series(kind.to_pandas_dtype().__from_arrow__(column))
    if pa.types.is_float16(kind):
        return pd.Series(column.to_numpy().astype(np.float32))
    if _is_text(kind):
        return column.cast(pa.large_string()).to_pandas()
    if could_hold_numbers(kind) or pa.types.is_boolean(kind) or pa.types.is_temporal(kind):
        try:
            return column.to_pandas()
        except (pa.ArrowException, ValueError, OverflowError):  # Finer or later than Python's.
            return column.cast(pa.string()).to_pandas()
    return pd.Series([None if each is None else str(each) for each in column.to_pylist()])


def _value_type(kind: pa.DataType) -> pa.DataType:
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def _is_text(kind: pa.DataType) -> bool:
    return str(kind) in ("string", "large_string", "string_view")
