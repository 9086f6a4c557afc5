"""The time of each row of a table, from a column that is no part of its matrix."""

import re
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from pymanopt_rram._completion.model.labels import ticks_of, times_of
from pymanopt_rram._support.algebra.arrays import Array

from .sheet import Sheet

_TIME_NAME = re.compile(r"year|yr|month|week|day|time(stamp)?", re.I)
_DATE_NAME = re.compile(r"(?i:(?<![a-z])(date(time)?|timestamp)(?![a-z]))|[a-z]Date$")


def holds_serial_dates(sheet: Sheet, column: int) -> bool:
    """Whether a column of numbers has a date's name, and counts days or seconds since long ago."""
    numbers = sheet.numbers[:, column]
    return bool(_DATE_NAME.search(sheet.name(column)) and (numbers > 1000).any())


def row_times(sheet: Sheet, columns: list[int]) -> Array | None:
    """From the first of `columns` that has a different time in every row."""
    found = (times_of(as_times(sheet, column)) for column in columns)
    return next((times for times in found if times is not None), None)


def as_times(sheet: Sheet, column: int) -> pd.Index | None:
    """None unless the column holds a time in every row."""
    # With day and month swapped, the same dates would be scattered over a longer span.
    return min(_readings(sheet, column), key=lambda each: each.max() - each.min(), default=None)


def _readings(sheet: Sheet, column: int) -> Iterator[pd.Index]:
    cells, numbers = pd.Index(sheet.cells[column]), sheet.numbers[:, column]
    if ticks_of(cells) is not None:
        yield cells
    elif np.isfinite(numbers).all():
        is_time = _TIME_NAME.fullmatch(sheet.name(column)) or holds_serial_dates(sheet, column)
        if is_time and (span := np.ptp(numbers)):
            yield pd.to_timedelta((numbers - numbers.min()) / span * 10**4, "D")
    elif cells.inferred_type == "string":
        with warnings.catch_warnings(action="ignore"):
            guesses = [guess_datetime_format(str(cells[0]), each) for each in (False, True)]
        for form in filter(None, guesses):
            form = "ISO8601" if form.startswith("%Y-") else form
            times = pd.to_datetime(cells, format=form, utc=True, errors="coerce")
            if not times.hasnans:
                yield times
