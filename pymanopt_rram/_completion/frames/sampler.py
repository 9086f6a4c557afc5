"""Random completions of a table, which vary as much as its missing values might.

Each draw fits the Gaussian to a bootstrap of the rows, and draws the gaps of every row from it
jointly. Real columns are seldom Gaussian, so each gap is then drawn afresh with the residual of an
entry that has about the same prediction, as in predictive mean matching.
"""

import copy
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..solvers.gaussian import Gaussian, by_number_of_gaps
from ..solvers.model import NO_VARIANCE
from .classifier import Discriminant

_DONORS, _SWEEPS, _MOST_ITERATIONS = 5, 3, 100
_FEW_VALUES, _REPEATS = 20, 4
# EM has followed a bootstrap once its steps are below this share of a standard error.
_SETTLED = 0.1
# Below this share of its variance, the other columns determine a cell.
_DETERMINED = 100 * NO_VARIANCE


@dataclass(frozen=True)
class Sampler:
    """For a table of numbers and then indicators, in which each column varies.

    Attributes:
        table: With NaN in its gaps.
        low: The least value that a draw may have, in each column.
        high: The greatest.
        is_whole: Which columns hold whole numbers.
        levels: For each column that has only a few values, those in order.
        categories: The columns of each category's indicators.
    """

    table: Array
    low: Array
    high: Array
    is_whole: Array
    levels: dict[int, Array]
    categories: list[Array]

    def nearest(self, values: Array, columns: Array) -> Array:
        """The nearest values that each one's column can have."""
        values = np.where(self.is_whole[columns], values.round(), values)
        for j in self.levels.keys() & set(columns.tolist()):
            values[columns == j] = nearest_of(self.levels[j], values[columns == j])
        return values

    def draws(self, rng: np.random.Generator) -> Iterator[Array]:
        """Any number of them. A cell that its row determines may pass the bounds."""
        sizes = np.fmax.reduce(np.abs(self.table))  # Squares in the data's units could overflow.
        means = sizes * np.nanmean(self.table / sizes, axis=0)
        spreads = sizes * np.nanstd(self.table / sizes, axis=0)
        scores, fitted = (self.table - means) / spreads, Gaussian(spreads)
        for _ in zip(range(_MOST_ITERATIONS), fitted.finish(scores), strict=False):
            pass
        while True:
            rows = rng.integers(len(scores), size=len(scores))
            gaussian = _refitted(fitted, scores[rows])
            draw = _Draw(self, means, spreads, gaussian, rows, rng)
            draw.from_gaussian()
            for _ in range(_SWEEPS):
                draw.from_donors()
            yield draw.values


def nearest_of(levels: Array, values: Array) -> Array:
    return levels[np.searchsorted(levels[:-1] / 2 + levels[1:] / 2, values)]


def few_values(column: Array) -> Array | None:
    """Those of a column that has only a few, each of them several times."""
    known = column[~np.isnan(column)]
    values = np.unique(known)
    return values if 0 < len(values) <= min(_FEW_VALUES, len(known) / _REPEATS) else None


def _refitted(fitted: Gaussian, scores: Array) -> Gaussian:
    gaussian, steps = copy.copy(fitted), range(_MOST_ITERATIONS)
    before = gaussian.covariance
    for _ in zip(steps, gaussian.steps(scores), strict=False):
        change, before = np.abs(gaussian.covariance - before).max(), gaussian.covariance
        if change < _SETTLED / len(scores) ** 0.5:
            break
    return gaussian


