"""Made-up results on every operator, many hours, a rule, reserves, outages and an AC check."""

import numpy as np
import pandas as pd

from chargeseg import paths
from chargeseg.csvfiles import write_csv
from madeup_results import HOSTILE, MadeUp, attack

MARKUP = "</script><img src=x onerror=alert(1)><a href='http://localhost/'>%{x}</a>"
OPERATORS = (MARKUP, *HOSTILE)
HOURS = [f"{hour:%Y-%m-%d %H:%M}" for hour in pd.date_range("2031-03-01", periods=120, freq="h")]
WORST_HOUR = HOURS[77]
SUBSTATIONS = {"1": "Eastfield <b>", "2": "Westmoor", "4": "Northgate"}
SECRET = "Line 3 is weak."


def hourly(most, **more):
    """`most` overloads in the worst hour, one fewer in every seventh, and otherwise none."""
    counts = [most if name == WORST_HOUR else (most - 1) * (at % 7 == 0) for at, name in enumerate(HOURS)]
    by_snapshot = {"snapshot": HOURS, "overloads": counts, "upper_bound": counts}
    return attack(most, snapshot=WORST_HOUR, by_snapshot=by_snapshot, operating_points=len(HOURS), **more)


def judged(most, operator=MARKUP):
    secure = attack(
        most, operator=operator, outage="Line 5", operating_points=9, uncovered_outages=["Line 9"]
    )
    scenarios = {"week": hourly(most, operator=operator), "secure": secure}
    return attack(most) | {"max_overloads": 1, "scenarios": scenarios}


def with_the_grid_side(folder):
    scenarios = {
        "week": {"title": "A week in March", "snapshots": "all", "dispatch": "given"},
        "secure": {"outages": "all", "shedding_cost": 3000},
    }
    defence = {
        "plans": {"all-2": ["best", "best_cap", "deployable", "rule", "itin_thres_2"]},
        "reserves": {"all-2": ["unsegmented", "deployable"]},
    }
    made = MadeUp(folder, OPERATORS, scenarios=scenarios, defence=defence, ac_check=True)
    made.place_on_earth(SUBSTATIONS)
    made.states("week", HOURS)
    for name, case in judged(3)["scenarios"].items():
        made.threat(name, 2, case)
    _write_plans(made)
    write_rule(made)
    _write_dispatches(made)
    _write_reserves(made)
    _write_ac_check(made)
    group = {"spellings": ["Volt AG", "VOLT"], "capacity_mw": 3.0, "split_mw": 1.0}
    similar = {"merged": False, "groups": 1, "largest": [group], "aliases": "aliases: {Volt AG: [VOLT]}"}
    made.write("charging/operators.json", similar_names=similar, notes=["Two names look alike."])
    made.amend("charging/source.json", notes=["Each port is taken to have 7 kW."])
    return made


def _write_plans(made):
    for method, parts, own, against_all in (
        ("unsegmented", 1, 3, 4),
        ("best", 3, 1, 2),
        ("deployable", 3, 1, 2),
        ("itin_thres_2", 4, 1, 3),
        ("rule", 5, 1, 1),
        ("best_cap", 6, 1, 2),
    ):
        everyone = judged(against_all, "Small") | {"operator_count": len(OPERATORS) + 1}
        made.plan("all", 2, method, parts=parts, all_operators=everyone, notes=[SECRET], **judged(own))
        devices = judged(own) | {"segments": len(OPERATORS) + parts - 1}
        made.amend(f"plans/all-2/{method}/summary.json", devices=devices)
    made.amend("plans/all-2/best_cap/summary.json", cap_mw=5.0, regional=judged(4))
    points = [{"scenario": "week", "snapshot": WORST_HOUR, "outage": None}]
    made.amend("plans/all-2/deployable/summary.json", deciding={"operators": [MARKUP], "points": points})


def write_rule(made, method="rule"):
    weights = {"1": np.linspace(0, 0.08, 9), "2": np.linspace(0.03, 0, 9)}
    rows = [
        (name, bus, w)
        for name, column in weights.items()
        for bus, w in zip(made.grid.bus, column, strict=True)
    ]
    write_csv(
        made.folder / f"plans/all-2/{method}/rule.csv",
        pd.DataFrame(rows, columns=["corridor", "bus", "weight_per_mw"]),
    )
    operator = {"operator": MARKUP, "capacity_mw": 30, "segments": 5, "load": 4.2, "corridor": 2}
    rule = {
        "exists": True,
        "followed": True,
        "corridor_count": 2,
        "corridors": [
            {"corridor": 1, "branches": ["Line 1", "Line 0"]},
            {"corridor": 2, "branches": ["Line 7"]},
        ],
        "tradeoff": [
            {"corridors": n, "added_segments": added, "devices_fit": n > 1}
            for n, added in ((3, 4), (2, 4), (1, 9))
        ],
        "operators": [operator | {"fullest_segment": 0.84}],
    }
    made.amend(f"plans/all-2/{method}/summary.json", rule=rule)


def _write_dispatches(made):
    branch = {"branch": "Line 1", "snapshot": HOURS[3], "outage": None, "flow_mw": -12.0, "rating_mw": 10.0}
    given = {"snapshot_count": len(HOURS), "imbalance_mw": -7.5, "overloaded_branches": [branch]}
    made.amend("dispatch/week.json", shed_by_bus_mw={}, uncovered_outages=[], notes=[SECRET], **given)
    shed = {"shed_mw": 0.4, "shed_by_bus_mw": {"4": 0.4}}
    made.amend("dispatch/secure.json", snapshot_count=1, outage_count=8, uncovered_outages=["Line 9"], **shed)


