"""Showing what was read for a study, and refusing what a run would refuse before it solves."""

import json
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from chargeseg.algorithms.audit import read_plan
from chargeseg.bundle import path_of
from chargeseg.config.charging import CHARGING, AnyFleet
from chargeseg.config.defaults import GERMAN_DEFAULTS, defaults_of, unset_in
from chargeseg.config.solver import SolverSettings
from chargeseg.config.study import Study
from chargeseg.coverage import counted
from chargeseg.errors import InputError, first_of
from chargeseg.grid.dispatch.dispatcher import Dispatcher
from chargeseg.grid.reading import Grid
from chargeseg.io.fleets import Sited
from chargeseg.io.grids.islands import islands
from chargeseg.io.operators import Operators
from chargeseg.model.fleet import Fleet

_SHOWN = 5
_OPERATORS_SHOWN = 10
_ACTIONS = {
    "rejected": "Rejected",
    "omitted": "Left out on purpose",
    "repaired": "Repaired",
    "kept": "Doubtful",
}


def _studied_buses(grid: Grid) -> pd.DataFrame:
    return grid.buses[grid.buses["in_island"]] if "in_island" in grid.buses else grid.buses


def on_grid(grid: Grid) -> Iterator[str]:
    buses, branches, snapshots = _studied_buses(grid), grid.branches, grid.summary["snapshots"]
    located, rated = buses["latitude"].notna().sum(), np.isfinite(branches["rating_mw"]).sum()
    yield f"Buses: {len(buses):,}, of which {located:,} have coordinates."
    yield f"Branches: {len(branches):,}, of which {rated:,} have a rating and so can overload."
    peak = ", with each bus at its peak" if snapshots[1:] else ""
    yield f"Load: {buses['load_mw'].sum():,.1f} MW{peak}."
    if snapshots[1:]:
        yield f"Snapshots: {len(snapshots):,}, from {snapshots[0]} to {snapshots[-1]}."
    if reader := grid.summary["checked_against"]:
        yield f"Each dispatch is checked against {reader}'s own reading of the file."
    else:
        yield "No other program reads this file as it is meant, so our reading is not cross-checked."
    yield from grid.summary.get("ledger", [])


def on_islands(grid: Grid, operators: Operators) -> Iterator[str]:
    island = islands(grid.network)[_studied_buses(grid)["bus"]]
    yield f"Islands: {island.nunique():,}."
    if island.nunique() == 1:
        return
    fleet = operators.fleet.assign(island=operators.fleet["bus"].map(island))
    parts = island.index.to_series().groupby(island).agg(bus="first", buses="size")
    parts = parts.assign(mw=fleet.groupby("island")["capacity_mw"].sum()).fillna(0)
    noun = "devices" if "fleet" in fleet else "chargers"
    described = {
        number: f"that of bus '{bus}': {counted(buses, 'bus', 'buses')}, {_mw(mw)} of {noun}"
        for number, bus, buses, mw in parts.sort_values(["mw", "buses"], ascending=False).itertuples()
    }
    attacked = set(fleet["island"][fleet["hackable"] & (fleet["capacity_mw"] > 0)])
    if len(attacked) > 1:
        named = first_of((text for number, text in described.items() if number in attacked), _SHOWN, "; ")
        raise InputError(
            f"Hackable {noun} lie in {len(attacked)} islands: {named}. A study can attack only one island. "
            "Set grid.island to largest, or to a bus of the island to study. The rest is then left out."
        )
    yield from (f"  {text}" for text in list(described.values())[:_SHOWN])


def on_fleet(name: str, fleet: AnyFleet, sited: Sited) -> Iterator[str]:
    summary, devices = sited.summary, sited.devices
    if "fleet" in devices:
        summary, devices = summary["fleets"][name], devices[devices["fleet"] == name]
    yield (
        f"Rows: {summary['rows']:,}. Devices: {summary['devices']:,}, with {_mw(summary['capacity_mw'])} "
        f"at {counted(devices['bus'].nunique(), 'bus', 'buses')}."
    )
    least_kw, median_kw, most_kw = devices["power_kw"].quantile([0, 0.5, 1])
    yield f"Power of a device: {least_kw:,g} to {most_kw:,g} kW, median {median_kw:,g} kW."
    if (growth := fleet.growth) != 1:
        yield f"With a growth of {growth:g}: {_mw(growth * summary['capacity_mw'])}, as shown below."
    distance_km = devices["distance_km"].dropna()
    if distance_km.empty:
        yield "Distance to the bus: none, since each row names its bus."
    else:
        limit_km = fleet.far_distance_km
        yield (
            f"Distance to the bus: median {distance_km.median():,.1f} km, "
            f"largest {distance_km.max():,.1f} km; "
            f"{(distance_km > limit_km).sum():,} of {len(distance_km):,} beyond {limit_km:g} km."
        )
    for row in (row for row in summary["published_totals"] if not row["matches"]):
        yield "{quantity}: read {read}, but the published figure is {published}.".format(**row)
    yield from summary["notes"]


