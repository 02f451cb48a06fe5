"""Map files, coordinate systems, OpenStreetMap, NOBIL, lists of plants, and JSON that is no list."""

import json
import re
import shutil
import sqlite3
import zipfile
from contextlib import closing

import geopandas
import pandas as pd
import pytest
import shapely
import yaml
from pydantic import ValidationError

from chargeseg.config.charging import ChargingSettings
from chargeseg.errors import InputError
from chargeseg.io.registers.devices import read_devices
from tablefiles import write_json, write_records, write_rows

pytestmark = pytest.mark.slow

# UTM zone 32 has the easting 500,000 on the meridian of 9 degrees. The northing is 0.9996 times the arc of
# that meridian from the equator, which is 5,540,847.04 m at 50 degrees.
UTM, EAST, NORTH = "EPSG:32632", 500_000, 5_538_630.7
ON_THE_MERIDIAN = pytest.approx([50, 9], abs=1e-5)


def read(path, share=0.01, **charging):
    return read_devices(path, share, **ChargingSettings(source="s", **charging).reading)


def powers_kw(reading):
    return reading.devices["power_kw"].tolist()


def place(reading, row=0):
    return reading.devices.loc[row, ["latitude", "longitude"]].tolist()


def said(reading):
    return " ".join(reading.remarks)


@pytest.fixture
def stations():
    shapes = [shapely.Point(EAST, NORTH)] * 2
    return geopandas.GeoDataFrame(
        {"operator": ["Süd", "B"], "power_kw": [3.7, 300]}, geometry=shapes, crs=UTM
    )


def zipped(folder, pattern):
    with zipfile.ZipFile(folder / "all.zip", "w") as archive:
        for file in folder.glob(pattern):
            archive.write(file, f"export/{file.name}")
    return folder / "all.zip"


@pytest.mark.parametrize("form", ["gpkg", "shp", "geojson", "shp.zip", "gpkg.zip"])
@pytest.mark.parametrize("are_areas", [False, True])
def test_a_map_file_is_read_by_its_own_system(tmp_path, stations, form, are_areas):
    stations = stations.set_geometry(stations.buffer(30)) if are_areas else stations
    stations.to_file(path := tmp_path / f"s.{form.removesuffix('.zip')}")
    reading = read(zipped(tmp_path, "s.*") if form.endswith("zip") else path)
    assert (powers_kw(reading), reading.devices["operator"][0], reading.remarks) == ([3.7, 300], "Süd", ())
    assert place(reading, 0) == ON_THE_MERIDIAN and place(reading, 1) == ON_THE_MERIDIAN


def test_a_key_may_supply_a_system_but_not_contradict_one(tmp_path, stations):
    stations.to_file(path := tmp_path / "s.shp")
    with pytest.raises(InputError, match=r"is in WGS 84 / UTM zone 32N, but charging\.crs says"):
        read(path, crs=27700)
    path.with_suffix(".prj").unlink()
    with pytest.raises(InputError, match="look projected"):
        read(path)
    assert place(read(path, crs=UTM)) == ON_THE_MERIDIAN


def test_a_features_own_degrees_are_not_projected_again(tmp_path, stations):
    stations.assign(latitude=48.0, longitude=11.0).to_file(tmp_path / "s.gpkg")
    assert place(read(tmp_path / "s.gpkg")) == [48, 11]


def test_no_layer_is_passed_over_in_silence(tmp_path, stations):
    path = tmp_path / "s.gpkg"
    stations[["geometry"]].assign(road="A7").to_file(path, layer="roads")
    stations.to_file(path, layer="north")
    assert "further layers, which were not read: 'roads'" in said(read(path))
    stations.to_file(path, layer="south")
    with pytest.raises(InputError, match="the layers 'north' and 'south' both hold"):
        read(path)


def test_a_shapefile_whose_parts_disagree(tmp_path, stations):
    stations.to_file(tmp_path / "two.shp")
    stations.head(1).to_file(path := tmp_path / "one.shp")
    shutil.copy(tmp_path / "two.dbf", tmp_path / "one.dbf")
    assert "1 of 2 records" in said(read(path))
    path.with_suffix(".dbf").unlink()
    with pytest.raises(InputError, match=r"needs one\.dbf beside it"):
        read(path)


