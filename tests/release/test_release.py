"""What users of release 0.1.0 (commit 30c9a67) have written and stored keeps working.

Its folder holds the tutorial's files as released, and what that release made of them. Never edit them.
"""

import json
import re
import shutil
from pathlib import Path

import pytest

from chargeseg import Analysis
from release.promises import promises

RELEASED = Path(__file__).with_name("0.1.0")


def snippet(language):
    return re.search(rf"```{language}\n(.*?)```", (RELEASED / "library.md").read_text(), re.DOTALL)[1]


def test_a_released_folder_runs_and_keeps_its_paths_fields_and_answers(shell, tmp_path):
    shutil.copytree(RELEASED, tmp_path, dirs_exist_ok=True)
    town = tmp_path / "results" / "town"
    shutil.copytree(RELEASED / "plans", town / "plans")
    shutil.copy(RELEASED / "plans/all-2/deployable/devices.csv", tmp_path / "proposal.csv")
    shutil.copy(RELEASED / "plans/all-2/deployable/shares.csv", tmp_path)
    shell("chargeseg run all town sweeps --cores 2 --configfile town.yaml audit.yaml every-key.yaml")

    then, now = json.loads((RELEASED / "promises.json").read_text(encoding="utf-8")), promises(town)
    assert (tmp_path / "results/report.html").exists()
    assert set(then["paths"]) - set(now["paths"]) == set()
    for kind, fields in then["fields"].items():
        assert set(fields) - set(now["fields"][kind]) == set(), kind
    for path, answers in then["answers"].items():
        assert {key: now["answers"][path][key] for key in answers} == pytest.approx(answers), path
    # Other code wrote those checkpoints, so their bounds prove nothing about this code's model.
    for checkpoint in RELEASED.glob("plans/*/*/checkpoint.json"):
        summary = town / checkpoint.relative_to(RELEASED).with_name("summary.json")
        assert json.loads(summary.read_text(encoding="utf-8"))["resumed"] is False


@pytest.mark.parametrize("file", ["devices.csv", "shares.csv"])
def test_the_library_audits_a_released_plan(monkeypatch, file):
    monkeypatch.chdir(RELEASED)
    town, plan = Analysis("town", "town.yaml"), f"plans/all-2/deployable/{file}"
    assert [town.audit(plan, budget)["verdict"] for budget in (2, 3)] == ["safe", "not safe"]


def test_the_released_notebook_example(capsys):
    exec(snippet("python"), {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"\)  # (.*)", snippet("python"))


def test_the_released_snakefile_that_imports_ours(shell, tmp_path):
    (tmp_path / "Snakefile").write_text(snippet("snakemake"))
    shell("snakemake worst_case --cores 2")
    assert json.loads((tmp_path / "worst.json").read_text(encoding="utf-8"))["overloads"] == 2
