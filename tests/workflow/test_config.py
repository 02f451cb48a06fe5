"""Snakemake reads a config as strictly as the library does."""

import pytest

from chargeseg.bundle import ROOT
from chargeseg.config.study import rule_names

MODULE = f"""
import yaml
from snakemake.utils import update_config

configfile: "theirs.yaml"

settings = yaml.safe_load(open({str(ROOT / "config" / "config.yaml")!r}))
del settings["studies"]["germany"]
update_config(settings, config["grid_study"])

module chargeseg:
    snakefile: {str(ROOT / "Snakefile")!r}
    config: settings

use rule * from chargeseg
"""
SNAKEMAKE = f"snakemake --snakefile '{ROOT / 'Snakefile'}' --list-rules"


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("mirrors: []", "--configfile mine.yaml", "--configfile is given twice"),
        ("solver:\n  options: {presolve: of}", "", "mine.yaml, line 2: solver.options.presolve"),
    ],
)
def test_plain_snakemake_names_the_place(shell, tmp_path, text, arguments, message):
    (tmp_path / "mine.yaml").write_text(text, encoding="cp1252")
    output = shell(f"! {SNAKEMAKE} --configfile mine.yaml {arguments} 2>&1")
    assert message in output and "Traceback" not in output


def test_our_command_names_the_line_in_a_file_that_snakemake_cannot_parse(shell, tmp_path):
    (tmp_path / "mine.yaml").write_text("# Münster\nmirrors: []", encoding="cp1252")
    output = shell("! chargeseg run --configfile mine.yaml 2>&1")
    assert "mine.yaml, line 1: is not UTF-8" in output and "Traceback" not in output


def test_the_reserved_names_are_the_rules_that_snakemake_finds(shell):
    listed = shell(f"{SNAKEMAKE} --config 'studies={{germany: null}}' 'solver={{threads: 2}}'")
    # No study's name has a dot, and one named paper_figures takes that rule's place.
    found = {line.split()[0] for line in listed.splitlines() if line[:1].isalpha()}
    assert {name for name in found if "." not in name} == {*rule_names(), "rts24", "paper_figures"}


def test_a_module_is_told_the_line_in_the_other_workflows_file(shell, tmp_path):
    (tmp_path / "Snakefile").write_text(MODULE)
    theirs = "their_key:\ngrid_study:\n  studies:\n    rts24:\n      attack: {activation: 0.8}\n"
    (tmp_path / "theirs.yaml").write_text(theirs)
    assert "germany" not in shell("snakemake --list-rules")
    (tmp_path / "theirs.yaml").write_text(theirs.replace("0.8", "0,8"))
    assert "theirs.yaml, line 5: studies.rts24.attack.8" in shell("! snakemake --list-rules 2>&1")


def test_a_config_can_come_from_a_pipe(shell):
    text = '{"studies": {"germany": null}}'  # Snakemake reads only JSON from a pipe
    listed = shell(f"echo '{text}' | {SNAKEMAKE} --configfile /dev/stdin")
    assert "rts24" in listed and "germany" not in listed
