import json

import pytest

from chargeseg.errors import InputError
from chargeseg.io.registers.devices import read_devices
from tablefiles import write_rows, write_workbook

REGISTER = ["Betreiber", "Anschlussleistung", "Breitengrad", "Längengrad", "P1 [kW]", "P2 [kW]"]
GOOD = ["Good", "22", "50,1", "8,6", "", ""]


@pytest.fixture
def read(tmp_path):
    return lambda *rows, share=1: read_devices(write_rows(tmp_path / "devices.csv", rows, ";"), share)


def test_a_recent_register(read):
    header = ["Ladeeinrichtungs-ID", "Betreiber", "Anzeigename (Karte)", "Anzahl Ladepunkte"]
    header += ["Nennleistung\nLadeeinrichtung [kW]", "Breitengrad", "Längengrad", "Nennleistung Stecker1"]
    reading = read(
        ["Register"],
        header,
        ["1", "Strom\u00a0Mu\u0308ller ", "Blitz", "2", "22,5", "48,442", "9,5", "22"],
        ["2", "Strom  Müller", "", "2", "22,5", "48,442", "9,50", "22"],
    )
    same = {"operator": "Strom Müller", "power_kw": 22.5, "latitude": 48.442, "longitude": 9.5}
    same |= {"bus": "", "site": "48.442 9.5", "segment": ""}
    assert reading.devices.drop(columns=["site_name", "address"]).to_dict("records") == [
        {"device": "1", "display_name": "Blitz", "line": 4, **same},
        {"device": "2", "display_name": "", "line": 5, **same},
    ]
    assert json.loads(json.dumps(reading.summary())) == {
        "format": "BNetzA",
        "rejected_unknown_power_rows": 0,
        **{"rows": 2, "devices": 2, "capacity_mw": 0.045, "operator_spellings": 2, "operators": 1},
        **{
            f"{kind}_{unit}": 0
            for kind in ("repaired", "rejected", "doubtful", "omitted")
            for unit in ("rows", "mw")
        },
    }


def test_an_old_register_with_plug_powers_only(tmp_path):
    header = ["Betreiber", "Standort", "Längengrad [DG]", "Breitengrad [DG]", "P1 [kW]", "P2 [kW]"]
    row = ["A", "Street 1", 13.75, "51,04", 50, "3,7"]
    reading = read_devices(write_workbook(tmp_path / "old.xlsx", [["Register"], header, row, row]))
    assert reading.devices[["device", "power_kw", "latitude", "longitude"]].values.tolist() == [
        ["line-3", 53.7, 51.04, 13.75],
        ["line-4", 53.7, 51.04, 13.75],
    ]


@pytest.mark.parametrize(
    ("cells", "values", "reason"),
    [
        (["22", "9,1", "54,2", "", ""], [22, 54.2, 9.1], "swapped"),
        (["22", "48,65.", "9,3", "", ""], [22, 48.65, 9.3], "'48,65.'"),
        (["22", "52,7", "8123456", "", ""], [22, 52.7, 8.123456], "'8123456'"),
        (["22", "52.123.456", "13.405", "", ""], [22, 52.123456, 13.405], "mistyped"),
        (["2 x 22", "50", "9", "22", "22"], [44, 50, 9], "'2 x 22'"),
        (["", "50", "9", "150; 50", "22"], [172, 50, 9], "no device power"),
        (["1,200", "50", "9", "600", "600"], [1200, 50, 9], "'1,200'"),
    ],
)
def test_repairs_are_listed(read, cells, values, reason):
    reading = read(REGISTER, GOOD, ["A", *cells])
    assert reading.devices.loc[1, ["power_kw", "latitude", "longitude"]].tolist() == values
    (note,) = reading.notes.itertuples()
    assert (note.line, note.device, note.action, note.power_kw) == (3, "line-3", "repaired", values[0])
    assert reason in note.reason


