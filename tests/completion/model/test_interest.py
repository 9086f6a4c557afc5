"""Top-ten lists that go by who rated what."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.sparse import csr_array

from pymanopt_rram import Completion, UnderdeterminedWarning, complete
from pymanopt_rram._cli.commands.main import main
from pymanopt_rram._completion.model.interest import Interest
from tests.benchmarks.ranking import chosen_ratings, most_rated, ndcg
from tests.benchmarks.real_data import split_entries
from tests.helpers import ROOT


@pytest.fixture(scope="module", params=range(2))
def split(request):
    return split_entries(*chosen_ratings(request.param))


@pytest.fixture(scope="module")
def fit(split):
    return complete(split.train, shape=split.shape)


def everyone(fit, **options):
    return fit.recommend(np.arange(fit.shape[0]), **options)


def test_interest_is_far_ahead_of_the_estimates_and_of_popularity(fit, split):
    lists = everyone(fit, by="interest")
    assert ndcg(lists, split) > 1.3 * max(
        ndcg(everyone(fit), split), ndcg(most_rated(split), split)
    )
    seen = set(zip(*split.train[:2], strict=True))
    assert not any((i, j) in seen for i, columns in enumerate(lists) for j in columns)


def test_a_few_genres_get_a_few_directions(split):
    pattern = csr_array((np.ones(len(split.train[0]), bool), split.train[:2]), split.shape)
    assert Interest.of(pattern).inward.shape[1] <= 32


def test_columns_that_are_sure_to_disappoint_still_go_by_interest():
    rng = np.random.default_rng(0)
    shares = np.r_[0.15, 0.3, 0.8, np.full(17, 0.6)]
    table = np.outer(rng.uniform(1, 1.1, 300), np.r_[1, 1, 1, rng.uniform(4, 5, 17)])
    is_seen = rng.random(table.shape) < shares
    rows = np.flatnonzero(~is_seen[:, :3].any(axis=1))
    lists = complete(np.where(is_seen, table, np.nan)).recommend(rows, 1, [0, 2], by="interest")
    assert np.mean(np.ravel(lists) == 2) > 0.8


def test_a_short_list_and_one_among_some_columns_are_parts_of_the_whole(fit):
    among = np.arange(0, fit.shape[1], 7)
    for row in 3, 50:
        (whole,) = fit.recommend([row], 10**6, by="interest")
        assert_array_equal(fit.recommend([row], 5, by="interest")[0], whole[:5])
        assert_array_equal(
            fit.recommend([row], 10**6, among, by="interest")[0], whole[np.isin(whole, among)]
        )
    assert fit.recommend([3], among=[], by="interest")[0].size == 0
    with pytest.raises(ValueError, match="by must be one of"):
        fit.recommend([3], by="rating")


def test_the_lists_survive_saving_and_new_rows_and_are_learnt_once(split, tmp_path, monkeypatch):
    fit, learnt, learn = complete(split.train, shape=split.shape), [], Interest.of
    monkeypatch.setattr(Interest, "of", lambda pattern: learnt.append(1) or learn(pattern))
    longer = fit.extend(tuple(each[split.train[0] < 20] for each in split.train))
    lists = everyone(longer, by="interest")
    assert_array_equal(lists[:-20], everyone(fit, by="interest"))
    assert len(learnt) == 1
    assert np.mean([np.isin(*pair) for pair in zip(lists[:20], lists[-20:], strict=True)]) > 0.9
    longer.save(tmp_path / "fit")
    for copy in Completion.load(tmp_path / "fit"), pickle.loads(pickle.dumps(longer)):
        assert_array_equal(everyone(copy, by="interest"), lists)


def test_other_units_change_no_list(fit, split):
    other = complete((*split.train[:2], 1e-9 * split.train[2]), shape=split.shape)
    assert np.mean(np.equal(everyone(other, by="interest"), everyone(fit, by="interest"))) > 0.99


def test_an_unseen_row_gets_popular_columns(fit, split):
    with pytest.warns(UnderdeterminedWarning, match="has not seen"):
        (columns,) = complete(split.train).recommend([10**6], 5, by="interest")
    counts = np.bincount(split.train[1])
    assert counts[columns].min() > np.quantile(counts, 0.8)


@pytest.mark.parametrize("value", [1, 0])
def test_clicks_are_ranked_by_interest_in_any_case(split, value):
    with pytest.warns(UnderdeterminedWarning, match="all values are equal"):
        fit = complete((*split.train[:2], 0 * split.train[2] + value), shape=split.shape)
    assert_array_equal(everyone(fit), everyone(fit, by="interest"))
    assert ndcg(everyone(fit), split) > 1.3 * ndcg(most_rated(split), split)


@pytest.mark.parametrize("version", range(1, 6))
def test_fits_of_earlier_releases(version):
    fit = Completion.load(ROOT / "tests" / "data" / f"fit-version-{version}.npz")
    rows = np.arange(fit.shape[0]) if fit.row_labels is None else fit.row_labels
    lists = (fit.recommend(rows, 10**6, by=by) for by in ("estimate", "interest"))
    assert all(set(old) == set(new) for old, new in zip(*lists, strict=True))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("table", [[[1, np.nan]], [[1, 2], [2, np.nan]], [[1], [np.nan]]])
def test_tiny_matrices(table):
    lists = everyone(complete(table), by="interest")
    assert sum(map(len, lists)) == (len(table) > 1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_no_matrix_of_all_cells_is_formed():
    cells = np.unique(np.random.default_rng(0).integers(10_000, size=(2, 100_000)), axis=1)
    fit = complete((*cells, cells[1] % 5), 1, "bayes")
    tracemalloc.start()
    everyone(fit, by="interest")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10_000**2


def test_extend_names_unknown_columns_and_points_to_initial():
    fit = complete(pd.DataFrame([[1, 2], [2, 4], [3, 6]], list("pqr"), ["a", "b"]))
    frame = pd.DataFrame({"a": 4, "new": 1, "blank": np.nan}, ["s"])
    for data in frame, (["s", "s"], ["a", "new"], [4, 1]):
        with pytest.warns(UnderdeterminedWarning, match="column 'new', so it ignores 1 value"):
            assert fit.extend(data).predict("s", "b") == pytest.approx(8)
    with pytest.raises(ValueError, match=r"already has the row 'p'.*initial="):
        fit.extend((["p"], ["a"], [1]))


def test_the_command_ranks_by_interest_and_keeps_to_the_stars(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    columns = dict(zip(["user", "item", "rating"], chosen_ratings(0), strict=True))
    pd.DataFrame(columns).to_csv("in.csv", index=False)
    assert main(["complete", "in.csv", "--save-model", "fit", "-o", "all.npy"]) == 0
    assert main(["predict", "fit", "--top", "3", "--by", "interest", "-o", "top.csv"]) == 0
    fit, top = Completion.load("fit"), pd.read_csv("top.csv")
    assert_array_equal(top.column, np.ravel(fit.recommend(fit.row_labels, 3, by="interest")))
    assert fit.predict(top.row, top.column).max() > 5 == top.prediction.max()
    assert (np.load("all.npy").min(), np.load("all.npy").max()) == (1, 5)
    assert main(["predict", "fit", "in.csv", "--by", "interest"]) == 2
