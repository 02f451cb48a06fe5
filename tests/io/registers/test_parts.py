"""Power in lists or numbered columns, cells with two coordinates, and spreadsheets' habits."""

import re

import pytest
import yaml

from chargeseg.errors import InputError
from chargeseg.io.registers.devices import read_devices
from tablefiles import write_json, write_records, write_rows

pytestmark = pytest.mark.slow


@pytest.fixture
def read(tmp_path):
    def read(content, share=0.01, form="json", **options):
        path = tmp_path / "devices"
        if isinstance(content, str):
            write_rows(path, [line.split(";") for line in content.split("\n")], ";")
        elif isinstance(content, dict):
            write_json(path, content)
        else:
            write_records(path, content, form)
        return read_devices(path, share, **options)

    return read


def column(reading, name="power_kw"):
    return reading.devices[name].tolist()


def offered(error):
    return yaml.safe_load(re.search("  columns: .*", str(error.value))[0])


SITES = [
    {"id": 1, "operator": "A", "bus": 1, "plugs": [{"kw": 11, "qty": 2}, {"kw": 50, "qty": 1}]},
    {"id": 2, "operator": "B", "bus": 1, "plugs": [{"kw": 7, "qty": 3}]},
]


@pytest.mark.parametrize("form", ["json", "jsonl", "parquet"])
def test_columns_reach_into_a_list(read, form):
    with pytest.raises(InputError, match=r"has no column for power_kw") as error:
        read(SITES, form=form)
    assert offered(error)["columns"]["power_kw"] == "plugs.kw"
    with pytest.raises(InputError, match=r"'plugs\.qty' holds '2'") as question:
        read(SITES, form=form, **offered(error))
    reading = read(SITES, form=form, listed_twice="drop", **offered(question))
    assert (column(reading), column(reading, "device"), len(reading.notes)) == ([72, 21], ["1", "2"], 0)


def test_a_device_is_the_innermost_item_with_a_name_or_place_of_its_own(read):
    poles = [{"no": n, "at": "50.5 8.5", "out": [{"w": 7400}, {"w": 3700}]} for n in "ab"]
    columns = {"device": "poles.no", "lat_lon": "poles[].at", "power_w": "poles.*.out.*.w"}
    reading = read([{"operator": "A", "poles": poles}], columns=columns)
    assert reading.devices[["device", "power_kw", "latitude"]].values.tolist() == [
        [n, 11.1, 50.5] for n in "ab"
    ]
    assert column(read([{"operator": "A", "bus": 1, "p": [7, 22, 50]}], columns={"power_kw": "p"})) == [79]


def test_a_part_that_cannot_be_read_is_never_lost_in_silence(read):
    sites = [
        {"operator": "A", "bus": 1, "plugs": [{"kw": kw} for kw in kws]} for kws in ([11, None], [None], [7])
    ]
    with pytest.raises(InputError, match=r"record 1: .* lose power that way"):
        read(sites, columns={"power_kw": "plugs.kw"})
    reading = read(sites, 1, columns={"power_kw": "plugs.kw"})
    assert reading.notes[["line", "action"]].values.tolist() == [[1, "kept"], [2, "rejected"]]


def test_numbered_columns_add_up_and_one_of_them_alone_is_refused(read):
    text = "operator;bus;Out 1 kW;Out 2 kW;n 2;n 1\nA;1;3,7;22;2;1\nA;1;;50;1;\nA;1;7;0;0;3"
    with pytest.raises(InputError, match="has no column for power_kw") as error:
        read(text)
    assert offered(error) == {"columns": {"operator": "operator", "power_kw": "Out * kW", "bus": "bus"}}
    assert column(read(text, columns={"power_kw": "Out * kW", "count": "n *"})) == [47.7, 50, 21]
    with pytest.raises(InputError, match="one of several numbered columns") as error:
        read(text, columns={"power_kw": "Out 1 kW", "count": "none"})
    assert column(read(text, **offered(error))) == [25.7, 50, 7]


def test_one_answer_names_all_the_columns_that_it_stands_for(read):
    with pytest.raises(InputError, match=r"'AC points' holds '2'.* also stands for 'DC points'"):
        read("operator;bus;kw;AC points;DC points\nA;1;22;2;4")


