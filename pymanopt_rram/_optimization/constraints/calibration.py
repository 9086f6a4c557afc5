"""Taking the units out of the constraints: the size of the matrix, and a penalty for each."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.factorisations import EPSILON

from ..manifolds.geometries.geometry import seeded
from ..manifolds.geometries.layout import Layout
from ..manifolds.geometries.zero import SIZES
from ..manifolds.points import AnyPoint, AnyVector
from ..problems.any_rank import AnyRankProblem
from ..problems.derivatives import UserFunctions
from .function import BoundedFunction
from .term import Term

# How far to move from a point to reach a typical one of its size.
_TYPICAL_MOVE = 0.5
_SAMPLES, _POWER_ITERATIONS = 12, 4
# Entries that vary within this factor of the median are taken to have the same units.
_SAME_UNITS = 5
# At a warm start, an entry counts as active within this share of its spread from a bound.
_NEAR = 1e-4


def first_guess(
    problem: AnyRankProblem,
    functions: Sequence[BoundedFunction],
    given: AnyPoint | None,
    rank_changes: bool,
) -> AnyPoint:
    """A point of about the solution's size: the user's, or else by the constraints or the cost."""
    layout = problem.layout
    arbitrary = layout.arbitrary_point(3 if rank_changes else layout.users_rank)
    point = _sized_by_constraints(layout, functions, arbitrary) if given is None else None
    if point is None:
        point = problem.start(given, layout.bound)[0]
        if not SIZES[0] < sizes_of(layout, point).max() < SIZES[-1]:  # At zero, or unbounded.
            point = arbitrary
    for function in functions:
        if not np.isfinite(function.values(point)).all():
            raise ValueError(
                f"{function.name} is NaN or infinite at the start. Check its function, or pass an "
                "initial_point at which it is finite"
            )
    return point


def _sized_by_constraints(
    layout: Layout, functions: Sequence[BoundedFunction], point: AnyPoint
) -> AnyPoint | None:
    """A point of about the size that the constraints ask for, or None if they ask for none.

    That is the size at which they have changed by as much as they are violated at zero or, if zero
    is feasible, by as much as they leave room. Too small a guess does less harm than too large.
    """
    needed: list[float] = []
    allowed: list[float] = []
    for function in functions:
        at_zero = function.values(layout.resized(point, SIZES[0] ** 2))
        room = np.minimum(np.abs(at_zero - function.lower), np.abs(at_zero - function.upper))
        is_violated = (at_zero < function.lower) | (at_zero > function.upper)
        is_limited = np.isfinite(room) & (room > np.abs(at_zero))
        if (entries := is_violated if is_violated.any() else is_limited).any():
            size = _size_for_change(
                layout, point, function, entries, at_zero, float(np.linalg.norm(room[entries]))
            )
            (needed if is_violated.any() else allowed).extend([size] if size else [])
    size = max(needed) if needed else min(allowed, default=None)
    return layout.resized(point, size) if size else None


def _size_for_change(
    layout: Layout,
    point: AnyPoint,
    function: BoundedFunction,
    entries: Array,
    at_zero: Array,
    wanted: float,
) -> float | None:
    def has_changed(size: float) -> bool:
        change = (function.values(layout.resized(point, size)) - at_zero)[entries]
        return not np.linalg.norm(change) < wanted

    with np.errstate(all="ignore"):
        index = bisect_left(SIZES, True, key=has_changed)
    return float(SIZES[index]) / 2 if 0 < index < len(SIZES) else None


def sizes_of(layout: Layout, point: AnyPoint) -> Array:
    """The length of a move as large as each factor. It is 0 for a factor at zero."""
    return np.array(
        [0.0 if each.is_zero(x) else each.size_of(x) for each, x in layout.by_factor(point)]
    )


def calibrated(
    objective: UserFunctions, terms: Sequence[Term], point: AnyPoint, sizes: Array
) -> list[Term]:
    """The terms with their units, their norms and the cost's scale.

    All is measured at typical points around `point`, where no gradient vanishes by accident.
    """
    around = _Surroundings(objective.layout, point, sizes)
    samples = [around.typical(seed) for seed in range(_SAMPLES)]
    centre = _Surroundings(objective.layout, samples[0], sizes)
    slope = centre.slope(objective.tangent_gradient(centre.point))
    scale = slope if 0 < slope < math.inf else 1.0
    found = []
    for term in terms:
        units = _units(np.array([term.function.values(each) for each in samples]))
        norm = _derivative_norm(term.function, units, centre) or 1.0
        found.append(replace(term, units=units, norm=norm, scale=scale))
    return found


def estimated_multipliers(
    objective: UserFunctions, terms: Sequence[Term], point: AnyPoint, sizes: Array
) -> list[Term]:
    """For a warm start: the terms, with multipliers that cancel the cost's gradient."""
    from scipy.sparse.linalg import LinearOperator, cg

    here = _Surroundings(objective.layout, point, sizes)
    factors = [term.is_near_a_bound(point, _NEAR) / (term.units * term.norm) for term in terms]
    ends = np.cumsum([len(each) for each in factors])

    def multipliers(unknowns: Array) -> list[Array]:
        return [
            each * part for each, part in zip(factors, np.split(unknowns, ends[:-1]), strict=True)
        ]

    def change_along(gradient: AnyVector) -> Array:
        if not (slope := here.slope(gradient)):
            return np.zeros(ends[-1])
        moved, share = here.uphill(gradient, EPSILON**0.5), EPSILON**0.5 / slope
        changes = (term.function.values(moved) - term.function.values(point) for term in terms)
        return np.concatenate(factors) * np.concatenate(list(changes)) / share

    def normal_equations(unknowns: Array) -> Array:
        gradients = (
            term.function.gradient(point, each)
            for term, each in zip(terms, multipliers(unknowns), strict=True)
        )
        return change_along(reduce(add, gradients))

    matrix = LinearOperator((ends[-1], ends[-1]), normal_equations, dtype=float)
    with np.errstate(all="ignore"):
        unknowns = cg(
            matrix, -change_along(objective.tangent_gradient(point)), rtol=1e-6, maxiter=100
        )[0]
    pairs = zip(terms, multipliers(np.nan_to_num(unknowns)), strict=True)
    estimates = [replace(term, multipliers=each) for term, each in pairs]
    # One update drops those of the wrong sign.
    return [replace(term, multipliers=term.next_multipliers(point)) for term in estimates]


