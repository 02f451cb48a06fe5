"""Making a rule, and the plan that follows from it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from chargeseg.algorithms.reach import screen_points
from chargeseg.algorithms.task import Task
from chargeseg.algorithms.threat import ThreatModel
from chargeseg.config.defence import DefenceSettings
from chargeseg.files import PathLike
from chargeseg.model.fleet import Fleet
from chargeseg.policies.methods import Plan, finished_plan
from chargeseg.policies.weighted_cap.design import design_rule
from chargeseg.policies.weighted_cap.folder import PublishedRule


@dataclass(frozen=True)
class RulePlan(Plan):
    published: PublishedRule

    @property
    def rule(self) -> pd.DataFrame:
        """The table rule.csv."""
        return self.published.rule.to_table()

    def publish(self, folder: PathLike) -> None:
        """Write the files that an operator needs, and none of the plan's."""
        self.published.write(folder)


def make_rule(
    threat_model: ThreatModel,
    scenario: str,
    settings: DefenceSettings,
    devices: pd.DataFrame,
    buses: pd.DataFrame,
    siting: Mapping[str, Any],
    growth: float,
) -> RulePlan:
    """`buses` is grid/buses.csv. With `siting`, it lets operators put devices at the buses that we would.

    `growth` is `charging.growth`. The devices and the fleet include it, but operators' own tables do not.
    """
    task, everywhere = (
        Task(threat_model.screened_points, settings, threat_model.solver),
        _at_every_bus(threat_model),
    )
    screened_points = [
        screened
        for name, points in threat_model.points.items()
        for screened in screen_points(
            name, points, everywhere, threat_model.attacker, threat_model.budget
        ).values()
    ]
    # Below 1 it would let a real segment hold more than the proof allows.
    headroom = max(growth, 1)
    rule, design = design_rule(task, screened_points, devices, headroom)
    design.notes.extend(_on_growth(growth, max(points.growth for points in threat_model.points.values())))
    plan = finished_plan(threat_model, scenario, "rule", task, design, devices)
    about = {
        "budget": threat_model.budget,
        "max_overloads": settings.max_overloads,
        "scenarios": list(threat_model.points),
        "headroom": headroom,
        "siting": dict(siting),
    }
    return RulePlan(plan.summary, plan.shares, plan.devices, PublishedRule.of(rule, buses, about))


def _on_growth(growth: float, scenario_growth: float) -> Iterator[str]:
    if growth > 1:
        yield (
            f"The weights include charging.growth ({growth:g}), so they apply to the power in the charger "
            "file. The plan's devices.csv has the grown power."
        )
    if (largest := growth * scenario_growth) < 1:
        yield (
            f"The rule is made for {largest:g} times the power in the charger file, and its proof does not "
            "cover the fleet as it is. For a rule to publish, include a scenario with no growth below 1."
        )


def _at_every_bus(threat_model: ThreatModel) -> Fleet:
    """The same fleet, with an empty column for each other bus of its island, where chargers may yet come."""
    fleet, covered = threat_model.fleet, []
    for points in threat_model.points.values():
        ends, size = (points.from_bus, points.to_bus), len(points.bus)
        _, island = connected_components(sparse.csr_array((np.ones(len(ends[0])), ends), (size, size)), False)
        covered.append(set(points.bus[np.isin(island, island[np.isin(points.bus, fleet.buses)])].tolist()))
    buses = sorted(set.intersection(*covered))
    operator, bus = fleet.sparse_mw.tocoo().coords
    places = (operator, pd.Index(buses).get_indexer(fleet.buses)[bus])
    shape = (len(fleet.operators), len(buses))
    return Fleet(fleet.operators, buses, sparse.csr_array((fleet.sparse_mw.data, places), shape))
