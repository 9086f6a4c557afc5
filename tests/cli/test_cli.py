import gzip
import io
import json
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pymanopt_rram import Completion, __version__
from pymanopt_rram._cli.main import main
from pymanopt_rram._files.tables import Table

from ..support import table_with_gaps

TRUTH, DATA = table_with_gaps((30, 20), rank=2)
USERS, ITEMS = ["007", "7", *(f"u{i}" for i in range(28))], np.arange(20) * 10**12


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows, columns = np.nonzero(~np.isnan(DATA))
    ratings = {"buyer": np.array(USERS)[rows], "sku": ITEMS[columns], "stars": DATA[rows, columns]}
    pd.DataFrame(ratings).to_csv("ratings.csv", index=False)
    pd.DataFrame(DATA, [f"={i}+1" for i in range(30)]).add_prefix("x").to_csv("table.csv")


@pytest.fixture
def run(capsys):
    def run(command, code=0):
        found = main(command.split())
        output = capsys.readouterr()
        assert found == code, output.err
        return output

    return run


def test_demo(run):
    facts = json.loads(run("demo --json --seed 3 --plot demo.png").out)
    assert facts["rank"] == facts["true_rank"] == facts["rank_path"][-1]
    assert facts["true_error"] < 1e-8
    assert Path("demo.png").read_bytes().startswith(b"\x89PNG")


