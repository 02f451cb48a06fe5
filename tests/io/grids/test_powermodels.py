import copy
import json
import math
import random

import numpy as np
import pytest

from chargeseg.errors import InfeasibleDispatchError, InputError
from chargeseg.io.grids.components import GIVEN, over_snapshots
from chargeseg.io.grids.listing import bus_table
from chargeseg.io.grids.networks import load_network, read_network, write_network
from gridcases import TRIANGLE_COST, flows_mw, outputs_mw, run, triangle_file


def triangle(per_unit=True):
    """The triangle of gridcases.py, on a base of 50 MVA."""
    mw = 1 / 50 if per_unit else 1
    line = {"br_r": 0, "br_x": 0.05, "tap": 1, "shift": 0, "br_status": 1, "transformer": False}
    plant = {"gen_status": 1, "pmin": 0, "model": 2}
    return {
        "baseMVA": 50,
        "per_unit": per_unit,
        "bus": {str(i): {"index": i, "bus_type": 1, "base_kv": 220} for i in (3, 1, 2)},
        "load": {"1": {"load_bus": 3, "pd": 150 * mw, "qd": 20 * mw, "status": 1}},
        "gen": {
            "1": plant | {"gen_bus": 1, "pmax": 200 * mw, "pg": 70 * mw, "cost": [10 / mw, 5]},
            "2": plant | {"gen_bus": 3, "pmax": 100 * mw, "pg": 80 * mw, "cost": [30 / mw, 0]},
        },
        "branch": {
            key: line | {"f_bus": start, "t_bus": end, "rate_a": rating_mw * mw}
            for key, start, end, rating_mw in (("1", 1, 2, 100), ("2", 2, 3, 100), ("3", 1, 3, 60))
        },
        "shunt": {},
        "dcline": {},
    }


def read(folder, data):
    (folder / "case.json").write_text(data if isinstance(data, str) else json.dumps(data), encoding="utf-8")
    return read_network(folder / "case.json")


@pytest.mark.parametrize("per_unit", [True, False])
def test_equals_the_same_matpower_case(tmp_path, per_unit):
    mw, degree = (1 / 50, math.pi / 180) if per_unit else (1, 1)
    data = triangle(per_unit)
    data["gen"]["1"]["cost"] = [0.2 / mw**2, 10 / mw, 5]
    data["gen"]["2"] |= {"model": 1, "cost": [0, 0, 40 * mw, 1200, 100 * mw, 4200]}
    data["branch"]["1"] |= {"tap": 1.1, "shift": -2 * degree}
    data["branch"]["3"] |= {"angmin": -60 * degree, "angmax": 2.5 * degree}
    data["shunt"]["1"] = {"shunt_bus": 2, "gs": 7 * mw, "bs": 0, "status": 1}
    limits = {"pminf": 0, "pmaxf": 99 * mw, "pmint": -17 * mw, "pmaxt": 1 * mw}
    losses = {"loss0": 1 * mw, "loss1": 0.1, "model": 2, "cost": [2 / mw, 0]}
    data["dcline"]["1"] = {"f_bus": 1, "t_bus": 3, "br_status": 1, **limits, **losses}
    matpower = triangle_file(
        tmp_path,
        ("2 0 0 2 10 5 0", "2 0 0 3 0.2 10 5"),
        ("2 0 0 2 30 0 0 0 0 0", "1 0 0 3 0 0 40 1200 100 4200"),
        ("1 2 0 0.1 0 100 0 0 0 0", "1 2 0 0.1 0 100 0 0 1.1 -2"),
        ("60 0 0 0 0 1 -360 360", "60 0 0 0 0 1 -60 2.5"),
        ("2 1   0 0 0", "2 1   0 0 7"),
        "mpc.dcline = [1 3 1 0 0 0 0 1 1 0 20 0 0 0 0 1 0.1]; mpc.dclinecost = [2 0 0 2 2 0];",
    )
    network = read(tmp_path, data)
    result, expected = run(network), run(read_network(matpower))
    assert result.cost == pytest.approx(expected.cost)
    assert flows_mw(result) == pytest.approx(flows_mw(expected), abs=1e-4)
    assert network.links.p_nom.tolist() == pytest.approx([20])
    assert network.lines.v_ang_max["3"] == pytest.approx(2.5)
    assert network.loads.q_set.tolist() == pytest.approx([20])
    assert over_snapshots(network, "Generator", GIVEN).iloc[0].tolist() == pytest.approx([70, 40, 40])


@pytest.mark.slow
def test_what_is_off_or_unread_is_left_out_and_said(tmp_path):
    data = triangle()
    data["bus"] |= {"4": {"index": 4, "bus_type": 4}, "5": {"index": 5, "status": 0}}
    data["load"] |= {"2": {"load_bus": 2, "pd": 9, "status": 0}, "3": {"load_bus": 5, "pd": 1}}
    data["gen"]["10"] = {"gen_bus": 3, "pmin": 0, "pmax": None, "gen_status": 0}
    data["branch"]["4"] = data["branch"]["3"] | {"br_status": 0}
    data["switch"] = {"1": {"f_bus": 1, "t_bus": 3, "state": 0}}
    data["storage"] = {"1": {"storage_bus": 2, "ps": 0.1, "status": 1}}
    data["ne_branch"] = {"1": data["branch"]["3"]}
    network = read(tmp_path, data)
    assert run(network).cost == pytest.approx(TRIANGLE_COST)
    assert network.buses_t[GIVEN].iloc[0].to_dict() == pytest.approx({"2": -5})
    for phrase in ("2, with 50.0 MW", '"load"', '"gen"', '"branch"', "1 open", "Storage", "'ne_branch'"):
        assert phrase in " ".join(network.meta["notes"])


