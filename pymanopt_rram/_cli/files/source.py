"""What reading a file gives."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from pymanopt_rram._completion.frames.categories import Categories
from pymanopt_rram._completion.frames.panels import Panel
from pymanopt_rram._support.algebra.arrays import Array


@dataclass(frozen=True)
class Source:
    """A file's matrix, and for a table the way to write it back.

    Attributes:
        data: The argument for `complete`: `Triplets`, or a Dask DataFrame.
        description: How the file was read, for the user to check.
        kind: The format: text, xlsx, xlsm, xltx, parquet, npy, npz or mtx.
        weights: One for each of the data's values: an array, or a Dask Series.
        unused: The names of the columns that triplets leave aside.
        as_frame: Gives the whole table, text columns too, around the filled numbers. Its columns
            are numbered if the file has no header.
        rewrite: Writes the filled numbers into a copy of the file, in its own format.
        is_locked: The cells that `rewrite` cannot write to, if there can be any.
        is_formula: The cells that are gaps only to the fit, and whose formulas `rewrite` keeps.
        categories: The columns that `data` holds as indicators. The two writers take the codes of
            their levels after the numbers.
        could_be_categories: The columns that `--categorical` would add.
        labels: The columns of text that are neither fitted nor a panel's keys.
        left_with_gaps: The names of those among them that have gaps.
    """

    data: Any
    description: str
    kind: str
    weights: Any = None
    unused: tuple[str, ...] = ()
    as_frame: Callable[[Array], pd.DataFrame] | None = None
    rewrite: Callable[[Array, Path], None] | None = None
    is_locked: Array | None = None
    is_formula: Array | None = None
    categories: Categories | None = None
    could_be_categories: tuple[str, ...] = ()
    panel: Panel | None = None
    labels: tuple[pd.Series, ...] = ()
    left_with_gaps: tuple[str, ...] = ()

    @property
    def is_table(self) -> bool:
        """Whether the file gives whole rows, and not a list of cells."""
        return self.rewrite is not None or self.kind == "npy"
