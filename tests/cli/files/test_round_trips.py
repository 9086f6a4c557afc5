"""Any table comes back with every given cell, label and type as it was."""

import csv
import datetime
from decimal import Decimal

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
import scipy.sparse
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from pymanopt_rram._cli.commands.main import main

HEIGHT = 12
quickly = settings(max_examples=4, phases=[Phase.generate])
seeds = st.integers(0, 2**32 - 1)
words = st.text("abé中 ,;\"'", max_size=6).map(lambda text: f"w{text}w")


def column_of(cells):
    return st.lists(st.none() | cells, min_size=HEIGHT, max_size=HEIGHT)


def numbers(seed, width=4):
    """Values from 10 to 100 with two decimals. Each row has one gap, in turn."""
    rng = np.random.default_rng(seed)
    table = np.outer(rng.uniform(4, 9, HEIGHT), rng.uniform(3, 10, width)).round(2)
    table[np.arange(HEIGHT), np.arange(HEIGHT) % width] = np.nan
    return table


def as_lists(table):
    return [[None if np.isnan(value) else value for value in line] for line in table.tolist()]


def fill_file(source, *flags):
    target = source.with_name("filled" + source.suffix)
    arguments = ["complete", str(source), "-o", str(target), "-q", "--method", "rram", *flags]
    assert main([*arguments, "--max-rank", "1"]) == 0
    return target


def assert_only_gaps_changed(before, after):
    assert len(after) == len(before)
    for old, new in zip(before, after, strict=True):
        assert new not in (None, "") if old in (None, "") else new == old


FILLED_TYPES = [
    (pa.int8(), round),
    (pa.uint64(), round),
    (pa.float32(), float),
    (pa.float64(), float),
    (pa.decimal128(5, 2), lambda value: Decimal(f"{value:.2f}")),
    (pa.decimal256(40, 1), lambda value: Decimal(f"{value:.1f}")),
    (pa.string(), str),
    (pa.large_string(), str),
    (pa.dictionary(pa.int32(), pa.string()), str),
]
OTHER_TYPES = [
    (pa.int64(), st.integers(2**60, 2**63 - 1)),
    (pa.uint64(), st.integers(2**63, 2**64 - 1)),
    (pa.bool_(), st.booleans()),
    (pa.binary(), st.binary(max_size=4)),
    (pa.date32(), st.integers(-(10**6), 10**7)),
    (pa.time64("ns"), st.integers(0, 10**13)),
    (pa.timestamp("ns", "Europe/Paris"), st.integers(0, 10**18)),
    (pa.timestamp("ms"), st.integers(0, 10**15)),
    (pa.duration("us"), st.integers(0, 10**9)),
    (pa.list_(pa.int64()), st.lists(st.integers(0, 9), max_size=2)),
    (pa.struct([("x", pa.int8())]), st.fixed_dictionaries({"x": st.integers(0, 9)})),
    (pa.map_(pa.string(), pa.int8()), st.lists(st.tuples(words, st.integers(0, 9)), max_size=1)),
    (pa.null(), st.none()),
    (pa.string(), words),
]


@quickly
@given(seeds, st.data())
@pytest.mark.slow
def test_parquet(tmp_path_factory, seed, data):
    table, columns = numbers(seed, len(FILLED_TYPES)), {}
    for j, ((kind, convert), cells) in enumerate(zip(FILLED_TYPES, as_lists(table.T), strict=True)):
        columns[f"value {j}"] = pa.array([cell and convert(cell) for cell in cells], kind)
    for j, (kind, cells) in enumerate(OTHER_TYPES):
        columns[f"other {j}"] = pa.array(data.draw(column_of(cells)), kind)
    source = tmp_path_factory.mktemp("parquet") / "table.parquet"
    pq.write_table(pa.table(columns, metadata={"owner": "someone"}), source)
    before = pq.read_table(source)
    after = pq.read_table(fill_file(source, "--columns", f"1-{len(FILLED_TYPES)}"))
    assert after.schema.equals(before.schema, check_metadata=True)
    for name in columns:
        if name.startswith("other"):
            assert after[name].equals(before[name])
        else:
            assert_only_gaps_changed(before[name].to_pylist(), after[name].to_pylist())


@quickly
@given(seeds, column_of(words), st.sampled_from(",;\t|"))
def test_text(tmp_path_factory, seed, notes, separator):
    rows = [
        [f"{i:03}", note, *line]
        for i, (note, line) in enumerate(zip(notes, as_lists(numbers(seed)), strict=True))
    ]
    source = tmp_path_factory.mktemp("text") / "table.csv"
    with source.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, delimiter=separator)
        writer.writerows([["id", "note", *"abcd"], *rows])

    def columns(path):
        with path.open(newline="", encoding="utf-8") as file:
            return list(zip(*csv.reader(file, delimiter=separator), strict=True))

    before, after = columns(source), columns(fill_file(source, "--encoding", "utf-8"))
    assert after[:2] == before[:2]
    for old, new in zip(before[2:], after[2:], strict=True):
        assert_only_gaps_changed(old, new)


@quickly
@given(seeds, column_of(words | st.booleans()), column_of(st.dates(datetime.date(1950, 1, 1))))
@pytest.mark.slow
def test_workbook(tmp_path_factory, seed, notes, days):
    book = openpyxl.Workbook()
    book.active.append(["note", "seen", *"abcd"])
    for note, day, line in zip(notes, days, as_lists(numbers(seed)), strict=True):
        book.active.append([note, day, *line])
    book.save(source := tmp_path_factory.mktemp("workbook") / "table.xlsx")
    target = fill_file(source, "--columns", "a,b,c,d")
    before, after = (
        list(openpyxl.load_workbook(path).active.iter_cols(values_only=True))
        for path in (source, target)
    )
    assert after[:2] == before[:2]
    for old, new in zip(before[2:], after[2:], strict=True):
        assert_only_gaps_changed(old, new)


@pytest.mark.parametrize("ending", [".npy", ".mtx"])
@quickly
@given(seeds, st.integers(-100, 100))
def test_plain_matrices(tmp_path_factory, ending, seed, exponent):
    table = -numbers(seed) * np.pi * 10.0**exponent
    source, is_given = tmp_path_factory.mktemp("matrix") / f"table{ending}", ~np.isnan(table)
    if ending == ".npy":
        np.save(source, table)
    else:
        scipy.io.mmwrite(source, scipy.sparse.coo_array(np.nan_to_num(table)), precision=17)
    target = fill_file(source)
    after = np.load(target) if ending == ".npy" else np.loadtxt(target, comments="%", skiprows=3)
    after = after if ending == ".npy" else after.reshape(table.T.shape).T
    assert np.isfinite(after).all()
    assert np.array_equal(after[is_given], table[is_given])
