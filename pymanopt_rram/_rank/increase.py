"""Hooks that raise the rank."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._algebra.arrays import Array
from .._algebra.factorisations import factored_svd
from .._manifold.points import Point, append, on_manifold, truncate
from .._optimizers.line_search import minimise_along
from .._runtime.checks import check_range, positive_integer
from .state import RankState

Directions = tuple[Array, Array, Array]

# ‖N‖ is estimated, from below, by at most this many of its singular values.
_VALUES_IN_TEST = 12


@dataclass(frozen=True)
class _Increase:
    threshold: float = 10.0
    count: int = 1

    def __post_init__(self) -> None:
        check_range("threshold", self.threshold, 0, math.inf, closed=True)
        positive_integer("count", self.count)

    def _directions(self, state: RankState) -> Directions | None:
        """The leading normal directions, if they pass the paper's test ‖N‖ > ε‖G‖."""
        room = state.max_rank - state.rank
        needed = max(self.threshold * state.gradient_norm, state.min_gradient_norm)
        w, d, yt = state.normal_directions(
            min(room, max(self.count, _VALUES_IN_TEST)), needed=needed
        )
        if not np.linalg.norm(d) > needed:
            return None
        return w[:, : self.count], d[: self.count], yt[: self.count]


@dataclass(frozen=True)
class NormalCorrection(_Increase):
    """Raise the rank along the normal part of the gradient: the paper's Algorithm 2.

    Directions much weaker than the first can be mostly its sampling noise. So, unlike the paper,
    we take the strong ones first, and the rest only if the test passes again after that step.

    Args:
        threshold: ε. The rank rises when the normal gradient is this many times the tangent one.
        count: l, the most by which the rank rises.
    """

    def __call__(self, state: RankState) -> Point | None:
        """Algorithm 2."""
        target = min(state.rank + self.count, state.max_rank)
        directions, point = self._directions(state), None
        while directions is not None:
            w, d, yt = directions
            strong = d >= d[0] / 2
            step = _normal_step(state, w[:, strong], d[strong], yt[strong])
            if not step:
                break
            point = truncate(append(state.point, w[:, strong], step * d[strong], yt[strong]))
            if len(point.s) == target:
                break
            state = state.moved_to(point)
            directions = self._directions(replace(state, max_rank=target))
        return point


def _normal_step(state: RankState, w: Array, d: Array, yt: Array) -> float:
    """The step that minimises the cost along `w @ diag(d) @ yt`, or 0 if it does not descend."""
    problem, length = state.problem, float(np.linalg.norm(d))
    slope = problem.normal_slope(state.point, w, d, yt) if length else 0.0
    if not -slope > state.min_gradient_norm * length:
        return 0.0
    if curvature := getattr(problem.cost, "curvature", None):
        return -slope / curvature(w * d, yt.T)
    return minimise_along(
        lambda step: problem.cost(append(state.point, w, step * d, yt)), state.cost, slope, 1.0
    )


@dataclass(frozen=True)
class TangentConeIncrease(_Increase):
    """Raise the rank along the tangent cone: the other rules of the paper's Table 1.

    The direction is the fixed-rank gradient step plus the leading normal directions.

    Args:
        threshold: As for `NormalCorrection`.
        count: As for `NormalCorrection`.
        project: Whether to step along that whole direction and truncate the sum to the new rank.
            Otherwise the smaller of the parts `Up` and `Vp` is left out, so that the sum has the
            new rank as it is. Both agree with `NormalCorrection` at a stationary point.
    """

    project: bool = True

    def __call__(self, state: RankState) -> Point | None:
        if (directions := self._directions(state)) is None:
            return None
        (u, s, vt), (w, d, yt), problem = state.point, directions, state.problem
        slope = problem.normal_slope(state.point, w, d, yt)
        if not -slope > state.min_gradient_norm * np.linalg.norm(d):
            return None
        up, middle, vp = (-part for part in problem.riemannian_gradient(state.point))
        if not self.project:
            up, vp = (up, 0 * vp) if np.linalg.norm(up) > np.linalg.norm(vp) else (0 * up, vp)
        slope -= sum(np.vdot(part, part) for part in (up, middle, vp))
        left, right = np.hstack([u @ middle + up, u, w * d]), np.hstack([vt.T, vp, yt.T])

        def moved(step: float) -> Point:
            total = step * left
            total[:, : len(s)] += u * s
            return on_manifold(*factored_svd(total, right, len(s) + len(d)))

        curvature = getattr(problem.cost, "curvature", None)
        guess = -slope / curvature(left, right) if curvature else 1.0
        step = minimise_along(lambda step: problem.cost(moved(step)), state.cost, slope, guess)
        return moved(step) if step else None
