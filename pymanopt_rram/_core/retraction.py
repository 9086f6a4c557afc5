"""The best rank-k approximation of a point plus a tangent vector."""

import numpy as np

from .factors import Point, TangentVector, on_manifold
from .linalg import Array, combine, cross, gram_root, svd


def retract(point: Point, vector: TangentVector) -> Point:
    """Take the fast route where it is accurate, and the stable one elsewhere."""
    if not np.isfinite(vector[1]).all():
        return _undefined(point)
    return _through_gram_matrices(point, vector) or _through_reflections(point, vector)


def _through_gram_matrices(point: Point, vector: TangentVector) -> Point | None:
    """The sum is [u Qu] K [v Qv]ᵀ with Up = Qu Ru and Vp = Qv Rv, and K needs only Ru and Rv.

    Qu and Qv are never formed: K's own equations give their share of the singular vectors.
    """
    (u, s, vt), (up, middle, vp), k = point, vector, len(point[1])
    core = np.zeros((2 * k, 2 * k))
    with np.errstate(all="ignore"):
        grams = cross(up, up), cross(vp, vp)
    if not np.isfinite(grams).all():
        return None
    core[:k, :k] = np.diag(s) + middle
    core[k:, :k] = gram_root(grams[0])
    core[:k, k:] = gram_root(grams[1]).T
    left, values, right = svd(core)
    left, values, right = left[:k, :k], values[:k], right[:k, :k].T
    # Squaring costs accuracy in the singular values that are far below the step's length.
    if not values[-1] > max(
        1e-3 * np.abs(core[k:]).max(), 1e-3 * np.abs(core[:, k:]).max(), 1e-140
    ):
        return None
    new_u = _polished(combine((u, left), (up, right / values)))
    new_v = _polished(combine((vt.T, right), (vp, left / values)))
    if new_u is None or new_v is None:
        return None
    return Point(new_u, values, new_v.T)


def _polished(basis: Array) -> Array | None:
    """Remove rounding's drift from orthonormality, or give None if there is more than that."""
    identity = np.eye(basis.shape[1])
    error = cross(basis, basis) - identity
    drift = np.abs(error).max()
    if drift < 2e-14:
        return basis
    if drift < 1e-9:
        # One Gram-Schmidt step, so that the columns of large singular values move least.
        return combine((basis, identity - np.triu(error, 1) - np.diag(np.diag(error)) / 2))
    return None


def _through_reflections(point: Point, vector: TangentVector) -> Point:
    """Factor [u Up] as a whole, which stays orthonormal when the rank drops or 2k > m."""
    (u, s, vt), (up, middle, vp), k = point, vector, len(point[1])
    q_left, r_left = np.linalg.qr(np.hstack([u, up]))
    q_right, r_right = np.linalg.qr(np.hstack([vt.T, vp]))
    identity = np.eye(k)
    core = (
        r_left @ np.block([[np.diag(s) + middle, identity], [identity, 0 * identity]]) @ r_right.T
    )
    if not np.isfinite(core).all():
        return _undefined(point)
    left, values, right = svd(core)
    return on_manifold(q_left @ left[:, :k], values[:k], (q_right @ right[:k].T).T)


def _undefined(point: Point) -> Point:
    # LAPACK would raise. A NaN cost lets the optimizer back off, or name the cause.
    return Point(point[0], np.full(len(point[1]), np.nan), point[2])
