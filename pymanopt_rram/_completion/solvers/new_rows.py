"""Solving new rows against the columns of a fitted model, as the fit solved its own."""

import math

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..entries.entries import Entries
from ..entries.residuals import ANNEALING, reweighted, scale_steps, split_outliers
from ..entries.systems import Prior, Solved, Systems, unpack
from .bayes import noise_ratios
from .exact import exact_rows
from .model import Model, Side, inverse_covariance, with_offsets

# A fixed number of rounds, so that a row's result does not depend on its batch.
_ROUNDS = 8


def solve_new_rows(model: Model, entries: Entries) -> tuple[Side, Entries | None]:
    """The new rows, with no line for the unseen, and their outliers if the fit looked for any.

    `entries` must have none in the columns of weight 0.
    """
    outliers = None
    if model.outlier_scales is not None:
        entries, outliers = _screen(model, entries, model.outlier_scales)
    if model.is_exact and model.rank:
        return exact_rows(model, entries), outliers

    solver, counts = _Solver(model, entries), entries.counts[0]
    variance = model.noise_variance or model.rows.noise[-1]
    weights = np.full(len(counts), model.rows.weights[-1])
    for _ in range(_ROUNDS if model.row_power else 1):
        solved = solver.solve(weights)
        ratios = noise_ratios(solved.squares, counts, variance, model.row_tie)
        weights = ratios**-model.row_power / variance
    own = np.arange(len(counts))
    return Side(solved.means, solved.covariances, own, variance * ratios, weights), outliers


def _screen(model: Model, entries: Entries, scales: Array) -> tuple[Entries, Entries]:
    """Weight by Student's t while its scale falls from the data's size, then drop outliers."""
    height, columns, typical = entries.shape[0], model.columns.means[:-1], np.median(scales)
    factors = with_offsets(np.tile(model.rows.means[-1], (height, 1)), columns)
    widening = np.full(height, max(1 / typical, 1))
    for _ in range(math.ceil(math.log(widening[0]) / -math.log(ANNEALING)) + 2 * _ROUNDS):
        weighted = reweighted(entries, factors, (widening, scales))
        solved = _Solver(model, weighted).solve((widening * typical) ** -2)
        factors = with_offsets(solved.means, columns)
        widening = np.maximum(widening * scale_steps(entries, factors, (widening, scales))[0], 1)
    return split_outliers(entries, factors, (widening, scales))


class _Solver:
    """The rows' systems, which can be solved for any weights of the rows."""

    def __init__(self, model: Model, entries: Entries) -> None:
        rows, columns = model.rows, model.columns
        self._systems, self._counts = Systems(model.rank + 1, bayesian=True), entries.counts[0]
        covariances = columns.covariances[columns.covariance_of[:-1]]
        moments = self._systems.moments(columns.means[:-1], covariances, columns.weights[:-1])
        self._sums = self._systems.sums(entries, 0, moments)
        self._mean = rows.means[-1]
        self._precision = inverse_covariance(unpack(rows.covariances[rows.covariance_of[-1]]))

    def solve(self, weights: Array) -> Solved:
        prior = Prior(self._mean, self._precision, weights)
        return self._systems.solve(self._sums, prior, self._counts)
