"""Checking a schedule against a table of line limits. It needs the table's folder, and no study."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pandas as pd
import pypsa

from chargeseg.config.attack import Attacker
from chargeseg.config.grid import ResponseSettings
from chargeseg.config.scenario import Scenario
from chargeseg.coverage import fleet_title
from chargeseg.errors import InputError, first_of
from chargeseg.files import PathLike, read_json
from chargeseg.grid.dispatch.given import given_dispatch
from chargeseg.grid.dispatch.solved import record_points
from chargeseg.grid.fleets import LEVELS, POINTS, fleets_of
from chargeseg.grid.points import OperatingPoints
from chargeseg.io.grids.components import quiet_pypsa
from chargeseg.io.grids.islands import keep_island
from chargeseg.io.grids.networks import read_network
from chargeseg.io.grids.states import keep_topology
from chargeseg.model.fleet import CHARGING, Floats, Ints
from chargeseg.policies.margins.envelope import RatedGrid, up_and_down
from chargeseg.policies.margins.folder import Margins, PublishedTable
from chargeseg.policies.margins.table import names_of

# Files round their numbers.
_LOAD_TOLERANCE, _SUSCEPTANCE_TOLERANCE = 1e-4, 1e-6
_ROWS_SHOWN = 20
_COLUMNS = ("snapshot", "branch", "outage", "direction", "flow_mw", "limit_mw", "excess_mw", "cause")


@dataclass(frozen=True, eq=False)
class DispatchCheck:
    """`.ok` says whether every snapshot keeps to the table and lies in its envelope. It can be printed.

    `.breaches` has each limit that is broken, the worst first, and `.outside` says what else is not covered.
    """

    snapshots: int
    breaches: pd.DataFrame
    outside: list[str]
    notes: list[str]
    claim: str

    @property
    def ok(self) -> bool:
        return self.breaches.empty and not self.outside

    def __str__(self) -> str:
        if self.ok:
            each = "The snapshot keeps" if self.snapshots == 1 else f"All {self.snapshots:,} snapshots keep"
            return "\n".join([f"OK. {each} to the table, within its envelope.", self.claim, *self.notes])
        lines = ["NOT COVERED. The table's guarantee does not hold for this dispatch.", *self.outside]
        if not self.breaches.empty:
            hours, branches = (self.breaches[name].nunique() for name in ("snapshot", "branch"))
            lines.append(
                f"Branches: {branches:,}. Snapshots: {hours:,} of {self.snapshots:,}. The worst first:"
            )
            lines += [f"  {_worded(row)}" for row in self.breaches.head(_ROWS_SHOWN).itertuples()]
            if (more := len(self.breaches) - _ROWS_SHOWN) > 0:
                lines.append(f"  and {more:,} more. --output writes them all.")
        return "\n".join(lines + self.notes)


def _worded(row: Any) -> str:
    after = f" after the loss of {row.outage}" if row.outage else ""
    start = f"{row.snapshot}: {row.branch} carries {row.flow_mw:,.2f} MW {row.direction}{after}"
    if row.cause == "limit":
        return f"{start}, which is {row.excess_mw:,.3f} MW above its limit of {row.limit_mw:,.2f} MW."
    return (
        f"{start}, within its limit of {row.limit_mw:,.2f} MW. But its rating, the load or the generators' "
        f"response lies outside the envelope, so it must carry {row.excess_mw:,.3f} MW less."
    )


@quiet_pypsa()
def check_dispatch(margins: Margins | PathLike, grid: PathLike) -> DispatchCheck:
    """`grid` is a file or folder that holds outputs and loads, with the fleets' load among them."""
    published = PublishedTable.read(margins)
    table, certificate = published.table, published.certificate
    # PyPSA's files hold no temporary limits, so there each threshold follows its rating.
    is_pypsa = Path(grid).suffix.lower() == ".nc" or Path(grid, "buses.csv").exists()
    network = read_network(grid, temporary_limit=None if is_pypsa else certificate["grid"]["temporary_limit"])
    if certificate["grid"]["island"] is not None and certificate["grid"]["reference"] in network.buses.index:
        keep_island(network, certificate["grid"]["reference"])
    is_described = _describe_fleets(network, _meta(Path(grid)) if is_pypsa else {})
    response = ResponseSettings(**certificate["grid"]["response"])
    try:
        keep_topology(network)
        solved = given_dispatch(network, Scenario(dispatch="given"), response)
        points = record_points(solved, response)
    except InputError as error:
        raise InputError(f"{grid}: {error}") from None
    buses, branches = _matched(table.grid, points, str(grid))
    # Where the study has replaced a rating of the grid's file, that stands for as long as the file's does.
    replaced = {} if is_described else certificate["grid"]["replaced_mw"]
    replaced_mw = pd.Series(replaced, table.grid.branch, float).to_numpy()
    is_unchanged = points.rating_mw[:, branches] >= replaced_mw - 1e-6
    lowered_mw = _lowered_mw(published, points, branches, is_pypsa) * ~is_unchanged
    flow_mw, participation = points.flow_mw[:, branches], points.participation[:, buses]
    parts = []
    for excess in table.excesses(flow_mw, participation, table.grid.outages, lowered_mw):
        found = {
            "snapshot": points.snapshot[excess.hour],
            **names_of(table.grid, excess.rows),
            "flow_mw": excess.flow_mw,
            "limit_mw": excess.flow_mw - excess.over_mw,
            "excess_mw": np.where(excess.is_over, excess.over_mw, excess.uncovered_mw),
            "cause": np.where(excess.is_over, "limit", "envelope"),
        }
        parts.append(pd.DataFrame(found).round(6))
    breaches = pd.concat(parts) if parts else pd.DataFrame(columns=list(_COLUMNS))
    outside = list(_outside_loads(published, points, buses))
    notes = [warning for warning in solved.warnings if not warning.startswith("Above their ratings")]
    is_new = np.isinf(table.grid.rating_mw) & np.isfinite(points.rating_mw[:, branches]).any(axis=0)
    if is_new.any():
        unlimited = first_of(table.grid.branch[is_new].tolist(), 3)
        outside.append(f"The file rates {unlimited}, for which the table has no limit. Make the table again.")
    if replaced:
        notes.append(f"The study's ratings stand for {first_of(list(replaced), 3)}, unless the file's fall.")
    if is_described:
        outside += _outside_fleets(published, points, fleets_of(network), buses)
    else:
        notes.append(_assumed(certificate["envelope"]))
    breaches = breaches.sort_values("excess_mw", ascending=False, kind="stable", ignore_index=True)
    return DispatchCheck(len(points.snapshot), breaches, outside, notes, _claim(certificate))


