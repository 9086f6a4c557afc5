"""The factors of all blocks as one point, on the manifold of the fixed constraints."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from pymanopt_rram._support.algebra.arrays import LANES, Array
from pymanopt_rram._support.algebra.tall import aligned_empty

from ...manifolds.geometries.layout import Rank
from ...manifolds.points import Part
from ...optimizers.stepping import Iterate
from ...rank.state import State
from ..data.entries import starts_of
from . import kernels
from .program import Program


class Packing:
    """How one flat array holds a matrix of some width for each block. A batch has one width."""

    def __init__(self, program: Program, widths: Sequence[int]) -> None:
        self.program, self.widths = program, widths
        batches = program.batches
        self._shapes = [(b.count, b.size, w) for b, w in zip(batches, widths, strict=True)]
        self._ends = starts_of(np.prod(self._shapes, axis=1)).tolist()
        self.offsets = starts_of(np.repeat(widths, [b.count * b.size for b in batches]))
        self.extended_offsets = self.offsets
        if not program.is_own.all():
            heights = [b.count * b.extended_size for b in batches]
            self.extended_offsets = starts_of(np.repeat(widths, heights))
            self._extended_ends = starts_of(np.multiply(widths, heights)).tolist()
        self.size = self._ends[-1]

    def empty(self) -> Array:
        return aligned(self.size)

    def stacks(self, flat: Array) -> list[Array]:
        """A view for each batch, with the shape (blocks, rows, width)."""
        parts = zip(self._ends, self._ends[1:], self._shapes, strict=False)
        return [flat[begin:end].reshape(shape) for begin, end, shape in parts]

    def packed(self, stacks: Sequence[Array]) -> Array:
        """The reverse. Stacks that are narrower get columns of zeros."""
        flat = self.empty()
        for view, stack in zip(self.stacks(flat), stacks, strict=True):
            view[..., : stack.shape[2]], view[..., stack.shape[2] :] = stack, 0
        return flat

    def extended(self, flat: Array) -> Array:
        """With the rows that matrices of low rank add, as `Batch` describes."""
        if self.extended_offsets is self.offsets:
            return flat
        longer = aligned(self._extended_ends[-1])
        parts = self.program.batches, self.stacks(flat), self._extended_stacks(longer)
        for batch, stack, out in zip(*parts, strict=True):
            out[:, : batch.size] = stack
            np.matmul(batch.vectors, stack, out=out[:, batch.size :])
        return longer

    def folded(self, longer: Array) -> Array:
        """The transpose of `extended`."""
        if self.extended_offsets is self.offsets:
            return longer
        flat = self.empty()
        parts = self.program.batches, self._extended_stacks(longer), self.stacks(flat)
        for batch, stack, out in zip(*parts, strict=True):
            product = np.multiply if batch.vectors.shape[1] == 1 else np.matmul
            product(batch.vectors.mT, stack[:, batch.size :], out=out)
            out += stack[:, : batch.size]
        return flat

    def times(self, matrix: Array, flat: Array) -> Array:
        """The product with a matrix on the program's pattern, as `Pattern.derivative` gives one."""
        source = self.extended(flat)
        out = aligned(len(source))
        self.program.pattern.multiply(matrix, self.extended_offsets, source, out)
        return self.folded(out)

    def _extended_stacks(self, longer: Array) -> list[Array]:
        ends = self._extended_ends
        parts = zip(ends, ends[1:], self.program.batches, self.widths, strict=False)
        return [longer[a:b].reshape(each.count, each.extended_size, w) for a, b, each, w in parts]


class Factors:
    """A point. Columns beyond a block's rank are 0, and descent leaves them so."""

    def __init__(self, manifold: "BlockManifold", flat: Array) -> None:
        self.manifold, self.program, self.flat = manifold, manifold.program, flat

    def __array__(self, dtype: object = None, copy: object = None) -> Array:
        return self.flat

    @property
    def as_part(self) -> Part:
        """For the flowchart, which hands a point on without looking inside."""
        return self

    @property
    def stacks(self) -> list[Array]:
        parts = zip(self.manifold.packing.stacks(self.flat), self.manifold.ranks, strict=True)
        return [stack[..., : ranks.max()] for stack, ranks in parts]

    @cached_property
    def extended(self) -> Array:
        return self.manifold.packing.extended(self.flat)

    @cached_property
    def entries(self) -> Array:
        """Those of X, on the program's pattern."""
        packing = self.manifold.packing
        return packing.program.pattern.square(packing.extended_offsets, self.extended)

    @cached_property
    def penalised_values(self) -> Array:
        penalised = self.program.penalised
        return penalised.matrix @ self.entries[penalised.entries]

    @cached_property
    def cost(self) -> float:
        return float(self.program.cost @ self.entries)

    @cached_property
    def size(self) -> float:
        """Its norm or, at zero, about that of a feasible point."""
        return float(self.flat @ self.flat or self.program.size) ** 0.5


