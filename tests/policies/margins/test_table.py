import json
from itertools import product

import numpy as np
import pandas as pd
import pytest

from chargeseg.errors import InputError
from small_studies import BUDGET, BUSES, LINES, PLANTS, USE, V2G, SmallStudy, segments_mw

KINDS = [
    {},
    {"net_limit_mw": 2},
    {"defence": {"envelope": {"growth": 1.3, "coincidence": [0.1, 0.6]}}},
    {"scenario": {"outages": "all"}, "defence": {"envelope": {"growth": 1.1}}},
    {"scenario": {"outages": LINES[:2]}, "net_limit_mw": 0, "defence": {"envelope": {"net_limit_mw": 3}}},
]


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """The study of seed 0, for the tests that change none of its files and draw no random numbers."""
    return SmallStudy(0, tmp_path_factory.mktemp("first"))


def made(small, **keys):
    analysis = small.analysis(**keys)
    plan = analysis.plan("uni_thres_9", BUDGET)
    return segments_mw(plan.devices), analysis.margins(plan)


@pytest.mark.parametrize("kind", [1, 3, *(pytest.param(kind, marks=pytest.mark.slow) for kind in (0, 2, 4))])
@pytest.mark.parametrize("seed", range(2))
def test_no_attack_overloads_in_any_dispatch_load_or_use_of_the_envelope(seed, kind, tmp_path):
    keys = KINDS[kind]
    small = SmallStudy(10 * seed + kind, tmp_path, rating_mw=90 if "scenario" in keys else 60)
    segments, margins = made(small, **keys)
    envelope, rng = margins.summary["envelope"], small.rng
    assert margins.summary["safe"] and margins.summary["lines"] and not envelope["depends_on"]
    outages = LINES[: envelope["outages"]]
    limits_mw, loadings = small.limits_mw(margins.table, outages), []
    for _ in range(12):
        use, growth = (
            np.interp(rng.uniform(-1, 2), [0, 1], ends)
            for ends in (envelope["coincidence"], [1, envelope["growth"]])
        )
        load_mw = rng.dirichlet([0.2] * 3) @ small.load_mw + use * growth * small.installed_mw()
        generation_mw = small.dispatch_mw(limits_mw, load_mw, rng.normal(size=6))
        attack = (1 - use, use * (1 + V2G), envelope["net_limit_mw"], outages)
        loadings.append(small.most_loading(growth * segments, generation_mw, load_mw, *attack))
    assert 0.97 < max(loadings) < 1


@pytest.mark.parametrize("kind", [0, 1, 3])
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_a_limit_that_binds_cannot_be_raised(seed, kind, tmp_path):
    keys = KINDS[kind] | {"defence": {}}
    small = SmallStudy(seed, tmp_path, rating_mw=90 if "scenario" in keys else 60)
    segments, margins = made(small, **keys)
    outages, table, tried = LINES[: margins.summary["envelope"]["outages"]], margins.table, 0
    for position, row in table[table.margin_mw > 0].sample(8, replace=True, random_state=seed).iterrows():
        raised = table.assign(limit_mw=table.limit_mw + 0.15 * (table.index == position))
        push = small.ptdf(row.outage or None)[LINES.index(row.branch)] * (
            1 if row.direction == "forward" else -1
        )
        loadings = []
        for load_mw in small.load_mw + USE * small.installed_mw():
            generation_mw = small.dispatch_mw(small.limits_mw(raised, outages), load_mw, push)
            if push @ (generation_mw - load_mw) > row.limit_mw + 0.149:
                attack = (1 - USE, USE * (1 + V2G), keys.get("net_limit_mw"), outages)
                loadings.append(small.most_loading(segments, generation_mw, load_mw, *attack))
        if len(loadings) == 3:
            tried += 1
            assert max(loadings) > 1
    assert tried or outages


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_under_a_net_limit_a_use_between_the_ends_can_be_the_worst(seed, tmp_path):
    small = SmallStudy(seed, tmp_path)
    segments, margins = made(small, net_limit_mw=0, defence={"envelope": {"coincidence": [0, 1]}})
    limits_mw, loadings = small.limits_mw(margins.table), []
    # At either end the attacker can move load only one way, and so with no net change not at all.
    load_mw = small.load_mw[0] + USE * small.installed_mw()
    for gain in small.ptdf():
        generation_mw = small.dispatch_mw(limits_mw, load_mw, gain)
        loadings.append(small.most_loading(segments, generation_mw, load_mw, 1 - USE, USE * (1 + V2G), 0))
    assert margins.summary["lines"] and max(loadings) < 1


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_two_fleets_with_hourly_use_are_covered_in_every_mixture(seed, tmp_path):
    small, uses = SmallStudy(seed, tmp_path), np.array([[0.1, -0.9], [0.7, 0.2], [0.3, 0.5]])
    stores = pd.DataFrame({"operator": list("ADD"), "bus": BUSES[3:], "power_kw": [3000, 4000, 2000]})
    stores.to_csv(tmp_path / "stores.csv", index=False)
    for name, use in zip(("chargers", "stores"), uses.T, strict=True):
        pd.DataFrame({"snapshot": small.network.snapshots, "value": use}).to_csv(
            tmp_path / f"{name}-use.csv", index=False
        )
    fleet = {
        "source": str(tmp_path / "stores.csv"),
        "use": str(tmp_path / "stores-use.csv"),
        "lowest": -1,
        "highest": 1,
    }
    analysis = small.analysis(
        charging={"coincidence": str(tmp_path / "chargers-use.csv")},
        fleets={"stores": fleet | {"hackable_operators": "all"}},
    )
    plan = analysis.plan("unsegmented", BUDGET)
    limits_mw, loadings = small.limits_mw(analysis.margins(plan).table), []
    held = plan.devices.pivot_table("power_kw", "operator", ["fleet", "bus"], "sum", fill_value=0)
    held_mw = (
        held.reindex(columns=list(product(["charging", "stores"], BUSES)), fill_value=0).to_numpy() / 1000
    )
    ptdf = small.ptdf()
    for mixture in small.rng.dirichlet([0.3] * 3, 30):
        use = mixture @ uses
        load_mw = mixture @ small.load_mw + use @ held_mw.sum(axis=0).reshape(2, 6)
        generation_mw = small.dispatch_mw(limits_mw, load_mw, small.rng.normal(size=6))
        up, down = np.repeat(1 - use, 6), np.repeat([use[0] * (1 + V2G), 1 + use[1]], 6)
        for sign in (1, -1):
            rows = sign * np.tile((ptdf @ generation_mw / load_mw.sum())[:, None] - ptdf, 2)
            added_mw = np.sort(np.maximum(up * rows, -down * rows) @ held_mw.T)[:, -BUDGET:].sum(axis=1)
            loadings.append(
                max((sign * ptdf @ (generation_mw - load_mw) + added_mw) / (1.02 * small.rating_mw))
            )
    assert 0.99 < max(loadings) < 1


