"""The three methods, each as a fit of the training entries that can go on to all entries."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._algebra.arrays import Array
from .._algebra.factorisations import factored_svd
from .._entries.entries import BalancedEntries, Entries
from .._manifold.points import Point, on_manifold, truncate
from .._rank.increase import NormalCorrection
from .._rank.state import RankState
from .._rank.wrapper import RankAdaptiveResult, RankAdaptiveWrapper
from .._runtime.threads import thread_count
from .._solvers.bayes import EmpiricalBayes
from .._solvers.model import Model
from .._solvers.problem import CompletionProblem
from .._solvers.reweighted import ReweightedShrinkage, top_normal_value
from .monitor import EXACT, Monitor
from .task import Factors, Score, Task, degrees_of_freedom

_MAX_ITERATIONS = 3000


class Method(ABC):
    """Made by fitting the training entries.

    Attributes:
        factors: The estimate from the training entries, which `refit` leaves as it is.
        score: Its errors on the held-out entries.
    """

    name: str
    factors: Factors
    score: Score
    is_exact = False

    @abstractmethod
    def __init__(self, task: Task, start: Factors | None) -> None: ...

    @abstractmethod
    def refit(self) -> bool:
        """Go on with all entries, and say whether that converged."""

    @abstractmethod
    def model(self) -> tuple[Model, Array]:
        """The fit so far, and the centre that it has taken out of each column."""

    @abstractmethod
    def noise_variances(self, model: Model) -> Array:
        """The mean noise variance in each column."""


class _LeastSquares(Method):
    """A method that fits the entries as they are, with held-out ones to say when to stop."""

    def __init__(self, task: Task, start: Factors | None) -> None:
        self._task = task
        self._monitor = Monitor(task)
        problem = self._problem(task.train, task.max_rank)
        point = None if start is None else self._point(problem, start, task.max_rank)
        result = self._train(problem, point)
        fits = _fits_exactly(problem, result)
        self._monitor.look(_factors(problem, result.point), result.iterations)
        self.factors = _factors(problem, result.point) if fits else self._monitor.simplest()
        self.score, self._latest = task.score(*self.factors), self.factors
        checked = degrees_of_freedom(task.train, result.rank) < task.train.count
        self.is_exact = fits and (checked or task.is_one_line) and self.score.typical < EXACT

    @abstractmethod
    def _train(self, problem: CompletionProblem, start: Point | None) -> RankAdaptiveResult: ...

    @abstractmethod
    def _polish(self, problem: CompletionProblem, start: Point) -> RankAdaptiveResult: ...

    def refit(self) -> bool:
        problem = self._problem(self._task.all, self.factors[0].shape[1])
        result = self._polish(problem, self._point(problem, self.factors, problem.manifold.rank))
        self._latest = _factors(problem, result.point)
        self.is_exact &= _fits_exactly(problem, result)
        return result.converged

    def model(self) -> tuple[Model, Array]:
        task, (left, right) = self._task, self._latest
        if not task.all.norm:
            left, right = left[:, :0], right[:, :0]
        error = task.all.rmse(left, right) if self.is_exact else self.score.rmse
        return Model.from_factors(left, right, task.all, error), 0 * task.scaling.centres

    def noise_variances(self, model: Model) -> Array:
        entries = self._task.all
        spare = max(entries.count - degrees_of_freedom(entries, model.rank), 1)
        return np.full(entries.shape[1], entries.squared_error(*self._latest) / spare)

    def _problem(self, entries: Entries, rank: int) -> CompletionProblem:
        return CompletionProblem(entries, rank)

    @staticmethod
    def _point(problem: CompletionProblem, factors: Factors, rank: int) -> Point:
        (left, right), entries = factors, problem.entries
        if isinstance(entries, BalancedEntries):
            left, right = left / entries.row_scales, right / entries.column_scales
        point = on_manifold(*factored_svd(left, right, rank))
        return truncate(point, max(int(np.sum(point.s > 1e-15 * point.s[0])), 1))

    def _settings(self, stage: str, watch: Callable[[RankState], bool] | None = None) -> Any:
        def callback(state: RankState) -> bool:
            self._task.clock.note(stage, state.rank, state.cost, state.gradient_norm)
            return watch is not None and watch(state)

        return {
            "callback": callback,
            "max_time": self._task.clock.remaining,
            "max_iterations": _MAX_ITERATIONS,
            "max_cost_evaluations": math.inf,
            "verbosity": 0,
        }


class Rram(_LeastSquares):
    """The paper's method. Held-out entries choose its first rank, and stop the increases."""

    name = "rram"
    _LOOK_EVERY, _PATIENCE, _SPARE_RANK = 10, 50, 2

    def _problem(self, entries: Entries, rank: int) -> CompletionProblem:
        skewed = any(counts.std() > 0.5 * counts.mean() > 0 for counts in entries.counts)
        return CompletionProblem(BalancedEntries(entries) if skewed else entries, rank)

    def _train(self, problem: CompletionProblem, start: Point | None) -> RankAdaptiveResult:
        monitor, given_up = self._monitor, False

        def watch(state: RankState) -> bool:
            if state.iteration % self._LOOK_EVERY == 0:
                monitor.look(_factors(problem, state.point), state.iteration)
            return given_up or monitor.idle_iterations > self._PATIENCE

        def increase(state: RankState) -> Point | None:
            nonlocal given_up
            monitor.look(_factors(problem, state.point), state.iteration)
            given_up = monitor.idle_ranks >= 2
            return None if given_up else NormalCorrection()(state)

        wrapper = RankAdaptiveWrapper(rank_increase=increase, **self._settings(self.name, watch))
        if start is None:
            return wrapper.run(problem, initial_point=self._spectral_start(problem))
        return wrapper.run(problem, initial_point=start, warm_start=True)

    def _polish(self, problem: CompletionProblem, start: Point) -> RankAdaptiveResult:
        settings = self._settings("rram, all entries")
        wrapper = RankAdaptiveWrapper(rank_increase=None, rank_reduction=None, **settings)
        return wrapper.run(problem, initial_point=start)

    def _spectral_start(self, problem: CompletionProblem) -> Point:
        """The leading directions that the held-out entries bear out, and two more."""
        task, width = self._task, 20
        while True:
            point = problem.with_rank(min(width, task.max_rank)).initial_point()
            if not task.is_split:
                return truncate(point, 1)
            left, right = _factors(problem, point._replace(s=np.ones(len(point.s))))
            product = task.held.sweep(left[:, :0], point.s[:0], right[:, :0], x=right).e_x
            found = -np.einsum("ij,ij->j", left, product) * task.train.count / task.held.count
            # Sampling noise has no echo in other entries, and a true direction most of its value.
            rank = int(np.argmax(np.cumsum(found - 0.15 * point.s))) + 1 + self._SPARE_RANK
            if rank <= len(point.s) or width >= task.max_rank or task.clock.remaining <= 0:
                # Without the entries' share, the start would be far too small.
                u, s, vt = point = truncate(point, rank)
                curvature = problem.cost.curvature(u * s, vt.T)
                return Point(u, s * (s @ s / curvature if curvature else 1), vt)
            width = 2 * width + 4


