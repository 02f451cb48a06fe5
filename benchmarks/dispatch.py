"""The dispatch of many hours beside PyPSA's `optimize`, and its time as the hours grow.

python -m benchmarks.dispatch GRID [--hours 24 168 ...]
"""

import argparse
import logging
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
import pypsa

from benchmarks.harness import print_header, print_row
from chargeseg.config.scenario import Scenario
from chargeseg.grid.dispatch.dispatcher import Dispatcher
from chargeseg.grid.scenarios import snapshot_names
from chargeseg.io.grids.components import quiet_pypsa
from chargeseg.io.grids.networks import read_network

LEAST_RATIO = 5
NO_CHARGING = pd.Series(dtype=float)
# Neither side may fail on a grid that cannot serve its load in some hour.
SHEDDING_COST = 3000


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    started = time.process_time()
    return work(), time.process_time() - started


@quiet_pypsa()
def by_pypsa(network: pypsa.Network, scenario: Scenario) -> float:
    hours = Dispatcher("", network, NO_CHARGING).hours(scenario)
    hours.optimize(io_api="direct", log_to_console=False, output_flag=False, threads=1)
    return float(hours.objective or 0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grid", help="a PyPSA network with several snapshots, such as scigrid-de.nc")
    parser.add_argument(
        "--hours", type=int, nargs="+", help="how many of the first snapshots; all by default"
    )
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    network = read_network(arguments.grid)
    names, ratios = snapshot_names(network), []
    ours = partial(Dispatcher("", network, NO_CHARGING).solve, "")
    # Both load parts of their libraries on first use.
    first_hour = Scenario(snapshot=names[0], shedding_cost=SHEDDING_COST)
    ours(first_hour), by_pypsa(network, first_hour)

    print_header("Hours", "Ours, CPU s", "PyPSA, CPU s", "Ratio", "Our cost", "PyPSA's cost")
    for count in arguments.hours or [len(names)]:
        scenario = Scenario(snapshots=list(names[:count]), shedding_cost=SHEDDING_COST)
        (result, _), our_s = timed(partial(ours, scenario))
        their_cost, their_s = timed(partial(by_pypsa, network, scenario))
        our_cost = result.cost - result.constant_cost
        ratios.append(their_s / our_s)
        figures = [
            f"{our_s:.2f}",
            f"{their_s:.2f}",
            f"{ratios[-1]:.1f}",
            f"{our_cost:,.0f}",
            f"{their_cost:,.0f}",
        ]
        print_row([f"{len(result.hourly_cost):,}", *figures])
        if abs(our_cost - their_cost) > 1e-6 * abs(their_cost):
            sys.exit("The costs differ.")
    if min(ratios) < LEAST_RATIO:
        sys.exit(f"The dispatch is less than {LEAST_RATIO} times as fast as PyPSA's.")


if __name__ == "__main__":
    main()
