"""The last step to an estimate, which is the same in validation as in the final fit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from .baseline import Baseline

# A cell is determined if its error bar is below this share of its column's spread. It is clearly
# beyond a limit if it lies this many error bars beyond.
_DETERMINED, _CLEARLY = 0.05, 5.0
# How far an estimate may go beyond what the baseline supports, in standard deviations.
_REACH = 3.0


class Limits(NamedTuple):
    """Each array has an item for each column, and a last one for the unseen. None skips a step.

    Attributes:
        floors: For a column that is always positive, a positive value that its estimates fall
            below only if they are surer than that. Else −∞. The user's own bounds have no floors.
        low: The least estimate in each column.
        high: The greatest.
        baseline: The regression that estimates stay near, and are blended with.
    """

    floors: Array | None = None
    low: Array | None = None
    high: Array | None = None
    baseline: Baseline | None = None

    def applied(
        self, means: Array, rows: Array, columns: Array, stds_of: Callable[[Array], Array]
    ) -> Array:
        """`stds_of` gives the error bars of those of the cells that a mask picks."""
        if (baseline := self.baseline) is None:
            return self.bounded(self._floored(means, columns, stds_of), columns)
        supported = baseline.values_at(rows, columns)
        regression, limited = (
            supported[0],
            _within_reach(means, supported, baseline.spreads[columns]),
        )
        limited = self.bounded(self._floored(limited, columns, stds_of), columns)

        # What we have only inferred gives way to a cell that the rest of its row determines.
        moved = limited != means
        stds, spreads = stds_of(moved), baseline.spreads[columns[moved]]
        is_clear = np.abs(limited - means)[moved] > _CLEARLY * stds
        moved[moved] = is_clear & (stds < _DETERMINED * spreads)
        limited = np.where(moved, means, limited)
        if self.floors is None:
            limited = self.bounded(limited, columns)

        blended = (baseline.shares[columns] > 0) & ~np.isnan(regression)
        columns, regression = columns[blended], regression[blended]
        if self.floors is not None:
            regression = np.maximum(regression, self.floors[columns])
        doubts = np.minimum(stds_of(blended) / baseline.typical_bars[columns], 1) ** 2
        pulls = self.bounded(regression, columns) - limited[blended]
        limited[blended] += baseline.shares[columns] * doubts * pulls
        return limited

    def near(self, means: Array, rows: Array, columns: Array) -> Array:
        """The estimates, within reach of what the baseline supports."""
        if self.baseline is None:
            return means
        supported = self.baseline.values_at(rows, columns)
        return _within_reach(means, supported, self.baseline.spreads[columns])

    def _floored(self, means: Array, columns: Array, stds_of: Callable[[Array], Array]) -> Array:
        if self.floors is None:
            return means
        is_low, means = means < self.floors[columns], means.copy()
        floors = np.minimum(self.floors[columns[is_low]], stds_of(is_low))
        means[is_low] = np.maximum(means[is_low], floors)
        return means

    def error_bars(self, stds: Array, moves: Array, columns: Array) -> Array:
        """The error bars of estimates that `applied` has moved by so much."""
        if self.baseline is None:
            return stds
        # The move is a second opinion, and a large one shows that the model has left the data.
        reach = _REACH * self.baseline.spreads[columns]
        stds = np.hypot(stds, np.minimum(np.abs(moves) / 2, reach))
        if self.low is None or self.high is None:
            return stds
        # No 90% interval need reach further than from one bound to the other.
        return np.minimum(stds, (self.high - self.low)[columns] / 1.645)

    def are_near(self, means: Array, spreads: Array) -> Array:
        """Which columns have a bound within three standard deviations of their mean."""
        if self.low is None or self.high is None:
            return np.zeros(len(means), bool)
        return np.minimum(means - self.low[:-1], self.high[:-1] - means) < 3 * spreads

    def bounded(self, means: Array, columns: Array) -> Array:
        if self.low is None or self.high is None:
            return means
        return np.clip(means, self.low[columns], self.high[columns])


def _within_reach(means: Array, supported: Array, spreads: Array) -> Array:
    reach = _REACH * spreads
    return np.fmin(np.fmax(means, supported.min(axis=0) - reach), supported.max(axis=0) + reach)
