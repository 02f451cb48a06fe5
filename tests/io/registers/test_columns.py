import re

import pytest
import yaml
from pydantic import ValidationError

from chargeseg.config.charging import ChargingSettings
from chargeseg.errors import InputError
from chargeseg.io.registers.devices import read_devices
from tablefiles import write_records, write_rows, write_workbook

USUAL = ["operator", "bus", "power_kw"]


@pytest.fixture
def read(tmp_path):
    def read(*rows, share=0.01, **charging):
        options = ChargingSettings(source="s", **charging).reading
        return read_devices(write_rows(tmp_path / "s.csv", rows, ";"), share, **options)

    return read


def offered(error):
    """The mappings that a message prints, as a config would hold them."""
    return [yaml.safe_load(line) for line in re.findall("  columns: .*", str(error.value))]


def powers_kw(reading):
    return reading.devices["power_kw"].tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    "heading",
    [
        *("number_of_points", "Plugs", "numPorts", "Qty", "Anzahl Ladepunkte", "Stück", "n", "nbre_pdc"),
        *("NbPoints", "Ladeplätze", "DCPorts", "Type 2 sockets", "CCS", "capacity", "台数", "충전기수"),
    ],
)
def test_a_count_stops_the_run_and_both_answers_work(read, heading):
    rows = [[*USUAL, heading], ["A", 1, 50, 1], ["A", 2, 50, 4]]
    with pytest.raises(InputError, match=f"line 3: the column '{heading}' holds '4'") as error:
        read(*rows)
    assert [powers_kw(read(*rows, **answer)) for answer in offered(error)] == [[50, 200], [50, 50]]


def test_columns_that_cannot_change_the_power_need_no_answer_but_are_named(read):
    others = {"house_number": 12, "County": "No 5", "connector_type": "Type 2", "count": 1, "unit": "kW"}
    reading = read([*USUAL, *others], ["A", 1, 50, *others.values()])
    assert powers_kw(reading) == [50] and "not read: 'house_number', 'County'" in reading.remarks[0]


@pytest.mark.parametrize(
    "others",
    [
        {"x": "8.61", "y": "50.11"},
        {"opening times": "24/7", "power_factor": "0.95", "session_count": 120},
        {"plugs": "Type 2", "Stecker": "CCS2", "power supply": "3-phase"},
        {"installed": 2019, "DC": 0},
    ],
)
def test_digits_that_are_no_amount_need_no_answer(read, others):
    reading = read([*USUAL, *others], ["A", 1, 50, *others.values()])
    assert powers_kw(reading) == [50] and all(f"'{heading}'" in reading.remarks[0] for heading in others)


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("x", 4),
        ("plugs", "2 x Type 2"),
        ("plugs", "Type 2, CCS"),
        ("installed", 2000),
        ("DC", 2),
        ("plugs", 0),
    ],
)
def test_their_likes_that_may_be_amounts_stop_the_run(read, heading, cell):
    with pytest.raises(InputError, match=f"'{heading}' holds '{cell}'"):
        read([*USUAL, heading], ["A", 1, 50, cell])


def test_irves_own_counts_are_not_offered_as_multipliers(read):
    header = ["nom_operateur", "puissance_nominale_kw", "nb_connecteurs", "nb_places", "coordonneesXY"]
    reading = read(header, ["A", 22, 2, 10, "[2,48]"])
    assert (reading.format, powers_kw(reading), list(reading.remarks)) == ("IRVE", [22], [])


def test_an_irve_point_with_a_stations_letter_still_shows_its_operator(read):
    header = ["nom_operateur", "nom_amenageur", "id_pdc_itinerance", "puissance_nominale", "coordonneesXY"]
    reading = read(header, ["A", "Town", "FRZ99P11", 22, "[2,48]"], ["", "Shop", "FRZ99P21", 22, "[3,48]"])
    assert reading.devices["operator"].tolist() == ["A", "A"]


def test_a_vague_heading_stops_the_run_only_over_amounts(read):
    def rows(*cells):
        return [[*USUAL, "Connector"], *(["A", 1, 50, cell] for cell in cells)]

    assert powers_kw(read(*rows("Type 2", "CCS"))) == powers_kw(read(*rows(7, 9))) == [50, 50]
    with pytest.raises(InputError, match="'Connector' holds '2'"):
        read(*rows(2, 2))


