"""The one way from entries to estimates: transform, fit, correct by neighbours, transform back."""

from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..entries.block import sample_product
from ..entries.residuals import Factors
from ..model.postprocessing import Postprocessing
from .correction import Correction, correct
from .methods.method import Fitted, Method, Scorer
from .neighbours import Neighbours, Order, Terms, joined, narrowing_of, zones_of
from .scores import Score, bar_factor, beats
from .splits import Split, held_out_cells
from .task import Task
from .transforms import Transform

# A high rank leaves no residual to share. Below this share of the error, sharing it may be better.
_MUCH_HELP = 0.9

Maker = Callable[[Task, Split, Scorer, Factors | None], Method]


class _Fold:
    """The fit of one split, on the transform's scale."""

    def __init__(self, split: Split, transform: Transform, order: Order) -> None:
        train = transform.apply(split.train)
        self.split = Split(train, transform.apply(split.held) if split.is_real else train)
        self._order = order
        self._neighbours = Neighbours(train.dense(), order) if order.axes else None

    def score(self, factors: Factors, limits: Array) -> Score:
        """The score with the neighbours' help, if that is worth giving up some rank for."""
        cells, means = self.split.cells, self.estimates(factors)
        terms = self._terms(factors, limits, None)
        shifts = correct(terms, cells, means, limits, self._order).shifts
        plain, helped = self.split.score_of(means), self.split.score_of(means + shifts)
        return helped if helped.rmse < _MUCH_HELP * plain.rmse else plain

    def estimates(self, factors: Factors) -> Array:
        return sample_product(*factors, self.split.cells.rows, self.split.cells.columns)

    def terms_of(self, fit: Method) -> Terms:
        rows, columns, *_ = self.split.cells
        return self._terms(fit.factors, fit.limits, fit.gap_variances(rows, columns))

    def _terms(self, factors: Factors, limits: Array, variances: Array | None) -> Terms:
        if self._neighbours is None:
            return {}
        rows, columns, *_ = self.split.cells
        return self._neighbours.terms(factors[0] @ factors[1].T, rows, columns, limits, variances)


