"""Points and tangent vectors of the fixed-rank manifold, in Pymanopt's layout."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, Self, TypeAlias, TypeVar

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.factorisations import EPSILON, factored_svd

# A point or a tangent vector as anyone may give it: ours, Pymanopt's or a plain tuple.
Triple = tuple[Array, Array, Array]
# The point of one manifold, and that of any manifold, a `Product` included.
FactorPoint: TypeAlias = Array | Triple
AnyPoint: TypeAlias = FactorPoint | list[FactorPoint]
PointT = TypeVar("PointT", bound=AnyPoint)
# One factor's share of a point or a vector, on its way to the geometry that knows its type.
Part: TypeAlias = Any


class AnyVector(Protocol):
    """A tangent vector of any manifold. Only the manifold knows more of it than this."""

    def __add__(self, other: Part, /) -> "AnyVector": ...

    def __sub__(self, other: Part, /) -> "AnyVector": ...

    def __neg__(self) -> "AnyVector": ...

    def __rmul__(self, factor: float, /) -> "AnyVector": ...

    def __truediv__(self, divisor: float, /) -> "AnyVector": ...


class _Scalable(tuple[Array, Array, Array]):
    __slots__ = ()
    __array_ufunc__ = None  # Makes `np.float64(2) * self` call `__rmul__`.

    def __mul__(self, factor: float) -> Self:  # type: ignore[override]
        return type(self)(*(factor * part for part in self))

    __rmul__ = __mul__  # type: ignore[assignment]

    def __truediv__(self, divisor: float) -> Self:
        return type(self)(*(part / divisor for part in self))

    def __neg__(self) -> Self:
        return self.__mul__(-1.0)


class _PointFields(NamedTuple):
    u: Array
    s: Array
    vt: Array


class _VectorFields(NamedTuple):
    Up: Array
    M: Array
    Vp: Array


class Point(_Scalable, _PointFields):  # type: ignore[misc]
    """The matrix `u @ diag(s) @ vt`, with shapes (m, k), (k,) and (k, n)."""

    __slots__ = ()


class TangentVector(_Scalable, _VectorFields):  # type: ignore[misc]
    """The matrix `u @ M @ vt + Up @ vt + u @ Vp.T`, with shapes (m, k), (k, k) and (n, k)."""

    __slots__ = ()

    def __add__(self, other: Triple) -> Self:  # type: ignore[override]
        return type(self)(*(a + b for a, b in zip(self, other, strict=True)))

    def __sub__(self, other: Triple) -> Self:
        return type(self)(*(a - b for a, b in zip(self, other, strict=True)))


def on_manifold(u: Array, s: Array, vt: Array) -> Point:
    """The point of an SVD, with zero singular values raised far less than rounding would."""
    return Point(u, np.maximum(s, s.max() * EPSILON**2 or 1e-300), vt)


def rank_zero(shape: tuple[int, int]) -> Point:
    """The zero matrix with no directions at all: no point of the manifold, but one to add to."""
    return Point(np.empty((shape[0], 0)), np.empty(0), np.empty((0, shape[1])))


def truncate(point: Triple, rank: int | None = None) -> Point:
    """The `rank` leading directions of `point`, largest first."""
    u, s, vt = point
    order = np.argsort(-s, kind="stable")[:rank]
    return on_manifold(u.take(order, axis=1), s[order], vt.T.take(order, axis=1).T)


def append(point: Triple, w: Array, d: Array, yt: Array) -> Point:
    """`point` with more directions at its end."""
    u, s, vt = point
    return Point(np.hstack([u, w]), np.concatenate([s, d]), np.hstack([vt.T, yt.T]).T)


def scaled(point: Triple, factor: float) -> Point:
    """The matrix times a positive `factor`."""
    u, s, vt = point
    return Point(u, factor * s, vt)


def checked_svd(point: Triple, shape: tuple[int, int], bound: int) -> Point:
    """A user's start as a proper SVD, of rank at most `bound`."""
    if len(point) != 3:
        raise ValueError(f"initial_point must be (u, s, vt), got a sequence of {len(point)}")
    if any(map(np.iscomplexobj, point)):
        raise ValueError(
            "initial_point is complex, and FixedRankEmbedded holds only real matrices. For a "
            "Hermitian one, use PSDFixedRankComplex; else stack the real and imaginary parts"
        )
    u, s, vt = (np.asarray(part, dtype=float) for part in point)
    if s.ndim != 1 or not s.size or (u.shape, vt.shape) != ((shape[0], s.size), (s.size, shape[1])):
        raise ValueError(
            f"initial_point must be (u, s, vt) of a {shape[0]} × {shape[1]} matrix, got shapes "
            f"{u.shape}, {s.shape} and {vt.shape}"
        )
    if not all(np.isfinite(part).all() for part in (u, s, vt)):
        raise ValueError("initial_point has NaN or infinite values")
    drift = max(np.abs(gram - np.eye(s.size)).max() for gram in (u.T @ u, vt @ vt.T))
    if drift > 1e-12 or s.min() < 0:
        return on_manifold(*factored_svd(u * s, vt.T, bound))
    return truncate((u, s, vt), bound)


def checked_triple(parts: Sequence[Array], shapes: list[tuple[int, ...]]) -> Triple:
    """A user's derivative as three arrays, if it has these shapes."""
    check_shapes([np.shape(part) for part in parts], shapes)
    first, second, third = (np.asarray(part, dtype=float) for part in parts)
    return first, second, third


def check_shapes(found: list[tuple[int, ...]], expected: list[tuple[int, ...]]) -> None:
    if found != expected:
        raise ValueError(f"a derivative has shapes {found}, where {expected} were expected")
