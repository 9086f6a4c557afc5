"""The range that estimates stay within."""

from collections.abc import Hashable, Mapping, Sized
from typing import TYPE_CHECKING, Any

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..entries.ingest import is_instance

if TYPE_CHECKING:
    import pandas as pd

Bounds = tuple[Array, Array]  # For each column, and a last one for unseen columns.


def given_bounds(bounds: Any, width: int, labels: "pd.Index | None") -> Bounds:
    """The user's `(low, high)`, or such a pair for some columns by their `labels`, checked."""
    pairs = bounds.values() if isinstance(bounds, Mapping) else [bounds]
    if any(
        isinstance(pair, str) or not isinstance(pair, Sized) or len(pair) != 2 for pair in pairs
    ):
        raise ValueError(f'bounds must be "auto", None or a pair (low, high), got {bounds!r}')
    if isinstance(bounds, Mapping):
        bounds = [{name: pair[end] for name, pair in bounds.items()} for end in (0, 1)]
    ends = []
    for end, unlimited in zip(bounds, (-np.inf, np.inf), strict=True):
        end = by_name(end)
        if names_columns(end, labels):
            end = _in_order(end, list(range(width) if labels is None else labels))
        numbers = np.array(end, dtype=float)  # None becomes NaN.
        if numbers.shape not in ((), (width,)):
            raise ValueError(f"bounds must be numbers, or one for each of the {width} columns")
        by_column = np.broadcast_to(np.where(np.isnan(numbers), unlimited, numbers), width)
        ends.append(np.append(by_column, by_column.min() if unlimited < 0 else by_column.max()))
    if np.any(ends[0] > ends[1]) or np.any(ends[0] == np.inf) or np.any(ends[1] == -np.inf):
        raise ValueError(f"bounds must have low at most high, got {bounds!r}")
    return ends[0], ends[1]


def by_name(end: Any) -> Any:
    """A polars frame of one row, as its `min()` gives, as a dict. Anything else stays as it is."""
    is_row = is_instance(end, "polars", "DataFrame") and len(end) == 1
    return end.row(0, named=True) if is_row else end


def names_columns(end: Any, labels: "pd.Index | None") -> bool:
    """Whether it goes by label. A Series goes by position if it or the data has no labels."""
    if isinstance(end, Mapping):
        return True
    if labels is None:
        return False
    import pandas as pd

    if not isinstance(end, pd.Series):
        return False
    is_numbered = list(end.index) == list(range(len(labels)))
    return not is_numbered or bool(end.index.isin(labels).all())


def _in_order(end: Any, labels: list[Hashable]) -> list[Any]:
    by_label = dict(end.items())
    if unknown := by_label.keys() - set(labels):
        raise ValueError(f"bounds name {unknown.pop()!r}, which is no column of the data")
    return [by_label.get(label) for label in labels]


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
