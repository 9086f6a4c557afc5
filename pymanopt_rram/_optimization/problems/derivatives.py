"""The functions of a Pymanopt problem, called at ranks other than its own."""

import copy
import math
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, Self, TypeVar, cast

import numpy as np
import pymanopt

from pymanopt_rram._support.algebra.factorisations import EPSILON

from ..manifolds.fixed_rank import Ambient
from ..manifolds.geometries.geometry import Cost, Gradient, GradientForm
from ..manifolds.geometries.layout import Layout, Rank
from ..manifolds.points import AnyPoint, AnyVector
from ..optimizers.pymanopt_internals import was_supplied
from .rank_problem import StructuredProblem

Key = TypeVar("Key")
Value = TypeVar("Value")

# Enough for the values at an iterate to outlast those at the points nudged from it.
_POINTS_KEPT = 4


class Remembered(Generic[Key, Value]):
    """A function of a point, which keeps its values at the last few."""

    def __init__(self, function: Callable[[Key], Value], count: int = _POINTS_KEPT) -> None:
        self.function, self._count = function, count
        self._known: dict[int, tuple[Key, Value]] = {}

    def __call__(self, point: Key) -> Value:
        # An entry holds on to its point, so that no other can have that id.
        entry = self._known.pop(id(point), None) or (point, self.function(point))
        self._known[id(point)] = entry
        if len(self._known) > self._count:
            del self._known[next(iter(self._known))]
        return entry[1]

    def keep(self, point: Key, value: Value) -> None:
        """Take a value that is known already."""
        self._known[id(point)] = point, value


def weakly(method: Callable[[Key], Value]) -> Callable[[Key], Value]:
    """For an object that remembers its own method. With no cycle, it is freed at once."""
    reference = weakref.WeakMethod(method)
    return lambda key: cast(Callable[[Key], Value], reference())(key)


class UserFunctions:
    """The cost and its gradient. A search may overflow them or leave their domain, unwarned.

    Their values at the last few points are kept here, and nowhere else.

    Attributes:
        epsilon: The relative rounding of the cost's number type.
    """

    def __init__(
        self, problem: pymanopt.Problem, max_rank: Rank | None = None, deadline: float = math.inf
    ) -> None:
        self.problem, self.epsilon = problem, EPSILON
        products = problem.gradient_products if isinstance(problem, StructuredProblem) else None
        self._form = GradientForm(was_supplied(problem, "riemannian_gradient"), products, deadline)
        self.layout = Layout(problem.manifold, max_rank, self._form)
        self.cost = Remembered(weakly(self._cost))
        self.riemannian_gradient = Remembered(weakly(self._riemannian_gradient))

    def with_problem(self, problem: pymanopt.Problem) -> Self:
        """Another cost with the same form of gradient. It shares what the geometries know."""
        other = copy.copy(self)
        other.problem = problem
        other.cost = Remembered(weakly(other._cost))
        other.riemannian_gradient = Remembered(weakly(other._riemannian_gradient))
        return other

    def cost_by_factor(self, point: AnyPoint, index: int) -> Cost:
        """The cost as a function of one factor, with the others held as in `point`."""
        return lambda part: self.cost(self.layout.with_part(point, index, part))

    def gradient_by_factor(self, point: AnyPoint, index: int) -> Gradient:
        """The same for that factor's part of `given_gradient`."""
        return lambda part: self.given_gradient(self.layout.with_part(point, index, part))[index]

    def given_gradient(self, point: AnyPoint) -> list[Ambient]:
        """The Riemannian gradient if the user has one, else the Euclidean one, by factor."""
        problem, is_riemannian = self.problem, self._form.is_riemannian
        function = problem.riemannian_gradient if is_riemannian else problem.euclidean_gradient
        with np.errstate(all="ignore"):
            parts = self.layout.by_factor(point, function(point))
        return [each.checked_gradient(x, part) for each, x, part in parts]

    def tangent_gradient(self, point: AnyPoint) -> AnyVector:
        """The Riemannian gradient, which is not remembered, nor held at the zero matrix."""
        layout = self.layout
        if self._form.products:
            return self.problem.riemannian_gradient(point)
        parts = layout.by_factor(point, layout.join(self.given_gradient(point)))
        with np.errstate(all="ignore"):
            return layout.join_vector([each.to_riemannian(x, part) for each, x, part in parts])

    def _cost(self, point: AnyPoint) -> float:
        cost = math.inf
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):  # A singular matrix.
            cost = float(self.problem.cost(point))
        # Pymanopt's line searches would accept NaN. From infinity they back off.
        return cost if math.isfinite(cost) else math.inf

    def _riemannian_gradient(self, point: AnyPoint) -> AnyVector:
        return held_at_zero(self.layout, point, self.tangent_gradient(point))


def held_at_zero(layout: Layout, point: AnyPoint, vector: AnyVector) -> AnyVector:
    """`vector` without its part in any factor that is at the zero matrix."""
    return layout.join_vector(
        each.manifold_of(x).zero_vector(x) if each.is_zero(x) else part
        for each, x, part in layout.by_factor(point, vector)
    )
