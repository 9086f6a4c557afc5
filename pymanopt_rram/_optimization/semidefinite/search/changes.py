"""Our rules to raise and to lower the ranks. They treat all blocks of a batch at once."""

from collections.abc import Sequence

import numpy as np

from pymanopt_rram._support.algebra.arrays import LANES, Array
from pymanopt_rram._support.algebra.factorisations import EPSILON

from ..model.derivatives import Derivatives
from ..model.lagrangian import Lagrangian
from ..model.manifold import Factors, Packing, padded_width
from ..model.stacks import point_of, principal_axes, truncated

# A direction is added only if it descends by this share of the steepest.
_STRONG = 0.1
# New directions add at most this share to the trace.
_MOST_GROWTH = 0.1
# A direction goes if a step of projected gradient would remove it so many times over.
_CUT_MARGIN = 10


def increased(
    lagrangian: Lagrangian, point: Factors, bounds: Sequence[Array], floor: float, deadline: float
) -> Factors | None:
    """Add eigenvectors of S whose values are below `floor`, by an exact step.

    This is the paper's Algorithm 2, since they span the normal part of the gradient.
    """
    at = lagrangian.derivatives(point)
    directions = _directions(at, bounds, floor, deadline)
    if not any(each.any() for each in directions):
        return None
    program, penalised = lagrangian.program, lagrangian.program.penalised
    packing = Packing(program, [padded_width(each.shape[2]) for each in directions])
    flat = packing.packed(directions)
    change = program.pattern.square(packing.extended_offsets, packing.extended(flat))
    if not (slope := float(at.slack.coefficients @ change)) < 0:  # The values were only rounding.
        return None
    curvature = float(at.penalties @ (penalised.matrix @ change[penalised.entries]) ** 2)
    step = _MOST_GROWTH * max(point.size**2, program.size) / float(flat @ flat)
    if curvature * step > -slope:
        step = -slope / curvature
    # The step is too long if a bound turns active, or a sphere bends it.
    goal = lagrangian.cost(point) + lagrangian.scales.cost_noise
    for trial in step / 4.0 ** np.arange(12):
        pairs = zip(point.stacks, directions, strict=True)
        higher = point_of(program, [np.dstack([y, trial**0.5 * v]) for y, v in pairs])
        if lagrangian.cost(higher) <= goal + trial * slope / 3:
            return higher
    return None


def _directions(
    at: Derivatives, bounds: Sequence[Array], floor: float, deadline: float
) -> list[Array]:
    """Each has the length √−λ. A block of full rank may get some too, which change its factor."""
    point, found = at.point, []
    batches = point.program.batches
    for index, (batch, ranks) in enumerate(zip(batches, point.manifold.ranks, strict=True)):
        room = np.where(bounds[index] < batch.full_rank, bounds[index] - ranks, batch.size)
        count = int(min(max(LANES, ranks.max() // 2), room.max()))
        if count <= 0:
            found.append((np.empty((batch.count, 0)), np.empty((batch.count, batch.size, 0))))
            continue
        values, vectors = at.slack.descending(index, count, floor, deadline)
        found.append((values * (np.arange(values.shape[1]) < room[:, None]), vectors))
    floor = min(floor, _STRONG * min(values.min(initial=0) for values, _ in found))
    return [vectors * np.sqrt(-values * (values < floor))[:, None] for values, vectors in found]


def reduced(lagrangian: Lagrangian, point: Factors) -> Factors | None:
    """Drop each block's smallest directions if the gradient pushes them to zero, and it pays."""
    slack = lagrangian.derivatives(point).slack
    curvature = float(lagrangian.term.penalties[0]) + 1 / point.size**2
    axes, values = _axes_of(point)
    packing, ranks = point.manifold.packing, []
    images = packing.stacks(packing.times(slack.twice, packing.packed(axes)))
    for y, image, s in zip(axes, images, values, strict=True):
        pushes = np.einsum("bij,bij->bj", y, image[..., : y.shape[2]]) / 2
        stays = (_CUT_MARGIN * curvature * s**2 >= pushes) & (s > 10 * EPSILON * s[:, :1])
        ranks.append(np.max(stays * np.arange(1, s.shape[1] + 1), axis=1, initial=0))
    if (lower := _if_lower(point, axes, ranks)) is None:
        return None
    is_free = lagrangian.cost(lower) <= lagrangian.cost(point) + lagrangian.scales.cost_noise
    return lower if is_free else None


def without_small_values(point: Factors, share: float) -> Factors | None:
    """The point less X's eigenvalues below this share of the largest, if there are any."""
    axes, values = _axes_of(point)
    typical = point.program.size / len(point.program.units)  # X may be zero, and nearly so.
    floor = share * max(typical, *(each.max(initial=0) for each in values))
    return _if_lower(point, axes, [np.sum(each > floor, axis=1) for each in values])


def _axes_of(point: Factors) -> tuple[Sequence[Array], Sequence[Array]]:
    pairs = map(principal_axes, point.program.batches, point.stacks)
    axes, values = zip(*pairs, strict=True)
    return axes, values


def _if_lower(point: Factors, axes: Sequence[Array], ranks: Sequence[Array]) -> Factors | None:
    ranks = list(map(np.clip, ranks, point.program.least_ranks, point.manifold.ranks))
    if all(map(np.array_equal, ranks, point.manifold.ranks)):
        return None
    return truncated(point.program, axes, ranks)
