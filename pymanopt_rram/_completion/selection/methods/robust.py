"""Heavy-tailed noise: find the entries to distrust by Student's t, then fit the others."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ...entries.entries import Entries
from ...entries.residuals import (
    ANNEALING,
    MEDIANS,
    OUTLIER_SCALES,
    Factors,
    Scales,
    log_error_sums,
    reweighted,
    scale_steps,
    split_outliers,
)
from ...model.scaling import Columns, Scaling, find_scaling
from ..scores import Score
from ..splits import Split
from ..task import Task
from .bayes import FAIR, FINE, Bayes
from .least_squares import Rram
from .method import Fitted, Method, Scorer

# Errors below this share of the data's size are the solver's, not the data's.
_LEAST_SCALE = 1e-6
# The root mean square of Gaussian errors is 1.89 times their geometric mean.
_HEAVY = 2.2
# More than this share are no outliers. They are the data, as in a table that is mostly zeros.
_MOST_OUTLIERS = 0.25


def has_heavy_tails(fit: Method, score: Score) -> bool:
    """Whether a fit's residuals, or the held-out errors, are too uneven for Gaussian noise."""
    train = fit.split.train
    typical = np.exp(log_error_sums(train, fit.factors, 1e-15).sum() / train.count)
    return train.rmse(*fit.factors) > _HEAVY * typical or score.rmse > _HEAVY * score.typical


class Robust(Bayes):
    """`Bayes` on the entries that are no outliers."""

    stage = "bayes without outliers"
    _loss_power = 1

    def __init__(self, task: Task, split: Split, scorer: Scorer, start: Factors | None) -> None:
        self._scale = np.inf
        self._widening: Scales = np.ones(task.all.shape[0]), np.ones(task.all.shape[1])
        is_flag = task.is_flag[:-1] if task.is_full else np.zeros(task.all.shape[1], bool)
        scaling = _robust_scaling(split.train, is_flag)
        # The rarer value of a flag is no outlier, so its scale spans the distance to that value.
        sizes = np.fmax.reduce(np.abs(split.train.dense())) if is_flag.any() else 0
        self._least_scales = np.where(is_flag, np.nan_to_num(sizes) / scaling.scales[:-1], 0)
        if scaling.free_axis is None:
            scaling = replace(scaling, free_axis=task.scaling.free_axis)
        super().__init__(task, split, scorer, start, scaling)

    @property
    def limits(self) -> Array:
        return OUTLIER_SCALES * self.student_scales[1] * self.scaling.scales[:-1]

    @property
    def student_scales(self) -> Scales:
        return self._widening[0], np.maximum(self._scale * self._widening[1], self._least_scales)

    def fitted(self) -> Fitted:
        fitted = super().fitted()
        if self.outliers is None:
            return fitted
        model = replace(fitted.model, outlier_scales=self.student_scales[1])
        return replace(fitted, model=model, outliers=self.outliers)

    def _first_entries(self, left: Array, right: Array) -> Entries:
        score = self._in_own_units(self.split.score((left, right)))
        self._scale = max(MEDIANS * score.median, _LEAST_SCALE)
        return self._weighted(self._centred(left, right))

    def _train(self, is_short: bool) -> Iterator[None]:
        yield from super()._train(is_short)
        if self._is_grown:
            yield from self._without_outliers(FAIR)

    def _settle(self, tolerance: float) -> Iterator[None]:
        for _ in self._until_steady(tolerance):
            # The median of unseen errors, which neither outliers nor overfitting can sway.
            score = self._own_score()
            wanted = max(MEDIANS * score.median, _LEAST_SCALE)
            if np.mean(np.abs(score.errors) > OUTLIER_SCALES * wanted) > _MOST_OUTLIERS:
                return
            self._scale = max(wanted, ANNEALING * self._scale)
            self._solver.least_noise = self._scale / MEDIANS
            self._solver.use(self._weighted(self._solver.factors()))
            yield

    def _finish(self) -> Iterator[None]:
        self._solver.use(self._weighted(self._solver.factors()))
        for _ in self._until_steady(FAIR):
            self._solver.use(self._weighted(self._solver.factors()))
            yield
        yield from self._without_outliers(FINE)

    def _without_outliers(self, tolerance: float) -> Iterator[None]:
        factors, scales = self._solver.factors(), self.student_scales
        trusted, outliers = split_outliers(self._entries, factors, scales)
        if outliers.count < trusted.count:  # Else the fit has failed, and not the entries.
            self.outliers = outliers.cells()
            self._solver.use(trusted)
            yield from self._until_steady(tolerance)

    def _weighted(self, factors: Factors) -> Entries:
        """The entries with Student's weights.

        A row or column whose errors are mostly large gets a larger scale. It is noisy throughout,
        or has yet to be learnt: in neither case are those errors outliers.
        """
        steps = scale_steps(self._entries, factors, self.student_scales)
        self._widening = (
            np.maximum(self._widening[0] * steps[0], 1),
            np.maximum(self._widening[1] * steps[1], 1),
        )
        return reweighted(self._entries, factors, self.student_scales)


class ExactWithoutOutliers(Rram):
    """RRAM on the entries that a nearly exact `Robust` trusts, in its units."""

    def __init__(self, task: Task, robust: Method) -> None:
        assert isinstance(robust, Robust)
        self._units, self._scales = robust.scaling.scales, robust.student_scales
        units, split, self._limits = self._units[:-1], robust.split, robust.limits
        start = robust.factors[0], robust.factors[1] / units[:, None]
        self._everything = task.all.standardised(0, units)
        trusted, train, held = (
            split_outliers(part.standardised(0, units), start, self._scales)[0]
            for part in (task.all, split.train, split.held)
        )
        super().__init__(replace(task, all=trusted), Split(train, held), start, weighted=False)
        self.split = split
        self.factors = self.factors[0], self.factors[1] * units[:, None]
        self.score = split.score(self.factors)

    @property
    def limits(self) -> Array:
        return self._limits

    def fitted(self) -> Fitted:
        fitted = super().fitted()
        outliers = split_outliers(self._everything, self._latest, self._scales)[1]
        model = replace(fitted.model, outlier_scales=self._scales[1])
        return replace(
            fitted,
            model=model,
            scales=self._units,
            noise_stds=fitted.noise_stds * self._units[:-1],
            outliers=outliers.cells(),
        )


def _robust_scaling(entries: Entries, is_flag: Array) -> Scaling:
    """The scaling of the bulk of each column, which its outliers do not shift or stretch."""
    weighted, columns = entries, Columns.of(entries)
    counts = np.maximum(entries.counts[1], 1)
    # Where most of a column is one value, the rest would else get no weight at all.
    least = np.where(is_flag, np.inf, _LEAST_SCALE) * np.where(columns.vary, columns.spreads, 1)
    for _ in range(6):
        flat = np.ones((entries.shape[0], 1)), columns.means[:, None]
        typical = np.exp(log_error_sums(entries, flat, 1e-15) / counts)
        weighted = reweighted(entries, flat, (flat[0][:, 0], np.maximum(2 * typical, least)))
        columns = Columns.of(weighted)
    return find_scaling(weighted, columns)
