"""Points as the user has them: in the user's units, with a factor or a diagonal for each block."""

from collections.abc import Sequence

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ...manifolds.points import AnyPoint
from .manifold import Factors
from .program import Program
from .stacks import as_complex, as_real, point_of

UsersPoint = Array | list[Array]


def users_point(point: Factors) -> UsersPoint:
    program, parts = point.program, {}
    sizes, kind = program.data.blocks, program.data.entries.value.dtype
    by_batch = program.batches, point.stacks, point.manifold.ranks, program.units_by_batch
    for batch, stack, ranks, units in zip(*by_batch, strict=True):
        factors = as_complex(batch, stack * units)
        owners, firsts = np.unique(batch.owners, return_index=True)
        for owner, first in zip(owners, firsts, strict=True):
            if sizes[owner] < 0:
                parts[owner] = np.sum(factors[first : first - sizes[owner]] ** 2, axis=(1, 2))
            else:
                parts[owner] = np.ascontiguousarray(factors[first, :, : ranks[first]], kind)
    return [parts[owner] for owner in range(len(sizes))] if len(sizes) > 1 else parts[0]


def working_point(
    program: Program, given: AnyPoint, bounds: Sequence[Array] | None = None
) -> Factors:
    """The reverse. It is cut to the rank bounds, and moved onto the manifold."""
    parts, stacks = _checked_parts(program, given), []
    for batch, units in zip(program.batches, program.units_by_batch, strict=True):
        own = [parts[owner] for owner in np.unique(batch.owners)]
        if batch.size == 1:
            roots = [np.sqrt(y) if y.ndim == 1 else np.linalg.norm(y, axis=1) for y in own]
            stacks.append(np.concatenate(roots)[:, None, None] / units)
        else:
            width = max(each.shape[1] for each in own)
            padded = np.array([np.pad(y, [(0, 0), (0, width - y.shape[1])]) for y in own])
            stacks.append(as_real(batch, padded) / units)
    return point_of(program, stacks, bounds)


def _checked_parts(program: Program, given: AnyPoint) -> list[Array]:
    sizes = program.data.blocks
    if len(sizes) > 1 and not (isinstance(given, list | tuple) and len(given) == len(sizes)):
        raise ValueError(
            f"initial_point must be a list with an array for each of {len(sizes)} blocks"
        )
    parts = [np.asarray(each) for each in (given if len(sizes) > 1 else [given])]
    for index, (part, size) in enumerate(zip(parts, sizes, strict=True)):
        name = f"initial_point[{index}]" if len(sizes) > 1 else "initial_point"
        if part.ndim != (2 if size > 0 else 1) or len(part) != abs(size):
            wanted = f"a factor with {size} rows" if size > 0 else f"a diagonal of {-size} numbers"
            raise ValueError(f"{name} must be {wanted}, got shape {part.shape}")
        if np.iscomplexobj(part) and not (size > 0 and program.data.is_complex):
            raise ValueError(f"{name} is complex, and the program is real there")
        if not np.isfinite(part).all() or (size < 0 and part.min() < 0):
            raise ValueError(f"{name} must be finite, and a diagonal must not be negative")
    return parts
