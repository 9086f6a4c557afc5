"""Kernels that pass once over the observed entries.

Numba compiles each anew for `weights=None`, and prunes the branches for weights from that version.
"""

import numpy as np

from pymanopt_rram._support.algebra.arrays import LANES, Array
from pymanopt_rram._support.algebra.simd import (
    fma,
    load,
    load_row,
    prefetch,
    splat,
    splat_like,
    store,
    store_row,
    total,
)
from pymanopt_rram._support.runtime.compilation import kernel, kernel_part

from .padding import CACHE_BYTES

# Unsigned, to spare the checks for negative indices.
_ONE = np.uint64(1)
# How many entries ahead to prefetch. In a tile, far ones belong to the next tile.
_AHEAD, _AHEAD_IN_TILE = 12, 4


@kernel
def sweep(
    cursors: Array,
    ends: Array,
    column_limit: int,
    columns: Array,
    values: Array,
    weights: Array | None,
    data_weight: float,
    left: Array,
    right: Array,
    x: Array,
    y: Array,
    e_x: Array,
    et_y: Array,
) -> float:
    """Add E·x to `e_x` and Eᵀ·y to `et_y`, and return ‖E‖².

    E is `left @ right.T - data_weight * values` on each row's entries from its cursor, which
    advances, up to `column_limit`. All blocks are padded; one of width 0 is skipped. Four entries
    go at a time, to hide the latency of their sums. A short last group repeats an entry with a
    residual of 0. Blocks that are beyond the cache are prefetched.
    """
    rank, x_width, y_width = left.shape[1], x.shape[1], y.shape[1]
    is_far = column_limit == len(right) and right.nbytes + x.nbytes + et_y.nbytes > CACHE_BYTES
    squares = 0.0
    for i in range(len(cursors)):
        first, last = cursors[i], ends[i] - 1
        _prefetch_row(cursors, i + 2, columns, values)
        if first <= last and columns[last] >= column_limit:
            last = first - 1
            while columns[last + 1] < column_limit:
                last += 1
        cursors[i] = last + 1
        for p in range(first, last + 1, 4):
            p0, p1 = np.uint64(p), np.uint64(min(p + 1, last))
            p2, p3 = np.uint64(min(p + 2, last)), np.uint64(min(p + 3, last))
            j0, j1, j2, j3 = columns[p0], columns[p1], columns[p2], columns[p3]

            if is_far:
                ahead = p + _AHEAD
                for q in range(ahead, min(ahead + 4, len(columns))):
                    for c in range(0, rank, LANES):
                        prefetch(right, columns[q] * rank + c)
                    for c in range(0, x_width, LANES):
                        prefetch(x, columns[q] * x_width + c)
                    for c in range(0, y_width, LANES):
                        prefetch(et_y, columns[q] * y_width + c)

            s0 = s1 = s2 = s3 = splat(0.0)
            for c in range(0, rank, LANES):
                own = load(left, i * rank + c)
                s0 = fma(own, load(right, j0 * rank + c), s0)
                s1 = fma(own, load(right, j1 * rank + c), s1)
                s2 = fma(own, load(right, j2 * rank + c), s2)
                s3 = fma(own, load(right, j3 * rank + c), s3)
            e0 = total(s0) - data_weight * values[p0]
            e1 = (total(s1) - data_weight * values[p1]) * (p1 > p0)
            e2 = (total(s2) - data_weight * values[p2]) * (p2 > p1)
            e3 = (total(s3) - data_weight * values[p3]) * (p3 > p2)
            w0, w1, w2, w3 = e0, e1, e2, e3
            if weights is not None:
                w0, w1 = weights[p0] * e0, weights[p1] * e1
                w2, w3 = weights[p2] * e2, weights[p3] * e3
            squares += (w0 * e0 + w1 * e1) + (w2 * e2 + w3 * e3)

            s0, s1, s2, s3 = splat(w0), splat(w1), splat(w2), splat(w3)
            for c in range(0, x_width, LANES):
                a = fma(s0, load(x, j0 * x_width + c), s1 * load(x, j1 * x_width + c))
                b = fma(s2, load(x, j2 * x_width + c), s3 * load(x, j3 * x_width + c))
                store(e_x, i * x_width + c, load(e_x, i * x_width + c) + (a + b))
            for c in range(0, y_width, LANES):
                own = load(y, i * y_width + c)
                store(et_y, j0 * y_width + c, fma(s0, own, load(et_y, j0 * y_width + c)))
                store(et_y, j1 * y_width + c, fma(s1, own, load(et_y, j1 * y_width + c)))
                store(et_y, j2 * y_width + c, fma(s2, own, load(et_y, j2 * y_width + c)))
                store(et_y, j3 * y_width + c, fma(s3, own, load(et_y, j3 * y_width + c)))
    return squares


