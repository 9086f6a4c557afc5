"""Most problems of the tests are small enough to be searched whole. Here they are not."""

import pytest

from pymanopt_rram import RankAdaptiveWrapper
from pymanopt_rram._optimization.manifolds.geometries import eigen_search, normal_space

from .. import embedded_problems, manifold_problems


@pytest.fixture(autouse=True)
def no_matrix_is_small(monkeypatch):
    for module in eigen_search, normal_space:
        monkeypatch.setattr(module, "SMALL_MATRIX", 0)


@pytest.mark.parametrize("name", embedded_problems.MAKERS)
@pytest.mark.slow
def test_any_real_matrix(name):
    case = embedded_problems.make_case(name, 0, embedded_problems.SMALL)
    assert case.is_solved_by(RankAdaptiveWrapper(verbosity=0).run(case.pose()))


@pytest.mark.parametrize("name", manifold_problems.MAKERS)
@pytest.mark.slow
def test_other_manifolds(name):
    case = manifold_problems.make_case(name, 0)
    assert case.is_solved_by(RankAdaptiveWrapper(verbosity=0).run(case.pose(1)))
