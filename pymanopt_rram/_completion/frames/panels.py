"""Long panels: tables with a row for each unit and time."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.checks import UnderdeterminedWarning, warn
from pymanopt_rram._support.runtime.wording import counted

from ..entries.ingest import Triplets
from ..model.labels import APART, count_flaws, is_few, ticks_of, typical_steps, without_ties
from ..selection.task import FULL
from .names import ID_NAME, TIME_NAME
from .times import NO_KEY, with_dates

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
            A row with a blank key is a unit of its own.
        times: Each row's time, in typical steps.
        is_on_trial: Whether it was only found, and has keys that would else be data. It then
            stands only if the neighbours within a unit help.
        flaws: What to tell the user of rows with a blank or a repeated key.
    """

    keys: tuple[int, int]
    names: tuple[Hashable, Hashable]
    units: Array
    times: Array
    is_on_trial: bool = False
    flaws: str = ""

    @property
    def timeline(self) -> Array:
        """Times at which the units follow one another, too far apart to be neighbours."""
        return without_ties(self.times + self.units * (self.times.max() + 2 * APART))

    def warn_of_faults(self, data: Triplets, width: int) -> None:
        """The first `width` columns of `data` are numbers."""
        if self.flaws:
            warn(f"{self.flaws}; the panel is used all the same")
        is_seen = np.zeros((self.units.max() + 1, data.shape[1]), bool)
        is_seen[self.units[data.rows], data.columns] = True
        is_series = is_seen.any(axis=1) & (np.bincount(self.units) > 1)
        is_lacking = ~is_seen[is_series, :width] & is_seen[:, :width].any(axis=0)
        if (columns := np.flatnonzero(is_lacking.any(axis=0))).size:
            warn(
                f"there is no value of {data.axes.describe(columns[:0], columns)} for "
                f"{counted(is_lacking.any(axis=1).sum(), 'unit')} of the panel. Those fills rest "
                "on the other columns alone, so check their standard deviations",
                UnderdeterminedWarning,
            )


def named_panel(candidates: Sequence["pd.Series"], keys: tuple[int, int]) -> Panel:
    """The panel of the unit and the time at these positions, or an error that says why not."""
    unit, time = (candidates[j] for j in keys)
    for column in unit, time:
        if column.hasnans:
            raise ValueError(f"panel names {column.name!r}, which has gaps; every row needs one")
    if (ticks := _ticks(time)) is None or np.isnan(ticks).any():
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


class _Keys(NamedTuple):
    """Two columns that may be a unit and a time. They sort from the likeliest pair on."""

    flaws: int
    unit_count: int
    unit: int
    time: int
    units: Array
    ticks: Array

    @property
    def fullness(self) -> float:
        """The rows, over the cells of a grid of all units and times."""
        return len(self.units) / (self.unit_count * len(np.unique(self.ticks)))

    @property
    def are_keys(self) -> bool:
        """Unrelated columns repeat a pair in a share of the rows that is half their fullness."""
        return is_few(self.flaws, len(self.units) * min(self.fullness, 1))


def find_panel(candidates: Sequence["pd.Series"], levels: int = 0) -> Panel | None:
    """None unless a unit and a time identify nearly each row, and no other pair does so as well.

    The first `levels` candidates are the levels of an index.
    """
    pairs = sorted(_possible_keys(candidates, levels), key=lambda pair: pair[:4])
    if not (usable := [each for each in pairs if each.are_keys]):
        # Even these repeat only half as often as unrelated columns would.
        near = (each for each in pairs if 4 * each.flaws < len(each.units) * each.fullness)
        if keys := next((each for each in near if _is_label(candidates[each.unit])), None):
            warn(f"{_flaws(keys, candidates)}, so the table is not taken for a panel; mend them")
        return None
    # A measurement can tell the rows of a time apart too, but needs more values to do so.
    best = usable[0]
    rivals = (each.units for each in usable if each[:2] == best[:2])
    most_pairs = best.unit_count + best.flaws
    if any(np.sum(~_repeats(best.units, other)) > most_pairs for other in rivals):
        return None
    return _found_panel(best, candidates, levels)


