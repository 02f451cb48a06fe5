"""Operators' formats, against pypowsybl's own DC load flow."""

import gzip
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

from attacked import attacked_points
from chargeseg import sizes
from chargeseg.config.study import Study
from chargeseg.errors import InputError
from chargeseg.grid.ptdf import after_outage
from chargeseg.grid.reading import read_grid
from chargeseg.io.grids.components import THRESHOLD, over_snapshots, passive_branches
from chargeseg.io.grids.networks import load_network, read_network, write_network

pp = pytest.importorskip("pypowsybl")
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:Column .* is deprecated")]

KV = {"a": 400, "b": 400, "c": 400, "d": 380, "e": 225, "f": 225, "g": 63, "far": 400, "dead": 400}
STEP = {"r": 0.0, "g": 0.0, "b": 0.0}


def made_up():
    """Each element that changes a DC flow. Bus b is busbars behind breakers, and c is two coupled nodes."""
    grid = pp.network.create_empty()
    grid.create_substations(id="S", name="Midtown")
    grid.create_extensions("substationPosition", id="S", latitude=50.5, longitude=9.25)
    for level, kv in KV.items():
        kind = "NODE_BREAKER" if level == "b" else "BUS_BREAKER"
        grid.create_voltage_levels(id=f"V{level}", substation_id="S", topology_kind=kind, nominal_v=kv)
        if level != "b":
            grid.create_buses(id=level, voltage_level_id=f"V{level}")
    grid.create_buses(id="c2", voltage_level_id="Vc")
    grid.create_switches(id="coupler", voltage_level_id="Vc", bus1_id="c", bus2_id="c2", kind="BREAKER")
    grid.create_busbar_sections(id=["b", "b2"], voltage_level_id=["Vb"] * 2, node=[0, 1])
    grid.create_switches(id="split", voltage_level_id="Vb", node1=0, node2=1, kind="BREAKER", open=True)
    nodes = iter(range(2, 99))

    def at(bus, end=""):
        level = {f"voltage_level{end}_id": f"V{bus.rstrip('2')}"}
        if bus[0] != "b":
            return level | {f"bus{end}_id": bus}
        node = next(nodes)
        grid.create_switches(
            id=f"s{node}", voltage_level_id="Vb", node1=int(bus == "b2"), node2=node, kind="BREAKER"
        )
        return level | {f"node{end}": node}

    lines = {"ab": 20, "ac": 30, "bc": 25, "cd": 15, "ad": 40, "ef": 9, "off": 10, "a-b2": 35, "b2-c2": 45}
    ends = {"off": "ac", "a-b2": ("a", "b2"), "b2-c2": ("b2", "c2")}
    for name, x in lines.items():
        one, two = ends.get(name, name)
        grid.create_lines(id=name, r=1, x=x, b1=1e-5, b2=2e-5, g1=0, g2=0, **at(one, 1), **at(two, 2))
    grid.update_lines(id="off", connected2=False)
    for name, (one, two), u1, u2 in (("tapped", "ae", 410, 220), ("shifter", "ac", 400, 400)):
        grid.create_2_windings_transformers(
            id=name, rated_u1=u1, rated_u2=u2, r=0.2, x=18, g=0, b=0, **at(one, 1), **at(two, 2)
        )
    changer = {"low_tap": 0, "tap": 1, "target_deadband": 0.0, "regulating": False}
    grid.create_ratio_tap_changers(
        pd.DataFrame([changer | {"oltc": False}], pd.Index(["tapped"], name="id")),
        pd.DataFrame(
            [STEP | {"x": 0, "rho": 1.0}, STEP | {"x": 7.0, "rho": 1.06}], pd.Index(["tapped"] * 2, name="id")
        ),
    )
    grid.create_phase_tap_changers(
        pd.DataFrame([changer | {"regulation_mode": "CURRENT_LIMITER"}], pd.Index(["shifter"], name="id")),
        pd.DataFrame(
            [STEP | {"x": 5.0, "rho": 0.98, "alpha": alpha} for alpha in (0.0, 3.0)],
            pd.Index(["shifter"] * 2, name="id"),
        ),
    )
    legs = {}
    for leg, (bus, kv, x) in enumerate((("d", 390, 30), ("f", 230, -2), ("g", 60, 50)), 1):
        legs |= at(bus, leg) | {f"rated_u{leg}": kv, f"x{leg}": x, f"r{leg}": 0.1, f"g{leg}": 0, f"b{leg}": 0}
    grid.create_3_windings_transformers(id="three", rated_u0=390, **legs)
    for name, bus, key in (("abroad", "d", "X1"), ("half1", "a", "X2"), ("half2", "d", "X2")):
        grid.create_boundary_lines(id=name, p0=70, q0=0, r=1, x=22, g=0, b=1e-4, pairing_key=key, **at(bus))
    grid.create_tie_lines(id="tie", boundary_line1_id="half1", boundary_line2_id="half2")
    for name, (one, two), mode in (("dc", "ac", 1), ("back", ("far", "d"), 2), ("droop", "ad", 1)):
        for end, bus in enumerate((one, two), 1):
            grid.create_vsc_converter_stations(
                id=f"{name}{end}", loss_factor=end, voltage_regulator_on=False, target_q=0, **at(bus)
            )
        modes = {1: "SIDE_1_RECTIFIER_SIDE_2_INVERTER", 2: "SIDE_1_INVERTER_SIDE_2_RECTIFIER"}
        stations = {f"converter_station{end}_id": f"{name}{end}" for end in (1, 2)}
        grid.create_hvdc_lines(
            id=name, r=9, nominal_v=320, target_p=80, max_p=500, converters_mode=modes[mode], **stations
        )
    grid.create_extensions("hvdcAngleDroopActivePowerControl", id="droop", droop=40, p0=25, enabled=True)
    for name, bus, mw in (("big", "a", 900), ("small", "e", 150), ("island", "far", 50), ("idle", "c", 99)):
        grid.create_generators(
            id=name, target_p=mw, min_p=0, max_p=2000, target_v=KV[bus], voltage_regulator_on=True, **at(bus)
        )
    grid.update_generators(id="idle", connected=False)
    for bus, mw in (("b", 300), ("b2", 90), ("c2", 250), ("f", 200), ("g", 60), ("far", 120), ("dead", 5)):
        grid.create_loads(id=f"load {bus}", p0=mw, q0=10, **at(bus))
    grid.create_batteries(id="battery", min_p=-50, max_p=50, target_p=-30, target_q=0, **at("d"))
    grid.update_buses(id="Vg_0", fictitious_p0=4.0)
    grid.create_shunt_compensators(
        pd.DataFrame(
            [{"model_type": "LINEAR", "section_count": 1, **at("f")}], pd.Index(["shunt"], name="id")
        ),
        pd.DataFrame(
            [{"g_per_section": 1e-4, "b_per_section": 1e-4, "max_section_count": 1}],
            pd.Index(["shunt"], name="id"),
        ),
    )
    rows = [
        *(
            ("ab", "ONE", "CURRENT", amperes, seconds)
            for amperes, seconds in ((1000, -1), (1200, 1200), (1500, 60))
        ),
        ("ac", "ONE", "CURRENT", 1000, -1),
        ("ac", "ONE", "CURRENT", 99999, 60),
        ("tapped", "ONE", "CURRENT", 1000, -1),
        ("tapped", "TWO", "CURRENT", 1000, -1),
        ("bc", "TWO", "APPARENT_POWER", 450, -1),
        ("three", "THREE", "ACTIVE_POWER", 75, -1),
        ("half1", "NONE", "ACTIVE_POWER", 300, -1),
        ("half2", "NONE", "ACTIVE_POWER", 200, -1),
    ]
    table = pd.DataFrame(rows, columns=["element_id", "side", "type", "value", "acceptable_duration"])
    grid.create_loading_limits(
        table.assign(name=table.acceptable_duration.astype(str)).set_index("element_id")
    )
    return grid


