"""One run of the wrapper on a `SemidefiniteProblem`: its start, its rounds and its evidence."""

from dataclasses import replace

import numpy as np

from ...manifolds.geometries.layout import Rank
from ...manifolds.points import AnyPoint
from ...optimizers.pymanopt_internals import Run
from ...optimizers.tolerances import Tolerances
from ...rank.flowchart import Settings
from ...rank.state import RankState
from ...result import RankAdaptiveResult, judged_result
from ...verdict.evidence import Evidence, Holder, Slope, Violation
from ...verdict.stop import Stop
from ..data.entries import Data
from ..model.derivatives import Derivatives
from ..model.lagrangian import Lagrangian
from ..model.manifold import BlockManifold, Factors
from ..model.program import Program
from ..problem import DEFAULT_TOLERANCE
from .accuracy import Accuracy, Error
from .history import SemidefiniteHistory, in_users_form
from .rounds import End, Rounds, first_term
from .start import bounds_by_batch, given_start, own_start, users_bound, with_estimated_multipliers
from .trimming import trimmed


class SemidefiniteSearch:
    def __init__(self, data: Data, settings: Settings, max_rank: Rank | None, run: Run) -> None:
        self._program = program = Program(data)
        self._settings, self._run = settings, run
        self._bound = users_bound(program, max_rank)
        self._bounds = bounds_by_batch(program, self._bound)
        self._tolerance = settings.tolerance or DEFAULT_TOLERANCE
        self._accuracy = Accuracy(program, self._tolerance, settings.max_duality_gap, run.deadline)
        if settings.max_duality_gap and program.largest_trace == np.inf:
            raise ValueError(
                "max_duality_gap needs constraints that bound the trace or the whole diagonal. "
                "Otherwise use tolerance"
            )
        run.extend_default_limits(100)  # Each product with the Hessian counts as an evaluation.

    def solve(self, given: AnyPoint | None, is_warm: bool) -> RankAdaptiveResult:
        program, settings = self._program, self._settings
        if given is None:
            point = own_start(program, self._bounds, settings.increase is not None)
        else:
            point = given_start(program, given, self._bounds)
        term = first_term(point, self._accuracy)
        if is_warm and given is not None:
            term = with_estimated_multipliers(term, point)
        history = SemidefiniteHistory(
            self._run,
            Lagrangian(term, point),
            self._bound,
            settings.callback,
            Tolerances(gradient=0.0),
        )
        end = Rounds(settings, history, self._accuracy, self._bounds).solve(point, term)
        if end.stop is Stop.RUNAWAY:
            end = self._if_feasible(end, history)
        return self._result(end, history)

    def _if_feasible(self, ray: End, history: SemidefiniteHistory) -> End:
        """A ray proves nothing unless some point is feasible."""
        program = self._program.without_cost()
        accuracy = Accuracy(program, self._tolerance, None, self._run.deadline)
        point = own_start(program, self._bounds, self._settings.increase is not None)
        rounds = Rounds(self._settings, history, accuracy, self._bounds)
        end = rounds.solve(point, first_term(point, accuracy))
        if accuracy.primal(end.at.point).worst <= self._tolerance:
            return ray
        found = end.at.point
        with_cost = Factors(BlockManifold(self._program, found.manifold.ranks), found.flat)
        return end._replace(at=Derivatives(with_cost, end.at.term))

    def _result(self, end: End, history: SemidefiniteHistory) -> RankAdaptiveResult:
        at, accuracy, program = end.at, self._accuracy, self._program
        may_trim = end.stop is Stop.DIMACS and self._settings.reduction is not None
        point = trimmed(at, accuracy, self._run) if may_trim else at.point
        duality_gap = accuracy.duality_gap(at, point)
        primal, gap = accuracy.primal(point), accuracy.gap(point.cost, accuracy.dual_value(at))
        dual = accuracy.dual(at)
        unit, accepted = float(program.norms[0]), accuracy.accepted_gap(point)
        evidence = Evidence(
            end.stop,
            unit * point.cost,
            self._users_gradient_norm(at, point),
            is_stationary=end.stop is Stop.DIMACS,
            slopes=self._slopes(end, dual),
            violation=self._violation(point, primal, end.is_infeasible),
            duality_gap=None if duality_gap is None else unit * duality_gap,
            accepted_gap=None if accepted is None else unit * accepted,
            has_ray=end.stop is Stop.RUNAWAY,
        )
        lagrangian = Lagrangian(at.term, point)
        state = RankState(
            lagrangian, point.as_part, evidence.cost, evidence.gradient_norm, 0, 1, self._bound
        )
        multipliers = at.multipliers * unit / program.norms[1:]
        result = judged_result(in_users_form(state), history, evidence, (multipliers,))
        errors = {"primal": primal.users, "dual": dual, "gap": gap.users}
        return replace(result, dimacs_errors=errors)

    def _users_gradient_norm(self, at: Derivatives, point: Factors) -> float:
        program, packing = self._program, point.manifold.packing
        stacks = packing.stacks(packing.times(at.slack.twice, point.flat))
        pairs = zip(stacks, program.units_by_batch, strict=True)
        norms = [np.linalg.norm((stack / units).ravel()) for stack, units in pairs]
        return float(program.norms[0] * np.linalg.norm(norms))

    def _slopes(self, end: End, dual: float) -> tuple[Slope, ...]:
        if end.stop in (Stop.TIME, Stop.CALLBACK):
            return ()
        if dual <= self._tolerance:
            return (Slope(0.0),)
        parts = self._program.batches, end.at.point.manifold.ranks, self._bounds
        is_held = any(
            np.any((ranks == bounds) & (bounds < batch.full_rank))
            for batch, ranks, bounds in zip(*parts, strict=True)
        )
        return (Slope(self._accuracy.users_slope(dual), Holder.BOUND if is_held else None),)

    def _violation(self, point: Factors, primal: Error, is_least: bool) -> Violation:
        violations, worst = self._accuracy.violations(point), ""
        if largest := float(violations.max(initial=0)):
            index = self._program.penalised.constraints[violations.argmax()]
            worst = f"The worst is A[{index}], which is violated by {largest:.3g}."
        return Violation(primal.worst <= self._tolerance, largest, worst, is_least)
