"""A constraint as the user states it."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.naming import public


@public
class Constraint:
    """`lower <= function(point) <= upper`, entry by entry. Equal bounds make an equality.

    Args:
        function: It is written and decorated as a cost is, and returns a number or an array, which
            may be complex in an equality. Like the cost, it must depend on the point only through
            the matrix.
        lower: A number, or an array that broadcasts to the function's values.
        upper: Likewise.
        euclidean_gradient: Needed if `function` has no autodiff. It is a plain function of
            `(*point, weights)` that gives the gradient of `sum(weights * function(*point))`, in any
            form that a cost's gradient can have. For complex values, that sum is
            `real(sum(conj(weights) * function(*point)))`.

    Examples:
        The highest eigenvalue of a matrix A is the most that ⟨A, X⟩ can be for a trace of 1.

        >>> import numpy as np
        >>> import pymanopt
        >>> from pymanopt_rram import RankAdaptiveWrapper
        >>> a, manifold = np.diag([1.0, 2, 5, 3]), pymanopt.manifolds.PSDFixedRank(4, 4)
        >>> wrap = pymanopt.function.autograd(manifold)
        >>> problem = pymanopt.Problem(manifold, wrap(lambda y: -(y * (a @ y)).sum()))
        >>> unit_trace = Constraint(wrap(lambda y: (y * y).sum()), 1, 1)
        >>> result = RankAdaptiveWrapper(verbosity=0).run(problem, constraints=[unit_trace])
        >>> result.rank, round(result.cost, 5), round(float(result.multipliers[0]), 5)
        (1, -5.0, 5.0)
    """

    def __init__(
        self,
        function: Callable[..., ArrayLike],
        lower: ArrayLike = -math.inf,
        upper: ArrayLike = math.inf,
        *,
        euclidean_gradient: Callable[..., object] | None = None,
    ) -> None:
        if not callable(function):
            raise TypeError(f"function must be callable, got {function!r}")
        if not (euclidean_gradient is None or callable(euclidean_gradient)):
            raise TypeError(f"euclidean_gradient must be callable, got {euclidean_gradient!r}")
        self.function, self.euclidean_gradient = function, euclidean_gradient
        self.lower, self.upper = _checked_bound("lower", lower), _checked_bound("upper", upper)
        try:
            is_equality = np.all(self.lower == self.upper)
        except ValueError:
            shapes = f"{self.lower.shape} and {self.upper.shape}"
            raise ValueError(f"lower and upper have shapes that do not match: {shapes}") from None
        if not is_equality and (np.iscomplexobj(self.lower) or np.iscomplexobj(self.upper)):
            raise TypeError("complex bounds have no order, so lower must equal upper")
        if np.any(self.lower.real > self.upper.real):
            raise ValueError("lower is above upper, so that no value lies between them")
        if np.any(self.lower == math.inf) or np.any(self.upper == -math.inf):
            raise ValueError("lower is +inf or upper is -inf, so that no value lies between them")


def _checked_bound(name: str, bound: ArrayLike) -> Array:
    values = np.array(bound)
    if values.dtype.kind not in "biufc":
        raise TypeError(f"{name} must be a real number or an array of them, got {bound!r}")
    if np.isnan(values).any():
        raise ValueError(f"{name} has NaN; for no bound, use an infinite one")
    return values.astype(complex) if np.any(values.imag) else values.real.astype(float)
