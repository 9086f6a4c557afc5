"""`pymanopt-rram predict`."""

import json
import warnings
from argparse import Namespace

import numpy as np
import pandas as pd

from pymanopt_rram._completion.model.completion import Completion, by_position, state_of
from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.wording import counted, listed

from ..files.formats.compose import guarded
from ..files.options import Options
from ..files.pairs import id_texts, read_ids
from ..files.write import check_holds_ids, write_frame
from .paths import check_paths
from .report import DONE, Report

# The cells' ids as a frame, then their rows and their columns by position.
Wanted = tuple[pd.DataFrame, Array, Array]


def run(arguments: Namespace, report: Report) -> int:
    if arguments.pairs is None and arguments.top is None:
        raise ValueError("predict needs a file of pairs or --top N")
    if arguments.by and arguments.top is None:
        raise ValueError("--by orders the lists of --top N, so it needs that flag")
    check_paths([arguments.model, arguments.pairs], [arguments.output], arguments.force)
    if arguments.output:
        check_holds_ids(arguments.output)
    fit = Completion.load(arguments.model)
    frame, rows, columns = (_best if arguments.top else _pairs)(fit, arguments, report)
    if arguments.std:
        frame["prediction"], frame["std"] = by_position(fit).predict(rows, columns, True)
    else:
        frame["prediction"] = by_position(fit).predict(rows, columns)
    if ends := state_of(fit).rating_range:
        frame["prediction"] = frame["prediction"].clip(*ends)

    if arguments.output:
        write_frame(frame, arguments.output)
        report.note(f"wrote {arguments.output}")
    elif report.as_json:
        report.result(json.dumps(frame.to_dict("records")) + "\n")
    else:
        report.result(guarded(frame).to_csv(index=False, lineterminator="\n"))
    return DONE


def _best(fit: Completion, arguments: Namespace, report: Report) -> Wanted:
    ids, rows = id_texts(fit, 0).to_numpy(), np.arange(fit.shape[0])
    if arguments.pairs:
        ((ids, rows),) = _listed(fit, arguments, report, 1)
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "the fit has not seen"
        )  # That has been said, with the ids.
        best = by_position(fit).recommend(rows, arguments.top, by=arguments.by or "estimate")
    counts, columns = [len(each) for each in best], np.concatenate([np.empty(0, int), *best])
    frame = pd.DataFrame({"row": ids.repeat(counts), "column": id_texts(fit, 1)[columns]})
    return frame, rows.repeat(counts), columns


def _pairs(fit: Completion, arguments: Namespace, report: Report) -> Wanted:
    (row_ids, rows), (column_ids, columns) = _listed(fit, arguments, report, 2)
    return pd.DataFrame({"row": row_ids, "column": column_ids}), rows, columns


def _listed(
    fit: Completion, arguments: Namespace, report: Report, count: int
) -> list[tuple[Array, Array]]:
    """`read_ids`, with one past the end for the position of an unseen id."""
    options = Options(
        columns=tuple(arguments.columns),
        header=arguments.header,
        encoding=arguments.encoding,
        skip_rows=tuple(arguments.skip_rows),
        sheet=arguments.sheet,
    )
    found = read_ids(arguments.pairs, fit, options, count)
    if unseen := int(np.sum(np.any([lines < 0 for _, lines in found], axis=0))):
        names = listed(list(dict.fromkeys(each for ids, lines in found for each in ids[lines < 0])))
        report.note(
            f"warning: the fit has not seen {names}, so it gives the estimate of a typical row or "
            f"column for {counted(unseen, 'pair' if count == 2 else 'id')}; check the ids"
        )
    for (_, lines), size in zip(found, fit.shape, strict=False):
        lines[lines < 0] = size
    return found
