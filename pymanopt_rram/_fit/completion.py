"""The result of `complete`."""

import os
from dataclasses import dataclass, replace
from typing import Any, Literal, overload

import numpy as np

from .._algebra.arrays import Array
from .._algebra.factorisations import factored_svd
from .._entries.axes import Axes
from .._runtime.checks import check_memory, positive_integer
from .._runtime.threads import serial_blas
from . import storage
from .extension import extended
from .labels import locate
from .pattern import Pattern as Pattern  # Pickles of 0.1.0 look for it here.
from .recommend import best_columns
from .state import FitState


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Completion(FitState):
    """A fitted low-rank model of a matrix. `complete` makes it, and `load` reads it.

    Attributes:
        method: `"rram"`, `"reweighted"`, `"bayes"`, or `"means"` if no model beat those.
        converged: False if a limit ended the fit.
        entry_count: The number of observed entries.
        noise_level: The estimated standard deviation of the noise, in the data's units.
        held_out_rmse: The error on the held-out entries, before the fit went on to include them.
            It is None if there were too few entries to hold any out.
        baseline_rmse: The error of the column means on the same entries.
        history: A `Record` for each iteration. Its cost is in scaled units, and its reason names
            the stage. A loaded fit has none.
    """

    def __repr__(self) -> str:
        error = "None" if self.held_out_rmse is None else f"{self.held_out_rmse:.4g}"
        return (
            f"Completion(shape={self.shape}, rank={self.rank}, method={self.method!r}, "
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
    def outliers(self) -> tuple[Array, Array]:
        """The `(rows, cols)` of the entries that the fit left out, named as for `predict`."""
        rows, columns = np.empty((2, 0), int) if self._outliers is None else self._outliers
        order = np.lexsort((columns, rows))
        return self._named(0, rows[order]), self._named(1, columns[order])

    @property
    def singular_values(self) -> Array:
        """The singular values of the low-rank part, without offsets."""
        left, right = self._model.own_factors()
        return factored_svd(left, right * self._scales[:-1, None])[1]

    @overload
    def predict(self, rows: Any, cols: Any, return_std: Literal[False] = False) -> Any: ...
    @overload
    def predict(self, rows: Any, cols: Any, return_std: Literal[True]) -> tuple[Any, Any]: ...
    def predict(self, rows: Any, cols: Any, return_std: bool = False) -> Any:
        """Estimate the cells `(rows[i], cols[i])`.

        An unseen label gets the estimate for a typical row or column, and a wide error bar. So
        does a position beyond the shape, if that shape was inferred from triplets.

        Args:
            rows: Labels if the data had them, else positions. They broadcast against `cols`.
            cols: Likewise.
            return_std: Whether to return the standard deviation of a new observation, too.
        """
        i, j = self._locate(0, rows), self._locate(1, cols)
        try:
            i, j = np.broadcast_arrays(i, j)
        except ValueError:
            message = f"rows and cols must have the same length, got shapes {i.shape} and {j.shape}"
            raise ValueError(message) from None
        results = self._estimate(i.ravel(), j.ravel(), return_std)
        results = [each.reshape(i.shape) if i.shape else each.item() for each in results]
        return tuple(results) if return_std else results[0]

    def recommend(self, rows: Any, count: int = 10, among: Any = None) -> list[Array]:
        """For each of `rows`, the `count` unobserved columns with the highest estimates.

        Only columns that have data are offered.

        Args:
            rows: Labels if the data had them, else positions.
            count: The most columns to offer a row.
            among: The columns to choose from, named likewise. By default all.

        Returns:
            An array of column labels or positions for each row, best first.

        Warns:
            UnderdeterminedWarning: If all estimates are equal, so that their order means nothing.
        """
        lines, count = self._locate(0, rows).ravel(), positive_integer("count", count)
        if self._pattern is None:
            raise ValueError("a fit made on a cluster does not know which cells were observed")
        if isinstance(among, set | frozenset):
            among = list(among)
        offered = np.arange(self.shape[1]) if among is None else self._locate(1, among).ravel()
        best = best_columns(
            self._factors(), self._pattern.by_rows(self.shape), lines, offered, count
        )
        labels = None if self.column_labels is None else self.column_labels.to_numpy()
        return best if labels is None else [labels[columns] for columns in best]

    def extend(self, data: Any) -> "Completion":
        """A new fit with more rows after its own, each solved against the fitted columns.

        The columns, and so the old rows, stay as they are. Entries are ignored in columns that
        were unseen, empty or constant in the fit.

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
        """Two thin matrices whose product `left @ right.T` is the estimate, offsets included."""
        left, right = self._factors()
        return left[:-1], right[:-1]

    def to_dense(self) -> Array:
        """The estimate of every cell, the observed ones too, as an array."""
        m, n = self.shape
        check_memory(f"a dense {m:,} × {n:,} matrix", 8 * m * n)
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

    def _estimate(self, rows: Array, columns: Array, with_std: bool) -> list[Array]:
        """The means, and perhaps the standard deviations, by position."""
        found = [self._model.means(rows, columns) + self._centres[columns]]
        if with_std:
            found.append(self._bar_factor * np.sqrt(self._model.variances(rows, columns)))
        found = [each * self._scales[columns] for each in found]
        if (fallback := self._fallback) is None:
            return found
        applies = fallback.applies(rows, columns)
        pairs = zip((fallback.means, fallback.stds), found, strict=False)
        return [np.where(applies, of_column[columns], each) for of_column, each in pairs]

    def _factors(self) -> tuple[Array, Array]:
        """As `factors`, with a last line for the unseen ones."""
        left, right = self._model.factors()
        right[:, -1] += self._centres
        right *= self._scales[:, None]
        if self._fallback is not None:
            left, right = self._fallback.laid_over(left, right)
        used = np.logical_and(left.any(axis=0), right.any(axis=0))
        used[0] |= not used.any()
        return left[:, used], right[:, used]

    def _locate(self, axis: int, ids: Any) -> Array:
        return locate(self._axes, self.shape[axis], axis, ids)

    def _named(self, axis: int, lines: Array) -> Array:
        labels = self._axes.labels[axis]
        return lines if labels is None else labels[lines].to_numpy()


def by_position(fit: Completion) -> Completion:
    """`fit` without its labels, and with any position beyond its shape taken as unseen."""
    return replace(fit, _axes=Axes(open_ended=True))
