"""The method of multipliers: a few steps of the flowchart, new multipliers, and so on."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..manifolds.geometries.layout import as_tuple
from ..manifolds.points import AnyPoint, truncate
from ..optimizers.pymanopt_internals import Run
from ..optimizers.stopping import Stop
from ..problems.any_rank import AnyRankProblem
from ..rank.flowchart import RankSearch, Settings
from ..rank.history import History
from ..rank.inner_run import Descent
from ..rank.outcome import Outcome
from ..rank.state import State, hook_states
from .calibration import calibrate, estimate_multipliers, first_guess, sizes_of
from .constraint import Constraint
from .lagrangian import Lagrangian
from .penalties import Schedule
from .term import Term

# The tolerances on the distance from the constraints, as a share of the point's size, and on the
# gradient, as a share of the cost's own.
_FEASIBLE, _STATIONARY = 1e-8, 1e-7
# The first penalty, in the cost's scale. A concave cost can outrun it, and then gets the next.
_STIFFNESSES = 5.0, 5e2, 5e4
# The scales are taken again if a factor's size has changed by this factor.
_RESIZED = 3.0
# A direction that is cut as noise so often, and comes back, is part of the solution.
_MOST_CUTS = 3


class ConstrainedSearch:
    """One run of the wrapper with constraints.

    Args:
        settings: The wrapper's.
        arguments: Further arguments of the inner optimizer's `run`.
        run: Its limits hold over all rounds.
        problem: The problem without the constraints.
        constraints: The user's.
        given: The user's start, or None.
    """

    def __init__(
        self,
        settings: Settings,
        arguments: Mapping[str, float],
        run: Run,
        problem: AnyRankProblem,
        constraints: Sequence[Constraint],
        given: AnyPoint,
    ) -> None:
        self._settings, self._arguments, self._given = settings, arguments, given
        self._objective, self._layout = problem.user, problem.layout
        may_grow, may_shrink = settings.increase is not None, settings.reduction is not None
        self._terms = [
            Term(f"constraints[{index}]", each, problem.user, may_grow or may_shrink)
            for index, each in enumerate(constraints)
        ]
        self._guess = first_guess(problem, self._terms, given)
        self._restart(_STIFFNESSES[0])
        self._lagrangian = Lagrangian(problem.user, self._terms, may_grow, may_shrink)
        self.history = History(run, self._lagrangian, problem.layout.bound, settings.callback)
        run.drop_own_test()

    def solve(self, is_warm: bool) -> Outcome:
        if is_warm and self._given is not None:
            estimate_multipliers(self._objective, self._terms, self._guess, self._sizes)
        outcome = self._rounds()
        for stiffness in _STIFFNESSES[1:]:
            if outcome.stop is Stop.UNBOUNDED:
                self._restart(stiffness)
                outcome = self._rounds()
        if (
            outcome.stop.converged
            or outcome.stop is Stop.UNBOUNDED
            or self._is_feasible(outcome.state)
        ):
            return outcome
        return replace(outcome, remark=self._worst_violation(outcome))

    def violation(self, point: AnyPoint) -> float:
        return max(float(term.violation(point).max(initial=0)) for term in self._terms)

    def multipliers(self, point: AnyPoint) -> tuple[Array, ...]:
        return tuple(term.next_multipliers(point).reshape(term.shape) for term in self._terms)

    def _rounds(self) -> Outcome:
        self._lagrangian.forget_values()
        point = self._lagrangian.start(self._given, self._layout.bound)[0]
        self._search = RankSearch(self._settings, self._arguments, self.history, point)
        self._unconfirmed_at = math.inf
        change, cuts, is_guess = None, 0, self._given is None
        while not (descent := self._advance(point, change)).is_cut_short:
            state, cut = descent.state, None
            if is_guess or self._has_resized(state.point):
                self._calibrate(state.point)
            elif self._is_feasible(state):
                outcome = self._search.resume(state.point)
                state = outcome.state
                cut = self._without_noise(state) if cuts < _MOST_CUTS else None
                is_over = cut is None and self._is_feasible(state, leeway=10)
                is_over = is_over and not self._may_yet_confirm(outcome)
                if is_over or self.history.run.limit() or outcome.stop is Stop.UNBOUNDED:
                    return outcome
                self._schedule.update(replace(descent, state=state), self._tolerance)
            elif self._schedule.is_hopeless:
                return self._search.outcome_of(replace(descent, end=Stop.INFEASIBLE))
            else:
                self._schedule.update(descent, self._tolerance)
            self._lagrangian.forget_values()
            change = self._lagrangian.cost(state.point) - state.cost
            point, cuts = (state.point, cuts) if cut is None else (cut, cuts + 1)
            is_guess = False
        return self._search.outcome_of(descent)

    def _advance(self, point: AnyPoint, change: float | None) -> Descent:
        """The penalties make the Lagrangian steep, so the tolerance follows the cost alone."""
        scales = self._lagrangian.scales
        steeper = max(scales.steepness * scales.size / self._schedule.scale, 1.0)
        self._lagrangian.aim_at(_STATIONARY / steeper)
        # At an exact fit, this is what the error of the multipliers leaves.
        self._lagrangian.negligible_cost = (10 * _STATIONARY) ** 2 * self._schedule.scale
        return self._search.advance(point, change)

    def _restart(self, stiffness: float) -> None:
        self._stiffness, self._sizes = stiffness, np.ones(len(self._layout.geometries))
        for term in self._terms:
            term.update(0 * term.multipliers, term.stiffness)
        self._calibrate(self._guess)

    def _calibrate(self, point: AnyPoint) -> None:
        sizes = sizes_of(self._layout, point)
        self._sizes = np.where(sizes > 0, sizes, self._sizes)
        scale = calibrate(self._objective, self._terms, point, self._sizes)
        self._schedule = Schedule(self._terms, scale, self._stiffness)

    def _has_resized(self, point: AnyPoint) -> bool:
        ratios = sizes_of(self._layout, point) / self._sizes
        return bool(np.any(np.abs(np.log(ratios[ratios > 0])) > math.log(_RESIZED)))

    @property
    def _tolerance(self) -> float:
        return max(_FEASIBLE, 10 * self._lagrangian.scales.precision)

    def _is_feasible(self, state: State, leeway: float = 1) -> bool:
        """This also asks that an entry with a multiplier is at its bound."""
        return self._distance(state) <= leeway * self._tolerance

    def _distance(self, state: State) -> float:
        return max(term.distance(state.point) for term in self._terms)

    def _may_yet_confirm(self, outcome: Outcome) -> bool:
        """The multipliers' error leaves a slope, so go on while that error clearly falls."""
        if outcome.stop is not Stop.UNCONFIRMED:
            return False
        before, self._unconfirmed_at = self._unconfirmed_at, self._distance(outcome.state)
        return self._unconfirmed_at < 0.9 * before

    def _without_noise(self, state: State) -> AnyPoint:
        """The point less the directions that are too small to tell from the violation, if any."""
        for factor, seen in hook_states(state) if self._settings.reduction else ():
            s = seen.point.s
            rank = max(int(np.sum(s > 100 * self._tolerance * s[0])), seen.min_rank)
            if rank < seen.rank:
                return factor.whole(truncate(seen.point, rank))
        return None

    def _worst_violation(self, outcome: Outcome) -> str:
        state = outcome.state
        term = max(
            self._terms,
            key=lambda term: np.linalg.norm(term.violation(state.point) / term.units) / term.reach,
        )
        violation = term.violation(state.point)
        if not violation.any():
            return outcome.remark
        index = tuple(map(int, np.unravel_index(violation.argmax(), term.shape)))
        where = f", at index {index[0] if len(index) == 1 else index}" if index else ""
        text = f"The worst is {term.name}, which is violated by {violation.max():.3g}{where}."
        shapes = (each.shape for each in self._layout.low_rank.values())
        ranks = zip(as_tuple(state.rank), as_tuple(state.max_rank), shapes, strict=True)
        if any(rank == bound < min(shape) for rank, bound, shape in ranks):
            text += " The rank bound has been reached, and may be the cause."
        return text
