"""The paper's rules to lower the rank: Algorithm 3, and the other of its Table 1."""

from dataclasses import dataclass

import numpy as np

from pymanopt_rram._support.runtime.checks import check_range
from pymanopt_rram._support.runtime.naming import public

from ..manifolds.points import Point, truncate
from .state import HookState


def gap_reduction(point: Point, threshold: float, min_rank: int = 1) -> Point | None:
    """Algorithm 3. Our addition is `min_rank`, below which ranks are known to be too low."""
    # 1: find the largest relative gap, if it is above Δ.
    s = point.s[min_rank - 1 :]
    gaps = (s[:-1] - s[1:]) / s[:-1]
    if not gaps.size or gaps.max() <= threshold:
        return None
    # 2: keep the directions before it.
    return truncate(point, min_rank + int(gaps.argmax()))


@dataclass(frozen=True)
class _Reduction:
    threshold: float = 0.1

    def __post_init__(self) -> None:
        check_range("threshold", self.threshold, 0, 1)


@public
@dataclass(frozen=True)
class GapReduction(_Reduction):
    """Cut the spectrum at its largest relative gap: the paper's Algorithm 3.

    Args:
        threshold: Δ. A gap counts if `(s[i] - s[i + 1]) / s[i]` is above it.
    """

    def __call__(self, state: HookState) -> Point | None:
        return gap_reduction(state.point, self.threshold, state.min_rank)


@public
@dataclass(frozen=True)
class ThresholdReduction(_Reduction):
    """Drop the singular values that are small beside the first: Zhou et al.'s rule in Table 1.

    Args:
        threshold: Δ. A value goes if `s[i] / s[0]` is below it.
    """

    def __call__(self, state: HookState) -> Point | None:
        s = state.point.s
        rank = max(int(np.sum(s >= self.threshold * s[0])), state.min_rank)
        return truncate(state.point, rank) if rank < state.rank else None
