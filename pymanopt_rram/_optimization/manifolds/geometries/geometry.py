"""All that differs between manifolds. A `Product` has one geometry for each of its factors."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cache
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from pymanopt.manifolds import Euclidean
from pymanopt.manifolds.manifold import Manifold

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.factorisations import EPSILON, factored_svd
from pymanopt_rram._support.algebra.univariate import minimise_along

from ..fixed_rank import Ambient
from ..points import Part, Point, TangentVector, on_manifold, scaled
from ..subclasses import copy_as
from .normal_part import GradientProducts, NormalPart
from .scales import Line, Scales
from .zero import SIZES, arbitrary_svd, nearly_zero

Value = TypeVar("Value")
# The types of one manifold's points and tangent vectors.
P = TypeVar("P")
V = TypeVar("V")

# The user's cost and gradient as functions of one factor, with the other factors held.
Cost = Callable[[Part], float]
Gradient = Callable[[Part], Ambient]


class GradientForm(NamedTuple):
    """How a problem gives its gradient.

    Attributes:
        is_riemannian: Whether it is the Riemannian gradient, and not the Euclidean one.
        products: The problem's own products with the gradient in the matrix, if it has them.
        deadline: The `time.time()` after which a search for eigenvectors stops asking for it.
    """

    is_riemannian: bool = False
    products: Callable[[Point], GradientProducts] | None = None
    deadline: float = math.inf


class Geometry:
    """A factor of any manifold, for one run. This base class serves those that have no rank."""

    def __init__(self, manifold: Manifold, form: GradientForm) -> None:
        self.users_manifold, self.form = manifold, form
        self.remembered_size = 0.0

    def manifold_of(self, point: Part) -> Manifold:
        """The manifold that the inner optimizer works on."""
        return self.users_manifold

    def is_zero(self, point: Part) -> bool:
        """Whether `point` stands for the zero matrix, where it is held."""
        return False

    def size_of(self, point: Part) -> float:
        """The length of a move as large as the point."""
        return float(np.linalg.norm(point)) if isinstance(point, np.ndarray) else 1.0

    def resized(self, point: Part, factor: float) -> Part:
        """The matrix or vector times `factor`, if the manifold holds that."""
        return factor * point if isinstance(self.users_manifold, Euclidean) else point

    def checked_gradient(self, point: Part, gradient: Ambient) -> Ambient:
        """The user's gradient, or an error if it has the wrong shape."""
        return gradient

    def to_riemannian(self, point: Part, gradient: Ambient) -> Part:
        if self.form.is_riemannian:
            return gradient
        return self.manifold_of(point).euclidean_to_riemannian_gradient(point, gradient)

    def to_riemannian_hessian(
        self,
        gradient_at: Gradient,
        point: Part,
        vector: Part,
        gradient: Ambient,
        product: Ambient,
    ) -> Part:
        """Convert the user's Euclidean Hessian times `vector`. None if that cannot be done."""
        if self.form.is_riemannian:
            return None
        manifold = self.manifold_of(point)
        return manifold.euclidean_to_riemannian_hessian(point, gradient, product, vector)

    def by_variable(self, point: Part, vector: Part) -> Array:
        """The size of `vector` in each entry, row or column that can have units of its own."""
        is_free = isinstance(self.users_manifold, Euclidean)
        return np.abs(vector).ravel() if is_free else np.empty(0)

    def random_move(self, point: Part) -> Part:
        """A tangent vector of norm 1 that moves all those variables, or 0 if there are none."""
        if not isinstance(self.users_manifold, Euclidean):
            return self.users_manifold.zero_vector(point)
        # Each entry moves in proportion to itself, but one that is 0 must move too.
        sizes = np.abs(point) + (EPSILON**0.25 * np.abs(point).max() or 1.0)
        move = np.random.default_rng(0).standard_normal(point.shape) * sizes
        return move / np.linalg.norm(move)

    def precondition(self, point: Part, vector: Part, scales: Scales) -> Part:
        """`vector`, with the manifold's own differences in curvature evened out."""
        return vector

    def line(self, point: Part, ascent: Part, cost: Cost, gradient_at: Gradient) -> Line:
        """The line along which to measure the scales. `ascent` is the Riemannian gradient."""
        manifold = self.users_manifold
        slope = float(manifold.norm(point, ascent))
        if not slope > 0:
            return Line(ascent, lambda _: point, 0.0)

        def cost_at(length: float) -> float:
            return cost(manifold.retraction(point, -length / slope * ascent))

        # A vector may start or end at zero, so its norm alone is no guide to its size. We take the
        # largest norm that it has had, or the length of its first step if that is more.
        size = float(manifold.norm(point, point)) if isinstance(point, np.ndarray) else 1.0
        if not self.remembered_size:
            self.remembered_size = minimise_along(cost_at, cost(point), -slope, size or 1.0)
        self.remembered_size = max(self.remembered_size, size) or 1.0
        direction = self.remembered_size / slope * ascent
        return Line(
            direction, lambda t: manifold.retraction(point, t * direction), self.remembered_size
        )