class Pipeline:
    """A candidate: the method that `make` fits under a transform, on each of the task's splits.

    Attributes:
        base: The fit of the first split, which goes on to all entries.
        estimates: Its estimates of the held-out entries of all splits, in the task's units.
        score: Their errors.
        own_score: Those errors on the transform's scale.
        converged: Whether `refitted` has converged.
    """

    def __init__(
        self,
        task: Task,
        transform: Transform,
        make: Maker,
        start: Factors | None,
        splits: list[Split] | None = None,
    ) -> None:
        """With `splits` of its own, its neighbours are not put to the test."""
        self._task, self.transform, self.splits = task, transform, splits or task.splits
        self._order = Order() if splits else task.order
        self._inner = replace(task, all=transform.apply(task.all), scaling=transform.columns)
        self._folds = [_Fold(split, transform, self._order) for split in self.splits]
        start = start and transform.forward_factors(start)
        self._fits = [make(self._inner, fold.split, fold.score, start) for fold in self._folds]
        self.base = self._fits[0]
        self.converged: bool | None = None
        self._evaluate()

    @classmethod
    def of(cls, task: Task, fit: Method) -> "Pipeline":
        """The pipeline of a fit that was made on the task's entries as they are."""
        return cls(task, Transform.identity(task.scaling), lambda *_: fit, None, [fit.split])

    def continued_by(self, make: Maker) -> "Pipeline":
        """The pipeline of another method, which starts on each split where this one has ended."""
        starts = iter([fit.factors for fit in self._fits])

        def continued(task: Task, split: Split, scorer: Scorer, _: Factors | None) -> Method:
            return make(task, split, scorer, next(starts))

        return Pipeline(self._task, self.transform, continued, None)

    def finished_by(self, finish: Callable[[Task, Method], Method]) -> "Pipeline":
        """The pipeline of the exact fit that `finish` makes of this one, on the first split."""
        fit = finish(self._inner, self.base)
        return Pipeline(self._task, self.transform, lambda *_: fit, None, self.splits[:1])

    def grown(self) -> Self:
        """Let the rank grow beyond that of a short fit."""
        for fit in self._fits:
            fit.grow()
        self._evaluate()
        return self

    def refitted(self) -> Self:
        """Go on with all entries, unless that has been done."""
        if self.converged is None:
            self._calibrated()  # While the base has not yet seen the held-out entries.
            self.converged = not self._task.clock.is_over and self.base.refit()
        return self

    @property
    def is_capped(self) -> Array:
        """The columns whose estimates should not pass their largest entry.

        Back from a log scale, a slight overshoot is a multiple. A long column has shown how high
        it goes, unless it follows a trend.
        """
        is_logged = self.transform.log_units > 0
        return is_logged & (is_logged.any() and self._task.is_narrow and not self._correction.axes)

    def scores_on(self, scales: list[Transform]) -> list[Score]:
        return [self.score_on(scale, self.estimates) for scale in scales]

    def score_on(self, scale: Transform, estimates: Array) -> Score:
        """The score of any estimates of its held-out entries, on the scale of a transform."""
        rows, columns, values, _ = cells = self.cells
        cells = cells._replace(values=scale.forward(values, rows, columns))
        return Score.of(scale.forward(estimates, rows, columns), cells)

    def beats(self, other: "Pipeline", scales: list[Transform]) -> bool:
        return all(map(beats, self.scores_on(scales), other.scores_on(scales)))

    @property
    def _shows_errors(self) -> bool:
        """Whether held-out entries tell how far off its gaps are."""
        return self.splits[0].is_real and not self.base.is_exact

    def _evaluate(self) -> None:
        pairs = list(zip(self._folds, self._fits, strict=True))
        self.cells, self._stds = held_out_cells(self.splits), np.empty(0)
        cells = held_out_cells([fold.split for fold in self._folds])
        means = np.concatenate([fold.estimates(fit.factors) for fold, fit in pairs])
        self._terms = joined([fold.terms_of(fit) for fold, fit in pairs])
        self._correction = correct(self._terms, cells, means, self.base.limits, self._order)
        self._means = means + self._correction.shifts
        self.own_score = Score.of(self._means, cells)
        # Only on a log scale does an estimate depend on its error bar.
        stds = self._calibrated()[0] if self.transform.has_logs else 0 * means
        self.estimates = self.transform.back(self._means, stds, cells.rows, cells.columns)[0]
        if self.is_capped.any():
            largest = np.fmax.reduce(self._task.all.dense())
            caps = np.where(self.is_capped, largest, np.inf)
            self.estimates = np.fmin(self.estimates, caps[cells.columns])
        self.score = Score.of(self.estimates, self.cells)

    def _calibrated(self) -> tuple[Array, Array]:
        """The held-out error bars on the transform's scale, and their factor in each zone."""
        if not self._stds.size:
            # Each split has a rank of its own, and so its own degree of overconfidence.
            parts = [fit.held_out_stds() for fit in self._fits]
            self._stds = np.concatenate([each * parts[0].mean() / each.mean() for each in parts])
        stds, errors, axes = self._stds, self.own_score.errors, self._correction.axes
        if not self._shows_errors:
            return stds, np.ones(3)
        stds = stds * narrowing_of(self._terms, axes) if axes else stds
        trusted = float(np.mean(np.abs(errors) <= self.base.limits[self.cells.columns]))
        factors = np.full(3, bar_factor(errors, stds, trusted))
        zones = zones_of(self._terms, axes) if axes else np.zeros(len(stds), int)
        for zone in np.unique(zones) if axes else ():
            inside = zones == zone
            factors[zone] *= bar_factor(errors[inside], factors[zone] * stds[inside], trusted)
        return stds * factors[zones], factors

    def fitted(self) -> Fitted:
        """The base's fit, with the steps that lead back to the data's units."""
        zone_factors = self._calibrated()[1]
        inner, transform, correction = self.base.fitted(), self.transform, self._final_correction()
        steps, factor = Postprocessing(), zone_factors[0]
        if axes := correction.axes:
            steps, factor = self._from_neighbours(inner, correction, zone_factors), 1.0

        # The data's unit comes in at the last step that a column goes through.
        scales, unit = transform.columns.scales * inner.scales, self._task.scaling.scales.max()
        if rows := transform.rows:
            steps = replace(steps, row_centres=rows.centres, row_scales=unit * rows.scales)
        else:
            log_units = np.append(transform.log_units, np.median(transform.log_units))
            steps = replace(steps, log_unit=unit * log_units if transform.has_logs else 0.0)
            scales = np.where(log_units > 0, scales, unit * scales)
        return replace(
            inner,
            scales=scales / self._task.scaling.scales,
            noise_stds=self._noise_stds(inner),
            bar_factor=float(factor),
            postprocessing=steps,
            axes=axes,
        )

    def _final_correction(self) -> Correction:
        """Where no held-out errors can judge the neighbours, they help with the cells in doubt."""
        if self._shows_errors:
            return self._correction
        in_doubt = self._task.axes_with_empty_lines if self.base.fixes_every_cell else (0, 1)
        return Correction.untested(self._task.evident_axes(in_doubt))

    def _noise_stds(self, inner: Fitted) -> Array:
        transform, (rows, columns, *_) = self.transform, self.cells
        if not (transform.rows or transform.has_logs):
            return inner.noise_stds * transform.columns.scales[:-1] / transform.units
        # There the noise differs from cell to cell, and the held-out ones stand for all.
        stds = transform.back(self._means, inner.noise_stds[columns], rows, columns)[1]
        return np.sqrt(np.mean((stds * transform.units[columns]) ** 2)) / transform.units

    def _from_neighbours(
        self, inner: Fitted, correction: Correction, zone_factors: Array
    ) -> Postprocessing:
        table, axes = self._inner.all.dense(), correction.axes
        rows, columns = np.nonzero(np.isnan(table))
        neighbours = Neighbours(table, Order(axes, times=self._task.times))
        estimate = self.base.dense_estimate(inner)
        if self._shows_errors:
            variances = self.base.gap_variances(rows, columns)
        else:
            variances = inner.model.variances(rows, columns) * inner.scales[columns] ** 2
        terms = neighbours.terms(estimate, rows, columns, self.base.limits, variances)
        shifts = np.zeros(np.add(table.shape, 1))
        shifts[rows, columns] = correction.shifts_for(terms) / inner.scales[columns]
        # An unseen row has no neighbours, and a seen cell is as near as can be.
        bar_factors = np.full(shifts.shape, max(zone_factors[-1], 1.0))
        bar_factors[:-1, :-1] = zone_factors[0]
        bar_factors[rows, columns] = zone_factors[zones_of(terms, axes)] * narrowing_of(terms, axes)
        return Postprocessing(shifts, bar_factors)
