"""What a run of the wrapper returns."""

from dataclasses import dataclass
from itertools import groupby

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.naming import public

from .manifolds.geometries.layout import Rank
from .optimizers.pymanopt_internals import ConvergenceResult
from .rank.history import History, Record
from .rank.state import State
from .verdict.evidence import Evidence
from .verdict.stop import Stop


@public
@dataclass
class RankAdaptiveResult(ConvergenceResult):
    """Pymanopt's `OptimizerResult`, with the rank and the way to it.

    Attributes:
        status: The verdict, which `stopping_criterion` explains. It is `"converged"` at a feasible
            point that a check has confirmed as a minimum, and `"infeasible"` or `"unbounded"` if
            there is evidence that no minimum exists. Otherwise it is `"limit"` if a limit or the
            callback has ended the run, and `"stalled"` if it could get no further.
        converged: Whether `status` is `"converged"`. If not, `point` is the best one seen.
        rank: The rank of `point`. It is a tuple if a `Product` has several low-rank factors.
        history: A `Record` for each iterate and each change of rank.
        normal_slope: How fast the cost falls along the best new direction of rank one and norm 1.
            It is 0 if no direction descends by more than the tolerance, so that a higher rank
            would not help. If the run has converged too, and the cost is smooth and convex in
            the matrix, `point` is a global minimum. It is None if it was not measured: without
            `rank_increase`, at a kink, for a cost that jumps with the rank, or when `max_time` or
            the callback has ended the run.
        duality_gap: If the cost is convex in the matrix, it is at most this far above its minimum
            over all ranks. It needs a `rank_increase`, a smooth cost, and semidefinite matrices
            whose trace is bounded: by the manifold, as on `Elliptope`, or by a constraint.
            Otherwise it is None. Any constraints must be convex too.
        violation: The most by which an entry of a constraint is out of bounds, in its own units.
        multipliers: An array for each constraint, shaped as its values are. The Lagrangian is the
            cost plus `sum(multipliers * values)`. So a multiplier is positive at an upper bound,
            negative at a lower one, and 0 in between. With constraints, `gradient_norm` and
            `normal_slope` are the Lagrangian's.
        dimacs_errors: For a `SemidefiniteProblem`, the `"primal"` and the `"dual"` infeasibility
            and the `"gap"`, which `tolerance` bounds. With a large block, the dual one is an upper
            bound. For other problems it is None.
    """

    rank: Rank = 0
    history: tuple[Record, ...] = ()
    normal_slope: float | None = None
    duality_gap: float | None = None
    violation: float = 0.0
    multipliers: tuple[Array, ...] = ()
    dimacs_errors: dict[str, float] | None = None

    @classmethod
    def of(cls, state: State, history: History, stop: Stop) -> "RankAdaptiveResult":
        """The result of a method whose own test is all its evidence."""
        evidence = Evidence(stop, state.cost, state.gradient_norm, stop.is_tolerance)
        return judged_result(state, history, evidence)

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(rank={self.rank}, cost={self.cost:.6g}, "
            f"converged={self.converged}, stopping_criterion={self.stopping_criterion!r})"
        )

    @property
    def rank_path(self) -> list[Rank]:
        """The ranks that the run passed through, trials included."""
        return [rank for rank, _ in groupby(record.rank for record in self.history)]


def judged_result(
    state: State, history: History, evidence: Evidence, multipliers: tuple[Array, ...] = ()
) -> RankAdaptiveResult:
    """The result of a run that returns `state`, at which `evidence` was measured."""
    return RankAdaptiveResult(
        point=state.point,
        rank=state.rank,
        history=tuple(history.records),
        normal_slope=evidence.normal_slope,
        duality_gap=evidence.duality_gap,
        violation=evidence.violation.largest,
        multipliers=multipliers,
        **history.run.finish(evidence),
    )
