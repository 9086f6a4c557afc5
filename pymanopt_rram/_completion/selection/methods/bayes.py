"""Empirical-Bayes shrinkage, with held-out entries to stop the rank's growth."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pymanopt_rram._optimization.manifolds.points import Point
from pymanopt_rram._support.algebra.arrays import Array

from ...entries.block import sample_product
from ...entries.entries import Entries
from ...entries.residuals import Factors
from ...model.scaling import Scaling
from ...solvers.bayes import EmpiricalBayes
from ..scores import Score, beats, gain, may_gain
from ..splits import Split
from ..task import Task
from .method import Fitted, Method, Scorer

_LEAST_GROWTH, _LOOK_EVERY = 4, 10
# Held-out entries show none of the noise of the training entries. Of the weakest directions that
# are worth having, as in ratings, they show about a tenth.
_LEAST_SHARE = 0.05
# The relative change of the misfit at which to stop: before growing, after it, and at the end.
_ROUGH, FAIR, FINE = 1e-2, 2e-3, 2e-4


@dataclass
class _Growth:
    """How far the search for the rank has come: the best fit, and how many directions to add."""

    best: EmpiricalBayes
    lowest: Score
    wanted: int
    tries_again: bool = False


class Bayes(Method):
    """Gaussian noise on the centred entries. It is only begun, until `grow` is called.

    Args:
        task: The task.
        split: The split to train on.
        scorer: What scores each growth of the rank.
        start: An earlier estimate.
        scaling: A further scaling of the task's entries. By default they are only centred.
    """

    name = stage = "bayes"
    _loss_power = 2

    def __init__(
        self,
        task: Task,
        split: Split,
        scorer: Scorer,
        start: Factors | None,
        scaling: Scaling | None = None,
    ) -> None:
        self._task, self.split, self._scorer = task, split, scorer
        ones = np.ones(len(task.scaling.scales))
        self.scaling = scaling or Scaling(ones, task.scaling.centres, task.scaling.free_axis)
        self._entries = self._standardised(split.train)
        self._solver = self._first_solver(start)
        self._growth: _Growth | None = None
        self._is_grown = False
        self._follow_training(self._train(is_short=True))

    def grow(self) -> None:
        self._follow_training(iter(()) if self._is_grown else self._train(is_short=False))

    def _follow_training(self, iterations: Iterator[None]) -> None:
        self._converged = self._follow(self.stage, iterations)
        self.factors = self._factors()
        self.score = self.split.score(self.factors)

    @property
    def unexplained(self) -> float:
        """The share of the entries' variance that the fit takes for noise."""
        return self._solver.misfit / self._solver.data_variance

    def held_out_stds(self) -> Array:
        rows, columns, *_ = self.split.cells
        return np.sqrt(self._solver.model().variances(rows, columns)) * self.scaling.scales[columns]

    def refit(self) -> bool:
        self._entries = self._standardised(self._task.all)
        return self._follow(f"{self.stage}, all entries", self._finish()) and self._converged

    def fitted(self) -> Fitted:
        model, scaling = self._solver.model(), self.scaling
        stds = np.sqrt(model.rows.noise[-1] * model.columns.noise[:-1]) * scaling.scales[:-1]
        return Fitted(model, scaling.centres, scaling.scales, stds)

    def _train(self, is_short: bool) -> Iterator[None]:
        """Add directions while some survive and held-out entries do not object. Keep the best."""
        solver = self._solver
        if self._growth is None:
            yield from self._settle(_ROUGH)
            wanted = max(_LEAST_GROWTH, solver.rank // 2)
            self._growth = _Growth(solver.snapshot(), self._score(), wanted)
        growth = self._growth
        while extra := min(growth.wanted, solver.max_rank - solver.rank):
            if is_short and solver.rank >= _LEAST_GROWTH and not growth.tries_again:
                return  # That is enough to compare transforms.
            yield
            rank, directions = solver.rank, solver.residual_directions(extra)
            # This saves a costly trial. On a table it would stop too early, and trials are cheap.
            if not self._task.is_full and self._are_noise(directions):
                break
            solver.grow(directions)
            yield from self._settle(FAIR)
            score = self._score()
            has_survived = solver.rank == rank + extra
            keeps, goes_on = self._verdict_on_growth(score, growth.lowest, has_survived)
            if growth.tries_again and not beats(score, growth.lowest):
                break
            if keeps:
                growth.best, growth.lowest = solver.snapshot(), score
            # The strongest directions may belong to columns that go missing together, and not help.
            growth.tries_again = rank == 0 and not (keeps or goes_on)
            if not (goes_on or growth.tries_again) or solver.rank <= rank:
                break
            growth.wanted = max(_LEAST_GROWTH, solver.rank // 2 if has_survived else 0)
        solver.restore(growth.best)
        self._is_grown = True

    def _are_noise(self, directions: Point) -> bool:
        """Whether the held-out residuals clearly lack what the training ones have."""
        split, (w, d, yt) = self.split, directions
        if not split.can_steer:
            return False
        along = sample_product(w * d, yt.T, split.cells.rows, split.cells.columns)
        products = self._own_score().errors * along * np.sqrt(split.cells.weights)
        upper = products.mean() + 2 * products.std() / len(products) ** 0.5
        return bool(upper * split.train.count < _LEAST_SHARE * d @ d)

    def _verdict_on_growth(
        self, grown: Score, before: Score, has_survived: bool
    ) -> tuple[bool, bool]:
        """Whether to keep the new directions, and whether to try more."""
        if not self.split.can_steer:
            return True, True
        if self._task.is_full:
            power = self._loss_power
            return gain(grown, before, power) > 0, may_gain(grown, before, power)
        # The lean split is too small to see the slight gains of ratings. So it has only a veto,
        # until some new directions die: then the supply is running out.
        is_harmless = not beats(before, grown)
        return is_harmless, is_harmless if has_survived else beats(grown, before)

    def _finish(self) -> Iterator[None]:
        self._solver.use(self._entries)
        yield from self._until_steady(FINE)

    def _settle(self, tolerance: float) -> Iterator[None]:
        """Keep the noise above the typical held-out error, which is normally about half of it.

        If some columns are copies of others, the likelihood grows without bound as the noise
        vanishes, and the fit would end up interpolating.
        """
        for _ in self._until_steady(tolerance):
            if self.split.can_steer:
                self._solver.least_noise = self._own_score().typical
            yield

    def _until_steady(self, tolerance: float) -> Iterator[None]:
        """Iterate until the solver settles, or the estimates of the held-out entries have.

        Where columns are nearly copies, the likelihood creeps up long after that ceases to matter.
        """
        before = self.split.score(self._factors())
        for count, _ in enumerate(self._solver.settle(tolerance), 1):
            yield
            if count % _LOOK_EVERY == 0 and self.split.is_real:
                now = self.split.score(self._factors())
                if Score(now.errors - before.errors).typical < tolerance**0.5 * now.typical:
                    return
                before = now

    def _follow(self, stage: str, iterations: Iterator[None]) -> bool:
        solver, count = self._solver, self._task.all.count
        steps = ((solver.rank, solver.misfit * count / 2) for _ in iterations)
        return self._task.clock.follow(stage, steps)

    def _first_solver(self, start: Factors | None) -> EmpiricalBayes:
        task, split = self._task, self.split
        flat = self._flat
        # A start that does worse than the centres is of no use.
        left, right = min(flat, start or flat, key=lambda factors: self._size(split.score(factors)))
        # The entries that it was fitted to say nothing of its error.
        error = self._in_own_units(split.score((left, right))).rmse if split.is_real else math.inf
        centred = self._centred(left, right)
        bound = min(task.affordable_rank, min(split.train.used_shape) - 1)
        return EmpiricalBayes(
            self._first_entries(left, right), centred, error, bound, self.scaling.free_axis
        )

    def _centred(self, left: Array, right: Array) -> Factors:
        """An estimate of the task's entries, as one of the standardised entries."""
        scales, centres = self.scaling.scales[:-1, None], self.scaling.centres[:-1]
        return np.hstack([left, np.ones((len(left), 1))]), np.column_stack(
            [right / scales, -centres]
        )

    def _size(self, score: Score) -> float:
        return float(np.mean(np.abs(score.errors) ** self._loss_power))

    @property
    def _flat(self) -> Factors:
        """The estimate that has only the centres."""
        centres = self.scaling.centres * self.scaling.scales
        return np.ones((self._task.all.shape[0], 1)), centres[:-1, None]

    def _first_entries(self, left: Array, right: Array) -> Entries:
        return self._entries

    def _standardised(self, entries: Entries) -> Entries:
        scales = self.scaling.scales[:-1]
        return entries.standardised(self.scaling.centres[:-1] * scales, scales, saves_memory=True)

    def _factors(self) -> Factors:
        (left, right), scaling = self._solver.factors(), self.scaling
        right[:, -1] += scaling.centres[:-1]
        return left, right * scaling.scales[:-1, None]

    def _score(self) -> Score:
        return self._scorer(self._factors(), self.limits)

    def _own_score(self) -> Score:
        return self._in_own_units(self.split.score(self._factors()))

    def _in_own_units(self, score: Score) -> Score:
        return Score(score.errors / self.scaling.scales[self.split.cells.columns])
