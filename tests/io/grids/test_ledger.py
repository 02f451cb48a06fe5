"""The ledgers of CGMES, UCTE-DEF and IIDM, and the limits and ids that go with them."""

import io
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from attacked import attacked_points
from chargeseg.errors import InputError
from chargeseg.grid.ptdf import after_outage
from chargeseg.grid.reading import read_grid
from chargeseg.io.grids.components import THRESHOLD, passive_branches, source_elements
from chargeseg.io.grids.inventories import cgmes_ledger
from chargeseg.io.grids.matpower import read_case
from chargeseg.io.grids.networks import load_network, read_network, write_network

pp = pytest.importorskip("pypowsybl")
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:Column .* is deprecated")]


def triangle(*limits):
    """Bus a feeds 60 MW to b and 30 MW to c. A limit on the line ab is its side, set, seconds and MW."""
    grid = pp.network.create_empty()
    for bus in "abc":
        grid.create_substations(id=f"S{bus}")
        grid.create_voltage_levels(
            id=f"V{bus}", substation_id=f"S{bus}", topology_kind="BUS_BREAKER", nominal_v=380
        )
        grid.create_buses(id=bus, name=bus, voltage_level_id=f"V{bus}")
    for one, two in ("ab", "bc", "ac"):
        ends = {
            "voltage_level1_id": f"V{one}",
            "bus1_id": one,
            "voltage_level2_id": f"V{two}",
            "bus2_id": two,
        }
        grid.create_lines(id=one + two, r=1, x=20, b1=0, b2=0, g1=0, g2=0, **ends)
    grid.create_generators(
        id="G",
        voltage_level_id="Va",
        bus_id="a",
        target_p=90,
        min_p=0,
        max_p=900,
        target_v=380,
        voltage_regulator_on=True,
    )
    grid.create_loads(
        id=["Db", "Dc"], voltage_level_id=["Vb", "Vc"], bus_id=["b", "c"], p0=[60, 30], q0=[0, 0]
    )
    if limits:
        table = pd.DataFrame(limits, columns=["side", "group_name", "acceptable_duration", "value"])
        table = table.assign(element_id="ab", type="ACTIVE_POWER", name=table.acceptable_duration.astype(str))
        grid.create_loading_limits(table.set_index("element_id"))
    return grid


@pytest.fixture(scope="module")
def profiles():
    grid = triangle()
    limit = {"side": "ONE", "name": "", "type": "CURRENT", "value": 1000, "acceptable_duration": -1}
    grid.create_loading_limits(element_id="ab", **limit)
    found = {}
    for version in ("16", "100"):
        packed = grid.save_to_binary_buffer("CGMES", {"iidm.export.cgmes.cim-version": version})
        with zipfile.ZipFile(io.BytesIO(packed.getvalue())) as archive:
            found[version] = {name[-6:-4]: archive.read(name).decode() for name in archive.namelist()}
    return found


def edited(folder, profiles, *changes, **added):
    """Each change is a pattern and its replacement, in all profiles. `added` has new records by profile."""
    for name, text in profiles.items():
        for pattern, replacement in changes:
            text = re.sub(pattern, replacement, text, flags=re.DOTALL)
        (folder / f"{name}.xml").write_text(text.replace("</rdf:RDF>", added.get(name, "") + "</rdf:RDF>"))
    return folder


@pytest.mark.parametrize("version", ["16", "100"])
def test_cgmes_has_its_load_and_places(tmp_path, profiles, version):
    place = (
        '<cim:Location rdf:ID="_L"><cim:Location.PowerSystemResources rdf:resource="#_Sb"/></cim:Location>'
        '<cim:PositionPoint rdf:ID="_P"><cim:PositionPoint.Location rdf:resource="#_L"/>'
        "<cim:PositionPoint.xPosition>9</cim:PositionPoint.xPosition>"
        "<cim:PositionPoint.yPosition>50</cim:PositionPoint.yPosition></cim:PositionPoint>"
    )
    grid = read_grid(edited(tmp_path, profiles[version], EQ=place))
    assert grid.buses.dropna()[["longitude", "latitude", "load_mw"]].to_numpy().tolist() == [[9, 50, 60]]
    for phrase in ("3 ACLineSegment", "2 EnergyConsumer", "90.0 MW of load and 90.0 MW of generation"):
        assert phrase in " ".join(grid.summary["ledger"])


