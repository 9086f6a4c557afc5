"""The times of a table's rows, from a column that may be text and may have a few flaws."""

import datetime
import re
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.checks import warn

from ..model.labels import count_flaws, is_few, ticks_of, times_of
from .names import TIME_NAME

if TYPE_CHECKING:
    import pandas as pd

# With flaws in a larger share of the rows, a column was never meant to tell them apart.
NO_KEY = 0.25
_SAMPLE = 20
# Unless the year comes first, day and month could be swapped.
_YEAR_FIRST = re.compile(r"(?i)(FY ?)?\d{4}[-/. MQWHS]")
_FISCAL_YEAR = re.compile(r"(?i)(?:FY ?)?(\d{4})[-/](\d{2}|\d{4})")
_PART_OF_YEAR = re.compile(r"(?i)(\d{4})[- ]?([MQWHS])(\d{1,2})")
_MONTHS_IN = {"M": 1, "Q": 3, "H": 6, "S": 6}


def row_times(columns: Iterable["pd.Index | None"]) -> Array | None:
    """From the first of `columns` in which nearly every row has a time of its own."""
    faults = []
    for column in columns:
        if column is None or (ticks := ticks_of(column)) is None:
            continue
        if (times := times_of(column)) is not None:
            return times
        is_meant = column.name is None or TIME_NAME.fullmatch(str(column.name))
        if is_meant and 0 < (flaws := count_flaws(ticks)) < NO_KEY * len(ticks):
            faults.append(f"{flaws:,} rows have a blank or repeated {column.name or 'time'}")
    if faults:
        warn(f"{faults[0]}, so the times are not used; for better fills, give each row its own")
    return None


def with_dates(column: "pd.Index") -> "pd.Index":
    """Dates in place of text that is nearly all dates or periods, with the year first."""
    import pandas as pd

    if (periods := as_periods(column)) is not None:
        return periods
    if not _starts_with_years(column):
        return column
    with warnings.catch_warnings(action="ignore"):
        for form in "ISO8601", None:
            dates = pd.to_datetime(column, format=form, errors="coerce", utc=True)
            if is_few(dates.isna().sum(), len(dates)):
                return dates
    return column


def as_periods(column: "pd.Index") -> "pd.Index | None":
    """The first days of periods such as 2000-01 for a fiscal year, 2020-W01, 2000M01 or 2000Q1."""
    import pandas as pd

    if not _starts_with_years(column):
        return None
    codes, texts = pd.factorize(column)
    for read in _fiscal_year, _part_of_year:
        days = np.array([*(read(text.strip()) for text in texts), None], "datetime64[s]")[codes]
        if is_few(np.isnat(days).sum(), len(days)):
            return pd.Index(days, name=column.name)
    return None


def _starts_with_years(column: "pd.Index") -> bool:
    import pandas as pd

    if column.dtype.kind not in "OUT" or column.nlevels > 1:
        return False
    sample = column[:: len(column) // _SAMPLE + 1]
    matches = [isinstance(each, str) and bool(_YEAR_FIRST.match(each)) for each in sample]
    if 2 * sum(matches) <= len(sample):
        return False
    return pd.api.types.infer_dtype(column.dropna().astype(object)) == "string"


def _fiscal_year(text: str) -> str | None:
    parts = _FISCAL_YEAR.fullmatch(text)
    return parts[1] if parts and str(int(parts[1]) + 1).endswith(parts[2]) else None


def _part_of_year(text: str) -> str | None:
    if not (parts := _PART_OF_YEAR.fullmatch(text)):
        return None
    year, kind, number = int(parts[1]), parts[2].upper(), int(parts[3])
    try:
        if kind == "W":
            return datetime.date.fromisocalendar(year, number, 1).isoformat()
        return datetime.date(year, 1 + (number - 1) * _MONTHS_IN[kind], 1).isoformat()
    except ValueError:
        return None
