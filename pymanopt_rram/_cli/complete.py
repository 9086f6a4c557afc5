"""`pymanopt-rram complete`."""

import math
import time
import warnings
from argparse import Namespace
from contextlib import nullcontext
from typing import Any

from .._files.distributed import read_on_workers
from .._files.options import Options
from .._files.read import blaming, read_matrix
from .._files.write import check_output, write_filled
from .._fit.bounds import bounds_text
from .._fit.complete import complete
from .._fit.completion import Completion
from .._runtime.checks import ConvergenceWarning, require
from .outputs import check_paths, check_plot, write_plot
from .report import DONE, NOT_CONVERGED, Report

_NEIGHBOURS = {"rows": "rows", "columns": "columns", "both": "rows and columns"}


def run(arguments: Namespace, report: Report) -> int:
    outputs = [arguments.output, arguments.save_model, arguments.plot]
    check_paths([arguments.file], outputs, arguments.force)
    check_plot(arguments.plot)
    if arguments.scheduler and arguments.output:
        raise ValueError("-o needs all entries on this machine; with --scheduler, use --save-model")
    options = Options(
        layout=None if arguments.layout == "auto" else arguments.layout,
        columns=tuple(arguments.columns),
        na_values=tuple(arguments.na_values),
        header=arguments.header,
        decimal=arguments.decimal,
        encoding=arguments.encoding,
    )
    start = time.perf_counter()
    with _cluster(arguments.scheduler):
        source = (read_on_workers if arguments.scheduler else read_matrix)(arguments.file, options)
        if arguments.output:
            check_output(arguments.output, source.data.shape)
        with blaming(arguments.file), warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # It is reported below.
            fit = complete(
                source.data,
                arguments.max_rank,
                arguments.method,
                arguments.seed,
                duplicates=arguments.duplicates,
                max_time=arguments.max_time,
                progress=report.shows_progress,
            )
    seconds = time.perf_counter() - start

    if arguments.save_model:
        fit.save(arguments.save_model)
    if arguments.output:
        write_filled(source, fit, arguments.duplicates, arguments.output)
    if arguments.plot:
        write_plot(fit, arguments.plot)
    _summarise(fit, source.description, seconds, report)
    for path in filter(None, outputs):
        report.note(f"wrote {path}")
    if not fit.converged:
        report.error("the fit reached a limit before it converged; the results are its best so far")
    return DONE if fit.converged else NOT_CONVERGED


def _cluster(address: str | None) -> Any:
    return require("distributed", "dask").Client(address, timeout=10) if address else nullcontext()


def _plain(end: Any) -> float | list[float | None] | None:
    """One end of the bounds for JSON, which has no infinity."""
    if end is None or isinstance(end, float):
        return end
    return [each if math.isfinite(each) else None for each in end.tolist()]


def _summarise(fit: Completion, description: str, seconds: float, report: Report) -> None:
    (m, n), error = fit.shape, "none: too few entries to hold any out"
    if fit.held_out_rmse is not None:
        error = f"{fit.held_out_rmse:.4g} (column means: {fit.baseline_rmse:.4g})"
    names = (
        "shape",
        "entry_count",
        "method",
        "rank",
        "scale",
        "ordered",
        "noise_level",
        "held_out_rmse",
        "baseline_rmse",
        "converged",
    )
    facts = {
        "read_as": description,
        **{name: getattr(fit, name) for name in names},
        "bounds": fit.bounds and [_plain(end) for end in fit.bounds],
        "outliers": len(fit.outliers[0]),
        "seconds": seconds,
    }
    percent = 100 * fit.entry_count / (m * n)
    lines = {
        "read as": description,
        "matrix": f"{m:,} x {n:,}, {fit.entry_count:,} entries ({percent:.3g}% observed)",
        "method": fit.method + ("" if fit.converged else " (not converged)"),
        "rank": str(fit.rank),
        "scale": fit.scale,
        "order": f"neighbouring {_NEIGHBOURS[fit.ordered]} are alike"
        if fit.ordered
        else "not used",
        "bounds": bounds_text(fit.bounds) if fit.bounds else "none",
        "outliers": f"{len(fit.outliers[0]):,} left out",
        "noise level": f"{fit.noise_level:.4g}",
        "held-out RMSE": error,
        "time": f"{seconds:.2f} s",
    }
    report.summary(facts, lines)
