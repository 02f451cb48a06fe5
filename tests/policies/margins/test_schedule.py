import re

import numpy as np
import pandas as pd
import pytest

from chargeseg import Analysis
from chargeseg.cli.check_dispatch import main
from chargeseg.errors import InputError
from chargeseg.io.grids.components import blank_network, quiet_pypsa
from chargeseg.io.grids.networks import write_network
from gridcases import ROOT, triangle_file
from small_studies import BUDGET, BUSES, LINES, PLANTS, USE, V2G, SmallStudy, segments_mw

pytestmark = pytest.mark.slow


@quiet_pypsa()
def schedule_file(small, generation_mw, load_mw, change=lambda network: None):
    """A PyPSA file with a snapshot for each row, and no word on the fleets."""
    network = blank_network()
    network.set_snapshots(range(len(load_mw)))
    for kind, names in (
        ("Bus", ["v_nom"]),
        ("Line", ["bus0", "bus1", "x", "s_nom"]),
        ("Generator", ["bus", "p_nom"]),
    ):
        static = small.network.c[kind].static.iloc[::-1]
        network.add(kind, static.index, **static[names])
    network.add("Load", BUSES, bus=BUSES, p_set=pd.DataFrame(load_mw, network.snapshots, BUSES))
    plants = [f"g{bus}" for bus in PLANTS]
    network.generators_t.p = pd.DataFrame(np.array(generation_mw)[:, PLANTS], network.snapshots, plants)
    change(network)
    network.export_to_netcdf(small.folder / "tomorrow.nc")
    return small.folder / "tomorrow.nc"


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    small = SmallStudy(0, tmp_path_factory.mktemp("made"))
    analysis = small.analysis()
    plan = analysis.plan("uni_thres_9", BUDGET)
    margins = analysis.margins(plan)
    margins.write(small.folder / "margins")
    load_mw = small.rng.dirichlet([1] * 3, 6) @ small.load_mw + USE * small.installed_mw()
    limits_mw = small.limits_mw(margins.table)
    generation_mw = [small.dispatch_mw(limits_mw, each, small.rng.normal(size=6)) for each in load_mw]
    return small, margins, plan, generation_mw, load_mw


def test_any_dispatch_that_keeps_to_the_table_passes(made, capsys):
    small, _, _, generation_mw, load_mw = made
    assert main([str(small.folder / "margins"), str(schedule_file(small, generation_mw, load_mw))]) == 0
    assert "All 6 snapshots keep" in (said := capsys.readouterr().out) and "assumed" in said


@quiet_pypsa()
def pypsa_cost_under_the_manuals_constraints(small):
    network = small.network.copy()
    network.loads_t.p_set += USE * small.installed_mw()
    manual = (ROOT / "docs/margins.md").read_text(encoding="utf-8")
    exec(re.search(r"(?s)In \*\*PyPSA\*\*.*?```python\n(.*?)```", manual)[1], {"network": network})
    network.export_to_netcdf(small.folder / "optimised.nc")
    return network.objective


def test_the_manuals_pypsa_code_keeps_to_the_table_at_our_price(made, monkeypatch):
    small, summary = made[0], made[1].summary
    monkeypatch.chdir(small.folder)
    assert summary["extra_cost"] > 1
    cost = pypsa_cost_under_the_manuals_constraints(small)
    assert cost == pytest.approx(summary["base_cost"] + summary["extra_cost"], rel=1e-5)
    assert main(["margins", "optimised.nc"]) == 0


def test_a_broken_limit_is_named_with_its_hour_and_its_mw(made, capsys):
    small, margins, _, generation_mw, load_mw = made
    table = margins.table
    raised = small.limits_mw(table.assign(limit_mw=table.limit_mw + 0.5))
    pushed_mw = [*generation_mw[:2], small.dispatch_mw(raised, load_mw[2], small.ptdf()[0])]
    assert small.ptdf()[0] @ (pushed_mw[2] - load_mw[2]) == pytest.approx(raised[None][0, 0])
    file, output = schedule_file(small, pushed_mw, load_mw[:3]), small.folder / "broken.csv"
    assert main([str(small.folder / "margins"), str(file), "--output", str(output)]) == 3
    assert "2: Line 0 carries" in capsys.readouterr().out
    broken = pd.read_csv(output).set_index("branch")
    assert set(broken.snapshot) == {2} and broken.excess_mw["Line 0"] == pytest.approx(0.5, abs=1e-4)


