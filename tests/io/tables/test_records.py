import copy
import json
import random

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from chargeseg import sizes
from chargeseg.errors import InputError
from chargeseg.io.registers.devices import read_devices
from chargeseg.io.tables import jsonfiles, parquet
from tablefiles import write_json, write_records

PLAIN = {"operator": "A", "bus": 1, "power_kw": 22}
LINE = json.dumps(PLAIN)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"[{LINE}, {LINE}", "record .: is not valid JSON, or is cut short"),
        (f"[{LINE}] and more", "is not valid JSON"),
        (f"{LINE}\n{LINE}\n\n{LINE[:-3]}", "line 4: is not valid JSON"),
        (f"[{LINE} {LINE}]", "record 2: is not valid JSON"),
        (f"[{LINE},]", "record 2: is not valid JSON"),
        (f'{{"data" [{LINE}]}}', "is not valid JSON"),
        (f'{{"data": [{LINE}], 7: 1}}', "is not valid JSON"),
        (f'{{"data": [{LINE}]', "is cut short"),
        (f"[{LINE}, 5]", "record 2: '5' is no object"),
        (f'[{LINE[:-1]}, "bus": 2}}]', "record 1: gives the field 'bus' twice"),
        (f'{LINE}\n{LINE[:-1]}, "bus": 2}}', "line 2: gives the field 'bus' twice"),
        ('{"data": []}', "holds no records"),
        ('[{"a": 1, "b": {"c": 2}}]', r"(?s)It has 'a', 'b.c'.*columns: "),
        pytest.param("[" * 100_000, "nested deeper", id="deep list"),
        pytest.param('{"data":' * 100_000, "nested deeper", id="deep envelope"),
        pytest.param(f"{LINE}\n" + '{"a":' * 100_000, "line 2: is nested deeper", id="deep line"),
        pytest.param(f'{LINE}\n{{"a":{"[" * 40}{"]" * 40}}}', "line 2: is nested deeper", id="deep field"),
        pytest.param(json.dumps([dict.fromkeys(range(2001))]), "more fields than", id="wide"),
        pytest.param(f'[{{"a": {"9" * 5000}}}]', "record 1: ", id="long number"),
        pytest.param(f'[{{"a": 1e{"9" * 30}}}]', "record 1: ", id="long exponent"),
    ],
)
def test_broken_json_is_refused_with_the_place(tmp_path, text, message):
    (path := tmp_path / "list.json").write_text(text)
    with pytest.raises(InputError, match=message) as error:
        read_devices(path)
    assert str(error.value).startswith(str(path))


@pytest.mark.parametrize("form", ["json", "jsonl.gz", "parquet", "parquet.gz"])
@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [
        ("MAX_ROWS", 20, "more rows than the limit of 20"),
        ("MAX_UNPACKED_BYTES", 20, "unpacks to more than the limit of 20"),
        ("MAX_NESTING", 2, "deeper than the limit of 2"),
    ],
)
def test_each_limit_holds_for_records(tmp_path, monkeypatch, form, limit, value, message):
    path = write_records(tmp_path / "list", [PLAIN | {"a": {"b": {"c": 1}}}] * 30, form)
    monkeypatch.setattr(sizes, limit, value)
    with pytest.raises(InputError, match=f"list.*{message}"):
        read_devices(path)


@pytest.mark.parametrize("form", ["json", "jsonl"])
def test_the_limit_on_length_is_for_one_record(tmp_path, monkeypatch, form):
    monkeypatch.setattr(sizes, "MAX_RECORD_CHARACTERS", 500)
    monkeypatch.setattr(jsonfiles, "_CHUNK_CHARACTERS", 64)
    with pytest.raises(InputError, match="101: is longer than the limit of 500"):
        read_devices(write_records(tmp_path / "list", [*[PLAIN] * 100, {"a": "x" * 1000}], form))


