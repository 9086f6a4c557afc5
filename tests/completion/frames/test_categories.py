import numpy as np
import pandas as pd
import pytest

from pymanopt_rram import fill
from pymanopt_rram._cli.commands.main import main

SIZES = np.array(["small", 'medium, or "M"', "large"], dtype=object)


def animals(count=300, seed=0):
    """The middle size lies between the others, where the highest estimate would never pick it."""
    rng = np.random.default_rng(seed)
    size, is_wild = rng.integers(3, size=count), rng.random(count) < 0.4
    frame = pd.DataFrame(
        {
            "id": [f"animal {i}" for i in range(count)],
            "length": 20 + 10 * size + rng.normal(size=count),
            "weight": 5 + 3 * size + 0.5 * rng.normal(size=count),
            "range": 4 + 9 * is_wild + rng.normal(size=count),
            "size": SIZES[size],
            "wild": pd.array(is_wild, "boolean"),
            "code": pd.array(10 * (size % 2), "Int64"),
        }
    )
    gaps = rng.random(frame.shape) < 0.1
    gaps[1:, 0] = False
    gaps[0, 0] = True
    return frame, frame.mask(gaps)


def share_right(filled, truth, given, name):
    return np.mean((filled[name].astype(object) == truth[name].astype(object))[given[name].isna()])


@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.slow
def test_gaps_get_the_likeliest_level_in_their_own_dtype(dtype):
    truth, given = animals()
    given = given.astype({"size": dtype})
    before = given.copy()
    filled, std = fill(given, return_std=True, categorical=True)
    pd.testing.assert_frame_equal(given, before)
    assert filled.dtypes.equals(given.dtypes)
    assert filled["id"].equals(given["id"])
    assert std["size"].isna().all()
    for name in "size", "wild":
        assert filled[name][given[name].notna()].equals(given[name].dropna())
        assert share_right(filled, truth, given, name) > 0.85


@pytest.mark.slow
def test_categories_inform_the_numbers():
    truth, given = (each[["length", "range", "size"]] for each in animals())
    given = given.dropna(subset="range")
    errors = [fill(given, categorical=each)["length"] - truth["length"] for each in (True, False)]
    assert errors[0].std() < errors[1].std() / 2


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_rare_levels_do_not_decide_against_the_model(seed):
    rng = np.random.default_rng(seed)
    size = rng.normal(size=400)
    truth = pd.DataFrame({"length": size, "weight": size + 0.3 * rng.normal(size=400)})
    chances = 1 / np.arange(1, 26) ** 1.5
    for name in "town", "breed", "owner":
        truth[name] = rng.choice(25, 400, p=chances / chances.sum()).astype(str)
    given = truth.mask(rng.random(truth.shape) < 0.2)
    errors = (fill(given, categorical=True)["weight"] - truth["weight"])[given["weight"].isna()]
    assert errors.std() < 0.8


def test_named_columns_may_hold_codes():
    truth, given = animals()
    filled = fill(given, categorical=["code", "size"], bounds=(0, None))
    assert set(filled["code"]) == {0, 10}
    assert share_right(filled, truth, given, "code") > 0.85


@pytest.mark.slow
def test_weights_are_laid_out_as_the_frame():
    truth, given = animals()
    weights = pd.DataFrame(1.0, given.index, given.columns)
    weights.iloc[::2] = 2.0
    filled = fill(given, categorical=True, weights=weights)
    assert share_right(filled, truth, given, "size") > 0.8


def test_a_table_of_categories_alone():
    truth, given = (each[["size", "code"]].assign(same="x") for each in animals())
    given.loc[5, "same"] = None
    with pytest.warns(UserWarning, match="no data|'same' stay empty"):
        filled = fill(given, categorical=["size", "code", "same"])
    assert filled["same"].equals(given["same"])
    assert share_right(filled, truth, given, "code") > 0.8


def test_rare_levels_do_not_spoil_the_rest():
    truth, given = animals(400)
    given["town"] = np.where(np.arange(400) < 30, [f"town {i // 2}" for i in range(400)], "city")
    filled = fill(given, categorical=True)
    assert (filled["length"] - truth["length"])[given["length"].isna()].std() < 2


def test_levels_that_look_alike_get_a_warning():
    given = animals()[1]
    given.loc[:1, "size"] = "Small"
    with pytest.warns(UserWarning, match="differ only in"):
        fill(given, categorical=True)


def test_bad_choices_are_named():
    given = animals(600)[1]
    with pytest.raises(ValueError, match="'colour', which is no column"):
        fill(given, categorical=["colour"])
    with pytest.raises(ValueError, match="'id' has 599 levels"):
        fill(given, categorical=["id"])
    with pytest.raises(TypeError, match="needs a DataFrame"):
        fill(np.ones((3, 3)), categorical=True)


@pytest.mark.parametrize(
    ("given_as", "wanted_as"),
    [("csv", "csv"), ("xlsx", "xlsx"), ("parquet", "parquet"), ("csv", "parquet")],
)
@pytest.mark.slow
def test_the_command_fills_categories(tmp_path, given_as, wanted_as):
    truth, given = (each.drop(columns="wild") for each in animals())
    source, target = tmp_path / f"in.{given_as}", tmp_path / f"out.{wanted_as}"
    getattr(given, f"to_{given_as.replace('xlsx', 'excel')}")(source, index=False)
    assert main(["complete", str(source), "-o", str(target), "--categorical", "size,code"]) == 0
    filled = getattr(pd, f"read_{wanted_as.replace('xlsx', 'excel')}")(target)
    assert filled["id"][1:].tolist() == given["id"][1:].tolist()
    assert share_right(filled, truth, given, "size") > 0.85
    assert set(filled["code"].astype(float)) == {0, 10}


@pytest.mark.slow
def test_the_summary_suggests_the_flag(tmp_path, capsys):
    animals()[1].to_csv(path := tmp_path / "animals.csv", index=False)
    main(["complete", str(path)])
    assert "--categorical would also use and fill size, wild" in capsys.readouterr().out
    main(["complete", str(path), "--categorical"])
    assert "and the levels of size, wild" in capsys.readouterr().out


@pytest.mark.parametrize(("levels", "is_filled"), [(50, True), (51, False)])
@pytest.mark.slow
def test_true_takes_at_most_50_levels(levels, is_filled):
    keepers = [f"k{i % levels}" for i in range(300)]
    frame = animals()[0][["length", "weight"]].assign(keeper=keepers)
    frame.loc[7, "keeper"] = None
    assert fill(frame, categorical=True)["keeper"].notna().all() == is_filled


def test_too_many_indicators_for_the_memory_are_refused_at_once(monkeypatch):
    monkeypatch.setattr("pymanopt_rram._support.runtime.resources.memory_limit", lambda: 3 * 10**9)
    table = pd.DataFrame({"x": np.arange(100_000.0), "store": np.arange(100_000) % 500})
    with pytest.raises(ValueError, match="100,000 rows with 499 levels of categories needs 5"):
        fill(table, categorical=["store"])
