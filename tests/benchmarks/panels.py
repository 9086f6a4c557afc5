"""Real panels with hidden cells, beside interpolation within each unit."""

import numpy as np
import pandas as pd

from pymanopt_rram import fill

from .harness import timed
from .rdatasets import clone_of, read_table

PANELS = {
    "gapminder/gapminder": ("country", "year"),
    "plm/Produc": ("state", "year"),
    "plm/Grunfeld": ("firm", "year"),
    "plm/EmplUK": ("firm", "year"),
    "plm/Cigar": ("state", "year"),
    "plm/Gasoline": ("country", "year"),
    "plm/Crime": ("county", "year"),
    "plm/Snmesp": ("firm", "year"),
    "AER/Fatalities": ("state", "year"),
    "AER/Guns": ("state", "year"),
    "AER/USAirlines": ("firm", "year"),
    "datasets/ChickWeight": ("Chick", "Time"),
}


def interpolated(given):
    def within(unit):
        by_time = unit.droplevel(0).interpolate("index", limit_direction="both")
        return by_time.set_axis(unit.index)

    return given.groupby(level=0, group_keys=False).apply(within)


def measure(truth):
    given = truth.mask(np.random.default_rng(0).random(truth.shape) < 0.15)
    simple = interpolated(given)
    is_scored = (given.isna() & truth.notna() & simple.notna()).to_numpy()

    def error(estimate):
        return np.sqrt(np.mean(((estimate - truth) / truth.std()).to_numpy()[is_scored] ** 2))

    seconds, (filled, stds) = timed(fill, given, return_std=True)
    is_covered = (np.abs(filled - truth) <= 1.645 * stds + 1e-9 * truth.std()).to_numpy()
    return [
        f"{truth.index.levshape[0]} × {truth.index.levshape[1]} × {truth.shape[1]}",
        f"{error(filled) / error(simple):.2f}",
        f"{error(fill(given, panel=False).fillna(given.mean())) / error(simple):.2f}",
        f"{is_covered[is_scored].mean():.0%}",
        f"{seconds:.1f}",
    ]


def panels(options):
    if options.quick:
        index = pd.MultiIndex.from_product([range(8), range(2000, 2012)], names=["unit", "year"])
        steps = pd.DataFrame(np.random.default_rng(0).normal(size=(96, 2)), index)
        yield "stand-in", steps.groupby(level=0).cumsum()
        return
    for name, keys in PANELS.items():
        table = read_table(clone_of(options), name).set_index(list(keys)).sort_index()
        yield name, table.select_dtypes("number").iloc[:, :8].astype(float)


def run(page, options):
    page.title("Panels")
    page.text(
        "Each panel of Rdatasets keeps its first eight numeric variables, and 15% of their cells "
        "are hidden. The error is the RMSE in each variable's standard deviations. It is given "
        "over that of linear interpolation in time within each unit, on the cells that this fills."
    )
    header = "Units × times × variables", "`fill`", "With `panel=False`", "In the 90% interval"
    rows = [[name, *measure(truth)] for name, truth in panels(options)]
    page.table(["Panel", *header, "Seconds"], rows)
