"""Matrix completion as a Pymanopt problem."""

import copy
import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
import pymanopt

from pymanopt_rram._optimization.manifolds.fixed_rank import (
    AdaptiveFixedRankEmbedded,
    tangent_from_products,
    weingarten_from_products,
)
from pymanopt_rram._optimization.manifolds.geometries.layout import Rank, as_tuple
from pymanopt_rram._optimization.manifolds.geometries.normal_part import (
    ROUGH,
    GradientProducts,
    NormalPart,
)
from pymanopt_rram._optimization.manifolds.geometries.scales import Scales
from pymanopt_rram._optimization.manifolds.points import (
    Point,
    TangentVector,
    Triple,
    checked_svd,
    on_manifold,
    rank_zero,
    truncate,
)
from pymanopt_rram._optimization.optimizers.tolerances import MARGIN
from pymanopt_rram._optimization.problems.any_rank import AnyRankProblem
from pymanopt_rram._optimization.problems.rank_problem import StructuredProblem
from pymanopt_rram._optimization.verdict.stop import Stop
from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.factorisations import EPSILON, block_width, partial_svds
from pymanopt_rram._support.runtime.checks import check_range
from pymanopt_rram._support.runtime.naming import public
from pymanopt_rram._support.runtime.threads import serial_blas

from ..entries.block import Block, Parts
from ..entries.entries import Entries, Sweep
from ..entries.ingest import ingest
from ..entries.losses import LossFunction
from .objective import LeastSquares, Objective, check_loss
from .released_members import ReleasedMembers

_SPECTRAL_PASSES = 4
_MAX_NORMAL_PASSES = 8
# The paper compares two iterates. BB's cost is not monotone and two can agree by accident.
_CHANGE_WINDOW = 4
_CHANGE_WARM_UP = 10
# A cost whose minimum is not zero hides the last digits of the gradient in its own rounding.
_LEAST_GENERAL_TOLERANCE = 1e-9
# Under weights that differ by more, descent crawls, and the paper's tests mistake that for its end.
_EVEN_WEIGHTS = 1e3


