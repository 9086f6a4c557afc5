"""Hooks that raise the rank."""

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
_VALUES_IN_TEST = 12
_PAPERS_THRESHOLD = 10.0


@dataclass(frozen=True)
class _Increase:
    threshold: float = _PAPERS_THRESHOLD
    count: int = 1

    def __post_init__(self) -> None:
        check_range("threshold", self.threshold, 0, math.inf, closed=True)
        positive_integer("count", self.count)

    def _directions(self, state: HookState) -> Directions | None:
        """The leading normal directions, if they pass the paper's test ‖N‖ > ε‖G‖."""
        room = state.max_rank - state.rank
        needed = max(self.threshold * state.gradient_norm, state.min_gradient_norm)
        count = min(room, max(self.count, _VALUES_IN_TEST))
        w, d, yt = state.normal_directions(count, needed=needed)
        if not np.linalg.norm(d) > needed:
            return None
        return w[:, : self.count], d[: self.count], yt[: self.count]


@public
@dataclass(frozen=True)
class NormalCorrection(_Increase):
    """Raise the rank along the normal part of the gradient: the paper's Algorithm 2.

    Directions much weaker than the first can be mostly sampling noise. So, unlike the paper,
    we take the strong ones first, and the rest only if the test passes again after that step.

    Args:
        threshold: ε. The rank rises when the normal gradient is this many times the tangent one.
        count: l, the most by which the rank rises.
    """

    def __call__(self, state: HookState) -> Point | None:
        """Algorithm 2."""
        target = min(state.rank + self.count, state.max_rank)
        directions, point = self._directions(state), None
        while directions is not None:
            w, d, yt = directions
            strong = d >= d[0] / 2
            w, d, yt = w[:, strong], d[strong], yt[strong]
            slope = state.problem.normal_slope(state.point, w, d, yt)
            step = _normal_step(state, w, d, yt, slope)
            if not step:
                break
            point = truncate(append(state.point, w, step * d, yt))
            if len(point.s) == target:
                break
            state = state.moved_to(point)
            directions = self._directions(replace(state, max_rank=target))
        return point


def excess_increase(state: HookState) -> Point | None:
    """Raise the rank by all the leading normal directions that pay, at most doubling it.

    This is the default for general costs, where each look at the normal space costs gradients.
    Only a value's excess over the slope of a penalty on `s` lowers the cost.
    """
    count = min(state.max_rank - state.rank, max(state.rank, _VALUES_IN_TEST))
    needed = max(state.gradient_norm, state.min_gradient_norm)
    w, d, yt, penalty_slope, trace_slope = state.problem.normal_part(state.point, count, needed)
    excess, unpenalised = np.maximum(d - penalty_slope, 0), d + trace_slope
    if not d[0] or not np.linalg.norm(unpenalised) > max(
        _PAPERS_THRESHOLD * state.gradient_norm, needed
    ):
        return None
    if not excess[0]:
        w, d, yt = w[:, :1], d[:1], yt[:1]
        step = _step_over_the_rise(state, w, d, yt)
        return truncate(append(state.point, w, step * d, yt)) if step else None
    if not np.linalg.norm(excess) > needed:
        return None
    # Weaker directions can be sampling noise of the first, or fall below the penalty once it is in.
    strong = (unpenalised >= 0.7 * unpenalised[0]) & (excess >= 0.3 * excess[0])
    count = min(int(strong.sum()), state.rank)
    w, excess, yt = w[:, :count], excess[:count], yt[:count]
    step = _normal_step(state, w, excess, yt, -float(excess @ excess))
    return truncate(append(state.point, w, step * excess, yt)) if step else None


def _normal_step(state: HookState, w: Array, d: Array, yt: Array, slope: float) -> float:
    """The step that minimises the cost along `w @ diag(d) @ yt`, or 0 if it does not descend."""
    cost = state.problem.cost
    if slope > 0:
        return _step_over_the_rise(state, w, d, yt)
    if not -slope > state.min_gradient_norm * np.linalg.norm(d):
        return 0.0
    if isinstance(cost, Quadratic):
        return -slope / cost.curvature(w * d, yt.T)

    def cost_at(step: float) -> float:
        return cost(append(state.point, w, step * d, yt))

    noise = state.problem.scales.cost_noise
    return minimise_along(cost_at, state.cost, slope, _first_trial(state, d), noise)


def _step_over_the_rise(state: HookState, w: Array, d: Array, yt: Array) -> float:
    """A concave penalty makes every short step rise. One of the usual length may still pay."""
    scales = state.problem.scales
    steps = scales.step * np.array([1, 1 / 3])
    costs = [state.problem.cost(append(state.point, w, step * d, yt)) for step in steps]
    pays = min(costs) < state.cost - scales.noise_in(state.cost)
    return float(steps[np.argmin(costs)]) if pays else 0.0


def _first_trial(state: HookState, d: Array) -> float:
    """The step that makes the first new singular value as large as the last old one."""
    return float(state.point.s[-1] / d[0])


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
        if (directions := self._directions(state)) is None:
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
