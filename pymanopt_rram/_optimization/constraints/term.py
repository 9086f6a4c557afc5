"""A constraint within one run: its values, its multipliers, and its term of the Lagrangian."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pymanopt
from pymanopt.autodiff import Function

from pymanopt_rram._support.algebra.arrays import Array

from ..manifolds.points import AnyPoint, AnyVector
from ..optimizers.pymanopt_internals import as_function_of_point, weighted_gradient_of
from ..problems.checks import check_problem
from ..problems.derivatives import Remembered, UserFunctions
from .constraint import Constraint


class Term:
    """The term y·r + ρ·r²/2 of each entry, where r is its `residual`. All arrays are flat.

    Args:
        name: The constraint's name in messages.
        constraint: The user's constraint.
        objective: The user's cost.
        rank_changes: Whether the constraint will be called at other ranks.

    Attributes:
        multipliers: y. It is positive at an upper bound, and negative at a lower one.
        units: How much each entry varies, beside the others.
        reach: How far the entries can move together, in those units, over a move as large as the
            point.
        scale: How much the cost changes over such a move.
        stiffness: The penalty for a residual of one reach, in the cost's units.
    """

    shape: tuple[int, ...]
    _weights: Array

    def __init__(
        self,
        name: str,
        constraint: Constraint,
        objective: UserFunctions,
        rank_changes: bool,
    ) -> None:
        if not isinstance(constraint, Constraint):
            raise TypeError(f"{name} must be a Constraint, got {constraint!r}")
        problem = objective.problem
        self.name, self._function = name, as_function_of_point(problem, constraint.function)
        self.values = Remembered(self._values)

        # The weighted sum of the entries is a cost like any other, and gets the same checks.
        wrap, gradient = pymanopt.function.numpy(problem.manifold), self._gradient_of(constraint)
        weighted = pymanopt.Problem(
            problem.manifold,
            wrap(lambda *x: self._weights @ self._flat_values(constraint.function(*x))),
            euclidean_gradient=wrap(lambda *x: gradient(*x, self._weights.reshape(self.shape))),
        )
        self._sum = UserFunctions(weighted, objective.layout.bound)
        layout = self._sum.layout
        first = self._real(self._function(layout.arbitrary_point(layout.users_rank)))
        self.shape = first.shape
        self.lower, self.upper = map(self._flat, (constraint.lower, constraint.upper))
        self._weights = np.random.default_rng(0).uniform(1, 2, first.size)
        try:
            check_problem(self._sum, rank_changes)
        except ValueError as error:
            raise ValueError(f"{name}, which is checked as a cost is: {error}") from error

        self.units, self.reach, self.scale = np.ones(first.size), 1.0, 1.0
        self._is_equality = bool(np.all(self.lower == self.upper))
        self._held: tuple[Array, Array] | None = None
        self._residual = Remembered(self._find_residual)
        self.update(np.zeros(first.size), 1.0)

    def update(self, multipliers: Array, stiffness: float) -> None:
        self.multipliers, self.stiffness = multipliers, stiffness
        self._penalties = stiffness / (self.reach * self.units) ** 2
        self._shifts = multipliers / self._penalties
        self._residual.forget()

    def violation(self, point: AnyPoint) -> Array:
        values = self.values(point)
        return np.abs(values - np.clip(values, self.lower, self.upper))

    def is_near_a_bound(self, point: AnyPoint, share: float) -> Array:
        values = self.values(point)
        return np.minimum(values - self.lower, self.upper - values) <= share * self.units

    def distance(self, point: AnyPoint) -> float:
        """About how far the point must move to remove the residual, as a share of its size.

        Where no finite multiplier exists, a slight residual lowers the cost much, and that counts.
        """
        residual = self._residual(point)
        gain = abs(float(residual @ self.multipliers)) / self.scale
        return max(float(np.linalg.norm(residual / self.units)) / self.reach, gain / 10)

    def cost(self, point: AnyPoint) -> float:
        residual = self._residual(point)
        return float(residual @ (self.multipliers + self._penalties / 2 * residual))

    def next_multipliers(self, point: AnyPoint) -> Array:
        """y + ρ·r, which is also the derivative of the term by the entries."""
        return self._penalties * (self._shifts + self._residual(point))

    def gradient(self, point: AnyPoint, weights: Array) -> AnyVector:
        """The Riemannian gradient of the weighted sum of the entries."""
        self._weights = weights
        return self._sum.tangent_gradient(point)

    def hold_active_set(self, point: AnyPoint) -> None:
        """Keep the bounds that are active at `point`, so that the term is smooth. None lets go."""
        self._held = None if point is None or self._is_equality else self._active_bounds(point)

    def _find_residual(self, point: AnyPoint) -> Array:
        """How far an active entry is from its bound. For another, it cancels the multiplier."""
        if self._is_equality:
            return self.values(point) - self.lower
        is_active, bounds = self._held or self._active_bounds(point)
        return np.where(is_active, self.values(point) - bounds, -self._shifts)

    def _active_bounds(self, point: AnyPoint) -> tuple[Array, Array]:
        shifted = self.values(point) + self._shifts
        is_inside = (self.lower < shifted) & (shifted < self.upper)
        return ~is_inside, np.clip(shifted, self.lower, self.upper)

    def _values(self, point: AnyPoint) -> Array:
        with np.errstate(all="ignore"):
            return self._flat_values(self._function(point))

    def _flat_values(self, given: object) -> Array:
        if (values := self._real(given)).shape != self.shape:
            raise ValueError(
                f"{self.name} must have the same shape at every rank, got {self.shape} and "
                f"{values.shape}"
            )
        return values.ravel()

    def _real(self, values: object) -> Array:
        if (array := np.asarray(values)).dtype.kind not in "biuf":
            raise TypeError(
                f"{self.name} must give real numbers, got {array.dtype}. Of a complex value, "
                "constrain the real and the imaginary part"
            )
        return array.astype(float, copy=False)

    def _flat(self, bound: Array) -> Array:
        try:
            return np.broadcast_to(bound, self.shape).ravel()
        except ValueError:
            raise ValueError(
                f"{self.name} has a bound of shape {bound.shape}, and values of shape {self.shape}"
            ) from None

    def _gradient_of(self, constraint: Constraint) -> Callable[..., object]:
        if constraint.euclidean_gradient is not None:
            return constraint.euclidean_gradient
        if isinstance(constraint.function, Function):
            with suppress(NotImplementedError):
                return weighted_gradient_of(constraint.function)
        raise ValueError(
            f"{self.name} has no derivative: decorate its function for an autodiff backend, or "
            "give the Constraint a euclidean_gradient"
        )
