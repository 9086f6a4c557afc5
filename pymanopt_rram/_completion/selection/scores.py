"""The one place where candidates are compared, on entries that none of them has seen."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..entries.entries import Cells

# An error below this share of the data's size counts as none.
EXACT = 1e-9
# A gain is clear if it is this many of its own standard errors.
_CLEAR, _FAIRLY_CLEAR = 2.0, 1.5
# A share of the loss that is worth another fit.
_WORTHWHILE = 0.02
# Ignoring one-sided outliers raises the RMSE by this factor, if they are a third of the entries.
_A_LITTLE = 1.22


@dataclass(frozen=True)
class Score:
    """A candidate's error on each held-out entry, weighted, and in the scaled units of the task."""

    errors: Array

    @classmethod
    def of(cls, estimates: Array, cells: Cells) -> "Score":
        return cls((estimates - cells.values) * np.sqrt(cells.weights / cells.weights.mean()))

    @cached_property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean(self.errors**2)))

    @cached_property
    def typical(self) -> float:
        """The geometric mean of the errors' sizes, which a few bad entries hardly move."""
        return float(np.exp(np.mean(np.log(1e-15 + np.abs(self.errors)))))

    @property
    def median(self) -> float:
        return float(np.median(np.abs(self.errors)))

    @property
    def bulk(self) -> float:
        """What 85% of the errors are below. Unlike the median, it sees past a mass of zeros."""
        return float(np.quantile(np.abs(self.errors), 0.85))


def gain(candidate: Score, current: Score, power: int) -> float:
    """How much lower the candidate's mean |error|^power is, in standard errors of that gain."""
    return _clearness(np.abs(current.errors) ** power - np.abs(candidate.errors) ** power)


def may_gain(candidate: Score, current: Score, power: int) -> bool:
    """Whether there is a clear gain, or the comparison's noise could hide a worthwhile one."""
    old = np.abs(current.errors) ** power
    gains = old - np.abs(candidate.errors) ** power
    margin = _CLEAR * gains.std() / len(gains) ** 0.5
    return bool(gains.mean() > min(margin, _WORTHWHILE * old.mean() - margin))


def is_worthwhile(candidate: Score, current: Score) -> bool:
    """Whether the squared or the absolute errors are lower by a share that matters."""
    losses = (
        [np.mean(np.abs(each.errors) ** power) for each in (candidate, current)] for power in (1, 2)
    )
    return any(new < (1 - _WORTHWHILE) * old for new, old in losses)


def is_likely_better(candidate: list[Score], current: list[Score]) -> bool:
    """For two candidates that are equally simple, given their scores on the same few scales.

    The gain need only be likely. Squared and absolute errors count alike.
    """
    gains = []
    for (new, old), power in product(zip(candidate, current, strict=True), (1, 2)):
        losses = np.abs(new.errors) ** power, np.abs(old.errors) ** power
        gains.append((losses[1] - losses[0]) / (np.mean(losses) + 1e-300) / power)
    return _clearness(np.mean(gains, axis=0)) > 1 / 2


def shrunk(effects: Array, variances: Array) -> Array:
    """Effects less what chance explains: 0 unless they are fairly clear (Breiman's garrote)."""
    squares = np.maximum(effects**2, 1e-300)
    return effects * np.clip(1 - _FAIRLY_CLEAR**2 * variances / squares, 0, 1)


def _clearness(gains: Array) -> float:
    return float(gains.mean() / (gains.std() / len(gains) ** 0.5 + 1e-300))


def beats(candidate: Score, current: Score) -> bool:
    """Whether to give up the simpler candidate, which holds its place in case of doubt.

    Squared error decides if it can. But outliers among the held-out entries drown it in noise. So
    absolute error, which they cannot sway, decides too, as long as the squares lean its way.
    Outliers that all point one way make them lean a little to the biased fit. Then halving
    the bulk of the errors decides.
    """
    by_squares = gain(candidate, current, 2)
    is_unbiased = candidate.bulk < current.bulk / 2 and candidate.rmse < _A_LITTLE * current.rmse
    is_backed = by_squares > 0 or is_unbiased
    return by_squares > _CLEAR or (gain(candidate, current, 1) > _CLEAR and is_backed)


def beats_overall_or_near(candidate: Score, current: Score, is_near: Array) -> bool:
    return beats(candidate, current) or halves_near(candidate, current, is_near)


def halves_near(candidate: Score, current: Score, is_near: Array) -> bool:
    """Whether it halves the errors between two neighbours, which those in long gaps can drown."""
    new, old = Score(candidate.errors[is_near]), Score(current.errors[is_near])
    return bool(is_near.any()) and new.rmse < old.rmse / 2 and beats(new, old)


def losing_columns(candidate: Array, means: Array, columns: Array, is_near: Array) -> Array:
    """The fewest columns to leave to their means, for the errors to be no worse than all means'.

    A column is never among them if most errors are halved in it, or most of those between two
    entries. A single outlier or a long gap can decide its squared error.
    """
    excess = np.bincount(columns, candidate**2 - means**2)
    is_halved = np.abs(candidate) < np.abs(means) / 2
    is_kept = np.bincount(columns, is_halved) > np.bincount(columns) / 2
    is_kept |= np.bincount(columns, is_halved & is_near) > np.bincount(columns, is_near) / 2
    excess[is_kept] = np.minimum(excess[is_kept], 0)
    worst_first = np.argsort(-excess)
    still_in = np.cumsum(excess[worst_first][::-1])[::-1]
    return worst_first[still_in > 0]
