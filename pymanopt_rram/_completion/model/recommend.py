"""The best unobserved columns of a row."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.checks import UnderdeterminedWarning, warn
from pymanopt_rram._support.runtime.wording import listed

if TYPE_CHECKING:
    from scipy.sparse import csr_array

ALL_EQUAL = (
    "all values are equal, so the estimates are too, and recommend has nothing to rank by; "
    "if the entries only record that something happened, give the cells where it did not as 0"
)


def warn_of_new_rows(rows: object, is_new: Array) -> None:
    if is_new.any():
        ids = np.asarray(rows, object).reshape(len(is_new), -1)[is_new]
        names = listed([each[0] if len(each) == 1 else tuple(each) for each in ids])
        warn(
            f"the fit has not seen {names}, and recommends what suits a typical row; check the "
            "ids, or add the row's entries with extend",
            UnderdeterminedWarning,
        )


def best_columns(
    estimate: Callable[[int], Array], observed: "csr_array", rows: Array, offered: Array, count: int
) -> list[Array]:
    """`Completion.recommend`, by position. `estimate` gives all of a row."""
    m, n = observed.shape
    is_offered = np.isin(np.arange(n), offered) & (np.bincount(observed.indices, minlength=n) > 0)
    best, all_tied = [], len(rows) > 0 and is_offered.sum() > 1
    for i in rows:
        scores, is_open = estimate(i), is_offered.copy()
        all_tied = all_tied and np.ptp(scores[is_open]) <= 1e-9 * np.abs(scores[is_open]).max()
        if i < m:
            is_open[observed.indices[observed.indptr[i] : observed.indptr[i + 1]]] = False
        columns = np.flatnonzero(is_open)
        if count < len(columns):
            columns = np.sort(columns[np.argpartition(-scores[columns], count)[:count]])
        best.append(columns[np.argsort(-scores[columns], kind="stable")])
    if all_tied:
        warn(ALL_EQUAL, UnderdeterminedWarning)
    return best