class Reweighted(_LeastSquares):
    """Reweighted shrinkage, stopped once it adds directions that only fit noise."""

    name = "reweighted"
    _PATIENCE = 10

    def _train(self, problem: CompletionProblem, start: Point | None) -> RankAdaptiveResult:
        def watch(state: RankState) -> bool:
            monitor = self._monitor
            monitor.look(_factors(problem, state.point), state.iteration)
            return monitor.idle_iterations > self._PATIENCE * (1 if monitor.idle_ranks >= 3 else 10)

        bound = min(self._task.max_rank, _affordable_rank(self._task.all))
        optimizer = ReweightedShrinkage(max_rank=bound, **self._settings(self.name, watch))
        return optimizer.run(problem, initial_point=start)

    def _polish(self, problem: CompletionProblem, start: Point) -> RankAdaptiveResult:
        # On noisy data the penalty stays about where the held-out entries stopped it.
        penalty = 0.0 if self.is_exact else top_normal_value(problem, start)
        settings = self._settings("reweighted, all entries")
        optimizer = ReweightedShrinkage(min_penalty=penalty, **settings)
        return optimizer.run(problem, initial_point=start)


class Bayes(Method):
    """Empirical-Bayes shrinkage of the centred entries."""

    name = "bayes"

    def __init__(self, task: Task, start: Factors | None) -> None:
        self._task, self._centres = task, task.scaling.centres[:-1]
        ones = np.ones((task.all.shape[0], 1))
        flat = ones, self._centres[:, None]
        # A start that does worse than the centres is of no use.
        error, (left, right) = min(
            ((task.score(*factors).rmse, factors) for factors in (flat, start or flat)),
            key=lambda pair: pair[0],
        )
        if not task.is_split:
            error = math.inf  # The entries that it was fitted to say nothing of its error.
        start = np.hstack([left, ones]), np.column_stack([right, -self._centres])
        bound = min(task.max_rank, min(task.train.used_shape) - 1, _affordable_rank(task.all))
        train = task.train.standardised(self._centres, 1)
        self._solver = EmpiricalBayes(train, start, error, bound, task.scaling.by_column)
        self._converged = self._follow(self.name, self._floored(self._solver.solve()))
        left, right = self._solver.factors()
        self.factors = np.hstack([left, ones]), np.column_stack([right, self._centres])
        self.score = task.score(*self.factors)

    def refit(self) -> bool:
        iterations = self._solver.refit(self._task.all.standardised(self._centres, 1))
        return self._follow("bayes, all entries", iterations) and self._converged

    def model(self) -> tuple[Model, Array]:
        return self._solver.model(), self._task.scaling.centres

    def noise_variances(self, model: Model) -> Array:
        return model.rows.noise[-1] * model.columns.noise[:-1]

    def _floored(self, iterations: Iterator[None]) -> Iterator[None]:
        """Keep the noise above the typical held-out error, which is normally about half of it.

        If some lines are exact copies of others, the likelihood grows without bound as the noise
        vanishes, and the fit would end up interpolating.
        """
        held = self._task.held.standardised(self._centres, 1)
        for _ in iterations:
            if self._task.can_judge:
                self._solver.least_noise = held.typical_error(*self._solver.factors(), 1e-15)
            yield

    def _follow(self, stage: str, iterations: Iterator[None]) -> bool:
        clock, solver = self._task.clock, self._solver
        for count, _ in enumerate(iterations, 1):
            clock.note(stage, solver.rank, solver.misfit * self._task.all.count / 2)
            if clock.remaining <= 0 or count == _MAX_ITERATIONS:
                return False
        return True


def _factors(problem: CompletionProblem, point: Point) -> Factors:
    left, right, entries = point.u * point.s, point.vt.T, problem.entries
    if isinstance(entries, BalancedEntries):
        return left * entries.row_scales, right * entries.column_scales
    return left, right


def _fits_exactly(problem: CompletionProblem, result: RankAdaptiveResult) -> bool:
    return result.converged and math.sqrt(2 * result.cost) <= 1e-11 * problem.entries.norm


def _affordable_rank(entries: Entries) -> int:
    """The rank at which the k²/2 numbers of each line would fill a third of the memory."""
    import psutil

    lines = 2 * max(entries.shape) + (8 + 2 * thread_count()) * min(entries.shape)
    return max(int(math.sqrt(psutil.virtual_memory().total / 3 / (4 * lines))) - 2, 1)
