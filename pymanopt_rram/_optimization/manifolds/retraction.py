"""The best rank-k approximation of a point plus a tangent vector."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg.lapack import dsyevd

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.factorisations import gram_root, svd
from pymanopt_rram._support.algebra.tall import (
    both_sides,
    combine,
    combine_with_gram,
    cross,
    crosses,
)

from .points import Part, Point, Triple, on_manifold

# Given a tangent vector at the new point: the squared norm of the direction transported there,
# and its inner product with that vector.
Products = Callable[[Part], tuple[float, float]]


def retract(point: Triple, direction: Triple, step: float) -> tuple[Point, Products | None]:
    """Move by `step * direction`: by the fast route if it is accurate, else by the stable one."""
    with np.errstate(all="ignore"):
        if moved := _through_gram_matrices(point, direction, step):
            return moved
        return _through_reflections(point, [step * part for part in direction]), None


def _through_gram_matrices(
    point: Triple, direction: Triple, step: float
) -> tuple[Point, Products] | None:
    """The sum is [u Qu] K [v Qv]ᵀ with Up = Qu Ru and Vp = Qv Rv, and K needs only Ru and Rv.

    Qu and Qv are never formed: K's own equations give their share of the singular vectors.
    """
    u, s, vt = point
    up, middle, vp = direction
    k = len(s)
    gram_u, gram_v = both_sides(cross, (up, up), (vp, vp))
    length = abs(step) * (gram_u.trace() + gram_v.trace() + np.vdot(middle, middle)) ** 0.5
    if not length < 1e140:
        return None
    core = np.zeros((2 * k, 2 * k))
    core[:k, :k] = np.diag(s) + step * middle
    core[k:, :k] = step * gram_root(gram_u)
    core[:k, k:] = step * gram_root(gram_v).T
    left, values, right = _leading_corner(core, s, length)
    # Squaring costs accuracy in the singular values that are far below the step's length.
    if not values[-1] > max(1e-3 * length, 1e-140):
        return None
    from_up, from_vp = right * (step / values), left * (step / values)
    new_u, new_v = both_sides(_new_basis, (u, left, up, from_up), (vt.T, right, vp, from_vp))
    if new_u is None or new_v is None:
        return None

    def products(other: Triple) -> tuple[float, float]:
        # The direction is [u Up]·[[M, I], [I, 0]]·[v Vp]ᵀ. Its parts along the new bases are
        # known, so only its parts along `other` take a pass over tall matrices.
        up_u, vp_v = gram_u @ from_up, gram_v @ from_vp
        on_u, on_v = middle @ right + vp_v, middle.T @ left + up_u
        new_middle = left.T @ on_u + up_u.T @ right
        squares = np.vdot(on_u, on_u) + np.vdot(right, gram_u @ right)
        squares += np.vdot(on_v, on_v) + np.vdot(left, gram_v @ left)
        (u_other, up_other), (v_other, vp_other) = both_sides(
            crosses, (other[0], u, up), (other[2], vt.T, vp)
        )
        overlap = np.vdot(on_u, u_other) + np.vdot(right, up_other)
        overlap += np.vdot(on_v, v_other) + np.vdot(left, vp_other)
        return squares - np.vdot(new_middle, new_middle), overlap + np.vdot(new_middle, other[1])

    return Point(new_u, values, new_v.T), products


def _leading_corner(core: Array, s: Array, length: float) -> tuple[Array, Array, Array]:
    """The k leading singular values of the 2k × 2k core, and the top halves of their vectors."""
    k = len(s)
    if 1e-100 < s.max() + length < min(4 * (s.min() - length), 1e100):
        # So narrow a spectrum can be squared, and a symmetric eigenproblem takes half the time.
        squares, vectors, failed = dsyevd(core.T @ core)
        if not failed:
            values, right = np.sqrt(squares[: k - 1 : -1]), vectors[:, : k - 1 : -1].copy()
            return core[:k] @ right / values, values, right[:k]
    left, values, right = svd(core)
    return left[:k, :k].copy(), values[:k], right[:k, :k].T.copy()


def _new_basis(old: Array, turn: Array, outside: Array, mix: Array) -> Array | None:
    """`old @ turn + outside @ mix` without rounding's drift, or None if there is more than that."""
    basis, gram = combine_with_gram((old, turn), (outside, mix))
    identity = np.eye(len(turn))
    error = gram - identity
    drift = np.abs(error).max()
    if drift < 2e-14:
        return basis
    if drift < 1e-9:
        # One Gram-Schmidt step, so that the columns of large singular values move least.
        return combine((basis, identity - np.triu(error, 1) - np.diag(np.diag(error)) / 2))
    return None


def _through_reflections(point: Triple, vector: Sequence[Array]) -> Point:
    """Factor [u Up] as a whole, which stays orthonormal when the rank drops or 2k > m."""
    u, s, vt = point
    up, middle, vp = vector
    k = len(s)
    q_left, r_left = np.linalg.qr(np.hstack([u, up]))
    q_right, r_right = np.linalg.qr(np.hstack([vt.T, vp]))
    identity = np.eye(k)
    inner = np.block([[np.diag(s) + middle, identity], [identity, 0 * identity]])
    core = r_left @ inner @ r_right.T
    if not np.isfinite(core).all():
        # LAPACK would raise. A NaN cost lets the optimizer back off, or name the cause.
        return Point(u, np.full(k, np.nan), vt)
    left, values, right = svd(core)
    return on_manifold(q_left @ left[:, :k], values[:k], (q_right @ right[:k].T).T)
