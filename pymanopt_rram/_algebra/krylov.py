"""The leading singular directions of an operator whose every product is dear."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .arrays import Array
from .factorisations import orthonormal_complement, reject

_BLOCKS_KEPT = 8


class Estimate(NamedTuple):
    """Directions `w @ diag(d) @ yt`. Some singular value lies within `doubt` of `d[0]`."""

    w: Array
    d: Array
    yt: Array
    doubt: float


def krylov_svds(
    apply: Callable[[Array], Array],
    apply_transpose: Callable[[Array], Array],
    u: Array,
    v: Array,
    start: Array,
) -> Iterator[Estimate]:
    """Ever better leading directions of an operator, restricted to the complement of u and v.

    Unlike subspace iteration, it searches the span of all earlier blocks. That resolves the edge
    of a dense spectrum, which decides the rank under a nuclear norm. SciPy's solvers either take
    one vector for each product, or cannot be stopped as soon as the answer is clear.
    """
    width, room = start.shape[1], v.shape[0] - v.shape[1]
    basis, images = np.empty((len(v), 0)), np.empty((len(u), 0))
    block = start
    while True:
        block = orthonormal_complement(np.hstack([v, basis]), block[:, : room - basis.shape[1]])
        basis = np.hstack([basis, block])
        images = np.hstack([images, reject(u, apply(block))])

        unit = np.abs(images).max() or 1.0
        turn = np.linalg.eigh((images / unit).T @ (images / unit))[1][:, ::-1]
        turn = turn[:, : _BLOCKS_KEPT * width]
        basis, images = basis @ turn, images @ turn
        y, image = basis[:, :width], images[:, :width]
        w = orthonormal_complement(u, image / unit)
        d = np.einsum("ij,ij->j", w, image)
        w, d = w * np.where(d < 0, -1, 1), np.abs(d)
        if basis.shape[1] == room:
            yield Estimate(w, d, y.T, 0.0)
            return
        block = (reject(v, apply_transpose(w)) - y * d) / unit
        yield Estimate(w, d, y.T, unit * float(np.linalg.norm(block[:, 0])))
