"""The user's `validation`, as a function from a point to a number."""

from collections.abc import Callable

import pymanopt

from pymanopt_rram._support.algebra.arrays import Array

from ..manifolds.points import AnyPoint
from ..optimizers.pymanopt_internals import array_converter, as_function_of_point, is_decorated


def validation_of_point(
    problem: pymanopt.Problem, validation: Callable[..., float]
) -> Callable[[AnyPoint], float]:
    """It may be written for NumPy, or for the backend of the cost without its decorator."""
    convert = None if is_decorated(validation) else array_converter(problem)

    def call(*arrays: Array) -> float:
        try:
            return validation(*arrays)
        except Exception:
            if convert is None:
                raise
        return validation(*map(convert, arrays))

    of_point = as_function_of_point(problem, call)

    def score(point: AnyPoint) -> float:
        value = of_point(point)
        try:
            return float(value)
        except (TypeError, ValueError, RuntimeError):  # PyTorch raises the last.
            raise TypeError(f"validation must return one number, got {value!r:.80}") from None

    return score
