"""How often intervals from multiple imputation cover the truth."""

import warnings

import numpy as np
from scipy.stats import t as student
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

from pymanopt_rram import draw_fills, fill

from .harness import timed
from .rdatasets import clone_of, read_table

ROWS, DRAWS = 300, 10
# The first column is always observed, and the last is regressed on all others.
REAL = {
    "AER/CASchools": "income lunch english expenditure read",
    "AER/CPS1985": "age education wage",
    "AER/HousePrices": "bedrooms lotsize bathrooms stories price",
    "AER/NMES1988": "chronic hospital school income visits",
}


def generated(is_skewed):
    rng = np.random.default_rng(0)
    causes = (rng.normal(size=(200_000, 1)) + rng.normal(size=(200_000, 4))) / 2**0.5
    causes = np.exp(0.75 * causes) if is_skewed else causes
    return np.column_stack([causes, causes @ [0.4, 0.5, 0, -0.3] + rng.normal(size=len(causes))])


def populations(options):
    yield "Gaussian", generated(is_skewed=False)
    if not options.quick:
        yield "Skewed", generated(is_skewed=True)
        for name, columns in REAL.items():
            yield name, read_table(clone_of(options), name)[columns.split()].to_numpy(float)


def analysed(table):
    """The mean of the last column and its slope on the second, and their variances.

    The variance of the slope is the sandwich HC3, since real residuals differ in size.
    """
    design, outcome = np.column_stack([table[:, :-1], np.ones(len(table))]), table[:, -1]
    inverse = np.linalg.pinv(design)
    residuals = (outcome - design @ (inverse @ outcome)) / (1 - np.sum(design * inverse.T, axis=1))
    variances = outcome.var(ddof=1) / len(table), np.sum((inverse[1] * residuals) ** 2)
    return (outcome.mean(), inverse[1] @ outcome), variances


def covers(tables, truth):
    """Rubin's rules, at 95%."""
    estimates, variances = np.swapaxes([analysed(each) for each in tables], 0, 1)
    count, within = len(tables), variances.mean(axis=0)
    between = (1 + 1 / count) * estimates.var(axis=0, ddof=1) if count > 1 else 0 * within
    degrees = max(count - 1, 1) * (1 + within / (between + 1e-12 * within)) ** 2
    width = student.ppf(0.975, degrees) * np.sqrt(within + between)
    return np.abs(estimates.mean(axis=0) - truth) < width


def iterative(given, seed):
    seeds = DRAWS * seed + np.arange(DRAWS)
    imputers = (IterativeImputer(sample_posterior=True, max_iter=3, random_state=s) for s in seeds)
    with warnings.catch_warnings(action="ignore"):
        return [imputer.fit_transform(given) for imputer in imputers]


METHODS = {
    "`draw_fills`": lambda given, seed: draw_fills(given, DRAWS, random_state=seed),
    "`IterativeImputer`": iterative,
}


def sample(population, seed):
    """Some rows, and the same with more gaps where the first column is high."""
    rng = np.random.default_rng(seed)
    rows = population[rng.integers(len(population), size=ROWS)]
    first = (rows[:, :1] - np.median(population[:, 0])) / population[:, 0].std()
    is_gap = rng.random(rows.shape) < 0.5 / (1 + np.exp(-first))
    is_gap[:, 0] = False
    return rows, np.where(is_gap, np.nan, rows)


def measure(population, runs):
    truth, hits = analysed(population)[0], []
    for seed in range(runs):
        rows, given = sample(population, seed)
        tables = [method(given, seed) for method in METHODS.values()]
        hits.append([covers(each, truth) for each in [*tables, [rows]]])
    fill(given)  # This compiles the kernels.
    ratio = timed(draw_fills, given, 20)[0] / timed(fill, given)[0]
    return [*(f"{mean:.0%}, {slope:.0%}" for mean, slope in np.mean(hits, axis=0)), f"{ratio:.1f}"]


def run(page, options):
    runs = 2 if options.quick else 200
    page.title("Multiple imputation")
    page.text(
        f"Each of {runs} runs samples {ROWS} rows of a population, which is generated or a table "
        "of Rdatasets. About a quarter of the values go missing, and more of them where the first "
        f"column is high. Each method makes {DRAWS} draws. The peer has `sample_posterior=True` "
        "and three rounds. The figures say how often a 95% interval by Rubin's rules covers the "
        "population's mean, and how often its slope. Each has a standard error of about 2%."
    )
    rows = [[name, *measure(population, runs)] for name, population in populations(options)]
    page.table(["Population", *METHODS, "Without gaps", "Time of 20 draws over one `fill`"], rows)
