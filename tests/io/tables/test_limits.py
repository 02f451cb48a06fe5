import gzip
import random
import sys

import numpy as np
import pytest

from chargeseg import sizes
from chargeseg.errors import InputError
from chargeseg.io.registers import devices as door
from chargeseg.io.registers.devices import read_devices
from chargeseg.io.tables import cells, workbooks
from tablefiles import sheet_xml, write_rows, write_workbook

HEADER = ["operator", "bus", "power_kw"]
ROWS = [HEADER, *[["A", 1, 22]] * 200]
REGISTER = [
    ["Register"],
    ["Ladeeinrichtungs-ID", "Betreiber", "Anschlussleistung", "Breitengrad", "Längengrad", "P1 [kW]"],
    ["1", "Müller; Söhne", "22,5", "48,5", "9,25", "11"],
    ["2", "B", "", "9.5", "52,125", "11; 22"],
    ["3", "C", "1.500,5", "50.", "8291302", ""],
]

pytestmark = pytest.mark.slow
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap on memory")


@pytest.mark.parametrize("name", ["plain.csv", "packed.csv.gz", "book.xlsx"])
@pytest.mark.parametrize(
    ("limit", "message"),
    [
        ("MAX_FILE_BYTES", "bytes, over the limit of 20"),
        ("MAX_UNPACKED_BYTES", "unpacks to more than the limit of 20"),
        ("MAX_ROWS", "more rows than the limit of 20"),
    ],
)
def test_each_limit_holds_for_each_format(tmp_path, monkeypatch, name, limit, message):
    plain = write_rows(tmp_path / "plain.csv", ROWS)
    (tmp_path / "packed.csv.gz").write_bytes(gzip.compress(plain.read_bytes()))
    write_workbook(tmp_path / "book.xlsx", ROWS)
    monkeypatch.setattr(sizes, limit, 20)
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read_devices(tmp_path / name)


@pytest.mark.parametrize(
    ("filler", "count", "message"),
    [
        (b"\n", 6_000_000, "more rows"),
        (b"x", 6_000_000, "line 2: the row is longer"),
        (b'"\n",', 50_000, "longer"),
    ],
)
def test_a_gzip_bomb_is_refused(tmp_path, filler, count, message):
    path = tmp_path / "bomb.csv.gz"
    path.write_bytes(gzip.compress(b"operator,bus,power_kw\n" + filler * count, 1))
    with pytest.raises(InputError, match=message):
        read_devices(path)


def test_a_file_that_unpacks_far_beyond_its_size_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(sizes, "HARMLESS_UNPACKED_BYTES", 2**20)
    path = tmp_path / "bomb.csv.gz"
    path.write_bytes(gzip.compress(b"operator,bus,power_kw\n" + (b" " * 999 + b"\n") * 30_000))
    with pytest.raises(InputError, match="100 times its size"):
        read_devices(path)


def test_too_many_unusable_rows_stop_the_reading_early_and_few_do_not(tmp_path, monkeypatch):
    monkeypatch.setattr(door, "_WATCHED_ROWS", 5000)
    path = write_rows(tmp_path / "s.csv", [HEADER, *[["A", 1, "x"]] * 6000, *[["A", 1, 22]] * 6000])
    with pytest.raises(InputError, match=r"(?s)5,000 of the first 5,000 rows.*line 2: the power 'x'"):
        read_devices(path, 0.4)
    assert len(read_devices(path, 0.5).devices) == 6000


def test_a_value_in_the_last_cell_of_a_sheet_is_refused(tmp_path):
    corner = '<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>'
    with pytest.raises(InputError, match="stray cells"):
        read_devices(write_workbook(tmp_path / "bomb.xlsx", sheet_xml(ROWS) + corner))


@linux_only
def test_one_long_string_in_many_cells_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(workbooks, "MAX_WORKBOOK_MEMORY_BYTES", 256 * 1024**2)
    rows = '<row><c t="s"><v>0</v></c></row>' * 1000
    path = write_workbook(tmp_path / "bomb.xlsx", rows, shared_strings=["x" * 1_000_000])
    with pytest.raises(InputError, match="bytes of memory"):
        read_devices(path)


def test_the_text_that_is_kept_has_limits(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="line 202: operator is longer than the limit"):
        read_devices(write_rows(tmp_path / "long.csv", [*ROWS, ["x" * 1001, 1, 22]]))
    monkeypatch.setattr(cells, "MAX_TABLE_CHARACTERS", 799)
    with pytest.raises(InputError, match="limit of 799 characters"):
        read_devices(write_rows(tmp_path / "many.csv", ROWS))


def mutate(content, rng, pieces):
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(content))
        content = content[:start] + rng.choice(pieces) + content[start + rng.choice([0, 0, 1, 4]) :]
    return content


def reads_soundly(path):
    """Whether the file is read. Any failure but an InputError fails the test."""
    try:
        reading = read_devices(path, max_rejected_share=1)
    except InputError as error:
        assert path.name in str(error)
        return False
    devices = reading.devices
    assert devices["device"].is_unique
    assert (np.isfinite(devices["power_kw"]) & (devices["power_kw"] > 0)).all()
    assert ((devices["latitude"].abs() <= 90) & (devices["longitude"].abs() <= 180)).all()
    assert devices[["device", "operator", "site"]].ne("").all(axis=None)
    assert reading.notes["reason"].notna().all()
    return True


def test_fuzzed_text_is_read_or_refused(tmp_path):
    rng = random.Random(1)
    path = write_rows(tmp_path / "fuzz.csv", REGISTER, ";")
    original = path.read_bytes()
    pieces = [b"", b"e999", b"000", b" kW", b"\xff\xfe", *(bytes([c]) for c in b"\"';,.\n\r\t\0-9 \xc3\x81")]
    outcomes = set()
    for _ in range(80):
        path.write_bytes(mutate(original, rng, pieces))
        outcomes.add(reads_soundly(path))
    assert outcomes == {True, False}


def test_fuzzed_workbooks_are_read_or_refused(tmp_path):
    rng = random.Random(2)
    path = tmp_path / "fuzz.xlsx"
    outcomes = set()
    for _ in range(10):
        write_workbook(path, mutate(sheet_xml(REGISTER), rng, ["", "9", "ZZ", "<", '"', "&", "-1"]))
        outcomes.add(reads_soundly(path))
        path.write_bytes(mutate(write_workbook(path, REGISTER).read_bytes(), rng, [b"\0", b"\xff"]))
        outcomes.add(reads_soundly(path))
    assert outcomes == {True, False}
