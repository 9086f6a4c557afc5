"""Reading SDPA's sparse format.

A file has comments, the number of constraints, the number of blocks, the sizes of the blocks, the
right-hand sides, and then a line `matrix block row column value` for each entry.
"""

import codecs
import copy
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterator
from itertools import islice

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.resources import check_memory

from .entries import MOST_ROWS, Data, Entries, starts_of

# What reading takes for each byte of text, and what a run takes at least for each row.
_BYTES_PER_BYTE, _BYTES_PER_ROW = 20, 300
_CHUNK = 2**24
# Punctuation is white space, both marks of comments are one, and Fortran's exponents are C's.
_PLAIN = bytes.maketrans(b',(){}"dD', b"     *ee")
_NUMBER = re.compile(rb"([-+]?(?:\d+\.?\d*|\.\d+))(?:[eE]([-+]?\d+)|([-+]\d{3}))?")
_ENTRY = re.compile(rb"\s*(\d+\s+){4}\S+\s*")
# SCIP-SDP hides further constraints in comments.
_EXTENSION = re.compile(rb"\n\*(INTEGER|RANK1)\s*\n")


class _Fault(Exception):
    """Its arguments are the number of a line, and what is wrong there."""


def read_sdpa(path: str | os.PathLike[str]) -> Data:
    """C is minus the file's first matrix, since the file's program maximises."""
    try:
        return _parsed(_text_of(path))
    except _Fault as fault:
        raise ValueError("{}, line {}: {}".format(os.fspath(path), *fault.args)) from None
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise ValueError(f"{os.fspath(path)} is damaged or cut short: {error}") from None


def _text_of(path: str | os.PathLike[str]) -> bytes:
    chunks, size = [], 0
    with open(os.fspath(path), "rb") as file:
        stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        while chunk := stream.read(_CHUNK):
            chunks.append(chunk)
            size += len(chunk)
            what = f"{os.fspath(path)} has {size / 1e6:,.0f} MB of text or more, and reading that"
            check_memory(what, _BYTES_PER_BYTE * size)
    text = b"".join(chunks).removeprefix(codecs.BOM_UTF8)
    if text.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = text.decode("utf-16", "replace").encode()
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


class _Lines:
    """The lines that hold anything but comments. `number` and `position` follow the last one."""

    def __init__(self, given: bytes) -> None:
        self._given, self.text = given, given.translate(_PLAIN)
        self._begin = self.position = self.number = 0

    def __iter__(self) -> Iterator[bytes]:
        while self.position < len(self.text):
            self._begin = begin = self.position
            self.position = self.text.find(b"\n", begin) + 1 or len(self.text)
            self.number += 1
            if content := self.text[begin : self.position].partition(b"*")[0].strip():
                yield content

    def rest(self) -> "_Lines":
        return copy.copy(self)

    def shown(self) -> str:
        """The start of the last line, as the file has it."""
        return repr(
            self._given[self._begin : self.position].strip()[:40].decode("utf-8", "replace")
        )

    def fault(self, what: str) -> _Fault:
        return _Fault(max(self.number, 1), what)


def _parsed(given: bytes) -> Data:
    lines = _Lines(given)
    count = int(_whole_numbers(lines, 1, "the number of constraints")[0])
    if count < 0:
        raise lines.fault(f"the number of constraints is {count}")
    blocks = int(_whole_numbers(lines, 1, "the number of blocks")[0])
    if not 1 <= blocks <= MOST_ROWS:
        raise lines.fault(f"there are {blocks:,} blocks, and the limits are 1 and {MOST_ROWS:,}")
    sizes = _whole_numbers(lines, blocks, "the sizes of the blocks")
    _check_sizes(sizes, lines)
    bounds = _numbers(lines, count, "the right-hand sides")
    if extension := _EXTENSION.search(given, lines.position):
        number = given.count(b"\n", 0, extension.start()) + 2
        raise _Fault(number, f"the section {extension[1].decode()} is not part of a convex program")
    entries = _checked_entries(_table(lines.rest()), count, sizes.astype(np.int64), lines)
    return Data(entries, bounds, bounds, tuple(map(int, sizes)))


def _check_sizes(sizes: Array, lines: _Lines) -> None:
    if not sizes.all():
        raise lines.fault("a block has the size 0")
    if (rows := np.abs(sizes).sum()) > MOST_ROWS:
        raise lines.fault(f"the blocks have {rows:,.0f} rows, and the limit is {MOST_ROWS:,}")
    try:
        check_memory(f"a program of {rows:,.0f} rows", _BYTES_PER_ROW * rows)
    except ValueError as error:
        raise lines.fault(str(error)) from None


