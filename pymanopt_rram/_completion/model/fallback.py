"""The cells that a fit answers from their column alone, and not from its model."""

from dataclasses import dataclass

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array, have_shape

from ..entries.residuals import Factors


@dataclass(frozen=True)
class Fallback:
    """Each array has a last item for the unseen.

    Attributes:
        means: Each column's mean, in the data's units.
        stds: The standard deviation of a new value about it.
        is_flat: Whether all of a column falls back: it is constant, or its mean beats the model.
        row_islands: For each row, its connected group if that shares no entry with the other
            groups, else −1. The model knows nothing of a cell between two islands.
        column_islands: Likewise.
    """

    means: Array
    stds: Array
    is_flat: Array
    row_islands: Array
    column_islands: Array

    def fits(self, m: int, n: int) -> bool:
        return (
            have_shape((m + 1,), self.row_islands)
            and have_shape((n + 1,), self.means, self.stds, self.is_flat, self.column_islands)
            and self.is_flat.dtype == bool
        )

    def applies(self, rows: Array, columns: Array) -> Array:
        own, other = self.row_islands[rows], self.column_islands[columns]
        return self.is_flat[columns] | ((own != other) & (own >= 0) & (other >= 0))

    def unrelated_errors(self, estimates: Array, columns: Array) -> Array:
        """The typical errors of estimates that have nothing to do with their cells."""
        return np.hypot(self.stds[columns], estimates - self.means[columns])

    def laid_over(self, left: Array, right: Array) -> Factors:
        """Factors of the model's estimate, with these cells replaced."""
        lefts, rights = [np.ones((len(left), 1))], [(self.means * self.is_flat)[:, None]]
        for island in np.unique(self.column_islands):
            columns = ((self.column_islands == island) & ~self.is_flat)[:, None]
            is_apart = (self.row_islands != island) & (self.row_islands >= 0) & (island >= 0)
            lefts += [left * ~is_apart[:, None], is_apart[:, None]]
            rights += [right * columns, self.means[:, None] * columns]
        return np.hstack([*lefts[1:], lefts[0]]), np.hstack([*rights[1:], rights[0]])


def find_islands(groups: tuple[Array, Array], row_counts: Array) -> tuple[Array, Array]:
    """The groups with enough entries to have turned their factors their own way, if two or more."""
    rows, columns = groups
    entries = np.bincount(rows + 1, row_counts)
    lines = np.bincount(rows + 1) + np.bincount(columns + 1, minlength=len(entries))
    is_island = entries > 2 * lines
    is_island &= is_island.sum() > 1
    row_islands, column_islands = (np.append(np.where(is_island[g + 1], g, -1), -1) for g in groups)
    return row_islands, column_islands
