"""A DataFrame's columns by their roles, and the way from estimates back into the frame."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..entries.axes import Axes
from ..entries.ingest import (
    Triplets,
    listed_weights,
    polars_columns,
    table_of_frame,
    triplets_of_array,
)
from ..model.bounds import by_name, names_columns
from ..selection.options import Options
from .categories import Categories, is_category
from .dtypes import as_column, is_numeric, with_levels
from .panels import Panel, find_panel, named_panel
from .row_labels import warn_of_gaps_in
from .times import row_times, with_dates

if TYPE_CHECKING:
    import pandas as pd

Categorical = bool | Collection[Hashable]
PanelOption = tuple[Hashable, Hashable] | Literal["auto", False]


class FrameColumns:
    """The numbers and the categories of a frame. A panel's unit and time are no numbers.

    Attributes:
        numeric: The positions of the numeric columns.
        chosen: Those of the categories.
        numbers: The numeric columns, with NaN in their gaps.
    """

    def __init__(self, frame: "pd.DataFrame", categorical: Categorical, panel: PanelOption) -> None:
        self._frame, self._columns = frame, [column for _, column in frame.items()]
        self.panel, levels = panel_of(frame, panel), frame.index.nlevels
        keys = self._keys = [key - levels for key in self.panel.keys] if self.panel else []
        self.chosen = chosen_categories(frame, categorical)
        if categorical is True:
            self.chosen = [j for j in self.chosen if j not in keys]
        others = [j for j in range(frame.shape[1]) if j not in keys + self.chosen]
        self.numeric = [j for j in others if is_numeric(self._columns[j])]
        if not (self.numeric or self.chosen):
            raise ValueError("the table has no numeric column")
        self.numbers = table_of_frame(frame.iloc[:, self.numeric])
        levels_of = [self._columns[j] for j in self.chosen]
        self.categories = Categories(levels_of) if self.chosen else None

    @cached_property
    def times(self) -> Array | None:
        """Those of a table that is no panel, from the index or else from a column."""
        import pandas as pd

        if self.panel:
            return None
        dates = (pd.Index(each) for each in self._columns if each.dtype.kind in "MmOUT")
        return row_times(map(with_dates, [self._frame.index, *dates]))

    @property
    def labels(self) -> list["pd.Series"]:
        """The columns and the levels of the index that are neither fitted nor a panel's keys."""
        import pandas as pd

        index, keys = self._frame.index, self.panel.keys if self.panel else ()
        levels = [pd.Series(index.get_level_values(i)) for i in range(index.nlevels)]
        used = {*keys, *(index.nlevels + j for j in self.numeric + self.chosen)}
        return [each for j, each in enumerate(levels + self._columns) if j not in used]

    def warn_of_gaps_left(self) -> None:
        if self.categories:
            self.categories.warn_of_single_levels()
        used = {*self._keys, *self.numeric, *self.chosen}
        names = [
            each.name for j, each in enumerate(self._columns) if j not in used and each.hasnans
        ]
        warn_of_gaps_in(names, "to fill one, convert it to numbers, or name it in categorical")

    def triplets(self) -> Triplets:
        axes = Axes((self._frame.index, self._frame.columns[self.numeric]))
        data = replace(triplets_of_array(self.numbers), axes=axes, times=self.times)
        return self.categories.triplets(self.numbers, data) if self.categories else data

    def options_for(self, data: Triplets, options: Options) -> Options:
        """`options`, with the weights and bounds that `triplets` needs."""
        frame, weights, bounds = self._frame, options.weights, options.bounds
        owners = self.categories.owners.tolist() if self.categories else []
        origins = self.numeric + [self.chosen[owner] for owner in owners]
        if weights is not None:
            weights = listed_weights(
                self._weights_of(weights, origins), frame.iloc[:, origins], data
            )
        if isinstance(bounds, Mapping):
            bounds = self._for_origins(bounds, origins)
        elif isinstance(bounds, tuple | list):
            bounds = [self._for_origins(end, origins) for end in bounds]
        return replace(options, weights=weights, bounds=bounds)

    def with_values(self, numbers: Array, codes: Array | None) -> "pd.DataFrame":
        """A copy of the frame, with these numbers and the levels of these codes in its gaps."""
        result = self._frame.copy()
        for j, values in zip(self.numeric, numbers.T, strict=True):
            result.isetitem(j, as_column(self._columns[j], values))
        if self.categories and codes is not None:
            for j, levels, own in zip(self.chosen, self.categories.levels, codes.T, strict=True):
                result.isetitem(j, with_levels(self._columns[j], levels, own))
        return result

    def as_frame(self, stds: Array) -> "pd.DataFrame":
        """Those of `numbers`, in the frame's layout. A panel's numeric keys are observed."""
        import pandas as pd

        is_known = [
            j not in self.chosen and is_numeric(each) for j, each in enumerate(self._columns)
        ]
        table = np.tile(np.where(is_known, 0, np.nan), (len(stds), 1))
        table[self._frame.isna().to_numpy()] = np.nan
        table[:, self.numeric] = stds
        return pd.DataFrame(table, self._frame.index, self._frame.columns)

    def _weights_of(self, weights: Any, origins: list[int]) -> Any:
        """Weights for the whole frame, without those of the columns that are left alone."""
        import pandas as pd

        frame = self._frame
        if (names := polars_columns(weights)) is not None and len(weights) == len(frame):
            weights = pd.DataFrame(weights.to_numpy(), frame.index, names)
        if origins == list(range(frame.shape[1])) or np.shape(weights) != frame.shape:
            return weights
        if hasattr(weights, "columns"):
            names = frame.columns[origins]
            if not names.isin(weights.columns).all():
                raise ValueError("weights must have the data's labels; else pass them as an array")
            return weights[names]
        return np.asarray(weights)[:, origins]

    def _for_origins(self, given: Any, origins: list[int]) -> Any:
        """Bounds, or one end of them, without those of the columns that are no `numbers`."""
        labels, given = self._frame.columns, by_name(given)
        if names_columns(given, labels):
            left_out = labels.delete(self.numeric)
            return {name: value for name, value in given.items() if name not in left_out}
        if np.shape(given) == labels.shape:
            return np.asarray(given)[origins]
        return given


