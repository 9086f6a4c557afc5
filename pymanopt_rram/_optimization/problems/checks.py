"""Failing at once, and with advice, if a problem cannot be run."""

import numpy as np

from pymanopt_rram._support.algebra.factorisations import EPSILON

from ..manifolds.geometries.gram import SemidefiniteGeometry
from ..manifolds.geometries.layout import Layout
from ..manifolds.points import AnyPoint
from .derivatives import UserFunctions
from .rank_problem import Rank, as_tuple

# A difference above this share is not rounding, even in single precision.
_BEYOND_ROUNDING = 1e-4


def error_at_other_ranks(user: UserFunctions, layout: Layout) -> Exception | None:
    """What the cost or the gradient raises at another rank, if anything."""
    higher = layout.bound(tuple(k + 1 for k in as_tuple(layout.bound(None))))
    for rank in layout.bound(1), higher:
        try:
            _call_at(user, layout, rank)
        except Exception as error:
            return error
    return None


def check_problem(user: UserFunctions, layout: Layout, rank_changes: bool) -> None:
    """A cost that is broken at its own rank raises its own error."""
    failure = error_at_other_ranks(user, layout) if rank_changes else None
    if failure or not rank_changes:
        _check_own_rank(user, layout)
    if failure:
        raise ValueError(
            f"the problem cannot change rank: it raised {failure!r}. Supply a cost, and a "
            "euclidean_gradient if it has no autodiff, that take the rank from the point's shape; "
            "or pass rank_increase=None and rank_reduction=None. A cost of Y must be a function "
            "of Y @ Y.conj().T; for one of the matrix itself, use FixedRankEmbedded"
        ) from failure
    point = layout.arbitrary_point(layout.bound(3 if rank_changes else None))
    for index, geometry in layout.low_rank.items():
        if isinstance(geometry, SemidefiniteGeometry) and _sees_more_than_the_gram_matrix(
            user, layout, point, index, rank_changes
        ):
            raise ValueError(
                "the cost or its gradient changes when Y is rotated or gains a column of zeros. "
                "On this manifold the cost must be a function of Y @ Y.conj().T. If Y itself is "
                "the low-rank unknown, use FixedRankEmbedded. If its columns have meanings of "
                "their own, use a stock optimizer on Euclidean or Oblique"
            )


def _check_own_rank(user: UserFunctions, layout: Layout) -> None:
    try:
        _call_at(user, layout, layout.bound(None))
    except NotImplementedError as error:
        raise ValueError(
            "the problem has no gradient: supply euclidean_gradient, or write the cost for an "
            "autodiff backend"
        ) from error


def _call_at(user: UserFunctions, layout: Layout, rank: Rank) -> None:
    point = layout.arbitrary_point(rank)
    user.cost.function(point)  # Not remembered: at the bound, the point may be large.
    user.given_gradient(point)


def _sees_more_than_the_gram_matrix(
    user: UserFunctions, layout: Layout, point: AnyPoint, index: int, rank_changes: bool
) -> bool:
    y, gradient = layout.split(point)[index], layout.split(user.riemannian_gradient(point))[index]
    if not gradient.any():  # Nothing to compare with, as on the elliptope of one row.
        return False
    # The gradient shows a slope along rotations even if a large constant hides it in the cost.
    overlap = y.conj().T @ gradient
    steepest = np.linalg.norm(y) * np.linalg.norm(gradient)
    if np.linalg.norm(overlap - overlap.conj().T) > _BEYOND_ROUNDING * steepest:
        return True

    wider = np.hstack([y, EPSILON * y[::-1, :1]]) if rank_changes else y
    mixing = np.random.default_rng(0).standard_normal((2, wider.shape[1], wider.shape[1]))
    rotation = np.linalg.qr(mixing[0] + 1j * mixing[1] if np.iscomplexobj(y) else mixing[0])[0]
    cost, rotated = user.cost(point), user.cost(layout.with_part(point, index, -wider @ rotation))
    return bool(np.inf > abs(rotated - cost) > _BEYOND_ROUNDING * (abs(cost) + steepest))
