"""The names of rows and columns."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Axes:
    """How the user names rows and columns: by labels (a pandas `Index` each) or by position."""

    labels: tuple[Any, Any] = (None, None)
    open_ended: bool = False  # The shape was inferred, so positions beyond it are merely unseen.
