"""The examples in the README, the manual and the notebooks run."""

import doctest
import re
import shlex
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pandas as pd
import pytest

import pymanopt_rram
from pymanopt_rram import cvxpy, datasets, sklearn
from pymanopt_rram._cli.commands.main import main

from .helpers import ROOT, table_with_gaps
from .manual import PAGES, run_examples


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def pages_with(language):
    pages = [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.parent.name == "guides"))
        for page in PAGES
        if blocks(page, language)
    ]
    return pytest.mark.parametrize("page", pages)


def words_and_numbers(text):
    parts = re.split(r"(-?\d+\.?\d*)", text)
    return [part.split() for part in parts[::2]], [float(part) for part in parts[1::2]]


def check_same_output(printed, shown):
    (words, numbers), (shown_words, shown_numbers) = map(words_and_numbers, (printed, shown))
    assert words == shown_words
    # On another processor, a last digit may round the other way.
    assert numbers == pytest.approx(shown_numbers, rel=0.05)


def test_a_wrong_figure_in_an_example_is_noticed():
    with pytest.raises(AssertionError):
        check_same_output("True 0.4", "True 0.5")


@pages_with("python")
@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
def test_python_examples_print_what_the_page_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = list(run_examples(page))
    assert any(example.printed for example in examples)
    for example in examples:
        check_same_output(example.printed, example.shown["output"] or "")
        assert bool(example.figure) == bool(example.shown["picture"])


@pages_with("console")
def test_command_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame(table_with_gaps()[1]).add_prefix("x")
    table.to_csv("table.csv", index=False)
    table.stack().dropna().rename_axis(["user", "item"]).rename("rating").to_csv("ratings.csv")
    Path("pairs.csv").write_text("0,x1\n")
    for line in "".join(blocks(page, "console")).splitlines():
        assert main(shlex.split(line)[2:]) == 0, line
    assert np.isfinite(pd.read_csv("filled.csv")).all(axis=None)


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem
)
def test_notebook(path, tmp_path, monkeypatch):
    def has_plots(notebook):
        outputs = (output for cell in notebook.cells for output in cell.get("outputs", []))
        return any("image/png" in output.get("data", {}) for output in outputs)

    monkeypatch.delenv("MPLBACKEND")
    stored = nbformat.read(path, as_version=4)
    assert has_plots(stored)
    assert has_plots(nbclient.execute(stored, cwd=tmp_path))


def test_the_reference_lists_every_public_name():
    listed = re.findall(
        r"::: pymanopt_rram\.(\w+)$", (ROOT / "docs/api.md").read_text(), re.MULTILINE
    )
    assert sorted(listed) == sorted(pymanopt_rram.__all__)


PUBLIC = [
    getattr(module, name)
    for module in (pymanopt_rram, cvxpy, datasets, sklearn)
    for name in module.__all__
]


@pytest.mark.parametrize("public", PUBLIC, ids=lambda public: public.__name__)
def test_the_examples_in_docstrings(public):
    # Pytest's own search misses a class that is named by its public path.
    tests = doctest.DocTestFinder().find(public, module=False, globs={public.__name__: public})
    assert tests
    for test in tests:
        assert not doctest.DocTestRunner().run(test).failed
