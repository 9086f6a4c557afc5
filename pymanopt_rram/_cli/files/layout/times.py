"""The time of each row of a table, from a column that is no part of its matrix."""

import re
import warnings
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from pymanopt_rram._completion.frames.names import STEP_NAME
from pymanopt_rram._completion.model.labels import ticks_of, times_of, typical_steps
from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.checks import warn

from .sheet import Sheet

_DATE_NAME = re.compile(r"(?i:(?<![a-z])(date(time)?|timestamp)(?![a-z]))|[a-z]Date$")
_CLOCK = r"[ T,]+(\d{1,2}:\d\d.*)$"
# The fields of a date in each order that people write them, for those that pandas cannot guess.
_ORDERS = "mdY", "dmY", "mdy", "dmy", "ymd", "dby", "dBy", "bdy", "bY", "BY", "by", "mY", "Ym", "Yb"


def holds_serial_dates(sheet: Sheet, column: int) -> bool:
    """Whether a column of numbers is dates such as 20150108, or is named as days since long ago."""
    is_named = _DATE_NAME.search(sheet.name(column)) and (sheet.numbers[:, column] > 1000).any()
    return bool(is_named) or _compact_dates(sheet, column) is not None


def row_times(sheet: Sheet, columns: list[int]) -> Array | None:
    """From the first of `columns` that has a different time in every row."""
    found = (times_of(as_times(sheet, column)) for column in columns)
    return next((times for times in found if times is not None), None)


def as_times(sheet: Sheet, column: int) -> pd.Index | None:
    """None unless the column holds a time in every row."""
    cells, numbers = pd.Index(sheet.cells[column]), sheet.numbers[:, column]
    if ticks_of(cells) is not None:
        return cells
    if (dates := _compact_dates(sheet, column)) is not None:
        return dates
    if np.isfinite(numbers).all():
        is_time = STEP_NAME.fullmatch(sheet.name(column)) or holds_serial_dates(sheet, column)
        if is_time and (span := np.ptp(numbers)):
            return pd.to_timedelta((numbers - numbers.min()) / span * 10**4, "D")
    elif cells.inferred_type == "string" and not cells.hasnans and re.search(r"\d", cells[0]):
        codes, distinct = pd.factorize(cells)
        if readings := list(_readings(distinct)):
            return _likeliest(readings, distinct, sheet.name(column))[codes]
    return None


def _compact_dates(sheet: Sheet, column: int) -> pd.Index | None:
    """Such as 20150108, or 201501 under the name of a time."""
    numbers, name = sheet.numbers[:, column], sheet.name(column)
    if np.all(numbers < 10**6) and (STEP_NAME.fullmatch(name) or _DATE_NAME.search(name)):
        numbers = 100 * numbers + 1
    if not np.all(
        (numbers > 1900 * 10**4) & (numbers < 2100 * 10**4) & (numbers == numbers.round())
    ):
        return None
    dates = pd.to_datetime(numbers.astype(int).astype(str), format="%Y%m%d", errors="coerce")
    return None if dates.hasnans else dates


def _readings(texts: pd.Index) -> Iterator[pd.Index]:
    """Each way to read all of them in one format."""
    with warnings.catch_warnings(action="ignore"):
        guesses = {guess_datetime_format(texts[0], each) or "" for each in (False, True)}
        for form in sorted({"ISO8601" if each[:3] == "%Y-" else each for each in guesses} - {""}):
            with suppress(ValueError):
                yield _without_gaps(pd.to_datetime(texts, format=form, utc=True))

        fields = texts.str.replace(_CLOCK, "", regex=True).str.replace(r"\W+", " ", regex=True)
        for order in _ORDERS:
            with suppress(ValueError):
                days = pd.to_datetime(
                    fields, format=" ".join(f"%{each}" for each in order), utc=True
                )
                clocks = "2000-01-01 " + texts.str.extract(_CLOCK, expand=False).fillna("")
                hours = pd.to_datetime(clocks, format="mixed", utc=True) - pd.Timestamp(
                    "2000", tz="UTC"
                )
                yield _without_gaps(days + hours)


def _without_gaps(times: pd.Index) -> pd.Index:
    if times.hasnans:
        raise ValueError("some are no times")
    return times


def _likeliest(readings: list[pd.Index], texts: pd.Index, name: str) -> pd.Index:
    """With its fields swapped, a series would be out of order, or spread over many more steps."""
    steps = [typical_steps(each.asi8.astype(float), np.zeros(len(each))) for each in readings]
    is_sorted = [each.is_monotonic_increasing or each.is_monotonic_decreasing for each in readings]
    best, *others = sorted(range(len(steps)), key=lambda k: (not is_sorted[k], steps[k].max()))
    for other in others:
        is_as_likely = (
            is_sorted[other] == is_sorted[best] and steps[other].max() < 2 * steps[best].max()
        )
        if is_as_likely and np.abs(steps[other] - steps[best]).max() > 1 / 2:
            at = np.argmax(readings[best] != readings[other])
            warn(
                f"in column {name}, day and month cannot be told apart, and {texts[at]} is read as "
                f"{readings[best][at]:%Y-%m-%d}; if that is wrong, write the dates in that form"
            )
            break
    return readings[best]
