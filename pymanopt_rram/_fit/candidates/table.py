"""A low-rank fit of a table in one view, with its neighbours' help where they give any."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._algebra.arrays import Array
from ..._entries.block import sample_product
from ..._entries.entries import Cells
from ..._entries.residuals import Factors
from ..finish import Finish
from ..holdout import Split, held_out_cells
from ..judge import Score, bar_factor, beats
from ..order import Neighbours, Terms, regress
from ..task import Task
from ..views import View
from .candidate import Candidate, Fitted, Scorer

# A high rank leaves no residual to share. Below this share of the error, sharing it may be better.
_MUCH_HELP = 0.9

Maker = Callable[[Task, Split, Scorer, Factors | None], Candidate]


@dataclass(frozen=True)
class Order:
    """The axes along which neighbours may help. If `is_given`, they need not prove that they do."""

    axes: tuple[int, ...] = ()
    is_given: bool = False


@dataclass(frozen=True)
class _Correction:
    """The neighbours' part: their axes, coefficients, and fair predictions of the residuals."""

    axes: tuple[int, ...]
    coefficients: Array
    shifts: Array


class _Fold:
    """The fit of one split, in the view's units."""

    def __init__(
        self, task: Task, split: Split, view: View, order: Order, make: Maker, start: Factors | None
    ) -> None:
        self.split, self._order = split, order
        train = view.apply(split.train)
        self.viewed = Split(train, view.apply(split.held) if split.is_real else train)
        self.cells = self.viewed.cells
        self._neighbours = Neighbours(self.viewed.train.dense(), order.axes) if order.axes else None
        self.fit = make(task, self.viewed, self._score, start)
        self.means = sample_product(*self.fit.factors, self.cells.rows, self.cells.columns)
        self.terms = self._terms(self.fit.factors, self.fit.limits)

    @cached_property
    def stds(self) -> Array:
        return self.fit.held_out_stds()

    def _score(self, factors: Factors, limits: Array) -> Score:
        """The score with the neighbours' help, if that is worth giving up some rank for."""
        means = sample_product(*factors, self.cells.rows, self.cells.columns)
        correction = _correct(self._terms(factors, limits), self.cells, means, limits, self._order)
        plain, helped = self.viewed.score_of(means), self.viewed.score_of(means + correction.shifts)
        return helped if helped.rmse < _MUCH_HELP * plain.rmse else plain

    def _terms(self, factors: Factors, limits: Array) -> Terms:
        if self._neighbours is None:
            return Terms({}, {})
        estimate = factors[0] @ factors[1].T
        return self._neighbours.terms(estimate, self.cells.rows, self.cells.columns, limits)


