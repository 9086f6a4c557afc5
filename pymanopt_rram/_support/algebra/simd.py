"""Explicit vectors of floats for Numba kernels.

LLVM's own vectoriser leaves loops as short as a rank to scalar code. These vectors compile to
whatever the processor has: eight floats are one AVX-512 register, two of AVX2 or four of NEON.
Offsets count items from the start of a C-contiguous array, and are not checked.
"""

import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, Signature, infer_global
from numba.extending import lower_builtin, models, register_model

from .arrays import LANES

# Its first parameter is supplied by Numba, which type checkers cannot know.
intrinsic: Any = numba.extending.intrinsic

_WORD, _VECTOR = ir.IntType(32), ir.VectorType(ir.DoubleType(), LANES)


class VectorType(types.Type):
    """`count` vectors of eight floats. LLVM would round one long vector up to a power of two."""

    def __init__(self, count: int = 1) -> None:
        self.count = count
        super().__init__(name=f"rram_vectors{count}")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        super().__init__(manager, kind, ir.ArrayType(_VECTOR, kind.count))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, target: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), target.as_pointer())


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _shuffle(builder: Any, vector: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_WORD, len(lanes))(list(lanes)))


def _parts(builder: Any, vectors: Any) -> list[Any]:
    return cgutils.unpack_tuple(builder, vectors, vectors.type.count)


def _broadcaster(count: int) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), arguments[-1], _WORD(0))
        return cgutils.pack_array(builder, [_shuffle(builder, first, [0] * LANES)] * count)

    return generate


def _row_addresses(
    context: Any, builder: Any, signature: Any, arguments: Any, count: int
) -> list[Any]:
    """Where the `count` vectors of a matrix's row start. The last one ends with the row."""
    matrix = context.make_array(signature.args[0])(context, builder, arguments[0])
    size = builder.extract_value(matrix.shape, 1)
    row = builder.gep(matrix.data, [builder.mul(arguments[1], size)])
    offsets = [size.type(LANES * i) for i in range(count - 1)]
    offsets.append(builder.sub(size, size.type(LANES)))
    return [builder.bitcast(builder.gep(row, [at]), _VECTOR.as_pointer()) for at in offsets]


def _lane_by_lane(name: str) -> Callable[..., Any]:
    """Apply an instruction of LLVM, or one of its intrinsic functions."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def apply(*parts: Any) -> Any:
            if hasattr(builder, name):
                return getattr(builder, name)(*parts, flags=["contract"])
            return _call(builder, f"llvm.{name}.v{LANES}f64", _VECTOR, *parts)

        return cgutils.pack_array(builder, [*map(apply, *(_parts(builder, a) for a in arguments))])

    return generate


def _loader(count: int) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = _address(context, builder, signature, arguments, _VECTOR)
        parts = [builder.load(builder.gep(start, [_WORD(i)]), align=8) for i in range(count)]
        return cgutils.pack_array(builder, parts)

    return generate


@intrinsic
def load(typer: Any, array: Any, offset: Any) -> Any:
    """The eight floats at `offset`."""
    return VectorType()(array, types.intp), _loader(1)


@intrinsic
def load_wide(typer: Any, array: Any, offset: Any, width: Any) -> Any:
    """Eight floats for each item of the tuple `width`, whose length is known when compiling."""
    return VectorType(len(width))(array, types.intp, width), _loader(len(width))


@intrinsic
def store(typer: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Write a vector at `offset`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        start = _address(context, builder, signature, arguments, _VECTOR)
        for i, part in enumerate(_parts(builder, arguments[2])):
            builder.store(part, builder.gep(start, [_WORD(i)]), align=8)

    return types.void(array, types.intp, vector), generate


@intrinsic
def load_row(typer: Any, matrix: Any, row: Any, width: Any) -> Any:
    """A row of at least eight floats, in as many vectors as `load_wide` gives.

    The last vector overlaps the one before as far as it must, so the row needs no padding.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        starts = _row_addresses(context, builder, signature, arguments, len(width))
        return cgutils.pack_array(builder, [builder.load(start, align=8) for start in starts])

    return VectorType(len(width))(matrix, types.intp, width), generate


@intrinsic
def store_row(typer: Any, matrix: Any, row: Any, vectors: Any) -> Any:
    """The reverse of `load_row`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        starts = _row_addresses(context, builder, signature, arguments, vectors.count)
        for part, start in zip(_parts(builder, arguments[2]), starts, strict=True):
            builder.store(part, start, align=8)

    return types.void(matrix, types.intp, vectors), generate


@intrinsic
def prefetch(typer: Any, array: Any, offset: Any) -> Any:
    """Ask for the cache line at `offset`, which may lie beyond the array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments, ir.IntType(8))
        for_reading, all_levels, is_data = _WORD(0), _WORD(3), _WORD(1)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, for_reading, all_levels, is_data)

    return types.void(array, types.intp), generate


@intrinsic
def splat(typer: Any, value: Any) -> Any:
    """`value` in each of eight lanes."""
    return VectorType()(types.float64), _broadcaster(1)


@intrinsic
def splat_like(typer: Any, vector: Any, value: Any) -> Any:
    """`value` in as many lanes as `vector` has."""
    return vector(vector, types.float64), _broadcaster(vector.count)


@intrinsic
def total(typer: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = reduce(partial(builder.fadd, flags=["contract"]), _parts(builder, arguments[0]))
        while (half := value.type.count // 2) > 0:
            low, high = (_shuffle(builder, value, range(i, i + half)) for i in (0, half))
            value = builder.fadd(low, high)
        return builder.extract_element(value, _WORD(0))

    return types.float64(vector), generate


@intrinsic
def fma(typer: Any, a: Any, b: Any, c: Any) -> Any:
    """`a * b + c`."""
    return a(a, a, a), _lane_by_lane("fmuladd")


@intrinsic
def maximum(typer: Any, a: Any, b: Any) -> Any:
    """The larger of `a` and `b`."""
    return a(a, a), _lane_by_lane("maxnum")


def _define(instruction: str, *operations: Callable[..., object]) -> None:
    """Give vectors an operator. Numba's `overload` would compile a function for each use."""

    class Template(AbstractTemplate):
        def generic(self, kinds: tuple[types.Type, ...], keywords: object) -> Signature | None:
            are_vectors = isinstance(kinds[0], VectorType) and kinds == (kinds[0],) * 2
            return kinds[0](*kinds) if are_vectors else None

    for operation in operations:
        infer_global(operation)(type("Operator", (Template,), {}))
        lower_builtin(operation, VectorType, VectorType)(_lane_by_lane(instruction))


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul)
_define("fdiv", operator.truediv)
