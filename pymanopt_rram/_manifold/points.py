"""Points and tangent vectors of the fixed-rank manifold, in Pymanopt's layout."""

from collections import namedtuple
from typing import Any, Self

import numpy as np

from .._algebra.arrays import Array
from .._algebra.factorisations import EPSILON


class _Scalable(tuple[Array, ...]):
    __slots__ = ()
    __array_ufunc__ = None  # Makes `np.float64(2) * self` call `__rmul__`.

    def __mul__(self, factor: Any) -> Self:
        return type(self)(*(factor * part for part in self))

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> Self:
        return type(self)(*(part / divisor for part in self))

    def __neg__(self) -> Self:
        return self * -1.0


class Point(_Scalable, namedtuple("Point", "u s vt")):  # type: ignore[misc]
    """The matrix `u @ diag(s) @ vt`, with shapes (m, k), (k,) and (k, n)."""

    __slots__ = ()


class TangentVector(_Scalable, namedtuple("TangentVector", "Up M Vp")):  # type: ignore[misc]
    """The matrix `u @ M @ vt + Up @ vt + u @ Vp.T`, with shapes (m, k), (k, k) and (n, k)."""

    __slots__ = ()

    def __add__(self, other: Any) -> Self:
        return type(self)(*(a + b for a, b in zip(self, other, strict=True)))

    def __sub__(self, other: Any) -> Self:
        return type(self)(*(a - b for a, b in zip(self, other, strict=True)))


def on_manifold(u: Array, s: Array, vt: Array) -> Point:
    """The point of an SVD, with zero singular values raised far less than rounding would."""
    return Point(u, np.maximum(s, s.max() * EPSILON**2 or 1e-300), vt)


def truncate(point: Any, rank: int | None = None) -> Point:
    """The `rank` leading directions of `point`, largest first."""
    u, s, vt = point
    order = np.argsort(-s, kind="stable")[:rank]
    return on_manifold(u.take(order, axis=1), s[order], vt.T.take(order, axis=1).T)


def append(point: Any, w: Array, d: Array, yt: Array) -> Point:
    """`point` with more directions at its end."""
    u, s, vt = point
    return Point(np.hstack([u, w]), np.concatenate([s, d]), np.hstack([vt.T, yt.T]).T)
