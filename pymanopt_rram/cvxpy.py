"""A solver for CVXPY models whose semidefinite matrices have a low rank at the solution."""

import time
from typing import Any

import numpy as np
import scipy.sparse as sp

from ._optimization.conic.solve import Answer, solve
from ._optimization.conic.translation import ConicProgram

try:
    from cvxpy import settings
    from cvxpy.constraints import SOC, NonNeg, SvecPSD, Zero
    from cvxpy.error import SolverError
    from cvxpy.reductions.solution import Solution, failure_solution
    from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
    from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values
    from cvxpy.utilities.psd_utils import TriangleKind
except ImportError as error:
    raise ImportError(
        f"this needs CVXPY 1.9 or later, which comes with the extra pymanopt-rram[cvxpy]: {error}"
    ) from error

__all__ = ["RRAM"]

# A run that has ended early is "optimal_inaccurate" within so many times the tolerance.
_NEAR = 100
_CITATION = """@article{gao2021riemannian,
  title = {A {R}iemannian rank-adaptive method for low-rank matrix completion},
  author = {Gao, Bin and Absil, P.-A.},
  journal = {arXiv:2103.14768},
  year = {2021}
}"""


class RRAM(ConicSolver):
    """Pass an instance as the `solver` of `Problem.solve`.

    Further keywords of `solve`, such as `tolerance` and `max_time`, are those of
    `RankAdaptiveWrapper`. Its result is `problem.solver_stats.extra_stats["result"]`.

    Examples:
        >>> import cvxpy as cp
        >>> x = cp.Variable((2, 2))
        >>> known = [x[0, 0] == 4, x[0, 1] == 2, x[1, 0] == 2]
        >>> problem = cp.Problem(cp.Minimize(cp.normNuc(x)), known)
        >>> round(float(problem.solve(solver=RRAM())), 2), problem.status
        (5.0, 'optimal')
    """

    SUPPORTED_CONSTRAINTS: Any = (Zero, NonNeg, SOC, SvecPSD)
    PSD_TRIANGLE_KIND: Any = TriangleKind.LOWER
    PSD_SQRT2_SCALING: Any = True

    def __init__(self) -> None:
        super().__init__()

    def __eq__(self, other: object) -> bool:
        """CVXPY keeps its compiled problem, and our last answer, only for an equal solver."""
        return type(other) is type(self)

    def __hash__(self) -> int:
        return hash(type(self))

    def name(self) -> str:
        return "RRAM"

    def import_solver(self) -> None:
        """It has been imported with this module."""

    def supports_quad_obj(self) -> bool:
        return True

    def cite(self, data: dict[str, Any]) -> str:
        return _CITATION

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: dict[str, Answer] | None = None,
    ) -> dict[str, Any]:
        options, start = {"verbosity": 2 if verbose else 0} | solver_opts, time.time()
        options.pop("use_quad_obj", None)  # That one is for CVXPY itself.
        cache = {} if solver_cache is None else solver_cache
        program = _program_of(data)
        answer = solve(program, options, cache.get(self.name()) if warm_start else None)
        if (status := _status_of(answer)) in settings.SOLUTION_PRESENT:
            cache[self.name()] = answer
        value = program.c @ answer.x + answer.x @ (program.p @ answer.x) / 2
        return {"status": status, "value": value, "answer": answer, "time": time.time() - start}

    def invert(self, solution: dict[str, Any], inverse_data: Any) -> Solution:
        answer, zeros = solution["answer"], inverse_data[self.DIMS].zero
        stats = {
            settings.SOLVE_TIME: solution["time"],
            settings.NUM_ITERS: answer.iterations,
            settings.EXTRA_STATS: {"result": answer.result, "error": answer.error},
        }
        if solution["status"] == settings.UNBOUNDED:
            return failure_solution(settings.UNBOUNDED, stats)
        duals = get_dual_values(answer.y[:zeros], extract_dual_value, inverse_data[self.EQ_CONSTR])
        duals |= get_dual_values(
            answer.y[zeros:], extract_dual_value, inverse_data[self.NEQ_CONSTR]
        )
        if solution["status"] == settings.INFEASIBLE:
            return failure_solution(settings.INFEASIBLE, stats, duals)
        value = solution["value"] + inverse_data[settings.OFFSET]
        return Solution(
            solution["status"], value, {inverse_data[self.VAR_ID]: answer.x}, duals, stats
        )


def _program_of(data: dict[str, Any]) -> ConicProgram:
    c, b, cones = data[settings.C], data[settings.B], data[ConicSolver.DIMS]
    p = sp.csr_array(data.get(settings.P, (len(c), len(c))), copy=True)
    a = sp.csr_array(data[settings.A], copy=True)
    for matrix in p, a:
        matrix.eliminate_zeros()
    is_no_bound = (b == np.inf) & (np.arange(len(b)) - cones.zero < cones.nonneg)
    is_no_bound[: cones.zero] = False
    if not all(np.isfinite(each).all() for each in (p.data, c, a.data, b[~is_no_bound])):
        raise ValueError("the model has a constant or a parameter that is NaN or infinite")
    return ConicProgram((p + p.T) / 2, c, a, b, cones.zero, cones.nonneg, cones.soc, cones.psd)


def _status_of(answer: Answer) -> str:
    result = answer.result
    if result.status in ("infeasible", "unbounded"):
        return settings.INFEASIBLE if result.status == "infeasible" else settings.UNBOUNDED
    if result.converged and answer.error <= answer.tolerance:
        return settings.OPTIMAL
    if result.converged or answer.error <= _NEAR * answer.tolerance:
        return settings.OPTIMAL_INACCURATE
    if result.status == "limit":
        return settings.USER_LIMIT
    raise SolverError(f"RRAM has stalled; try solver='SCS'. {result.stopping_criterion}")