@kernel
def gradient_sweep(
    cursors: Array,
    ends: Array,
    column_limit: int,
    columns: Array,
    values: Array,
    weights: Array | None,
    u: Array,
    s: Array,
    v: Array,
    e_v: Array,
    et_u: Array,
    width: tuple[int, ...],
) -> float:
    """`sweep` for left = u·diag(s), right = x = v and y = u: the work of every iteration.

    It is compiled for each `width`, so that a row stays in registers, which makes it nearly twice
    as fast. The blocks are as `load_row` takes them. `s` fills whole vectors, and is 0 in the lanes
    that repeat others.
    """
    size, squares, last = v.shape[1], 0.0, np.uint64(len(columns) - 1)
    distance = np.uint64(_AHEAD_IN_TILE if column_limit < len(v) else _AHEAD)
    for i in range(len(cursors)):
        _prefetch_row(cursors, i + 2, columns, values)
        own, row_sum = load_row(u, i, width), load_row(e_v, i, width)
        scaled = own * load_row(s, 0, width)
        p, end = np.uint64(cursors[i]), np.uint64(ends[i])
        while p < end and columns[p] < column_limit:
            ahead = columns[min(p + distance, last)] * size
            for c in range(0, LANES * len(width), LANES):
                prefetch(v, ahead + c)
                prefetch(et_u, ahead + c)
            j = columns[p]
            other = load_row(v, j, width)
            error = total(scaled * other) - values[p]
            weighted = error if weights is None else weights[p] * error
            squares += weighted * error
            spread = splat_like(own, weighted)
            row_sum = fma(spread, other, row_sum)
            store_row(et_u, j, fma(spread, own, load_row(et_u, j, width)))
            p += _ONE
        cursors[i] = p
        store_row(e_v, i, row_sum)
    return squares


@kernel
def write_estimates(indptr: Array, columns: Array, left: Array, right: Array, out: Array) -> None:
    """Each entry's `left @ right.T`. The factors are padded."""
    rank = left.shape[1]
    for i in range(len(indptr) - 1):
        for p in range(indptr[i], indptr[i + 1]):
            product = splat(0.0)
            for c in range(0, rank, LANES):
                product = fma(load(left, i * rank + c), load(right, columns[p] * rank + c), product)
            out[p] = total(product)


@kernel_part
def _prefetch_row(cursors: Array, row: int, columns: Array, values: Array) -> None:
    """A tile of columns jumps from row to row, which the processor cannot foresee."""
    first = cursors[min(row, len(cursors) - 1)]
    for p in range(first, first + 8 * LANES, LANES):
        prefetch(values, p)
        prefetch(columns, p)


@kernel
def link_columns(indptr: Array, columns: Array, parents: Array) -> None:
    """Union-find: give one root in `parents` to all columns that share a row."""
    for i in range(len(indptr) - 1):
        shared = -1
        for p in range(indptr[i], indptr[i + 1]):
            root = columns[p]
            while parents[root] != root:
                parents[root] = parents[parents[root]]
                root = parents[root]
            if shared < 0:
                shared = root
            parents[root] = shared
