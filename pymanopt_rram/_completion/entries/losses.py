"""A loss of the user's own on each entry. Kernels give the estimates, and NumPy does the rest."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from .block import Block, Parts

LossFunction = Callable[[Array, Array], Array]

# Autograd numbers its traces in one global counter, so it can serve only one thread at a time.
_AUTOGRAD = threading.Lock()
# The loss gets so many entries at a time, so that its temporary arrays stay in cache.
_CHUNK = 32_768


@dataclass(frozen=True)
class Loss:
    """A function of estimates and observed values, in `autograd.numpy`. None is half the square."""

    function: LossFunction | None

    def with_slopes(self, estimates: Array, observed: Array) -> tuple[float | Array, Array]:
        """The loss of each entry, and its derivative."""
        from autograd import make_vjp

        if (function := self.function) is None:
            return (estimates - observed) ** 2 / 2, estimates - observed
        values, slopes = np.empty((2, len(observed)))
        with _AUTOGRAD, np.errstate(all="ignore"):
            for part in _chunks(observed):
                pull_back, values[part] = make_vjp(function)(estimates[part], observed[part].copy())
                slopes[part] = pull_back(np.ones(len(values[part])))
        return values, slopes

    def curvatures(self, estimates: Array, observed: Array) -> Array:
        """The second derivative for each entry."""
        from autograd import elementwise_grad

        result = np.ones(len(observed))
        if self.function is not None:
            second = elementwise_grad(elementwise_grad(self.function))
            with _AUTOGRAD, np.errstate(all="ignore"):
                for part in _chunks(observed):
                    result[part] = second(estimates[part], observed[part].copy())
        return result


def loss_sweep(block: Block, u: Array, s: Array, v: Array, loss: Loss) -> Parts:
    """As `Block.gradient_sweep`, with the slopes for the residual and the sum of the losses."""
    values, slopes = loss.with_slopes(block.estimates(u * s, v), block.values)
    total = np.sum(values if block.weights is None else block.weights * values)
    nothing = u[:, :0], u, s[:0], v[:, :0], v
    (e_v,), (et_u, _) = replace(block, values=slopes).sweep(*nothing, data_weight=-1.0)
    return (e_v,), (et_u, total)


def with_slopes(block: Block, left: Array, right: Array, loss: Loss) -> Block:
    """The entries with the loss's derivative for their values."""
    return replace(block, values=loss.with_slopes(block.estimates(left, right), block.values)[1])


def with_curvatures(block: Block, left: Array, right: Array, loss: Loss) -> Block:
    """The entries, weighted further by the loss's second derivative."""
    curvatures = loss.curvatures(block.estimates(left, right), block.values)
    return replace(
        block, weights=curvatures if block.weights is None else curvatures * block.weights
    )


def sampled_values(block: Block, count: int) -> Parts:
    return (block.values[:: len(block.values) // count + 1],), ()


def _chunks(array: Array) -> list[slice]:
    return [slice(start, start + _CHUNK) for start in range(0, len(array), _CHUNK)]
