"""Long text files of triplets. The head decides the layout, and the rest is loaded piece by piece.

This process and a cluster's workers load the same pieces with the same function.
"""

import io
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..layout.ids import compact
from ..layout.margins import without_footer
from ..layout.roles import TripletColumns, triplet_columns
from ..layout.sheet import Sheet, sheet_from_body, sheet_from_rows, usual_width
from ..options import Options
from ..triplets import Loaded, load_sheet
from .delimited import TextFile, lines_of, records, without_skipped
from .encoding import Encoding, open_bytes
from .numbers import GAP_WORDS, NumberStyle

_PIECE_LETTERS = 2**23
# The last piece is this short, since it takes the slow way in search of a footer.
_TAIL_LETTERS = 2**14
_MOST_LINES_IN_A_CELL = 1000
_COMMON_GAPS = {"", "NaN", "None", *GAP_WORDS, *(word.upper() for word in GAP_WORDS)}


@dataclass(frozen=True)
class Plan:
    """What the head of a file has shown.

    Attributes:
        first_line: The line on which the data starts.
        width: The number of cells in a line.
        options: The user's, with the decimal mark if the head has one.
    """

    names: list[str] | None
    columns: TripletColumns
    separator: str
    first_line: int
    width: int
    options: Options


class Piece(NamedTuple):
    """Whole records. `start` and `stop` count the file's bytes."""

    text: str
    first_line: int
    is_last: bool
    start: int
    stop: int


def plan_triplets(head: TextFile, options: Options) -> tuple[Plan, Sheet] | None:
    """The plan and the head's cells, or None if the head does not show triplets."""
    sheet = sheet_from_rows(head.rows, head.separator, options)
    if not sheet.rows or not (columns := triplet_columns(sheet, options, head.separator)):
        return None
    if any("." in cell or "," in cell for cell in sheet.cells[columns.value]):
        options = replace(options, decimal=sheet.style.decimal)
    width = max(usual_width(sheet.rows), sheet.width)
    return Plan(sheet.names, columns, head.separator, sheet.rows[0].line, width, options), sheet


def pieces(path: Path, encoding: Encoding, plan: Plan) -> Iterator[Piece]:
    def size(text: str) -> int:
        return len(text.encode(encoding.name)) - len("".encode(encoding.name))

    with open_bytes(path) as raw:
        raw.read(len(encoding.byte_order_mark))
        file = io.TextIOWrapper(raw, encoding.name, newline="")
        line, rest = plan.first_line, ""
        start = len(encoding.byte_order_mark) + size("".join(islice(file, line - 1)))
        while more := file.read(_PIECE_LETTERS):
            rest += more
            if cut := _record_start(rest, max(len(rest) - _TAIL_LETTERS, 0)):
                text, rest = rest[:cut], rest[cut:]
                stop = start + size(text)
                yield Piece(text, line, False, start, stop)
                line, start = line + _count_lines(text), stop
        yield Piece(rest, line, True, start, start + size(rest))


def _count_lines(text: str) -> int:
    lone_returns = text.count("\r") - text.count("\r\n") if "\r" in text else 0
    return text.count("\n") + lone_returns


def _record_start(text: str, limit: int) -> int:
    """The last start of a line before `limit` that is not inside quotation marks."""
    end = "\n" if "\n" in text else "\r"
    cut = nearest = text.rfind(end, 0, limit) + 1
    quotes = text.count('"', 0, cut)
    for _ in range(_MOST_LINES_IN_A_CELL):
        if quotes % 2 == 0:
            return cut
        previous = text.rfind(end, 0, cut - 1) + 1
        quotes, cut = quotes - text.count('"', previous, cut), previous
    return nearest  # The odd mark opens nothing, as in 5" disk.


def load_piece(piece: Piece, plan: Plan) -> Loaded:
    """The piece's triplets, by the rules for any sheet. Regular lines take a short cut."""
    has_skipped = any(run.stop > piece.first_line for run in plan.options.skip_rows)
    if not (piece.is_last or has_skipped) and (regular := _load_regular(piece.text, plan)):
        return regular
    lines = without_skipped(lines_of(piece.text), plan.options, piece.first_line)
    rows = list(records(lines, plan.separator, piece.first_line))
    rows = without_footer(rows) if piece.is_last else rows
    names = plan.names and plan.names + [""] * (plan.width - len(plan.names))
    sheet = sheet_from_body(rows, names, plan.width, plan.separator, plan.options)
    return load_sheet(sheet, plan.columns)


def _load_regular(text: str, plan: Plan) -> Loaded | None:
    """By pandas, which is ten times as fast. None unless each line is two ids and plain numbers."""
    if text.startswith("# ") or "\n# " in text or "\0" in text:
        return None
    row, column, value, weight = plan.columns
    # Ids are read much faster as integers, which is safe if none is written in a second way.
    frame = None if _has_padded_number(text, plan.separator) else _read(text, plan, ())
    if frame is None or not all(_holds_text_or_plain_integers(frame[j]) for j in (row, column)):
        frame = _read(text, plan, (row, column))
    if frame is None or any(frame[j].dtype.kind not in "iuf" for j in {value, weight} - {None}):
        return None
    style = NumberStyle(na_values=plan.options.na_values)
    values = style.without_marks(frame[value].to_numpy(float))
    weights = None if weight is None else style.without_marks(frame[weight].to_numpy(float))
    rows, columns = (compact(frame[j].to_numpy()) for j in (row, column))
    is_sound = not (np.isinf(values).any() or pd.isna(rows).any() or pd.isna(columns).any())
    if is_sound and (weights is None or np.all((weights >= 0) & np.isfinite(weights))):
        return Loaded(rows, columns, values, weights)
    return None


def _read(text: str, plan: Plan, as_text: tuple[int, ...]) -> pd.DataFrame | None:
    """None if a line has too many cells or, between spaces, too few."""
    separator = {"::": "\x1f", " ": r"\s+"}.get(plan.separator, plan.separator)
    data = text.replace("::", separator) if plan.separator == "::" else text
    try:
        frame = pd.read_csv(
            io.BytesIO(data.encode()),
            sep=separator,
            header=None,
            skipinitialspace=True,
            dtype=dict.fromkeys(as_text, object),
            decimal=plan.options.decimal or ".",
            keep_default_na=False,
            na_values={plan.columns.value: sorted(_COMMON_GAPS | set(plan.options.na_values))},
            low_memory=False,
        )
    except (pd.errors.ParserError, pd.errors.EmptyDataError):
        return None
    if frame.shape[1] != plan.width:
        return None
    last = frame[plan.width - 1]
    return None if plan.separator == " " and (last.isna() | (last == "")).any() else frame


def _holds_text_or_plain_integers(ids: pd.Series) -> bool:
    if ids.dtype.kind == "i":
        return bool(ids.min() >= 0 and ids.max() < 10**18)
    return pd.api.types.infer_dtype(ids) == "string"


def _has_padded_number(text: str, separator: str) -> bool:
    """Whether any cell may start with a plus sign, or with a zero and another digit."""
    openers = np.frombuffer(f'{separator}\r\n\t "'.encode(), np.uint8)
    letters = np.frombuffer(f"\n{text}".encode(), np.uint8)
    is_digit = letters - np.uint8(ord("0")) < 10
    starts = (letters[1:-1] == ord("0")) & is_digit[2:] & ~is_digit[:-2]
    return "+" in text or bool(np.isin(letters[:-2][starts], openers).any())
