"""Units for the variables, in which the constraints are about equally sensitive to each.

This is Ruiz's scaling, from samples: in turns, each entry of a constraint is divided by its spread,
and each variable by the root of its effect on those entries.
"""

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..manifolds.geometries.geometry import Geometry, LowRankGeometry
from ..manifolds.geometries.layout import Layout
from ..manifolds.points import AnyPoint, AnyVector
from .calibration import NUDGE, units_of
from .program import Program
from .surroundings import Surroundings
from .variables import Variables, has_free_units

_MOST_PASSES, _SAMPLES = 8, 6
# Variables whose effects lie within this factor of the median are left as they are.
_SAME_EFFECT = 3.0
# A pass counts only if it brings the imbalance down to this share of the least so far.
_PROGRESS = 0.7


def balanced(program: Program, point: AnyPoint) -> Program:
    """The program in balanced variables. `point` has about the size and the rank to try."""
    layout = program.layout
    if not all(map(has_free_units, layout.geometries)):
        return program
    units = [np.ones(_shape_of_units(each, part)) for each, part in layout.by_factor(point)]
    samples = [_with_random_signs(layout, point, seed) for seed in range(_SAMPLES)]
    ratios = _ratios(program, samples)
    best, least = program, _imbalance(ratios)
    for _ in range(_MOST_PASSES):
        if not least:
            break
        units = [unit / np.sqrt(ratio) for unit, ratio in zip(units, ratios, strict=True)]
        rescaled = program.in_variables(Variables(layout, units))
        ratios = _ratios(rescaled, samples)
        # No units even out a variable that is only in more entries than the others are.
        if (imbalance := _imbalance(ratios)) < _PROGRESS * least:
            best, least = rescaled, imbalance
    return best


def _ratios(program: Program, samples: list[AnyPoint]) -> list[Array]:
    """The effect of each variable, beside the median. It is 1 where that cannot be told."""
    effects = _effects(program, samples)
    every = np.concatenate([each.ravel() for each in effects])
    if not (np.isfinite(every).all() and every.any()):
        return [np.ones_like(each) for each in effects]
    return [np.where(each > 0, each / np.median(every[every > 0]), 1) for each in effects]


def _imbalance(ratios: list[Array]) -> float:
    excess = (np.abs(np.log(each)) - np.log(_SAME_EFFECT) for each in ratios)
    return sum(float(np.maximum(each, 0).sum()) for each in excess)


def _shape_of_units(geometry: Geometry, part: Array) -> tuple[int, ...]:
    return (len(part), 1) if isinstance(geometry, LowRankGeometry) else np.shape(part)


def _with_random_signs(layout: Layout, point: AnyPoint, seed: int) -> AnyPoint:
    """A point in which every row of a matrix, and every entry of a vector, has the same size."""
    rng = np.random.default_rng(seed)
    first = layout.split(point)[next(iter(layout.low_rank))]
    row = float(np.linalg.norm(first)) / len(first) ** 0.5
    parts = []
    for geometry, part in layout.by_factor(point):
        if isinstance(geometry, LowRankGeometry):
            real, imaginary = rng.standard_normal((2, *part.shape))
            rows = real + 1j * imaginary if np.iscomplexobj(part) else real
            parts.append(row * rows / np.linalg.norm(rows, axis=1, keepdims=True))
        else:  # A vector is linear where a matrix is quadratic.
            parts.append(row**2 * rng.choice([-1.0, 1.0], np.shape(part)))
    return layout.join(parts)


def _effects(program: Program, samples: list[AnyPoint]) -> list[Array]:
    """How much each variable moves the entries, of which the cost counts as one."""
    layout, rng = program.layout, np.random.default_rng(0)
    sizes = np.array([np.linalg.norm(part) for part in layout.split(samples[0])])

    def squares(point: AnyPoint, gradient: AnyVector) -> list[Array]:
        parts = layout.by_factor(point, gradient)
        return [(each.by_variable(x, g) * each.by_variable(x, x)) ** 2 for each, x, g in parts]

    of_cost = squares(samples[0], program.cost_gradient(samples[0]))
    whole = sum(each.sum() for each in of_cost)
    totals = [each / whole if 0 < whole < np.inf else np.zeros_like(each) for each in of_cost]
    # An entry such as a row's length is the same at all samples, so they must vary in size too.
    resized = [layout.resized(each, 1 + index / 4) for index, each in enumerate(samples)]
    pairs = [(each, Surroundings(layout, each, NUDGE * sizes).typical(0)) for each in resized]
    for function in program.functions_in_time():
        units = units_of(function, pairs)
        count = min(function.size, _SAMPLES)
        for sample in samples[:count]:
            gradient = function.gradient(sample, rng.choice([-1.0, 1.0], function.size) / units)
            for total, part in zip(totals, squares(sample, gradient), strict=True):
                total += part / count
    shapes = (_shape_of_units(each, part) for each, part in layout.by_factor(samples[0]))
    return [np.sqrt(total).reshape(shape) for total, shape in zip(totals, shapes, strict=True)]
