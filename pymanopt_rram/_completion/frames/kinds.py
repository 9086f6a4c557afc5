"""Each kind of table as a pandas DataFrame, and the way back."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..entries.ingest import is_instance, refuse_lazy_frame

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl


class AsPandas(NamedTuple):
    """A table as a frame.

    Attributes:
        with_fills: Gives the table with the values of a filled frame in its gaps.
        with_floats: Gives a table of the same kind with all the values of a frame of floats.
    """

    frame: "pd.DataFrame"
    with_fills: Callable[["pd.DataFrame"], Any]
    with_floats: Callable[["pd.DataFrame"], Any]


def as_pandas(table: Any) -> AsPandas | None:
    """None for anything but a DataFrame or a Series, of pandas or of polars."""
    refuse_lazy_frame(table)
    if is_instance(table, "pandas", "DataFrame"):
        return AsPandas(table, lambda frame: frame, lambda frame: frame)
    if is_instance(table, "polars", "DataFrame"):
        return _of_polars(table)
    if is_instance(table, "pandas", "Series"):

        def back(frame: "pd.DataFrame") -> "pd.Series":
            return frame.iloc[:, 0].rename(table.name)

        return AsPandas(table.to_frame(), back, back)
    if is_instance(table, "polars", "Series"):
        frame, with_fills, with_floats = _of_polars(table.to_frame())
        return AsPandas(
            frame, lambda x: with_fills(x).to_series(), lambda x: with_floats(x).to_series()
        )
    return None


def _of_polars(table: "pl.DataFrame") -> AsPandas:
    """By way of NumPy, so that Arrow is not needed. Only the gaps make the way back."""
    import pandas as pd
    import polars as pl

    def values_of(column: pl.Series) -> object:
        if column.dtype.is_nested():
            return pd.Series(column.to_list(), dtype=object)
        if isinstance(column.dtype, pl.Enum):
            return pd.Categorical(column.to_list(), column.dtype.categories.to_list(), ordered=True)
        if column.dtype.is_integer() and (column.has_nulls() or "128" in str(column.dtype)):
            return pd.Series(column.to_list(), dtype=object)  # Floats would round the large ones.
        return column.to_numpy()

    given = pd.DataFrame({column.name: values_of(column) for column in table})

    def with_fills(frame: pd.DataFrame) -> pl.DataFrame:
        columns = []
        for column in table:
            values = frame[column.name]
            is_new = (given[column.name].isna() & values.notna()).to_numpy()
            if is_new.any():
                cells = np.where(is_new, values.to_numpy(object), np.array(None)).tolist()
                columns.append(_like(column, cells).zip_with(pl.Series(is_new), column))
        return table.with_columns(columns)

    def with_floats(frame: pd.DataFrame) -> pl.DataFrame:
        return pl.DataFrame(
            {name: each.to_numpy() for name, each in frame.items()}, nan_to_null=True
        )

    return AsPandas(given, with_fills, with_floats)


def _like(column: "pl.Series", cells: list[Any]) -> "pl.Series":
    import polars as pl

    if not column.dtype.is_integer():
        return pl.Series(column.name, cells).cast(column.dtype)
    low, high = column.lower_bound()[0], column.upper_bound()[0]
    wholes = [None if cell is None else min(max(round(cell), low), high) for cell in cells]
    return pl.Series(column.name, wholes, column.dtype)
