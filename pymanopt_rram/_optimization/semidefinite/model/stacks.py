"""Points of any rank, from a stack (blocks, rows, columns) for each batch."""

from collections.abc import Sequence

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.algebra.factorisations import EPSILON

from .batches import Batch
from .manifold import BlockManifold, Factors
from .program import Program


def as_complex(batch: Batch, stack: Array) -> Array:
    """The factors that a stack stands for."""
    return stack[..., 0::2, :] + 1j * stack[..., 1::2, :] if batch.is_complex else stack


def as_real(batch: Batch, stack: Array) -> Array:
    if not batch.is_complex:
        return stack
    parts = np.stack([stack.real, stack.imag], axis=-2)
    return parts.reshape(*stack.shape[:-2], batch.size, stack.shape[-1])


def principal_axes(batch: Batch, stack: Array) -> tuple[Array, Array]:
    """Factors of the same X with orthogonal columns, and X's eigenvalues, the largest first."""
    y = as_complex(batch, stack)
    values, turn = np.linalg.eigh(y.conj().mT @ y)
    return as_real(batch, y @ np.ascontiguousarray(turn[..., ::-1])), values[:, ::-1]


def truncated(program: Program, stacks: Sequence[Array], ranks: Sequence[Array]) -> Factors:
    """The point of each block's first columns."""
    manifold, kept = BlockManifold(program, ranks), []
    for stack, of_blocks in zip(stacks, ranks, strict=True):
        columns = np.arange(of_blocks.max())
        part = stack[..., : len(columns)]
        kept.append(part if len(stack) == 1 else part * (columns < of_blocks[:, None, None]))
    return manifold.point_at(manifold.packing.packed(kept))


def point_of(
    program: Program, stacks: Sequence[Array], bounds: Sequence[Array] | None = None
) -> Factors:
    """The point of these factors without the columns that only rounding fills, cut to `bounds`."""
    axes, ranks = [], []
    for index, (batch, stack) in enumerate(zip(program.batches, stacks, strict=True)):
        turned, values = principal_axes(batch, stack)
        rank = np.sum(values > 10 * EPSILON * values[:, :1], axis=1)
        axes.append(turned)
        ranks.append(np.minimum(rank, batch.full_rank if bounds is None else bounds[index]))
    return truncated(program, axes, ranks)
