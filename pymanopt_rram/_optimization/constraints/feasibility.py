"""The evidence on the constraints: whether they hold, and whether they can."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..manifolds.geometries.layout import Rank, as_tuple
from ..manifolds.points import AnyPoint
from ..optimizers.tolerances import Tolerances
from ..rank.floors import Floors
from ..rank.flowchart import follow_flowchart
from ..rank.general_policy import GeneralPolicy
from ..rank.outcome import Outcome
from ..rank.rays import falls_without_end
from ..rank.state import State, weighted_gradient_norm
from ..verdict.evidence import Violation
from .calibration import calibrated
from .lagrangian import Lagrangian
from .sizes import Sizes
from .term import Term

# The rounds aim this much nearer to the constraints than the tolerance asks.
DISTANCE_MARGIN = 10


def least_distance(tolerances: Tolerances, lagrangian: Lagrangian) -> float:
    """The distance from the constraints at which the rounds aim."""
    return max(tolerances.relative / DISTANCE_MARGIN, 10 * lagrangian.scales.precision)


def lagrangian_of(state: State) -> Lagrangian:
    assert isinstance(state.problem, Lagrangian)
    return state.problem


def distance_at(state: State) -> float:
    """The largest `Term.distance`. It is 0 only if each entry with a multiplier is at its bound."""
    return max(term.distance(state.point) for term in lagrangian_of(state).terms)


def violation_at(state: State, tolerance: float, is_least: bool, last_rank: Rank) -> Violation:
    """`last_rank` is that at which the search has ended."""
    terms, point = lagrangian_of(state).terms, state.point
    largest = max(float(term.function.violation(point).max(initial=0)) for term in terms)
    worst = _worst_violation(state, terms, last_rank) if largest else ""
    return Violation(distance_at(state) <= tolerance, largest, worst, is_least)


def minimise_violation(policy: GeneralPolicy, lagrangian: Lagrangian, point: AnyPoint) -> Outcome:
    """Search for the least sum of the squared violations, without the cost or the multipliers."""
    terms = [
        replace(term, multipliers=np.broadcast_to(0.0, term.function.size), stiffness=1.0)
        for term in lagrangian.terms
    ]
    history = policy.history.with_problem(lagrangian.with_terms(terms, has_cost=False))
    history = history.with_tolerances(Tolerances(is_checked=False).finer())
    policy = policy.continued(history, Floors())
    descent = policy.descender.begin(policy.descender.measured(history.visit(point, "feasibility")))
    return policy.conclude(follow_flowchart(policy, descent))


def is_least_violation(outcome: Outcome) -> bool:
    """Whether convex constraints have no feasible point, even 100,000 times as far out.

    `outcome` is that of `minimise_violation`.
    """
    state, slopes = outcome.state, outcome.slopes
    if slopes is None or outcome.stop.is_limit:
        return False
    # The zero matrix has no size, so there any slope may lead to a feasible point.
    if any(each.resolved and not each.size for each in slopes):
        return False
    most_gain = weighted_gradient_norm(state) * state.problem.scales.size
    most_gain += sum(each.measured * each.size for each in slopes)
    return most_gain < 1e-5 * state.cost


def ray_near(
    policy: GeneralPolicy, lagrangian: Lagrangian, point: AnyPoint, tolerance: float
) -> State | None:
    """A feasible state near the distant `point`, from which the cost falls without end, if any."""
    program, sizes = lagrangian.program, Sizes.at(lagrangian.layout, point)
    terms = calibrated(program, lagrangian.terms, point, sizes.present)
    state = minimise_violation(policy, lagrangian.with_terms(terms), point).state

    def is_feasible(further: AnyPoint) -> bool:
        allowed = tolerance * sizes.growth_at(further)
        return all(_relative_violation(term, further) <= allowed for term in terms)

    has_stayed = sizes.growth_at(state.point) > 1 / 2
    is_ray = has_stayed and falls_without_end(
        program.layout, program.cost, state.point, is_feasible
    )
    return state if is_ray else None


def _relative_violation(term: Term, point: AnyPoint) -> float:
    values = term.function.values(point)
    return float(np.linalg.norm((values - term.function.project(values)) / term.units)) / term.norm


def _worst_violation(state: State, terms: Sequence[Term], last_rank: Rank) -> str:
    function = max(terms, key=lambda term: _relative_violation(term, state.point)).function
    violation = function.violation(state.point)
    index = tuple(map(int, np.unravel_index(violation.argmax(), function.shape)))
    where = f", at index {index[0] if len(index) == 1 else index}" if index else ""
    text = f"The worst is {function.name}, which is violated by {violation.max():.3g}{where}."
    shapes = (each.shape for each in lagrangian_of(state).layout.low_rank.values())
    ranks = zip(as_tuple(last_rank), as_tuple(state.max_rank), shapes, strict=True)
    if any(rank == bound < min(shape) for rank, bound, shape in ranks):
        text += " The rank bound has been reached, and may be the cause."
    return text
