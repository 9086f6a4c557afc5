"""The last stage: fills do not drag a column's mean, as a log scale, a bound or weights can."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ...entries.entries import Cells
from ...model.scaling import Columns
from ..scores import shrunk
from ..splits import FEWEST_TO_STEER
from .limits import LimitStage
from .stage import Candidate, Draft, HeldEstimates

_BISECTIONS = 8


class DragStage:
    """Its shifts come before the `limits`, and are chosen by what those make of them."""

    def __init__(self, candidate: Candidate, limits: LimitStage) -> None:
        self._candidate, self._limits = candidate, limits
        self._shifts: Array | None = None

    def fit(self, held: HeldEstimates) -> HeldEstimates:
        candidate, task, columns = self._candidate, self._candidate.task, held.cells.columns
        # A fit that distrusts some entries is not meant to keep their mean.
        trusts_all = np.isinf(candidate.base.limits).all() and not task.all.is_weighted
        if not (task.is_table and candidate.shows_errors and trusts_all):
            return held

        def estimates_at(shifts: Array) -> Array:
            means = held.means + np.clip(shifts[columns], -held.stds, held.stds)
            return self._limits.refinished(replace(held, means=means))

        training, width = Columns.of(candidate.splits[0].train), task.all.shape[1]
        counts = np.maximum(np.bincount(columns, minlength=width), 1)
        largest = self._may_drag(training) * np.bincount(columns, held.stds, width) / counts
        shifts = shifts_against_drag(estimates_at, candidate.cells, training, largest)
        if not shifts.any():
            return held
        self._shifts = np.append(shifts, 0)
        finished = held.finished + estimates_at(shifts) - estimates_at(0 * shifts)
        return replace(held, finished=finished)

    def apply(self, draft: Draft) -> Draft:
        return draft._replace(fitted=draft.fitted.with_steps(column_shifts=self._shifts))

    def _may_drag(self, training: Columns) -> Array:
        """A column that is far from any bound is about symmetric, and has nothing to drag it."""
        candidate, task = self._candidate, self._candidate.task
        units, limits = task.scaling.scales[:-1], task.limits_of(candidate.splits[0])
        may_drag = limits.are_near(units * training.means, units * training.spreads)
        may_drag &= not candidate.base.has_exact_relation  # A shift would blur that relation.
        return may_drag | (candidate.transform.log_units > 0)


def shifts_against_drag(
    estimates_at: Callable[[Array], Array], held: Cells, training: Columns, largest: Array
) -> Array:
    """The shift for each column that takes a clear drag out of its held-out estimates.

    `estimates_at` gives those estimates for any shifts, and rises with them. No shift is larger
    than its column's `largest`.
    """
    width = len(largest)
    estimates, drags = estimates_at(np.zeros(width)), np.zeros(width)
    for j in np.flatnonzero(largest):
        own, mean = held.columns == j, training.means[j]
        # The errors within a run of rows are alike, so a run counts as one entry.
        runs = 1 + int(np.sum(np.diff(np.sort(held.rows[own])) > 1))
        # Equal values cannot show how far the estimates follow them.
        if runs >= FEWEST_TO_STEER and np.ptp(held.values[own]):
            doubt = training.spreads[j] ** 2 / max(training.counts[j], 1)
            drags[j] = _clear_drag(estimates[own] - mean, held.values[own] - mean, runs, doubt)
    if not drags.any():
        return drags

    wanted = np.bincount(held.columns, estimates - drags[held.columns], width)
    shifts, step = np.zeros(width), largest * (drags != 0)
    for _ in range(_BISECTIONS):
        step = step / 2
        shifts += step * np.sign(wanted - np.bincount(held.columns, estimates_at(shifts), width))
    return shifts


def _clear_drag(estimates: Array, values: Array, count: int, variance_of_mean: float) -> float:
    """The mean of the estimates, less what chance explains. Both are about the training mean.

    The held-out values lie above or below that mean by luck, and the estimates partly follow them.
    So their mean is read off a regression on the values, at the point where those have no luck.
    """
    deviations = values - values.mean()
    slope = estimates @ deviations / (deviations @ deviations)
    rest = estimates - np.clip(slope, 0, 1) * values
    drag, variance = rest.mean(), rest.var() / count
    # One huge entry can make the training mean, and so a drag, of its own.
    is_clear = shrunk(drag, variance + (1 - slope) ** 2 * variance_of_mean)
    return float(shrunk(drag, variance)) if is_clear else 0.0
