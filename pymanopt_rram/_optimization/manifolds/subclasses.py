"""Putting our methods into a user's manifold, without losing those of the user's subclass."""

import copy
from functools import cache
from typing import TypeVar, cast

from pymanopt.manifolds.manifold import Manifold

Ours = TypeVar("Ours", bound=Manifold)


def copy_as(manifold: Manifold, ours: type[Ours]) -> Ours:
    """A shallow copy that is also one of `ours`. We cannot know what its constructor takes."""
    twin = copy.copy(manifold)
    if not isinstance(manifold, ours):
        twin.__class__ = _with_our_methods(twin.__class__, cast(type, ours))
    return cast(Ours, twin)


@cache
def _with_our_methods(kind: type, ours: type) -> type:
    """A class that has `ours` between `kind` and Pymanopt's, so that `super()` reaches ours."""
    return ours if issubclass(ours, kind) else type(kind.__name__, (kind, ours), {})
