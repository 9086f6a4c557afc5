"""The quick reader of long text files of triplets: pandas, set up from the file's head."""

import gzip
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .layout import plain_ids, triplet_columns
from .numbers import GAP_MARKS
from .options import Options
from .sheet import Sheet, sheet_from_rows
from .source import Source
from .tables import describe_triplets, labelled_triplets
from .text import TextFile, is_gzip


class Plan(NamedTuple):
    """The head of a file, the columns of its triplets, and the settings of `read_csv`."""

    sheet: Sheet
    columns: list[int]
    settings: dict[str, Any]


def plan_reading(head: TextFile, options: Options) -> Plan | None:
    """None if the head does not show triplets."""
    sheet = sheet_from_rows(head.rows(), head.separator, options)
    if not sheet.rows or not (columns := triplet_columns(sheet, options, head.separator)):
        return None
    stride = 2 if head.separator == "::" else 1  # pandas is quick with one character only.
    row, column, value = (stride * j for j in columns)
    marks = {form(mark) for mark in GAP_MARKS for form in (str.lower, str.upper)} | {"NaN", "None"}
    settings = {
        "sep": {"::": ":", " ": r"\s+"}.get(head.separator, head.separator),
        "header": None,
        "skiprows": sheet.rows[0].line - 1,
        "encoding": head.encoding,
        "decimal": sheet.style.decimal,
        # Not "category", for which pandas would turn 007 into 7.
        "dtype": {row: object, column: object, value: float},
        "keep_default_na": False,
        "na_values": {value: sorted(marks | set(options.na_values))},
    }
    return Plan(sheet, columns, settings)


def read_long_triplets(path: Path, head: TextFile, options: Options) -> Source | None:
    if not (plan := plan_reading(head, options)):
        return None
    sheet, columns, settings = plan
    as_text = settings["dtype"]
    # Ids are read much faster as integers, which is safe if none is written in a second way.
    integers = [
        key
        for key, j in zip(as_text, columns[:2], strict=False)
        if plain_ids(pd.Index(sheet.cells[j])).dtype.kind == "i"
    ]
    if integers and (
        head.encoding.startswith(("utf-16", "utf-32")) or _has_padded_number(path, head)
    ):
        integers = []
    frame = _read(
        path, settings | {"dtype": {k: v for k, v in as_text.items() if k not in integers}}
    )
    if not all(frame[key].dtype.kind == "i" and frame[key].min() >= 0 for key in integers):
        frame = _read(path, settings)

    *ids, values = (frame[key].to_numpy() for key in as_text)
    if np.isinf(values := sheet.style.without_marks(values)).any():
        return None
    data = labelled_triplets(sheet, columns, ids, values)
    return Source(data, head.describe() + describe_triplets(sheet, columns), "text")


def _read(path: Path, settings: dict[str, Any]) -> pd.DataFrame:
    # All columns, since with `usecols` a line with too many cells would pass.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        return pd.read_csv(path, compression="gzip" if is_gzip(path) else None, **settings)


def _has_padded_number(path: Path, head: TextFile) -> bool:
    """Whether any cell may start with a plus sign, or with a zero and another digit."""
    openers = np.frombuffer(f'{head.separator}\r\n\t "'.encode(), np.uint8)
    with gzip.open(path) if is_gzip(path) else path.open("rb") as file:
        while chunk := file.read(2**18) + file.readline():
            text = np.frombuffer(b"\n" + chunk, np.uint8)
            is_digit = text - np.uint8(ord("0")) < 10
            starts = (text[1:-1] == ord("0")) & is_digit[2:] & ~is_digit[:-2]
            if b"+" in chunk or (starts.any() and np.isin(text[:-2][starts], openers).any()):
                return True
    return False
