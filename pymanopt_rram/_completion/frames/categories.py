"""Categorical columns: indicators for the fit, and the likeliest level for each gap."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.checks import UnderdeterminedWarning, warn
from pymanopt_rram._support.runtime.resources import check_memory
from pymanopt_rram._support.runtime.threads import serial_blas
from pymanopt_rram._support.runtime.wording import listed

from ..entries.axes import Axes
from ..entries.ingest import Triplets, triplets_of_array
from ..entries.validation import warn_of_lookalikes
from ..model.completion import Completion, state_of
from ..model.estimates import estimate_block, unbounded
from ..model.extension import extended, without_rows
from ..solvers.gaussian import conditional_means
from .classifier import classify
from .dtypes import is_arrow_category

if TYPE_CHECKING:
    import pandas as pd

# The most levels of a column that is taken for a category, and of one that the user names.
_FEW_LEVELS, _MOST_LEVELS = 50, 500
_MOST_EXAMPLES = 3000
_BYTES_PER_CELL = 100  # Of the table with its indicators, as measured on large ones.

Examples = tuple[Array, Array]  # The scores of some rows, and their codes.


def is_category(column: "pd.Series") -> bool:
    """Whether a column holds no numbers, and few levels that repeat, unlike ids or free text."""
    import pandas as pd

    if is_arrow_category(column):
        column = column.astype(object)
    elif pd.api.types.infer_dtype(column.dropna()) not in ("categorical", "boolean", "string"):
        return False
    return 0 < column.nunique() <= min(_FEW_LEVELS, column.count() / 2)


class Categories:
    """Some categorical columns of one table.

    Args:
        columns: The columns.
        levels: Those of another table, if they are to be used. Any other level counts as a gap.

    Attributes:
        levels: Each column's levels, the most frequent first.
        codes: The position of each cell's level among those, or NaN for a gap.
        owners: The column of each indicator. The first level needs none.
    """

    def __init__(self, columns: list["pd.Series"], levels: list[Array] | None = None) -> None:
        import pandas as pd

        self._names = [column.name for column in columns]
        self.levels = levels or [_levels_of(column) for column in columns]
        self.codes = np.full((len(columns[0]), len(columns)), np.nan)
        for j, column in enumerate(columns):
            codes = pd.Index(self.levels[j], dtype=object).get_indexer(column.astype(object))
            self.codes[codes >= 0, j] = codes[codes >= 0]
        self.owners = np.repeat(np.arange(len(columns)), [len(each[1:]) for each in self.levels])

    def beside(self, numbers: Array) -> Array:
        """The numeric columns, followed by the indicators."""
        codes = self.codes[:, self.owners]
        wanted = np.concatenate([np.arange(1, len(each)) for each in self.levels])
        return np.hstack([numbers, np.where(np.isnan(codes), np.nan, codes == wanted)])

    def triplets(self, numbers: Array, numeric: Triplets) -> Triplets:
        """`beside`, with the labels of the `numeric` triplets, and `column=level` for the rest."""
        import pandas as pd

        what = f"a fit of {len(numbers):,} rows with {len(self.owners):,} levels of categories"
        check_memory(what, _BYTES_PER_CELL * len(numbers) * (numbers.shape[1] + len(self.owners)))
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

    def codes_from(self, table: Array) -> Array:
        """The reverse of `beside`, for a table whose indicators have no gaps."""
        codes = np.zeros(self.codes.shape)
        for j, levels in enumerate(self.levels):
            indicators = table[:, self._indicators(j, table)]
            codes[:, j] = indicators @ np.arange(1, len(levels)) if indicators.size else np.nan
        return codes

    def examples(self, fit: Completion, table: Array, column: int) -> Examples:
        """Some rows whose level is known. `table` is from `beside`."""
        known = np.flatnonzero(self.codes[:, column] >= 0)
        known = known[:: len(known) // _MOST_EXAMPLES + 1]
        scores = _scores(fit, table[known], self._indicators(column, table))
        return scores, self.codes[known, column].astype(int)

    def likeliest(
        self, fit: Completion, table: Array, examples: list[Examples] | None = None
    ) -> Array:
        """`codes`, with the gaps filled. Without `examples`, only in rows that have data."""
        filled, is_wanted = self.codes.copy(), ~np.isnan(table).all(axis=1) | bool(examples)
        for j, codes in enumerate(self.codes.T):
            gaps, indicators = (
                np.flatnonzero(np.isnan(codes) & is_wanted),
                self._indicators(j, table),
            )
            if gaps.size and indicators.size:
                known = examples[j] if examples else self.examples(fit, table, j)
                filled[gaps, j] = classify(*known, _scores(fit, table[gaps], indicators))
        return filled

    def warn_of_single_levels(self) -> None:
        """Where only one level is ever written, a blank is likely to mean another."""
        is_left = np.isnan(self.codes).any(axis=0) & [len(each) < 2 for each in self.levels]
        if names := [self._names[j] for j in np.flatnonzero(is_left)]:
            warn(
                f"the gaps of {listed(names)} stay empty, since a category needs two levels to "
                "choose from; if a blank means no, write that in",
                UnderdeterminedWarning,
            )

    def _indicators(self, column: int, table: Array) -> Array:
        return table.shape[1] - len(self.owners) + np.flatnonzero(self.owners == column)


def _levels_of(column: "pd.Series") -> Array:
    """The most frequent first, and then by name, so that the order of the rows changes nothing."""
    import pandas as pd

    codes, levels = pd.factorize(column.astype(object))
    if len(levels) > _MOST_LEVELS:
        raise ValueError(
            f"column {column.name!r} has {len(levels):,} levels, and a category may have at most "
            f"{_MOST_LEVELS}"
        )
    warn_of_lookalikes(levels)
    names, counts = np.array(list(map(str, levels))), np.bincount(codes[codes >= 0])
    return levels.to_numpy()[np.lexsort((names, -counts))]


def _scores(fit: Completion, rows: Array, indicators: Array) -> Array:
    """The estimates of a category's indicators from the other columns alone."""
    if not (len(rows) and len(indicators)):
        return np.empty((len(rows), len(indicators)))
    rows[:, indicators] = np.nan
    state = state_of(fit)
    if fit.method == "gaussian":
        # On the model's scale, since a classifier does not mind that of its scores.
        cells = np.indices(rows.shape)
        values = state.postprocessing.chain(state.scales).forward(rows, cells[0], cells[1])
        values[:, state.model.columns.weights[:-1] == 0] = np.nan
        return conditional_means(state.model, values - state.centres[:-1])[:, indicators]
    columns = replace(unbounded(without_rows(state)), axes=Axes())
    with serial_blas:
        solved, _ = extended(columns, rows)
    return estimate_block(solved, np.arange(len(rows)), indicators, with_std=False)[0]
