"""Lists of entries read the same whether the file is short or long."""

import gzip

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from pymanopt_rram._cli.files import read
from pymanopt_rram._cli.files.text import long_triplets

RATINGS = "".join(f"{i % 11 + 1},{i % 13 * 1000},{i % 5 + 0.5}\n" for i in range(140))
HEADED = "user,item,rating\n" + RATINGS
EXPECTED = np.loadtxt(RATINGS.splitlines(), delimiter=",")


@pytest.fixture
def long(monkeypatch):
    monkeypatch.setattr(read, "HEAD_BYTES", 450)
    monkeypatch.setattr(long_triplets, "_PIECE_LETTERS", 300)
    monkeypatch.setattr(long_triplets, "_TAIL_LETTERS", 60)
    monkeypatch.setattr(read, "read_text_file", None)  # It must never be held whole.


@pytest.fixture(params=["short", "long"])
def length(request):
    if request.param == "long":
        request.getfixturevalue("long")


def listed(data):
    row_labels, column_labels = data.axes.labels
    return np.c_[row_labels[data.rows], column_labels[data.columns], data.values]


def with_line(line, text=HEADED):
    """`line` becomes line 101."""
    lines = text.splitlines(keepends=True)
    return "".join([*lines[:100], line, *lines[100:]])


SAVED = {
    "bare": RATINGS,
    "title and times": "Export\n\nuserId,movieId,rating,time\r\n"
    + RATINGS.replace("\n", ",964982703\r\n"),
    "tabs": RATINGS.replace(",", "\t").replace("\n", "\t881250949\n"),
    "colons": RATINGS.replace(",", "::"),
    "spaces": RATINGS.replace(",", "  ") + "\n\n",
    "carriage returns": HEADED.replace("\n", "\r"),
    "utf-16": HEADED.replace(",", ";").replace(".", ",").encode("utf-16"),
    "gzip": gzip.compress(("\ufeff" + RATINGS).encode()),
    "total": HEADED + "Total,all,27000\nSource: us\n",
    "padded": HEADED.replace(",", " , "),
    "comment": with_line("# 1 2\n,,\n"),
    "reviews": "user,item,rating,review\n" + RATINGS.replace("\n", ',"good,\n""very""\n1,2,3"\n'),
    "stray quote": "user,item,rating,note\n" + RATINGS.replace("\n", ',5" disk\n'),
}


@pytest.mark.parametrize("form", SAVED)
def test_however_they_were_saved(form, length, load):
    assert_array_equal(listed(load(SAVED[form])), EXPECTED)


@pytest.mark.parametrize("prefix", ["", "u"])
def test_regular_lines_take_the_short_cut(prefix, long, load, monkeypatch):
    slow, load_sheet = [], long_triplets.load_sheet
    monkeypatch.setattr(
        long_triplets, "load_sheet", lambda *given: slow.append(given[0]) or load_sheet(*given)
    )
    data = load("user,item,rating\n" + "".join(prefix + line for line in RATINGS.splitlines(True)))
    assert len(data.values) == 140
    assert sum(len(sheet.rows) for sheet in slow) < 10


@pytest.mark.parametrize("odd", ["007", "+7", "x", "7.0", "True", "NA", "Łódź", str(2**63 - 1)])
def test_an_odd_id_far_down_a_file_of_integers(odd, length, load):
    assert {"7", odd} <= set(load(with_line(f" {odd} ,0,1\n")).axes.labels[0])


def test_columns_are_found_by_name(load):
    data = load("rating,item,user\n1,007,9007199254740993\n2,7,9007199254740992\n3,NA,5\n")
    assert [list(each) for each in data.axes.labels] == [[5, 2**53, 2**53 + 1], ["007", "7", "NA"]]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1,2,oops\n", "line 101, column rating: 'oops'"),
        ("1,2,inf\n", "line 101, column rating: the value is infinite"),
        ("1,2,3,5\n", "line 101 has 4 cells.*--skip-rows 101-101"),
        ("1, ,3\n", "line 101, column item: the id is empty"),
    ],
)
def test_a_bad_line_is_named_and_can_be_skipped(line, message, length, load):
    with pytest.raises(ValueError, match=message):
        load(with_line(line))
    assert_array_equal(listed(load(with_line(line), skip_rows=(range(101, 102),))), EXPECTED)


def test_what_shows_only_far_down(length, load):
    text = with_line("Müller;1;2,5\n", HEADED.replace(".5", "").replace(",", ";"))
    with pytest.warns(UserWarning, match="cp1252"):
        data = load(text.encode("cp1252"))
    assert (data.axes.labels[0][data.rows[99]], data.values[99]) == ("Müller", 2.5)


def test_weights(length, source):
    text = "trust,user,item,rating\n" + "".join(
        f"{i},{line}" for i, line in enumerate(RATINGS.splitlines(True))
    )
    found = source(text, weights="trust")
    assert_array_equal(listed(found.data), EXPECTED)
    assert_array_equal(found.weights, np.arange(140))
    with pytest.raises(ValueError, match="line 101, column trust: a weight"):
        source(with_line("-1,1,1,1\n", text), weights="1")


@pytest.mark.parametrize(
    "header", ["Entity,Code,Year,Gini", "country_id,iso_id,year,value", "Land,Kürzel,Jahr,Wert"]
)
def test_a_line_for_each_entity_and_year(header, length, load):
    lines = (f"land {i // 8},{'' if i < 16 else i // 8}x,{2001 + i % 8},{i}.5\n" for i in range(80))
    data = load(f"{header}\n{''.join(lines)}")
    assert (data.shape, list(data.axes.labels[1])) == ((10, 8), list(range(2001, 2009)))


def test_dated_ratings_stay_ratings(load):
    lines = (f"u{i % 5},film {i % 7},2024-01-{1 + i % 6:02},{i % 4}\n" for i in range(30))
    assert load("user,item,date,rating\n" + "".join(lines)).shape == (5, 7)
