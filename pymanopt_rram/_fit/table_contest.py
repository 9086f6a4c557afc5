"""The contest between the ways to put a noisy matrix to the solver: scale, order and outliers."""

import math

from .._entries.residuals import Factors
from .._runtime.resources import check_memory
from .candidates.robust import Robust, has_heavy_tails
from .candidates.table import Maker, Order, Table
from .judge import beats, overall_gain
from .options import ORDERS
from .order import alike_axes
from .task import Task
from .views import View, views_to_try, yardsticks

# Folds are added, up to this many, until so many entries are held out.
_MOST_FOLDS, _ENOUGH_HELD_OUT = 4, 600
# Views are equally simple, so a gain need only be likely, in standard errors, and not negligible.
_LIKELY, _MATTERS = 0.5, 0.01
_BYTES_PER_ENTRY = 300  # As measured on large tables.


def best_table(task: Task, make: Maker, start: Factors | None, earlier_view: str | None) -> Table:
    """The best fit that `make` gives in the views that the task allows, or one without outliers.

    To go on from an earlier fit is to stay in its view.
    """
    split, is_auto = task.fair_split, task.options.method == "auto"
    is_free = is_auto and task.is_full and split.can_steer
    if is_free:
        what = 'unlike method="bayes", choosing a scale and an order for this table'
        check_memory(what, _BYTES_PER_ENTRY * task.all.count)
    order = _order(task, is_free)
    most_folds = min(math.ceil(_ENOUGH_HELD_OUT / split.held.count), _MOST_FOLDS)
    folds = most_folds if order.axes else 1

    if task.options.scale == "log":
        views = [View.of("log", split.train, task.scaling)]
    elif is_free:
        views = views_to_try(split.train, task.scaling, may_log=task.options.scale == "auto")
    else:
        views = [View.as_scaled(task.scaling)]
    sticks = yardsticks(views, split.train) if len(views) > 1 else views
    views = [view for view in views if view.name == earlier_view] or views

    first = best = Table(task, views[0], order, make, start, folds)
    for view in views[1:]:
        if task.clock.remaining > 0:
            best = _better(Table(task, view, order, make, None, folds), best, sticks, most_folds)
    # Outliers can have misled the choice of view, so the first one gets another chance.
    for plain in dict.fromkeys([best, first]) if is_auto and split.can_steer else ():
        if task.clock.remaining > 0 and has_heavy_tails(plain.base):
            robust = Table(task, plain.view, order, Robust, None, best.fold_count)
            if all(beats(robust.score_in(stick), best.score_in(stick)) for stick in sticks):
                best = robust
    return best


def _order(task: Task, is_free: bool) -> Order:
    ordered = task.options.ordered
    if ordered in ORDERS and task.fair_split.is_real:
        return Order(ORDERS[ordered], is_given=True)
    return Order(alike_axes(task.all.dense())) if is_free and ordered == "auto" else Order()


def _better(challenger: Table, holder: Table, sticks: list[View], most_folds: int) -> Table:
    """The better of two views. Where it matters and is not clear, more folds decide."""

    def gain(folds: int) -> tuple[float, float]:
        challenger.widen(folds)
        holder.widen(folds)
        return overall_gain([(challenger.score_in(each), holder.score_in(each)) for each in sticks])

    share, clearness = gain(holder.fold_count)
    if abs(clearness) < 2 and abs(share) > _MATTERS:
        share, clearness = gain(most_folds)
    return challenger if clearness > _LIKELY and share > _MATTERS / 5 else holder
