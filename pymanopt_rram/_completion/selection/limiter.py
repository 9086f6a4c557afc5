"""The limits of the estimates, for the final fit and, without its held-out entries, for a split."""

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..entries.entries import Entries
from ..model.bounds import Bounds
from ..model.envelope import Envelope
from ..model.limits import Limits
from .splits import Split

# An end of the values is an end of their scale if so many of them, and this share, sit on it.
_PILE, _PILE_SHARE = 5, 0.005
# A column has ends of its own only with enough entries to have shown them.
_ENOUGH_ENTRIES, _COLUMN_PILE_SHARE = 20, 0.05
# The regression of the envelope takes the fourth power of the width.
_WIDEST = 100


class Limiter:
    """Finds the limits, in the data's units.

    Args:
        given: The user's bounds, if any.
        table: The entries as they came, if they are a table whose values may suggest limits.
    """

    def __init__(self, given: Bounds | None, table: Entries | None) -> None:
        self._given, self._table = given, table
        self._of_splits: dict[Split, Limits] = {}

    def of_all(self, is_exact: bool) -> Limits:
        """An exact fit of every cell needs none but the user's, and keeps its thin factors."""
        if is_exact or self._table is None:
            return Limits(None, *self._given) if self._given else Limits()
        return self._found(self._table.dense())

    def of_training(self, split: Split) -> Limits:
        if self._table is None or not split.is_real:
            return self.of_all(is_exact=True)
        if split not in self._of_splits:
            table = self._table.dense()
            table[split.cells.rows, split.cells.columns] = np.nan
            self._of_splits[split] = self._found(table)
        return self._of_splits[split]

    def _found(self, table: Array) -> Limits:
        columns = [column[~np.isnan(column)] for column in table.T]
        limits = Limits(None, *self._given) if self._given else _found_bounds(columns)
        if table.shape[1] > min(len(table) / 2, _WIDEST):
            return limits
        has_range = [len(each) >= _ENOUGH_ENTRIES and each.min() < each.max() for each in columns]
        return limits._replace(envelope=Envelope.of(table, np.array(has_range)).with_rows(table, 0))


def _found_bounds(columns: list[Array]) -> Limits:
    """Zero under data that is never negative, and the ends of a closed scale. A trend has none."""
    ends = _ends(np.concatenate(columns), _PILE_SHARE)
    low, high = (np.full(len(columns) + 1, end) for end in ends)
    for j, values in enumerate(columns):
        if len(values) >= _ENOUGH_ENTRIES:
            own_low, own_high = _ends(values, _COLUMN_PILE_SHARE)
            low[j], high[j] = max(low[j], own_low), min(high[j], own_high)
    if np.isinf(low).all() and np.isinf(high).all():
        return Limits()
    return Limits(_positive_floors(columns), low, high)


def _ends(values: Array, share: float) -> tuple[float, float]:
    least, most, pile = values.min(), values.max(), max(_PILE, share * len(values))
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
    is_known = np.array([*map(len, columns), 0]) >= _ENOUGH_ENTRIES
    least = np.where(is_known | (least.min() <= 0), least, least.min())
    return np.where((least > 0) & (is_known | (least.min() > 0)), least / 2, -np.inf)
