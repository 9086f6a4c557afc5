"""Least-squares methods, which can find exact fits."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from pymanopt_rram._optimization.manifolds.points import Point, on_manifold, rank_zero, truncate
from pymanopt_rram._optimization.rank.increase import NormalCorrection
from pymanopt_rram._optimization.rank.state import RankState
from pymanopt_rram._optimization.result import RankAdaptiveResult
from pymanopt_rram._optimization.wrapper import RankAdaptiveWrapper
from pymanopt_rram._support.algebra.factorisations import block_width, factored_svd

from ...entries.entries import BalancedEntries, Entries, spare_entries
from ...entries.residuals import Factors
from ...solvers.alternating import AlternatingFinish
from ...solvers.exact import exact_model
from ...solvers.model import Model
from ...solvers.problem import CompletionProblem
from ...solvers.reweighted import ReweightedShrinkage, top_normal_value
from ...solvers.spikes import without_spikes
from ..scores import EXACT
from ..splits import Split
from ..task import MAX_ITERATIONS, Task
from .method import Fitted, Method
from .monitor import Monitor

# An exact fit that is off by this share of the data's size has missed an entry.
_MISSED = 10 * EXACT
# A direction below this share of the data's size may be a patch, and no part of the matrix.
_SMALL = 1e-3


class LeastSquares(Method):
    """A method that fits the entries as they are, with held-out ones to say when to stop.

    Args:
        task: The task.
        split: The split to train on.
        start: An earlier estimate.
        weighted: Whether to heed weights. An exact fit is the same without, and found sooner.
        is_impatient: Whether to give up unless the held-out error falls fast.
    """

    def __init__(
        self,
        task: Task,
        split: Split,
        start: Factors | None,
        weighted: bool = True,
        is_impatient: bool = False,
    ) -> None:
        self._task, self.split, self._monitor = task, split, Monitor(split, is_impatient)
        self._exact_model: Model | None = None
        self._converged: bool | None = None
        self._all, train = task.all, split.train
        if not weighted:
            self._all, train = self._all.unweighted(), train.unweighted()
        problem = self._problem(train, task.max_rank)
        point = None if start is None else self._point(problem, start, task.max_rank)
        result = self._train(problem, point)
        last = problem.entries.factors_of(result.point)
        self._monitor.look(last, result.iterations)
        self.is_exact = _fits_exactly(problem, result)
        self._latest = last if self.is_exact else self._monitor.simplest()
        self.factors, self.score = self._latest, split.score(self._latest)

    @abstractmethod
    def _train(self, problem: CompletionProblem, start: Point | None) -> RankAdaptiveResult: ...

    @abstractmethod
    def _polish(self, problem: CompletionProblem, start: Point) -> RankAdaptiveResult: ...

    def validate_on(self, split: Split) -> None:
        """Score this exact fit as if it had seen only the training entries of `split`."""
        model = exact_model(*self._latest, split.train)
        self.split, self.factors = split, model.own_factors()
        self.score = split.score_of(model.means(split.cells.rows, split.cells.columns))

    def refit(self) -> bool:
        if self._converged is None:
            self._converged = self._refit()
        return self._converged

    def _refit(self) -> bool:
        problem = self._problem(self._all, self._latest[0].shape[1])
        result = self._polish(problem, self._point(problem, self._latest, problem.manifold.rank))
        self._latest = problem.entries.factors_of(result.point)
        has_spare = spare_entries(self._all, len(result.point.s)) > 0 or self._task.is_one_line
        self.is_exact &= has_spare and _fits_exactly(problem, result)
        if not self._all.norm:
            self._latest = self._latest[0][:, :0], self._latest[1][:, :0]
        if self.is_exact:
            self._exact_model = exact_model(*self._latest, self._all)
            while lower := self._lower_rank(self._exact_model):
                self._latest, self._exact_model = lower, exact_model(*lower, self._all)
        return result.converged

    def _lower_rank(self, model: Model) -> Factors | None:
        """An exact fit without the last direction, if that may serve only a few rows.

        Such a direction is small, and unless it is negligible it leaves those rows undetermined.
        """
        if model.rank <= 1:
            return None
        u, s, vt = factored_svd(*model.own_factors(), model.rank - 1)
        if self._all.rmse(u * s, vt.T) > (_SMALL if self.leaves_doubt else _MISSED):
            return None
        problem = CompletionProblem(self._all, len(s))
        optimizer = ReweightedShrinkage(**self._settings("reweighted, a lower rank"))
        result = optimizer.run(problem, initial_point=on_manifold(u, s, vt))
        return problem.entries.factors_of(result.point) if _fits_exactly(problem, result) else None

    @property
    def missed_share(self) -> float:
        """The share of the held-out entries that it has not got exactly."""
        return float(np.mean(np.abs(self.score.errors) > _MISSED)) if self.split.is_real else 0.0

    @property
    def leaves_doubt(self) -> bool:
        """Whether the exact fit of all entries has rows or columns that they do not fix."""
        model = self._exact_model
        return model is not None and any(map(len, model.undetermined_lines(self._all)))

    @property
    def fixes_every_cell(self) -> bool:
        return self.is_exact and not self.leaves_doubt

    def fitted(self) -> Fitted:
        entries, (left, right) = self._all, self._latest
        model = self._exact_model or Model.from_factors(left, right, entries, self.score.rmse)
        spare = max(spare_entries(entries, left.shape[1]), 1)
        stds = np.full(entries.shape[1], (entries.squared_error(left, right) / spare) ** 0.5)
        ones = np.ones(entries.shape[1] + 1)
        return Fitted(model, 0 * ones, ones, stds)

    def _problem(self, entries: Entries, rank: int) -> CompletionProblem:
        return CompletionProblem(entries, rank)

    @staticmethod
    def _point(problem: CompletionProblem, factors: Factors, rank: int) -> Point:
        point = problem.entries.point_of(factors, rank)
        return truncate(point, max(int(np.sum(point.s > 1e-15 * point.s[0])), 1))

    def _settings(self, stage: str, watch: Callable[[RankState], bool] | None = None) -> Any:
        def callback(state: RankState) -> bool:
            self._task.clock.note(stage, state.rank, state.cost, state.gradient_norm)
            return watch is not None and watch(state)

        return {
            "callback": callback,
            "max_time": self._task.clock.remaining,
            "max_iterations": MAX_ITERATIONS,
            "max_cost_evaluations": math.inf,
            "verbosity": 0,
        }


class Rram(LeastSquares):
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
                monitor.look(problem.entries.factors_of(state.point), state.iteration)
            return given_up or monitor.idle_iterations > self._PATIENCE

        def increase(state: RankState) -> Point | None:
            nonlocal given_up
            monitor.look(problem.entries.factors_of(state.point), state.iteration)
            given_up = monitor.idle_ranks >= 2
            return None if given_up else NormalCorrection()(state)

        inner, settings = self._inner(self.name, problem), self._settings(self.name, watch)
        wrapper = RankAdaptiveWrapper(inner, rank_increase=increase, **settings)
        if start is None:
            return wrapper.run(problem, initial_point=self._spectral_start(problem))
        return wrapper.run(problem, initial_point=start, warm_start=True)

    def _polish(self, problem: CompletionProblem, start: Point) -> RankAdaptiveResult:
        stage = "rram, all entries"
        inner, settings = self._inner(stage, problem), self._settings(stage)
        wrapper = RankAdaptiveWrapper(inner, rank_increase=None, rank_reduction=None, **settings)
        return wrapper.run(problem, initial_point=start)

    def _inner(self, stage: str, problem: CompletionProblem) -> AlternatingFinish:
        clock = self._task.clock

        def on_pass(rank: int, cost: float) -> bool:
            clock.note(stage, rank, cost)
            return clock.is_over

        return AlternatingFinish(problem, self._task.affordable_rank, on_pass)

    def _spectral_start(self, problem: CompletionProblem) -> Point:
        """The leading directions that the held-out entries bear out, and two more."""
        task, split, width = self._task, self.split, 24
        while True:
            point = problem.spectral_directions(min(width, block_width(task.max_rank)))
            point = truncate(point, task.max_rank)
            if not split.is_real:
                return truncate(point, 1)
            left, right = problem.entries.factors_of(point._replace(s=np.ones(len(point.s))))
            product = split.held.sweep(left[:, :0], point.s[:0], right[:, :0], x=right).e_x
            found = -np.einsum("ij,ij->j", left, product) * problem.entries.count / split.held.count
            # Sampling noise has no echo in other entries, and a true direction most of its value.
            rank = int(np.argmax(np.cumsum(found - 0.15 * point.s))) + 1 + self._SPARE_RANK
            # The last directions of a block are rough, so a cut among them may be chance.
            if block_width(rank) <= width or width >= task.max_rank or task.clock.is_over:
                return _made_ready(problem, truncate(point, rank))
            width *= 2


class Reweighted(LeastSquares):
    """Reweighted shrinkage, stopped once it adds directions that only fit noise."""

    name = "reweighted"
    _PATIENCE = 10

    def _train(self, problem: CompletionProblem, start: Point | None) -> RankAdaptiveResult:
        def watch(state: RankState) -> bool:
            monitor = self._monitor
            monitor.look(problem.entries.factors_of(state.point), state.iteration)
            return monitor.idle_iterations > self._PATIENCE * (1 if monitor.idle_ranks >= 3 else 10)

        bound = self._task.affordable_rank
        optimizer = ReweightedShrinkage(max_rank=bound, **self._settings(self.name, watch))
        return optimizer.run(problem, initial_point=start)

    def _polish(self, problem: CompletionProblem, start: Point) -> RankAdaptiveResult:
        # On noisy data the penalty stays about where the held-out entries stopped it.
        penalty = 0.0 if self.is_exact else top_normal_value(problem, start)
        settings = self._settings("reweighted, all entries")
        optimizer = ReweightedShrinkage(min_penalty=penalty, **settings)
        return optimizer.run(problem, initial_point=start)


def _made_ready(problem: CompletionProblem, spectral: Point) -> Point:
    """A spectral start without spikes, at the size that fits best: it comes far too small."""
    u, s, vt = spectral
    left, right = without_spikes(u) * s, without_spikes(vt.T)
    origin = rank_zero(problem.manifold.shape)
    slope = np.vdot(left, problem.gradient_products(origin)[0](right))
    curvature = problem.entries.squared_error(left, right, data_weight=0.0)
    return on_manifold(*factored_svd(left * (-slope / curvature if curvature else 1), right))


def _fits_exactly(problem: CompletionProblem, result: RankAdaptiveResult) -> bool:
    return result.converged and math.sqrt(2 * result.cost) <= 1e-11 * problem.entries.norm
