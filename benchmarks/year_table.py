"""The seeded year under tables of line limits, for the plans of germany_full, which must have been run.

python -m benchmarks.year_table scigrid-de.nc [--hours 8760] [--configfile FILE]
"""

import argparse
import logging
import tempfile
from collections.abc import Callable
from pathlib import Path

from benchmarks.harness import print_header, print_row
from benchmarks.table import BUDGET, PLANS, analysis_with, figures, peak_mb, stored_plan, timed
from benchmarks.year import write_grid
from chargeseg import Analysis
from chargeseg.io.grids.networks import write_network


def year_of(options: argparse.Namespace, folder: Path) -> Analysis:
    write_grid(options.grid, folder / "grid.nc", options.hours)
    study = {
        "grid": {"source": str(folder / "grid.nc")},
        "scenarios": {"year": {"snapshots": {"first": "2030"}}},
    }
    return analysis_with(options.configfile, study)


def whole_year(options: argparse.Namespace, folder: Path) -> None:
    """The table for the year's loads, a fresh attack on every hour under it, and the check of those hours."""
    analysis = year_of(options, folder)
    case = analysis._stages.margin_case("year", BUDGET)
    audit, audit_s = timed(lambda: analysis.audit(PLANS / "deployable/devices.csv", BUDGET, "year"))
    margins, table_s = timed(lambda: analysis.margins(stored_plan("deployable", "year")))
    schedule = case.redispatches["year"].schedule
    assert schedule is not None
    analysis._stages.dispatcher.points_of(dispatched := schedule.result())
    write_network(dispatched.network, folder / "schedule.nc")
    check, check_s = timed(lambda: analysis.check_dispatch(margins, folder / "schedule.nc"))
    failing = sum(
        overloads > audit["max_overloads"]
        for overloads in audit["scenarios"]["year"]["by_snapshot"]["overloads"]
    )
    summary, (lines, largest, cost) = margins.summary, figures(margins.summary)
    print_header(f"In {options.hours:,} hours", "CPU s", "Finding")
    print_row(
        ["Audit of the plan alone", f"{audit_s:.0f}", f"{audit['verdict']}: it fails in {failing:,} hours"]
    )
    found = f"{summary['verdict']}, with {summary['overloads']} overloads; "
    found += f"{lines} lines, up to {largest}; extra cost {cost}"
    print_row(
        [
            "Its table, with price and attack",
            f"{table_s:.0f}",
            f"{found}, or {summary['extra_cost_per_year']:,.0f} a year",
        ]
    )
    print_row(
        [
            "`check-dispatch`, from the file",
            f"{check_s:.0f}",
            "every hour passes" if check.ok else "NOT COVERED",
        ]
    )
    print(f"\nThe peak is {peak_mb()} MB.")


def main(measure: Callable[[argparse.Namespace, Path], None], about: str | None, hours: int) -> None:
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("grid", type=Path, help="scigrid-de.nc")
    parser.add_argument("--hours", type=int, default=hours)
    parser.add_argument("--configfile", type=Path)
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        measure(parser.parse_args(), Path(folder))


if __name__ == "__main__":
    main(whole_year, __doc__, 8760)