def test_an_error_in_an_unread_count_stops_the_run(read):
    with pytest.raises(InputError, match="'points' holds '#REF!'"):
        read([*USUAL, "points"], ["A", 1, 50, 1], ["A", 1, 50, "#REF!"])


def test_a_merged_column_is_refused_only_as_the_count(tmp_path):
    path = write_workbook(
        tmp_path / "s", [[*USUAL, "Plugs"], ["A", 1, 50, 2], ["A", 1, 50]], merged=["D2:D3"]
    )
    with pytest.raises(InputError, match="'Plugs' holds '2'") as error:
        read_devices(path)
    as_count, as_nothing = offered(error)
    assert powers_kw(read_devices(path, **as_nothing)) == [50, 50]
    with pytest.raises(InputError, match="merged with the cell above"):
        read_devices(path, **as_count)


def test_what_an_answer_leaves_open_is_named(read):
    two_counts = read([*USUAL, "AC points", "DC points"], ["A", 1, 22, 2, 4], columns={"count": "AC points"})
    assert "not read: 'DC points'" in two_counts.remarks[0]
    per_plug = read(["operator", "bus", "kW/plug"], ["A", 1, 22], columns={"power_kw": "kW/plug"})
    assert "the power of one point" in per_plug.remarks[0]


def test_a_list_counts_by_its_length(tmp_path):
    lists = [["CCS", "CCS"], [{"id": 1}] * 3]
    records = [{"operator": "A", "bus": 1, "power_kw": 50, "plugs": plugs} for plugs in lists]
    path = write_records(tmp_path / "s", records, "json")
    with pytest.raises(InputError, match="record 1: the column 'plugs'") as error:
        read_devices(path)
    assert powers_kw(read_devices(path, **offered(error)[0])) == [100, 150]


@pytest.mark.parametrize(
    ("name", "heading", "right"),
    [("power_kw", "in megawatts", "mw"), ("power_kw", "powermw", "mw"), ("power_w", "P (kW)", "kw")],
)
def test_a_headings_unit_must_be_that_of_its_key(read, name, heading, right):
    with pytest.raises(InputError, match=f"Name it as charging.columns.power_{right}"):
        read(["operator", "bus", heading], ["A", 1, 22], columns={name: heading})


def test_a_unit_that_contradicts_the_key_stops_the_run(read):
    rows = [["operator", "bus", "P", "unit"], ["A", 1, 7400, "W"], ["A", 1, 4, "megawatt"]]
    with pytest.raises(InputError, match="line 3: the column 'unit'") as error:
        read(*rows, columns={"power_w": "P"})
    assert powers_kw(read(*rows, **offered(error)[0])) == [7.4, 4000]


def test_a_second_power_or_a_unit_stops_the_run(read):
    with pytest.raises(InputError, match="'DC power' holds '300'"):
        read([*USUAL, "DC power"], ["A", 1, 22, 300])
    rows = [[*USUAL, "Unit"], ["A", 1, 22, "kW"], ["A", 1, 3, "MW"], ["A", 1, 7400, "W"]]
    with pytest.raises(InputError, match="'Unit' holds 'MW'") as error:
        read(*rows, columns={"count": "none"})
    assert powers_kw(read(*rows, **offered(error)[0])) == [22, 3000, 7.4]


def test_a_count_that_first_appears_late_in_json_is_noticed(tmp_path):
    plain = {"operator": "A", "bus": 1, "power_kw": 22}
    with pytest.raises(InputError, match="line 2501: the column 'points'"):
        read_devices(write_records(tmp_path / "s", [*[plain] * 2500, plain | {"points": 2}], "jsonl"))


def test_unusable_counts_are_rejected(read):
    rows = [["A", 1, 50, count] for count in (2, "", "2,5", "many", 0)]
    summary = read([*USUAL, "#"], *rows, share=1, columns={"count": "#"}).summary()
    assert [summary[key] for key in ("capacity_mw", "rejected_rows", "omitted_rows")] == [0.1, 3, 1]


