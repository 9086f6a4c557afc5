"""A plain linear regression of each column on the others, which keeps a model's estimates sane.

A log scale or a nearly exact relation can extrapolate without limit, and a model can miss what a
regression sees. So an estimate stays within reach of the regression, and is then blended with it.
"""

from dataclasses import dataclass, replace

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array, have_shape

from .labels import APART

# As a share of each column's variance. It keeps the regression from trusting any relation fully.
_RIDGE = 0.01
# For regressions of each column in turn on the others.
ROUNDS, MOST_ROWS_TO_LEARN = 3, 5000


@dataclass(frozen=True, eq=False)
class Baseline:
    """The first six arrays have an item for each column, and a last one for the unseen.

    Attributes:
        least: The least entry.
        greatest: The greatest.
        means: The entries' mean.
        spreads: Their standard deviation, or 0 for a column that takes no part.
        shares: The regression's share in the blend.
        typical_bars: An estimate with a smaller error bar than this gives it less of a share.
        coefficients: For each column, its regression on the standardised others and a constant.
        gaps: The gaps of the columns that take part, by `_keys` and in order.
        gap_values: Two rows. The first has each gap's regression, and the second another value
            that the data supports there.
    """

    least: Array
    greatest: Array
    means: Array
    spreads: Array
    shares: Array
    typical_bars: Array
    coefficients: Array
    gaps: Array
    gap_values: Array

    @classmethod
    def of(cls, table: Array, takes_part: Array) -> "Baseline":
        """`table` has NaN in its gaps. The baseline has no rows yet."""
        least, greatest, means, spreads, shares, bars = np.zeros((6, table.shape[1] + 1))
        for j in np.flatnonzero(takes_part):
            known = table[~np.isnan(table[:, j]), j]
            least[j], greatest[j] = known.min(), known.max()
            size = max(-least[j], greatest[j])  # Squares in the data's units could overflow.
            means[j], spreads[j] = size * np.mean(known / size), size * np.std(known / size)
        unlearnt = np.empty(0), np.empty(0, int), np.empty((2, 0))
        found = cls(least, greatest, means, spreads, shares, bars, *unlearnt)
        sample = table[:: len(table) // MOST_ROWS_TO_LEARN + 1]
        return replace(found, coefficients=_learnt(*found._standardised(sample)))

    def with_rows(self, table: Array, first_row: int, times: Array | None = None) -> "Baseline":
        """The baseline of some more rows, which are numbered from `first_row`, at any `times`."""
        scores, gaps = self._standardised(table)
        for j, rows in [*enumerate(gaps)] * ROUNDS:
            scores[rows, j] = scores[rows] @ self.coefficients[j]
        rows, columns = np.nonzero(np.isnan(table) & (self.spreads[:-1] > 0))
        values = self.means[columns] + self.spreads[columns] * scores[rows, columns]
        # An outlier in the row can carry the regression away, and no estimate need follow it.
        supported = np.clip(values, self.least[columns], self.greatest[columns])
        if times is not None:  # Two neighbours can show what the other columns do not.
            around = [_last_entries(table, each)[rows, columns] for each in (times, -times)]
            supported = np.fmin(np.fmax(supported, np.fmin(*around)), np.fmax(*around))
        return replace(
            self,
            gaps=np.append(self.gaps, self._keys(first_row + rows, columns)),
            gap_values=np.hstack([self.gap_values, [values, supported]]),
        )

    def without_rows(self) -> "Baseline":
        return replace(self, gaps=self.gaps[:0], gap_values=self.gap_values[:, :0])

    def values_at(self, rows: Array, columns: Array) -> Array:
        """`gap_values` for any cells, with NaN for one that is no gap."""
        keys = self._keys(rows, columns)
        if not self.gaps.size:
            return np.full((2, len(keys)), np.nan)
        places = np.minimum(np.searchsorted(self.gaps, keys), self.gaps.size - 1)
        return np.where(self.gaps[places] == keys, self.gap_values[:, places], np.nan)

    def fits(self, n: int) -> bool:
        """Whether the arrays suit a matrix of so many columns."""
        return (
            have_shape((n + 1,), self.least, self.greatest, self.means, self.spreads)
            and have_shape((n + 1,), self.shares, self.typical_bars)
            and have_shape((n, n + 1), self.coefficients)
            and have_shape((self.gaps.size,), self.gaps)
            and have_shape((2, self.gaps.size), self.gap_values)
        )

    def _keys(self, rows: Array, columns: Array) -> Array:
        return rows.astype(np.int64) * len(self.means) + columns

    def _standardised(self, table: Array) -> tuple[Array, list[Array]]:
        """The table with 0 in its gaps and a last column of ones, and each column's gaps."""
        spreads, is_gap = self.spreads[:-1], np.isnan(table)
        scores = np.ones((len(table), len(self.means)))
        own = np.subtract(table, self.means[:-1], out=scores[:, :-1])
        own /= np.where(spreads > 0, spreads, np.inf)
        own[is_gap] = 0
        return scores, list(map(np.flatnonzero, is_gap.T))


def _learnt(scores: Array, gaps: list[Array]) -> Array:
    """Regress each column in turn where it has entries, and fill its gaps for the next."""
    size, gram = scores.shape[1], scores.T @ scores
    coefficients = np.zeros((size - 1, size))
    for j, rows in [*enumerate(gaps)] * ROUNDS:
        part = scores[rows]
        seen = gram - part.T @ part
        by_entries = seen[j].copy()
        system, target = seen + _RIDGE * max(len(scores) - len(rows), 1) * np.eye(size), seen[j]
        system[j, :j] = system[j, j + 1 :] = system[:j, j] = system[j + 1 :, j] = target[j] = 0
        coefficients[j] = np.linalg.solve(system, target)
        scores[rows, j] = part[:, j] = part @ coefficients[j]
        gram[j] = gram[:, j] = by_entries + part[:, j] @ part
    return coefficients


def _last_entries(table: Array, times: Array) -> Array:
    """For each cell, the latest entry of its column so far, or NaN if that is no neighbour."""
    order = np.argsort(times)
    ordered, found = table[order], np.empty_like(table)
    latest = np.maximum.accumulate(~np.isnan(ordered) * np.arange(len(table))[:, None])
    is_near = times[order, None] - times[order][latest] < APART
    found[order] = np.where(is_near, np.take_along_axis(ordered, latest, axis=0), np.nan)
    return found
