"""How often `fill` goes wrong in some column, on real tables that were not picked by hand."""

import zlib
from collections import Counter

import numpy as np
import pandas as pd

from pymanopt_rram import fill

from ..helpers import table_with_gaps
from .rdatasets import clone_of, read_file, read_table

KINDS = {
    "empty": "A gap is not filled.",
    "wild": "A fill is off by over 6, and by four times as much as the regression.",
    "behind": "The RMSE is over 0.1 more than 1.5 times the regression's, and clearly so.",
    "biased": "The mean error is over 0.1 and twice the regression's, and clearly so.",
    "overconfident": "Of 30 or more intervals at 90%, widened by 0.01, over 35% miss.",
}


def collection(clone):
    """The quarter of the suitable tables that a checksum of their names picks."""
    index = read_file(clone, "datasets.csv")
    is_suitable = index.Rows.between(100, 50_000) & (index.n_numeric >= 4) & (index.Cols <= 300)
    for address in index.CSV[is_suitable]:
        name = address.partition("/csv/")[2].removesuffix(".csv")
        if zlib.crc32(name.encode()) % 4 or (table := read_table(clone, name)) is None:
            continue
        numbers = table.head(2000).select_dtypes("number").astype(float)
        is_usable = (numbers.nunique() > 1) & (numbers.count() >= 80) & ~np.isinf(numbers).any()
        numbers = numbers.loc[:, is_usable].iloc[:, :60].dropna(how="all")
        if numbers.shape[1] >= 4:
            yield name, numbers.reset_index(drop=True)


def by_regression(given):
    """Three rounds of ridge regression, of each standardised column on the others."""
    from sklearn.linear_model import Ridge

    means, spreads = given.mean(), given.std(ddof=0).replace(0, 1)
    scores = ((given - means) / spreads).fillna(0).assign(_constant=1.0).to_numpy(copy=True)
    for _ in range(3):
        for j, is_gap in enumerate(given.isna().to_numpy().T):
            others = np.delete(scores, j, axis=1)
            ridge = Ridge(0.01 * np.sum(~is_gap), fit_intercept=False)
            scores[is_gap, j] = (
                others[is_gap] @ ridge.fit(others[~is_gap], scores[~is_gap, j]).coef_
            )
    return means.to_numpy() + spreads.to_numpy() * scores[:, :-1]


def rms(values):
    return np.sqrt(np.mean(values**2))


def is_clear(effects):
    return abs(effects.mean()) * len(effects) ** 0.5 > 3.5 * effects.std()


def faults_of(ours, theirs, bars):
    """Given the errors of one column and our error bars, in its standard deviations."""
    sizes = np.abs(ours)
    if np.isnan(ours).any():
        yield "empty"
    if np.any(sizes > np.maximum(6, 4 * np.abs(theirs))):
        yield "wild"
    if rms(ours) > 0.1 + 1.5 * rms(theirs) and is_clear(sizes - np.abs(theirs)):
        yield "behind"
    if abs(ours.mean()) > max(0.1, 2 * abs(theirs.mean())) and is_clear(ours):
        yield "biased"
    if len(ours) >= 30 and np.mean(sizes > 0.01 + 1.645 * bars) > 0.35:
        yield "overconfident"


def measure(truth):
    """Our error over the regression's, the coverage, and each fault with its column."""
    is_seen = truth.notna().to_numpy()
    is_hidden = is_seen & (np.random.default_rng(0).random(truth.shape) < 0.15)
    is_hidden[~(is_seen & ~is_hidden).any(axis=1)] = False
    given, spreads = truth.mask(is_hidden), truth.std(ddof=0)
    filled, stds = fill(given, return_std=True)
    scaled = filled - truth, by_regression(given) - truth, stds
    ours, theirs, bars = ((each / spreads).to_numpy() for each in scaled)
    faults = [
        (kind, truth.columns[j])
        for j, rows in enumerate(is_hidden.T)
        if rows.sum() >= 8
        for kind in faults_of(ours[rows, j], theirs[rows, j], bars[rows, j])
    ]
    covered = np.mean((np.abs(ours) <= 1.645 * bars + 1e-6)[is_hidden])
    return rms(ours[is_hidden]) / rms(theirs[is_hidden]), covered, faults


def run(page, options):
    if options.quick:
        tables = [("stand-in", pd.DataFrame(table_with_gaps((150, 6), missing=0, noise=0.3)[1]))]
    else:
        tables = collection(clone_of(options))
    found = {name: measure(table) for name, table in tables}
    ratios, coverages, faults = zip(*found.values(), strict=True)
    page.title("Faults on real tables")
    page.text(
        f"These are {len(found)} tables of Rdatasets, picked by a checksum of their names from "
        "those with at least 100 rows and 4 numeric columns. Each keeps its first 2,000 rows and "
        "60 numeric columns. Then 15% of the cells are hidden, and `fill` runs at its defaults. "
        "The peer is a ridge regression of each column on the others, in three rounds. Errors "
        "are in each column's standard deviations, and *clearly* means by 3.5 standard errors."
    )
    mean_ratio = np.exp(np.mean(np.log(np.maximum(ratios, 0.1))))
    page.text(
        f"Our RMSE is {mean_ratio:.2f} of the regression's in the geometric mean, in which no "
        f"table counts as less than 0.1. The regression is ahead on {np.sum(np.array(ratios) > 1)} "
        f"tables. On average, the 90% intervals cover {np.mean(coverages):.0%}. Some column has a "
        f"fault in {np.mean(list(map(bool, faults))):.1%} of the tables."
    )
    counts = Counter(kind for each in faults for kind in dict(each))
    page.table(["Fault", "Meaning", "Tables"], [[*each, counts[each[0]]] for each in KINDS.items()])
    rows = [
        [name, f"{ratio:.2f}", "; ".join(f"{kind}: `{column}`" for kind, column in faults)]
        for name, (ratio, _, faults) in found.items()
        if faults
    ]
    page.table(["Table", "Our RMSE over the regression's", "Faults"], rows)
