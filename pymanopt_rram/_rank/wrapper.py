"""The optimizer that finds the rank."""

from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
from pymanopt.manifolds import FixedRankEmbedded
from pymanopt.optimizers.optimizer import Optimizer

from .._algebra.factorisations import factored_svd
from .._manifold.points import Point, on_manifold, truncate
from .._optimizers.barzilai_borwein import BarzilaiBorweinNonmonotone
from .._optimizers.pymanopt_internals import BaseOptimizer, ConvergenceResult, Run
from .._optimizers.stopping import Stop
from .._runtime.checks import positive_integer
from .._runtime.threads import blas_limit_for
from .any_rank import AnyRankProblem
from .flowchart import Hook, RankSearch, Settings
from .history import History, Record
from .increase import NormalCorrection
from .reduction import GapReduction
from .state import RankState


@dataclass
class RankAdaptiveResult(ConvergenceResult):
    """Pymanopt's `OptimizerResult`, with the rank and the way to it.

    Attributes:
        converged: Whether a tolerance ended the run. If not, `point` is the best one seen.
        rank: The rank of `point`.
        history: A `Record` for each iterate and each change of rank.
    """

    rank: int = 0
    history: tuple[Record, ...] = ()

    @classmethod
    def of(cls, state: RankState, history: History, stop: Stop) -> "RankAdaptiveResult":
        return cls(
            point=state.point,
            cost=state.cost,
            gradient_norm=state.gradient_norm,
            rank=state.rank,
            history=tuple(history.records),
            **history.run.finish(stop),
        )

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(rank={self.rank}, cost={self.cost:.6g}, "
            f"converged={self.converged}, stopping_criterion={self.stopping_criterion!r})"
        )

    @property
    def rank_path(self) -> list[int]:
        """The ranks that the run passed through, trials included."""
        return [rank for rank, _ in groupby(record.rank for record in self.history)]


class RankAdaptiveWrapper(BaseOptimizer):
    """Gao and Absil's Riemannian rank-adaptive method, around any Pymanopt optimizer.

    It minimises over the matrices of rank at most k, and ends at the lowest rank that fits.

    Args:
        optimizer: The inner optimizer, by default `BarzilaiBorweinNonmonotone`. A copy is run,
            with the wrapper's limits, tolerances and verbosity in place of its own.
        max_rank: The rank bound. By default it is the manifold's k.
        inner_iterations: The most iterations between two looks at the rank.
        rank_increase: A hook that takes a `RankState` and gives a point of higher rank or None.
            None turns increases off.
        rank_reduction: The same for a lower rank. After the first, a reduction is a trial: it
            is undone unless the lower rank fits as well.
        callback: Called with the `RankState` of each iterate. A true result ends the run.
        **optimizer_settings: Those of Pymanopt's `Optimizer`. They hold over the whole run.

    Examples:
        >>> from pymanopt_rram import CompletionProblem, datasets
        >>> problem = CompletionProblem(datasets.make_low_rank((200, 200), 4).observed, rank=8)
        >>> result = RankAdaptiveWrapper(verbosity=0).run(problem)
        >>> result.rank, result.converged
        (4, True)
    """

    def __init__(
        self,
        optimizer: Optimizer | None = None,
        *,
        max_rank: int | None = None,
        inner_iterations: int = 100,
        rank_increase: Hook | None = NormalCorrection(),  # noqa: B008 (it is frozen)
        rank_reduction: Hook | None = GapReduction(),  # noqa: B008
        callback: Hook | None = None,
        **optimizer_settings: Any,
    ) -> None:
        super().__init__(**optimizer_settings)
        optimizer = BarzilaiBorweinNonmonotone() if optimizer is None else optimizer
        if not isinstance(optimizer, Optimizer):
            raise TypeError(f"optimizer must be an instance of a Pymanopt Optimizer: {optimizer!r}")
        hooks = {
            "rank_increase": rank_increase,
            "rank_reduction": rank_reduction,
            "callback": callback,
        }
        for name, hook in hooks.items():
            if hook is not None and (isinstance(hook, type) or not callable(hook)):
                raise TypeError(f"{name} must be a callable instance or None, got {hook!r}")
        self._max_rank = None if max_rank is None else positive_integer("max_rank", max_rank)
        inner_iterations = positive_integer("inner_iterations", inner_iterations)
        self._settings = Settings(optimizer, inner_iterations, *hooks.values())

    def run(
        self, problem: Any, *, initial_point: Any = None, warm_start: bool = False
    ) -> RankAdaptiveResult:
        """Minimise a problem on a fixed-rank manifold.

        Args:
            problem: A `CompletionProblem`, or any `pymanopt.Problem` on `FixedRankEmbedded`.
            initial_point: `(u, s, vt)` of any rank. By default it has the rank of the bound: the
                spectral start for completion, else a random point from a fixed seed.
            warm_start: Whether `initial_point` is already a fair fit. The first reduction is then
                a trial like the others.
        """
        if not isinstance(problem.manifold, FixedRankEmbedded):
            raise TypeError(f"the manifold must be a FixedRankEmbedded, got {problem.manifold}")
        run = Run(self, problem, vars(self._settings).copy())
        if not hasattr(problem, "gradient_products"):
            problem = AnyRankProblem(problem)
        bound = min(self._max_rank or problem.manifold.rank, *problem.manifold.shape)
        if isinstance(problem, AnyRankProblem):
            adapts = self._settings.increase or self._settings.reduction
            problem.check_ranks({1, max(bound - 1, 1), bound} if adapts else set())
        if initial_point is None:
            initial_point = problem.with_rank(bound).initial_point()

        search = RankSearch(self._settings, problem, bound, run)
        with blas_limit_for(problem):
            start = checked_start(initial_point, problem.manifold.shape, bound)
            state, stop = search.solve(start, warm_start)
        return RankAdaptiveResult.of(state, search.history, stop)


def checked_start(point: Any, shape: tuple[int, int], bound: int) -> Point:
    """A user's start as a proper SVD, of rank at most `bound`."""
    u, s, vt = (np.asarray(part, dtype=float) for part in point)
    if s.ndim != 1 or not s.size or (u.shape, vt.shape) != ((shape[0], s.size), (s.size, shape[1])):
        raise ValueError(
            f"initial_point must be (u, s, vt) of a {shape[0]} × {shape[1]} matrix, got shapes "
            f"{u.shape}, {s.shape} and {vt.shape}"
        )
    if not all(np.isfinite(part).all() for part in (u, s, vt)):
        raise ValueError("initial_point has NaN or infinite values")
    drift = max(np.abs(gram - np.eye(s.size)).max() for gram in (u.T @ u, vt @ vt.T))
    if drift > 1e-12 or s.min() < 0:
        return on_manifold(*factored_svd(u * s, vt.T, bound))
    return truncate((u, s, vt), bound)
