"""`pymanopt-rram complete`."""

import logging
import time
import warnings
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import replace

from pymanopt_rram._completion.entries.ingest import Triplets
from pymanopt_rram._completion.frames.table_fit import (
    NoPanelError,
    TableFit,
    fit_table,
    may_use_order,
)
from pymanopt_rram._completion.selection.complete import attempt, options_of
from pymanopt_rram._completion.selection.options import Options as FitOptions
from pymanopt_rram._completion.selection.progress import progress_bar
from pymanopt_rram._support.runtime.checks import ConvergenceWarning, require, warn
from pymanopt_rram._support.runtime.wording import counted

from ..files.layout.sentinels import likely_marks
from ..files.options import Options
from ..files.read import read_matrix
from ..files.source import Source
from ..files.write import check_output, output_kind, write_filled
from .paths import check_paths
from .picture import check_picture, write_picture
from .report import DONE, NOT_CONVERGED, Report
from .summary import summarise


def run(arguments: Namespace, report: Report) -> int:
    outputs = [arguments.output, arguments.save_model, arguments.plot]
    check_paths([arguments.file], outputs, arguments.force)
    check_picture(arguments.plot)
    if arguments.output:
        output_kind(arguments.output)
    if arguments.scheduler and arguments.output:
        raise ValueError("-o needs all entries on this machine; with --scheduler, use --save-model")

    start = time.perf_counter()
    with _cluster(arguments.scheduler):
        source = _read(arguments)
        entries = source.data if isinstance(source.data, Triplets) else None
        if arguments.output:
            check_output(arguments.output, source)
        if entries:
            _warn_of_marks(entries, source.is_table)
        try:
            fitted = _fit(source, arguments, report.shows_progress)
        except NoPanelError:
            with warnings.catch_warnings(action="ignore"):  # The first reading has given them.
                source = _read(Namespace(**vars(arguments) | {"panel": ["none"]}))
            entries, fitted = source.data, _fit(source, arguments, report.shows_progress)
    fit, seconds, written = fitted.fit, time.perf_counter() - start, None

    if arguments.save_model:
        fit.save(arguments.save_model)
    if arguments.output:
        written = write_filled(source, fitted, arguments.duplicates, arguments.output)
    if arguments.plot:
        write_picture(fit, entries, arguments.plot)
    report.summary(*summarise(fitted, source, written, seconds))
    for path in filter(None, outputs):
        report.note(f"wrote {path}")
    if not fit.converged:
        report.error(
            "the fit reached a limit before it converged, and the results are its best so far; "
            "if you gave --max-time, allow more"
        )
    return DONE if fit.converged else NOT_CONVERGED


@contextmanager
def _cluster(address: str | None) -> Iterator[None]:
    if not address:
        yield
        return
    distributed, log = require("distributed", "dask"), logging.getLogger("distributed")
    level = log.level
    log.setLevel(logging.CRITICAL + 1)  # It logs a traceback for each broken connection.
    try:
        with distributed.Client(address, timeout=10) as client:
            try:
                yield
            except Exception as error:
                is_loss = isinstance(error, CancelledError | OSError | distributed.KilledWorker)
                if client.status == "running" and (getattr(error, "filename", None) or not is_loss):
                    raise
                message = (
                    f"the cluster at {address} was lost, or its workers were; nothing is written"
                )
                raise ConnectionError(message) from error
    finally:
        log.setLevel(level)


def _read(arguments: Namespace) -> Source:
    names, layout = arguments.categorical, arguments.layout
    panel: bool | tuple[str, ...] = tuple(arguments.panel)
    if panel in (("auto",), ("none",)):
        panel = panel == ("auto",) and may_use_order(_options(arguments))
    for flag, is_given in ("--categorical", names), ("--panel", isinstance(panel, tuple)):
        if is_given and (layout == "triplets" or arguments.scheduler):
            raise ValueError(f"{flag} applies only to a table on this machine")
        layout = "table" if is_given else layout
    options = Options(
        layout=None if layout == "auto" else layout,
        columns=tuple(arguments.columns),
        weights=arguments.weights,
        na_values=tuple(arguments.na_values),
        header=arguments.header,
        decimal=arguments.decimal,
        encoding=arguments.encoding,
        skip_rows=tuple(arguments.skip_rows),
        sheet=arguments.sheet,
        categorical=tuple(names) if isinstance(names, list) else names,
        panel=panel,
    )
    if not arguments.scheduler:
        source = read_matrix(arguments.file, options)
        if isinstance(panel, tuple) and not source.panel:
            raise ValueError("--panel needs a table with columns of units and times")
        return source
    from ..files.distributed import read_on_workers

    return read_on_workers(arguments.file, options)


def _warn_of_marks(entries: Triplets, is_table: bool) -> None:
    marks = likely_marks(entries.values, entries.columns if is_table else None)
    for mark, counts in marks.items():
        columns = counts.index.to_numpy()
        where = f" of {entries.axes.describe(columns[:0], columns)}" if is_table else ""
        cells = counted(int(counts.sum()), "cell")
        message = f"{mark:.12g} lies far outside the other values{where}, in {cells}"
        warn(f"{message}; if it marks a gap, pass --na-values {mark:.12g}")


def _options(arguments: Namespace) -> FitOptions:
    names = "max_rank", "method", "scale", "bounds", "duplicates", "max_time", "weights"
    ordered = arguments.ordered != "none" and arguments.ordered
    given = {name: getattr(arguments, name) for name in names}
    return options_of(**given, random_state=arguments.seed, ordered=ordered)


def _fit(source: Source, arguments: Namespace, shows_progress: bool) -> TableFit:
    options = replace(_options(arguments), weights=source.weights, progress=shows_progress)
    try:
        # The command says so itself, and ends with a code of its own.
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            if not source.is_table:
                with progress_bar(shows_progress) as progress:
                    found = attempt(source.data, options, progress)
                fit = found.accepted()
                return TableFit(fit, fit.shape[1])
            indicators = len(source.categories.owners) if source.categories else 0
            width = source.data.shape[1] - indicators
            return fit_table(source.data, width, options, source.panel, source.labels)
    except (ValueError, TypeError) as error:
        fault, _, advice = str(error).partition("; ")
        if fault.startswith("duplicate entry") and source.unused:
            advice = (
                f"if {' or '.join(source.unused[:4])} tells such lines apart, make it an id with "
                f"--columns ROW,COLUMN,VALUE; only if they are repeats, {advice}"
            )
        raise ValueError(f"{arguments.file}: {fault}{advice and '; '}{advice}") from error
