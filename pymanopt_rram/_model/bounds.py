"""The range that estimates stay within."""

from typing import Any

import numpy as np

from .._algebra.arrays import Array

Bounds = tuple[Array, Array]  # For each column, and a last one for unseen columns.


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
