import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pymanopt.manifolds import FixedRankEmbedded

from pymanopt_rram import AdaptiveFixedRankEmbedded
from tests.helpers import dense, dense_tangent, drift, stock_problem, with_spectrum


@st.composite
def scenes(draw):
    m, n = draw(st.integers(1, 12)), draw(st.integers(1, 12))
    manifold = AdaptiveFixedRankEmbedded(m, n, draw(st.integers(1, min(m, n))))
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    point = manifold.random_point(rng)
    return manifold, point, manifold.random_tangent_vector(point, rng), rng


def normal_part(point, z):
    u, _, vt = point
    z = z - u @ (u.T @ z)
    return z - (z @ vt.T) @ vt


@given(scenes())
def test_projections_of_every_kind_of_ambient_vector(scene):
    manifold, point, _, rng = scene
    m, n = manifold.shape
    triple = rng.standard_normal((m, 3)), rng.standard_normal((3, 2)), rng.standard_normal((n, 2))
    z = triple[0] @ triple[1] @ triple[2].T
    normal = normal_part(point, z)
    for ambient in (z, scipy.sparse.csr_array(z), scipy.sparse.coo_matrix(z), triple):
        tangent = manifold.projection(point, ambient)
        assert_allclose(dense_tangent(point, tangent), z - normal, atol=1e-12)
    left, middle, right = manifold.normal_projection(point, triple)
    assert_allclose(left @ middle @ right.T, normal, atol=1e-12)
    operator = manifold.normal_projection(point, scipy.sparse.csr_array(z))
    assert_allclose(operator @ np.eye(n), normal, atol=1e-12)
    assert_allclose(operator.T @ np.ones(m), normal.sum(axis=0), atol=1e-12)


@given(scenes(), st.sampled_from([0, 1e-9, 0.1, 10, 1e6]))
def test_retraction_is_the_truncated_svd(scene, length):
    manifold, point, vector, _ = scene
    u, s, vt = np.linalg.svd(dense(point) + length * dense_tangent(point, vector))
    moved, k = manifold.retraction(point, length * vector), manifold.rank
    assert_allclose(dense(moved), dense((u[:, :k], s[:k], vt[:k])), atol=1e-11 * s[0])
    assert drift(moved) < 1e-13


@given(scenes())
def test_transport_embedding_and_inner_product(scene):
    manifold, point, vector, rng = scene
    z, other = dense_tangent(point, vector), manifold.random_point(rng)
    carried = manifold.transport(point, other, vector)
    assert_allclose(dense_tangent(other, carried), z - normal_part(other, z), atol=1e-12)
    left, middle, right = manifold.embedding(point, vector)
    assert_allclose(left @ middle @ right.T, z, atol=1e-12)
    second = manifold.random_tangent_vector(point, rng)
    expected = np.vdot(z, dense_tangent(point, second))
    assert manifold.inner_product(point, vector, second) == pytest.approx(expected, abs=1e-12)


@given(scenes())
def test_weingarten_map(scene):
    manifold, point, vector, rng = scene
    normal = normal_part(point, rng.standard_normal(manifold.shape))
    z, inverse = dense_tangent(point, vector), np.linalg.pinv(dense(point), rcond=1e-12)
    expected = normal @ z.T @ inverse.T + inverse.T @ z.T @ normal
    found = dense_tangent(point, manifold.weingarten(point, vector, normal))
    assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("values", [(3, 2, 1), (1, 1, 1), (2, 1 + 1e-9, 1), (1e-9, 1e-12, 1e-15)])
def test_gradient_from_factors(values):
    target = np.random.default_rng(0).standard_normal((7, 5))
    problem = stock_problem((7, 5), 3, lambda x, s: ((x - target) ** 2).sum() / 2)
    point = with_spectrum((7, 5), values)
    gradient = AdaptiveFixedRankEmbedded(7, 5, 3).euclidean_to_riemannian_gradient(
        point, problem.euclidean_gradient(point)
    )
    ambient = dense(point) - target
    assert_allclose(
        dense_tangent(point, gradient), ambient - normal_part(point, ambient), atol=1e-9
    )


def test_step_that_drops_the_rank_stays_on_the_manifold():
    manifold = AdaptiveFixedRankEmbedded(5, 5, 3)
    point = np.eye(5, 3), np.array([3.0, 2, 1]), np.eye(3, 5)
    vector = manifold.zero_vector(point)
    vector.M[2, 2] = -1
    moved = manifold.retraction(point, vector)
    assert_allclose(dense(moved), np.diag([3, 2, 0, 0, 0]), atol=1e-15)
    assert drift(moved) < 1e-15
    assert moved.s.min() > 0


@pytest.mark.parametrize("condition", [1, 1e12])
def test_factors_stay_orthonormal_over_a_thousand_steps(condition):
    manifold, rng = AdaptiveFixedRankEmbedded(60, 50, 6), np.random.default_rng(0)
    point = with_spectrum((60, 50), np.geomspace(1, 1 / condition, 6))
    for _ in range(1000):
        step = 0.1 * point[1][-1] * manifold.random_tangent_vector(point, rng)
        point = manifold.retraction(point, step)
        assert drift(point) < 1e-12


def test_mixes_with_the_stock_manifold():
    ours, stock = AdaptiveFixedRankEmbedded(8, 6, 2), FixedRankEmbedded(8, 6, 2)
    point = ours.random_point(0)
    vector = stock.projection(point, np.ones((8, 6))) + np.float64(2) * ours.zero_vector(point)
    assert_allclose(dense(ours.retraction(point, vector)), dense(stock.retraction(point, vector)))
    assert (ours.with_rank(3).dim, ours.with_rank(99).rank) == (33, 6)


@pytest.mark.slow
def test_no_operation_forms_a_large_square_array():
    manifold = AdaptiveFixedRankEmbedded(20_000, 20_000, 2)
    identity = scipy.sparse.eye_array(20_000, format="csr")

    def every_operation():
        point = manifold.random_point(0)
        vector = manifold.random_tangent_vector(point, 1)
        manifold.transport(point, manifold.retraction(point, vector), vector)
        manifold.projection(point, manifold.embedding(point, vector))
        manifold.weingarten(point, vector, manifold.normal_projection(point, identity))

    every_operation()  # Loads the kernels.
    tracemalloc.start()
    every_operation()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


@given(scenes())
def test_riemannian_hessian_is_the_derivative_of_the_gradient(scene):
    manifold, (u, s, vt), vector, rng = scene
    point, (weights, target) = (u, s + 1, vt), rng.random((2, *manifold.shape))

    def gradient_at(step):
        moved = manifold.retraction(point, step * vector)
        return dense_tangent(moved, manifold.projection(moved, weights * (dense(moved) - target)))

    change = (gradient_at(1e-5) - gradient_at(-1e-5)) / 2e-5
    found = manifold.euclidean_to_riemannian_hessian(
        point, weights * (dense(point) - target), weights * dense_tangent(point, vector), vector
    )
    assert_allclose(dense_tangent(point, found), change - normal_part(point, change), atol=1e-7)
