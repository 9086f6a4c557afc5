"""The best unobserved columns of a row."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.checks import UnderdeterminedWarning, warn

if TYPE_CHECKING:
    from scipy.sparse import csr_array

ALL_EQUAL = (
    "all values are equal, so the estimates are too, and recommend has nothing to rank by; "
    "if the entries only record that something happened, give the cells where it did not as 0"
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
