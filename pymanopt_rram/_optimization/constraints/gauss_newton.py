"""A preconditioner that inverts the penalties' part of the Hessian exactly.

For X = YYᴴ, the Lagrangian's Hessian is about B + JᵀρJ. J is the Jacobian of the active entries,
and ρ holds their penalties. B takes V to 2·|S|·V + 2c·V·YᴴY, where S is the gradient in X, and c
is the curvature in X of the plain Lagrangian.
"""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.linalg
from pymanopt.manifolds import Euclidean

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.factorisations import EPSILON
from pymanopt_rram._support.algebra.krylov import SMALL_MATRIX

from ..manifolds.geometries.geometry import Geometry
from ..manifolds.geometries.gram import GramGeometry
from ..manifolds.geometries.layout import Layout
from ..manifolds.points import AnyPoint, AnyVector
from ..optimizers.protocols import Cost
from .function import BoundedFunction
from .jacobian import Jacobians, WidePoint, as_columns
from .term import Term

# The most entries of all constraints, and the most numbers in their gradients in the matrices.
_MOST_ENTRIES, _MOST_NUMBERS = 4000, 3e7
# The multiplications of a factorisation that is cheap, and of the largest.
_LITTLE_WORK, _MOST_WORK = 1e8, 3e9
# The share by which a factor is scaled to find its curvature.
_STEP = 0.01

Operator = Callable[[AnyVector], AnyVector]


class GaussNewton:
    """The preconditioners of one run. They serve small semidefinite matrices, and vectors."""

    def __init__(self, layout: Layout, functions: Sequence[BoundedFunction]) -> None:
        self._layout, self._jacobians = layout, Jacobians()
        entries = sum(function.size for function in functions)
        numbers = sum(map(_numbers_in_gradient, layout.geometries))
        self.is_possible = entries <= _MOST_ENTRIES and max(entries, 1) * numbers <= _MOST_NUMBERS

    def is_cheap(self, point: AnyPoint, terms: Sequence[Term]) -> bool:
        """Whether a factorisation takes no longer than a few gradients do."""
        return self._work(point, terms) <= _LITTLE_WORK

    def inverse(
        self,
        point: AnyPoint,
        terms: Sequence[Term],
        gradient: Callable[[AnyPoint], AnyVector],
        plain_cost: Cost,
        shift: float,
    ) -> Operator | None:
        """(B + shift·I + JᵀρJ)⁻¹, or None if that is too large.

        `gradient` is the Lagrangian's, and `plain_cost` is the Lagrangian without its penalties.
        """
        if self._work(point, terms) > _MOST_WORK:
            return None
        layout, wide = self._layout, WidePoint(self._layout, point)
        twice_s = wide.in_matrices(layout.split(gradient(wide.point)))
        blocks = [
            _Block(geometry, part, twice_s[i], _curvature(layout, plain_cost, point, i), shift)
            for i, (geometry, part) in enumerate(layout.by_factor(point))
        ]
        # With K = √ρ·J·B^-½, the inverse is B^-½ (I + KᵀK)⁻¹ B^-½.
        k = [self._whitened(term, blocks, wide) for term in terms if term.is_active(point).any()]
        if not all(np.isfinite(rows).all() for rows in k):
            return None
        solve = _inverse_of_identity_plus_gram(np.vstack(k)) if k else np.asarray

        def apply(vector: AnyVector) -> AnyVector:
            columns = map(as_columns, layout.geometries, layout.split(vector))
            rows = [block.whitened(y[None])[0] for block, y in zip(blocks, columns, strict=True)]
            solved = np.split(solve(np.concatenate(rows)), np.cumsum([*map(len, rows[:-1])]))
            return layout.join_vector(map(_Block.unwhitened, blocks, solved))

        return apply

    def _whitened(self, term: Term, blocks: Sequence["_Block"], wide: WidePoint) -> Array:
        """The rows of K that belong to one constraint."""
        is_active = term.is_active(wide.centre)
        jacobians = zip(blocks, self._jacobians.of(term.function, wide), strict=True)
        rows = np.hstack([block.whitened(each[is_active]) for block, each in jacobians])
        return np.broadcast_to(np.sqrt(term.penalties), is_active.shape)[is_active, None] * rows

    def _work(self, point: AnyPoint, terms: Sequence[Term]) -> float:
        if not self.is_possible:
            return np.inf
        rows = sum(int(term.is_active(point).sum()) for term in terms)
        columns = sum(np.size(part) for part in self._layout.split(point))
        return rows * columns * min(rows, columns)


