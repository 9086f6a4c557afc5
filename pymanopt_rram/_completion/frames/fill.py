"""A table in, and the same table out with its gaps filled."""

import sys
from collections.abc import Collection, Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.checks import UnderdeterminedWarning, warn

from ..entries.ingest import listed_weights, table_of_frame, to_triplets
from ..entries.validation import real_numbers
from ..model.bounds import names_columns
from ..model.completion import Completion, by_position
from ..selection.complete import attempt, complete
from ..selection.options import axes_of
from .categories import Categories, is_category
from .dtypes import as_column, cast, is_numeric, with_levels

if TYPE_CHECKING:
    import pandas as pd


def fill(
    table: Any,
    return_std: bool = False,
    *,
    categorical: bool | Collection[Hashable] = False,
    **options: Any,
) -> Any:
    """Fill the gaps of an array or a DataFrame, and change nothing else.

    Observed cells, labels, dtypes, and columns of text or dates stay as they are. Integer and
    boolean columns get whole values. A row or column with no data stays empty, unless the fit uses
    their order, as in a time series. A value of weight 0 is left out of the fit, and kept.

    Args:
        table: An array with NaN, a masked array or a pandas DataFrame. It is left as it is.
        return_std: Whether to return a second table, with the standard deviation of each filled
            cell. It has 0 for observed cells, and NaN for those that were not filled or fitted.
        categorical: For a DataFrame, the names of its categorical columns. They inform the others,
            and their own gaps get the likeliest level. True takes the category, boolean and text
            columns with at most 50 levels, and at least twice as many entries as levels.
        **options: Those of `complete`.

    Warns:
        UnderdeterminedWarning: If some rows or columns have no data, and as `complete` does.

    Examples:
        >>> fill([[1, 2, 3], [2, 4, 6], [3, 6, float("nan")]])[2].round(6)
        array([3., 6., 9.])
    """
    is_frame = isinstance(table, getattr(sys.modules.get("pandas"), "DataFrame", ()))
    if not (is_frame or isinstance(table, np.ndarray | list)):
        raise TypeError(
            f"fill takes an array or a DataFrame, got {type(table).__name__}; use complete"
        )
    if is_frame:
        filled, stds = _fill_frame(table, _chosen(table, categorical), return_std, options)
    elif categorical is False:
        filled, stds = _fill_array(table, return_std, options)
    else:
        raise TypeError(f"categorical needs a DataFrame, got {type(table).__name__}")
    return (filled, stds) if return_std else filled


def filled_values(fit: Completion, values: Array) -> Array:
    """A copy of `values`, with the fit's estimates in the gaps.

    A row or column without data stays empty, unless the fit has used its neighbours.
    """
    is_gap = np.isnan(values)
    axes = axes_of(fit.ordered)
    rows, columns = ~is_gap.all(axis=1) | (0 in axes), ~is_gap.all(axis=0) | (1 in axes)
    empty = np.flatnonzero(~rows), np.flatnonzero(~columns)
    if count := sum(map(len, empty)):
        fault = "has no data, so it stays" if count == 1 else "have no data, so they stay"
        message = f"{fit._axes.describe(*empty)} {fault} empty"
        warn(f"{message}; add some values, or leave out what is empty", UnderdeterminedWarning)
    return np.where(is_gap & np.outer(rows, columns), fit.to_dense(), values)


def _estimate(fit: Completion, values: Array, with_std: bool) -> tuple[Array, Array]:
    filled = filled_values(fit, values)
    stds = np.where(np.isnan(filled), np.nan, 0.0)
    if with_std:
        cells = np.nonzero(np.isnan(values) & ~np.isnan(filled))
        stds[cells] = by_position(fit).predict(cells[0], cells[1], return_std=True)[1]
    return filled, stds


def _fill_array(table: Any, with_std: bool, options: dict[str, Any]) -> tuple[Array, Array]:
    values = real_numbers(table).astype(float)
    filled, stds = _estimate(complete(values, **options), values, with_std)
    if isinstance(table, list):
        return filled, stds
    result, is_new = table.copy(), np.isnan(values) & ~np.isnan(filled)
    result[is_new] = cast(filled[is_new], table.dtype)
    return result, stds