@pytest.mark.parametrize(
    ("power", "plugs"),
    [("0", ["11", "Ja"]), ("", ["11", "1.200"]), ("4 x 11", ["11", ""]), ("22/20", ["11", ""])],
)
def test_a_sum_over_plugs_that_may_be_too_low_is_kept_in_doubt(read, power, plugs):
    notes = read(REGISTER, GOOD, ["A", power, "50", "9", *plugs]).notes
    assert notes[["line", "action", "power_kw"]].values.tolist() == [[3, "repaired", 11], [3, "kept", 11]]


def test_too_many_unreadable_plugs_stop_the_run(read):
    with pytest.raises(InputError, match=r"line 3: .* 1 of 2 rows lose power"):
        read(REGISTER, GOOD, ["A", "", "50", "9", "11", "2 x 300"], share=0.4)


@pytest.mark.parametrize(("other", "noted"), [("300", [2]), ("22.5", [])])
def test_a_point_that_only_the_delimiter_explains_is_noted(tmp_path, other, noted):
    rows = [["operator", "bus", "power_kw"], ["A", "1", "1.200"], ["A", "2", other]]
    reading = read_devices(write_rows(tmp_path / "stations.csv", rows))
    assert reading.devices["power_kw"][0] == 1.2 and reading.notes["line"].tolist() == noted


STATIONS = ["operator", "bus", "power_kw", "comment"]


@pytest.mark.parametrize("between", ["", "B,2,400,x\n", "B,2,400,x\r\n\r\nB,3,400,\n"])
def test_stray_quotes_swallow_no_rows(tmp_path, between):
    (path := tmp_path / "s.csv").write_text(f'{",".join(STATIONS)}\nA,1,300,"\n{between}C,2,500,"\nD,1,1,\n')
    with pytest.raises(InputError, match="line 2: a quoted cell seems to swallow"):
        read_devices(path)
    write_rows(path, [STATIONS, ["A", "1", "300", "Main Street 1,\nTown"], ["B", "2", "1", ""]])
    assert len(read_devices(path).devices) == 2


@pytest.mark.parametrize("write", [write_rows, write_workbook])
def test_data_above_the_header_are_no_title(tmp_path, write):
    with pytest.raises(InputError, match="line 2: looks like data, but lies above the header in line 3"):
        read_devices(write(tmp_path / "s", [["Stations", 2026], ["A", 1, 500], STATIONS, ["Z", 1, 1]]))


@pytest.mark.parametrize("order", [1, -1])
def test_a_table_that_goes_on_in_another_sheet_is_refused(tmp_path, order):
    sheets = [[STATIONS, ["A", 1, 1]], [["B", 2, 500]]][::order]
    with pytest.raises(InputError, match="seems to continue the table"):
        read_devices(write_workbook(tmp_path / "s.xlsx", *sheets))


@pytest.mark.parametrize(
    ("row", "lost_mw", "reason"),
    [
        (["", "50", "50", "9"], 0.05, "no operator"),
        (["A", "-5", "9", "50"], 0, "'-5'"),
        (["A", "03. Jul", "50", "9"], 0, "'03. Jul'"),
        (["A", "50", "", ""], 0.05, "neither a bus nor coordinates"),
        (["A", "50", "0", "0"], 0.05, "not a place"),
        (["A", "50", "50", "3123456"], 0.05, "'3123456'"),
    ],
)
def test_rejections_are_listed_and_counted(read, row, lost_mw, reason):
    reading = read(REGISTER, GOOD, row)
    (note,) = reading.notes.itertuples()
    assert (note.line, note.action) == (3, "rejected")
    assert reason in note.reason
    summary = reading.summary()
    assert [summary[key] for key in ("rows", "devices", "rejected_rows", "rejected_mw")] == [2, 1, 1, lost_mw]


def test_a_row_with_only_unused_cells_is_not_dropped_silently(read):
    reading = read([*REGISTER, "Ort"], [*GOOD, "Ulm"], ["", "", "", "", "", "", "Ulm"])
    assert reading.summary()["rejected_rows"] == 1


