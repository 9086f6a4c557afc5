"""Categorical columns: indicators for the fit, and the likeliest level for each gap."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..entries.ingest import Triplets, triplets_of_array
from ..entries.validation import warn_of_lookalikes
from ..model.completion import Completion, by_position, unbounded
from ..model.extension import without_rows
from .classifier import classify

if TYPE_CHECKING:
    import pandas as pd

# The most levels of a column that is taken for a category, and of one that the user names.
_FEW_LEVELS, _MOST_LEVELS = 50, 500
_MOST_EXAMPLES = 3000


def is_category(column: "pd.Series") -> bool:
    """Whether a column holds no numbers, and few levels that repeat, unlike ids or free text."""
    import pandas as pd

    kind = pd.api.types.infer_dtype(column.dropna())
    if kind not in ("categorical", "boolean", "string"):
        return False
    return 0 < column.nunique() <= min(_FEW_LEVELS, column.count() / 2)


class Categories:
    """Some categorical columns of one table.

    Attributes:
        levels: Each column's levels, the most frequent first.
        codes: The position of each cell's level among those, or NaN for a gap.
        owners: The column of each indicator. The first level needs none.
    """

    def __init__(self, columns: list["pd.Series"]) -> None:
        import pandas as pd

        self._names = [column.name for column in columns]
        self.levels: list[Array] = []
        self.codes = np.full((len(columns[0]), len(columns)), np.nan)
        for j, column in enumerate(columns):
            codes, levels = pd.factorize(column.astype(object))
            if len(levels) > _MOST_LEVELS:
                raise ValueError(
                    f"column {column.name!r} has {len(levels):,} levels, and a category may have "
                    f"at most {_MOST_LEVELS}"
                )
            warn_of_lookalikes(levels)
            order = np.argsort(-np.bincount(codes[codes >= 0]), kind="stable")
            self.levels.append(levels.to_numpy()[order])
            self.codes[codes >= 0, j] = np.argsort(order)[codes[codes >= 0]]
        self.owners = np.repeat(np.arange(len(columns)), [len(each[1:]) for each in self.levels])

    def beside(self, numbers: Array) -> Array:
        """The numeric columns, followed by the indicators."""
        codes = self.codes[:, self.owners]
        wanted = np.concatenate([np.arange(1, len(each)) for each in self.levels])
        return np.hstack([numbers, np.where(np.isnan(codes), np.nan, codes == wanted)])

    def triplets(self, numbers: Array, numeric: Triplets) -> Triplets:
        """`beside`, with the labels of the `numeric` triplets, and `column=level` for the rest."""
        import pandas as pd

        rows, columns = numeric.axes.labels
        if columns is not None:
            pairs = zip(self._names, self.levels, strict=True)
            names = [f"{name}={level}" for name, levels in pairs for level in levels[1:]]
            columns = pd.Index([*columns, *names], tupleize_cols=False)
        return replace(
            triplets_of_array(self.beside(numbers)),
            axes=replace(numeric.axes, labels=(rows, columns)),
            times=numeric.times,
            has_indicators=True,
        )

    def likeliest(self, fit: Completion, table: Array) -> Array:
        """`codes`, with the gaps filled in all rows that have data. `table` is from `beside`."""
        filled, has_data = self.codes.copy(), ~np.isnan(table).all(axis=1)
        first = table.shape[1] - len(self.owners)
        for j, codes in enumerate(self.codes.T):
            gaps, known = np.flatnonzero(np.isnan(codes) & has_data), np.flatnonzero(codes >= 0)
            indicators = first + np.flatnonzero(self.owners == j)
            if not (gaps.size and indicators.size):
                filled[gaps, j] = 0 if known.size else np.nan
                continue
            known = known[:: len(known) // _MOST_EXAMPLES + 1]
            examples, cases = (_scores(fit, table[rows], indicators) for rows in (known, gaps))
            filled[gaps, j] = classify(examples, codes[known].astype(int), cases)
        return filled


def _scores(fit: Completion, rows: Array, indicators: Array) -> Array:
    """The estimates of a category's indicators from the other columns alone."""
    rows[:, indicators] = np.nan
    extended = by_position(unbounded(without_rows(fit))).extend(rows)
    return extended.predict(np.arange(len(rows))[:, None], indicators)