def _fill_frame(
    frame: "pd.DataFrame", chosen: list[int], with_std: bool, options: dict[str, Any]
) -> tuple["pd.DataFrame", "pd.DataFrame"]:
    """`chosen` has the positions of the categorical columns."""
    import pandas as pd

    columns = [column for _, column in frame.items()]
    numeric = [j for j, column in enumerate(columns) if j not in chosen and is_numeric(column)]
    if not (numeric or chosen):
        raise ValueError("the table has no numeric column")
    numbers, result = frame.iloc[:, numeric], frame.copy()
    table = table_of_frame(numbers)
    of_numbers = _for_columns(options, frame, numeric, numeric)
    if chosen:
        categories = Categories([columns[j] for j in chosen])
        origins = numeric + [chosen[owner] for owner in categories.owners]
        options = _for_columns(options, frame, numeric, origins)
        data = categories.triplets(table, to_triplets(numbers, None))
        if (weights := options.get("weights")) is not None:
            options["weights"] = listed_weights(weights, frame.iloc[:, origins], data)
        fit, wide = complete(data, **options), categories.beside(table)
        all_codes = categories.likeliest(fit, wide)
        for j, levels, codes in zip(chosen, categories.levels, all_codes.T, strict=True):
            result.isetitem(j, with_levels(columns[j], levels, codes))
        filled, stds = _estimate(fit, wide, with_std)
        if alone := _better_alone(numbers, fit, of_numbers):
            is_seen = ~np.isnan(table)
            has_data = is_seen.any(axis=1, keepdims=True) & is_seen.any(axis=0)
            rows, gaps = np.nonzero(has_data & ~is_seen)
            filled[rows, gaps], stds[rows, gaps] = by_position(alone).predict(rows, gaps, True)
    else:
        filled, stds = _estimate(complete(numbers, **of_numbers), table, with_std)

    all_stds = np.full(frame.shape, np.nan)
    for position, j in enumerate(numeric):
        result.isetitem(j, as_column(columns[j], filled[:, position]))
        all_stds[:, j] = stds[:, position]
    return result, pd.DataFrame(all_stds, frame.index, frame.columns)


def _better_alone(
    numbers: "pd.DataFrame", together: Completion, options: dict[str, Any]
) -> Completion | None:
    """A fit of the numbers alone, if that beats a low rank which the indicators have to share."""
    width = numbers.shape[1]
    if width < 2 or together.method == "gaussian" or not together.converged:
        return None

    def relative_errors(fit: Completion) -> "pd.Series":
        errors = fit.column_errors().iloc[:width].reset_index(drop=True)
        return errors.held_out_rmse / errors.baseline_rmse

    options = {name: options[name] for name in options.keys() - {"initial", "shape"}}
    alone = attempt(numbers, **options)
    gain = (relative_errors(together) - relative_errors(alone.fit)).mean()
    return alone.accepted() if gain > 0 else None


def _chosen(frame: "pd.DataFrame", categorical: bool | Collection[Hashable]) -> list[int]:
    if isinstance(categorical, bool | np.bool_):
        columns = [column for _, column in frame.items()] if categorical else []
        return [j for j, column in enumerate(columns) if is_category(column)]
    names = [categorical] if isinstance(categorical, str) else list(categorical)
    if unknown := [name for name in names if name not in frame.columns]:
        raise ValueError(f"categorical names {unknown[0]!r}, which is no column of the table")
    return [j for j, name in enumerate(frame.columns) if name in names]


def _for_columns(
    options: dict[str, Any], frame: "pd.DataFrame", numeric: list[int], origins: list[int]
) -> dict[str, Any]:
    """The options, with what they give for each of the frame's columns taken at `origins`."""
    options = dict(options)
    weights: Any = options.get("weights")
    bounds = options.get("bounds")
    if origins != list(range(frame.shape[1])) and np.shape(weights) == frame.shape:
        if hasattr(weights, "columns"):
            options["weights"] = weights[frame.columns[origins]]
        else:
            options["weights"] = np.asarray(weights)[:, origins]
    if isinstance(bounds, Mapping):
        options["bounds"] = _for_origins(bounds, frame, numeric, origins)
    elif isinstance(bounds, tuple | list):
        options["bounds"] = [_for_origins(end, frame, numeric, origins) for end in bounds]
    return options


def _for_origins(given: Any, frame: "pd.DataFrame", numeric: list[int], origins: list[int]) -> Any:
    """Bounds, or one end of them, without those of the columns that are no numbers in the fit."""
    if names_columns(given, frame.columns):
        left_out = frame.columns.delete(numeric)
        return {name: value for name, value in given.items() if name not in left_out}
    return np.asarray(given)[origins] if np.shape(given) == frame.shape[1:] else given