def chosen_categories(frame: "pd.DataFrame", categorical: Categorical) -> list[int]:
    if isinstance(categorical, bool | np.bool_):
        columns = [column for _, column in frame.items()] if categorical else []
        return [j for j, column in enumerate(columns) if is_category(column)]
    names = [categorical] if isinstance(categorical, str) else list(categorical)
    if unknown := [name for name in names if name not in frame.columns]:
        raise ValueError(f"categorical names {unknown[0]!r}, which is no column of the table")
    return [j for j, name in enumerate(frame.columns) if name in names]


def panel_of(frame: "pd.DataFrame", panel: PanelOption) -> Panel | None:
    """Its keys count the levels of the index first, and then the columns."""
    import pandas as pd

    if panel is False:
        return None
    levels = [pd.Series(frame.index.get_level_values(i)) for i in range(frame.index.nlevels)]
    candidates = [*levels, *(column for _, column in frame.items())]
    if isinstance(panel, str) and panel == "auto":
        return find_panel(candidates, len(levels))
    if not isinstance(panel, tuple | list) or len(panel) != 2 or panel[0] == panel[1]:
        raise ValueError(f'panel must be "auto", False or a pair (unit, time), got {panel!r}')
    # A column goes before a level of the same name.
    positions = {each.name: j for j, each in enumerate(candidates)}
    if unknown := [name for name in panel if name not in positions]:
        raise ValueError(f"panel names {unknown[0]!r}, which is no column or level of the index")
    return named_panel(candidates, (positions[panel[0]], positions[panel[1]]))
