"""A conic program as a semidefinite one, and the way back.

Nearly every entry of a model's cone is one variable times a number. That variable is replaced by
the entry of the cone's lift. The cone's other entries become equalities, and the other variables
are free.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pymanopt_rram._support.algebra.arrays import Array

from ..semidefinite.data.entries import Data, Entries, joined
from .lifts import cells_of, free_lift, second_order_lift, semidefinite_lift


class ConicProgram(NamedTuple):
    """Minimise xᵀPx/2 + c·x, with b − Ax in the cones.

    These are `zeros` rows of zero, `nonnegatives` rows, and the cones of the sizes that are listed.
    """

    p: sp.csr_array
    c: Array
    a: sp.csr_array
    b: Array
    zeros: int
    nonnegatives: int
    second_order: Sequence[int]
    semidefinite: Sequence[int]


class Translation:
    """The blocks are those of the cones in their order, and last that of the free variables.

    Attributes:
        data: The semidefinite program.
        kept: The rows of A that are its constraints. The corner of a free block is one more.
    """

    def __init__(self, program: ConicProgram) -> None:
        self._program, a, b = program, program.a, program.b
        self._first = first = program.zeros + program.nonnegatives
        self._lifts = lifts = [second_order_lift(size) for size in program.second_order]
        begin, affine = first + sum(program.second_order), sp.hstack([a, b[:, None]], "csr")
        for size in program.semidefinite:
            end = begin + size * (size + 1) // 2
            lifts.append(semidefinite_lift(size, affine[begin:end]))
            begin = end

        # A pivot is a row whose variable is replaced: x = (b − s) / a.
        self._pivots, self._replaced = _pivots(program, first)
        self._factors = a.data[a.indptr[self._pivots]]
        is_free = np.ones(len(program.c), bool)
        is_free[self._replaced] = False
        self._free = np.flatnonzero(is_free)
        if self._free.size:
            lifts.append(free_lift(len(self._free)))
        # The images are the cones' slacks s, and then the free variables.
        images = sp.block_diag([each.matrix for each in lifts], "csr")
        weights = np.append(-1 / self._factors, np.ones(len(self._free)))
        sources = np.append(self._pivots - first, len(b) - first + np.arange(len(self._free)))
        cells = np.append(self._replaced, self._free), sources
        self._to_x = sp.csr_array((weights, cells), (len(program.c), images.shape[0]))
        self._constant = np.zeros(len(program.c))
        self._constant[self._replaced] = b[self._pivots] / self._factors

        is_kept = np.ones(len(b), bool)
        is_kept[self._pivots] = False
        kept = np.flatnonzero(is_kept)
        slacks = sp.eye_array(len(b), images.shape[0], k=-first, format="csr")[kept]
        matrices = (a[kept] @ self._to_x + slacks) @ images
        matrices.eliminate_zeros()
        upper = b[kept] - a[kept] @ self._constant
        lower = np.where((kept >= program.zeros) & (kept < first), -np.inf, upper)
        says_something = (np.diff(matrices.indptr) > 0) | (lower > 0) | (upper < 0)
        self.kept = kept[says_something]
        cost = sp.csr_array([program.c @ self._to_x @ images])
        rows = sp.vstack([cost, matrices[says_something]], "csr")
        self.data = self._as_data(rows, lower[says_something], upper[says_something])

    def primal(self, factors: Sequence[Array]) -> Array:
        pairs = zip(self._lifts, factors, strict=True)
        return self._constant + self._to_x @ np.concatenate([lift.image(y) for lift, y in pairs])

    def dual(self, multipliers: Array, is_ray: bool) -> Array:
        """A pivot's cancels the gradient in its variable. A ray, of norm 1, ignores the cost."""
        program, y = self._program, np.zeros(len(self._program.b))
        y[self.kept] = multipliers[: len(self.kept)]
        gradient = y @ program.a + (0 if is_ray else program.c)
        y[self._pivots] = -gradient[self._replaced] / self._factors
        begin = self._first + sum(program.second_order)
        for lift in self._lifts[len(program.second_order) :][: len(program.semidefinite)]:
            part = y[begin : begin + len(lift.rows)]
            part[:] = lift.matrix @ part / np.where(lift.rows == lift.columns, 1, 2**0.5)
            begin += len(part)
        return y / np.linalg.norm(y) if is_ray else y

    def _as_data(self, matrices: sp.csr_array, lower: Array, upper: Array) -> Data:
        listed, (rows, columns) = matrices.tocoo(), cells_of(self._lifts)
        entries = Entries(
            listed.row.astype(np.int64), rows[listed.col], columns[listed.col], listed.data
        )
        entries = entries._replace(value=entries.value / entries.multiplicity)
        sizes = tuple(each.size for each in self._lifts)
        if self._free.size:
            corner = np.array([sum(sizes[:-1])])
            lower, upper = np.append(lower, 1.0), np.append(upper, 1.0)
            p = sp.triu(self._program.p[self._free][:, self._free]).tocoo()
            i, j = corner + 1 + p.row, corner + 1 + p.col
            of_corner = Entries(np.array([len(lower)]), corner, corner, np.ones(1))
            entries = joined(entries, of_corner, Entries(0 * i, i, j, p.data / 2))
        entries = entries.take(entries.value != 0)
        order = np.lexsort((entries.column, entries.row, entries.matrix))
        return Data(entries.take(order), lower, upper, sizes)


def _pivots(program: ConicProgram, first: int) -> tuple[Array, Array]:
    """The rows, and their variables. Later cones go first, and a variable in P stays free."""
    a = program.a
    rows = first + np.flatnonzero(np.diff(a.indptr[first:]) == 1)[::-1]
    rows = rows[np.diff(program.p.indptr)[a.indices[a.indptr[rows]]] == 0]
    variables, places = np.unique(a.indices[a.indptr[rows]], return_index=True)
    return rows[places], variables