def test_the_price_is_that_of_an_independent_dispatch_and_is_scaled_to_a_year(first):
    small = first
    margins, cost = made(small)[1], np.zeros(6)
    cost[PLANTS] = small.network.generators.marginal_cost
    base_cost, held_cost = (
        sum(
            cost @ small.dispatch_mw(limits, load_mw, -cost)
            for load_mw in small.load_mw + USE * small.installed_mw()
        )
        for limits in ({None: np.array([small.rating_mw] * 2)}, small.limits_mw(margins.table))
    )
    summary = json.loads(json.dumps(margins.summary, allow_nan=False))
    assert summary["extra_cost"] == pytest.approx(held_cost - base_cost) and held_cost > base_cost
    assert summary["extra_cost_share"] == pytest.approx(held_cost / base_cost - 1)
    assert summary["extra_cost_per_year"] == pytest.approx(summary["extra_cost"] * 8760 / 3)
    assert len(margins.table) == 2 * len(LINES) and (margins.table.limit_mw <= margins.table.rating_mw).all()


def add_spur(network):
    network.add("Bus", "end", v_nom=220.0)
    network.add("Line", "spur", bus0="b0", bus1="end", x=10, s_nom=20)
    network.add("Load", "far", bus="end", p_set=pd.Series([5.0, 15.0, 5.0], network.snapshots))


@pytest.mark.slow
def test_an_hour_with_no_dispatch_is_named_with_its_line_and_is_not_safe(tmp_path):
    small = SmallStudy(0, tmp_path, add_spur)
    with (tmp_path / "chargers.csv").open("a") as file:
        file.write("far,D,end,8000\n")
    summary = made(small)[1].summary
    assert (summary["safe"], summary["feasible"], summary["hours"]) == (False, False, 2)
    (hour,) = summary["no_dispatch"]
    assert (hour["snapshot"], hour["branches"]) == ("2030-01-01 01:00", ["Line spur"])
    assert "2030-01-01 01:00 (Line spur)" in summary["notes"][0]


@pytest.mark.slow
def test_limits_for_the_largest_operators_are_not_called_safe_against_all(first):
    summary = made(first, charging={"hackable_operators": 1})[1].summary
    assert summary["safe"] and not summary["all_operators"]["safe"]


@pytest.mark.slow
def test_a_table_says_whether_it_needs_the_net_limit(first):
    assert [made(first, net_limit_mw=mw)[1].summary["needs_net_limit"] for mw in (1, 100)] == [True, False]


@pytest.mark.slow
def test_the_step_limit_is_judged_over_the_whole_envelope(first):
    segments, today = made(first)
    step_mw = np.sort(segments.sum(axis=1))[-BUDGET:].sum() * (1 + USE * V2G)
    assert today.summary["swing_mw"]["step"] == pytest.approx(step_mw)
    grown = made(first, defence={"max_step_mw": 1.1 * float(step_mw), "envelope": {"growth": 1.2}})[1].summary
    assert (grown["verdict"], grown["overloads"]) == ("not safe", 0)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_an_attack_that_can_lower_the_load_by_more_than_the_generation_is_covered_at_every_flow(
    seed, tmp_path
):
    small = SmallStudy(seed, tmp_path, rating_mw=55)
    load_mw = 0.01 * small.load_mw[0] + 4 * small.installed_mw()
    analysis = small.analysis(scenario={"load_scale": 0.01}, charging={"coincidence": 1, "growth": 4})
    plan = analysis.plan("unsegmented", BUDGET)
    segments, margins = segments_mw(plan.devices), analysis.margins(plan)
    assert margins.summary["swing_mw"]["fall"] > load_mw.sum()
    found = [
        small.dispatch_mw(small.limits_mw(margins.table), load_mw, gain)
        for gain in small.rng.normal(size=(20, 6))
    ]
    assert all(
        small.most_loading(segments, each, load_mw, 0, 1 + V2G) < 1 for each in found if each is not None
    )
    assert any(each is not None for each in found) == margins.summary["feasible"]


@pytest.mark.parametrize(
    ("envelope", "message"),
    [
        ({"coincidence": [0.7, 0.1]}, "the smaller first"),
        ({"growth": 0.5}, "growth"),
        ({"net_limit_mw": "off"}, "or none"),
    ],
)
def test_a_mistyped_envelope_is_refused(envelope, message, first):
    with pytest.raises(InputError, match=f"envelope.*{message}"):
        first.analysis(defence={"envelope": envelope})
