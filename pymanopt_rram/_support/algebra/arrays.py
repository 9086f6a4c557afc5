"""The type of NumPy arrays, and checks of those that were read from a file."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
# The floats in a cache line, and in one of the kernels' explicit vectors.
LANES = 8


def have_shape(
    shape: tuple[int, ...], *arrays: Array | None, may_be_infinite: bool = False
) -> bool:
    """Whether each array that is given has that shape, and holds only numbers."""
    is_bad = np.isnan if may_be_infinite else lambda array: ~np.isfinite(array)
    return all(each is None or (each.shape == shape and not is_bad(each).any()) for each in arrays)


def are_indices(array: Array, size: int) -> bool:
    return array.dtype.kind == "i" and bool(np.all((array >= 0) & (array < size)))
