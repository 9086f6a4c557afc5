"""Pictures of a run and of its result. They need the extra `plot`."""

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from ._completion.model.completion import Completion
from ._optimization.manifolds.points import Triple
from ._optimization.rank.history import Record
from ._optimization.result import RankAdaptiveResult
from ._support.algebra.arrays import Array
from ._support.runtime.checks import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D
    from matplotlib.typing import ColorType

__all__ = ["plot_convergence", "plot_spectrum"]

_MOST_LABELS = 14


def plot_convergence(
    result: RankAdaptiveResult | Completion,
    ax: "Axes | None" = None,
    *,
    x: str = "iteration",
    label: str | None = None,
) -> "Axes":
    """Plot the cost of a run, with a mark and the new rank where the rank changes.

    Args:
        result: A `RankAdaptiveResult`, or a `Completion`, whose methods get a curve each.
        ax: The Matplotlib axes. By default there are new ones.
        x: `"iteration"` or `"time"`.
        label: The name in the legend.

    Returns:
        The axes.
    """
    if x not in ("iteration", "time"):
        raise ValueError(f"x must be 'iteration' or 'time', got {x!r}")
    if not (history := result.history):
        raise ValueError("there is no history to plot; a loaded fit has none")
    ax = ax or _new_axes()
    room = getattr(history[-1], x) / (2 * _MOST_LABELS)
    if isinstance(result, Completion):
        colours: dict[str, ColorType] = {}
        for method, records in _stages(history):
            line = _draw(ax, records, x, room, colours.get(method))
            if method not in colours:
                colours[method] = line.get_color()
                line.set_label(f"{label}: {method}" if label else method)
    else:
        _draw(ax, history, x, room, None).set_label(label)
    costs = [record.cost for record in history]
    if min(costs) >= 0 and max(costs) > 0:
        ax.set_yscale("log")
    ax.set(xlabel="seconds" if x == "time" else x, ylabel="cost (numbers mark the rank)")
    if isinstance(result, Completion):
        ax.set_ymargin(0.2)  # Room for the legend, since the curves start at the top.
        ax.legend(loc="upper center", ncols=4, fontsize=8)
    elif label:
        ax.legend()
    return ax


def plot_spectrum(result: Any, ax: "Axes | None" = None, *, label: str | None = None) -> "Axes":
    """Plot the singular values of a result.

    Args:
        result: A `Completion`, an optimizer's result, or a point: `(u, s, vt)`, or Y for YYᴴ.
        ax: The Matplotlib axes. By default there are new ones.
        label: The name in the legend.

    Returns:
        The axes.
    """
    values = getattr(result, "singular_values", None)
    if values is None:
        values = _spectrum_of(getattr(result, "point", result))
    ax = ax or _new_axes()
    ax.plot(np.arange(1, len(values) + 1), values, "o-", ms=4, lw=1, label=label)
    if len(values) and np.max(values) > 20 * np.min(values) > 0:
        ax.set_yscale("log")
    elif ax.get_yscale() == "linear":
        ax.set_ylim(0, max(1.08 * np.max(values, initial=0), ax.get_ylim()[1]))
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.set(xlabel="index", ylabel="singular value")
    if label:
        ax.legend()
    return ax


def _spectrum_of(point: Triple | Array) -> Array:
    if isinstance(point, np.ndarray):
        point = np.hstack(list(point)) if point.ndim == 3 else point  # The blocks of a Stiefel.
        return np.linalg.svdvals(point) ** 2
    if len(point) != 3 or [getattr(part, "ndim", 0) for part in point] != [2, 1, 2]:
        raise TypeError("the point must be (u, s, vt) or Y. Of a product, pass one factor")
    return point[1]


def _stages(history: Sequence[Record]) -> list[tuple[str, list[Record]]]:
    """Each run of one method in a fit, with the method's name. Their costs do not compare."""
    stages: list[tuple[str, list[Record]]] = []
    for record in history:
        if record.reason and not (stages and stages[-1][0] == record.reason):
            stages.append((record.reason, []))
        stages[-1][1].append(record)
    return [(stage.split(",")[0], records) for stage, records in stages]


def _draw(
    ax: "Axes", records: Sequence[Record], x: str, room: float, colour: "ColorType | None"
) -> "Line2D":
    """One curve. Of changes of rank that lie closer than `room`, only the last is named."""
    points = np.array([(getattr(record, x), record.cost) for record in records])
    (line,) = ax.plot(*points.T, lw=1.2, color=colour)
    colour = line.get_color()
    ranks = [None] + [record.rank for record in records]
    changes = np.flatnonzero([before != after for before, after in pairwise(ranks)])
    ax.plot(*points[changes].T, "o", ms=3.5, color=colour)
    distances = np.diff(points[changes, 0], append=np.inf)
    for at in changes[distances > room]:
        ax.annotate(
            str(records[at].rank),
            tuple(points[at]),
            (3, 4),
            textcoords="offset points",
            fontsize=8,
            color=colour,
        )
    return line


def _new_axes() -> "Axes":
    return require("matplotlib.pyplot", "plot").subplots(figsize=(6, 3.6), layout="constrained")[1]
