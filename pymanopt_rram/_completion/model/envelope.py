"""How far an estimate may lie outside its column's entries.

A log scale or a nearly exact relation can extrapolate without limit. So an estimate goes only a
little beyond the entries or, if that is further, beyond a plain linear regression.
"""

from dataclasses import dataclass, replace

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array, have_shape

# As a share of each column's variance. It keeps the regression from trusting any relation fully.
_RIDGE = 0.01
_ROUNDS = 3
# In standard deviations. Back from a log scale, even a slight overshoot is a multiple.
_MARGIN, _MARGIN_OF_LOGS = 2.0, 0.25
_MOST_ROWS_TO_LEARN = 5000


@dataclass(frozen=True, eq=False)
class Envelope:
    """The first five arrays have an item for each column, and a last one for the unseen.

    Attributes:
        least: The least entry, or −∞ if the column has too few entries to show a range.
        greatest: Likewise.
        means: The entries' mean.
        spreads: Their standard deviation, or 0 if they show no range.
        margins: How far an estimate may go beyond the entries and the regression.
        coefficients: For each column, its regression on the standardised others and a constant.
        far_cells: The gaps whose regression lies outside the entries, by `_keys` and in order.
        far_values: That regression.
    """

    least: Array
    greatest: Array
    means: Array
    spreads: Array
    margins: Array
    coefficients: Array
    far_cells: Array
    far_values: Array

    @classmethod
    def of(cls, table: Array, has_range: Array) -> "Envelope":
        """`table` has NaN in its gaps. The columns without `has_range` are left free."""
        known, width = table[:, has_range], table.shape[1]
        least, greatest = np.full(width + 1, -np.inf), np.full(width + 1, np.inf)
        means, spreads, ranged = np.zeros(width + 1), np.zeros(width + 1), np.flatnonzero(has_range)
        least[ranged], greatest[ranged] = np.nanmin(known, axis=0), np.nanmax(known, axis=0)
        sizes = np.maximum(-least, greatest)[ranged]  # Squares in the data's units could overflow.
        means[ranged] = sizes * np.nanmean(known / sizes, axis=0)
        spreads[ranged] = sizes * np.nanstd(known / sizes, axis=0)
        empty = np.empty(0)
        found = cls(
            least, greatest, means, spreads, _MARGIN * spreads, empty, np.empty(0, int), empty
        )
        sample = table[:: len(table) // _MOST_ROWS_TO_LEARN + 1]
        return replace(found, coefficients=_learnt(*found._standardised(sample)))

    def with_rows(self, table: Array, first_row: int) -> "Envelope":
        """The envelope of some more rows, which are numbered from `first_row`."""
        scores, gaps = self._standardised(table)
        for j, rows in [*enumerate(gaps)] * _ROUNDS:
            scores[rows, j] = scores[rows] @ self.coefficients[j]
        scores = scores[:, :-1]
        values = np.where(np.isnan(table), self.means[:-1] + self.spreads[:-1] * scores, table)
        rows, columns = np.nonzero((values < self.least[:-1]) | (values > self.greatest[:-1]))
        return replace(
            self,
            far_cells=np.append(self.far_cells, self._keys(first_row + rows, columns)),
            far_values=np.append(self.far_values, values[rows, columns]),
        )

    def for_logs(self, is_logged: Array) -> "Envelope":
        margins = np.where(np.append(is_logged, False), _MARGIN_OF_LOGS, _MARGIN) * self.spreads
        return replace(self, margins=margins)

    def without_rows(self) -> "Envelope":
        return replace(self, far_cells=self.far_cells[:0], far_values=self.far_values[:0])

    def clipped(self, estimates: Array, rows: Array, columns: Array) -> Array:
        low, high = self.least[columns], self.greatest[columns]
        if self.far_cells.size:
            keys = self._keys(rows, columns)
            places = np.minimum(np.searchsorted(self.far_cells, keys), self.far_cells.size - 1)
            far = np.where(self.far_cells[places] == keys, self.far_values[places], np.nan)
            low, high = np.fmin(low, far), np.fmax(high, far)
        return np.clip(estimates, low - self.margins[columns], high + self.margins[columns])

    def fits(self, n: int) -> bool:
        """Whether the arrays suit a matrix of so many columns."""
        return (
            have_shape((n + 1,), self.least, self.greatest, may_be_infinite=True)
            and have_shape((n + 1,), self.means, self.spreads, self.margins)
            and have_shape((n, n + 1), self.coefficients)
            and have_shape((self.far_cells.size,), self.far_cells, self.far_values)
        )

    def _keys(self, rows: Array, columns: Array) -> Array:
        return rows.astype(np.int64) * len(self.means) + columns

    def _standardised(self, table: Array) -> tuple[Array, list[Array]]:
        """The table with 0 in its gaps and a last column of ones, and each column's gaps."""
        spreads, is_gap = self.spreads[:-1], np.isnan(table)
        scores = (table - self.means[:-1]) / np.where(spreads > 0, spreads, np.inf)
        scores[is_gap] = 0
        return np.column_stack([scores, np.ones(len(table))]), list(map(np.flatnonzero, is_gap.T))


def _learnt(scores: Array, gaps: list[Array]) -> Array:
    """Regress each column in turn where it has entries, and fill its gaps for the next."""
    size, gram = scores.shape[1], scores.T @ scores
    coefficients = np.zeros((size - 1, size))
    for j, rows in [*enumerate(gaps)] * _ROUNDS:
        part = scores[rows]
        seen = gram - part.T @ part
        system, target = seen + _RIDGE * max(len(scores) - len(rows), 1) * np.eye(size), seen[j]
        system[j, :j] = system[j, j + 1 :] = system[:j, j] = system[j + 1 :, j] = target[j] = 0
        coefficients[j] = np.linalg.solve(system, target)
        scores[rows, j] = part @ coefficients[j]
        gram[j] = gram[:, j] = scores[:, j] @ scores
    return coefficients
