"""PSS/E cases written here, against flows worked out by hand."""

import json
from itertools import permutations

import numpy as np
import pytest

from attacked import attacked_points
from chargeseg.errors import InputError
from chargeseg.grid.reading import read_grid
from chargeseg.io.grids.components import THRESHOLD, passive_branches, source_elements
from chargeseg.io.grids.networks import read_network

pp = pytest.importorskip("pypowsybl")

ORDERS = {
    30: "bus load gen line trafo area dc vsc switched table mtdc ms zone transfer owner facts",
    33: "bus load shunt gen line trafo area dc vsc table mtdc ms zone transfer owner facts "
    "switched gne motor",
    35: "wide bus load shunt gen line switch trafo area dc vsc table mtdc ms zone transfer owner facts "
    "switched gne motor substation",
}
ORDERS |= {31: ORDERS[33].removesuffix(" gne motor"), 32: ORDERS[33].removesuffix(" motor"), 34: ORDERS[35]}


def line(version, ends, rates=(200, 0, 0), x=0.1):
    more = ("' ',", ",0" * 9) if version > 33 else ("", "")
    return f"{ends},0,{x},0,{more[0]}{','.join(map(str, rates))}{more[1]},0,0,0,0,1"


def winding(version, ratio=1.0, angle=0, table=0):
    rates = "90,0,0" + ",0" * 9 * (version > 33)
    return f"{ratio},0,{angle},{rates},0,0,{'0,' * (version > 34)}1.1,0.9,1.1,0.9,33,{table}"


def text(version=33, kv=220, **sections):
    """Bus 1 feeds 90 MW to bus 3, directly and by way of bus 2, over three equal lines."""
    given = {
        "wide": ["GENERAL, THRSHZ=0.0001", 'RATING, 1, "RATE1 ", "RATING SET 1 "'],
        "bus": [f"{n},'A/B, {n}',{kv},{1 + 2 * (n == 1)},{'0,0,' * (version < 31)}1,1" for n in (1, 2, 3)],
        "load": ["3,'1',1,1,1,90,0"],
        "gen": [f"1,'1',90,0,99,-99,1.0,0,{'0,' * (version > 34)}100,0,1,0,0,1,1,100,400,0"],
        "line": [line(version, ends) for ends in ("1,2,'1'", "2,-3,'1'", "1,3,'1'")],
    } | sections
    header = f"0,100.0,{version},0,0,50" if version > 30 else f"0,100.0 / PSS/E-{version}.0"
    rows = [row for kind in ORDERS[version].split() for row in (*given.get(kind, []), f"0 / end of {kind}")]
    return "\n".join([header, "A title", "", *rows, "Q", ""])


@pytest.fixture
def saved(tmp_path):
    def save(content, encoding="utf-8"):
        (tmp_path / "grid.raw").write_bytes(content.encode(encoding))
        return tmp_path / "grid.raw"

    return save


def points_of(path):
    return attacked_points(read_grid(path).network, dispatch="given")[1]


def flows_mw(path):
    points = points_of(path)
    return dict(zip((name.split(" ", 1)[1] for name in points.branch), points.flow_mw[0], strict=True))


@pytest.mark.parametrize("version", sorted(ORDERS))
@pytest.mark.slow
def test_each_version_with_a_correction_table(saved, version):
    """The table doubles the transformer's reactance at its ratio, to that of the way round by bus 2."""
    points = "0.9,3,0, 1.1,1,0, 0,0,0" if version > 33 else "0.9,3, 1.1,1, 0,0"
    case = text(
        version,
        line=[line(version, "1,2,'1'"), line(version, "2,3,'1'")],
        trafo=["1,3,0,'1',1,1,1,0,0,2,'T',1", "0,0.1,100", winding(version, table=7), "1.0,0"],
        table=[f"7, {points}"],
        facts=['"STATCOM 1",2,0,1'],
    )
    assert flows_mw(saved(case)) == pytest.approx({"L-1-2-1": 45, "L-2-3-1": 45, "T-1-3-1": 45})


@pytest.mark.slow
def test_a_long_table_by_angle_on_one_winding_of_three(saved):
    points = [f"{angle},{3 + angle / 10},0" for angle in range(-20, 21, 5)]
    windings = [winding(35), winding(35, angle=-10, table=1), winding(35)]
    trafo = ["1,2,3,'1',1,2,1,0,0,2,'T',1", "0,0.15,50, 0,0.25,50, 0,0.2,50", *windings]
    table = ["1," + ",".join(points[:6]), ",".join(points[6:]) + ",0,0,0"]
    branches = passive_branches(network := read_network(saved(text(35, trafo=trafo, table=table))))
    assert (100 / branches.susceptance_mw_per_rad[3:]).tolist() == pytest.approx([0.1, 2 * 0.2, 0.3])
    assert source_elements(network)[3:].to_numpy().tolist() == [["T-1-2-3-1", side] for side in (1, 2, 3)]