def _whole_numbers(lines: _Lines, count: int, what: str) -> Array:
    numbers = _numbers(lines, count, what)
    if np.any(numbers % 1):
        raise lines.fault(f"expected {what}, found {numbers[numbers % 1 != 0][0]:g}")
    return numbers


def _numbers(lines: _Lines, count: int, what: str) -> Array:
    """They may go on over several lines, and words may follow them."""
    found: list[float] = []
    on_last_line = 5
    for line in lines if count else ():
        # If some were missing, the first entry would pass for them.
        if on_last_line != 5 and _ENTRY.fullmatch(line):
            raise lines.fault(f"an entry comes after only {len(found):,} of {what}, not {count:,}")
        words = line.partition(b"=")[0].split()
        numbers = _leading_numbers(words)
        found += numbers
        if len(found) > count:
            raise lines.fault(
                f"expected {what}, {count:,} in all, and found {len(found):,} numbers"
            )
        if len(found) == count:
            break
        if len(numbers) < len(words) or not words:
            raise lines.fault(f"expected {what}, found {lines.shown()}")
        on_last_line = len(numbers)
    if len(found) < count:
        raise lines.fault(f"expected {what}, and the file ends; it may be cut short")
    if not np.isfinite(found).all():
        raise lines.fault(f"one of {what} is too large")
    return np.array(found)


def _leading_numbers(words: list[bytes]) -> list[float]:
    numbers = []
    for word in words:
        if not (match := _NUMBER.fullmatch(word)):
            break
        numbers.append(float(match[1] + b"e" + (match[2] or match[3] or b"0")))
    return numbers


def _table(lines: _Lines) -> Array:
    """The entries, as rows of five numbers. Only if NumPy refuses do we go line by line."""
    if not any(lines.rest()):
        return np.empty((0, 5))
    try:
        stream = io.BytesIO(lines.text)
        stream.seek(lines.position)
        table = np.loadtxt(stream, comments="*", ndmin=2, encoding="latin-1")
        if table.shape[1] == 5:
            return table
    except ValueError:
        pass
    return np.fromiter((_entry(line, lines) for line in lines), (float, 5))


def _entry(line: bytes, lines: _Lines) -> list[float]:
    numbers = _leading_numbers(words := line.split())
    if not len(numbers) == len(words) == 5:
        is_cut = len(words) <= 5 and not lines.text[lines.position :].strip()
        raise lines.fault(
            f"expected a matrix, a block, a row, a column and a value, found {lines.shown()}"
            + ("; the file may be cut short" if is_cut else "")
        )
    return numbers


def _checked_entries(table: Array, count: int, sizes: Array, lines: _Lines) -> Entries:
    def line_of(index: int) -> int:
        rest = lines.rest()
        next(islice(rest, index, None), None)
        return rest.number

    def refuse(is_bad: Array, what: str) -> None:
        if is_bad.any():
            raise _Fault(line_of(int(is_bad.argmax())), what)

    matrix, block, row, column, value = table.T
    refuse(np.any(~np.isfinite(table), axis=1), "a number is NaN or infinite")
    refuse((table[:, :4] != np.floor(table[:, :4])).any(axis=1), "an index is not a whole number")
    refuse((matrix < 0) | (matrix > count), f"the matrix must be one of 0 to {count}")
    refuse((block < 1) | (block > len(sizes)), f"the block must be one of 1 to {len(sizes)}")
    block = block.astype(np.int64) - 1
    low, high = np.minimum(row, column), np.maximum(row, column)
    refuse((low < 1) | (high > np.abs(sizes)[block]), "the entry lies outside its block")
    refuse((sizes[block] < 0) & (low < high), "the entry is off the diagonal of a diagonal block")
    if (last := int(matrix.max(initial=0))) < count:
        missing = f"matrix {last + 1} and any later ones have no entries"
        raise _Fault(line_of(len(table)), f"the file may be cut short: {missing}")

    first = starts_of(np.abs(sizes))[block] - 1
    k, i, j = (each.astype(np.int64) for each in (matrix, first + low, first + high))
    entries = Entries(k, i, j, np.where(matrix == 0, -value, value))
    places = entries.row * np.abs(sizes).sum() + entries.column
    order = np.lexsort((row > column, places, entries.matrix))
    earlier, later = order[:-1], order[1:]
    repeats = (places[earlier] == places[later]) & (matrix[earlier] == matrix[later])
    earlier, later = earlier[repeats], later[repeats]
    # Both triangles may be given. Programs differ on whether another repeat adds or replaces.
    if (is_bad := (row[earlier] == row[later]) | (value[earlier] != value[later])).any():
        before, after = sorted(line_of(each[is_bad][0]) for each in (earlier, later))
        raise _Fault(after, f"this entry has been given before, on line {before}")
    is_kept = value != 0
    is_kept[later] = False
    return entries.take(order[is_kept[order]])
