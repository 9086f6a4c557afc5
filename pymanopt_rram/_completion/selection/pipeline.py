"""The one way from entries to estimates: transform, fit, correct by neighbours, transform back."""

from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..entries.residuals import Factors
from ..model.limits import Limits
from ..model.postprocessing import Postprocessing
from ..model.scaling import Columns
from .bars import Bars, Calibration
from .blend import Blend, shares_of
from .correction import Correction, correct
from .drag import shifts_against_drag
from .fold import Fold
from .interpolation import interpolation_variances
from .methods.gaussian import FullGaussian
from .methods.method import Fitted, Method, Scorer
from .neighbours import Neighbours, Order, joined, narrowing_of, zones_of
from .scores import Score, beats
from .splits import Split, held_out_cells
from .task import Task
from .transforms import Transform

Maker = Callable[[Task, Split, Scorer, Factors | None], Method]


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
        self._folds = [Fold(task, self.splits[0], transform, self._order)]
        for split in self.splits[1:]:
            own = Transform.of(transform.name, task, split.train) if task.is_table else transform
            self._folds.append(Fold(task, split, own, self._order))
        self._inner = self._folds[0].task
        self._fits = [
            make(fold.task, fold.split, fold.score, start and fold.transform.forward_factors(start))
            for fold in self._folds
        ]
        self.base = self._fits[0]
        self.converged: bool | None = None
        self._column_shifts: Array | None = None
        self._evaluate()
        task.return_freed_memory()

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

    def __del__(self) -> None:
        for fit in getattr(self, "_fits", ()):  # There are none if making one has raised.
            fit.discard()

    def grown(self) -> Self:
        """Let the rank grow beyond that of a short fit."""
        for fit in self._fits:
            fit.grow()
        self._evaluate()
        return self

    def refitted(self) -> Self:
        """Go on with all entries, unless that has been done."""
        if self.converged is None:
            self._remove_drag()  # Before the base sees the held-out entries.
            self.converged = not self._task.clock.is_over and self.base.refit()
            self._task.return_freed_memory()
        return self

    @property
    def is_trusted(self) -> Array:
        """Which held-out entries it does not take for outliers."""
        return np.abs(self.own_score.errors) <= self.base.limits[self.cells.columns]

    @property
    def is_only_regression(self) -> bool:
        """Whether its factors are just the offsets, and the blend supplies what relates columns."""
        has_blend = self._blend is not None and bool(self._blend.shares.any())
        return has_blend and self.base.factors[0].shape[1] <= 2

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
        self.cells = held_out_cells(self.splits)
        cells = held_out_cells([fold.split for fold in self._folds])
        means = np.concatenate([fold.estimates(fit.factors) for fold, fit in pairs])
        self._terms = joined([fold.terms_of(fit) for fold, fit in pairs])
        self._correction = correct(self._terms, cells, means, self.base.limits, self._order)
        self._means = means + self._correction.shifts
        self.own_score = Score.of(self._means, cells)
        self._bars = self._calibrated()
        self._blend: Blend | None = None
        self.estimates = self._finished(self._means)
        has_baseline = self._shows_errors and self._task.limits_of(self.splits[0]).baseline
        if has_baseline and not self._is_plain:
            self._blend_with_baseline()
        self.score = Score.of(self.estimates, self.cells)

    def _blend_with_baseline(self) -> None:
        (rows, columns, values, weights), width = self.cells, self._task.all.shape[1]
        bars = self.transform.back(self._means, self._bars.stds, rows, columns)[1]
        self._blend = Blend.whole(bars * self._task.scaling.scales[columns], columns, width)
        pulls = self._finished(self._means) - self.estimates
        roots = np.sqrt(weights) * self.is_trusted
        residuals = values - self.estimates
        shares, by_others = shares_of(roots * residuals, roots * pulls, columns, width)
        self._blend = self._blend._replace(shares=shares)
        self.estimates = self.estimates + by_others * pulls

    def _remove_drag(self) -> None:
        """A fit that distrusts some entries is not meant to keep their mean."""
        task, stds = self._task, self._bars.stds
        trusts_all = np.isinf(self.base.limits).all() and not task.all.is_weighted
        if not (task.is_table and self._shows_errors and trusts_all):
            return

        def estimates_at(shifts: Array) -> Array:
            return self._finished(self._means + np.clip(shifts[columns], -stds, stds))

        columns, training = self.cells.columns, Columns.of(self.splits[0].train)
        # A column that is far from any bound is about symmetric, and has nothing to drag it.
        units, limits = task.scaling.scales[:-1], task.limits_of(self.splits[0])
        may_drag = limits.are_near(units * training.means, units * training.spreads)
        may_drag &= not self.base.has_exact_relation  # A shift would blur that relation.
        may_drag |= self.transform.log_units > 0
        counts = np.maximum(np.bincount(columns, minlength=len(units)), 1)
        largest = may_drag * np.bincount(columns, stds, len(units)) / counts
        shifts = shifts_against_drag(estimates_at, self.cells, training, largest)
        if shifts.any():
            self._column_shifts = np.append(shifts, 0)
            self.estimates = self.estimates + estimates_at(shifts) - estimates_at(0 * shifts)
            self.score = Score.of(self.estimates, self.cells)

    def _finished(self, means: Array) -> Array:
        """Held-out estimates in the task's units, within the limits that training entries give."""
        parts, start, stds = [], 0, self._bars.stds
        for split, fold in zip(self.splits, self._folds, strict=True):
            rows, columns, *_ = split.cells
            own = slice(start, start + len(rows))
            estimates, bars = fold.transform.back(means[own], stds[own], rows, columns)
            if self._shows_errors:
                units = self._task.scaling.scales[columns]
                limits = self._suited(self._task.limits_of(split))
                stds_of = (units * bars).__getitem__
                estimates = limits.applied(units * estimates, rows, columns, stds_of) / units
            parts.append(estimates)
            start = own.stop
        return np.concatenate(parts)

    @property
    def _is_plain(self) -> bool:
        """A plain low-rank model is a linear regression itself."""
        is_bent = self.transform.has_logs or self._correction.axes
        return not (is_bent or isinstance(self.base, FullGaussian))

    def _suited(self, limits: Limits) -> Limits:
        if self._is_plain and limits.low is None:  # It keeps its thin factors.
            return Limits()
        if limits.baseline and self._blend:
            return limits._replace(baseline=replace(limits.baseline, **self._blend._asdict()))
        return limits

    def _calibrated(self) -> Bars:
        # Each split has a rank of its own, and so its own degree of overconfidence.
        parts = [fit.held_out_stds() for fit in self._fits]
        stds = np.concatenate([each * parts[0].mean() / each.mean() for each in parts])
        if not self._shows_errors:
            return Bars(stds, np.ones(3))
        calibration = Calibration(self.own_score.errors, float(self.is_trusted.mean()))
        if axes := self._correction.axes:
            narrowed = stds * narrowing_of(self._terms, axes)
            bars = calibration.by_zone(narrowed, zones_of(self._terms, axes))
        else:
            bars = calibration.by_zone(stds, None)
        if not self._task.is_table:
            return bars
        return calibration.by_column(bars, self.cells.columns, self._task.is_flag)

    def fitted(self) -> Fitted:
        """The base's fit, with the steps that lead back to the data's units."""
        bars = self._bars
        inner, transform, correction = self.base.fitted(), self.transform, self._final_correction()
        steps, factor = Postprocessing(), bars.by_zone[0]
        if axes := correction.axes:
            steps, factor = self._from_neighbours(inner, correction, bars.by_zone), 1.0
        steps = replace(steps, column_bar_factors=bars.by_column, column_shifts=self._column_shifts)
        steps = steps.within(
            self._suited(
                self._task.limiter.of_all(self.base.fixes_every_cell, self._task.row_times)
            )
        )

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
        task = self._task
        if not self._shows_errors:
            in_doubt = task.axes_with_empty_lines if self.base.fixes_every_cell else (0, 1)
            return Correction.untested(task.evident_axes(in_doubt))
        has_empty_steps = 0 in task.axes_with_empty_lines and 0 in task.order.axes
        if has_empty_steps and not self._correction.axes:
            return Correction.untested(task.evident_axes((0,)))
        return self._correction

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
        is_wanted = np.isnan(table)
        if self._shows_errors and not self._correction.axes:  # Other gaps do as well without.
            is_wanted &= is_wanted.all(axis=1, keepdims=True)
        rows, columns = np.nonzero(is_wanted)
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
        self._set_bars_of_empty_steps(bar_factors, table, inner, axes)
        return Postprocessing(shifts, bar_factors)

    def _set_bars_of_empty_steps(
        self, bar_factors: Array, table: Array, inner: Fitted, axes: tuple[int, ...]
    ) -> None:
        """No whole row is ever held out, so the series themselves say how well they interpolate."""
        rows = np.flatnonzero(np.isnan(table).all(axis=1))
        if 0 not in axes or not rows.size:
            return
        times = self._task.times.get(0, np.arange(len(table), dtype=float))
        by_column = self._bars.by_column
        for j, series in enumerate(table.T):
            variances = interpolation_variances(series / inner.scales[j], times, rows)
            factors = np.sqrt(variances / inner.model.variances(rows, np.full(len(rows), j)))
            factors /= 1 if by_column is None else by_column[j]
            bar_factors[rows, j] = np.where(np.isnan(factors), bar_factors[rows, j], factors)