@public
class CompletionProblem(pymanopt.Problem, StructuredProblem, ReleasedMembers):
    """Fit a matrix X of a given rank to the observed entries of a matrix A.

    The cost is the sum of weight · loss(estimate, observed) over the entries, plus `penalty` times
    the sum of the singular values. By default that is ½‖P(X − A)‖², where P keeps the entries.

    Pymanopt's gradient-based optimizers solve it. Ours also use its start, its exact steps and the
    paper's three stopping tests. With a loss or a penalty, only the test of the gradient applies,
    and its tolerance is at least 1e-9. The problem holds 12 bytes an entry, or 20 with weights,
    and a sweep O((m + n)k) more.

    Args:
        data: The matrix with gaps, of any kind that `complete` takes.
        rank: The rank or, for `RankAdaptiveWrapper`, its bound. It is lowered to `min(m, n)`.
        weights: As for `complete`. Each entry's loss is multiplied by its weight.
        loss: A function of two arrays, the estimates and the observed values, that gives the loss
            of each entry. It must be written in `autograd.numpy`. None is half the squared error.
        penalty: The factor on the nuclear norm. With the default loss, this is soft-impute.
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
        loss: LossFunction | None = None,
        penalty: float = 0.0,
        shape: tuple[int, int] | None = None,
        duplicates: str = "error",
        residual_tolerance: float = 1e-12,
        gradient_tolerance: float = 1e-14,
        change_tolerance: float = 1e-4,
    ) -> None:
        self._entries = entries = ingest(data, shape, duplicates, weights)[0]
        if loss is None and not (1e-140 < entries.norm < 1e140 or entries.largest() == 0):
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
        self.has_given_tolerance = gradient_tolerance > _LEAST_GENERAL_TOLERANCE
        if check_range("penalty", penalty, 0, math.inf, closed=True) == math.inf:
            raise ValueError("penalty must be finite")
        if loss is not None:
            check_loss(loss, entries)
        self.is_least_squares = loss is None and not penalty
        self.suits_the_paper = self.is_least_squares and (
            weights is None or _spread_of_weights(entries) <= _EVEN_WEIGHTS
        )
        self._objective = (
            LeastSquares(entries) if self.is_least_squares else Objective(entries, loss, penalty)
        )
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
        """The spectral start: the leading singular directions of the data, with zeros for gaps.

        With a loss or a penalty, it is the best point along the gradient's directions at zero or,
        if the loss is not defined there, a point inside its domain.
        """
        if not self.is_least_squares:
            return self._general_start
        return truncate(
            self.spectral_directions(block_width(self.manifold.rank)), self.manifold.rank
        )

    @serial_blas
    def spectral_directions(self, width: int) -> Point:
        """For the solvers of this package. The last few of the directions are rough."""
        origin, width = rank_zero(self.manifold.shape), min(width, *self.manifold.shape)
        svds = partial_svds(*self.gradient_products(origin)[:2], origin.u, origin.vt.T, width)
        for _ in range(_SPECTRAL_PASSES):
            w, d, yt = next(svds)
        mean_weight = self._entries.total_weight / self._entries.count
        return on_manifold(-w, d / mean_weight, yt)

    @property
    def cost(self) -> Objective:
        return self._objective

    @serial_blas
    def riemannian_gradient(self, point: Triple) -> TangentVector:
        return self._objective.evaluate(point).gradient

    def euclidean_gradient(self, point: Triple) -> tuple[Array, Array, Array]:
        """The gradient with respect to `(u, s, vt)`."""
        (u, s, _), found = point, self._objective.evaluate(point)
        slopes = np.einsum("ij,ij->j", u, found.g_v) + self._objective.penalty
        return found.g_v * s, slopes, (found.gt_u * s).T

    @serial_blas
    def riemannian_hessian(self, point: Triple, tangent_vector: Triple) -> TangentVector:
        (_, s, vt), (up, middle, vp) = point, tangent_vector
        left, _, right = self.manifold.embedding(point, tangent_vector)
        curvatures, ones = self._objective.evaluate(point).curvatures, np.ones(2 * len(s))
        _, *linear = curvatures.sweep(left, ones, right, vt.T, point[0], data_weight=0.0)
        _, *curved = self._gradient_sweep(point)(vp, up)
        product = tangent_from_products(point, *linear) + weingarten_from_products(point, *curved)
        if penalty := self._objective.penalty:  # Its gradient is u @ vt, which only turns.
            turn = (middle - middle.T) / (s + s[:, None])
            product += penalty * TangentVector(up / s, turn, vp / s)
        return product

    # What follows is for our optimizers: see `StructuredProblem` and `SelfContained`.

    @cached_property
    def scales(self) -> Scales:
        return Scales(residual_noise=EPSILON * self._entries.norm)

    def start(self, given: Point | None, bound: Rank) -> tuple[Point, bool]:
        (rank,) = as_tuple(bound)
        if given is None:
            return self.with_rank(rank).initial_point(), False
        return checked_svd(given, self.manifold.shape, rank), False

    def gradient_products(self, point: Triple) -> GradientProducts:
        sweep, penalty = self._gradient_sweep(point), self._objective.penalty
        return GradientProducts(lambda y: sweep(x=y).e_x, lambda w: sweep(y=w).et_y, penalty)

    def _gradient_sweep(self, point: Triple) -> Callable[..., Sweep]:
        """A sweep whose residual is the loss's gradient, which squares need not store."""
        u, s, vt = point
        if self.is_least_squares:
            return partial(self._entries.sweep, u, s, vt.T)
        return partial(
            self._objective.slopes(point).sweep, u[:, :0], s[:0], vt.T[:, :0], data_weight=-1.0
        )

    @serial_blas
    def normal_part(
        self, point: Triple, count: int, needed: float = 0.0, accuracy: float = ROUGH
    ) -> NormalPart:
        u, s, vt = point
        width = min(block_width(count), min(self.manifold.shape) - len(s))
        svds, leading = partial_svds(*self.gradient_products(point)[:2], u, vt.T, width), 0.0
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

    def stopping_test(
        self, costs: Sequence[float], gradient_norm: float, tolerance: float = 0.0
    ) -> Stop | None:
        residual_tolerance, gradient_tolerance, change_tolerance = self._tolerances.values()
        residual_tolerance = max(residual_tolerance, tolerance)
        gradient_tolerance = max(gradient_tolerance, tolerance / MARGIN)
        entries = self._entries
        if not self.is_least_squares:
            share = max(gradient_tolerance, _LEAST_GENERAL_TOLERANCE)
            return Stop.GRADIENT if gradient_norm < share * self._typical_gradient else None
        if math.sqrt(2 * costs[-1]) <= residual_tolerance * entries.norm:
            return Stop.RESIDUAL
        if gradient_norm < gradient_tolerance * math.sqrt(entries.density) * entries.norm:
            return Stop.GRADIENT
        recent = costs[-_CHANGE_WINDOW:]
        change = 1 - math.sqrt(min(recent) / max(recent))
        if len(costs) > _CHANGE_WARM_UP and change < change_tolerance:
            return Stop.CHANGE
        return None

    @property
    def _general_start(self) -> Point:
        general = AnyRankProblem(self, may_grow=False, may_shrink=False)
        return cast(Point, general.start(None, self.manifold.rank)[0])

    @cached_property
    def _typical_gradient(self) -> float:
        """For squares this is ‖P(A)‖·√density. It is 0 for a loss that has no slope at zero."""
        slopes = self._objective.slopes(rank_zero(self._entries.shape))
        size = slopes.norm * math.sqrt(self._entries.density)
        return size if math.isfinite(size) else 0.0


def _spread_of_weights(entries: Entries) -> float:
    (extremes,) = entries.reduce(_extreme_weights)
    return float(extremes.max() / extremes.min())


def _extreme_weights(block: Block) -> Parts:
    weights = np.ones(len(block.values)) if block.weights is None else block.weights
    return (np.array([weights.min(), weights.max()]) if weights.size else weights,), ()


def check_is_completion(problem: object, optimizer: object) -> None:
    if not isinstance(problem, CompletionProblem):
        kind = type(problem).__name__
        raise TypeError(f"{optimizer} solves only a CompletionProblem, got {kind}")
    if not problem.is_least_squares:
        raise ValueError(
            f"{optimizer} needs least squares, and the problem has a loss or a penalty. Use "
            "RankAdaptiveWrapper, or any optimizer that takes gradients"
        )
