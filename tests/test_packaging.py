"""pyproject.toml and the pins say what the code needs."""

import ast
import sys
import tomllib
from importlib import metadata

import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from chargeseg.bundle import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
DECLARED = [Requirement(text) for text in PROJECT["dependencies"]]
LINES = (ROOT / "envs" / "requirements.txt").read_text(encoding="utf-8").splitlines()
PINS = dict(line.split("==") for line in LINES if not line.startswith("#"))


def imported():
    for file in (ROOT / "workflow").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module.partition(".")[0]


def test_every_import_is_declared():
    optional = [Requirement(text) for extra in PROJECT["optional-dependencies"].values() for text in extra]
    declared = {canonicalize_name(requirement.name) for requirement in DECLARED + optional}
    providers = metadata.packages_distributions()
    modules = set(imported()) - set(sys.stdlib_module_names) - {"chargeseg", "pydantic_core"}
    assert [m for m in modules if declared.isdisjoint(map(canonicalize_name, providers[m]))] == []


def test_the_pins_hold_all_that_is_declared_and_all_that_it_needs():
    waiting, seen = list(DECLARED), set()
    while waiting:
        requirement = waiting.pop()
        name = canonicalize_name(requirement.name)
        assert name in PINS and PINS[name] in requirement.specifier, requirement
        if name not in seen:
            seen.add(name)
            needs = map(Requirement, metadata.requires(name) or [])
            waiting += [need for need in needs if not need.marker or need.marker.evaluate({"extra": ""})]


def test_the_conda_environment_has_the_pinned_versions():
    environment = yaml.safe_load((ROOT / "workflow/envs/chargeseg.yaml").read_text(encoding="utf-8"))
    listed = dict(line.split("==") for line in environment["dependencies"][-1]["pip"])
    assert listed.pop("pypowsybl")
    assert listed == {requirement.name: PINS[requirement.name] for requirement in DECLARED}
