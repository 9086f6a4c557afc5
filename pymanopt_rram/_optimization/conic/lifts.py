"""Each cone as a linear image of the semidefinite matrices of one block.

A semidefinite cone is its own block. The second-order cone ‖v‖ ≤ t is that of t = trace(Z) and
v[i] = 2·Z[0, i]. Free variables are the first row of a block whose corner is 1. For both, a factor
of one column reaches every point.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pymanopt_rram._support.algebra.arrays import Array


class Lift(NamedTuple):
    """`matrix` takes some entries of a block's upper triangle to a vector of the cone."""

    size: int
    rows: Array
    columns: Array
    matrix: sp.csr_array

    def image(self, y: Array) -> Array:
        """That of YYᵀ."""
        if len(self.rows) > self.size**2 / 4:
            return self.matrix @ (y @ y.T)[self.rows, self.columns]
        return self.matrix @ np.einsum("ij,ij->i", y[self.rows], y[self.columns])


def semidefinite_lift(size: int, affine: sp.csr_array) -> Lift:
    """The vector is the upper triangle by rows, with √2 off the diagonal.

    `affine` has the coefficients and the constant of each of its entries. A Hermitian matrix comes
    as [[R, −I], [I, R]]. The mean of the repeated entries of any semidefinite matrix gives one of
    that form, so the form needs no constraints.
    """
    rows, columns = np.triu_indices(size)
    matrix = sp.diags_array(np.where(rows == columns, 1, 2**0.5), format="csr")
    if size % 2 == 0 and affine[[0]].nnz == affine[[_place(size // 2, size // 2, size)]].nnz:
        twins = _twins(rows, columns, size)
        if not (twins @ affine != affine).nnz:
            matrix = (matrix + twins @ matrix) / 2
    return Lift(size, rows, columns, matrix)


def _place(row: Array | int, column: Array | int, size: int) -> Array | int:
    return row * (2 * size - row - 1) // 2 + column


def _twins(rows: Array, columns: Array, size: int) -> sp.csr_array:
    """It takes each entry to the one that repeats it in a Hermitian matrix, with its sign."""
    i, j = (rows + size // 2) % size, (columns + size // 2) % size
    places = _place(np.minimum(i, j), np.maximum(i, j), size)
    return sp.csr_array((np.where(i > j, -1.0, 1.0), places, np.arange(len(rows) + 1)))


def second_order_lift(size: int) -> Lift:
    every, tail = np.arange(size), np.arange(1, size)
    weights = np.repeat([1.0, 2.0], [size, size - 1])
    matrix = sp.csr_array((weights, (np.append(0 * every, tail), np.arange(2 * size - 1))))
    return Lift(size, np.append(every, 0 * tail), np.append(every, tail), matrix)


def free_lift(count: int) -> Lift:
    """Its first entry is the corner, which the vector leaves out."""
    every = np.arange(count + 1)
    return Lift(count + 1, 0 * every, every, sp.eye_array(count, count + 1, k=1, format="csr"))


def cells_of(lifts: Sequence[Lift]) -> tuple[Array, Array]:
    """The rows and columns of all their entries, in the matrix that has all their blocks."""
    starts = np.cumsum([0, *(each.size for each in lifts)])
    pairs = list(zip(lifts, starts, strict=False))
    rows = np.concatenate([each.rows + start for each, start in pairs])
    return rows, np.concatenate([each.columns + start for each, start in pairs])
