"""Alternating least squares in one pass: the k × k system of every row, then of every column.

A pass goes through the long side in slabs. It solves a slab's systems against the short side's
moments, and at once adds the slab's own moments to the short side's systems. So only the short
side holds arrays of k²/2 numbers a line.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from pymanopt_rram._support.algebra.arrays import LANES, Array
from pymanopt_rram._support.algebra.tall import by_shares, for_kernel

from .block import Block, Parts
from .entries import Entries
from .padding import padded, padded_zeros, whole_vectors

SLAB_NUMBERS = 50_000


@dataclass(frozen=True)
class Prior:
    """What one side's systems are given besides the entries.

    Attributes:
        mean: The mean of a Gaussian prior on each line's vector.
        precision: Its inverse covariance.
        weights: A factor for each line. An entry's precision is its row's times its column's.
    """

    mean: Array
    precision: Array
    weights: Array


class Solved(NamedTuple):
    """The solutions of one side's systems."""

    means: Array
    covariances: Array  # Packed, and of width 0 where they are not kept.
    squares: Array  # Each line's expected squared residuals, weighted by the crossing lines.
    covariance_sum: Array  # Packed, over the lines with entries.

    @classmethod
    def exactly(cls, means: Array) -> "Solved":
        """Vectors that are known without doubt."""
        return cls(means, np.empty((len(means), 0)), np.zeros(len(means)), np.empty(0))


def least_ridge(entries: Entries, rank: int) -> Array:
    """Against orthonormal factors, this keeps rounding from blowing up a line that is not fixed."""
    return 1e-14 * entries.density * np.eye(rank)


def pack(matrices: Array) -> Array:
    """The lower triangles, row by row."""
    *count, size, _ = matrices.shape
    return matrices.reshape(*count, size * size).take(_lower_triangle(size), axis=-1)


@cache
def _lower_triangle(size: int) -> Array:
    return np.flatnonzero(np.tri(size))