class LowRankGeometry(Geometry, ABC, Generic[P, V]):
    """A factor whose rank can change. Ranks are cut and raised on its `(u, s, vt)`.

    Attributes:
        shape: The shape of the matrix that a point stands for.
        users_rank: The rank of the user's manifold.
        least_rank: The lowest rank of a matrix that is feasible, and in the cost's domain.
        has_zero: Whether a run may start or end at the zero matrix.
        has_fixed_trace: Whether the trace of every feasible matrix is its number of rows.
        can_probe: Says whether the cost may be called at other ranks than the user's.
        formula: The matrix in terms of the point, for messages.
    """

    shape: tuple[int, int]
    users_rank: int
    least_rank = 1
    has_zero = True
    has_fixed_trace = False
    is_semidefinite = False
    formula: str

    def __init__(self, manifold: Manifold, form: GradientForm) -> None:
        super().__init__(manifold, form)
        self._at_rank = cache(self._users_manifold_at)
        self.can_probe: Callable[[], bool] = lambda: True

    # The feasible set.

    @abstractmethod
    def standard_manifold(self, rank: int) -> Manifold:
        """The manifold at a rank, without anything that a user's subclass adds."""

    @abstractmethod
    def rank_of(self, point: P) -> int: ...

    @abstractmethod
    def to_svd(self, point: P) -> Point:
        """The matrix that `point` stands for, largest singular value first."""

    @abstractmethod
    def from_svd(self, svd: Point) -> P:
        """The point of the manifold for that matrix, or a feasible one nearby."""

    def manifold_of(self, point: P) -> Manifold:
        return self._at_rank(self.rank_of(point))

    def resized(self, point: P, factor: float) -> P:
        return self.from_svd(scaled(self.to_svd(point), factor))

    def _users_manifold_at(self, rank: int) -> Manifold:
        standard = self.standard_manifold(rank)
        twin = copy_as(self.users_manifold, type(standard))
        vars(twin).update(vars(standard))
        return twin

    def random_move(self, point: P) -> V:
        manifold = self.standard_manifold(self.rank_of(point))
        if self.is_zero(point) or not manifold.dim:
            return manifold.zero_vector(point)
        return seeded(lambda: manifold.random_tangent_vector(point), 0)

    def sees_only_the_matrix(self, point: P, ascent: V, cost: Cost, at_other_ranks: bool) -> bool:
        """Whether the cost is the same at all points that stand for the same matrix."""
        return True

    # The start.

    @abstractmethod
    def checked_start(self, point: P, bound: int) -> P:
        """A user's point, cut to the bound."""

    def starts(self, bound: int, may_grow: bool) -> Iterator[Point]:
        """The start that we prefer; then random, positive and negative matrices of many sizes."""
        first = self._preferred_start(bound, may_grow)
        yield first
        u, _, vt = arbitrary_svd(self.shape, len(first.s))
        left, right = 1e-2 * u, 1e-2 * (u if self.is_semidefinite else vt.T)
        left[:, 0], right[:, 0] = len(left) ** -0.5, len(right) ** -0.5
        constant = on_manifold(*factored_svd(left, right))
        rays = arbitrary_svd(self.shape, bound), constant, constant._replace(u=-constant.u)
        for size in sorted(SIZES, key=lambda size: abs(math.log(size))):
            yield from (scaled(ray, size) for ray in rays)

    def _preferred_start(self, bound: int, may_grow: bool) -> Point:
        if self.has_zero:
            return nearly_zero(self.shape, 1 if may_grow else bound)
        # At its least rank, the elliptope falls into pieces that descent cannot leave.
        rank = min(self.least_rank + 1, bound) if may_grow else bound
        return arbitrary_svd(self.shape, rank)._replace(s=np.ones(rank))

    # The gradient with respect to the matrix.

    @abstractmethod
    def normal_part(
        self, gradient_at: Gradient, svd: Point, count: int, needed: float, accuracy: float
    ) -> NormalPart:
        """The best new directions, as for `MatrixProblem.normal_part`."""

    @abstractmethod
    def slopes(self, gradient_at: Gradient, svd: Point, w: Array, yt: Array) -> Array:
        """The cost's slope along each new direction."""

    @abstractmethod
    def has_slope_at_zero(self, gradient_at: Gradient) -> bool:
        """Whether the gradient at the zero matrix is finite, and not zero."""

    @abstractmethod
    def matrix_gradient(self, svd: Point, ascent: V) -> TangentVector:
        """The Riemannian gradient `ascent`, as a tangent vector at `(u, s, vt)`."""

    def gradient_unit(self, svd: Point) -> float:
        """About the norm of that tangent vector, for a Riemannian gradient of norm 1."""
        return 1.0

    def without_crossings(self, point: P, ascent: V, scales: Scales) -> P | None:
        """`point` less the values that a step would take through zero. None if there are none."""
        return None


def seeded(draw: Callable[[], Value], seed: int) -> Value:
    """Pymanopt draws from NumPy's global generator only, so we put its state back afterwards."""
    state = np.random.get_state()  # noqa: NPY002
    try:
        np.random.seed(seed)  # noqa: NPY002
        return draw()
    finally:
        np.random.set_state(state)  # noqa: NPY002
