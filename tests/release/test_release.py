"""What users of a release have written and stored keeps working.

Each folder holds the town example as released, and what that release made of it: `0.1.0` is commit 30c9a67.
Never edit them.
"""

import json
import re
import shutil
from functools import reduce
from pathlib import Path

import pandas as pd
import pytest
import yaml

from chargeseg import Analysis, verify
from chargeseg.analysis import comply
from chargeseg.config.loading import over_the_paper, read_yaml
from chargeseg.files import read_json
from chargeseg.paths import PlanKey
from chargeseg.policies.methods import Context
from chargeseg.report.catalogue import TABLES
from chargeseg.report.results import Results
from chargeseg.report.tables import tabulate
from chargeseg.running.stamps import code_version
from chargeseg.stages import StoredStages
from release.promises import promises

RELEASES = FIRST, SECOND, THIRD = [Path(__file__).with_name(name) for name in ("0.1.0", "857edbe", "cb6e3af")]
RULE = SECOND / "stored/plans/all-2/rule"
CONFIGS = {
    FIRST: ["town.yaml", "audit.yaml", "every-key.yaml"],
    SECOND: ["chargeseg.yaml", "every-key.yaml"],
    THIRD: ["chargeseg.yaml", "every-key.yaml"],
}
# A fleet that no dispatch can serve, and no sweeps of the study that extends the town.
MORE = {"studies": {"town": {"sweeps": {"growth": [50]}}, "town_grown": {"sweeps": None, "audits": None}}}
MORE["studies"]["town_grown"] |= {"cascade_check": False, "lifetime_check": False}


def snippet(release, language):
    return re.search(rf"```{language}\n(.*?)```", (release / "library.md").read_text(), re.DOTALL)[1]


def unpack(release, folder):
    """The release's project, with the results that it stored."""
    shutil.copytree(release, folder, dirs_exist_ok=True)
    town = folder / "results" / "town"
    if release == FIRST:
        shutil.copytree(FIRST / "plans", town / "plans", dirs_exist_ok=True)
        shutil.copy(FIRST / "plans/all-2/deployable/devices.csv", folder / "proposal.csv")
        shutil.copy(FIRST / "plans/all-2/deployable/shares.csv", folder)
    else:
        shutil.copytree(release / "stored", town, dirs_exist_ok=True)


def joined(first, second):
    """Settings that ask for the results of both."""
    if isinstance(first, dict) and isinstance(second, dict):
        return first | {key: joined(first.get(key), value) for key, value in second.items()}
    both_lists = isinstance(first, list) and isinstance(second, list)
    return first + [item for item in second if item not in first] if both_lists else second


@pytest.fixture(scope="module")
def results(made_once):
    """One run of all that the releases ask for. They have the same grid and stations."""

    def prepare(folder):
        for release in RELEASES:
            unpack(release, folder)
        layers = [read_yaml(release / file) for release in RELEASES for file in CONFIGS[release]]
        config = reduce(joined, [*layers, MORE])
        config["studies"]["town_grown"]["defence"]["cross_checks"] = None
        (folder / "joined.yaml").write_text(yaml.safe_dump(config, sort_keys=False))

    run = "chargeseg run all results/town/sweeps/report.html --cores 2 --configfile joined.yaml"
    return made_once(run, prepare)[0] / "results"


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_a_released_project_asks_for_all_that_it_did(release, shell, tmp_path):
    unpack(release, tmp_path)
    planned = shell(f"chargeseg run all town sweeps --dry-run --configfile {' '.join(CONFIGS[release])} 2>&1")
    outputs = set(re.findall(r"results/town/([^,\s]+)", "\n".join(re.findall(r"output: .*", planned))))
    # A dry run cannot list what depends on a verdict, nor the sweeps, which wait for the number of hours.
    is_unlisted = re.compile(r"sheets/|certificate|audits/.*csv|sweep|lifetime").search
    promised = read_json(release / "promises.json")["paths"]
    assert {path for path in promised if not is_unlisted(path)} - outputs == set()


@pytest.mark.parametrize(
    ("record", "study"),
    [
        *((release / "promises.json", "town") for release in RELEASES),
        (THIRD / "promises-solar.json", "town_solar"),
    ],
)
def test_a_release_keeps_its_paths_fields_and_answers(results, record, study):
    then, now = json.loads(record.read_text(encoding="utf-8")), promises(results / study)
    assert (results / "report.html").exists() and (results / "finding.txt").exists()
    assert set(then["paths"]) - set(now["paths"]) == set()
    for kind, fields in then["fields"].items():
        assert set(fields) - set(now["fields"][kind]) == set(), kind
    for path, answers in then["answers"].items():
        for key, answer in answers.items():
            # A margin may stop anywhere within its clearance of 0.02 MW, and that moves its cost a little.
            rel = 1e-4 if "/reserve/" in path and isinstance(answer, float) else None
            assert now["answers"][path][key] == pytest.approx(answer, rel=rel), (path, key)


