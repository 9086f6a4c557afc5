"""How arrays are laid out for the kernels."""

from .._algebra.arrays import Array
from .._algebra.tall import aligned_empty

LANES = 8
# What one core's second-level cache can be expected to hold.
CACHE_BYTES = 1_100_000


def aligned_zeros(height: int, width: int) -> Array:
    """Zeros that start on a cache line."""
    zeros = aligned_empty(height, width)
    zeros.fill(0)
    return zeros


def padded_zeros(height: int, width: int) -> Array:
    """Zeros whose rows are whole vectors, each on one cache line, and hold `width` floats."""
    return aligned_zeros(height, whole_vectors(width))


def padded(matrix: Array) -> Array:
    """`matrix` in that layout: itself if it has it, else a copy."""
    ready = matrix.flags.carray and matrix.dtype == float and matrix.shape[1] % LANES == 0
    if ready and matrix.ctypes.data % (8 * LANES) == 0:
        return matrix
    copy = padded_zeros(*matrix.shape)
    copy[:, : matrix.shape[1]] = matrix
    return copy


def whole_vectors(width: int) -> int:
    """`width`, rounded up to a multiple of the vector length."""
    return -(-width // LANES) * LANES
