"""The names under which classes are pickled and printed."""

from typing import TypeVar

Class = TypeVar("Class", bound=type)


def public(cls: Class) -> Class:
    """Name a class by its path in `pymanopt_rram`, so that its pickles outlive a move."""
    cls.__module__ = "pymanopt_rram"
    return cls
