import gzip
import json
import math

import pytest

from chargeseg.errors import InputError
from chargeseg.io.registers.devices import read_devices
from tablefiles import write_json, write_records


@pytest.fixture
def read(tmp_path):
    def read(records, form="json", **options):
        return read_devices(write_records(tmp_path / "chargers", records, form), **options)

    return read


def column(reading, name):
    return reading.devices[name].tolist()


def said(reading):
    return " ".join(reading.remarks)


def point(number, **changes):
    return {
        "nom_amenageur": "Ville",
        "nom_operateur": "Réseau Bleu",
        "id_station_itinerance": "FRBLEP1",
        "nom_station": "Gare",
        "coordonneesXY": "[4.5, 45.25]",
        "nbre_pdc": 2,
        "id_pdc_itinerance": f"FRBLEE{number}",
        "puissance_nominale": 22.5,
    } | changes


@pytest.mark.slow
@pytest.mark.parametrize("form", ["csv", "json.gz", "jsonl", "parquet", "parquet.gz", "xlsx.gz"])
def test_an_irve_row_is_one_point_in_any_container(read, form):
    reading = read([point(1, segment=7), point(2, puissance_nominale=150, segment=None)], form)
    same = {"operator": "Réseau Bleu", "latitude": 45.25, "longitude": 4.5, "site": "FRBLEP1"}
    assert reading.devices.drop(columns=["line", "bus", "display_name", "site_name", "address"]).to_dict(
        "records"
    ) == [
        {"device": "FRBLEE1", "power_kw": 22.5, "segment": "7", **same},
        {"device": "FRBLEE2", "power_kw": 150, "segment": "", **same},
    ]
    assert reading.format == "IRVE" and reading.notes.empty and not reading.remarks


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        *({"coordonneesXY": pair} for pair in ("[4.5,45.25]", [4.5, 45.25], "4,5; 45,25", "[4,5, 45,25]")),
        *({"coordonneesXY": pair} for pair in ("POINT (4.5 45.25)", '["4.5", "45.25"]')),
        {"coordonneesXY": {"lon": 4.5, "lat": 45.25}},
        {"coordonneesXY": None, "longitude": 1, "station_longitude": 4.5, "station_latitude": 45.25},
        {"coordonneesXY": "[45.25, 4.5]"},
        {"coordonneesXY": "[1,2]", "consolidated_longitude": 4.5, "consolidated_latitude": 45.25},
        {"coordonneesXY": None, "station_longitude": 4.5, "station_latitude": 45.25},
    ],
)
def test_irve_coordinates(read, changes):
    assert read([point(1, **changes)]).devices.loc[0, ["longitude", "latitude"]].tolist() == [4.5, 45.25]


def test_irve_watts_zeros_and_missing_operators(read):
    nobody = {
        "nom_operateur": "",
        "nom_amenageur": None,
        "id_station_itinerance": "Non concerné",
        "id_pdc_itinerance": "Non concerné",
    }
    reading = read(
        [
            point(1, puissance_nominale=7400),
            point(2, puissance_nominale=0),
            point(3, nom_operateur=None, puissance_nominale=50, id_pdc_itinerance="FRVILE3"),
            point(4, coordonneesXY="[3, 44]", **nobody),
            point(5, coordonneesXY="[3, 47]", **nobody),
        ]
    )
    assert column(reading, "power_kw") == [7.4, 50, 22.5, 22.5]
    assert column(reading, "operator")[1:] == ["Ville", *(f"Unknown operator at {y}.0 3.0" for y in (44, 47))]
    assert reading.summary()["omitted_rows"] == 1
    assert "0 kW" in said(reading) and "not one operator: 2 rows with 0.045 MW" in said(reading)


def test_an_irve_point_with_no_operator_has_that_of_its_ids_party(read):
    assert column(read([point(1), point(2, nom_operateur="")]), "operator") == ["Réseau Bleu"] * 2


@pytest.mark.parametrize(
    ("changes", "remark"),
    [
        ({"nbre_pdc": 6}, "could add 0.090 MW"),
        ({"nbre_pdc": 6, "id_station_itinerance": "Non concerné"}, "could add 0.090 MW"),
        ({"puissance_nominale": 0.15}, "as if in MW"),
        ({"quantity": 3}, "not read, as this register's own fields give the power: 'quantity'"),
    ],
)
def test_irve_power_that_may_be_missing_is_named(read, changes, remark):
    assert remark in said(read([point(1, **changes), point(2, **changes)]))


