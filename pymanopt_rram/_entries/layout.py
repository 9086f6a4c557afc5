"""How arrays are laid out for the kernels."""

import numpy as np

from .._core.linalg import Array

LANES = 8


def aligned_zeros(height: int, width: int) -> Array:
    """Zeros whose rows are whole vectors, each on one cache line, and hold `width` floats."""
    width = -(-width // LANES) * LANES
    buffer = np.zeros(height * width + LANES)
    start = -(buffer.__array_interface__["data"][0] // 8) % LANES
    return buffer[start : start + height * width].reshape(height, width)


def padded(matrix: Array, scale: Array | None = None) -> Array:
    """An aligned copy of `matrix`, times `scale`."""
    copy = aligned_zeros(*matrix.shape)
    if scale is None:
        copy[:, : matrix.shape[1]] = matrix
    else:
        np.multiply(matrix, scale, out=copy[:, : matrix.shape[1]])
    return copy