def _found_panel(keys: _Keys, candidates: Sequence["pd.Series"], levels: int) -> Panel:
    positions, units, ticks = (keys.unit, keys.time), keys.units.copy(), keys.ticks.copy()
    is_blank = (units < 0) | np.isnan(ticks)
    units[is_blank] = keys.unit_count + np.arange(is_blank.sum())
    ticks[np.isnan(ticks)] = np.nanmin(ticks)
    return Panel(
        positions,
        (candidates[keys.unit].name, candidates[keys.time].name),
        units,
        typical_steps(ticks, units),
        is_on_trial=any(j >= levels and candidates[j].dtype.kind in "iuf" for j in positions),
        flaws=_flaws(keys, candidates) if keys.flaws else "",
    )


def _possible_keys(candidates: Sequence["pd.Series"], levels: int) -> Iterator[_Keys]:
    whole = [j for j, each in enumerate(candidates) if each.isna().sum() < NO_KEY * len(each)]
    found = {j: _ticks(candidates[j]) for j in whole if _is_time(candidates[j])}
    for time, ticks in found.items():
        if ticks is None:
            continue
        repeats = count_flaws(ticks)
        for unit in whole:
            may_be = levels == 2 and {unit, time} == {0, 1}
            if unit in found or not (may_be or repeats) or not _could_be_unit(candidates[unit]):
                continue
            units = _numbered(candidates[unit])
            flaws = int(np.sum(_is_flawed(units, ticks)))
            keys = _Keys(flaws, int(units.max()) + 1, unit, time, units, ticks)
            # Beside a time that hardly repeats, any column of labels would pass for the unit.
            is_sorted = np.count_nonzero(np.diff(units)) < keys.unit_count
            is_evident = flaws < repeats and (is_sorted or _is_id(candidates[unit]))
            if is_few(repeats, len(ticks)) and not (may_be or is_evident):
                continue
            # Ages and survival times identify rows by chance, but leave their grid empty.
            is_likely = may_be or keys.fullness >= FULL or _is_label(candidates[unit])
            has_series = 2 * keys.unit_count <= len(units)
            if is_likely and has_series and flaws < NO_KEY * len(units):
                yield keys


def _is_flawed(units: Array, ticks: Array) -> Array:
    return (units < 0) | np.isnan(ticks) | _repeats(units, ticks)


def _flaws(keys: _Keys, candidates: Sequence["pd.Series"]) -> str:
    unit, time = candidates[keys.unit], candidates[keys.time]
    first = int(_is_flawed(keys.units, keys.ticks).argmax())
    return (
        f"{unit.name or 'unit'} and {time.name or 'time'} are blank or repeated in "
        f"{counted(keys.flaws, 'row')}, first for {unit.iloc[first]} at {time.iloc[first]}"
    )


def _is_time(column: "pd.Series") -> bool:
    import pandas as pd

    if TIME_NAME.fullmatch(str(column.name)) or ticks_of(with_dates(pd.Index(column))) is not None:
        return True
    is_unnamed_number = column.name is None and column.dtype.kind in "iu"
    return is_unnamed_number and bool(column.between(*_YEARS).all())


def _is_label(column: "pd.Series") -> bool:
    return column.dtype.kind not in "iuf" or _is_id(column)


def _is_id(column: "pd.Series") -> bool:
    name = str(column.name)
    return name.lower() in _PEOPLE or bool(ID_NAME.fullmatch(name))


def _could_be_unit(column: "pd.Series") -> bool:
    column = column.dropna()
    if column.dtype.kind == "f":
        return bool((column == column.round()).all())
    return isinstance(column.iloc[0], Hashable)


def _ticks(column: "pd.Series") -> Array | None:
    """The column as numbers that rise with time, and NaN where it has none."""
    import pandas as pd

    if isinstance(column.dtype, pd.CategoricalDtype):
        if column.cat.ordered and column.cat.categories.inferred_type == "string":
            return np.where(column.isna(), np.nan, column.cat.codes)
        column = column.astype(object).infer_objects()
    if (ticks := ticks_of(with_dates(pd.Index(column)))) is not None:
        return ticks
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    is_number = np.isfinite(numbers)
    return np.where(is_number, numbers, np.nan) if np.mean(~is_number) < NO_KEY else None


def _numbered(column: "pd.Series") -> Array:
    """−1 for a blank."""
    import pandas as pd

    codes, labels = pd.factorize(column)
    return np.append(np.argsort(np.argsort(np.array(list(map(str, labels))))), -1)[codes]


def _repeats(first: Array, second: Array) -> Array:
    import pandas as pd

    return pd.DataFrame({0: first, 1: second}).duplicated().to_numpy()
