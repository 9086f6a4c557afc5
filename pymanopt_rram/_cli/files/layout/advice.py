"""Refusing cells that are no numbers, each with the remedy for its cause."""

import re
import shlex
from collections import Counter

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..text.numbers import looks_numeric
from .columns import as_ranges
from .sheet import Sheet

_BEYOND_LIMIT = re.compile(
    r"[<>≤≥].+|n\.?d\.?|b\.?d\.?l\.?|[bl]?lo[dqr]|blq|bql"
    r"|(not|non|un)[ -]?detect\w*|below .+|trace",
    re.IGNORECASE,
)


def checked_numbers(sheet: Sheet, columns: list[int]) -> Array:
    """The numbers in `columns`, or an error for the first cell that is none."""
    numbers, words = sheet.numbers[:, columns], sheet.words[:, columns]
    if words.any():
        row, position = divmod(int(words.argmax()), len(columns))
        column, others = columns[position], words.sum() - 1
        fault = f"{_cell(sheet, row, column)!r} is not a number"
        fault += f", nor are {others:,} more" if others else ""
        remedy = _remedy(sheet, row, column, columns)
        raise ValueError(f"{sheet.where(row, column)}: {fault}; {remedy}")
    if (infinite := np.isinf(numbers)).any():
        row, position = divmod(int(infinite.argmax()), len(columns))
        raise ValueError(
            f"{sheet.where(row, columns[position])}: the value is infinite; correct it, or make "
            f"it a gap with --na-values {numbers[row, position]}"
        )
    return numbers


def checked_weights(sheet: Sheet, column: int, is_needed: Array) -> Array:
    weights = checked_numbers(sheet, [column])[:, 0]
    if (is_bad := is_needed & ~(weights >= 0)).any():
        place = sheet.where(int(is_bad.argmax()), column)
        raise ValueError(f"{place}: a weight must be a number that is not negative")
    return weights


def why_no_numbers(sheet: Sheet) -> str:
    if sheet.width == 1:
        return "no separator was found; save the file with commas, semicolons or tabs"
    partly_numeric = np.flatnonzero(~np.isnan(sheet.numbers).all(axis=0) & ~sheet.is_numeric)
    if not partly_numeric.size:
        return "give the values as plain numbers, such as 3 for an answer or 12.5 for 12.5 kg"
    words = Counter(str(cell) for j in partly_numeric for cell in sheet.cells[j][sheet.words[:, j]])
    word, count = words.most_common(1)[0]
    if _BEYOND_LIMIT.fullmatch(word):
        return f"{word!r} is not a number; {_beyond_limit(word)}"
    if count > 1:
        return f"if {word!r} marks a gap, pass --na-values {shlex.quote(word)}"
    return "if the first lines are notes, leave them out with --skip-rows"


def _cell(sheet: Sheet, row: int, column: int) -> str:
    return str(sheet.cells[column][row]).strip()[:60]


def _remedy(sheet: Sheet, row: int, column: int, columns: list[int]) -> str:
    cell = _cell(sheet, row, column)
    others = [j for j in columns if j != column]
    without = f", or leave the column out with --columns {as_ranges(others)}" if others else ""
    if looks_numeric(cell):
        if sheet.style.parse(np.array([[cell]], object)).words.any():
            other = "," if sheet.style.decimal == "." else "."
            return f"most numbers have another decimal mark; correct it, or pass --decimal {other}"
        return f"its unit is not that of its column; correct it{without}"
    if _BEYOND_LIMIT.fullmatch(cell):
        return _beyond_limit(cell) + without
    if sheet.rows and _is_heading(sheet, row, column):
        _, line, last_line = sheet.rows[row]
        as_note = f"is a heading or a note, leave it out with --skip-rows {line}-{last_line}"
        is_early = 4 * row < len(sheet.rows) and cell != sheet.name(column)
        if line > 1 and is_early and sheet.words[row, sheet.is_numeric].all():
            return f"if this line is the header, pass --skip-rows {line - 1}; if it {as_note}"
        return f"if this line {as_note}"
    if re.search(r"\d", cell) and not cell.startswith("#"):
        return f"correct it to a plain number{without}"
    return f"if it marks a gap, pass --na-values {shlex.quote(cell)}{without}"


def _beyond_limit(cell: str) -> str:
    side, stand_in = ("above", "the limit") if cell[0] in ">≥" else ("below", "half the limit")
    return (
        f"it reads as a value {side} a limit of detection, which is no gap: a fill would land on "
        f"the wrong side of that limit. Write a number in its place, such as {stand_in}, or use a "
        "model for censored data"
    )


def _is_heading(sheet: Sheet, row: int, column: int) -> bool:
    """Whether the whole row looks like names or a note, and not like data with one odd cell."""
    words = sheet.words[row, sheet.is_numeric]
    if len(words) > 1:
        return bool(words.sum() > max(1, len(words) / 2))
    cell = _cell(sheet, row, column)
    return cell == sheet.name(column) or (row == 0 and cell.isalpha())
