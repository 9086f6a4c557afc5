"""What our optimizers ask of a problem, and what it may offer besides."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Protocol, runtime_checkable

from pymanopt.manifolds.manifold import Manifold

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.threads import serial_blas

from ..manifolds.points import AnyPoint, AnyVector
from .stopping import Stop

Cost = Callable[[AnyPoint], float]


class Problem(Protocol):
    """The part of `pymanopt.Problem` that a first-order optimizer uses."""

    @property
    def manifold(self) -> Manifold: ...

    @property
    def cost(self) -> Cost: ...

    def riemannian_gradient(self, point: AnyPoint) -> AnyVector: ...

    def preconditioner(self, point: AnyPoint, vector: AnyVector) -> AnyVector: ...


@runtime_checkable
class Quadratic(Protocol):
    """A cost of a matrix for which line searches have a closed form."""

    def curvature(self, left: Array, right: Array) -> float:
        """The second derivative along `left @ right.T`."""


@runtime_checkable
class HasStart(Protocol):
    """A problem that knows a better start than a random point."""

    def initial_point(self) -> AnyPoint: ...


@runtime_checkable
class HasStoppingTest(Protocol):
    """A problem that knows its units. Its test replaces an optimizer's default tolerances."""

    def stopping_test(self, costs: Sequence[float], gradient_norm: float) -> Stop | None:
        """Why to stop at the last of `costs`, the run's costs so far, if at all."""


@runtime_checkable
class HasOwnThreads(Protocol):
    """A problem whose threads BLAS's would compete with."""

    has_own_threads: bool


@runtime_checkable
class Calibrated(Protocol):
    """A problem that has been measured at the start of the run."""

    cost_noise: float  # A rise this small is rounding.

    def first_step(self) -> float:
        """A good multiple of the preconditioned gradient to go back by."""


class CalibratedProblem(Problem, Calibrated, Protocol):
    """What the wrapper hands to its inner optimizer."""


def blas_limit_for(problem: Problem) -> AbstractContextManager[None]:
    """Hold BLAS for a whole run if the problem has threads of its own. Other costs need BLAS's."""
    if isinstance(problem, HasOwnThreads) and problem.has_own_threads:
        return serial_blas
    return nullcontext()