class _Draw:
    """One completion. `rows` is the bootstrap, to which `gaussian` has been fitted."""

    def __init__(
        self,
        sampler: Sampler,
        means: Array,
        spreads: Array,
        gaussian: Gaussian,
        rows: Array,
        rng: np.random.Generator,
    ) -> None:
        self._sampler, self._gaussian, self._rows, self._rng = sampler, gaussian, rows, rng
        self._centres, self._spreads = means + spreads * gaussian.mean, spreads
        self.values, self._is_gap = sampler.table.copy(), np.isnan(sampler.table)
        self._is_level = np.zeros(len(means), bool)
        for columns in sampler.categories:
            self._is_level[columns] = True

    def from_gaussian(self) -> None:
        """A gap that a relation has pushed beyond a bound is set there, and the rest redrawn."""
        is_gap = self._is_gap.copy()
        while is_gap.any():
            is_open = self._draw_jointly(is_gap)
            bounded = np.clip(self.values, self._sampler.low, self._sampler.high)
            is_beyond = is_open & ~self._is_level & (bounded != self.values)
            is_first = is_beyond & (is_beyond.cumsum(axis=1) == 1)
            self.values[is_first] = bounded[is_first]
            is_gap &= is_beyond.any(axis=1, keepdims=True) & ~is_first

    def _draw_jointly(self, is_gap: Array) -> Array:
        """Gap by gap, so that later ones make up for rounding. Returns those not determined."""
        precision, is_open = self._gaussian.precision, np.zeros_like(is_gap)
        pulls = np.where(is_gap, 0, (self.values - self._centres) / self._spreads) @ precision
        for rows, gaps in by_number_of_gaps(is_gap):
            blocks = precision[gaps[:, :, None], gaps[:, None, :]]
            expected = -np.linalg.solve(blocks, pulls[rows, gaps, None])[:, :, 0]
            is_open[rows, gaps] = np.einsum("ipp->ip", np.linalg.inv(blocks)) > _DETERMINED
            # With the reversed Cholesky factor, each gap depends on those before it alone.
            roots = np.linalg.cholesky(blocks[:, ::-1, ::-1])[:, ::-1, ::-1]
            deviations = np.zeros(gaps.shape)
            for k, columns in enumerate(gaps.T):
                stds = 1 / roots[:, k, k]
                shifts = -stds * np.einsum("ip,ip->i", roots[:, :k, k], deviations[:, :k])
                noise = (stds**2 > _DETERMINED) * stds * self._rng.standard_normal(len(rows))
                centres, spreads = self._centres[columns], self._spreads[columns]
                values = centres + spreads * (expected[:, k] + shifts + noise)
                whole = np.where(self._sampler.is_whole[columns], values.round(), values)
                values = np.where(
                    stds**2 > _DETERMINED, self._sampler.nearest(values, columns), whole
                )
                deviations[:, k] = (values - centres) / spreads - expected[:, k]
                self.values[rows[:, 0], columns] = values
        return is_open

    def from_donors(self) -> None:
        """One sweep of a Gibbs sampler. Columns in an exact relation could not move, and stay."""
        scores = (self.values - self._centres) / self._spreads
        covariance = self._gaussian.covariance
        precision = np.linalg.inv(covariance + _DETERMINED * np.eye(len(covariance)))
        is_free = self._gaussian.residual_variances > _DETERMINED
        numbers = np.flatnonzero(is_free & ~self._is_level)
        for columns in [*numbers[:, None], *self._sampler.categories]:
            is_gap = self._is_gap[:, columns[0]]
            gaps, donors = np.flatnonzero(is_gap), self._rows[~is_gap[self._rows]]
            if not (gaps.size and donors.size):
                continue
            slopes = np.linalg.solve(precision[np.ix_(columns, columns)], precision[columns])
            predictions = scores[:, columns] - scores @ slopes.T
            if self._is_level[columns[0]]:
                drawn = self._levels(columns, predictions, gaps, donors)
            else:
                drawn = self._matched(columns[0], predictions[:, 0], gaps, donors)[:, None]
            self.values[gaps[:, None], columns] = drawn
            scores[gaps[:, None], columns] = (drawn - self._centres[columns]) / self._spreads[
                columns
            ]

    def _matched(self, column: int, predictions: Array, gaps: Array, donors: Array) -> Array:
        """Each gap's prediction plus a donor's residual, or else that donor's value."""
        rng, sampler = self._rng, self._sampler
        keys = predictions + _DETERMINED * rng.random(len(predictions))  # This breaks ties.
        donors = donors[np.argsort(keys[donors])]
        width = min(2 * _DONORS, len(donors))
        first = np.clip(np.searchsorted(keys[donors], keys[gaps]) - _DONORS, 0, len(donors) - width)
        chosen = donors[first + rng.integers(width, size=len(gaps))]
        given = self.values[chosen, column]
        moved = given + self._spreads[column] * (predictions[gaps] - predictions[chosen])
        moved = sampler.nearest(moved, np.full(len(gaps), column))
        # A value at a bound, such as a zero among amounts, is of another kind than those near it.
        low, high = sampler.low[column], sampler.high[column]
        is_inside = (low < np.minimum(given, moved)) & (np.maximum(given, moved) < high)
        return np.where(is_inside, moved, np.clip(given, low, high))

    def _levels(self, columns: Array, predictions: Array, gaps: Array, donors: Array) -> Array:
        """Indicators, drawn with the probabilities of a linear discriminant analysis."""
        levels = self.values[donors[:, None], columns] @ np.arange(1, len(columns) + 1)
        chances = Discriminant.of(predictions[donors], levels.astype(int))
        odds = chances.log_odds(predictions[gaps])
        drawn = chances.levels[np.argmax(odds + self._rng.gumbel(size=odds.shape), axis=1)]
        return 1.0 * (drawn[:, None] == np.arange(1, len(columns) + 1))