def test_irve_power_with_three_decimals_is_the_same_in_w_and_kw(read):
    points = [point(1, puissance_nominale="7,400"), point(2, puissance_nominale="150,000")]
    assert column(read(points, "csv"), "power_kw") == [7.4, 150]


def test_irve_in_its_first_version_and_from_a_portal(read):
    old = {
        "n_operateur": "Réseau Bleu",
        "id_pdc": "1",
        "puiss_max": 22.5,
        "Xlongitude": 4.5,
        "Ylatitude": 45.25,
    }
    for record in (old, {"datasetid": "bornes", "fields": point(1)}):
        devices = read([record]).devices[["operator", "power_kw", "longitude", "latitude"]]
        assert devices.values.tolist() == [["Réseau Bleu", 22.5, 4.5, 45.25]]


@pytest.mark.slow
@pytest.mark.parametrize(
    "again",
    [
        [point(1), point(2)],
        [point(n, nom_operateur="RESEAU BLEU SAS", nom_station="x") for n in (8, 9)],
        [point(n, nom_operateur="Roaming Hub") for n in (8, 9)],
    ],
)
def test_rows_listed_twice_are_reported_and_dropped_only_when_asked(read, again):
    records = [point(1), point(2), point(3), *again]
    kept, dropped = read(records), read(records, listed_twice="drop")
    assert "listed twice: 2 rows with 0.045 MW" in said(kept) and len(kept.devices) == 5
    assert column(dropped, "device") == ["FRBLEE1", "FRBLEE2", "FRBLEE3"]


def test_two_operators_may_number_their_devices_alike(read):
    records = [{"id": 1, "operator": name, "bus": 1, "power_kw": 22} for name in "AB"]
    assert len(read(records, listed_twice="drop").devices) == 2


def station(number, network, level2, dc, fuel="ELEC", status="E"):
    return {
        **{"fuel_type_code": fuel, "status_code": status, "ev_level1_evse_num": None},
        **{"ev_level2_evse_num": level2, "ev_dc_fast_num": dc, "ev_network": network},
        **{"latitude": 45.0 + number, "longitude": -75.5, "id": number},
    }


@pytest.mark.parametrize("form", ["csv", "json", "parquet"])
def test_afdc_counts_the_ports_of_open_electric_stations(read, form):
    records = [
        station(1, None, None, None, fuel="CNG"),
        station(2, "Volt", 2, 1),
        station(3, "Volt", None, 9, status="P"),
        station(4, "Non-Networked", 1, None, status="T"),
        station(5, "NON-NETWORKED", 3, None),
        station(6, "Volt", None, 1, fuel="hy"),
    ]
    reading = read(records, form, port_kw={"dc": 100})
    assert column(reading, "power_kw") == [114, 7, 21] and reading.summary()["operators"] == 3
    assert "6 level 2 ports at 7 kW, 1 DC ports at 100 kW" in said(reading)
    assert (reading.summary()["omitted_rows"], reading.summary()["omitted_mw"]) == (3, 1)


@pytest.mark.parametrize(
    "headings",
    [
        "Code du type de carburant|Code d'état|Bornes niveau 1|Bornes niveau 2|Bornes rapides CC|Réseau VÉ",
        "Type de carburant|Statut|Nb niveau 1|Nb niveau 2|Nombre de BRCC|Réseau de recharge",
    ],
)
def test_afdc_with_french_headings(read, headings):
    stations = [
        station(1, "Volt", 2, 1),
        station(2, "Volt", 1, 1, status="P"),
        station(3, "Hors réseau", 1, 0),
    ]
    french = [*headings.split("|"), "Latitude", "Longitude", "ID"]
    others = {"État": "QC", "Site Web du réseau": "w"}
    reading = read([dict(zip(french, row.values(), strict=True)) | others for row in stations], "csv")
    assert column(reading, "power_kw") == [164, 7]
    assert column(reading, "operator") == ["Volt", "Unknown operator at 48.0 -75.5"]


def test_afdc_names_a_lacking_level_and_one_firms_networks(read):
    stations = [station(1, "Tesla", 9, 0), station(2, "Tesla Destination", 2, 0)]
    remarks = said(read([{key: row[key] for key in row if key != "ev_dc_fast_num"} for row in stations]))
    assert "no column that counts DC ports" in remarks
    assert "splits off 0.014 MW" in remarks and '{"Tesla": ["Tesla", "Tesla Destination"]}' in remarks


