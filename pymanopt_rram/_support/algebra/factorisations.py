"""Factorisations of tall, thin matrices."""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.linalg

from .arrays import Array
from .tall import combine, cross

EPSILON = float(np.finfo(float).eps)


def reject(basis: Array, block: Array) -> Array:
    """The part of `block` that is orthogonal to the orthonormal `basis`."""
    return combine((basis, -cross(basis, block)), plus=block)


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin SVD, by LAPACK's slower driver where the fast one fails."""
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        return scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")


def gram_root(gram: Array) -> Array:
    """A matrix `r` with `r.T @ r == gram`, which may be singular."""
    root, failed = scipy.linalg.lapack.dpotrf(gram) if gram.size else (gram, False)
    if not failed:
        return root
    values, vectors = np.linalg.eigh(gram)
    return np.sqrt(np.maximum(values, 0))[:, None] * vectors.T


def qr(block: Array) -> tuple[Array, Array]:
    """The thin QR factors: by Cholesky while that is accurate, else by reflections."""
    q, r = block, np.eye(block.shape[1])
    for _ in range(2):
        gram = cross(q, q)
        lengths = np.sqrt(np.diag(gram))
        if not lengths.size or not np.all((lengths > 1e-140) & (lengths < 1e140)):
            break
        root, failed = scipy.linalg.lapack.dpotrf(gram / np.outer(lengths, lengths))
        if failed:
            break
        inverse = scipy.linalg.lapack.dtrtri(root)[0]
        growth = np.abs(inverse).max()
        if growth > 1e4:
            break
        q, r = combine((q, inverse / lengths[:, None])), (root * lengths) @ r
        if growth < 2:
            return q, r
    return np.linalg.qr(block)


def orthonormal_complement(basis: Array, block: Array) -> Array:
    """Orthonormal columns for the part of `block` outside `basis`, even if it has lost rank."""
    q = qr(reject(basis, block))[0]
    if np.abs(cross(basis, q)).max(initial=0) < 1e-14:
        return q
    return np.linalg.qr(np.hstack([basis, q]))[0][:, basis.shape[1] :]


def factored_svd(left: Array, right: Array, rank: int | None = None) -> tuple[Array, Array, Array]:
    """The leading `(u, s, vt)` of `left @ right.T`, without forming that product."""
    q_left, r_left = qr(left)
    q_right, r_right = qr(right)
    u, s, vt = svd(r_left @ r_right.T)
    return combine((q_left, u[:, :rank])), s[:rank], combine((q_right, vt[:rank].T)).T


def block_width(count: int) -> int:
    """The columns to iterate for `count` directions: a few more, up to a whole cache line."""
    return -(-(count + 4) // 8) * 8


def partial_svds(
    apply: Callable[[Array], Array],
    apply_transpose: Callable[[Array], Array],
    u: Array,
    v: Array,
    count: int,
) -> Iterator[tuple[Array, Array, Array]]:
    """Ever better leading `(w, d, yt)` of an operator, restricted to the complement of u and v.

    Subspace iteration needs few passes over the data, as each serves a whole block, and unlike
    ARPACK and PROPACK it is right for a zero matrix, tied values and a full set of directions.
    The start is fixed, so results are reproducible.
    """
    y = orthonormal_complement(v, np.random.default_rng(1729).standard_normal((len(v), count)))
    while True:
        product = apply(y)
        w = orthonormal_complement(u, product)
        image = reject(v, apply_transpose(w))
        basis, r = qr(image)
        turn_y, d, turn_w = svd(r)
        if d[-1] > 1e-3 * d[0]:
            yield combine((w, turn_w.T)), d, combine((basis, turn_y)).T
            # Shifting the squared spectrum by half the lowest value seen centres the unwanted
            # part on zero, which saves up to half the passes.
            squared = combine((image, cross(w, product) / d[-1]), plus=-d[-1] / 2 * y)
            y = orthonormal_complement(v, squared)
        else:
            y = orthonormal_complement(v, combine((basis, turn_y)))
            yield combine((w, turn_w.T)), d, y.T