def test_a_geopackage_that_miscounts_its_features_loses_none(tmp_path, stations):
    stations.to_file(path := tmp_path / "s.gpkg")
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("update gpkg_ogr_contents set feature_count = 1")
    assert powers_kw(read(path)) == [3.7, 300]


def test_a_geopackage_that_is_cut_short(tmp_path, stations):
    stations.to_file(path := tmp_path / "s.gpkg")
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(InputError, match="damaged or incomplete"):
        read(path)


@pytest.mark.parametrize(
    ("columns", "cells"),
    [
        ({"longitude": "x", "latitude": "y"}, ["500,000", "5,538,630.7"]),
        ({"longitude": "x", "latitude": "y"}, ["500.000", "5538630,7"]),
        ({"lon_lat": "x"}, ["POINT (500000 5538630.7)", ""]),
    ],
)
def test_a_table_in_metres_needs_crs(tmp_path, columns, cells):
    path = write_rows(tmp_path / "s.csv", [["operator", "kw", "x", "y"], ["A", 22, *cells]], ";")
    with pytest.raises(InputError, match=r"look projected: give their system as charging\.crs"):
        read(path, columns=columns)
    assert place(read(path, columns=columns, crs=UTM)) == ON_THE_MERIDIAN


def test_what_is_no_place_in_a_projected_system(tmp_path):
    rows = [["operator", "kw", "lon", "lat"], ["A", 22, 9, 50]]
    reading = read(write_rows(tmp_path / "s.csv", rows), crs=UTM)
    assert place(reading) == [50, 9] and "read as degrees" in said(reading)
    rows[1:] = [["A", 22, EAST, NORTH], ["A", 22, 0, 0], ["A", 22, EAST, ""]]
    assert read(write_rows(tmp_path / "s.csv", rows), 1, crs=UTM).summary()["rejected_rows"] == 2


@pytest.mark.parametrize("crs", ["EPSG:1", "metres", "EPSG:5701", True])
def test_a_system_that_places_nothing_is_refused(crs):
    with pytest.raises(ValidationError, match="EPSG:27700"):
        ChargingSettings(source="s", crs=crs)


def tags(**sockets):
    named = {"socket:" + key.replace("__", ":"): value for key, value in sockets.items()}
    return {"amenity": "charging_station", "operator": "A", "capacity": "4", **named}


def overpass(*tagged):
    nodes = [{"type": "node", "id": i, "lat": 50, "lon": 9, "tags": one} for i, one in enumerate(tagged)]
    return {"version": 0.6, "osm3s": {"copyright": "made up"}, "elements": nodes}


@pytest.mark.parametrize("form", ["overpass", "geojson", "csv"])
def test_an_openstreetmap_station_has_the_power_of_its_sockets(tmp_path, form):
    tagged = [
        tags(type2="2", type2__output="11kW", type2_combo="3", type2_combo__output="150 kW;50 kW"),
        tags(type2="yes", type2__output="3,7 kW", schuko="1", schuko__output="2300 W", chademo="no"),
        tags(mcs="1", mcs__output="1.2 MW", type2="2", type2__output="22", type2__current="32"),
        tags(type2="2") | {"charging_station:output": "30 kW"},
    ]
    path, point = tmp_path / "s", {"type": "Point", "coordinates": [9, 50]}
    if form == "csv":
        pd.DataFrame(tagged).assign(**{"@lat": 50, "@lon": 9}).to_csv(path, index=False)
    else:
        features = {"features": [{"properties": one, "geometry": point} for one in tagged]}
        write_json(path, overpass(*tagged) if form == "overpass" else features)
    for columns in ({}, {"power_kw": "capacity", "count": "none"}):
        reading = read(path, columns=columns)
        assert powers_kw(reading) == [472, 13.4, 1244, 30] and place(reading) == [50, 9]
        assert ("counts vehicles" in said(reading)) == bool(columns)


def test_openstreetmap_is_known_before_its_first_socket(tmp_path):
    rows = [one | {"lat": 50, "lon": 9} for one in [tags()] * 250 + [tags(type2="4", type2__output="22 kW")]]
    path = write_json(tmp_path / "s", rows)
    assert powers_kw(read(path, 1, columns={"power_kw": "capacity", "count": "none"})) == [88]