def factors_in(holder: State | Iterate) -> Factors:
    point: object = holder.point
    assert isinstance(point, Factors)
    return point


class BlockManifold(Manifold):
    """Factors with these `ranks`, an array for each batch. Tangent vectors are flat arrays."""

    def __init__(self, program: Program, ranks: Sequence[Array]) -> None:
        self.program, self.ranks = program, ranks
        self.packing = Packing(program, [padded_width(int(each.max())) for each in ranks])
        fixed = program.fixed
        own_row = (np.cumsum(program.is_own) - 1).astype(np.uint32)
        self._fixed = (
            fixed.starts,
            own_row[fixed.rows],
            own_row[fixed.columns],
            self.packing.offsets,
        )
        numbers = sum(b.size * int(r.sum()) for b, r in zip(program.batches, ranks, strict=True))
        super().__init__(
            "Factors of a semidefinite program", max(numbers - len(fixed.constraints), 0)
        )

    @cached_property
    def users_rank(self) -> Rank:
        """One number for each of the user's blocks."""
        owners = np.concatenate([batch.owners for batch in self.program.batches])
        ranks = np.bincount(owners, np.concatenate(self.ranks)).astype(int).tolist()
        return tuple(ranks) if len(ranks) > 1 else ranks[0]

    def point_at(self, flat: Array) -> Factors:
        """The point for an array, which is changed on the way."""
        kernels.orthonormalise(*self._fixed, flat)
        return Factors(self, flat)

    def project(self, point: Factors, vector: Array) -> Array:
        """Make `vector` itself tangent, and give how much of each normal direction it had."""
        shares = np.empty(len(self.program.fixed.constraints))
        kernels.project(*self._fixed, point.flat, vector, shares)
        return shares

    def projection(self, point: Factors, vector: Array) -> Array:
        self.project(point, tangent := vector.copy())
        return tangent

    def retraction(self, point: Factors, tangent_vector: Array) -> Factors:
        return self.point_at(np.add(point.flat, tangent_vector, out=self.packing.empty()))

    def transport(self, point_a: Factors, point_b: Factors, tangent_vector_a: Array) -> Array:
        return self.projection(point_b, tangent_vector_a)

    def to_tangent_space(self, point: Factors, vector: Array) -> Array:
        return self.projection(point, vector)

    def inner_product(
        self, point: Factors, tangent_vector_a: Array, tangent_vector_b: Array
    ) -> float:
        return float(tangent_vector_a @ tangent_vector_b)

    def norm(self, point: Factors, tangent_vector: Array) -> float:
        return self.inner_product(point, tangent_vector, tangent_vector) ** 0.5

    def zero_vector(self, point: Factors) -> Array:
        return np.zeros(self.packing.size)

    def random_point(self) -> Factors:
        """The same one each time. Its rows have about the length 1."""
        return self.point_at(self._random(0))

    def random_tangent_vector(self, point: Factors) -> Array:
        vector = self.projection(point, self._random(1))
        return vector / self.norm(point, vector)

    @property
    def typical_dist(self) -> float:
        return len(self.program.units) ** 0.5

    def _random(self, seed: int) -> Array:
        flat = np.random.default_rng(seed).standard_normal(out=self.packing.empty())
        for stack, ranks in zip(self.packing.stacks(flat), self.ranks, strict=True):
            columns = ranks[:, None, None]
            stack *= (np.arange(stack.shape[2]) < columns) / np.sqrt(columns.clip(min=1))
        return flat


def padded_width(rank: int) -> int:
    """Whole vectors are quicker than a rest, except for the lowest ranks."""
    return max(rank, 1) if rank <= 2 else -(-rank // LANES) * LANES


def aligned(size: int) -> Array:
    """Rows on whole cache lines matter only once they outgrow the cache."""
    return aligned_empty(1, size)[0] if size > 50_000 else np.empty(size)
