"""Solving a conic program with the wrapper, and judging the answer in that program's own terms."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.checks import warn

from ..manifolds.geometries.layout import Rank, as_tuple
from ..rank.state import RankState
from ..result import RankAdaptiveResult
from ..semidefinite.problem import DEFAULT_TOLERANCE, problem_of
from ..wrapper import RankAdaptiveWrapper
from .translation import ConicProgram, Translation

# A rank is high above this share of a cone of at least this size, if it stays so many iterations.
_HIGH_SHARE, _LEAST_SIZE, _LASTING = 1 / 3, 48, 30
_FINER, _FEW_VARIABLES = 1e-2, 500


class Answer(NamedTuple):
    """`error` is the largest of the relative errors, which `tolerance` should bound."""

    result: RankAdaptiveResult
    x: Array
    y: Array
    error: float
    tolerance: float
    iterations: int

    @property
    def factors(self) -> list[Array]:
        return _as_list(self.result)


def solve(program: ConicProgram, options: Mapping[str, Any], earlier: Answer | None) -> Answer:
    """`options` are the wrapper's, and `earlier` is the answer to a like program.

    The lifted program can pass its tests just before this one does. A second run then aims lower.
    A small program aims there at once, since the digits cost little, and gives way if it stalls.
    """
    translation, start = Translation(program), time.time()
    tolerance = options.get("tolerance") or DEFAULT_TOLERANCE
    watch = _RankWatch(program, options.get("callback"))
    settings: dict[str, Any] = dict(options, callback=watch)
    settings["max_rank"] = _rank_bounds(program, translation, options.get("max_rank"))
    iterations = 0
    for share in (_FINER, 1) if len(program.c) <= _FEW_VARIABLES else (1, _FINER):
        settings["tolerance"] = share * tolerance
        result = _run(RankAdaptiveWrapper(**settings), translation, earlier)
        x = translation.primal(_as_list(result))
        y = translation.dual(result.multipliers[0], is_ray=result.status == "infeasible")
        error = max(*(result.dimacs_errors or {}).values(), *_errors(program, x, y))
        iterations += result.iterations
        earlier = Answer(result, x, y, error, tolerance, iterations)
        is_short = result.converged and error > tolerance and not options.get("max_duality_gap")
        if not (is_short or (result.status == "stalled" and share < 1)):
            break
        settings["max_time"] = max(options.get("max_time", math.inf) - (time.time() - start), 0)
    if result.converged:
        watch.warn_if_high(result.rank)
    assert earlier is not None
    return earlier


def _as_list(result: RankAdaptiveResult) -> list[Array]:
    return result.point if isinstance(result.point, list) else [result.point]


def _rank_bounds(program: ConicProgram, translation: Translation, given: Rank | None) -> Rank:
    """The user's hold for the semidefinite cones. A spare column keeps the others from saddles."""
    count = len(program.semidefinite)
    if given is not None and np.ndim(given) and np.size(given) != count:
        raise ValueError(
            f"max_rank must have one number for each of the {count} semidefinite cones"
        )
    own = program.semidefinite if given is None else np.broadcast_to(given, count).tolist()
    bounds = [2] * len(program.second_order) + list(own) + [1]
    return tuple(bounds[: len(translation.data.blocks)])


def _run(
    wrapper: RankAdaptiveWrapper, translation: Translation, earlier: Answer | None
) -> RankAdaptiveResult:
    data = translation.data
    if earlier is None or tuple(map(len, earlier.factors)) != data.blocks:
        return wrapper.run(problem_of(data))
    multipliers = np.zeros(len(data.lower))
    multipliers[: len(translation.kept)] = earlier.y[translation.kept]
    # A row that was zero may now be on a sphere, and needs a direction.
    rng = np.random.default_rng(0)
    start = [
        y + 1e-9 * np.abs(y).max(initial=0) * rng.normal(size=y.shape) for y in earlier.factors
    ]
    start = [y if y.size else 1e-9 * rng.normal(size=(len(y), 1)) for y in start]
    return wrapper.run(
        problem_of(replace(data, multipliers=multipliers)),
        initial_point=start if len(start) > 1 else start[0],
        warm_start=True,
    )


def _errors(program: ConicProgram, x: Array, y: Array) -> tuple[float, float]:
    """The residual of the Lagrangian's gradient, and the gap, as SCS measures them."""
    parts = np.array([program.p @ x, program.c, y @ program.a])
    residual = np.abs(parts.sum(axis=0)).max() / (1 + np.abs(parts).max())
    terms = np.array([x @ parts[0], x @ parts[1], y[y != 0] @ program.b[y != 0]])
    return float(residual), float(abs(terms.sum()) / (1 + np.abs(terms).sum()))


class _RankWatch:
    """A callback that warns once of a high rank, and then calls the user's."""

    def __init__(
        self, program: ConicProgram, callback: Callable[[RankState], object] | None
    ) -> None:
        self._first, self._sizes = len(program.second_order), program.semidefinite
        self._callback, self._last_low, self._has_warned = callback, 0, False

    def __call__(self, state: RankState) -> object:
        if not self._high_cone(state.rank):
            self._last_low = state.iteration
        elif state.iteration >= self._last_low + _LASTING:
            self.warn_if_high(state.rank)
        return self._callback and self._callback(state)

    def warn_if_high(self, rank: Rank) -> None:
        if not self._has_warned and (cone := self._high_cone(rank)):
            self._has_warned = True
            warn(
                "a semidefinite cone of size {1} has reached rank {0}. RRAM is slow at such a high "
                "rank, and solver='SCS' is probably faster".format(*cone)
            )

    def _high_cone(self, rank: Rank) -> tuple[int, int] | None:
        cones = zip(as_tuple(rank)[self._first :], self._sizes, strict=False)
        return next(((k, n) for k, n in cones if n >= _LEAST_SIZE and k > _HIGH_SHARE * n), None)