def _write_reserves(made):
    binding = [
        {"branch": "Line 1", "reserve_mw": 2.5, "rating_mw": 10.0, "snapshot": WORST_HOUR, "outage": None}
    ]
    for method, added, scenario, share, shed_mw in (
        ("unsegmented", 0, "week", 0.4, 2.0),
        ("unsegmented", 0, "secure", None, 0),
        ("deployable", 2, "week", 0.003, 0),
        ("deployable", 2, "secure", 0.001, 0),
    ):
        is_feasible = share is not None
        made.write(
            f"plans/all-2/{method}/reserve/{scenario}.json",
            **attack(0 if is_feasible else 3, branches=binding * is_feasible),
            added_segments=added,
            feasible=is_feasible,
            extra_cost=share and 5000 * share,
            extra_cost_share=share,
            shed_mw=shed_mw,
            all_operators=attack(0) if scenario == "week" else attack(2),
            notes=[SECRET] * (not is_feasible),
        )


def _write_ac_check(made):
    dc = {"branch": "Line 1", "dc_loading_before": 0.9, "dc_loading": 1.04}
    solved = [dc | {"ac_loading_before": 0.95, "ac_loading": 1.09, "ac_only": True}]
    unsolved = [dc | {"ac_loading_before": None, "ac_loading": None, "ac_only": None}]
    attacks = [
        {"result": "threat/secure-2.json", "scenario": "secure", "converged": False, "branches": unsolved},
        {"result": "threat/week-2.json", "scenario": "week", "converged": True, "branches": solved},
    ]
    attacks = [each | {"field": "", "snapshot": WORST_HOUR, "outage": None} for each in attacks]
    made.write("ac/check.json", finding="AC overloads one more.", notes=[SECRET], attacks=attacks)


def with_the_pair(folder):
    """Segments and a margin in AC, with cascades and all that says how long they last."""
    settings = {
        "charging": {"source": "stations.csv", "hackable_operators": "all", "aliases": {"Hub": ["P", "Q"]}},
        "scenarios": {"peak": {}, "night": {}},
        "defence": {
            "plans": {"all-2": ["deployable", "rule"]},
            "reserves": {"all-2": ["deployable", "unsegmented"]},
            "reserve_model": "ac",
        },
        "sweeps": {"methods": ["deployable"], "shared_backends": 3, "thresholds_mw": [10, 50, 100]},
    }
    made = MadeUp(folder, cascade_check=True, lifetime_check=True, small_mw=0, **settings)
    made.plan("all", 2, "unsegmented", attack(3), parts=1)
    made.plan("all", 2, "rule", parts=5)
    made.plan("all", 2, "deployable", parts=3, lower_bound=5, divided_sites=2)
    write_rule(made)
    tenants = [{"name": "P", "capacity_mw": 20.0}, {"name": "Q", "capacity_mw": 10.0}]
    hub = {"name": "Hub", "capacity_mw": 30.0, "hackable": True, "tenants": tenants}
    made.amend(paths.OPERATORS, backends=[hub])
    for file, (key, scenario) in paths.reserves(made.study).items():
        share = {"peak": 0.02, "night": 0.01}[scenario] * (1 if key.method == "deployable" else 5)
        ac = {"converged": True, "held": True, "attacks_replayed": 6, "overloads": 0}
        ac |= {"dc_extra_cost": 1, "dc_extra_cost_share": 0.002}
        ac |= {"no_attack_extra_cost": 2, "no_attack_extra_cost_share": share / 2}
        line = {"branch": f"Line {len(scenario)}", "reserve_mw": 100 * share, "rating_mw": 10.0}
        costs = {"extra_cost": 5000 * share, "extra_cost_share": share, "shed_mw": 0, "feasible": True}
        made.write(file, **attack(0, branches=[line]), **costs, ac=ac, added_segments=2, notes=[])
    moment = {"scenario": "peak", "snapshot": WORST_HOUR, "outage": None, "tripped": ["Line 0", "Line 4"]}
    single = {"result": "plans/all-2/deployable/summary.json", "field": "devices", "branch": "Line 0"}
    made.write(
        paths.CASCADE_CHECK,
        trip_factor=1.3,
        notes=[SECRET],
        attacks=[moment | {"result": "threat/peak-2.json", "field": "", "lost_mw": 450.0}],
        single_overloads=[moment | single | {"lost_mw": 320.0}],
    )
    made.write(
        paths.lifetime("deployable"),
        designed_for_budget=2,
        budget={"safe_up_to": 2, "fails_at": 3, "cause": "not safe"},
        growth={"safe_up_to": 1.04, "fails_at": 1.05, "cause": "not safe"},
    )
    breach = attack(2, scenario="peak")
    groups = [{"operators": list(HOSTILE[1:]), "capacity_mw": 90.0, "attack": breach}]
    swept = {"budget": 2, "notes": []}
    made.write(
        paths.backends("deployable"), largest_group=3, plan_is_safe=True, safe_up_to=2, groups=groups, **swept
    )
    for (mw, file), exists in zip(
        paths.sweep_points(made.study, "thresholds").items(), (True, None, False), strict=True
    ):
        sizes = dict.fromkeys(("added_segments", "added_lower_bound"), 2 if exists else None)
        found = {"exists": exists, "attack": breach if exists is False else None, "divisible_operators": 4}
        made.write(file, threshold_mw=mw, **found, **sizes, **swept)
    return made