def unpack(packed: Array) -> Array:
    """The symmetric matrices of packed lower triangles."""
    index = np.arange(int((2 * packed.shape[-1]) ** 0.5))
    high, low = np.maximum.outer(index, index), np.minimum.outer(index, index)
    return packed.take(high * (high + 1) // 2 + low, axis=-1)


@dataclass(frozen=True)
class Systems:
    """The form of the systems.

    Attributes:
        size: The number of unknowns of a line.
        bayesian: Whether the last unknown is the line's offset, and solutions have covariances.
        inverts: Whether solutions have covariances even if not: the inverses of their systems.
    """

    size: int
    bayesian: bool
    inverts: bool = False

    def alternate(
        self, entries: Entries, short: Solved, priors: tuple[Prior, Prior], keep: bool = False
    ) -> tuple[Solved, Solved]:
        """Solve the long side given `short`, then the short side given the long one.

        The long side's covariances are returned only with `keep`.
        """
        long_prior, short_prior = priors
        moments = self.moments(short.means, short.covariances, short_prior.weights)
        shared = self, moments, long_prior.mean, long_prior.precision, keep
        *long, sums = entries.reduce(solve_rows, (long_prior.weights,), shared)
        counts = entries.oriented(*entries.counts)[1]

        def solve(lines: slice) -> Solved:
            prior = Prior(short_prior.mean, short_prior.precision, short_prior.weights[lines])
            return self.solve(sums[lines], prior, counts[lines])

        return Solved(*long), _joined(by_shares(solve, sums))

    def sums(self, entries: Entries, axis: int, moments: Array) -> Array:
        """The system of each line of `axis`, given the `moments` of the crossing lines."""
        if axis == entries.transposed:
            return entries.reduce(row_systems, (), (self, moments))[0]
        return entries.reduce(column_systems, (moments,), (self,))[0]

    @property
    def width(self) -> int:
        """The numbers in a row of moments."""
        return whole_vectors(self.slots[1] + 1)

    @property
    def slots(self) -> tuple[int, int]:
        """Where a row of moments has its linear part, and its sum of squares."""
        shown = self.size + self.bayesian
        linear_at = whole_vectors(shown * (shown + 1) // 2)
        return linear_at, linear_at + shown

    def slices(self, count: int, numbers: int) -> list[slice]:
        """Of `count` lines, so that the systems of one slice have about so many numbers."""
        step = max(numbers // self.width // LANES, 1) * LANES
        return [slice(start, min(start + step, count)) for start in range(0, count, step)]

    def moments(
        self, means: Array, covariances: Array, weights: Array, out: Array | None = None
    ) -> Array:
        from .system_kernels import write_moments

        linear_at = self.slots[0]
        out = padded_zeros(len(means), self.width) if out is None else out
        write_moments(*for_kernel(means, covariances, weights), self.bayesian, linear_at, out)
        return out

    def solve(self, sums: Array, prior: Prior, counts: Array) -> Solved:
        from .system_kernels import solve

        count, packed = len(counts), self.size * (self.size + 1) // 2
        packed *= self.bayesian or self.inverts
        found = np.empty((count, self.size)), np.empty((count, packed)), np.empty(count)
        given = for_kernel(sums, prior.weights, pack(prior.precision), prior.precision @ prior.mean)
        scratch = tuple(np.empty((5, sums.shape[1], LANES)))
        solve(*given, self.bayesian, self.slots[0], *found, scratch)
        return Solved(*found, (counts > 0).astype(float) @ found[1])


def row_systems(block: Block, systems: Systems, moments: Array) -> Parts:
    from .sum_kernels import add_moments

    sums = padded_zeros(block.height, moments.shape[1])
    rows = block.indptr, block.columns, block.values
    add_moments(rows, block.weights, systems.slots, sums, for_kernel(moments)[0], True)
    return (sums,), ()


def column_systems(block: Block, moments: Array, systems: Systems) -> Parts:
    from .sum_kernels import add_moments

    sums = padded_zeros(block.width, moments.shape[1])
    rows = block.indptr, block.columns, block.values
    add_moments(rows, block.weights, systems.slots, for_kernel(moments)[0], sums, False)
    return (), (sums,)


def solve_rows(
    block: Block,
    weights: Array,
    systems: Systems,
    moments: Array,
    mean: Array,
    precision: Array,
    keep: bool,
) -> Parts:
    """The `Solved` of a block's rows, and their share of the columns' systems."""
    from .sum_kernels import Slab

    (moments,) = for_kernel(moments)
    width = moments.shape[1]
    # Each slab reads all columns' moments, so it pays to let it grow with them.
    step = min(max(SLAB_NUMBERS // width, block.width // 2, 8 * LANES), block.height)
    column_sums, by_row = padded_zeros(block.width, width), padded_zeros(step, width)
    slabs = []
    for start in range(0, block.height, step):
        indptr, slab_weights = block.indptr[start : start + step + 1], weights[start : start + step]
        rows = indptr, block.columns, block.values
        slab = Slab(rows, block.weights, block.width, systems.slots)
        slab.sum_by_row(moments, by_row)
        solved = systems.solve(by_row, Prior(mean, precision, slab_weights), np.diff(indptr))
        systems.moments(solved.means, solved.covariances, slab_weights, by_row)
        slab.add_by_column(by_row, column_sums)
        if not keep:
            solved = solved._replace(covariances=np.empty((len(slab_weights), 0)))
        slabs.append(solved)
    *stacked, covariance_sum = _joined(slabs)
    return tuple(stacked), (covariance_sum, column_sums)


def projected_product(block: Block, u: Array, inverses: Array, v: Array, x: Array) -> Parts:
    """The block's share of the Gauss-Newton matrix of variable projection, times `x`."""
    from .system_kernels import add_projected

    out, entries = padded_zeros(*v.shape), (block.indptr, block.columns, block.weights)
    add_projected(*entries, *for_kernel(padded(u), inverses, padded(v), padded(x)), out)
    return (), (out,)


def _joined(parts: list[Solved]) -> Solved:
    means, covariances, squares, sums = zip(*parts, strict=True)
    return Solved._make([*map(np.concatenate, (means, covariances, squares)), np.sum(sums, axis=0)])