def test_version(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert __version__ in capsys.readouterr().out


@pytest.mark.parametrize(("encoding", "name"), [("utf-16", "out.csv"), ("cp1252", "out.csv.gz")])
def test_only_the_gaps_change(encoding, name, run):
    template = (
        'Größen;;;;\r\n\r\n"Name";a; b;c;Notiz\r\n"x;1";1,0;2,00;3.000,0;"zwei\nZeilen ""so"""\r\n'
        'y;2;{};6000;\r\n;;;;\r\n"w;2";{};10;15.000;5" disk\r\nz;4;8{}'
    )
    Path("in.csv").write_bytes(template.format("n/a", "-200", "").encode(encoding))
    run(f"complete in.csv -o {name} --na-values -200,-999")
    written = Path(name).read_bytes()
    expected = template.format(4, 5, ";12000").encode(encoding)
    assert (gzip.decompress(written) if name.endswith("gz") else written) == expected


def test_decimal_commas_between_commas_are_quoted(run):
    Path("in.csv").write_text('a,b\n"0,5",1\n"1,5",3\n,5\n"3,5",7\n')
    run("complete in.csv -o out.csv")
    assert '\n"2,5",5\n' in Path("out.csv").read_text()


@pytest.mark.parametrize("source", ["csv", "xlsx", "parquet"])
@pytest.mark.parametrize("target", ["tsv", "xlsx", "parquet"])
def test_between_formats(source, target, run):
    frame = pd.DataFrame(DATA).add_prefix("x")
    frame.insert(0, "name", [f"n{i}" for i in range(30)])
    getattr(frame, f"to_{source.replace('xlsx', 'excel')}")(f"in.{source}", index=False)
    run(f"complete in.{source} -o out.{target}")
    readers = {
        "tsv": lambda path: pd.read_csv(path, sep=None, engine="python"),
        "xlsx": pd.read_excel,
    }
    filled = readers.get(target, pd.read_parquet)(f"out.{target}")
    assert list(filled["name"]) == list(frame["name"])
    assert_allclose(filled[frame.columns[1:]], TRUTH, atol=1e-7)


def test_parquet_keeps_its_index_and_types(run):
    frame = pd.DataFrame(DATA, pd.date_range("2024", periods=30)).add_prefix("x").astype("float32")
    frame.assign(flag=True).to_parquet("in.parquet")
    run("complete in.parquet -o out.parquet")
    filled = pd.read_parquet("out.parquet")
    pd.testing.assert_frame_equal(
        filled.where(frame.assign(flag=1).notna()), pd.read_parquet("in.parquet")
    )
    assert filled.notna().all(axis=None)


def test_labels_in_workbooks_are_never_formulas(run):
    run("complete table.csv -o first.xlsx")
    run("complete first.xlsx -o second.xlsx")
    cell = openpyxl.load_workbook("second.xlsx").active["A2"]
    assert (cell.value, cell.data_type) == ("=0+1", "s")


def test_ratings_to_a_dense_table(run):
    run("complete ratings.csv -o out.csv")
    assert_allclose(pd.read_csv("out.csv", index_col="buyer").loc[USERS], TRUTH, atol=1e-8)
    run("complete table.csv -o out.npy")
    assert_allclose(np.load("out.npy"), TRUTH, atol=1e-8)


@pytest.mark.parametrize("header", ["", "buyer,sku\n", "who,what\n"])
def test_predict_by_the_users_ids(header, run):
    run("complete ratings.csv --save-model model")
    Path("pairs.csv").write_text(f"{header}007,{ITEMS[3]}\n7,{ITEMS[3]}.0\nnew,{ITEMS[3]}\n")
    output = run("predict model pairs.csv --std")
    found = pd.read_csv(io.StringIO(output.out))
    assert list(found["row"]) == ["007", "7", "new"]
    assert_allclose(found["prediction"], [*TRUTH[:2, 3], TRUTH[:, 3].mean()], atol=1e-8)
    assert found["std"][0] < 1e-8 < 0.1 < found["std"][2]
    assert "1 of 3 pairs" in output.err
    assert Completion.load("model").predict("7", ITEMS[3]) == pytest.approx(TRUTH[1, 3])


def test_top(run):
    run("complete ratings.csv --save-model model")
    best = [
        each["column"]
        for each in json.loads(run("predict model --top 2 --json").out)
        if each["row"] == "7"
    ]
    assert best == [
        str(ITEMS[j]) for j in np.argsort(-np.where(np.isnan(DATA[1]), TRUTH[1], -np.inf))[:2]
    ]


def test_summary_and_streams(run):
    output = run("complete table.csv -o out.csv --max-rank 1 --method bayes --plot plot.svg")
    assert re.search(
        r"(?s)comma-separated.*method: +bayes\nrank: +1\n.*RMSE.*column means", output.out
    )
    assert "wrote out.csv" in output.err
    quiet = run("complete table.csv -o out.csv --quiet --json")
    assert (quiet.err, json.loads(quiet.out)["rank"]) == ("", 2)


def test_no_convergence_has_its_own_exit_code(run):
    assert (
        "before it converged" in run("complete table.csv --max-time 0 --save-model m", code=3).err
    )
    assert not Completion.load("m").converged


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("complete missing.csv", "No such file"),
        ("complete table.csv -o ./table.csv", "--force"),
        ("complete table.csv -o same --save-model same", "two outputs"),
        ("complete table.csv -o nowhere/out.csv", "does not exist"),
        ("complete table.csv -o out.npz", "cannot write .npz"),
        ("complete table.csv --plot plot.txt", ".png"),
        ("complete table.csv --columns nope", "no column 'nope'"),
        ("complete twice.csv", "row a, column x.*--duplicates mean"),
        ("complete huge.mtx -o out.csv", "3,000,000 × 3,000,000 table needs .* GB"),
        ("predict table.csv ratings.csv", "not a saved fit"),
        ("predict model", "--top"),
    ],
)
def test_bad_input(command, message, run):
    Path("twice.csv").write_text("user,item,rating\na,x,1\na,x,2\n")
    Path("huge.mtx").write_text(
        "%%MatrixMarket matrix coordinate real general\n3000000 3000000 1\n1 1 1\n"
    )
    before = {path: path.read_bytes() for path in Path().iterdir()}
    output = run(command, code=2)
    assert re.search(message, output.err)
    assert not output.out
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_interrupt_while_writing_leaves_the_old_file(run, monkeypatch):
    def interrupted(self, file, filled, target):
        target.write_text("half")
        raise KeyboardInterrupt

    before = {path: path.read_bytes() for path in Path().iterdir()}
    monkeypatch.setattr(Table, "rewrite_text", interrupted)
    assert "interrupted" in run("complete table.csv -o table.csv --force", code=130).err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_real_ratings_beat_the_means(run, shared_data):
    facts = json.loads(run(f"complete {shared_data}/ml-latest-small/ratings.csv --json").out)
    assert facts["held_out_rmse"] < 0.9 * facts["baseline_rmse"]
