import pytest

from chargeseg.bundle import ROOT
from chargeseg.running.stamps import modules_behind

LATER_STAGES = {"algorithms", "policies", "report"}


@pytest.mark.parametrize(
    ("script", "used", "unused"),
    [
        ("retrieve", "io", {"grid", *LATER_STAGES}),
        ("read_grid", "io", LATER_STAGES),
        ("site_devices", "io", {"grid", *LATER_STAGES}),
        ("dispatch_scenario", "grid", LATER_STAGES),
        ("make_plan", "policies", {"report"}),
    ],
)
def test_a_change_to_a_later_stage_reruns_no_earlier_one(script, used, unused):
    modules = modules_behind(ROOT / "workflow" / "scripts" / f"{script}.py")
    packages = {module.relative_to(ROOT / "workflow" / "chargeseg").parts[0] for module in modules}
    assert used in packages and packages & unused == set()