def test_too_many_rejected_rows_or_too_much_rejected_power_stop_the_reading(read):
    assert len(read(REGISTER, *[GOOD] * 99, ["", "22", "50", "9"], share=0.01).devices) == 99
    with pytest.raises(InputError, match=r"(?s)1 of 99 rows.*max_rejected_share.*line 100: no device power"):
        read(REGISTER, *[GOOD] * 98, ["A", "", "50", "9"], share=0.01)
    with pytest.raises(InputError, match=r"1 of 200 rows, with 0\.300 MW"):
        read(REGISTER, *[GOOD] * 199, ["", "300", "50", "9"], share=0.01)


def test_watts_typed_as_kilowatts_are_kept_and_reported(read):
    reading = read(REGISTER, ["A", "22000", "50", "9"])
    assert (reading.summary()["capacity_mw"], reading.summary()["doubtful_mw"]) == (22, 22)


def test_a_plain_table_mixes_buses_and_coordinates(read):
    reading = read(
        ["Device", "Operator", "Power (kW)", "Bus", "Lat", "Lon", "Site"],
        ["a", "A", "19000", "007", "", "", ""],
        ["", "A", "11 kW", "", "9.5", "50", ""],
        ["a", "B", "11", "", "151.2", "-33.9", "Depot"],
    )
    assert reading.devices[["device", "power_kw", "bus", "site"]].values.tolist() == [
        ["a", 19000, "007", "a"],
        ["line-3", 11, "", "9.5 50.0"],
        ["a-line-4", 11, "", "Depot"],
    ]
    assert reading.devices.loc[2, ["latitude", "longitude"]].tolist() == [-33.9, 151.2]
    assert reading.notes[["line", "action"]].values.tolist() == [[2, "kept"], *[[4, "repaired"]] * 2]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([["operator", "bus", "power_kw"], ["A", "1", "1,234 kW"]], "line 2: power_kw '1,234' is ambiguous"),
        ([["operator", "bus", "Power [GW]"], ["A", "1", "1"]], "no column for power_kw"),
        ([["operator", "latitude", "power_kw"], ["A", "1", "1"]], "no column for bus, nor for both"),
        ([["operator", "bus", "power_kw"]], "no devices"),
        ([["operator", "bus", "power_kw"], ["A", "1", "x"]], "leaves none"),
    ],
)
def test_unusable_tables(read, rows, message):
    with pytest.raises(InputError, match=message):
        read(*rows)


@pytest.mark.parametrize(
    ("name", "rows", "rejected", "stated_kw"),
    [
        ("register-layouts/2017-04-11_full.xlsx", 1784, 0, 0),
        ("register-layouts/2019-01-09_full.xlsx", 7343, 1, 329_241.6),
        ("register-layouts/2022-01-01_full.xlsx", 25_868, 0, 1_457_864.3),
        ("register-layouts/2024-09-01_excerpt.xlsx", 108, 0, 6351.9),
        ("register-layouts/2026-02-27_excerpt_utf8bom.csv", 19, 0, 933),
        ("register-2025-09-24.csv.gz", 95_565, 0, 7_032_009),
    ],
)
def test_published_editions(data_dir, name, rows, rejected, stated_kw):
    reading = read_devices(data_dir / name)
    assert (reading.summary()["rows"], reading.summary()["rejected_rows"]) == (rows, rejected)
    from_plugs = reading.notes.loc[reading.notes["reason"].str.contains("charging points"), "power_kw"]
    assert reading.devices["power_kw"].sum() - from_plugs.sum() == pytest.approx(stated_kw, abs=0.5)


def test_a_site_keeps_its_name_and_address_however_long_or_repeated(tmp_path):
    header = ["operator", "bus", "power_kw", "Name", "Straße", "Hausnummer", "Ort", "Town"]
    rows = [["A", 1, 22, "Car\npark", "Mühlweg", "3a", "Ulm", ""], ["A", 1, 22, "x" * 2000, "", 7, "Ulm", ""]]
    devices = read_devices(write_rows(tmp_path / "s.csv", [header, *rows])).devices
    assert devices["site_name"].tolist() == ["Car park", "x" * 200]
    assert devices["address"].tolist() == ["Mühlweg 3a, Ulm", "Ulm"]
