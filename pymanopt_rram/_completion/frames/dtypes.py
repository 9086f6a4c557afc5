"""Putting estimates into a column without changing its dtype."""

from decimal import Decimal
from typing import TYPE_CHECKING, Any

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..entries.validation import real_numbers

if TYPE_CHECKING:
    import pandas as pd

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean")


def is_numeric(column: "pd.Series") -> bool:
    import pandas as pd

    if pd.api.types.is_object_dtype(column.dtype):
        return pd.api.types.infer_dtype(column) in _NUMBERS
    return column.dtype.kind in "biufc" or column.dtype.type is Decimal


def as_column(column: "pd.Series", values: Array) -> "pd.Series":
    """`column` with `values` in its gaps, in its own dtype. NaN is a gap in any dtype."""
    import pandas as pd

    gaps = np.flatnonzero(np.isnan(real_numbers(column.to_numpy())) & ~np.isnan(values))
    if not gaps.size:
        return column
    if isinstance(column.dtype, pd.SparseDtype):
        return as_column(column.sparse.to_dense(), values).astype(column.dtype)
    column = column.copy()
    column.iloc[gaps] = _like(column, values[gaps])
    return column


def with_levels(column: "pd.Series", levels: Array, codes: Array) -> "pd.Series":
    """`column` with the levels that `codes` name in its gaps, in its own dtype."""
    import pandas as pd

    if isinstance(column.dtype, pd.SparseDtype):
        return with_levels(column.sparse.to_dense(), levels, codes).astype(column.dtype)
    if is_arrow_category(column):  # Arrow cannot set the cells of a dictionary.
        return _with_arrow_levels(column, levels, codes)
    gaps = np.flatnonzero(column.isna().to_numpy() & ~np.isnan(codes))
    column = column.copy()
    if gaps.size:
        new = levels[codes[gaps].astype(int)]
        # The rows that an imputer is given need not show its levels, or even their type.
        if isinstance(column.dtype, pd.CategoricalDtype):
            lacking = [each for each in dict.fromkeys(new) if each not in column.cat.categories]
            column = column.cat.add_categories(lacking) if lacking else column
        elif not column.count():
            column = column.astype(object)
        column.iloc[gaps] = pd.array(new, dtype=column.dtype)
    return column


def is_arrow_category(column: "pd.Series") -> bool:
    return hasattr(getattr(column.dtype, "pyarrow_dtype", None), "index_type")


def _with_arrow_levels(column: "pd.Series", levels: Array, codes: Array) -> "pd.Series":
    """By way of pandas' own categories, which keep the dictionary and its order."""
    import pandas as pd
    import pyarrow as pa

    plain = column.array.__arrow_array__().to_pandas()
    filled = pa.array(with_levels(plain, levels, codes)).cast(column.dtype.pyarrow_dtype)
    return pd.Series(pd.arrays.ArrowExtensionArray(filled), column.index, name=column.name)


def cast(values: Array, kind: np.dtype[Any]) -> Array:
    """The nearest values of a NumPy dtype."""
    if kind.kind == "b":
        return values >= 0.5
    if kind.kind in "iu":
        limits = np.iinfo(kind)
        # The largest 64-bit integers round up as floats, and would wrap around.
        highest = min(limits.max, np.nextafter(limits.max + 1.0, 0))
        values = np.clip(values.round(), limits.min, highest)
    return values.astype(kind)


def as_decimals(values: Array, places: int, digits: int | None = None) -> Array:
    """The nearest decimals with so many places, and at most so many digits in all."""
    wholes = [round(Decimal(value).scaleb(places)) for value in values.tolist()]
    if digits is not None:
        most = 10**digits - 1
        wholes = [max(min(whole, most), -most) for whole in wholes]
    return np.array([Decimal(f"{whole}e{-places}") for whole in wholes], dtype=object)


def _like(column: "pd.Series", values: Array) -> Array:
    import pandas as pd

    if column.dtype.type is Decimal:
        arrow_type = column.dtype.pyarrow_dtype
        return as_decimals(values, arrow_type.scale, arrow_type.precision)
    kind = np.dtype(getattr(column.dtype, "numpy_dtype", column.dtype))
    if kind.kind != "O":
        return cast(values, kind)
    inferred = pd.api.types.infer_dtype(column.dropna())
    if inferred == "decimal":
        return as_decimals(values, max(-each.as_tuple().exponent for each in column.dropna()))
    if inferred == "integer":  # Python's own have no largest.
        return np.array([round(value) for value in values.tolist()], dtype=object)
    return cast(values, np.dtype(bool if inferred == "boolean" else float))
