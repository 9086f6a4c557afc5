"""Variable projection: completion where the gaps are structured, and first-order methods stall."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pymanopt_rram._optimization.manifolds.points import Point, Triple, checked_svd, on_manifold
from pymanopt_rram._optimization.optimizers.pymanopt_internals import BaseOptimizer, Run
from pymanopt_rram._optimization.rank.history import History
from pymanopt_rram._optimization.rank.state import RankState
from pymanopt_rram._optimization.result import RankAdaptiveResult
from pymanopt_rram._optimization.verdict.stop import Stop
from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.factorisations import (
    EPSILON,
    factored_svd,
    orthonormal_complement,
    qr,
)
from pymanopt_rram._support.runtime.naming import public
from pymanopt_rram._support.runtime.threads import serial_blas

from ..entries.entries import Entries
from ..entries.least_squares import solve_lines
from ..entries.padding import padded
from ..entries.systems import least_ridge, projected_product, unpack
from .problem import CompletionProblem, check_is_completion
from .reweighted import ReweightedShrinkage

_START_ITERATIONS = 300
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1.0, 1e-14, 1e8
# Rough steps are cheaper, and less often end in a local minimum, than exact ones.
_CG_TOLERANCE, _MOST_CG_STEPS = 0.1, 500
# The cost can creep for many steps and then fall, so only a far smaller change ends a run.
_LEAST_CHANGE = 1e-9


@public
class VariableProjection(BaseOptimizer):
    """Fit a matrix of the problem's rank where each row is seen in only a window of columns.

    The longer side is eliminated by its least-squares solves, and the shorter one takes damped
    Gauss-Newton steps (Hong and Fitzgibbon, ICCV 2015). Conjugate gradients find each step, so no
    matrix is formed: the memory is O(entries + (m + n)k²). A step costs up to some hundred passes
    over the entries, so scattered gaps are faster with the other optimizers.

    Args:
        callback: Called with the `RankState` of each step. A true result ends the run.
        **optimizer_settings: Those of Pymanopt's `Optimizer`. The problem's `change_tolerance`
            does not apply.

    Examples:
        >>> import numpy as np
        >>> from pymanopt_rram import CompletionProblem
        >>> rng = np.random.default_rng(0)
        >>> truth = rng.normal(size=(200, 2)) @ rng.normal(size=(2, 40))
        >>> is_seen = abs(np.arange(200)[:, None] // 5 - np.arange(40)) < 4
        >>> problem = CompletionProblem(np.where(is_seen, truth, np.nan), rank=2)
        >>> u, s, vt = VariableProjection(verbosity=0).run(problem).point
        >>> np.allclose((u * s) @ vt, truth)
        True
    """

    def __init__(
        self, *, callback: Callable[[RankState], object] | None = None, **optimizer_settings: Any
    ) -> None:
        super().__init__(**optimizer_settings)
        self._callback = callback

    @serial_blas
    def run(
        self, problem: CompletionProblem, *, initial_point: Triple | None = None
    ) -> RankAdaptiveResult:
        """Solve a `CompletionProblem`, from `(u, s, vt)` or from a run of `ReweightedShrinkage`."""
        check_is_completion(problem, self)
        run, entries, rank = Run(self, problem, {}), problem.entries, problem.manifold.rank
        if initial_point is None:
            starter = ReweightedShrinkage(
                verbosity=0, max_iterations=_START_ITERATIONS, max_time=run.remaining
            )
            initial_point = starter.run(problem).point
        u, _, vt = checked_svd(initial_point, entries.shape, rank)
        tall = entries.T if entries.transposed else entries
        short_basis = entries.oriented(u, vt.T)[1]
        fit = _Projection(tall, _widened(short_basis, tall.counts[1], rank))
        history = History(run, problem, rank, self._callback, run.tolerances)
        state, change, damping = history.visit(fit.point(entries)), math.inf, _FIRST_DAMPING

        while not (stop := _tolerance_reached(run, state, change) or run.limit()):
            if not (found := _descend(fit, damping, run)):
                stop = run.limit() or Stop.ROUNDING
                break
            squares_before = fit.squares
            fit, damping = found
            change = 1 - fit.squares / squares_before
            run.iterations += 1
            state = history.visit(fit.point(entries))
        return RankAdaptiveResult.of(state, history, stop)


def _widened(basis: Array, counts: Array, rank: int) -> Array:
    """`basis`, with random columns up to `rank`."""
    random = np.random.default_rng(0).standard_normal((len(basis), rank - basis.shape[1]))
    return np.hstack([basis, orthonormal_complement(basis, random * (counts > 0)[:, None])])


def _tolerance_reached(run: Run, state: RankState, change: float) -> Stop | None:
    stop = run.tolerances.reached([state.cost], state.gradient_norm)
    return stop or (Stop.CHANGE if change < _LEAST_CHANGE else None)


def _descend(fit: "_Projection", damping: float, run: Run) -> tuple["_Projection", float] | None:
    """Levenberg and Marquardt's rule: a better fit and the next damping, if there is one."""
    while damping < _MOST_DAMPING and not run.limit():
        trial = fit.stepped(damping)
        run.cost_evaluations += 1
        if trial.squares < fit.squares:
            return trial, max(damping / 10, _LEAST_DAMPING)
        damping *= 10
    return None


class _Projection:
    """The best fit u·vᵀ of a tall matrix's entries, for an orthonormal `v`."""

    def __init__(self, entries: Entries, v: Array) -> None:
        self._entries, self._v = entries, v
        ridge = least_ridge(entries, v.shape[1])
        self._u, self._row_inverses = solve_lines(entries, 0, v, ridge, inverts=True)
        sweep = entries.sweep(self._u, np.ones(v.shape[1]), v, v, self._u)
        self.squares, self._gradient = sweep.squares, sweep.et_y

    def point(self, entries: Entries) -> Point:
        """The fit of `entries`, which are the tall matrix's or its transpose's."""
        return on_manifold(*factored_svd(*entries.oriented(self._u, self._v)))

    def stepped(self, damping: float) -> "_Projection":
        """The fit after a Gauss-Newton step, damped by how far it moves the whole matrix."""
        entries, u, rank = self._entries, self._u, self._v.shape[1]
        gram = u.T @ u
        metric = damping * entries.density * (gram + EPSILON * gram.trace() * np.eye(rank))
        column_inverses = unpack(solve_lines(entries, 1, u, metric, inverts=True).inverses)
        by_row, v = (padded(u), self._row_inverses), padded(self._v)

        def apply(x: Array) -> Array:
            return entries.reduce(projected_product, by_row, (v, x))[0][:, :rank] + x @ metric

        def precondition(x: Array) -> Array:
            return np.einsum("ipq,iq->ip", column_inverses, x)

        step = _conjugate_gradients(apply, precondition, -self._gradient)
        return _Projection(entries, qr(self._v + step)[0])


def _conjugate_gradients(
    apply: Callable[[Array], Array], precondition: Callable[[Array], Array], residual: Array
) -> Array:
    """Unlike SciPy's, it measures the residual through the preconditioner, and so in no units."""
    solution, direction = np.zeros_like(residual), precondition(residual)
    size = np.vdot(residual, direction)
    goal = _CG_TOLERANCE**2 * size
    for _ in range(_MOST_CG_STEPS):
        image = apply(direction)
        curvature = np.vdot(direction, image)
        if not curvature > 0:
            break
        solution += size / curvature * direction
        residual = residual - size / curvature * image
        preconditioned = precondition(residual)
        previous, size = size, np.vdot(residual, preconditioned)
        if size < goal:
            break
        direction = preconditioned + size / previous * direction
    return solution
