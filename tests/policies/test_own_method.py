"""A user's own method: a Python file or a table, named in defence.methods."""

import pandas as pd
import pytest

from brute_force import BruteForce
from cases import equal_devices, random_case, threat_model_of
from chargeseg import Analysis, ChargesegError
from chargeseg.bundle import ROOT
from chargeseg.config.loading import config_for
from chargeseg.config.methods import method_named
from planning import planned

HALVES = 'devices.groupby("operator").cumcount() % 2 + 1'


def own(folder, body, seed=0, name="mine.py", **settings):
    """The plan of a method whose function has this body, or of this table."""
    case = random_case(seed, buses=6, operators=3, headroom_mw=(3, 14))
    if isinstance(body, pd.DataFrame):
        body.to_csv(folder / name, index=False)
    else:
        (folder / name).write_text(f"import numpy as np\ndef divide(devices, attack):\n    {body}\n")
    settings["methods"] = {"mine": str(folder / name)}
    return case, planned(case, threat_model_of(case), "mine", settings=settings)


@pytest.mark.parametrize("seed", range(6))
def test_the_verdict_is_that_of_brute_force(tmp_path, seed):
    case, plan = own(tmp_path, f"return devices.groupby('operator').cumcount() % {1 + seed}", seed)
    held = plan.devices.pivot_table("power_kw", ["operator", "segment"], "bus", "sum", fill_value=0)
    assert len(held) == plan.summary["segments"] == 3 * (1 + seed)
    is_safe = BruteForce(case, 1).is_safe(held[list(case.fleet.buses)].to_numpy() / 1000)
    assert plan.summary["safe"] == plan.summary["devices"]["safe"] == is_safe
    assert (plan.certificate is not None) == (plan.summary["proof"] == "certificate")


@pytest.mark.slow
def test_every_form_of_an_answer_gives_the_same_plan(tmp_path):
    _, expected = own(tmp_path, f"return {HALVES}")
    assert expected.summary["added_segments"] == 3
    for form in (
        "x[::-1]",
        "x.tolist()",
        "x.to_numpy(float)",
        "x.astype(str).set_axis(devices.device)[::-1]",
        "dict(zip(devices.device, x))",
        "devices.assign(segment=x)",
        "x.astype('category')",
    ):
        assert own(tmp_path, f"x = {HALVES}; return {form}")[1].devices.equals(expected.devices), form
    assert own(tmp_path, expected.devices, name="a.csv")[1].devices.equals(expected.devices)
    by_shares = own(tmp_path, expected.shares, name="b.csv")[1]
    pd.testing.assert_frame_equal(by_shares.shares, expected.shares)
    assert by_shares.summary["devices"]["segments"] == 6


@pytest.mark.slow
def test_attack_gives_the_verdict_and_spoiling_the_table_does_no_harm(tmp_path):
    body = (
        "count = next(k for k in range(1, 9) if attack(devices.groupby('operator').cumcount() % k)['safe'])\n"
        "    devices['power_kw'] = 0\n"
        "    return devices.groupby('operator').cumcount() % count"
    )
    case, plan = own(tmp_path, body, seed=1)
    count = plan.summary["segments"] // 3
    assert count > 1 and plan.summary["safe"]
    assert plan.devices["power_kw"].equals(equal_devices(threat_model_of(case))["power_kw"])
    assert not own(tmp_path, f"return devices.groupby('operator').cumcount() % {count - 1}", 1)[1].summary[
        "safe"
    ]


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("pass", "is None. Is `return` missing"),
        ("return 2", "is of type int"),
        ("return [1, 2]", r"each of the \d+ devices, and has 2 entries"),
        ("return np.ones((len(devices), 2))", "lists"),
        ("return devices.operator.set_axis(devices.index + 1)", "must keep the index"),
        (f"return ({HALVES}).where(devices.index != 3)", "device 'd3': the segment is empty"),
        (f"return ({HALVES}).astype(str).mask(devices.index == 2, '01')", "is spelt"),
        ("return devices.groupby('operator').apply(lambda own: own.bus)", "must keep the index"),
        ("return np.array(2)", "a single value"),
        ("return attack(devices.bus)", "lists"),
        ("return devices.assign(segment=1)[['device', 'segment', 'segment']]", "'segment' twice"),
        ("return {'d0': 1}", "device 'd1' .* is in no segment"),
        ("return {}", r"mine\.py"),
        ("return devices", "segment"),
        ("return devices.region", r"mine\.py, line 3: AttributeError"),
        ("return attack([1])", r"line 3: .*The argument of attack must have"),
        ("return (", r"line 3: SyntaxError"),
        ("pass\ndel divide", r"needs a function `divide\(devices, attack\)`"),
    ],
)
def test_a_wrong_answer_is_named(tmp_path, body, message):
    with pytest.raises(ChargesegError, match=message) as raised:
        own(tmp_path, body)
    assert "plan.csv" not in str(raised.value)


def test_a_plan_must_keep_to_the_settings(tmp_path):
    with pytest.raises(ChargesegError, match=r"below defence\.divide_from_mw"):
        own(tmp_path, f"return {HALVES}", divide_from_mw=1e6)


def with_defence(**defence):
    return {"studies": {"rts24": {"defence": defence}}}


@pytest.mark.parametrize(
    ("defence", "message"),
    [
        ({"methods": {"best": "a.py"}}, "name of a built-in method"),
        ({"methods": {"Margin_7": "a.py"}}, "name of a built-in method"),
        ({"methods": {"a": "a.py", "A": "b.py"}}, "differ only in case"),
        ({"methods": {"a/b": "a.py"}}, "becomes a folder"),
        ({"methods": {"halves": "a.py"}, "plans": {"all-2": ["halfs"]}}, "'halfs' is no method.*'halves'"),
    ],
)
def test_names_that_clash_are_refused(defence, message):
    with pytest.raises(ChargesegError, match=message):
        config_for("rts24", with_defence(**defence))


def test_a_point_of_the_price_curve_starts_from_the_next_lower_one_of_its_case():
    plans = {"all-2": ["margin_40", "margin_5", "margin_1000"], "all-3": ["margin_20"]}
    study = config_for("rts24", with_defence(plans=plans)).studies["rts24"]
    starts = [study.start_of("all", 2, f"margin_{n}") for n in (5, 30, 40, 1000)]
    assert starts == [None, "margin_5", "margin_5", "margin_40"]
    assert method_named("margin_of_error").is_own


@pytest.mark.slow
def test_the_example_finds_a_safe_plan_and_a_missing_file_is_named():
    plan = Analysis("regions", ROOT / "config/examples/own-method.yaml").plan("by_region", 2)
    assert plan.summary["safe"] and plan.summary["added_segments"] > 0
    with pytest.raises(ChargesegError, match=r"defence\.methods\.gone: there is no file gone\.py"):
        Analysis("rts24", with_defence(methods={"gone": "gone.py"})).plan("gone", 2)
