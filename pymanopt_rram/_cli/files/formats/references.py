"""The cells that a formula reads, as far as its text shows them."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from openpyxl.utils import column_index_from_string

_CELL = r"\$?[A-Z]{1,3}\$?\d+"
_WITHIN_BRACKETS = r"(?:'.|[^][']|\[(?:'.|[^]['])*\])*"
_TOKEN = re.compile(
    r'"[^"]*"|#[A-Z/0]+[!?]?'
    r"|(?P<sheet>(?:'(?:[^']|'')+'|(?:\[\d+\])?[\w.]+(?::[\w.]+)?)!)?(?<![\w.])(?:"
    rf"(?P<range>{_CELL}(?::{_CELL})?|\$?[A-Z]{{1,3}}:\$?[A-Z]{{1,3}}|\$?\d+:\$?\d+)(?![\w.(\[])"
    rf"|[\w.]*\[(?P<columns>{_WITHIN_BRACKETS})\]"
    r"|(?P<function>[\w.]+)\(|(?P<name>(?:[^\W\d]|\\)[\w.]*))"
)
_COLUMN = re.compile(r"\[((?:'.|[^]['])*)\](:?)")
_END = re.compile(r"(\$?)([A-Z]*)(\$?)(\d*)")
_LAST_LINE, _LAST_COLUMN = 2**20, 2**14
# These work out their references only when they run.
_OPAQUE = "INDIRECT", "OFFSET"


class Formula(NamedTuple):
    """The formula of a cell, which may have been written for another, its `origin`."""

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


# What a formula may read, if it cannot be followed.
EVERYTHING = Range(1, 1, _LAST_LINE, _LAST_COLUMN)


class Scope(NamedTuple):
    """What names mean on one sheet. All of them are in lower case, since case does not count.

    Attributes:
        columns: The numbers of the table's columns.
        names: The formulas that the workbook has given names.
    """

    title: str
    columns: Mapping[str, int]
    names: Mapping[str, str]


def ranges_of(formula: Formula, scope: Scope) -> Iterator[Range]:
    if not formula.text:  # A data table has none.
        yield EVERYTHING
    for token in _TOKEN.finditer(formula.text):
        if token["range"]:
            yield _range(token["range"], token["sheet"], formula, scope)
        elif token["columns"] is not None:
            yield from _named_columns(token["columns"], formula, scope)
        elif token["name"]:
            yield from _named(token["name"].lower(), formula, scope)
        elif token["function"] and token["function"].upper() in _OPAQUE:
            yield EVERYTHING


def _range(text: str, prefix: str | None, formula: Formula, scope: Scope) -> Range:
    first, _, last = text.partition(":")
    top, left = _corner(first, formula, 1, 1)
    bottom, right = _corner(last or first, formula, _LAST_LINE, _LAST_COLUMN)
    sheet = prefix and re.sub("^'|'$", "", prefix[:-1]).replace("''", "'").lower()
    is_own = sheet is None or sheet == scope.title or ":" in sheet  # A run of sheets may hold it.
    return Range(top, left, bottom, right, None if is_own else sheet)


def _named(name: str, formula: Formula, scope: Scope) -> Iterator[Range]:
    if name in ("true", "false") or name.startswith("_xlpm."):  # The last are a LET's own.
        return
    others = {each: text for each, text in scope.names.items() if each != name}
    text = scope.names.get(name, "")
    # A name's relative references count from the first cell, and wrap around the sheet.
    for each in ranges_of(formula._replace(text=text, origin=(1, 1)), scope._replace(names=others)):
        yield each if each.bottom <= _LAST_LINE and each.right <= _LAST_COLUMN else EVERYTHING


def _named_columns(text: str, formula: Formula, scope: Scope) -> Iterator[Range]:
    """In a formatted table, a formula names its columns: one by one, or the ends of a range."""
    is_own_row = text.startswith("@") or "[#this row]" in text.lower()
    top, bottom = (formula.line, formula.line) if is_own_row else (1, _LAST_LINE)
    parts = _COLUMN.findall(text) if re.match(r"@?\s*\[", text) else [(text.lstrip("@"), "")]
    names = [re.sub("'(.)", r"\1", name) for name, _ in parts if name and name[0] != "#"]
    numbers = [scope.columns.get(name.strip().lower(), 0) for name in names]
    if not (numbers and all(numbers)):
        yield EVERYTHING
    elif any(colon for _, colon in parts):
        yield Range(top, min(numbers), bottom, max(numbers))
    else:
        yield from (Range(top, each, bottom, each) for each in numbers)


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
