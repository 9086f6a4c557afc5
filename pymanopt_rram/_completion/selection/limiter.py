"""The limits of the estimates, for the final fit and, without its held-out entries, for a split."""

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..entries.entries import Cells, Entries
from ..model.baseline import Baseline
from ..model.bounds import Bounds
from ..model.limits import Limits
from ..model.scaling import MANY_ENTRIES
from .splits import Split

# An end of the values is an end of their scale if so many of them, and this share, sit on it.
_PILE, _PILE_SHARE = 5, 0.005
# The most columns for a model with a coefficient for each pair of them.
NARROW = 100


class Limiter:
    """Finds the limits, in the data's units. `times` are those of the rows, if they have an order.

    The `outliers` of a fit count as gaps, or they would drag its estimates back to themselves.

    Args:
        given: The user's bounds, if any.
        table: The entries as they came, if they are a table whose values may suggest limits.
    """

    def __init__(self, given: Bounds | None, table: Entries | None) -> None:
        self.given = Limits(None, *given) if given else Limits()
        self._table = table
        self._of_splits: dict[Split, Limits] = {}

    def of_all(self, is_exact: bool, times: Array | None, outliers: Cells | None) -> Limits:
        """An exact fit of every cell needs none but the user's, and keeps its thin factors."""
        if is_exact or self._table is None:
            return self.given
        return self._found(times, outliers)

    def of_training(self, split: Split, times: Array | None, outliers: Cells | None) -> Limits:
        if self._table is None or not split.is_real:
            return self.given
        if outliers:
            return self._found(times, split.cells, outliers)
        if split not in self._of_splits:
            self._of_splits[split] = self._found(times, split.cells)
        return self._of_splits[split]

    def _found(self, times: Array | None, *left_out: Cells | None) -> Limits:
        assert self._table is not None
        table = self._table.dense()
        for cells in filter(None, left_out):
            table[cells.rows, cells.columns] = np.nan
        columns = [column[~np.isnan(column)] for column in table.T]
        limits = found_bounds(columns) if self.given.low is None else self.given
        if table.shape[1] > min(len(table) / 2, NARROW):
            return limits
        takes_part = [len(each) >= MANY_ENTRIES and each.min() < each.max() for each in columns]
        return limits._replace(
            baseline=Baseline.of(table, np.array(takes_part)).with_rows(table, 0, times)
        )


def found_bounds(columns: list[Array]) -> Limits:
    """Zero under data that is never negative, and the ends of a closed scale. A trend has none."""
    ends = _ends(np.concatenate(columns))
    low, high = (np.full(len(columns) + 1, end) for end in ends)
    for j, values in enumerate(columns):
        if len(values) >= MANY_ENTRIES:
            own_low, own_high = _ends(values)
            low[j], high[j] = max(low[j], own_low), min(high[j], own_high)
    if np.isinf(low).all() and np.isinf(high).all():
        return Limits()
    return Limits(_positive_floors(columns), low, high)


def _ends(values: Array) -> tuple[float, float]:
    least, most, pile = values.min(), values.max(), max(_PILE, _PILE_SHARE * len(values))
    low, high = (0.0 if least >= 0 else -np.inf), np.inf
    if np.sum(values == least) >= pile:
        low = least
    if np.sum(values == most) >= pile:
        high = most
    # Shares and percentages need not reach their end to crowd against it.
    for whole in 1.0, 100.0:
        if least >= 0 and most <= whole and np.sum(values >= 0.98 * whole) >= _PILE:
            high = whole
    return low, high


def _positive_floors(columns: list[Array]) -> Array:
    """Half the least value of each column that is always positive, and −∞ for the others."""
    least = np.array([*(each.min(initial=np.inf) for each in columns), np.inf])
    is_known = np.array([*map(len, columns), 0]) >= MANY_ENTRIES
    least = np.where(is_known | (least.min() <= 0), least, least.min())
    return np.where((least > 0) & (is_known | (least.min() > 0)), least / 2, -np.inf)
