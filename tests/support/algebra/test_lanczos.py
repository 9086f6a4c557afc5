"""The Lanczos search brackets the lowest eigenvalue, however well that is hidden."""

import numpy as np
import pytest

from pymanopt_rram._support.algebra.lanczos import lowest_eigenvalue

BULK = np.linspace(0.05, 2, 500)
SPECTRA = {
    "among many zeros": np.r_[-3e-5, np.zeros(200), BULK],
    "below a flat spectrum": np.r_[-1, np.ones(5000)],
    "all positive": BULK,
    "all zero": np.zeros(50),
    "of very different sizes": np.r_[-1e-3, BULK, 1e6],
}


def search(values, seed, tolerance, left_out=0):
    start = np.random.default_rng(seed).normal(size=(len(values), 1))
    basis = np.eye(len(values), left_out)
    return lowest_eigenvalue(lambda x: values[:, None] * x, basis, start, tolerance)


@pytest.mark.parametrize("unit", [1, 1e-150, 1e150])
@pytest.mark.parametrize("name", SPECTRA)
def test_the_bound_is_below_the_lowest_value_and_close_to_it(name, unit):
    values = SPECTRA[name]
    for seed in range(3):
        bound, value, _ = search(unit * values, seed, unit * 1e-5)
        assert bound / unit <= values[0] <= value / unit + 1e-9
        assert name == "all zero" or values[0] - bound / unit < abs(values[0]) / 3 + 2e-5


def test_the_vector_of_a_negative_value_outside_a_basis():
    _, value, vector = search(np.r_[-5, -0.1, BULK], 0, 1e-6, left_out=1)
    assert value == pytest.approx(-0.1, rel=1e-4)
    assert abs(vector[1, 0]) == pytest.approx(1, abs=1e-4)
