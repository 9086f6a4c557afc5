"""Kernels that form each line's least-squares system straight from the crossing lines' factors.

Rows of moments would be k/2 times as large as those factors. Only uncertain factors need them.
"""

import numpy as np

from pymanopt_rram._support.algebra.arrays import LANES, Array
from pymanopt_rram._support.algebra.simd import fma, load, prefetch, splat, store
from pymanopt_rram._support.runtime.compilation import allocating_kernel, kernel_part

from .sum_kernels import Rows

# So many gathered factors stay in the first-level cache.
_GATHERED, _AHEAD = 64, 12


@allocating_kernel
def write_systems(
    lines: Rows, weights: Array | None, crossing: Array, size: int, linear_at: int, sums: Array
) -> None:
    """Each line's system, as a row of moments without its squares. `crossing` is padded."""
    indptr, others, values = lines
    width, last = crossing.shape[1], len(others) - 1
    gathered, gram = np.empty((_GATHERED, width)), np.empty((width, width))
    linear = np.empty(width)
    for i in range(len(indptr) - 1):
        gram[:] = linear[:] = 0.0
        for first in range(indptr[i], indptr[i + 1], _GATHERED):
            count = min(_GATHERED, indptr[i + 1] - first)
            for p in range(first, first + count):
                root = 1.0 if weights is None else np.sqrt(weights[p])
                value = root * values[p]
                source, ahead = others[p] * width, others[min(p + _AHEAD, last)] * width
                for c in range(0, width, LANES):
                    prefetch(crossing, ahead + c)
                    part = splat(root) * load(crossing, source + c)
                    store(gathered, (p - first) * width + c, part)
                    store(linear, c, fma(splat(value), part, load(linear, c)))
            _add_gram(gathered, count, size, gram)
        for a in range(size):
            row = a * (a + 1) // 2
            for b in range(a + 1):
                sums[i, np.uint64(row + b)] = gram[a, b]
            sums[i, linear_at + a] = linear[a]


@kernel_part
def _add_gram(factors: Array, count: int, size: int, gram: Array) -> None:
    """Add to the lower triangle, in tiles of four rows and one vector that stay in registers."""
    width = factors.shape[1]
    for a in range(0, size, 4):
        for b in range(0, a + 4, LANES):
            at, column = a * width + b, np.uint64(a)
            first, second = load(gram, at), load(gram, at + width)
            third, fourth = load(gram, at + 2 * width), load(gram, at + 3 * width)
            for p in range(count):
                part = load(factors, p * width + b)
                first = fma(splat(factors[p, column]), part, first)
                second = fma(splat(factors[p, column + np.uint64(1)]), part, second)
                third = fma(splat(factors[p, column + np.uint64(2)]), part, third)
                fourth = fma(splat(factors[p, column + np.uint64(3)]), part, fourth)
            store(gram, at, first)
            store(gram, at + width, second)
            store(gram, at + 2 * width, third)
            store(gram, at + 3 * width, fourth)


@allocating_kernel
def by_column(indptr: Array, columns: Array, start: int, stop: int) -> tuple[Array, Array, Array]:
    """The entries of the columns from `start` to `stop`: an `indptr`, their rows and places."""
    height = len(indptr) - 1
    firsts, ends = np.empty(height, np.int64), np.empty(height, np.int64)
    cursors = np.zeros(stop - start + 2, np.int64)
    for i in range(height):
        p, above = indptr[i], indptr[i + 1]
        while p < above:
            middle = (p + above) // 2
            p, above = (middle + 1, above) if columns[middle] < start else (p, middle)
        firsts[i] = p
        while p < indptr[i + 1] and columns[p] < stop:
            cursors[columns[p] - start + 2] += 1
            p += 1
        ends[i] = p
    for j in range(2, len(cursors)):
        cursors[j] += cursors[j - 1]
    rows, places = np.empty(cursors[-1], np.int32), np.empty(cursors[-1], np.int64)
    for i in range(height):
        for p in range(firsts[i], ends[i]):
            j = columns[p] - start + 1
            rows[cursors[j]], places[cursors[j]] = i, p
            cursors[j] += 1
    return cursors[:-1], rows, places
