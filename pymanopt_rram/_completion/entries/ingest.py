"""From each kind of `data` to checked entries."""

import sys
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.checks import positive_integer

from .axes import Axes
from .block import DuplicateCellError
from .entries import Entries
from .local import LocalBlocks
from .validation import (
    check_largest_position,
    check_shape,
    check_size,
    explain_duplicate,
    observed_only,
    positions,
    real_numbers,
    warn_of_listed_cells,
    warn_of_lookalikes,
)

if TYPE_CHECKING:
    import pandas as pd

DUPLICATES = ("error", "mean", "last")


@dataclass(frozen=True)
class Triplets:
    """Entries by position, not yet checked.

    Attributes:
        times: The time of each row, in typical steps, where its label does not give that.
        has_indicators: Whether some columns stand for the levels of a category.
    """

    rows: Array
    columns: Array
    values: Array
    shape: tuple[int, int]
    axes: Axes = field(default_factory=Axes)
    times: Array | None = None
    has_indicators: bool = False


def ingest(
    data: Any, shape: Any = None, duplicates: str = "error", weights: Any = None
) -> tuple[Entries, Axes]:
    """The observed entries of `data`, which is left as it is."""
    if duplicates not in DUPLICATES:
        raise ValueError(f"duplicates must be one of {DUPLICATES}, got {duplicates!r}")
    if shape is not None:
        if np.ndim(shape) != 1 or len(shape) != 2:
            raise ValueError(f"shape must be a pair (rows, columns), got {shape!r}")
        shape = tuple(positive_integer("each side of shape", size) for size in shape)
    if isinstance(data, Entries):
        return data, Axes()
    if is_instance(data, "dask.dataframe", "DataFrame"):
        from .dask_frames import ingest_frame

        entries, axes = ingest_frame(data, shape, duplicates, weights)
        for labels in axes.labels:
            warn_of_lookalikes(labels)
        return entries, axes

    found = to_triplets(data, shape)
    if is_instance(data, "pandas", "DataFrame"):
        warn_of_listed_cells(data)
    check_shape(shape, found.shape)
    weights = None if weights is None else listed_weights(weights, data, found)
    rows, columns, values, weights = observed_only(found.rows, found.columns, found.values, weights)
    if weights is not None and np.all(weights == 1):
        weights = None
    check_size(found.shape, len(values))
    transposed = found.shape[0] < found.shape[1]
    if transposed:
        rows, columns = columns, rows
    tall = max(found.shape), min(found.shape)
    try:
        blocks = LocalBlocks.from_triplets(tall, rows, columns, values, duplicates, weights)
    except DuplicateCellError as error:
        raise explain_duplicate(error, transposed, found.axes) from None
    return Entries(blocks, found.shape, transposed, weights is not None), found.axes


def listed_weights(weights: Any, data: Any, found: Triplets) -> Array:
    """The weight of each triplet `found` in `data`, from weights that are laid out alike."""
    from scipy.sparse import csr_array, issparse

    refuse_lazy_frame(weights)
    if is_instance(weights, "polars", "DataFrame") and is_instance(data, "pandas", "DataFrame"):
        weights = _with_columns(weights, data.columns.astype(str))
    elif is_instance(weights, "pandas", "DataFrame") and is_instance(data, "pandas", "DataFrame"):
        weights = _aligned(weights, data)
    elif (names := polars_columns(data)) is not None and hasattr(weights, "columns"):
        weights = _with_columns(weights, names)
    try:
        weights = weights if issparse(weights) else real_numbers(weights)
    except (TypeError, ValueError) as error:
        raise TypeError(f"weights: {error}") from None
    is_listed = isinstance(data, tuple | Triplets)
    # The values of the other sparse formats are stored in an order that users do not see.
    is_stored = issparse(data) and data.format in ("coo", "csr", "csc") and weights.ndim == 1
    expected = found.values.shape if is_listed or is_stored else found.shape
    if weights.shape != expected:
        raise ValueError(
            f"weights must have the shape {expected} of the values, got {weights.shape}"
        )
    if is_listed or is_stored:
        return weights
    if not issparse(weights):
        return weights[found.rows, found.columns]
    stored = _from_sparse(weights)
    if np.array_equal(stored.rows, found.rows) and np.array_equal(stored.columns, found.columns):
        return stored.values
    return real_numbers(csr_array(weights)[found.rows, found.columns])


def _aligned(weights: "pd.DataFrame", data: "pd.DataFrame") -> "pd.DataFrame":
    for axis, labels in enumerate(data.axes):
        own = weights.axes[axis]
        if len(own) == len(labels) and not own.equals(labels):
            if not (own.is_unique and own.isin(labels).all()):
                raise ValueError("weights must have the data's labels; else pass them as an array")
            weights = weights.reindex(labels, axis=axis)
    return weights


def _with_columns(weights: Any, names: "pd.Index") -> Any:
    """A frame of weights, with its columns in the order of the data's."""
    if len(weights.columns) != len(names):
        return weights
    if set(weights.columns) != set(names):
        raise ValueError("weights must have the data's labels; else pass them as an array")
    return weights[list(names)]


