"""From the user's names of rows and columns to positions."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._algebra.arrays import Array
from .._entries.axes import Axes
from .._entries.validation import positions

if TYPE_CHECKING:
    import pandas as pd

_AXIS_NAMES = "row", "column"


def locate(axes: Axes, size: int, axis: int, ids: Any) -> Array:
    """The positions of `ids`, with one past the end for the unseen."""
    name, labels = _AXIS_NAMES[axis], axes.labels[axis]
    if labels is None:
        found = positions(name, np.asarray(ids), None if axes.open_ended else size)
        return np.minimum(found.astype(np.int64), size)
    import pandas as pd

    if not labels.is_unique:
        raise ValueError(f"the {name} labels repeat, so they cannot name cells; use to_dense")
    if isinstance(labels, pd.MultiIndex):
        shape, wanted = ((), [ids]) if isinstance(ids, tuple) else ((len(ids),), list(ids))
    else:
        array = np.asarray(ids, dtype=object if isinstance(ids, list) else None)
        shape, wanted = array.shape, pd.Index(array.ravel()).infer_objects()
        _check_kinds(name, wanted, labels)
    found = labels.get_indexer(wanted)
    return np.where(found < 0, size, found).reshape(shape)


def times_of(labels: "pd.Index | None") -> Array | None:
    """The labels as numbers of typical steps, if they are times and no two are the same."""
    if labels is None or len(labels) < 3:
        return None
    import pandas as pd

    if labels.inferred_type in ("date", "datetime"):
        labels = pd.to_datetime(labels, utc=True)
    if not isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return None
    if labels.hasnans or not labels.is_unique:
        return None
    ticks = (labels.asi8 - labels.asi8.min()).astype(float)
    return ticks / np.median(np.diff(np.sort(ticks)))


def _check_kinds(name: str, wanted: "pd.Index", labels: "pd.Index") -> None:
    """Numbers asked of text labels, or the reverse, would all pass silently as unseen."""
    numeric = {"integer", "floating", "mixed-integer-float"}
    held = labels.categories if labels.inferred_type == "categorical" else labels
    kinds_differ = (wanted.inferred_type in numeric) != (held.inferred_type in numeric)
    if len(wanted) and kinds_differ and held.inferred_type != "mixed-integer":
        raise TypeError(
            f"this fit names each {name} by a label such as {labels[:1].tolist()[0]!r}, "
            f"got {wanted[:1].tolist()[0]!r}"
        )
