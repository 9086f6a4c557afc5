"""Checks that entries pass, whether they come from memory or from a cluster."""

import unicodedata
from typing import TYPE_CHECKING, Any

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.checks import warn
from pymanopt_rram._support.runtime.resources import check_memory, memory_limit
from pymanopt_rram._support.runtime.wording import counted

from .axes import Axes
from .block import DuplicateCellError, part_of

if TYPE_CHECKING:
    import pandas as pd

# About what a fit of modest rank holds for each row and each column.
_BYTES_PER_LINE = 1000

# Fewer lines can name distinct cells by chance. A list of cells may repeat this share of them.
_FEWEST_LISTED, _FEW_REPEATS = 20, 0.05


def explain_duplicate(error: DuplicateCellError, transposed: bool, axes: Axes) -> ValueError:
    cell = error.args[::-1] if transposed else error.args
    row, column = (i if ids is None else ids[i] for i, ids in zip(cell, axes.labels, strict=True))
    return ValueError(
        f"duplicate entry: the cell at row {row}, column {column} is given more than once; "
        'choose duplicates="mean" or duplicates="last"'
    )


def check_shape(given: tuple[int, int] | None, found: tuple[int, int]) -> None:
    if given not in (None, found):
        raise ValueError(f"shape is {given}, but the data has shape {found}")


def check_size(shape: tuple[int, int], count: int) -> None:
    if count == 0:
        raise ValueError("the data has no observed entry")
    check_memory(f"a fit of shape {shape[0]:,} × {shape[1]:,}", _BYTES_PER_LINE * sum(shape))


def check_largest_position(name: str, largest: int, count: int) -> None:
    """Far more lines than entries, and too many to hold, show that ids were taken for positions."""
    if largest > 10 * count and _BYTES_PER_LINE * largest > memory_limit():
        raise ValueError(
            f"the {name} index {largest:,} is too large: integers are positions, so pass ids as "
            "labels, as a pandas Categorical or as text"
        )


def warn_of_lookalikes(labels: "pd.Index | None") -> None:
    """Ids that differ only in Unicode form, case or spaces are probably meant to be one."""
    seen: dict[str, str] = {}
    for label in () if labels is None or labels.dtype.kind != "O" else labels.tolist():
        if isinstance(label, str):
            key = "".join(unicodedata.normalize("NFKC", label).casefold().split())
            if (other := seen.setdefault(key, label)) != label:
                message = f"the labels {other!a} and {label!a} differ only in Unicode form, case or"
                warn(f"{message} spaces, and are kept apart; if they are one, spell them alike")
                return


def warn_of_listed_cells(frame: "pd.DataFrame") -> None:
    """A frame without gaps whose first two columns name cells is probably no table."""
    if frame.shape[1] not in (3, 4) or len(frame) < _FEWEST_LISTED or frame.isna().any(axis=None):
        return
    ids = frame.iloc[:, :2]
    if not all(each.dtype.kind in "iuf" and (each % 1 == 0).all() for _, each in ids.items()):
        return
    if (ids.nunique() <= len(ids) / 2).all() and ids.duplicated().mean() < _FEW_REPEATS:
        names = ", ".join(f"frame[{name!r}]" for name in frame.columns[:3])
        warn(
            f"the frame is fitted as a table of {frame.shape[1]} columns, but it has no gaps and "
            f"reads as a list of cells. If it is one, pass the tuple ({names})"
        )


def observed_only(
    rows: Array, columns: Array, values: Array, weights: Array | None
) -> tuple[Array, Array, Array, Array | None]:
    """Drop the gaps, which NaN marks in every kind of data and so does a weight of 0."""
    observed = ~np.isnan(values)
    if weights is not None:
        is_bad = observed & ~((weights >= 0) & np.isfinite(weights))
        if is_bad.any():
            at = is_bad.argmax()
            raise ValueError(
                f"weights must be finite and not negative, and not NaN where there is a value; "
                f"the one at position ({rows[at]}, {columns[at]}) is {weights[at]}"
            )
        observed &= weights > 0
    if not observed.all():
        rows, columns, values = rows[observed], columns[observed], values[observed]
        weights = part_of(weights, observed)
    if (infinite := np.isinf(values)).any():
        at = infinite.argmax()
        raise ValueError(
            f"the data has {counted(infinite.sum(), 'infinite value')}, starting at position "
            f"({rows[at]}, {columns[at]}); mark gaps with NaN"
        )
    return rows, columns, values, weights


def real_numbers(values: Any) -> Array:
    """`values` as an array of real numbers, with NaN for masked and missing ones."""
    if np.ma.isMaskedArray(values):
        return np.where(np.ma.getmaskarray(values), np.nan, real_numbers(values.data))
    array = np.asarray(values)
    if array.dtype.kind == "O":
        import pandas as pd

        array = np.array(np.where(pd.isna(array), np.nan, array).tolist())
        if array.dtype.kind == "O":  # Decimals and fractions, or no numbers at all.
            array = array.astype(float)
    if array.dtype.kind == "c":
        raise TypeError("the data has complex values; only real matrices can be completed")
    if array.dtype.kind not in "biuf":
        raise TypeError(f"the values must be numeric, got dtype {array.dtype}")
    return array


def positions(name: str, ids: Array, size: int | None) -> Array:
    """`ids` as 0-based positions, below `size` if that is known."""
    if ids.dtype.kind == "f" and np.all((ids == np.floor(ids)) & (np.abs(ids) < 2**53)):
        ids = ids.astype(np.int64)
    if ids.dtype.kind not in "iu":
        raise TypeError(f"each {name} index must be an integer, got dtype {ids.dtype}")
    if ids.size and ids.min() < 0:
        raise ValueError(f"{name} index {ids.min()} is out of range: it is negative")
    if ids.size and size is not None and ids.max() >= size:
        raise ValueError(f"{name} index {ids.max()} is out of range for {size} {name}s")
    return ids
