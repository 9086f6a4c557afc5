"""The result of `complete`."""

import os
from dataclasses import dataclass
from typing import Any, Literal, overload

import numpy as np

from .._algebra.arrays import Array
from .._algebra.factorisations import factored_svd
from .._entries.validation import positions
from .._runtime.checks import check_memory, positive_integer
from . import storage
from .pattern import Pattern as Pattern  # Pickles of 0.1.0 look for it here.
from .state import FitState

_AXIS_NAMES = "row", "column"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Completion(FitState):
    """A fitted low-rank model of a matrix. `complete` makes it, and `load` reads it.

    Attributes:
        method: `"rram"`, `"reweighted"` or `"bayes"`.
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
    def singular_values(self) -> Array:
        """The singular values of the low-rank part, without offsets."""
        left, right = self._model.rows.means[:-1, :-1], self._model.columns.means[:-1, :-1]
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

    def recommend(self, rows: Any, count: int = 10) -> list[Array]:
        """For each of `rows`, the `count` unobserved columns with the highest estimates.

        Returns:
            An array of column labels or positions for each row, best first.
        """
        best = self._best_columns(self._locate(0, rows).ravel(), positive_integer("count", count))
        if self.column_labels is None:
            return best
        labels = self.column_labels.to_numpy()
        return [labels[columns] for columns in best]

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
            found.append(np.sqrt(self._model.variances(rows, columns)))
        return [each * self._scales[columns] for each in found]

    def _best_columns(self, rows: Array, count: int) -> list[Array]:
        """`recommend`, by position."""
        from scipy.sparse import csc_array, csr_array

        m, n = self.shape
        if self._pattern is None:
            raise ValueError("a fit made on a cluster does not know which cells were observed")
        indptr, indices = self._pattern
        layout = csr_array if m >= n else csc_array
        observed = layout((np.ones(len(indices), bool), indices, indptr), shape=(m, n)).tocsr()
        (left, right), best = self._factors(), []
        for i in rows:
            scores, open_columns = right[:-1] @ left[i], np.arange(n)
            if i < m:
                seen = observed.indices[observed.indptr[i] : observed.indptr[i + 1]]
                open_columns = np.delete(open_columns, seen)
            if count < len(open_columns):
                leaders = np.argpartition(-scores[open_columns], count)[:count]
                open_columns = np.sort(open_columns[leaders])
            best.append(open_columns[np.argsort(-scores[open_columns], kind="stable")])
        return best

    def _factors(self) -> tuple[Array, Array]:
        """As `factors`, with a last line for the unseen ones."""
        left, right = self._model.factors()
        right[:, -1] += self._centres
        used = np.logical_and(left.any(axis=0), right.any(axis=0)) | (np.arange(left.shape[1]) == 0)
        return left[:, used], right[:, used] * self._scales[:, None]

    def _fill(self, table: Array) -> Array:
        """Estimate every cell of new rows, given as a table with NaN."""
        scales, centres = self._scales[:-1], self._centres[:-1]
        return (self._model.new_rows(table / scales - centres) + centres) * scales

    def _locate(self, axis: int, ids: Any) -> Array:
        """The positions of `ids`, with one past the end for the unseen."""
        name, size, labels = _AXIS_NAMES[axis], self.shape[axis], self._axes.labels[axis]
        if labels is None:
            found = positions(name, np.asarray(ids), None if self._axes.open_ended else size)
            return np.minimum(found.astype(np.int64), size)
        import pandas as pd

        if not labels.is_unique:
            raise ValueError(f"the {name} labels repeat, so they cannot name cells; use to_dense")
        if isinstance(labels, pd.MultiIndex):
            shape, wanted = ((), [ids]) if isinstance(ids, tuple) else ((len(ids),), list(ids))
        else:
            array = np.asarray(ids, dtype=object if isinstance(ids, list) else None)
            shape, wanted = array.shape, pd.Index(array.ravel()).infer_objects()
            _check_kinds(name, wanted, labels)
        found = labels.get_indexer(wanted)
        return np.where(found < 0, size, found).reshape(shape)


def _check_kinds(name: str, wanted: Any, labels: Any) -> None:
    """Numbers asked of text labels, or the reverse, would all pass silently as unseen."""
    numeric = {"integer", "floating", "mixed-integer-float"}
    held = labels.categories if labels.inferred_type == "categorical" else labels
    kinds = wanted.inferred_type, held.inferred_type
    if (
        len(wanted)
        and kinds[1] != "mixed-integer"
        and (kinds[0] in numeric) != (kinds[1] in numeric)
    ):
        raise TypeError(
            f"this fit names each {name} by a label such as {labels[:1].tolist()[0]!r}, "
            f"got {wanted[:1].tolist()[0]!r}"
        )
