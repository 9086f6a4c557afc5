"""Following a run's error on the held-out entries."""

import math

from ...entries.residuals import Factors
from ..scores import EXACT
from ..splits import Split

_PROGRESS, _FAST_PROGRESS = 0.995, 0.9


class Monitor:
    """Keeps the best estimate, and how long the run has gone without real progress.

    Attributes:
        idle_iterations: The iterations since the last progress.
        idle_ranks: How far the rank has grown since then.
    """

    def __init__(self, split: Split, is_impatient: bool = False) -> None:
        self._split, self._progress = split, _FAST_PROGRESS if is_impatient else _PROGRESS
        self._best: tuple[float, Factors] | None = None
        self._lowest_rmse = self._lowest_typical = math.inf
        self._record_iteration = self._record_rank = 0
        self.idle_iterations = self.idle_ranks = 0

    def look(self, factors: Factors, iteration: int) -> None:
        score, rank = self._split.score(factors), factors[0].shape[1]
        if self._best is None or score.rmse < self._best[0]:
            self._best = score.rmse, factors
        # An exact fit is left to finish. Either error can stall alone: the first over a few bad
        # rows, the second while large directions are still coming in.
        typical_bar = max(0.7 * self._lowest_typical, EXACT)
        if score.rmse < self._progress * self._lowest_rmse or score.typical < typical_bar:
            self._lowest_rmse = min(score.rmse, self._lowest_rmse)
            self._lowest_typical = min(score.typical, self._lowest_typical)
            self._record_iteration, self._record_rank = iteration, rank
        self.idle_iterations = iteration - self._record_iteration
        self.idle_ranks = rank - self._record_rank

    def simplest(self) -> Factors:
        """The best estimate seen, without the last directions if they add next to nothing."""
        assert self._best is not None
        lowest, (left, right) = self._best
        while left.shape[1] > 1:
            if _PROGRESS * self._split.score((left[:, :-1], right[:, :-1])).rmse > lowest:
                break
            left, right = left[:, :-1], right[:, :-1]
        return left, right
