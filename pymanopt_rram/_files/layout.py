"""Whether a sheet is a table or a list of triplets, and which of its columns hold what."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._algebra.arrays import Array
from .options import AmbiguousError, Options
from .sheet import Sheet

_ROW_NAME = re.compile(
    r"(rows?|i|u|user|customer|person|reviewer|subject)[ _-]?(id|idx|index|name)?|uid", re.I
)
_COLUMN_NAME = re.compile(
    r"(col(umn)?s?|j|item|movie|film|product|book|song|artist)[ _-]?(id|idx|index|name)?|iid|isbn",
    re.I,
)
_VALUE_NAME = re.compile(r"(.*[ _-])?(ratings?|values?|val|score|stars)", re.I)
_ID_NAME = re.compile(r"(?i:id|.*[ _.-]id)|.*[a-z]I[dD]")
_LABEL_NAME = re.compile(
    r"|unnamed: 0|index|row|no\.?|#|key|label|name|year|day|date|time(stamp)?", re.I
)
_PLAIN_INTEGER = re.compile(r"0|-?[1-9]\d{0,17}", re.ASCII)


def is_id_name(name: str) -> bool:
    return any(pattern.fullmatch(name) for pattern in (_ROW_NAME, _COLUMN_NAME, _ID_NAME))


def chosen_columns(names: list[str] | None, width: int, wanted: tuple[str, ...]) -> list[int]:
    """The positions of the columns given to --columns, by name or by number from 1."""

    def position(name: str) -> int:
        if names and name in names:
            return names.index(name)
        if name.isdecimal() and 1 <= int(name) <= width:
            return int(name) - 1
        known = f"the names {', '.join(names[:20])}, or " if names else ""
        raise ValueError(
            f"--columns: there is no column {name!r}; use {known}a number from 1 to {width}"
        )

    found = [position(name) for name in wanted]
    if len(set(found)) < len(found):
        raise ValueError("--columns names one column twice")
    return found


def triplet_columns(sheet: Sheet, options: Options, separator: str | None) -> list[int] | None:
    """The positions of the row ids, column ids and values, or None if the sheet is a table."""
    if options.layout == "table":
        return None
    width = len(sheet.cells)
    chosen = chosen_columns(sheet.names, width, options.columns)
    if options.layout == "triplets":
        if width < 3 or len(chosen) not in (0, 3):
            raise ValueError("triplets need three columns: --columns ROW,COLUMN,VALUE")
        return chosen or _by_name(sheet) or [0, 1, 2]
    if chosen:
        return (
            chosen if len(chosen) == 3 and all(_holds_ids(sheet, j) for j in chosen[:2]) else None
        )
    if named := _by_name(sheet):
        return named
    if width not in (3, 4) or not sheet.is_numeric(2):
        return None
    return [0, 1, 2] if separator == "::" or _reads_as_triplets(sheet) else None


def _by_name(sheet: Sheet) -> list[int] | None:
    names = sheet.names or []
    ids = [j for j, name in enumerate(names) if is_id_name(name)]
    values = [j for j, name in enumerate(names) if _VALUE_NAME.fullmatch(name)]
    if len(ids) != 2 or not (len(values) == 1 or (ids == [0, 1] and len(names) in (3, 4))):
        return None
    if len(values) != 1 and len(names) == 4 and not _holds_times(sheet, 3):
        return None
    swapped = _COLUMN_NAME.fullmatch(names[ids[0]]) and _ROW_NAME.fullmatch(names[ids[1]])
    return [*(ids[::-1] if swapped else ids), values[0] if len(values) == 1 else 2]


def _holds_ids(sheet: Sheet, column: int) -> bool:
    """Whether the column is text, or whole numbers without gaps."""
    if not sheet.is_numeric(column):
        return True
    return not sheet.gaps(column).any() and not np.any(sheet.numbers[:, column] % 1 > 0)


def _holds_times(sheet: Sheet, column: int) -> bool:
    return not sheet.is_numeric(column) or bool(np.mean(sheet.numbers[:, column] > 1e8) > 0.9)


def _reads_as_triplets(sheet: Sheet) -> bool:
    """Judge three or four columns by what they hold."""
    has_times = len(sheet.cells) == 4
    if (has_times and not _holds_times(sheet, 3)) or not (
        _holds_ids(sheet, 0) and _holds_ids(sheet, 1)
    ):
        return False
    pairs = pd.DataFrame({"row": sheet.cells[0], "column": sheet.cells[1]})
    repeats = [pairs[axis].duplicated().any() for axis in pairs]
    is_text = [not sheet.is_numeric(j) for j in (0, 1)]
    if is_text[1] or (is_text[0] and repeats[0] and not sheet.gaps(2).any()):
        return True  # As a table, it would have one numeric column, or nothing to fill.
    if is_text[0] and not repeats[0]:
        return False
    if has_times and sheet.is_numeric(3):
        return True
    names_cells = all(repeats) and len(pairs) >= 20 and pairs.duplicated().mean() < 0.05
    if (
        names_cells
        and not sheet.gaps(2).any()
        and (not sheet.names or _VALUE_NAME.fullmatch(sheet.names[2]))
    ):
        return True
    raise AmbiguousError(
        "its three columns could be a table, or triplets of row, column and value; say which with "
        "--layout table or --layout triplets"
    )


def table_columns(sheet: Sheet, options: Options) -> tuple[list[int], int | None]:
    """The positions of a table's numeric columns, and of its row labels if it has any."""
    everything = range(len(sheet.cells))
    numeric = chosen_columns(sheet.names, len(sheet.cells), options.columns) or [
        j for j in everything if sheet.is_numeric(j) and not _holds_numeric_labels(sheet, j)
    ]
    if not numeric:
        raise ValueError("no column holds numbers; if text marks the gaps, pass it to --na-values")
    others = sorted(set(everything) - set(numeric))
    return numeric, next((j for j in others if pd.Index(sheet.cells[j]).is_unique), None)


