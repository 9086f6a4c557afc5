"""The observed cells, as a fit remembers them."""

from typing import NamedTuple

import numpy as np

from .._algebra.arrays import Array
from .._entries.entries import Entries


class Pattern(NamedTuple):
    """Which cells were observed, compressed by the longer side: by rows, if they are as many."""

    indptr: Array
    indices: Array

    @classmethod
    def of(cls, entries: Entries) -> "Pattern | None":
        if not (blocks := entries.blocks.in_memory()):
            return None
        indptr = np.append(0, np.cumsum(entries.oriented(*entries.counts)[0]))
        return cls(indptr, np.concatenate([block.columns for block in blocks]))
