"""Checks of arguments, and the package's warnings."""

import importlib
import inspect
import warnings
from numbers import Integral
from typing import Any

from .naming import public


@public
class ConvergenceWarning(UserWarning):
    """A fit stopped at a limit before it converged."""


@public
class UnderdeterminedWarning(UserWarning):
    """The observed entries cannot fix some of the missing ones."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the user's own line, however deep in this package the cause was found."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("pymanopt_rram."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def positive_integer(name: str, value: Any) -> int:
    """Return `value` as an int, or say why it is no count."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if value < 1:
        raise ValueError(f"{name} must be at least 1, got {value}")
    return int(value)


def check_range(name: str, value: float, low: float, high: float, *, closed: bool = False) -> float:
    """Return `value` if it lies between the limits, which count only if `closed`."""
    if not (low <= value <= high if closed else low < value < high):
        interval = f"[{low:g}, {high:g}]" if closed else f"({low:g}, {high:g})"
        raise ValueError(f"{name} must lie in {interval}, got {value!r}")
    return value


def require(module: str, extra: str) -> Any:
    """Import an optional dependency, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module}, which comes with the extra pymanopt-rram[{extra}]: {error}"
        ) from error