def _holds_numeric_labels(sheet: Sheet, column: int) -> bool:
    name = sheet.names[column] if sheet.names else None
    if name is not None and _ID_NAME.fullmatch(name) and not sheet.gaps(column).any():
        return _holds_ids(sheet, column)
    if column > 0 or not _holds_ids(sheet, column) or not pd.Index(sheet.cells[0]).is_unique:
        return False
    if name is not None and (_LABEL_NAME.fullmatch(name) or is_id_name(name)):
        return True
    return any(re.fullmatch(r"0\d+", str(cell)) for cell in sheet.cells[0][:1000])


def encode_ids(ids: Any, name: str | None) -> tuple[Array, pd.Index]:
    """Each id's position among the sorted distinct ones, or -1 if it is empty, and those labels.

    Ids become integers only if that loses nothing, so `007` stays apart from `7`.
    """
    if (
        isinstance(ids, np.ndarray)
        and ids.dtype.kind == "i"
        and 0 <= ids.min() <= ids.max() < len(ids)
    ):
        present = np.zeros(ids.max() + 1, bool)  # Quicker than hashing.
        present[ids] = True
        return (np.cumsum(present, dtype=np.int32) - 1)[ids], pd.Index(
            np.flatnonzero(present), name=name
        )
    codes, distinct = pd.factorize(ids)
    ranks, labels = pd.factorize(plain_ids(distinct), sort=True)
    return np.append(ranks, -1).astype(np.int32)[codes], pd.Index(labels, name=name)


def plain_ids(ids: Any) -> pd.Index:
    """Ids as trimmed text, with None for empty ones, or as integers if all are plainly such."""
    if ids.dtype.kind in "iu" or (ids.dtype.kind == "f" and not np.any(ids % 1)):
        return pd.Index(ids if ids.dtype.kind == "u" else np.asarray(ids, dtype=np.int64))
    text = [str(each).strip() or None for each in ids.tolist()]
    if all(each and each.endswith(".0") and _PLAIN_INTEGER.fullmatch(each[:-2]) for each in text):
        return pd.Index([int(str(each)[:-2]) for each in text])  # A program took them for floats.
    if all(each and _PLAIN_INTEGER.fullmatch(each) for each in text):
        return pd.Index(np.array(text, dtype=np.int64))
    return pd.Index(text)
