"""Reading the grid, and checking what is attacked against another program's reading of the same file."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from chargeseg.config.grid import TemporaryLimit
from chargeseg.config.scenario import Scenario
from chargeseg.errors import InputError
from chargeseg.files import PathLike, sha256
from chargeseg.grid.points import OperatingPoints
from chargeseg.grid.scenarios import snapshot_names
from chargeseg.io.downloads.datasets import RTS_24
from chargeseg.io.grids.components import bus_load_mw, dc_flows_mw
from chargeseg.io.grids.islands import keep_island
from chargeseg.io.grids.listing import branch_table, bus_table
from chargeseg.io.grids.networks import count_thresholds, read_network
from chargeseg.io.grids.normalise import count_unrated
from chargeseg.io.grids.reference import REFERENCE, Floats, Reference, read_reference

_AGREEMENT_MW = 0.01
# Flows are solved again in at most this many snapshots, spread over the scenario.
_SOLVED_SNAPSHOTS = 24


@dataclass(frozen=True, eq=False)
class Grid:
    """The files of the folder grid/. `summary` is the part of source.json that follows from the file."""

    network: pypsa.Network
    buses: pd.DataFrame
    branches: pd.DataFrame
    summary: dict[str, Any]


def read_grid(
    path: PathLike,
    coordinates: PathLike | None = None,
    temporary_limit: TemporaryLimit | None = None,
    island: str | None = None,
) -> Grid:
    """With `island`, the table of buses still has all, so that no device is sited in the wrong island.

    Its column `in_island` then marks those of the chosen one.
    """
    network = read_network(path, coordinates=coordinates, temporary_limit=temporary_limit)
    reference, buses = read_reference(path, network), bus_table(network)
    if island is not None:
        buses["in_island"] = buses["bus"].isin(keep_island(network, island))
    branches = branch_table(network)
    if reference:
        kept = reference if island is None else reference.within(network.buses.index, branches["branch"])
        network.meta[REFERENCE] = kept.packed()
    summary = {
        "sha256": None if path == RTS_24 else sha256(path),
        "buses": len(network.buses),
        "branches": len(branches),
        "unrated_branches": count_unrated(network),
        "temporary_limits": count_thresholds(network),
        "checked_against": reference.reader if reference else None,
        "snapshots": snapshot_names(network),
        "ledger": network.meta.get("ledger", []),
        "notes": network.meta["notes"],
    }
    return Grid(network, buses, branches, summary)


def check_against_file(
    network: pypsa.Network, solved: pypsa.Network, points: OperatingPoints, scenario: Scenario
) -> None:
    """Raise unless `points` have the file's branches, ratings and loads, and its flows for like injections.

    `network` is from `read_grid`, and `solved` is the scenario's dispatch of it, from which `points` are.
    """
    if REFERENCE not in network.meta:
        return
    hours, positions = _positions(network.snapshots, solved.snapshots)
    if not len(hours):
        return
    theirs = Reference.unpacked(network.meta[REFERENCE])

    def at(table: Floats) -> Floats:
        return table[positions if len(table) > 1 else np.zeros_like(positions)]

    def compare(what: str, names: np.ndarray, ours: Floats, expected: Floats, when: np.ndarray) -> None:
        wrong = ~np.isclose(ours, expected, rtol=1e-6, atol=_AGREEMENT_MW) & ~np.isnan(expected)
        for row, column in np.argwhere(wrong):
            place = f"at snapshot {points.snapshot[when[row]]}, {what.format(names[column])}"
            found, right = ours[row, column], expected[row, column]
            raise _differs(theirs, f"{place} is {found:,.2f}, and not {right:,.2f}")

    in_file = theirs.branch[~np.isnan(at(theirs.rating_mw)).all(axis=0)]
    for ours, expected in ((points.branch, in_file), (points.bus, theirs.bus)):
        if len(odd := np.setxor1d(ours, expected)):
            raise _differs(theirs, f"only one of the two has '{odd[0]}' in service")
    theirs = theirs.within(points.bus, points.branch)

    replaced_mw = pd.Series(network.meta.get("ratings_mw", {}), dtype=float).reindex(points.branch).to_numpy()
    rating_mw = scenario.rating_scale * np.where(np.isnan(replaced_mw), at(theirs.rating_mw), replaced_mw)
    if count_thresholds(network):  # A branch with a temporary limit alone is rated at that.
        rating_mw[np.isinf(rating_mw)] = np.nan
    compare("the rating of {} in MW", points.branch, points.rating_mw[hours], rating_mw, hours)
    own_rad, shift_rad = points.shift_rad[hours], at(theirs.shift_rad)
    compare("the phase shift of {} in mrad", points.branch, 1e3 * own_rad, 1e3 * shift_rad, hours)
    load_mw = bus_load_mw(solved, network.loads)[points.bus].to_numpy()[hours]
    scaled_mw = scenario.load_scale * at(theirs.load_mw)
    compare("the load at bus '{}' in MW", points.bus, load_mw, scaled_mw, hours)

    rows = np.unique(np.linspace(0, len(hours) - 1, _SOLVED_SNAPSHOTS).astype(int))
    some = hours[rows]
    probed_rad = np.where(np.isnan(shift_rad[rows]), own_rad[rows], theirs.shift_rad[0])
    injection_mw = np.r_[at(theirs.injection_mw)[rows], points.injection_mw[some]]
    grid = points.from_bus, points.to_bus, points.susceptance_mw_per_rad
    probed_mw, own_mw = np.split(dc_flows_mw(*grid, injection_mw, np.r_[probed_rad, own_rad[rows]]), 2)
    their_mw = at(theirs.flow_mw)[rows]
    compare("the flow on {} in MW, for the same injections,", points.branch, probed_mw, their_mw, some)
    compare("the flow on {} in MW", points.branch, points.flow_mw[some], own_mw, some)


def _differs(theirs: Reference, how: str) -> InputError:
    return InputError(
        f"The grid to be attacked is not the one that {theirs.reader} reads from its file: {how}. Either the "
        "file can be read in two ways, or this is a fault in chargeseg. Export it again, or report it."
    )


def _positions(snapshots: pd.Index, chosen: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    """Of the chosen snapshots among themselves, and among all. One of two with one name cannot be placed."""
    is_whole = chosen.value_counts()[chosen].to_numpy() == snapshots.value_counts()[chosen].to_numpy()
    return np.flatnonzero(is_whole), np.flatnonzero(snapshots.isin(chosen[is_whole]))
