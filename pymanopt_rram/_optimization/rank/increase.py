"""The paper's rules to raise the rank: Algorithm 2, and the others of its Table 1."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.factorisations import factored_svd
from pymanopt_rram._support.algebra.univariate import minimise_along
from pymanopt_rram._support.runtime.checks import check_range, positive_integer
from pymanopt_rram._support.runtime.naming import public

from ..manifolds.points import Point, append, on_manifold, truncate
from ..optimizers.protocols import Quadratic
from .state import HookState

Directions = tuple[Array, Array, Array]

# ‖N‖ is estimated, from below, by at most this many of its singular values.
VALUES_IN_TEST = 12
PAPERS_THRESHOLD = 10.0


def normal_correction(state: HookState, threshold: float, count: int) -> Point | None:
    """Algorithm 2, if the paper's test asks for it. The numbers are those of its steps."""
    # 1: W·D·Yᵀ is the best approximation of rank l to the normal part of the negative gradient.
    if (directions := _normal_directions(state, threshold, count)) is None:
        return None
    w, d, yt = _without_weak_directions(*directions)
    # 2: α minimises the cost along it.
    alpha = normal_step(state, w, d, yt, state.problem.normal_slope(state.point, w, d, yt))
    # 3: sorting the columns gives the SVD of X + α·W·D·Yᵀ.
    return truncate(append(state.point, w, alpha * d, yt)) if alpha else None


def _normal_directions(state: HookState, threshold: float, count: int) -> Directions | None:
    """The leading `count` of them, if they pass the paper's test ‖N‖ > ε‖G‖."""
    room = state.max_rank - state.rank
    needed = max(threshold * state.gradient_norm, state.min_gradient_norm)
    w, d, yt = state.normal_directions(min(room, max(count, VALUES_IN_TEST)), needed=needed)
    return (w[:, :count], d[:count], yt[:count]) if np.linalg.norm(d) > needed else None


def _without_weak_directions(w: Array, d: Array, yt: Array) -> Directions:
    """Our addition: directions much weaker than the first can be mostly sampling noise."""
    is_strong = d >= d[0] / 2
    return w[:, is_strong], d[is_strong], yt[is_strong]


def normal_step(state: HookState, w: Array, d: Array, yt: Array, slope: float) -> float:
    """The step that minimises the cost along `w @ diag(d) @ yt`, or 0 if it does not descend."""
    cost = state.problem.cost
    if slope > 0:
        return step_over_the_rise(state, w, d, yt)
    if not -slope > state.min_gradient_norm * np.linalg.norm(d):
        return 0.0
    if isinstance(cost, Quadratic):  # The paper's closed form.
        return -slope / cost.curvature(w * d, yt.T)

    def cost_at(step: float) -> float:
        return cost(append(state.point, w, step * d, yt))

    noise = state.problem.scales.cost_noise
    return minimise_along(cost_at, state.cost, slope, _first_trial(state, d), noise)


def step_over_the_rise(state: HookState, w: Array, d: Array, yt: Array) -> float:
    """Our addition: under a concave penalty every short step rises, but a long one may pay."""
    scales = state.problem.scales
    steps = scales.step * np.array([1, 1 / 3])
    costs = [state.problem.cost(append(state.point, w, step * d, yt)) for step in steps]
    pays = min(costs) < state.cost - scales.noise_in(state.cost)
    return float(steps[np.argmin(costs)]) if pays else 0.0


def _first_trial(state: HookState, d: Array) -> float:
    """The step that makes the first new singular value as large as the last old one."""
    return float(state.point.s[-1] / d[0])


@dataclass(frozen=True)
class _Increase:
    threshold: float = PAPERS_THRESHOLD
    count: int = 1

    def __post_init__(self) -> None:
        check_range("threshold", self.threshold, 0, math.inf, closed=True)
        positive_integer("count", self.count)


@public
@dataclass(frozen=True)
class NormalCorrection(_Increase):
    """Raise the rank along the normal part of the gradient: the paper's Algorithm 2.

    Directions much weaker than the first can be mostly sampling noise. So, unlike the paper,
    we take the strong ones first, and the rest only if the test passes again after that step.

    Args:
        threshold: ε. The rank rises when the normal gradient is this many times the tangent one.
            Once descent has come to rest, the wrapper reports a tangent gradient of 0. The rank
            then rises whatever ε is, so ε decides only how early it does.
        count: l, the most by which the rank rises.
    """

    def __call__(self, state: HookState) -> Point | None:
        target = min(state.rank + self.count, state.max_rank)
        point = None
        while (higher := normal_correction(state, self.threshold, self.count)) is not None:
            point = higher
            if len(point.s) == target:
                break
            state = replace(state.moved_to(point), max_rank=target)
        return point


@public
@dataclass(frozen=True)
class TangentConeIncrease(_Increase):
    """Raise the rank along the tangent cone: the other rules of the paper's Table 1.

    The direction is the fixed-rank gradient step plus the leading normal directions. On a
    semidefinite matrix it is the normal part alone, as for `NormalCorrection`.

    Args:
        threshold: As for `NormalCorrection`.
        count: As for `NormalCorrection`.
        project: Whether to step along that whole direction and truncate the sum to the new rank.
            Otherwise the smaller of the parts `Up` and `Vp` is left out, so that the sum has the
            new rank as it is. Both agree with `NormalCorrection` at a stationary point.
    """

    project: bool = True

    def __call__(self, state: HookState) -> Point | None:
        if state.problem.is_semidefinite:
            return NormalCorrection(self.threshold, self.count)(state)
        if (directions := _normal_directions(state, self.threshold, self.count)) is None:
            return None
        u, s, vt = state.point
        w, d, yt = directions
        problem = state.problem
        slope = problem.normal_slope(state.point, w, d, yt)
        if not -slope > state.min_gradient_norm * np.linalg.norm(d):
            return NormalCorrection(self.threshold, self.count)(state) if slope > 0 else None
        up, middle, vp = (-part for part in problem.riemannian_gradient(state.point))
        if not self.project:
            up, vp = (up, 0 * vp) if np.linalg.norm(up) > np.linalg.norm(vp) else (0 * up, vp)
        slope -= sum(np.vdot(part, part) for part in (up, middle, vp))
        left, right = np.hstack([u @ middle + up, u, w * d]), np.hstack([vt.T, vp, yt.T])

        def moved(step: float) -> Point:
            total = step * left
            total[:, : len(s)] += u * s
            return on_manifold(*factored_svd(total, right, len(s) + len(d)))

        guess = _first_trial(state, d)
        if isinstance(problem.cost, Quadratic):
            guess = -slope / problem.cost.curvature(left, right)
        step = minimise_along(lambda step: problem.cost(moved(step)), state.cost, slope, guess)
        return moved(step) if step else None
