"""No result outlives its settings, inputs or code, whatever Snakemake has on record."""

import re

import pytest
import yaml

from chargeseg.files import read_json

THREAT = "results/rts24/threat/stressed-2.json"
LIMITS = """
from pathlib import Path

def constrain(model):
    limit = float(Path(__file__).with_name("limit").with_suffix(".txt").read_text())
    model.add_constraints(model.variables["load_change"] <= limit)
"""


def charging(**keys):
    return {"studies": {"rts24": {"charging": keys}}}


def planned(checkout, *flags, **config):
    return set(
        re.findall(r"^(?:local)?rule (\w+):", checkout.run(THREAT, "-n", *flags, **config), re.MULTILINE)
    )


@pytest.mark.parametrize("flags", [(), ("--rerun-triggers", "mtime")])
def test_a_copied_folder_is_kept_only_while_its_settings_hold(copied, flags):
    assert "Nothing to be done" in copied.run(THREAT, "-n", *flags)
    # These are 0.2 and 1. Snakemake compares parameters as a set, and would miss the swap.
    assert "dispatch_scenario" in planned(copied, *flags, **charging(coincidence=1, growth=0.2))


def test_touch_does_not_make_a_stale_result_current(copied):
    smaller = charging(growth=0.1)
    assert read_json(copied.folder / THREAT)["hacked"][0]["capacity_mw"] == pytest.approx(57)
    copied.run(THREAT, "--touch", **smaller)
    refused = copied.run(
        "results/rts24/threat/stressed-1.json", "--allowed-rules", "attack_fleet", fails=True, **smaller
    )
    assert "was made with other settings, so it is not used" in refused
    copied.run(THREAT, **smaller)
    assert read_json(copied.folder / THREAT)["hacked"][0]["capacity_mw"] == pytest.approx(5.7)


@pytest.mark.parametrize(
    ("file", "rule"),
    [
        (THREAT, "attack_fleet"),
        ("results/rts24/.stamps/threat/stressed-2.json.stamp", "attack_fleet"),
        ("workflow/chargeseg/model/adversary.py", "attack_fleet"),
        ("workflow/chargeseg/config/scenario.py", "dispatch_scenario"),
        ("config/rts24-stations.csv", "site_devices"),
    ],
)
def test_an_edit_reruns_what_it_touches(copied, file, rule):
    with (copied.folder / file).open("a", encoding="utf-8") as edited:
        edited.write("# edited\n")
    assert rule in planned(copied)


def test_an_edit_to_the_users_constraints_or_to_what_they_read_reruns_the_attack_alone(copied):
    settings = {"studies": {"rts24": {"attack": {"constraints": "limits.py"}}}}
    (copied.folder / "limits.py").write_text(LIMITS)
    (copied.folder / "limit.txt").write_text("0")
    copied.run(THREAT, **settings)
    threat = read_json(copied.folder / THREAT)
    assert threat["constraints"]["switched_off"] and threat["overloads"] == 0
    assert planned(copied, **settings) == set()
    (copied.folder / "limit.txt").write_text("100")
    assert planned(copied, **settings) == {"attack_fleet"}
    (copied.folder / "limit.txt").write_text("0")
    (copied.folder / "limits.py").write_text(LIMITS + "    model.add_constraints(change >= -1)\n")
    assert planned(copied, **settings) == {"attack_fleet"}


def test_a_study_whose_parent_is_not_run_becomes_up_to_date(checkout, shell):
    settings = {"studies": {"mine": {"extends": "rts24"}}, "paper_studies": False}
    (checkout.folder / "own.yaml").write_text(yaml.safe_dump(settings))
    run = "snakemake results/mine/tables/parameters.md --cores 1 --configfile own.yaml 2>&1"
    assert "Nothing to be done" in shell(f"{run} >/dev/null && {run}")


@pytest.mark.parametrize(
    ("result", "used", "unused"),
    [
        ("grid/buses.csv", "io", {"algorithms", "policies", "report"}),
        ("charging/sited.csv", "io", {"grid", "algorithms", "policies", "report"}),
        ("states/stressed.nc", "grid", {"algorithms", "policies", "report"}),
        ("threat/stressed-2.json", "algorithms", {"policies", "report"}),
    ],
)
def test_a_change_to_a_later_stage_reruns_no_earlier_one(attacked_rts24, result, used, unused):
    code = read_json(attacked_rts24 / f"rts24/.stamps/{result}.stamp")["code"]
    packages = {part.partition("/")[0] for part in code}
    assert used in packages and packages & unused == set()
