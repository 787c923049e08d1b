import itertools

import numpy as np
import openpyxl
import pandas as pd
import pytest
from fragilis.data import InputError, limits
from fragilis.data.tables import evidence
from fragilis.data.tables.table import read_table

ENCODINGS = {
    "utf-8": "Città 木造",
    "utf-8-sig": "Città",
    "utf-16": "木造",
    "utf-16-le": "béton",
    "cp1252": "béton armé",
    "cp932": "木造住宅",
}
STYLES = [(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), ("   ", "."), ("   ", ",")]


@pytest.mark.parametrize(("encoding", "style"), list(itertools.product(ENCODINGS, STYLES)))
def test_any_way_of_saving_gives_the_same_table(encoding, style, write):
    separator, mark = style
    rng = np.random.default_rng([len(encoding), len(separator), ord(mark)])
    for _ in range(6):
        values = np.round(rng.lognormal(size=rng.integers(2, 30)), 4)
        labels = rng.choice([ENCODINGS[encoding], "A-L"], len(values))
        lines = [separator.join(rng.permutation([["Class", " PGA_g"], ["class ", "pga_g"]])[0])]
        lines += [
            f"{label}{separator}{value:.4f}".replace(".", mark)
            for label, value in zip(labels, values, strict=True)
        ]
        lines.insert(rng.integers(1, len(lines)), rng.choice(["", separator]))
        title = [["Survey, spring 2009", ""], []][rng.integers(2)]
        ending = str(rng.choice(["\n", "\r\n", "\r"]))
        table = read_table(write(ending.join(title + lines).encode(encoding)), ["class", "pga_g"])
        np.testing.assert_array_equal(table.numbers("pga_g"), values)
        assert list(table.labels("class")) == list(labels)


def test_one_column_with_decimal_commas(write):
    assert list(read_table(write("im\n0,49\n1,5\n"), ["im"]).numbers("im")) == [0.49, 1.5]


def test_workbook_asks_for_its_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    sheet = book.create_sheet("Data")
    for row in (["A title"], [], ["im", "class"], [0.1, 1.0], [0.25, 2]):
        sheet.append(row)
    book.save(path := tmp_path / "book.xlsx")
    with pytest.raises(InputError, match="Sheet, Data"):
        read_table(path)
    table = read_table(path, ["im"], sheet="data")
    assert list(table.numbers("im")) == [0.1, 0.25]
    assert list(table.labels("class")) == ["1", "2"]
    assert list(table.rows) == [4, 5]


def test_dataframe_values_survive_exactly():
    values = np.random.default_rng(0).lognormal(0, 9, 200)
    np.testing.assert_array_equal(read_table(pd.DataFrame({"im": values})).numbers("im"), values)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("im,n\n0.1,1\n\n,2\n", r'table.csv, row 4, column "im": the cell has no value'),
        ("im,n\n0.1,1\nabc,2\n", r'row 3, column "im": "abc" is not a plain number'),
        ("im,n\n0.1,1\n1_0,2\n", "not a plain number"),
        ("im,n\n0.1,1\ninf,2\n", "must be finite"),
        ("im,n\n0.1,1\n0.2,1\n0,3,2\n", "row 4: 3 cells under a header of 2"),
        ('im,n\n"2,500",1\n"1,000",2\n', "decimal mark or a thousands separator"),
        ("im;n\n2.500;1\n15;2\n", "decimal mark or a thousands separator"),
        ("im;n\n0,5;1\n0.25;2\n", "not a plain number"),
        ('im,n\n0.1,"1\n0.2,2\n0.3,3\n', "row 2.*quote"),
        ("im,im\n1,2\n", "two columns are named"),
        ("imm,n\n1,2\n", 'Did you mean "imm"'),
        ("im,n\n", "no rows below the header"),
        (" \n", "empty"),
        ("im,n\n1,2\0\n" + "1,2\n" * 9, "cannot be read as"),
    ],
)
def test_faults_are_named(text, message, write):
    with pytest.raises(InputError, match=message):
        read_table(write(text), ["im", "n"]).numbers("im")


def test_thousands_are_read_once_the_mark_is_plain(write):
    assert list(read_table(write('a,b\n0.5,"2,500"\n')).numbers("b")) == [2500]
    assert list(read_table(write("a;b\n0,5;2.500\n")).numbers("b")) == [2500]
    assert list(read_table(write("a;b\n1;2,500\n"), decimal=",").numbers("b")) == [2.5]


def test_skipping_keeps_count(write):
    table = read_table(write("im\n1\nx\n-1\n2\n"), ["im"], skip_invalid=True)
    assert list(evidence.intensities(table, "im")[table.kept]) == [1, 2]
    assert list(table.rows[~table.kept]) == [3, 4]


def test_a_label_that_starts_with_a_hash_is_data(write):
    table = read_table(write("# note\nclass,im\n#1,0.5\n# note\n#2,0.6\n"), ["im"])
    assert list(table.labels("class")) == ["#1", "#2"]


def test_limits(write, monkeypatch):
    monkeypatch.setattr(limits, "ROWS", 3)
    with pytest.raises(InputError, match="limit of 3 rows"):
        read_table(write("a,b\n" + "1,2\n" * 5))
    monkeypatch.setattr(limits, "FILE_BYTES", 5)
    with pytest.raises(InputError, match="larger than the limit"):
        read_table(write("a,b\n1,2\n"))


@pytest.mark.parametrize(
    ("cells", "order", "ranks", "names"),
    [
        ("0 3 1.0", None, [0, 3, 1], ["1", "2", "3"]),
        ("0 0", None, [0, 0], ["1"]),
        ("No yes TRUE", None, [0, 1, 1], ["1"]),
        ("DS0 ds2", None, [0, 2], ["DS1", "DS2"]),
        ("Heavy none", ["none", "light", "heavy"], [2, 0], ["light", "heavy"]),
    ],
)
def test_damage_states(cells, order, ranks, names):
    found = evidence.damage_states(read_table(pd.DataFrame({"d": cells.split()})), "d", order)
    assert (list(found[0]), found[1]) == (ranks, names)


@pytest.mark.parametrize(
    ("cells", "order", "message"),
    [
        ("light heavy", None, "no known order"),
        ("0 -999", None, "row 1.*whole number"),
        ("0 1.5", None, "whole number"),
        ("0 99", None, "past the limit"),
        ("a c", ["a", "b"], "row 1.*not in the stated order"),
    ],
)
def test_unclear_damage_is_refused(cells, order, message):
    with pytest.raises(InputError, match=message):
        evidence.damage_states(read_table(pd.DataFrame({"d": cells.split()})), "d", order)
