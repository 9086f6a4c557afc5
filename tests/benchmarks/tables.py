"""Real tables with a fifth of their cells hidden, beside the methods that users would try first."""

import warnings

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer

from pymanopt_rram import complete

from ..helpers import table_with_gaps
from .harness import timed

NAMES = (
    "bfi birmingham_parking camera chicago_ridership coat concrete fred_md gasoline_nir gdp letter "
    "life_expectancy pbmc_counts prop99 proteomics seattle_rtt seattle_speed senate109 spellman "
    "wine_white"
)
WITH_RUNS = "birmingham_parking", "chicago_ridership", "gdp", "life_expectancy"
METRICS = dict.fromkeys(["concrete", "fred_md", "wine_white"], "standard") | dict.fromkeys(
    ["gdp", "proteomics"], "log"
)


def hide(table, gaps):
    """The table with gaps, and the hidden cells whose row and column still have data."""
    rng, (m, n) = np.random.default_rng(0), table.shape
    if gaps == "random":
        is_hidden = rng.random((m, n)) < 0.2
    else:
        length = min(m // 6, 48)
        runs = (np.arange(m)[:, None] + rng.integers(length, size=n)) // length
        is_hidden = (rng.random((runs.max() + 1, n)) < 0.2)[runs, np.arange(n)]
    is_left = ~is_hidden & ~np.isnan(table)
    in_reach = np.outer(is_left.any(axis=1), is_left.any(axis=0))
    return np.where(is_left, table, np.nan), is_hidden & ~np.isnan(table) & in_reach


def error(table, estimate, cells, metric):
    if metric == "log":
        least = table[table > 0].min()
        errors = np.log(np.maximum(estimate, least) / np.maximum(table, least))
    else:
        errors = (estimate - table) / (np.nanstd(table, axis=0) if metric == "standard" else 1)
    return np.sqrt(np.mean(errors[cells] ** 2))


def with_means(table):
    means = np.nan_to_num(np.nanmean(table, axis=0), nan=np.nanmean(table))
    return np.where(np.isnan(table), means, table)


def interpolation(table, axis):
    return with_means(pd.DataFrame(table).interpolate(axis=axis, limit_direction="both").to_numpy())


def standardised(imputer, table):
    centres, scales = np.nan_to_num(np.nanmean(table, axis=0)), np.nanstd(table, axis=0)
    scales = np.where(scales > 0, scales, 1)
    imputer.set_params(keep_empty_features=True)
    return imputer.fit_transform((table - centres) / scales) * scales + centres


def iterative(table, most_columns, **settings):
    if min(table.shape) > most_columns:
        return None
    imputer = IterativeImputer(random_state=0, **settings)
    is_wide = table.shape[0] < table.shape[1]
    return standardised(imputer, table.T).T if is_wide else standardised(imputer, table)


def soft_impute(table):
    """Mazumder et al. (2010) on centred columns, with the penalty chosen by validation."""
    is_seen, centres = ~np.isnan(table), with_means(table).mean(axis=0)
    held = is_seen & (np.random.default_rng(1).random(table.shape) < 0.1)
    data = np.nan_to_num(table - centres)

    def solve(estimate, used, penalty):
        for _ in range(25):
            u, s, vt = np.linalg.svd(np.where(used, data, estimate), full_matrices=False)
            estimate = (u * np.maximum(s - penalty, 0)) @ vt
        return estimate

    estimate, lowest, penalty = 0 * data, np.inf, np.linalg.norm(data, 2)
    for _ in range(16):
        trial = solve(estimate, is_seen & ~held, penalty / 2)
        if (found := np.linalg.norm((trial - data)[held])) >= lowest:
            break
        estimate, lowest, penalty = trial, found, penalty / 2
    return solve(estimate, is_seen, penalty) + centres


def forest(table):
    trees = ExtraTreesRegressor(40, max_features=0.5, n_jobs=2, random_state=0)
    return iterative(table, 30, estimator=trees, max_iter=3)


SIMPLE_PEERS = {
    "column means": with_means,
    "interpolation": lambda table: interpolation(table, 0),
    "interpolation across": lambda table: interpolation(table, 1),
    "`KNNImputer`": lambda table: standardised(KNNImputer(weights="distance"), table),
    "`IterativeImputer`": lambda table: iterative(table, 140),
    "soft-impute": soft_impute,
}


def measure(table, gaps, metric):
    """One row of the page, and our error over the best simple peer's and over the forest's."""
    given, cells = hide(table, gaps)

    def error_of(peer):
        estimate = peer(given)
        if estimate is None:
            return np.nan
        return error(table, np.clip(estimate, np.nanmin(given), np.nanmax(given)), cells, metric)

    with warnings.catch_warnings(action="ignore"):
        seconds, fit = timed(complete, given)
        peers = {name: error_of(peer) for name, peer in SIMPLE_PEERS.items()}
        of_forest = error_of(forest)
    ours, best = error(table, fit.to_dense(), cells, metric), pd.Series(peers).idxmin()
    mean, std = fit.predict(*np.nonzero(cells), return_std=True)
    ratios = ours / peers[best], ours / of_forest
    return [
        f"{ours:.4g}" + ("" if metric == "plain" else f" ({metric})"),
        f"{ratios[0]:.2f} of {best}",
        "" if np.isnan(of_forest) else f"{ratios[1]:.2f}",
        f"{np.mean(np.abs(mean - table[cells]) < 1.645 * std):.0%}",
        f"rank {fit.rank}, {fit.scale}" + (f", order of {fit.ordered}" if fit.ordered else ""),
        f"{seconds:.1f}",
    ], ratios


def real_tables(page, options):
    page.text(
        "## Nineteen real tables\n\nA fifth of the cells is hidden, at random or in runs down the "
        "columns. The error is the RMSE: plain, in each column's standard deviations, or of the "
        "logs. Peers are clipped to the observed range. The forest is `IterativeImputer` with 40 "
        "extra trees and 3 rounds, on tables with a side of at most 30."
    )
    if options.quick:
        tables = {"stand-in": table_with_gaps((60, 8), missing=0, noise=0.3)[1]}
    else:
        folder = options.data / "tables"
        tables = {
            name: pd.read_csv(folder / f"{name}.csv.gz", header=None).to_numpy(float)
            for name in NAMES.split()
        }
    rows, ratios = [], {}
    for name, table in tables.items():
        for gaps in ("random", "runs") if name in WITH_RUNS else ("random",):
            label = name if gaps == "random" else f"{name}, runs"
            cells, ratios[label] = measure(table, gaps, METRICS.get(name, "plain"))
            rows.append([label, *cells])
    page.figure(_draw(ratios), "accuracy-tables", "Our error over the peers', for each table")
    header = "Table", "Error", "Over the best simple peer", "Over the forest", "In the 90% interval"
    page.table([*header, "Chosen", "Seconds"], rows)
    simple = np.array(list(ratios.values()))[:, 0]
    page.text(
        f"The geometric mean over the best simple peer is {np.exp(np.log(simple).mean()):.3f}. "
        f"That peer is ahead on {np.sum(simple > 1)} of {len(simple)} rows."
    )


def _draw(ratios):
    labels = sorted(ratios, key=lambda label: -ratios[label][0])
    simple, of_forest = np.array([ratios[label] for label in labels]).T
    figure = Figure(figsize=(7, 1.2 + 0.22 * len(labels)), layout="constrained")
    ax = figure.subplots()
    ax.barh(labels, simple - 1, left=1, label="over the best simple peer")
    ax.plot(of_forest, labels, "D", color="C1", ms=4, label="over the forest")
    ax.axvline(1, color="0.3", lw=0.8)
    ax.set(xlabel="our error over theirs (left of 1, we are ahead)", ymargin=0.02)
    ax.legend(loc="upper right")
    return figure