@pytest.mark.parametrize(("status", "direct_mw"), [(1, 45), (2, 45), (0, 90)])
@pytest.mark.slow
def test_a_switching_device_is_a_rated_branch(saved, status, direct_mw):
    lines = [line(35, "1,2,'1'"), line(35, "1,3,'1'")]
    path = saved(text(35, line=lines, switch=[f"2,3,'1',0.00001,70{',0' * 11},{status},1,1,2,'C'"]))
    points = points_of(path)
    assert points.flow_mw[0, points.branch == "Line L-1-3-1"] == pytest.approx([direct_mw], abs=0.01)
    assert (70 in points.rating_mw) == bool(status)


def test_all_that_draws_power(saved):
    loads = [
        "3,'1',1,1,1,50,0,7,0,3,0,1,1,0,20,0,1",
        "3,'1',1,1,1,8,0,0,0,0,0,1,1,0,20,0,0",
        "3,'3',0,1,1,99",
    ]
    case = text(34, load=loads, shunt=["3,'1',1,12,5"], motor=["3,'1',1,1,1,1,1,1,1,1,40,220,2,30"])
    grid = read_grid(saved(case))
    assert "177.0 MW of load" in " ".join(grid.summary["ledger"])
    solved, points = attacked_points(grid.network, dispatch="given")
    assert sorted(points.flow_mw[0]) == pytest.approx([30, 30, 60])
    assert solved.details["imbalance_mw"] == pytest.approx(0)


@pytest.mark.parametrize("holding", [1, 2])
@pytest.mark.slow
def test_a_vsc_link_feeds_the_bus_whose_power_is_positive(saved, holding):
    converters = ["1,1,1,300,1.0", "3,2,1,30,1.0"][:: 1 if holding == 2 else -1]
    assert flows_mw(saved(text(vsc=["'V',1,0", *converters])))["L-1-3-1"] == pytest.approx(40)


@pytest.mark.slow
def test_a_dc_line_whose_power_is_set_at_the_inverter(saved):
    flows = flows_mw(saved(text(dc=["'D',1,5,-30,100", "1,1,20", "3,1,20"])))
    assert flows["L-1-3-1"] == pytest.approx(40, abs=0.02)


@pytest.mark.slow
def test_an_isolated_bus_takes_its_branches_out(saved):
    assert flows_mw(saved(text().replace("'A/B, 2',220,1", "'A/B, 2',220,4"))) == pytest.approx(
        {"L-1-3-1": 90}
    )


@pytest.mark.parametrize(("limit", "factor"), [("lowest", 1.1), ("rate_b", 1.1), ("rate_c", 1.25)])
@pytest.mark.slow
def test_ratings_at_any_voltage(saved, limit, factor):
    lines = [
        line(33, "1,2,'1'", (400, 440, 500)),
        line(33, "2,3,'1'", (0, 0, 70)),
        line(33, "1,3,'1'", (0, 0, 0)),
    ]
    network = read_network(saved(text(kv=1, line=lines)), temporary_limit=limit)
    assert network.lines.s_nom.to_dict() == {"L-1-2-1": 400, "L-2-3-1": 70, "L-1-3-1": np.inf}
    assert network.lines[THRESHOLD]["L-1-2-1"] == pytest.approx(factor)


@pytest.mark.slow
def test_other_spellings_and_rawx(saved, tmp_path):
    spelt = "@!IC,SBASE\n" + text().replace("'", '"').replace("0,0.1,0,", " ,0.1,,").replace("A/B", "Nîmes")
    rawx = {
        "caseid": {"fields": ["ic", "sbase", "rev"], "data": [0, 100, 35]},
        "bus": {"fields": ["ibus", "baskv"], "data": [[1, 220], [2, 220], [3, 220]]},
        "load": {"fields": ["ibus", "pl", "dgenp", "dgenm"], "data": [[3, 100, 10, 1]]},
        "generator": {"fields": ["ibus", "pg"], "data": [[1, 90]]},
        "acline": {"fields": ["ibus", "jbus", "xpu", "rate1"], "data": [[1, 2, 0.1, None], [1, 3, 0.1, 9]]},
        "sysswd": {"fields": ["ibus", "jbus", "xpu"], "data": [[2, 3, 0.1]]},
    }
    (path := tmp_path / "grid.rawx").write_text(json.dumps({"network": rawx}))
    expected = pytest.approx({"L-1-2-1": 30, "L-2-3-1": 30, "L-1-3-1": 60})
    assert flows_mw(path) == expected
    assert flows_mw(saved(spelt.replace("\n", "\r\n"), "cp1252")) == expected
    assert flows_mw(saved(text().replace(",", "  ").removesuffix("Q\n"))) == expected
    path.write_text(json.dumps({"network": rawx | {"novelty": {"fields": ["ibus"], "data": [[1]]}}}))
    with pytest.raises(InputError, match=r"not supported.*1 novelty"):
        read_network(path)


