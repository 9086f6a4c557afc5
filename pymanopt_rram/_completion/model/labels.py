"""From the user's names of rows and columns to positions."""

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.checks import UnderdeterminedWarning, warn
from pymanopt_rram._support.runtime.wording import listed

from ..entries.axes import Axes
from ..entries.validation import positions

if TYPE_CHECKING:
    import pandas as pd

# Entries that lie so many typical steps apart are no neighbours.
APART = 1e6
_FEW = 0.1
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
        if _holds_dates(labels) and len(wanted):
            found = _locate_dates(name, wanted, labels)
            return np.where(found < 0, size, found).reshape(shape)
    found = labels.get_indexer(wanted)
    return np.where(found < 0, size, found).reshape(shape)


def warn_of_new_dates(axes: Axes, axis: int, ids: Any, is_new: Array) -> None:
    """A date that the fit lacks is more often a slip than a new row."""
    labels, name = axes.labels[axis], _AXIS_NAMES[axis]
    if labels is not None and is_new.any() and _holds_dates(labels):
        dates = list(dict.fromkeys(np.asarray(ids)[is_new]))
        warn(
            f"the fit has no {name} for {listed(dates)}, and gives the estimate of a typical "
            f"{name}; to fill other dates, add them to the data as empty {name}s",
            UnderdeterminedWarning,
        )


def _holds_dates(labels: "pd.Index") -> bool:
    return labels.inferred_type in ("date", "datetime", "datetime64", "period")


def _locate_dates(name: str, wanted: "pd.Index", labels: "pd.Index") -> Array:
    """As `.loc` would find them in an index of times, or −1."""
    import pandas as pd

    times = labels if isinstance(labels, pd.PeriodIndex) else pd.DatetimeIndex(labels)
    if wanted.dtype == times.dtype:
        return times.get_indexer(wanted)
    codes, distinct = pd.factorize(wanted, use_na_sentinel=False)
    found = np.full(len(distinct), -1)
    for position, each in enumerate(distinct):
        stamp = each.start_time if isinstance(each, pd.Period) else pd.Timestamp(each)
        key = each if isinstance(each, str) else stamp
        zones_differ = (stamp.tz is None) != (getattr(times, "tz", None) is None)
        if zones_differ and not isinstance(each, str):
            raise TypeError(
                f"{each!r} and the fit's {name}s must both have a time zone, or neither"
            )
        with suppress(KeyError):
            matches = np.atleast_1d(np.arange(len(times))[times.get_loc(key)])
            if len(matches) > 1:
                raise ValueError(f"{each!r} names {len(matches)} {name}s; give the whole time")
            found[position] = matches[0] if len(matches) else -1
    return found[codes]


def times_of(labels: "pd.Index | None") -> Array | None:
    """The labels as distinct numbers of typical steps, if nearly all are times of their own.

    Rows with the same time share the step that follows it. One without a time has no neighbours.
    """
    if labels is None or len(labels) < 3 or (ticks := ticks_of(labels)) is None:
        return None
    if not is_few(count_flaws(ticks), len(ticks)):
        return None
    is_blank, times = np.isnan(ticks), np.empty(len(ticks))
    times[~is_blank] = without_ties(typical_steps(ticks[~is_blank], 0 * ticks[~is_blank]))
    times[is_blank] = times[~is_blank].max() + 2 * APART * np.arange(1, is_blank.sum() + 1)
    return times


def count_flaws(ticks: Array) -> int:
    """How many are blank, or repeat another."""
    return len(ticks) - len(np.unique(ticks[~np.isnan(ticks)]))


def is_few(count: int, total: float) -> bool:
    """Whether so many flawed rows leave the structure of the others standing."""
    return count <= max(1, _FEW * total)


def without_ties(times: Array) -> Array:
    """Equal times, spread over a step, or over the way to the next time if that is shorter."""
    order, spread = np.argsort(times, kind="stable"), times.copy()
    distinct, firsts, counts = np.unique(times[order], return_index=True, return_counts=True)
    rooms = np.minimum(np.diff(distinct, append=np.inf), 1) / counts
    spread[order] += (np.arange(len(times)) - firsts.repeat(counts)) * rooms.repeat(counts)
    return spread


def ticks_of(labels: "pd.Index") -> Array | None:
    """The labels as numbers from 0, if they are dates, times or periods. A blank one is NaN."""
    import pandas as pd

    if labels.dtype.kind == "m":
        labels = pd.to_timedelta(labels.to_numpy())
    elif labels.dtype.kind == "M" or labels.inferred_type in ("date", "datetime"):
        is_arrow = isinstance(labels.dtype, pd.ArrowDtype)
        labels = pd.to_datetime(
            labels.astype(object) if is_arrow else labels, utc=True, errors="coerce"
        )
    if not isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return None
    ticks, known = np.full(len(labels), np.nan), labels.dropna().asi8
    if not known.size:
        return None
    ticks[labels.notna()] = known - known.min()
    return ticks


def typical_steps(ticks: Array, series: Array) -> Array:
    """The `ticks` from 0, over the median step between two that belong to the same series."""
    order = np.lexsort((ticks, series))
    steps = np.diff(ticks[order])[np.diff(series[order]) == 0]
    return (ticks - ticks.min()) / (np.median(steps[steps > 0]) if steps.any() else 1)


def _check_kinds(name: str, wanted: "pd.Index", labels: "pd.Index") -> None:
    """Numbers asked of text labels, or the reverse, would all pass silently as unseen."""
    numeric = {"integer", "floating", "mixed-integer-float"}
    held = labels.categories if labels.inferred_type == "categorical" else labels
    kinds_differ = (wanted.inferred_type in numeric) != (held.inferred_type in numeric)
    kinds_differ |= _holds_dates(wanted) and held.inferred_type == "string"
    if len(wanted) and kinds_differ and held.inferred_type != "mixed-integer":
        raise TypeError(
            f"this fit names each {name} by a label such as {labels[:1].tolist()[0]!r}, "
            f"got {wanted[:1].tolist()[0]!r}"
        )