def test_lists_in_openstreetmaps_tags_lose_no_power(tmp_path):
    listed, short = tags(ccs="2;4", ccs__output="150/50 kW"), tags(type2="1", type2__output="22;11")
    reading = read(write_json(tmp_path / "s", overpass(listed, short)))
    assert powers_kw(reading) == [900, 22]
    assert reading.notes["reason"].str.contains("more vehicles than sockets").sum() == 1


@pytest.mark.parametrize("sockets", ["yes", "1", "4"])
def test_an_output_that_counts_its_sockets_counts_them_once(tmp_path, sockets):
    station = tags(type2=sockets, type2__output="4 x 22 kW")
    assert powers_kw(read(write_json(tmp_path / "s", overpass(station)))) == [88]


def test_overpass_places_an_area_in_three_ways(tmp_path):
    document = overpass({}, tags(type2="1", type2__output="22 kW") | {"amenity": ""})
    document["elements"][1]["tags"]["disused:amenity"] = "charging_station"
    ways = [{"center": {"lat": 51, "lon": 8}}, {"bounds": {"minlat": 52, "minlon": 7}}, {"nodes": [0, 5, 6]}]
    way = {"type": "way", "tags": tags(type2="1", type2__output="22 kW")}
    document["elements"] += [way | {"id": i} | one for i, one in enumerate(ways)]
    reading = read(write_json(tmp_path / "s", document))
    rows = reading.devices[["device", "latitude", "power_kw"]].values.tolist()
    assert rows == [["way/0", 51, 22], ["way/1", 52, 22], ["way/2", 50, 22]]
    with pytest.raises(InputError, match="cut short by the server"):
        read(write_json(tmp_path / "s", document | {"remark": "runtime error: Query timed out"}))


def test_a_socket_with_no_output_is_assumed_only_when_asked(tmp_path):
    partly = tags(type2="1", type2__output="11 kW", chademo="1")
    path = write_json(tmp_path / "s", overpass(tags(type2="2", type2_combo="1"), tags(), partly))
    with pytest.raises(InputError, match=r"2 of 3 rows(.|\n)*set charging\.port_kw"):
        read(path)
    assert "add nothing to their stations: 1 row" in said(read(path, 1))
    reading = read(path, port_kw={"level2": 22, "dc": 100})
    assert powers_kw(reading) == [144, 88, 111] and "3 rows with 0.332 MW" in said(reading)


def test_a_power_that_a_user_has_added_to_openstreetmaps_tags_is_followed(tmp_path):
    row = tags(type2="2", type2__output="22 kW") | {"bus": 1, "power_kw": 30}
    assert powers_kw(read(write_records(tmp_path / "s", [row], "csv"), columns={"count": "none"})) == [30]


def nobil(number, *capacities, points=0, **csmd):
    others = {str(n): {"attrtypeid": str(n), "trans": "900 kW"} for n in (4, 15, 25)}
    conn = {str(n): others | {"5": {"trans": words}} for n, words in enumerate(capacities, 1)}
    station = {"id": number, "Position": "(60.5,10.25)", "Number_charging_points": points, "Owned_by": "Town"}
    return {"csmd": station | csmd, "attr": {"st": {}, "conn": conn}}


def test_nobil(tmp_path):
    stations = [
        nobil(1, "62,5 kW DC", "230V 1-phase max 10A", Operator="R&amp;D"),
        nobil(2, *["11 kW - 400V 3-phase max 16A"] * 400),
        nobil(3, "50 kW - 500VDC max 100A", points=3),
        nobil(4, "700 bar"),
    ]
    path = write_json(tmp_path / "s", {"Provider": "made up", "chargerstations": stations})
    reading = read(path)
    assert powers_kw(reading) == [64.8, 4400, 150] and place(reading) == [60.5, 10.25]
    assert reading.devices["operator"].tolist() == ["R&D", "Town", "Town"]
    assert powers_kw(read(path, columns={"power_kw": "attr.conn.*.5.trans"})) == [64.8, 4400, 150]


def device(kw):
    return {"operator": "A", "bus": 1, "power_kw": kw}


KEYED = {"a": device(11), "b": device(300), "c": device(150)}


