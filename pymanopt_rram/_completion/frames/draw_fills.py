"""`draw_fills`: several filled tables, for multiple imputation."""

from collections.abc import Callable, Iterator
from itertools import combinations, islice, repeat
from typing import Any

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.checks import UnderdeterminedWarning, positive_integer, warn
from pymanopt_rram._support.runtime.threads import serial_blas

from ..entries.axes import Axes
from ..entries.ingest import Triplets, ingest, triplets_of_array
from ..model.bounds import given_bounds
from ..model.chain import to_log
from ..selection.complete import options_of, seed_of
from ..selection.limiter import found_bounds
from ..selection.log_units import common_log_unit
from ..selection.options import Options
from ..selection.progress import progress_bar
from .columns import Categorical, FrameColumns, PanelOption, panel_of
from .fill import array_with, checked_array
from .kinds import as_pandas
from .sampler import Sampler, few_values, nearest_of

# The options that choose a model of low rank or steer its fit, with the values that ask nothing.
_OF_A_FIT = {"max_rank": None, "method": "auto", "weights": None, "initial": None, "max_time": None}
_WITHOUT_EFFECT = "shape", "duplicates"
# A bootstrap has about two thirds of the entries, and they must still fix a regression.
_ENTRIES_PER_COLUMN, _SPARE_ENTRIES = 2, 10
# The share of a column's range by which a cell that its row determines can be off.
_ROUNDING = 1e-5


def draw_fills(
    table: Any,
    count: int = 20,
    *,
    categorical: Categorical = False,
    panel: PanelOption = "auto",
    random_state: Any = 0,
    bounds: Any = "auto",
    scale: str = "auto",
    ordered: str | bool = "auto",
    progress: bool = False,
    **options: Any,
) -> list[Any]:
    """Fill the gaps at random, several times over, for multiple imputation.

    The tables differ as much as the missing values might. So run an analysis on each, and pool the
    results by Rubin's rules. That is valid if the rows are independent, and if whether a value is
    missing depends only on values that are not. Observed cells, dtypes, bounds and exact relations
    among the columns are kept. A column that has only a few values gets only those.

    Args:
        table: As for `fill`.
        count: The number of tables.
        categorical: As for `fill`. A gap gets each level with its probability.
        panel: A panel has no independent rows. So naming one is an error, and one that is found
            gets a warning. Pass False to take the rows as independent.
        random_state: A seed or NumPy generator. The same seed gives the same tables.
        bounds: As for `complete`.
        scale: `"log"` keeps the relations among the logarithms, for an analysis of those. By
            default the draws keep the relations among the values as they are.
        ordered: Like `panel`, for an order of the rows.
        progress: Whether to show a progress bar on standard error.
        **options: The other options of `fill` steer a fit of low rank, so they are refused.

    Raises:
        ValueError: If the entries are too few to show how each column depends on the others.

    Examples:
        >>> import numpy as np
        >>> table = np.random.default_rng(0).normal(size=(100, 3))
        >>> table[0, 0] = np.nan
        >>> len({each[0, 0] for each in draw_fills(table, 5)})
        5
    """
    count = positive_integer("count", count)
    given = options_of(bounds=bounds, scale=scale, ordered=ordered)
    _check_options(given, panel, options)
    rng = np.random.default_rng(seed_of(random_state))
    back: Callable[[Array], Any]
    if (found := as_pandas(table)) is None:
        values = checked_array(table, categorical, panel)
        data, owners = triplets_of_array(values), np.empty(0, int)

        def back(drawn: Array) -> Any:
            return array_with(table, values, drawn)
    else:
        columns = FrameColumns(found.frame, categorical, False)
        if ordered and (columns.times is not None or panel_of(found.frame, panel)):
            warn(
                "the rows have times, and the draws take them as independent, so intervals may be "
                "too narrow; put each unit in one row, or pass ordered=False to accept that",
                UnderdeterminedWarning,
            )
        columns.warn_of_gaps_left()
        data, values, categories = columns.triplets(), columns.numbers, columns.categories
        bounds = columns.options_for(data, given).bounds
        values = categories.beside(values) if categories else values
        owners = categories.owners if categories else np.empty(0, int)

        def back(drawn: Array) -> Any:
            codes = categories.codes_from(drawn) if categories else None
            return found.with_fills(columns.with_values(drawn[:, : len(columns.numeric)], codes))

    tables = []
    with serial_blas, progress_bar(progress, "drawing") as bar:
        bar.expect(count, "tables")
        for each in islice(_draws(values, data, owners, bounds, scale, rng), count):
            tables.append(back(each))
            bar.advance()
    return tables


