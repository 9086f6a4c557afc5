"""The picture of `--plot`, which shows whether to trust the fills."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pymanopt_rram._completion.entries.ingest import Triplets
from pymanopt_rram._completion.model.completion import Completion, state_of
from pymanopt_rram._support.runtime.atomic import replacing
from pymanopt_rram._support.runtime.checks import require
from pymanopt_rram.plots import plot_convergence, plot_spectrum

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PIXELS = 300


def check_picture(path: Path | None) -> None:
    if path:
        canvas = require("matplotlib.backend_bases", "plot").FigureCanvasBase
        if path.suffix[1:].lower() not in canvas.get_supported_filetypes():
            raise ValueError(f"--plot needs a name that ends in .png, .svg or .pdf, got {path}")


def write_picture(fit: Completion, entries: Triplets | None, path: Path) -> None:
    """`entries` are None if they stayed on a cluster."""
    figure = require("matplotlib.figure", "plot").Figure(figsize=(10, 7.5), layout="constrained")
    held_out, gaps, convergence, spectrum = figure.subplots(2, 2, height_ratios=(3, 2)).flat
    _draw_held_out(fit, held_out)
    _draw_gaps(fit, entries, gaps)
    if fit.history:
        plot_convergence(fit, convergence).set_title("Each method's own cost")
    plot_spectrum(fit, spectrum).set_title(f"Spectrum: rank {fit.rank}, by {fit.method}")
    if not fit.rank:
        _say(spectrum, "Only the levels of rows and columns are fitted")
    with replacing(path) as partial:
        figure.savefig(partial, dpi=110)


def _draw_held_out(fit: Completion, ax: "Axes") -> None:
    ax.set_title("Held-out entries: the nearer the line, the better")
    if (held := state_of(fit).held_out) is None:
        _say(ax, "Too few entries to hold any out")
        return
    values, estimates, units = held.values, held.estimates, ""
    if fit.scale.endswith("by column"):
        distances = pd.Series(np.abs(values - held.means))
        spreads = distances.groupby(held.columns).transform("mean").replace(0, np.nan).to_numpy()
        values, estimates = (values - held.means) / spreads, (estimates - held.means) / spreads
        units = ", in its column's deviations from the mean"
    elif fit.scale == "log":
        least = np.min(values[values > 0], initial=values.max() or 1.0)
        ax.set_xscale("symlog", linthresh=least)
        ax.set_yscale("symlog", linthresh=least)
    ends = np.nanmin(values, initial=np.inf), np.nanmax(values, initial=-np.inf)
    ax.plot(ends, ends, color="0.6", lw=1, zorder=0)
    ax.scatter(values, estimates, s=10, alpha=0.8 if len(values) < 300 else 0.3, linewidths=0)
    ax.set(xlabel=f"held-out value{units}", ylabel="predicted without it")


def _draw_gaps(fit: Completion, entries: Triplets | None, ax: "Axes") -> None:
    ax.set_title("Gaps are white: long runs are harder to fill")
    if entries is None:
        _say(ax, "The entries stayed on the cluster")
        return
    (m, n), is_given = fit.shape, ~np.isnan(entries.values)
    height, width = min(m, _MOST_PIXELS), min(n, _MOST_PIXELS)
    row_pixels, column_pixels = np.arange(m) * height // m, np.arange(n) * width // n
    pixels = row_pixels[entries.rows[is_given]] * width + column_pixels[entries.columns[is_given]]
    counts = np.bincount(pixels, minlength=height * width).reshape(height, width)
    shares = counts / np.outer(np.bincount(row_pixels), np.bincount(column_pixels))
    # Full colour for a share that few pixels pass, or sparse data would look empty.
    full = np.quantile(shares[shares > 0], 0.9)
    extent = 0.5, n + 0.5, m + 0.5, 0.5
    ax.imshow(
        shares, "Blues", vmin=0, vmax=1.3 * full, aspect="auto", extent=extent, interpolation="none"
    )
    ax.locator_params(integer=True)
    ax.set(xlabel="column", ylabel="row")


def _say(ax: "Axes", text: str) -> None:
    ax.text(0.5, 0.5, text, ha="center", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])
