"""Delimited text: its separator and its records."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ..options import Options
from .encoding import Encoding, detect_encoding, read_bytes
from .numbers import is_value

SEPARATOR_NAMES = {
    "::": "'::'",
    "\t": "tab",
    ";": "semicolon",
    ",": "comma",
    "|": "bar",
    " ": "space",
}
# GEO puts its notes before this line.
_TABLE_BEGINS = re.compile(r'"?!\w+_table_begin\W*')
_QUOTED = r'"(?:[^"]|"")*"'
_SPACED_FIELD = re.compile(rf"{_QUOTED}(?!\S)|[^ \t\r\n]+")


class Row(NamedTuple):
    """The trimmed cells of one record, which takes the lines from `line` to `last_line`, from 1."""

    cells: list[str]
    line: int
    last_line: int


@dataclass(frozen=True)
class TextFile:
    """A file's lines, with all that it takes to write them back byte for byte.

    Attributes:
        rows: The records, but for empty ones, remarks and those that the user skips.
    """

    lines: list[str]
    rows: list[Row]
    encoding: Encoding
    separator: str
    is_whole: bool

    @classmethod
    def read(cls, path: Path, options: Options, limit: int = -1) -> "TextFile":
        """Read the file, or the whole lines among its first `limit` bytes."""
        data = read_bytes(path, limit)
        is_whole = limit < 0 or len(data) < limit
        encoding = detect_encoding(path, options.encoding, -1 if is_whole else limit)
        decoder = codecs.getincrementaldecoder(encoding.name)()
        lines = lines_of(decoder.decode(data.removeprefix(encoding.byte_order_mark)))
        lines = lines if is_whole else lines[:-1]
        notes = next((n for n, line in enumerate(lines, 1) if _TABLE_BEGINS.fullmatch(line)), 0)
        shown = ["\n"] * notes + without_skipped(lines[notes:], options, notes + 1)
        separator = _detect_separator([line for line in shown[:5000] if line.strip()][:200])
        return cls(lines, list(records(shown, separator)), encoding, separator, is_whole)

    def describe(self, encoding: Encoding) -> str:
        """`encoding` is that of the whole file, of which this may be the head."""
        return f"{SEPARATOR_NAMES[self.separator]}-separated text in {encoding.name}"

    def with_cells(self, row: Row, replacements: dict[int, str]) -> str:
        """The text of `row` with some cells replaced, and every other character as it was."""
        record = "".join(self.lines[row.line - 1 : row.last_line])
        body = record.rstrip("\r\n")
        body += self.separator * max(max(replacements) + 1 - len(row.cells), 0)
        if self.separator == " ":
            spans = [match.span() for match in _SPACED_FIELD.finditer(body)]
        else:
            gap = re.escape(self.separator)
            field = rf"{gap}((?: *{_QUOTED})?(?:(?!{gap}).)*)"
            # The leading separator gives a first field that is empty a match of its own.
            matches = re.finditer(field, self.separator + body, re.DOTALL)
            shift = len(self.separator)
            spans = [(match.start(1) - shift, match.end(1) - shift) for match in matches]
        pieces, done = [], 0
        for column, cell in sorted(replacements.items()):
            start, end = spans[column]
            if self.separator in cell or re.search('["\r\n]', cell):
                cell = '"' + cell.replace('"', '""') + '"'
            pieces += [body[done:start], cell]
            done = end
        return "".join(pieces) + body[done:] + record[len(record.rstrip("\r\n")) :]


def lines_of(text: str) -> list[str]:
    if "\0" in text.rstrip("\0"):
        raise ValueError("this is binary data of a format that cannot be read")
    return io.StringIO(text, newline="").readlines()


def without_skipped(lines: list[str], options: Options, first_line: int) -> list[str]:
    """The lines, with empty ones in place of those that the user skips."""
    if not options.skip_rows:
        return lines
    return ["\n" if options.skips(n) else line for n, line in enumerate(lines, first_line)]


def records(lines: list[str], separator: str, first_line: int = 1) -> Iterator[Row]:
    """The records that have any cell. Comments, and Excel's `sep=` line, have none."""
    lines = ["\n" if _is_remark(line, separator) else line for line in lines]
    return (row for row in _split(lines, separator, first_line) if any(row.cells))


def _split(lines: list[str], separator: str, first_line: int) -> Iterator[Row]:
    if separator in (" ", "::"):
        for number, line in enumerate(lines, first_line):
            cells = _SPACED_FIELD.findall(line) if separator == " " else line.split(separator)
            yield Row([cell.strip().strip('"') for cell in cells], number, number)
        return
    reader, number = csv.reader(lines, delimiter=separator, skipinitialspace=True), first_line
    try:
        for cells in reader:
            following = first_line + reader.line_num
            yield Row([cell.strip() for cell in cells], number, following - 1)
            number = following
    except csv.Error as error:
        raise ValueError(f"line {number}: {error}; is a quotation mark left open?") from None


def _is_remark(line: str, separator: str) -> bool:
    if line[0] == "#":
        return line[1:2] == " " and (separator == " " or separator not in line)
    return line[0] in "s\x1a\0" and re.fullmatch(r"(sep=.|\x1a|\0+)\s*", line) is not None


def _detect_separator(lines: list[str]) -> str:
    """The separator that gives the most regular rows, and the most cells that are numbers."""
    merits = {separator: _merit(lines, separator) for separator in SEPARATOR_NAMES}
    best = max(merits, key=merits.__getitem__) if any(merits.values()) else ","
    if best == "," and merits[" "] and merits[","] and _has_spaced_numbers(lines[-20:]):
        return " "  # The commas are decimal marks.
    return best


def _merit(lines: list[str], separator: str) -> float:
    try:
        rows = [row.cells for row in records(lines, separator)]
    except ValueError:  # With the wrong separator, a wide line is one overlong cell.
        return 0.0
    split = [cells for cells in rows if len(cells) > 1]
    if 2 * len(split) < len(rows) or not split:
        return 0.0
    regular = Counter(map(len, split)).most_common(1)[0][1] / len(rows)
    sample = [cell for cells in split for cell in cells[:50]]
    clean = sum(map(is_value, sample))
    leftovers = sum(any(mark in cell for mark in ("::", "\t", ";")) for cell in sample)
    merit = 2 + regular + (clean - 2 * leftovers) / len(sample)
    # Spaces are also part of labels, so they separate only what nothing else does.
    return merit / 3 if separator == " " else merit


def _has_spaced_numbers(lines: list[str]) -> bool:
    cells = (cell for row in records(lines, ",") for cell in row.cells)
    return 2 * sum(bool(re.fullmatch(r"\d+\s+-?\d+", cell)) for cell in cells) >= len(lines)
