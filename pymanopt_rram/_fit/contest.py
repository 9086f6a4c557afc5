"""Which candidates are made, and in which order they go before the judge."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from .._entries.residuals import Factors
from .._solvers.exact import from_whole_lines
from .candidates.bayes import Bayes
from .candidates.candidate import Candidate, Scorer
from .candidates.least_squares import LeastSquares, Reweighted, Rram
from .candidates.means import Means
from .candidates.projected import Projected, Unstuck
from .candidates.robust import Robust, Screened
from .candidates.table import Table
from .holdout import Split
from .judge import EXACT, Score, beats, loses_to_means
from .patch import find_patch
from .table_contest import best_table
from .task import Task, spare_entries

# Noise below this share of the variance may be none at all.
_VANISHING = 1e-6
# An exact fit that leaves less than this share of the cells open needs no rival.
_LITTLE_DOUBT = 0.1
# Reweighted shrinkage is for scarce entries. From this share on, RRAM or Bayes finds an exact fit.
_AMPLE = 0.5
# Shares of the variance that a fit explains, or of the entries that its rank leaves to spare.
_MOSTLY, _SCARCE = 0.9, 0.4


@dataclass(frozen=True)
class Earlier:
    """What an earlier fit has found, if there is one.

    Attributes:
        factors: Its estimate, in the task's units.
        view: The name of its view, if it got as far as to choose one.
    """

    method: str | None = None
    factors: Factors | None = None
    view: str | None = None


@dataclass(frozen=True)
class Winner:
    candidate: Candidate
    converged: bool


def hold_contest(task: Task, earlier: Earlier) -> Winner:
    """Run the task's method, from where an `earlier` fit has got to."""
    method, start = task.options.method, earlier.factors
    if method == "auto":
        return _unless_means_are_better(task, _choose(task, earlier))
    kind = Reweighted if method == "reweighted" else Rram
    if method != "bayes" and not task.options.names_a_view:
        return _finish(task, kind(task, task.lean_split, start))

    def make(viewed: Task, split: Split, scorer: Scorer, start: Factors | None) -> Candidate:
        if method != "bayes":
            return kind(viewed, split, start)
        if earlier.method != "bayes":
            start = Rram(viewed, split, start).factors
        return Bayes(viewed, split, scorer, start)

    return _finish(task, best_table(task, make, start, earlier.view))


def _choose(task: Task, earlier: Earlier) -> Winner:
    """Take an exact fit that leaves few cells in doubt. Else let the judge decide."""
    start = earlier.factors
    tried: list[LeastSquares] = []
    for fit in _exact_attempts(task, earlier):
        tried.append(fit)
        if fit.is_exact or task.clock.remaining <= 0:
            winner = _finish(task, fit)
            if task.clock.remaining <= 0 or (fit.is_exact and fit.missed_share < _LITTLE_DOUBT):
                return winner
            if fit.is_exact:
                break

    rival = min(tried, key=lambda fit: (not fit.is_exact, fit.score.rmse), default=None)
    # The rival has seen entries of the fair split, and on a table it can have bent itself to them.
    if rival and (
        not task.is_full or isinstance(rival, Projected) or _is_nearly_exact(task, rival)
    ):
        start = rival.factors
    table = best_table(task, Bayes, start, earlier.view)
    plain = _least_squares(task, table, rival) if task.clock.remaining > 0 else None
    if plain and _is_preferred(plain, table):
        seemed_exact, winner = plain.is_exact, _finish(task, plain)
        if (winner.converged and plain.is_exact == seemed_exact) or task.clock.remaining <= 0:
            return winner
    return _finish(task, table)


