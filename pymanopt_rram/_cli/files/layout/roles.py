"""Whether a sheet is a table or a list of triplets, and which of its columns hold what."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymanopt_rram._completion.frames.names import ID_NAME, PERIOD_NAME

from ..options import AmbiguousError, Options
from .advice import why_no_numbers
from .columns import chosen_columns
from .margins import could_be_years
from .sheet import Sheet
from .times import holds_serial_dates

_ROW_NAME = re.compile(
    r"(rows?|i|u|user|customer|person|reviewer|subject)[ _-]?(id|idx|index|name)?|uid", re.I
)
_COLUMN_NAME = re.compile(
    r"(col(umn)?s?|j|item|movie|film|product|book|song|artist)[ _-]?(id|idx|index|name)?|iid|isbn",
    re.I,
)
_VALUE_NAME = re.compile(r"(.*[ _-])?(ratings?|values?|val|score|stars)", re.I)
_LABEL_NAME = re.compile(
    r"|unnamed: 0|index|row|no\.?|#|key|label|name|day|time(stamp)?|respondent|participant", re.I
)
_ROW_NUMBER_NAME = re.compile(
    r"row[ ._]?(names?|num(ber)?|nr)|unnamed: \d+(\.\d+)?|\.\.\.\d+|level_0|index", re.I
)
# Fewer rows can hold 1, 2, 3 and so on by chance.
_FEWEST_TO_COUNT = 10
_BAND = re.compile(r"[<>≤≥]? ?\d+ ?(\+|[-–] ?\d+)?")
# The share of lines that may repeat a cell, in a file that still reads as a list of cells.
_FEW_REPEATS = 0.05


class TripletColumns(NamedTuple):
    row: int
    column: int
    value: int
    weight: int | None


class TableColumns(NamedTuple):
    numeric: list[int]
    label: int | None
    weight: int | None


def is_id_name(name: str) -> bool:
    return any(pattern.fullmatch(name) for pattern in (_ROW_NAME, _COLUMN_NAME, ID_NAME))


def triplet_columns(sheet: Sheet, options: Options, separator: str | None) -> TripletColumns | None:
    """None if the sheet is a table."""
    if options.layout == "table":
        return None
    weight, is_told = _weight_column(sheet, options), options.layout == "triplets"
    chosen = chosen_columns(sheet.names, sheet.width, options.columns)
    others = [j for j in range(sheet.width) if j != weight and j not in sheet.outside]
    if is_told and (len(others) < 3 or len(chosen) not in (0, 3)):
        raise ValueError("triplets need three columns: --columns ROW,COLUMN,VALUE")
    if not chosen:
        view = sheet if len(others) == sheet.width else sheet.only(others)
        chosen = [others[j] for j in _detect_triplets(view, is_told, separator)]
    elif not (is_told or _are_triplets(sheet.only(chosen), is_range=len(options.columns) < 3)):
        return None
    return TripletColumns(chosen[0], chosen[1], chosen[2], weight) if chosen else None


def _are_triplets(chosen: Sheet, is_range: bool) -> bool:
    if chosen.width != 3 or not (_holds_ids(chosen, 0) and _holds_ids(chosen, 1)):
        return False
    # A range of whole numbers is more likely a part of a table.
    return not (is_range and chosen.is_numeric.all()) or _by_name(chosen) is not None


def _weight_column(sheet: Sheet, options: Options) -> int | None:
    if options.weights is None:
        return None
    found = chosen_columns(sheet.names, sheet.width, (options.weights,), "--weights")
    if len(found) > 1:
        raise ValueError("--weights takes one column")
    return found[0]


def _detect_triplets(sheet: Sheet, is_told: bool, separator: str | None) -> list[int]:
    if found := _as_series(sheet) or _by_name(sheet):
        return found
    could_be = sheet.width in (3, 4) and sheet.is_numeric[2]
    if is_told or (could_be and (separator == "::" or _reads_as_triplets(sheet))):
        return [0, 1, 2]
    return []


def _as_series(sheet: Sheet) -> list[int] | None:
    """Entity, time and value, in a file with a line for each entity and time."""
    if not sheet.names:
        return None
    used = [j for j in range(sheet.width) if not sheet.gaps(j).all()]
    times = [j for j in used[1:] if _is_time(sheet, j)]
    if len(times) != 1:
        return None
    values = [j for j in used if j not in times and _is_measured(sheet, j)]
    if len(values) != 1:
        return None
    cells = pd.DataFrame({j: sheet.cells[j] for j in used})
    # What follows the value may be flags. What comes before must say no more than the entity does.
    names = [j for j in used if j < values[0] and j not in times]
    entity = max(names, key=lambda j: cells[j].nunique(), default=None)
    if entity is None or cells[entity].is_unique or cells[times[0]].is_unique:
        return None
    is_one_name = len(cells[names].drop_duplicates()) == cells[entity].nunique(dropna=False)
    if is_one_name and cells[[entity, *times]].duplicated().mean() < _FEW_REPEATS:
        return [entity, *times, *values]
    return None


def _is_time(sheet: Sheet, column: int) -> bool:
    name = sheet.name(column)
    if not _holds_ids(sheet, column) or _VALUE_NAME.fullmatch(name) or is_id_name(name):
        return False
    return bool(PERIOD_NAME.fullmatch(name) or could_be_years(sheet.numbers[:, column]).all())


def _is_measured(sheet: Sheet, column: int) -> bool:
    if not sheet.is_numeric[column] or is_id_name(sheet.name(column)):
        return False
    is_code = re.search(r"(?i)code$", sheet.name(column)) and _holds_ids(sheet, column)
    return not is_code and pd.Series(sheet.numbers[:, column]).nunique() > 1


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
    if not sheet.is_numeric[column]:
        return True
    numbers = sheet.numbers[:, column]
    return not sheet.gaps(column).any() and not np.any(np.floor(numbers) < numbers)


def _holds_times(sheet: Sheet, column: int) -> bool:
    return not sheet.is_numeric[column] or bool(np.mean(sheet.numbers[:, column] > 1e8) > 0.9)


def _reads_as_triplets(sheet: Sheet) -> bool:
    """Judge three or four columns by what they hold."""
    has_times = sheet.width == 4
    has_ids = _holds_ids(sheet, 0) and _holds_ids(sheet, 1)
    if not has_ids or (has_times and not _holds_times(sheet, 3)):
        return False
    pairs = pd.DataFrame({"row": sheet.cells[0], "column": sheet.cells[1]})
    repeats = [pairs[axis].duplicated().any() for axis in pairs]
    is_text = [not sheet.is_numeric[j] for j in (0, 1)]
    if is_text[1] or (is_text[0] and repeats[0] and not sheet.gaps(2).any()):
        return True  # As a table, it would have one numeric column, or nothing to fill.
    if is_text[0] and not repeats[0]:
        return False
    if has_times and sheet.is_numeric[3]:
        return True
    names_cells = all(repeats) and len(pairs) >= 20 and pairs.duplicated().mean() < _FEW_REPEATS
    could_be_values = not sheet.names or _VALUE_NAME.fullmatch(sheet.names[2])
    if names_cells and could_be_values and not sheet.gaps(2).any():
        return True
    raise AmbiguousError(
        "its three columns could be a table, or triplets of row, column and value; say which with "
        "--layout table or --layout triplets"
    )


def table_columns(sheet: Sheet, options: Options, keys: frozenset[int]) -> TableColumns:
    """`keys` are the columns that the file itself marks as labels."""
    weight = _weight_column(sheet, options)
    others = [j for j in range(sheet.width) if j != weight and j not in sheet.outside]
    numeric = chosen_columns(sheet.names, sheet.width, options.columns) or [
        j for j in others if j not in keys and _holds_data(sheet, j)
    ]
    if not numeric:
        raise ValueError(f"no column holds numbers; {why_no_numbers(sheet)}")
    unused = sorted(set(others) - set(numeric))
    label = next((j for j in unused if pd.Series(sheet.cells[j]).is_unique), None)
    return TableColumns(numeric, label, weight)


def _counts_rows(sheet: Sheet, column: int, name: str) -> bool:
    """Whether it holds the row numbers that R and pandas write, perhaps of only some rows."""
    numbers = sheet.numbers[:, column]
    if not _holds_ids(sheet, column) or len(np.unique(numbers)) < len(numbers):
        return False
    counts = len(numbers) >= _FEWEST_TO_COUNT and numbers[0] in (0, 1)
    return bool(_ROW_NUMBER_NAME.fullmatch(name) or (counts and np.all(np.diff(numbers) == 1)))


def _holds_data(sheet: Sheet, column: int) -> bool:
    """Whether the column is numbers, and these are no ids, years or the like."""
    if not sheet.is_numeric[column]:
        return False
    name = sheet.names[column] if sheet.names else None
    if name and (ID_NAME.fullmatch(name) or name.lower() == "year"):
        return not _holds_ids(sheet, column)
    if name is not None and (
        _counts_rows(sheet, column, name) or holds_serial_dates(sheet, column)
    ):
        return False
    cells = sheet.cells[column]
    if column > 0 or not _holds_ids(sheet, 0) or not pd.Series(cells).is_unique:
        return True
    if name is not None and (_LABEL_NAME.fullmatch(name) or PERIOD_NAME.fullmatch(name)):
        return False
    if name and is_id_name(name):
        return False
    words = cells[sheet.words[:, 0]]
    are_bands = len(words) and all(_BAND.fullmatch(str(word)) for word in words)
    return not (are_bands or any(re.fullmatch(r"0\d+", str(cell)) for cell in cells[:1000]))
