"""One call, nothing to tune."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import astuple
from typing import Any

import numpy as np

from .._algebra.arrays import Array
from .._entries.axes import Axes
from .._entries.entries import Entries
from .._entries.ingest import ingest
from .._rank.history import Record
from .._runtime.checks import (
    ConvergenceWarning,
    UnderdeterminedWarning,
    check_range,
    positive_integer,
)
from .._runtime.threads import serial_blas
from .completion import Completion
from .methods import Bayes, Method, Reweighted, Rram
from .pattern import Pattern
from .scaling import column_means, rescale
from .task import Clock, Factors, Task

METHODS = ("auto", "rram", "reweighted", "bayes")
# Bayes has error bars and offsets, so another method has to beat it clearly.
_CLEARLY_BETTER = 0.7


def complete(
    data: Any,
    max_rank: int | None = None,
    method: str = "auto",
    random_state: Any = 0,
    *,
    shape: tuple[int, int] | None = None,
    duplicates: str = "error",
    max_time: float | None = None,
    initial: Completion | None = None,
    progress: bool = False,
) -> Completion:
    """Fit a low-rank model to a matrix with gaps.

    A small share of the entries is held out. `"auto"` tries `"rram"`, then `"reweighted"`, and
    takes the first that predicts them exactly. If neither does, it takes `"bayes"`, unless one of
    the two has less than 0.7 of its error. The chosen method then goes on with all entries.

    Args:
        data: A SciPy sparse array or matrix (stored means observed, stored zeros too), an array
            with NaN, a masked array, a pandas DataFrame with gaps, a tuple `(rows, cols, values)`
            or a Dask DataFrame of those three columns. Integers in `rows` and `cols` are 0-based
            positions, and text is a label. NaN is a gap in every kind.
        max_rank: The rank bound. Without it the rank grows as far as the data supports.
        method: `"auto"`, `"rram"` (the paper's), `"reweighted"` (few samples, or a wide spectrum)
            or `"bayes"` (noisy data).
        random_state: A seed or NumPy generator, which picks the held-out entries.
        shape: The shape of a matrix given by positions. By default it just holds them.
        duplicates: For a cell given twice: `"error"`, `"mean"` or `"last"`.
        max_time: Seconds after which to finish the iteration and return the best fit so far.
        initial: An earlier fit to go on from. The data may have gained entries, rows and columns.
        progress: Whether to show a progress bar on standard error.

    Warns:
        ConvergenceWarning: If a limit ended the fit.
        UnderdeterminedWarning: If the entries cannot fix some of the answer.

    Examples:
        >>> fit = complete([[1, 2, 3], [2, 4, 6], [3, 6, float("nan")]])
        >>> fit.rank, round(fit.predict(2, 2), 6)
        (1, 9.0)
    """
    if method not in METHODS:
        raise ValueError(f"method must be one of {METHODS}, got {method!r}")
    if max_rank is not None:
        max_rank = positive_integer("max_rank", max_rank)
    if initial is not None and not isinstance(initial, Completion):
        raise TypeError(f"initial must be a Completion, got {type(initial).__name__}")
    max_time = math.inf if max_time is None else max_time
    clock, seed = (
        Clock(check_range("max_time", max_time, 0, math.inf, closed=True)),
        _seed(random_state),
    )

    with serial_blas, _progress_bar(progress) as clock.on_step:
        entries, axes = ingest(data, shape, duplicates)
        entries, scaling = rescale(entries)
        task = Task(entries, scaling, max_rank, seed, clock)
        start = None if initial is None else _aligned(initial, axes, task)
        chosen, converged = _choose(task, _plan(method, initial), start, method != "auto")
        fit = _assemble(task, axes, chosen, converged)
        concerns = list(_concerns(entries, fit.rank, chosen))
    for concern in concerns:
        warnings.warn(concern, UnderdeterminedWarning, stacklevel=2)
    if not converged:
        limit = "max_time" if clock.remaining <= 0 else "its limit on iterations"
        message = f"the fit reached {limit} before it converged; complete(..., initial=fit) goes on"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return fit


def _plan(method: str, initial: Completion | None) -> list[type[Method]]:
    """The methods to run. One that an earlier fit has got past is not run again."""
    plans: dict[str, list[type[Method]]] = {
        "auto": [Rram, Reweighted, Bayes],
        "rram": [Rram],
        "reweighted": [Reweighted],
        "bayes": [Rram, Bayes],
    }
    names = [kind.name for kind in plans[method]]
    return plans[method][
        names.index(initial.method) if initial and initial.method in names else 0 :
    ]


def _choose(
    task: Task, plan: list[type[Method]], start: Factors | None, is_named: bool
) -> tuple[Method, bool]:
    """The rule of `method="auto"`. Returns the chosen method, and whether it converged."""
    tried: list[Method] = []
    for kind in plan:
        if tried:  # Reweighted shrinkage has to find its own way: a bad start would trap it.
            start = min(tried, key=_error).factors if kind is Bayes else None
        tried.append(method := kind(task, start))
        if task.clock.remaining <= 0:
            return min(tried, key=_error), False
        if method.is_exact and not is_named:
            converged = method.refit()
            if method.is_exact or task.clock.remaining <= 0:
                return method, converged
    last, rival = tried[-1], min(tried, key=_error)
    if not is_named and task.can_judge and _clearly_beats(rival, last):
        converged = rival.refit()
        if converged or task.clock.remaining <= 0:
            return rival, converged
    return last, last.refit()


def _clearly_beats(rival: Method, other: Method) -> bool:
    pairs = zip(astuple(rival.score), astuple(other.score), strict=True)
    return all(error < _CLEARLY_BETTER * bar for error, bar in pairs)


def _error(method: Method) -> float:
    return method.score.rmse


def _assemble(task: Task, axes: Axes, method: Method, converged: bool) -> Completion:
    model, centres = method.model()
    scales = task.scaling.scales
    # Errors are reported in the data's units. Their squares could overflow there.
    unit = scales.max()
    relative = scales[:-1] / unit
    held_out_rmse = baseline_rmse = None
    if task.is_split:
        held = task.held.standardised(0, 1 / relative)
        baseline = np.ones((held.shape[0], 1)), column_means(task.train)[:, None]
        held_out_rmse, baseline_rmse = (
            float(unit * held.rmse(left, right * relative[:, None]))
            for left, right in (method.factors, baseline)
        )
    variance = np.average(method.noise_variances(model) * relative**2, weights=task.all.counts[1])
    return Completion(
        method=method.name,
        converged=converged,
        entry_count=task.all.count,
        noise_level=float(unit * np.sqrt(variance)),
        held_out_rmse=held_out_rmse,
        baseline_rmse=baseline_rmse,
        history=tuple(task.clock.records),
        _model=model,
        _scales=scales,
        _centres=centres,
        _axes=axes,
        _pattern=Pattern.of(task.all),
    )


def _aligned(initial: Completion, axes: Axes, task: Task) -> Factors:
    """An earlier fit's factors for the rows and columns of this task, in its units."""
    lines: list[Array] = []
    for axis, (labels, size) in enumerate(zip(axes.labels, task.all.shape, strict=True)):
        if (labels is None) != (initial._axes.labels[axis] is None):
            raise ValueError("initial and the data must both have labels, or both have none")
        if labels is None and size < initial.shape[axis]:
            raise ValueError(
                f"initial has shape {initial.shape}, more than the data's {task.all.shape}"
            )
        if labels is None or labels.equals(initial._axes.labels[axis]):
            lines.append(np.minimum(np.arange(size), initial.shape[axis]))
        else:
            lines.append(initial._locate(axis, labels))
    left, right = initial._factors()
    return left[lines[0]], right[lines[1]] / task.scaling.scales[:-1, None]


def _concerns(entries: Entries, rank: int, method: Method) -> Iterator[str]:
    if (groups := entries.component_count()) > 1:
        yield (
            f"the pattern is disconnected: the observed entries form {groups} groups that share "
            "no row or column, so the data cannot fix the cells between groups"
        )
    rows, columns = (int(np.sum((counts > 0) & (counts < rank))) for counts in entries.counts)
    if method.is_exact and rows + columns:
        yield (
            f"{rows} row(s) and {columns} column(s) have fewer entries than the rank, {rank}, so "
            "the data cannot fix their other cells"
        )


def _seed(random_state: Any) -> int:
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    try:
        return int(np.random.default_rng(random_state).integers(2**63))
    except (TypeError, ValueError) as error:
        raise type(error)(f"random_state must be a seed or a NumPy generator: {error}") from None


@contextmanager
def _progress_bar(shown: bool) -> Iterator[Callable[[str, Record], None] | None]:
    if not shown:
        yield None
        return
    from tqdm import tqdm

    with tqdm(desc="sorting entries", unit=" iterations", leave=False) as bar:

        def step(stage: str, record: Record) -> None:
            bar.set_description(f"{stage}, rank {record.rank}", refresh=False)
            bar.update()

        yield step