@pytest.mark.parametrize(
    "document",
    [
        KEYED,
        {"updated": "today", "meta": {"by": "me"}, **KEYED},
        {"data": KEYED},
        {"version": 2, "byId": KEYED},
        {"north": {"a": device(11), "b": device(300)}, "south": {"c": device(100), "d": device(50)}},
        {"north": {"a": device(11), "b": device(300)}, "south": {"c": device(150)}},
        {"north": [device(11), device(300)], "south": [device(150)]},
        json.loads(pd.DataFrame(KEYED.values()).to_json()),
    ],
)
def test_json_that_is_keyed_loses_no_device(tmp_path, document):
    assert read(write_json(tmp_path / "s", document)).summary()["capacity_mw"] == 0.461


@pytest.mark.parametrize("name", ["data", "value", "substations", "info", "total"])
@pytest.mark.parametrize("others", ["b", "bc"])
def test_an_id_may_be_a_word_that_envelopes_use(tmp_path, name, others):
    document = {name: device(11), **dict.fromkeys(others, device(300)), "meta": {"by": "me", "for": "you"}}
    reading = read(write_json(tmp_path / "s", document))
    assert reading.devices["device"].tolist() == [name, *others] and not reading.remarks


def test_an_id_may_be_a_fields_name_late_in_a_long_object(tmp_path):
    names = [*(f"id{n}" for n in range(200)), "bus", "data", "last"]
    path = write_json(tmp_path / "s", dict.fromkeys(names, device(22)))
    assert read(path).devices["device"].tolist() == names


@pytest.mark.parametrize("data", [KEYED, list(KEYED.values())])
@pytest.mark.parametrize("beside", [device(7), {"d": device(7)}])
def test_a_record_beside_the_list_is_named(tmp_path, data, beside):
    reading = read(write_json(tmp_path / "s", {"south": beside, "data": data}))
    assert powers_kw(reading) == [11, 300, 150] and "not read: 'south'" in said(reading)


@pytest.mark.parametrize("count", [199, 200, 201, 401])
def test_a_long_keyed_object_names_its_devices(tmp_path, count):
    path = write_json(tmp_path / "s", {f"id{n}": device(22) for n in range(count)})
    assert read(path).devices["device"].tolist() == [f"id{n}" for n in range(count)]


def test_a_mapping_to_one_records_fields_reads_them_all(tmp_path):
    columns = {name: f"a.{name}" for name in device(1)}
    assert powers_kw(read(write_json(tmp_path / "s", KEYED), columns=columns)) == [11, 300, 150]
    # In a list, the object passes for one record.
    reading = read(write_json(tmp_path / "s", [KEYED]), columns=columns | {"count": "none"})
    assert "3 fields like 'a.power_kw', and only that one is read" in said(reading)


@pytest.mark.parametrize(
    ("count", "about", "remark"),
    [
        (100, {}, "exactly 100 records"),
        (101, {}, None),
        (100, {"total": 100}, None),
        (3, {"totalFeatures": 5}, "3 of 5 records"),
        (3, {"count": 2}, "counts 2 records, but 3 were read"),
    ],
)
def test_the_count_of_records_is_compared_with_the_files_own(tmp_path, count, about, remark):
    reading = read(write_json(tmp_path / "s", {"results": [device(22)] * count, **about}))
    assert remark in said(reading) if remark else not reading.remarks


@pytest.mark.parametrize("ids", [slice(None), slice(None, None, -1)])
def test_open_charge_map_with_a_row_for_each_connection(tmp_path, ids):
    header = ["ID", "ID", "OperatorID", "NumberOfPoints", "AddressInfo.Latitude", "AddressInfo.Longitude"]
    rows = [([1, 91], 3, 150, 2), ([1, 92], 3, 22, 1), ([2, 93], 2, 11, "")]
    rows = [[*both[ids], 23, points, 50, 9, kw, quantity] for both, points, kw, quantity in rows]
    path = write_rows(tmp_path / "s", [[*header, "PowerKW", "Quantity"], *rows])
    reading = read(path, listed_twice="drop")
    assert powers_kw(reading) == [322, 22]
    note = reading.notes.loc[0, ["line", "action", "reason", "power_kw"]].tolist()
    assert note == [2, "repaired", "2 rows have its ID and place; added up as its connections", 322]


