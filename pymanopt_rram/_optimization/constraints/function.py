"""A constraint within one run: its values, its bounds and its derivative."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pymanopt

from pymanopt_rram._support.algebra.arrays import Array

from ..manifolds.points import AnyPoint, AnyVector
from ..optimizers.pymanopt_internals import as_function_of_point, is_decorated, weighted_gradient_of
from ..problems.checks import check_problem
from ..problems.derivatives import Remembered, UserFunctions
from .constraint import Constraint


class BoundedFunction:
    """A user's `Constraint`, at any rank. Its values and bounds are flat arrays.

    Args:
        name: The constraint's name in messages.
        constraint: The user's constraint.
        objective: The user's cost.
        rank_changes: Whether the constraint will be called at other ranks.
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
        self.shape, self.size = first.shape, first.size
        self.lower, self.upper = map(self._flat, (constraint.lower, constraint.upper))
        self._weights = np.random.default_rng(0).uniform(1, 2, first.size)
        try:
            check_problem(self._sum, rank_changes)
        except ValueError as error:
            raise ValueError(f"{name}, which is checked as a cost is: {error}") from error

        self.is_equality = bool(np.all(self.lower == self.upper))

    def violation(self, point: AnyPoint) -> Array:
        values = self.values(point)
        return np.abs(values - np.clip(values, self.lower, self.upper))

    def gradient(self, point: AnyPoint, weights: Array) -> AnyVector:
        """The Riemannian gradient of the weighted sum of the entries."""
        self._weights = weights
        return self._sum.tangent_gradient(point)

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
        if is_decorated(constraint.function):
            with suppress(NotImplementedError):
                return weighted_gradient_of(constraint.function)
        raise ValueError(
            f"{self.name} has no derivative: decorate its function for an autodiff backend, or "
            "give the Constraint a euclidean_gradient"
        )
