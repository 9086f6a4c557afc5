"""A scikit-learn imputer."""

from typing import Any

import numpy as np

from ._completion.entries.axes import Axes
from ._completion.entries.ingest import polars_columns, refuse_lazy_frame, to_triplets
from ._completion.frames.categories import Categories, Examples
from ._completion.frames.columns import Categorical, chosen_categories
from ._completion.frames.dtypes import as_column, with_levels
from ._completion.model.bounds import given_bounds
from ._completion.model.completion import joined, state_of
from ._completion.model.estimates import estimate
from ._completion.model.extension import extended, without_rows
from ._completion.model.storage import from_pickled
from ._completion.selection.complete import complete
from ._support.algebra.arrays import Array
from ._support.runtime.checks import UnderdeterminedWarning, require, warn
from ._support.runtime.threads import serial_blas

require("sklearn", extra="sklearn")

from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["LowRankImputer"]

# A new row holds k²/2 numbers until its gaps are filled.
_BATCH = 20_000

# The positions of the categories, their levels, and what tells those apart.
_Learnt = tuple[list[int], list[Array], list[Examples]]


class LowRankImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fill the NaN of a table from a low-rank model of its rows.

    `fit` calls `complete`. `transform` solves each row's small system against the fitted columns,
    so a row's result depends on neither its batch nor its place. Observed values never change. A
    column that was empty in `fit` is kept, and filled as a typical column, with a warning.

    Args:
        max_rank: The rank bound, as for `complete`.
        method: The method, as for `complete`.
        random_state: The seed, as for `complete`.
        scale: The scale, as for `complete`.
        bounds: The bounds, as for `complete`.
        categorical: The categories of a DataFrame, as for `fill`. With any, `transform` returns a
            DataFrame. A level that `fit` has not seen is kept, and tells nothing of its row.

    Attributes:
        completion_: The fitted `Completion`.
        rank_: Its rank.

    Examples:
        >>> imputer = LowRankImputer().fit([[1, 2, 3], [2, 4, 6], [4, 8, 12]])
        >>> imputer.transform([[3, float("nan"), 9]]).round(6)
        array([[3., 6., 9.]])
    """

    # An imputer that was pickled before it had these keeps its plain model when it is fitted again.
    scale: str = "linear"
    bounds: Any = None
    categorical: Categorical = False
    _categories: _Learnt | None = None

    def __init__(
        self,
        max_rank: int | None = None,
        method: str = "auto",
        random_state: Any = 0,
        *,
        scale: str = "auto",
        bounds: Any = "auto",
        categorical: Categorical = False,
    ) -> None:
        self.max_rank = max_rank
        self.method = method
        self.random_state = random_state
        self.scale = scale
        self.bounds = bounds
        self.categorical = categorical

    def fit(self, X: Any, y: Any = None) -> "LowRankImputer":
        """Learn the columns' factors from a table with gaps. `y` is ignored."""
        self.__dict__.pop("completion_", None)  # If this fit fails, no earlier one may stand.
        refuse_lazy_frame(X)
        if self.categorical is not False and not hasattr(X, "notna"):
            raise TypeError(f"categorical needs a pandas DataFrame, got {type(X).__name__}")
        chosen = chosen_categories(X, self.categorical)
        table, bounds = self._table(X, chosen, reset=True), self.bounds
        numeric = np.delete(np.arange(table.shape[1]), chosen)
        numbers = table[:, numeric] if chosen else table
        categories = Categories([X.iloc[:, j] for j in chosen]) if chosen else None
        names = X.columns if hasattr(X, "notna") else polars_columns(X)
        if names is not None and bounds is not None and not isinstance(bounds, str):
            # The fit goes by position, and the bounds may go by label.
            ends = given_bounds(bounds, table.shape[1], names)
            count = len(categories.owners) if categories else 0
            bounds = [np.append(end[numeric], np.full(count, np.nan)) for end in ends]
        data = to_triplets(numbers, None)
        self.completion_ = complete(
            categories.triplets(numbers, data) if categories else data,
            self.max_rank,
            self.method,
            self.random_state,
            scale=self.scale,
            bounds=bounds,
            ordered=False,
        )
        self.rank_ = self.completion_.rank
        self._categories = None
        if categories:
            categories.warn_of_single_levels()
            wide = categories.beside(numbers)
            examples = [categories.examples(self.completion_, wide, j) for j in range(len(chosen))]
            self._categories = chosen, categories.levels, examples
        if (empty := numeric[np.isnan(numbers).all(axis=0)]).size:
            axes = Axes((None, getattr(self, "feature_names_in_", None)))
            warn(
                f"there is no data in {axes.describe(empty[:0], empty)}, so the fills there are "
                "only typical of the other columns; leave out what is empty",
                UnderdeterminedWarning,
            )
        return self

    def transform(self, X: Any) -> Any:
        """A copy of the table with its gaps filled."""
        check_is_fitted(self)
        refuse_lazy_frame(X)
        if self._categories is None:
            return self._filled(self._table(X, [], reset=False))
        if not hasattr(X, "notna"):
            raise TypeError(f"categorical needs a pandas DataFrame, got {type(X).__name__}")
        chosen, levels, examples = self._categories
        table, result = self._table(X, chosen, reset=False), X.copy()
        numeric = np.delete(np.arange(table.shape[1]), chosen)
        categories = Categories([X.iloc[:, j] for j in chosen], levels)
        wide = categories.beside(table[:, numeric])
        all_codes = categories.likeliest(self.completion_, wide, examples)
        for j, own, codes in zip(chosen, levels, all_codes.T, strict=True):
            result.isetitem(j, with_levels(X.iloc[:, j], own, codes))
        for j, values in zip(numeric.tolist(), self._filled(wide).T, strict=False):
            # Floats would round the large integers.
            is_large = X.dtypes.iloc[j].kind in "iu" and np.abs(values).max(initial=0) >= 2**53
            result.isetitem(j, as_column(X.iloc[:, j], values) if is_large else values)
        return result

    def _filled(self, table: Array) -> Array:
        incomplete = np.flatnonzero(np.isnan(table).any(axis=1))
        fit = without_rows(state_of(self.completion_))
        for start in range(0, len(incomplete), _BATCH):
            batch = incomplete[start : start + _BATCH]
            rows, columns = np.nonzero(np.isnan(table[batch]))
            with serial_blas:
                solved, _ = extended(fit, table[batch].astype(float))
            table[batch[rows], columns] = estimate(solved, rows, columns, False)[0]
        return table

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "completion_")

    def __setstate__(self, state: dict[str, Any]) -> None:
        if isinstance(saved := state.get("completion_"), tuple):  # As 0.3.0 pickled it.
            state = state | {"completion_": joined(*from_pickled(*saved))}
        super().__setstate__(state)

    def _table(self, X: Any, chosen: list[int], reset: bool) -> Array:
        """The values, with 0 for those of the `chosen` categories."""
        if hasattr(X, "columns") and hasattr(X, "notna"):
            X = _numeric(X, chosen)
        elif np.ma.isMaskedArray(X):
            X = np.ma.filled(X.astype(float), np.nan)
        return validate_data(
            self,
            X,
            reset=reset,
            dtype=[np.float64, np.float32],
            ensure_all_finite="allow-nan",
            copy=True,
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _numeric(frame: Any, chosen: list[int]) -> Any:
    """The frame with numbers for objects, such as `pd.NA`, or an error that names the column."""
    frame = frame.copy(deep=False)
    for position, (name, column) in enumerate(frame.items()):
        if position in chosen:
            frame.isetitem(position, np.zeros(len(frame)))
        if position in chosen or column.dtype.kind in "biuf":
            continue
        try:
            if column.dtype.kind in "mM":
                raise TypeError(f"it holds {column.dtype}")
            with_nan = column.astype(object).where(column.notna(), np.nan)
            frame.isetitem(position, with_nan.astype(float))
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"column {name!r} is not numeric ({error}); name it in categorical, or drop it"
            ) from None
    return frame
