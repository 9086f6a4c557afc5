"""Products of tall, thin matrices: by NumPy if they are small, else compiled and threaded."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from ..runtime.threads import parallel_map, thread_count, use_threads
from .arrays import Array

Result = TypeVar("Result")

# Below this many numbers, a thread's share is done before another thread has woken.
_NUMBERS_PER_THREAD = 150_000
_NUMBERS_TO_COMPILE = 60_000
# Products go slab by slab, so that a slab stays in cache from one term to the next.
_NUMBERS_PER_SLAB = 12_000
_NOTHING = np.empty((0, 0))


def aligned_empty(height: int, width: int) -> Array:
    """An uninitialised matrix that starts on a cache line."""
    buffer = np.empty(height * width + 8)
    start = -(buffer.ctypes.data // 8) % 8
    return buffer[start : start + height * width].reshape(height, width)


def for_kernel(*arrays: Array) -> list[Array]:
    """The arrays in the one layout that kernels are compiled for."""
    return [np.require(array, float, ["C", "W"]) for array in arrays]


def by_shares(function: Callable[[slice], Result], like: Array) -> list[Result]:
    """Call `function` on one slice of the rows of `like` for each thread that is worth waking."""
    parts = min(like.size // _NUMBERS_PER_THREAD, len(like))
    parts = min(parts, thread_count()) if parts > 1 else 1
    cuts = pairwise(len(like) * i // parts for i in range(parts + 1))
    return list(parallel_map(function, [slice(*ends) for ends in cuts]))


def both_sides(
    function: Callable[..., Result], left: tuple[Any, ...], right: tuple[Any, ...]
) -> list[Result]:
    """`function(*left)` and `function(*right)`, whose first arguments are tall matrices.

    Two threads take a side each if the sides are alike: one hand-over, not one for each product.
    """
    small, large = sorted((left[0].size, right[0].size))
    if small < _NUMBERS_PER_THREAD or large > 1.5 * small or thread_count() != 2:
        return [function(*left), function(*right)]

    def alone(arguments: tuple[Any, ...]) -> Result:
        with use_threads(1):
            return function(*arguments)

    return list(parallel_map(alone, (left, right)))


def _slab_height(*talls: Array) -> int:
    """0 if NumPy should do the work."""
    if talls[0].size < _NUMBERS_TO_COMPILE or not all(tall.size for tall in talls):
        return 0
    return max(_NUMBERS_PER_SLAB // talls[0].shape[1], 256)


def crosses(other: Array, *talls: Array) -> Any:
    """`tall.T @ other` for one or two matrices of the same shape, in one pass."""
    if not (step := _slab_height(*talls, other)):
        return [tall.T @ other for tall in talls]
    from .tall_kernels import add_crosses

    def share(rows: slice) -> Array:
        out = np.zeros((len(talls), talls[0].shape[1], other.shape[1]))
        add_crosses(*for_kernel(talls[0][rows], talls[-1][rows], other[rows]), step, out)
        return out

    return np.sum(by_shares(share, talls[0]), axis=0)


def cross(a: Array, b: Array) -> Array:
    """`a.T @ b`."""
    return crosses(b, a)[0]


def combine(*terms: tuple[Array, Array], plus: Array | None = None) -> Array:
    """The sum of `tall @ small` over the terms, and `plus`."""
    if len(terms) + (plus is not None) > 2:
        return combine(terms[0], plus=combine(*terms[1:], plus=plus))
    second, of_second = terms[-1] if len(terms) > 1 else (plus, _NOTHING)
    return _sum_of_two(*terms[0], _NOTHING if second is None else second, of_second, False)[0]


def combine_with_gram(
    first: tuple[Array, Array], second: tuple[Array, Array]
) -> tuple[Array, Array]:
    """`combine`, and the Gram matrix of the result."""
    return _sum_of_two(*first, *second, with_gram=True)


def _sum_of_two(
    first: Array, of_first: Array, second: Array, of_second: Array, with_gram: bool
) -> tuple[Array, Array]:
    if not (step := _slab_height(first, of_first)):
        total = first @ of_first
        if second.size:
            total += second @ of_second if of_second.size else second
        return total, total.T @ total if with_gram else _NOTHING
    from . import tall_kernels

    total = aligned_empty(len(first), of_first.shape[1])

    def share(rows: slice) -> Array:
        gram = np.zeros((total.shape[1] * with_gram,) * 2)
        given = for_kernel(first[rows], of_first, second[rows], of_second)
        tall_kernels.combine(*given, step, total[rows], gram)
        return gram

    return total, np.sum(by_shares(share, first), axis=0)


def with_scaled_rows(tall: Array, scales: Array, in_place: bool = False) -> Array:
    """`tall * scales` for a column of `scales`, threaded."""
    out = tall if in_place else aligned_empty(*tall.shape)
    by_shares(lambda rows: np.multiply(tall[rows], scales[rows], out=out[rows]), tall)
    return out


def stacked(parts: tuple[Array, ...]) -> Array:
    """`np.concatenate`, threaded."""
    if len(parts) == 1:
        return parts[0]
    if sum(part.size for part in parts) < 2 * _NUMBERS_PER_THREAD:
        return np.concatenate(parts)
    whole = np.empty((sum(map(len, parts)), *parts[0].shape[1:]), parts[0].dtype)
    places = np.split(whole, np.cumsum([len(part) for part in parts[:-1]]))
    list(parallel_map(lambda pair: np.copyto(*pair), list(zip(places, parts, strict=True))))
    return whole
