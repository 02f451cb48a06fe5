"""What is attacked is the user's grid, as PyPSA or PYPOWER reads it."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from attacked import attacked_points
from chargeseg.analysis import Analysis
from chargeseg.config.scenario import Scenario
from chargeseg.errors import InputError
from chargeseg.grid.points import OperatingPoints
from chargeseg.grid.reading import check_against_file, read_grid
from chargeseg.io.grids import conversion, networks
from chargeseg.io.grids.components import blank_network, quiet_pypsa
from chargeseg.io.grids.networks import load_network, set_ratings, write_network
from gridcases import triangle_file

HOURS = 3
GIVEN = {"dispatch": "given", "snapshots": "all"}


@quiet_pypsa()
def users_folder(seed, folder):
    """A balanced state that uses every attribute which changes a flow or a rating."""
    rng, network = np.random.default_rng(seed), blank_network()
    network.set_snapshots(pd.date_range("2032-03-01 07:00", periods=HOURS, freq="h"))
    draw, add = rng.uniform, network.add

    def series(low, high):
        return pd.Series(draw(low, high, HOURS), network.snapshots)

    def pair():
        return dict(zip(("bus0", "bus1"), rng.choice([*"abcd"], 2, replace=False), strict=True))

    add("Bus", [*"abcdef"], v_nom=[380.0] * 4 + [110.0] * 2)
    ring = {"bus0": [*"abcde"], "bus1": [*"bcdaf"], "x": draw(9, 40, 5), "s_nom": draw(150, 300, 5)}
    add("Line", [*"pqrst"], **ring, s_max_pu=draw(0.6, 1.4, 5))
    add("Line", "weather", **pair(), x=draw(9, 40), s_nom=200, s_max_pu=series(0.7, 1.2))
    add(
        "Line",
        "typed",
        **pair(),
        type="Al/St 240/40 4-bundle 380.0",
        length=draw(50, 99),
        num_parallel=2,
        s_nom=500,
    )
    add("Line", "off", **pair(), x=5, s_nom=99, active=False)
    add("Line", "planned", **pair(), x=draw(9, 40), s_nom_extendable=True, s_nom_set=draw(99, 200))
    add(
        "Transformer",
        "p",
        bus0="a",
        bus1="e",
        type="160 MVA 380/110 kV",
        tap_position=rng.integers(-9, 9),
        num_parallel=2,
    )
    taps = {"tap_ratio": draw(0.9, 1.1), "tap_side": seed % 2, "model": ("pi", "t")[seed % 2], "b": -0.01}
    add(
        "Transformer",
        "tap",
        bus0="c",
        bus1="f",
        x=0.12,
        s_nom=draw(150, 300),
        phase_shift=draw(-3, 3),
        **taps,
    )
    add(
        "Transformer", "shift", **pair(), x=0.1, s_nom=300, phase_shift=series(-2, 2), s_max_pu=series(0.8, 1)
    )
    add("Link", "dc", **pair(), p_nom=99, p_min_pu=-1, p_set=series(-40, 40), efficiency=draw(0.8, 1))
    add("Load", "town", bus="f", p_set=series(60, 120))
    add(
        "Load",
        ["works", "roof", "shut"],
        bus=[*"dbe"],
        p_set=draw(20, 60, 3),
        sign=[-1, 1, -1],
        active=[True, True, False],
    )
    add("Load", "closed", bus="e", p_set=70)
    add("ShuntImpedance", "leak", bus="e", g=draw(0, 1e-3))
    add("StorageUnit", "dam", bus="b", p_nom=50, p_set=series(-30, 30))
    add("Store", "cell", bus="e", e_nom=50, p_set=draw(-20, 0))
    add("Generator", "pump", bus="c", p_nom=50, p_set=draw(30, 50), sign=-1)
    add("Generator", "plant", bus="a", p_nom=900, p_set=100, control="Slack")
    network.export_to_csv_folder(folder)
    # PyPSA does not write a series that equals the default, though people do.
    network.lines_t.s_max_pu.assign(q=1.0).to_csv(folder / "lines-s_max_pu.csv")
    network.loads_t.p_set.assign(closed=0.0).to_csv(folder / "loads-p_set.csv")
    return folder


@quiet_pypsa()
def by_pypsa(folder, added_mw=0.0):
    """Flows and ratings, as snapshots by branches."""
    network = blank_network()
    network.import_from_csv_folder(folder)
    network.add("Load", "chargers", bus="d", p_set=added_mw)
    network.lines.loc["planned", "s_nom"] = network.lines.s_nom_set["planned"]
    network.remove("Line", "off")
    for hour, shift in network.transformers_t.phase_shift["shift"].items():
        network.transformers.loc["shift", "phase_shift"] = shift
        network.lpf(hour)
    kinds = [network.c[kind] for kind in ("Line", "Transformer")]
    flows = [kind.dynamic["p0"].add_prefix(f"{kind.name} ") for kind in kinds]
    ratings = [
        (network.get_switchable_as_dense(kind.name, "s_max_pu") * kind.static.s_nom).add_prefix(
            f"{kind.name} "
        )
        for kind in kinds
    ]
    return pd.concat(flows, axis=1), pd.concat(ratings, axis=1)


def assert_as_pypsa(points, folder, added_mw):
    flow_mw, rating_mw = by_pypsa(folder, added_mw)
    assert sorted(points.branch) == sorted(flow_mw)
    assert points.flow_mw == pytest.approx(flow_mw[points.branch].to_numpy(), abs=1e-6)
    assert points.rating_mw == pytest.approx(rating_mw[points.branch].to_numpy())


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_flows_and_ratings_are_pypsas_after_saving(tmp_path, seed):
    folder = users_folder(seed, tmp_path / "grid")
    grid = read_grid(folder)
    assert grid.summary["checked_against"] == "PyPSA"
    write_network(grid.network, tmp_path / "own.nc")
    _, points = attacked_points(load_network(tmp_path / "own.nc"), {"d": 9}, **GIVEN)
    points.write(tmp_path / "points.nc")
    assert_as_pypsa(OperatingPoints.read(tmp_path / "points.nc"), folder, 9)


def test_the_workflow_and_analysis_attack_that_grid(tmp_path, shell, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = users_folder(2, tmp_path / "grid")
    (tmp_path / "chargers.csv").write_text("operator,bus,power_mw\nA,d,600\n")
    charging = {"source": "chargers.csv", "coincidence": 0.1, "hackable_operators": "all"}
    study = {
        "grid": {"source": "grid"},
        "charging": charging,
        "scenarios": {"x": GIVEN},
        "attack": {"budgets": [1]},
    }
    (tmp_path / "chargeseg.yaml").write_text(json.dumps({"studies": {"s": study}}))
    target = "results/s/threat/x-1.json"
    shell(f"chargeseg run --cores 1 {target}")
    state = tmp_path / "results/s/states/x.nc"
    assert_as_pypsa(OperatingPoints.read(state), folder, 60)
    stored, in_memory = (
        json.loads((tmp_path / target).read_text()),
        Analysis("s", "chargeseg.yaml").threat("x", 1),
    )
    assert stored["overloads"] == in_memory["overloads"] > 0
    assert stored["load_change_mw"] == pytest.approx(in_memory["load_change_mw"])


@pytest.fixture(scope="module")
def as_read(tmp_path_factory):
    return read_grid(users_folder(3, tmp_path_factory.mktemp("guard") / "grid")).network


@pytest.fixture(scope="module")
def checked(as_read):
    network = as_read.copy()
    set_ratings(network, {"Line r": 77}, "the grid")
    scenario = GIVEN | {
        "snapshots": ["2032-03-01 08:00", "2032-03-01 09:00"],
        "load_scale": 1.1,
        "rating_scale": 0.9,
    }
    solved, points = attacked_points(network, **scenario)
    return network, solved.network, points, Scenario(**scenario)


@pytest.mark.parametrize(
    ("field", "change", "message"),
    [
        ("rating_mw", lambda mw: mw[::-1], "the rating of Line weather"),
        ("susceptance_mw_per_rad", lambda b: b * np.r_[1.01, np.ones(len(b) - 1)], "for the same injections"),
        ("shift_rad", np.negative, "the phase shift of Transformer"),
        ("to_bus", lambda bus: np.r_[bus[1], bus[1:]], "for the same injections"),
        ("flow_mw", lambda mw: 0.99 * mw, "the flow on Line . in MW is"),
        ("branch", lambda names: np.r_[["Line off"], names[1:]], "only one of the two has 'Line off'"),
    ],
)
@pytest.mark.slow
def test_the_guard_refuses_points_that_were_changed(checked, field, change, message):
    network, solved, points, scenario = checked
    check_against_file(network, solved, points, scenario)
    with pytest.raises(InputError, match=f"not the one that PyPSA reads.*{message}"):
        check_against_file(
            network, solved, replace(points, **{field: change(getattr(points, field))}), scenario
        )


@pytest.mark.slow
def test_the_guard_stops_a_run_whose_saving_loses_a_series(as_read, tmp_path, monkeypatch):
    monkeypatch.setattr(networks, "settle_constants", lambda _: None)
    network = as_read.copy()
    network.loads.loc["closed", "p_set"] = 70
    write_network(network, tmp_path / "own.nc")
    with pytest.raises(InputError, match=r"the load at bus 'e' in MW is 70\.00, and not 0\.00"):
        attacked_points(load_network(tmp_path / "own.nc"), **GIVEN)


def test_the_guard_stops_a_run_whose_conversion_drops_a_tap(tmp_path, monkeypatch):
    path = triangle_file(tmp_path, ("60 0 0 0 0 1", "60 0 0 1.1 2 1"))
    attacked_points(read_grid(path).network)
    right = conversion.pypsa_tables

    def wrong(*arguments):
        tables = right(*arguments)
        return tables | {"Transformer": tables["Transformer"].assign(tap_ratio=1.0)}

    monkeypatch.setattr(conversion, "pypsa_tables", wrong)
    with pytest.raises(InputError, match=r"PYPOWER reads.*for the same injections"):
        attacked_points(read_grid(path).network)
