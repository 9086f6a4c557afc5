from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pymanopt_rram._support.algebra.krylov import krylov_svds
from tests.helpers import with_spectrum


@pytest.mark.parametrize("shape", [(200, 150), (12, 200), (200, 12)])
@pytest.mark.parametrize("unit", [0, 1e-100, 1e100])
def test_finds_the_edge_of_a_dense_spectrum(unit, shape):
    rng, (u, _, vt) = np.random.default_rng(0), with_spectrum(shape, [1, 1], seed=1)
    matrix = unit * rng.standard_normal(shape)
    normal = matrix - u @ (u.T @ matrix)
    normal -= normal @ vt.T @ vt
    start = rng.standard_normal((shape[1], 8))
    *_, (w, d, yt, doubt) = islice(krylov_svds(matrix.dot, matrix.T.dot, u, vt.T, start), 15)
    assert abs(d[0] - np.linalg.norm(normal, 2)) <= doubt + 1e-12 * unit <= 1e-3 * unit
    assert_allclose(w.T @ normal @ yt.T, np.diag(d), atol=1e-10 * unit)
    assert np.abs(u.T @ w).max() + np.abs(yt @ vt.T).max() < 1e-12
