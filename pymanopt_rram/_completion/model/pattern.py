"""The observed cells, as a fit remembers them."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array, are_indices, have_shape

from ..entries.entries import Entries

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Pattern(NamedTuple):
    """Which cells were observed, compressed by the longer side: by rows, if they are as many."""

    indptr: Array
    indices: Array

    @classmethod
    def of(cls, entries: Entries) -> "Pattern | None":
        """A cluster has none."""
        kind = np.int16 if min(entries.shape) < 2**15 else np.int32
        parts = [block.columns for block in entries.blocks.in_memory()]
        indptr = np.append(0, np.cumsum(entries.oriented(*entries.counts)[0]))
        return cls(indptr, np.concatenate(parts, dtype=kind)) if parts else None

    def fits(self, m: int, n: int) -> bool:
        return (
            have_shape((max(m, n) + 1,), self.indptr)
            and have_shape((self.indptr[-1],), self.indices)
            and are_indices(self.indices, min(m, n))
            and are_indices(np.diff(self.indptr), len(self.indices) + 1)
        )

    def by_rows(self, shape: tuple[int, int]) -> "csr_array":
        from scipy.sparse import csc_array, csr_array

        layout = csr_array if shape[0] >= shape[1] else csc_array
        return layout((np.ones(len(self.indices), bool), self.indices, self.indptr), shape).tocsr()

    def extended(
        self, shape: tuple[int, int], height: int, rows: Array, columns: Array
    ) -> "Pattern":
        """With `height` more rows, in which the given cells are observed."""
        from scipy.sparse import csr_array, vstack

        more = csr_array((np.ones(len(rows), bool), (rows, columns)), (height, shape[1]))
        layout = "csr" if shape[0] + height >= shape[1] else "csc"
        whole = vstack([self.by_rows(shape), more], format=layout)
        return Pattern(whole.indptr, whole.indices)