def test_sweeps_make_one_result_for_each_point(results):
    folder = results / "town/sweeps"
    assert read_json(folder / "coincidence/0.2.json")["plans"]["best"]["safe"]
    assert read_json(folder / "growth/50.json")["plans"] == {}
    assert read_json(folder / "hours/0.json")["plans"]["best_cap"]["safe"]
    lifetime = read_json(folder / "lifetime/best_cap.json")
    assert lifetime["budget"]["safe_up_to"] >= 2
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "best_cap" in page and f"{lifetime['segments']} segments" in page


@pytest.mark.parametrize("checkpoint", sorted(FIRST.parent.rglob("checkpoint.json")))
def test_a_released_checkpoint_is_not_resumed(results, checkpoint, tmp_path):
    """Other code wrote it, so its bounds prove nothing about this code's model."""
    case, method = checkpoint.parts[-3:-1]
    assert read_json(results / "town/plans" / case / method / "summary.json")["resumed"] is False
    # That run met only the later release's file.
    config = over_the_paper(read_yaml(results.with_name("joined.yaml")))
    given = {"checkpoint_file": shutil.copy(checkpoint, tmp_path), "code_version": code_version()}
    stages = StoredStages("town", config, results.parent)
    assert not Context.of(stages, *PlanKey.of(case, method), **given).checkpoint.saved


def test_check_takes_its_released_flags(shell, tmp_path):
    unpack(SECOND, tmp_path)
    assert "Stadtwerke" in shell("chargeseg check town --all --config 'solver={threads: 1}'")


def test_the_released_certificates_still_prove_their_plans(capsys):
    certificates = sorted(THIRD.glob("stored/**/certificate.json"))
    assert len(certificates) == 6
    for certificate in certificates:
        assert verify.main([str(certificate.parent)]) == 0
        assert capsys.readouterr().out.startswith("PROVEN")


def test_the_released_results_still_make_their_tables():
    study = over_the_paper(*(read_yaml(THIRD / file) for file in CONFIGS[THIRD])).studies["town"]
    stored = Results(THIRD / "stored", study)
    promised = [
        Path(path).stem for path in read_json(THIRD / "promises.json")["paths"] if path.endswith(".md")
    ]
    # The AC check is left out of the folder for its size, and that release made no tables of line limits.
    names = [
        name for name in promised if all((stored.folder / f).exists() for f in TABLES[name].files(study))
    ]
    assert len(names) > 10
    for name in names:
        assert len(tabulate(name, stored).rows), name


def test_a_released_rule_accepts_what_it_accepted(shell, tmp_path):
    stations = pd.read_csv(SECOND / "stations.csv").merge(pd.read_csv(SECOND / "complied.csv"))
    stations.to_csv(tmp_path / "divided.csv", index=False)
    flags = "--keep-sites-together --far-distance-km 100 --column segment=segment --port-kw dc=150"
    assert "keeps to the rule" in shell(f"chargeseg comply '{RULE}' divided.csv --out out.csv {flags}")
    assert pd.read_csv(tmp_path / "out.csv").equals(pd.read_csv(SECOND / "complied.csv"))
    stations.assign(segment=1).to_csv(tmp_path / "whole.csv", index=False)
    shell(f"chargeseg comply '{RULE}' whole.csv --out out.csv --one-operator && exit 1 || test $? = 3")

    filled = comply(RULE, SECOND / "stations.csv")
    assert (len(filled.devices), len(filled.segments), len(filled.breaches)) == (17, 6, 0)
    assert filled.complies and filled.as_published and filled.corridors and filled.notes


@pytest.mark.parametrize("file", ["devices.csv", "shares.csv"])
@pytest.mark.parametrize(
    ("release", "config", "plans"),
    [(FIRST, "town.yaml", "."), (SECOND, None, "stored"), (THIRD, None, "stored")],
)
def test_the_library_audits_a_released_plan(monkeypatch, release, config, plans, file):
    monkeypatch.chdir(release)
    town, plan = Analysis("town", config), f"{plans}/plans/all-2/deployable/{file}"
    assert [town.audit(plan, budget)["verdict"] for budget in (2, 3)] == ["safe", "not safe"]


@pytest.mark.parametrize("release", RELEASES)
def test_the_released_notebook_example(run_notebook, release):
    code = snippet(release, "python")
    assert run_notebook(code) == re.findall(r"\)  # (.*)", code)


@pytest.mark.parametrize("release", RELEASES)
def test_the_released_snakefile_that_imports_ours(run_importing_workflow, release):
    assert read_json(run_importing_workflow(snippet(release, "snakemake")) / "worst.json")["overloads"] == 2


def test_the_third_releases_rule_accepts_a_fleet_that_it_divides():
    filled = comply(THIRD / "stored/plans/all-2/rule", THIRD / "stations.csv")
    assert filled.complies and filled.as_published and len(filled.devices) == 17
