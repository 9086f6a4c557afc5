"""What the columns of text beside a table's numbers say of its rows."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.checks import UnderdeterminedWarning, warn
from pymanopt_rram._support.runtime.wording import listed

from ..selection.extrapolation import Groups
from .categories import is_category

if TYPE_CHECKING:
    import pandas as pd

# What changes from one step of a series to the next: numbers, and the names of months and days.
_COUNTER = re.compile(
    r"(?i)\d+|\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mon|tue|wed|thu|fri|sat|sun)"
    r"(uary|ruary|ch|il|e|y|ust|t?ember|t|ober|day|sday|nesday|rsday|urday)?\b"
)


def groups_of(labels: Sequence["pd.Series"]) -> list[Groups]:
    import pandas as pd

    found = [(each.name, pd.factorize(each)[0]) for each in labels if is_category(each)]
    return [Groups(name, np.where(codes < 0, np.nan, codes)) for name, codes in found]


def headings(labels: Sequence["pd.Series"], has_data: Array) -> Array:
    """Which rows have no data, and a label that is written like none of the rows that do.

    Such a row is a heading, or else a thing of its own. It is no step of a series.
    """
    is_heading = np.zeros(len(has_data), bool)
    for column in labels if not has_data.all() else ():
        forms = [_COUNTER.sub("0", each) if isinstance(each, str) else "" for each in column]
        usual = [form for form, is_row in zip(forms, has_data, strict=True) if is_row and form]
        if 2 * len(usual) > has_data.sum():  # Else these are remarks.
            known = {"", *usual}
            is_heading |= [form not in known for form in forms]
    return is_heading


def warn_of_gaps_in(names: Sequence[object], remedy: str) -> None:
    """For the columns that are left alone, and have gaps."""
    if names:
        fault = "column {} holds" if len(names) == 1 else "columns {} hold"
        their = "its" if len(names) == 1 else "their"
        message = f"{fault.format(listed(names))} no numbers to fit, so {their} gaps stay empty"
        warn(f"{message}; {remedy}", UnderdeterminedWarning)
