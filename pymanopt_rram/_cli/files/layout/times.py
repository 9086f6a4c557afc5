"""The time of each row of a table, from a column that is no part of its matrix."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from pymanopt_rram._completion.frames.names import STEP_NAME
from pymanopt_rram._completion.frames.times import as_periods
from pymanopt_rram._completion.model.labels import is_few, ticks_of, typical_steps
from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.checks import warn

from .sheet import Sheet

_DATE_NAME = re.compile(r"(?i:(?<![a-z])(date(time)?|timestamp)(?![a-z]))|[a-z]Date$")
_CLOCK = r"[ T,]+(\d{1,2}:\d\d.*)$"
_DURATION = r"\d+:\d\d:\d\d(?:\.\d+)?"
_SAMPLE = 20
# The fields of a date in each order that people write them, for those that pandas cannot guess.
_ORDERS = "mdY", "dmY", "mdy", "dmy", "ymd", "dby", "dBy", "bdy", "bY", "BY", "by", "mY", "Ym", "Yb"


def holds_serial_dates(sheet: Sheet, column: int) -> bool:
    """Whether a column of numbers is dates such as 20150108, or is named as days since long ago."""
    is_named = _DATE_NAME.search(sheet.name(column)) and (sheet.numbers[:, column] > 1000).any()
    return bool(is_named) or _compact_dates(sheet, column) is not None


def as_times(sheet: Sheet, column: int) -> pd.Index | None:
    """None unless the column holds a time in nearly every row."""
    times = _as_times(sheet, column)
    return None if times is None else times.rename(sheet.name(column))


def _as_times(sheet: Sheet, column: int) -> pd.Index | None:
    cells, numbers = pd.Index(sheet.cells[column]), sheet.numbers[:, column]
    if ticks_of(cells) is not None:
        return cells
    if (dates := _compact_dates(sheet, column)) is not None:
        return dates
    if _has_few(~np.isfinite(numbers)):
        is_time = STEP_NAME.fullmatch(sheet.name(column)) or holds_serial_dates(sheet, column)
        numbers = np.where(np.isfinite(numbers), numbers, np.nan)
        if is_time and (span := np.nanmax(numbers) - np.nanmin(numbers)):
            return pd.to_timedelta((numbers - np.nanmin(numbers)) / span * 10**4, "D")
        return None
    cells = cells.fillna("") if cells.dtype.kind == "O" and cells.hasnans else cells
    if cells.inferred_type != "string" or not re.search(r"\d", cells[0] + cells[len(cells) // 2]):
        return None
    if (periods := as_periods(cells)) is not None:
        return periods
    codes, distinct = pd.factorize(cells)
    readings = [each for each in _readings(distinct) if _has_few(each.isna()[codes])]
    fewest = min((each.isna().sum() for each in readings), default=0)
    if readings := [each for each in readings if each.isna().sum() == fewest]:
        return _likeliest(readings, distinct, sheet.name(column))[codes]
    return None


def _has_few(is_flawed: Array) -> bool:
    return not is_flawed.all() and is_few(is_flawed.sum(), len(is_flawed))


def _compact_dates(sheet: Sheet, column: int) -> pd.Index | None:
    """Such as 20150108, or 201501 under the name of a time."""
    numbers, name = sheet.numbers[:, column], sheet.name(column)
    is_named = STEP_NAME.fullmatch(name) or _DATE_NAME.search(name)
    if is_named and not np.any(numbers >= 10**6):
        numbers = 100 * numbers + 1
    is_date = (numbers > 1900 * 10**4) & (numbers < 2100 * 10**4) & (numbers == numbers.round())
    # Without a name to go by, these could be amounts.
    if not (is_date.all() or (is_named and _has_few(~is_date))):
        return None
    texts = np.where(is_date, numbers, 0).astype(int).astype(str)
    dates = pd.to_datetime(texts, format="%Y%m%d", errors="coerce")
    return dates if not dates.hasnans or (is_named and _has_few(dates.isna())) else None


def _readings(texts: pd.Index) -> Iterator[pd.Index]:
    """Each format that reads most of a sample, applied to all. What it cannot read is blank."""
    sample = texts[:: len(texts) // _SAMPLE + 1]
    with warnings.catch_warnings(action="ignore"):
        examples = texts[0], texts[len(texts) // 2]
        guesses = {guess_datetime_format(*each) or "" for each in product(examples, (False, True))}
        forms = sorted({"ISO8601" if each[:3] == "%Y-" else each for each in guesses} - {""})
        readers: list[Callable[[pd.Index], pd.Index]] = [
            partial(_in_format, form) for form in forms
        ]
        readers += [partial(_in_order, order) for order in _ORDERS]
        for read in [*readers, _durations]:
            with suppress(ValueError):
                if read(sample).isna().mean() <= 1 / 2:
                    yield read(texts)


def _in_format(form: str, texts: pd.Index) -> pd.Index:
    return pd.to_datetime(texts, format=form, utc=True, errors="coerce")


def _in_order(order: str, texts: pd.Index) -> pd.Index:
    fields = texts.str.replace(_CLOCK, "", regex=True).str.replace(r"\W+", " ", regex=True)
    days = _in_format(" ".join(f"%{each}" for each in order), fields)
    clocks = "2000-01-01 " + texts.str.extract(_CLOCK, expand=False).fillna("")
    return days + (_in_format("mixed", clocks) - pd.Timestamp("2000", tz="UTC"))


def _durations(texts: pd.Index) -> pd.Index:
    """Such as 25:00:00, counted from an arbitrary day."""
    elapsed = pd.to_timedelta(texts.where(texts.str.fullmatch(_DURATION)), errors="coerce")
    return pd.Timestamp("2000", tz="UTC") + elapsed


def _likeliest(readings: list[pd.Index], texts: pd.Index, name: str) -> pd.Index:
    """With its fields swapped, a series would be out of order, or spread over many more steps."""
    known = [each.dropna() for each in readings]
    steps = [typical_steps(each.asi8.astype(float), np.zeros(len(each))) for each in known]
    is_sorted = [each.is_monotonic_increasing or each.is_monotonic_decreasing for each in known]
    best, *others = sorted(range(len(steps)), key=lambda k: (not is_sorted[k], steps[k].max()))
    for other in others:
        is_as_likely = (
            is_sorted[other] == is_sorted[best] and steps[other].max() < 2 * steps[best].max()
        )
        if is_as_likely and np.abs(steps[other] - steps[best]).max() > 1 / 2:
            at = np.argmax((readings[best] != readings[other]) & readings[best].notna())
            warn(
                f"in column {name}, day and month cannot be told apart, and {texts[at]} is read as "
                f"{readings[best][at]:%Y-%m-%d}; if that is wrong, write the dates in that form"
            )
            break
    return readings[best]
