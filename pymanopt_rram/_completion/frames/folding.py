"""Folding a long column into a matrix: a panel's times by its units, or periods by their phases."""

from dataclasses import dataclass, replace

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..entries.ingest import Triplets, triplets_of_array
from ..model.completion import Completion
from ..model.labels import is_few
from ..selection.splits import FEWEST_TO_STEER
from ..selection.task import FULL, MOST_CELLS
from .cycles import has_period, period_of
from .panels import Panel


@dataclass(frozen=True)
class Folding:
    """Where each of a table's rows goes in the matrix of one of its columns.

    Attributes:
        rows: They are −1 for a row whose time lies far from the others. Two rows may share a cell.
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
        """None unless nearly all rows lie at whole steps of their own, and have a period."""
        times = np.arange(len(table), dtype=float) if times is None else times
        is_inside = np.abs(times - np.median(times)) <= len(times) / FULL
        steps = _whole_steps(times[is_inside])
        count = len(np.unique(steps))
        if not is_few(len(times) - count, len(times)) or FULL * steps.max() > count:
            return None
        if (period := period_of(_pooled(table[is_inside], steps, steps.max() + 1))) is None:
            return None
        rows, columns = np.full((2, len(times)), -1)
        rows[is_inside], columns[is_inside] = np.divmod(steps, period)
        return cls(rows, columns, np.arange(rows.max() + 1.0), period)._if_full()

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.times), int(self.columns.max()) + 1

    def _if_full(self) -> "Folding | None":
        """So memory follows the number of rows."""
        height, width = self.shape
        fits = height * width <= min(len(self.rows) / FULL, MOST_CELLS)
        return self if fits and min(height, width) > 1 else None

    def matrix_of(self, column: Array) -> Triplets | None:
        """None if the column lacks the cycle, or has too few entries to validate a fit."""
        (height, width), is_inside = self.shape, self.rows >= 0
        cells = (self.rows * width + self.columns)[is_inside]
        series = _pooled(column[is_inside, None], cells, height * width)[:, 0]
        if np.sum(~np.isnan(series)) < FEWEST_TO_STEER:
            return None
        if self.period and not has_period(series, self.period):
            return None
        return replace(triplets_of_array(series.reshape(height, width)), times=self.times)

    def estimates(self, column: Array, fit: Completion) -> tuple[Array, Array]:
        """For each gap, by the fit of its matrix. Without an opinion, the error bar is infinite."""
        means, stds = np.zeros(len(column)), np.full(len(column), np.inf)
        is_gap, is_inside = np.isnan(column), self.rows >= 0
        gaps = is_gap & is_inside & np.isin(self.columns, self.columns[~is_gap & is_inside])
        means[gaps], stds[gaps] = fit.predict(self.rows[gaps], self.columns[gaps], True)
        return means, stds


def _whole_steps(times: Array) -> Array:
    """Counted from one row to the next, since months differ in length. Strays do not count."""
    ordered = np.sort(times)
    jumps = np.diff(ordered)
    is_whole = (np.abs(jumps - jumps.round()) < 1 / 4) & (jumps > 1 / 2)
    is_regular = np.append(is_whole, False) | np.append(False, is_whole)
    regular = ordered[is_regular] if is_regular.any() else ordered
    steps = np.append(0, np.cumsum(np.diff(regular).round()))
    beyond = times - np.clip(times, regular[0], regular[-1])
    found = np.round(np.interp(times, regular, steps) + beyond).astype(np.int64)
    return found - found.min()


def _pooled(table: Array, places: Array, size: int) -> Array:
    """The mean of the entries at each place, or NaN."""
    sums, counts = np.zeros((2, size, table.shape[1]))
    np.add.at(sums, places, np.nan_to_num(table))
    np.add.at(counts, places, ~np.isnan(table))
    return sums / np.where(counts > 0, counts, np.nan)
