"""Noticing that each row is seen in only a window of the columns, in whatever order they come."""

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.factorisations import partial_svds

from ..entries.entries import Entries
from ..model.windows import EVERYWHERE, Windows, radii_of

# A random walk from row to row, through a column, keeps this much of a slow mode. Scattered gaps
# give under 0.5, and windows of a third of the columns about this.
_SLOW = 0.8
_MODES, _MOST_PASSES = 8, 12
# Where fewer of the cells lie far from all entries, a slow mode is only a stray thread.
_LEAST_FAR_SHARE = 0.05


def find_windows(entries: Entries, groups: tuple[Array, Array]) -> Windows | None:
    """None if the pattern ties all rows closely. Only its largest connected group counts."""
    largest = np.bincount(groups[0] + 1, entries.counts[0]).argmax() - 1
    counts = [each * (group == largest) for each, group in zip(entries.counts, groups, strict=True)]
    if (places := _slow_modes(entries, counts)) is None:
        return None
    radii = [
        np.append(np.where(count > 0, each, EVERYWHERE), EVERYWHERE)
        for each, count in zip(radii_of(entries, *places), counts, strict=True)
    ]
    row_places, column_places = (np.pad(each, ((0, 1), (0, 0))) for each in places)
    windows = Windows(row_places, column_places, radii[0], radii[1])
    return windows if windows.far_share > _LEAST_FAR_SHARE else None


def _slow_modes(entries: Entries, counts: list[Array]) -> tuple[Array, Array] | None:
    """The leading singular vectors of the normalised pattern, as in spectral clustering."""
    width = min(_MODES, min(int(np.count_nonzero(each)) for each in counts) - 1)
    if width < 1:
        return None
    total = counts[0].sum()
    by_row, by_column = (
        (each > 0)[:, None] / np.sqrt(np.maximum(each, 1))[:, None] for each in counts
    )
    products = (
        lambda x: by_row * entries.pattern_product(0, by_column * x),
        lambda y: by_column * entries.pattern_product(1, by_row * y),
    )
    constant = [np.sqrt(each / total)[:, None] for each in counts]
    before = np.zeros(width)
    svds = partial_svds(*products, constant[0], constant[1], width)
    for passes in range(1, _MOST_PASSES + 1):
        w, d, yt = next(svds)
        # Each product multiplies the share that a slow mode has had in the random start.
        share_by_now = width / len(counts[1]) * (_SLOW / (d[0] ** 2 + 1e-9)) ** (2 * passes - 1)
        if share_by_now > 10 or np.all(d < 1.02 * before):
            break
        before = d
    rows, columns = w * by_row * total**0.5, yt.T * by_column * total**0.5
    is_slow = d**2 > _SLOW
    return (rows[:, is_slow], columns[:, is_slow]) if is_slow.any() else None