def polars_columns(data: object) -> "pd.Index | None":
    """The names of a polars frame. Weights and bounds go by them, though its fit has no labels."""
    if not is_instance(data, "polars", "DataFrame"):
        return None
    import pandas as pd

    return pd.Index(data.columns)  # type: ignore[attr-defined]


def refuse_lazy_frame(data: object) -> None:
    if is_instance(data, "polars", "LazyFrame"):
        raise TypeError("a polars LazyFrame holds no values yet; call its collect() first")


def is_instance(data: Any, module: str, name: str) -> bool:
    # Nobody can hold an instance from a module that has not been imported.
    return isinstance(data, getattr(sys.modules.get(module), name, ()))


def to_triplets(data: Any, shape: Any) -> Triplets:
    from scipy.sparse import issparse

    refuse_lazy_frame(data)
    if isinstance(data, Triplets):
        return data
    if isinstance(data, tuple):
        return _from_tuple(data, shape)
    if issparse(data):
        return _from_sparse(data)
    if is_instance(data, "pandas", "DataFrame"):
        return _from_frame(data)
    if isinstance(data, list) or hasattr(data, "__array__"):
        return triplets_of_array(data)
    raise TypeError(
        "data must be a sparse array, an array with NaN, a masked array, a DataFrame or a tuple "
        f"(rows, cols, values), got {type(data).__name__}"
    )


def _check_matrix(data: Any) -> None:
    if data.ndim != 2:
        raise ValueError(f"the data must be a 2-D matrix, got the shape {data.shape}")


def triplets_of_array(data: Any) -> Triplets:
    array = real_numbers(data)
    _check_matrix(array)
    observed = ~np.isnan(array)
    kind = np.int32 if max(array.shape) < 2**31 else np.int64
    rows, columns = (each.astype(kind) for each in np.nonzero(observed))
    return Triplets(rows, columns, array[observed], (array.shape[0], array.shape[1]))


def _from_frame(frame: Any) -> Triplets:
    found = triplets_of_array(table_of_frame(frame))
    return replace(found, axes=Axes((frame.index, frame.columns)))


def table_of_frame(frame: Any) -> Array:
    """The values as floats, with NaN for gaps."""
    table = np.empty(frame.shape)
    for position, (name, column) in enumerate(frame.items()):
        try:
            table[:, position] = real_numbers(column.to_numpy())
        except (TypeError, ValueError) as error:
            raise TypeError(f"column {name!r}: {error}; labels belong in the index") from None
    return table


def _from_sparse(matrix: Any) -> Triplets:
    _check_matrix(matrix)
    if matrix.format == "dia":  # Its conversion drops stored zeros, so number the cells first.
        numbers = np.arange(1, matrix.data.size + 1).reshape(matrix.data.shape)
        cells = type(matrix)((numbers, matrix.offsets), shape=matrix.shape).tocoo()
        values = matrix.data.ravel()[cells.data - 1]
    else:
        cells = matrix.tocoo(copy=False)
        values = cells.data
    return Triplets(cells.row, cells.col, real_numbers(values), matrix.shape)


def _from_tuple(data: tuple[Any, ...], shape: Any) -> Triplets:
    if len(data) != 3:
        raise ValueError(f"a tuple must be (rows, cols, values), got one of length {len(data)}")
    rows, columns, values = np.asarray(data[0]), np.asarray(data[1]), real_numbers(data[2])
    if not rows.ndim == columns.ndim == values.ndim == 1:
        raise ValueError("rows, cols and values must each be 1-D")
    if not len(rows) == len(columns) == len(values):
        raise ValueError(
            "rows, cols and values must have the same length, got lengths "
            f"{len(rows)}, {len(columns)} and {len(values)}"
        )
    if not len(values):
        raise ValueError("the data has no observed entry")
    rows, height, row_labels = _axis("row", data[0], shape and shape[0])
    columns, width, column_labels = _axis("column", data[1], shape and shape[1])
    axes = Axes((row_labels, column_labels), open_ended=shape is None)
    return Triplets(rows, columns, values, (height, width), axes)


def _axis(name: str, given: Any, size: int | None) -> tuple[Array, int, Any]:
    """The positions, the size and any labels of one axis."""
    # With a size, a Categorical of integers can only be meant as positions.
    ids, are_labels = np.asarray(given), str(getattr(given, "dtype", "")) == "category" and not size
    if are_labels or ids.dtype.kind in "OUSM":
        import pandas as pd

        if are_labels or pd.api.types.infer_dtype(ids, skipna=False) != "integer":
            codes, distinct = pd.factorize(ids, sort=True)
            if codes.min() < 0:
                raise ValueError(f"the {name} label of entry {codes.argmin()} is missing")
            warn_of_lookalikes(labels := pd.Index(distinct))
            return codes, len(labels), labels
        check_largest_position(name, ids.max(), len(ids))
        ids = ids.astype(np.int64)
    ids = positions(name, ids, size)
    if size is None:
        check_largest_position(name, int(ids.max()), len(ids))
    return ids, size or int(ids.max()) + 1, None