def test_an_afdc_connector_with_no_power_may_be_the_strongest(read):
    connectors = {
        "J1772COMBO": {"power_kw": None, "port_count": 1},
        "CHADEMO": {"power_kw": 50, "port_count": 1},
    }
    unit = {"charging_level": "dc_fast", "port_count": 1, "connectors": connectors}
    assert column(read([station(1, "Volt", 0, 1) | {"ev_charging_units": [unit]}]), "power_kw") == [150]


@pytest.mark.parametrize("count", ["two", 1.5, -1, "#REF!"])
def test_an_unreadable_count_of_ports_is_not_zero(read, count):
    with pytest.raises(InputError, match="record 1: a count of ports"):
        read([station(1, "Volt", 2, count)])


def test_afdc_units_give_their_own_power_and_the_rest_is_assumed(read, tmp_path):
    def unit(level, **powers_kw):
        connectors = {name: {"power_kw": kw, "port_count": 1} for name, kw in powers_kw.items()}
        return {"charging_level": level, "port_count": 1, "connectors": connectors}

    units = [unit("dc_fast", J1772COMBO=350, CHADEMO=50), unit("2", J1772=None)]
    stations = [station(1, "Volt", 1, 2) | {"ev_charging_units": units}, station(2, "Volt", 1, None)]
    nested = read_devices(write_json(tmp_path / "a", {"total_results": 3, "fuel_stations": stations}))
    assert column(nested, "power_kw") == [350 + 150, 7, 7] and "2 of 3 records" in said(nested)

    headings = [f"EV {name} Connector Count" for name in ("CCS", "CHAdeMO", "J1772")]
    headings += ["EV CCS Power Output (kW)", "EV CHAdeMO Power Output (kW)"]
    rows = [(1, 1, 0, 350, 50), (0, 0, 1, None, None)]
    flat = read([station(1, "Volt", 1, 2) | dict(zip(headings, row, strict=True)) for row in rows], "csv")
    assert column(flat, "power_kw") == [500, 7] and column(flat, "device") == ["1-1", "1-2"]


def evse(uid, *connectors, status="AVAILABLE"):
    return {"uid": uid, "status": status, "connectors": list(connectors)}


def location(name, *evses, **changes):
    place = {"latitude": "52.1", "longitude": "5.1"}
    return {"id": name, "operator": {"name": "Laad"}, "coordinates": place, "evses": list(evses)} | changes


def plug(power_type="DC", volts=500, amperes=100, watts=None):
    return {
        "power_type": power_type,
        "max_voltage": volts,
        "max_amperage": amperes,
        "max_electric_power": watts,
    }


def test_an_evse_has_the_power_of_its_strongest_connector(read):
    cases = [
        ([plug(watts=40_000), plug("DC", 920, 400, 150_000)], 150),
        ([plug(watts=40_000), plug()], 50),
        ([{"power_type": "AC_3_PHASE", "voltage": 230, "amperage": 32}], 22.08),
        ([plug("AC_3_PHASE", 400, 32)], 400 * 32 * math.sqrt(3) / 1000),
        ([plug("AC_1_PHASE", 230, 16, 0)], 3.68),
        ([plug("AC_2_PHASE_SPLIT", 120, 40)], 9.6),
        ([plug("AC_2_PHASE_SPLIT", 240, 40)], 9.6),
        ([plug("AC_1_PHASE", 120, 8, 960)], 0.96),
        ([plug(watts=50)], 50),
        ([plug("DC", 1250, 1000, 1200)], 1200),
    ]
    reading = read([location("L", *(evse(f"e{n}", *plugs) for n, (plugs, _) in enumerate(cases)))])
    assert column(reading, "power_kw") == pytest.approx([power_kw for _, power_kw in cases])


@pytest.mark.parametrize("form", ["json", "jsonl", "parquet"])
def test_ocpi_statuses_names_and_segments(read, form):
    party = {"country_code": "NL", "party_id": "LAA"}
    reading = read(
        [
            location("A", evse("0", plug(), status="REMOVED"), evse("1", plug()) | {"segment": "n"}, **party),
            location("B", evse("1", plug()), evse("2", plug(), status="PLANNED"), operator=None, **party),
            location("C", evse("3", plug(), status="OUTOFORDER") | {"evse_id": "BE*XYZ*E3"}, operator=None),
            location("D", evse("4", plug()), operator=None),
            location("E"),
        ],
        form,
    )
    assert reading.devices[["device", "operator", "site", "segment"]].values.tolist() == [
        ["A/1", "Laad", "A", "n"],
        ["B/1", "Laad", "B", ""],
        ["BE*XYZ*E3", "BE*XYZ", "C", ""],
        ["4", "Laad", "D", ""],
    ]
    assert (reading.summary()["omitted_rows"], reading.summary()["omitted_mw"]) == (3, 0.1)


