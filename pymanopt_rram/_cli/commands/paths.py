"""Checking the files that a command is to write."""

import os
from itertools import combinations, product
from pathlib import Path

from pymanopt_rram._support.runtime.atomic import check_writable


def check_paths(inputs: list[Path | None], outputs: list[Path | None], force: bool = False) -> None:
    """Before any work: outputs must be writable, apart, and no input unless that is asked for."""
    sources, targets = [path for path in inputs if path], [path for path in outputs if path]
    for target in targets:
        check_writable(target)
        if target.is_dir():
            raise ValueError(f"cannot write {target}: it is a folder")
        if target.exists() and not os.access(target, os.W_OK):
            raise ValueError(f"cannot write {target}: permission denied")
    for first, second in combinations(targets, 2):
        if first.resolve() == second.resolve():
            raise ValueError(f"{first} is named for two outputs")
    for source, target in product(sources, targets):
        if not force and source.exists() and target.exists() and source.samefile(target):
            raise ValueError(
                f"{target} is also an input; choose another name, or overwrite it with --force"
            )
