"""The method `rule`: a table of corridors, and the plan in whole devices that follows from it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from chargeseg.algorithms.assignment import UNCOUNTED_SEGMENT
from chargeseg.algorithms.problem import ScreenedPoint
from chargeseg.algorithms.reach import screen_points
from chargeseg.algorithms.task import STOPPED, Design, Task, UndecidedError
from chargeseg.algorithms.threat import ThreatModel
from chargeseg.config.charging import fleet_key
from chargeseg.config.defence import DefenceSettings
from chargeseg.coverage import Coverage, fleet_title
from chargeseg.errors import InputError
from chargeseg.files import PathLike
from chargeseg.limits import MAX_SEGMENTS
from chargeseg.model.fleet import Fleet, Floats, Ints, place_columns
from chargeseg.model.segmentation import Segmentation
from chargeseg.policies.methods import Plan, finished_plan
from chargeseg.policies.weighted_cap.corridors import Draft
from chargeseg.policies.weighted_cap.folder import PublishedRule
from chargeseg.policies.weighted_cap.packing import Assignment, assign_segments
from chargeseg.policies.weighted_cap.search import find_rule
from chargeseg.policies.weighted_cap.sets import Portfolios, Sets
from chargeseg.policies.weighted_cap.table import LIMIT, Rule, publish
from chargeseg.solver import Deadline

_LEAST_LOAD_LISTED = 0.5
_BRANCHES_LISTED = 6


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
    fleets: Mapping[str, Mapping[str, Any]],
    coverage: Coverage,
) -> RulePlan:
    """`fleets` has each one's `siting` and `growth`, and `buses` is grid/buses.csv.

    With those, operators put devices at the buses that we would. Their tables do not include the growth.
    """
    settings.check_method("rule")
    task = Task(threat_model.screened_points, settings, threat_model.solver)
    everywhere, attacker = _at_every_bus(threat_model, list(fleets)), threat_model.attacker
    screened_points = [
        screened
        for name, points in threat_model.points.items()
        for screened in screen_points(name, points, everywhere, attacker, task.budget).values()
    ]
    # Below 1 it would let a real segment hold more than the proof allows.
    headroom = {name: max(fleet["growth"], 1) for name, fleet in fleets.items()}
    rule, design = design_rule(task, screened_points, devices, headroom)
    design.notes.extend(_on_growth(fleets, {points.growth for points in threat_model.points.values()}))
    if task.constraints:
        design.notes.append(
            f"The weights take no account of {task.constraints.origin}. They are safe, and may ask for more "
            "than is needed."
        )
    plan = finished_plan(threat_model, scenario, "rule", task, design, devices)
    covered = coverage.judged(task.budget, settings.max_overloads, plan.summary["scenarios"]).without_names()
    of_the_rule = {"proofs": ["rule"], "constraints": False, "nearest_loading": None, "margin_used": None}
    each = {name: {"headroom": headroom[name], "siting": dict(fleets[name]["siting"])} for name in fleets}
    about = {
        "budget": task.budget,
        "max_overloads": settings.max_overloads,
        "scenarios": list(threat_model.points),
        **next(iter(each.values())),
        **({"fleets": each} if rule.fleets else {}),
        "coverage": covered.model_copy(update=of_the_rule).model_dump(),
    }
    shared = {field.name: getattr(plan, field.name) for field in fields(plan)}
    return RulePlan(**shared, published=PublishedRule.of(rule, buses, about))


def _on_growth(fleets: Mapping[str, Mapping[str, Any]], of_scenarios: set[float]) -> Iterator[str]:
    for name, fleet in fleets.items():
        key, growth = f"{fleet_key(name)}.growth", fleet["growth"]
        if growth > 1:
            yield (
                f"The weights include {key} ({growth:g}), so they apply to the power in the fleet's "
                "file. The plan's devices.csv has the grown power."
            )
        if not any(math.isclose(growth * factor, 1) for factor in of_scenarios):
            sizes = " and ".join(f"{growth * factor:g}" for factor in sorted(of_scenarios))
            yield (
                f"The rule is made for {sizes} times the power in the file of {fleet_title(name)}, and its "
                "proof does not cover the fleet as it is, whose flows are others. For a rule to publish, "
                f"leave {key} at 1, and have scenarios both with and without growth."
            )


def _at_every_bus(threat_model: ThreatModel, fleets: list[str]) -> Fleet:
    """The same fleet, with empty columns for the other buses of its island, where devices may yet come."""
    fleet, covered = threat_model.fleet, []
    for points in threat_model.points.values():
        ends, size = (points.from_bus, points.to_bus), len(points.bus)
        _, island = connected_components(sparse.csr_array((np.ones(len(ends[0])), ends), (size, size)), False)
        covered.append(set(points.bus[np.isin(island, island[np.isin(points.bus, fleet.buses)])].tolist()))
    columns = pd.MultiIndex.from_product([fleets, sorted(set.intersection(*covered))])
    operator, column = fleet.sparse_mw.tocoo().coords
    places, shape = (
        (operator, columns.get_indexer(fleet.columns)[column]),
        (len(fleet.operators), len(columns)),
    )
    of_fleets, buses = zip(*columns, strict=True)
    return Fleet(fleet.operators, buses, sparse.csr_array((fleet.sparse_mw.data, places), shape), of_fleets)


def design_rule(
    task: Task,
    screened_points: Sequence[ScreenedPoint],
    table: pd.DataFrame,
    headroom: Mapping[str, float] | None = None,
) -> tuple[Rule, Design]:
    """`screened_points` are the task's, at every bus that the rule is to cover. `table` has the devices.

    Their power is each fleet's `headroom` times that which operators will hold against the rule.
    """
    sets, everywhere = Sets.of(screened_points, task.too_many), screened_points[0].fleet
    factor = np.array([(headroom or {}).get(name, 1) for name in everywhere.fleets])
    details: dict[str, Any] = {"exists": True, "followed": True, "corridor_count": 0, "sets": len(sets)}
    details |= {"operating_points": len(sets.screened_points) if len(sets) else 0}
    details |= {"corridors": [], "tradeoff": [], "operators": []}
    undivided = Design(Segmentation.even(task.fleet), details={"rule": details})
    if not len(sets):
        undivided.notes.append("No attack can overload too many branches, so the rule needs no corridor.")
        return Rule.numbered(everywhere, np.zeros((0, len(factor)))), undivided
    if (is_lost := (sets.margin_mw[sets.members] <= 0).all(axis=1)).any():
        details |= {"exists": False, "followed": False}
        undivided.notes.append(
            f"No rule can exist. Overloaded with no attack: {sets.label(int(is_lost.argmax()))}."
        )
        return Rule.numbered(everywhere, np.full((1, len(factor)), np.inf)), undivided

    is_hackable = table["operator"].isin(task.fleet.operators)
    largest_unit_mw = _largest_unit_mw(task, table[is_hackable & (table["power_kw"] > 0)])
    portfolios = Portfolios.of(task.fleet.sparse_mw, largest_unit_mw)
    occupied = pd.MultiIndex.from_tuples(everywhere.columns).get_indexer(task.fleet.columns)
    draft, tradeoff = find_rule(
        sets.at(occupied), portfolios, task.settings.rule.max_corridors, task.deadline
    )
    notes = [STOPPED] if task.deadline.passed else []
    rule = publish(sets, draft.multipliers, draft.corridor_of, factor)

    listed_kw = table["power_kw"] / factor[everywhere.column_of(table)]
    hackable = table.assign(segment="", power_kw=listed_kw)[is_hackable]
    assignment = assign_segments(rule, hackable, task.settings.keep_sites_together, shared_numbers=False)
    if len(assignment.oversized):
        notes.append(_on_oversized(task, assignment.oversized, draft, largest_unit_mw))
    if len(assignment.oversized) > MAX_SEGMENTS:
        raise InputError(notes[-1])
    if not is_hackable.all():
        notes.append(
            f"The rule's proof covers the {len(task.fleet.operators):,} hackable operators only. "
            "For a rule to publish, set charging.hackable_operators: all."
        )
    details |= {
        "followed": bool((assignment.segments["load"] <= LIMIT).all()),
        "corridor_count": len(rule.corridors),
        "corridors": [_described(draft, number, name) for number, name in enumerate(rule.corridors)],
        "tradeoff": tradeoff,
        "operators": _heavy_operators(task, rule, occupied, assignment, factor[occupied]),
    }
    assigned = table.assign(segment=assignment.segment.reindex(table.index, fill_value=UNCOUNTED_SEGMENT))
    devices = assigned.filter(["device", "operator", "segment", "bus", "power_kw", "fleet"])
    return rule, Design(_plan_of(task, devices[is_hackable]), 0, notes, {"rule": details}, devices)


def _unit(task: Task) -> str:
    return "site" if task.settings.keep_sites_together is True else "device"


def _largest_unit_mw(task: Task, devices: pd.DataFrame) -> Floats:
    """By column."""
    power_kw = devices.groupby([task.fleet.column_of(devices), "operator", _unit(task)])["power_kw"].sum()
    return power_kw.groupby(level=0).max().to_numpy() / 1000


def _plan_of(task: Task, devices: pd.DataFrame) -> Segmentation:
    powered = devices[devices["power_kw"] > 0].astype({"segment": int})
    held_kw = powered.groupby(["operator", "segment", *place_columns(devices)])["power_kw"].sum()
    shares = (held_kw / held_kw.groupby(["operator", *place_columns(devices)]).transform("sum")).rename(
        "share"
    )
    return Segmentation.from_table(task.fleet, shares.reset_index().astype({"segment": "str"}))


def _described(draft: Draft, corridor: int, name: str) -> dict[str, Any]:
    members = draft.hardest_first(np.flatnonzero(draft.corridor_of == corridor))
    hardest = members[:200]
    rows = draft.sets.members[hardest][draft.multipliers[hardest, :-1] > 0.01]
    branches = list(dict.fromkeys(draft.sets.branch_names(rows)))[:_BRANCHES_LISTED]
    return {"corridor": int(name), "branches": branches, "sets": len(members)}


def _heavy_operators(
    task: Task, rule: Rule, occupied: Ints, assignment: Assignment, headroom: Floats
) -> list[dict[str, Any]]:
    loads = task.fleet.sparse_mw @ (rule.weight_per_mw[:, occupied] / headroom).T
    load = loads.max(axis=1)
    segments = assignment.segments.groupby("operator")["load"].agg(["size", "max"])
    heavy = np.argsort(-load, kind="stable")[: np.count_nonzero(load > _LEAST_LOAD_LISTED)]
    return [
        {
            "operator": (name := task.fleet.operators[operator]),
            "capacity_mw": float(task.fleet.total_mw[operator]),
            "segments": int(segments.loc[name, "size"]),
            "load": float(load[operator]),
            "corridor": int(rule.corridors[loads[operator].argmax()]),
            "fullest_segment": float(segments.loc[name, "max"]),
        }
        for operator in heavy
    ]


def _on_oversized(task: Task, oversized: pd.DataFrame, draft: Draft, largest_unit_mw: Floats) -> str:
    worst, unit = oversized.loc[oversized["load"].idxmax()], _unit(task)
    members = np.flatnonzero(draft.corridor_of == int(worst["corridor"]) - 1)
    bus = task.fleet.column_of(worst.to_frame().T).item()
    at_bus = draft.sets.at(np.array([bus])).weights(members, draft.multipliers[members])
    # Any rule that the fleet can follow allows each unit as a segment, and cannot limit their number.
    alone_mw, copies = (
        sparse.diags_array(largest_unit_mw, format="csr"),
        np.full(len(largest_unit_mw), task.budget),
    )
    task.deadline = Deadline(task.solver.time_limit_s)
    try:
        is_proven = not task.constraints and task.breach_of(alone_mw, copies) is not None
    except UndecidedError:
        is_proven = False
    claim = "No rule can exist" if is_proven else "No rule was found"
    return (
        f"{claim} that this fleet can follow. The {unit} '{worst['name']}' of '{worst['operator']}', with "
        f"{worst['capacity_mw']:g} MW at bus '{worst['bus']}', is alone {worst['load']:.3g} times the limit "
        f"of corridor {worst['corridor']}, which protects {draft.sets.label(members[at_bus.argmax()])}. "
        f"Each {unit} that is too large ({len(oversized):,} in all) has a segment of its own in the plan, "
        "and the rule's proof does not cover that plan."
    )
