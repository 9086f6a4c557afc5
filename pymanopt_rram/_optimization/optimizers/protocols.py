"""What our optimizers ask of a problem, and what it may offer besides."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Protocol, runtime_checkable

from pymanopt.manifolds.manifold import Manifold

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.threads import serial_blas

from ..manifolds.points import AnyPoint, AnyVector
from ..verdict.stop import Stop

Cost = Callable[[AnyPoint], float]


class Problem(Protocol):
    """The part of `pymanopt.Problem` that our optimizers use."""

    @property
    def manifold(self) -> Manifold: ...

    @property
    def cost(self) -> Cost: ...

    def riemannian_gradient(self, point: AnyPoint) -> AnyVector: ...

    def riemannian_hessian(self, point: AnyPoint, tangent_vector: AnyVector) -> AnyVector: ...

    def preconditioner(self, point: AnyPoint, vector: AnyVector) -> AnyVector: ...


@runtime_checkable
class Quadratic(Protocol):
    """A cost of a matrix for which line searches have a closed form."""

    def curvature(self, left: Array, right: Array) -> float:
        """The second derivative along `left @ right.T`."""


@runtime_checkable
class SelfContained(Protocol):
    """A problem with its own start, stopping test and threads, as `CompletionProblem` is."""

    has_given_tolerance: bool  # Whether the user has loosened that test.

    def initial_point(self) -> AnyPoint: ...

    def stopping_test(
        self, costs: Sequence[float], gradient_norm: float, tolerance: float = 0.0
    ) -> Stop | None:
        """Why to stop at the last of `costs`, if at all. It replaces Pymanopt's default tolerances.

        `tolerance` is the wrapper's, which may loosen the test.
        """


def blas_limit_for(problem: Problem) -> AbstractContextManager[None]:
    """Hold BLAS to one thread if the problem has threads of its own. Other costs need BLAS's."""
    return serial_blas if isinstance(problem, SelfContained) else nullcontext()
