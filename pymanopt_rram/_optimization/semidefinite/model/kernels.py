"""The loops over the rows of the factors.

All factors lie in one flat array, in which row i runs from `offsets[i]` to `offsets[i + 1]`. Rows
of one block are equally wide. Indices are unsigned, which spares Numba its tests of their signs.
"""

import math

from numba import uint64

from pymanopt_rram._support.algebra.arrays import LANES, Array
from pymanopt_rram._support.algebra.simd import fma, load, prefetch, splat, store, total
from pymanopt_rram._support.runtime.compilation import inlined_part, kernel

_NUMBERS_IN_CACHE, _AHEAD = 500_000, 16


@inlined_part
def _dot(u: Array, at_u: int, v: Array, at_v: int, width: int) -> float:
    sums, done = splat(0.0), 0
    while done + LANES <= width:
        sums = fma(load(u, at_u + done), load(v, at_v + done), sums)
        done += LANES
    rest = 0.0
    while done < width:
        rest += u[uint64(at_u + done)] * v[uint64(at_v + done)]
        done += 1
    return total(sums) + rest


@inlined_part
def _blend(
    keep: float, factor: float, u: Array, at_u: int, out: Array, at: int, width: int
) -> None:
    """Replace a row of `out` by `keep` times itself plus `factor` times a row of `u`."""
    done = 0
    while done + LANES <= width:
        kept = splat(keep) * load(out, at + done)
        store(out, at + done, fma(splat(factor), load(u, at_u + done), kept))
        done += LANES
    while done < width:
        place = uint64(at + done)
        out[place] = keep * out[place] + factor * u[uint64(at_u + done)]
        done += 1


@inlined_part
def _combine_rows(
    columns: Array,
    values: Array,
    begin: int,
    end: int,
    offsets: Array,
    source: Array,
    adds: bool,
    out: Array,
    at: int,
    width: int,
) -> None:
    """One row of `multiply`. The sums stay in registers, two vectors at a time."""
    zero, done = splat(0.0), 0
    while done + 2 * LANES <= width:
        left = load(out, at + done) if adds else zero
        right = load(out, at + done + LANES) if adds else zero
        for slot in range(begin, end):
            value, other = splat(values[slot]), offsets[columns[slot]] + done
            left = fma(value, load(source, other), left)
            right = fma(value, load(source, other + LANES), right)
        store(out, at + done, left)
        store(out, at + done + LANES, right)
        done += 2 * LANES
    if done + LANES <= width:
        left = load(out, at + done) if adds else zero
        for slot in range(begin, end):
            left = fma(splat(values[slot]), load(source, offsets[columns[slot]] + done), left)
        store(out, at + done, left)
        done += LANES
    while done < width:
        number = out[uint64(at + done)] if adds else 0.0
        for slot in range(begin, end):
            number += values[slot] * source[uint64(offsets[columns[slot]] + done)]
        out[uint64(at + done)] = number
        done += 1


@inlined_part
def _fetch_ahead(
    columns: Array, begin: int, end: int, offsets: Array, source: Array, width: int
) -> None:
    """Ask for the rows that will be needed next, if they are too many for the cache."""
    if len(source) > _NUMBERS_IN_CACHE and end + 2 * _AHEAD < len(columns):
        for slot in range(begin, end):
            prefetch(offsets, columns[slot + uint64(2 * _AHEAD)])
            for done in range(0, width, LANES):
                prefetch(source, offsets[columns[slot + uint64(_AHEAD)]] + done)


@kernel
def multiply(
    starts: Array,
    columns: Array,
    values: Array,
    offsets: Array,
    source: Array,
    adds: bool,
    out: Array,
) -> None:
    """Write a CSR matrix times `source` to `out`, or add it."""
    for i in range(len(starts) - 1):
        at, width = offsets[i], offsets[i + 1] - offsets[i]
        _fetch_ahead(columns, starts[i], starts[i + 1], offsets, source, width)
        _combine_rows(
            columns, values, starts[i], starts[i + 1], offsets, source, adds, out, at, width
        )


