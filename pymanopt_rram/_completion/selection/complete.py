"""`complete`: check the arguments, search for a model, and warn of what is in doubt."""

import inspect
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.checks import (
    ConvergenceWarning,
    UnderdeterminedWarning,
    warn,
)
from pymanopt_rram._support.runtime.resources import explained_memory_error
from pymanopt_rram._support.runtime.threads import serial_blas

from ..entries.axes import Axes
from ..entries.entries import Entries
from ..entries.ingest import Triplets, ingest, polars_columns
from ..model.bounds import given_bounds
from ..model.completion import Completion, state_of
from ..model.estimates import factors_of, unbounded
from ..model.labels import locate, times_of
from .assemble import assemble, prepare
from .concerns import concerns
from .extrapolation import Groups, with_extrapolation
from .limiter import Limiter
from .options import ORDERS, Options
from .progress import Progress, progress_bar
from .search import Earlier, search
from .task import MOST_CELLS, Clock, Task, is_full

if TYPE_CHECKING:
    import pandas as pd


def complete(
    data: Any,
    max_rank: int | None = None,
    method: str = "auto",
    random_state: Any = 0,
    *,
    weights: Any = None,
    scale: str = "auto",
    bounds: Any = "auto",
    ordered: str | Literal[False] = "auto",
    shape: tuple[int, int] | None = None,
    duplicates: str = "error",
    max_time: float | None = None,
    initial: Completion | None = None,
    progress: bool = False,
) -> Completion:
    """Fit a low-rank model to a matrix with gaps.

    By default it looks for an exact fit first. If the data is noisy, it holds some entries out,
    and takes the model that predicts them best. If no model clearly beats the column means, it
    takes those. The chosen model is then fitted to all entries.

    Args:
        data: An array, a masked array, a pandas DataFrame, a SciPy sparse array or matrix, a tuple
            `(rows, cols, values)`, or a Dask DataFrame of those three columns. NaN always marks a
            gap. In a sparse array, every stored value is observed, even a zero. In `rows` and
            `cols`, integers are positions from 0, while text and a pandas Categorical are labels.
        max_rank: The rank bound. Without it the rank grows as far as the data supports.
        method: `"auto"` chooses. `"rram"` is the paper's method, for exact data. `"reweighted"`
            is for exact data with few entries or a wide spectrum, and `"bayes"` for noisy data.
        random_state: A seed or NumPy generator, which picks the held-out entries.
        weights: How much to trust each value, in proportion to its inverse variance. They are
            laid out as the values are, or as a Dask Series. The fit ignores a value of weight 0.
        scale: `"log"` fits the logarithms, which suits skewed data that is never negative.
            `"linear"` rules them out. `"auto"` chooses for a noisy table: a matrix with at least
            a fifth of its cells observed. Like the next two, it does so only with `method="auto"`.
        bounds: The range `(low, high)` of the estimates, or a dict of such pairs by column label.
            Each end is a number, None, a sequence with one for each column, or a Series or dict by
            label. None sets no bounds, and `"auto"` takes them from a table's values.
        ordered: Which neighbours are alike, as the rows of a time series are: `"rows"`,
            `"columns"` or `"both"`. False uses no neighbours, and `"auto"` tests whether they help.
        shape: The shape of a matrix given by positions. By default it is the least that holds them.
        duplicates: What to do with a cell that is given twice: `"error"`, `"mean"` or `"last"`.
        max_time: Seconds after which to finish the iteration and return the best fit so far.
        initial: An earlier fit to go on from. The data may have gained entries, rows and columns.
        progress: Whether to show a progress bar on standard error.

    Warns:
        ConvergenceWarning: If a limit ended the fit.
        UnderdeterminedWarning: If the entries cannot determine some cells, if the fit is no
            better than column means, or if it leaves more than 3% of the entries out.

    Examples:
        >>> fit = complete([[1, 2, 3], [2, 4, 6], [3, 6, float("nan")]])
        >>> fit.rank, round(fit.predict(2, 2), 6)
        (1, 9.0)
    """
    options = Options(
        max_rank, method, random_state, weights, scale, bounds, ordered, shape, duplicates,
        max_time, initial, progress,
    )  # fmt: skip
    with progress_bar(progress) as bar:
        found = attempt(data, options, bar)
    return found.accepted()


def options_of(**given: object) -> Options:
    """Some arguments of `complete`, and its defaults for the others."""
    arguments = inspect.signature(complete).bind(None, **given)
    arguments.apply_defaults()
    del arguments.arguments["data"]
    return Options(**arguments.arguments)


