"""The last step to an estimate, which is the same in validation as in the final fit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from .envelope import Envelope

# A cell is determined if its error bar is below this share of its column's spread. It is clearly
# beyond a limit if it lies this many error bars beyond.
_DETERMINED, _CLEARLY = 3e-4, 5.0


class Limits(NamedTuple):
    """Each array has an item for each column, and a last one for the unseen. None skips a step.

    Attributes:
        floors: For a column that is always positive, a positive value that its estimates fall
            below only if they are surer than that. Else −∞. The user's own bounds have no floors.
        low: The least estimate in each column.
        high: The greatest.
        envelope: How far outside the entries the estimates of each row may lie.
    """

    floors: Array | None = None
    low: Array | None = None
    high: Array | None = None
    envelope: Envelope | None = None

    def applied(
        self,
        means: Array,
        rows: Array,
        columns: Array,
        stds_of: Callable[[Array], Array],
        has_relation: bool,
    ) -> Array:
        """`stds_of` gives the error bars of those of the cells that a mask picks.

        No cell is determined unless the model `has_relation`, one that is exact.
        """
        limited = self.envelope.clipped(means, rows, columns) if self.envelope else means
        if self.floors is not None and (is_low := limited < self.floors[columns]).any():
            floors = np.minimum(self.floors[columns[is_low]], stds_of(is_low))
            limited = limited.copy()
            limited[is_low] = np.maximum(limited[is_low], floors)
        limited = self._bounded(limited, columns)
        if has_relation and self.envelope and (moved := limited != means).any():
            # What we have only inferred gives way to a cell that the rest of its row determines.
            stds, spreads = stds_of(moved), self.envelope.spreads[columns[moved]]
            is_clear = np.abs(limited - means)[moved] > _CLEARLY * stds
            moved[moved] = is_clear & (stds < _DETERMINED * spreads)
            limited = np.where(moved, means, limited)
        return self._bounded(limited, columns) if self.floors is None else limited

    def error_bars(self, stds: Array, moves: Array, columns: Array) -> Array:
        """The error bars of estimates that `applied` has moved by so much."""
        if self.envelope is None:
            return stds
        # A move beyond the error bar shows that the model has left the data.
        ranges = (self.envelope.greatest - self.envelope.least)[columns]
        stds = np.maximum(stds, np.minimum(np.abs(moves), ranges) / 2)
        if self.low is None or self.high is None:
            return stds
        # No 90% interval need reach further than from one bound to the other.
        return np.minimum(stds, (self.high - self.low)[columns] / 1.645)

    def are_near(self, means: Array, spreads: Array) -> Array:
        """Which columns have a bound within three standard deviations of their mean."""
        if self.low is None or self.high is None:
            return np.zeros(len(means), bool)
        return np.minimum(means - self.low[:-1], self.high[:-1] - means) < 3 * spreads

    def _bounded(self, means: Array, columns: Array) -> Array:
        if self.low is None or self.high is None:
            return means
        return np.clip(means, self.low[columns], self.high[columns])
