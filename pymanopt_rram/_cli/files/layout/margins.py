"""The rows around the data: titles, headers, lines of units, totals and notes."""

import re

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..text.delimited import Row
from ..text.numbers import Parsed, is_value, looks_numeric

_TOTALS = "total", "totals", "grand total", "sum"
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}.*|\d{4}[- ]?[-MQ]\d{1,2}")
_MOST_SUBHEADERS = 4


def without_titles(rows: list[Row], usual: int) -> list[Row]:
    """`usual` is the commonest number of cells, empty ones included."""
    used = max((_last_filled(row.cells) for row in rows[:200]), default=0)
    start = 0
    while start + 1 < len(rows) and _is_title(rows[start], rows[start + 1], usual, used):
        start += 1
    return rows[start:]


def _last_filled(cells: list[str]) -> int:
    return next(count for count in range(len(cells), 0, -1) if cells[count - 1])


def _is_title(row: Row, following: Row, usual: int, used: int) -> bool:
    """Whether a leading row has text first, and too few cells for a header."""
    cells, filled = row.cells, sum(map(bool, row.cells))
    if is_value(cells[0]):
        return False
    is_short = len(cells) != usual
    if is_short and len(following.cells) == usual and not any(map(looks_numeric, following.cells)):
        return True  # The header comes next.
    if filled == 1:
        return True
    # Spreadsheets pad a title to the table's width.
    has_empty_line_below = following.line > row.last_line + 1
    stands_apart = is_short or (_last_filled(cells) == filled and has_empty_line_below)
    is_paired = filled == 2 and cells[1] and 2 * filled < used
    return (stands_apart or bool(is_paired)) and 2 * filled <= used and not is_value(cells[1])


def without_footer(rows: list[Row]) -> list[Row]:
    """Drop a closing total or note, and what has no number and comes after an empty line."""
    if not rows:
        return rows
    end, starts_with_numbers = len(rows), looks_numeric(rows[len(rows) // 2].cells[0])
    for index in range(len(rows) - 1, 0, -1):
        row = rows[index]
        if index == end - 1 and _is_footer(row.cells, starts_with_numbers):
            end = index
        elif any(map(looks_numeric, row.cells)):
            break
        elif row.line > rows[index - 1].last_line + 1:
            end = index
    return rows[:end]


def _is_footer(cells: list[str], starts_with_numbers: bool) -> bool:
    first = cells[0]
    if first.lower().rstrip(":") in _TOTALS:
        return True
    if is_value(first) or any(cells[1:]):
        return False
    # Padded with empty cells, it could also be a row without data.
    return len(cells) == 1 or ":" in first or starts_with_numbers


def has_header(grid: Array, parsed: Parsed) -> bool:
    numbers, words, _ = parsed
    numeric = _numeric_columns(parsed)
    named = numeric & (grid[0] != "")
    if 2 * words[0, named].sum() > named.sum() or (words[0].all() and not numeric.any()):
        return True

    # The names can be numbers, such as years or film ids. They stand out from the data.
    numbered = 1 + np.flatnonzero((named & ~words[0])[1:])
    names, body = numbers[0, numbered], numbers[1:, numbered]
    if len(names) < 2 or np.isnan(names).any() or np.isnan(body).all():
        return False
    if _are_years(names, body):
        return True
    steps = np.diff(names)
    if np.any(steps <= 0) or np.any(numeric[1:] & ~named[1:]):
        return False
    counting = len(names) > 2 and np.all(steps == 1)
    low, high = np.nanmin(body), np.nanmax(body)
    after_word = words[0, 0] and numeric[0]
    after_corner = grid[0, 0] == "" and np.all(grid[1:, 0] != "") and (counting or not numeric[0])
    far_out = len(body) > 3 and np.mean(np.abs(names - (low + high) / 2) > 1.5 * (high - low)) > 0.5
    positions = counting and (numbers[0, 0] == 0 == names[0] - 1 or np.any(body % 1 > 0))
    return bool(after_word or after_corner or far_out or positions)


def _numeric_columns(parsed: Parsed) -> Array:
    return parsed.words[1:].sum(axis=0) <= np.sum(~np.isnan(parsed.numbers[1:]), axis=0)


def could_be_years(numbers: Array) -> Array:
    return (numbers > 1500) & (numbers < 2200) & (np.floor(numbers) == numbers)


def _are_years(names: Array, body: Array) -> bool:
    if not could_be_years(names).all():
        return False
    steps = np.diff(names)
    is_unlike_body = could_be_years(body[~np.isnan(body)]).mean() < 0.1
    return bool(np.all(np.abs(steps) == 1) or (len(names) > 2 and is_unlike_body))


def count_subheaders(grid: Array, parsed: Parsed) -> int:
    """How many rows under the header describe the columns: more names, units or codes."""
    numeric, labels = _numeric_columns(parsed), grid[:, 0]
    are_dated = all(_DATE.fullmatch(label) for label in labels[len(labels) // 2 :][:100])
    count = 0
    for row in range(1, min(_MOST_SUBHEADERS + 1, len(grid) - 1)):
        label, words = labels[row], parsed.words[row, numeric]
        if np.isnan(parsed.numbers[row, numeric]).all():
            is_subheader = not label or words.sum() > max(1, len(words) / 2)
        else:
            is_subheader = label.endswith(":") or (are_dated and label.isalpha())
        if not is_subheader:
            break
        count += 1
    return count


def column_names(header: Array) -> list[str]:
    """The first row's names. Where one spans several columns, the second row tells them apart."""
    names = header[0].tolist()
    for below in header[1:2]:
        spanned = [j for j in range(1, len(names)) if not names[j] and below[j]]
        for j in {*spanned, *(j - 1 for j in spanned)}:
            names[j] = below[j] or names[j]
    return names
