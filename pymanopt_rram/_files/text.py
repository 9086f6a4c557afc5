"""Delimited text: its encoding, its separator and its records."""

import codecs
import csv
import gzip
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from .numbers import GAP_MARKS, looks_numeric

SEPARATOR_NAMES = {
    "::": "'::'",
    "\t": "tab",
    ";": "semicolon",
    ",": "comma",
    "|": "bar",
    " ": "space",
}
_MARKED_ENCODINGS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_QUOTED = r'"(?:[^"]|"")*"'
_SPACED_FIELD = re.compile(rf"{_QUOTED}(?!\S)|[^ \t\r\n]+")


class Row(NamedTuple):
    """The trimmed cells of one record, which takes the lines from `line` to `last_line`, from 1."""

    cells: list[str]
    line: int
    last_line: int


def is_gzip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def read_bytes(path: Path, limit: int = -1) -> bytes:
    with gzip.open(path) if is_gzip(path) else path.open("rb") as file:
        return file.read(limit)


@dataclass(frozen=True)
class TextFile:
    """A file's lines, with all that it takes to write them back byte for byte."""

    lines: list[str]
    encoding: str
    byte_order_mark: bytes
    separator: str
    is_whole: bool

    @classmethod
    def read(cls, path: Path, encoding: str | None, limit: int = -1) -> "TextFile":
        """Read the file, or the whole lines among its first `limit` bytes."""
        data = read_bytes(path, limit)
        is_whole = limit < 0 or len(data) < limit
        mark = next((mark for mark in _MARKED_ENCODINGS if data.startswith(mark)), b"")
        text, encoding = _decode(data[len(mark) :], _MARKED_ENCODINGS.get(mark, encoding), is_whole)
        if "\0" in text.rstrip("\0"):
            raise ValueError("this is binary data of a format that cannot be read")
        lines = io.StringIO(text, newline="").readlines()
        lines = lines if is_whole else lines[:-1]
        return cls(lines, encoding, mark, _detect_separator(lines[:200]), is_whole)

    def describe(self) -> str:
        return f"{SEPARATOR_NAMES[self.separator]}-separated text in {self.encoding}"

    def rows(self) -> list[Row]:
        return list(_rows(self.lines, self.separator))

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
            spans = [
                (m.start(1) - len(self.separator), m.end(1) - len(self.separator)) for m in matches
            ]
        pieces, done = [], 0
        for column, cell in sorted(replacements.items()):
            pieces += [
                body[done : spans[column][0]],
                f'"{cell}"' if self.separator in cell else cell,
            ]
            done = spans[column][1]
        return "".join(pieces) + body[done:] + record[len(record.rstrip("\r\n")) :]


def _decode(data: bytes, encoding: str | None, is_whole: bool) -> tuple[str, str]:
    if encoding:
        candidates = [encoding]
    elif data[:200].count(0) > len(data[:200]) / 4:
        candidates = [
            "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
        ]
    else:
        # Any other code page passes as one of the last two, and is written back as it came.
        candidates = ["utf-8", "cp1252", "latin-1"]
    for candidate in candidates:
        try:
            return codecs.getincrementaldecoder(candidate)().decode(data, is_whole), candidate
        except UnicodeDecodeError:
            continue
        except LookupError:
            raise ValueError(f"--encoding {candidate} is not known") from None
    raise ValueError(f"this is not text in {candidates[0]}; name its encoding with --encoding")


def _rows(lines: list[str], separator: str) -> Iterator[Row]:
    """Every record. Comments, and Excel's `sep=` line, have no cells."""
    lines = ["\n" if _is_remark(line, separator) else line for line in lines]
    if separator in (" ", "::"):
        for number, line in enumerate(lines, 1):
            cells = _SPACED_FIELD.findall(line) if separator == " " else line.split(separator)
            yield Row([cell.strip().strip('"') for cell in cells], number, number)
        return
    reader, line_number = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    try:
        for cells in reader:
            yield Row([cell.strip() for cell in cells], line_number, reader.line_num)
            line_number = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line_number}: {error}; is a quotation mark left open?") from None


def _is_remark(line: str, separator: str) -> bool:
    if line[0] == "#":
        return line[1:2] == " " and (separator == " " or separator not in line)
    return line[0] in "s\x1a\0" and re.fullmatch(r"(sep=.|\x1a|\0+)\s*", line) is not None


def _detect_separator(lines: list[str]) -> str:
    """The separator that gives the most regular rows, and the most cells that are numbers."""

    def merit(separator: str) -> float:
        rows = [row.cells for row in _rows(lines, separator) if any(row.cells)]
        split = [cells for cells in rows if len(cells) > 1]
        if 2 * len(split) < len(rows) or not split:
            return 0.0
        regular = Counter(map(len, split)).most_common(1)[0][1] / len(rows)
        sample = [cell for cells in split for cell in cells[:50]]
        clean = sum(looks_numeric(cell) or cell.lower() in GAP_MARKS for cell in sample)
        leftovers = sum(any(mark in cell for mark in ("::", "\t", ";")) for cell in sample)
        # Spaces are also part of labels, so they separate only what nothing else does.
        return (2 + regular + (clean - 2 * leftovers) / len(sample)) / (
            3 if separator == " " else 1
        )

    merits = {separator: merit(separator) for separator in SEPARATOR_NAMES}
    spaced = [
        cell
        for row in _rows(lines[-20:], ",")
        for cell in row.cells
        if re.fullmatch(r"\d+\s+-?\d+", cell)
    ]
    if (
        merits[" "]
        and len(spaced) >= len(lines[-20:]) / 2
        and max(merits, key=merits.__getitem__) == ","
    ):
        return " "  # The commas are decimal marks.
    return max(merits, key=merits.__getitem__) if any(merits.values()) else ","
