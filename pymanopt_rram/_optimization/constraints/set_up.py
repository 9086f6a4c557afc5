"""All that comes before the first round: checks, a first guess of the size, and balanced units."""

import numpy as np

from ..manifolds.geometries.zero import SIZES
from ..manifolds.points import AnyPoint
from ..optimizers.pymanopt_internals import has_preconditioner
from ..problems.any_rank import AnyRankProblem
from .balancing import balanced
from .calibration import sample_pair, variation
from .first_guess import sized_by_constraints
from .program import Program
from .sizes import sizes_of
from .surroundings import Surroundings


def check_functions(program: Program, point: AnyPoint, rank_changes: bool) -> None:
    """Entries that are only rounding would fail the checks, and are left out of them."""
    around = Surroundings(program.layout, point, sizes_of(program.layout, point))
    samples = [sample_pair(around, seed) for seed in range(2)]
    for function in program.functions_in_time():
        weights = np.random.default_rng(0).uniform(1, 2, function.size)
        weights[variation(function, samples)[1]] = 0
        function.check(weights, rank_changes)


def balanced_with_guess(
    program: Program, problem: AnyRankProblem, arbitrary: AnyPoint, given: AnyPoint | None
) -> tuple[Program, AnyPoint]:
    """The program in balanced variables, and a point in them of about the solution's size.

    That is the user's start. Without one, the constraints give the size, or else the cost does.
    """
    by_constraints = sized_by_constraints(program, arbitrary) if given is None else None
    guess = _own_start(problem, arbitrary, given) if by_constraints is None else by_constraints
    for function in program.functions_in_time():
        if not np.isfinite(function.evaluate(guess)).all():
            raise ValueError(
                f"{function.name} is NaN or infinite at the start. Check its function, or pass an "
                "initial_point at which it is finite"
            )
    # A preconditioner of the user's is written for the user's variables.
    if not has_preconditioner(problem.user.problem):
        program = balanced(program, guess)
    if program.variables.are_the_users:
        return program, guess
    resized = None if by_constraints is None else sized_by_constraints(program, arbitrary)
    return program, program.variables.working_point(guess) if resized is None else resized


def _own_start(problem: AnyRankProblem, arbitrary: AnyPoint, given: AnyPoint | None) -> AnyPoint:
    start = problem.start(given, problem.layout.bound)[0]
    has_a_size = SIZES[0] < sizes_of(problem.layout, start).max() < SIZES[-1]
    return start if has_a_size else arbitrary
