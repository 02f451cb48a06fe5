"""The typed records know every field that the library writes, so that the two cannot drift apart."""

import json
from pathlib import Path

import pytest

from chargeseg import Analysis, paths, records
from chargeseg.config.study import Study
from chargeseg.errors import InputError
from chargeseg.files import read_json, write_json
from chargeseg.report.results import Results, kind_of

RELEASES = Path(__file__).parent / "release"
TOWN = RELEASES / "857edbe"
STUDY = {
    "grid": {"source": str(TOWN / "town.m")},
    "charging": {
        "source": str(TOWN / "stations.csv"),
        "hackable_operators": 3,
        "coincidence": 0.3,
        "aliases": {"One backend": ["Bushof"]},
    },
    "scenarios": {"evening": {}, "secure": {"load_scale": 0.5, "outages": "all", "shedding_cost": 3000}},
    "attack": {"budgets": [2], "activation": 1, "v2g": 0, "net_limit_mw": 10, "overload_factor": 1.02},
    "defence": {"max_overloads": 0, "max_step_mw": 100, "reserve_model": "ac"},
    "frequency": "continental_europe",
}
METHODS = (
    "unsegmented",
    "best",
    "best_cap",
    "deployable",
    "rule",
    "ccg_2",
    "itin_clus_2",
    "margin_1",
    "standing_rule",
)


def unknown(record, written, place=""):
    """The fields that were written and that the record lacks, at any depth."""
    if isinstance(record, records.Record):
        fields = type(record).model_fields
        for name, value in written.items():
            inner = f"{place}.{name}"
            yield from unknown(getattr(record, name), value, inner) if name in fields else [inner]
    elif isinstance(record, dict):
        for name in record:
            yield from unknown(record[name], written[name], f"{place}.*")
    elif isinstance(record, list):
        for entry, value in zip(record, written, strict=True):
            yield from unknown(entry, value, f"{place}.*")


def assert_known(results):
    found = set()
    for file, result in results.items():
        written = json.loads(json.dumps(result))
        found |= set(unknown(kind_of(file).model_validate(written), written, kind_of(file).__name__))
    assert found == set()


@pytest.mark.slow
def test_each_field_of_each_result_has_a_type():
    analysis = Analysis("town", {"studies": {"town": STUDY}})
    stages, key = analysis._stages, paths.PlanKey("evening", 2, "deployable")
    plans = {method: analysis.plan(method, 2, "evening") for method in METHODS}
    plan, threat = plans["deployable"], analysis.threat("secure", 2)
    assert_known(
        {
            paths.GRID_SOURCE: stages.grid.summary,
            paths.CHARGING_SOURCE: stages.source,
            paths.OPERATORS: stages.grouping,
            paths.dispatch("secure"): stages.dispatcher.solve("secure", stages.study.scenario("secure"))[
                0
            ].summary(),
            paths.threat("secure", 2): threat,
            **{key._replace(method=method).summary: each.summary for method, each in plans.items()},
            key.margins("summary.json"): analysis.margins(plan).summary,
            key.check: stages.check(plan.shares, "all", 2),
            key.reserve("evening"): analysis.reserve(plans["unsegmented"], "evening").summary,
            paths.audit("ours", "all", 2): analysis.audit(plan.devices, 2),
            paths.AC_CHECK: analysis.ac_check(threat),
            paths.CASCADE_CHECK: analysis.cascade_check(threat, plans["unsegmented"]),
            paths.backends("deployable"): analysis.shared_backends(plan, 2),
            paths.lifetime("deployable"): stages.lifetime("deployable", plan.shares),
            paths.sweep_point("thresholds", "1000"): analysis.threshold(1000, 2),
            paths.sweep_point("growth", "1"): stages.sweep_point("growth", 1),
            paths.hour(0): stages.sweep_hour(stages.grid.summary["snapshots"][0], {"best": plan.shares}),
        }
    )


def test_so_has_each_field_that_an_earlier_release_stored():
    files = [*RELEASES.rglob("summary.json"), *RELEASES.rglob("threat/*.json")]
    assert len(files) >= 4
    assert_known({file.as_posix(): read_json(file) for file in files})


def test_a_new_field_is_noticed():
    written = {"overloads": 0, "upper_bound": 0, "swing_mw": {"rise": 1, "fall": 1, "step": 2, "ramp": 3}}
    assert list(unknown(records.Outcome(**written), written)) == [".swing_mw.ramp"]


def test_a_damaged_result_is_refused_with_its_file_and_field(tmp_path):
    write_json(tmp_path / paths.threat("base", 2), {"budget": 2, "overloads": "many", "upper_bound": 3})
    with pytest.raises(InputError, match=r"threat/base-2.json: cannot be read as a result \(overloads: "):
        Results(tmp_path, Study(grid={"source": "town.m"}, charging={"source": "a.csv"})).threat("base", 2)
