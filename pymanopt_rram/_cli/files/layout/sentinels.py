"""Noticing a number that stands for a gap, such as -9999."""

import numpy as np
import pandas as pd

from pymanopt_rram._support.algebra.arrays import Array

_FEWEST = 3
# How many standard deviations of the rest of its column a value must lie beyond them.
_FAR, _FAR_IF_ALONE_NEGATIVE = 5.0, 1.5
# In a larger share of a column, 0 more likely means "none" or "no".
_RARE = 0.05


def likely_marks(values: Array, columns: Array | None) -> dict[float, pd.Series]:
    """The values that recur far outside their `columns`, or all values, and their count in each.

    A mark would be a gap in every column, so it must lie far out wherever it stands. Once a
    negative one does so somewhere, it need only be the least value elsewhere.
    """
    is_finite = np.isfinite(values)
    values = values[is_finite].astype(float, copy=False)
    groups = np.zeros(len(values), np.int8) if columns is None else columns[is_finite]
    found = pd.concat([_minima(values, groups), _minima(-values, groups, -1)])
    marks = {}
    for mark, cells in found.groupby("value"):
        is_an_answer = mark == 0 and cells["share"].max() > _RARE
        is_far = cells["is_far"].any() if mark < 0 else cells["is_far"].all()
        if (
            is_far
            and not is_an_answer
            and _FEWEST <= cells["count"].sum() == np.sum(values == mark)
        ):
            marks[mark] = cells["count"]
    return marks


def _minima(values: Array, groups: Array, sign: int = 1) -> pd.DataFrame:
    """For each group, `sign` times its least value, its count and share, and whether it is far."""
    least = pd.Series(values).groupby(groups).agg(["min", "size"])
    by_group = least["min"].reindex(range(int(groups.max(initial=0)) + 1)).to_numpy()
    is_other = values > by_group[groups]
    others = pd.Series(values[is_other]).groupby(groups[is_other])
    rest = others.agg(["min", "std", "size"])
    least = least.loc[rest.index]
    is_alone_negative = (sign > 0) & (least["min"] < 0) & (rest["min"] >= 0)
    limits = rest["std"] * np.where(is_alone_negative, _FAR_IF_ALONE_NEGATIVE, _FAR)
    if is_alone_negative.any():  # The long tail of a skewed column says nothing of its low end.
        low_spreads = others.quantile(1 / 4) - rest["min"]
        is_skewed = is_alone_negative & (low_spreads > 0)
        limits = limits.where(~is_skewed, np.minimum(limits, low_spreads))
    is_far = (rest["min"] - least["min"] > limits) & (limits > 0) & (rest["size"] > _FEWEST)
    counts = least["size"] - rest["size"]
    found = {"value": sign * least["min"] + 0.0, "count": counts, "share": counts / least["size"]}
    return pd.DataFrame(found | {"is_far": is_far})
