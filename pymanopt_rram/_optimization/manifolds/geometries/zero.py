"""Matrices to start from, when the problem has not yet shown its units."""

import numpy as np

from pymanopt_rram._support.algebra.krylov import complete_basis

from ..points import Point, scaled

# With no matrix to compare with, these sizes are too small to count in any sane units. The second
# is for single precision, in which the first underflows.
NEGLIGIBLE_SIZES = 2.0**-330, 2.0**-80
# The sizes to try where no slope says which way to go: 1e-30 to 1e30.
SIZES = 4.0 ** np.arange(-50, 51)


def arbitrary_svd(shape: tuple[int, int], rank: int) -> Point:
    """A matrix with singular values in (0, 1), the same each time."""
    rng = np.random.default_rng(0)
    u, v = (complete_basis(np.empty((n, 0)), rng.standard_normal((n, rank))) for n in shape)
    return Point(u, -np.sort(-rng.uniform(size=rank)), v.T)


def nearly_zero(shape: tuple[int, int], rank: int) -> Point:
    """The point that stands for the zero matrix, which is on no manifold of fixed rank."""
    return scaled(arbitrary_svd(shape, rank), NEGLIGIBLE_SIZES[0])
