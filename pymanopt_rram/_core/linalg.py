"""Linear algebra on tall, thin matrices, threaded by rows."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from .threads import parallel_map, thread_count, use_threads

Array = NDArray[Any]
Result = TypeVar("Result")

EPSILON = float(np.finfo(float).eps)

# Below this many numbers threads lose more in handing over the GIL than they gain.
_NUMBERS_PER_THREAD = 100_000
# Products go slab by slab, so that a slab stays in cache from one term to the next.
_NUMBERS_PER_SLAB = 20_000


def aligned_empty(height: int, width: int) -> Array:
    """An uninitialised matrix that starts on a cache line."""
    buffer = np.empty(height * width + 8)
    start = -(buffer.ctypes.data // 8) % 8
    return buffer[start : start + height * width].reshape(height, width)


def by_slabs(
    function: Callable[[slice], Result], like: Array, numbers: int = _NUMBERS_PER_SLAB
) -> list[Result]:
    """Call `function` on consecutive slices of the rows of `like`, on several threads."""
    height, width = like.shape
    step = max(numbers // max(width, 1), 256)
    if height <= step:
        return [function(slice(None))]
    slabs = [slice(start, start + step) for start in range(0, height, step)]
    parts = max(1, min(thread_count(), like.size // _NUMBERS_PER_THREAD, len(slabs)))
    shares = [slabs[len(slabs) * i // parts : len(slabs) * (i + 1) // parts] for i in range(parts)]
    done = parallel_map(lambda share: [function(slab) for slab in share], shares)
    return [result for share in done for result in share]


def both_sides(
    function: Callable[..., Result], left: tuple[Any, ...], right: tuple[Any, ...]
) -> list[Result]:
    """`function(*left)` and `function(*right)`, whose first arguments are tall matrices.

    Two threads take a side each if the sides are alike: one hand-over, not one for each product.
    """
    small, large = sorted((left[0].size, right[0].size))
    if small < _NUMBERS_PER_THREAD or large > 1.5 * small or thread_count() != 2:
        return [function(*left), function(*right)]

    def alone(arguments: tuple[Any, ...]) -> Result:
        with use_threads(1):
            return function(*arguments)

    return list(parallel_map(alone, (left, right)))


def crosses(first: Array, second: Array, other: Array) -> Array:
    """`first.T @ other` and `second.T @ other`, in one pass."""
    terms = by_slabs(
        lambda rows: np.array([a[rows].T @ other[rows] for a in (first, second)]), other
    )
    return sum(terms[1:], terms[0])


def cross(a: Array, b: Array) -> Array:
    """`a.T @ b`."""
    terms = by_slabs(lambda rows: a[rows].T @ b[rows], a)
    return sum(terms[1:], terms[0])


def combine(*terms: tuple[Array, Array], plus: Array | None = None) -> Array:
    """The sum of `tall @ small` over the terms, and `plus`."""
    (first, factor), *others = [(tall, np.ascontiguousarray(small)) for tall, small in terms]
    total = np.empty((len(first), factor.shape[1]))

    def fill(rows: slice) -> None:
        slab = np.matmul(first[rows], factor, out=total[rows])
        for tall, small in others:
            slab += tall[rows] @ small
        if plus is not None:
            slab += plus[rows]

    by_slabs(fill, first)
    return total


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
    """The columns to iterate for `count` triplets: a few more, up to a whole cache line."""
    return -(-(count + 4) // 8) * 8


def leading_triplets(
    apply: Callable[[Array], Array],
    apply_transpose: Callable[[Array], Array],
    u: Array,
    v: Array,
    count: int,
) -> Iterator[tuple[Array, Array, Array]]:
    """Ever better leading `(w, d, yt)` of an operator, restricted to the complement of u and v.

    Subspace iteration needs few passes over the data, as each serves a whole block, and unlike
    ARPACK and PROPACK it is right for a zero matrix, tied values and a full set of triplets.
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
