"""The best unobserved columns of a row: by their estimates, or by the row's interest in them."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.checks import UnderdeterminedWarning, warn
from pymanopt_rram._support.runtime.wording import listed

from .estimates import estimate, row_estimator, unbounded
from .interest import Interest, batches, highest
from .state import FitState

if TYPE_CHECKING:
    from scipy.sparse import csr_array

ORDERS = "estimate", "interest"
_SAMPLE_SIZE = 5000
# Columns that are sure to disappoint are still ranked among themselves.
_LEAST_CHANCE = 1e-6


def warn_of_new_rows(rows: object, is_new: Array) -> None:
    if is_new.any():
        ids = np.asarray(rows, object).reshape(len(is_new), -1)[is_new]
        names = listed([each[0] if len(each) == 1 else tuple(each) for each in ids])
        warn(
            f"the fit has not seen {names}, and recommends what suits a typical row; check the "
            "ids, or add the row's entries with extend",
            UnderdeterminedWarning,
        )


class Tastes:
    """What the fitted rows show. It is learnt on first use, and the rows of `extend` share it."""

    def __init__(self, fit: FitState) -> None:
        self._fit = fit

    @cached_property
    def interest(self) -> Interest:
        return Interest.of(self._observed())

    @cached_property
    def _estimates(self) -> Array:
        """Those of some observed cells. They stand in for the values, which a fit does not keep."""
        observed = self._observed()
        entries = np.arange(0, observed.nnz, observed.nnz // _SAMPLE_SIZE + 1)
        rows = np.searchsorted(observed.indptr, entries, side="right") - 1
        return estimate(unbounded(self._fit), rows, observed.indices[entries], False)[0]

    @property
    def median(self) -> float:
        return float(np.median(self._estimates))

    @property
    def are_all_equal(self) -> bool:
        return bool(np.ptp(self._estimates) <= 1e-9 * np.abs(self._estimates).max())

    def _observed(self) -> "csr_array":
        fit = self._fit
        assert fit.pattern is not None
        observed = fit.pattern.by_rows(fit.shape)
        return observed[: fit.shape[0] - fit.added_rows] if fit.added_rows else observed


def best_columns(
    fit: FitState, tastes: Tastes, rows: Array, offered: Array, count: int, by: str
) -> list[Array]:
    """`Completion.recommend`, by position."""
    if by not in ORDERS:
        raise ValueError(f"by must be one of {ORDERS}, got {by!r}")
    if fit.pattern is None:
        raise ValueError("a fit made on a cluster does not know which cells were observed")
    (m, n), observed = fit.shape, fit.pattern.by_rows(fit.shape)
    observed.resize(m + 1, n)  # An unseen row has no entries.
    is_offered = np.isin(np.arange(n), offered) & (np.bincount(observed.indices, minlength=n) > 0)
    # Estimates that a bound has made equal are still ranked by how far they would pass it.
    fit = unbounded(fit)
    estimates_of = None if by == "interest" or tastes.are_all_equal else row_estimator(fit)
    best = []
    for batch in batches(rows, n):
        is_open = is_offered & ~observed[batch].toarray()
        if estimates_of:
            scores = np.where(is_open, [estimates_of(i) for i in batch], -np.inf)
        else:
            scores = np.where(is_open, tastes.interest.scores(observed[batch]), -np.inf)
            if not tastes.are_all_equal:
                scores = _times_chances(scores, fit, batch, tastes.median, count)
        lists = zip(highest(scores, count), is_open.sum(axis=1), strict=True)
        best += [columns[:size] for columns, size in lists]
    return best


def _times_chances(scores: Array, fit: FitState, rows: Array, median: float, count: int) -> Array:
    """Times the chance of a value above the median, wherever that could reach the top `count`."""
    from scipy.special import ndtr

    products, is_done = np.full(scores.shape, -np.inf), np.isinf(scores)

    def work_out(is_wanted: Array) -> None:
        i, j = np.nonzero(is_wanted & ~is_done)
        means, stds = estimate(fit, rows[i], j, with_std=True)
        chances = ndtr((means - median) / np.maximum(stds, 1e-12 * abs(median) + 1e-150))
        products[i, j], is_done[i, j] = scores[i, j] * np.maximum(chances, _LEAST_CHANCE), True

    def at_place(values: Array, place: int) -> Array:
        return np.take_along_axis(values, highest(values, place)[:, -1:], axis=1)

    work_out(scores >= at_place(scores, 3 * count))
    work_out(scores >= at_place(products, count))  # A chance is at most 1.
    return products
