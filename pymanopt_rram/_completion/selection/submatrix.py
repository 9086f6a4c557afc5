"""A densely observed part of a matrix with structured gaps: its rank, noise and factors."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pymanopt_rram._optimization.manifolds.points import Point
from pymanopt_rram._optimization.rank.state import RankState
from pymanopt_rram._optimization.result import RankAdaptiveResult
from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.factorisations import qr

from ..entries.entries import Entries, spare_entries
from ..entries.ingest import ingest
from ..entries.least_squares import solve_lines
from ..entries.residuals import Factors
from ..entries.systems import least_ridge
from ..solvers.problem import CompletionProblem
from ..solvers.projection import VariableProjection
from .scores import EXACT

_MOST_LINES, _PATIENCE = 300, 8
# Beyond this share of the data's size, noise would swamp what a chain of rows passes on.
_MOST_NOISE = 0.1


@dataclass(frozen=True)
class Submatrix:
    """A fit of the submatrix. `right` is its factor for the matrix's `columns`."""

    noise: float
    columns: Array
    right: Array

    @property
    def rank(self) -> int:
        return self.right.shape[1]

    def grown(self, entries: Entries, seed: int) -> Factors:
        """Solve each row and column once it meets enough known ones. The rest are random."""
        rng = np.random.default_rng(seed)
        ridge = least_ridge(entries, self.rank)
        factors = [np.zeros((size, self.rank)) for size in entries.shape]
        is_known = [np.zeros(size, bool) for size in entries.shape]
        factors[1][self.columns] = self.right
        is_known[1][self.columns] = True
        is_growing = True
        while is_growing:
            before = sum(map(np.count_nonzero, is_known))
            for axis in 0, 1:
                met = _meetings(entries, axis, is_known[1 - axis])
                # The best supported come first, or errors would multiply from row to row.
                enough = max(self.rank, met[~is_known[axis]].max(initial=0) / 2)
                is_known[axis] |= met >= enough
                factors[1 - axis] = qr(factors[1 - axis])[0]
                solved = solve_lines(entries, axis, factors[1 - axis], ridge)
                factors[axis] = solved.means * is_known[axis][:, None]
            is_growing = sum(map(np.count_nonzero, is_known)) > before
        for side, is_solved, counts in zip(factors, is_known, entries.counts, strict=True):
            is_open = ~is_solved & (counts > 0)
            side[is_open] = side[is_solved].std(axis=0) * rng.standard_normal(side[is_open].shape)
        return factors[0], factors[1]


def find_submatrix(whole: Entries, max_rank: int, max_time: float) -> Submatrix | None:
    """None if it is too noisy."""
    entries, columns = _dense_part(whole)
    highest = min(max_rank, min(entries.shape) - 1)
    ranks = [rank for rank in range(1, highest + 1) if spare_entries(entries, rank) > 0]
    if not ranks:
        return None

    def fit(rank: int, start: Point | None) -> RankAdaptiveResult:
        optimizer = VariableProjection(
            verbosity=0, callback=stall_watch(_PATIENCE), max_time=max_time
        )
        return optimizer.run(CompletionProblem(entries, rank), initial_point=start)

    def error(result: RankAdaptiveResult) -> float:
        """Generalised cross-validation, since a submatrix has no entries to hold out."""
        spare = spare_entries(entries, len(result.point.s))
        return max(noise_of(result, entries), EXACT) ** 2 / spare

    best = latest = fit(1, None)
    for rank in ranks[1:]:
        if noise_of(best, entries) < EXACT or rank > len(best.point.s) + 2:
            break
        latest = fit(rank, latest.point)
        best = min(best, latest, key=error)
    # A rank may have missed only by a local minimum on the way up.
    while len(best.point.s) > 1 and error(lower := fit(len(best.point.s) - 1, None)) < error(best):
        best = lower

    noise, size = noise_of(best, entries), whole.norm / math.sqrt(whole.total_weight)
    return Submatrix(noise, columns, best.point.vt.T) if noise < _MOST_NOISE * size else None


def stall_watch(patience: int) -> Callable[[RankState], bool]:
    """A callback that ends a run once so many steps have not halved the cost."""
    costs = []

    def has_stalled(state: RankState) -> bool:
        costs.append(state.cost)
        return len(costs) > patience and costs[-1] > costs[-1 - patience] / 2

    return has_stalled


def noise_of(result: RankAdaptiveResult, entries: Entries) -> float:
    return math.sqrt(2 * result.cost / max(spare_entries(entries, len(result.point.s)), 1))


def _meetings(entries: Entries, axis: int, is_crossing: Array) -> Array:
    """For each row, its entries in the chosen columns. With `axis` 1, the other way round."""
    return entries.pattern_product(axis, is_crossing[:, None].astype(float))[:, 0]


def _dense_part(entries: Entries) -> tuple[Entries, Array]:
    """The rows of the fullest column, in the columns that most of them have; and those columns."""

    def meeting_most(axis: int, is_crossing: Array) -> Array:
        met = _meetings(entries, axis, is_crossing)
        is_kept = met >= met.max() / 2
        is_kept[np.argsort(-met, kind="stable")[_MOST_LINES:]] = False
        return is_kept

    is_fullest = np.arange(entries.shape[1]) == entries.counts[1].argmax()
    kept_columns = meeting_most(1, meeting_most(0, is_fullest))
    kept_rows = meeting_most(0, kept_columns)
    cells = entries.in_columns(kept_columns).T.in_columns(kept_rows).T.cells()
    i = np.unique(cells.rows, return_inverse=True)[1]
    columns, j = np.unique(cells.columns, return_inverse=True)
    return ingest((i, j, cells.values), weights=cells.weights)[0], columns
