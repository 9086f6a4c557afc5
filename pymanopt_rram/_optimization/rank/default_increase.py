"""Our rule to raise the rank on a general cost."""

import numpy as np

from ..manifolds.points import Point, append, truncate
from .increase import (
    PAPERS_THRESHOLD,
    VALUES_IN_TEST,
    NormalCorrection,
    normal_step,
    step_over_the_rise,
)
from .state import HookState

# A further direction is added only if it is strong beside the first, in two ways. One with a small
# singular value can be sampling noise. One whose value exceeds the penalty by little can stop
# descending once the first is in.
_SHARE_OF_VALUE, _SHARE_OF_EXCESS = 0.7, 0.3


class DefaultIncrease(NormalCorrection):
    """`excess_increase`. The paper's policy puts `NormalCorrection()` in its place."""

    def __call__(self, state: HookState) -> Point | None:
        return excess_increase(state)


def excess_increase(state: HookState) -> Point | None:
    """Raise the rank by all the leading normal directions that pay.

    On a general cost, each rank takes a descent and a search of its own, so one direction at a
    time would be slow. And only a value's excess over the slope of a penalty lowers the cost.
    """
    count = min(state.max_rank - state.rank, max(state.rank, VALUES_IN_TEST))
    needed = max(state.gradient_norm, state.min_gradient_norm)
    w, d, yt, penalty_slope, trace_slope, _ = state.problem.normal_part(state.point, count, needed)
    excess, unpenalised = np.maximum(d - penalty_slope, 0), d + trace_slope
    passes_test = np.linalg.norm(unpenalised) > max(PAPERS_THRESHOLD * state.gradient_norm, needed)
    if not (d[0] and passes_test):
        return None
    if not excess[0]:
        w, d, yt = w[:, :1], d[:1], yt[:1]
        step = step_over_the_rise(state, w, d, yt)
        return truncate(append(state.point, w, step * d, yt)) if step else None
    if not np.linalg.norm(excess) > needed:
        return None
    is_strong = unpenalised >= _SHARE_OF_VALUE * unpenalised[0]
    is_strong &= excess >= _SHARE_OF_EXCESS * excess[0]
    # Under a penalty or a nearly linear cost, descent shrinks a needless direction to zero.
    # Elsewhere it takes a trial to remove one, so the rank at most doubles.
    shrinks = penalty_slope > state.min_gradient_norm or state.problem.scales.is_nearly_linear
    count = min(int(is_strong.sum()), count if shrinks else state.rank)
    w, excess, yt = w[:, :count], excess[:count], yt[:count]
    step = normal_step(state, w, excess, yt, -float(excess @ excess))
    return truncate(append(state.point, w, step * excess, yt)) if step else None
