"""Taking the units out of the cost and the constraints."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.factorisations import EPSILON

from ..manifolds.points import AnyPoint
from .function import BoundedFunction
from .program import Program
from .surroundings import Surroundings
from .term import Term

_SAMPLES, _POWER_ITERATIONS = 12, 4
# Entries that vary within this factor of the median are taken to have the same units.
_SAME_UNITS = 5
# Strictness begins where the changes are this many times the bounds, and ends near rounding.
_FAR_BOUNDS, _MOST_STRICTNESS = 100, 1e6
# A move that is longer by this share shows which entries follow the point, and which are rounding.
NUDGE = 1e-6

# A point, and one that is nudged from it.
Pair = tuple[AnyPoint, AnyPoint]


def calibrated(
    program: Program, terms: Sequence[Term], point: AnyPoint, sizes: Array
) -> list[Term]:
    """The terms with the units, the norms and the cost's scale that hold around `point`."""
    around = Surroundings(program.layout, point, sizes)
    samples = [sample_pair(around, seed) for seed in range(_SAMPLES)]
    centre = Surroundings(program.layout, samples[0][0], sizes)
    scale = _scale_of_cost(program, centre, samples[0][1])
    has_zero = not any(each.has_fixed_trace for each in program.layout.low_rank.values())
    zero = program.layout.resized(point, EPSILON**2)
    found = []
    for function, term in zip(program.functions_in_time(), terms, strict=True):
        units = units_of(function, samples)
        norm = _derivative_norm(function, units, centre) or 1.0
        strictness = _strictness(function, zero, units * norm) if has_zero else 1.0
        found.append(replace(term, units=units, norm=norm, scale=scale, strictness=strictness))
    return found


def _scale_of_cost(program: Program, centre: Surroundings, nudged: AnyPoint) -> float:
    """A cost that is constant on the manifold gets the size of the terms that cancel in it."""
    gradient = program.cost_gradient(centre.point)
    if not 0 < (slope := centre.slope(gradient)) < math.inf:
        return 1.0
    is_rounding = centre.slope(program.cost_gradient(nudged) - gradient) > slope / 10
    return slope / EPSILON if is_rounding else slope


def sample_pair(around: Surroundings, seed: int) -> Pair:
    return around.typical(seed), around.typical(seed, NUDGE)


def units_of(function: BoundedFunction, samples: Sequence[Pair]) -> Array:
    """How much each entry varies over the samples, but one number for all that are alike.

    An entry that varies only by rounding gets the size of the terms that have cancelled in it.
    """
    spreads, is_rounding = variation(function, samples)
    spreads[is_rounding] /= EPSILON
    if is_rounding.all():
        spreads = np.maximum(spreads, np.abs(np.nan_to_num(function.evaluate(samples[0][0]))))
    median = np.median(spreads[spreads > 0]) if np.any(spreads) else 1.0
    is_odd = (spreads > _SAME_UNITS * median) | ((spreads > 0) & (spreads < median / _SAME_UNITS))
    return np.where(is_odd, spreads, median) if is_odd.any() else np.array([median])


@np.errstate(invalid="ignore")  # A sample may lie outside the function's domain.
def variation(function: BoundedFunction, samples: Sequence[Pair]) -> tuple[Array, Array]:
    """The standard deviation of each entry, and whether that is only rounding.

    Over a nudge, rounding is 0 or as large as ever. A true change shrinks with the move.
    """
    # These are running sums, since all samples at once could fill the memory.
    first = np.nan_to_num(function.evaluate(samples[0][0]), posinf=0, neginf=0)
    sums, squares = np.zeros(function.size), np.zeros(function.size)
    least_change = np.full(function.size, np.inf)
    for point, nudged in samples:
        values = function.evaluate(point)
        change = np.abs(function.evaluate(nudged) - values)
        np.minimum(least_change, change, out=least_change, where=change > 0)
        np.nan_to_num(np.subtract(values, first, out=change), copy=False, posinf=0, neginf=0)
        sums += change
        squares += np.square(change, out=change)
    squares -= np.square(sums, out=sums) / len(samples)
    spreads = np.sqrt(squares.clip(min=0) / len(samples))
    return spreads, ~(least_change < 100 * NUDGE * spreads)


@np.errstate(invalid="ignore")  # A constraint may be infinite at zero.
def _strictness(function: BoundedFunction, zero: AnyPoint, changes: Array) -> float:
    """Above 1 if the entries can change by far more than their bounds ask of them.

    A point can be huge in a direction that the constraint does not see. A violation that is small
    beside such a point can still be large beside the bounds.
    """
    at_zero = function.evaluate(zero)
    rooms = (
        np.nan_to_num((bound - at_zero) / changes, posinf=0, neginf=0)
        for bound in (function.lower, function.upper)
    )
    room = max(float(np.linalg.norm(each)) for each in rooms)
    if room < 10 * EPSILON:  # The constraint has no size of its own.
        return 1.0
    return float(np.clip(1 / (_FAR_BOUNDS * room), 1, _MOST_STRICTNESS))


def _derivative_norm(function: BoundedFunction, units: Array, centre: Surroundings) -> float:
    """The spectral norm of the derivative of the entries, by power iteration."""
    weights, norm = np.random.default_rng(0).standard_normal(function.size), 0.0
    for _ in range(min(_POWER_ITERATIONS, function.size)):
        weights /= np.linalg.norm(weights) * units
        gradient = function.gradient(centre.point, weights)
        if not EPSILON**0.75 < (slope := centre.slope(gradient)) < math.inf:
            break
        moved = centre.uphill(gradient, EPSILON**0.25)
        weights, norm = (function.evaluate(moved) - function.values(centre.point)) / units, slope
        if not 0 < np.linalg.norm(weights) < math.inf:
            break
    return norm
