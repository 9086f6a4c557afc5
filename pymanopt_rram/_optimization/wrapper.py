"""The optimizer that finds the rank."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np
import pymanopt
from pymanopt.optimizers import NelderMead, ParticleSwarm, TrustRegions
from pymanopt.optimizers.optimizer import Optimizer

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.checks import check_range, positive_integer
from pymanopt_rram._support.runtime.naming import public

from .constraints.constraint import Constraint
from .constraints.search import ConstrainedSearch
from .manifolds.geometries.layout import Layout, Rank
from .manifolds.points import AnyPoint
from .optimizers.barzilai_borwein import BarzilaiBorweinNonmonotone
from .optimizers.protocols import blas_limit_for
from .optimizers.pymanopt_internals import (
    BaseOptimizer,
    ConvergenceResult,
    Run,
    as_function_of_point,
)
from .optimizers.stopping import Stop
from .problems.any_rank import AnyRankProblem
from .problems.rank_problem import RankProblem
from .rank.certificate import duality_gap
from .rank.changes import Hook
from .rank.default_increase import DefaultIncrease
from .rank.flowchart import RankSearch, Settings
from .rank.history import History, Record
from .rank.order import RankLadder
from .rank.outcome import Outcome
from .rank.proxy import needs_gradient
from .rank.reduction import GapReduction
from .rank.state import RankState, State


@public
@dataclass
class RankAdaptiveResult(ConvergenceResult):
    """Pymanopt's `OptimizerResult`, with the rank and the way to it.

    Attributes:
        converged: Whether a tolerance ended the run, and a check has confirmed the minimum.
            If not, `point` is the best one seen, and `stopping_criterion` gives the cause.
        rank: The rank of `point`. It is a tuple if a `Product` has several low-rank factors.
        history: A `Record` for each iterate and each change of rank.
        normal_slope: How fast the cost falls along the best new direction of rank one and norm 1.
            It is 0 if no direction descends by more than the tolerance, so that a higher rank
            would not help. If the run has converged too, and the cost is smooth and convex in
            the matrix, `point` is a global minimum. It is None if it was not measured: without
            `rank_increase`, at a kink, for a cost that jumps with the rank, or when `max_time` or
            the callback has ended the run.
        duality_gap: If the cost is convex in the matrix, it is at most this far above its minimum
            over all ranks. It is None where `normal_slope` is, and unless the manifold fixes the
            trace, as `Elliptope`, `Oblique` and `Stiefel` do. With constraints it is None.
        violation: The most by which an entry of a constraint is out of bounds, in its own units.
        multipliers: An array for each constraint, shaped as its values are. The Lagrangian is the
            cost plus `sum(multipliers * values)`. So a multiplier is positive at an upper bound,
            negative at a lower one, and 0 in between. With constraints, `gradient_norm` and
            `normal_slope` are the Lagrangian's.
    """

    rank: Rank = 0
    history: tuple[Record, ...] = ()
    normal_slope: float | None = None
    duality_gap: float | None = None
    violation: float = 0.0
    multipliers: tuple[Array, ...] = ()

    @classmethod
    def of(cls, state: State, history: History, stop: Stop) -> "RankAdaptiveResult":
        """The result of a method that measures no slopes."""
        return cls._of(Outcome(state, stop), history)

    @classmethod
    def _of(cls, outcome: Outcome, history: History) -> "RankAdaptiveResult":
        state, slopes = outcome.state, outcome.slopes or []
        return cls(
            point=state.point,
            cost=state.problem.shown_cost(state.point, state.cost),
            gradient_norm=state.gradient_norm,
            rank=state.rank,
            history=tuple(history.records),
            normal_slope=max((each.resolved for each in slopes), default=None),
            duality_gap=duality_gap(state, slopes) if slopes else None,
            **history.run.finish(outcome.stop, outcome.explanation),
        )

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(rank={self.rank}, cost={self.cost:.6g}, "
            f"converged={self.converged}, stopping_criterion={self.stopping_criterion!r})"
        )

    @property
    def rank_path(self) -> list[Rank]:
        """The ranks that the run passed through, trials included."""
        return [rank for rank, _ in groupby(record.rank for record in self.history)]


@public
class RankAdaptiveWrapper(BaseOptimizer):
    """Gao and Absil's Riemannian rank-adaptive method, around a gradient-based optimizer.

    It minimises over the matrices of rank at most k, and ends at the lowest rank that fits.

    Args:
        optimizer: The inner optimizer. A copy is run, with the wrapper's limits, tolerances and
            verbosity in place of its own. By default it is `BarzilaiBorweinNonmonotone`, and then
            Newton's method if that crawls on a general cost. One that you name is used alone.
        max_rank: The rank bound. By default it is the manifold's k. A `Product` with several
            low-rank factors takes a tuple, or one number for all.
        target_cost: If given, the result is the minimum of the lowest rank that costs at most this.
        max_duality_gap: If given, the run ends once `duality_gap` is at most this share of the
            cost's size. The rank can then be higher than that of the minimum. It needs a manifold
            that fixes the trace, and proves something only if the cost is convex in the matrix.
        inner_iterations: The most iterations before the rank is reconsidered.
        rank_increase: A hook that takes a `RankState` and gives a point of higher rank or None.
            None turns increases off. The default is the paper's `NormalCorrection()` only for a
            least-squares `CompletionProblem`. For other costs it is a rule of ours, which adds
            several directions at once. To get the paper's there too, pass `NormalCorrection()`.
        rank_reduction: The same for a lower rank. After the first, a reduction is a trial: it
            is undone unless the lower rank fits as well.
        callback: Called with the `RankState` of each iterate. A true result ends the run.
        **optimizer_settings: Those of Pymanopt's `Optimizer`. They hold over the whole run.
            Unless `min_gradient_norm` is given, the tolerance is relative to the problem's units.
            `min_step_size` applies only if it is given. On a semidefinite manifold, the default
            limits on iterations and cost evaluations are ten times Pymanopt's. With `validation`
            or `target_cost`, the default limits hold for each rank.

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
        max_rank: int | Sequence[int] | None = None,
        target_cost: float | None = None,
        max_duality_gap: float | None = None,
        inner_iterations: int = 100,
        rank_increase: Hook | None = DefaultIncrease(),  # noqa: B008 (it is frozen)
        rank_reduction: Hook | None = GapReduction(),  # noqa: B008
        callback: Callable[[RankState], object] | None = None,
        **optimizer_settings: Any,
    ) -> None:
        super().__init__(**optimizer_settings)
        is_named = optimizer is not None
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
        if target_cost is not None:
            target_cost = float(check_range("target_cost", target_cost, -math.inf, math.inf))
        if max_duality_gap is not None:
            max_duality_gap = float(check_range("max_duality_gap", max_duality_gap, 0, math.inf))
        self._max_rank = _checked_bound(max_rank)
        inner_iterations = positive_integer("inner_iterations", inner_iterations)
        self._settings = Settings(
            optimizer,
            inner_iterations,
            rank_increase,
            rank_reduction,
            callback,
            is_named,
            target_cost,
            max_duality_gap,
        )

    def run(
        self,
        problem: pymanopt.Problem,
        *,
        initial_point: AnyPoint = None,
        warm_start: bool = False,
        constraints: Sequence[Constraint] = (),
        validation: Callable[..., float] | None = None,
        **trust_region_arguments: float,
    ) -> RankAdaptiveResult:
        """Minimise a problem, and find its rank.

        Args:
            problem: A `CompletionProblem`, or any `pymanopt.Problem` on `FixedRankEmbedded`,
                `PSDFixedRank`, `PSDFixedRankComplex`, `Elliptope`, `Oblique` or a `Stiefel` with
                k > 1, or on a `Product` that has at least one of these.
            initial_point: A point of any rank, in the form of its manifold. By default it is the
                spectral start for completion, and otherwise where the gradient leads from zero.
            warm_start: Whether `initial_point` is already close to a solution. The run then never
                restarts elsewhere, and lowers the rank only if the lower rank fits as well.
            constraints: `Constraint`s that the result must meet. They make the default limits on
                iterations and evaluations ten times Pymanopt's.
            validation: A function that is written as the cost is, and needs no gradient. If it is
                given, the result is the minimum of the rank at which it is lowest.
            **trust_region_arguments: `mininner`, `maxinner`, `Delta0` and `Delta_bar`, for each
                run of an inner `TrustRegions`.
        """
        settings, arguments = self._settings, trust_region_arguments
        if isinstance(constraints, Constraint):
            raise TypeError("constraints must be a list, even of one Constraint")
        constraints = list(constraints or ())
        _check_arguments(arguments, settings.optimizer)
        _check_choice(settings, validation, constraints)
        run = Run(self, problem, vars(settings).copy())
        with blas_limit_for(problem):
            if isinstance(problem, RankProblem) and problem.suits_the_paper and not constraints:
                any_rank: RankProblem = problem
                layout = Layout(problem.manifold, self._max_rank)
            else:
                may_grow, may_shrink = settings.increase is not None, settings.reduction is not None
                any_rank = general = AnyRankProblem(problem, self._max_rank, may_grow, may_shrink)
                layout = general.layout
            if settings.max_duality_gap and not layout.has_fixed_trace:
                raise ValueError(
                    "max_duality_gap needs a manifold that fixes the trace, such as Elliptope, "
                    "Oblique or Stiefel; elsewhere, use min_gradient_norm"
                )
            if any_rank.is_semidefinite or constraints:
                run.extend_default_limits(10)  # These take many cheap iterations.
            if constraints:
                search = ConstrainedSearch(
                    settings, arguments, run, general, constraints, initial_point
                )
                return _constrained_result(search, warm_start)

            chooses_rank = validation is not None or settings.target_cost is not None
            first_bound = layout.nearest_rank(1) if chooses_rank else layout.bound
            history = History(run, any_rank, first_bound, settings.callback)
            point, is_fair_fit = any_rank.start(initial_point, first_bound)
            ranks = RankSearch(settings, arguments, history, point)
            outcome = ranks.solve(is_fair_fit or warm_start)
            ladder = RankLadder(ranks, history, layout.bound, outcome)
            if validation is not None:
                outcome = ladder.by_validation(as_function_of_point(problem, validation))
            elif settings.target_cost is not None:
                outcome = ladder.by_target(settings.target_cost)
            return RankAdaptiveResult._of(outcome, history)