def test_one_party_under_several_names_is_reported(read):
    names = [{"name": "Laad"}, {"name": "Laad"}, {"name": "Noord"}, None]
    party = {"country_code": "NL", "party_id": "LAA"}
    reading = read([location(n, evse(n, plug()), operator=name, **party) for n, name in enumerate(names)])
    assert column(reading, "operator") == ["Laad", "Laad", "Noord", "Laad"]
    assert "splits off 0.050 MW" in said(reading) and '{"Laad": ["Laad", "Noord"]}' in said(reading)


@pytest.mark.parametrize(("evse_id", "party"), [("nl-laa-e1", "NL*LAA"), ("+49*810*000*4", "+49*810")])
def test_one_evse_id_gives_the_party_of_its_whole_location(read, evse_id, party):
    evses = [evse("1", plug()) | {"evse_id": evse_id}, evse("2", plug())]
    assert column(read([location("L", *evses, operator=None)]), "operator") == [party] * 2


def test_a_stated_power_far_below_volts_and_amperes_is_doubted(read):
    assert "may be too low" in said(read([location("L", evse("1", plug("DC", 920, 400, 3500)))]))


def test_an_evse_without_power_is_rejected(read):
    with pytest.raises(InputError, match=r"(?s)1 of 2 rows.*record 1: no connector gives a power"):
        read([location("L", evse("1", plug()), evse("2"))])


def test_ocpi_flattened_to_a_row_for_each_connector(read):
    place = {"id": "L", "operator.name": "Laad", "coordinates.latitude": 52, "coordinates.longitude": 5}
    rows = [place | {"evses.uid": uid} | plug(watts=w) for uid, w in [("a", 9000), ("b", 5000), ("a", 2000)]]
    reading = read(rows, "csv")
    assert column(reading, "power_kw") == [9, 5]
    assert reading.notes["reason"].tolist() == ["2 rows are connectors of one EVSE; took the strongest"]


ONE, TWO = (location(name, evse(name, plug(watts=50_000))) for name in "12")
OK = {"status_code": 1000, "timestamp": "2025-01-01T00:00:00Z"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("document", "devices", "sign"),
    [
        (ONE, 1, ""),
        ({"data": ONE, **OK}, 1, ""),
        ({**OK, "data": [ONE, TWO], "total": 2, "next": None}, 2, ""),
        ([{"data": [ONE], "next": "p2", **OK}, {"data": [TWO], **OK}, {"data": [], **OK}], 2, ""),
        ({"data": [ONE], "headers": {"X-Total-Count": "40"}}, 1, "1 of 40 records"),
        ({"data": [ONE], "links": {"next": "p2"}}, 1, "next page"),
        ({"data": [ONE], "Link": '<p2>; rel="next"'}, 1, "next page"),
        ({"meta": {"offset": 100}, "data": [ONE]}, 1, "offset 100"),
        ([{"data": [ONE], "limit": 1}, {"data": [], "limit": 1}, OK], 1, ""),
        ({"data": [ONE], "limit": 1}, 1, "last page is full"),
        ({"data": [ONE], "page": 1, "total_pages": 3}, 1, "1 of 3 pages"),
        ([{"data": [one], "total_pages": 2} for one in (ONE, TWO)], 2, ""),
        ({"results": [ONE], "count": 30}, 1, "1 of 30 records"),
        ({"data": [ONE], "more": [TWO]}, 1, "not read: 'more'"),
    ],
)
def test_envelopes_and_pages(tmp_path, document, devices, sign):
    reading = read_devices(write_json(tmp_path / "page", document))
    assert len(reading.devices) == devices
    assert sign in said(reading) and bool(sign) == bool(reading.remarks)


@pytest.mark.parametrize("data", [{}, {"data": []}, {"data": None}, {"data": [ONE]}])
def test_a_servers_error_is_refused(tmp_path, data):
    with pytest.raises(InputError, match=r"error 3000 .'Busy'"):
        read_devices(
            write_json(tmp_path / "page", OK | data | {"status_code": 3000, "status_message": "Busy"})
        )


def test_an_error_among_pages_is_no_mere_bad_row(read):
    with pytest.raises(InputError, match="error 3000"):
        read([{"data": [ONE] * 200, **OK}, OK | {"status_code": 3000}], "jsonl")