def _lowered_mw(
    published: PublishedTable, points: OperatingPoints, branches: Ints, by_rating: bool
) -> Floats:
    """`[snapshot, branch]`: how far the file's threshold is below the table's."""
    grid, certificate = published.table.grid, published.certificate
    is_compared = np.isfinite(grid.rating_mw)
    ours_mw = np.where(is_compared, grid.threshold_mw, 0)
    theirs_mw = points.threshold_mw(certificate["adversary"]["overload_factor"])[:, branches]
    if by_rating:
        has_rating = is_compared & (grid.rating_mw > 0)
        factor = ours_mw[has_rating] / grid.rating_mw[has_rating]
        theirs_mw[:, has_rating] = points.rating_mw[:, branches[has_rating]] * factor
    return np.maximum(ours_mw - theirs_mw, 0)


def _meta(path: Path) -> dict[str, Any]:
    """What a PyPSA file says of itself. Reading it as a grid leaves that out."""
    if path.is_dir():
        return read_json(path / "meta.json") if (path / "meta.json").exists() else {}
    with netCDF4.Dataset(path) as dataset:
        return dict(json.loads(getattr(dataset, "meta", "{}")))


def _describe_fleets(network: pypsa.Network, meta: dict[str, Any]) -> bool:
    """Whether the file says how large the fleets are and how they are used, as our own dispatches do."""
    count, fleets = len(network.snapshots), meta.get(POINTS, {}).get("fleets", {})
    levels = [(fleet, name) for fleet in fleets.values() for name in LEVELS]
    for fleet, name in levels:
        fleet[name] = fleet[name][:1] * count if len(set(fleet[name])) == 1 else fleet[name]
    if levels and all(len(fleet[name]) == count for fleet, name in levels):
        network.meta[POINTS] = meta[POINTS]
        return True
    unused = dict.fromkeys(LEVELS, [0.0] * count)
    unknown: dict[str, Any] = {**unused, "installed_mw": {}, "in_grid": False, "carrier": None}
    network.meta[POINTS] = {"growth": 1.0, "fleets": {CHARGING: unknown}}
    return False


