"""The result of `complete`."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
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
from .extension import extended
from .labels import locate, warn_of_new_dates
from .limits import Limits
from .recommend import best_columns, warn_of_new_rows
from .state import FitState, HeldOut

if TYPE_CHECKING:
    import pandas as pd


@public
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Completion(FitState):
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

    def __getstate__(self) -> storage.Pickled:
        return storage.to_pickled(self)

    def __setstate__(self, state: storage.Pickled | dict[str, object]) -> None:
        if isinstance(state, dict):  # Up to 0.3.0, the fields were pickled as they are.
            renamed = {"_finish": "_postprocessing", "_reach": "_windows"}
            vars(self).update({renamed.get(name, name): value for name, value in state.items()})
        else:
            vars(self).update(vars(storage.from_pickled(*state)))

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
    def row_labels(self) -> Any:
        """The rows' labels as a pandas `Index`, or None if rows go by position."""
        return self._axes.labels[0]

    @property
    def column_labels(self) -> Any:
        """The columns' labels as a pandas `Index`, or None if columns go by position."""
        return self._axes.labels[1]

    @property
    def bounds(self) -> tuple[Any, Any] | None:
        """`(low, high)` as `complete` takes them, or None if the estimates have no bounds."""
        low, high = self._postprocessing.low, self._postprocessing.high
        return None if low is None or high is None else (as_given(low[:-1]), as_given(high[:-1]))

    @property
    def outliers(self) -> tuple[Array, Array]:
        """The `(rows, cols)` of the entries that the fit left out, named as for `predict`."""
        rows, columns = np.empty((2, 0), int) if self._outliers is None else self._outliers
        order = np.lexsort((columns, rows))
        return self._named(0, rows[order]), self._named(1, columns[order])

    def column_errors(self) -> "pd.DataFrame":
        """The `held_out_rmse` and the `baseline_rmse` of each column, in that column's units.

        They are NaN for a column of which no entry was held out.
        """
        import pandas as pd

        rmses = self._column_rmses
        rmses = np.full((2, self.shape[1]), np.nan) if rmses is None else rmses
        return pd.DataFrame(
            rmses.T, self.column_labels, ["held_out_rmse", "baseline_rmse"], copy=True
        )

    @property
    def singular_values(self) -> Array:
        """The singular values of the low-rank part, without offsets, on the fit's scale."""
        left, right = self._model.own_factors()
        unit = self._scales.max()  # Squares in the data's units could overflow.
        right = right * (self._scales[:-1, None] / unit)
        if (by_row := self._postprocessing.row_scales) is not None:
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
        found = self._estimate(i.ravel(), j.ravel(), return_std)
        means, stds = (each.reshape(i.shape) if i.shape else each.item() for each in found)
        return (means, stds) if return_std else means

    def recommend(self, rows: Any, count: int = 10, among: Any = None) -> list[Array]:
        """For each of `rows`, the `count` unobserved columns with the highest estimates.

        Only columns that have data are offered.

        Args:
            rows: Labels if the data had them, else positions.
            count: The most columns to offer a row.
            among: The labels or positions of the columns to choose from. By default, all are.

        Returns:
            An array of column labels or positions for each row, best first.

        Warns:
            UnderdeterminedWarning: If a row is unknown to the fit, and so gets the columns that
                suit a typical row. Also if all estimates are equal.
        """
        lines = locate(self._axes, self.shape[0], 0, rows).ravel()
        count = positive_integer("count", count)
        warn_of_new_rows(rows, lines == self.shape[0])
        if self._pattern is None:
            raise ValueError("a fit made on a cluster does not know which cells were observed")
        if isinstance(among, set | frozenset):
            among = list(among)
        offered = np.arange(self.shape[1]) if among is None else self._locate(1, among).ravel()
        observed = self._pattern.by_rows(self.shape)
        # Estimates that a bound has made equal are still ranked by how far they would pass it.
        best = best_columns(unbounded(self)._row_estimator(), observed, lines, offered, count)
        labels = None if self.column_labels is None else self.column_labels.to_numpy()
        return best if labels is None else [labels[columns] for columns in best]

    def extend(self, data: Any) -> "Completion":
        """Add new rows without fitting again, and return the longer fit.

        Each new row is estimated from its own entries and the fitted columns. The old rows stay
        as they are. Entries are ignored in columns that were unseen, empty or constant in the fit.

        Args:
            data: The new rows, of any kind that `complete` takes but Dask's. If the fit has labels,
                columns are matched by them, and the rows need new ones. Positions of rows in
                triplets count from 0, or go on from the fit's last row.

        Examples:
            >>> from pymanopt_rram import complete
            >>> fit = complete([[1, 2, 3], [2, 4, 6], [4, 8, 12]]).extend([[3, None, 9]])
            >>> round(fit.predict(3, 1), 6)
            6.0
        """
        with serial_blas:
            return extended(self, data)

    def factors(self) -> tuple[Array, Array]:
        """Two matrices whose product `left @ right.T` is the estimate, offsets included.

        A log scale, bounds or an order make them as wide as the matrix, and a noisy table usually
        gets one of these. For thin factors, fit with `method="bayes"`.
        """
        left, right = self._factors()
        return left[:-1], right[:-1]

    def to_dense(self) -> Array:
        """The estimate of every cell, the observed ones too, as an array."""
        m, n = self.shape
        check_memory(f"a dense {m:,} × {n:,} matrix", 8 * m * n)
        if not self._postprocessing.is_linear:
            return np.ascontiguousarray(self._estimate_rows(np.arange(m))[:, :-1])
        left, right = self.factors()
        return left @ right.T

    def to_frame(self) -> Any:
        """`to_dense` as a pandas DataFrame, with the data's labels."""
        import pandas as pd

        return pd.DataFrame(self.to_dense(), index=self.row_labels, columns=self.column_labels)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to `path`, exactly as named, as a versioned `.npz` file with no pickle."""
        storage.save(self, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Completion":
        """Read a fit that `save` wrote, in this or any earlier release."""
        return cls(**vars(storage.load(path)))

    def _estimate(self, rows: Array, columns: Array, with_std: bool) -> tuple[Array, Array]:
        """The means by position and, if `with_std`, their standard deviations."""
        means, stds = self._free_estimate(rows, columns, with_std)

        def stds_of(cells: Array) -> Array:
            if with_std:
                return stds[cells]
            return self._free_estimate(rows[cells], columns[cells], with_std=True)[1]

        limits = self._postprocessing.limits
        limited = limits.applied(means, rows, columns, stds_of)
        return limited, limits.error_bars(stds, limited - means, columns) if with_std else stds

    def _free_estimate(self, rows: Array, columns: Array, with_std: bool) -> tuple[Array, Array]:
        """`_estimate`, before the limits."""
        steps = self._postprocessing
        chain = steps.chain(self._scales)
        means = self._model.means(rows, columns) + self._centres[columns]
        stds = np.zeros(len(rows))
        column_shifts = 0 * self._scales if steps.column_shifts is None else steps.column_shifts
        depends_on_bar = (chain.log_units > 0) | (column_shifts != 0)
        if with_std or depends_on_bar.any():
            needed = slice(None) if with_std else depends_on_bar[columns]
            variances = self._model.variances(rows[needed], columns[needed])
            stds[needed] = self._bar_factor * np.sqrt(variances)
        if steps.shifts is not None and steps.bar_factors is not None:
            means += steps.shifts[rows, columns]
            stds *= steps.bar_factors[rows, columns]
        if steps.column_bar_factors is not None:
            stds *= steps.column_bar_factors[columns]
        if steps.column_shifts is not None:
            means += np.clip(steps.column_shifts[columns], -stds, stds)
        means, stds = chain.back(means, stds, rows, columns)
        stds = steps.log_bar_factor * stds
        if (fallback := self._fallback) is not None:
            if self._windows and with_std:  # Far from all entries, an estimate may be unrelated.
                unrelated = np.hypot(fallback.stds[columns], means - fallback.means[columns])
                stds = np.hypot(stds, self._windows.doubts(rows, columns) * unrelated)
            applies = fallback.applies(rows, columns)
            means = np.where(applies, fallback.means[columns], means)
            stds = np.where(applies, fallback.stds[columns], stds)
        return means, stds

    def _estimate_rows(self, rows: Array) -> Array:
        """The means of whole rows, and of an unseen column."""
        width = self.shape[1] + 1
        check_memory(f"a dense {len(rows):,} × {width - 1:,} matrix", 8 * len(rows) * width)
        means, step = np.empty((len(rows), width)), 2**20 // width + 1
        for start in range(0, len(rows), step):
            part = rows[start : start + step]
            cells = np.repeat(part, width), np.tile(np.arange(width), len(part))
            means[start : start + step] = self._estimate(*cells, False)[0].reshape(-1, width)
        return means

    def _row_estimator(self) -> Callable[[int], Array]:
        if not self._postprocessing.is_linear:
            return lambda row: self._estimate_rows(np.array([row]))[0, :-1]
        left, right = self._factors()
        return lambda row: right[:-1] @ left[row]

    def _factors(self) -> tuple[Array, Array]:
        """As `factors`, each with one more row, which stands for unseen labels."""
        (m, n), steps = self.shape, self._postprocessing
        if not steps.is_linear:
            dense = self._estimate_rows(np.arange(m + 1))
            return (dense, np.eye(n + 1)) if m >= n else (np.eye(m + 1), dense.T)
        left, right = self._model.factors()
        right[:, -1] += self._centres
        right *= self._scales[:, None]
        if steps.row_centres is not None and steps.row_scales is not None:
            left = np.column_stack([left, steps.row_centres]) * steps.row_scales[:, None]
            right = np.column_stack([right, np.ones(n + 1)])
        if self._fallback is not None:
            left, right = self._fallback.laid_over(left, right)
        used = np.logical_and(left.any(axis=0), right.any(axis=0))
        used[0] |= not used.any()
        return left[:, used], right[:, used]

    def _locate(self, axis: int, ids: Any) -> Array:
        found = locate(self._axes, self.shape[axis], axis, ids)
        warn_of_new_dates(self._axes, axis, ids, found == self.shape[axis])
        return found

    def _named(self, axis: int, lines: Array) -> Array:
        labels = self._axes.labels[axis]
        return lines if labels is None else labels[lines].to_numpy()


def by_position(fit: Completion) -> Completion:
    """`fit` without its labels, and with any position beyond its shape taken as unseen."""
    return replace(fit, _axes=Axes(open_ended=True))


def unbounded(fit: Completion) -> Completion:
    """`fit` without the limits of its estimates."""
    return replace(fit, _postprocessing=fit._postprocessing.within(Limits()))


def held_out_of(fit: Completion) -> HeldOut | None:
    """What the command line shows of the held-out entries. A loaded fit has none."""
    return fit._held_out
