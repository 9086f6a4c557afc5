"""All that differs between manifolds. A `Product` has one geometry for each of its factors."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.univariate import minimise_along

from ...optimizers.protocols import Problem
from ...problems.rank_problem import GradientProducts, NormalPart
from ..fixed_rank import Ambient
from ..points import AnyPoint, AnyVector, Point, TangentVector
from .scales import Line, Scales

# With no matrix to compare with, these sizes are too small to count in any sane units. The second
# is for single precision, in which the first underflows.
NEGLIGIBLE_SIZES = 2.0**-330, 2.0**-80


class Restriction(Problem, Protocol):
    """The problem as a function of one factor, with the others held."""

    is_riemannian: bool  # Whether the user's gradient is.
    products: Callable[[Point], GradientProducts] | None  # If the problem has its own.

    def given_gradient(self, point: AnyPoint) -> Ambient:
        """This factor's part of the gradient, in the form that the user gives it."""


class NoNormalGradientError(ValueError):
    """The gradient cannot be had at a point with directions that are too small to count."""

    def __init__(self) -> None:
        super().__init__(
            "the gradient is NaN or infinite at a point with very small singular values, which "
            "is how the rank is raised. Make it finite there, or pass rank_increase=None"
        )


class Geometry:
    """A factor of any manifold, for one run. This base class serves those that have no rank."""

    def __init__(self, manifold: Manifold) -> None:
        self.users_manifold = manifold
        self._size = 0.0

    def manifold_of(self, point: AnyPoint) -> Manifold:
        """The manifold that the inner optimizer works on."""
        return self.users_manifold

    def is_zero(self, point: AnyPoint) -> bool:
        """Whether `point` stands for the zero matrix, where it is held."""
        return False

    def checked_gradient(self, point: AnyPoint, gradient: Ambient, is_riemannian: bool) -> Ambient:
        """The user's gradient, or an error if it has the wrong shape."""
        return gradient

    def to_riemannian(self, point: AnyPoint, gradient: Ambient, is_riemannian: bool) -> AnyVector:
        if is_riemannian:
            return gradient
        return self.manifold_of(point).euclidean_to_riemannian_gradient(point, gradient)

    def to_riemannian_hessian(
        self,
        problem: Restriction,
        point: AnyPoint,
        vector: AnyVector,
        gradient: Ambient,
        product: Ambient,
    ) -> AnyVector:
        """Convert the user's Euclidean Hessian times `vector`. None if that cannot be done."""
        if problem.is_riemannian:
            return None
        manifold = self.manifold_of(point)
        return manifold.euclidean_to_riemannian_hessian(point, gradient, product, vector)

    def precondition(self, point: AnyPoint, vector: AnyVector, scales: Scales) -> AnyVector:
        """`vector`, with the manifold's own differences in curvature evened out."""
        return vector

    def line(self, problem: Restriction, point: AnyPoint) -> Line:
        """The line along which to measure the problem's scales."""
        manifold, gradient = self.users_manifold, problem.riemannian_gradient(point)
        slope = float(manifold.norm(point, gradient))
        if not slope > 0:
            return Line(gradient, lambda _: point, 0.0)

        def cost_at(length: float) -> float:
            return problem.cost(manifold.retraction(point, -length / slope * gradient))

        # A vector may start or end at zero. So its size is the most that it has been or must move.
        size = float(manifold.norm(point, point)) if isinstance(point, np.ndarray) else 1.0
        if not self._size:
            self._size = minimise_along(cost_at, problem.cost(point), -slope, size or 1.0)
        self._size = max(self._size, size) or 1.0
        direction = self._size / slope * gradient
        return Line(direction, lambda t: manifold.retraction(point, t * direction), self._size)


class LowRankGeometry(Geometry, ABC):
    """A factor whose rank can change. Ranks are cut and raised on its `(u, s, vt)`."""

    shape: tuple[int, int]
    users_rank: int
    is_semidefinite = False
    has_zero = True

    @abstractmethod
    def rank_of(self, point: AnyPoint) -> int: ...

    @abstractmethod
    def to_svd(self, point: AnyPoint) -> Point:
        """The matrix that `point` stands for, largest singular value first."""

    @abstractmethod
    def from_svd(self, svd: Point) -> AnyPoint:
        """The point of the manifold for that matrix, or one nearby."""

    @abstractmethod
    def checked_start(self, point: AnyPoint, bound: int) -> AnyPoint:
        """A user's point, cut to the bound."""

    @abstractmethod
    def normal_part(
        self, problem: Restriction, svd: Point, count: int, needed: float, accuracy: float
    ) -> NormalPart:
        """The best new directions, as for `MatrixProblem.normal_part`."""

    @abstractmethod
    def slopes(self, problem: Restriction, svd: Point, w: Array, yt: Array) -> Array:
        """The cost's slope along each new direction."""

    @abstractmethod
    def has_slope_at_zero(self, problem: Restriction) -> bool:
        """Whether the gradient at the zero matrix is finite, and not zero."""

    @abstractmethod
    def matrix_gradient(self, problem: Restriction, svd: Point) -> TangentVector:
        """The gradient with respect to the matrix, on the manifold of its `(u, s, vt)`."""

    def gradient_unit(self, svd: Point) -> float:
        """About the norm of that gradient, for a Riemannian gradient of norm 1."""
        return 1.0

    def without_crossings(self, point: AnyPoint, gradient: AnyVector, scales: Scales) -> AnyPoint:
        """`point` less the values that a step would take through zero. None if there are none."""
        return None