def test_another_total_load_and_a_lower_rating_are_outside_the_envelope(made):
    small, _, _, generation_mw, load_mw = made
    halved = schedule_file(small, np.array(generation_mw) / 2, load_mw / 2)
    result = Analysis.check_dispatch(small.folder / "margins", halved)
    assert not result.ok and "total load" in result.outside[0]

    def derate(network):
        network.lines["s_nom"] *= 0.9

    result = Analysis.check_dispatch(
        small.folder / "margins", schedule_file(small, generation_mw, load_mw, derate)
    )
    assert not result.ok and set(result.breaches.cause) == {"envelope"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda network: network.remove("Line", "7"), "lacks the branch 'Line 7'"),
        (
            lambda network: network.lines.update(pd.DataFrame({"x": {"3": 99.0}})),
            "Line 3 has another reactance",
        ),
        (
            lambda network: network.lines.update(pd.DataFrame({"bus1": {"6": "b2"}})),
            "Line 6 joins other buses",
        ),
    ],
)
def test_another_grid_is_refused(made, change, message):
    small, _, _, generation_mw, load_mw = made
    with pytest.raises(InputError, match=message):
        Analysis.check_dispatch(
            small.folder / "margins", schedule_file(small, generation_mw, load_mw, change)
        )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table[table.branch != "Line 2"], "has no limit for Line 2 forward"),
        (
            lambda table: table.assign(limit_mw=table.limit_mw.mask(table.index == 3)),
            "line 5: a number is missing",
        ),
        (lambda table: table.replace("backward", "back"), "line 3: the direction"),
        (lambda table: table.drop(columns="limit_mw"), "limit_mw"),
    ],
)
def test_a_damaged_table_is_refused(made, change, message, tmp_path):
    made[1].write(tmp_path)
    change(pd.read_csv(tmp_path / "margins.csv")).to_csv(tmp_path / "margins.csv", index=False)
    with pytest.raises(InputError, match=message):
        Analysis.check_dispatch(tmp_path, "unread.nc")


def test_a_dispatch_of_ours_is_checked_for_the_size_of_its_fleet(made):
    small, margins, plan, _, _ = made
    wider = small.analysis(defence={"envelope": {"growth": 1.2}})
    write_network(
        small.analysis(scenario={"growth": 1.1}).reserve(plan, "base").network, small.folder / "grown.nc"
    )
    today, grown = (
        Analysis.check_dispatch(each, small.folder / "grown.nc") for each in (margins, wider.margins(plan))
    )
    assert any("could move more load" in cause for cause in today.outside) and not grown.outside


def test_a_branch_that_has_gained_a_rating_is_not_covered(tmp_path):
    def unrate(network):
        network.lines.loc["7", "s_max_pu"] = np.inf

    small = SmallStudy(0, tmp_path, unrate)
    analysis = small.analysis()
    margins, load_mw = analysis.margins(analysis.plan("unsegmented", BUDGET)), small.load_mw[:1]
    file = schedule_file(small, [[load_mw.sum(), 0, 0, 0, 0, 0]], load_mw)
    assert any("rates Line 7" in cause for cause in Analysis.check_dispatch(margins, file).outside)


def test_a_rating_that_the_study_replaces_stands_until_the_file_lowers_its_own(tmp_path):
    small = SmallStudy(0, tmp_path)
    analysis = small.analysis(grid={"source": small.grid_file, "ratings_mw": {"Line 0": 100}})
    margins = analysis.margins(analysis.plan("unsegmented", BUDGET))
    load_mw = small.load_mw[0] + USE * small.installed_mw()
    generation_mw = small.dispatch_mw(small.limits_mw(margins.table), load_mw, small.ptdf()[0])
    assert small.ptdf()[0] @ (generation_mw - load_mw) > small.rating_mw[0]

    def derate(network):
        network.lines.loc["0", "s_nom"] -= 1

    assert Analysis.check_dispatch(margins, schedule_file(small, [generation_mw], [load_mw])).ok
    assert not Analysis.check_dispatch(margins, schedule_file(small, [generation_mw], [load_mw], derate)).ok


def add_link(network):
    network.add("Link", "dc", bus0="b0", bus1="b3", p_nom=25, p_min_pu=-1)


