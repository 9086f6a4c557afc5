"""How arrays are laid out for the kernels."""

import numpy as np

from pymanopt_rram._support.algebra.arrays import LANES, Array
from pymanopt_rram._support.algebra.tall import aligned_empty

# With fewer entries, a call takes longer than its work. So it is not worth compiling a kernel for
# each width.
FEW_ENTRIES = 10_000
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


def without_repeats(numbers: Array) -> Array:
    """A row of whole vectors that lines up with `load_row`'s, with 0 where those repeat a lane."""
    last_at = whole_vectors(len(numbers)) - LANES
    overlap = np.zeros(last_at + LANES - len(numbers))
    return np.concatenate([numbers[:last_at], overlap, numbers[last_at:]])[None]
