"""`python -m tests.manual`: run the manual's examples, and write their output and pictures.

A block of Python may be followed by a `text` block for what it prints, and by a picture for the
figure that it draws. The blocks of one page share their variables.
"""

import io
import os
import re
import tempfile
from contextlib import chdir, redirect_stdout
from dataclasses import dataclass

from .helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

_EXAMPLE = re.compile(
    r"```python\n(?P<code>.*?)```\n"
    r"(?:\n```text\n(?P<output>.*?)```\n)?"
    r"(?:\n!\[[^]]*\]\((?P<picture>pictures/[^)]*)\))?",
    re.DOTALL,
)


@dataclass
class Example:
    shown: re.Match
    printed: str
    figure: object


def run_examples(page):
    import matplotlib.pyplot as plt

    plt.close("all")
    variables = {"__name__": "__main__"}
    for shown in _EXAMPLE.finditer(page.read_text(encoding="utf-8")):
        with redirect_stdout(io.StringIO()) as printed:
            exec(compile(shown["code"], page.name, "exec"), variables)
        figure = plt.gcf() if plt.get_fignums() else None
        plt.close("all")
        yield Example(shown, printed.getvalue(), figure)


def refresh(page):
    text = page.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        examples = list(run_examples(page))
    for example in reversed(examples):  # So that the earlier positions stay right.
        if example.shown["output"] is not None:
            start, end = example.shown.span("output")
            text = text[:start] + re.sub(r" +\n", "\n", example.printed) + text[end:]
        if example.shown["picture"]:
            example.figure.savefig(page.parent / example.shown["picture"], dpi=100)
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    os.environ["MPLBACKEND"] = "Agg"
    for page in PAGES:
        refresh(page)
