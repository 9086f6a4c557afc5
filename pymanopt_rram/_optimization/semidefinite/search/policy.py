"""The steps of the flowchart in one round of the multipliers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ...rank.changes import RankChanges
from ...rank.default_increase import DefaultIncrease
from ...rank.floors import Floors
from ...rank.flowchart import Settings, follow_flowchart
from ...rank.history import History
from ...rank.inner_run import Descent
from ...rank.reduction import GapReduction
from ...rank.state import State
from ..model.lagrangian import lagrangian_of
from ..model.manifold import factors_in
from .accuracy import Accuracy
from .changes import increased, reduced
from .descent import RoundDescender

# A round has the iterations of so many descents.
_MOST_DESCENTS = 4
# The most increases after a descent that has solved its round.
_LATE_INCREASES = 2


class RoundPolicy:
    """The default hooks stand for our own rules, which need no loop over the blocks.

    Other hooks see each block that has a direction. Our increase then serves the rest: the
    diagonals, and the blocks that are zero. `bounds` has the highest rank of each block, by batch.
    """

    def __init__(
        self,
        settings: Settings,
        history: History,
        descender: RoundDescender,
        accuracy: Accuracy,
        bounds: Sequence[Array],
    ) -> None:
        self._settings, self._history, self.descender = settings, history, descender
        self._accuracy, self._bounds, self._late_increases = accuracy, bounds, 0
        self._hooks = RankChanges(
            settings.increase, settings.reduction, descender, history, True, Floors()
        )

    def descend(self, start: State) -> Descent:
        run = self._history.run
        last = run.iterations + _MOST_DESCENTS * self.descender.budget

        def gives_up(descent: Descent) -> bool:
            return run.iterations >= last and not descent.is_at_rest

        return follow_flowchart(self, self.descender.begin(start), gives_up)

    def reduce(self, descent: Descent) -> State | None:
        """A trial would be out of date at once, so the rank falls only where that costs nothing."""
        settings, state = self._settings, descent.state
        if settings.reduction is None or settings.increase is None:
            return None
        if settings.reduction != GapReduction():
            return self._hooks.reduce(descent, only_if_free=True)
        lower = reduced(lagrangian_of(state), factors_in(state))
        return self._history.visit(lower.as_part, "reduction") if lower else None

    def increase(self, descent: Descent) -> State | None:
        if self._settings.increase is None or self._late_increases >= _LATE_INCREASES:
            return None
        state, bounds, higher = descent.state, self._bounds, None
        lagrangian, point = lagrangian_of(state), factors_in(state)
        # An error in the gradient leaves S with eigenvalues of about its size.
        slope = max(state.gradient_norm / point.size, self._accuracy.least_slope(point))
        if not isinstance(self._settings.increase, DefaultIncrease):
            seen = replace(state, min_gradient_norm=2 * point.size * slope)
            higher = self._hooks.increase(replace(descent, state=seen))
            batches = zip(lagrangian.program.batches, point.manifold.ranks, strict=True)
            bounds = [np.where((b.size == 1) | (ranks == 0), 1, 0) for b, ranks in batches]
        if not higher and (
            found := increased(lagrangian, point, bounds, -slope, self._accuracy.deadline)
        ):
            higher = self._history.visit(found.as_part, "increase")
        if higher and descent.is_at_rest:
            self._late_increases += 1
        return higher

    def is_finished(self, descent: Descent) -> bool:
        return descent.is_at_rest

    def last_trial(self, descent: Descent) -> State | None:
        return None
