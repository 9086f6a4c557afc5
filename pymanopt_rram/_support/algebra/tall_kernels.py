"""Products of tall matrices that never need the GIL.

NumPy takes the GIL between slabs, and threads then spend longer handing it over than computing.
"""

import numpy as np

from ..runtime.compilation import allocating_kernel
from .arrays import Array


@allocating_kernel
def add_crosses(first: Array, second: Array, other: Array, step: int, out: Array) -> None:
    """Add `first.T @ other` to `out[0]` and, if there is an `out[1]`, `second.T @ other` to it."""
    term = np.empty(out.shape[1:])
    for start in range(0, len(other), step):
        for which in range(len(out)):
            tall = second if which else first
            np.dot(tall[start : start + step].T, other[start : start + step], term)
            _add(out[which], term)


@allocating_kernel
def combine(
    first: Array,
    of_first: Array,
    second: Array,
    of_second: Array,
    step: int,
    out: Array,
    gram: Array,
) -> None:
    """Set `out` to `first @ of_first + second @ of_second`, and add `out.T @ out` to `gram`.

    An empty `of_second` stands for the identity, and an empty `second` or `gram` is left out.
    """
    buffer, square = np.empty((step, out.shape[1])), np.empty(gram.shape)
    for start in range(0, len(out), step):
        slab, term = out[start : start + step], second[start : start + step]
        np.dot(first[start : start + step], of_first, slab)
        if of_second.size:
            term = np.dot(term, of_second, buffer[: len(slab)])
        if second.size:
            _add(slab, term)
        if gram.size:
            _add(gram, np.dot(slab.T, slab, square))


@allocating_kernel
def _add(total: Array, term: Array) -> None:
    flat_total, flat_term = total.reshape(-1), term.reshape(-1)
    for i in range(len(flat_total)):
        flat_total[i] += flat_term[i]
