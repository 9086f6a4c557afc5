"""Patterns in which each row is seen in only a part of the columns, its window.

There, most cells are tied to the entries only through a long chain of other rows. Held-out entries
lie among the observed ones, and say nothing of the error that builds up along such a chain.
"""

from dataclasses import dataclass, replace

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array, have_shape

from ..entries.block import Block, Parts
from ..entries.entries import Entries

# The radius of a row or column with no place. Its error bars are wide for other reasons.
EVERYWHERE = 1e100


@dataclass(frozen=True)
class Windows:
    """A spectral embedding, in which rows and columns lie near those that they share entries with.

    Each array has a last item for unseen rows or columns.

    Attributes:
        row_radii: The distance to the furthest column that each row meets; likewise `column_radii`.
        most_doubt: The error far beyond, as a share of that of an unrelated estimate.
    """

    row_places: Array
    column_places: Array
    row_radii: Array
    column_radii: Array
    most_doubt: float = 1.0

    def fits(self, m: int, n: int) -> bool:
        modes = self.row_places.shape[-1]
        return (
            have_shape((m + 1, modes), self.row_places)
            and have_shape((n + 1, modes), self.column_places)
            and have_shape((m + 1,), self.row_radii)
            and have_shape((n + 1,), self.column_radii)
            and 0 <= self.most_doubt <= 1
        )

    def doubts(self, rows: Array, columns: Array) -> Array:
        """0 within the radius of a cell's row or column, and `most_doubt` from twice as far on."""
        distances = np.linalg.norm(self.row_places[rows] - self.column_places[columns], axis=1)
        radii = np.maximum(self.row_radii[rows], self.column_radii[columns])
        return self.most_doubt * np.clip(distances / np.maximum(radii, 1e-9) - 1, 0, 1)

    @property
    def far_share(self) -> float:
        """About what share of the cells lies outside the windows."""
        rng = np.random.default_rng(0)
        rows = rng.integers(len(self.row_radii) - 1, size=4000)
        columns = rng.integers(len(self.column_radii) - 1, size=4000)
        return float(np.mean(self.doubts(rows, columns) > 0))

    def extended(self, entries: Entries) -> "Windows":
        """With more rows, which lie amid the columns of their `entries`."""
        counts = np.maximum(entries.counts[0], 1)
        places = entries.pattern_product(0, self.column_places[:-1]) / counts[:, None]
        radii = radii_of(entries, places, self.column_places[:-1])[0]
        return replace(
            self,
            row_places=np.insert(self.row_places, -1, places, axis=0),
            row_radii=np.insert(self.row_radii, -1, radii),
        )


def radii_of(entries: Entries, row_places: Array, column_places: Array) -> tuple[Array, Array]:
    long, short = entries.oriented(row_places, column_places)
    by_long, by_block = entries.reduce(_furthest, (long,), (short,))
    rows, columns = entries.oriented(by_long, by_block.max(axis=0))
    is_empty = [counts == 0 for counts in entries.counts]
    return np.where(is_empty[0], EVERYWHERE, rows), np.where(is_empty[1], EVERYWHERE, columns)


def _furthest(block: Block, own: Array, crossing: Array) -> Parts:
    rows = block.per_entry(np.arange(block.height))
    distances = np.linalg.norm(own[rows] - crossing[block.columns], axis=1)
    by_row, by_column = np.zeros(block.height), np.zeros((1, block.width))
    np.maximum.at(by_row, rows, distances)
    np.maximum.at(by_column[0], block.columns, distances)
    return (by_row, by_column), ()