def _units(samples: Array) -> Array:
    """The spread of each entry, but the same for all that are alike or constant."""
    values = np.ma.masked_invalid(samples)
    spreads = values.std(axis=0).filled(0)
    varies = spreads > EPSILON**0.75 * np.abs(values).max(axis=0).filled(0)
    median = np.median(spreads[varies]) if varies.any() else np.abs(values).max() or 1.0
    is_alike = (spreads < _SAME_UNITS * median) & (median < _SAME_UNITS * spreads)
    return np.where(varies & ~is_alike, spreads, median)


def _derivative_norm(function: BoundedFunction, units: Array, centre: "_Surroundings") -> float:
    """The spectral norm of the derivative of the entries, by power iteration."""
    weights, norm = np.random.default_rng(0).standard_normal(len(units)), 0.0
    for _ in range(_POWER_ITERATIONS if len(weights) > 1 else 1):
        gradient = function.gradient(centre.point, weights / np.linalg.norm(weights) / units)
        if not EPSILON**0.75 < (slope := centre.slope(gradient)) < math.inf:
            break
        moved = centre.uphill(gradient, EPSILON**0.25)
        weights, norm = (function.values(moved) - function.values(centre.point)) / units, slope
        if not 0 < np.linalg.norm(weights) < math.inf:
            break
    return norm


class _Surroundings:
    """Moves from a point, in which each factor counts for its size."""

    def __init__(self, layout: Layout, point: AnyPoint, sizes: Array) -> None:
        self._layout, self.point, self._sizes = layout, point, sizes.tolist()

    def typical(self, seed: int) -> AnyPoint:
        return self._layout.join(
            _moved_at_random(each.manifold_of(x), x, _TYPICAL_MOVE * size, seed)
            for (each, x), size in zip(self._layout.by_factor(self.point), self._sizes, strict=True)
        )

    def slope(self, gradient: AnyVector) -> float:
        parts = self._layout.by_factor(self.point, gradient)
        return math.hypot(
            *np.multiply([each.manifold_of(x).norm(x, g) for each, x, g in parts], self._sizes)
        )

    def uphill(self, gradient: AnyVector, share: float) -> AnyPoint:
        layout, step = self._layout, share / self.slope(gradient)
        parts = zip(layout.split(gradient), self._sizes, strict=True)
        move = layout.join_vector(step * size**2 * part for part, size in parts)
        return layout.manifold_of(self.point).retraction(self.point, move)


def _moved_at_random(manifold: Manifold, point: AnyPoint, length: float, seed: int) -> AnyPoint:
    if not manifold.dim:
        return point
    return manifold.retraction(
        point, length * seeded(lambda: manifold.random_tangent_vector(point), seed)
    )
