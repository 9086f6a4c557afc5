"""Finding the gaps that no held-out entry can be like.

Sort the rows by one column. If another is then missing all along a stretch that is too long for
chance, nothing shows how the two are related there.
"""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.checks import UnderdeterminedWarning, warn

from ..entries.axes import Axes
from ..model.completion import Completion, state_of, with_state
from ..model.estimates import estimate
from ..model.extrapolation import Extrapolation

# How seldom gaps that lie at random may make up such a stretch.
_CHANCE = 1e-6
# From this doubt on, the user is told.
_NOTABLE = 0.5
# Below this share of its column's spread, an error bar is that of an exact relation.
_DETERMINED = 0.01


class Groups(NamedTuple):
    """A column of labels that is no part of the matrix. `codes` are NaN for blank ones."""

    name: Hashable
    codes: Array


def with_extrapolation(fit: Completion, table: Array, groups: Sequence[Groups]) -> Completion:
    """The fit with wider error bars for such gaps of its `table`, and a warning of them."""
    state = state_of(fit)
    doubts, cause = _doubts(table, state.axes, groups)
    if state.fallback is None or not doubts.any():
        return fit
    # An exact relation among the columns holds in any row.
    rows, columns = np.nonzero(doubts)
    stds = estimate(state, rows, columns, with_std=True)[1]
    doubts[rows, columns] *= stds > _DETERMINED * state.fallback.stds[columns]
    if (counts := np.sum(doubts >= _NOTABLE, axis=0)).any():
        warn(
            f"{counts.sum():,} gaps of {state.axes.describe(rows[:0], np.flatnonzero(counts))} lie "
            f"in rows that are unlike all rows with a value there, above all in {cause}. Their "
            "fills may be much worse than the held-out error, so check their standard deviations",
            UnderdeterminedWarning,
        )
    return with_state(fit, extrapolation=Extrapolation.of(doubts))


def _doubts(table: Array, axes: Axes, groups: Sequence[Groups]) -> tuple[Array, str]:
    """The doubt of each cell, from 0 to 1, and the column that gives rise to most of it."""
    is_gap = np.isnan(table)
    has_data, columns = ~is_gap.all(axis=1), np.arange(table.shape[1])
    keys = [(axes.describe(columns[:0], columns[[j]]), table[:, j], True) for j in columns]
    keys += [(f"column {each.name!r}", each.codes, False) for each in groups]
    doubts, most, cause = np.zeros(table.shape), 0.0, ""
    for name, key, is_number in keys:
        rows = np.flatnonzero(has_data & ~np.isnan(key))
        rows, total = rows[np.argsort(key[rows])], 0.0
        for j in _with_long_runs(is_gap[rows]):
            values, is_missing = key[rows], is_gap[rows, j]
            for stretch in _stretches(values, is_missing, is_number):
                own = _distances(values[stretch], values[~is_missing]) if is_number else 1.0
                doubts[rows[stretch], j] = np.maximum(doubts[rows[stretch], j], own)
                total += np.sum(own * np.ones(len(rows[stretch])))
        if total > most:
            most, cause = total, name
    return doubts, cause


def _least_lengths(is_gap: Array) -> Array:
    """For each column, the shortest run of gaps that chance does not explain."""
    shares = np.mean(is_gap, axis=0)
    is_partial = (shares > 0) & (shares < 1)
    logs = np.log(np.where(is_partial, shares, 1 / 2))
    return np.where(is_partial, np.log(_CHANCE / len(is_gap)) / logs, np.inf)


def _with_long_runs(is_gap: Array) -> Array:
    """The columns that may have such a run. This rules most out at little cost."""
    if not len(is_gap):
        return np.empty(0, int)
    least = _least_lengths(is_gap)
    found, length = np.isfinite(least), 1
    while (is_open := found & (2 * length <= least)).any():
        is_gap = is_gap[length:] & is_gap[:-length]
        found &= is_gap.any(axis=0) | ~is_open
        length *= 2
    return np.flatnonzero(found)


def _stretches(key: Array, is_gap: Array, is_number: bool) -> Iterator[slice]:
    """Along a sorted key. Rows with the same key count only if all of them have the gap."""
    starts = np.flatnonzero(np.append(True, np.diff(key) != 0))
    is_empty, borders = np.logical_and.reduceat(is_gap, starts), np.append(starts, len(key))
    if is_number:
        changes = np.flatnonzero(np.diff(is_empty, prepend=False, append=False))
        firsts, ends = borders[changes[::2]], borders[changes[1::2]]
    else:
        firsts, ends = borders[:-1][is_empty], borders[1:][is_empty]
    is_long = ends - firsts >= _least_lengths(is_gap[:, None])[0]
    return map(slice, firsts[is_long], ends[is_long])


def _distances(values: Array, seen: Array) -> Array:
    """To the nearest of the sorted `seen` values, in their standard deviations, and at most 1."""
    following = np.searchsorted(seen, values)
    around = seen[np.clip([following - 1, following], 0, len(seen) - 1)]
    distances = np.abs(around - values).min(axis=0)
    return distances / np.maximum(seen.std(), distances)
