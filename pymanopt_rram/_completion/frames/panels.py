"""Long panels: tables with a row for each unit and time."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..model.labels import APART, ticks_of, typical_steps
from ..selection.task import FULL
from .names import ID_NAME, TIME_NAME

if TYPE_CHECKING:
    import pandas as pd

_PEOPLE = "subject", "patient"
_YEARS = 1800, 2100


@dataclass(frozen=True)
class Panel:
    """Which unit and time each row belongs to.

    Attributes:
        keys: The positions of the unit and of the time among the candidates.
        names: Their names.
        units: Each row's unit, numbered in an order that does not depend on that of the rows.
        times: Each row's time, in typical steps.
        is_on_trial: Whether it was only found, and has keys that would else be data. It then
            stands only if the neighbours within a unit help.
    """

    keys: tuple[int, int]
    names: tuple[Hashable, Hashable]
    units: Array
    times: Array
    is_on_trial: bool = False

    @property
    def timeline(self) -> Array:
        """Times at which the units follow one another, too far apart to be neighbours."""
        return self.times + self.units * (self.times.max() + 2 * APART)


def named_panel(candidates: Sequence["pd.Series"], keys: tuple[int, int]) -> Panel:
    """The panel of the unit and the time at these positions, or an error that says why not."""
    unit, time = (candidates[j] for j in keys)
    for column in unit, time:
        if column.hasnans:
            raise ValueError(f"panel names {column.name!r}, which has gaps; every row needs one")
    if (ticks := _ticks(time)) is None:
        raise ValueError(
            f"panel names {time.name!r} as the time, but it holds no numbers, dates or ordered "
            "levels; name the unit first"
        )
    units = _numbered(unit)
    if (repeats := np.flatnonzero(_repeats(units, ticks))).size:
        raise ValueError(
            f"the panel has two rows for {unit.name} {unit.iloc[repeats[0]]} at {time.name} "
            f"{time.iloc[repeats[0]]}; each unit may have each time only once"
        )
    return Panel(keys, (unit.name, time.name), units, typical_steps(ticks, units))


def find_panel(candidates: Sequence["pd.Series"], levels: int = 0) -> Panel | None:
    """None unless a unit and a time identify each row, and no other pair does so as well.

    The first `levels` candidates are the levels of an index.
    """
    whole = [j for j, each in enumerate(candidates) if len(each) and not each.hasnans]
    found = {j: _ticks(candidates[j]) for j in whole if _is_time(candidates[j])}
    times = {j: ticks for j, ticks in found.items() if ticks is not None}
    pairs = []
    for time, ticks in times.items():
        is_shared = len(np.unique(ticks)) < len(ticks)
        for unit in whole:
            # Beside a time that never repeats, any column of labels would pass for the unit.
            may_be = levels == 2 and {unit, time} == {0, 1}
            if unit not in found and (may_be or is_shared) and _could_be_unit(candidates[unit]):
                units = _numbered(candidates[unit])
                # Ages and survival times identify rows by chance, but leave their grid empty.
                is_grid = FULL * (units.max() + 1) * len(np.unique(ticks)) <= len(units)
                is_likely = may_be or is_grid or _is_label(candidates[unit])
                has_series = 2 * (units.max() + 1) <= len(units)
                if is_likely and has_series and not _repeats(units, ticks).any():
                    pairs.append((units.max(), unit, time, units))
    if not pairs:
        return None
    # A measurement can tell the rows of a time apart too, but needs more values to do so.
    fewest, unit, time, units = min(pairs, key=lambda pair: pair[:3])
    rivals = (other for count, *_, other in pairs if count == fewest)
    if any(np.sum(~_repeats(units, other)) > fewest + 1 for other in rivals):
        return None
    has_data = any(j >= levels and candidates[j].dtype.kind in "iuf" for j in (unit, time))
    return replace(named_panel(candidates, (unit, time)), is_on_trial=has_data)


def _is_time(column: "pd.Series") -> bool:
    import pandas as pd

    if ticks_of(pd.Index(column)) is not None or TIME_NAME.fullmatch(str(column.name)):
        return True
    is_unnamed_number = column.name is None and column.dtype.kind in "iu"
    return is_unnamed_number and bool(column.between(*_YEARS).all())


def _is_label(column: "pd.Series") -> bool:
    name = str(column.name)
    return (
        column.dtype.kind not in "iuf" or name.lower() in _PEOPLE or bool(ID_NAME.fullmatch(name))
    )


def _could_be_unit(column: "pd.Series") -> bool:
    if column.dtype.kind == "f":
        return bool((column == column.round()).all())
    return isinstance(column.iloc[0], Hashable)


def _ticks(column: "pd.Series") -> Array | None:
    """The column as numbers that rise with time."""
    import pandas as pd

    if isinstance(column.dtype, pd.CategoricalDtype):
        if column.cat.ordered and column.cat.categories.inferred_type == "string":
            return column.cat.codes.to_numpy(float)
        column = column.astype(column.cat.categories.dtype)
    if (ticks := ticks_of(pd.Index(column))) is not None:
        return ticks
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    if np.isfinite(numbers).all():
        return numbers
    if pd.api.types.infer_dtype(column) != "string" or not column.str.match(r"\d{4}").all():
        return None  # Unless the year comes first, day and month could be swapped.
    with warnings.catch_warnings(action="ignore"):
        return ticks_of(pd.Index(pd.to_datetime(column, errors="coerce", utc=True)))


def _numbered(column: "pd.Series") -> Array:
    import pandas as pd

    codes, labels = pd.factorize(column)
    return np.argsort(np.argsort(np.array(list(map(str, labels)))))[codes]


def _repeats(first: Array, second: Array) -> Array:
    import pandas as pd

    return pd.DataFrame({0: first, 1: second}).duplicated().to_numpy()
