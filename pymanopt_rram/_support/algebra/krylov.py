"""The leading singular vectors or eigenvectors of an operator whose every product is dear."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .arrays import Array
from .factorisations import orthonormal_complement, reject

_BLOCKS_KEPT = 8
# Up to so many entries, one product with a whole basis is quicker than several with a block.
SMALL_MATRIX = 200**2


class Estimate(NamedTuple):
    """Directions `w @ diag(d) @ yt`. Some singular value lies within `doubt` of `d[0]`."""

    w: Array
    d: Array
    yt: Array
    doubt: float


def krylov_svds(
    apply: Callable[[Array], Array],
    apply_transpose: Callable[[Array], Array],
    u: Array,
    v: Array,
    start: Array,
) -> Iterator[Estimate]:
    """Ever better leading directions of an operator, restricted to the complement of u and v.

    Unlike subspace iteration, it searches the span of all earlier blocks. That resolves the edge
    of a dense spectrum, which decides the rank under a nuclear norm. SciPy's solvers either take
    one vector for each product, or cannot be stopped as soon as the answer is clear.
    """
    width, room = start.shape[1], v.shape[0] - v.shape[1]
    basis, images = np.empty((len(v), 0)), np.empty((len(u), 0))
    block = start
    while True:
        block = orthonormal_complement(np.hstack([v, basis]), block[:, : room - basis.shape[1]])
        basis = np.hstack([basis, block])
        images = np.hstack([images, reject(u, apply(block))])

        unit = np.abs(images).max() or 1.0
        turn = np.linalg.eigh((images / unit).T @ (images / unit))[1][:, ::-1]
        turn = turn[:, : _BLOCKS_KEPT * width]
        basis, images = basis @ turn, images @ turn
        y, image = basis[:, :width], images[:, :width]
        w, d = _left_directions(u, image, image / unit)
        if basis.shape[1] == room:
            yield Estimate(w, d, y.T, 0.0)
            return
        block = (reject(v, apply_transpose(w)) - y * d) / unit
        yield Estimate(w, d, y.T, unit * float(np.linalg.norm(block[:, 0])))


def whole_svd(
    apply: Callable[[Array], Array],
    apply_transpose: Callable[[Array], Array],
    u: Array,
    v: Array,
    count: int,
) -> Estimate:
    """What `krylov_svds` converges to, from one product with a basis of the shorter side."""
    if len(u) < len(v):
        y, d, wt, _ = whole_svd(apply_transpose, apply, v, u, count)
        return Estimate(wt.T, d, y.T, 0.0)
    # With a random basis, tied values do not get coordinate vectors, which lead to saddles.
    random = np.random.default_rng(0).standard_normal((len(v), len(v) - v.shape[1]))
    basis = complete_basis(v, random)
    images = reject(u, apply(basis))
    scaled = images / (np.abs(images).max() or 1.0)
    turn = np.linalg.eigh(scaled.T @ scaled)[1][:, ::-1][:, :count]
    w, d = _left_directions(u, images @ turn, scaled @ turn)
    return Estimate(w, d, (basis @ turn).T, 0.0)


def _left_directions(u: Array, image: Array, scaled: Array) -> tuple[Array, Array]:
    """The singular vectors and values that `image` holds. `scaled` is it at a safe size."""
    w = orthonormal_complement(u, scaled)
    d = np.einsum("ij,ij->j", w, image)
    return w * np.where(d < 0, -1, 1), np.abs(d)


def lowest_eigenpairs(
    apply: Callable[[Array], Array], basis: Array, start: Array
) -> Iterator[tuple[Array, Array, float]]:
    """Ever better lowest eigenpairs of a Hermitian operator, in the complement of `basis`.

    Yields the values, the vectors, and the norm of the first one's residual. This is LOBPCG: each
    pass searches the span of the vectors, their residuals and the vectors before. SciPy's cannot
    be stopped as soon as the sign of the lowest value is clear.
    """
    width, (size, fixed) = start.shape[1], basis.shape
    # With the columns in one buffer, a pass copies only those that are new.
    columns = np.empty((size, fixed + 3 * width), np.result_type(basis, start), order="F")
    columns[:, :fixed] = basis
    span, images = columns[:, fixed:], np.empty_like(columns[:, fixed:])
    block, known = start, 0
    while True:
        block = complete_basis(columns[:, : fixed + known], block[:, : size - fixed - known])
        count = known + block.shape[1]
        span[:, known:count], images[:, known:count] = block, apply(block)
        values, turn = np.linalg.eigh(span[:, :count].conj().T @ images[:, :count])
        is_exact = fixed + count == size

        # The vectors before are the first columns of the span.
        lowest = turn[:, :width]
        kept = np.linalg.qr(np.hstack([lowest, np.eye(count, width)]))[0]
        kept[:, :width], known = lowest, kept.shape[1]
        for each in span, images:
            each[:, :known] = (kept.T @ each[:, :count].T).T
        block = images[:, :width] - span[:, :width] * values[:width]
        block -= basis @ (basis.conj().T @ block)
        unit = np.abs(block).max() or 1.0
        block = block / unit
        residual = 0.0 if is_exact else unit * float(np.linalg.norm(block[:, 0]))
        yield values[:width], span[:, :width].copy(), residual
        if is_exact:
            return


def complete_basis(basis: Array, block: Array) -> Array:
    """`orthonormal_complement` for real or complex columns, without the compiled kernels."""
    columns = block
    with suppress(np.linalg.LinAlgError):
        for _ in range(2):  # The second round removes the rounding of the first.
            columns = columns - basis @ (basis.conj().T @ columns)
            root = np.linalg.cholesky(columns.conj().T @ columns)
            columns = columns @ np.linalg.inv(root).conj().T
        if np.abs(root - np.eye(len(root))).max() < 1 / 2 / len(root):
            return columns
    return np.linalg.qr(np.hstack([basis, block]))[0][:, basis.shape[1] :]