class Attempt(NamedTuple):
    """A fit whose warnings wait until it is chosen.

    Attributes:
        table: Its entries, if they are a narrow table, and held-out ones have set its error bars.
    """

    fit: Completion
    warnings: list[tuple[str, type[Warning]]]
    table: Entries | None

    def accepted(self, but: str = "", groups: Sequence[Groups] = ()) -> Completion:
        """The fit, after all its warnings `but` one, and with the doubts of its extrapolations."""
        for message, kind in self.warnings:
            if message != but:
                warn(message, kind)
        if self.table is None:
            return self.fit
        return with_extrapolation(self.fit, self.table.dense(), groups)


def attempt(data: object, options: Options, progress: Progress) -> Attempt:
    """`complete`, for a caller that has several fits to choose from."""
    clock = Clock(options.seconds, progress.on_iteration)
    seed, initial = seed_of(options.random_state), options.initial
    with serial_blas:
        entries, axes = ingest(data, options.shape, options.duplicates, options.weights)
        _check_fits(options, entries)
        names = polars_columns(data) if axes.labels[1] is None else axes.labels[1]
        limiter = _limiter(options.bounds, options.method, entries, names)
        entries, scaling, given = prepare(entries, axes)
        has_indicators = isinstance(data, Triplets) and data.has_indicators
        times, is_constant = times_along(data, axes), given.is_constant
        task = Task(
            entries, scaling, options, seed, clock, is_constant, limiter, times, has_indicators
        )
        with explained_memory_error("this fit", 'pass a max_rank, or method="bayes"'):
            winner = search(task, Earlier() if initial is None else _earlier(initial, axes, task))
            fit = assemble(task, given, winner)
    is_judged = task.has_variables and fit.method != "means" and not winner.base.is_exact
    found = Attempt(fit, [], task.all if is_judged else None)
    found.warnings.extend((each, UnderdeterminedWarning) for each in concerns(fit, given, task))
    if not winner.converged:
        end = "reached max_time" if clock.is_over else "stalled, or ran out of iterations,"
        message = f"the fit {end} before it converged; to go on, pass it as initial="
        found.warnings.append((message, ConvergenceWarning))
    return found


def times_along(data: object, axes: Axes) -> dict[int, Array]:
    """For each axis that has them, the times of its lines."""
    found = [times_of(labels) for labels in axes.labels]
    if isinstance(data, Triplets) and data.times is not None:
        found[0] = data.times
    return {axis: times for axis, times in enumerate(found) if times is not None}


def _limiter(bounds: object, method: str, entries: Entries, names: "pd.Index | None") -> Limiter:
    if bounds is None:
        return Limiter(None, None)
    is_free = isinstance(bounds, str) and bounds == "auto"
    given = None if is_free else given_bounds(bounds, entries.shape[1], names)
    return Limiter(given, entries if method == "auto" and is_full(entries) else None)


def _check_fits(options: Options, entries: Entries) -> None:
    if options.scale == "log" and (least := entries.extremes()[0]) < 0:
        raise ValueError(f'scale="log" needs values that are not negative, got {least:g}')
    if options.ordered in ORDERS and math.prod(entries.shape) > MOST_CELLS:
        raise ValueError(
            f"ordered needs a matrix of at most {MOST_CELLS:,} cells, got {entries.shape}"
        )


def _earlier(initial: Completion, axes: Axes, task: Task) -> Earlier:
    """An earlier fit, for the rows and columns of this task, in its units."""
    state = state_of(initial)
    lines: list[Array] = []
    for axis, (labels, size) in enumerate(zip(axes.labels, task.all.shape, strict=True)):
        if (labels is None) != (state.axes.labels[axis] is None):
            raise ValueError("initial and the data must both have labels, or both have none")
        if labels is None and size < initial.shape[axis]:
            raise ValueError(
                f"initial has shape {initial.shape}, more than the data's {task.all.shape}"
            )
        if labels is None or labels.equals(state.axes.labels[axis]):
            lines.append(np.minimum(np.arange(size), initial.shape[axis]))
        else:
            lines.append(locate(state.axes, initial.shape[axis], axis, labels))
    transform = (
        initial.scale if initial.method in ("bayes", "gaussian") and initial.converged else None
    )
    if state.postprocessing.has_logs:
        return Earlier(initial.method, None, transform)
    unshifted = replace(state.postprocessing, shifts=None, column_shifts=None)
    left, right = factors_of(unbounded(replace(state, postprocessing=unshifted)))
    factors = left[lines[0]], right[lines[1]] / task.scaling.scales[:-1, None]
    return Earlier(initial.method, factors, transform)


def seed_of(random_state: Any) -> int:
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    try:
        return int(np.random.default_rng(random_state).integers(2**63))
    except (TypeError, ValueError) as error:
        raise type(error)(f"random_state must be a seed or a NumPy generator: {error}") from None
