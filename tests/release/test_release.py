"""What users of a release have written and stored keeps working.

Each folder holds the town example as released, and what that release made of it: `0.1.0` is commit 30c9a67.
Never edit them.
"""

import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

from chargeseg import Analysis
from chargeseg.analysis import comply
from release.promises import promises

FIRST, SECOND = (Path(__file__).with_name(name) for name in ("0.1.0", "857edbe"))
RULE = SECOND / "stored/plans/all-2/rule"


def snippet(release, language):
    return re.search(rf"```{language}\n(.*?)```", (release / "library.md").read_text(), re.DOTALL)[1]


def assert_promises_kept(release, stored, town):
    then, now = json.loads((release / "promises.json").read_text(encoding="utf-8")), promises(town)
    assert town.with_name("report.html").exists()
    assert set(then["paths"]) - set(now["paths"]) == set()
    for kind, fields in then["fields"].items():
        assert set(fields) - set(now["fields"][kind]) == set(), kind
    for path, answers in then["answers"].items():
        assert {key: now["answers"][path][key] for key in answers} == pytest.approx(answers), path
    # Other code wrote those checkpoints, so their bounds prove nothing about this code's model.
    checkpoints = list(stored.glob("plans/*/*/checkpoint.json"))
    assert checkpoints
    for checkpoint in checkpoints:
        summary = town / checkpoint.relative_to(stored).with_name("summary.json")
        assert json.loads(summary.read_text(encoding="utf-8"))["resumed"] is False


def test_a_released_folder_runs_and_keeps_its_paths_fields_and_answers(shell, tmp_path):
    shutil.copytree(FIRST, tmp_path, dirs_exist_ok=True)
    town = tmp_path / "results" / "town"
    shutil.copytree(FIRST / "plans", town / "plans")
    shutil.copy(FIRST / "plans/all-2/deployable/devices.csv", tmp_path / "proposal.csv")
    shutil.copy(FIRST / "plans/all-2/deployable/shares.csv", tmp_path)
    shell("chargeseg run all town sweeps --cores 2 --configfile town.yaml audit.yaml every-key.yaml")
    assert_promises_kept(FIRST, FIRST, town)


def test_a_released_project_runs_and_keeps_its_paths_fields_and_answers(shell, tmp_path):
    shutil.copytree(SECOND, tmp_path, dirs_exist_ok=True)
    town = tmp_path / "results" / "town"
    shutil.copytree(SECOND / "stored", town)
    assert "Stadtwerke" in shell("chargeseg check town --all --config 'solver={threads: 1}'")
    shell("chargeseg run all town --cores 2 --configfile chargeseg.yaml every-key.yaml")
    assert_promises_kept(SECOND, SECOND / "stored", town)
    assert (tmp_path / "results/finding.txt").exists()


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
    ("release", "config", "plans"), [(FIRST, "town.yaml", "."), (SECOND, None, "stored")]
)
def test_the_library_audits_a_released_plan(monkeypatch, release, config, plans, file):
    monkeypatch.chdir(release)
    town, plan = Analysis("town", config), f"{plans}/plans/all-2/deployable/{file}"
    assert [town.audit(plan, budget)["verdict"] for budget in (2, 3)] == ["safe", "not safe"]


@pytest.mark.parametrize("release", [FIRST, SECOND])
def test_the_released_notebook_example(capsys, release):
    exec(snippet(release, "python"), {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"\)  # (.*)", snippet(release, "python"))


def test_the_released_snakefile_that_imports_ours(shell, tmp_path):
    assert snippet(FIRST, "snakemake") == snippet(SECOND, "snakemake")
    (tmp_path / "Snakefile").write_text(snippet(FIRST, "snakemake"))
    shell("snakemake worst_case --cores 2")
    assert json.loads((tmp_path / "worst.json").read_text(encoding="utf-8"))["overloads"] == 2
