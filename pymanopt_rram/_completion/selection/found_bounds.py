"""The bounds that a table's own values suggest."""

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..entries.entries import Cells, Entries
from ..model.bounds import Bounds
from .pipeline import Pipeline

# An end of the values is an end of their scale if so many of them, and this share, sit on it.
_PILE, _PILE_SHARE = 5, 0.005
# A column has ends of its own only with enough entries to have shown them.
_ENOUGH_ENTRIES, _COLUMN_PILE_SHARE = 20, 0.05


def found_limits(entries: Entries, winner: Pipeline) -> dict[str, Array]:
    """The floors and bounds for the winner's estimates, as `Postprocessing` names them."""
    # An exact fit of every cell needs none, and keeps its thin factors.
    if winner.base.fixes_every_cell:
        return {}
    cells, width = entries.cells(), entries.shape[1]
    if (bounds := _found_bounds(cells, width)) is None:
        return {}
    low, high = bounds
    largest = np.full(width, -np.inf)
    np.maximum.at(largest, cells.columns, cells.values)
    high[:-1] = np.where(winner.is_capped & np.isfinite(largest), largest, high[:-1])
    return {"floors": _positive_floors(cells, width), "low": low, "high": high}


def _found_bounds(cells: Cells, width: int) -> Bounds | None:
    """Zero under data that is never negative, and the ends of a closed scale. A trend has none."""
    low, high = (np.full(width + 1, end) for end in _ends(cells.values, _PILE_SHARE))
    order = np.argsort(cells.columns, kind="stable")
    by_column = np.split(cells.values[order], np.cumsum(np.bincount(cells.columns))[:-1])
    for column, values in enumerate(by_column):
        if len(values) >= _ENOUGH_ENTRIES:
            own_low, own_high = _ends(values, _COLUMN_PILE_SHARE)
            low[column], high[column] = max(low[column], own_low), min(high[column], own_high)
    return (low, high) if np.isfinite(low).any() or np.isfinite(high).any() else None


def _ends(values: Array, share: float) -> tuple[float, float]:
    least, most, pile = values.min(), values.max(), max(_PILE, share * len(values))
    low, high = (0.0 if least >= 0 else -np.inf), np.inf
    if np.sum(values == least) >= pile:
        low = least
    if np.sum(values == most) >= pile:
        high = most
    # Shares and percentages need not reach their end to crowd against it.
    for whole in 1.0, 100.0:
        if least >= 0 and most <= whole and np.sum(values >= 0.98 * whole) >= pile:
            high = whole
    return low, high


def _positive_floors(cells: Cells, width: int) -> Array:
    """Half the least value of each column that is always positive, and −∞ for the others."""
    least = np.full(width + 1, np.inf)
    np.minimum.at(least, cells.columns, cells.values)
    is_known = np.bincount(cells.columns, minlength=width + 1) >= _ENOUGH_ENTRIES
    least = np.where(is_known | (least.min() <= 0), least, least.min())
    return np.where((least > 0) & (is_known | (least.min() > 0)), least / 2, -np.inf)
