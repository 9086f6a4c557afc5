"""The result of `complete`."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.factorisations import factored_svd
from pymanopt_rram._support.runtime.checks import positive_integer
from pymanopt_rram._support.runtime.naming import public
from pymanopt_rram._support.runtime.resources import check_memory
from pymanopt_rram._support.runtime.threads import serial_blas

from ..entries.axes import Axes
from . import storage
from .bounds import as_given, bounds_text
from .estimates import estimate, estimate_rows, factors_of
from .extension import extended
from .labels import locate, warn_of_new_dates
from .recommend import Tastes, best_columns, warn_of_new_rows
from .state import FitState, Summary

if TYPE_CHECKING:
    import pandas as pd


@public
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Completion(Summary):
    """A fitted low-rank model of a matrix. `complete` makes it, and `load` reads it.

    Attributes:
        method: The method that made the fit: `"rram"`, `"reweighted"`, `"varpro"`, `"bayes"` or
            `"gaussian"`. It is `"means"` if no model predicted better than the column means.
        scale: The scale on which the data was fitted. `"linear"` and `"log"` are common to all
            cells. With `"by column"` or `"by row"`, each was standardised. With `"log by column"`,
            each column was standardised, and the skewed ones were first put on a log scale.
        ordered: Which neighbours help to fill a gap: `"rows"`, `"columns"` or `"both"`. It is False
            if the fit does not use the order.
        converged: Whether the fit converged. It is False if a limit ended the fit.
        entry_count: The number of observed entries.
        noise_level: The estimated standard deviation of the noise, in the data's units. Like
            the next two, it pools all columns. If their units differ, see `column_errors`.
        held_out_rmse: The error on the held-out entries, before the fit went on to include them.
            It is None if there were too few entries to hold any out.
        baseline_rmse: The error of the column means on the same entries.
        history: A `Record` for each iteration of each method that was tried. The costs are in
            scaled units, and the reason names the method. A loaded fit has no history.
    """

    _state: FitState

    def __getstate__(self) -> storage.Pickled:
        return storage.to_pickled(self, self._state)

    def __setstate__(self, pickled: storage.Pickled | dict[str, object]) -> None:
        if isinstance(pickled, dict):
            parts = storage.from_fields(pickled)
        else:
            parts = storage.from_pickled(*pickled)
        vars(self).update(vars(joined(*parts)))

    def __repr__(self) -> str:
        error = "None" if self.held_out_rmse is None else f"{self.held_out_rmse:.4g}"
        chosen = "" if self.scale == "linear" else f"scale={self.scale!r}, "
        chosen += f"ordered={self.ordered!r}, " if self.ordered else ""
        chosen += f"bounds={bounds_text(self.bounds)}, " if self.bounds else ""
        return (
            f"Completion(shape={self.shape}, rank={self.rank}, method={self.method!r}, {chosen}"
            f"noise_level={self.noise_level:.4g}, held_out_rmse={error}, "
            f"converged={self.converged})"
        )

    @property
    def rank(self) -> int:
        """The rank of the model, not counting the offsets of its rows and columns."""
        return self._state.model.rank

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the matrix."""
        return self._state.shape

    @property
    def row_labels(self) -> Any:
        """The rows' labels as a pandas `Index`, or None if rows go by position."""
        return self._state.axes.labels[0]

    @property
    def column_labels(self) -> Any:
        """The columns' labels as a pandas `Index`, or None if columns go by position."""
        return self._state.axes.labels[1]

    @property
    def bounds(self) -> tuple[Any, Any] | None:
        """`(low, high)` as `complete` takes them, or None if the estimates have no bounds."""
        low, high = self._state.postprocessing.low, self._state.postprocessing.high
        return None if low is None or high is None else (as_given(low[:-1]), as_given(high[:-1]))

    @property
    def outliers(self) -> tuple[Array, Array]:
        """The `(rows, cols)` of the entries that the fit left out, named as for `predict`."""
        outliers = self._state.outliers
        rows, columns = np.empty((2, 0), int) if outliers is None else outliers
        order = np.lexsort((columns, rows))
        return self._named(0, rows[order]), self._named(1, columns[order])

    def column_errors(self) -> "pd.DataFrame":
        """The `held_out_rmse` and the `baseline_rmse` of each column, in that column's units.

        They are NaN for a column of which no entry was held out.
        """
        import pandas as pd

        rmses = self._state.column_rmses
        rmses = np.full((2, self.shape[1]), np.nan) if rmses is None else rmses
        return pd.DataFrame(
            rmses.T, self.column_labels, ["held_out_rmse", "baseline_rmse"], copy=True
        )

    @property
    def singular_values(self) -> Array:
        """The singular values of the low-rank part, without offsets, on the fit's scale."""
        left, right = self._state.model.own_factors()
        unit = self._state.scales.max()  # Squares in the data's units could overflow.
        right = right * (self._state.scales[:-1, None] / unit)
        if (by_row := self._state.postprocessing.row_scales) is not None:
            left = left * (by_row[:-1, None] / by_row.max())
            unit *= by_row.max()
        return unit * factored_svd(left, right)[1]

    @overload
    def predict(self, rows: Any, cols: Any, return_std: Literal[False] = False) -> Any: ...
    @overload
    def predict(self, rows: Any, cols: Any, return_std: Literal[True]) -> tuple[Any, Any]: ...
    def predict(self, rows: Any, cols: Any, return_std: bool = False) -> Any:
        """Estimate the cells `(rows[i], cols[i])`.

        An unseen label gets the estimate for a typical row or column, and a wide error bar. So
        does a position beyond the shape, if that shape was inferred from triplets. Dates are looked
        up as by pandas' `.loc`, and an unseen one also gets a warning.

        Args:
            rows: Labels if the data had them, else positions. They broadcast against `cols`.
            cols: The columns, named in the same way.
            return_std: Whether to return the standard deviation of a new observation, too.
        """
        i, j = self._locate(0, rows), self._locate(1, cols)
        try:
            i, j = np.broadcast_arrays(i, j)
        except ValueError:
            message = f"rows and cols must have the same length, got shapes {i.shape} and {j.shape}"
            raise ValueError(message) from None
        found = estimate(self._state, i.ravel(), j.ravel(), return_std)
        means, stds = (each.reshape(i.shape) if i.shape else each.item() for each in found)
        return (means, stds) if return_std else means

    def recommend(
        self, rows: Any, count: int = 10, among: Any = None, *, by: str = "estimate"
    ) -> list[Array]:
        """For each of `rows`, the `count` best of its unobserved columns.

        Only columns that have data are offered.

        Args:
            rows: Labels if the data had them, else positions.
            count: The most columns to offer a row.
            among: The labels or positions of the columns to choose from. By default, all are.
            by: `"interest"` ranks by how likely the row is to have the column, and to give it a
                value above the median. Use it for ratings, because people mostly rate what they
                chose. `"estimate"` ranks by the estimates, unless all values are equal.

        Returns:
            An array of column labels or positions for each row, best first.

        Warns:
            UnderdeterminedWarning: If a row is unknown to the fit, and so gets the columns that
                suit a typical row.
        """
        lines = locate(self._state.axes, self.shape[0], 0, rows).ravel()
        count = positive_integer("count", count)
        warn_of_new_rows(rows, lines == self.shape[0])
        if isinstance(among, set | frozenset):
            among = list(among)
        offered = np.arange(self.shape[1]) if among is None else self._locate(1, among).ravel()
        best = best_columns(self._state, self._tastes, lines, offered, count, by)
        labels = None if self.column_labels is None else self.column_labels.to_numpy()
        return best if labels is None else [labels[columns] for columns in best]

    def extend(self, data: Any) -> "Completion":
        """Add new rows without fitting again, and return the longer fit.

        Each new row is estimated from its own entries and the fitted columns. The old rows stay
        as they are. Entries are ignored in columns that were unseen, empty or constant in the fit.
        For new entries of a known row, pass all the data to `complete`, with this fit as `initial`.

        Args:
            data: The new rows, of any kind that `complete` takes but Dask's. If the fit has labels,
                columns are matched by them, and the rows need new ones. Positions of rows in
                triplets count from 0, or go on from the fit's last row.

        Warns:
            UnderdeterminedWarning: If some entries lie in columns that the fit has not seen.

        Examples:
            >>> from pymanopt_rram import complete
            >>> fit = complete([[1, 2, 3], [2, 4, 6], [4, 8, 12]]).extend([[3, None, 9]])
            >>> round(fit.predict(3, 1), 6)
            6.0
        """
        with serial_blas:
            state, count = extended(self._state, data)
        longer = replace(self, entry_count=self.entry_count + count, _state=state)
        vars(longer)["_tastes"] = self._tastes
        return longer

    def factors(self) -> tuple[Array, Array]:
        """Two matrices whose product `left @ right.T` is the estimate, offsets included.

        A log scale, bounds or an order make them as wide as the matrix, and a noisy table usually
        gets one of these. For thin factors, fit with `method="bayes"`.
        """
        left, right = factors_of(self._state)
        return left[:-1], right[:-1]

    def to_dense(self) -> Array:
        """The estimate of every cell, the observed ones too, as an array."""
        m, n = self.shape
        check_memory(f"a dense {m:,} × {n:,} matrix", 8 * m * n)
        if not self._state.postprocessing.is_linear:
            return np.ascontiguousarray(estimate_rows(self._state, np.arange(m))[:, :-1])
        left, right = self.factors()
        return left @ right.T

    def to_frame(self) -> Any:
        """`to_dense` as a pandas DataFrame, with the data's labels."""
        import pandas as pd

        return pd.DataFrame(self.to_dense(), index=self.row_labels, columns=self.column_labels)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to `path`, exactly as named, as a versioned `.npz` file with no pickle."""
        storage.save(self, self._state, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Completion":
        """Read a fit that `save` wrote, in this or any earlier release."""
        summary, state = storage.load(path)
        return cls(**vars(summary), _state=state)

    @cached_property
    def _tastes(self) -> Tastes:
        return Tastes(self._state)

    def _locate(self, axis: int, ids: Any) -> Array:
        found = locate(self._state.axes, self.shape[axis], axis, ids)
        warn_of_new_dates(self._state.axes, axis, ids, found == self.shape[axis])
        return found

    def _named(self, axis: int, lines: Array) -> Array:
        labels = self._state.axes.labels[axis]
        return lines if labels is None else labels[lines].to_numpy()


def joined(summary: Summary, state: FitState) -> Completion:
    return Completion(**vars(summary), _state=state)


def state_of(fit: Completion) -> FitState:
    """The record behind a fit, for the rest of this package."""
    return fit._state


def with_state(fit: Completion, **changes: Any) -> Completion:
    return replace(fit, _state=replace(fit._state, **changes))


def by_position(fit: Completion) -> Completion:
    """`fit` without its labels, and with any position beyond its shape taken as unseen."""
    return with_state(fit, axes=Axes(open_ended=True))
