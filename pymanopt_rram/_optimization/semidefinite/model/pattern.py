"""Products with the entries of X that a program reads. No other entry is ever formed."""

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..data.entries import starts_of
from . import kernels


class Pattern:
    """Some entries of the upper triangle of a matrix with `size` rows, in the order of the rows.

    A linear function of X is a vector with one coefficient for each of them.

    Attributes:
        starts: With `neighbours`, both triangles in the CSR format.
    """

    def __init__(self, rows: Array, columns: Array, size: int) -> None:
        self.rows, self.columns = rows.astype(np.uint32), columns.astype(np.uint32)
        self.size, self.is_diagonal = size, rows == columns
        mirrored = np.flatnonzero(~self.is_diagonal)
        all_rows = np.concatenate([columns[mirrored], rows])
        order = np.argsort(all_rows, kind="stable")
        self.starts = starts_of(np.bincount(all_rows, minlength=size)).astype(np.uint64)
        self.neighbours = np.concatenate([self.rows[mirrored], self.columns])[order]
        self._entries = np.concatenate([mirrored, np.arange(len(rows))])[order]
        self._on_diagonal = np.flatnonzero(self.is_diagonal[self._entries])

    def __len__(self) -> int:
        return len(self.rows)

    def square(self, offsets: Array, y: Array) -> Array:
        """The entries of YYᵀ."""
        out = np.empty(len(self))
        kernels.sample_product(self.rows, self.columns, offsets, y, y, True, out)
        return out

    def cross(self, offsets: Array, u: Array, v: Array) -> Array:
        """The entries of UVᵀ + VUᵀ."""
        out = np.empty(len(self))
        kernels.sample_product(self.rows, self.columns, offsets, u, v, False, out)
        return out

    def derivative(self, coefficients: Array) -> Array:
        """The CSR values of the matrix that takes Y to the gradient of that function of YYᵀ.

        It is twice the gradient in X.
        """
        values = coefficients.take(self._entries)
        values[self._on_diagonal] *= 2
        return values

    def multiply(
        self, values: Array, offsets: Array, source: Array, out: Array, adds: bool = False
    ) -> None:
        """The product with a matrix that `derivative` has given."""
        kernels.multiply(self.starts, self.neighbours, values, offsets, source, adds, out)