def test_cgmes_3_inverters_and_equipment_out_of_service(tmp_path, profiles):
    inverter = (r'<cim:EnergyConsumer rdf:\w+="#?_Dc">.*?</cim:EnergyConsumer>', lambda found: (
        found[0].replace("EnergyConsumer", "PowerElectronicsConnection").replace(">30<", ">-30<")
    ))  # fmt: skip
    status = "<cim:Equipment.inService>false</cim:Equipment.inService>"
    off = f'<cim:Equipment rdf:about="#_bc">{status}</cim:Equipment>'
    network = read_network(edited(tmp_path, profiles["100"], inverter, SH=off))
    assert network.generators.p_given.to_dict() == {"G": 90, "Dc": 30}
    assert set(network.lines.index) == {"ab", "ac"}


def test_a_cgmes_breaker_may_be_out_of_service_or_have_a_limit(tmp_path):
    grid = pp.network.create_four_substations_node_breaker_network()
    packed = grid.save_to_binary_buffer("CGMES", {"iidm.export.cgmes.cim-version": "100"})
    with zipfile.ZipFile(io.BytesIO(packed.getvalue())) as archive:
        profiles = {name[-6:-4]: archive.read(name).decode() for name in archive.namelist()}
    status = "<cim:Equipment.inService>false</cim:Equipment.inService>"
    off = (
        f'<cim:Equipment rdf:about="#_{n}">{status}</cim:Equipment>' for n in ("S1VL2_LD2_BREAKER", "VSC1")
    )
    terminal = re.search(r'Terminal rdf:ID="(_S1VL2_COUPLER\w+)"', profiles["EQ"])[1]
    limit = (
        f'<cim:OperationalLimitSet rdf:ID="_S"><cim:OperationalLimitSet.Terminal rdf:resource="#{terminal}"/>'
        '</cim:OperationalLimitSet><cim:CurrentLimit rdf:ID="_I"><cim:OperationalLimit.OperationalLimitSet '
        'rdf:resource="#_S"/><cim:CurrentLimit.normalValue>900</cim:CurrentLimit.normalValue>'
        "</cim:CurrentLimit>"
    )
    network = read_network(edited(tmp_path, profiles, SH="".join(off), EQ=limit))
    assert re.search(r"LIMIT IS NOT APPLIED.*: 1 \(S1VL2_COUPLER\)", " ".join(network.meta["notes"]))
    assert set(grid.get_loads().index) - set(network.loads.index) == {"LD2"}
    assert len(network.links) == 1


def test_cgmes_ids_may_be_urns(tmp_path, profiles):
    folder = edited(tmp_path, profiles["100"], ('rdf:ID="_', 'rdf:about="#_'), ('"#_', '"urn:uuid:'))
    assert read_network(folder).loads.p_set.sum() == 90


def test_cgmes_diagrams_and_addresses_may_stand_in_any_profile(tmp_path, profiles):
    added = "".join(f'<cim:{kind} rdf:ID="_{kind}"/>' for kind in ("DiagramObject", "TownDetail"))
    assert "1 DiagramObject" in read_grid(edited(tmp_path, profiles["100"], EQ=added)).summary["ledger"][1]