class Table(Candidate):
    """A candidate that `make` fits in a view, on one split or, to be surer, on several.

    Attributes:
        cells: The held-out entries of all its folds, in the task's units.
        estimates: Its estimates of them.
    """

    def __init__(
        self, task: Task, view: View, order: Order, make: Maker, start: Factors | None, folds: int
    ) -> None:
        self._task, self.view, self._order = task, view, order
        self._make, self._start = make, start and view.forward_factors(start)
        self._viewed_task = replace(task, all=view.apply(task.all), scaling=view.columns)
        self._folds: list[_Fold] = []
        self.widen(folds)

    def widen(self, folds: int) -> None:
        """Go up to so many folds."""
        if folds <= len(self._folds):
            return
        for index in range(len(self._folds), folds):
            split = self._task.fold(index)
            self._folds.append(
                _Fold(self._viewed_task, split, self.view, self._order, self._make, self._start)
            )
        # The fold that goes on to all entries is the one of middling rank.
        by_rank = sorted(self._folds, key=lambda fold: fold.fit.factors[0].shape[1])
        self._base_fold = by_rank[len(by_rank) // 2]
        self.base = self._base_fold.fit
        self.name, self.is_exact = self.base.name, self.base.is_exact
        self.split = self.splits[0]
        self.cells = held_out_cells(self.splits)

        cells = held_out_cells([fold.viewed for fold in self._folds])
        means = np.concatenate([fold.means for fold in self._folds])
        self._terms = Terms.joined([fold.terms for fold in self._folds])
        self._correction = _correct(self._terms, cells, means, self.base.limits, self._order)
        self._means = means + self._correction.shifts
        self._own_score = Score.of(self._means, cells)
        # Only on a log scale does an estimate depend on its error bar.
        stds = self._calibrated()[0] if self.view.log_unit else 0 * means
        self.estimates = self.view.back(self._means, stds, cells.rows, cells.columns)[0]
        self.score = Score.of(self.estimates, self.cells)

    @property
    def splits(self) -> list[Split]:
        return [fold.split for fold in self._folds]

    def followed_by(self, finish: Callable[[Task, Candidate], Candidate]) -> "Table":
        """The table, in the same view and without neighbours, that `finish` makes of this one."""
        earlier = self._folds[0].fit
        return Table(
            self._task, self.view, Order(), lambda task, *_: finish(task, earlier), None, 1
        )

    @property
    def fold_count(self) -> int:
        return len(self._folds)

    def score_in(self, view: View) -> Score:
        """The score in the units of a view."""
        return self.seen_in(view, self.estimates)

    def seen_in(self, view: View, estimates: Array) -> Score:
        """The score that any estimates of its held-out entries have in the units of a view."""
        rows, columns, values, weights = self.cells
        estimates = np.maximum(estimates, 0) if view.log_unit else estimates
        cells = Cells(rows, columns, view.forward(values, rows, columns), weights)
        return Score.of(view.forward(estimates, rows, columns), cells)

    def refit(self) -> bool:
        self._calibrated()  # While the base has not yet seen the held-out entries.
        converged = self.base.refit()
        self.is_exact = self.base.is_exact
        return converged

    def _calibrated(self) -> tuple[Array, Array]:
        """The held-out error bars in the view's units, and their factor in each zone."""
        # Each fold has a rank of its own, and so its own degree of overconfidence.
        size = self._base_fold.stds.mean()
        stds = np.concatenate([fold.stds * size / fold.stds.mean() for fold in self._folds])
        if self.is_exact or not self.split.is_real:
            return stds, np.ones(3)
        errors = self._own_score.errors
        limits = self.base.limits[self.cells.columns]
        trusted = float(np.mean(np.abs(errors) <= limits))
        factors = np.full(3, bar_factor(errors, stds, trusted))
        zones = np.zeros(len(stds), int)
        if self._correction.axes:
            zones = self._terms.zones(self._correction.axes)
            for zone in np.unique(zones):
                inside = zones == zone
                factors[zone] *= bar_factor(errors[inside], factors[zone] * stds[inside], trusted)
        return stds * factors[zones], factors

    def fitted(self) -> Fitted:
        stds, zone_factors = self._calibrated()
        inner, view, axes = self.base.fitted(), self.view, self._correction.axes
        finish, factor = Finish(), zone_factors[0]
        if axes:
            finish, factor = self._from_neighbours(inner, zone_factors), 1.0
        after_log = 1.0
        if view.log_unit and self.split.is_real and not self.is_exact:
            # A bar that is right for the log is lopsided in the data's units.
            bars = view.back(self._means, stds, self.cells.rows, self.cells.columns)[1]
            after_log = bar_factor(self.score.errors, bars)

        scales, unit = view.columns.scales * inner.scales, self._task.scaling.scales.max()
        if view.rows:
            finish = replace(
                finish, row_centres=view.rows.centres, row_scales=unit * view.rows.scales
            )
        elif view.log_unit:
            finish = replace(finish, log_unit=unit * view.log_unit)
        else:
            scales = unit * scales
        return replace(
            inner,
            scales=scales / self._task.scaling.scales,
            noise_stds=self._noise_stds(inner),
            bar_factor=float(factor),
            finish=replace(finish, log_bar_factor=after_log),
            scale=view.name,
            axes=axes,
        )

    def _noise_stds(self, inner: Fitted) -> Array:
        view, (rows, columns, *_) = self.view, self.cells
        if not (view.rows or view.log_unit):
            return inner.noise_stds * view.columns.scales[:-1] / view.units
        # There the noise differs from cell to cell, and the held-out ones stand for all.
        stds = view.back(self._means, inner.noise_stds[columns], rows, columns)[1]
        return np.sqrt(np.mean((stds * view.units[columns]) ** 2)) / view.units

    def _from_neighbours(self, inner: Fitted, zone_factors: Array) -> Finish:
        table, axes = self._viewed_task.all.dense(), self._correction.axes
        left, right = inner.model.factors()
        estimate = (left[:-1] @ right[:-1].T + inner.centres[:-1]) * inner.scales[:-1]
        rows, columns = np.nonzero(np.isnan(table))
        terms = Neighbours(table, axes).terms(estimate, rows, columns, self.base.limits)
        shifts = np.zeros((len(left), len(right)))
        corrections = terms.matrix(axes) @ self._correction.coefficients
        shifts[rows, columns] = corrections / inner.scales[columns]
        # An unseen line has no neighbours, and a seen cell is as near as can be.
        bar_factors = np.full(shifts.shape, max(zone_factors[-1], 1.0))
        bar_factors[:-1, :-1] = zone_factors[0]
        bar_factors[rows, columns] = zone_factors[terms.zones(axes)]
        return Finish(shifts, bar_factors)


def _correct(terms: Terms, cells: Cells, means: Array, limits: Array, order: Order) -> _Correction:
    """The correction along the fewest axes that the judge finds to help."""
    residuals = cells.values - means
    weights = cells.weights * (np.abs(residuals) <= limits[cells.columns])
    best = _Correction((), np.empty(0), 0 * means)
    choices: list[tuple[int, ...]] = [(axis,) for axis in order.axes]
    if len(order.axes) > 1:
        choices.append(order.axes)
    for axes in choices[-1:] if order.is_given else choices:
        coefficients, shifts = regress(terms.matrix(axes), residuals, weights, terms.zones(axes))
        found = _Correction(axes, coefficients, shifts)
        scores = (Score.of(means + each.shifts, cells) for each in (found, best))
        if order.is_given or beats(*scores):
            best = found
    return best
