"""Noticing that the entries of a sparse matrix are ratings, whose range is that of their scale."""

import numpy as np

from .pipeline import Pipeline
from .task import Task


def rating_range(task: Task, winner: Pipeline) -> tuple[float, float] | None:
    """None unless noisy values in one unit mostly repeat. A table finds bounds of its own."""
    is_free = isinstance(task.options.bounds, str)
    if task.is_full or task.scaling.free_axis or winner.base.is_exact or not is_free:
        return None
    values = winner.cells.values
    if 2 * len(np.unique(values)) > len(values):
        return None
    # Dividing by the scale has blurred their last digits.
    low, high = (float(f"{task.scaling.scales[0] * end:.12g}") for end in task.all.extremes())
    return low, high