def test_pythons_nan_is_an_empty_cell_wherever_a_chunk_ends(tmp_path, monkeypatch):
    monkeypatch.setattr(sizes, "MAX_RECORD_CHARACTERS", 150)
    monkeypatch.setattr(jsonfiles, "_CHUNK_CHARACTERS", 7)
    records = [PLAIN | {"device": "x" * length, "segment": float("nan")} for length in range(1, 30)]
    assert read_devices(write_json(tmp_path / "list", records)).devices["segment"].tolist() == [""] * 29


def test_json_lines_keep_their_numbers_with_any_line_break(tmp_path):
    (path := tmp_path / "list").write_bytes(f"{LINE}\r\n{LINE}\r\r{LINE}\n\ufeff{LINE}".encode())
    assert read_devices(path).devices["line"].tolist() == [1, 2, 4, 5]


@pytest.mark.parametrize("line", ["\x1e{}\n", "{}\xa0\n", "{}\n\f\n"])
def test_json_lines_can_have_record_separators_and_any_space(tmp_path, line):
    (path := tmp_path / "list").write_text(line.format(LINE) * 3, encoding="utf-8")
    assert read_devices(path).devices["power_kw"].tolist() == [22] * 3


@pytest.mark.parametrize("count", [3, 700])
def test_records_by_id_are_no_columns_even_if_an_id_is_a_columns_name(tmp_path, count):
    ids = ["bus", *(f"depot {number}" for number in range(1, count))]
    reading = read_devices(write_json(tmp_path / "list", dict.fromkeys(ids, PLAIN)))
    assert reading.devices["device"].tolist() == ids and reading.notes.empty


def test_columns_are_no_records_even_if_a_row_has_a_columns_name(tmp_path):
    columns = {name: dict.fromkeys(["bus", "car"], cell) for name, cell in PLAIN.items()}
    assert read_devices(write_json(tmp_path / "list", columns)).devices["power_kw"].tolist() == [22, 22]


def test_an_outline_beyond_all_numbers_is_no_place(tmp_path):
    outline = {"type": "Polygon", "coordinates": [[[10**400, 1], [1, 2], [2, 2]]]}
    path = write_json(tmp_path / "map", [{"geometry": outline, "properties": PLAIN}])
    assert read_devices(path).devices["latitude"].isna().all()


def test_half_of_a_character_does_not_spoil_a_file(tmp_path):
    (path := tmp_path / "list").write_text(json.dumps([PLAIN | {"name": "Depot \ud83d", "count \ud83d": 1}]))
    assert read_devices(path).devices["site_name"].tolist() == ["Depot ?"]


def test_geojson_points_give_the_longitude_first(tmp_path):
    point = {"type": "Point", "coordinates": [8.125, 50.125]}
    feature = {"type": "Feature", "geometry": point, "properties": {"operator": "A", "power_kw": 1.125}}
    path = write_json(tmp_path / "map", {"type": "FeatureCollection", "features": [feature]})
    devices = read_devices(path).devices
    assert devices.loc[0, ["latitude", "longitude", "power_kw"]].tolist() == [50.125, 8.125, 1.125]


def test_parquet_types_and_row_groups(tmp_path):
    columns = {
        "operator": pa.array(["A", "B", "A"]).dictionary_encode(),
        "bus": pa.array([17.0, 2.0, 3.0]),
        "power_kw": pa.array([3.7, 22, 11], pa.float32()),
        "segment": pa.array([1.0, float("nan"), None]),
    }
    pq.write_table(pa.table(columns), tmp_path / "list", row_group_size=2)
    assert read_devices(tmp_path / "list").devices[list(columns)].values.tolist() == [
        ["A", "17", 3.7, "1"],
        ["B", "2", 22, ""],
        ["A", "3", 11, ""],
    ]


