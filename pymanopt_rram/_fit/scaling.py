"""Putting the data on a common scale, so that its units do not matter."""

from dataclasses import dataclass

import numpy as np

from .._algebra.arrays import Array
from .._entries.entries import Entries

_ENOUGH_ENTRIES, _MANY_ENTRIES = 3, 20


@dataclass(frozen=True)
class Scaling:
    """The methods see value / scale. The noisy one sees that minus the centre.

    Attributes:
        scales: One for each column, and a last one for unseen columns.
        centres: Likewise.
        by_column: Whether columns have scales of their own.
    """

    scales: Array
    centres: Array
    by_column: bool


def rescale(entries: Entries) -> tuple[Entries, Scaling]:
    """The entries with a typical size of 1, and how to get back."""
    unit = entries.largest() or 1.0
    if 1e-100 < unit < 1e100:
        unit = 1.0
    else:  # Squares would overflow or vanish.
        entries = entries.standardised(0, unit)
    counts = entries.counts[1]
    means = column_means(entries)
    spreads = np.sqrt(entries.column_sums(2, means) / np.maximum(counts - 1, 1))
    varies = (counts >= _ENOUGH_ENTRIES) & (spreads > 1e-12 * np.abs(means))
    if by_column := _units_differ(spreads[varies], counts[varies]):
        typical = np.median(spreads[varies])
        scales = np.append(np.where(varies, spreads, np.maximum(np.abs(means), typical)), typical)
        centres = np.append(means, np.median(means[varies]))
        scales[:-1][counts == 0], centres[:-1][counts == 0] = scales[-1], centres[-1]
    else:
        scales = np.full(len(counts) + 1, entries.norm / entries.count**0.5 or 1.0)
        centres = np.full(len(counts) + 1, np.average(means, weights=counts))
    return entries.standardised(0, scales[:-1]), Scaling(unit * scales, centres / scales, by_column)


def column_means(entries: Entries) -> Array:
    """Each column's mean, and the mean of all entries for an empty column."""
    sums, counts = entries.column_sums(1), entries.counts[1]
    return np.where(counts > 0, sums / np.maximum(counts, 1), sums.sum() / entries.count)


def _units_differ(spreads: Array, counts: Array) -> bool:
    """Whether the columns' spreads differ by more than they do in a matrix with one unit.

    There they can differ tenfold, if one direction dominates, and evening that out would make
    the other directions harder to find. So the whole range must be wider, or one column must lie
    far outside the range of the others.
    """
    if len(spreads) < 2:
        return False
    # The spread of a few entries is a poor guess, so those columns set no norm.
    voters = spreads[counts >= min(np.median(counts), _MANY_ENTRIES)]
    low, high = np.quantile(voters, [0.25, 0.75], method="lower")
    narrowest = spreads[counts >= _MANY_ENTRIES].min(initial=low)
    too_wide = spreads.max() > min(40 * low, 3 * high * (high / low) ** 2)
    return bool(too_wide or narrowest < low / (10 * (high / low) ** 4))