@kernel
def sample_product(
    rows: Array, columns: Array, offsets: Array, u: Array, v: Array, is_square: bool, out: Array
) -> None:
    """Write some entries of UVᵀ + VUᵀ to `out`, or if `is_square` those of UVᵀ."""
    for entry in range(len(rows)):
        i, j = offsets[rows[entry]], offsets[columns[entry]]
        width = offsets[rows[entry] + uint64(1)] - i
        number = _dot(u, i, v, j, width)
        out[entry] = number if is_square else number + _dot(v, i, u, j, width)


@kernel
def project(
    starts: Array, rows: Array, columns: Array, offsets: Array, y: Array, v: Array, out: Array
) -> None:
    """Make `v` tangent at `y`, and write to `out` how much of each normal direction has gone.

    The first three arguments are those of `FixedProducts`, whose normal directions are orthogonal.
    """
    for k in range(len(out)):
        share = 0.0
        for entry in range(starts[k], starts[k + 1]):
            i, j = offsets[rows[entry]], offsets[columns[entry]]
            width = offsets[rows[entry] + uint64(1)] - i
            along = _dot(y, i, v, j, width)
            share += along if i == j else (along + _dot(y, j, v, i, width)) / 2
        out[k] = share = share / (starts[k + 1] - starts[k])
        for entry in range(starts[k], starts[k + 1]):
            i, j = offsets[rows[entry]], offsets[columns[entry]]
            width = offsets[rows[entry] + uint64(1)] - i
            _blend(1.0, -share, y, i, v, j, width)
            if i != j:
                _blend(1.0, -share, y, j, v, i, width)


@kernel
def orthonormalise(starts: Array, rows: Array, columns: Array, offsets: Array, y: Array) -> None:
    """Bring `y` onto the manifold of `FixedProducts`, by the method of Gram and Schmidt."""
    for k in range(len(starts) - 1):
        product = 0.0
        for entry in range(starts[k], starts[k + 1]):
            i, j = offsets[rows[entry]], offsets[columns[entry]]
            product += _dot(y, i, y, j, offsets[rows[entry] + uint64(1)] - i)
        scale = math.sqrt(abs((starts[k + 1] - starts[k]) / product))
        for entry in range(starts[k], starts[k + 1]):
            i, j = offsets[rows[entry]], offsets[columns[entry]]
            width = offsets[rows[entry] + uint64(1)] - i
            if i != j:
                _blend(1.0, -product, y, i, y, j, width)
            else:
                _blend(scale, 0.0, y, i, y, i, width)


@kernel
def sweep(
    matrix: tuple[Array, Array, Array],
    spheres: tuple[Array, Array],
    offsets: Array,
    overshoots: Array,
    room: Array,
    y: Array,
) -> None:
    """Turn each sphere's rows towards those of a CSR `matrix` times `y`, once for each overshoot.

    `spheres` has the `starts` and `rows` of `FixedProducts`. `room` takes the rows of one sphere.
    """
    starts, columns, values = matrix
    firsts, rows = spheres
    for overshoot in overshoots:
        for k in range(len(firsts) - 1):
            used, square, along = 0, 0.0, 0.0
            for entry in range(firsts[k], firsts[k + 1]):
                i = uint64(rows[entry])
                at, width = offsets[i], offsets[i + uint64(1)] - offsets[i]
                begin, end = starts[i], starts[i + uint64(1)]
                _fetch_ahead(columns, begin, end, offsets, y, width)
                _combine_rows(columns, values, begin, end, offsets, y, False, room, used, width)
                square += _dot(room, used, room, used, width)
                along += _dot(room, used, y, at, width)
                used += width
            if not square > 0:
                continue
            radius = float(firsts[k + 1] - firsts[k])  # Its square, to be exact.
            forward = (1 + overshoot) * math.sqrt(radius / square)
            length = forward**2 * square - 2 * forward * overshoot * along + overshoot**2 * radius
            scale, used = math.sqrt(radius / length), 0
            for entry in range(firsts[k], firsts[k + 1]):
                i = uint64(rows[entry])
                width = offsets[i + uint64(1)] - offsets[i]
                _blend(-scale * overshoot, scale * forward, room, used, y, offsets[i], width)
                used += width