def on_operators(operators: Operators) -> Iterator[str]:
    summary = operators.summary
    yield (
        f"Hackable: {summary['hackable_count']:,} of {summary['operator_count']:,}, "
        f"with {_mw(summary['hackable_mw'])} of {_mw(summary['capacity_mw'])}. The largest:"
    )
    totals = operators.fleet.groupby("operator").agg(mw=("capacity_mw", "sum"), hackable=("hackable", "any"))
    for operator, row in totals.nlargest(_OPERATORS_SHOWN, "mw").iterrows():
        yield f"{row['mw']:>12,.3f} MW  {operator}" + ("" if row["hackable"] else " (not hackable)")
    if not summary["similar_names"]["groups"]:
        yield "Similar names: none."


def on_noted_rows(notes: pd.DataFrame, all_rows: bool) -> Iterator[str]:
    shown = len(notes) if all_rows else _SHOWN
    for action, label in _ACTIONS.items():
        rows = notes[notes["action"] == action]
        lines = rows.drop_duplicates("device")  # One record can hold several.
        if rows.empty:
            yield from ["Rejected: none."] if action == "rejected" else []
            continue
        is_known = lines["power_kw"].notna()
        amounts = [_mw(lines["power_kw"].sum() / 1000)] if is_known.any() else []
        amounts += [f"{(~is_known).sum():,} of unknown power"] if not is_known.all() else []
        yield f"{label}: {counted(len(lines), 'row')} ({', and '.join(amounts)})."
        largest = rows.sort_values("power_kw", ascending=False, kind="stable").head(shown)
        for _, note in largest.sort_values("line", kind="stable").iterrows():
            fleet = f"{note['fleet']}, " if "fleet" in note else ""
            yield f"  {fleet}line {note['line']}: {note['reason']}"
        if len(rows) > shown:
            yield f"  and {len(rows) - shown:,} more"


def on_requests(study: Study, operators: Operators) -> Iterator[str]:
    yield f"Budgets: {', '.join(map(str, study.attack.budgets))}."
    plans = ", ".join(f"{scenario}-{budget}/{method}" for scenario, budget, method in study.plans)
    yield from _wrapped(f"Plans: {plans or 'none'}.")
    for name, audit in study.audits.items():
        plan, notes, *_ = read_plan(
            path_of(audit.source), operators.devices, Fleet.from_table(operators.fleet)
        )
        yield f"Audit {name}: {counted(plan.segments, 'segment')} in {audit.source}."
        yield from (f"  {note}" for note in notes)


def on_defaults(study: Study, solver: SolverSettings) -> Iterator[str]:
    by_block: dict[str, list[str]] = {}
    for key, value in (defaults_of(study) | dict(unset_in(solver, "solver."))).items():
        if key in GERMAN_DEFAULTS:
            yield f"{key} is not set, so the paper's value for Germany, {_as_yaml(value)}, is used."
        else:
            block, _, last = key.rpartition(".")
            by_block.setdefault(block or "study", []).append(f"{last}={_as_yaml(value)}")
    for block, settings in by_block.items():
        yield from _wrapped(f"{block}: {', '.join(settings)}")


def _as_yaml(value: Any) -> str:
    return json.dumps(value).replace('"', "")


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, 100, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False)


def _mw(value: float) -> str:
    return f"{value:,.3f}".rstrip("0").rstrip(".") + " MW"


def printable(line: str) -> str:
    """A name from a file must not steer the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in line)


def check_study(
    study: Study, grid: Grid, sited: Sited, operators: Operators, dispatcher: Dispatcher, all_rows: bool
) -> str:
    sections = {
        f"Grid: {study.grid.source}": [*on_grid(grid), *on_islands(grid, operators), *grid.summary["notes"]]
    }
    for name, fleet in study.all_fleets.items():
        title = "Chargers" if name == CHARGING else f"Fleet {name}"
        sections[f"{title}: {fleet.source}"] = [*on_fleet(name, fleet, sited)]
    sections |= {
        "Operators": [*on_operators(operators), *operators.summary["notes"]],
        "Noted rows": [*on_noted_rows(operators.notes(sited.notes), all_rows)],
        "Scenarios": [*on_scenarios(study, dispatcher)],
        "Asked for": [*on_requests(study, operators)],
        "Defaults relied on": [*on_defaults(study, dispatcher.solver)],
    }
    lines = [f"Study {dispatcher.study}" + (f", which extends {study.extends}" if study.extends else "")]
    for heading, section in sections.items():
        lines += [f"  {heading}", *(f"    {line}" for line in section)]
    return "\n".join(map(printable, lines))


def on_scenarios(study: Study, dispatcher: Dispatcher) -> Iterator[str]:
    for name, scenario in study.scenarios.items():
        checked = dispatcher.check(name, scenario)
        facts = [counted(checked.snapshots, "snapshot")]
        facts += [f"{mw:,.1f} MW of {fleet}" for fleet, mw in checked.fleet_mw.items()]
        if checked.outages is not None:
            facts += [counted(checked.outages, "outage")]
            facts += [f"{checked.uncovered_outages:,} more not covered, as they split the grid"]
        yield f"{name}: {', '.join(facts)}."
        yield from (f"  {note}" for note in checked.notes)
