"""Showing what was read for a study, and refusing what a run would refuse before it solves."""

import json
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from chargeseg.algorithms.audit import read_plan
from chargeseg.bundle import path_of
from chargeseg.config.defaults import GERMAN_DEFAULTS, defaults_of, unset_in
from chargeseg.config.solver import SolverSettings
from chargeseg.config.study import Study
from chargeseg.errors import InputError
from chargeseg.grid.circuit import Circuit
from chargeseg.grid.contingencies import choose_outages
from chargeseg.grid.dispatch.dispatcher import Dispatcher
from chargeseg.grid.dispatch.response import responding_mw
from chargeseg.grid.reading import Grid
from chargeseg.io.fleets import Chargers, Operators
from chargeseg.model.fleet import Fleet

_SHOWN = 5
_OPERATORS_SHOWN = 10
_ACTIONS = {
    "rejected": "rejected",
    "omitted": "left out on purpose",
    "repaired": "repaired",
    "kept": "doubtful",
}


def on_grid(grid: Grid) -> Iterator[str]:
    buses, branches, snapshots = grid.buses, grid.branches, grid.summary["snapshots"]
    located, rated = buses["latitude"].notna().sum(), np.isfinite(branches["rating_mw"]).sum()
    yield f"Buses: {len(buses):,}, of which {located:,} have coordinates."
    yield f"Branches: {len(branches):,}, of which {rated:,} have a rating and so can overload."
    yield f"Load: {buses['load_mw'].sum():,.1f} MW" + (
        ", with each bus at its peak." if snapshots[1:] else "."
    )
    if snapshots[1:]:
        yield f"Snapshots: {len(snapshots):,}, from {snapshots[0]} to {snapshots[-1]}."


def on_islands(grid: Grid, operators: Operators) -> Iterator[str]:
    names = pd.Index(grid.buses["bus"])
    ends = tuple(names.get_indexer(pd.Index(grid.branches[end])) for end in ("from_bus", "to_bus"))
    graph = sparse.csr_array((np.ones(len(grid.branches)), ends), shape=(len(names), len(names)))
    count, island = connected_components(graph, directed=False)
    yield f"Islands: {count:,}."
    if count == 1:
        return
    fleet = operators.fleet.assign(island=island[names.get_indexer(pd.Index(operators.fleet["bus"]))])
    attacked = fleet[fleet["hackable"] & (fleet["capacity_mw"] > 0)].drop_duplicates("island")["bus"].tolist()
    if len(attacked) > 1:
        raise InputError(
            f"Hackable chargers lie in {len(attacked)} islands, at buses '{attacked[0]}' and '{attacked[1]}' "
            "for example. One net limit cannot describe them: make one study for each island."
        )
    capacity_mw, sizes = np.bincount(fleet["island"], fleet["capacity_mw"], count), np.bincount(island)
    for number in np.lexsort((-sizes, -capacity_mw))[:_SHOWN]:
        example = names[island == number][0]
        size = counted(sizes[number], "bus", "buses")
        yield f"  that of bus '{example}': {size}, {_mw(capacity_mw[number])} of chargers"


