"""The public data sets, split as in docs/benchmarks.md."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymanopt_rram.datasets import load_movielens

RATINGS = ("ml-100k", "ml-1m", "ml-latest-small")


@dataclass
class Split:
    train: tuple
    test: tuple
    shape: tuple

    def rmse(self, predictions):
        clipped = np.clip(predictions, self.train[2].min(), self.train[2].max())
        return float(np.sqrt(np.mean((clipped - self.test[2]) ** 2)))


def split_entries(rows, columns, values):
    test = np.random.default_rng(0).random(len(values)) < 0.2
    train, test = (tuple(each[part] for each in (rows, columns, values)) for part in (~test, test))
    return Split(train, test, (int(rows.max()) + 1, int(columns.max()) + 1))


def split_table(table):
    rows, columns = np.nonzero(~np.isnan(table))
    return split_entries(rows, columns, table[rows, columns])


def load_split(name, folder):
    """`folder` holds the data set. For MovieLens 100K and 1M, None downloads it."""
    if name == "birmingham":
        return split_table(
            pd.read_csv(folder / "birmingham-parking/wide.csv", index_col=0).to_numpy()
        )
    if name == "ml-latest-small":
        frame = pd.read_csv(folder / name / "ratings.csv")
        users, films = (pd.factorize(frame[column])[0] for column in ("userId", "movieId"))
        return split_entries(users, films, frame["rating"].to_numpy())
    ratings = load_movielens(name.removeprefix("ml-"), folder)
    order = np.lexsort((ratings.col, ratings.row)) if name == "ml-1m" else slice(None)
    return split_entries(ratings.row[order], ratings.col[order], ratings.data[order])
