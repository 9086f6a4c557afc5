"""The log scale: a value x becomes asinh(x / unit), which is also defined at zero and below.

With a unit near the least value it is the logarithm. A larger unit bends the scale less. Each
column has a unit of its own, and a unit of 0 leaves its column as it is.
"""

from dataclasses import replace

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..entries.block import Block
from ..entries.entries import Entries


def to_log(values: Array, units: Array) -> Array:
    return np.where(units > 0, np.arcsinh(values / np.where(units > 0, units, 1)), values)


def from_log(means: Array, stds: Array, units: Array) -> tuple[Array, Array]:
    """The mean of unit·sinh(z) for a Gaussian z, which lies above its median, and an error bar."""
    is_log = units > 0
    # The tail of a wide Gaussian is more than the data can vouch for, and would swamp the mean.
    size = units * np.exp(np.minimum(stds, 1) ** 2 / 2)
    logs = np.clip(means * is_log, -700, 700)
    return (
        np.where(is_log, size * np.sinh(logs), means),
        np.where(is_log, size * np.cosh(logs) * stds, stds),
    )


def on_log_scale(entries: Entries, units: Array) -> Entries:
    return entries.derive(_block_to_log, (), (units, not entries.transposed))


def _block_to_log(block: Block, units: Array, by_column: bool) -> Block:
    return replace(block, values=to_log(block.values, block.spread(units, by_column)))
