"""Correcting an estimate by its neighbours, with a regression on the held-out entries."""

from dataclasses import dataclass

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..entries.entries import Cells
from .neighbours import RIDGE, Order, Terms, zones_of
from .scores import EXACT, Score, beats, is_likely_better


@dataclass(frozen=True)
class Correction:
    """What the neighbours add to an estimate.

    Attributes:
        interpolates: Whether the regression starts from a move towards interpolation.
        shifts: What it would add to each held-out entry.
    """

    axes: tuple[int, ...]
    interpolates: bool
    coefficients: Array
    shifts: Array

    @classmethod
    def untested(cls, axes: tuple[int, ...]) -> "Correction":
        """With no held-out errors to regress, only the move towards interpolation is left."""
        return cls(axes, True, np.empty(0), np.empty(0))

    def shifts_for(self, terms: Terms) -> Array:
        shifts = _start(terms, self.axes, self.interpolates)[0]
        if self.coefficients.size:
            shifts = shifts + _regressors(terms, self.axes) @ self.coefficients
        return _kept_monotone(shifts, terms, self.axes)


def correct(terms: Terms, cells: Cells, means: Array, limits: Array, order: Order) -> Correction:
    """The correction along the fewest axes that clearly help."""
    residuals = cells.values - means
    weights = cells.weights * (np.abs(residuals) <= limits[cells.columns])

    def fitted(axes: tuple[int, ...], interpolates: bool) -> Correction:
        start, variances = _start(terms, axes, interpolates)
        regressors, zones = _regressors(terms, axes), zones_of(terms, axes)
        coefficients, rest = _regress(regressors, residuals - start, weights / variances, zones)
        shifts = _kept_monotone(start + rest, terms, axes)
        return Correction(axes, interpolates, coefficients, shifts)

    def score(correction: Correction) -> Score:
        return Score.of(means + correction.shifts, cells)

    best = Correction((), False, np.empty(0), 0 * means)
    choices: list[tuple[int, ...]] = [(axis,) for axis in order.axes]
    if len(order.axes) > 1:
        choices.append(order.axes)
    for axes in choices[-1:] if order.is_given else choices:
        found, other = fitted(axes, False), fitted(axes, True)
        if is_likely_better(*_overall_and_by_column(score(other), score(found), cells.columns)):
            found = other
        if order.is_given or beats(score(found), score(best)):
            best = found
    return best


def _overall_and_by_column(new: Score, old: Score, columns: Array) -> list[list[Score]]:
    """Both scores, and both with an equal say for each column, so that a smooth one is heard."""
    sums = np.bincount(columns, new.errors**2 + old.errors**2)
    sizes = np.sqrt(sums[columns] / np.bincount(columns)[columns]) + EXACT
    return [[each, Score(each.errors / sizes)] for each in (new, old)]


def _start(terms: Terms, axes: tuple[int, ...], interpolates: bool) -> tuple[Array, Array]:
    """The move along the axis that leaves the least variance, and that variance."""
    variances = np.array([terms[axis].variance for axis in axes])
    best = variances.argmin(axis=0), np.arange(variances.shape[1])
    if interpolates:
        moves = [terms[axis].move * terms[axis].share for axis in axes]
        return np.array(moves)[best], variances[best]
    moves = [terms[axis].move * terms[axis].least_share for axis in axes]
    return np.array(moves)[best], np.ones(variances.shape[1])


def _kept_monotone(shifts: Array, terms: Terms, axes: tuple[int, ...]) -> Array:
    """An estimate that would break the order of a monotone series gives way to interpolation."""
    for axis in axes:
        is_refuted = (shifts < terms[axis].lowest) | (shifts > terms[axis].highest)
        shifts = np.where(is_refuted, terms[axis].move, shifts)
    return shifts


def _regressors(terms: Terms, axes: tuple[int, ...]) -> Array:
    return np.hstack([terms[axis].regressors for axis in axes])


def _regress(terms: Array, residuals: Array, weights: Array, zones: Array) -> tuple[Array, Array]:
    """The coefficients, and each residual's prediction by those that the other entries give."""
    # Cells far from any entry have far larger errors, and would else decide all coefficients.
    misses = weights * (residuals - _ridge(terms, residuals, weights)[1]) ** 2
    sums = np.bincount(zones, misses) + RIDGE * misses.mean() + 1e-300
    variances = sums / (np.bincount(zones) + RIDGE)
    return _ridge(terms, residuals, weights * variances.min() / variances[zones])


def _ridge(terms: Array, residuals: Array, weights: Array) -> tuple[Array, Array]:
    weighted = terms * weights[:, None]
    gram = terms.T @ weighted
    ridge = RIDGE * gram.diagonal() / len(terms) + 1e-300
    inverse = np.linalg.inv(gram + np.diag(ridge))
    coefficients = inverse @ (weighted.T @ residuals)
    leverages = np.einsum("ip,ip->i", terms @ inverse, weighted)
    return coefficients, residuals - (residuals - terms @ coefficients) / (1 - leverages)
