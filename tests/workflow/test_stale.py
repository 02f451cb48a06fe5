"""No result outlives its settings, inputs or code, whatever Snakemake has on record."""

import shutil

import pytest

from chargeseg.files import read_json

THREAT = "results/rts24/threat/stressed-2.json"


def charging(**keys):
    return {"studies": {"rts24": {"charging": keys}}}


@pytest.fixture(scope="module")
def finished(shared_checkout):
    shared_checkout.run(THREAT, **charging(coincidence=0.2, growth=0.1))
    shutil.rmtree(shared_checkout.folder / ".snakemake")
    return shared_checkout.folder


@pytest.fixture
def copied(finished, checkout):
    """As if unpacked: with new time stamps, and with none of Snakemake's records."""
    shutil.copytree(finished / "results", checkout.folder / "results")
    return checkout


@pytest.mark.parametrize("flags", [(), ("--rerun-triggers", "mtime")])
def test_a_copied_folder_is_kept_only_while_its_settings_hold(copied, flags):
    assert "Nothing to be done" in copied.run(THREAT, "-n", *flags, **charging(coincidence=0.2, growth=0.1))
    # Snakemake compares parameters as a set, and would miss this swap.
    assert "rule dispatch_scenario:" in copied.run(
        THREAT, "-n", *flags, **charging(coincidence=0.1, growth=0.2)
    )


def test_touch_does_not_make_a_stale_result_current(copied):
    larger = charging(coincidence=0.2, growth=1)
    assert read_json(copied.folder / THREAT)["hacked"][0]["capacity_mw"] == pytest.approx(5.7)
    copied.run(THREAT, "--touch", **larger)
    refused = copied.run(
        "results/rts24/threat/stressed-1.json", "--allowed-rules", "attack_fleet", fails=True, **larger
    )
    assert "was made with other settings, so it is not used" in refused
    copied.run(THREAT, **larger)
    assert read_json(copied.folder / THREAT)["hacked"][0]["capacity_mw"] == pytest.approx(57)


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
    assert f"rule {rule}:" in copied.run(THREAT, "-n", **charging(coincidence=0.2, growth=0.1))


def test_an_edit_to_the_users_constraints_reruns_the_attack_alone(copied):
    settings = charging(coincidence=0.2, growth=0.1)
    settings["studies"]["rts24"]["attack"] = {"constraints": "config/examples/feeder_limits.py"}
    copied.run(THREAT, **settings)
    assert read_json(copied.folder / THREAT)["constraints"]["switched_off"]
    with (copied.folder / "config/examples/feeder_limits.py").open("a", encoding="utf-8") as edited:
        edited.write("    model.add_constraints(change >= -1)\n")
    planned = copied.run(THREAT, "-n", **settings)
    assert "rule attack_fleet:" in planned and "rule dispatch_scenario:" not in planned