@pytest.mark.parametrize(
    ("heading", "cell", "columns"),
    [
        ("Koordinaten", "50,25 8,5", {}),
        ("lat/lng", "(50.25, 8.5)", {}),
        ("geometry", "POINT (8.5 50.25)", {}),
        ("coordinates", "[8.5, 50.25]", {}),
        ("where", "8.5,50.25", {"lon_lat": "where"}),
        ("where", "[50.25, 8.5]", {"lat_lon": "where"}),
        ("where", "50.25,8.5", {"latitude": "where", "longitude": "where"}),
    ],
)
def test_one_cell_can_hold_both_coordinates(read, heading, cell, columns):
    devices = read(f"operator;kw;{heading}\nA;22;{cell}", columns=columns).devices
    assert devices[["latitude", "longitude"]].values.tolist() == [[50.25, 8.5]]


def test_the_german_register_with_one_cell_keeps_its_own_power(read):
    reading = read(
        "betreiber;anschlussleistung_kw;anzahl_ladepunkte;koordinaten\nA;60;2;51.5,7.5\nB;9;2;7.5,51"
    )
    assert (reading.format, column(reading), column(reading, "latitude")) == ("BNetzA", [60, 9], [51.5, 51])


def test_totals_and_footnotes_are_left_out_with_notes(read):
    rows = "A;1;2,5\nA;2;1\nA total;;3,5\nTotal;1;4\nSubtotal;;4\n;;7,5"
    rows += "\n\nCounted by us lately;;\n* planned;;"
    reading = read(f"Our sites\n\nOperator;Bus;Leistung [MW]\n{rows}")
    assert (column(reading), column(reading, "operator")) == ([2500, 1000, 4000], ["A", "A", "Total"])
    assert (reading.summary()["omitted_rows"], reading.summary()["omitted_mw"]) == (5, 0)


@pytest.mark.parametrize("row", ["Total;;99", "Nord;;", "Nord;;30", "* Star;1;", "Nord und Süd GmbH & Co;;"])
def test_what_may_be_a_device_or_a_sign_of_lost_rows_is_rejected_and_quoted(read, row):
    with pytest.raises(InputError, match=re.escape(f"The row has {', '.join(map(repr, row.split(';')))}.")):
        read(f"operator;bus;kw\nA;1;10\nB;1;20\n{row}")


def test_open_charge_map(read):
    def poi(number, *connections, **fields):
        place = {"Latitude": 50 + number, "Longitude": 8}
        return {"ID": number, "OperatorID": 9, "AddressInfo": place, "Connections": connections, **fields}

    reading = read(
        [
            poi(1, {"PowerKW": 11, "Quantity": 3}, {"PowerKW": 50}, OperatorInfo={"Title": "Volt"}),
            poi(2, {"PowerKW": 22}, {"PowerKW": 7}, NumberOfPoints=4),
            poi(3, {"Voltage": 500, "Amps": 100}, OperatorID=4, StatusTypeID=50, StatusType={"ID": 50}),
            poi(4, {"PowerKW": 300}, {"PowerKW": None}, StatusTypeID=150),
        ]
    )
    assert (reading.format, column(reading)) == ("Open Charge Map", [83, 73, 50])
    assert column(reading, "operator") == ["Volt", "Volt", "Open Charge Map operator 4"]


def test_oicp_under_its_operators_or_at_the_top(read):
    def evse(number, *powers):
        facilities = [{"power": power} for power in powers]
        place = {"Google": "47.5 8.25"}
        return {"EvseID": f"CH*ABC*E{number}", "GeoCoordinates": place, "ChargingFacilities": facilities}

    operators = [
        {"OperatorID": "CH*ABC", "OperatorName": "Volt", "EVSEDataRecord": [evse(1, 11, 50), evse(2, "22")]}
    ]
    nested, flat = read({"EVSEData": operators}), read([evse(1, 11, 50), evse(2, "22")])
    assert column(nested) == column(flat) == [50, 22]
    assert (column(nested, "operator"), column(flat, "operator")) == (["Volt"] * 2, ["CH*ABC"] * 2)
    assert column(nested, "longitude") == [8.25] * 2
    page = read({"content": [evse(1, 11, 50), evse(2, "22")], "totalElements": 9, "totalPages": 5})
    assert column(page) == [50, 22] and any("9" in remark for remark in page.remarks)
    assert column(read([evse(1, 50) | {"content": [evse(3, 7)]}, evse(2, 22)])) == [50, 22]


