"""A table in, and the same table out with its gaps filled."""

from dataclasses import replace
from typing import Any

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..entries.ingest import listed_weights, triplets_of_array
from ..entries.validation import real_numbers
from ..model.bounds import by_name
from ..selection.complete import options_of
from ..selection.options import Options
from .columns import Categorical, FrameColumns, PanelOption
from .dtypes import cast
from .kinds import as_pandas
from .table_fit import NoPanelError, fit_table, may_use_order


def fill(
    table: Any,
    return_std: bool = False,
    *,
    categorical: Categorical = False,
    panel: PanelOption = "auto",
    **options: Any,
) -> Any:
    """Fill the gaps of an array or a DataFrame, and change nothing else.

    Observed cells, labels, dtypes, and columns of text or dates stay as they are. Integer and
    boolean columns get whole values. A row or column with no data stays empty, unless the fit uses
    their order, as in a time series. A value of weight 0 is left out of the fit, and kept.

    Args:
        table: An array with NaN, a masked array, or a DataFrame or Series of pandas or polars. It
            is left as it is.
        return_std: Whether to return a second table, with the standard deviation of each filled
            cell. It has 0 for observed cells, and NaN for those that were not filled or fitted.
        categorical: For a DataFrame, the names of its categorical columns. They inform the others,
            and their own gaps get the likeliest level. True takes the category, boolean and text
            columns with at most 50 levels, and at least twice as many entries as levels.
        panel: For a DataFrame with a row for each unit and time, the names `(unit, time)` of those
            two columns or levels of the index. `"auto"` finds them if that is unambiguous, and
            False takes the frame as a plain table.
        **options: Those of `complete`.

    Warns:
        UnderdeterminedWarning: If some gaps stay empty, and as `complete` does.
        ConvergenceWarning: If a limit ended one of its fits.

    Examples:
        >>> fill([[1, 2, 3], [2, 4, 6], [3, 6, float("nan")]])[2].round(6)
        array([3., 6., 9.])
    """
    given = options_of(**options)
    if (found := as_pandas(table)) is None:
        filled, stds = _fill_array(
            table, checked_array(table, categorical, panel), return_std, given
        )
        return (filled, stds) if return_std else filled

    if (
        isinstance(panel, str)
        and panel == "auto"
        and not _may_be_panel(found.frame.shape[1], given)
    ):
        panel = False
    columns = FrameColumns(found.frame, categorical, panel)
    data, values, codes = columns.triplets(), columns.numbers, None
    given = columns.options_for(data, given)
    try:
        fitted = fit_table(data, values.shape[1], given, columns.panel, columns.labels)
    except NoPanelError:
        return fill(table, return_std, categorical=categorical, panel=False, **options)
    columns.warn_of_gaps_left()
    if columns.categories:
        values = columns.categories.beside(values)
        codes = columns.categories.likeliest(fitted.fit, values)
    filled, stds = fitted.filled(values, return_std)
    result = found.with_fills(columns.with_values(filled, codes))
    return (result, found.with_floats(columns.as_frame(stds))) if return_std else result


def _may_be_panel(width: int, options: Options) -> bool:
    """Bounds for just the numeric columns count on all of those being fitted."""
    ends = options.bounds if isinstance(options.bounds, tuple | list) else ()
    by_position = (end for end in ends if not hasattr(by_name(end), "keys"))
    return may_use_order(options) and all(np.shape(end) in ((), (width,)) for end in by_position)


def checked_array(table: Any, categorical: Categorical, panel: PanelOption) -> Array:
    """The values of a table that is no frame, as floats with NaN for the gaps."""
    kind = type(table).__name__
    if not isinstance(table, np.ndarray | list):
        raise TypeError(f"fill takes an array or a DataFrame, got {kind}; use complete")
    if categorical is not False:
        raise TypeError(f"categorical needs a DataFrame, got {kind}")
    if panel not in ("auto", False):
        raise TypeError(f"panel needs a DataFrame, got {kind}")
    return real_numbers(table).astype(float)


def array_with(table: Any, values: Array, filled: Array) -> Array:
    """A copy of `table`, whose `values` have been `filled`, in its own dtype."""
    if isinstance(table, list):
        return filled
    result, is_new = table.copy(), np.isnan(values) & ~np.isnan(filled)
    result[is_new] = cast(filled[is_new], table.dtype)
    return result


def _fill_array(table: Any, values: Array, with_std: bool, options: Options) -> tuple[Array, Array]:
    data = triplets_of_array(values)
    if options.weights is not None:
        options = replace(options, weights=listed_weights(options.weights, values, data))
    filled, stds = fit_table(data, values.shape[1], options).filled(values, with_std)
    return array_with(table, values, filled), stds
