"""The optimizer that finds the rank."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pymanopt
from pymanopt.optimizers import NelderMead, ParticleSwarm, TrustRegions
from pymanopt.optimizers.optimizer import Optimizer

from pymanopt_rram._support.runtime.checks import check_range, positive_integer
from pymanopt_rram._support.runtime.naming import public
from pymanopt_rram._support.runtime.resources import explained_memory_error
from pymanopt_rram._support.runtime.threads import serial_blas

from .constraints.constraint import Constraint
from .constraints.search import ConstrainedSearch
from .manifolds.geometries.layout import Layout, Rank
from .manifolds.points import AnyPoint
from .optimizers.barzilai_borwein import BarzilaiBorweinNonmonotone
from .optimizers.protocols import SelfContained, blas_limit_for
from .optimizers.pymanopt_internals import BaseOptimizer, Run
from .optimizers.tolerances import DEFAULT_TOLERANCE, MARGIN, Tolerances
from .problems.any_rank import AnyRankProblem
from .problems.rank_problem import StructuredProblem, WholeProblem
from .problems.validation import validation_of_point
from .rank.changes import Hook
from .rank.default_increase import DefaultIncrease
from .rank.flowchart import Settings
from .rank.general_policy import GeneralPolicy
from .rank.history import History
from .rank.increase import NormalCorrection
from .rank.order import RankLadder
from .rank.policy import Policy
from .rank.proxy import needs_gradient
from .rank.reduction import GapReduction
from .rank.search import search_from_start
from .rank.state import RankState
from .result import RankAdaptiveResult, judged_result
from .semidefinite.problem import SemidefiniteProblem, data_of

_CONSTRAINTS_AND_MEMORY = "constrain fewer entries, since each takes up to 100 bytes"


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
        tolerance: The relative accuracy that is enough, in the gradient, the normal slope and the
            constraints. By default it is 1e-7, and least-squares completion keeps its own tests.
            On a `SemidefiniteProblem` it bounds the DIMACS errors, and is 1e-5 by default.
        target_cost: If given, the result is the minimum of the lowest rank that costs at most this.
        max_duality_gap: If given, the run ends once `duality_gap` is at most this share of the
            cost's size. The rank can then be higher than that of the minimum. It needs a trace
            that the manifold or a constraint bounds, and proves something only for convex problems.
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
        tolerance: float | None = None,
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
        if tolerance is not None:
            tolerance = float(check_range("tolerance", tolerance, 0, 1))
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
            tolerance,
        )

    def run(
        self,
        problem: pymanopt.Problem | SemidefiniteProblem,
        *,
        initial_point: AnyPoint | None = None,
        warm_start: bool = False,
        constraints: Sequence[Constraint] = (),
        validation: Callable[..., float] | None = None,
        **trust_region_arguments: float,
    ) -> RankAdaptiveResult:
        """Minimise a problem, and find its rank.

        Args:
            problem: A `CompletionProblem` or a `SemidefiniteProblem`, or any `pymanopt.Problem` on
                `FixedRankEmbedded`, `PSDFixedRank`, `PSDFixedRankComplex`, `Elliptope`, `Oblique`
                or a `Stiefel` with k > 1, or on a `Product` that has at least one of these.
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
        if isinstance(constraints, Constraint):
            raise TypeError("constraints must be a list, even of one Constraint")
        constraints = list(constraints or ())
        _check_arguments(trust_region_arguments, self._settings.optimizer)
        _check_choice(self._settings, validation, constraints)
        run = Run(self, problem, vars(self._settings).copy())
        settings = replace(self._settings, inner_arguments=tuple(trust_region_arguments.items()))
        if isinstance(problem, SemidefiniteProblem):
            from .semidefinite.search.search import SemidefiniteSearch  # This loads Numba.

            _check_semidefinite(settings, run, validation, constraints)
            with serial_blas, explained_memory_error("this run", "lower max_rank"):
                solver = SemidefiniteSearch(data_of(problem), settings, self._max_rank, run)
                return solver.solve(initial_point, warm_start)
        tolerances = _tolerances(settings, run, problem)
        with blas_limit_for(problem):
            if constraints:
                general = self._general(problem, run, has_constraints=True)
                search = ConstrainedSearch(settings, tolerances, run, general)
                with explained_memory_error("this run", _CONSTRAINTS_AND_MEMORY):
                    return judged_result(*search.solve(constraints, initial_point, warm_start))
            if isinstance(problem, StructuredProblem) and problem.suits_the_paper:
                whole: WholeProblem = problem
                layout, kind = Layout(problem.manifold, self._max_rank), Policy
                if isinstance(settings.increase, DefaultIncrease):
                    settings = replace(settings, increase=NormalCorrection())
            else:
                whole = general = self._general(problem, run, has_constraints=False)
                layout, kind = general.layout, GeneralPolicy
            _check_gap(settings, layout)

            chooses_rank = validation is not None or settings.target_cost is not None
            first_bound = layout.nearest_rank(1) if chooses_rank else layout.bound
            history = History(run, whole, first_bound, settings.callback, tolerances)
            point, is_warm = whole.start(initial_point, first_bound)
            policy = kind.starting_at(point, settings, history)
            outcome, policy = search_from_start(policy, point, is_warm or warm_start)
            ladder = RankLadder(policy, layout.bound, outcome)
            if validation is not None:
                outcome, evidence = ladder.by_validation(validation_of_point(problem, validation))
            elif settings.target_cost is not None:
                outcome, evidence = ladder.by_target(settings.target_cost)
            else:
                evidence = outcome.evidence(layout.bound, tolerances)
            return judged_result(outcome.state, history, evidence)

    def _general(
        self, problem: pymanopt.Problem, run: Run, has_constraints: bool
    ) -> AnyRankProblem:
        settings = self._settings
        may_grow, may_shrink = settings.increase is not None, settings.reduction is not None
        general = AnyRankProblem(problem, self._max_rank, may_grow, may_shrink, run.deadline)
        if general.is_semidefinite or has_constraints:
            run.extend_default_limits(10)  # These take many cheap iterations.
        return general