@pytest.mark.parametrize(("heading", "cell"), [("kW per plug", 150), ("Rating (MW)", "0,15"), ("W", 150_000)])
def test_an_unknown_header_gets_its_columns_listed_and_a_mapping_that_works(read, heading, cell):
    rows = [["Our sites"], ["Owner", heading, "Plugs", "Y", "X"], ["A", cell, 2, 50, 8]]
    with pytest.raises(InputError, match=r"(?s)line 2: .*It has 'Owner', .*'Plugs', 'Y', 'X'") as error:
        read(*rows)
    # The guess leaves the question about the count open.
    with pytest.raises(InputError, match="'Plugs' holds '2'") as question:
        read(*rows, **offered(error)[0])
    devices = read(*rows, **offered(question)[0]).devices
    assert devices.loc[0, ["operator", "power_kw", "latitude", "longitude"]].tolist() == ["A", 300, 50, 8]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"count": "Plug"}, r"no column 'Plug' \(charging.columns.count\). Did you mean 'Plugs'"),
        ({"power_kw": "P (MW)", "count": "none"}, "Name it as charging.columns.power_mw"),
    ],
)
def test_a_wrong_mapping_is_refused(read, columns, message):
    with pytest.raises(InputError, match=message):
        read([*USUAL, "Plugs", "P (MW)"], ["A", 1, 22, 2, 1], columns=columns)


def test_a_mapping_displaces_the_usual_heading(read):
    reading = read(
        [*USUAL, "ID", "Backend"], ["A", 1, 22, 7, "B"], columns={"operator": "backend", "site": "ID"}
    )
    assert reading.devices.loc[0, ["device", "operator", "site"]].tolist() == ["line-2", "B", "7"]


def test_a_mapping_can_change_one_column_of_a_register(read):
    header = ["nom_operateur", "nom_enseigne", "puissance_nominale", "nbre_pdc", "coordonneesXY"]
    reading = read(header, ["A", "B", 22, 4, "[2,48]"], columns={"operator": "nom_enseigne", "count": "none"})
    assert (reading.format, reading.devices["operator"][0], powers_kw(reading)) == ("IRVE", "B", [22])


@pytest.mark.parametrize(
    "charging", [{"columns": {"power_kw": "a", "power_w": "b"}}, {"port_kw": {"dc": 150_000}}]
)
def test_settings_that_cannot_be_meant(charging):
    with pytest.raises(ValidationError):
        ChargingSettings(source="s", **charging)


@pytest.mark.parametrize(
    ("cells", "lines", "unit"),
    [
        (["2,4", "1,8", "3"], [2, 3, 4], "MW"),
        ([150, 22, "0,35"], [4], "MW"),
        ([2400, 1800, 22000], [4], "W"),
        ([22, 11, 7400], [4], "W"),
        ([22000, 11000], [2, 3], "W"),
        ([19000, 19000], [], ""),
        (["2,3", 22, 400], [], ""),
    ],
)
def test_unlikely_magnitudes_are_noted(read, cells, lines, unit):
    reading = read(USUAL, *(["A", 1, cell] for cell in cells))
    assert reading.notes["line"].tolist() == lines
    assert [f"as if in {unit}," in remark for remark in reading.remarks] == [True] * bool(lines)


@pytest.mark.parametrize("name", ["operator", "bus", "site", "display_name"])
@pytest.mark.parametrize("error", ["#N/A", "#BEZUG!"])
def test_an_error_cell_is_no_name_and_not_empty(read, name, error):
    good = {"operator": "A", "bus": 1, "site": "#1", "display_name": "", "kw": 22, "lat": 50, "lon": 8}
    reading = read(good, good.values(), (good | {name: error}).values(), share=1)
    assert reading.notes[["line", "action", "reason"]].values.tolist() == [
        [3, "rejected", f"the {name} is the error '{error}'"]
    ]


def test_an_error_for_a_segment_stops_the_reading(read):
    with pytest.raises(InputError, match="line 2: the segment is the error '#N/A'"):
        read([*USUAL, "segment"], ["A", 1, 22, "#N/A"], share=1)


def test_stand_ins_for_an_operator_are_not_one_operator(read):
    reading = read([*USUAL, "site"], ["unknown", 1, 22, "x"], ["unknown", 1, 22, "y"], ["-", 1, 22, "y"])
    assert reading.devices["operator"].tolist() == [f"Unknown operator at {site}" for site in "xyy"]


def test_one_operators_own_table_needs_no_operator(tmp_path):
    path = write_rows(tmp_path / "own.csv", [["bus", "power_kw", "segment"], [1, 22, "007"], [2, 22, ""]])
    devices = read_devices(path, sole_operator="Us").devices
    assert devices[["operator", "segment"]].values.tolist() == [["Us", "007"], ["Us", ""]]


def test_a_table_pasted_twice_is_reported(read):
    rows = [USUAL, *(["A", bus, 100] for bus in range(5))]
    assert "listed twice: 5 rows with 0.500 MW" in read(*rows, *rows).remarks[0]
