"""Variable projection: where each row is seen in only a part of the columns, and after a stall."""

from dataclasses import replace

import numpy as np

from pymanopt_rram._optimization.manifolds.points import Point
from pymanopt_rram._optimization.result import RankAdaptiveResult

from ...entries.block import Block
from ...entries.residuals import Factors
from ...solvers.problem import CompletionProblem
from ...solvers.projection import VariableProjection
from ..scores import EXACT
from ..submatrix import Submatrix, noise_of, stall_watch
from ..task import Task
from .least_squares import LeastSquares

_MOST_STEPS, _PATIENCE = 60, 10
# A fit of all entries with this many times the noise of the submatrix is a local minimum.
_STUCK = 2.0


class ProjectedFromStall(LeastSquares):
    """Variable projection from where another method has stalled, and at its rank."""

    name = "varpro"

    def _train(self, problem: CompletionProblem, start: Point | None) -> RankAdaptiveResult:
        assert start is not None
        settings = self._settings(self.name, stall_watch(_PATIENCE))
        return VariableProjection(**settings).run(
            problem.with_rank(len(start.s)), initial_point=start
        )

    def _polish(self, problem: CompletionProblem, start: Point) -> RankAdaptiveResult:
        return self._run(f"{self.name}, all entries", problem, start)

    def _run(
        self, stage: str, problem: CompletionProblem, start: Point | None
    ) -> RankAdaptiveResult:
        settings = self._settings(stage) | {"max_iterations": _MOST_STEPS}
        return VariableProjection(**settings).run(problem, initial_point=start)


class Projected(ProjectedFromStall):
    """A fit of a whole chain of windows, at the rank of a submatrix.

    Attributes:
        is_close: Whether it fits about as closely as the submatrix was fitted.
    """

    def __init__(self, task: Task, submatrix: Submatrix) -> None:
        self._submatrix, self.is_close = submatrix, False
        super().__init__(task, task.lean_split(), None, weighted=submatrix.noise > EXACT)

    def _train(self, problem: CompletionProblem, start: Point | None) -> RankAdaptiveResult:
        problem, submatrix = problem.with_rank(self._submatrix.rank), self._submatrix
        start = self._point(
            problem, submatrix.grown(problem.entries, self._task.seed), submatrix.rank
        )
        result = self._run(self.name, problem, start)
        self.is_close = noise_of(result, problem.entries) < _STUCK * max(submatrix.noise, EXACT)
        return result


def second_opinion(task: Task, submatrix: Submatrix) -> Factors:
    """Another fit, of the entries with as much noise again. Where it differs, neither is sure."""
    entries = task.all.derive(_with_noise, (), (submatrix.noise, task.seed))
    left, right = submatrix.grown(entries, task.seed + 1)
    optimizer = VariableProjection(
        verbosity=0, max_iterations=_MOST_STEPS, max_time=task.clock.remaining
    )
    start = left, np.ones(submatrix.rank), right.T
    u, s, vt = optimizer.run(CompletionProblem(entries, submatrix.rank), initial_point=start).point
    return u * s, vt.T


def _with_noise(block: Block, size: float, seed: int) -> Block:
    noise = np.random.default_rng([seed, block.first_row]).normal(0, size, len(block.values))
    if block.weights is not None:
        noise /= np.sqrt(block.weights)
    return replace(block, values=block.values + noise)