def test_the_german_json_gives_each_device_its_own_power_once(tmp_path):
    def device(number, power_kw):
        points = [{"connectors": [{"max_electric_power_connector": kw} for kw in (50, 150)]}] * 2
        names = {"companyName": "Werke AG", "displayName": "Blitz"}
        fields = {"operator": names, "coordinates": {"latitude": 50.125, "longitude": 8.125}, "evses": points}
        return {"id": number, "max_electric_power_station": power_kw, **fields}

    reading = read_devices(
        write_json(tmp_path / "r", {"chargingStations": [device(1, 200), device(2, None)]})
    )
    assert reading.devices[["device", "display_name", "power_kw"]].values.tolist() == [
        ["1", "Blitz", 200],
        ["2", "Blitz", 300],
    ]


@pytest.mark.parametrize(
    ("name", "rows", "power_kw"),
    [
        ("irve-qualicharge.json.gz", 29_109, 3_963_565.5),
        ("irve-schema-example.csv", 2, 44),
        ("irve-2025-10-25-cut.csv.gz", 149_112, 9_783_689),
        ("afdc-us-fast-2022-01.csv.gz", 5754, 24 * 1.4 + 2102 * 7 + 21_695 * 150),
        ("ocpi-tesla-france.json", 4063, 978_746),
        ("bnetza-sample.json", 918, 42_921),
    ],
)
def test_published_files(data_dir, name, rows, power_kw):
    reading = read_devices(data_dir / "abroad" / name)
    assert reading.summary()["rows"] == rows
    assert reading.devices["power_kw"].sum() == pytest.approx(power_kw, abs=0.5)


@pytest.mark.slow
@pytest.mark.parametrize("records", [[point(1)], [station(1, "Vélo", 1, 1)], [ONE, TWO]])
def test_encoding_and_letter_case_change_no_total(read, tmp_path, records):
    shouted = json.dumps(records, ensure_ascii=False).upper().replace("NULL", "null")
    expected = read(records).summary()
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        (path := tmp_path / "shouted").write_bytes(gzip.compress(shouted.encode(encoding)))
        assert read_devices(path).summary() == expected


def test_a_feed_with_no_operator_is_one_operator_whoever_owns_its_locations(read):
    names = [{"owner": {"name": f"Shop {n}"}, "suboperator": {"name": f"Sub {n}"}} for n in range(3)]
    reading = read([location(n, evse(n, plug()), operator=None, **one) for n, one in enumerate(names)])
    assert reading.summary()["operators"] == 1 and "the feed's own" in said(reading)


def test_rows_that_differ_in_a_second_id_are_not_listed_twice(read):
    evses = [evse(uid, plug()) | {"evse_id": "7"} for uid in "aab"]
    assert len(read([location("L", *evses)], listed_twice="drop").devices) == 2
    assert len(read([point(1, id_pdc_local=name) for name in "aab"], listed_twice="drop").devices) == 2


def test_ocpi_with_other_names_for_current_and_power(read):
    plugs = [{"power_type": "DC", "voltage": "800", "ampere": "300", "max_power": kw} for kw in (120, None)]
    assert column(read([location("L", evse("a", plugs[0]), evse("b", plugs[1]))]), "power_kw") == [120, 240]


@pytest.mark.parametrize(
    ("last", "operator"), [({"nom_operateur": "Bleu"}, "Bleu"), ({"nom_amenageur": "Ville 1"}, "Ville 1")]
)
def test_irve_points_with_one_contact_stay_together(read, last, operator):
    alike = {"nom_operateur": "", "id_pdc_itinerance": "Non concerné", "contact_operateur": "a@example.org"}
    points = [point(n, nom_amenageur=f"Ville {n}", **alike) for n in range(3)]
    assert column(read([*points, points[0] | last]), "operator") == [operator] * 4


def test_an_afdc_unit_has_its_own_network(read):
    units = [{"network": name, "charging_level": "dc_fast", "port_count": 1} for name in ("Amp", None)]
    assert column(read([station(1, "Volt", 0, 2) | {"ev_charging_units": units}]), "operator") == [
        "Amp",
        "Volt",
    ]


@pytest.mark.parametrize(
    ("units", "power_kw"),
    [([(3, 100)] * 3, [100] * 3), ([(3, 50), (3, 200)], [50, 400]), ([(1, 60)] * 4, [60] * 3)],
)
def test_afdc_units_never_have_more_ports_than_their_station(read, units, power_kw):
    rows = [{"EV CCS Connector Count": count, "EV CCS Power Output (kW)": kw} for count, kw in units]
    assert column(read([station(1, "Volt", 0, 3) | row for row in rows], "csv"), "power_kw") == power_kw
