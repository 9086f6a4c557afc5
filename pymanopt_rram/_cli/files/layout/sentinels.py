"""Noticing a number that stands for a gap, such as -9999."""

import numpy as np
import pandas as pd

from pymanopt_rram._support.algebra.arrays import Array

_FEWEST = 3
# How many standard deviations of the rest of its column a value must lie beyond them.
_FAR, _FAR_IF_ALONE_NEGATIVE = 5.0, 1.5


def likely_marks(values: Array, columns: Array | None) -> dict[float, int]:
    """The values that recur far outside their `columns`, or all values, and their counts there."""
    is_finite = np.isfinite(values)
    values = values[is_finite].astype(float, copy=False)
    groups = np.zeros(len(values), np.int8) if columns is None else columns[is_finite]
    found = pd.concat([_far_minima(values, groups), _far_minima(-values, groups, -1)])
    counts = found.groupby(level=0).sum()
    return counts[counts >= _FEWEST].to_dict()


def _far_minima(values: Array, groups: Array, sign: int = 1) -> pd.Series:
    """The count of each group's least value, by `sign` times that value, if it lies far out."""
    least = pd.Series(values).groupby(groups).agg(["min", "size"])
    by_group = least["min"].reindex(range(int(groups.max(initial=0)) + 1)).to_numpy()
    is_other = values > by_group[groups]
    rest = pd.Series(values[is_other]).groupby(groups[is_other]).agg(["min", "std", "size"])
    least = least.loc[rest.index]
    is_alone_negative = (sign > 0) & (least["min"] < 0) & (rest["min"] >= 0)
    limits = rest["std"] * np.where(is_alone_negative, _FAR_IF_ALONE_NEGATIVE, _FAR)
    is_far = (rest["min"] - least["min"] > limits) & (limits > 0) & (rest["size"] > _FEWEST)
    counts = (least["size"] - rest["size"])[is_far]
    return counts.set_axis(sign * least["min"][is_far] + 0.0)
