"""Showing what was read for a study, and refusing what a run would refuse before it solves."""

from collections.abc import Iterator

import numpy as np

from chargeseg.attack.fleet import Fleet
from chargeseg.bundle import path_of
from chargeseg.config.study import Study
from chargeseg.defence.audit import read_plan
from chargeseg.dispatch.circuit import Circuit
from chargeseg.dispatch.outages import choose_outages
from chargeseg.dispatch.response import responding_mw
from chargeseg.stages import description
from chargeseg.stages.chargers import Chargers
from chargeseg.stages.description import counted
from chargeseg.stages.dispatch import Dispatcher
from chargeseg.stages.grid import Grid
from chargeseg.stages.operators import Operators


def check_study(
    study: Study, grid: Grid, chargers: Chargers, operators: Operators, dispatcher: Dispatcher, all_rows: bool
) -> str:
    sections = {
        f"Grid: {study.grid.source}": [
            *description.on_grid(grid),
            *description.on_islands(grid, operators),
            *grid.summary["notes"],
        ],
        f"Chargers: {study.charging.source}": [
            *description.on_chargers(study, chargers),
            *chargers.summary["notes"],
        ],
        "Operators": [*description.on_operators(operators), *operators.summary["notes"]],
        "Noted rows": [*description.on_noted_rows(operators.notes(chargers.notes), all_rows)],
        "Scenarios": [*_scenarios(study, dispatcher)],
        "Asked for": [*description.on_requests(study), *_audits(study, operators)],
        "Defaults relied on": [*description.on_defaults(study, dispatcher.solver)],
    }
    lines = [f"Study {dispatcher.study}" + (f", which extends {study.extends}" if study.extends else "")]
    for heading, section in sections.items():
        lines += [f"  {heading}", *(f"    {line}" for line in section)]
    return "\n".join(map(description.printable, lines))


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
        plan, notes, _ = read_plan(path_of(audit.source), operators.devices, fleet)
        yield f"Audit {name}: {counted(plan.segments, 'segment', 'segments')} in {audit.source}."
        yield from (f"  {note}" for note in notes)
