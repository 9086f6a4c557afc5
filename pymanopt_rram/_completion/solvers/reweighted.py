"""Reweighted shrinkage: completion from few samples, or with a wide spectrum."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pymanopt_rram._optimization.manifolds.geometries.layout import as_tuple
from pymanopt_rram._optimization.manifolds.points import (
    Point,
    Triple,
    append,
    checked_svd,
    on_manifold,
    truncate,
)
from pymanopt_rram._optimization.optimizers.pymanopt_internals import BaseOptimizer, Run
from pymanopt_rram._optimization.rank.history import History
from pymanopt_rram._optimization.rank.state import RankState
from pymanopt_rram._optimization.result import RankAdaptiveResult
from pymanopt_rram._optimization.verdict.stop import Stop
from pymanopt_rram._support.algebra.factorisations import (
    factored_svd,
    orthonormal_complement,
    reject,
)
from pymanopt_rram._support.algebra.tall import combine, cross
from pymanopt_rram._support.runtime.checks import check_range, positive_integer
from pymanopt_rram._support.runtime.naming import public
from pymanopt_rram._support.runtime.threads import serial_blas

from ..entries.entries import Entries
from ..entries.systems import Prior, Solved, Systems, least_ridge
from .problem import CompletionProblem, check_is_completion

# A singular value counts towards the rank above this share of the smoothing level. Spare columns
# rest at a lower share, from which they return if the residual has a use for them.
_ALIVE, _RESTING = 0.1, 1e-3
_SPARE_COLUMNS = 3
# The level falls when an iteration moves the matrix by less than this share of it. So it waits for
# the fit on hard problems and races ahead on easy ones, within these factors an iteration.
_SETTLED, _FASTEST, _SLOWEST = 0.04, 0.7, 0.995
_MOMENTUM = 0.8


@public
class ReweightedShrinkage(BaseOptimizer):
    """Find a matrix and its rank from few entries, or over a wide spectrum.

    It minimises the residual plus a log-determinant penalty, as MatrixIRLS does, by alternating
    least squares while the penalty falls to zero. It is meant for data with little noise. An
    iteration costs O(entries·k² + (m + n)k³), and holds k²/2 numbers for each row or column of the
    shorter side.

    Args:
        max_rank: The rank bound. By default it is the problem's rank.
        min_penalty: Where the penalty λ stops falling. For noisy data, a good value is the top
            singular value of the noise on the observed entries.
        callback: Called with the `RankState` of each iteration. A true result ends the run.
        **optimizer_settings: Those of Pymanopt's `Optimizer`.

    Examples:
        >>> from pymanopt_rram import CompletionProblem, datasets
        >>> sample = datasets.make_low_rank((300, 300), 4, 1.7, condition=1e4, min_per_line=5)
        >>> result = ReweightedShrinkage(verbosity=0).run(CompletionProblem(sample.observed, 10))
        >>> result.rank, sample.error(result.point) < 1e-8
        (4, True)
    """

    def __init__(
        self,
        *,
        max_rank: int | None = None,
        min_penalty: float = 0.0,
        callback: Callable[[RankState], object] | None = None,
        **optimizer_settings: Any,
    ) -> None:
        super().__init__(**optimizer_settings)
        self._max_rank = None if max_rank is None else positive_integer("max_rank", max_rank)
        self._min_penalty = check_range("min_penalty", min_penalty, 0, math.inf, closed=True)
        self._callback = callback

    @serial_blas
    def run(
        self, problem: CompletionProblem, *, initial_point: Triple | None = None
    ) -> RankAdaptiveResult:
        """Solve a `CompletionProblem`, from the spectral start or from `(u, s, vt)`."""
        check_is_completion(problem, self)
        run, entries = Run(self, problem, {"max_rank": self._max_rank}), problem.entries
        bound = min(self._max_rank or problem.manifold.rank, *entries.shape)
        history = History(run, problem, bound, self._callback, run.tolerances)
        if initial_point is None:
            point = problem.with_rank(min(bound, 1 + _SPARE_COLUMNS)).initial_point()
            state, top = history.visit(point), point.s[0]
        else:
            point = checked_svd(initial_point, entries.shape, bound)
            state = history.visit(point)
            top = state.gradient_norm + top_normal_value(problem, point)
        shrinker, costs = _Shrinker(entries, point, top / 2, self._min_penalty, bound), [state.cost]

        while not (stop := _tolerance_reached(run, state, costs, shrinker) or run.limit()):
            point = shrinker.iterate()
            run.iterations += 1
            (rank,) = as_tuple(state.rank)
            change = "increase" if len(point.s) > rank else "reduction"
            state = history.visit(point, None if len(point.s) == rank else change)
            costs.append(state.cost)
        return RankAdaptiveResult.of(
            state if stop.is_tolerance else history.best or state, history, stop
        )


def top_normal_value(problem: CompletionProblem, point: Point) -> float:
    """The penalty below which one more direction would come alive."""
    full = len(point.s) == min(problem.manifold.shape)
    return 0.0 if full else float(problem.normal_part(point, 1).d[0])


def _tolerance_reached(
    run: Run, state: RankState, costs: list[float], shrinker: "_Shrinker"
) -> Stop | None:
    stop = run.tolerances.reached(costs, state.gradient_norm)
    if stop in (Stop.CHANGE, Stop.GRADIENT):
        # The cost also rests while the level is on its way down to the next singular value.
        s = state.point.s
        spent = shrinker.level < (0.01 * s[-1] if state.rank == state.max_rank else 1e-15 * s[0])
        return stop if spent or shrinker.level == shrinker.floor else None
    return stop


class _Shrinker:
    """The working point, with its spare columns, and the smoothing level e = λ / density."""

    def __init__(
        self, entries: Entries, point: Point, penalty: float, lowest: float, bound: int
    ) -> None:
        self._entries, self._bound = entries, bound
        self.level, self.floor = max(penalty, lowest) / entries.density, lowest / entries.density
        long, short = entries.oriented(point.u, point.vt.T)
        self._point, self._previous = Point(long, point.s, short.T), short
        self._rng = np.random.default_rng(0)

    def iterate(self) -> Point:
        """Solve all rows and all columns once, and return the part that is alive."""
        (u, s, vt), level = self._point, self.level
        held = np.maximum(s, _RESTING * level)
        ahead = vt.T + _MOMENTUM * (s > _ALIVE * level) * reject(self._previous, vt.T)
        # Balanced factors u·√s and v·√s turn the reweighted penalty into a diagonal ridge.
        ridge = np.diag(self._entries.density * level * (level / (held + level)))
        ridge += least_ridge(self._entries, len(s)) * held
        long_prior, short_prior = (Prior(0 * s, ridge, np.ones(len(side))) for side in (u, vt.T))
        long, short = Systems(len(s), bayesian=False).alternate(
            self._entries, Solved.exactly(ahead * np.sqrt(held)), (long_prior, short_prior)
        )
        new = on_manifold(*factored_svd(long.means, short.means))
        pace = _distance(self._point, new) / (_SETTLED * level)
        self.level = max(level * min(max(pace, _FASTEST), _SLOWEST), self.floor)

        alive = max(int(np.sum(new.s > _ALIVE * level)), 1)
        self._point, self._previous = self._resized(new, alive + _SPARE_COLUMNS), vt.T
        u, s, vt = truncate(new, alive)
        left, right = self._entries.oriented(u, vt.T)
        return Point(left, s, right.T)

    def _resized(self, point: Point, width: int) -> Point:
        (u, s, vt), extra = point, min(width, self._bound) - len(point.s)
        if extra <= 0:
            return truncate(point, len(s) + extra)
        fresh = orthonormal_complement(vt.T, self._rng.standard_normal((vt.shape[1], extra)))
        return append(point, np.zeros((len(u), extra)), np.zeros(extra), fresh.T)


def _distance(old: Point, new: Point) -> float:
    """‖old − new‖, split along new's row space so that nothing large cancels after squaring."""
    overlap = cross(old.vt.T, new.vt.T)
    inside = combine((old.u, -old.s[:, None] * overlap), plus=new.u * new.s)
    outside = combine((new.vt.T, -overlap.T), plus=old.vt.T) * old.s
    return math.hypot(np.linalg.norm(inside), np.linalg.norm(outside))
