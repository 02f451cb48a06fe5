import re
import runpy
import typing

import pytest
import yaml
from jsonschema import Draft202012Validator
from pydantic import BaseModel

from chargeseg.bundle import ROOT
from chargeseg.config.loading import over_the_paper, read_yaml
from chargeseg.config.study import Config
from chargeseg.errors import InputError

PAPER = read_yaml(ROOT / "config" / "config.yaml")


def germany(text):
    return over_the_paper({"studies": {"germany": yaml.safe_load(text)}}).studies["germany"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("atack: {}", "germany.atack: unknown key. Did you mean 'attack'?"),
        (
            "scenarios: {HLLR: {load_scal: 2}}",
            "scenarios.HLLR.load_scal: unknown key. Did you mean 'load_scale'?",
        ),
        ("charging: {coincidence: 70}", "charging.coincidence: should be less than or equal to 1; it is 70"),
        ("charging: {coincidence: yes}", "charging.coincidence: should be a valid number; it is True"),
        ("charging: {distance: degree}", "Did you mean 'degrees'?"),
        ("charging: {source: null}", "charging.source: this key is required"),
        ("attack: {budgets: 2}", "attack.budgets: should be a valid list"),
        ("attack: {budgets: [2, 5000]}", "attack.budgets.1: should be less than or equal to 1000"),
        ("attack: {net_limit_mw: .nan}", "attack.net_limit_mw: should be a finite number"),
        ("defence: {plans: {all-10: [bestcap]}}", "Did you mean 'best_cap'?"),
        ("defence: {plans: {HLRR-10: [best]}}", "no scenario is named 'HLRR'. Did you mean 'HLLR'?"),
        ("defence: {plans: {all: [best]}}", "write SCENARIO-BUDGET"),
        ("scenarios: {all: {}}", "scenarios.all: this name is reserved"),
        ("scenarios: {../up: {}}", "only letters, digits, _ and -"),
        ("grid: scigrid-de", "germany.grid: should be a block of keys"),
    ],
)
def test_a_mistake_is_named(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        germany(text)


def test_null_removes_a_study_and_a_scenario_with_its_plans():
    assert list(over_the_paper({"studies": {"germany": None}}).studies) == ["rts24"]
    study = germany("scenarios: {HLLR: null, 2030: {load_scale: 2}}")
    assert list(study.scenarios) == ["MLHR", "LLNP", "LLLW", "2030"]
    assert {scenario for scenario, _, _ in study.plans} == {"all", *study.scenarios}


def test_a_study_with_no_plans_listed_gets_the_recommended_ones():
    assert germany("defence: null").plans == [("all", 10, m) for m in ("best", "best_cap", "deployable")]


@pytest.mark.parametrize("path", sorted((ROOT / "config" / "examples").rglob("*.yaml")), ids=lambda p: p.name)
def test_the_examples_are_valid(path):
    base = read_yaml(path.with_name("town.yaml")) if path.name == "audit.yaml" else {}
    assert over_the_paper(base, read_yaml(path)) != over_the_paper(base)


def test_no_study_can_take_the_name_of_a_rule():
    rules = "".join(path.read_text() for path in [ROOT / "Snakefile", *ROOT.glob("workflow/rules/*.smk")])
    for name in re.findall(r"^(?:rule|checkpoint) (\w+):", rules, re.MULTILINE):
        with pytest.raises(InputError, match=f"studies.{name}: this name is reserved"):
            over_the_paper({"studies": {name: PAPER["studies"]["rts24"]}})


def test_an_unknown_availability_mode_is_refused():
    with pytest.raises(InputError, match="snapshot or installed"):
        over_the_paper().studies["rts24"].scenario("stressed.foo")


def keys_of(kind):
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        return set(kind.model_fields).union(
            *(keys_of(field.annotation) for field in kind.model_fields.values())
        )
    return set().union(*map(keys_of, typing.get_args(kind)))


def test_every_key_is_documented():
    rows = re.findall(
        r"(?m)^\| `(\w+)` \|.*\| \S.* \|$", (ROOT / "docs/config.md").read_text(encoding="utf-8")
    )
    assert keys_of(Config) - set(rows) == set()


def test_the_generated_references_are_current():
    for file, make in runpy.run_path(str(ROOT / "docs/tools/generate.py"))["GENERATED"].items():
        assert (ROOT / file).read_text(encoding="utf-8") == make(), "Run: make reference"


def test_the_schema_takes_every_example_and_no_mistake():
    schema = Draft202012Validator(yaml.safe_load((ROOT / "workflow/schemas/config.schema.yaml").read_bytes()))
    for file in (ROOT / "config").rglob("*.yaml"):
        schema.validate(yaml.safe_load(file.read_bytes()))
    for study in ({"attack": {"budget": [2]}}, {"scenarios": {"a": {"dispatch": "fast"}}}, {"ac_check": "x"}):
        assert not schema.is_valid({"studies": {"mine": study}})


def test_an_equals_sign_is_text_and_a_wrong_tag_is_refused(tmp_path):
    (path := tmp_path / "town.yaml").write_text("studies: {s: {charging: {aliases: {=: [a, =]}}}}")
    assert read_yaml(path)["studies"]["s"]["charging"]["aliases"] == {"=": ["a", "="]}
    path.write_text("studies: !!map [1]")
    with pytest.raises(InputError, match="line 1: is not valid YAML: expected a mapping"):
        read_yaml(path)
