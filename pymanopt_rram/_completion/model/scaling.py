"""Putting the data on a common scale, so that its units do not matter."""

from dataclasses import dataclass

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..entries.entries import Entries

_ENOUGH_ENTRIES, MANY_ENTRIES = 3, 20


@dataclass(frozen=True)
class Scaling:
    """The methods see value / scale. The noisy ones see that minus the centre.

    Attributes:
        scales: One for each column, and a last one for unseen columns.
        centres: Likewise.
        free_axis: 1 if columns have units of their own, 0 if rows have, else None.
    """

    scales: Array
    centres: Array
    free_axis: int | None

    def within(self, outer: Array) -> "Scaling":
        """This scaling, of entries that had already been divided by `outer`."""
        return Scaling(outer * self.scales, self.centres, self.free_axis)


@dataclass(frozen=True)
class Columns:
    """Each column's count, weighted mean and spread. An empty one has the mean of all entries."""

    counts: Array
    means: Array
    spreads: Array

    @classmethod
    def of(cls, entries: Entries) -> "Columns":
        counts, means = entries.counts[1], entries.column_means
        totals = np.where(counts > 0, entries.column_weights, 1)
        variances = entries.column_sums(2, means) / totals * counts / np.maximum(counts - 1, 1)
        return cls(counts, means, np.sqrt(variances))

    @property
    def vary(self) -> Array:
        return self.spreads > 1e-12 * np.abs(self.means)

    @property
    def have_spreads(self) -> Array:
        """Which columns vary, over enough entries to say how much."""
        return self.vary & (self.counts >= _ENOUGH_ENTRIES)

    def are_constant(self, height: int) -> Array:
        """Which columns have one value, in too many of `height` cells for that to be chance."""
        return ~self.vary & (self.counts >= np.clip(height / 2, _ENOUGH_ENTRIES, MANY_ENTRIES))

    def doubts(self) -> Array:
        """The standard deviation of a new value about each column's mean."""
        known = self.spreads[self.vary]
        typical = np.median(known) if known.size else 0.0
        counts = np.maximum(self.counts, 1)
        # Where the entries do not show a spread, one more entry with a typical one stands in.
        guessed = np.sqrt(self.spreads**2 + typical**2 / counts)
        return np.where(self.have_spreads, self.spreads, guessed) * np.sqrt(1 + 1 / counts)


def safe_unit(entries: Entries) -> float:
    """What to divide the entries by, if their squares would overflow or vanish."""
    largest = entries.largest() or 1.0
    return 1.0 if 1e-100 < largest < 1e100 else largest


def find_scaling(entries: Entries, columns: Columns) -> Scaling:
    """The scales that give the entries a typical size of 1."""
    known = columns.have_spreads
    if _units_differ(columns.spreads[known], columns.counts[known]):
        return by_column(columns)
    return common(entries, columns)


def common(entries: Entries, columns: Columns) -> Scaling:
    scales = np.full(entries.shape[1] + 1, entries.norm / entries.total_weight**0.5 or 1.0)
    return Scaling(scales, np.average(columns.means, weights=entries.column_weights) / scales, None)


def by_column(columns: Columns, typical: tuple[float, float] | None = None) -> Scaling:
    """Each column on its own scale. `typical` is the spread and mean of those that show none."""
    known, means, is_empty = columns.have_spreads, columns.means, columns.counts == 0
    spread = np.median(columns.spreads[known]) if known.any() else 1.0
    spread, mean = typical or (spread, np.median(means))
    scales = np.append(np.where(known, columns.spreads, np.maximum(np.abs(means), spread)), spread)
    centres = np.append(means, mean)
    scales[:-1][is_empty], centres[:-1][is_empty] = spread, mean
    return Scaling(scales, centres / scales, 1)


def _units_differ(spreads: Array, counts: Array) -> bool:
    """Whether the columns' spreads differ by more than they do in a matrix with one unit.

    There they can differ tenfold, if one direction dominates, and evening that out would make
    the other directions harder to find. So the whole range must be wider, or one column must lie
    far outside the range of the others.
    """
    if len(spreads) < 2:
        return False
    # The spread of a few entries is a poor guess, so those columns set no norm.
    voters = spreads[counts >= min(np.median(counts), MANY_ENTRIES)]
    low, high = np.quantile(voters, [0.25, 0.75], method="lower")
    narrowest = spreads[counts >= MANY_ENTRIES].min(initial=low)
    too_wide = spreads.max() > min(40 * low, 3 * high * (high / low) ** 2)
    return bool(too_wide or narrowest < low / (10 * (high / low) ** 4))
