"""The last trial of lower ranks, at a point whose errors have passed.

The error of the multipliers leaves directions of about the tolerance's size. S does not depend on
them, so a point without them must only meet the constraints and the gap.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from ...constraints.newton import damped_newton_steps
from ...manifolds.points import Part
from ...optimizers.pymanopt_internals import Run
from ...optimizers.stepping import CountedProblem, Iterate
from ...problems.rank_problem import WholeProblem
from ..model.derivatives import Derivatives
from ..model.lagrangian import Lagrangian
from ..model.manifold import Factors, factors_in
from .accuracy import Accuracy
from .changes import without_small_values
from .newton_step import NewtonStep

# The eigenvalues to drop, as multiples of the tolerance: first many, and then few.
_SMALL = 10, 1 / 10
_MOST_STEPS, _STIFFER = 3, 100


def trimmed(at: Derivatives, accuracy: Accuracy, run: Run) -> Factors:
    """A point of lower rank that passes with the same multipliers, or else `at.point`."""
    dual_value = accuracy.dual_value(at)
    for multiple in _SMALL:
        if (lower := without_small_values(at.point, multiple * accuracy.tolerance)) is None:
            break
        for point in _towards_the_constraints(lower, at, run):
            errors = accuracy.primal(point), accuracy.gap(point.cost, dual_value)
            if all(each.worst <= accuracy.tolerance for each in errors):
                return point
    return at.point


def _towards_the_constraints(start: Factors, at: Derivatives, run: Run) -> Iterator[Factors]:
    """`start`, and the points of a few Newton steps under a higher penalty."""
    yield start
    if not start.program.penalised.size or run.limit():
        return
    multipliers = at.term.next_multipliers(at.point)
    term = replace(at.term, multipliers=multipliers, stiffness=_STIFFER * at.term.stiffness)
    lagrangian: WholeProblem[Part] = Lagrangian(term, start)
    problem = CountedProblem(lagrangian, run)
    first = problem.iterate_at(start.as_part, problem.evaluate(start.as_part))
    steps = damped_newton_steps(problem, first, start.size, NewtonStep(start.program))
    yield from (
        factors_in(each) for each in islice(steps, _MOST_STEPS) if isinstance(each, Iterate)
    )
