"""The compiled k × k systems, against dense formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from pymanopt_rram._completion.entries import least_squares
from pymanopt_rram._completion.entries.ingest import ingest
from pymanopt_rram._completion.entries.systems import Prior, Solved, Systems, pack, unpack


def solve_densely(table, means, covariances, cross_weights, prior, bayesian):
    size = means.shape[1]
    shown, shift, doubt = (
        means.copy(),
        np.zeros(len(means)),
        np.zeros((len(means), size + 1, size + 1)),
    )
    if bayesian:
        shown[:, -1], shift = 1, means[:, -1]
        slots = [*range(size - 1), size]
        doubt[np.ix_(range(len(means)), slots, slots)] = covariances
    for row, weight in zip(table, prior.weights, strict=True):
        seen = ~np.isnan(row)
        y = np.column_stack([shown, shift - row])[seen]  # The residual is y·(x, 1).
        moments = np.einsum(
            "j,jpq->pq", cross_weights[seen], y[:, :, None] * y[:, None] + doubt[seen]
        )
        covariance = np.linalg.inv(weight * moments[:-1, :-1] + prior.precision)
        x = np.append(covariance @ (prior.precision @ prior.mean - weight * moments[:-1, -1]), 1)
        yield (
            x[:-1],
            covariance,
            x @ moments @ x + bayesian * np.vdot(covariance, moments[:-1, :-1]),
        )


@given(st.integers(1, 25), st.integers(0, 20), st.integers(1, 12), st.booleans())
def test_one_pass_solves_all_rows_then_all_columns(width, extra, size, bayesian):
    rng = np.random.default_rng([width, extra, size])
    table = np.where(
        rng.random((width + extra, width)) < 0.4, np.nan, rng.normal(size=(width + extra, width))
    )
    table[0, 0] = 1

    def positive(*shape):
        root = rng.normal(size=(*shape, size, size))
        return root @ root.swapaxes(-1, -2) + np.eye(size)

    priors = [Prior(rng.normal(size=size), positive(), rng.uniform(0.5, 2, n)) for n in table.shape]
    means, covariances = rng.normal(size=(width, size)), positive(width)
    short = Solved.exactly(means)._replace(
        covariances=pack(covariances)[:, : None if bayesian else 0]
    )
    found = Systems(size, bayesian).alternate(ingest(table)[0], short, priors, keep=True)

    for side, data, prior, other in zip(found, (table, table.T), priors, priors[::-1], strict=True):
        expected = solve_densely(data, means, covariances, other.weights, prior, bayesian)
        means, covariances, squares = map(np.array, zip(*expected, strict=True))
        assert_allclose(side.means, means, atol=1e-9)
        assert side.squares == pytest.approx(squares)
        if bayesian:
            assert_allclose(unpack(side.covariances), covariances, atol=1e-10)
            seen = ~np.isnan(data).all(axis=1)
            assert_allclose(unpack(side.covariance_sum), covariances[seen].sum(axis=0), atol=1e-10)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.slow
def test_dense_products_agree_with_the_kernel(weighted, monkeypatch):
    rng = np.random.default_rng(0)
    table = np.where(rng.random((2500, 30)) < 0.3, np.nan, rng.normal(size=(2500, 30)))
    entries = ingest(table, weights=rng.uniform(1, 2, table.shape) if weighted else None)[0]
    short = Solved.exactly(rng.normal(size=(30, 6)))
    priors = [Prior(np.zeros(6), np.eye(6), rng.uniform(1, 2, size)) for size in table.shape]
    found = Systems(6, bayesian=True).alternate(entries, short, priors)
    monkeypatch.setattr("pymanopt_rram._completion.entries.sum_kernels._DENSE", 2)
    expected = Systems(6, bayesian=True).alternate(entries, short, priors)
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(ours.means, theirs.means, atol=1e-10)
        assert_allclose(ours.squares, theirs.squares, atol=1e-8)


@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize(
    ("shape", "size"), [((3, 2), 1), ((150, 21), 5), ((21, 150), 8), ((90, 200), 19)]
)
def test_least_squares_for_each_line_a_slice_at_a_time(shape, size, is_weighted, monkeypatch):
    monkeypatch.setattr(least_squares, "SLAB_NUMBERS", 1)
    monkeypatch.setattr(least_squares, "_COLUMN_NUMBERS", 1)
    rng = np.random.default_rng(size)
    table = np.where(rng.random(shape) < 0.3, np.nan, rng.normal(size=shape))
    table[1], table[0, 0] = np.nan, 1
    weights = rng.uniform(0.5, 2, shape) if is_weighted else None
    entries, ridge = ingest(table, weights=weights)[0], np.diag(rng.uniform(1, 2, size))
    cells, counted = entries.cells(), np.zeros(shape)
    counted[cells.rows, cells.columns] = cells.weights
    for axis, (w, values) in enumerate([(counted, table), (counted.T, table.T)]):
        crossing = rng.normal(size=(shape[1 - axis], size))
        found = least_squares.solve_lines(entries, axis, crossing, ridge, inverts=True)
        inverses = np.linalg.inv(np.einsum("ij,jp,jq->ipq", w, crossing, crossing) + ridge)
        means = np.einsum("ipq,iq->ip", inverses, w * np.nan_to_num(values) @ crossing)
        assert_allclose(unpack(found.inverses), inverses, atol=1e-12)
        assert_allclose(found.means, means, atol=1e-11)
