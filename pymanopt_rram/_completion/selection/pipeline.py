"""The one way from entries to estimates: transform, fit, and go through the `stages`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..entries.residuals import Factors
from .fold import Fold
from .methods.method import Fitted, Method, Scorer
from .neighbours import Order, zones_of
from .scores import Score, beats
from .splits import Split, held_out_cells
from .stages.bars import BarStage
from .stages.drag import DragStage
from .stages.limits import LimitStage
from .stages.neighbours import NeighbourStage
from .stages.stage import Candidate, Draft, HeldEstimates, Stage
from .task import Task
from .transforms import Transform

Maker = Callable[[Task, Split, Scorer, Factors | None], Method]


class Pipeline:
    """A candidate: the method that `make` fits under a transform, on each of the task's splits.

    Attributes:
        base: The fit of the first split, which goes on to all entries.
        cells: The held-out entries of all splits, in the task's units.
        score: The errors of its estimates there.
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
        order = Order() if splits else task.order
        folds = [Fold(task, self.splits[0], transform, order)]
        for split in self.splits[1:]:
            own = Transform.of(transform.name, task, split.train) if task.is_table else transform
            folds.append(Fold(task, split, own, order))
        fits = [
            make(fold.task, fold.split, fold.score, start and fold.transform.forward_factors(start))
            for fold in folds
        ]
        self._candidate = Candidate(task, self.splits, folds, fits, order)
        self.base, self.cells = fits[0], self._candidate.cells
        self.converged: bool | None = None
        self._evaluate()
        task.return_freed_memory()

    @classmethod
    def of(cls, task: Task, fit: Method) -> "Pipeline":
        """The pipeline of a fit that was made on the task's entries as they are."""
        return cls(task, Transform.identity(task.scaling), lambda *_: fit, None, [fit.split])

    def continued_by(self, make: Maker) -> "Pipeline":
        """The pipeline of another method, which starts on each split where this one has ended."""
        starts = iter([fit.factors for fit in self._candidate.fits])

        def continued(task: Task, split: Split, scorer: Scorer, _: Factors | None) -> Method:
            return make(task, split, scorer, next(starts))

        return Pipeline(self._task, self.transform, continued, None)

    def finished_by(self, finish: Callable[[Task, Method], Method]) -> "Pipeline":
        """The pipeline of the exact fit that `finish` makes of this one, on the first split."""
        fit = finish(self._candidate.folds[0].task, self.base)
        return Pipeline(self._task, self.transform, lambda *_: fit, None, self.splits[:1])

    def grown(self) -> Self:
        """Let the rank grow beyond that of a short fit."""
        for fit in self._candidate.fits:
            fit.grow()
        self._evaluate()
        return self

    def refitted(self) -> Self:
        """Go on with all entries, unless that has been done."""
        if self.converged is None:
            # Only the winner needs this stage, which comes before it sees the held-out entries.
            self._add(DragStage(self._candidate, self._limits))
            self.converged = not self._task.clock.is_over and self.base.refit()
            self._task.return_freed_memory()
        return self

    @property
    def estimates(self) -> Array:
        """Those of the `cells`."""
        return self._held.finished

    @property
    def own_score(self) -> Score:
        """The errors on the transform's scale, before the limits."""
        return self._held.score

    @property
    def is_trusted(self) -> Array:
        """Which held-out entries it does not take for outliers."""
        return self._candidate.trusts(self._held)

    @property
    def is_near(self) -> Array:
        """Which held-out entries lie between two neighbours that it uses."""
        held = self._held
        return (
            zones_of(held.terms, held.axes) == 0 if held.axes else np.zeros(len(held.means), bool)
        )

    @property
    def is_only_regression(self) -> bool:
        """Whether its factors are just the offsets, and the blend supplies what relates columns."""
        return self._limits.blends and self.base.factors[0].shape[1] <= 2

    def scores_on(self, scales: list[Transform]) -> list[Score]:
        return [self.score_on(scale, self.estimates) for scale in scales]

    def score_on(self, scale: Transform, estimates: Array) -> Score:
        """The score of any estimates of its held-out entries, on the scale of a transform."""
        rows, columns, values, _ = cells = self.cells
        cells = cells._replace(values=scale.forward(values, rows, columns))
        return Score.of(scale.forward(estimates, rows, columns), cells)

    def beats(self, other: "Pipeline", scales: list[Transform]) -> bool:
        return all(map(beats, self.scores_on(scales), other.scores_on(scales)))

    def fitted(self) -> Fitted:
        """The base's fit, with the steps that lead back to the data's units."""
        draft = Draft(self.base.fitted())
        for stage in self._stages:
            draft = stage.apply(draft)
        return self._in_data_units(draft.fitted)

    def _evaluate(self) -> None:
        candidate = self._candidate
        pairs = zip(candidate.folds, candidate.fits, strict=True)
        means = np.concatenate([fold.estimates(fit.factors) for fold, fit in pairs])
        self._held = HeldEstimates(held_out_cells([fold.split for fold in candidate.folds]), means)
        self._stages: list[Stage] = []
        self._limits = LimitStage(candidate)
        self._add(NeighbourStage(candidate), BarStage(candidate), self._limits)

    def _add(self, *stages: Stage) -> None:
        for stage in stages:
            self._held = stage.fit(self._held)
            self._stages.append(stage)
        self.score = Score.of(self.estimates, self.cells)

    def _in_data_units(self, fitted: Fitted) -> Fitted:
        """The data's unit comes in at the last step that a column goes through."""
        transform, noise_stds = self.transform, self._noise_stds(fitted)
        scales, unit = transform.columns.scales * fitted.scales, self._task.scaling.scales.max()
        if rows := transform.rows:
            fitted = fitted.with_steps(row_centres=rows.centres, row_scales=unit * rows.scales)
        else:
            log_units = np.append(transform.log_units, np.median(transform.log_units))
            fitted = fitted.with_steps(log_unit=unit * log_units if transform.has_logs else 0.0)
            scales = np.where(log_units > 0, scales, unit * scales)
        return replace(fitted, scales=scales / self._task.scaling.scales, noise_stds=noise_stds)

    def _noise_stds(self, inner: Fitted) -> Array:
        transform, (rows, columns, *_) = self.transform, self.cells
        if not (transform.rows or transform.has_logs):
            return inner.noise_stds * transform.columns.scales[:-1] / transform.units
        # There the noise differs from cell to cell, and the held-out ones stand for all.
        stds = transform.back(self._held.means, inner.noise_stds[columns], rows, columns)[1]
        return np.sqrt(np.mean((stds * transform.units[columns]) ** 2)) / transform.units
