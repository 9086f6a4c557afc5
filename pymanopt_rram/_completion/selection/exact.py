"""Looking for a matrix of low rank that matches the entries exactly."""

import math
from collections.abc import Iterator

from ..entries.entries import spare_entries
from ..entries.residuals import Factors
from .methods.least_squares import LeastSquares, Reweighted, Rram
from .methods.means import Means
from .methods.projected import Projected, ProjectedFromStall
from .task import Task

# Reweighted shrinkage is for scarce entries. From this share on, RRAM or Bayes finds an exact fit.
_AMPLE = 0.5
# Shares of the variance that a fit explains, or of the entries that its rank leaves to spare.
_MOSTLY, _SCARCE = 0.9, 0.4


def best_least_squares(task: Task, method: str | None, start: Factors | None) -> LeastSquares:
    """The first fit that is exact, already refitted to all entries; else the best of those tried.

    `method` and `start` are those of an earlier fit.
    """
    tried = []
    for fit in _attempts(task, method, start):
        if fit.is_exact and not task.clock.is_over:
            fit.refit()
        if fit.is_exact or task.clock.is_over:
            return fit
        tried.append(fit)
    return min(tried, key=lambda fit: fit.score.rmse)


def _attempts(task: Task, method: str | None, start: Factors | None) -> Iterator[LeastSquares]:
    """From the fastest method to the one that needs the fewest entries."""
    if task.submatrix and (projected := Projected(task, task.submatrix)).is_close:
        yield projected
        return
    split, is_ample = task.lean_split(), task.all.density >= _AMPLE
    if method != "reweighted":
        # With ample entries, Bayes grows faster through a spectrum that falls slowly.
        first = Rram(task, split, start, weighted=False, is_impatient=is_ample)
        yield first
        unexplained, start = _unexplained(task, first), None
        shows_noise = unexplained < 1 - _MOSTLY and _spare_share(task, first) > _MOSTLY
        if is_ample or shows_noise:
            return

    second = Reweighted(task, split, start, weighted=False)
    yield second
    # A fit that explains most of so few entries is probably stuck in a local minimum.
    is_scarce = not task.is_full and _spare_share(task, second) < _SCARCE
    if is_scarce and _unexplained(task, second) < 1 - _MOSTLY:
        third = ProjectedFromStall(task, split, second.factors, weighted=False)
        if third.is_exact:
            yield third


def _spare_share(task: Task, fit: LeastSquares) -> float:
    return spare_entries(task.all, fit.factors[0].shape[1]) / task.all.count


def _unexplained(task: Task, fit: LeastSquares) -> float:
    """The share of the held-out entries' variance that the fit misses."""
    variance = Means(task, [fit.split]).score.rmse ** 2
    return fit.score.rmse**2 / variance if variance else math.inf
