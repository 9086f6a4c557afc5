"""One Gaussian with a full covariance for the rows of a narrow table, fitted by EM.

It is the factor model of the highest rank. An exact relation among the columns, such as parts and
their total, is a direction without variance, and is kept however noisy the rest is.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..entries.entries import Entries
from ..entries.systems import pack
from .model import NO_VARIANCE, Model, Side
from .new_rows import solve_new_rows

# The share of a column's variance that keeps the covariance invertible.
_RIDGE = 1e-10
_SCORING_RIDGE, _PRIOR_ROWS = 1e-6, 2
# With so many more rows than columns, a direction without variance is no chance.
_SPARE_ROWS = 3
_TOLERANCE = 0.04
_NUMBERS_PER_BATCH = 2_000_000


class Gaussian:
    """The fit of a table whose columns have about the mean 0 and the variance 1.

    Args:
        spreads: What each column was divided by, up to a common factor.

    Attributes:
        filled: The table of the last iteration, with the conditional means in its gaps.
        variances: Their conditional variances, and 0 for the entries.
        precision: The inverse of the covariance.
    """

    def __init__(self, spreads: Array) -> None:
        self._spreads, width = spreads / spreads.max(), len(spreads)
        self.mean: Array = np.zeros(width)
        self._set_scatter(np.eye(width))
        self.filled: Array = np.empty((0, width))
        self.variances: Array = self.filled
        self._is_binary = np.zeros(width, bool)
        self._across = np.eye(width)  # It projects off the relations that whole rows show.
        self._doubt, self._iterations = np.zeros((width, width)), 0

    @property
    def rank(self) -> int:
        """The number of directions with some variance."""
        return int(np.sum(self._variances > NO_VARIANCE))

    @property
    def is_singular(self) -> bool:
        return self.rank < len(self.mean)

    @property
    def residual_variances(self) -> Array:
        """Each column's variance, given all the others."""
        return 1 / self.precision.diagonal()

    @property
    def estimates(self) -> Array:
        """Each cell's mean, given the rest of its row of `filled`."""
        residuals = (self.filled - self.mean) @ self.precision * self.residual_variances
        return self.filled - residuals * (self.variances == 0)

    @property
    def covariance(self) -> Array:
        return self._directions * self._variances @ self._directions.T

    def steps(self, table: Array) -> Iterator[None]:
        """The iterations of EM, without end."""
        batches = by_number_of_gaps(np.isnan(table))
        if not self._iterations:
            distinct = [len(np.unique(column[~np.isnan(column)])) for column in table.T]
            self._is_binary = np.array(distinct) <= 2
            self._start_from(table)
        self._expect(table, batches)
        while True:
            self._before = self.residual_variances
            self._maximise()
            self._expect(table, batches)
            yield

    def conditioned(self, table: Array) -> Array:
        """Any rows, with the conditional means in their gaps."""
        return self.mean + _conditioned(table - self.mean, self.precision)

    def settle(self, table: Array) -> Iterator[None]:
        """Iterate until no column's residual variance changes by more than the tolerance."""
        for _ in self.steps(table):
            yield
            if not np.abs(np.log(self.residual_variances / self._before)).max() > _TOLERANCE:
                return

    def finish(self, table: Array) -> Iterator[None]:
        """`settle`, and then as many steps again if there is an exact relation.

        That is only as exact as the root of its variance, and those steps double its digits.
        """
        yield from self.settle(table)
        yield from islice(self.steps(table), self._iterations if self.is_singular else 0)

    def model(self, entries: Entries) -> Model:
        """The same Gaussian as factors and noise, for entries from which `mean` has been taken."""
        values, vectors = self._variances, self._directions
        # The least variance goes to the noise, which all directions share.
        noise = values[0]
        kept = slice(max(len(values) - self.rank, 1), None)
        loadings = np.fliplr(vectors[:, kept] * np.sqrt(np.maximum(values[kept] - noise, _RIDGE)))
        columns = Side.from_factors(loadings, np.full(len(values), len(values)), 1.0)
        prior = pack(np.diag(np.append(np.ones(loadings.shape[1]), 0)))[None]
        means, one = np.zeros((1, loadings.shape[1] + 1)), np.ones(1)
        typical = Side(means, prior, np.zeros(1, np.int64), noise * one, one / noise)
        # No row's noise differs from the others', however many entries it has.
        model = Model(typical, columns, noise, row_tie=1e12)
        rows = solve_new_rows(model, entries, _patterns(np.isnan(entries.dense())))[0]
        return replace(model, rows=typical.with_lines(rows))

    def _start_from(self, table: Array) -> None:
        """From the identity, EM can crawl for long before it finds a relation that whole rows show.

        Binary columns take part in none, and so need neither entries there nor rows of their own.
        """
        numbers = np.flatnonzero(~self._is_binary)
        whole_rows = table[:, numbers][~np.isnan(table[:, numbers]).any(axis=1)]
        relations = _relations(whole_rows, self._spreads[numbers])
        if relations.size:
            # So few rows may show nothing else, so the other directions keep their variance.
            self.mean[numbers] = relations @ (whole_rows.mean(axis=0) @ relations)
            self._across[np.ix_(numbers, numbers)] -= relations @ relations.T
            self._set_scatter(self._across)

    def _expect(self, table: Array, batches: list[tuple[Array, Array]]) -> None:
        """Condition through the precision matrix, so that a row costs the cube of its gaps."""
        width, precision = len(self.mean), self.precision
        if self.filled.shape != table.shape:
            self.filled, self.variances = np.empty_like(table), np.empty_like(table)
        deviations = np.subtract(table, self.mean, out=self.filled)
        deviations[np.isnan(deviations)] = self.variances[:] = 0
        pulls, doubt = deviations @ precision, np.zeros(width * width)
        for rows, gaps in batches:
            pairs = gaps[:, :, None] * width + gaps[:, None, :]
            # Beside an exact relation the pulls are huge, and would magnify an inverse's rounding.
            identities = np.broadcast_to(np.eye(gaps.shape[1]), pairs.shape)
            sides = np.concatenate([pulls[rows, gaps, None], identities], axis=2)
            solved = np.linalg.solve(precision.take(pairs), sides)
            deviations[rows, gaps], covariances = -solved[:, :, 0], solved[:, :, 1:]
            self.variances[rows, gaps] = np.einsum("ipp->ip", covariances)
            doubt += np.bincount(pairs.ravel(), covariances.ravel(), width * width)
        self.filled += self.mean
        self._doubt = doubt.reshape(width, width)

    def _maximise(self) -> None:
        self.mean = self.filled.mean(axis=0)
        deviations = self.filled - self.mean
        # The prior is a few rows with only the residual variances. Unlike a fixed ridge, it
        # vanishes along an exact relation, if more rows show that than chance could. Binary
        # columns keep theirs, as two rare levels coincide by chance in any number of rows.
        prior = np.diag(_PRIOR_ROWS * np.where(self._is_binary, 1, self.residual_variances))
        scatter = deviations.T @ deviations + self._doubt + self._across @ prior @ self._across
        self._set_scatter(scatter / len(deviations))
        self._iterations += 1

    def _set_scatter(self, scatter: Array) -> None:
        """The covariance is held by its eigenvalues, which rounding then cannot make negative."""
        variances, self._directions = np.linalg.eigh((scatter + scatter.T) / 2)
        self._variances = np.maximum(variances, _RIDGE * max(variances[-1] / len(scatter), 1))
        # `model` has one noise for all exact relations, and must give the estimates that we do.
        is_none = self._variances <= NO_VARIANCE
        self._variances[is_none] = self._variances[is_none].max(initial=0)
        roots = self._directions / np.sqrt(self._variances)
        self.precision = roots @ roots.T


