"""Numbers, and marks for gaps, as people write them."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._algebra.arrays import Array
from .options import AmbiguousError

_GAP_WORDS = "na", "n/a", "n.a.", "nan", "null", "none", "#n/a", "#na", "<na>", "\\n"
GAP_MARKS = frozenset([*_GAP_WORDS, "", "?", "-", "--", "–", "—", "."])
_SPACES = " '’\u00a0\u202f\u2009"


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands}{_SPACES}]\d{{3}})+)"
    digits = rf"(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)"
    signed = rf"[-+−]?(?:{digits}(?:e[-+]?\d+)?|inf|infinity)"
    # Accountants write a negative number as (5) or 5-.
    return re.compile(rf"{signed}|\({digits}\)|{digits}-", re.IGNORECASE | re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_CLEANERS = {
    mark: str.maketrans({mark: ".", "−": "-"} | dict.fromkeys(other + _SPACES))
    for mark, other in (".,", ",.")
}


def looks_numeric(cell: str) -> bool:
    """Whether `cell` is a number with either decimal mark."""
    return any(pattern.fullmatch(cell) for pattern in _PATTERNS.values())


def detect_decimal(cells: Iterable[str], separator: str | None) -> str:
    """The mark that most cells call for. `1.234` alone could be either, and so could `1,234`."""
    votes, doubtful = {".": 0, ",": 0}, {}
    for cell in cells:
        if "." in cell or "," in cell:
            fitting = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]
            if len(fitting) == 1:
                votes[fitting[0]] += 1
                if votes[fitting[0]] > 10_000:
                    break
            elif fitting:
                doubtful["," if "," in cell else "."] = cell
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    # Commas between cells go with decimal points, and only semicolons cast doubt on a point.
    example = doubtful.get(",") or (doubtful.get(".") if separator == ";" else None)
    if example is None or separator == ",":
        return "."
    raise AmbiguousError(
        f"{example!r} could have a decimal mark or a thousands separator; name the decimal mark "
        "with --decimal . or --decimal ,"
    )


@dataclass(frozen=True)
class NumberStyle:
    """A decimal mark, and the user's own marks for gaps."""

    decimal: str = "."
    na_values: tuple[str, ...] = ()

    def parse(self, cells: Array) -> tuple[Array, Array]:
        """The numbers in an array of text, with NaN elsewhere, and a mask of the words."""
        codes, distinct = pd.factorize(cells.ravel())
        numbers = np.array([self._number(cell) for cell in distinct], dtype=float)
        marks = GAP_MARKS | {mark.lower() for mark in self.na_values}
        words = np.isnan(numbers)
        words[words] = [cell.lower() not in marks for cell in distinct[words]]
        return self.without_marks(numbers)[codes].reshape(cells.shape), words[codes].reshape(
            cells.shape
        )

    def without_marks(self, numbers: Array) -> Array:
        """`numbers` with NaN for those that mark a gap, such as -200."""
        marks = [
            float(mark)
            for mark in self.na_values
            if re.fullmatch(r"[-+]?(\d+\.?\d*(e[-+]?\d+)?|inf)", mark, re.I)
        ]
        if not marks:
            return numbers
        # In the data's own precision, so that -99.9 matches its float32.
        kind = numbers.dtype if numbers.dtype.kind == "f" else float
        return np.where(np.isin(numbers, np.array(marks, dtype=kind)), np.nan, numbers)

    def format(self, number: float) -> str:
        return f"{number:.10g}".replace(".", self.decimal)

    def _number(self, cell: str) -> float:
        if not _PATTERNS[self.decimal].fullmatch(cell):
            return math.nan
        plain = cell.translate(_CLEANERS[self.decimal])
        return -float(plain.strip("()-")) if plain[-1] in ")-" else float(plain)
