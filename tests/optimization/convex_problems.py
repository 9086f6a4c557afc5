"""Random convex problems on every manifold, and their optimality conditions in dense NumPy."""

from dataclasses import dataclass

import numpy as np
import pymanopt
import scipy.linalg
from pymanopt import manifolds

from pymanopt_rram import Constraint

from ..helpers import dense
from .embedded_problems import by_factor

N = 6
KINDS = "embedded", "product", "real", "complex", "elliptope", "oblique", "stiefel"
BLOCKS = {"elliptope": 1, "oblique": 1, "stiefel": 2}


@dataclass(frozen=True)
class Convex:
    """Minimise ½Σ weights·|X − target|² + ⟨linear, X⟩ + penalty·‖X‖_* + constant.

    A product adds ½‖b − trace(X)‖². The constraints are lower <= ⟨normals[k], X⟩ <= upper, and
    ‖X‖² <= ball. `expected` is "infeasible", "unbounded", or None if there is a minimum.
    """

    kind: str
    bound: int
    weights: np.ndarray
    target: np.ndarray
    linear: np.ndarray
    penalty: float
    constant: float
    normals: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    ball: float
    expected: str | None

    @property
    def is_gram(self):
        return self.kind not in ("embedded", "product")

    def manifold(self):
        matrix = manifolds.FixedRankEmbedded(N, N, self.bound)
        return {
            "embedded": matrix,
            "product": manifolds.Product([matrix, manifolds.Euclidean(2)]),
            "real": manifolds.PSDFixedRank(N, self.bound),
            "complex": manifolds.PSDFixedRankComplex(N, self.bound),
            "elliptope": manifolds.Elliptope(N, self.bound),
            "oblique": manifolds.Oblique(self.bound, N),
            "stiefel": manifolds.Stiefel(self.bound, 2, k=N // 2),
        }[self.kind]

    def arrays(self, point):
        """The point as the cost's arguments."""
        if self.kind == "product":
            return (*point[0], point[1])
        return (point,) if self.is_gram else tuple(point)

    def factor(self, y):
        if self.kind == "stiefel":
            return y.swapaxes(1, 2).reshape(N, -1)
        return y.T if self.kind == "oblique" else y

    def matrix(self, *arrays):
        if not self.is_gram:
            return dense(arrays[:3])
        y = self.factor(arrays[0])
        return y @ y.conj().T

    def cost(self, *arrays):
        x = self.matrix(*arrays)
        total = np.sum(self.weights * np.abs(x - self.target) ** 2) / 2
        total += np.vdot(self.linear, x).real + np.sum(self._offsets(arrays) ** 2) / 2
        return total + (self.penalty and self.penalty * arrays[1].sum()) + self.constant

    def gradient_in_matrix(self, *arrays):
        misfit = self.weights * (self.matrix(*arrays) - self.target)
        return misfit + self.linear - self._offsets(arrays).sum() * np.eye(N)

    def _offsets(self, arrays):
        return arrays[3] - np.trace(self.matrix(*arrays)) if len(arrays) == 4 else np.zeros(2)

    def _chained(self, gradient, arrays, penalty=0.0, of_vector=(0.0, 0.0)):
        if not self.is_gram:
            return (*by_factor(gradient, arrays[:3], penalty), np.array(of_vector))[: len(arrays)]
        rows = 2 * gradient @ self.factor(arrays[0])
        if self.kind == "stiefel":
            return rows.reshape(N // 2, 2, -1).swapaxes(1, 2)
        return self.factor(rows)

    def problem(self):
        def gradient(*x):
            return self._chained(self.gradient_in_matrix(*x), x, self.penalty, self._offsets(x))

        wrap = pymanopt.function.numpy(manifold := self.manifold())
        return pymanopt.Problem(
            manifold, wrap(lambda *x: self.cost(*x)), euclidean_gradient=wrap(gradient)
        )

    def products(self, *arrays):
        return np.tensordot(self.normals.conj(), self.matrix(*arrays)).real

    def squares(self, *arrays):
        return np.sum(np.abs(self.matrix(*arrays)) ** 2)

    def constraints(self):
        def of_products(*x):
            return self._chained(np.tensordot(x[-1], self.normals, 1), x[:-1])

        def of_squares(*x):
            return self._chained(2 * x[-1] * self.matrix(*x[:-1]), x[:-1])

        both = [
            Constraint(self.products, self.lower, self.upper, euclidean_gradient=of_products),
            Constraint(self.squares, upper=self.ball, euclidean_gradient=of_squares),
        ]
        return both[: 1 + (self.ball < np.inf)] if len(self.normals) else []

    def optimality(self, result):
        """The Lagrangian's gradient norm and normal slope, and the lowest eigenvalue of S."""
        arrays = self.arrays(result.point)
        gradient = self.gradient_in_matrix(*arrays)
        if result.multipliers:
            gradient = gradient + np.tensordot(result.multipliers[0], self.normals, 1)
            gradient += 2 * sum(result.multipliers[1:]) * self.matrix(*arrays)
        if self.is_gram:
            return self._gram_optimality(gradient, self.factor(arrays[0]))
        u, s, vt = arrays[:3]
        if s.max() < 1e-90:  # This stands for the zero matrix.
            u, vt = u[:, :0], vt[:0]
        normal = (np.eye(N) - u @ u.T) @ gradient @ (np.eye(N) - vt.T @ vt)
        tangent = np.linalg.norm(gradient - normal + self.penalty * u @ vt)
        slope = max(np.linalg.norm(normal, 2) - self.penalty, 0)
        return np.hypot(tangent, np.linalg.norm(self._offsets(arrays))), slope, None

    def _gram_optimality(self, gradient, y):
        if block := BLOCKS.get(self.kind):
            on_blocks = np.kron(np.eye(N // block), np.ones((block, block))) * (gradient @ y @ y.T)
            gradient = gradient - (on_blocks + on_blocks.T) / 2
        outside = np.linalg.svd(y).U[:, y.shape[1] if np.abs(y).max() > 1e-45 else 0 :]
        values = np.linalg.eigvalsh(outside.conj().T @ gradient @ outside)
        norm = np.linalg.norm(2 * gradient @ y)
        return norm, -values.min(initial=0), np.linalg.eigvalsh(gradient)[0]


def make_convex(seed):
    rng, kind = np.random.default_rng([seed, 0]), KINDS[seed % len(KINDS)]
    is_gram = kind not in ("embedded", "product")

    def random(*shape):
        values = rng.normal(size=(*shape, N, N, 2)) @ [1, 1j if kind == "complex" else 0]
        values = values if kind == "complex" else values.real
        return (values + values.swapaxes(-1, -2).conj()) / 2 if is_gram else values

    # This matrix is feasible on every manifold.
    y = np.linalg.qr(rng.normal(size=(N // 2, 3, 2))).Q.swapaxes(1, 2).reshape(N, 3)
    inside = y @ y.T
    normals = random(rng.choice([0, 0, 3]))
    values = np.tensordot(normals.conj(), inside).real
    lower = values - np.array([0, 0.1, np.inf])[: len(values)]
    upper = values + np.array([0, 0.1, 0.1])[: len(values)]
    ball = rng.choice([np.inf, 1.05 * np.sum(inside**2)])
    weights = 10 ** np.abs(random()).clip(0, 1)
    target = inside + rng.choice([0, 0.3]) * random()
    linear, penalty = rng.choice([0, 1]) * random(), 0 if is_gram else rng.choice([0, 1.5])

    expected = None
    if (chance := rng.random()) < 0.15 and len(normals):
        expected, normals[2], upper[2] = (
            "infeasible",
            normals[0],
            values[0] - 10.0 ** -rng.integers(4),
        )
    elif chance > 0.9 and kind in ("embedded", "real", "complex"):
        # The cost falls along a matrix of rank one that the constraints do not see.
        ray = np.outer(*2 * [scipy.linalg.null_space(y.T)[:, 0]])
        expected, weights, ball, linear = "unbounded", 0 * weights, np.inf, np.eye(N) - 4 * ray
        normals = normals - np.tensordot(normals, ray)[:, None, None] * ray
    constant = rng.choice([0, 1, -1]) * 10 ** rng.uniform(-3, 16)
    bound = N if rng.random() < 0.8 else 3
    return Convex(
        kind,
        bound,
        weights,
        target,
        linear,
        penalty,
        constant,
        normals,
        lower,
        upper,
        ball,
        expected,
    )
