"""`python -m tests.benchmarks NAME`: measure, and write the tables and plots of docs/results."""

import argparse
import importlib
import tempfile
import warnings
from pathlib import Path

from pymanopt_rram import UnderdeterminedWarning

from ..helpers import ROOT, SHARED_DATA
from .harness import Page

NAMES = (
    "paper",
    "general",
    "semidefinite",
    "constraints",
    "sdplib",
    "modelling",
    "losses",
    "speed",
    "tall",
    "recovery",
    "accuracy",
    "faults",
    "panels",
    "draws",
    "scale",
    "files",
    "cluster",
)


def main(argv=None):
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks", description=__doc__)
    parser.add_argument("name", choices=NAMES)
    parser.add_argument("--quick", action="store_true", help="small sizes, to a temporary folder")
    parser.add_argument(
        "--output", type=Path, help="the folder to write to (default: docs/results)"
    )
    parser.add_argument(
        "--movielens", type=Path, help="a folder with ml-100k and ml-1m (default: download)"
    )
    parser.add_argument("--sdplib", type=Path, help="SDPLIB's data folder (default: left out)")
    for program in "csdp", "sdplr", "lorads", "mixing":
        parser.add_argument(f"--{program}", help="the path of that program (default: left out)")
    parser.add_argument("--records", type=Path, help="a folder that keeps peers' answers on SDPLIB")
    parser.add_argument("--rdatasets", type=Path, help="a git clone of Rdatasets")
    parser.add_argument("--release", type=Path, help="a checkout of an earlier release")
    parser.add_argument("--dinosaur", type=Path, help="dino_trimmed.mat (default: left out)")
    parser.add_argument(
        "--data", type=Path, default=SHARED_DATA, help="a folder with the other data sets"
    )
    options = parser.parse_args(argv)
    folder = options.output or (
        Path(tempfile.mkdtemp()) if options.quick else ROOT / "docs/results"
    )
    page = Page(options.name, folder)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnderdeterminedWarning)
        importlib.import_module(f".{options.name}", __package__).run(page, options)
    print(f"wrote {page.save()}")


if __name__ == "__main__":
    main()
