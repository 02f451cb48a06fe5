"""The two rules for Germany: their length and cost, and fleets that they were not made for.

python -m benchmarks.rule LATER_REGISTER [--configfile FILE] [--only METHOD]
"""

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import print_header, print_row
from chargeseg.analysis import Analysis, comply
from chargeseg.config.loading import config_for, read_yaml
from chargeseg.config.study import ALL, Config
from chargeseg.io.registers.devices import read_devices
from chargeseg.model.segmentation import Segmentation
from chargeseg.policies.margins.exposure import Exposure
from chargeseg.policies.weighted_cap.design import RulePlan
from chargeseg.policies.weighted_cap.standing import envelope_of
from chargeseg.stages import Stages

STUDY, BUDGET = "germany_full", 10
GROWN = {"load_scale": 1.8, "wind_scale": 0.05, "solar_scale": 0, "growth": 1.1}  # HLLR, later
# The later register may have devices at sea that lie farther out than those of the study's own.
FAR_KM = 500

# From changes to the study, its config. The study's name is then "changed".
ConfigWith = Callable[..., Config]


def south_to_north(fleet: pd.DataFrame, rule: pd.DataFrame, buses: pd.DataFrame) -> pd.DataFrame:
    """The shares if each operator fills one segment exactly to the limit before it begins the next."""
    weights_at = {bus: rows["weight_per_mw"].to_numpy() for bus, rows in rule.groupby("bus")}
    ordered = fleet[fleet["capacity_mw"] > 0].merge(buses).sort_values(["operator", "latitude", "bus"])
    shares, last_operator = [], None
    for operator, bus, capacity_mw in ordered[["operator", "bus", "capacity_mw"]].itertuples(index=False):
        weights, left_mw = weights_at[bus], capacity_mw
        if operator != last_operator:
            last_operator, segment, room = operator, 1, np.ones(len(weights))
        while left_mw > 0:
            taken_mw = min(left_mw, max((room / np.maximum(weights, 1e-300)).min(), 0))
            shares.append((operator, segment, bus, taken_mw / capacity_mw))
            left_mw, room = left_mw - taken_mw, room - taken_mw * weights
            if left_mw > 0:
                segment, room = segment + 1, np.ones(len(weights))
    return pd.DataFrame(shares, columns=["operator", "segment", "bus", "share"]).query("share > 0")


