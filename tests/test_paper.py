"""The two studies against the figures of a separate implementation, and against independent solvers."""

import numpy as np
import pytest

from brute_force import BruteForce
from cases import Case
from chargeseg import Analysis
from chargeseg.algorithms.best import search
from chargeseg.algorithms.worst_case import worst_case
from chargeseg.config.solver import SolverSettings
from chargeseg.model.segmentation import Segmentation
from printed import printed_attack

SCENARIOS = ("MLHR", "HLLR", "LLNP", "LLLW")


@pytest.fixture(scope="module")
def rts24():
    return Analysis("rts24")


@pytest.fixture(scope="module")
def rts24_case(rts24):
    threat_model = rts24._stages.threat_model("stressed", 2)
    return Case(
        threat_model.points["stressed"].state(), threat_model.fleet, threat_model.attacker, 0.2, budget=2
    )


def on_register(data_dir, filename, name="germany"):
    study = {"charging": {"source": str(data_dir / filename)}}
    # The grid is named by its path, so that no test can start a download.
    study["grid"] = {"source": str(data_dir / "scigrid-de.nc")}
    return Analysis(name, {"studies": {"germany": study}})


@pytest.fixture(scope="module")
def germany(data_dir):
    return on_register(data_dir, "register-2025-07-approx.xlsx")


def test_rts24_threat(rts24):
    threat = rts24.threat("stressed", 2)
    assert threat["proven"]
    assert {(row["from_bus"], row["to_bus"]) for row in threat["branches"]} == {("14", "16"), ("16", "17")}


@pytest.mark.parametrize(("budget", "counts"), [(1, 1), (2, 1), (4, 1), (2, 2), (3, [2, 1, 1, 1, 3])])
def test_rts24_equals_the_printed_formulation(rts24_case, budget, counts):
    case, plan = rts24_case, Segmentation.even(rts24_case.fleet, counts)
    printed = printed_attack(case.state, plan, case.attacker, case.coincidence, budget)
    for solver in (SolverSettings(), SolverSettings(attack_method="milp"), SolverSettings(name="scip")):
        ours = worst_case(case.screened(budget), plan, solver)
        assert (ours.overloads, ours.upper_bound) == printed


@pytest.mark.parametrize(
    ("method", "segments", "optimal"),
    [
        ("ccg_1", 7, True),
        ("ccg_2", 6, True),
        ("ccg_3", 6, True),
        ("best", 6, True),
        ("itin_thres_2", 7, False),
        ("uni_thres_28.5", 10, False),
        ("clus_seg_2", 10, False),
    ],
)
def test_rts24_plans(rts24, rts24_case, method, segments, optimal):
    plan = rts24.plan(method, 2)
    assert [plan.summary[key] for key in ("segments", "safe", "proven_optimal")] == [segments, True, optimal]
    assert BruteForce(rts24_case, 1).plan_is_safe(Segmentation.from_table(rts24_case.fleet, plan.shares))


def test_rts24_needs_seven_segments_with_whole_stations(rts24, rts24_case):
    assert (
        BruteForce(rts24_case, 1).fewest_segments(1) == rts24.plan("deployable", 2).summary["segments"] == 7
    )


@pytest.mark.parametrize(
    ("mode", "expected"),
    [("", [(4, 10), (4, 12), (4, 7), (2, 6)]), (".installed", [(2, 6), (4, 11), (2, 6), (1, 5)])],
)
def test_german_threat_table(germany, mode, expected):
    cells = [[germany.threat(name + mode, budget) for budget in (2, 10)] for name in SCENARIOS]
    assert [tuple(cell["overloads"] for cell in row) for row in cells] == expected
    assert all(cell["proven"] for row in cells for cell in row)


@pytest.mark.parametrize(("cap", "segments", "overloads"), [(100, 48, [2, 2, 1, 1]), (50, 86, [1, 1, 0, 0])])
def test_german_thresholds(germany, cap, segments, overloads):
    summary = germany.plan(f"uni_thres_{cap}", 10).summary
    assert summary["segments"] == segments
    cases = [summary["scenarios"][name] for name in SCENARIOS]
    assert [(case["overloads"], case["upper_bound"]) for case in cases] == [(n, n) for n in overloads]


def test_german_optima_at_a_budget_of_two(germany):
    summaries = [germany.plan("ccg_2", 2, name).summary for name in SCENARIOS]
    assert [summary["segments"] for summary in summaries] == [21, 22, 21, 21]
    assert all(summary["proven_optimal"] for summary in summaries)


def test_german_best_cap(germany):
    plan = germany.plan("best_cap", 10)
    summary = plan.summary
    assert (summary["segments"], round(summary["cap_mw"], 1), summary["safe"]) == (61, 72.0, True)
    assert summary["regional"]["segments"] == 61 and summary["regional"]["overloads"] >= 4
    assert summary["all_operators"]["verdict"] == "not safe"
    by_segment_kw = (
        plan.devices[plan.devices["segment"] != "0"].groupby(["operator", "segment"])["power_kw"].sum()
    )
    assert by_segment_kw.max() <= 1000 * summary["cap_mw"] + 1e-6


def test_german_headline_plan_holds_every_device_and_passes_an_audit(germany):
    plan = germany.plan("deployable", 10)
    assert plan.summary["safe"] and 49 <= plan.summary["lower_bound"] <= plan.summary["segments"] <= 50
    assert [case["overloads"] for case in plan.summary["all_operators"]["scenarios"].values()] == [2, 3, 2, 2]
    assert plan.devices["device"].is_unique and len(plan.devices) == 92_046
    assert plan.devices["power_kw"].sum() == pytest.approx(6_658_271, abs=1)
    held = plan.shares.merge(germany.fleet)
    assert np.dot(held["share"], held["capacity_mw"]) == pytest.approx(3819.478, abs=1e-3)
    assert [germany.audit(plan.devices, budget)["verdict"] for budget in (10, 12)] == ["safe", "not safe"]


def test_germany_with_every_operator_and_hour(germany, data_dir, monkeypatch):
    # The rounds that only raise the bound take most of the time.
    monkeypatch.setitem(search._LAZY_ROUNDS, "every plan", 12)
    monkeypatch.setitem(search._LAZY_ROUNDS, "even splits", 0)
    study = on_register(data_dir, "register-2025-07-approx.xlsx", "germany_full")
    # As in the workflow, it inherits the grid, the siting and four dispatches.
    ours, theirs = study._stages, germany._stages
    ours.grid, ours.sited, ours._points = theirs.grid, theirs.sited, dict(theirs._points_in("all"))
    threats = [study.threat(name, 10) for name in SCENARIOS]
    assert [(cell["overloads"], cell["proven"]) for cell in threats] == [(n, True) for n in (11, 13, 7, 7)]
    summary = study.plan("deployable", 10).summary
    assert summary["safe"] and 30 <= summary["added_lower_bound"] <= summary["added_segments"] <= 42
    assert summary["all_operators"]["operator_count"] == 11_216
    assert sum(case["operating_points"] for case in summary["scenarios"].values()) == 28
