"""The attacks that a study's results report, each in its operating point, for the checks that replay them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from chargeseg.errors import InputError
from chargeseg.grid.points import GridState, OperatingPoints
from chargeseg.grid.ptdf import Ptdf, after_outage
from chargeseg.model.fleet import Floats

PLACE = ("result", "field", "scenario", "snapshot", "outage")
AGREEMENT_MW = 1e-2


@dataclass(frozen=True, eq=False)
class Reported:
    """`added_mw` is the change of load by bus, and `flow_mw` the DC flows under it."""

    place: dict[str, Any]
    state: GridState
    added_mw: Floats
    flow_mw: Floats
    overloaded: list[str]

    @classmethod
    def of(cls, attack: Mapping[str, Any], points: OperatingPoints, **place: str) -> Self:
        snapshot, outage = attack["snapshot"], attack["outage"]
        if snapshot not in points.snapshot or (outage is not None and outage not in points.branch):
            raise InputError("an attack names a snapshot or an outage that its scenario does not have.")
        state = points.state(points.snapshot.tolist().index(snapshot))
        if outage is not None:
            state = after_outage(state, points.branch.tolist().index(outage))
        change_mw = pd.Series(attack["load_change_mw"], dtype=float)
        if not set(change_mw.index) <= set(state.bus.tolist()):
            raise InputError("an attack changes the load at a bus that the grid does not have.")
        added_mw, grid = change_mw.reindex(state.bus, fill_value=0.0).to_numpy(), Ptdf(state)
        injection_mw = state.injection_mw + grid.response_mw(state.participation, added_mw) - added_mw
        flow_mw = pd.Series(grid.flows_mw(injection_mw, state.shift_rad), state.branch)
        stated_mw = {row["branch"]: row["flow_mw"] for row in attack["branches"]}
        for branch, mw in stated_mw.items():
            if not abs(flow_mw.get(branch, np.nan) - mw) <= AGREEMENT_MW:
                raise InputError(f"an attack's flow on {branch} is not that of its scenario's dispatch.")
        place |= {"snapshot": snapshot, "outage": outage}
        return cls(place, state, added_mw, flow_mw.to_numpy(), list(stated_mw))


def reported_attacks(
    results: Mapping[str, Mapping[str, Any]], points_of: Callable[[str, str], OperatingPoints]
) -> Iterator[Reported]:
    """`points_of` takes a result's name and a scenario's."""
    for name, result in results.items():
        for field, scenario, attack in attacks_in(result):
            points = points_of(name, scenario)
            try:
                yield Reported.of(attack, points, result=name, field=field, scenario=scenario)
            except InputError as error:
                raise InputError(f"{name}: is from another study or config, since {error}") from None


def attacks_in(result: Mapping[str, Any], field: str = "") -> Iterator[tuple[str, str, Mapping[str, Any]]]:
    """The field that holds each attack's verdict, its scenario, and the attack."""
    # A reserve that cannot be held has no dispatch of its own.
    if result.get("feasible") is False:
        return
    if "load_change_mw" in result and "scenario" in result:
        yield field, result["scenario"], result
        return
    scenarios = result.get("scenarios")
    if isinstance(scenarios, Mapping):
        yield from ((field, name, case) for name, case in scenarios.items() if "load_change_mw" in case)
    for key, inner in result.items():
        if key != "scenarios" and isinstance(inner, Mapping):
            yield from attacks_in(inner, f"{field}.{key}" if field else key)
