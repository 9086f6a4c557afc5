"""Empirical-Bayes shrinkage: completion of noisy data, with nothing to tune.

Each row and column has a Gaussian posterior over its factors and offset. An iteration updates these
by mean-field variational inference, then re-estimates the priors and the noise from them.
Directions that the data does not support shrink to nothing, and are dropped.
"""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from pymanopt_rram._optimization.manifolds.points import Point
from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.factorisations import (
    factored_svd,
    gram_root,
    partial_svds,
    qr,
    svd,
)

from ..entries.entries import Entries
from ..entries.systems import Prior, Solved, Systems, pack, unpack
from .model import Model, Side, inverse_covariance, with_offsets

# Sums of squares cancel to rounding below this share of the data's variance.
_LEAST_VARIANCE, _ROUNDING = 1e-13, 1e-9
# A line's own noise level is pulled to the common one with the weight of so many entries.
_TIED, _LOOSELY_TIED = 20, 3
# A direction is dead when the data explains less than this share of its prior variance.
_DEAD = 0.004


def noise_ratios(squares: Array, counts: Array, variance: float, tie: float) -> Array:
    """Each line's noise variance over the common one, as if it had `tie` more typical entries."""
    return (tie + np.maximum(squares, 0) / variance) / (tie + counts)


@dataclass
class _Lines:
    """The state of the long side, or of the short one.

    Attributes:
        spread: The covariance of the posterior means, as `learn_prior` last found it.
    """

    counts: Array
    solved: Solved
    mean: Array
    covariance: Array
    weights: Array
    spread: Array = field(init=False)

    def learn_prior(self) -> None:
        deviations = self.solved.means.compress(self.counts > 0, axis=0)
        self.mean = deviations.mean(axis=0)
        deviations -= self.mean
        self.spread = deviations.T @ deviations / len(deviations)
        self.covariance = self.spread + unpack(self.solved.covariance_sum) / len(deviations)

    def transform(self, matrix: Array, shift: Array) -> None:
        """Change every line's vector x to `matrix @ x + shift`."""
        means, covariances, *rest = self.solved
        if covariances.size:
            covariances = pack(matrix @ unpack(covariances) @ matrix.T)
        self.solved = Solved(means @ matrix.T + shift, covariances, *rest)
        self.mean, self.covariance = matrix @ self.mean + shift, matrix @ self.covariance @ matrix.T


