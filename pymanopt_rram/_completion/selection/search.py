"""The search for a model. Every candidate is a `Pipeline`, and validation errors decide.

1. Least squares looks for an exact fit. If that fixes nearly all cells, it is the answer.
2. Otherwise the data is noisy. A short fit under each transform shows which suits a table best.
3. Under that transform, the rank of a Bayesian fit grows for as long as it pays.
4. Three candidates may take its place: a Gaussian with a full covariance, a fit without outliers,
   and an exact fit.
5. Column means are the answer unless the winner clearly beats them.
"""

import math
from dataclasses import dataclass

import numpy as np

from pymanopt_rram._support.runtime.resources import check_memory

from ..entries.residuals import Factors
from .exact import best_least_squares
from .methods.bayes import Bayes
from .methods.gaussian import FullGaussian
from .methods.least_squares import LeastSquares, Reweighted, Rram
from .methods.means import Means
from .methods.method import Method, Scorer
from .methods.robust import ExactWithoutOutliers, Robust, has_heavy_tails
from .pipeline import Maker, Pipeline
from .scores import (
    EXACT,
    Score,
    beats,
    beats_overall_or_near,
    halves_near,
    is_likely_better,
    is_worthwhile,
)
from .splits import Split
from .task import Task
from .transforms import LOG_BY_COLUMN, Transform, scales_of_errors, transforms_to_try

# An exact fit that leaves less than this share of the cells open needs no comparison.
_LITTLE_DOUBT = 0.1
# Noise below this share of the variance may be none at all.
_VANISHING = 1e-6
# The share of the squared errors below which the outliers swamp the other entries.
_SWAMPED = 0.1
# As measured on large tables, without an order and with one.
_BYTES_PER_CELL, _WITH_AN_ORDER = 300, 500


@dataclass(frozen=True)
class Earlier:
    """What an earlier fit has found, if there is one.

    Attributes:
        factors: Its estimate, in the task's units.
        transform: The name of its transform, if it got as far as to choose one.
    """

    method: str | None = None
    factors: Factors | None = None
    transform: str | None = None


def search(task: Task, earlier: Earlier) -> Pipeline:
    """The best candidate that the task's options allow, refitted to all entries."""
    if task.options.method != "auto":
        return _named(task, earlier).refitted()

    plain, start = None, earlier.factors
    if earlier.method not in ("bayes", "gaussian") and task.options.scale != "log":
        plain = best_least_squares(task, earlier.method, start)
        if task.clock.is_over or (plain.is_exact and plain.missed_share < _LITTLE_DOUBT):
            return _or_means(task, Pipeline.of(task, plain))
        # On a table it has seen entries of the other split, and can have bent itself to them.
        if not task.is_full or task.submatrix:
            start = plain.factors
        plain = plain if plain.is_exact else None  # It holds a copy of the entries.

    best = _best_noisy(task, start, earlier.transform)
    if not task.clock.is_over and (exact := _exact_candidate(task, best, plain)):
        shared = Score(best.score.errors[: len(exact.score.errors)])  # It may have more folds.
        if not beats(shared, exact.score) and exact.refitted().base.is_exact:
            best = exact
    return _or_means(task, best)


def _named(task: Task, earlier: Earlier) -> Pipeline:
    """The method that the user names, with a transform or an order only if those are named too."""
    method, start = task.options.method, earlier.factors
    kind = Reweighted if method == "reweighted" else Rram
    if method != "bayes" and not task.options.names_more:
        return Pipeline.of(task, kind(task, task.lean_split(), start))

    def make(task: Task, split: Split, scorer: Scorer, start: Factors | None) -> Method:
        if method != "bayes":
            return kind(task, split, start)
        if earlier.method != "bayes":
            start = Rram(task, split, start).factors
        return Bayes(task, split, scorer, start)

    return Pipeline(task, _transforms(task)[0], make, start).grown()


def _best_noisy(task: Task, start: Factors | None, earlier_transform: str | None) -> Pipeline:
    """Steps 2 to 4, but for the exact fit."""
    transforms = _transforms(task)
    scales = scales_of_errors(transforms, task)
    transforms = [each for each in transforms if each.name == earlier_transform] or transforms
    # A Gaussian gives each column a scale of its own, so only their logs make a difference.
    for_gaussian = [transforms[0], *(each for each in transforms[1:] if each.name == LOG_BY_COLUMN)]
    if task.is_narrow and task.has_indicators and not task.options.max_rank:
        # The rank of indicator columns is not low.
        return _best_transform(task, for_gaussian, scales, FullGaussian, None)[0]

    best, first = _best_transform(task, transforms, scales, Bayes, start)
    # Outliers can have misled the choice of transform, so the first one gets another chance.
    plains = dict.fromkeys([best.grown(), first])
    if task.is_narrow and not task.clock.is_over:
        transform = for_gaussian[-1 if best.transform.has_logs else 0]
        best = _or_gaussian(task, best, transform, scales)
    for plain in plains if task.fair_split.can_steer else ():
        if not task.clock.is_over and has_heavy_tails(plain.base, plain.own_score):
            robust = plain.continued_by(Robust)
            is_promising = robust.beats(plain, scales) or _outliers_hide_a_gain(robust, best)
            if is_promising and _takes_over(robust.grown(), best, scales):
                best = robust
    return best


