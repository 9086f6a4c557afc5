import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from pymanopt_rram._cli.commands.main import main
from pymanopt_rram._cli.commands.report import Report

# Maximise 2·X[1, 2] − x, where X has a unit diagonal and x = 3. The maximum is −1.
PROGRAM = "3\n2\n2 -1\n1 1 3\n0 1 1 2 1\n0 2 1 1 -1\n1 1 1 1 1\n2 1 2 2 1\n3 2 1 1 1\n"
TRIANGLE = "3\n1\n3\n1 1 1\n0 1 1 2 -1\n0 1 1 3 -1\n0 1 2 3 -1\n1 1 1 1 1\n2 1 2 2 1\n3 1 3 3 1\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.dat-s").write_text(PROGRAM)


def test_solution_is_printed_in_the_files_sign_and_written(capsys):
    assert main(["solve", "p.dat-s", "-o", "solution.npz", "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["status"], facts["ranks"]) == ("converged", [1, 1])
    assert facts["objective"] == pytest.approx(-1, abs=1e-4)
    assert max(facts["dimacs_errors"][each] for each in ("primal", "dual", "gap")) <= 1e-5
    with np.load("solution.npz") as saved:
        assert saved["block_1"] @ saved["block_1"].T == pytest.approx(np.ones((2, 2)), abs=1e-4)
        assert saved["block_2"] == pytest.approx([3])
        assert saved["multipliers"] == pytest.approx([1, 1, -1], abs=1e-4)
        assert saved["status"] == "converged"


@pytest.mark.parametrize(
    ("text", "flags", "code", "status"),
    [
        (PROGRAM, ["--max-time", "0"], 3, "limit"),
        (TRIANGLE, ["--max-rank", "1"], 4, "stalled"),
        (PROGRAM.replace("1 1 3", "1 1 -3"), [], 5, "infeasible"),
        (PROGRAM.replace("2 1 2 2", "2 1 1 1"), [], 6, "unbounded"),
    ],
    ids=range(4),
)
def test_each_outcome_has_its_exit_code(text, flags, code, status, capsys):
    Path("p.dat-s").write_text(text)
    assert main(["solve", "p.dat-s", *flags]) == code
    printed = capsys.readouterr()
    assert printed.out.split()[:2] == ["status:", status]
    assert printed.err.startswith("warning: ")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["cut.dat-s", "-o", "old.npz"], "cut.dat-s, line 9"),
        (["none.dat-s"], "none.dat-s: No such file"),
        (["p.dat-s", "-o", "p.dat-s"], "also an input"),
        (["p.dat-s", "-o", "solution.csv"], "must end in .npz"),
        (["p.dat-s", "-o", "nowhere/solution.npz"], "does not exist"),
        (["p.dat-s", "--tolerance", "2"], "tolerance must lie in"),
    ],
)
def test_bad_input_loses_nothing(arguments, message, capsys):
    Path("cut.dat-s").write_text(PROGRAM[:-4])
    Path("old.npz").write_text("old")
    assert main(["solve", *arguments]) == 2
    assert message in capsys.readouterr().err
    assert (Path("old.npz").read_text(), Path("p.dat-s").read_text()) == ("old", PROGRAM)


@pytest.mark.slow
def test_progress_is_shown_on_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr(Report, "shows_progress", True)
    assert main(["solve", "p.dat-s"]) == 0
    assert " iterations" in capsys.readouterr().err


@pytest.mark.slow
def test_solve_imports_no_pandas():
    code = (
        "import sys; from pymanopt_rram._cli.commands.main import main; "
        "sys.exit(main(['solve', 'p.dat-s']) or 'pandas' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0