UK = """chargeDeviceID;latitude;longitude;deviceOwnerName;deviceControllerName;chargeDeviceStatus;\
connector1RatedOutputKW;connector2RatedOutputKW
a;52;-1;Town;Volt;In service;7;50
b;53;-1;Shop;Volt;Out of service;22;
c;54;-1;Shop;Volt;Planned;150;150"""


def test_the_uk_registry_goes_by_controller_and_all_connectors(read):
    one_connector = {"operator": "deviceOwnerName", "power_kw": "connector1RatedOutputKW", "count": "none"}
    for reading in (read(UK), read(UK, columns=one_connector)):
        assert (column(reading), column(reading, "operator")) == ([57, 22], ["Volt"] * 2)
    assert "names only one of its connectors" in " ".join(reading.remarks)
    for options in ({"group_by": "owner"}, {"columns": {"operator": "deviceOwnerName"}}):
        assert column(read(UK, **options), "operator") == ["Town", "Shop"]


UNITS = """MaStR-Nr. der Einheit;Betriebs-Status;Bruttoleistung der Einheit;Nettonennleistung der Einheit;\
Koordinate: Breitengrad (WGS84);Koordinate: Längengrad (WGS84);Hersteller der Windenergieanlage;\
Name des Anlagenbetreibers (nur Org.);\tMaStR-Nr. des Anlagenbetreibers
SEE1;In Betrieb;4300;4200,5;53,1;9,1;Rotor AG;Park GmbH (ABR1);ABR1
SEE2;Vorübergehend stillgelegt;2000;2000;54,3;6,5;Rotor AG;natürliche Person (ABR2);ABR2
SEE3;In Betrieb;15000;15000;53,2;9,2;;Park GmbH (ABR1);ABR1
SEE4;In Planung;6000;6000;;;Rotor AG;;ABR3
SEE5;Endgültig stillgelegt;500;500;53,3;9,3;Mühle KG;;ABR3"""


def test_the_register_of_generating_units_by_owner_or_maker(read):
    by_owner, by_maker = read(UNITS, group_by="owner"), read(UNITS, group_by="maker")
    assert column(by_owner) == column(by_maker) == [4200.5, 2000, 15000]
    assert column(by_owner, "operator") == ["ABR1", "ABR2", "ABR1"]
    assert column(by_owner, "display_name") == ["Park GmbH", "", "Park GmbH"]
    assert by_owner.notes["action"].tolist() == ["kept", "omitted", "omitted"]
    assert column(by_maker, "operator") == ["Rotor AG", "Rotor AG", "ABR1"]
    assert "no maker count as their operators': 1 row with 15.000 MW" in " ".join(by_maker.remarks)
    with pytest.raises(InputError, match="no row names a maker"):
        read("operator;bus;kw\nA;1;22", group_by="maker")
    assert column(read("Manufacturer;bus;kw\nA;1;22", group_by="maker"), "operator") == ["A"]


def test_the_published_solar_parks(data_dir):
    summary = read_devices(data_dir / "fleets" / "mastr-solar-2025-10.csv.gz").summary()
    assert [summary[key] for key in ("devices", "operators", "omitted_rows")] == [6287, 4274, 744]
    assert summary["capacity_mw"] == pytest.approx(28_678.089, abs=1e-3)


def test_other_fleets_have_other_plausible_powers(read):
    text = "operator;bus;kw;fleet\nA;1;3;x\nA;1;2;x\nA;1;22000;y"
    assert len(read(text).notes) == 3 and "fleet" not in read(text).devices
    assert read(text, are_chargers=False).notes.empty
    assert column(read(text, with_fleet=True), "fleet") == ["x", "x", "y"]
