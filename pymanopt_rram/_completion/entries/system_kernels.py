"""Kernels for the small least-squares system of each row or column (a "line").

A line has a vector x of `size` unknowns, and each of its entries r is modelled as x·y for the
vector y of the crossing line. With `offsets`, x = (u, a) and the model is u·v + a + b: the crossing
line then shows y = (v, 1, b), whose last number is not multiplied by an unknown.

Lines pass information as rows of moments: the packed lower triangle of E[y yᵀ], and from
`linear_at` on, E[y] and a slot for the sum of r². Each row is a whole number of vectors.
"""

import numpy as np

from pymanopt_rram._support.algebra.arrays import LANES, Array
from pymanopt_rram._support.algebra.simd import fma, load, maximum, splat, store, total
from pymanopt_rram._support.runtime.compilation import allocating_kernel, kernel, kernel_part


@kernel
def write_moments(
    means: Array, covariances: Array, weights: Array, offsets: bool, linear_at: int, moments: Array
) -> None:
    """Each line's moments, times its weight. Packed `covariances` of width 0 count as zero."""
    size = means.shape[1]
    rank = size - offsets
    is_uncertain = covariances.shape[1] > 0
    for i in range(len(means)):
        mean, out, weight = means[i], moments[i], weights[i]
        covariance = covariances[i]
        for p in range(size):
            source = np.uint64(p * (p + 1) // 2)
            target = np.uint64(source + (size if p == rank else 0))
            own = mean[p]
            for q in range(np.uint64(p + 1)):
                doubt = covariance[source + q] if is_uncertain else 0.0
                out[target + q] = weight * (own * mean[q] + doubt)
        for q in range(size):
            out[linear_at + q] = weight * mean[q]
        if offsets:
            constant = rank * (rank + 1) // 2
            last = constant + size + rank
            for q in range(rank):
                out[constant + q] = weight * mean[q]
            out[constant + rank] = out[linear_at + rank] = weight
            out[last + 1] = out[last]
            out[last] = out[linear_at + size] = weight * mean[rank]
        out[linear_at + size + offsets] = weight


@kernel
def solve(
    sums: Array,
    weights: Array,
    precision: Array,
    pull: Array,
    offsets: bool,
    linear_at: int,
    means: Array,
    covariances: Array,
    squares: Array,
    scratch: tuple[Array, Array, Array, Array, Array],
) -> None:
    """Solve (weight·G + precision)·x = weight·b + pull for each line, eight lines at a time.

    A system is too small to vectorise, so each lane of the vectors holds a line of its own.
    `covariances` gets the packed inverse, unless its width is 0, and `squares` the expected sum
    of squared residuals. The arrays of `scratch` have eight columns, and as many rows as `sums` has
    columns.
    """
    size = means.shape[1]
    packed, uncertain = size * (size + 1) // 2, covariances.shape[1] > 0
    given, matrix, x, work, other = scratch
    for start in range(0, len(means), LANES):
        for lane in range(LANES):
            i = min(start + lane, len(means) - 1)
            work[size, lane] = weights[i]
            for p in range(sums.shape[1]):
                given[p, lane] = sums[i, p]
        weight = load(work, size * LANES)
        misfit = load(given, (linear_at + size + offsets) * LANES)
        if offsets:  # Take the crossing lines' offsets out of r.
            for p in range(size):
                at = (linear_at + p) * LANES
                store(given, at, load(given, at) - load(given, (packed + p) * LANES))
            misfit += load(given, (packed + size) * LANES)
            misfit -= splat(2.0) * load(given, (linear_at + size) * LANES)
        for p in range(packed):
            store(matrix, p * LANES, fma(weight, load(given, p * LANES), splat(precision[p])))
        for p in range(size):
            store(x, p * LANES, fma(weight, load(given, (linear_at + p) * LANES), splat(pull[p])))

        _factorise(matrix, work, other, size)
        _substitute(matrix, x, size)
        if uncertain:
            _invert(matrix, work, other, size)

        for p in range(size):
            row, own, inner = p * (p + 1) // 2, load(x, p * LANES), splat(0.0)
            for q in range(p + 1):
                second = own * load(x, q * LANES)
                if uncertain:
                    second += load(matrix, (row + q) * LANES)
                term = second * load(given, (row + q) * LANES)
                inner += term
            misfit += inner + inner - term - (own + own) * load(given, (linear_at + p) * LANES)
        store(work, 0, misfit)
        for lane in range(min(LANES, len(means) - start)):
            squares[start + lane] = work[0, lane]
            for p in range(size):
                means[start + lane, p] = x[p, lane]
            for p in range(covariances.shape[1]):
                covariances[start + lane, p] = matrix[p, lane]


@kernel_part
def _factorise(matrix: Array, column: Array, floors: Array, size: int) -> None:
    """Overwrite the packed matrix with L of L·D·Lᵀ, and its diagonal with 1 / D."""
    for j in range(size):
        # Rounding can leave a pivot of a nearly singular system at or below zero.
        store(floors, j * LANES, splat(1e-14) * load(matrix, j * (j + 3) // 2 * LANES))
    for j in range(size):
        diagonal = j * (j + 3) // 2 * LANES
        inverse = splat(1.0) / maximum(load(matrix, diagonal), load(floors, j * LANES))
        store(matrix, diagonal, inverse)
        for p in range(j + 1, size):
            row = p * (p + 1) // 2 * LANES
            entry = load(matrix, row + j * LANES)
            store(column, p * LANES, entry)
            store(matrix, row + j * LANES, entry * inverse)
            factor = splat(0.0) - entry * inverse
            for q in range((j + 1) * LANES, (p + 1) * LANES, LANES):
                store(matrix, row + q, fma(factor, load(column, q), load(matrix, row + q)))


@kernel_part
def _substitute(factor: Array, x: Array, size: int) -> None:
    """Overwrite the right-hand side with the solution."""
    for p in range(size):
        row, value = p * (p + 1) // 2 * LANES, load(x, p * LANES)
        for q in range(0, p * LANES, LANES):
            value -= load(factor, row + q) * load(x, q)
        store(x, p * LANES, value)
    for p in range(size):
        store(x, p * LANES, load(x, p * LANES) * load(factor, p * (p + 3) // 2 * LANES))
    for p in range(size - 1, 0, -1):
        row, value = p * (p + 1) // 2 * LANES, load(x, p * LANES)
        for q in range(0, p * LANES, LANES):
            store(x, q, load(x, q) - load(factor, row + q) * value)


@kernel_part
def _invert(matrix: Array, column: Array, product: Array, size: int) -> None:
    """Overwrite the factors with the inverse, from its last column back (Takahashi's rule)."""
    for j in range(size - 2, -1, -1):
        for p in range(j + 1, size):
            row = p * (p + 1) // 2 * LANES
            own = load(matrix, row + j * LANES)
            store(column, p * LANES, own)
            value = own * load(matrix, row + p * LANES)
            for q in range((j + 1) * LANES, p * LANES, LANES):
                entry = load(matrix, row + q)
                value = fma(entry, load(column, q), value)
                store(product, q, fma(entry, own, load(product, q)))
            store(product, p * LANES, value)
        diagonal = j * (j + 3) // 2 * LANES
        value = load(matrix, diagonal)
        for p in range(j + 1, size):
            value = fma(load(product, p * LANES), load(column, p * LANES), value)
            store(matrix, (p * (p + 1) // 2 + j) * LANES, splat(0.0) - load(product, p * LANES))
        store(matrix, diagonal, value)


@allocating_kernel
def add_projected(
    indptr: Array,
    columns: Array,
    weights: Array | None,
    u: Array,
    inverses: Array,
    v: Array,
    x: Array,
    out: Array,
) -> None:
    """Add Tᵀ·u to `out`, for the observed T = u·xᵀ less each row's least-squares fit by `v`.

    `inverses` are those of the rows' systems, packed. The other blocks are padded.
    """
    width, rank = u.shape[1], int((2 * inverses.shape[1]) ** 0.5)
    changes = np.empty(np.max(indptr[1:] - indptr[:-1]))
    linear, fit = np.empty(width), np.empty(width)
    for i in range(len(indptr) - 1):
        first, end, own = indptr[i], indptr[i + 1], i * width
        linear[:] = fit[:] = 0.0
        for p in range(first, end):
            j, product = columns[p] * width, splat(0.0)
            for c in range(0, width, LANES):
                product = fma(load(u, own + c), load(x, j + c), product)
            change = changes[p - first] = total(product)
            spread = splat(change if weights is None else weights[p] * change)
            for c in range(0, width, LANES):
                store(linear, c, fma(spread, load(v, j + c), load(linear, c)))
        at = 0
        for a in range(rank):
            for b in range(a):
                fit[a] += inverses[i, at + b] * linear[b]
                fit[b] += inverses[i, at + b] * linear[a]
            fit[a] += inverses[i, at + a] * linear[a]
            at += a + 1
        for p in range(first, end):
            j, product = columns[p] * width, splat(0.0)
            for c in range(0, width, LANES):
                product = fma(load(fit, c), load(v, j + c), product)
            change = changes[p - first] - total(product)
            spread = splat(change if weights is None else weights[p] * change)
            for c in range(0, width, LANES):
                store(out, j + c, fma(spread, load(u, own + c), load(out, j + c)))
