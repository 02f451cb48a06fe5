"""The examples of the grid operator's side: a reserve, shedding, outages and a given dispatch."""

import pytest
import yaml

from chargeseg import Analysis, paths
from chargeseg.bundle import ROOT
from chargeseg.config.loading import config_for
from chargeseg.files import read_json
from chargeseg.io.grids.networks import load_network

EXAMPLES = ROOT / "config" / "examples"


@pytest.fixture(scope="module")
def results(shared_checkout):
    """All four in one run, and without their figures, which would take most of the time."""
    studies, targets = {}, []
    for name in ("reserve", "shedding", "outages", "given"):
        studies |= yaml.safe_load((EXAMPLES / f"{name}.yaml").read_text(encoding="utf-8"))["studies"]
        study = config_for(name, EXAMPLES / f"{name}.yaml").studies[name]
        targets += [paths.in_study(name, file) for file in paths.study_files(study)]
    shared_checkout.run(*targets, studies=studies, paper_studies=False)
    return shared_checkout.folder / "results"


def test_more_segments_need_less_reserve(results):
    methods = ("unsegmented", "uni_thres_40", "deployable")
    paths = [results / f"reserve/plans/all-2/{method}/reserve/stressed.json" for method in methods]
    summaries = [read_json(path) for path in paths]
    assert all(summary["safe"] for summary in summaries)
    costs = [summary["extra_cost"] for summary in summaries]
    assert costs[0] > costs[1] > costs[2] == 0

    largest = summaries[0]["branches"][0]
    kind, name = largest["branch"].split()
    flow_mw = load_network(paths[0].with_suffix(".nc")).c[kind].dynamic["p0"][name].item()
    assert abs(flow_mw) == pytest.approx(largest["rating_mw"] - largest["reserve_mw"])
    study = Analysis("reserve", EXAMPLES / "reserve.yaml")
    in_memory = study.reserve(study.plan("uni_thres_40", 2), "stressed")
    assert in_memory.summary["cost"] == pytest.approx(summaries[1]["cost"])


def test_shed_load_is_reported(results):
    summary = read_json(results / "shedding/dispatch/peak.json")
    assert summary["shed_mw"] > 1
    assert f"Load is shed, {summary['shed_mw']:.1f} MW" in summary["notes"][-1]


def test_attacks_name_their_outage(results):
    threat = read_json(results / "outages/threat/secure-2.json")
    assert threat["overloads"] > 0 and threat["outage"] is not None
    assert (threat["operating_points"], threat["uncovered_outages"]) == (38, ["Line 11"])
    assert read_json(results / "outages/threat/two_lines-2.json")["operating_points"] == 3
    reserve = read_json(results / "outages/plans/all-2/unsegmented/reserve/secure.json")
    assert reserve["safe"] and reserve["branches"][0]["outage"] is not None


def test_the_given_state_is_attacked(results):
    # The case's Pg add up to 2,999.3 MW, and its loads to 2,850 MW. Charging adds 57 MW.
    assert read_json(results / "given/dispatch/as_run.json")["imbalance_mw"] == pytest.approx(2907 - 2999.3)
    assert read_json(results / "given/threat/as_run-2.json")["overloads"] > 0


def test_the_example_of_fleets():
    study = Analysis("fleets", EXAMPLES / "fleets.yaml")
    assert set(study.fleet["fleet"]) == {"charging", "solar", "batteries"}
    plan = study.plan("deployable", 2)
    assert (study.threat("noon", 2)["overloads"], plan.summary["added_segments"]) == (1, 2)
    assert [study.threshold(mw, 2)["exists"] for mw in (10, 100)] == [True, False]
    assert len(study.shared_backends(plan, 2)["groups"][0]["operators"]) == 2
