"""Correcting an estimate by its neighbours, with a regression on the held-out entries."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..entries.entries import Cells
from .neighbours import RIDGE, ZONES, Order, Terms, terms_at, zones_of
from .scores import EXACT, Score, beats, beats_overall_or_near, is_likely_better
from .splits import FEWEST_TO_JUDGE, FEWEST_TO_STEER


class _Start(Enum):
    """How far an estimate moves towards interpolation, before the regression adds to it."""

    LEAST = auto()
    BY_ERRORS = auto()
    WHOLE = auto()


class _Regression(NamedTuple):
    start: _Start
    coefficients: Array = np.empty(0)

    def shifts_for(self, terms: Terms, axes: tuple[int, ...]) -> Array:
        shifts = _start(terms, axes, self.start)[0]
        if self.coefficients.size:
            shifts = shifts + _regressors(terms, axes) @ self.coefficients
        return _kept_monotone(shifts, terms, axes)


_UNTESTED = _Regression(_Start.BY_ERRORS)


@dataclass(frozen=True)
class Correction:
    """What the neighbours add to an estimate.

    Attributes:
        regressions: The one for each zone of distance from the neighbours.
        shifts: What it would add to each held-out entry.
    """

    axes: tuple[int, ...]
    regressions: list[_Regression]
    shifts: Array

    @classmethod
    def untested(cls, axes: tuple[int, ...]) -> "Correction":
        """With no held-out errors to regress, only the move towards interpolation is left."""
        return cls(axes, [_UNTESTED] * ZONES, np.empty(0))

    def shifts_for(self, terms: Terms) -> Array:
        by_zone = [each.shifts_for(terms, self.axes) for each in self.regressions]
        return np.choose(zones_of(terms, self.axes), by_zone)


def correct(terms: Terms, cells: Cells, means: Array, limits: Array, order: Order) -> Correction:
    """The correction along the fewest axes that clearly help."""
    residuals = cells.values - means
    weights = cells.weights * (np.abs(residuals) <= limits[cells.columns])
    held = cells._replace(values=residuals)

    best = Correction((), [], 0 * means)
    choices: list[tuple[int, ...]] = [(axis,) for axis in order.axes]
    if len(order.axes) > 1:
        choices.append(order.axes)
    for axes in choices[-1:] if order.is_given else choices:
        found = _along(axes, terms, held, weights)
        scores = Score.of(found.shifts, held), Score.of(best.shifts, held)
        if order.is_given or beats_overall_or_near(*scores, zones_of(terms, axes) == 0):
            best = found
    return best


def _along(axes: tuple[int, ...], terms: Terms, residuals: Cells, weights: Array) -> Correction:
    """One regression serves the zone that has most entries. The others are judged by their own."""
    zones = zones_of(terms, axes)
    shared, shifts = _best_regression(axes, terms, residuals, weights)
    regressions = [shared] * ZONES
    for zone in np.flatnonzero(np.bincount(zones, minlength=ZONES) < len(zones) / 2):
        inside = zones == zone
        cells, own = Cells(*(each[inside] for each in residuals)), terms_at(terms, inside)
        # The first holds its place in case of doubt.
        choices = [(shared, shifts[inside])]
        if zone == 0:
            simple = _Regression(_Start.WHOLE), _UNTESTED
            choices[:0] = [(each, each.shifts_for(own, axes)) for each in simple]
        if inside.sum() >= FEWEST_TO_STEER:
            choices.append(_best_regression(axes, own, cells, weights[inside]))
        if inside.sum() < FEWEST_TO_JUDGE:
            choices = [choices[1 if zone == 0 else 0]]
        regressions[zone], shifts[inside] = choices[0]
        for rival, others in choices[1:]:
            if beats(Score.of(others, cells), Score.of(shifts[inside], cells)):
                regressions[zone], shifts[inside] = rival, others
    return Correction(axes, regressions, shifts)


def _best_regression(
    axes: tuple[int, ...], terms: Terms, residuals: Cells, weights: Array
) -> tuple[_Regression, Array]:
    """With each residual's prediction by the others."""
    regressors, zones = _regressors(terms, axes), zones_of(terms, axes)

    def fitted(kind: _Start) -> tuple[_Regression, Array]:
        start, variances = _start(terms, axes, kind)
        left = residuals.values - start
        coefficients, rest = _regress(regressors, left, weights / variances, zones)
        return _Regression(kind, coefficients), _kept_monotone(start + rest, terms, axes)

    plain, moved = fitted(_Start.LEAST), fitted(_Start.BY_ERRORS)
    return moved if _is_better(moved[1], plain[1], residuals) else plain


def _is_better(shifts: Array, others: Array, residuals: Cells) -> bool:
    """Judged also with an equal say for each column, so that a smooth one is heard."""
    new, old, columns = Score.of(shifts, residuals), Score.of(others, residuals), residuals.columns
    sums = np.bincount(columns, new.errors**2 + old.errors**2)
    sizes = np.sqrt(sums[columns] / np.bincount(columns)[columns]) + EXACT
    return is_likely_better(*([each, Score(each.errors / sizes)] for each in (new, old)))


def _start(terms: Terms, axes: tuple[int, ...], kind: _Start) -> tuple[Array, Array]:
    """The move along the axis that leaves the least variance, and that variance."""
    variances = np.array([terms[axis].variance for axis in axes])
    best = variances.argmin(axis=0), np.arange(variances.shape[1])
    if kind is _Start.WHOLE:
        return np.array([terms[axis].move for axis in axes])[best], variances[best]
    if kind is _Start.BY_ERRORS:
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
