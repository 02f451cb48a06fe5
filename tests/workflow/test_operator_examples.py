"""The examples of the grid operator's side: a reserve, shedding, outages and a given dispatch."""

import pytest
import yaml

from chargeseg import Analysis
from chargeseg.bundle import ROOT
from chargeseg.files import read_json
from chargeseg.io.grids.networks import load_network

EXAMPLES = ROOT / "config" / "examples"


def example(name):
    return Analysis(name, EXAMPLES / f"{name}.yaml")


def dispatch(study, scenario):
    stages = study._stages
    return stages.dispatcher.solve(scenario, stages.study.scenario(scenario))[0].summary()


def test_more_segments_need_less_reserve(checkout):
    study, methods = example("reserve"), ("unsegmented", "uni_thres_40", "deployable")
    summaries = [study.reserve(study.plan(method, 2), "stressed").summary for method in methods]
    assert all(summary["safe"] for summary in summaries)
    costs = [summary["extra_cost"] for summary in summaries]
    assert costs[0] > costs[1] > costs[2] == 0

    path = checkout.folder / "results/reserve/plans/all-2/unsegmented/reserve/stressed.json"
    studies = yaml.safe_load((EXAMPLES / "reserve.yaml").read_text(encoding="utf-8"))["studies"]
    checkout.run(str(path.relative_to(checkout.folder)), studies=studies)
    largest = read_json(path)["branches"][0]
    kind, name = largest["branch"].split()
    flow_mw = load_network(path.with_suffix(".nc")).c[kind].dynamic["p0"][name].item()
    assert abs(flow_mw) == pytest.approx(largest["rating_mw"] - largest["reserve_mw"])
    assert read_json(path)["cost"] == pytest.approx(summaries[0]["cost"])


def test_shed_load_is_reported():
    summary = dispatch(example("shedding"), "peak")
    assert summary["shed_mw"] > 1
    assert f"Load is shed, {summary['shed_mw']:.1f} MW" in summary["notes"][-1]


def test_attacks_name_their_outage():
    study = example("outages")
    threat = study.threat("secure", 2)
    assert threat["overloads"] > 0 and threat["outage"] is not None
    assert (threat["operating_points"], threat["uncovered_outages"]) == (38, ["Line 11"])
    assert study.threat("two_lines", 2)["operating_points"] == 3
    reserve = study.reserve(study.plan("unsegmented", 2), "secure").summary
    assert reserve["safe"] and reserve["branches"][0]["outage"] is not None


def test_the_given_state_is_attacked():
    # The case's Pg add up to 2,999.3 MW, and its loads to 2,850 MW. Charging adds 57 MW.
    assert dispatch(study := example("given"), "as_run")["imbalance_mw"] == pytest.approx(2907 - 2999.3)
    assert study.threat("as_run", 2)["overloads"] > 0


def test_the_example_of_fleets():
    study = example("fleets")
    assert set(study.fleet["fleet"]) == {"charging", "solar", "batteries"}
    plan = study.plan("deployable", 2)
    assert (study.threat("noon", 2)["overloads"], plan.summary["added_segments"]) == (1, 2)
    assert [study.threshold(mw, 2)["exists"] for mw in (10, 100)] == [True, False]
    assert len(study.shared_backends(plan, 2)["groups"][0]["operators"]) == 2
