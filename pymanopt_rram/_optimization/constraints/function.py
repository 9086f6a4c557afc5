"""A constraint within one run: its values, its bounds and its derivative."""

import copy
from collections.abc import Callable
from contextlib import suppress
from typing import Self

import numpy as np
import pymanopt

from pymanopt_rram._support.algebra.arrays import Array

from ..manifolds.points import AnyPoint, AnyVector
from ..optimizers.pymanopt_internals import as_function_of_point, is_decorated, weighted_gradient_of
from ..problems.checks import check_problem
from ..problems.derivatives import Remembered, UserFunctions, weakly
from .constraint import Constraint
from .variables import Variables

# The values can be as large as the matrix, so few are kept.
_POINTS_KEPT = 2


class BoundedFunction:
    """A user's `Constraint`, at any rank and in the working variables.

    Its values are one flat real array. A complex value is its real and then its imaginary part.

    Args:
        name: The constraint's name in messages.
        constraint: The user's constraint.
        plain: Any cost on the problem's manifold that has a Euclidean gradient.
        point: A point at the manifold's own rank.

    Attributes:
        shape: That of the user's values.
        size: The number of real values.
        lower: The bound, as an array of that size or of one number. So is `upper`.
    """

    def __init__(
        self, name: str, constraint: Constraint, plain: UserFunctions, point: AnyPoint
    ) -> None:
        if not isinstance(constraint, Constraint):
            raise TypeError(f"{name} must be a Constraint, got {constraint!r}")
        self.name, self._plain, self._constraint = name, plain, constraint
        self._function = as_function_of_point(plain.problem, constraint.function)
        self._weighted_gradient = _gradient_of(constraint, name)
        self._variables = Variables(plain.layout)
        self.values = Remembered(weakly(self.evaluate), _POINTS_KEPT)

        first = self._numbers(self._function(point))
        self.is_equality = bool(np.all(constraint.lower == constraint.upper))
        self._is_complex = np.iscomplexobj(first) or np.iscomplexobj(constraint.lower)
        if self._is_complex and not self.is_equality:
            raise TypeError(
                f"{name} must give real numbers unless it is an equality, got {first.dtype}. For "
                "bounds, constrain the real part, the imaginary part or the squared modulus"
            )
        self.shape, self.size = first.shape, first.size * (2 if self._is_complex else 1)
        self.lower, self.upper = map(self._flat_bound, (constraint.lower, constraint.upper))

        # The weighted sum of the entries is a cost like any other. `_weights` has one slot.
        self._weights: list[Array] = []
        wrap = pymanopt.function.numpy(plain.problem.manifold)
        weighted = pymanopt.Problem(
            plain.problem.manifold,
            wrap(lambda *x: self._weights[0] @ self._flat(constraint.function(*x))),
            euclidean_gradient=wrap(lambda *x: self._users_gradient(x, self._weights[0])),
        )
        self._sum = plain.with_problem(weighted)

    def in_variables(self, variables: Variables) -> Self:
        other = copy.copy(self)
        other._variables, other.values = variables, Remembered(weakly(other.evaluate), _POINTS_KEPT)
        return other

    def check(self, weights: Array, rank_changes: bool) -> None:
        """Refuse a function that the wrapper would refuse as a cost."""
        self._weights[:] = [weights]
        try:
            check_problem(self._plain.with_problem(self._sum.problem), rank_changes)
        except ValueError as error:
            raise ValueError(f"{self.name}, which is checked as a cost is: {error}") from error
        finally:
            self._weights.clear()

    def evaluate(self, point: AnyPoint) -> Array:
        """As `values`, but nothing is remembered."""
        with np.errstate(all="ignore"):
            return self._flat(self._function(self._variables.users_point(point)))

    def gradient(self, point: AnyPoint, weights: Array) -> AnyVector:
        """The Riemannian gradient of the weighted sum of the values."""
        self._weights[:] = [weights]
        gradient = self._sum.tangent_gradient(self._variables.users_point(point))
        self._weights.clear()
        return self._variables.working_gradient(gradient)

    def euclidean_gradient(self, point: AnyPoint, weights: Array) -> list[Array]:
        """The same by factor, for a point of arrays that need not lie on the manifold."""
        self._weights[:] = [weights]
        parts = self._sum.given_gradient(self._variables.users_point(point))
        self._weights.clear()
        layout = self._variables.layout
        return layout.split(self._variables.working_gradient(layout.join_vector(parts)))

    def project(self, values: Array) -> Array:
        """The nearest values that are feasible."""
        return np.clip(values, self.lower, self.upper)

    def violation(self, point: AnyPoint) -> Array:
        """How far each of the user's entries is out of bounds, in the user's shape."""
        values = self.values(point)
        nearest = self.project(values)
        return np.abs(self.shaped(np.subtract(values, nearest, out=nearest)))

    def shaped(self, flat: Array) -> Array:
        """The user's form of values, multipliers or weights."""
        return (np.ascontiguousarray(flat).view(complex) if self._is_complex else flat).reshape(
            self.shape
        )

    def _users_gradient(self, arrays: tuple[Array, ...], weights: Array) -> object:
        return self._weighted_gradient(*arrays, self.shaped(weights))

    def _flat(self, given: object) -> Array:
        if (values := self._numbers(given)).shape != self.shape:
            raise ValueError(
                f"{self.name} must have the same shape at every rank, got {self.shape} and "
                f"{values.shape}"
            )
        if self._is_complex:
            return np.ascontiguousarray(values, complex).ravel().view(float)
        return values.astype(float, copy=False).ravel()

    def _numbers(self, values: object) -> Array:
        if (array := np.asarray(values)).dtype.kind not in "biufc":
            raise TypeError(f"{self.name} must give numbers, got {array.dtype}")
        return array

    def _flat_bound(self, bound: Array) -> Array:
        try:
            spread = np.broadcast_to(bound, self.shape)
        except ValueError:
            raise ValueError(
                f"{self.name} has a bound of shape {bound.shape}, and values of shape {self.shape}"
            ) from None
        return bound.ravel() if bound.size == 1 and not self._is_complex else self._flat(spread)


def _gradient_of(constraint: Constraint, name: str) -> Callable[..., object]:
    if constraint.euclidean_gradient is not None:
        return constraint.euclidean_gradient
    if is_decorated(constraint.function):
        with suppress(NotImplementedError):
            return weighted_gradient_of(constraint.function)
    raise ValueError(
        f"{name} has no derivative: decorate its function for an autodiff backend, or give the "
        "Constraint a euclidean_gradient"
    )
