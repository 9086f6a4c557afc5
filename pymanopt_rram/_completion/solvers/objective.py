"""The cost of a `CompletionProblem`: a loss on each entry, and a nuclear-norm penalty."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymanopt_rram._optimization.manifolds.fixed_rank import tangent_from_products
from pymanopt_rram._optimization.manifolds.points import TangentVector, Triple
from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.tall import both_sides, cross
from pymanopt_rram._support.runtime.resources import let_freed_memory_be_reused
from pymanopt_rram._support.runtime.threads import serial_blas

from ..entries.entries import Entries
from ..entries.losses import (
    Loss,
    LossFunction,
    loss_sweep,
    sampled_values,
    with_curvatures,
    with_slopes,
)


@dataclass
class Evaluation:
    """The sweep at one point, which its cost and its derivatives share.

    Attributes:
        total: The sum of the losses.
        g_v: G·v, where G holds each entry's weight times the derivative of its loss.
        gt_u: Gᵀ·u.
    """

    objective: "Objective"
    point: Triple
    fingerprint: bytes
    total: float
    g_v: Array
    gt_u: Array

    @cached_property
    def gradient(self) -> TangentVector:
        up, middle, vp = tangent_from_products(self.point, self.g_v, self.gt_u)
        if penalty := self.objective.penalty:
            middle = middle + penalty * np.eye(len(middle))
        return TangentVector(up, middle, vp)

    @cached_property
    def curvatures(self) -> Entries:
        """The entries, weighted by the second derivatives."""
        entries, loss, (u, s, vt) = self.objective.entries, self.objective.loss, self.point
        if loss.function is None:
            return entries
        long, short = entries.oriented(u * s, vt.T)
        return entries.derive(with_curvatures, (long,), (short, loss), is_weighted=True)


class Objective:
    """The cost, as a function of `(u, s, vt)`."""

    def __init__(self, entries: Entries, loss: LossFunction | None, penalty: float) -> None:
        let_freed_memory_be_reused()
        self.entries, self.loss, self.penalty = entries, Loss(loss), penalty
        self._probes = [np.random.default_rng(0).random((size, 1)) for size in entries.shape]
        self._last: Evaluation | None = None

    def __call__(self, point: Triple) -> float:
        return self.evaluate(point).total + self.penalty * float(np.sum(point[1]))

    @serial_blas
    def evaluate(self, point: Triple) -> Evaluation:
        u, s, vt = point
        m, n = self.entries.shape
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
        self._last = last = Evaluation(self, (u, s, vt), fingerprint, *self._sweep(u, s, vt.T))
        return last

    def slopes(self, point: Triple) -> Entries:
        """The entries with the loss's derivatives for their values."""
        long, short = self.entries.oriented(point[0] * point[1], point[2].T)
        return self.entries.derive(with_slopes, (long,), (short, self.loss))

    def _sweep(self, u: Array, s: Array, v: Array) -> tuple[float, Array, Array]:
        entries = self.entries
        if self.loss.function is None:
            squares, g_v, gt_u = entries.sweep(u, s, v, v, u)
            return squares / 2, g_v, gt_u
        long, short = entries.oriented(u, v)
        by_long, by_short, total = entries.reduce(loss_sweep, (long,), (s, short, self.loss))
        return float(total), *entries.oriented(by_long, by_short)


class LeastSquares(Objective):
    """Half the squared residual alone, for which line searches have a closed form."""

    def __init__(self, entries: Entries) -> None:
        super().__init__(entries, None, 0.0)

    def curvature(self, left: Array, right: Array) -> float:
        """The second derivative along `left @ right.T`."""
        return self.entries.squared_error(left, right, data_weight=0.0)


def check_loss(function: LossFunction, entries: Entries) -> None:
    """Try the loss on a sample of the entries, and say what is wrong with it."""
    if not callable(function):
        raise TypeError(f"loss must be a function of (estimate, observed), got {function!r}")
    (observed,) = entries.reduce(sampled_values, (), (1000,))
    constants = 0.0, observed.mean(), 0.5, -0.5
    trials = [np.full(len(observed), constant) for constant in constants] + [observed + 0.0]
    with np.errstate(all="ignore"):
        found = [function(estimates.copy(), observed.copy()) for estimates in trials]
    if np.shape(found[0]) != observed.shape:
        raise ValueError(
            f"loss must return one number for each entry, and not their sum: for arrays of shape "
            f"{observed.shape} it returned shape {np.shape(found[0])}"
        )
    inside = [
        trial for trial, values in zip(trials, found, strict=True) if np.isfinite(values).all()
    ]
    if not inside:
        raise ValueError(
            "loss is NaN or infinite at every start that was tried: an estimate of 0, other "
            "constants, and the observed values themselves"
        )
    advice = "Write it with autograd.numpy, as a differentiable function of the estimate"
    try:
        slopes = [Loss(function).with_slopes(trial, observed)[1] for trial in inside]
    except Exception as error:  # Autograd fails in many ways on a function that it cannot trace.
        raise TypeError(f"loss has no derivative: it raised {error!r}. {advice}") from error
    if not np.nan_to_num(slopes).any():
        raise ValueError(f"loss has no derivative: it is 0 or NaN wherever it was tried. {advice}")
