"""Calibrating error bars on the held-out entries."""

from typing import NamedTuple

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..neighbours import ZONES
from ..scores import EXACT
from ..splits import FEWEST_TO_JUDGE


class Bars(NamedTuple):
    """The held-out error bars, and the factors that have calibrated them."""

    stds: Array
    by_zone: Array
    by_column: Array | None = None


class Calibration(NamedTuple):
    """The held-out errors, and the share of them that the fit does not take for outliers."""

    errors: Array
    trusted_share: float

    def by_zone(self, stds: Array, zones: Array | None) -> Bars:
        """For all entries at once and then, with an order, by their distance from neighbours."""
        factors = np.full(ZONES, self._factor(self.errors, stds))
        if zones is None:
            return Bars(factors[0] * stds, factors)
        factors *= self._factors(zones, ZONES, factors[zones] * stds)
        return Bars(factors[zones] * stds, factors)

    def by_column(self, bars: Bars, columns: Array, is_flag: Array) -> Bars:
        """The errors of flags say nothing of those of numbers, so each kind is pooled first."""
        kinds = is_flag.astype(int)
        factors = self._cautious_factors(kinds[columns], 2, bars.stds)[kinds]
        factors *= self._cautious_factors(columns, len(kinds), factors[columns] * bars.stds)
        return Bars(factors[columns] * bars.stds, bars.by_zone, factors)

    def _cautious_factors(self, groups: Array, size: int, stds: Array) -> Array:
        """If a group's errors are rare and large, its bars do not narrow to the usual ones."""
        squares = np.bincount(groups, (self.errors / stds) ** 2, size)
        sizes = np.sqrt(squares / np.maximum(np.bincount(groups, minlength=size), 1))
        return np.maximum(self._factors(groups, size, stds), np.minimum(sizes, 1))

    def _factors(self, groups: Array, size: int, stds: Array) -> Array:
        factors = np.ones(size)
        for group in np.flatnonzero(np.bincount(groups) >= FEWEST_TO_JUDGE):
            inside = groups == group
            factors[group] = self._factor(self.errors[inside], stds[inside])
        return factors

    def _factor(self, errors: Array, stds: Array) -> float:
        """What to multiply the bars by, for 90% intervals to cover 90% of these errors."""
        # Outliers lie beyond any useful bar, so there must be room to leave them all out.
        level = min(0.9, 0.97 * self.trusted_share)
        factor = max(np.quantile(np.abs(errors) / stds, level, method="weibull") / 1.645, EXACT)
        count = len(stds)
        return float(factor ** (count / (count + 30)))  # Few entries move it only part of the way.
