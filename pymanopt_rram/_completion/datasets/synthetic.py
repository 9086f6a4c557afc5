"""Low-rank matrices with gaps, made without forming the full matrix."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.factorisations import qr
from pymanopt_rram._support.runtime.checks import check_range, positive_integer

from ..entries.block import sample_product


@dataclass(frozen=True)
class Sample:
    """Some entries of the matrix `left @ right.T`.

    Attributes:
        observed: The entries, with any noise, as a SciPy `coo_array`.
        left: The true row factors, of shape (m, rank).
        right: The true column factors, of shape (n, rank).
    """

    observed: Any
    left: Array
    right: Array

    def values(self, rows: Any, cols: Any) -> Array:
        """The true values of the given cells."""
        return sample_product(self.left, self.right, np.asarray(rows), np.asarray(cols))

    def error(self, estimate: Any) -> float:
        """The relative Frobenius error over all cells, of a `Completion` or a `(u, s, vt)`."""
        if hasattr(estimate, "factors"):
            left, right = estimate.factors()
        else:
            left, right = estimate[0] * estimate[1], estimate[2].T
        difference = _product_norm(np.hstack([left, self.left]), np.hstack([right, -self.right]))
        return difference / _product_norm(self.left, self.right)


def _product_norm(left: Array, right: Array) -> float:
    # Gram matrices would square the factors, and lose errors below 1e-8.
    return float(np.linalg.norm(np.linalg.qr(left).R @ np.linalg.qr(right).R.T))


def make_low_rank(
    shape: tuple[int, int],
    rank: int,
    oversampling: float = 3.0,
    *,
    condition: float | None = None,
    noise: float = 0.0,
    min_per_line: int = 0,
    random_state: Any = 0,
) -> Sample:
    """Sample a random low-rank matrix uniformly, as in the paper's §4.

    Args:
        shape: The shape (m, n).
        rank: The rank r.
        oversampling: The number of entries, divided by the (m + n − r)·r degrees of freedom.
        condition: With None, both factors are standard normal. Otherwise they are orthonormal,
            with log-spaced singular values from 1 to 1 / condition: §4.3 is `10.0 ** (r - 1)`.
        noise: The size of Gaussian noise, as a share of the entries' root mean square.
        min_per_line: The fewest entries in any row or column. Lines that fall short take entries
            from the others, so the total stays.
        random_state: A seed or a NumPy `Generator`.

    Examples:
        >>> make_low_rank((1000, 1000), rank=10, oversampling=3).observed.nnz
        59700
    """
    from scipy.sparse import coo_array

    m, n = (positive_integer("each side of shape", size) for size in shape)
    check_range("rank", positive_integer("rank", rank), 1, min(m, n), closed=True)
    check_range("oversampling", oversampling, 0, math.inf)
    check_range("noise", noise, 0, math.inf, closed=True)
    count = min(max(round(oversampling * (m + n - rank) * rank), 1), m * n)
    check_range("min_per_line", min_per_line, 0, count // max(m, n), closed=True)
    rng = np.random.default_rng(random_state)

    left, right = rng.standard_normal((m, rank)), rng.standard_normal((n, rank))
    if condition is not None:
        check_range("condition", condition, 1, math.inf, closed=True)
        left, right = qr(left)[0] * np.geomspace(1, 1 / condition, rank), qr(right)[0]
    cells = _distinct_cells(m * n, count, rng)
    if min_per_line:
        cells = _even_out(cells, (m, n), min_per_line, rng)
    rows, columns = (index.astype(np.int32) for index in np.divmod(cells, n))
    values = sample_product(left, right, rows, columns)
    if noise:
        values += noise * np.sqrt(np.mean(values**2)) * rng.standard_normal(count)
    return Sample(coo_array((values, (rows, columns)), shape=(m, n)), left, right)


def _distinct_cells(size: int, count: int, rng: np.random.Generator) -> Array:
    """A sorted uniform sample of `range(size)`, in memory that grows with `count` alone."""
    if 2 * count > size:
        return np.sort(rng.choice(size, count, replace=False))
    cells = np.empty(0, dtype=np.int64)
    while len(cells) < count:
        cells = np.concatenate([cells, np.sort(rng.integers(size, size=count - len(cells)))])
        cells.sort(kind="stable")
        cells = cells[np.append(True, cells[1:] != cells[:-1])]
    return cells


def _even_out(cells: Array, shape: tuple[int, int], least: int, rng: np.random.Generator) -> Array:
    """Give each row and column `least` entries, and remove as many elsewhere."""
    count = len(cells)
    for _ in range(1000):
        lines = np.divmod(cells, shape[1])
        counts = [
            np.bincount(line, minlength=size) for line, size in zip(lines, shape, strict=True)
        ]
        rows, columns = (np.flatnonzero(by_line < least) for by_line in counts)
        if len(rows) or len(columns):
            in_rows = rows * shape[1] + rng.integers(shape[1], size=len(rows))
            in_columns = rng.integers(shape[0], size=len(columns)) * shape[1] + columns
            cells = np.union1d(cells, np.concatenate([in_rows, in_columns]))
        elif len(cells) > count:
            spare = np.flatnonzero((counts[0][lines[0]] > least) & (counts[1][lines[1]] > least))
            spare = rng.permutation(spare if len(spare) else len(cells))
            cells = np.delete(cells, spare[: len(cells) - count])
        else:
            return cells
    raise ValueError(f"{count} entries are too few to place {least} in every row and column")