def saved(grid, path, kind="XIIDM"):
    path.parent.mkdir(exist_ok=True)
    grid.save(path, kind)
    return path


@pytest.fixture(scope="module")
def made_up_file(tmp_path_factory):
    return saved(made_up(), tmp_path_factory.mktemp("made_up") / "grid.xiidm")


def their_flows_mw(grid, is_plain=False):
    """A plain grid has only lines and two-winding transformers."""
    settings = pp.loadflow.Parameters(
        distributed_slack=False, component_mode=pp.loadflow.ComponentMode.ALL_CONNECTED
    )
    pp.loadflow.run_dc(grid, settings)
    flows = [grid.get_branches(attributes=["p1"]).p1]
    if not is_plain:
        halves, windings = grid.get_boundary_lines(), grid.get_3_windings_transformers()
        stations = grid.get_vsc_converter_stations()
        flows += [halves.p, grid.get_hvdc_lines().converter_station1_id.map(stations.p)]
        flows += [windings[f"p{leg}"].add_suffix(f" winding {leg}") for leg in (1, 2, 3)]
    return pd.concat(flows).rename(str.strip)


def islands_and_buses(grid):
    island = grid.get_buses(attributes=["synchronous_component"]).synchronous_component
    return island.nunique(), len(island)


def assert_same_flows(path, outages=True):
    """With our outputs, which take up the losses, and after the loss of each line or transformer."""
    solved, points = attacked_points(read_grid(path).network, dispatch="given")
    grid, state = pp.network.load(path), points.state()
    output_mw = over_snapshots(solved.network, "Generator", "p").iloc[0].fillna(0)
    ids = grid.get_generators().index.to_series().rename(str.strip)
    grid.update_generators(id=ids[output_mw.index].tolist(), target_p=output_mw.tolist())
    names = [branch.split(" ", 1)[1] for branch in points.branch]
    is_real = np.array([not name.endswith(" coupler") for name in names])
    assert state.flow_mw[is_real] == pytest.approx(
        their_flows_mw(grid).reindex(names)[is_real].to_numpy(), abs=0.01
    )
    checked, intact = 0, islands_and_buses(grid)
    is_plain = np.isin(np.array(names)[is_real], grid.get_branches().index.str.strip()).all()
    for lost in (
        grid.get_branches().query("type != 'TIE_LINE' and connected1 and connected2").index if outages else []
    ):
        grid.update_branches(id=lost, connected1=False, connected2=False)
        if islands_and_buses(grid) == intact:
            is_on = np.array(names) != lost.strip()
            expected_mw = their_flows_mw(grid, is_plain).reindex(names)[is_on & is_real].to_numpy()
            assert after_outage(state, int(is_on.argmin())).flow_mw[is_on & is_real] == pytest.approx(
                expected_mw, abs=0.01
            )
            checked += 1
        grid.update_branches(id=lost, connected1=True, connected2=True)
    assert checked or not outages
    return solved.network


