"""Kernels that sum rows of moments over the entries, into the systems of the crossing lines.

An entry r counts with 1, r or r², by the slot: see `system_kernels`. The work goes strip by strip
of the slots, so that a line's part stays in registers, and the crossing lines' parts in cache.
"""

import numpy as np

from pymanopt_rram._support.algebra.arrays import LANES, Array
from pymanopt_rram._support.algebra.simd import fma, load_wide, prefetch, splat_like, store
from pymanopt_rram._support.runtime.compilation import kernel

from .padding import CACHE_BYTES, FEW_ENTRIES

_WIDE, _NARROW = (0, 0, 0, 0), (0,)
_AHEAD = np.uint64(12)
# The share of observed cells from which dense products pay.
_DENSE = 0.4

# `indptr`, `columns` and `values`, as in a block.
Rows = tuple[Array, Array, Array]


class Slab:
    """Some consecutive rows of a block, which exchange moments with all of its columns.

    In a table that is mostly observed, dense products are several times faster than the kernel.
    """

    def __init__(
        self, rows: Rows, weights: Array | None, width: int, slots: tuple[int, int]
    ) -> None:
        self._listed, indptr = (rows, weights, slots), rows[0]
        self._height = len(indptr) - 1
        self._dense: list[tuple[Array, slice]] = []
        if indptr[-1] - indptr[0] >= max(_DENSE * self._height * width, FEW_ENTRIES / 4):
            powers = np.zeros((3, self._height, width))
            _write_powers(rows, weights, powers)
            ends = 0, *slots, slots[1] + 1
            self._dense = [(each, slice(*ends[p : p + 2])) for p, each in enumerate(powers)]

    def sum_by_row(self, by_column: Array, by_row: Array) -> None:
        """Set `by_row` to the weighted sums of the moments `by_column`."""
        if not self._dense:
            add_moments(*self._listed, by_row, by_column, True)
        for table, slots in self._dense:
            np.matmul(table, by_column[:, slots], out=by_row[: self._height, slots])

    def add_by_column(self, by_row: Array, by_column: Array) -> None:
        """Add to `by_column` the weighted sums of the moments `by_row`."""
        if not self._dense:
            add_moments(*self._listed, by_row, by_column, False)
        for table, slots in self._dense:
            by_column[:, slots] += table.T @ by_row[: self._height, slots]


@kernel
def _write_powers(rows: Rows, weights: Array | None, powers: Array) -> None:
    """Write each entry's weight times 1, r and r² to its cell of the three tables."""
    indptr, columns, values = rows
    for i in range(len(indptr) - 1):
        for p in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            j, weight = np.uint64(columns[p]), 1.0 if weights is None else weights[p]
            powers[0, i, j] = weight
            powers[1, i, j] = weight * values[p]
            powers[2, i, j] = weight * values[p] ** 2


def add_moments(
    rows: Rows,
    weights: Array | None,
    slots: tuple[int, int],
    by_row: Array,
    by_column: Array,
    into_rows: bool,
) -> None:
    """Set `by_row` to the weighted sums of the moments `by_column`, or add to it the other way."""
    size = by_row.shape[1]
    linear_at, squares_at = slots
    powers = np.zeros((3, size))
    powers[0, :linear_at] = powers[1, linear_at:squares_at] = powers[2, squares_at] = 1.0
    wide_end = 0 if len(rows[1]) < FEW_ENTRIES else size - size % (LANES * len(_WIDE))
    for start, stop, width in (0, wide_end, _WIDE), (wide_end, size, _NARROW):
        if start < stop:
            _add_strips(rows, weights, powers, by_row, by_column, into_rows, start, stop, width)


@kernel
def _add_strips(
    rows: Rows,
    weights: Array | None,
    powers: Array,
    by_row: Array,
    by_column: Array,
    into_rows: bool,
    start: int,
    stop: int,
    width: tuple[int, ...],
) -> None:
    indptr, columns, values = rows
    size, span = by_row.shape[1], LANES * len(width)
    is_far, last = 8 * span * len(by_column) > CACHE_BYTES / 2, np.uint64(len(columns) - 1)
    for at in range(start, stop, span):
        constant, linear = load_wide(powers, at, width), load_wide(powers, size + at, width)
        square, zero = load_wide(powers, 2 * size + at, width), splat_like(constant, 0.0)
        needs_values = powers[0, at + span - 1] == 0
        for i in range(len(indptr) - 1):
            own = zero if into_rows else load_wide(by_row, i * size + at, width)
            for p in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
                if is_far:
                    ahead = columns[min(p + _AHEAD, last)] * size + at
                    for c in range(0, span, LANES):
                        prefetch(by_column, ahead + c)
                factor = constant
                if needs_values:
                    value = splat_like(constant, values[p])
                    factor = fma(fma(square, value, linear), value, constant)
                if weights is not None:
                    factor = factor * splat_like(constant, weights[p])
                j = columns[p] * size + at
                if into_rows:
                    own = fma(factor, load_wide(by_column, j, width), own)
                else:
                    store(by_column, j, fma(factor, own, load_wide(by_column, j, width)))
            if into_rows:
                store(by_row, i * size + at, own)
