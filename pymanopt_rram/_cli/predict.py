"""`pymanopt-rram predict`."""

import json
import sys
from argparse import Namespace

import numpy as np
import pandas as pd

from .._files.options import Options
from .._files.pairs import id_texts, read_pairs
from .._files.write import write_frame
from .._fit.completion import Completion, by_position
from .outputs import check_paths
from .report import DONE, Report


def run(arguments: Namespace, report: Report) -> int:
    if (arguments.pairs is None) == (arguments.top is None):
        raise ValueError("predict needs either a file of pairs or --top N")
    check_paths([arguments.model, arguments.pairs], [arguments.output], arguments.force)
    fit = Completion.load(arguments.model)
    if arguments.top:
        best = by_position(fit).recommend(np.arange(fit.shape[0]), arguments.top)
        rows, columns = (
            np.repeat(np.arange(len(best)), [len(each) for each in best]),
            np.concatenate(best),
        )
        ids = [id_texts(fit, axis)[lines] for axis, lines in enumerate((rows, columns))]
    else:
        options = Options(
            columns=tuple(arguments.columns), header=arguments.header, encoding=arguments.encoding
        )
        (row_ids, rows), (column_ids, columns) = read_pairs(arguments.pairs, fit, options)
        ids = [row_ids, column_ids]
        if unseen := np.count_nonzero((rows < 0) | (columns < 0)):
            report.note(
                f"warning: {unseen:,} of {len(rows):,} pairs have an id that the fit has not seen; "
                "they get the estimate for a typical row or column"
            )
    # One past the end stands for the unseen.
    rows, columns = (
        np.where(rows < 0, fit.shape[0], rows),
        np.where(columns < 0, fit.shape[1], columns),
    )
    plain = by_position(fit)
    results = (
        plain.predict(rows, columns, True) if arguments.std else [plain.predict(rows, columns)]
    )
    frame = pd.DataFrame(
        dict(zip(("row", "column", "prediction", "std"), (*ids, *results), strict=False))
    )
    if arguments.output:
        write_frame(frame, arguments.output)
        report.note(f"wrote {arguments.output}")
    elif report.as_json:
        print(json.dumps(frame.to_dict("records")))
    else:
        frame.to_csv(sys.stdout, index=False, lineterminator="\n")
    return DONE
