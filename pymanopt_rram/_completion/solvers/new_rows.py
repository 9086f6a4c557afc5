"""Solving new rows against the columns of a fitted model, as the fit solved its own."""

import math

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..entries.block import Block, Parts
from ..entries.entries import Entries
from ..entries.residuals import ANNEALING, reweighted, scale_steps, split_outliers
from ..entries.systems import SLAB_NUMBERS, Prior, Systems, row_systems, unpack
from .bayes import noise_ratios
from .exact import exact_rows
from .model import Model, Side, inverse_covariance, with_offsets

# A fixed number of rounds, so that a row's result does not depend on its batch.
_ROUNDS = 8


def solve_new_rows(
    model: Model, entries: Entries, covariance_of: Array | None = None
) -> tuple[Side, Entries | None]:
    """The new rows, with no line for the unseen, and their outliers if the fit looked for any.

    `entries` must have none in the columns of weight 0. `covariance_of` numbers the rows' distinct
    covariances in the order in which they first occur, if some rows are known to share one.
    """
    outliers = None
    if model.outlier_scales is not None:
        entries, outliers = _screen(model, entries, model.outlier_scales)
    if model.is_exact and model.rank:
        return exact_rows(model, entries), outliers

    height = entries.shape[0]
    covariance_of = np.arange(height) if covariance_of is None else covariance_of
    is_first = np.diff(np.maximum.accumulate(covariance_of), prepend=-1) > 0
    solver = _Solver(model, _ROUNDS if model.row_power else 1)
    means, covariances, noise, weights = solver.solve(
        entries, np.full(height, model.rows.weights[-1]), is_first
    )
    return Side(means, covariances, covariance_of, noise, weights), outliers


def _screen(model: Model, entries: Entries, scales: Array) -> tuple[Entries, Entries]:
    """Weight by Student's t while its scale falls from the data's size, then drop outliers."""
    height, columns, typical = entries.shape[0], model.columns.means[:-1], np.median(scales)
    factors = with_offsets(np.tile(model.rows.means[-1], (height, 1)), columns)
    solver, widening = _Solver(model, rounds=1), np.full(height, max(1 / typical, 1))
    for _ in range(math.ceil(math.log(widening[0]) / -math.log(ANNEALING)) + 2 * _ROUNDS):
        weighted = reweighted(entries, factors, (widening, scales))
        means = solver.solve(weighted, (widening * typical) ** -2, np.zeros(height, bool))[0]
        factors = with_offsets(means, columns)
        widening = np.maximum(widening * scale_steps(entries, factors, (widening, scales))[0], 1)
    return split_outliers(entries, factors, (widening, scales))


class _Solver:
    """Solves rows, and learns their noise and weights in so many rounds."""

    def __init__(self, model: Model, rounds: int) -> None:
        rows, columns = model.rows, model.columns
        self._systems, self._rounds = Systems(model.rank + 1, bayesian=True), rounds
        covariances = columns.covariances[columns.covariance_of[:-1]]
        self._moments = self._systems.moments(columns.means[:-1], covariances, columns.weights[:-1])
        self._mean = rows.means[-1]
        self._precision = inverse_covariance(unpack(rows.covariances[rows.covariance_of[-1]]))
        self._variance = model.noise_variance or rows.noise[-1]
        self._tie, self._power = model.row_tie, model.row_power

    def solve(self, entries: Entries, weights: Array, keeps_covariance: Array) -> list[Array]:
        """The rows' means, the covariances that are kept, the noise, and the new weights."""
        if not entries.transposed:
            return entries.reduce(_solve_block, (weights, keeps_covariance), (self,))
        sums = self._systems.sums(entries, 0, self._moments)
        return self._solve_systems(sums, entries.counts[0], weights, keeps_covariance)

    def solve_slabs(self, block: Block, weights: Array, keeps_covariance: Array) -> list[Array]:
        """A slab at a time, since a row's system is about k/2 times as large as its entries."""
        slabs = []
        for own in self._systems.slices(block.height, max(SLAB_NUMBERS, self._moments.size)):
            slab = block.slab(own)
            (sums,), _ = row_systems(slab, self._systems, self._moments)
            counts = np.diff(slab.indptr)
            slabs.append(self._solve_systems(sums, counts, weights[own], keeps_covariance[own]))
        return [np.concatenate(parts) for parts in zip(*slabs, strict=True)]

    def _solve_systems(
        self, sums: Array, counts: Array, weights: Array, keeps_covariance: Array
    ) -> list[Array]:
        for _ in range(self._rounds):
            solved = self._systems.solve(sums, Prior(self._mean, self._precision, weights), counts)
            ratios = noise_ratios(solved.squares, counts, self._variance, self._tie)
            weights = ratios**-self._power / self._variance
        covariances = solved.covariances[keeps_covariance]
        return [solved.means, covariances, self._variance * ratios, weights]


def _solve_block(block: Block, weights: Array, keeps_covariance: Array, solver: _Solver) -> Parts:
    return tuple(solver.solve_slabs(block, weights, keeps_covariance)), ()
