"""Matrix completion as a Pymanopt problem."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymanopt

from .._algebra.arrays import Array
from .._algebra.factorisations import block_width, partial_svds
from .._algebra.tall import both_sides, cross
from .._entries.entries import Entries, Sweep
from .._entries.ingest import ingest
from .._geometry.protocols import ROUGH, MatrixProblem, NormalPart
from .._manifold.fixed_rank import (
    AdaptiveFixedRankEmbedded,
    tangent_from_products,
    weingarten_from_products,
)
from .._manifold.points import Point, TangentVector, Triple, on_manifold, rank_zero
from .._optimizers.stopping import Stop
from .._runtime.checks import check_range
from .._runtime.resources import let_freed_memory_be_reused
from .._runtime.threads import serial_blas

_SPECTRAL_PASSES = 4
_MAX_NORMAL_PASSES = 8
# The paper compares two iterates. BB's cost is not monotone and two can agree by accident.
_CHANGE_WINDOW = 4
_CHANGE_WARM_UP = 10


@dataclass
class _Evaluation:
    """The sweep at one point, which its cost and its gradient share."""

    point: Triple
    fingerprint: bytes
    sweep: Sweep

    @cached_property
    def gradient(self) -> TangentVector:
        return tangent_from_products(self.point, self.sweep.e_x, self.sweep.et_y)


class _Cost:
    """Half the squared residual on the observed entries."""

    def __init__(self, entries: Entries) -> None:
        let_freed_memory_be_reused()
        self._entries = entries
        self._probes = [np.random.default_rng(0).random((size, 1)) for size in entries.shape]
        self._last: _Evaluation | None = None

    def __call__(self, point: Triple) -> float:
        return self.evaluate(point).sweep.squares / 2

    @serial_blas
    def evaluate(self, point: Triple) -> _Evaluation:
        u, s, vt = point
        m, n = self._entries.shape
        k, probes = len(s), self._probes
        if (u.shape, vt.shape) != ((m, k), (k, n)):  # The kernels check no bounds.
            raise ValueError(
                f"the point must be (u, s, vt) of a {m} × {n} matrix, got shapes {u.shape}, "
                f"{s.shape} and {vt.shape}"
            )
        # The fingerprint notices a caller who has changed the arrays in place.
        sums = both_sides(cross, (u, probes[0]), (vt.T, probes[1]))
        fingerprint = np.append(s, sums).tobytes()
        last = self._last
        if last and last.point[0] is u and last.point[2] is vt and last.fingerprint == fingerprint:
            return last
        v = vt.T
        self._last = last = _Evaluation((u, s, vt), fingerprint, self._entries.sweep(u, s, v, v, u))
        return last

    def curvature(self, left: Array, right: Array) -> float:
        """The second derivative along `left @ right.T`, which gives exact steps."""
        return self._entries.squared_error(left, right, data_weight=0.0)


class CompletionProblem(pymanopt.Problem, MatrixProblem):
    """Minimise ½‖P(X − A)‖², where P keeps the observed entries, over X of a given rank.

    Pymanopt's gradient-based optimizers solve it. Ours also use its start, its exact steps and the
    paper's three stopping tests. It holds 12 bytes an entry, or 20 with weights, and a sweep
    O((m + n)k) more.

    Args:
        data: The matrix with gaps, of any kind that `complete` takes.
        rank: The rank or, for `RankAdaptiveWrapper`, its bound. It is lowered to `min(m, n)`.
        weights: As for `complete`. Each squared residual is multiplied by its weight.
        shape: The shape of a matrix given as triplets.
        duplicates: For a cell given twice: `"error"`, `"mean"` or `"last"`.
        residual_tolerance: Stop when ‖P(X − A)‖ / ‖P(A)‖ is below this.
        gradient_tolerance: Stop when the gradient's norm is below this times ‖P(A)‖·√density,
            which estimates the paper's density·‖X‖ and does not depend on the data's units.
        change_tolerance: Stop when the residual's norm changes by less than this share.

    Examples:
        >>> from pymanopt_rram import BarzilaiBorweinNonmonotone, datasets
        >>> sample = datasets.make_low_rank((200, 200), 4)
        >>> problem = CompletionProblem(sample.observed, rank=4)
        >>> result = BarzilaiBorweinNonmonotone(verbosity=0).run(problem)
        >>> sample.error(result.point) < 1e-9
        True
    """

    def __init__(
        self,
        data: Any,
        rank: int,
        weights: Any = None,
        *,
        shape: tuple[int, int] | None = None,
        duplicates: str = "error",
        residual_tolerance: float = 1e-12,
        gradient_tolerance: float = 1e-14,
        change_tolerance: float = 1e-4,
    ) -> None:
        self._entries = entries = ingest(data, shape, duplicates, weights)[0]
        if not (1e-140 < entries.norm < 1e140 or entries.largest() == 0):
            raise ValueError(
                "the squares of the data overflow or vanish; rescale it, or use complete"
            )
        self._tolerances = {
            "residual_tolerance": residual_tolerance,
            "gradient_tolerance": gradient_tolerance,
            "change_tolerance": change_tolerance,
        }
        for name, tolerance in self._tolerances.items():
            check_range(name, tolerance, 0, 1, closed=True)
        self._objective = _Cost(entries)
        manifold = AdaptiveFixedRankEmbedded(*entries.shape, rank)
        objective = self._objective
        super().__init__(manifold, pymanopt.function.numpy(manifold)(lambda *x: objective(x)))

    @property
    def entries(self) -> Entries:
        """The observed entries, for the solvers of this package. Their interface is internal."""
        return self._entries

    def with_rank(self, rank: int) -> "CompletionProblem":
        """The same problem at another rank. The entries are shared."""
        sibling = copy.copy(self)
        # Pymanopt forbids plain assignment.
        object.__setattr__(sibling, "manifold", self.manifold.with_rank(rank))
        return sibling

    @serial_blas
    def initial_point(self) -> Point:
        """The spectral start: the leading singular directions of the data, with zeros for gaps."""
        (m, n), k = self.manifold.shape, self.manifold.rank
        origin = rank_zero((m, n))
        width = min(block_width(k), m, n)
        svds = partial_svds(*self.gradient_products(origin), origin.u, origin.vt.T, width)
        for _ in range(_SPECTRAL_PASSES):
            w, d, yt = next(svds)
        mean_weight = self._entries.total_weight / self._entries.count
        return on_manifold(-w[:, :k], d[:k] / mean_weight, np.ascontiguousarray(yt[:k].T).T)

    @property
    def cost(self) -> _Cost:
        return self._objective

    @serial_blas
    def riemannian_gradient(self, point: Triple) -> TangentVector:
        return self._objective.evaluate(point).gradient

    def euclidean_gradient(self, point: Triple) -> tuple[Array, Array, Array]:
        """The gradient with respect to `(u, s, vt)`."""
        (u, s, _), (_, e_v, et_u) = point, self._objective.evaluate(point).sweep
        return e_v * s, np.einsum("ij,ij->j", u, e_v), (et_u * s).T

    @serial_blas
    def riemannian_hessian(self, point: Triple, tangent_vector: Triple) -> TangentVector:
        (u, s, vt), (up, _, vp) = point, tangent_vector
        left, _, right = self.manifold.embedding(point, tangent_vector)
        _, *linear = self._entries.sweep(left, np.ones(2 * len(s)), right, vt.T, u, data_weight=0.0)
        _, *curved = self._entries.sweep(u, s, vt.T, vp, up)
        return tangent_from_products(point, *linear) + weingarten_from_products(point, *curved)

    # What follows is for our optimizers: see `MatrixProblem` and `_optimizers.protocols`.

    has_own_threads = True

    def gradient_products(self, point: Triple) -> tuple[Callable[..., Array], Callable[..., Array]]:
        u, s, vt = point
        return (
            lambda y: self._entries.sweep(u, s, vt.T, x=y).e_x,
            lambda w: self._entries.sweep(u, s, vt.T, y=w).et_y,
        )

    @serial_blas
    def normal_part(
        self, point: Triple, count: int, needed: float = 0.0, accuracy: float = ROUGH
    ) -> NormalPart:
        u, s, vt = point
        width = min(block_width(count), min(self.manifold.shape) - len(s))
        svds, leading = partial_svds(*self.gradient_products(point), u, vt.T, width), 0.0
        for passes in range(1, _MAX_NORMAL_PASSES + 1):
            w, d, yt = next(svds)
            # The first pass sees a typical singular value, and the largest can be far above.
            hopeless = passes > 1 and np.linalg.norm(d[:count]) * (1 + 2 / passes) < needed
            if hopeless or d[0] <= (1 + accuracy / 20) * leading:
                break
            leading = d[0]
        return NormalPart(-w[:, :count], d[:count], yt[:count])

    def normal_slope(self, point: Triple, w: Array, d: Array, yt: Array) -> float:
        return -float(d @ d)  # The paper's Proposition 1.

    def stopping_test(self, costs: Sequence[float], gradient_norm: float) -> Stop | None:
        residual_tolerance, gradient_tolerance, change_tolerance = self._tolerances.values()
        entries = self._entries
        if math.sqrt(2 * costs[-1]) <= residual_tolerance * entries.norm:
            return Stop.RESIDUAL
        if gradient_norm < gradient_tolerance * math.sqrt(entries.density) * entries.norm:
            return Stop.GRADIENT
        recent = costs[-_CHANGE_WINDOW:]
        change = 1 - math.sqrt(min(recent) / max(recent))
        if len(costs) > _CHANGE_WARM_UP and change < change_tolerance:
            return Stop.CHANGE
        return None


def check_is_completion(problem: object, optimizer: object) -> None:
    if not isinstance(problem, CompletionProblem):
        kind = type(problem).__name__
        raise TypeError(f"{optimizer} solves only a CompletionProblem, got {kind}")
