"""Messages speak of the user's table."""

import numpy as np
import pandas as pd
import pytest

from pymanopt_rram import UnderdeterminedWarning, complete, fill
from pymanopt_rram._cli.commands.main import main

from .helpers import table_with_gaps


def shops():
    names = [f"shop {i}" for i in range(60)]
    return pd.DataFrame(table_with_gaps(missing=0.2)[1], names).add_prefix("x")


@pytest.mark.parametrize(
    ("rows", "columns", "start"),
    [
        ([2], [], "row 'shop 2' has no data, so it stays empty"),
        ([], [1, 7], "columns 'x1' and 'x7' have no data, so they stay empty"),
        (range(9), [3], "rows 'shop 0', 'shop 1', 'shop 2' and 6 more, and column 'x3' have no"),
    ],
)
def test_empty_lines_are_named_at_the_users_own_line(rows, columns, start):
    frame = shops()
    frame.iloc[list(rows)] = frame.iloc[:, columns] = np.nan
    with pytest.warns(UnderdeterminedWarning) as caught:
        fill(frame)
    (warning,) = caught
    assert str(warning.message).startswith(start)
    assert warning.filename == __file__


def test_a_line_with_too_few_entries_is_named():
    frame = shops()
    frame.iloc[4, 2:] = np.nan
    with pytest.warns(UnderdeterminedWarning, match="^row 'shop 4' has too few") as caught:
        fill(frame)
    assert caught[0].filename == __file__


def test_unseen_dates_are_named():
    fit = complete(shops().set_axis(pd.date_range("2024-01-01", periods=60)))
    with pytest.warns(UnderdeterminedWarning, match="no row for '2025-03-01', and gives"):
        fit.predict(["2024-01-02", "2025-03-01", "2025-03-01"], "x0")


def test_unseen_ids_are_named(tmp_path, capsys):
    complete(shops()).save(tmp_path / "fit")
    (tmp_path / "pairs.csv").write_text("shop 1,x1\nshop 99,x1\n")
    assert main(["predict", str(tmp_path / "fit"), str(tmp_path / "pairs.csv")]) == 0
    message = capsys.readouterr().err
    assert "has not seen 'shop 99'," in message
    assert "for 1 pair;" in message
