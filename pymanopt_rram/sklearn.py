"""A scikit-learn imputer."""

from typing import Any

import numpy as np

from ._completion.entries.axes import Axes
from ._completion.model.bounds import given_bounds
from ._completion.model.completion import Completion
from ._completion.model.extension import without_rows
from ._completion.model.storage import from_pickled
from ._completion.selection.complete import complete
from ._support.algebra.arrays import Array
from ._support.runtime.checks import UnderdeterminedWarning, require, warn

require("sklearn", extra="sklearn")

from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["LowRankImputer"]

# A new row holds k²/2 numbers until its gaps are filled.
_BATCH = 20_000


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

    def __init__(
        self,
        max_rank: int | None = None,
        method: str = "auto",
        random_state: Any = 0,
        *,
        scale: str = "auto",
        bounds: Any = "auto",
    ) -> None:
        self.max_rank = max_rank
        self.method = method
        self.random_state = random_state
        self.scale = scale
        self.bounds = bounds

    def fit(self, X: Any, y: Any = None) -> "LowRankImputer":
        """Learn the columns' factors from a table with gaps. `y` is ignored."""
        table, bounds = self._table(X, reset=True), self.bounds
        if hasattr(X, "notna") and bounds is not None and not isinstance(bounds, str):
            # The fit goes by position, and the bounds may go by label.
            bounds = [end[:-1] for end in given_bounds(bounds, table.shape[1], X.columns)]
        self.completion_ = complete(
            table,
            self.max_rank,
            self.method,
            self.random_state,
            scale=self.scale,
            bounds=bounds,
            ordered=False,
        )
        self.rank_ = self.completion_.rank
        if (empty := np.flatnonzero(np.isnan(table).all(axis=0))).size:
            axes = Axes((None, getattr(self, "feature_names_in_", None)))
            warn(
                f"there is no data in {axes.describe(empty[:0], empty)}, so the fills there are "
                "only typical of the other columns; leave out what is empty",
                UnderdeterminedWarning,
            )
        return self

    def transform(self, X: Any) -> Array:
        """A copy of the table with its gaps filled."""
        check_is_fitted(self)
        table = self._table(X, reset=False)
        incomplete = np.flatnonzero(np.isnan(table).any(axis=1))
        fit = without_rows(self.completion_)
        for start in range(0, len(incomplete), _BATCH):
            batch = incomplete[start : start + _BATCH]
            rows, columns = np.nonzero(np.isnan(table[batch]))
            solved = fit.extend(table[batch].astype(float))
            table[batch[rows], columns] = solved.predict(rows, columns)
        return table

    def __setstate__(self, state: dict[str, Any]) -> None:
        if isinstance(saved := state.get("completion_"), tuple):  # As 0.3.0 pickled it.
            state = state | {"completion_": Completion(**vars(from_pickled(*saved)))}
        super().__setstate__(state)

    def _table(self, X: Any, reset: bool) -> Array:
        if hasattr(X, "columns") and hasattr(X, "notna"):
            X = _numeric(X)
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


def _numeric(frame: Any) -> Any:
    """The frame with numbers for objects, such as `pd.NA`, or an error that names the column."""
    frame = frame.copy(deep=False)
    for position, (name, column) in enumerate(frame.items()):
        if column.dtype.kind in "biuf":
            continue
        try:
            if column.dtype.kind in "mM":
                raise TypeError(f"it holds {column.dtype}")
            with_nan = column.astype(object).where(column.notna(), np.nan)
            frame.isetitem(position, with_nan.astype(float))
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"column {name!r} is not numeric ({error}); encode or drop it"
            ) from None
    return frame
