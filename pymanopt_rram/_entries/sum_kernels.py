"""Kernels that sum rows of moments over the entries, into the systems of the crossing lines.

An entry r counts with 1, r or r², by the slot: see `system_kernels`. The work goes strip by strip
of the slots, so that a line's part stays in registers, and the crossing lines' parts in cache.
"""

import numpy as np

from .._algebra.arrays import Array
from .._runtime.compilation import kernel
from .padding import CACHE_BYTES, FEW_ENTRIES, LANES
from .simd import fma, load_wide, prefetch, splat_like, store

_WIDE, _NARROW = (0, 0, 0, 0), (0,)
_AHEAD = np.uint64(12)

# `indptr`, `columns` and `values`, as in a block.
Rows = tuple[Array, Array, Array]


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
