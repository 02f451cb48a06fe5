import gzip

import pandas as pd
import pytest

from chargeseg.csvfiles import write_csv
from chargeseg.errors import InputError
from chargeseg.io.tables.table import read_table
from tablefiles import write_rows, write_workbook

COLUMNS = {"operator": ["Betreiber"], "bus": [], "share": ["Anteil"], "segment": []}
HEADER = ["operator", "bus", "share"]


def read(path):
    return read_table(path, COLUMNS, required=HEADER)


def read_bytes(tmp_path, content):
    path = tmp_path / "plan.csv"
    path.write_bytes(content)
    return read(path)


def contents(table):
    return list(
        zip(table.lines, table.text("operator"), table.text("bus"), table.numbers("share"), strict=True)
    )


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_every_encoding_and_delimiter_gives_the_same_table(tmp_path, encoding, delimiter):
    rows = [
        ["Plan for one operator, by bus"],
        [],
        [" BUS ", "remark", "Anteil", "Operator"],
        ["007", "two\r\nlines", "0,25", " Müller; Söhne, Größe\u00a0"],
        ["", "", "", ""],
        ["NA", "", " 1 ", "=B"],
    ]
    table = read(write_rows(tmp_path / "plan.csv", rows, delimiter, encoding, "\r\n"))
    assert contents(table) == [(4, "Müller; Söhne, Größe", "007", 0.25), (7, "=B", "NA", 1)]
    assert table.has("bus")
    assert not table.has("segment")


def test_the_bytes_decide_the_format_not_the_suffix(tmp_path):
    assert contents(read_bytes(tmp_path, gzip.compress(b"operator,bus,share\rA,1,1\r"))) == [(2, "A", "1", 1)]
    assert contents(read(write_workbook(tmp_path / "b.csv", [HEADER, ["A", 1, 1]]))) == [(2, "A", "1", 1)]


def test_a_workbook_keeps_its_row_numbers_and_bus_names(tmp_path):
    rows = [[], [], ["", "", *HEADER], ["", "", "A", 17.0, 1.234], [" "], ["", "", "B", "007", "0,5"]]
    path = write_workbook(tmp_path / "plan.xlsx", [["Read me"]], [], rows, dimension="A1:XFD1048576")
    assert contents(read(path)) == [(4, "A", "17", 1.234), (6, "B", "007", 0.5)]


def test_a_table_spread_over_two_sheets_is_refused(tmp_path):
    path = write_workbook(tmp_path / "plan.xlsx", [HEADER, ["A", 1, 1]], [HEADER, ["B", 1, 1]])
    with pytest.raises(InputError, match="'Sheet1' and 'Sheet2' both hold"):
        read(path)


def test_our_own_files_read_back(tmp_path):
    shares = [0.125, 1 / 3, 1e-7, 22.125, 1.0]
    plan = pd.DataFrame({"operator": ["=A", "'=B", "-C", "Ü", '"q"'], "bus": "1", "share": shares})
    write_csv(tmp_path / "plan.csv", plan)
    table = read(tmp_path / "plan.csv")
    assert list(table.text("operator")) == list(plan["operator"])
    assert list(table.numbers("share")) == shares


def test_files_pasted_together_read_as_one(tmp_path):
    part = "operator,bus,share\nMüller,1,1\n"
    table = read_bytes(tmp_path, part.encode("cp1252") + part.encode("utf-8-sig") + b"\x1a")
    assert contents(table) == [(2, "Müller", "1", 1), (4, "Müller", "1", 1)]


def column(tmp_path, delimiter, cells):
    rows = [HEADER, *(["A", "1", cell] for cell in cells)]
    return list(read(write_rows(tmp_path / "plan.csv", rows, delimiter)).numbers("share"))


@pytest.mark.parametrize(
    ("delimiter", "cells", "values"),
    [
        (",", ["1.234"], [1.234]),
        (";", ["0,125", "1234,567"], [0.125, 1234.567]),
        (";", ["1,234", "22,5"], [1.234, 22.5]),
        (";", ["1.234", "22.5"], [1.234, 22.5]),
        (";", ["1.234", "1.234,5"], [1234, 1234.5]),
        (",", ["1,234", "1,234,567"], [1234, 1234567]),
        (";", ["19 000", "19'000.5", "\u22123", "1,5E+03", ",5"], [19000, 19000.5, -3, 1500, 0.5]),
    ],
)
def test_numbers_with_one_possible_meaning(tmp_path, delimiter, cells, values):
    assert column(tmp_path, delimiter, cells) == values


@pytest.mark.parametrize(
    ("delimiter", "cells", "message"),
    [
        (",", ["1", "1,234"], "line 3: share '1,234' is ambiguous: it could mean 1234 or 1.2340"),
        (";", ["1,500"], "could mean 1500 or 1.50"),
        (";", ["1.234"], "ambiguous"),
        (";", ["22,5", "1.234"], "line 3: share '1.234' is ambiguous"),
        (",", ["22.5", "1,234"], "line 3: share '1,234' is ambiguous"),
        (",", ["22,5", "1.234"], "line 3: share '1.234' is ambiguous"),
        (",", ["1", ""], "line 3: share is empty"),
        *(
            (",", [bad], "line 2: share .* is not a number")
            for bad in ["nan", "inf", "1e999", "1_0", "2 2", "5%"]
        ),
    ],
)
def test_other_numbers_get_a_message(tmp_path, delimiter, cells, message):
    with pytest.raises(InputError, match=f"plan.csv, .*{message}"):
        column(tmp_path, delimiter, cells)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"a,b\n1,2\n", "no header .* operator, bus, share"),
        (b"x\noperator,bus,shares\n", "line 2: the header has no column for share. It has .*'shares'"),
        (b"operator,bus,share,Anteil\n", "columns 3 .* and 4 .* both stand for share"),
        (b'operator,bus,share\nA,1,1\n"B,1,1\nC,1,1\n', "line 3: a quoted cell is not closed"),
        (b"operator,bus,share\nA,1,0,5\n", "line 2: has 4 cells"),
        (b"operator,bus,share,\nA,1,0,5\n", "line 2: has 4 cells"),
        (b"operator,share,bus,segment\nA,1,7,\nA,0,5,7,\n", "line 3: has 5 cells"),
        (b"operator,bus,share,remark\nA,1,0.25,x\nA,2,0.2", "line 3: .* cut off"),
        (b"operator,bus,share\nA\0,1,1\n", "line 2: holds binary data"),
        ("operator,bus,share\nMüller,1,1\n".encode("cp850"), "line 2: is not UTF-8"),
        (b"operator,bus,share\n" + "Зарядка".encode("cp1251") + b",1,1\n", "line 2: is not UTF-8"),
        (gzip.compress(b"operator,bus,share\nA,1,1\n", mtime=0)[:-6], "incomplete gzip"),
        (b"PK\x03\x04 and no more", "incomplete workbook"),
        (b"\xd0\xcf\x11\xe0 and no more", "cannot be read as a workbook"),
    ],
)
def test_a_broken_file_is_refused_with_the_place_and_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=f"plan.csv.*{message}"):
        read_bytes(tmp_path, content)


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(InputError, match=r"none\.csv: cannot be read"):
        read(tmp_path / "none.csv")
    with pytest.raises(InputError, match="is not a file"):
        read(tmp_path)
