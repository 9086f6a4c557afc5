"""Which candidates are made, and in which order they go before the judge."""

from dataclasses import dataclass, replace

from .._entries.residuals import Factors
from .._solvers.exact import from_whole_lines
from .candidates.bayes import Bayes
from .candidates.candidate import Candidate
from .candidates.least_squares import LeastSquares, Reweighted, Rram
from .candidates.means import Means
from .candidates.robust import Robust, Screened, has_heavy_tails
from .judge import EXACT, beats, loses_to_means
from .task import Task

METHODS = ("auto", "rram", "reweighted", "bayes")
# Noise below this share of the variance may be none at all.
_VANISHING = 1e-6
# An exact fit that leaves less than this share of the cells open needs no rival.
_LITTLE_DOUBT = 0.1


@dataclass(frozen=True)
class Winner:
    candidate: Candidate
    converged: bool


def hold_contest(task: Task, method: str, start: Factors | None, earlier: str | None) -> Winner:
    """Run `method`, from the `start` that the `earlier` method found, if any."""
    if method == "auto":
        return _choose(task, start, earlier)
    chosen: Candidate
    if method == "bayes":
        if earlier != "bayes":
            start = Rram(task, task.fair_split, start).factors
        chosen = Bayes(task, task.fair_split, start)
    else:
        chosen = (Rram if method == "rram" else Reweighted)(task, task.lean_split, start)
    return _finish(task, chosen)


def _choose(task: Task, start: Factors | None, earlier: str | None) -> Winner:
    """Take an exact fit that leaves few cells in doubt. Else let the judge decide."""
    if start is None and task.is_full:
        start = from_whole_lines(task.lean_split.train)
    tried: list[LeastSquares] = []
    for kind in _exact_methods(earlier):
        # Reweighted shrinkage has to find its own way: a bad start would trap it.
        fit = kind(task, task.lean_split, None if tried else start, weighted=False)
        tried.append(fit)
        if fit.is_exact or task.clock.remaining <= 0:
            winner = _finish(task, fit)
            if task.clock.remaining <= 0 or (fit.is_exact and fit.missed_share < _LITTLE_DOUBT):
                return _unless_means_are_better(task, winner)
            if fit.is_exact:
                break

    rival = min(tried, key=lambda fit: (not fit.is_exact, fit.score.rmse), default=None)
    if rival and task.is_full and not _is_nearly_exact(task, rival):
        # It has seen entries of the fair split, and on a table it can have bent itself to them.
        rival = None
    bayes = Bayes(task, task.fair_split, rival.factors if rival else start)
    if task.clock.remaining > 0 and task.fair_split.can_steer and has_heavy_tails(bayes):
        robust = Robust(task, task.fair_split)
        bayes = robust if beats(robust.score, bayes.score) else bayes

    plain = _least_squares(task, bayes, rival) if task.clock.remaining > 0 else None
    if plain and _is_preferred(plain, bayes):
        winner = _finish(task, plain)
        if winner.converged or task.clock.remaining <= 0:
            return _unless_means_are_better(task, winner)
    return _unless_means_are_better(task, _finish(task, bayes))


def _exact_methods(earlier: str | None) -> list[type[LeastSquares]]:
    """The methods that an earlier fit has not got past."""
    if earlier == "bayes":
        return []
    return [Reweighted] if earlier == "reweighted" else [Rram, Reweighted]


def _is_nearly_exact(task: Task, fit: LeastSquares) -> bool:
    return fit.is_exact or fit.score.rmse**2 < _VANISHING * Means(task, fit.split).score.rmse ** 2


def _is_preferred(plain: LeastSquares, bayes: Bayes) -> bool:
    """An exact fit is the simpler one. On noisy data, Bayes has the sounder error bars."""
    return (
        not beats(bayes.score, plain.score) if plain.is_exact else beats(plain.score, bayes.score)
    )


def _least_squares(task: Task, bayes: Bayes, rival: LeastSquares | None) -> LeastSquares | None:
    """A fit without shrinkage, on the split that Bayes had, if it stands a chance."""
    split = task.fair_split
    if rival and rival.is_exact:
        rival.judge_on(split)
        return rival
    if bayes.unexplained < _VANISHING:
        if isinstance(bayes, Robust):
            return Screened(task, bayes)
        return Rram(task, split, bayes.factors)
    if rival and _is_nearly_exact(task, rival) and split.can_steer:
        return type(rival)(task, split, rival.factors)
    return None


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
    means = Means(task, candidate.split)
    return (
        replace(winner, candidate=means) if loses_to_means(candidate.score, means.score) else winner
    )
