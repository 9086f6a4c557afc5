import gzip
import io
import json
import re
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pymanopt_rram import Completion, __version__, complete
from pymanopt_rram._cli.commands import picture
from pymanopt_rram._cli.commands.main import main
from pymanopt_rram._cli.files.tables import Table
from tests.helpers import table_with_gaps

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


@pytest.mark.slow
def test_the_demo_tells_rank_error_and_time(run):
    lines = dict(line.split(":", 1) for line in run("demo --seed 1").out.splitlines())
    assert list(lines) == ["matrix", "rank found", "error", "time"]
    assert f"of rank {lines['rank found'].strip()}," in lines["matrix"]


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
    assert "for 1 pair;" in output.err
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


@pytest.mark.slow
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
        ("complete missing.csv -o out.feather", "cannot write .feather"),
        ("complete table.csv -o out.csv.zst", "cannot write .zst"),
        ("complete table.csv -o out.parquet.gz", "cannot write .parquet.gz"),
        ("complete table.csv --sheet 1", "only to a workbook"),
        ("complete table.csv --scale log", "--scale log needs"),
        ("complete seasons.csv", "if season tells such lines apart"),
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
    Path("seasons.csv").write_text("user,item,season,rating\na,x,dry,1\na,x,wet,2\n")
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


@pytest.mark.slow
def test_real_ratings_beat_the_means(run, shared_data):
    facts = json.loads(run(f"complete {shared_data}/ml-latest-small/ratings.csv --json").out)
    assert facts["held_out_rmse"] < 0.9 * facts["baseline_rmse"]


def test_fills_take_their_columns_style_and_flags_stay(run):
    template = (
        "shop;share;price;n\nA;1,0 %;$2,50;3 e\nB;{};$5,00;6\nC;-3,0 %;{};-9 p\nD;4,0 %;$10,00;{}\n"
    )
    template += "E;5,0 %;$12,50;15\n"
    Path("in.csv").write_text(template.format("..", "", ": c"))
    run("complete in.csv -o out.csv")
    assert Path("out.csv").read_text() == template.format("2,0 %", "-$7,50", "12")
    run("complete in.csv -o out.parquet")
    assert list(pd.read_parquet("out.parquet")["n"]) == ["3 e", "6", "-9 p", "12", "15"]


def test_labels_that_would_run_are_guarded(run):
    ids = ["=1+1", "@SUM(1)", "-2|x", "+A!B", "@name", "+2+3", "-7", "Łódź"]
    lines = (f"{a},{b},{i + j}\n" for i, a in enumerate(ids) for j, b in enumerate(ids) if i != j)
    Path("in.csv").write_text("user,item,rating\n" + "".join(lines), encoding="utf-8")
    expected = {*(f"'{each}" for each in ids[:6]), *ids[6:]}
    assert "apostrophe" in run("complete in.csv -o out.csv --save-model m").err
    table = pd.read_csv("out.csv", index_col=0)
    assert set(table.index) == set(table.columns) == expected
    Path("top.csv").write_text(run("predict m --top 1").out, encoding="utf-8")
    assert set(pd.read_csv("top.csv")["row"]) == expected
    assert "not seen" not in run("predict m top.csv").err


def test_a_narrow_standard_output_gets_every_line(run, monkeypatch):
    Path("in.csv").write_text("user,item,rating\nŁódź,a,1\nŁódź,b,2\nżar,a,2\nOslo,b,3\n", "utf-8")
    run("complete in.csv --save-model m")
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert "escapes" in run("predict m --top 1").err
    assert stream.buffer.getvalue().splitlines()[2].startswith(rb"\u017car,b,")


