"""The evidence that a cost has no lower bound."""

import math
from collections.abc import Callable
from functools import partial

from ..manifolds.geometries.layout import Layout
from ..manifolds.points import AnyPoint
from ..optimizers.protocols import Cost

# The multiples of the point at which the ray is tried: from 1e-6 to 1e30.
_MULTIPLES = [1e3**power for power in range(-2, 11)]
# The next cost after one this low may overflow.
_LOWEST = -1e250


def falls_without_end(
    layout: Layout,
    cost: Cost,
    point: AnyPoint,
    is_feasible: Callable[[AnyPoint], bool] = lambda _: True,
) -> bool:
    """Whether it does so as the whole point grows, or one of its factors alone."""

    def with_factor_grown(index: int, multiple: float) -> AnyPoint:
        part = layout.geometries[index].resized(layout.split(point)[index], multiple)
        return layout.with_part(point, index, part)

    rays = [partial(layout.resized, point)]
    if layout.is_product:
        rays += [partial(with_factor_grown, index) for index in range(len(layout.geometries))]
    return any(_falls_along(ray, cost, is_feasible) for ray in rays)


def _falls_along(
    ray: Callable[[float], AnyPoint], cost: Cost, is_feasible: Callable[[AnyPoint], bool]
) -> bool:
    """Whether the cost falls at least as a logarithm does."""
    costs: list[float] = []
    for multiple in _MULTIPLES:
        further = ray(multiple)
        if multiple >= 1 and not is_feasible(further):
            return False
        costs.append(cost(further))
        if not math.isfinite(costs[-1]):
            return False
        if len(costs) >= 3:
            earlier, latest = costs[-3] - costs[-2], costs[-2] - costs[-1]
            if not latest >= 0.9 * earlier > 0:
                return False
            if costs[-1] < _LOWEST:
                break
    return True
