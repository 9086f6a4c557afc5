"""Formulas that may read a gap. Their saved values count it as 0, and so are no data."""

from collections.abc import Callable

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from .references import Formula, Range, Scope, ranges_of


def reading_gaps(
    formulas: list[Formula],
    lines: Array,
    scope: Scope,
    is_gap: Array,
    is_suspect: Callable[[Range], bool],
) -> Array:
    """Which cells of a table have a formula that may read a gap, directly or by way of others.

    Args:
        formulas: Those of the table's cells.
        lines: The line of each row.
        scope: What their names mean.
        is_gap: For each row, and each of the sheet's columns from the first.
        is_suspect: Whether a range of another sheet may count a gap as 0.
    """
    found, is_gap = np.zeros_like(is_gap), is_gap.copy()

    def is_touched(each: Range) -> bool:
        if each.sheet is not None:
            return is_suspect(each)
        top, bottom = np.searchsorted(lines, [each.top, each.bottom + 1])
        return bool(is_gap[top:bottom, max(each.left - 1, 0) : each.right].any())

    waiting = [(each, list(ranges_of(each, scope))) for each in formulas]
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
