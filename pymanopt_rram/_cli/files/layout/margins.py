"""The rows around the data: titles, headers, lines of units, totals and notes."""

import re

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..text.delimited import Row
from ..text.numbers import Parsed, is_gap_mark, is_value, looks_numeric

_TOTALS = "total", "totals", "grand total", "sum"
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}.*|\d{4}[- ]?[-MQW]\d{1,2}")
_YEAR = re.compile(r"(1[5-9]|2[01])\d\d")
_NOTE = re.compile(r"[\[(]?(\d{1,2})[\]).:/]*\s+(.*[^\W\d].*)", re.DOTALL)
_MOST_SUBHEADERS, _SAMPLE, _WORDS_OF_A_NOTE = 4, 200, 3


def without_titles(rows: list[Row], usual: int) -> list[Row]:
    """The rows from the header on or, without one, from the first that could be data.

    The lower half of the rows shows which columns hold what. `usual` is the commonest number of
    cells, empty ones included.
    """
    lower = [row.cells for row in rows[len(rows) // 2 :][:_SAMPLE] if len(row.cells) == usual]
    columns = [
        [cell for cell in each if not is_gap_mark(cell)] for each in zip(*lower, strict=True)
    ]
    numeric = [j for j, each in enumerate(columns) if 2 * sum(map(looks_numeric, each)) > len(each)]
    have_years = [j for j in numeric if any(map(_YEAR.fullmatch, columns[j]))]

    def names_columns(row: Row) -> bool:
        cells = [""] * (usual - len(row.cells)) + row.cells  # R leaves out the corner.
        names = [
            not is_value(cells[j]) or bool(j not in have_years and _YEAR.fullmatch(cells[j]))
            for j in numeric
        ]
        is_as_wide = usual - 1 <= len(row.cells) <= usual or not any(row.cells[usual:])
        return is_as_wide and 2 * len(row.cells) > usual and 2 * sum(names) > len(names)

    def holds_data(row: Row, is_under_header: bool) -> bool:
        """A title may have a number or two."""
        count = sum(looks_numeric(row.cells[j]) for j in numeric if j < len(row.cells))
        is_expected = is_under_header or _is_like(row.cells[0], lower[0][0] if lower else "")
        return count > (0 if is_expected else len(numeric) / 2)

    header, first = None, 0
    for index, row in enumerate(rows[: len(rows) // 2 + 1]):
        if names_columns(row):
            # Rows of units and codes follow a header at once.
            is_part = (
                header is not None and _follows(rows, index) and names_columns(rows[index - 1])
            )
            header = header if is_part else index
        elif holds_data(row, header is not None):
            first = index
            break
    if header is not None:
        return rows[header:]
    # Without a header, a title has few cells, and an empty line below it or else no number.
    while first and (_follows(rows, first) or not _could_be_title(rows, first - 1, usual)):
        first -= 1
    while first + 1 < len(rows) and _could_be_title(rows, first, usual):
        if any(map(looks_numeric, rows[first].cells)):
            break
        first += 1
    return rows[first:]


def _follows(rows: list[Row], index: int) -> bool:
    return rows[index].line == rows[index - 1].last_line + 1


def _is_like(label: str, other: str) -> bool:
    """Whether two labels have digits and are written alike, as the times of a log are."""
    first, second = (re.sub(r"\d+", "0", re.sub(r"[^\W\d]+", "a", each)) for each in (label, other))
    return first == second and "0" in first


def _could_be_title(rows: list[Row], index: int, usual: int) -> bool:
    cells = rows[index].cells
    filled = [cell for cell in cells if cell]
    is_data = _is_like(cells[0], rows[index + 1].cells[0]) or all(map(is_value, filled))
    return 2 * len(filled) <= usual and not is_data


def columns_outside(names: list[str], body: Array) -> frozenset[int]:
    """Those that only hold a title or a note beside the table, or nothing at all."""
    is_filled, is_named = body != "", np.array(names) != ""
    is_blank = ~is_named & ~is_filled.any(axis=0)
    is_beyond_blank = np.cumsum(is_blank & (np.cumsum(is_named) > 0)) > 0
    reaches_down = is_filled[len(body) // 2 :].any(axis=0)
    is_certain = (is_named & (reaches_down | ~is_beyond_blank)) | (is_filled.mean(axis=0) > 1 / 2)
    is_between = (np.cumsum(is_certain) > 0) & (np.cumsum(is_certain[::-1])[::-1] > 0)
    return frozenset(np.flatnonzero(is_blank | ~is_between).tolist())


def without_footer(rows: list[Row]) -> list[Row]:
    """Drop a closing total or note, and what has no number and comes after an empty line."""
    if not rows:
        return rows
    end, label = _start_of_notes(rows), rows[len(rows) // 2].cells[0]
    for index in range(end - 1, 0, -1):
        row = rows[index]
        if index == end - 1 and _is_footer(row.cells, label):
            end = index
        elif any(map(looks_numeric, row.cells)) or _is_like(row.cells[0], label):
            break
        elif not _follows(rows, index):
            end = index
    return rows[:end]


def _start_of_notes(rows: list[Row]) -> int:
    """Where notes that count from 1 follow the last row with numbers, or else the end."""
    example = rows[len(rows) // 2].cells
    for index in range(len(rows) - 1, len(rows) // 2, -1):
        number = _number_of_note(rows[index].cells, example)
        if number == 1:
            return index
        if number is None and any(map(looks_numeric, rows[index].cells)):
            break
    return len(rows)


def _number_of_note(cells: list[str], example: list[str]) -> int | None:
    """`example` is a row of data. One without values can be a number and a name, too."""
    filled = [cell for cell in cells if cell]
    note = _NOTE.fullmatch(" ".join(filled))
    if not note or len(filled) > 2 or any(map(is_value, filled[1:])):
        return None
    is_like_data = _is_like(cells[0], example[0]) and not any(
        map(is_value, example[1 : len(filled)])
    )
    is_sentence = len(filled) == 2 and len(filled[1].split()) >= _WORDS_OF_A_NOTE
    return None if is_like_data and not is_sentence else int(note[1])


def _is_footer(cells: list[str], label: str) -> bool:
    """`label` is the first cell of a row of data."""
    first = cells[0]
    if first.lower().rstrip(":") in _TOTALS:
        return True
    if is_value(first) or any(cells[1:]) or _is_like(first, label):
        return False
    # Padded with empty cells, it could also be a row without data.
    return len(cells) == 1 or ":" in first or looks_numeric(label)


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
            names = parsed.numbers[row, numeric & (grid[row] != "")]
            are_years = not label and _are_years(names, parsed.numbers[row + 1 :, numeric])
            is_subheader = are_years or label.endswith(":") or (are_dated and label.isalpha())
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
