"""The files that commands write, apart from tables."""

import os
from itertools import combinations, product
from pathlib import Path

from .._fit.completion import Completion
from .._runtime.atomic import replacing
from .._runtime.checks import require
from ..plots import plot_convergence, plot_spectrum


def check_paths(inputs: list[Path | None], outputs: list[Path | None], force: bool = False) -> None:
    """Before any work: outputs must be writable, apart, and no input unless that is asked for."""
    sources, targets = [path for path in inputs if path], [path for path in outputs if path]
    for target in targets:
        folder = target.resolve().parent
        if target.is_dir():
            raise ValueError(f"cannot write {target}: it is a folder")
        if not folder.is_dir():
            raise ValueError(f"cannot write {target}: the folder {folder} does not exist")
        if not os.access(target if target.exists() else folder, os.W_OK):
            raise ValueError(f"cannot write {target}: permission denied")
    for first, second in combinations(targets, 2):
        if first.resolve() == second.resolve():
            raise ValueError(f"{first} is named for two outputs")
    for source, target in product(sources, targets):
        if not force and source.exists() and target.exists() and source.samefile(target):
            raise ValueError(
                f"{target} is also an input; choose another name, or overwrite it with --force"
            )


def check_plot(path: Path | None) -> None:
    if path:
        formats = require(
            "matplotlib.backend_bases", "plot"
        ).FigureCanvasBase.get_supported_filetypes()
        if path.suffix[1:].lower() not in formats:
            raise ValueError(f"--plot needs a name that ends in .png, .svg or .pdf, got {path}")


def write_plot(fit: Completion, path: Path) -> None:
    figure = require("matplotlib.figure", "plot").Figure(figsize=(10, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    plot_convergence(fit, left).set_title("Convergence, over all stages")
    plot_spectrum(fit, right).set_title(f"Spectrum: rank {fit.rank}, by {fit.method}")
    with replacing(path) as partial:
        figure.savefig(partial, dpi=110)
