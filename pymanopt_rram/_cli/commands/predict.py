"""`pymanopt-rram predict`."""

import json
from argparse import Namespace

import numpy as np
import pandas as pd

from pymanopt_rram._completion.model.completion import Completion, by_position
from pymanopt_rram._support.algebra.arrays import Array
from pymanopt_rram._support.runtime.wording import counted, listed

from ..files.formats.compose import guarded
from ..files.options import Options
from ..files.pairs import id_texts, read_pairs
from ..files.write import check_holds_ids, write_frame
from .paths import check_paths
from .report import DONE, Report

# The cells' ids as a frame, then their rows and their columns by position.
Wanted = tuple[pd.DataFrame, Array, Array]


def run(arguments: Namespace, report: Report) -> int:
    if (arguments.pairs is None) == (arguments.top is None):
        raise ValueError("predict needs either a file of pairs or --top N")
    check_paths([arguments.model, arguments.pairs], [arguments.output], arguments.force)
    if arguments.output:
        check_holds_ids(arguments.output)
    fit = Completion.load(arguments.model)
    wanted = _best(fit, arguments.top) if arguments.top else _listed(fit, arguments, report)
    frame, rows, columns = wanted
    if arguments.std:
        frame["prediction"], frame["std"] = by_position(fit).predict(rows, columns, True)
    else:
        frame["prediction"] = by_position(fit).predict(rows, columns)

    if arguments.output:
        write_frame(frame, arguments.output)
        report.note(f"wrote {arguments.output}")
    elif report.as_json:
        report.result(json.dumps(frame.to_dict("records")) + "\n")
    else:
        report.result(guarded(frame).to_csv(index=False, lineterminator="\n"))
    return DONE


def _best(fit: Completion, count: int) -> Wanted:
    best = by_position(fit).recommend(np.arange(fit.shape[0]), count)
    rows = np.repeat(np.arange(len(best)), [len(each) for each in best])
    columns = np.concatenate(best)
    ids = {"row": id_texts(fit, 0)[rows], "column": id_texts(fit, 1)[columns]}
    return pd.DataFrame(ids), rows, columns


def _listed(fit: Completion, arguments: Namespace, report: Report) -> Wanted:
    options = Options(
        columns=tuple(arguments.columns),
        header=arguments.header,
        encoding=arguments.encoding,
        skip_rows=arguments.skip_rows,
        sheet=arguments.sheet,
    )
    (row_ids, rows), (column_ids, columns) = read_pairs(arguments.pairs, fit, options)
    if unseen := int(np.sum((rows < 0) | (columns < 0))):
        new_ids = [*np.asarray(row_ids)[rows < 0], *np.asarray(column_ids)[columns < 0]]
        names = listed(list(dict.fromkeys(new_ids)))
        report.note(
            f"warning: the fit has not seen {names}, so it gives the estimate of "
            f"a typical row or column for {counted(unseen, 'pair')}; check the ids"
        )
    rows[rows < 0], columns[columns < 0] = fit.shape  # One past the end stands for the unseen.
    return pd.DataFrame({"row": row_ids, "column": column_ids}), rows, columns