def on_chargers(study: Study, chargers: Chargers) -> Iterator[str]:
    summary, devices = chargers.summary, chargers.devices
    yield (
        f"Rows: {summary['rows']:,}. Devices: {summary['devices']:,}, with {_mw(summary['capacity_mw'])} "
        f"at {counted(devices['bus'].nunique(), 'bus', 'buses')}."
    )
    least_kw, median_kw, most_kw = devices["power_kw"].quantile([0, 0.5, 1])
    yield f"Power of a device: {least_kw:,g} to {most_kw:,g} kW, median {median_kw:,g} kW."
    if (growth := study.charging.growth) != 1:
        yield f"With a growth of {growth:g}: {_mw(growth * summary['capacity_mw'])}, as shown below."
    distance_km = devices["distance_km"].dropna()
    if distance_km.empty:
        yield "Distance to the bus: none, since each row names its bus."
    else:
        limit_km = study.charging.far_distance_km
        yield (
            f"Distance to the bus: median {distance_km.median():,.1f} km, "
            f"largest {distance_km.max():,.1f} km; "
            f"{(distance_km > limit_km).sum():,} of {len(distance_km):,} beyond {limit_km:g} km."
        )
    for row in (row for row in summary["published_totals"] if not row["matches"]):
        yield "{quantity}: read {read}, but the published figure is {published}.".format(**row)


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
        lines = rows.drop_duplicates("line")
        if rows.empty:
            yield from ["Rejected: none."] if action == "rejected" else []
            continue
        is_known = lines["power_kw"].notna()
        amounts = [_mw(lines["power_kw"].sum() / 1000)] if is_known.any() else []
        amounts += [f"{(~is_known).sum():,} of unknown power"] if not is_known.all() else []
        yield f"{label.capitalize()}: {counted(len(lines), 'row', 'rows')} ({', and '.join(amounts)})."
        largest = rows.sort_values("power_kw", ascending=False, kind="stable").head(shown)
        for line, reason in largest.sort_values("line")[["line", "reason"]].itertuples(index=False):
            yield f"  line {line}: {reason}"
        if len(rows) > shown:
            yield f"  and {len(rows) - shown:,} more"


def on_requests(study: Study) -> Iterator[str]:
    yield f"Budgets: {', '.join(map(str, study.attack.budgets))}."
    plans = ", ".join(f"{scenario}-{budget}/{method}" for scenario, budget, method in study.plans)
    yield from _wrapped(f"Plans: {plans or 'none'}.")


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


def counted(number: int, one: str, several: str) -> str:
    return f"{number:,} {one if number == 1 else several}"


def printable(line: str) -> str:
    """A name from a file must not steer the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in line)


def check_study(
    study: Study, grid: Grid, chargers: Chargers, operators: Operators, dispatcher: Dispatcher, all_rows: bool
) -> str:
    sections = {
        f"Grid: {study.grid.source}": [
            *on_grid(grid),
            *on_islands(grid, operators),
            *grid.summary["notes"],
        ],
        f"Chargers: {study.charging.source}": [
            *on_chargers(study, chargers),
            *chargers.summary["notes"],
        ],
        "Operators": [*on_operators(operators), *operators.summary["notes"]],
        "Noted rows": [*on_noted_rows(operators.notes(chargers.notes), all_rows)],
        "Scenarios": [*_scenarios(study, dispatcher)],
        "Asked for": [*on_requests(study), *_audits(study, operators)],
        "Defaults relied on": [*on_defaults(study, dispatcher.solver)],
    }
    lines = [f"Study {dispatcher.study}" + (f", which extends {study.extends}" if study.extends else "")]
    for heading, section in sections.items():
        lines += [f"  {heading}", *(f"    {line}" for line in section)]
    return "\n".join(map(printable, lines))


def _scenarios(study: Study, dispatcher: Dispatcher) -> Iterator[str]:
    for name, scenario in study.scenarios.items():
        charging_mw = dispatcher.charging_mw(scenario)
        with dispatcher.naming(name):
            hours = dispatcher.hours(scenario)
            # As if every plant ran, so that only a name which the grid lacks is refused.
            responding_mw(hours, np.ones((1, len(hours.generators))), study.response)
            outages = choose_outages(Circuit(hours), scenario.outages) if scenario.outages else None
        facts = [
            counted(len(hours.snapshots), "snapshot", "snapshots"),
            f"{charging_mw.sum():,.1f} MW of charging",
        ]
        if outages:
            facts += [counted(len(outages.covered), "outage", "outages")]
            facts += [f"{len(outages.uncovered):,} more not covered, as they split the grid"]
        yield f"{name}: {', '.join(facts)}."


def _audits(study: Study, operators: Operators) -> Iterator[str]:
    for name, audit in study.audits.items():
        fleet = Fleet.from_table(operators.fleet)
        plan, notes, *_ = read_plan(path_of(audit.source), operators.devices, fleet)
        yield f"Audit {name}: {counted(plan.segments, 'segment', 'segments')} in {audit.source}."
        yield from (f"  {note}" for note in notes)
