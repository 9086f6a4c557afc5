import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pymanopt_rram._cli.commands.main import main
from pymanopt_rram._cli.files.options import Options
from pymanopt_rram._cli.files.read import read_matrix
from tests.helpers import table_with_gaps

from .conftest import matrix

FRAME = pd.DataFrame(table_with_gaps((30, 5), 1, 0.15, 0.1)[1], columns=list("abcde"))
ORDINARY = b"application/vnd.openxmlformats-officedocument.spreadsheetml.sheet.main+xml"
WITH_MACROS = b"application/vnd.ms-excel.sheet.macroEnabled.main+xml"


def run(source, target, *flags):
    return main(["complete", str(source), "-o", str(target), *flags])


def test_a_folder_has_the_columns_and_the_widest_types_of_all_its_files(tmp_path):
    (folder := tmp_path / "parts").mkdir()
    FRAME.iloc[:15, :4].astype("float32").to_parquet(folder / "0.parquet", index=False)
    FRAME.iloc[15:].to_parquet(folder / "1.parquet", index=False)
    assert run(folder, tmp_path / "out.parquet") == 0
    filled = pq.read_table(tmp_path / "out.parquet")
    assert filled.schema.types == [pa.float64()] * 5
    assert filled["e"].null_count == 0


def test_a_folder_of_metadata_alone_is_named(tmp_path):
    pq.write_metadata(pa.schema([("a", pa.float64())]), tmp_path / "_common_metadata")
    with pytest.raises(ValueError, match="no Parquet file with data"):
        read_matrix(tmp_path, Options())


def workbook(path, old, new):
    FRAME.to_excel(plain := path.with_name("plain.xlsx"), index=False)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
        target.writestr("xl/vbaProject.bin", b"macros")
    return path


@pytest.mark.slow
def test_macros_stay_under_their_own_ending_alone(tmp_path, capsys):
    source = workbook(tmp_path / "in.xlsm", ORDINARY, WITH_MACROS)
    for name, kind in ("out.xlsm", WITH_MACROS), ("out.xlsx", ORDINARY):
        assert run(source, tmp_path / name) == 0
        with zipfile.ZipFile(tmp_path / name) as written:
            assert kind in written.read("[Content_Types].xml")
            assert ("xl/vbaProject.bin" in written.namelist()) == (kind == WITH_MACROS)
    assert "choose .xlsm" in capsys.readouterr().err
    assert run(tmp_path / "plain.xlsx", tmp_path / "other.xlsm") == 2


def test_a_strict_workbook_is_named(tmp_path):
    usual = b"schemas.openxmlformats.org/spreadsheetml/2006/main"
    source = workbook(tmp_path / "in.xlsx", usual, b"purl.oclc.org/ooxml/spreadsheetml/main")
    with pytest.raises(ValueError, match="Strict Open XML"):
        read_matrix(source, Options())


def test_matrix_market_signs_and_skew_symmetry(load):
    head = "%%MatrixMarket matrix coordinate real skew-symmetric\n3 3 2\n"
    found = matrix(load(head + "2 1 +1.5e+1\n+3 1 -.5\n"))
    np.testing.assert_array_equal(found, [[0, -15, 0.5], [15, 0, np.nan], [-0.5, np.nan, 0]])


@pytest.mark.parametrize(
    ("name", "values", "position", "is_measured"),
    [
        ("rownames", 3 * np.arange(30), 0, False),
        ("Unnamed: 0.1", np.arange(30)[::-1], 1, False),
        ("X", np.arange(1, 31), 0, False),
        ("n", np.arange(30), 5, False),
        ("date", 45000 + 7 * np.arange(30), 5, False),
        ("Order Date", 45000.5 + np.arange(30) // 2, 2, False),
        ("startDate", 20240100 + np.arange(1, 31), 3, False),
        ("updated", 45000 + np.arange(30) ** 2, 2, True),
        ("days to date", np.arange(30) % 7, 2, True),
    ],
)
def test_row_numbers_and_serial_dates_are_left_alone(source, name, values, position, is_measured):
    frame = FRAME.copy()
    frame.insert(position, name, values)
    found = source(frame.to_csv(index=False))
    assert found.data.shape[1] == 5 + is_measured
    assert (f"leaving alone {name}" in found.description) != is_measured
    assert source(frame.to_csv(index=False), columns=("1-6",)).data.shape[1] == 6


def test_ids_that_look_alike_get_a_warning(load):
    with pytest.warns(UserWarning, match="differ only in Unicode form"):
        load("user,item,rating\na,caf\u00e9,1\nb,cafe\u0301,2\na,tea,3\n")
