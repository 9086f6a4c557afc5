"""A Gaussian with a full covariance, for a table with few columns and many rows."""

from collections.abc import Iterator

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ...entries.entries import Entries
from ...entries.residuals import Factors
from ...model.scaling import Columns, by_column
from ...solvers.gaussian import Gaussian
from ..splits import Split
from ..task import Task
from .method import Fitted, Method, Scorer


class FullGaussian(Method):
    """Where a table is narrow, the rank need not be low, and columns may be related exactly."""

    name = "gaussian"

    def __init__(self, task: Task, split: Split, scorer: Scorer, start: Factors | None) -> None:
        self._task, self.split = task, split
        self._scaling = scaling = by_column(Columns.of(split.train))
        self._solver = solver = Gaussian((scaling.scales * task.scaling.scales)[:-1])
        self._follow(self.name, solver.settle(self._table(split.train)))
        scales = scaling.scales[:-1]
        self.factors = solver.estimates + scaling.centres[:-1], np.diag(scales)
        self.score = split.score(self.factors)
        self._stds = np.sqrt(self.gap_variances(split.cells.rows, split.cells.columns))

    @property
    def rank(self) -> int:
        return self._solver.rank

    @property
    def has_exact_relation(self) -> bool:
        return self._solver.is_singular

    def held_out_stds(self) -> Array:
        return self._stds

    def refit(self) -> bool:
        steps = self._solver.finish(self._table(self._task.all))
        return self._follow(f"{self.name}, all entries", steps)

    def fitted(self) -> Fitted:
        scaling, solver = self._scaling, self._solver
        centres = scaling.centres + np.append(solver.mean, 0)
        scales = scaling.scales[:-1]
        model = solver.model(self._task.all.standardised(centres[:-1] * scales, scales))
        return Fitted(model, centres, scaling.scales, np.sqrt(solver.residual_variances) * scales)

    def dense_estimate(self, fitted: Fitted) -> Array:
        """Its model repeats the entries, which would leave their neighbours nothing to learn."""
        return (self._solver.estimates + self._scaling.centres[:-1]) * self._scaling.scales[:-1]

    def gap_variances(self, rows: Array, columns: Array) -> Array:
        return self._solver.variances[rows, columns] * self._scaling.scales[columns] ** 2

    def _table(self, entries: Entries) -> Array:
        return entries.dense() / self._scaling.scales[:-1] - self._scaling.centres[:-1]

    def _follow(self, stage: str, iterations: Iterator[None]) -> bool:
        solver, count = self._solver, self._task.all.count
        steps = ((solver.rank, solver.residual_variances.mean() * count / 2) for _ in iterations)
        return self._task.clock.follow(stage, steps)