def complying(plan: RulePlan, devices: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """The devices with the segments that `comply` gives them, and what it did."""
    with tempfile.TemporaryDirectory() as folder:
        plan.publish(folder)
        devices.to_csv(table := Path(folder, "devices.csv"), index=False)
        started = time.process_time()
        result = comply(folder, table, far_distance_km=FAR_KM)
    placed = f"{result.filled:,} devices placed in {time.process_time() - started:.1f} CPU s"
    return result.devices, f"{placed}, {len(result.breaches)} breaches of the rule"


def later_fleet(plan: RulePlan, register: Path) -> pd.DataFrame:
    """Each device that the plan knows keeps its segment."""
    devices = read_devices(register).devices[["device", "operator", "power_kw", "latitude", "longitude"]]
    return devices.merge(plan.devices[["device", "segment"]], how="left")


def show(title: str, result: dict[str, Any]) -> None:
    overloads = ", ".join(f"{name} {case['overloads']}" for name, case in result["scenarios"].items())
    print_row([title, str(result["added_segments"]), overloads, result["verdict"]])


def measure_rule(config_with: ConfigWith, register: Path) -> None:
    print_header("`rule`", "Added segments", "Overloads", "Verdict")
    today = Analysis("changed", config_with())
    plan = today.plan("rule", BUDGET)
    assert isinstance(plan, RulePlan)
    rule = plan.summary["rule"]
    show(f"Its own plan, {rule['corridor_count']} corridors", plan.summary)
    by_region = south_to_north(today.fleet, plan.rule, plan.published.buses)
    show("Filled from south to north", today.audit(by_region, BUDGET))
    devices, placed = complying(plan, later_fleet(plan, register))
    later = Analysis("changed", config_with(charging={"source": str(register)}))
    show(f"The later fleet: {placed}", later.audit(devices[["device", "segment"]], BUDGET))
    grown = Analysis("changed", config_with(scenarios={"grown": GROWN}))
    show("Its own plan, all 10% larger", grown.audit(plan.devices[["device", "segment"]], BUDGET, "grown"))
    wider = grown.plan("rule", BUDGET).summary
    show(f"A rule made for that too, {wider['rule']['corridor_count']} corridors", wider)
    print()
    print_header("Corridors of `rule`", "Added segments, split evenly")
    for step in (step for step in rule["tradeoff"] if step["corridors"] in (1, 5, 10, 20, 30)):
        print_row([str(step["corridors"]), str(step["added_segments"])])
    print()


def other_fleets(plan: RulePlan, fleet: pd.DataFrame, register: Path) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each has operator, segment, bus and power_kw, and keeps to the rule."""
    yield "Today's", plan.devices
    devices, placed = complying(plan, later_fleet(plan, register))
    yield f"The later fleet: {placed}", devices
    today = plan.devices[["device", "operator", "bus", "power_kw"]]
    buses = plan.rule["bus"].unique()
    moved = dict(zip(buses, np.random.default_rng(0).permutation(buses), strict=True))
    for title, devices in {
        "Doubled": today.assign(power_kw=2 * today["power_kw"]),
        "Moved to other buses": today.assign(bus=today["bus"].map(moved)),
        "Merged into one operator": today.assign(operator="all"),
    }.items():
        yield title, complying(plan, devices)[0]
    merged = fleet.groupby("bus", as_index=False)["capacity_mw"].sum().assign(operator="all")
    shares = south_to_north(merged, plan.rule, plan.published.buses).merge(merged)
    title = "Merged, and filled to the limit from south to north"
    yield title, shares.assign(power_kw=1000 * shares["share"] * shares["capacity_mw"])


def measure_standing_rule(config_with: ConfigWith, register: Path) -> None:
    columns = ("Corridors", "Added segments", "Lines with a margin", "Largest margin", "Extra cost")
    print_header("`standing_rule`, least margin", *columns, "Verdict under the table")
    made = {}
    for least_mw in (0, 2, 5):
        study = Analysis("changed", config_with(defence={"rule": {"min_margin_mw": least_mw}}))
        plan = study.plan("standing_rule", BUDGET)
        made[least_mw] = plan, (margins := study.margins(plan))
        summary = margins.summary
        counts = (plan.summary["rule"]["corridor_count"], summary["added_segments"], summary["lines"])
        shares = f"{summary['largest_margin_share']:.1%}", f"{summary['extra_cost_share']:z.2%}"
        print_row([f"{least_mw} MW", *map(str, counts), *shares, summary["verdict"]])
    print()

    # That table costs nothing, so the study's own dispatches keep to it.
    (plan, margins), stages = made[0], Stages("changed", config_with(attack={"net_limit_mw": "none"}), "")
    assert isinstance(plan, RulePlan)
    today = stages.threat_model(ALL, BUDGET)
    envelope = envelope_of(today, stages.study.defence.envelope)
    print_header("Fleet under `standing_rule`", "Added segments", "Overloads", "Limits too high for it")
    for title, devices in other_fleets(plan, stages.fleet, register):
        # Each segment stands as an operator, so that the attack starts from the segments.
        segment = devices.groupby(["operator", "segment"]).ngroup()
        table = devices.assign(operator=segment.astype(str), capacity_mw=devices["power_kw"] / 1000)
        attacked = replace(today, fleet_table=table[["operator", "bus", "capacity_mw"]])
        undivided = Segmentation.even(attacked.fleet)
        overloads = attacked.verdict(undivided.to_table(), 0).summary()["upper_bound"]
        # The table that this fleet would need by itself says whether ours holds for it in any dispatch.
        own_mw = Exposure.of(envelope, undivided, BUDGET).table().limits.limit_mw
        too_high = np.count_nonzero(margins.table["limit_mw"] > own_mw + 0.001)
        added = segment.nunique() - devices["operator"].nunique()
        print_row([title, str(added), str(overloads), str(too_high)])


def main() -> None:
    measures = {"rule": measure_rule, "standing_rule": measure_standing_rule}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("later_register", type=Path)
    parser.add_argument("--configfile", type=Path)
    parser.add_argument("--only", choices=measures)
    options = parser.parse_args()
    overlay = read_yaml(options.configfile) if options.configfile else {}

    def config_with(**changes: Any) -> Config:
        studies = overlay.get("studies", {}) | {"changed": {"extends": STUDY, **changes}}
        return config_for("changed", overlay | {"studies": studies})

    for method in [options.only] if options.only else measures:
        measures[method](config_with, options.later_register)


if __name__ == "__main__":
    main()
