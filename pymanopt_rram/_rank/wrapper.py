"""The optimizer that finds the rank."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import pymanopt
from pymanopt.manifolds import FixedRankEmbedded
from pymanopt.optimizers import NelderMead, ParticleSwarm
from pymanopt.optimizers.optimizer import Optimizer

from .._manifold.fixed_rank import dimensions
from .._manifold.points import Point, Triple
from .._optimizers.barzilai_borwein import BarzilaiBorweinNonmonotone
from .._optimizers.protocols import blas_limit_for
from .._optimizers.pymanopt_internals import BaseOptimizer, ConvergenceResult, Run
from .._optimizers.stopping import Stop
from .._runtime.checks import positive_integer
from .any_rank import AnyRankProblem
from .descent import needs_gradient
from .flowchart import Hook, RankSearch, Settings
from .guides import GeneralGuide, Guide
from .history import History, Record
from .increase import NormalCorrection, excess_increase
from .protocols import RankProblem
from .reduction import GapReduction
from .start import Origin, checked_start
from .state import RankState


class _DefaultIncrease(NormalCorrection):
    """The paper's rule. A general cost gets `excess_increase` in its place."""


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
    """Gao and Absil's Riemannian rank-adaptive method, around a gradient-based optimizer.

    It minimises over the matrices of rank at most k, and ends at the lowest rank that fits.

    Args:
        optimizer: The inner optimizer, by default `BarzilaiBorweinNonmonotone`. A copy is run,
            with the wrapper's limits, tolerances and verbosity in place of its own.
        max_rank: The rank bound. By default it is the manifold's k.
        inner_iterations: The most iterations between two looks at the rank.
        rank_increase: A hook that takes a `RankState` and gives a point of higher rank or None.
            None turns increases off. The default is `NormalCorrection()` for a
            `CompletionProblem`. For other costs it adds several directions at once.
        rank_reduction: The same for a lower rank. After the first, a reduction is a trial: it
            is undone unless the lower rank fits as well.
        callback: Called with the `RankState` of each iterate. A true result ends the run.
        **optimizer_settings: Those of Pymanopt's `Optimizer`. They hold over the whole run.
            Unless `min_gradient_norm` is given, the tolerance is relative to the problem's units.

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
        rank_increase: Hook | None = _DefaultIncrease(),  # noqa: B008 (it is frozen)
        rank_reduction: Hook | None = GapReduction(),  # noqa: B008
        callback: Callable[[RankState], object] | None = None,
        **optimizer_settings: Any,
    ) -> None:
        super().__init__(**optimizer_settings)
        optimizer = BarzilaiBorweinNonmonotone() if optimizer is None else optimizer
        if not isinstance(optimizer, Optimizer):
            raise TypeError(f"optimizer must be an instance of a Pymanopt Optimizer: {optimizer!r}")
        if isinstance(optimizer, NelderMead | ParticleSwarm):
            raise needs_gradient(optimizer)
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
        self._settings = Settings(
            optimizer, inner_iterations, rank_increase, rank_reduction, callback
        )

    def run(
        self,
        problem: pymanopt.Problem,
        *,
        initial_point: Triple | None = None,
        warm_start: bool = False,
    ) -> RankAdaptiveResult:
        """Minimise a problem on a fixed-rank manifold.

        Args:
            problem: A `CompletionProblem`, or any `pymanopt.Problem` on `FixedRankEmbedded`.
            initial_point: `(u, s, vt)` of any rank. By default it is the spectral start for
                completion, else the best point along the gradient's leading direction at zero.
            warm_start: Whether `initial_point` is already a fair fit. It is then never left for
                another start, and the first reduction is a trial like the others.
        """
        if not isinstance(problem.manifold, FixedRankEmbedded):
            raise TypeError(f"the manifold must be a FixedRankEmbedded, got {problem.manifold}")
        run = Run(self, problem, vars(self._settings).copy())
        m, n, k = dimensions(problem.manifold)
        bound = min(self._max_rank or k, m, n)
        start = None if initial_point is None else checked_start(initial_point, (m, n), bound)
        if not isinstance(problem, RankProblem):
            return self._run_general(AnyRankProblem(problem), bound, run, start, warm_start)
        guide = Guide(problem, run)
        search = RankSearch(self._settings, guide, bound, run)
        with blas_limit_for(problem):
            state, stop = search.solve(start or guide.own_start(bound)[0], warm_start)
        return RankAdaptiveResult.of(state, search.history, stop)

    def _run_general(
        self, problem: AnyRankProblem, bound: int, run: Run, start: Point | None, is_fair_fit: bool
    ) -> RankAdaptiveResult:
        settings = self._settings
        if isinstance(settings.increase, _DefaultIncrease):
            settings = replace(settings, increase=excess_increase)
        problem.user_gradient.check(rank_changes=bool(settings.increase or settings.reduction))

        first_rank = len(start.s) if start else bound
        origin = Origin(problem, 1 if settings.reduction else first_rank, bound)
        search = RankSearch(settings, GeneralGuide(problem, run, origin), bound, run)
        if start is None or origin.includes(start):
            start, is_fair_fit = origin.start(1 if settings.increase else first_rank), True
        if start is not None:
            state, stop = search.solve(start, is_fair_fit)
        if start is None or stop is Stop.ZERO:
            state, stop = search.history.visit(origin.point, "zero"), Stop.ZERO
        return RankAdaptiveResult.of(state, search.history, stop)
