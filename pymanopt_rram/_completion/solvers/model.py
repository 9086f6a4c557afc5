"""A fitted model of the matrix, with its uncertainty: what every method ends in."""

from dataclasses import dataclass

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array, are_indices, have_shape

from ..entries.block import sample_product
from ..entries.entries import Entries
from ..entries.systems import pack, unpack

# No noise is taken to be smaller than this share of the data's size.
LEAST_NOISE = 1e-9
# A share of the variance that counts as none.
NO_VARIANCE = 1e-8


@dataclass(frozen=True)
class Side:
    """What is known of the rows, or of the columns. One last line stands for all unseen ones.

    Attributes:
        means: Each line's factors, then its offset.
        covariances: Their covariances, packed. Lines can share one.
        covariance_of: Each line's index into `covariances`.
        noise: A cell's noise variance is its row's number times its column's.
        weights: Likewise for the weight that the fit gave to a cell.
    """

    means: Array
    covariances: Array
    covariance_of: Array
    noise: Array
    weights: Array

    @classmethod
    def from_factors(cls, factors: Array, counts: Array, variance: float) -> "Side":
        """Factors that are certain in lines with enough entries, and typical in empty ones."""
        rank, seen = factors.shape[1], factors[counts > 0]
        means = np.zeros((len(factors) + 1, rank + 1))
        means[:, :rank] = seen.mean(axis=0)
        means[np.flatnonzero(counts), :rank] = seen
        deviations = means[np.flatnonzero(counts)] - means[-1]
        spread = pack(deviations.T @ deviations / len(seen))
        doubtful = np.append(counts < max(rank, 1), True).astype(np.int64)
        noise = np.full(len(means), variance)
        weights = 1 / np.maximum(noise, LEAST_NOISE**2)
        return cls(means, np.array([0 * spread, spread]), doubtful, noise, weights)

    def fits(self, count: int, rank: int) -> bool:
        """Whether the arrays suit so many lines."""
        size = rank + 1
        return (
            have_shape((count + 1, size), self.means)
            and have_shape((len(self.covariances), size * (size + 1) // 2), self.covariances)
            and have_shape((count + 1,), self.covariance_of, self.noise, self.weights)
            and are_indices(self.covariance_of, len(self.covariances))
        )

    def with_lines(self, new: "Side") -> "Side":
        """The lines of `new` after its own, and before the last, which stands for the unseen."""

        def between(lines: Array, more: Array) -> Array:
            return np.concatenate([lines[:-1], more, lines[-1:]])

        return Side(
            between(self.means, new.means),
            np.vstack([self.covariances, new.covariances]),
            between(self.covariance_of, len(self.covariances) + new.covariance_of),
            between(self.noise, new.noise),
            between(self.weights, new.weights),
        )

    def without_lines(self) -> "Side":
        """Only the line for the unseen."""
        covariance, first = self.covariances[self.covariance_of[-1:]], np.zeros(1, np.int64)
        return Side(self.means[-1:], covariance, first, self.noise[-1:], self.weights[-1:])

    def multipliers(self, lines: Array) -> Array:
        """What these lines multiply the other side's vectors by."""
        shown = self.means[lines]
        shown[:, -1] = 1  # The other side's offset enters as it is.
        return shown

    def moments(self, lines: Array) -> tuple[Array, Array]:
        """Their `multipliers`, and their own covariances."""
        return self.multipliers(lines), unpack(self.covariances[self.covariance_of[lines]])


@dataclass(frozen=True)
class Model:
    """A cell is u·v + a + b plus noise, for its row's (u, a) and its column's (v, b).

    The other attributes say how the fit treated a row, so that new rows get the same.

    Attributes:
        noise_variance: What a row's own noise level is pulled towards. 0 for the typical row's.
        row_power: A row's weight is its noise level to minus this power.
        row_tie: How many entries' worth that pull is.
        outlier_scales: Student's scale for each column, if the fit left outliers out.
    """

    rows: Side
    columns: Side
    noise_variance: float = 0.0
    row_power: float = 0.0
    row_tie: float = 20.0
    outlier_scales: Array | None = None

    @classmethod
    def of_nothing(cls, shape: tuple[int, int]) -> "Model":
        """The model that is 0 everywhere."""
        rows, columns = (
            Side.from_factors(np.empty((size, 0)), np.ones(size), 1.0) for size in shape
        )
        return cls(rows, columns)

    @classmethod
    def from_factors(cls, left: Array, right: Array, entries: Entries, error: float) -> "Model":
        """The model of `left @ right.T`, whose predictions are typically off by `error`."""
        row_counts, column_counts = entries.counts
        return cls(
            Side.from_factors(left, row_counts, error**2),
            Side.from_factors(right, column_counts, 1.0),
        )

    @property
    def rank(self) -> int:
        return self.rows.means.shape[1] - 1

    @property
    def is_exact(self) -> bool:
        return bool(self.rows.weights[-1] * self.columns.weights[-1] >= 0.5 / LEAST_NOISE**2)

    def fits(self, m: int, n: int) -> bool:
        """Whether the arrays suit a matrix of that shape."""
        scales = self.outlier_scales
        has_scales = scales is None or (have_shape((n,), scales) and bool(np.all(scales > 0)))
        has_sides = self.rows.fits(m, self.rank) and self.columns.fits(n, self.rank)
        return self.rank >= 0 and has_sides and has_scales

    def undetermined_lines(self, entries: Entries) -> tuple[Array, Array]:
        """The rows and columns of an exact model that have entries, and are not fixed by them."""
        rows, columns = (
            np.flatnonzero(np.take(side.covariances.any(axis=1), side.covariance_of[:-1]) * counts)
            for side, counts in zip((self.rows, self.columns), entries.counts, strict=True)
        )
        return rows, columns

    def own_factors(self) -> tuple[Array, Array]:
        """Two factors of the low-rank part alone, for the lines that were seen."""
        return self.rows.means[:-1, :-1], self.columns.means[:-1, :-1]

    def factors(self) -> tuple[Array, Array]:
        """Two factors of the whole model, offsets and the unseen lines included."""
        return with_offsets(self.rows.means, self.columns.means)

    def means(self, rows: Array, columns: Array) -> Array:
        left, right = self.rows.means, self.columns.means
        product = sample_product(left[:, :-1], right[:, :-1], rows, columns)
        return product + left[rows, -1] + right[columns, -1]

    def variances(self, rows: Array, columns: Array) -> Array:
        """The variance of a new observation of each cell."""
        total, by_column = np.zeros(len(rows)), np.argsort(columns, kind="stable")
        step = 2**19 // (self.rank + 1) ** 2 + 1
        counts = 2 - np.eye(self.rank + 1)  # How often each item of a packed matrix stands in it.
        for start in range(0, len(rows), step):
            part = by_column[start : start + step]
            distinct, own = np.unique(columns[part], return_inverse=True)
            y, of_y = self.columns.moments(distinct)
            squares = y[:, :, None] * y[:, None, :]
            squares[:, :-1, :-1] += of_y[:, :-1, :-1]
            of_x = self.rows.covariances[self.rows.covariance_of[rows[part]]]
            total[part] = np.einsum("ip,ip->i", of_x, pack(counts * squares)[own])
            if of_y.any():
                x = self.rows.multipliers(rows[part])
                total[part] += np.einsum("ip,ipq,iq->i", x, of_y[own], x)
        # Rounding can leave a determined cell below zero, and by more than an exact fit's noise.
        return np.maximum(total, 0) + self.rows.noise[rows] * self.columns.noise[columns]


def with_offsets(rows: Array, columns: Array) -> tuple[Array, Array]:
    """The factors (u, a, 1) and (v, 1, b), from (u, a) and (v, b)."""
    return np.insert(rows, rows.shape[1], 1, axis=1), np.insert(columns, -1, 1, axis=1)


def inverse_covariance(covariance: Array) -> Array:
    """The inverse, with directions that have collapsed held just above zero."""
    scales = np.sqrt(np.maximum(np.diag(covariance), 0) + 1e-40)
    correlation = covariance / np.outer(scales, scales)
    np.fill_diagonal(correlation, 1 + 1e-10)
    return np.linalg.inv(correlation) / np.outer(scales, scales)