def _outliers_hide_a_gain(robust: Pipeline, best: Pipeline) -> bool:
    """Whether a short fit is mostly nearer, while held-out outliers swamp all sums of errors."""
    squares = (robust.own_score.errors / robust.base.limits[robust.cells.columns]) ** 2
    is_nearer = np.abs(robust.score.errors) < np.abs(best.score.errors)
    is_swamped = squares[robust.is_trusted].sum() < _SWAMPED * squares.sum()
    return bool(is_swamped and is_nearer.mean() > 1 / 2)


def _takes_over(robust: Pipeline, best: Pipeline, scales: list[Transform]) -> bool:
    """Two fits without outliers are equally simple, and what both leave out cannot judge them."""
    if not isinstance(best.base, Robust):
        return robust.beats(best, scales)
    counts = robust.is_trusted | best.is_trusted
    new, old = (
        [Score(s.errors[counts]) for s in each.scores_on(scales)] for each in (robust, best)
    )
    return is_likely_better(new, old)


def _transforms(task: Task) -> list[Transform]:
    if task.options.scale == "log":
        return [Transform.of("log", task, task.fair_split.train)]
    if not task.is_table:
        return [Transform.identity(task.scaling)]
    what = 'unlike method="bayes", choosing a scale and an order for this table'
    cells = math.prod(task.all.shape)
    check_memory(what, (_WITH_AN_ORDER if task.order.axes else _BYTES_PER_CELL) * cells)
    return transforms_to_try(task)


def _best_transform(
    task: Task,
    transforms: list[Transform],
    scales: list[Transform],
    make: Maker,
    start: Factors | None,
) -> tuple[Pipeline, Pipeline]:
    """The best of the short fits, and the first. Transforms are equally simple."""
    first = best = Pipeline(task, transforms[0], make, start)
    for transform in transforms[1:]:
        if not task.clock.is_over:
            other = Pipeline(task, transform, make, None)
            if _suits_better(other, best, scales):
                best = other
            del other  # It holds several copies of the table.
    return best, first


def _suits_better(candidate: Pipeline, current: Pipeline, scales: list[Transform]) -> bool:
    new, old = candidate.scores_on(scales), current.scores_on(scales)
    is_near = candidate.is_near | current.is_near
    if halves_near(old[-1], new[-1], is_near):
        return False
    return halves_near(new[-1], old[-1], is_near) or is_likely_better(new, old)


def _or_gaussian(
    task: Task, bayes: Pipeline, transform: Transform, scales: list[Transform]
) -> Pipeline:
    """A low rank is the simpler model, unless it lacks an exact relation or has collapsed."""
    gaussian = Pipeline(task, transform, FullGaussian, None)
    assert isinstance(gaussian.base, FullGaussian)
    if gaussian.base.rank > (task.options.max_rank or gaussian.base.rank):
        return bayes
    if gaussian.base.has_exact_relation or bayes.is_only_regression:
        is_better = bayes.beats(gaussian, scales) and is_worthwhile(bayes.score, gaussian.score)
        return bayes if is_better else gaussian
    return gaussian if gaussian.beats(bayes, scales) else bayes


def _exact_candidate(task: Task, best: Pipeline, plain: LeastSquares | None) -> Pipeline | None:
    """An exact fit on the entries that `best` was fitted to, if there seems to be one."""
    if not isinstance(best.base, Bayes):
        return None
    if plain:
        plain.validate_on(task.fair_split)
        return Pipeline.of(task, plain)
    if best.base.unexplained < _VANISHING:
        return best.finished_by(ExactWithoutOutliers if isinstance(best.base, Robust) else _rram)
    return None


def _rram(task: Task, fit: Method) -> Method:
    return Rram(task, fit.split, fit.factors)


def _or_means(task: Task, best: Pipeline) -> Pipeline:
    """With too few held-out entries for any gain to be clear, a lower error is enough."""
    best = best.refitted()
    if not best.splits[0].is_real or best.score.rmse < EXACT or best.base.has_exact_relation:
        return best
    means = Means(task, best.splits)
    own, baseline = (best.score_on(best.transform, each.estimates) for each in (best, means))
    if best.splits[0].can_steer:
        is_better = beats_overall_or_near(own, baseline, best.is_near)
    else:
        is_better = own.rmse <= baseline.rmse
    return best if is_better else Pipeline.of(task, Means(task, best.splits[:1])).refitted()
