"""The German studies under other settings: the threat, and the plan in whole devices.

python -m benchmarks.variants --configfile FILE [--later REGISTER] [--solar EXPORT]
"""

import argparse
import logging
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.harness import print_header, print_row
from chargeseg import Analysis
from chargeseg.bundle import ROOT
from chargeseg.config.loading import config_for, merged, read_yaml

BUDGET = 10
Block = dict[str, Any]


def variants(options: argparse.Namespace) -> Iterator[tuple[str, Block]]:
    paper, full = {"extends": "germany"}, {"extends": "germany_full"}
    yield "`germany`", paper
    yield "`germany_full`", full
    yield "… with `keep_sites_together: true`", full | {"defence": {"keep_sites_together": True}}
    for growth in (1.05, 1.1):
        yield f"… with `growth: {growth}`", full | {"charging": {"growth": growth}}
    if options.later:
        yield "… with a later register", full | {"charging": {"source": str(options.later)}}
    if options.solar:
        solar = read_yaml(ROOT / "config/examples/germany-solar.yaml")["studies"]["germany_solar"]
        yield "`germany_solar`", merged(solar, {"fleets": {"solar": {"source": str(options.solar)}}})


def measure(config: Block) -> list[str]:
    study, started = Analysis("variant", config), time.process_time()
    threats = [
        study.threat(name, BUDGET) for name in config_for("variant", config).studies["variant"].scenarios
    ]
    found, bound = (max(threat[key] for threat in threats) for key in ("overloads", "upper_bound"))
    threat_s, plan = time.process_time() - started, study.plan("deployable", BUDGET).summary
    return [
        str(found) if found == bound else f"{found} to {bound}",
        f"{threat_s:.0f}",
        f"{plan['added_segments']}, {plan['devices']['verdict']}",
        str(plan["added_lower_bound"]),
        f"{plan['divided_sites'] or 0:,}",
        f"{time.process_time() - started - threat_s:.0f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--configfile", type=Path)
    for name in ("--later", "--solar"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--only", default="", help="a part of the titles to run")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    overlay = read_yaml(options.configfile) if options.configfile else {}
    print_header("Study", "Overloads", "CPU s", "Added segments", "Lower bound", "Divided sites", "CPU s")
    for title, study in variants(options):
        if options.only in title:
            print_row([title, *measure(merged(overlay, {"studies": {"variant": study}}))])


if __name__ == "__main__":
    main()