def test_a_cgmes_limit_that_pypowsybl_passes_over_still_rates_its_branch(tmp_path, profiles):
    folder = edited(tmp_path, profiles["16"], (r"Kind\.patl", "Kind.tc"), (">PATL<", ">TC<"))
    assert read_network(folder).lines.s_nom["ab"] == pytest.approx(380 * 3**0.5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("cim:EnergyConsumer", "cim:Electrolyser"), "not supported.*2 Electrolyser"),
        (
            (r"<cim:EnergyConsumer (.*?)</cim:EnergyConsumer>", r'<x:Sink xmlns:x="urn:x" \1</x:Sink>'),
            "2 Sink",
        ),
        ((r'<cim:VoltageLevel rdf:ID="_Vc">.*?</cim:VoltageLevel>', ""), "pypowsybl"),
        ((r"<cim:EnergyConsumer rdf:about.*?</cim:EnergyConsumer>", ""), "SSH"),
    ],
)
def test_what_is_refused_in_cgmes(tmp_path, profiles, change, message):
    with pytest.raises(InputError, match=message):
        read_network(edited(tmp_path, profiles["16"], change))


def test_an_import_that_loses_power_is_refused(tmp_path, profiles):
    with zipfile.ZipFile(path := tmp_path / "model.zip", "w") as archive:
        for name, text in profiles["100"].items():
            archive.writestr(f"model_{name}.xml", text)
    grid = pp.network.load(path)
    grid.update_loads(id="Db", p0=0)
    with pytest.raises(InputError, match=r"60\.000 MW for the load 'Db', but pypowsybl reads 0"):
        cgmes_ledger(path, "model").check(grid)
    grid.remove_elements("bc")
    with pytest.raises(InputError, match=r"leaves out 1 .*ACLineSegment bc"):
        cgmes_ledger(path, "model").check(grid)


@pytest.mark.parametrize(
    ("limits", "rating_mw", "threshold_mw"),
    [
        ([("ONE", "summer", -1, 70), ("ONE", "winter", -1, 80), ("ONE", "winter", 600, 99)], 70, 70),
        ([("ONE", "DEFAULT", -1, 80), ("ONE", "DEFAULT", 600, 99), ("ONE", "summer", -1, 70)], 80, 99),
        ([("ONE", "DEFAULT", -1, 80), ("ONE", "DEFAULT", 600, 99), ("TWO", "DEFAULT", -1, 85)], 80, 85),
    ],
)
def test_the_least_limit_of_the_selected_sets_and_of_either_end(tmp_path, limits, rating_mw, threshold_mw):
    grid = triangle(*limits)
    for side in {limit[0] for limit in limits if limit[1] == "DEFAULT"}:
        grid.update_lines(id="ab", **{f"selected_limits_group_{1 if side == 'ONE' else 2}": "DEFAULT"})
    grid.save(path := tmp_path / "grid.xiidm")
    line = read_network(path, temporary_limit="lowest").lines.loc["ab"]
    assert [line.s_nom, line.s_nom * line[THRESHOLD]] == pytest.approx([rating_mw, threshold_mw])


@pytest.mark.parametrize("encoding", ["XIIDM", "JIIDM", "BIIDM"])
def test_a_link_that_emulates_ac_counts_as_overloaded_at_its_range(tmp_path, encoding):
    grid = triangle()
    for bus in "ab":
        grid.create_vsc_converter_stations(
            id=f"C{bus}",
            voltage_level_id=f"V{bus}",
            bus_id=bus,
            loss_factor=0,
            voltage_regulator_on=False,
            target_q=0,
        )
    stations = {"converter_station1_id": "Ca", "converter_station2_id": "Cb"}
    mode = "SIDE_1_RECTIFIER_SIDE_2_INVERTER"
    grid.create_hvdc_lines(
        id="H", r=0, nominal_v=320, target_p=0, max_p=900, converters_mode=mode, **stations
    )
    grid.create_extensions("hvdcAngleDroopActivePowerControl", id="H", droop=100, p0=0, enabled=True)
    grid.create_extensions(
        "hvdcOperatorActivePowerRange", id="H", opr_from_cs1_to_cs2=40, opr_from_cs2_to_cs1=50
    )
    grid.save(path := tmp_path / f"grid.{encoding.lower()}", encoding)
    read = read_grid(path)
    assert re.search(r"1 hvdcLine.* 3 lines?, 2 load.*90\.0 MW of load", " ".join(read.summary["ledger"]))
    _, points = attacked_points(read.network, dispatch="given")
    link = list(points.branch).index("Line H")
    assert (points.rating_mw[0, link], points.threshold_factor[0, link]) == (40, 1)
    assert points.emulated.tolist() == [link]