def test_each_element_gives_pypowsybls_flows(made_up_file):
    network = assert_same_flows(made_up_file)
    assert set(network.buses.index) == {*"abcdefg", "b2", "far", "three star", "X1"}
    assert network.buses.loc["a", ["x", "y", "bus_name"]].tolist() == [9.25, 50.5, "Midtown"]
    rated = passive_branches(network).rating_mw.loc[np.isfinite]
    assert rated.to_dict() == pytest.approx(
        {"Line ab": 692.82, "Line ac": 692.82, "Line bc": 450, "Transformer tapped": 389.71}
        | {"Transformer three winding 3": 75, "Transformer tie": 200, "Transformer droop": 500},
        abs=0.01,
    )
    for phrase in ("1 (off)", "1 (dead)", "1 (idle)", "1 (shunt)", "1 (droop)", "1 (abroad)", "1 open"):
        assert phrase in " ".join(network.meta["notes"])


@pytest.mark.parametrize(
    "name", ["four_substations_node_breaker", "micro_grid_be", "metrix_tutorial_six_buses"]
)
def test_pypowsybls_own_examples(tmp_path, name):
    grid = getattr(pp.network, f"create_{name}_network")()
    for kind in (
        "generators",
        "lines",
        "2_windings_transformers",
        "3_windings_transformers",
        "boundary_lines",
    ):
        ids = getattr(grid, f"get_{kind}")().index.tolist()
        if ids:  # so that CGMES's names are the ids by which the flows are compared
            getattr(grid, f"update_{kind}")(id=ids, name=ids)
    assert_same_flows(saved(grid, tmp_path / "grid.jiidm", "JIIDM"), outages=name.startswith("metrix"))


@pytest.mark.parametrize(
    ("file", "buses", "branches", "load_mw", "bus"),
    [("simple-eu.uct", 12, 18, 24_500, "BBE1AA1"), ("RTS-GMLC.RAW", 73, 120, 8_550, "101")],
)
def test_real_files(data_dir, file, buses, branches, load_mw, bus):
    network = assert_same_flows(data_dir / "tso" / file)
    assert (len(network.buses), len(passive_branches(network))) == (buses, branches)
    assert network.loads.p_set.sum() == pytest.approx(load_mw)
    assert bus in network.buses.index


@pytest.mark.parametrize(("limit", "factor"), [("lowest", 1.2), (1.0, 1.5), (10.0, 1.2), (30.0, 1.0)])
def test_temporary_limits(made_up_file, limit, factor):
    network = read_network(made_up_file, temporary_limit=limit)
    assert network.lines[THRESHOLD].dropna().to_dict() == pytest.approx({"ab": factor})


