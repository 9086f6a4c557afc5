"""Folding a long column into a matrix: a panel's times by its units, or periods by their phases."""

from dataclasses import dataclass, replace

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..entries.ingest import triplets_of_array
from ..selection.complete import attempt
from ..selection.options import Options
from ..selection.splits import FEWEST_TO_STEER
from ..selection.task import FULL, MOST_CELLS
from .cycles import has_period, period_of
from .panels import Panel


@dataclass(frozen=True)
class Folding:
    """Where each of a table's rows goes in the matrix of one of its columns.

    Attributes:
        times: The time of each row of that matrix.
        period: The length of the cycle in steps, or None for a panel.
    """

    rows: Array
    columns: Array
    times: Array
    period: int | None = None

    @classmethod
    def of_panel(cls, panel: Panel) -> "Folding | None":
        times, rows = np.unique(panel.times, return_inverse=True)
        return cls(rows, panel.units, times)._if_full()

    @classmethod
    def of_cycle(cls, table: Array, times: Array | None) -> "Folding | None":
        """None unless the rows lie at whole steps, give or take a little, and have a period."""
        times = np.arange(len(table)) if times is None else times
        order = np.argsort(times)
        steps = np.zeros(len(times), np.int64)
        steps[order[1:]] = np.cumsum(np.round(np.diff(times[order])))
        if len(np.unique(steps)) < len(steps) or FULL * steps.max() > len(steps):
            return None
        series = np.full((steps.max() + 1, table.shape[1]), np.nan)
        series[steps] = table
        if (period := period_of(series)) is None:
            return None
        rows, columns = np.divmod(steps, period)
        return cls(rows, columns, np.arange(rows.max() + 1.0), period)._if_full()

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.times), int(self.columns.max()) + 1

    @property
    def _steps(self) -> int:
        """The length of a cycle's series."""
        return int(np.max(self.rows * self.shape[1] + self.columns)) + 1

    def _if_full(self) -> "Folding | None":
        """So memory follows the number of rows."""
        height, width = self.shape
        fits = height * width <= min(len(self.rows) / FULL, MOST_CELLS)
        return self if fits and min(height, width) > 1 else None

    def estimates(self, column: Array, options: Options) -> tuple[Array, Array]:
        """The estimate and the error bar of each gap. Without an opinion, the bar is infinite."""
        means, stds = np.zeros(len(column)), np.full(len(column), np.inf)
        if np.sum(~np.isnan(column)) < FEWEST_TO_STEER:  # Nothing could be validated.
            return means, stds
        matrix = np.full(self.shape, np.nan)
        matrix[self.rows, self.columns] = column
        if self.period and not has_period(matrix.ravel()[: self._steps], self.period):
            return means, stds
        fit = attempt(replace(triplets_of_array(matrix), times=self.times), options).fit
        if fit.converged:
            gaps = np.flatnonzero(np.isnan(column) & ~np.isnan(matrix).all(axis=0)[self.columns])
            means[gaps], stds[gaps] = fit.predict(self.rows[gaps], self.columns[gaps], True)
        return means, stds