def test_an_unknown_extension_is_refused(tmp_path):
    extension = '<iidm:extension id="ab"><x:seasonalLimits xmlns:x="urn:x"/></iidm:extension></iidm:network>'
    (path := tmp_path / "grid.xiidm").write_text(
        triangle().save_to_string().replace("</iidm:network>", extension)
    )
    with pytest.raises(InputError, match="1 seasonalLimits"):
        read_network(path)


@pytest.mark.parametrize("has_flows", [True, False])
def test_flows_are_compared_with_the_files_solution(tmp_path, has_flows):
    grid, path = triangle(), tmp_path / "grid.xiidm"
    pp.loadflow.run_ac(grid)
    for x, is_far in ((20, False), (60, True)):
        grid.update_lines(id="ab", x=x)
        path.write_text(re.sub(r' p[12]="[^"]*"', r"\g<0>" * has_flows, grid.save_to_string()))
        summary = read_grid(path).summary
        assert "solved flows on 3 branches" in summary["ledger"][-1]
        assert ("FAR FROM" in " ".join(summary["notes"])) == is_far


def test_ucte(tmp_path):
    nodes = [
        f"{code} {'':12} 0 0 400.00 {mw:7.1f}     0.0 {mw - 60:7.1f}     0.0"
        for code, mw in (("DAAAA111", 0), ("DAAAA121", 60))
    ]
    transformer = "DAAAA111 DAAAA121 1 0 400.0 220.0 300.0 0.1000 20.000 0.000000 0.0000       "
    text = "\n".join(["##C 2007.05.01", "##N", "##ZDE", *nodes, "##T", transformer, "##TT", ""])
    (path := tmp_path / "grid.uct").write_text(text)
    grid = read_grid(path)
    assert grid.branches.rating_mw.tolist() == [300]
    assert "60.0 MW of load and 60.0 MW of generation" in grid.summary["ledger"][-3]
    path.write_text(text + "DAAAA111 DAAAA121 1     0 0.1000 30.000 0.000 0.000\n")
    with pytest.raises(InputError, match="1 in ##TT"):
        read_network(path)


def ucte(folder, drawn_mw, *lines):
    """The first node feeds the others. A line is its two nodes, order code and status."""
    nodes = [
        f"{code} {'':12} 0 0 400.00 {max(mw, 0):7.1f}     0.0 {min(mw, 0):7.1f}     0.0"
        for code, mw in ({"DAAAA111": -sum(drawn_mw.values())} | drawn_mw).items()
    ]
    rows = [f"{line} 0.0000 10.000 0.000000   1000" for line in lines]
    (folder / "grid.uct").write_text("\n".join(["##C 2007.05.01", "##N", "##ZDE", *nodes, "##L", *rows]))
    return folder / "grid.uct"


def test_a_ucte_line_is_never_lost_but_a_loop_may_be(tmp_path):
    line, loop = "DAAAA111 DBBBB111 1 0", "DBBBB111 DBBBB111 1 2"
    assert len(read_network(ucte(tmp_path, {"DBBBB111": 60}, line, loop)).lines) == 1
    with pytest.raises(InputError, match="two branches 'DAAAA111 DBBBB111 1'"):
        read_network(ucte(tmp_path, {"DBBBB111": 60}, line, line))


@pytest.mark.parametrize(
    ("mw", "status", "flows_mw"), [(30, 0, [10, 40, 50]), (-30, 0, [0, 30, 30]), (30, 8, [30, 60])]
)
def test_an_x_node_between_lines_keeps_its_power(tmp_path, mw, status, flows_mw):
    lines = ["DAAAA111 DBBBB111 1 0", "DAAAA111 XAA_BB11 1 0", f"XAA_BB11 DBBBB111 1 {status}"]
    network = read_network(ucte(tmp_path, {"DBBBB111": 60, "XAA_BB11": mw}, *lines))
    _, points = attacked_points(network, dispatch="given")
    assert sorted(abs(points.flow_mw[0])) == pytest.approx(flows_mw, abs=1e-6)