def test_ratings_places_names_and_fuels(tmp_path):
    data = triangle()
    del data["branch"]["1"]["rate_a"]
    data["branch"]["2"]["c_rating_a"] = data["branch"]["2"].pop("rate_a")
    data["bus"]["1"] |= {"coord": [2.5, 48.5], "name": " Évry\0\ud800"}
    data["bus"]["2"] |= {"lat": 45.0, "lon": 5.0}
    data["gen"]["1"]["type"] = "wind"
    network = read(tmp_path, data)
    assert network.lines.s_nom.tolist() == [np.inf, 100, 60]
    assert network.generators.carrier.tolist() == ["wind", ""]
    buses = bus_table(network)
    assert buses[["longitude", "latitude", "name"]][:2].to_numpy().tolist() == [
        [2.5, 48.5, "Évry"],
        [5, 45, ""],
    ]


@pytest.mark.slow
def test_early_versions_keep_loads_in_the_bus(tmp_path):
    data = triangle()
    data["bus"]["3"]["pd"] = data.pop("load")["1"]["pd"]
    assert run(read(tmp_path, data)).cost == pytest.approx(TRIANGLE_COST)


@pytest.mark.slow
def test_a_multinetwork_is_snapshots_of_one_grid(tmp_path):
    night, day = triangle(), triangle()
    night["load"]["1"]["pd"], night["gen"]["1"]["pmax"], night["gen"]["1"]["pg"] = 1, 0.8, 0.2
    data = {"multinetwork": True, "per_unit": True, "nw": {"10": night, "2": day}}
    write_network(read(tmp_path, data), tmp_path / "grid.nc")
    network = load_network(tmp_path / "grid.nc")
    assert outputs_mw(run(network, snapshot="2")) == pytest.approx({"1": 90, "2": 60})
    assert outputs_mw(run(network, snapshot="10")) == pytest.approx({"1": 40, "2": 10})
    assert over_snapshots(network, "Generator", GIVEN)["1"].tolist() == pytest.approx([70, 10])
    night["branch"]["2"]["br_x"] = 0.2
    with pytest.raises(InputError, match="nw '10': differs from the first network in the x of Line '2'"):
        read(tmp_path, data)
    night["branch"]["2"]["br_status"] = 0
    with pytest.raises(InputError, match="whether Line '2' is in service"):
        read(tmp_path, data)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"per_unit": true,', "", 'set "per_unit"'),
        ('"baseMVA": 50', '"baseMVA": "50"', "baseMVA must be a positive number"),
        ('"branch"', '"line"', 'has no "branch"'),
        ('"pd": 3.0', '"pd": "3"', "load '1': pd is not a number"),
        ('"pd": 3.0', '"Pd": 3.0', "load '1': pd is missing"),
        ('"pmax": 4.0', '"p_max": 4.0', "gen '1': pmax is missing"),
        ('"load_bus": 3', '"load_bus": 7', "load '1': its bus 7 is not in \"bus\""),
        ('"index": 1', '"index": 2', "bus '2': another bus has the same index"),
        ('"2": {"gen_status"', '"1": {"gen_status"', "has the key '1' twice"),
        ('"model": 2', '"model": 1', "gen '1': a piecewise-linear cost needs two or more points"),
        ('"dcline": {}}', '"dcline": {', "line 1, column .*cut short"),
        ('"dcline": {}', '"conductors": 3', "several conductors"),
        ('"dcline": {}', '"dcline": ' + "[" * 100_000, "nested more than 32 levels"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals_name_file_place_and_cause(tmp_path, old, new, message):
    text = json.dumps(triangle())
    assert old in text
    with pytest.raises(InputError, match=rf"case\.json.*{message}"):
        read(tmp_path, text.replace(old, new))


@pytest.mark.slow
def test_damaged_data_gives_a_balanced_dispatch_or_a_message(tmp_path):
    rng, refused = random.Random(3), 0
    junk = [None, "x", "", [], [1], [[1]], {}, {"a": 1}, True, -1, 0, 2.5, 1e308, 10**400, math.inf, math.nan]
    for _ in range(40):
        parent = data = copy.deepcopy(triangle())
        key = rng.choice(list(parent))
        while parent[key] and isinstance(parent[key], dict) and rng.random() < 0.9:
            parent, key = parent[key], rng.choice(list(parent[key]))
        parent[key] = rng.choice(junk)
        try:
            result = run(read(tmp_path, data))
        except (InputError, InfeasibleDispatchError):
            refused += 1
        else:
            assert result.network.buses_t.p.sum(axis=None) == pytest.approx(0, abs=1e-5)
    assert 15 < refused < 40


def test_france(data_dir):
    network = read_network(data_dir / "abroad" / "pantagruel-france.json")
    sizes = len(network.buses), len(network.lines) + len(network.transformers), len(network.generators)
    assert sizes == (862, 1685, 116)
    assert network.loads.p_set.sum() == pytest.approx(80_245, abs=0.5)
    assert bus_table(network).latitude.between(42, 52).all()


@pytest.mark.parametrize(
    ("top", "unit", "drawn_mw"),
    [
        ({"source_type": "matpower"}, {}, 0.4),
        ({}, {"charge_rating": 0.1}, 0.4),
        ({"source_type": "matpower"}, {"sc": 0.4}, 20),
    ],
)
@pytest.mark.slow
def test_storage_is_in_mw_as_parsed_and_per_unit_as_solved(tmp_path, top, unit, drawn_mw):
    data = triangle() | top | {"storage": {"1": {"storage_bus": 2, "ps": 0.4} | unit}}
    assert read(tmp_path, data).buses_t[GIVEN]["2"].tolist() == pytest.approx([-drawn_mw])