def _relations(whole_rows: Array, spreads: Array) -> Array:
    """The directions in which more rows have no variance than could by chance, as columns."""
    width, count = len(spreads), len(np.unique(whole_rows, axis=0))
    if width < 2 or count < 1 + _SPARE_ROWS:
        return np.empty((width, 0))
    covariance = np.cov(whole_rows.T)
    if covariance.diagonal().min() < NO_VARIANCE:
        return np.empty((width, 0))
    if count >= width + _SPARE_ROWS:
        directions = np.linalg.eigh(covariance)[1]
    else:  # Shares have a fixed total, and few rows show that, since its direction is known.
        directions = spreads[:, None] / np.linalg.norm(spreads)
    return directions[:, np.sum(covariance @ directions * directions, axis=0) < NO_VARIANCE]


def conditional_means(model: Model, table: Array) -> Array:
    """For the `model` of a Gaussian, a centred table with its gaps filled.

    A row costs the cube of its gaps here, and as a new row of the model that of the rank.
    """
    loadings = model.own_factors()[1]
    noise = max(model.noise_variance, _SCORING_RIDGE)
    precision = np.linalg.inv(loadings @ loadings.T + noise * np.eye(len(loadings)))
    return _conditioned(table, precision)


def _conditioned(table: Array, precision: Array) -> Array:
    filled = np.nan_to_num(table)
    pulls = filled @ precision
    for rows, gaps in by_number_of_gaps(np.isnan(table)):
        blocks = precision[gaps[:, :, None], gaps[:, None, :]]
        filled[rows, gaps] = -np.linalg.solve(blocks, pulls[rows, gaps, None])[:, :, 0]
    return filled


def _patterns(is_gap: Array) -> Array:
    """A number for each row, shared by those with the same gaps. A new pattern gets the next."""
    numbers: dict[bytes, int] = {}
    keys = (row.tobytes() for row in np.packbits(is_gap, axis=1))
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)


def by_number_of_gaps(is_gap: Array) -> list[tuple[Array, Array]]:
    """Batches of rows with equally many gaps: the rows as a column, and their gaps' columns."""
    counts, batches = is_gap.sum(axis=1), []
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)
        for part in np.array_split(rows, len(rows) * count**2 // _NUMBERS_PER_BATCH + 1):
            batches.append((part[:, None], np.nonzero(is_gap[part])[1].reshape(-1, count)))
    return batches
