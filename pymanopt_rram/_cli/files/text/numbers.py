"""Numbers, and marks for gaps, as people write them."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymanopt_rram._support.algebra.arrays import Array

from ..options import AmbiguousError

GAP_WORDS = frozenset(["na", "n/a", "n.a.", "nan", "null", "none", "#n/a", "#na", "<na>", "\\n"])
# Nothing but dashes, dots and the like, or Eurostat's colon with a flag.
_GAP_SIGNS = re.compile(r"[-–—.…:*?_]*|: [a-z]{1,3}")
_SPACES = " '’\u00a0\u202f\u2009"
_CURRENCY = r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽₺₪])"
# Eurostat's letters in their order, which few units match; stars; or a letter in brackets.
_FLAG = r" (?=[a-z])b?c?d?e?f?n?p?r?s?u?z?| ?\*+| ?[(\[][a-z][)\]]"
_DRESSED = re.compile(
    rf"(?P<opening>[-+−(]?)(?P<prefix>(?:{_CURRENCY}\s?)?)"
    rf"(?P<digits>[-+−(]?[.,]?\d(?:[\d.,{_SPACES}]*\d)?)"
    rf"(?P<suffix>(?:\s?(?:[%‰]|{_CURRENCY}))?)(?P<closing>\)?)(?:{_FLAG})?"
)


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


class Unit(NamedTuple):
    """What stands around a column's numbers, such as `$` or `%`, and their count of decimals."""

    prefix: str = ""
    suffix: str = ""
    decimals: int = 0

    @property
    def sign(self) -> str:
        return (self.prefix + self.suffix).strip()


class Parsed(NamedTuple):
    """A grid of cells as numbers.

    Attributes:
        numbers: NaN stands for gaps and words.
        words: Which cells are neither numbers nor gaps.
        units: For each column in which some number has a sign or a flag.
    """

    numbers: Array
    words: Array
    units: dict[int, Unit]


def is_gap_mark(cell: str) -> bool:
    return cell.lower() in GAP_WORDS or _GAP_SIGNS.fullmatch(cell) is not None


def looks_numeric(cell: str) -> bool:
    """Whether `cell` is a number with either decimal mark."""
    bare = _undressed(cell)
    return any(pattern.fullmatch(bare) for pattern in _PATTERNS.values())


def is_value(cell: str) -> bool:
    return looks_numeric(cell) or is_gap_mark(cell)


def _undressed(cell: str) -> str:
    """The cell without a number's unit and flag."""
    parts = _DRESSED.fullmatch(cell)
    return parts["opening"] + parts["digits"] + parts["closing"] if parts else cell


def detect_decimal(cells: Iterable[str], separator: str | None) -> str:
    """The mark that most cells call for. `1.234` alone could be either, and so could `1,234`."""
    votes, doubtful = {".": 0, ",": 0}, {}
    for cell in cells:
        if "." in cell or "," in cell:
            bare = _undressed(cell)
            fitting = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(bare)]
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

    def parse(self, grid: Array) -> Parsed:
        """Read a grid of text. Each distinct cell is looked at once."""
        codes, distinct = pd.factorize(grid.ravel())
        codes = codes.reshape(grid.shape)
        numbers = np.array([self._number(cell) for cell in distinct], dtype=float)
        is_word, is_dressed = np.zeros((2, len(distinct)), bool)
        own_marks = {mark.lower() for mark in self.na_values}
        for at in np.flatnonzero(np.isnan(numbers)):
            if not (is_gap_mark(cell := distinct[at]) or cell.lower() in own_marks):
                numbers[at] = self._number(_undressed(cell))
                is_word[at] = math.isnan(numbers[at])
                is_dressed[at] = not is_word[at]
        parsed = Parsed(self.without_marks(numbers)[codes], is_word[codes], {})
        for column in np.flatnonzero(is_dressed[codes].any(axis=0)).tolist():
            self._settle_unit(grid[:, column], parsed, column)
        return parsed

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

    def format(self, number: float, unit: Unit | None = None) -> str:
        if not (unit and unit.sign):
            return f"{number:.10g}".replace(".", self.decimal)
        rounded = round(number, unit.decimals)
        digits = f"{abs(rounded):.{unit.decimals}f}".replace(".", self.decimal)
        return f"{'-' if rounded < 0 else ''}{unit.prefix}{digits}{unit.suffix}"

    def _number(self, cell: str) -> float:
        if not _PATTERNS[self.decimal].fullmatch(cell):
            return math.nan
        plain = cell.translate(_CLEANERS[self.decimal])
        return -float(plain.strip("()-")) if plain[-1] in ")-" else float(plain)

    def _settle_unit(self, cells: Array, parsed: Parsed, column: int) -> None:
        """Note the column's commonest unit. Numbers in another one become words."""
        rows = np.flatnonzero(~np.isnan(parsed.numbers[:, column]))
        if not rows.size:
            return
        codes, distinct = pd.factorize(cells[rows])
        units = [self._unit_of(cell) for cell in distinct]
        signs = pd.Series([unit.sign for unit in units]).iloc[codes]
        sign = signs.mode().iloc[0]
        # Accounts give the currency only now and then, but 0.3 among percentages is in doubt.
        currency = next((each for each in signs.value_counts().index if each not in "%‰"), "")
        accepted = {sign} if sign in ("%", "‰") else {"", currency}
        is_foreign = ~signs.isin(accepted).to_numpy() & (parsed.numbers[rows, column] != 0)
        parsed.numbers[rows[is_foreign], column] = np.nan
        parsed.words[rows[is_foreign], column] = True
        own = [unit for unit in units if unit.sign == sign]
        parsed.units[column] = max(own, key=lambda unit: unit.decimals)

    def _unit_of(self, cell: str) -> Unit:
        if not (parts := _DRESSED.fullmatch(cell)):
            return Unit()
        decimals = len(parts["digits"].partition(self.decimal)[2])
        return Unit(parts["prefix"], parts["suffix"], decimals)
