"""How far to blend each column's estimates with the linear baseline."""

from typing import NamedTuple

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..scores import shrunk


class Blend(NamedTuple):
    """The fields of `Baseline` that the held-out entries decide."""

    shares: Array
    typical_bars: Array

    @classmethod
    def whole(cls, bars: Array, columns: Array, width: int) -> "Blend":
        """The blend that goes all the way, given the error bars of the held-out entries."""
        unit = bars.max() or 1.0  # Squares in the data's units could overflow.
        counts = np.bincount(columns, minlength=width + 1)
        squares = np.bincount(columns, (bars / unit) ** 2, width + 1)
        return cls(1.0 * (squares > 0), unit * np.sqrt(squares / np.maximum(counts, 1)))


def shares_of(residuals: Array, pulls: Array, columns: Array, width: int) -> tuple[Array, Array]:
    """Regress the held-out `residuals` on the `pulls` of a whole blend, column by column.

    Returns each column's share, and for each entry the share that the other entries give.
    """
    products = residuals * pulls
    terms = np.array([products, products**2, pulls**2])
    sums = np.array([np.bincount(columns, each, width + 1) for each in terms])

    def share(products: Array, variances: Array, squares: Array) -> Array:
        return np.clip(shrunk(products, variances) / np.maximum(squares, 1e-300), 0, 1)

    return share(*sums), share(*(sums[:, columns] - terms))
