"""A table in, and the same table out with its gaps filled."""

import sys
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from .._algebra.arrays import Array
from .._entries.ingest import table_of_frame
from .._entries.validation import real_numbers
from .._runtime.checks import UnderdeterminedWarning
from .complete import complete
from .completion import Completion, by_position

if TYPE_CHECKING:
    import pandas as pd

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean")


def fill(table: Any, return_std: bool = False, **options: Any) -> Any:
    """Fill the gaps of an array or a DataFrame, and change nothing else.

    Observed cells, labels, dtypes, and columns of text or dates stay as they are. Integer and
    boolean columns get whole values. A row or column with no data stays empty.

    Args:
        table: An array with NaN, a masked array or a pandas DataFrame. It is left as it is.
        return_std: Whether to return a second table, with the standard deviation of each filled
            cell. It has 0 for observed cells, and NaN for those that were not filled or fitted.
        **options: Those of `complete`.

    Warns:
        UnderdeterminedWarning: If some lines have no data, and as `complete` does.

    Examples:
        >>> fill([[1, 2, 3], [2, 4, 6], [3, 6, float("nan")]])[2].round(6)
        array([3., 6., 9.])
    """
    is_frame = isinstance(table, getattr(sys.modules.get("pandas"), "DataFrame", ()))
    if not (is_frame or isinstance(table, np.ndarray | list)):
        raise TypeError(
            f"fill takes an array or a DataFrame, got {type(table).__name__}; use complete"
        )
    filled, stds = (_fill_frame if is_frame else _fill_array)(table, return_std, options)
    return (filled, stds) if return_std else filled


def filled_values(fit: Completion, values: Array) -> Array:
    """A copy of `values`, with the fit's estimates in the gaps of the lines that have data."""
    is_gap = np.isnan(values)
    rows, columns = ~is_gap.all(axis=1), ~is_gap.all(axis=0)
    if not (rows.all() and columns.all()):
        message = (
            f"{np.sum(~rows)} row(s) and {np.sum(~columns)} column(s) have no data, and stay empty"
        )
        warnings.warn(message, UnderdeterminedWarning, stacklevel=4)
    return np.where(is_gap & np.outer(rows, columns), fit.to_dense(), values)


def as_column(column: "pd.Series", values: Array) -> "pd.Series":
    """`column` with `values` in its gaps, in its own dtype."""
    import pandas as pd

    gaps = np.flatnonzero(column.isna().to_numpy() & ~np.isnan(values))
    if not gaps.size:
        return column
    if isinstance(column.dtype, pd.SparseDtype):
        return as_column(column.sparse.to_dense(), values).astype(column.dtype)
    kind = np.dtype(getattr(column.dtype, "numpy_dtype", column.dtype))
    if kind.kind == "O":
        inferred = pd.api.types.infer_dtype(column)
        kind = np.dtype({"boolean": bool, "integer": int}.get(inferred, float))
    column = column.copy()
    column.iloc[gaps] = _cast(values[gaps], kind)
    return column


def _cast(values: Array, kind: np.dtype[Any]) -> Array:
    if kind.kind == "b":
        return values >= 0.5
    if kind.kind in "iu":
        limits = np.iinfo(kind)
        # The largest 64-bit integers round up as floats, and would wrap around.
        highest = min(limits.max, np.nextafter(limits.max + 1.0, 0))
        values = np.clip(values.round(), limits.min, highest)
    return values.astype(kind)


def _estimate(
    data: Any, values: Array, with_std: bool, options: dict[str, Any]
) -> tuple[Array, Array]:
    fit = complete(data, **options)
    filled = filled_values(fit, values)
    stds = np.where(np.isnan(filled), np.nan, 0.0)
    if with_std:
        cells = np.nonzero(np.isnan(values) & ~np.isnan(filled))
        stds[cells] = by_position(fit).predict(cells[0], cells[1], return_std=True)[1]
    return filled, stds


def _fill_array(table: Any, with_std: bool, options: dict[str, Any]) -> tuple[Array, Array]:
    values = real_numbers(table).astype(float)
    filled, stds = _estimate(values, values, with_std, options)
    if isinstance(table, list):
        return filled, stds
    result, is_new = table.copy(), np.isnan(values) & ~np.isnan(filled)
    result[is_new] = _cast(filled[is_new], table.dtype)
    return result, stds


def _fill_frame(
    frame: "pd.DataFrame", with_std: bool, options: dict[str, Any]
) -> tuple["pd.DataFrame", "pd.DataFrame"]:
    import pandas as pd

    numeric = [j for j, (_, column) in enumerate(frame.items()) if _is_numeric(column)]
    if not numeric:
        raise ValueError("the table has no numeric column")
    numbers = frame.iloc[:, numeric]
    options = _for_columns(options, frame, numeric)
    filled, stds = _estimate(numbers, table_of_frame(numbers), with_std, options)
    result, all_stds = frame.copy(), np.full(frame.shape, np.nan)
    all_stds[:, numeric] = stds
    for j, values in zip(numeric, filled.T, strict=True):
        result.isetitem(j, as_column(frame.iloc[:, j], values))
    return result, pd.DataFrame(all_stds, frame.index, frame.columns)


def _is_numeric(column: "pd.Series") -> bool:
    import pandas as pd

    if pd.api.types.is_object_dtype(column.dtype):
        return pd.api.types.infer_dtype(column) in _NUMBERS
    return column.dtype.kind in "biufc"


def _for_columns(
    options: dict[str, Any], frame: "pd.DataFrame", numeric: list[int]
) -> dict[str, Any]:
    """The options, with what they give for each of the frame's columns cut to the numeric ones."""
    options = dict(options)
    weights: Any = options.get("weights")
    bounds = options.get("bounds")
    if len(numeric) < frame.shape[1] and np.shape(weights) == frame.shape:
        if hasattr(weights, "columns"):
            options["weights"] = weights[frame.columns[numeric]]
        else:
            options["weights"] = np.asarray(weights)[:, numeric]
    if isinstance(bounds, tuple | list):
        options["bounds"] = [
            np.asarray(end)[numeric] if np.shape(end) == frame.shape[1:] else end for end in bounds
        ]
    return options
