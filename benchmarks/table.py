"""Tables of line limits for the plan `deployable` of germany_full, which must have been run.

python -m benchmarks.table [--configfile FILE]
"""

import argparse
import logging
import resource
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import yaml

from benchmarks.harness import print_header, print_row
from chargeseg import Analysis, Plan
from chargeseg.algorithms.single_branch import plan_of
from chargeseg.csvfiles import read_result_table
from chargeseg.policies.margins.exposure import Exposure

STUDY, BUDGET = "germany_full", 10
PLANS = Path("results/germany_full/plans/all-10")
Answer = TypeVar("Answer")


def timed(work: Callable[[], Answer]) -> tuple[Answer, float]:
    started = time.process_time()
    return work(), time.process_time() - started


def analysis_with(configfile: Path | None, study: dict[str, Any]) -> Analysis:
    overlay = yaml.safe_load(configfile.read_text(encoding="utf-8")) if configfile else {}
    return Analysis(STUDY, overlay | {"studies": overlay.get("studies", {}) | {STUDY: study}})


def stored_plan(method: str, scenario: str = "all", plans: Path = PLANS) -> Plan:
    devices = read_result_table(plans / method / "devices.csv")
    return Plan({"method": method, "scenario": scenario, "budget": BUDGET}, devices, devices)


def figures(summary: dict[str, Any]) -> list[str]:
    largest = f"{summary['largest_margin_mw']:.1f} MW, {summary['largest_margin_share']:.1%}"
    share, lacking = summary["extra_cost_share"], len(summary["no_dispatch"])
    cost = ("none" if share is None else f"{share:.2%}") + f", and {lacking} without a dispatch" * bool(
        lacking
    )
    return [f"{summary['lines']:,}", largest, cost]


def peak_mb() -> str:
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:,.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--configfile", type=Path)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    secure = {
        "load_scale": 1.0,
        "wind_scale": 0.82,
        "solar_scale": 0,
        "outages": "all",
        "shedding_cost": 3000,
    }
    cases: list[tuple[str, str, str, dict[str, Any]]] = [
        ("The plan", "deployable", "all", {}),
        ("… with 0 to 70% in use", "deployable", "all", {"defence": {"envelope": {"coincidence": [0, 0.7]}}}),
        ("… with growth of up to 25%", "deployable", "all", {"defence": {"envelope": {"growth": 1.25}}}),
        (
            "… with a net limit of 600 MW",
            "deployable",
            "all",
            {"defence": {"envelope": {"net_limit_mw": 600}}},
        ),
        ("No segments", "unsegmented", "all", {}),
        ("The plan in LLNP, with all outages", "deployable", "secure", {"scenarios": {"secure": secure}}),
    ]
    print_header(
        "Table for",
        "Lines with a margin",
        "Largest",
        "Extra cost",
        "Limits, CPU s",
        "With price and verdict",
        "Peak MB",
    )
    for title, method, scenario, study in cases:
        analysis, plan = analysis_with(options.configfile, study), stored_plan(method, scenario)
        case = analysis._stages.margin_case(scenario, BUDGET)
        segments = plan_of(plan.devices, case.threat_model.fleet)
        limits_s = timed(lambda: Exposure.of(case.envelope(), segments, BUDGET).table())[1]  # noqa: B023
        margins, all_s = timed(lambda: analysis.margins(plan))  # noqa: B023
        print_row([title, *figures(margins.summary), f"{limits_s:.1f}", f"{all_s:.1f}", peak_mb()])
        if title == "The plan":
            audit_s = timed(lambda: analysis.audit(PLANS / "deployable/devices.csv", BUDGET))[1]  # noqa: B023
    print(f"\nOne audit of the plan in the same 28 hours takes {audit_s:.1f} CPU s.")


if __name__ == "__main__":
    main()
