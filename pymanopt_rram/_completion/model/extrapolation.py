"""Gaps whose rows are unlike all rows that have their column.

Held-out entries cannot lie there, so they say nothing of the errors of those gaps.
"""

from dataclasses import dataclass

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array, are_indices, have_shape


@dataclass(frozen=True)
class Extrapolation:
    """At least one such gap.

    Attributes:
        cells: Each one's row times (the width plus 1), plus its column. They are in order.
        doubts: Each one's further error, as a share of that of an unrelated estimate.
    """

    cells: Array
    doubts: Array

    @classmethod
    def of(cls, doubts: Array) -> "Extrapolation | None":
        """From the doubt of every cell of a table."""
        padded = np.pad(doubts, ((0, 0), (0, 1))).ravel()
        cells = np.flatnonzero(padded)
        return cls(cells, padded[cells]) if cells.size else None

    def doubts_at(self, rows: Array, columns: Array, width: int) -> Array:
        wanted = rows.astype(np.int64) * (width + 1) + columns
        places = np.minimum(np.searchsorted(self.cells, wanted), len(self.cells) - 1)
        return np.where(self.cells[places] == wanted, self.doubts[places], 0)

    def fits(self, m: int, n: int) -> bool:
        return (
            self.cells.size > 0
            and have_shape((self.cells.size,), self.cells, self.doubts)
            and are_indices(self.cells, m * (n + 1))
        )
