import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pymanopt_rram import UnderdeterminedWarning, fill
from pymanopt_rram._cli.commands.main import main
from tests.helpers import table_with_gaps

TRUTH, DATA = table_with_gaps((60, 8), rank=1, missing=0.2, noise=0.05)


def mixed_frame():
    frame = pd.DataFrame(DATA, index=[f"r{i % 50}" for i in range(60)], columns=list("abcdefgh"))
    return frame.assign(
        a=(20 * frame["a"]).round().astype("Int64"),
        b=frame["b"].astype("float32"),
        c=(frame["c"] > 0).astype("boolean").mask(frame["c"].isna()),
        d=frame["d"].astype(object),
        e=(10 * frame["e"] + 5).clip(0).round().astype("UInt8"),
        id=2**62 + 1,
        name=["x", None] * 30,
        day=pd.date_range("2024", periods=60),
        kind=pd.Categorical([1, 2, None] * 20),
    )


@pytest.mark.slow
def test_a_frame_changes_only_in_its_gaps():
    frame = mixed_frame()
    filled, std = fill(frame, return_std=True)
    pd.testing.assert_frame_equal(frame, mixed_frame())
    assert filled.dtypes.equals(frame.dtypes)
    for name, column in frame.items():
        assert filled[name][column.notna()].equals(column.dropna())
        assert filled[name].isna().any() == (name in ("name", "kind"))
    assert np.abs(filled["a"].to_numpy(float) - 20 * TRUTH[:, 0]).mean() < 2
    assert_array_equal(std.iloc[:, :8] > 0, np.isnan(DATA))
    assert std["name"].isna().all()


def test_arrays_keep_their_kind():
    assert fill(DATA.astype(np.float32)).dtype == np.float32
    whole = np.outer(np.arange(1, 21), [1, 2, 3])
    filled = fill(np.ma.array(whole, mask=whole == 57))
    assert (filled.dtype, np.ma.is_masked(filled)) == (whole.dtype, False)
    assert_array_equal(filled, whole)
    with pytest.raises(TypeError, match="array or a DataFrame"):
        fill(([0], [0], [1]))


def test_options_may_cover_the_text_columns():
    frame = pd.DataFrame(DATA).assign(name="x")
    filled = fill(frame, bounds=([0] * 9, None), weights=np.ones(frame.shape))
    assert filled.iloc[:, :8].to_numpy()[np.isnan(DATA)].min() == 0


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_empty_lines_stay_empty_and_the_command_line_agrees(ending, tmp_path):
    frame = pd.DataFrame(np.exp(DATA)).add_prefix("x").assign(x3=np.nan)
    frame.iloc[5] = np.nan
    frame.insert(0, "name", [f"r{i}" for i in range(60)])
    if ending == "parquet":
        frame["x0"] = (100 * frame["x0"]).round().astype("Int64")
    with pytest.warns(UnderdeterminedWarning, match="^row 5 and column 'x3' have no data"):
        filled = fill(frame).iloc[:, 1:].to_numpy(float, na_value=np.nan)
    assert np.isnan(filled).sum() == 60 + 8 - 1

    source, target = tmp_path / f"in.{ending}", tmp_path / f"out.{ending}"
    getattr(frame, f"to_{ending}")(source, index=False)
    assert main(["complete", str(source), "-o", str(target)]) == 0
    written = getattr(pd, f"read_{ending}")(target).iloc[:, 1:]
    assert_allclose(written.to_numpy(float, na_value=np.nan), filled, rtol=1e-6)