class EmpiricalBayes:
    """The fit of one set of entries, which should be roughly centred.

    Args:
        entries: The entries.
        start: Two factors of a first estimate.
        error: The root mean square error of that estimate on new entries.
        max_rank: The rank bound.
        free_axis: The axis, if any, whose lines have arbitrary units, so that nothing ties their
            noise levels together.

    Attributes:
        misfit: The expected squared residual of an entry.
        variance: The common noise variance: the misfit, or the square of `least_noise`.
        least_noise: A floor that the caller may set between iterations.
    """

    def __init__(
        self,
        entries: Entries,
        start: tuple[Array, Array],
        error: float,
        max_rank: int,
        free_axis: int | None,
    ) -> None:
        self._entries, self.max_rank, self._free_axis = entries, max_rank, free_axis
        self._ties = [_LOOSELY_TIED if axis == free_axis else _TIED for axis in (0, 1)]
        self.data_variance = entries.norm**2 / entries.count or 1e-20
        self.least_noise = 0.0
        self.misfit = self.variance = self._floored(min(error**2, self.data_variance))
        self._sides = self._first_sides(*entries.oriented(*start))

    @property
    def rank(self) -> int:
        return len(self._sides[0].mean) - 1

    def use(self, entries: Entries) -> None:
        """Go on with other entries, or other weights, of the same matrix."""
        self._entries = entries
        for side, counts in zip(self._sides, entries.oriented(*entries.counts), strict=True):
            side.counts = counts

    def snapshot(self) -> "EmpiricalBayes":
        twin = copy.copy(self)
        twin._sides = copy.deepcopy(self._sides)
        return twin

    def restore(self, snapshot: "EmpiricalBayes") -> None:
        vars(self).update(vars(snapshot))

    def factors(self) -> tuple[Array, Array]:
        """Two factors of the posterior mean, offsets included."""
        return with_offsets(*self._entries.oriented(*(side.solved.means for side in self._sides)))

    def model(self) -> Model:
        """The posterior, from one more iteration that keeps the long side's covariances."""
        self._iterate(keep=True)
        sides = []
        commons = self._entries.oriented(self.variance, 1.0)
        for side, ratios, common in zip(self._sides, self._noise_ratios(), commons, strict=True):
            means = np.vstack([side.solved.means, side.mean])
            covariances = np.vstack([side.solved.covariances, pack(side.covariance)])
            noise, weights = (
                np.append(each, np.average(each, weights=side.counts))
                for each in (ratios, side.weights)
            )
            sides.append(
                Side(means, covariances, np.arange(len(means)), common * noise, weights / common)
            )
        long = self._sides[0]  # The next iteration has no use for its covariances.
        long.solved = long.solved._replace(covariances=np.empty((len(long.counts), 0)))
        return Model(*self._entries.oriented(*sides), self.variance, self._power(0), self._ties[0])

    def settle(self, tolerance: float) -> Iterator[None]:
        """Iterate until the misfit is steady and no direction is dying."""
        before = None
        while True:
            self._iterate()
            support = self._prune()
            yield
            now = self.misfit * np.exp(-self._mean_log_weight()), support
            if before is not None and len(before[1]) == len(support):
                # Near rounding the misfit jitters, so it is enough that it has stopped falling.
                is_rounding = self.misfit < _ROUNDING * self.data_variance and now[0] >= before[0]
                steady = is_rounding or abs(np.log(now[0] / before[0])) < tolerance
                if steady and np.all(support > (1 - tolerance**0.5) * before[1]):
                    return
            before = now

    def _iterate(self, keep: bool = False) -> None:
        long, short = self._sides
        priors = (
            Prior(long.mean, inverse_covariance(long.covariance), long.weights / self.variance),
            Prior(short.mean, inverse_covariance(short.covariance), short.weights),
        )
        systems = Systems(self.rank + 1, bayesian=True)
        long.solved, solved = systems.alternate(self._entries, short.solved, priors, keep)
        short.solved = solved._replace(squares=solved.squares * self.variance)
        long.learn_prior()
        short.learn_prior()
        self.misfit = self._floored(short.weights @ short.solved.squares / self._entries.count)
        self.variance = max(self.misfit, self.least_noise**2)
        self._learn_weights()

    def _learn_weights(self) -> None:
        """Trust noisy lines less, to the degree that noise dominates the data.

        Where the signal dominates, a line with large residuals more likely has structure of its
        own, and a low weight would keep the fit from finding it.
        """
        degrees = self._entries.oriented(self._power(0), self._power(1))
        for side, ratios, power in zip(self._sides, self._noise_ratios(), degrees, strict=True):
            side.weights = ratios**-power

    def _power(self, axis: int) -> float:
        if axis == self._free_axis:
            return 1.0
        return min(1.0, 2 * self.variance / self.data_variance)

    def _noise_ratios(self) -> list[Array]:
        """Each line's noise variance, relative to the common one."""
        ties = self._entries.oriented(self._ties[0], self._ties[1])
        return [
            noise_ratios(side.solved.squares, side.counts, self.variance, tie)
            for side, tie in zip(self._sides, ties, strict=True)
        ]

    def _mean_log_weight(self) -> float:
        return sum(side.counts @ np.log(side.weights) for side in self._sides) / self._entries.count

    def _floored(self, variance: float) -> float:
        return max(variance, _LEAST_VARIANCE * self.data_variance)

    def _prune(self) -> Array:
        """Drop the dead directions, and return the support of the others."""
        roots = [gram_root(side.covariance[:-1, :-1]) for side in self._sides]
        turn_long, sizes, turn_short = svd(roots[0] @ roots[1].T)
        sizes = np.maximum(sizes, 1e-15 * sizes.max(initial=1e-100))
        # In these coordinates both priors are diag(sizes), and the product is unchanged.
        maps = turn_short @ roots[1], turn_long.T @ roots[0]
        maps = tuple(each / np.sqrt(sizes)[:, None] for each in maps)
        long_share, short_share = (
            np.diag(each @ side.spread[:-1, :-1] @ each.T) / sizes
            for each, side in zip(maps, self._sides, strict=True)
        )
        support = long_share * short_share
        alive = (support > _DEAD) & (sizes**2 > 1e-3 * self.variance / self._entries.count)
        if not alive.all():
            self._restrict([each[alive] for each in maps])
        return np.sort(support[alive])

    def _restrict(self, maps: list[Array]) -> None:
        """Keep the given combinations of the centred factors. Their means move to the offsets."""
        means = [side.mean[:-1] for side in self._sides]
        for side, each, own, other in zip(self._sides, maps, means, means[::-1], strict=True):
            matrix = np.block([[each, np.zeros((len(each), 1))], [other, 1]])
            side.transform(matrix, np.append(-each @ own, -own @ other / 2))

    def residual_directions(self, count: int) -> Point:
        """The leading singular directions of the estimates less the entries."""
        entries, (left, right) = self._entries, self.factors()
        residual = left, np.ones(left.shape[1]), right
        products = (
            lambda x: entries.sweep(*residual, x=x).e_x,
            lambda y: entries.sweep(*residual, y=y).et_y,
        )
        u, v = (qr(side[:, : self.rank])[0] for side in (left, right))
        return Point(*next(islice(partial_svds(*products, u, v, count), 2, None)))

    def grow(self, residual_directions: Point) -> None:
        """Add those directions."""
        entries, (long, short), (w, d, yt) = self._entries, self._sides, residual_directions
        extra = len(d)
        directions = entries.oriented(w, yt.T)[1]
        # Each direction's root mean square over the cells, if all of it is signal.
        sizes = np.maximum(d / math.sqrt(entries.count * entries.density), 1e-20)
        rank, widen = self.rank, np.insert(np.eye(self.rank + 1), [self.rank] * extra, 0, axis=0)
        new = np.arange(rank, rank + extra)
        for side, variances in ((long, 1.0), (short, sizes**2)):
            side.transform(widen, np.zeros(len(widen)))
            side.covariance[new, new] = variances
        short.solved.means[:, new] = directions * sizes * math.sqrt(np.count_nonzero(short.counts))

    def _first_sides(self, *factors: Array) -> list[_Lines]:
        """Split a first estimate into offsets and centred factors."""
        counts = self._entries.oriented(*self._entries.counts)
        means = [np.average(f, axis=0, weights=c) for f, c in zip(factors, counts, strict=True)]
        centred = [
            (f - m) * (c > 0)[:, None] for f, m, c in zip(factors, means, counts, strict=True)
        ]
        u, s, vt = factored_svd(centred[0], centred[1], self.max_rank)
        long_size, short_size = np.sqrt(self._entries.oriented(*self._entries.used_shape))
        kept = (s / (long_size * short_size)) ** 2 > self.variance / self._entries.count
        vectors = u[:, kept] * long_size, vt[kept].T * s[kept] / long_size
        offsets = centred[0] @ means[1], centred[1] @ means[0] + means[0] @ means[1]
        sides = []
        for vector, offset, count in zip(vectors, offsets, counts, strict=True):
            seen = count > 0
            variances = np.append(
                np.mean(vector[seen] ** 2, axis=0), offset[seen].var() + self.variance
            )
            mean = np.append(np.zeros(vector.shape[1]), offset[seen].mean())
            solved = Solved.exactly(np.column_stack([vector, offset]))
            sides.append(_Lines(count, solved, mean, np.diag(variances), np.ones(len(count))))
        return sides
