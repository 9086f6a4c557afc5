"""The second stage: error bars that cover the held-out errors."""

from dataclasses import replace

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ...model.labels import APART
from ..interpolation import interpolation_variances
from ..methods.method import Fitted
from ..neighbours import ZONES, distances_of, narrowing_of, zones_of
from ..splits import FEWEST_TO_JUDGE
from .calibration import Bars, Calibration
from .stage import Candidate, Draft, Gaps, HeldEstimates


class BarStage:
    def __init__(self, candidate: Candidate) -> None:
        self._candidate = candidate
        # With an order: the errors without the neighbours' help, and the model's error bars.
        self._unaided: tuple[Calibration, Array] | None = None
        self._has_far_entries = False

    def fit(self, held: HeldEstimates) -> HeldEstimates:
        self._bars = self._calibrated(held)
        return replace(held, stds=self._bars.stds)

    def apply(self, draft: Draft) -> Draft:
        fitted = draft.fitted.with_steps(column_bar_factors=self._bars.by_column)
        if draft.gaps is None:
            return Draft(replace(fitted, bar_factor=float(self._bars.by_zone[0])))
        fitted = fitted.with_steps(bar_factors=self._factors_by_cell(fitted, draft.gaps))
        return Draft(replace(fitted, bar_factor=1.0))

    def _calibrated(self, held: HeldEstimates) -> Bars:
        candidate = self._candidate
        # Each split has a rank of its own, and so its own degree of overconfidence.
        parts = [fit.held_out_stds() for fit in candidate.fits]
        stds = np.concatenate([each * parts[0].mean() / each.mean() for each in parts])
        if not candidate.shows_errors:
            return Bars(stds, np.ones(ZONES))
        calibration = Calibration(held.score.errors, float(candidate.trusts(held).mean()))
        if not held.axes:
            return self._by_column(calibration, calibration.by_zone(stds, None))
        zones = zones_of(held.terms, held.axes)
        self._has_far_entries = np.sum(zones == ZONES - 1) >= FEWEST_TO_JUDGE
        errors = np.concatenate([fit.score.errors for fit in candidate.fits])
        self._unaided = calibration._replace(errors=errors), stds
        narrowed = stds * narrowing_of(held.terms, held.axes)
        return self._by_column(calibration, calibration.by_zone(narrowed, zones))

    def _by_column(self, calibration: Calibration, bars: Bars) -> Bars:
        candidate = self._candidate
        if not candidate.task.is_table:
            return bars
        return calibration.by_column(bars, candidate.cells.columns, candidate.task.is_flag)

    def _factors_by_cell(self, fitted: Fitted, gaps: Gaps) -> Array:
        by_zone, axes = self._bars.by_zone, fitted.axes
        # An unseen row has no neighbours, and a seen cell is as near as can be.
        factors = np.full(np.add(gaps.table.shape, 1), max(by_zone[-1], 1.0))
        factors[:-1, :-1] = by_zone[0]
        of_gaps = by_zone[zones_of(gaps.terms, axes)] * narrowing_of(gaps.terms, axes)
        factors[gaps.rows, gaps.columns] = np.maximum(of_gaps, self._least_factors(gaps, axes))
        if 0 in axes:
            self._set_factors_of_empty_steps(factors, gaps.table, fitted)
        return factors

    def _least_factors(self, gaps: Gaps, axes: tuple[int, ...]) -> Array:
        """A gap that lies further from its neighbours than held-out entries do gains nothing."""
        if self._unaided is None:
            return np.zeros(len(gaps.rows))
        calibration, stds = self._unaided
        alone = self._by_column(calibration, calibration.by_zone(stds, None))
        factors = np.full(len(gaps.rows), alone.by_zone[0])
        if alone.by_column is not None and self._bars.by_column is not None:
            factors *= (alone.by_column / self._bars.by_column)[gaps.columns]
        if self._has_far_entries:
            return factors * (distances_of(gaps.terms, axes) >= APART)
        return factors * (zones_of(gaps.terms, axes) == ZONES - 1)

    def _set_factors_of_empty_steps(self, factors: Array, table: Array, fitted: Fitted) -> None:
        """No whole row is ever held out, so the series themselves say how well they interpolate."""
        rows = np.flatnonzero(np.isnan(table).all(axis=1))
        if not rows.size:
            return
        times = self._candidate.task.times.get(0, np.arange(len(table), dtype=float))
        by_column = self._bars.by_column
        for j, series in enumerate(table.T):
            variances = interpolation_variances(series / fitted.scales[j], times, rows)
            own = np.sqrt(variances / fitted.model.variances(rows, np.full(len(rows), j)))
            own /= 1 if by_column is None else by_column[j]
            factors[rows, j] = np.where(np.isnan(own), factors[rows, j], own)