def _check_options(options: Options, panel: PanelOption, others: dict[str, Any]) -> None:
    for name, value in others.items():
        if name not in (*_OF_A_FIT, *_WITHOUT_EFFECT):
            raise TypeError(f"draw_fills() got an unexpected keyword argument {name!r}")
        if name in _OF_A_FIT and not (np.ndim(value) == 0 and value == _OF_A_FIT[name]):
            raise ValueError(f"valid draws need a model of their own, which takes no {name}")
    if options.ordered not in ("auto", False) or panel not in ("auto", False):
        raise ValueError(
            "valid draws need independent rows, which a series or a panel does not have; put each "
            "unit in one row, with a column for each variable and time"
        )


def _draws(
    values: Array,
    data: Triplets,
    owners: Array,
    bounds: object,
    scale: str,
    rng: np.random.Generator,
) -> Iterator[Array]:
    """The last columns of `values` are the indicators of the categories that `owners` number."""
    entries, width = ingest(data)[0], values.shape[1]
    is_number = np.arange(width) < width - len(owners)
    least, greatest = np.fmin.reduce(values), np.fmax.reduce(values)
    varies = least < greatest
    _check_entries(~np.isnan(values), varies, data.axes)
    low, high = _bounds(values, bounds, data.axes)
    units = np.zeros(width)
    if scale == "log":
        if (lowest := least.min()) < 0:
            raise ValueError(f'scale="log" needs values that are not negative, got {lowest:g}')
        units[is_number] = common_log_unit(entries.in_columns(is_number))

    is_whole = is_number & np.all(np.nan_to_num(values) % 1 == 0, axis=0)
    places = np.cumsum(varies)[~is_number] - 1
    categories = [places[owners == owner] for owner in np.unique(owners)]
    low, high = np.where(is_whole, np.ceil(low), low), np.where(is_whole, np.floor(high), high)
    table, *ends = (to_log(each, units)[..., varies] for each in (values, low, high))
    found = ((j, few_values(values[:, j])) for j in np.flatnonzero(is_number & varies))
    levels = {j: few for j, few in found if few is not None}
    own = {int(varies[:j].sum()): to_log(few, units[j]) for j, few in levels.items()}
    sampler = Sampler(table, ends[0], ends[1], (is_whole & (units == 0))[varies], own, categories)
    for drawn in sampler.draws(rng) if varies.any() else repeat(table):
        each = np.where(np.isnan(values), least, values)
        each[:, varies] = drawn
        each[:, varies & (units > 0)] = units.max() * np.sinh(each[:, varies & (units > 0)])
        each[:, is_whole] = each[:, is_whole].round()
        for j, few in levels.items():
            near = nearest_of(few, each[:, j])
            is_near = np.abs(near - each[:, j]) < _ROUNDING * np.ptp(few)
            each[is_near, j] = near[is_near]
        # Only the user's bounds overrule a cell that its row determines, beyond rounding.
        bounded = np.where(is_number, np.clip(each, low, high), each)
        is_clipped = (np.abs(each - bounded) < _ROUNDING * (greatest - least)) | (
            not isinstance(bounds, str)
        )
        yield np.where(np.isnan(values), np.where(is_clipped, bounded, each), values)


def _bounds(values: Array, bounds: object, axes: Axes) -> tuple[Array, Array]:
    low, high = np.full(values.shape[1] + 1, -np.inf), np.full(values.shape[1] + 1, np.inf)
    if isinstance(bounds, str) and bounds == "auto":
        limits = found_bounds([column[~np.isnan(column)] for column in values.T])
        if limits.low is not None and limits.high is not None and limits.floors is not None:
            low, high = np.maximum(limits.low, limits.floors), limits.high
    elif bounds is not None:
        low, high = given_bounds(bounds, values.shape[1], axes.labels[1])
    return low[:-1], high[:-1]


def _check_entries(is_seen: Array, varies: Array, axes: Axes) -> None:
    def named(*columns: int) -> str:
        return axes.describe(np.empty(0, int), np.array(columns))

    counts, needed = is_seen.sum(axis=0), _ENTRIES_PER_COLUMN * varies.sum() + _SPARE_ENTRIES
    if (scarce := np.flatnonzero((counts < needed) & (counts < len(is_seen)))).size:
        raise ValueError(
            f"valid draws from {varies.sum():,} columns need {needed:,} entries in each that has "
            f"gaps, and there are too few in {named(*scarce)}; leave some columns out"
        )
    together = is_seen.T.astype(np.float32) @ is_seen
    for first, second in combinations(np.flatnonzero(varies).tolist(), 2):
        if not together[first, second]:
            raise ValueError(
                f"no row has both of the {named(first, second)}, so nothing shows how they are "
                "related; leave one of them out"
            )
