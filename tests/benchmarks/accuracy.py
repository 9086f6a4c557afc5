"""Test error on real data, beside other libraries. They come with the extra `benchmark`."""

import contextlib
import io
import itertools
import warnings

import numpy as np
import pandas as pd
import scipy.sparse
from sklearn.datasets import load_breast_cancer, load_digits
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer, SimpleImputer

from pymanopt_rram import CompletionProblem, complete

from ..helpers import table_with_gaps
from .harness import timed
from .ranking import chosen_ratings, top_ten_lists
from .real_data import RATINGS, load_split, split_entries, split_table
from .tables import real_tables


def ours(split, **settings):
    return complete(split.train, shape=split.shape, **settings).predict(*split.test[:2])


def column_means(split):
    _, columns, values = split.train
    return (
        pd.Series(values)
        .groupby(columns)
        .mean()
        .reindex(split.test[1])
        .fillna(values.mean())
        .to_numpy()
    )


def surprise_svd(split):
    import surprise

    reader = surprise.Reader(rating_scale=(split.train[2].min(), split.train[2].max()))
    data = surprise.Dataset.load_from_df(pd.DataFrame(dict(enumerate(split.train))), reader)
    model = surprise.SVD(random_state=0).fit(data.build_full_trainset())
    return np.array([model.predict(*cell).est for cell in zip(*split.test[:2], strict=True)])


def cmfrec(split, **settings):
    from cmfrec import CMF

    rows, columns, values = split.train
    model = CMF(use_float=False, **settings).fit(
        scipy.sparse.coo_matrix((values, (rows, columns)), split.shape)
    )
    return np.nan_to_num(model.predict(*split.test[:2]), nan=values.mean())


def cmfrec_grid(split):
    size = split.train[2].std()
    grid = itertools.product((10, 40), (0.1, 0.3, 3, 10, 15, 20))
    return min((cmfrec(split, k=k, lambda_=penalty * size) for k, penalty in grid), key=split.rmse)


def myfm(split):
    from myfm import MyFMRegressor

    def one_hot(rows, columns, values):
        indices = np.column_stack([rows, columns + split.shape[0]]).ravel()
        parts = np.ones(len(indices)), indices, np.arange(0, len(indices) + 1, 2)
        return scipy.sparse.csr_matrix(parts, (len(values), sum(split.shape)))

    centre, size = split.train[2].mean(), split.train[2].std()  # Its priors expect units near 1.
    with contextlib.redirect_stderr(io.StringIO()):
        model = MyFMRegressor(rank=20).fit(
            one_hot(*split.train),
            (split.train[2] - centre) / size,
            n_iter=150,
            n_kept_samples=145,
            group_shapes=list(split.shape),
        )
    return centre + size * model.predict(one_hot(*split.test))


def imputed_by(imputer):
    def predict(split):
        table = np.full(split.shape, np.nan)
        table[split.train[:2]] = split.train[2]
        wide = table.shape[0] < table.shape[1]  # They take the shorter side as the features.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            filled = imputer.fit_transform(table.T if wide else table)
        return (filled.T if wide else filled)[split.test[:2]]

    return predict


OURS = {
    "**`complete`**": ours,
    '`method="rram"`': lambda split: ours(split, method="rram"),
    '`method="reweighted"`': lambda split: ours(split, method="reweighted"),
    '`method="bayes"`, `max_rank=1`': lambda split: ours(split, method="bayes", max_rank=1),
    "Column means": column_means,
}
PEERS = {
    "myFM, rank 20, 150 sweeps": myfm,
    "cmfrec, defaults": cmfrec,
    "cmfrec, best of 12 settings on the test set": cmfrec_grid,
    "Surprise SVD, defaults": surprise_svd,
}
IMPUTERS = {
    "`IterativeImputer`": imputed_by(IterativeImputer(random_state=0, keep_empty_features=True)),
    "`KNNImputer`": imputed_by(KNNImputer(keep_empty_features=True)),
    "`SimpleImputer`": imputed_by(SimpleImputer(keep_empty_features=True)),
}


def rmse_text(split, predictions):
    return f"{split.rmse(predictions):.4g}"


def compare(page, methods, splits, measure="Test RMSE", text_of=rmse_text):
    rows = []
    for label, method in methods.items():
        try:
            runs = [(split, *timed(method, split)) for split in splits.values()]
        except ImportError as error:
            rows.append([label, *[f"{error.name} is not installed"] * len(splits)])
            continue
        cells = [f"{text_of(split, found)} ({_rounded(time):g} s)" for split, time, found in runs]
        rows.append([label, *cells])
    page.table([f"{measure} (time)", *splits], rows)


def _rounded(seconds):
    """To two digits."""
    return float(f"{seconds:.2g}")


def run(page, options):
    page.title("Accuracy on real data")
    page.text(
        "The split is described under [benchmarks](../benchmarks.md#data). Times are for fitting "
        "and predicting."
    )
    stand_in = split_table(table_with_gaps(noise=0.3)[1])
    complete(stand_in.train)  # This and the next lines compile the kernels, off the clock.
    for rank in range(1, 65, 8):
        problem = CompletionProblem(np.ones((64, 64)), rank)
        problem.cost(problem.initial_point())
    if options.quick:
        ratings = tables = {"stand-in": stand_in}
    else:
        ratings = {
            name: load_split(name, options.data if "latest" in name else options.movielens)
            for name in RATINGS
        }
        cancer = load_breast_cancer().data
        tables = {
            "Birmingham": load_split("birmingham", options.data),
            "digits": split_table(load_digits().data),
            "breast cancer, standardised": split_table(
                (cancer - cancer.mean(axis=0)) / cancer.std(axis=0)
            ),
        }
    page.text("## Ratings\n\nThe rows after the first are the stages of `complete`, each alone.")
    compare(page, OURS | PEERS, ratings)
    chosen = {"stand-in": split_entries(*chosen_ratings(0))} if options.quick else ratings
    top_ten_lists(page, chosen, compare)
    page.text("## Tables")
    compare(page, OURS | {name: PEERS[name] for name in list(PEERS)[:3:2]} | IMPUTERS, tables)

    real_tables(page, options)

    page.text("## What `complete` reports, and what leaves it unchanged")
    rows, rng = [], np.random.default_rng(0)
    for name, split in (ratings | tables).items():
        (i, j, values), fit = split.train, complete(split.train, shape=split.shape)
        mean, std = fit.predict(*split.test[:2], return_std=True)
        order, new_i, new_j = (rng.permutation(size) for size in (len(values), *split.shape))
        unordered = complete(split.train, shape=split.shape, ordered=False)
        shuffled = complete(
            (new_i[i][order], new_j[j][order], values[order]), shape=split.shape, ordered=False
        )
        change = (
            split.rmse(shuffled.predict(new_i[split.test[0]], new_j[split.test[1]]))
            / split.rmse(unordered.predict(*split.test[:2]))
            - 1
        )
        scaled = complete((i, j, values * 1e12), shape=split.shape).predict(*split.test[:2]) / 1e12
        covered = np.mean(np.abs(mean - split.test[2]) < 1.645 * std)
        drift = np.linalg.norm(scaled - mean) / np.linalg.norm(mean)
        rows.append(
            [name, fit.method, fit.rank, f"{covered:.1%}", f"{change:+.2%}", f"{drift:.0e}"]
        )
    page.table(
        [
            "Data",
            "Method",
            "Rank",
            "In the 90% interval",
            "RMSE after shuffling, with `ordered=False`",
            "Change after scaling by 1e12",
        ],
        rows,
    )
