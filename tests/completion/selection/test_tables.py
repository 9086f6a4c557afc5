"""Scale, bounds and order."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pymanopt_rram import Completion, complete
from pymanopt_rram.sklearn import LowRankImputer
from tests.helpers import relative_error, table_with_gaps

RNG = np.random.default_rng(0)
TRUTH, NOISY = table_with_gaps((150, 40), rank=2, missing=0.25, noise=0.2)
GAPS = np.isnan(NOISY)
WALKS = TRUTH.cumsum(axis=0) / 5 + 0.3 * RNG.standard_normal(TRUTH.shape).cumsum(axis=0)
ROW_UNITS = 10 ** RNG.uniform(-2, 2, (150, 1))
TABLES = {
    "log": np.exp(NOISY + 3 * RNG.standard_normal((150, 1))),
    "by row": NOISY * ROW_UNITS,
    "rows": np.where(GAPS, np.nan, WALKS),
    "closed": np.clip(np.round(3 + 1.5 * NOISY), 1, 5),
}
FITS = {}


def fit_of(name):
    return FITS.get(name) or FITS.setdefault(name, complete(TABLES[name]))


def test_skewed_data_gets_a_log_scale_and_sound_bars():
    fit, whole = fit_of("log"), np.nanmedian(TABLES["log"] / np.exp(NOISY), axis=1)[:, None]
    fresh = (whole * np.exp(TRUTH + 0.2 * RNG.standard_normal(TRUTH.shape)))[GAPS]
    mean, std = fit.predict(*np.nonzero(GAPS), return_std=True)
    assert "scale='log'" in repr(fit)
    assert np.median(np.abs(np.log(np.maximum(mean, 1e-99) / fresh))) < 0.2
    assert 0.85 < np.mean(np.abs(mean - fresh) < 1.645 * std) < 0.95


@pytest.mark.parametrize("scale", ["auto", "log"])
def test_counts_are_never_negative_and_beat_the_means(scale):
    counts = np.random.default_rng(1).poisson(np.exp(0.4 * TRUTH))
    data = np.where(GAPS, np.nan, counts)
    filled, means = complete(data, scale=scale).to_dense(), np.nanmean(data, axis=0)
    assert filled.min() >= 0
    assert np.linalg.norm((filled - counts)[GAPS]) < 0.9 * np.linalg.norm((means - counts)[GAPS])


@pytest.mark.slow
def test_a_table_and_its_transpose_score_alike():
    fit, turned = fit_of("by row"), complete(TABLES["by row"].T)
    errors = [
        relative_error(each / ROW_UNITS, TRUTH) for each in (fit.to_dense(), turned.to_dense().T)
    ]
    assert (fit.scale, turned.scale) == ("by row", "by column")
    assert errors[0] == pytest.approx(errors[1], rel=0.1)


@pytest.mark.slow
def test_a_closed_scale_keeps_its_ends_and_a_trend_passes_them():
    assert (fit_of("closed").to_dense().min(), fit_of("closed").to_dense().max()) == (1, 5)
    trend = np.outer(np.arange(1, 61), np.linspace(1, 2, 12)) + 0.01 * RNG.standard_normal((60, 12))
    trend[-3:, -4:] = np.nan
    assert complete(trend).predict(59, 11) == pytest.approx(120, abs=0.1)


def test_given_bounds_hold_for_any_method():
    high = [None] + [0.5] * 39
    fit = complete(NOISY, method="rram", bounds=(-1, high))
    estimate = fit.to_dense()
    assert (estimate.min(), estimate[:, 1:].max(), fit.bounds[0]) == (-1, 0.5, -1)
    assert estimate[:, 0].max() > 0.5
    assert complete(TABLES["closed"], bounds=None).to_dense().max() > 5


@pytest.mark.slow
def test_order_is_used_where_neighbours_are_alike():
    data, shuffle = TABLES["rows"], RNG.permutation(150)
    fits = fit_of("rows"), complete(data, ordered=False), complete(data[shuffle], ordered=False)
    ordered, plain = (np.linalg.norm((fit.to_dense() - WALKS)[GAPS]) for fit in fits[:2])
    assert [fit.ordered for fit in fits] == ["rows", False, False]
    assert ordered < 0.7 * plain
    assert fits[2].baseline_rmse == pytest.approx(
        fits[1].baseline_rmse
    )  # The same entries held out.
    assert relative_error(fits[2].to_dense(), fits[1].to_dense()[shuffle]) < 0.03
    assert not complete(data[shuffle]).ordered
    assert complete(data.T, method="bayes", ordered="columns").ordered == "columns"


@pytest.mark.slow
def test_error_bars_widen_in_an_outage():
    data = TABLES["rows"].copy()
    for column in range(0, 40, 2):
        data[3 * column : 3 * column + 20, column] = np.nan
    fit, columns = complete(data), np.arange(0, 40, 2)
    edges, middles = (fit.predict(3 * columns + step, columns, True)[1] for step in (0, 10))
    assert np.median(middles / edges) > 1.3


@pytest.mark.slow
def test_the_imputer_takes_scale_and_bounds_and_ignores_order():
    assert not LowRankImputer().fit(TABLES["rows"]).completion_.ordered
    imputer = LowRankImputer(scale="log", bounds=(2, None))
    assert imputer.fit_transform(TABLES["log"])[GAPS].min() == 2
    assert imputer.completion_.scale == "log"


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.slow
def test_all_ways_to_ask_agree_also_after_saving(name, tmp_path):
    fit, cells = fit_of(name), np.indices(TRUTH.shape)
    fit.save(tmp_path / "fit")
    loaded, (left, right) = Completion.load(tmp_path / "fit"), fit.factors()
    assert repr(loaded) == repr(fit)
    assert_array_equal(
        loaded.predict(*cells, return_std=True), fit.predict(*cells, return_std=True)
    )
    for estimate in (
        fit.to_dense(),
        left @ right.T,
        loaded.extend(TABLES[name][:5]).to_dense()[:150],
    ):
        assert_allclose(estimate, fit.predict(*cells), rtol=1e-9, atol=1e-9)
    best = fit.recommend([0], 99)[0]
    assert np.all(np.diff(fit.predict(0, best)) <= 1e-12)


@pytest.mark.parametrize("name", ["log", "by row", "closed"])
@pytest.mark.slow
def test_new_rows_are_put_on_the_same_scale(name):
    own, new = np.split(fit_of(name).extend(TABLES[name]).to_dense(), 2)
    assert np.median(np.abs(new - own) / np.abs(own).mean(axis=1, keepdims=True)) < 0.02


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*worse than column means")
def test_exact_sparse_and_named_fits_stay_plain():
    positive = np.outer(*(np.exp(np.linspace(0, 6, size)) for size in TRUTH.shape))
    for data, method in (
        (np.where(GAPS, np.nan, positive), "auto"),
        (np.where(RNG.random(GAPS.shape) < 0.8, np.nan, TABLES["closed"]), "auto"),
        (TABLES["log"], "bayes"),
    ):
        fit = complete(data, method=method)
        assert (fit.scale == "log", fit.bounds, fit.ordered) == (False, None, False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": "log"}, "not negative"),
        ({"scale": "sqrt"}, "scale must be"),
        ({"ordered": True}, "ordered must be"),
        ({"bounds": "none"}, "bounds must be"),
        ({"bounds": (2, 1)}, "low at most high"),
        ({"bounds": ([0, 1], None)}, "each of the 40 columns"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        complete(NOISY, **options)


def test_a_constant_column_does_not_set_a_new_rows_scale():
    fit = complete(np.c_[TABLES["by row"], np.zeros(150)])
    plain, wild = (fit.extend(np.c_[TABLES["by row"][:5], np.full(5, value)]) for value in (0, 5e6))
    assert fit.scale == "by row"
    assert_array_equal(wild.to_dense(), plain.to_dense())


@pytest.mark.slow
def test_weak_directions_of_a_table_get_a_trial():
    from sklearn.datasets import load_digits

    table = load_digits().data
    gaps = np.random.default_rng(1).random(table.shape) < 0.2
    fit = complete(np.where(gaps, np.nan, table))
    # The held-out residuals hardly show the directions beyond 17, which take 4% off the error.
    assert fit.rank > 19
    assert np.sqrt(np.mean((fit.to_dense() - table)[gaps] ** 2)) < 2.57