@pytest.mark.slow
def test_a_generators_limits_may_be_in_the_wrong_order(saved):
    plants = ["1,'1',90", "2,'1',0,0,-5,5,1.0,0,100,0,1,0,0,1,0,100,0,10"]
    assert flows_mw(saved(text(gen=plants)))["L-1-3-1"] == pytest.approx(60)


@pytest.mark.parametrize(("body", "header"), list(permutations([30, 33, 34, 35], 2)))
def test_a_body_under_another_versions_header_is_refused(saved, body, header):
    records = text(body).partition("\n")[2]
    with pytest.raises(InputError, match=r"grid\.raw, line \d+: "):
        read_network(saved(f"0,100.0,{header}\n{records}"))


@pytest.mark.slow
def test_a_lines_name_may_be_a_number(saved):
    assert read_network(saved(text(34).replace("' '", "'75'"))).lines.s_nom.tolist() == [200] * 3
    bare = line(35, "1,3,'1'").replace("' '", "75") + ",1,0,1,1.0"
    assert read_network(saved(text(35, line=[line(35, "1,2,'1'"), bare]))).lines.s_nom.tolist() == [200] * 2


@pytest.mark.slow
def test_a_generators_impedance_may_be_a_placeholder(saved):
    plant = "1,'1',90,0,99,-99,1.0,0,100,9999,9999,0,0,1,1,100,400,0"
    assert read_network(saved(text(33, gen=[plant]))).generators.p_nom.tolist() == [400]


def substation(status):
    nodes, terminals = ["1,'N1',3,1", "2,'N2',3,1"], ["3,1,'L','1'", "3,1,'B',2,'1'", "3,2,'B',1,'1'"]
    return ["1,'S',0,0,0", *nodes, "0", f"1,2,'1','B',2,{status},1,0.0001", "0", *terminals, "0"]


@pytest.mark.slow
def test_substations_that_agree_with_the_buses_are_read(saved):
    assert flows_mw(saved(text(35, substation=substation(1))))["L-1-3-1"] == pytest.approx(60)
    lines = [line(35, "1,2,'1'"), line(35, "2,3,'1'"), line(35, "1,3,'1 '")[:-1] + "0"]
    assert flows_mw(saved(text(35, substation=substation(0), line=lines)))["L-2-3-1"] == pytest.approx(90)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (text().replace(",33,", ",36,", 1), "version 36, and we read 30 to 35"),
        (text().replace(",33,", ",34,", 1), "line 13: this acline has a rating in place of its name"),
        ("1" + text()[1:], "changes to another case"),
        (text(facts=["'UPFC',2,3,1,50"]), "line 2\\d: the series FACTS device 'UPFC'"),
        (text(mtdc=["'M',1,1,1,1", "1", "1", "1"]), "the DC grid 'M'"),
        (text(gne=["'G','model',1,2,0,0,0"]), "GNE device"),
        (text(load=["9,'1',1,1,1,90"]), "line 8: there is no bus 9"),
        (text(load=["3,'1',1,1,1,ninety"]), "line 8: PL is 'ninety'"),
        (text().partition("1,3,'1'")[0], "cut short in its acline data"),
        (text().replace("Q\n", "5,6\nQ\n"), "follows the last kind"),
        (text(trafo=["1,3,0", "0,0.1", winding(33, table=4), "1"]), "table 4 is missing"),
        (text(34, table=["7, 0.9,1,0, 1.0,1,0", "1.1,3,0, 0,0,0"]), "six points in each line"),
        (text(35, table=["7, 0.9,3, 1.1,1"]), "three numbers for each point"),
        (text(35, substation=substation(0)), "open switches split bus 3"),
        (text(35, substation=substation(0), load=["3,'1',1,1,1,90", "3,'2',0"]), "split bus 3"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_refused(saved, case, message):
    with pytest.raises(InputError, match=message):
        read_network(saved(case))