@pytest.mark.parametrize("extra", [{"site": "x" * 900}, {"notes": [{"text": "x" * 900}]}])
def test_one_text_in_many_parquet_rows_is_measured_before_it_is_copied(tmp_path, monkeypatch, extra):
    monkeypatch.setattr(parquet, "_MAX_BATCH_BYTES", 50_000)
    with pytest.raises(InputError, match="100 rows unpack to more"):
        read_devices(write_records(tmp_path / "list", [PLAIN | extra] * 100, "parquet"))


PLACE = {"latitude": 50.5, "longitude": 8.5}
CONNECTOR = {"power_type": "DC", "voltage": 400, "amperage": 125, "max_electric_power": 50_000}
EVSE = {"uid": "1", "evse_id": "DE*ABC*E1", "status": "AVAILABLE", "connectors": [CONNECTOR, CONNECTOR]}
UNIT = {"charging_level": "2", "port_count": 1, "connectors": {"J1772": {"power_kw": 7.2, "port_count": 1}}}
SAMPLES = {
    "plain": {"id": "a", "operator": "A", "power_kw": 22, "site": "s", **PLACE},
    "irve": {"nom_operateur": "A", "puissance_nominale": "22", "coordonneesXY": [2.5, 48.5], "nbre_pdc": 2},
    "afdc": {"id": 1, "ev_network": "A", "ev_level2_evse_num": 2, "ev_charging_units": [UNIT], **PLACE},
    "ocpi": {"id": "L", "party_id": "ABC", "operator": {"name": "A"}, "coordinates": PLACE, "evses": [EVSE]},
    "bnetza": {
        **{"id": 1, "operator": {"companyName": "A"}, "max_electric_power_station": 44, "coordinates": PLACE},
        "evses": [{"connectors": [{"max_electric_power_connector": 22}]}],
    },
}
ODDITIES = [None, "", "x", "#N/A", "\ud800", True, 0, -1, 1e308, 10**30, [], [None], [[1]], {}, {"a": [{}]}]


def spoil(value, rng):
    """A copy with one value, at any depth, replaced."""
    if not isinstance(value, dict | list) or rng.random() < 0.15:
        return rng.choice(ODDITIES)
    key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
    spoilt = copy.copy(value)
    spoilt[key] = spoil(value[key], rng)
    return spoilt


def reads_soundly(path):
    """Whether the file is read. Any failure but an InputError fails the test."""
    try:
        reading = read_devices(path, max_rejected_share=1)
    except InputError as error:
        assert path.name in str(error)
        return False
    devices = reading.devices
    assert devices["device"].is_unique and reading.notes["reason"].notna().all()
    assert (np.isfinite(devices["power_kw"]) & (devices["power_kw"] > 0)).all()
    assert devices[["device", "operator", "site"]].ne("").all(axis=None)
    assert devices.notna().all(axis=None)
    return True


@pytest.mark.slow
@pytest.mark.parametrize("name", SAMPLES)
def test_records_with_odd_values_are_read_or_refused(tmp_path, name, rounds=5):
    rng, path = random.Random(name), tmp_path / "fuzz.json"
    outcomes = []
    for _ in range(rounds):
        records = [spoil(SAMPLES[name], rng) for _ in range(rng.choice([1, 8]))]
        path.write_text(json.dumps([record for record in records if isinstance(record, dict)]))
        outcomes.append(reads_soundly(path))
    assert any(outcomes)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["json", "jsonl", "parquet"])
def test_damaged_bytes_are_read_or_refused(tmp_path, form, rounds=8):
    rng, path = random.Random(form), write_records(tmp_path / "fuzz", [SAMPLES["ocpi"]] * 2, form)
    original = path.read_bytes()
    outcomes = []
    for _ in range(rounds):
        at = rng.randrange(len(original))
        path.write_bytes(original[:at] + bytes([rng.choice(b'{}[]",:\\9 \xff')]) + original[at + 1 :])
        outcomes.append(reads_soundly(path))
    assert not all(outcomes)
