"""The Schur complement J·B⁻¹·Jᵀ, where J is the constraints' Jacobian and B multiplies Y's rows.

An interior-point method forms the same matrix, and it costs as much here.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..data.entries import starts_of
from .program import Program
from .schur_kernel import add_block_terms


class SchurComplement:
    def __init__(self, program: Program) -> None:
        self._program, self.transpose = program, program.constraints.T.tocsr()

    def __call__(self, constraints: Array, w: Sequence[Array], x: Sequence[Array]) -> Array:
        """Its upper triangle for these constraints, from the extended blocks of B⁻¹ and of X."""
        program, (piece_starts, *pieces), entries = self._program, *self._sorted
        places = np.full(len(program.lower), -1)
        places[constraints] = np.arange(len(constraints))
        out, sampled = np.zeros((len(constraints),) * 2), np.empty(len(program.pattern))
        block = 0
        for batch, of_w, of_x in zip(program.batches, w, x, strict=True):
            ends = slice(block, block + batch.count + 1)
            add_block_terms(
                (piece_starts[ends], *pieces),
                entries,
                (self._pattern_starts[ends], program.pattern.rows, program.pattern.columns),
                places,
                self._row_starts[block],
                of_w,
                of_x,
                np.zeros((2, batch.extended_size)),
                sampled,
                out,
            )
            block += batch.count
        return out

    @cached_property
    def _row_starts(self) -> Array:
        batches = self._program.batches
        return starts_of(np.repeat([b.extended_size for b in batches], [b.count for b in batches]))

    @cached_property
    def _pattern_starts(self) -> Array:
        return np.searchsorted(self._program.pattern.rows, self._row_starts).astype(np.uint64)

    @cached_property
    def _sorted(self) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        """The kernel's pieces and entries.

        An entry's pivot is the one of its two rows that its matrix uses more. So a matrix that is
        one row and one column takes a single pass over the pattern.
        """
        pattern, listed = self._program.pattern, self._program.constraints.tocoo()
        constraint, position = listed.row.astype(np.int64), listed.col.astype(np.uint32)
        ends = np.array([pattern.rows[position], pattern.columns[position]], np.int64)
        keys = constraint * self._row_starts[-1] + ends
        _, labels, uses = np.unique(keys.ravel(), return_inverse=True, return_counts=True)
        of_row, of_column = uses[labels].reshape(2, -1)
        pivot, other = np.where(of_row >= of_column, ends, ends[::-1])
        block = np.searchsorted(self._row_starts, pivot, side="right") - 1
        order = np.lexsort((pivot, constraint, block))
        block, constraint = block[order], constraint[order]
        firsts = np.flatnonzero(np.diff(block, prepend=-1) | np.diff(constraint, prepend=-1))
        piece_starts = np.searchsorted(block[firsts], np.arange(len(self._row_starts)))
        pieces = piece_starts, constraint[firsts], np.append(firsts, len(order))
        return pieces, (pivot[order], other[order], position[order], listed.data[order])
