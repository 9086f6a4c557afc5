"""Failing at once, and with advice, if a problem cannot be run."""

from contextlib import suppress

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..manifolds.geometries.geometry import LowRankGeometry
from ..manifolds.geometries.layout import Layout, Rank, as_tuple
from ..manifolds.points import AnyPoint
from .derivatives import UserFunctions
from .traits import Sample

# The rank at which a problem is tried, if its rank may change.
_TRIAL_RANK = 3
# Two retractions agree on so short a step, to within this share of it.
_SHORT_STEP, _AGREEMENT = 1e-7, 1e-3


def check_problem(user: UserFunctions, rank_changes: bool) -> Sample:
    """Gives the sample that it has taken. A cost that is broken raises its own error."""
    layout = user.layout
    failure = error_at_other_ranks(user) if rank_changes else None
    if failure or not rank_changes:
        _check_own_rank(user)
    if failure:
        grams = [each for each in layout.low_rank.values() if each.is_semidefinite]
        advice = f". {_gram_advice(grams[0])}" if grams else ""
        raise ValueError(
            f"the problem cannot change rank: it raised {failure!r}. Supply a cost, and a "
            "euclidean_gradient if it has no autodiff, that take the rank from the point's shape; "
            f"or pass rank_increase=None and rank_reduction=None{advice}"
        ) from failure

    rank = _TRIAL_RANK if rank_changes else layout.users_rank
    if rank_changes:
        check_feasible_sets(layout, rank)
    sample = Sample(user, point := layout.arbitrary_point(rank))
    if sample.is_random():
        raise ValueError(
            "the cost or its gradient is random: two calls at one point gave different values. It "
            "must be deterministic, so draw any batch or noise once, outside of it"
        )
    for index, geometry in layout.low_rank.items():
        if not geometry.is_semidefinite:
            continue
        part, ascent = (layout.split(x)[index] for x in (point, sample.gradient))
        cost = user.cost_by_factor(point, index)
        if not geometry.sees_only_the_matrix(part, ascent, cost, rank_changes):
            raise ValueError(
                "the cost or its gradient changes when Y is rotated, or padded with zeros to a "
                f"higher rank. {_gram_advice(geometry)}"
            )
    return sample


def error_at_other_ranks(user: UserFunctions) -> Exception | None:
    """What the cost or the gradient raises at another rank, if anything."""
    for rank in 1, tuple(k + 1 for k in as_tuple(user.layout.users_rank)):
        try:
            _call_at(user, rank)
        except Exception as error:
            return error
    return None


def check_feasible_sets(layout: Layout, rank: Rank) -> None:
    """Our starts and changes of rank know only the constraints of Pymanopt's own manifolds."""
    parts = layout.split(layout.arbitrary_point(rank))
    for index, geometry in layout.low_rank.items():
        if _has_own_constraint(geometry, parts[index]):
            raise ValueError(
                f"the manifold {type(geometry.users_manifold).__name__} has a constraint of its "
                "own in its retraction or projection, which a start or a change of rank would "
                "break. Use the manifold that it derives from, and pass a Constraint to run"
            )


def _gram_advice(geometry: LowRankGeometry) -> str:
    return (
        f"On this manifold the cost must be a function of {geometry.formula}. If Y itself is the "
        "low-rank unknown, use FixedRankEmbedded. If its rows and columns have meanings of their "
        "own, use a stock optimizer"
    )


def _check_own_rank(user: UserFunctions) -> None:
    try:
        _call_at(user, user.layout.users_rank)
    except NotImplementedError as error:
        raise ValueError(
            "the problem has no gradient: supply euclidean_gradient, or write the cost for an "
            "autodiff backend"
        ) from error


def _call_at(user: UserFunctions, rank: Rank) -> None:
    point = user.layout.arbitrary_point(rank)
    user.cost.function(point)  # Not remembered: at the bound, the point may be large.
    user.given_gradient(point)


def _has_own_constraint(geometry: LowRankGeometry, point: AnyPoint) -> bool:
    """Whether a short step leads elsewhere on the user's subclass. Another metric does not."""
    own, standard = geometry.manifold_of(point), geometry.standard_manifold(geometry.rank_of(point))
    if type(own) is type(standard) or not standard.dim:
        return False
    vector = projected = geometry.random_move(point)
    with suppress(Exception):  # The subclass need not take our form of an ambient vector.
        projected = own.projection(point, standard.embedding(point, vector))
    probes = np.random.default_rng(0).standard_normal((geometry.shape[1], 4))

    def image(point: AnyPoint) -> Array:
        u, s, vt = geometry.to_svd(point)
        return (u * s) @ (vt @ probes)

    expected = image(standard.retraction(point, _SHORT_STEP * vector))
    found = image(own.retraction(point, _SHORT_STEP * projected))
    move = np.linalg.norm(expected - image(point))
    return bool(np.linalg.norm(found - expected) > _AGREEMENT * move)
