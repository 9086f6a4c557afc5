"""A point of about the solution's size, at which the constraints can be measured."""

from bisect import bisect_left
from collections.abc import Callable
from functools import cache

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..manifolds.geometries.zero import SIZES
from ..manifolds.points import AnyPoint
from .function import BoundedFunction
from .program import Program


def sized_by_constraints(program: Program, point: AnyPoint) -> AnyPoint | None:
    """The multiple of `point` that the constraints ask for, or None if they ask for none.

    That is the size at which they have changed by as much as they are violated at zero or, if zero
    is feasible, by as much as they leave room. Too small a guess does less harm than too large.
    """
    at_size = cache(lambda size: program.layout.resized(point, size))
    needed: list[float] = []
    allowed: list[float] = []
    for function in program.functions_in_time():
        at_zero = function.evaluate(at_size(SIZES[0] ** 2))
        room = np.minimum(np.abs(at_zero - function.lower), np.abs(at_zero - function.upper))
        is_violated = at_zero != function.project(at_zero)
        is_limited = np.isfinite(room) & (room > np.abs(at_zero))
        if (entries := is_violated if is_violated.any() else is_limited).any():
            wanted = float(np.linalg.norm(room[entries]))
            if size := _size_for_change(function, at_size, entries, at_zero, wanted):
                (needed if is_violated.any() else allowed).append(size)
    size = max(needed) if needed else min(allowed, default=None)
    return at_size(size) if size else None


def _size_for_change(
    function: BoundedFunction,
    at_size: Callable[[float], AnyPoint],
    entries: Array,
    at_zero: Array,
    wanted: float,
) -> float | None:
    def has_changed(size: float) -> bool:
        change = (function.evaluate(at_size(size)) - at_zero)[entries]
        return not np.linalg.norm(change) < wanted

    with np.errstate(all="ignore"):
        index = bisect_left(SIZES, True, key=has_changed)
    return float(SIZES[index]) / 2 if 0 < index < len(SIZES) else None
