"""How far off an interpolation is, as shown by the entries of the same series."""

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..model.labels import APART

# Distances are rounded to the powers of this.
_RATIO = 1.2
_MOST_TRIALS = 2000


def interpolation_variances(series: Array, times: Array, gaps: Array) -> Array:
    """For each of the `gaps`, the mean squared error where entries are hidden in the same way.

    It is NaN if the series has no room for such a gap, or the gap has no neighbour.
    """
    seen = np.flatnonzero(~np.isnan(series))
    seen = seen[np.argsort(times[seen])]
    ends, wanted = np.concatenate([[-np.inf], times[seen], [np.inf]]), times[gaps]
    following = np.searchsorted(ends, wanted)
    distances = np.column_stack([wanted - ends[following - 1], ends[following] - wanted])
    rounded = _RATIO ** np.round(np.log(distances) / np.log(_RATIO))
    shapes, own = np.unique(
        np.where(distances < APART, rounded, np.inf), axis=0, return_inverse=True
    )
    values = np.pad(series[seen], 1)
    return np.array([_mean_square(values, ends, each) for each in shapes])[own.ravel()]


def _mean_square(values: Array, times: Array, distances: Array) -> float:
    """Of entries, from those so far before and after them. The first and last are only padding."""
    trials = np.arange(1, len(times) - 1)[:: len(times) // _MOST_TRIALS + 1]
    sums, weights, is_like = (
        np.zeros(len(trials)),
        np.zeros(len(trials)),
        np.ones(len(trials), bool),
    )
    for sign, distance in zip((-1, 1), distances, strict=True):
        if np.isfinite(distance):
            targets = times[trials] + sign * distance / _RATIO**0.5
            sources = np.searchsorted(times, targets) - (sign < 0)
            spans = np.abs(times[sources] - times[trials])
            is_like &= spans < 2 * distance
            sums, weights = sums + values[sources] / spans, weights + 1 / spans
    is_like &= weights > 0
    errors = sums[is_like] / weights[is_like] - values[trials[is_like]]
    return float(np.mean(errors**2)) if errors.size else np.nan