def _exact_attempts(task: Task, earlier: Earlier) -> Iterator[LeastSquares]:
    """Fits by the methods that may find an exact one, and that an earlier fit has not got past."""
    if earlier.method == "bayes" or task.options.scale == "log":
        return
    if task.reach and (patch := find_patch(task)):
        projected = Projected(task, patch)
        if projected.is_close:
            yield projected
            return
    kind = Reweighted if earlier.method == "reweighted" else Rram
    first = kind(task, task.lean_split, earlier.factors or _whole_lines(task), weighted=False)
    yield first
    is_scarce = task.all.density < _AMPLE and not _is_sound(task, first)
    if kind is Rram and (is_scarce or _is_nearly_exact(task, first)):
        second = Reweighted(task, task.lean_split, None, weighted=False)
        yield second
        if _has_stalled(task, second):
            third = Unstuck(task, task.lean_split, second.factors, weighted=False)
            if third.is_exact:
                yield third


def _spare_share(task: Task, fit: LeastSquares) -> float:
    return spare_entries(task.all, fit.factors[0].shape[1]) / task.all.count


def _has_stalled(task: Task, fit: LeastSquares) -> bool:
    """Whether a fit has found most of the matrix from so few entries that noise is unlikely."""
    is_scarce = not task.is_full and _spare_share(task, fit) < _SCARCE
    return is_scarce and _unexplained(task, fit) < 1 - _MOSTLY


def _is_sound(task: Task, fit: LeastSquares) -> bool:
    """Whether a fit has found most of the matrix, from many entries for each unknown."""
    return _spare_share(task, fit) > _MOSTLY and _unexplained(task, fit) < 1 - _MOSTLY


def _unexplained(task: Task, fit: LeastSquares) -> float:
    """The share of the held-out entries' variance that the fit misses."""
    variance = Means(task, [fit.split]).score.rmse ** 2
    return fit.score.rmse**2 / variance if variance else math.inf


def _whole_lines(task: Task) -> Factors | None:
    return from_whole_lines(task.lean_split.train) if task.is_full else None


def _is_nearly_exact(task: Task, fit: LeastSquares) -> bool:
    return fit.is_exact or _unexplained(task, fit) < _VANISHING


def _least_squares(task: Task, table: Table, rival: LeastSquares | None) -> Candidate | None:
    """A fit without shrinkage, on entries that Bayes was judged on, if it stands a chance."""
    if rival and rival.is_exact:
        rival.judge_on(task.fair_split)
        return rival
    if isinstance(rival, Projected):
        return None
    if isinstance(table.base, Bayes) and table.base.unexplained < _VANISHING:
        return table.followed_by(_without_shrinkage)
    if rival and _is_nearly_exact(task, rival) and task.fair_split.can_steer:
        return type(rival)(task, task.fair_split, rival.factors)
    return None


def _without_shrinkage(task: Task, fit: Candidate) -> Candidate:
    return Screened(task, fit) if isinstance(fit, Robust) else Rram(task, fit.split, fit.factors)


def _is_preferred(plain: Candidate, table: Table) -> bool:
    """An exact fit is the simpler one. On noisy data, Bayes has the sounder error bars."""
    shrunk = Score(table.score.errors[: len(plain.score.errors)])  # It may have more folds.
    return not beats(shrunk, plain.score) if plain.is_exact else beats(plain.score, shrunk)


def _finish(task: Task, candidate: Candidate) -> Winner:
    converged = task.clock.remaining > 0 and candidate.refit()
    # Scattered cells may be determined where the real gaps, which come in groups, are not.
    if isinstance(candidate, LeastSquares) and candidate.leaves_doubt and task.is_full:
        candidate.judge_on(task.fair_split)
    return Winner(candidate, converged)


def _unless_means_are_better(task: Task, winner: Winner) -> Winner:
    candidate = winner.candidate
    if not candidate.split.is_real or candidate.score.rmse < EXACT:
        return winner
    means = Means(task, candidate.splits)
    scores = candidate.score, means.score
    if isinstance(candidate, Table):
        scores = (
            candidate.seen_in(candidate.view, candidate.estimates),
            candidate.seen_in(candidate.view, means.estimates),
        )
    return replace(winner, candidate=means) if loses_to_means(*scores) else winner