def _tolerances(settings: Settings, run: Run, problem: pymanopt.Problem) -> Tolerances:
    own_test, is_given = run.tolerances.own_test, run.tolerance_is_given
    if isinstance(problem, SelfContained):
        is_given |= problem.has_given_tolerance
        if settings.tolerance is not None:
            own_test = partial(problem.stopping_test, tolerance=settings.tolerance)
    relative = settings.tolerance or DEFAULT_TOLERANCE
    return Tolerances(
        relative=relative,
        gradient=relative / MARGIN,
        absolute=run.tolerances.absolute if run.tolerance_is_given else None,
        own_test=own_test,
        is_checked=not is_given,
        duality_gap=settings.max_duality_gap,
    )


def _check_gap(settings: Settings, layout: Layout) -> None:
    if settings.max_duality_gap and not layout.has_fixed_trace:
        raise ValueError(
            "max_duality_gap needs a manifold that fixes the trace, such as Elliptope, Oblique or "
            "Stiefel, or a constraint that bounds it. Otherwise use tolerance"
        )


def _check_choice(settings: Settings, validation: object, constraints: list[Constraint]) -> None:
    if constraints and not (validation is None and settings.target_cost is None):
        raise ValueError("validation and target_cost cannot be combined with constraints")
    chooses_rank = validation is not None or settings.target_cost is not None
    if settings.max_duality_gap and (chooses_rank or settings.increase is None):
        raise ValueError(
            "max_duality_gap needs a rank_increase, and cannot be combined with validation or "
            "target_cost"
        )
    if validation is not None and not callable(validation):
        raise TypeError(f"validation must be a function, written as a cost is; got {validation!r}")
    if validation is not None and settings.target_cost is not None:
        raise ValueError("validation and target_cost each choose the rank; give only one of them")
    if settings.increase is None and not (validation is None and settings.target_cost is None):
        raise ValueError("validation and target_cost raise the rank, so they need a rank_increase")


def _check_semidefinite(
    settings: Settings, run: Run, validation: object, constraints: list[Constraint]
) -> None:
    given = {
        "constraints": constraints,
        "validation": validation is not None,
        "target_cost": settings.target_cost is not None,
        "min_gradient_norm": run.tolerance_is_given,
    }
    for name in filter(given.get, given):
        raise ValueError(
            f"{name} cannot be used with a SemidefiniteProblem, which holds all its constraints "
            "and ends by tolerance or max_duality_gap"
        )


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