def test_flags_for_the_fit(run):
    Path("in.csv").write_text("a,b,w\n1,2,1\n2,4,1\n3,,1\n4,8,1\n4,1000,0\n")
    facts = json.loads(run("complete in.csv -o out.csv --weights w --bounds -1,5 --json").out)
    assert (facts["entry_count"], facts["bounds"]) == (7, [-1, 5])
    assert Path("out.csv").read_text().endswith("3,5,1\n4,8,1\n4,1000,0\n")
    pd.DataFrame(np.exp(DATA / 4)).to_csv("in.csv")
    facts = json.loads(run("complete in.csv --scale log --ordered rows --bounds none --json").out)
    assert (facts["scale"], facts["ordered"], facts["bounds"]) == ("log", "rows", None)


@pytest.mark.slow
def test_a_repeated_cell_is_written_as_it_was_fitted(run):
    Path("in.csv").write_text("user,item,rating,w\na,x,1,3\na,x,5,1\na,x,9,0\na,y,4,1\nb,x,1,1\n")
    for duplicates, value in ("mean", 2), ("last", 5):
        run(f"complete in.csv -o out.csv --weights w --duplicates {duplicates}")
        assert pd.read_csv("out.csv")["x"][0] == value


def test_a_number_that_marks_gaps_is_noticed(run):
    table = pd.DataFrame(DATA + 10).add_prefix("x")
    table.fillna(-200).to_csv("in.csv", index=False)
    assert "--na-values -200" in run("complete in.csv --method rram --max-rank 1").err
    assert "--na-values" not in run("complete in.csv --na-values -200").err


@pytest.mark.parametrize(
    ("zeros", "elsewhere", "is_advised"), [(3, 1, True), (40, 1, False), (3, 0, False)]
)
@pytest.mark.slow
def test_advice_on_zeros_names_the_column_and_spares_an_answer(zeros, elsewhere, is_advised, run):
    year = np.where(np.arange(100) < zeros, 0, 1960.5 + np.arange(100) % 30)
    children = elsewhere + np.arange(100) % 4
    table = {"married": year, "children": children, "a": children + 9.5, "b": children + 7.5}
    pd.DataFrame(table).to_csv("in.csv", index=False)
    said = run("complete in.csv").err
    assert ("--na-values 0" in said) == ("of column 'married', in 3 cells" in said) == is_advised


def test_the_summary_counts_gaps(run):
    assert "nothing was written without -o" in run("complete table.csv").out
    Path("in.csv").write_text("n,a,b\nA,1,2\nHeading,,\nB,2,\nC,3,6\n")
    assert "1 filled, 2 left empty" in run("complete in.csv -o out.csv").out
    Path("in.csv").write_text("a,b\n1,2\n2,4\n")
    assert "no gaps" in run("complete in.csv -o out.csv").out


@pytest.mark.slow
def test_columns_in_different_units_share_no_noise_level(run):
    table = table_with_gaps((60, 6), 1, 0.1, noise=0.1)[1] * 10.0 ** np.arange(6)
    pd.DataFrame(table).add_prefix("x").to_csv("in.csv", index=False)
    summary = run("complete in.csv --plot plot.png").out
    assert "noise" not in summary
    assert 5 < int(re.search(r"(\d+)% of that of column means", summary)[1]) < 60
    assert re.search(r"\n {15}x5: \S+ \(its mean: \S+\)", summary)


@pytest.mark.slow
def test_the_picture_gives_columns_on_their_own_log_scales_an_equal_say(tmp_path, monkeypatch):
    from matplotlib.figure import Figure

    values = table_with_gaps((300, 6), 1, 0.1, noise=0.1)[1]
    values[:, :2] = 1e6 * np.exp(values[:, :2])
    fit, drawn = complete(values), []
    monkeypatch.setattr(Figure, "savefig", lambda figure, path, **_: drawn.append(figure))
    monkeypatch.setattr(picture, "replacing", nullcontext)
    picture.write_picture(fit, None, tmp_path / "plot.png")
    assert fit.scale == "log by column"
    assert np.abs(drawn[0].axes[0].get_xlim()).max() < 100
