"""The commands and code in the docs do what the docs say."""

import html
import re

import pytest
import yaml
from jsonschema import Draft202012Validator

from chargeseg import Analysis
from chargeseg.bundle import ROOT
from chargeseg.csvfiles import read_csv
from chargeseg.files import read_json

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("[cr]*/README.md"))]


def blocks(page, language):
    return re.findall(
        rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.DOTALL
    )


def test_the_tutorial(first_run, shell, tmp_path, monkeypatch):
    start, *rest = blocks("tutorial.md", "sh")
    assert start == "chargeseg init\n" and "chargeseg run\n" in rest  # which `first_run` has done
    shell("".join(block for block in rest if block != "chargeseg run\n"))
    town = tmp_path / "results" / "town"
    threat, plan = (
        read_json(town / "threat/evening-2.json"),
        read_json(town / "plans/all-2/deployable/summary.json"),
    )
    assert (threat["overloads"], threat["proven"]) == (1, True)
    assert (plan["segments"], plan["proven_optimal"]) == (5, True)
    assert [read_json(town / f"audits/proposal/all-{b}.json")["verdict"] for b in (2, 3)] == [
        "safe",
        "not safe",
    ]
    report = (tmp_path / "results" / "report.html").read_text(encoding="utf-8")
    assert "Add 2 segments" in report and "The audited plan proposal" in report and "Grünlader" in report

    shell("chargeseg run --report snakemake.html --configfile chargeseg.yaml audit.yaml")
    assert "Overloads against segments" in (tmp_path / "snakemake.html").read_text(encoding="utf-8")

    monkeypatch.chdir(tmp_path)
    with (tmp_path / "chargeseg.yaml").open("a", encoding="utf-8") as config:
        config.write(*blocks("tutorial.md", "yaml"))
    assert Analysis("town_2035").fleet["capacity_mw"].sum() == pytest.approx(2 * 34.2)
    assert [path.parent.name for path in tmp_path.glob("results/*/fleet.csv")] == ["town"]
    # The example as a file for --configfile is the same study.
    in_memory = Analysis("town", ROOT / "config" / "examples" / "own-grid" / "town.yaml")
    assert in_memory.threat("evening", 2)["load_change_mw"] == pytest.approx(threat["load_change_mw"])
    assert in_memory.plan("deployable", 2).devices["segment"].tolist() == (
        read_csv(tmp_path / "proposal.csv", text=["device", "operator", "segment"])["segment"].tolist()
    )


def test_the_operators_tutorial(shell, tmp_path):
    pytest.importorskip("pypowsybl")
    printed = shell("".join(blocks("tutorial-operator.md", "sh")))
    assert "can overload 1 line" in printed and "With 1 added segment" in printed and "PROVEN for" in printed
    assert "Exit status 3" in printed and all(
        text in printed for text in blocks("tutorial-operator.md", "text")
    )
    for row in read_csv(tmp_path / "margins/margins.csv", text=["branch"]).head(2).itertuples():
        shown = f"| {row.branch} | {row.direction} | {row.rating_mw:.1f} | {row.limit_mw:.1f} |"
        assert shown in (ROOT / "docs/tutorial-operator.md").read_text(encoding="utf-8")
    (settings,) = map(yaml.safe_load, blocks("tutorial-operator.md", "yaml"))
    study = yaml.safe_load((tmp_path / "chargeseg.yaml").read_bytes())["studies"]["control_area"]
    assert settings.items() <= study.items()
    results = tmp_path / "results"
    threats = [read_json(file) for file in results.glob("control_area/threat/*.json")]
    hacked = {segment["operator"] for threat in threats for segment in threat["hacked"]}
    branches = [branch for threat in threats for branch in threat["branches"]]
    places = {branch[key] for branch in branches for key in ("branch", "from_bus", "to_bus")}
    assert "Swift Charge" in hacked and any("DEAST_11" in place for place in places)
    # The example has `attack_details: false`, so no page or finding may name any of these, anywhere.
    pages = [file for pattern in ("report*.html", "finding.txt") for file in results.rglob(pattern)]
    assert len(pages) >= 4
    for page in pages:
        text = " ".join(html.unescape(page.read_text(encoding="utf-8")).split())
        assert [name for name in hacked | places if " ".join(name.split()) in text] == [], page
    (sheet,) = (tmp_path / "results/control_area/sheets").glob("*.html")
    assert "Swift Charge" in (text := sheet.read_text(encoding="utf-8")) and "Town Plug" not in text


def test_the_constraints_are_those_of_the_example():
    example = (ROOT / "config/examples/feeder_limits.py").read_text(encoding="utf-8")
    (code,) = blocks("model.md", "python")
    assert all(line in example for line in code.splitlines()[1:])


@pytest.mark.parametrize(
    ("language", "file"), [("snakemake", "rules/attack.smk"), ("python", "scripts/attack_fleet.py")]
)
def test_the_rule_and_script_that_the_manual_shows_are_ours(language, file):
    (code,) = blocks("workflow.md", language)
    assert set(code.splitlines()) <= set((ROOT / "workflow" / file).read_text(encoding="utf-8").splitlines())


def test_each_function_in_the_table_of_equations_exists():
    source = "".join(file.read_text(encoding="utf-8") for file in ROOT.glob("workflow/chargeseg/model/*.py"))
    names = re.findall(r"`(eq_\w+)", (ROOT / "docs/model.md").read_text(encoding="utf-8"))
    assert {name[3] for name in names} == set("1234567") and all(f"def {name}" in source for name in names)


def test_each_block_of_settings_fits_the_schema():
    schema = Draft202012Validator(yaml.safe_load((ROOT / "workflow/schemas/config.schema.yaml").read_bytes()))
    found = [
        (page.name, yaml.safe_load(text))
        for page in ROOT.glob("docs/*.md")
        for text in blocks(page.name, "yaml")
    ]
    assert len(found) > 5
    for page, block in found:
        # A page shows a whole file, some studies, or the keys of one study.
        studies = block if page == "tutorial.md" else {"mine": block}
        schema.validate(block if "studies" in block else {"studies": studies})


def test_the_notebook_example(run_notebook):
    (code,) = blocks("library.md", "python")
    assert run_notebook(code) == re.findall(r"\)  # (.*)", code)


def test_another_workflow_imports_ours(run_importing_workflow):
    folder = run_importing_workflow(*blocks("library.md", "snakemake"))
    assert read_json(folder / "worst.json")["overloads"] == 2
    assert (folder / "grid-study/results/rts24/tables/scenarios.md").exists()
    assert not (folder / "results").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
