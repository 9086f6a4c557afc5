"""Kernels for alternating least squares with systems that were inverted earlier."""

import numpy as np

from pymanopt_rram._support.algebra.arrays import LANES, Array
from pymanopt_rram._support.algebra.simd import (
    fma,
    load_row,
    prefetch,
    splat_like,
    store_row,
    total,
)
from pymanopt_rram._support.runtime.compilation import kernel, kernel_part

# Unsigned, to spare the checks for negative indices.
_AHEAD = np.uint64(12)


@kernel
def relax_rows(
    rows: tuple[Array, Array, Array],
    weights: Array | None,
    inverses: Array,
    relaxation: float,
    u: Array,
    v: Array,
    et_u: Array,
    counted: Array,
    gradient: Array,
    width: tuple[int, ...],
) -> float:
    """Move each row of `u`, then add its share of Eᵀ·u to `et_u`. Returns ‖E‖² after the moves.

    A row's entries are read twice, the second time from the cache. The blocks are as `load_row`
    takes them. `counted` is 0 in the lanes that repeat others, and `gradient` is one spare row.
    """
    indptr, columns, values = rows
    size, squares, last = v.shape[1], 0.0, np.uint64(len(columns) - 1)
    once = load_row(counted, 0, width)
    for i in range(len(indptr) - 1):
        first, end = np.uint64(indptr[i]), np.uint64(indptr[i + 1])
        scaled, row_sum = load_row(u, i, width) * once, splat_like(once, 0.0)
        for p in range(first, end):
            ahead = columns[min(p + _AHEAD, last)] * size
            for c in range(0, LANES * len(width), LANES):
                prefetch(v, ahead + c)
                prefetch(et_u, ahead + c)
            other = load_row(v, columns[p], width)
            error = total(scaled * other) - values[p]
            weighted = error if weights is None else weights[p] * error
            row_sum = fma(splat_like(once, weighted), other, row_sum)
        store_row(gradient, 0, row_sum)
        _step(u, i, inverses, gradient, 0, relaxation)

        own = load_row(u, i, width)
        scaled = own * once
        for p in range(first, end):
            j = columns[p]
            error = total(scaled * load_row(v, j, width)) - values[p]
            weighted = error if weights is None else weights[p] * error
            squares += weighted * error
            store_row(et_u, j, fma(splat_like(once, weighted), own, load_row(et_u, j, width)))
    return squares


@kernel
def relax_columns(v: Array, inverses: Array, gradients: Array, relaxation: float) -> None:
    for j in range(len(v)):
        _step(v, j, inverses, gradients, j, relaxation)


@kernel_part
def _step(x: Array, line: int, inverses: Array, gradients: Array, at: int, length: float) -> None:
    """Move one line of `x` against its packed inverse times the gradient in row `at`."""
    a = row = np.uint64(0)
    while row < np.uint64(inverses.shape[1]):
        own, change = length * gradients[at, a], 0.0
        for b in range(a):
            entry = inverses[line, row + b]
            change += entry * gradients[at, b]
            x[line, b] -= entry * own
        x[line, a] -= length * change + inverses[line, row + a] * own
        a += np.uint64(1)
        row += a
