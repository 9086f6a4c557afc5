"""Checks of the shapes of a user's derivatives."""

from collections.abc import Sequence

import numpy as np

from pymanopt_rram._support.algebra.arrays import Array

from ..points import Triple


def checked_triple(parts: Sequence[Array], shapes: list[tuple[int, ...]]) -> Triple:
    check_shapes([np.shape(part) for part in parts], shapes)
    first, second, third = (np.asarray(part, dtype=float) for part in parts)
    return first, second, third


def check_shapes(found: list[tuple[int, ...]], expected: list[tuple[int, ...]]) -> None:
    if found != expected:
        raise ValueError(f"a derivative has shapes {found}, where {expected} were expected")
