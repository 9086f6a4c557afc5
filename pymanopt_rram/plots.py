"""Pictures of a run and of its result. They need the extra `plot`."""

from itertools import pairwise
from typing import Any

import numpy as np

from ._runtime.checks import require

__all__ = ["plot_convergence", "plot_spectrum"]

_MOST_LABELS = 14


def plot_convergence(
    result: Any, ax: Any = None, *, x: str = "iteration", label: str | None = None
) -> Any:
    """Plot the cost of a run, with a mark and the new rank where the rank changes.

    Args:
        result: A `RankAdaptiveResult` or a `Completion`.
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
    (line,) = ax.plot(
        [getattr(r, x) for r in history], [r.cost for r in history], label=label, lw=1.2
    )
    changes = [
        history[0],
        *(after for before, after in pairwise(history) if after.rank != before.rank),
    ]
    ax.plot(
        [getattr(r, x) for r in changes],
        [r.cost for r in changes],
        "o",
        ms=3.5,
        color=line.get_color(),
    )
    # Where changes crowd together, only the last of them is named.
    room = getattr(history[-1], x) / (2 * _MOST_LABELS)
    for record, following in zip(changes, [*changes[1:], None], strict=True):
        if following is None or getattr(following, x) - getattr(record, x) > room:
            ax.annotate(
                str(record.rank),
                (getattr(record, x), record.cost),
                xytext=(3, 4),
                textcoords="offset points",
                fontsize=8,
                color=line.get_color(),
            )
    if hasattr(result, "method"):
        _name_stages(history, ax, x)
    if min(r.cost for r in history) >= 0 < max(r.cost for r in history):
        ax.set_yscale("log")
    ax.set(xlabel="seconds" if x == "time" else x, ylabel="cost (numbers mark the rank)")
    if label:
        ax.legend()
    return ax


def plot_spectrum(result: Any, ax: Any = None, *, label: str | None = None) -> Any:
    """Plot the singular values of a result.

    Args:
        result: A `Completion`, an optimizer's result or a point `(u, s, vt)`.
        ax: The Matplotlib axes. By default there are new ones.
        label: The name in the legend.

    Returns:
        The axes.
    """
    values = getattr(result, "singular_values", None)
    if values is None:
        values = getattr(result, "point", result)[1]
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


def _name_stages(history: Any, ax: Any, x: str) -> None:
    """Mark where each method of `complete` begins."""
    named = set()
    for record in history:
        if record.reason and (stage := record.reason.split(",")[0]) not in named:
            named.add(stage)
            ax.axvline(getattr(record, x), color="0.85", lw=0.8, zorder=0)
            ax.annotate(
                stage,
                (getattr(record, x), 0),
                xycoords=ax.get_xaxis_transform(),
                xytext=(3, 4),
                textcoords="offset points",
                fontsize=8,
                color="0.4",
            )


def _new_axes() -> Any:
    return require("matplotlib.pyplot", "plot").subplots(figsize=(6, 3.6), layout="constrained")[1]