def location(name, *evses, latitude=50):
    plugs = [{"max_electric_power": 22_000}]
    place = {"id": name, "operator": {"name": "A"}, "coordinates": {"latitude": latitude, "longitude": 9}}
    return place | {"evses": [evse | {"connectors": plugs} for evse in evses]}


@pytest.mark.parametrize(
    ("first", "second", "devices"),
    [
        ({"uid": "7", "evse_id": "NL*AAA*E1"}, {"uid": "7", "evse_id": "NL*AAA*E1"}, 1),
        ({"uid": "7", "evse_id": "NL*AAA*E1"}, {"uid": "8", "evse_id": "NL*AAA*E1"}, 1),
        ({"uid": "0f3a-77c1-90be"}, {"uid": "0f3a-77c1-90be"}, 1),
        ({"uid": "1"}, {"uid": "1"}, 2),
        ({"uid": "1", "evse_id": "1"}, {"uid": "1", "evse_id": "1"}, 2),
    ],
)
def test_one_evse_under_two_locations(tmp_path, first, second, devices):
    path = write_json(tmp_path / "s", [location("old", first), location("new", second)])
    assert [len(read(path, listed_twice=way).devices) for way in ("keep", "drop")] == [2, devices]


@pytest.mark.parametrize("heading", ["Capacity", "Power", "Leistung", "rating"])
def test_no_unit_is_guessed(tmp_path, heading):
    path = write_rows(tmp_path / "s", [["Owner", heading, "bus"], ["A", 50, 1], ["B", 32.5, 1]])
    with pytest.raises(InputError, match=f"which unit has '{heading}'") as error:
        read(path)
    answers = re.findall(r"adds up to ([0-9.]+) MW:\n(.*)", str(error.value))
    assert [total for total, _ in answers] == ["82.5", "0.0825", "0.0000825"]
    readings = [read(path, **yaml.safe_load(answer)) for _, answer in answers]
    assert [one.summary()["capacity_mw"] for one in readings] == [82.5, 0.0825, 0.0000825]
    assert "If it is in MW, the file has 82.5 MW" in said(readings[1])


def test_a_column_of_mw_is_never_said_to_be_read_as_kw(tmp_path):
    reading = read(write_rows(tmp_path / "s", [["operator", "bus", "power_mw"], ["A", 1, 22], ["A", 1, 50]]))
    assert "as if in kW, but was read as MW" in said(reading) and "as kW" not in said(reading)


def test_powerplantmatching_is_in_mw(tmp_path):
    rows = [["id", "Name", "Fueltype", "Set", "Capacity", "lat", "lon"], [0, "Ash", "Wind", "PP", 7.5, 50, 9]]
    path = write_rows(tmp_path / "s", rows)
    for columns in ({}, {"power_mw": "Capacity"}, {"operator": "Name", "power_kw": "Capacity"}):
        assert read(path, columns=columns).devices[["operator", "power_kw"]].values.tolist() == [
            ["Ash", 7500]
        ]


def test_the_repd_counts_what_is_built(tmp_path):
    header = ["Operator (or Applicant)", "Installed Capacity (MWelec)", "Development Status (short)"]
    states = ["Operational", "Under Construction", "Appeal Refused", "Decommissioned", "A new word"]
    rows = [["A", 2**n, state, EAST, NORTH, 3] for n, state in enumerate(states)]
    path = write_rows(tmp_path / "s", [[*header, "X-coordinate", "Y-coordinate", "No. of Turbines"], *rows])
    assert powers_kw(read(path, crs=UTM)) == [1000, 16_000]


def test_a_lone_list_keeps_the_fields_around_it(tmp_path):
    document = {"company": "A", "plants": [{"node": 1, "kw": 5}, {"node": 2, "kw": 7}]}
    columns = {"operator": "company", "bus": "plants.node", "power_kw": "plants.kw"}
    assert powers_kw(read(write_json(tmp_path / "s", document), columns=columns)) == [5, 7]


@pytest.mark.parametrize(
    ("output", "kw"), [("22\u00a0kW", 22), ("1,200 kW", 1200), ("3.680 W", 3.68), ("3.680 kW", 3.68)]
)
def test_an_output_as_people_type_it(tmp_path, output, kw):
    assert powers_kw(read(write_json(tmp_path / "s", overpass(tags(type2="1", type2__output=output))))) == [
        kw
    ]
