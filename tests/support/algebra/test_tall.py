import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pymanopt_rram import use_threads
from pymanopt_rram._support.algebra.tall import both_sides, cross
from pymanopt_rram._support.runtime.threads import thread_count


@pytest.mark.parametrize(("right_height", "threads_used"), [(24_000, 2), (60_000, 1)])
def test_sides_of_like_size_get_a_thread_each(right_height, threads_used):
    rng, seen = np.random.default_rng(0), {}
    sides = rng.random((20_000, 8)), rng.random((right_height, 8))

    def gram(tall, factor):
        seen[threading.get_ident()] = thread_count()
        return factor * cross(tall, tall)

    with use_threads(2):
        left, right = both_sides(gram, (sides[0], 2), (sides[1], 3))
    assert_allclose(left, 2 * sides[0].T @ sides[0])
    assert_allclose(right, 3 * sides[1].T @ sides[1])
    assert list(seen.values()) == [2 // threads_used] * threads_used
