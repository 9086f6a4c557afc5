"""The range that estimates stay within."""

from typing import Any

import numpy as np

from .._algebra.arrays import Array
from .._entries.entries import Cells

Bounds = tuple[Array, Array]  # For each column, and a last one for unseen columns.

# An end of the values is an end of their scale if so many of them, and this share, sit on it.
_PILE, _PILE_SHARE = 5, 0.005
# A column has ends of its own only with enough entries to have shown them.
_ENOUGH_ENTRIES, _COLUMN_PILE_SHARE = 20, 0.05


def given_bounds(bounds: Any, width: int) -> Bounds:
    """The user's `(low, high)`, checked."""
    if isinstance(bounds, str) or not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise ValueError(f'bounds must be "auto", None or a pair (low, high), got {bounds!r}')
    ends = []
    for end, unlimited in zip(bounds, (-np.inf, np.inf), strict=True):
        numbers = np.array(end, dtype=float)  # None becomes NaN.
        if numbers.shape not in ((), (width,)):
            raise ValueError(f"bounds must be numbers, or one for each of the {width} columns")
        by_column = np.broadcast_to(np.where(np.isnan(numbers), unlimited, numbers), width)
        ends.append(np.append(by_column, by_column.min() if unlimited < 0 else by_column.max()))
    if np.any(ends[0] > ends[1]) or np.any(ends[0] == np.inf) or np.any(ends[1] == -np.inf):
        raise ValueError(f"bounds must have low at most high, got {bounds!r}")
    return ends[0], ends[1]


def found_bounds(cells: Cells, width: int) -> Bounds | None:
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


def as_given(end: Array) -> Array | float | None:
    """One end of the bounds, in the shortest form that `given_bounds` takes."""
    if np.any(end != end[0]):
        return end.copy()
    return float(end[0]) if np.isfinite(end[0]) else None


def bounds_text(bounds: tuple[Array | float | None, Array | float | None]) -> str:
    def text(end: Array | float | None) -> str:
        if end is None:
            return "None"
        return "by column" if np.ndim(end) else f"{end:.4g}"

    return f"({text(bounds[0])}, {text(bounds[1])})"
