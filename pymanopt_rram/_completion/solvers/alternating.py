"""The inner optimizer of `complete`: Barzilai-Borwein steps, finished by alternating least squares.

Once the error is small beside every singular value, the k × k system of a row or column hardly
changes any more. So each is inverted once, and a pass then costs about as much as a gradient. With
over-relaxation, such passes need a quarter as many as gradient steps do.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

import numpy as np

from pymanopt_rram._optimization.manifolds.points import Point, on_manifold
from pymanopt_rram._optimization.optimizers.barzilai_borwein import BarzilaiBorweinNonmonotone
from pymanopt_rram._optimization.optimizers.stepping import CountedProblem, Iterate, Steps
from pymanopt_rram._optimization.verdict.stop import Stop
from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.factorisations import factored_svd

from ..entries.block import MOST_IN_REGISTERS
from ..entries.entries import Entries
from ..entries.least_squares import Lines, solve_lines
from ..entries.relaxation import relaxed_pass
from ..entries.residuals import Factors
from .problem import CompletionProblem
from .spikes import SpikeFinder

# The passes take over when the error for each direction is below this share of the smallest one,
_SMALL_ERROR = 0.05
# and the cost has halved in so many steps: it is not about to level off at noise or a low rank.
_FALLING_WITHIN = 3
# The least ridge, as a share of a typical system. It bounds the inverse of a singular one.
_LEAST_RIDGE = 1e-8
# Lines with few entries converge more slowly than the average, which Young's factor is for.
_SLOWER_LINES = 1.15
# The passes go this far below the tolerance, so that held-out entries are likely to meet it too.
_MARGIN = 4


class _Estimate(NamedTuple):
    factors: Factors
    cost: float


class AlternatingFinish(BarzilaiBorweinNonmonotone):
    """For `RankAdaptiveWrapper`, which sees all the passes of one finish as one iterate.

    Args:
        problem: The problem that the wrapper runs.
        max_rank: The highest rank whose systems fit in memory.
        on_pass: Called with the rank and the cost after each pass. A true result ends the passes.
    """

    def __init__(
        self, problem: CompletionProblem, max_rank: int, on_pass: Callable[[int, float], bool]
    ) -> None:
        super().__init__()
        self._problem, self._on_pass = problem, on_pass
        self._spikes = SpikeFinder(problem.entries)
        self._max_rank = min(max_rank, MOST_IN_REGISTERS)

    def _steps(self, problem: CountedProblem, now: Iterate) -> Steps:
        costs, may_alternate = [now.cost], problem.manifold.rank <= self._max_rank
        for step in super()._steps(problem, now):
            yield step
            if isinstance(step, Stop):
                return
            costs.append(step.cost)
            reached = cast(Point, step.point)
            if may_alternate and self._is_time(reached, costs):
                point = self._finish(reached, step.cost)
                break
        yield (finished := problem.iterate_at(point, problem.evaluate(point)))
        yield from super()._steps(problem, finished)

    def _is_time(self, point: Point, costs: Sequence[float]) -> bool:
        """Whether the steps are closing in on an exact fit, or are held up by a spike."""
        entries = self._problem.entries
        if len(costs) <= _FALLING_WITHIN:
            return False
        if costs[-1] < min(costs[:-_FALLING_WITHIN]) / 2:
            error = math.sqrt(2 * costs[-1] / entries.density / len(point.s))
            return error < _SMALL_ERROR * point.s[-1]
        return bool(self._spikes(entries.factors_of(point)).any())

    def _finish(self, point: Point, cost: float) -> Point:
        """Alternate for as long as that gains. Without a spike, the cost may rise at first."""
        entries = self._problem.entries
        first = latest = _Estimate(entries.factors_of(point), cost)
        costs, self._is_over = [math.inf], False
        while not self._is_over:
            latest = self._with_fresh_systems(latest)
            costs.append(latest.cost)
            if not costs[-1] < costs[-2] / 2:
                break
        return entries.point_of((latest if latest.cost < first.cost else first).factors)

    def _with_fresh_systems(self, start: _Estimate) -> _Estimate:
        """Solve and invert all systems. Then make passes with them, until one gains little."""
        entries, rank = self._problem.entries, start.factors[0].shape[1]
        long, short = _solved(entries, start, self._spikes(start.factors))
        exact = entries.oriented(long.means, short.means)
        relaxation, best = _best_relaxation(entries, rank), start
        while not self._is_over:
            long, short, squares = relaxed_pass(entries, long, short, relaxation)
            before = best.cost
            if squares / 2 < before:
                best = _Estimate(entries.oriented(long.means, short.means), squares / 2)
            elif best is start:  # The solve has moved so far that its systems are out of date.
                best = _Estimate(exact, entries.squared_error(*exact) / 2)
                before = 0.0
            stop = self._problem.stopping_test([_MARGIN * best.cost], math.inf)
            self._is_over = self._on_pass(rank, best.cost) or stop is Stop.RESIDUAL
            # At best, a pass multiplies the cost by (relaxation − 1)².
            if not best.cost < max(relaxation - 1, 1 / 2) * before:
                break
        return best


def _solved(entries: Entries, start: _Estimate, is_spike: Array) -> tuple[Lines, Lines]:
    """The long side, solved without the spikes of the short one, and then the short side."""
    left, right = entries.oriented(*start.factors)
    _, s, vt = on_manifold(*factored_svd(left, right * ~is_spike[:, None]))
    # As in a Bayesian fit, the ridge goes with the error. It keeps new spikes from forming.
    shares = np.maximum(2 * start.cost / entries.density / len(s) / s**2, _LEAST_RIDGE)
    long_axis, ridge = int(entries.transposed), np.diag(entries.density * shares)
    long = solve_lines(entries, long_axis, vt.T, ridge, inverts=True)
    return long, solve_lines(entries, 1 - long_axis, long.means, ridge * s**2, inverts=True)


def _best_relaxation(entries: Entries, rank: int) -> float:
    """Young's factor, for the rate that plain alternation has on entries at random places."""
    rows, columns = (min(rank * size / entries.count, 1 / 2) for size in entries.used_shape)
    rate = (math.sqrt(rows * (1 - columns)) + math.sqrt(columns * (1 - rows))) ** 2
    return 2 / (1 + math.sqrt(1 - min(_SLOWER_LINES * rate, 0.95)))