def test_coupled_nodes_keep_their_codes_and_a_coupler_its_limit(tmp_path):
    coupler = "DBBBB111 DBBBB112 1"
    path = ucte(tmp_path, {"DBBBB111": 60, "DBBBB112": 40}, "DAAAA111 DBBBB111 1 0", f"{coupler} 2")
    network = read_grid(path).network
    _, points = attacked_points(network, {"DBBBB112": 10}, dispatch="given")
    assert points.flow_mw[0] == pytest.approx([110, 50])
    assert points.rating_mw[0] == pytest.approx([380 * 3**0.5] * 2)
    assert network.lines.x[coupler] < 1e-3
    assert source_elements(network).id[f"Line {coupler}"] == ""
    path.write_text(path.read_text().removesuffix("1000"))
    _, points = attacked_points(read_grid(path).network, {"DBBBB112": 10}, dispatch="given")
    assert sorted(points.flow_mw[0]) == pytest.approx([10, 110])


def test_coupled_nodes_keep_their_codes_in_iidm_that_was_made_from_ucte(tmp_path):
    lines = "DAAAA111 DBBBB111 1 0", "DBBBB111 DBBBB112 1 2"
    pp.network.load(ucte(tmp_path, {"DBBBB111": 60, "DBBBB112": 40}, *lines)).save(tmp_path / "grid.xiidm")
    assert sorted(read_network(tmp_path / "grid.xiidm").buses.index) == ["DAAAA111", "DBBBB111", "DBBBB112"]


def test_a_coupler_in_a_mesh_may_be_lost(tmp_path):
    lines = "DAAAA111 DBBBB111 1 0", "DAAAA111 DBBBB112 1 0", "DBBBB111 DBBBB112 1 2"
    network = read_grid(ucte(tmp_path, {"DBBBB111": 900, "DBBBB112": 100}, *lines)).network
    state = attacked_points(network, dispatch="given")[1].state()
    assert state.flow_mw == pytest.approx([500, 500, -400], abs=0.01)
    assert after_outage(state, 2).flow_mw == pytest.approx([900, 100, 0], abs=1e-3)


def test_ids_are_those_that_pypowsybl_gives_the_source(tmp_path):
    case = read_case("ieee-rts-24")
    case["branch"][0, 10] = 0
    case["branch"] = np.r_[case["branch"], case["branch"][[0, 0, 6]]]
    case["branch"][-3:, 10] = 1
    case["branch"][-3:, 3] *= [2, 3, 4]
    savemat(tmp_path / "case.mat", {"mpc": case | {"version": "2"}})
    pp.network.create_micro_grid_be_network().save(tmp_path / "micro.xiidm")
    for name in ("case.mat", "micro.xiidm"):
        write_network(read_network(tmp_path / name), tmp_path / "own.nc")
        network, grid = load_network(tmp_path / "own.nc"), pp.network.load(tmp_path / name)
        elements = source_elements(network)
        assert elements.id.isin(grid.get_identifiables().index).all()
        assert not elements.duplicated().any()
        if name == "case.mat":
            grid.per_unit = True
            theirs = pd.concat([grid.get_lines().x, grid.get_2_windings_transformers().x])[elements.id]
            ours = 100 / passive_branches(network).susceptance_mw_per_rad
            assert ours.to_numpy() == pytest.approx(theirs.to_numpy(), rel=0.04)


def test_pandapowers_placeholder_and_a_grid_with_no_load_are_noted(tmp_path):
    case = read_case("ieee-rts-24") | {"version": "2", "internal": {"gen_is": 1}}
    case["branch"][3, 5], case["bus"][:, 2] = 100, 0
    savemat(tmp_path / "case.mat", {"mpc": case})
    notes = " ".join(read_network(tmp_path / "case.mat").meta["notes"])
    assert re.search("PLACEHOLDER: 1, such as mpc.branch row 4.*max_loading_percent.*NO LOAD", notes)
