"""The rule for Germany: its length, a fill up to its limit, a later fleet, and growth.

python -m benchmarks.rule LATER_REGISTER [--configfile FILE]
"""

import argparse
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import print_header, print_row
from chargeseg.analysis import Analysis, comply
from chargeseg.config.loading import read_yaml
from chargeseg.io.registers.devices import read_devices
from chargeseg.policies.weighted_cap.design import RulePlan

STUDY, BUDGET = "germany_full", 10
GROWN = {"load_scale": 1.8, "wind_scale": 0.05, "solar_scale": 0, "growth": 1.1}  # HLLR, later
# The register has a few devices at sea, which a study keeps and `comply` would refuse.
FAR_KM = 500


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


def show(title: str, result: dict[str, Any]) -> None:
    overloads = ", ".join(f"{name} {case['overloads']}" for name, case in result["scenarios"].items())
    print_row([title, str(result["added_segments"]), overloads, result["verdict"]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("later_register", type=Path)
    parser.add_argument("--configfile", type=Path)
    options = parser.parse_args()
    overlay = read_yaml(options.configfile) if options.configfile else {}

    def study(**changes: Any) -> Analysis:
        studies = overlay.get("studies", {}) | {"changed": {"extends": STUDY, **changes}}
        return Analysis("changed", overlay | {"studies": studies})

    print_header("Plan", "Added segments", "Overloads", "Verdict")
    today = study()
    plan = today.plan("rule", BUDGET)
    assert isinstance(plan, RulePlan)
    rule = plan.summary["rule"]
    show(f"The rule's own, {rule['corridor_count']} corridors, {plan.summary['seconds']:.0f} s", plan.summary)
    with tempfile.TemporaryDirectory() as folder:
        plan.publish(folder)
        buses = pd.read_csv(Path(folder, "buses.csv"), dtype={"bus": str})
        show("Filled from south to north", today.audit(south_to_north(today.fleet, plan.rule, buses), BUDGET))

        devices = read_devices(options.later_register).devices
        devices = devices[["device", "operator", "power_kw", "latitude", "longitude"]]
        devices.merge(plan.devices[["device", "segment"]], how="left").to_csv(
            table := Path(folder, "later.csv"), index=False
        )
        started = time.process_time()
        followed = comply(folder, table, far_distance_km=FAR_KM)
        comply_s = time.process_time() - started
    later = study(charging={"source": str(options.later_register)})
    title = f"The later fleet: {followed.filled:,} devices placed in {comply_s:.1f} CPU s"
    audit = later.audit(followed.devices[["device", "segment"]], BUDGET)
    show(f"{title}, {len(followed.breaches)} breaches of the rule", audit)

    grown = study(scenarios={"grown": GROWN})
    show("The rule's own, all 10% larger", grown.audit(plan.devices[["device", "segment"]], BUDGET, "grown"))
    wider = grown.plan("rule", BUDGET).summary
    show(f"A rule made for that too, {wider['rule']['corridor_count']} corridors", wider)
    print()
    print_header("Corridors", "Added segments, split evenly")
    for step in (step for step in rule["tradeoff"] if step["corridors"] in (1, 5, 10, 20, 30)):
        print_row([str(step["corridors"]), str(step["added_segments"])])


if __name__ == "__main__":
    main()
