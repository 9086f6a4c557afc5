"""Patterns in which each row is seen in only a part of the columns, and how far its entries reach.

There, most cells are tied to the entries only through a long chain of other lines. Held-out entries
lie among the observed ones, and say nothing of the error that builds up along such a chain.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._algebra.arrays import Array
from .._algebra.factorisations import partial_svds
from .._entries.block import Block, Parts
from .._entries.entries import Entries

# A random walk from a line, through a crossing one, keeps this much of a slow mode. Scattered gaps
# give under 0.5, and windows of a third of the columns about this.
_SLOW = 0.8
_MODES, _MOST_PASSES = 8, 12
# A mode that rests on a smaller share of the entries is a stray thread, and no part of a chain.
_LEAST_EXTENT = 0.1
_LEAST_FAR_SHARE = 0.05
# The radius of a line with no place. Its error bars are wide for other reasons.
_EVERYWHERE = 1e100


@dataclass(frozen=True)
class Reach:
    """Lines get places, near those that they meet. Each array has a last item for the unseen.

    Attributes:
        row_radii: The distance to the furthest line that each row meets; likewise `column_radii`.
        most_doubt: The error far beyond, as a share of that of an unrelated estimate.
    """

    row_places: Array
    column_places: Array
    row_radii: Array
    column_radii: Array
    most_doubt: float = 1.0

    def doubts(self, rows: Array, columns: Array) -> Array:
        """0 for cells within the reach of their row or column, and all from twice as far on."""
        distances = np.linalg.norm(self.row_places[rows] - self.column_places[columns], axis=1)
        radii = np.maximum(self.row_radii[rows], self.column_radii[columns])
        return self.most_doubt * np.clip(distances / np.maximum(radii, 1e-9) - 1, 0, 1)

    @property
    def far_share(self) -> float:
        """About what share of the cells lies out of reach."""
        rng = np.random.default_rng(0)
        rows = rng.integers(len(self.row_radii) - 1, size=4000)
        columns = rng.integers(len(self.column_radii) - 1, size=4000)
        return float(np.mean(self.doubts(rows, columns) > 0))

    def extended(self, entries: Entries) -> "Reach":
        """With more rows, which lie amid the columns of their `entries`."""
        counts = np.maximum(entries.counts[0], 1)
        places = entries.pattern_product(0, self.column_places[:-1]) / counts[:, None]
        radii = _radii(entries, places, self.column_places[:-1])[0]
        return replace(
            self,
            row_places=np.insert(self.row_places, -1, places, axis=0),
            row_radii=np.insert(self.row_radii, -1, radii),
        )


def find_reach(entries: Entries, groups: tuple[Array, Array]) -> Reach | None:
    """None if the pattern ties all lines closely. Only its largest group of lines counts."""
    largest = np.bincount(groups[0] + 1, entries.counts[0]).argmax() - 1
    counts = [each * (group == largest) for each, group in zip(entries.counts, groups, strict=True)]
    if (places := _slow_modes(entries, counts)) is None:
        return None
    radii = [
        np.append(np.where(count > 0, each, _EVERYWHERE), _EVERYWHERE)
        for each, count in zip(_radii(entries, *places), counts, strict=True)
    ]
    row_places, column_places = (np.pad(each, ((0, 1), (0, 0))) for each in places)
    reach = Reach(row_places, column_places, radii[0], radii[1])
    return reach if reach.far_share > _LEAST_FAR_SHARE else None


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
    is_slow = (d**2 > _SLOW) & (_LEAST_EXTENT * counts[1] @ columns**4 < total)
    return (rows[:, is_slow], columns[:, is_slow]) if is_slow.any() else None


def _radii(entries: Entries, row_places: Array, column_places: Array) -> tuple[Array, Array]:
    long, short = entries.oriented(row_places, column_places)
    by_long, by_block = entries.reduce(_furthest, (long,), (short,))
    rows, columns = entries.oriented(by_long, by_block.max(axis=0))
    is_empty = [counts == 0 for counts in entries.counts]
    return np.where(is_empty[0], _EVERYWHERE, rows), np.where(is_empty[1], _EVERYWHERE, columns)


def _furthest(block: Block, own: Array, crossing: Array) -> Parts:
    rows = block.per_entry(np.arange(block.height))
    distances = np.linalg.norm(own[rows] - crossing[block.columns], axis=1)
    by_row, by_column = np.zeros(block.height), np.zeros((1, block.width))
    np.maximum.at(by_row, rows, distances)
    np.maximum.at(by_column[0], block.columns, distances)
    return (by_row, by_column), ()