def test_states_are_snapshots_or_else_scenarios(tmp_path):
    grid = made_up()
    saved(grid, tmp_path / "day" / "h9.xiidm")
    grid.update_loads(id="load b", p0=400)
    grid.update_generators(id="idle", connected=True)
    grid.update_loading_limits(
        element_id="bc",
        side="TWO",
        type="APPARENT_POWER",
        acceptable_duration=-1,
        group_name="DEFAULT",
        value=400,
    )
    saved(grid, tmp_path / "day" / "h10.xiidm")
    grid.update_switches(id=["split", "coupler"], open=[False, True])
    grid.update_ratio_tap_changers(id="tapped", tap=0)
    saved(grid, tmp_path / "day" / "h11.xiidm")
    write_network(read_grid(tmp_path / "day").network, tmp_path / "own.nc")
    network = load_network(tmp_path / "own.nc")
    with pytest.raises(
        InputError, match=r"grid1: {snapshots: \['h9', 'h10'\]}, grid2: {snapshots: \['h11'\]}"
    ):
        attacked_points(network, dispatch="given", snapshots="all")
    for hours in (["h9", "h10"], ["h11"]):
        _, points = attacked_points(network, dispatch="given", snapshots=hours)
        names = [branch.partition(" as in ")[0] for branch in points.branch]
        for row, hour in enumerate(hours):
            _, alone = attacked_points(read_network(tmp_path / "day" / f"{hour}.xiidm"), dispatch="given")
            for field in ("flow_mw", "rating_mw"):
                together = pd.Series(getattr(points, field)[row], names)[alone.branch]
                assert together.to_numpy() == pytest.approx(getattr(alone, field)[0], abs=1e-4)


def test_cgmes_as_a_zip_a_folder_and_a_day(tmp_path):
    grid = pp.network.create_ieee14()
    (tmp_path / "day").mkdir()
    for hour, mw in (("night", 20), ("noon", 50)):
        grid.update_loads(id="B2-L", p0=mw)
        (tmp_path / "day" / f"{hour}.zip").write_bytes(grid.save_to_binary_buffer("CGMES").getvalue())
    zipfile.ZipFile(tmp_path / "day" / "noon.zip").extractall(tmp_path / "noon")
    day, folder = read_network(tmp_path / "day"), read_network(tmp_path / "noon")
    assert list(day.snapshots) == ["night", "noon"]
    assert day.loads_t.p_set["B2-L"].tolist() == [20, 50]
    assert folder.loads.p_set["B2-L"] == 50
    assert len(folder.buses) == len(day.buses) == 14


def test_the_dispatch_is_given_and_a_key_that_needs_costs_says_so(tmp_path):
    study = {"grid": {"source": "state.uct"}, "charging": {"source": "chargers.csv"}}
    assert Study(**study).scenarios["base"].dispatch == "given"
    for key, value in (("dispatch", "cheapest"), ("shedding_cost", 100)):
        with pytest.raises(ValueError, match=f"scenarios.x.{key}: needs generators' costs"):
            Study(**study, scenarios={"x": {key: value}})


def zipped(path, **members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return path.read_bytes()


def test_what_is_refused_before_pypowsybl_sees_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pypowsybl", None)
    monkeypatch.setattr(sizes, "HARMLESS_UNPACKED_BYTES", 10_000)
    (tmp_path / "local.txt").write_text("x")
    entity = f'<!--{"." * 3000}--><!DOCTYPE a [<!ENTITY e SYSTEM "{tmp_path}/local.txt">]><a>&e;</a>'
    inner, nested = tmp_path / "inner.zip", b""
    for _ in range(4):
        nested = zipped(inner, a_zip=nested)
    files = {
        "a.xiidm": (entity.encode(), "has a DOCTYPE"),
        "b.xml.gz": (gzip.compress(entity.encode("utf-16")), "has a DOCTYPE"),
        "c.zip": (zipped(inner, eq_zip=zipped(inner, eq_xml=entity)), "c.zip, eq.zip, eq.xml: has a DOCTYPE"),
        "d.zip": (zipped(inner, eq_xml=" " * 10**7), "unpacks to more than the limit"),
        "e.uct.gz": (gzip.compress(b" " * 10**7), "unpacks to more than the limit"),
        "f.zip": (nested, "nested more than 3 deep"),
        "g.zip": (b"PK", "cannot be unpacked"),
        "h.zip": (zipped(inner, notes_txt=""), "holds no CGMES"),
        "i.xml": (b"bus,load", "is not XML"),
        "j.raw": (b"0", r"chargeseg\[tso\]"),
    }
    for name, (content, message) in files.items():
        (tmp_path / name).write_bytes(content)
        with pytest.raises(InputError, match=message):
            read_network(tmp_path / name)


@pytest.mark.parametrize("name", ["a.raw", "a.uct", "a.xiidm"])
def test_a_file_that_is_no_state(tmp_path, name):
    (tmp_path / name).write_text("<a/>")
    with pytest.raises(InputError, match=f"{name}(: pypowsybl cannot read it|: is not UCTE|, line 1: IC is)"):
        read_network(tmp_path / name)
