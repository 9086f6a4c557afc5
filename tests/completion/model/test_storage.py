import datetime
import json

import dateutil.tz
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pymanopt_rram import Completion, complete
from tests.helpers import ROOT, table_with_gaps

VERSION_1 = ROOT / "tests" / "data" / "fit-version-1.npz"


@pytest.mark.parametrize("noise", [0, 0.3])
def test_round_trip(noise, tmp_path):
    fit = complete(table_with_gaps(noise=noise)[1])
    fit.save(tmp_path / "fit")
    loaded, cells = Completion.load(tmp_path / "fit"), np.indices(fit.shape)
    assert repr(loaded) == repr(fit)
    assert_array_equal(
        loaded.predict(*cells, return_std=True), fit.predict(*cells, return_std=True)
    )
    assert_array_equal(loaded.recommend([0, 1], 3), fit.recommend([0, 1], 3))


@pytest.mark.parametrize(
    "labels",
    [
        pd.Index(["007", "7", "ü"], name="id"),
        pd.Index([2**63 + 1, 2, 3]),
        pd.Index([0.5, 1.5, 2.0]),
        pd.Index([1, "1", (2, 3)], dtype=object),
        pd.Index([datetime.date(2024, 1, day) for day in (1, 2, 3)]),
        pd.CategoricalIndex(["b", "a", "c"]),
        pd.date_range("2024-03-30", periods=3, tz="Europe/Paris"),
        pd.date_range("2024-03-30", periods=3, tz=dateutil.tz.tzoffset(None, 3600)),
        pd.date_range("2024-03-30", periods=3, tz=dateutil.tz.tzutc()),
        pd.Index([1, 2, 3], name=("a", ("b", 1))),
        pd.Index([(1, (2, 3)), 4, 5], dtype=object),
        pd.period_range("2024-01", periods=3, freq="M"),
        pd.MultiIndex.from_arrays([["a", "a", "b"], [1, 2, 1]], names=["x", "y"]),
    ],
    ids=lambda labels: labels.inferred_type,
)
def test_labels_survive(labels, tmp_path):
    complete(pd.DataFrame([[1, 2], [2, 4], [3, np.nan]], index=labels)).save(tmp_path / "fit")
    loaded = Completion.load(tmp_path / "fit")
    assert (list(loaded.row_labels), loaded.row_labels.names) == (list(labels), labels.names)
    assert_allclose(loaded.predict(labels, 1), [2, 4, 6])


def test_a_named_zone_of_dateutil_survives(tmp_path):
    try:
        labels = pd.date_range("2024-03-30", periods=3, tz="dateutil/Europe/Paris")
    except AttributeError:
        pytest.skip("this pandas cannot use the zones of this dateutil")
    test_labels_survive(labels, tmp_path)


def test_version_1_opens_for_good():
    expected = json.loads(VERSION_1.with_suffix(".json").read_text())
    fit = Completion.load(VERSION_1)
    assert (fit.method, fit.rank, fit.shape, fit.converged) == ("bayes", 2, (20, 12), True)
    assert_allclose(
        fit.predict(expected["rows"], expected["cols"], True), expected["results"], rtol=1e-12
    )
    assert list(fit.recommend(["r0"], 3)[0]) == expected["best"]


def test_files_that_are_no_fit(tmp_path):
    path, whole, arrays = tmp_path / "fit.npz", VERSION_1.read_bytes(), dict(np.load(VERSION_1))
    header = json.loads(arrays["header"].tobytes()) | {"version": 99}
    for content, message in (
        (b"", "not a saved fit"),
        (whole[: len(whole) // 2], "truncated"),
        (whole[:3000] + bytes(20) + whole[3020:], "damaged"),
        ({"x": np.ones(3)}, "not a saved fit"),
        ({"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}, "newer"),
        (arrays | {"row_means": arrays["row_means"][:, 1:]}, "do not fit together"),
        (arrays | {"scales": np.array([print], dtype=object)}, "damaged"),
    ):
        if isinstance(content, bytes):
            path.write_bytes(content)
        else:
            np.savez(path, **content)
        with pytest.raises(ValueError, match=message):
            Completion.load(path)


def test_version_2_opens_for_good():
    expected = json.loads(VERSION_1.with_name("fit-version-2.json").read_text())
    fit = Completion.load(VERSION_1.with_name("fit-version-2.npz"))
    assert (fit.scale, fit.ordered, fit.bounds) == ("log", "rows", (0, None))
    assert list(zip(*fit.outliers, strict=True)) == [tuple(cell) for cell in expected["outliers"]]
    assert_allclose(fit.predict(*expected["cells"], True), expected["results"], rtol=1e-12)


def test_version_4_opens_for_good():
    expected = json.loads(VERSION_1.with_name("fit-version-4.json").read_text())
    fit = Completion.load(VERSION_1.with_name("fit-version-4.npz"))
    assert_allclose(fit.predict(*expected["cells"], True), expected["results"], rtol=1e-6)
    assert_allclose(fit.column_errors(), expected["column_errors"])
    longer = fit.extend(np.array([expected["new_row"]], float))
    assert longer.predict(fit.shape[0], 0) == pytest.approx(expected["new_estimate"], rel=1e-6)


def test_version_3_opens_for_good():
    expected = json.loads(VERSION_1.with_name("fit-version-3.json").read_text())
    fit = Completion.load(VERSION_1.with_name("fit-version-3.npz"))
    assert (fit.method, fit.scale) == ("gaussian", "log by column")
    assert_allclose(fit.predict(*expected["cells"], True), expected["results"], rtol=1e-6)


def test_version_5_opens_for_good():
    expected = json.loads(VERSION_1.with_name("fit-version-5.json").read_text())
    fit = Completion.load(VERSION_1.with_name("fit-version-5.npz"))
    assert_allclose(fit.predict(*expected["cells"], True), expected["results"], rtol=1e-6)
