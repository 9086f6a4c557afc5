"""What is too large is refused before it is unpacked."""

import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.sparse

from pymanopt_rram import Completion, complete
from pymanopt_rram._support.runtime import resources


@pytest.fixture(autouse=True)
def little_memory(monkeypatch):
    monkeypatch.setattr(resources, "_TRIFLE", 0)
    monkeypatch.setattr(resources, "memory_limit", lambda: 10_000_000)


@pytest.mark.parametrize(
    ("head", "repeated"),
    [
        (b"a,b,c,d,e\n", b"1,2,,4,5\n"),
        (b"user,item,rating\n", b"1,2,3\n"),
        (b"", b"x"),
        (b"a,b\n1,2\n", b"\n"),
        (b"%%MatrixMarket matrix coordinate real general\n2 2 1\n", b"1 1 1\n"),
    ],
)
def test_text_that_unpacks_to_much(head, repeated, load):
    with pytest.raises(ValueError, match=r"unpacks to \d+ MB"):
        load(gzip.compress(head + repeated * 1_000_000, 1))


def test_other_formats(load):
    openpyxl.Workbook().save(workbook := io.BytesIO())
    with zipfile.ZipFile(workbook, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet2.xml", b" " * 2_000_000)
    scipy.sparse.save_npz(sparse := io.BytesIO(), scipy.sparse.csr_array(np.ones((600, 600))))
    table = pd.DataFrame({"a": np.ones(10**6)}).to_parquet()
    for content in workbook.getvalue(), sparse.getvalue(), table:
        with pytest.raises(ValueError, match=r"\d+ (MB|cells).* needs"):
            load(content)


def test_a_saved_fit_whose_array_claims_too_much(tmp_path):
    complete([[1, 2], [2, 4]]).save(tmp_path / "fit")
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**11, 3)}
    with zipfile.ZipFile(tmp_path / "fit") as old, zipfile.ZipFile(tmp_path / "bad", "w") as new:
        for name in set(old.namelist()) - {"row_means.npy"}:
            new.writestr(name, old.read(name))
        with new.open("row_means.npy", "w") as file:
            np.lib.format.write_array_header_1_0(file, claim)
    with pytest.raises(ValueError, match="damaged"):
        Completion.load(tmp_path / "bad")