def _constrained_result(search: ConstrainedSearch, warm_start: bool) -> RankAdaptiveResult:
    """The Lagrangian's gap would bound nothing unless the constraints were convex too."""
    result = RankAdaptiveResult._of(search.solve(warm_start), search.history)
    violation, multipliers = search.violation(result.point), search.multipliers(result.point)
    return replace(result, duality_gap=None, violation=violation, multipliers=multipliers)


def _check_choice(settings: Settings, validation: object, constraints: list[Constraint]) -> None:
    if constraints and not (validation is None and settings.target_cost is None):
        raise ValueError("validation and target_cost cannot be combined with constraints")
    chooses_rank = validation is not None or settings.target_cost is not None
    if settings.max_duality_gap and (constraints or chooses_rank or settings.increase is None):
        raise ValueError(
            "max_duality_gap needs a rank_increase, and cannot be combined with constraints, "
            "validation or target_cost"
        )
    if validation is not None and not callable(validation):
        raise TypeError(f"validation must be a function, written as a cost is; got {validation!r}")
    if validation is not None and settings.target_cost is not None:
        raise ValueError("validation and target_cost each choose the rank; give only one of them")
    if settings.increase is None and not (validation is None and settings.target_cost is None):
        raise ValueError("validation and target_cost raise the rank, so they need a rank_increase")


def _checked_bound(max_rank: int | Sequence[int] | None) -> Rank | None:
    if isinstance(max_rank, tuple | list | np.ndarray):
        return tuple(positive_integer("max_rank", each) for each in max_rank)
    return None if max_rank is None else positive_integer("max_rank", max_rank)


def _check_arguments(arguments: Mapping[str, float], optimizer: Optimizer) -> None:
    for name in arguments:
        if name not in ("mininner", "maxinner", "Delta0", "Delta_bar"):
            raise TypeError(f"run() got an unexpected keyword argument {name!r}")
        if not isinstance(optimizer, TrustRegions):
            raise TypeError(f"{name} is for TrustRegions, and the inner optimizer is {optimizer}")