def _matched(grid: RatedGrid, points: OperatingPoints, source: str) -> tuple[Ints, Ints]:
    """Where the table's buses and branches stand in the file."""

    def differs(how: str) -> InputError:
        return InputError(f"{source}: is another grid than the table's: {how}. Make a table for this grid.")

    ours = grid.topology
    for kind, own, theirs in (("bus", ours.bus, points.bus), ("branch", grid.branch, points.branch)):
        for odd, where in ((np.setdiff1d(own, theirs), "lacks"), (np.setdiff1d(theirs, own), "has")):
            if len(odd):
                raise differs(f"it {where} the {kind} {first_of([f'{name!r}' for name in odd.tolist()], 3)}")
    buses = pd.Index(points.bus).get_indexer(ours.bus)
    branches = pd.Index(points.branch).get_indexer(grid.branch)
    is_moved = buses[ours.from_bus] != points.from_bus[branches]
    is_moved |= buses[ours.to_bus] != points.to_bus[branches]
    susceptance = points.susceptance_mw_per_rad[branches]
    is_changed = ~np.isclose(susceptance, ours.susceptance_mw_per_rad, rtol=_SUSCEPTANCE_TOLERANCE, atol=0)
    for wrong, what in ((is_moved, "joins other buses"), (is_changed, "has another reactance or tap ratio")):
        if wrong.any():
            raise differs(f"{grid.branch[wrong.argmax()]} {what}")
    return buses, branches


def _when(points: OperatingPoints, hours: np.ndarray) -> str:
    return f"At {first_of(points.snapshot[hours].tolist(), 3)}"


def _outside_loads(published: PublishedTable, points: OperatingPoints, buses: Ints) -> Iterator[str]:
    in_island = buses[published.table.grid.in_island]
    if (is_idle := ~np.isclose(points.participation[:, in_island].sum(axis=1), 1)).any():
        yield f"{_when(points, is_idle)}, no generator in the fleets' island would respond to an attack."
    load_mw = points.load_mw[:, in_island].sum(axis=1)
    least_mw, most_mw = published.certificate["envelope"]["load_mw"]
    beyond_mw = np.maximum(least_mw - load_mw, load_mw - most_mw)
    if (is_outside := ~(beyond_mw <= _LOAD_TOLERANCE * most_mw + 1e-3)).any():
        yield (
            f"{_when(points, is_outside)}, the total load is outside the envelope's {least_mw:,.1f} to "
            f"{most_mw:,.1f} MW. It reaches {load_mw[beyond_mw.argmax()]:,.1f} MW. To cover it, add a "
            "scenario with such a load to the study, and make the table again."
        )


def _outside_fleets(
    published: PublishedTable,
    points: OperatingPoints,
    described: Mapping[str, Mapping[str, Any]],
    buses: Ints,
) -> Iterator[str]:
    certificate, names = published.certificate, published.table.grid.topology.bus
    attacker = Attacker(**{key: certificate["adversary"][key] for key in ("activation", "v2g")})
    for name, fleet in described.items():
        if name not in published.fleets:
            yield f"The dispatch has {fleet_title(name)}, which the table was not made for."
            continue
        planned_mw = published.installed_mw[name]
        installed_mw = pd.Series(fleet["installed_mw"], dtype=float).reindex(names, fill_value=0).to_numpy()
        # A bus that had no devices lets any that it has now count as infinite growth.
        growth = points.growth * installed_mw / np.where(planned_mw > 0, planned_mw, 1e-30)
        growth = np.sign(growth) if certificate["envelope"]["any_fleet"] else growth
        pairs, shed = up_and_down(points, attacker, name)
        if shed.any():
            hour_of, each = np.arange(len(pairs)), pairs[:, None] + shed[:, buses]
        else:
            distinct, hour_of = np.unique(pairs, axis=0, return_inverse=True)
            each = distinct[:, None]
        is_beyond = ~published.fleets[name].covers(each * growth[:, None])
        if is_beyond.any():
            yield (
                f"{_when(points, is_beyond[hour_of])}, an attacker on {fleet_title(name)} could "
                "move more load than the envelope allows. "
                "The fleet is larger, is used otherwise, or has more of its power shed. See defence.envelope."
            )


def _claim(certificate: Mapping[str, Any]) -> str:
    envelope = certificate["envelope"]
    segments = "segments that follow the rule" if envelope["any_fleet"] else "of the plan's hackable segments"
    outages, net_mw = envelope["outages"], envelope["net_limit_mw"]
    when = f", on the intact grid or after any of {outages:,} outages" if outages else ""
    condition = "" if net_mw is None else f", if the total load changes by at most {net_mw:g} MW"
    return (
        f"So whoever hacks {certificate['budget']} {segments} overloads no branch in a DC power flow"
        f"{when}{condition}. `chargeseg verify` checks the table's own proof."
    )


def _assumed(envelope: Mapping[str, Any]) -> str:
    uses = " to ".join(dict.fromkeys(f"{use:.0%}" for use in envelope["coincidence"] or []))
    return (
        "The file does not say which of its load is the fleets', so their size and use are assumed to lie in "
        "the envelope" + (f", with {uses} of the chargers in use." if uses else ".")
    )