def add_storage(network):
    network.add("StorageUnit", "pump", bus="b4", p_nom=25, max_hours=2, cyclic_state_of_charge=True)


@pytest.mark.parametrize(
    ("cause", "change", "keys"),
    [
        ("links", add_link, {}),
        ("storage", add_storage, {"scenario": {"dispatch": "pypsa"}}),
        ("shedding", lambda _: None, {"scenario": {"shedding_cost": 50}}),
    ],
)
def test_where_the_dispatch_moves_the_limits_the_table_says_so_and_covers_its_own(
    cause, change, keys, tmp_path
):
    analysis = SmallStudy(1, tmp_path, change).analysis(**keys)
    margins = analysis.margins(analysis.plan("uni_thres_9", BUDGET))
    assert margins.summary["safe"] and margins.summary["envelope"]["depends_on"] == [cause]
    # The case's schedule holds the dispatch under the latest table.
    dispatched = analysis._stages.margin_case("all", BUDGET).redispatches["base"].schedule.result()
    analysis._stages.dispatcher.points_of(dispatched)
    write_network(dispatched.network, tmp_path / "own.nc")
    assert margins.summary["extra_cost"] > 0 and Analysis.check_dispatch(margins, tmp_path / "own.nc").ok


@pytest.mark.parametrize("seed", range(2))
def test_with_a_few_responding_plants_no_dispatch_that_passes_can_be_overloaded(seed, tmp_path):
    small = SmallStudy(seed, tmp_path, rating_mw=70)
    analysis = small.analysis(response={"generators": ["g0", "g1", "g5"]}, scenario={"outages": LINES[:1]})
    plan = analysis.plan("uni_thres_9", BUDGET)
    margins, responds = analysis.margins(plan), np.isin(range(6), [0, 1, 5])
    load_mw = small.rng.dirichlet([1] * 3, 60) @ small.load_mw + USE * small.installed_mw()
    limits_mw = small.limits_mw(margins.table, LINES[:1])
    generation_mw = np.array(
        [small.dispatch_mw(limits_mw, each, small.rng.normal(size=6)) for each in load_mw]
    )
    generation_mw, load_mw = (each[generation_mw @ responds > 1] for each in (generation_mw, load_mw))
    result = Analysis.check_dispatch(margins, schedule_file(small, generation_mw, load_mw))
    is_refused = np.isin(range(len(load_mw)), result.breaches.snapshot.astype(int))
    attack = (1 - USE, USE * (1 + V2G), None, LINES[:1])
    loadings = np.array(
        [
            small.most_loading(segments_mw(plan.devices), g, d, *attack, g * responds)
            for g, d in zip(generation_mw, load_mw, strict=True)
        ]
    )
    assert margins.summary["envelope"]["depends_on"] == ["response"]
    assert loadings[~is_refused].max() < 1 < loadings.max()


def test_a_matpower_schedule_with_no_costs_and_a_temporary_limit(tmp_path):
    (tmp_path / "chargers.csv").write_text("operator,bus,power_kw\nA,3,20000\n")
    rated = ("1 3 0 0.1 0  60 0", "1 3 0 0.1 0  60 63")
    study = {
        "grid": {"source": str(triangle_file(tmp_path, rated)), "temporary_limit": "rate_b"},
        "charging": {"source": str(tmp_path / "chargers.csv"), "coincidence": 0.5},
    }
    analysis = Analysis("three", {"paper_studies": False, "studies": {"three": study}})
    margins = analysis.margins(analysis.plan("unsegmented", 1))
    # The cheap plant gives its share of 10 MW more, of 160 MW in all, and 2/3 of its output take line 3.
    limit_mw = margins.table.set_index(["branch", "direction"]).limit_mw["Line 3", "forward"]
    assert limit_mw == pytest.approx(63 / (1 + 10 / 160), abs=0.02)
    for cheap_mw, is_ok in ((88.8, True), (89.2, False)):
        outputs = [("1 0 0 0 0 1", f"1 {cheap_mw} 0 0 0 1"), ("3 0 0 0 0 1", f"3 {160 - cheap_mw} 0 0 0 1")]
        assert (
            Analysis.check_dispatch(
                margins, triangle_file(tmp_path, rated, ("3 2 150", "3 2 160"), *outputs)
            ).ok
            is is_ok
        )
