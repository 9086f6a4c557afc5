"""The names of rows and columns."""

from dataclasses import dataclass
from typing import Any

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.wording import FIRST_FEW, listed

Labels = tuple[Any, Any]  # A pandas `Index` or None, for the rows and for the columns.


@dataclass(frozen=True)
class Axes:
    """How the user names rows and columns: by labels (a pandas `Index` each) or by position."""

    labels: Labels = (None, None)
    open_ended: bool = False  # The shape was inferred, so positions beyond it are merely unseen.

    def describe(self, rows: Array, columns: Array) -> str:
        """The labels at these positions, such as "rows 3 and 8, and column 'age'"."""
        parts = []
        for noun, lines, labels in zip(
            ("row", "column"), (rows, columns), self.labels, strict=True
        ):
            if len(lines):
                first = lines[:FIRST_FEW]
                names = listed(list(first if labels is None else labels[first]), len(lines))
                parts.append(f"{noun} {names}" if len(lines) == 1 else f"{noun}s {names}")
        return (", and " if len(rows) > 1 else " and ").join(parts)