def _numbers_in_gradient(geometry: Geometry) -> float:
    """In the gradient in the matrix or vector. It is infinite for a factor that is not served."""
    if isinstance(geometry, GramGeometry):
        size = geometry.shape[0] ** 2
        return size if size <= SMALL_MATRIX and geometry.can_probe() else np.inf
    return geometry.users_manifold.dim if type(geometry.users_manifold) is Euclidean else np.inf


def _curvature(layout: Layout, cost: Cost, point: AnyPoint, index: int) -> float:
    """That of the cost as one matrix or vector is scaled, whether or not the manifold allows it."""
    geometry, part = layout.geometries[index], layout.split(point)[index]
    y, is_matrix = as_columns(geometry, part), isinstance(geometry, GramGeometry)
    size = float(np.linalg.norm(y.conj().T @ y if is_matrix else y))
    factors = np.array([1 - _STEP, 1, 1 + _STEP]) ** (1 / 2 if is_matrix else 1)
    costs = np.array([cost(layout.with_part(point, index, t * part)) for t in factors])
    bend = costs @ [1, -2, 1] - EPSILON**0.75 * np.abs(costs).max()
    return float(bend / _STEP**2 / size**2) if 0 < bend < np.inf and size else 0.0


class _Block:
    """One factor's part of B + shift·I. It is diagonal in the eigenvectors of S and of YᴴY."""

    def __init__(
        self, geometry: Geometry, point: Array, twice_s: Array, curvature: float, shift: float
    ) -> None:
        self._geometry, self._shape = geometry, np.shape(point)
        self._y = y = as_columns(geometry, point)
        self._roots: Array = np.sqrt(np.array(curvature + shift))
        if isinstance(geometry, GramGeometry):
            of_s, self._left = np.linalg.eigh(np.nan_to_num(twice_s + twice_s.conj().T) / 2)
            of_y, self._right = np.linalg.eigh(y.conj().T @ y)
            self._roots = np.sqrt(np.abs(of_s)[:, None] + 2 * curvature * np.abs(of_y) + shift)

    def whitened(self, moves: Array) -> Array:
        """B^-½ times the tangent part of each of a stack of moves, as rows of real numbers."""
        if isinstance(self._geometry, GramGeometry):
            moves = self._left.conj().T @ self._geometry.tangent_parts(self._y, moves) @ self._right
        return np.ascontiguousarray(moves / self._roots).reshape(len(moves), -1).view(float)

    def unwhitened(self, row: Array) -> Array:
        """The transpose of `whitened`, as a tangent vector."""
        move = np.ascontiguousarray(row).view(self._y.dtype).reshape(self._y.shape) / self._roots
        if not isinstance(self._geometry, GramGeometry):
            return move.reshape(self._shape)
        move = self._left @ move @ self._right.conj().T
        return self._geometry.from_factor(self._geometry.tangent_parts(self._y, move[None])[0])


def _inverse_of_identity_plus_gram(k: Array) -> Callable[[Array], Array]:
    """(I + KᵀK)⁻¹, by Woodbury's identity if K has fewer rows than columns."""
    is_wide = len(k) < k.shape[1]
    gram = k @ k.T if is_wide else k.T @ k
    # Rounding must not make it indefinite, where entries repeat each other.
    gram[np.diag_indices(len(gram))] += 1 + len(gram) * EPSILON * gram.diagonal()
    factor = scipy.linalg.cho_factor(gram, check_finite=False)

    def solve(x: Array) -> Array:
        return scipy.linalg.cho_solve(factor, x, check_finite=False)

    return (lambda x: x - k.T @ solve(k @ x)) if is_wide else solve
