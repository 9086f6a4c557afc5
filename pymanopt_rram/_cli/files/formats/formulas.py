"""Formulas that read a gap. Their saved values count it as 0, and so are no data."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from openpyxl.utils import column_index_from_string

from pymanopt_rram._support.algebra.arrays import Array

_CELL = r"\$?[A-Z]{1,3}\$?\d+"
_REFERENCE = re.compile(
    r'"[^"]*"|(?P<sheet>(?:\'(?:[^\']|\'\')+\'|[\w.]+)!)?(?<![\w.])'
    rf"(?P<range>{_CELL}(?::{_CELL})?|\$?[A-Z]{{1,3}}:\$?[A-Z]{{1,3}}|\$?\d+:\$?\d+)(?![\w(])"
    r"|\[(?P<name>[^][#@][^][]*)\]|\[@(?P<own>[^][]+)\]"
)
_END = re.compile(r"(\$?)([A-Z]*)(\$?)(\d*)")
_LAST_LINE, _LAST_COLUMN = 2**20, 2**14


class Formula(NamedTuple):
    """The formula of a cell, which may share it with the cell that it was written for."""

    line: int
    column: int
    text: str
    origin: tuple[int, int]


class Range(NamedTuple):
    """Its ends count from 1, and are included. `sheet` is None for the formula's own."""

    top: int
    left: int
    bottom: int
    right: int
    sheet: str | None = None


def reading_gaps(
    formulas: list[Formula],
    lines: Array,
    columns: dict[str, int],
    is_gap: Array,
    is_blank: Callable[[str, int, int], bool],
) -> Array:
    """Which cells of a table have a formula that reads a gap, directly or by way of others.

    Args:
        formulas: Those of the table's cells.
        lines: The line of each row.
        columns: The numbers of the named columns.
        is_gap: For each row, and each of the sheet's columns from the first.
        is_blank: Whether a cell of another sheet is blank, by its title, line and column.
    """
    found, is_gap = np.zeros_like(is_gap), is_gap.copy()

    def is_touched(each: Range) -> bool:
        if each.sheet is not None:  # A lookup reads few of the cells of its range.
            return each[:2] == each[2:4] and is_blank(each.sheet, each.top, each.left)
        top, bottom = np.searchsorted(lines, [each.top, each.bottom + 1])
        return bool(is_gap[top:bottom, max(each.left - 1, 0) : each.right].any())

    waiting = [(each, list(_ranges(each, columns))) for each in formulas]
    while True:
        untouched = []
        for formula, ranges in waiting:
            cell = np.searchsorted(lines, formula.line), formula.column - 1
            if any(map(is_touched, ranges)):
                found[cell] = is_gap[cell] = True
            else:
                untouched.append((formula, ranges))
        if len(untouched) == len(waiting):
            return found
        waiting = untouched[::-1]  # A chain of formulas can run either way.


def _ranges(formula: Formula, columns: dict[str, int]) -> Iterator[Range]:
    for match in _REFERENCE.finditer(formula.text):
        if match["range"]:
            first, _, last = match["range"].partition(":")
            top, left = _corner(first, formula, 1, 1)
            bottom, right = _corner(last or first, formula, _LAST_LINE, _LAST_COLUMN)
            sheet = match["sheet"] and match["sheet"][:-1].strip("'").replace("''", "'")
            yield Range(top, left, bottom, right, sheet)
    # In a formatted table, a formula names its columns: one by one, or the ends of a range.
    names = [each["name"] or each["own"] for each in _REFERENCE.finditer(formula.text)]
    if named := [columns[name] for name in names if name in columns]:
        spans = (
            [(min(named), max(named))] if "]:[" in formula.text else zip(named, named, strict=True)
        )
        yield from (Range(formula.line, left, formula.line, right) for left, right in spans)


def _corner(text: str, formula: Formula, line: int, column: int) -> tuple[int, int]:
    """`line` and `column` stand in for what a range of whole columns or rows leaves out."""
    parts = _END.fullmatch(text)
    assert parts
    fixes_column, letters, fixes_line, digits = parts.groups()
    if digits:
        is_fixed = fixes_line or (fixes_column and not letters)
        line = int(digits) + (0 if is_fixed else formula.line - formula.origin[0])
    if letters:
        shift = 0 if fixes_column else formula.column - formula.origin[1]
        column = column_index_from_string(letters) + shift
    return line, column
