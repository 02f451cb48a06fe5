"""The price curve of germany_full, which must have been run, in hours that its plans were not made for.

python -m benchmarks.year_curve scigrid-de.nc [--hours 400] [--configfile FILE]
"""

import argparse
from pathlib import Path

from benchmarks.harness import print_header, print_row
from benchmarks.table import PLANS, figures, stored_plan
from benchmarks.year_table import main, year_of
from chargeseg.files import read_json

CURVE = [f"margin_{added}" for added in (0, 10, 20, 40, 80)]


def curve(options: argparse.Namespace, folder: Path) -> None:
    """Each plan keeps its segments, and gets a table for the year's loads."""
    analysis = year_of(options, folder)
    print_header(
        "Plan",
        "Added",
        "Extra cost in its own 28 hours",
        "No plan costs less than",
        f"In {options.hours:,} hours of the year",
    )
    for method in [*CURVE, "deployable"]:
        own, plan = (read_json(PLANS / method / name) for name in ("margins/summary.json", "summary.json"))
        bound = plan.get("curve", {}).get("lower_bound_cost")
        other = analysis.margins(stored_plan(method, "year")).summary
        least = "" if bound is None else f"{bound / own['base_cost']:.2%}"
        print_row([f"`{method}`", str(own["added_segments"]), figures(own)[2], least, figures(other)[2]])


if __name__ == "__main__":
    main(curve, __doc__, 400)
