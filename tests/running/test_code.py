import pytest

from chargeseg.bundle import ROOT
from chargeseg.running.code import modules_behind

LATER_STAGES = {"attack", "defence", "report"}


@pytest.mark.parametrize(
    ("script", "used", "unused"),
    [
        ("retrieve", "inputs", {"fleet", "dispatch", *LATER_STAGES}),
        ("read_grid", "inputs", {"fleet", *LATER_STAGES}),
        ("site_devices", "fleet", {"dispatch", *LATER_STAGES}),
        ("dispatch_scenario", "dispatch", LATER_STAGES),
        ("make_plan", "defence", {"report"}),
    ],
)
def test_a_change_to_a_later_stage_reruns_no_earlier_one(script, used, unused):
    modules = modules_behind(ROOT / "workflow" / "scripts" / f"{script}.py")
    packages = {module.relative_to(ROOT / "workflow" / "chargeseg").parts[0] for module in modules}
    assert used in packages and packages & unused == set()
