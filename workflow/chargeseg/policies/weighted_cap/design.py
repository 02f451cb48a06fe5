"""The methods `rule` and `standing_rule`: a table of corridors, and the plan in whole devices under it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from chargeseg.algorithms.assignment import UNCOUNTED_SEGMENT
from chargeseg.algorithms.context import Context, Plan, Proposal
from chargeseg.algorithms.problem import ScreenedPoint, step_weights
from chargeseg.algorithms.reach import screen_points
from chargeseg.algorithms.single_branch import plan_of
from chargeseg.algorithms.task import STOPPED, Task, UndecidedError
from chargeseg.algorithms.threat import ThreatModel
from chargeseg.config.charging import fleet_key
from chargeseg.config.methods import STANDING_RULE
from chargeseg.coverage import Coverage, fleet_title
from chargeseg.errors import InputError, SolverError
from chargeseg.files import PathLike
from chargeseg.grid.ptdf import Ptdf
from chargeseg.model.fleet import Fleet, Floats, Ints
from chargeseg.model.segmentation import Segmentation
from chargeseg.policies.weighted_cap.corridors import Draft
from chargeseg.policies.weighted_cap.folder import PublishedRule
from chargeseg.policies.weighted_cap.packing import Assignment, assign_segments
from chargeseg.policies.weighted_cap.search import find_rule
from chargeseg.policies.weighted_cap.sets import DeviceGroups, Sets
from chargeseg.policies.weighted_cap.table import LIMIT, Rule, check_proof, published
from chargeseg.sizes import MAX_SEGMENTS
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


def make_rule(context: Context) -> Proposal:
    threat_model, task, stages = context.threat_model, context.task, context.stages
    fleets = stages.study.all_fleets
    columns = _at_every_bus(threat_model, list(fleets))
    coverage = Coverage.of(stages.study, threat_model.fleet_table, stages.source, threat_model.points)
    coverage = coverage.doubting(stages.row_notes, stages.grouping)
    if context.method.family == STANDING_RULE.family:
        rule, proposal = design_standing_rule(task, threat_model, columns, stages.devices)
        headroom = dict.fromkeys(fleets, 1.0)
        # The range of loads is the grid operator's concern, and is not published.
        covered = {"load_mw": (0, 0), "coincidence": task.settings.envelope.coincidence, "any_fleet": True}
        coverage = coverage.with_table(covered).model_copy(update={"envelope": None})
    else:
        screened_points = [
            screened
            for name, points in threat_model.points.items()
            for screened in screen_points(name, points, columns, threat_model.attacker, task.budget).values()
        ]
        # Below 1 it would let a real segment hold more than the proof allows.
        growth = {name: max(fleet.growth, 1) for name, fleet in fleets.items()}
        rule, proposal = design_rule(task, screened_points, stages.devices, growth)
        of_scenarios = {points.growth for points in threat_model.points.values()}
        headroom = {name: growth[name] * max(of_scenarios) for name in fleets}
        for name, fleet in fleets.items():
            proposal.notes.extend(_on_growth(name, fleet.growth, of_scenarios))
    if task.constraints:
        proposal.notes.append(
            f"The weights take no account of {task.constraints.origin}. They are safe, and may ask for more "
            "than is needed."
        )
    proposal.finish = partial(_with_files, context, rule, headroom, coverage)
    return proposal


def _with_files(
    context: Context, rule: Rule, headroom: Mapping[str, float], coverage: Coverage, plan: Plan
) -> RulePlan:
    """Each fleet's `siting` lets operators put their devices at the buses that the study would."""
    budget, sited = context.task.budget, context.stages.sited_devices
    max_overloads = 0 if coverage.standing else context.settings.max_overloads
    coverage = coverage.judged(budget, max_overloads, plan.summary["scenarios"]).without_names()
    of_the_rule = {"proofs": ["rule"], "constraints": False, "nearest_loading": None, "margin_used": None}
    each: dict[str, dict[str, Any]] = {}
    for name, fleet in context.stages.study.all_fleets.items():
        each[name] = {"headroom": headroom[name], "siting": fleet.siting}
        own = sited[sited["fleet"] == name] if "fleet" in sited else sited
        if (farthest_km := own["distance_km"].max()) > fleet.far_distance_km:
            each[name]["farthest_km"] = math.ceil(farthest_km)
    about = {
        "budget": budget,
        "max_overloads": max_overloads,
        "standing": coverage.standing,
        "max_step_mw": context.settings.max_step_mw,
        "scenarios": list(context.threat_model.points),
        **next(iter(each.values())),
        **({"fleets": each} if rule.fleets else {}),
        "coverage": coverage.model_copy(update=of_the_rule).model_dump(),
    }
    return RulePlan(**vars(plan), published=PublishedRule.of(rule, context.stages.buses, about))


def _on_growth(fleet: str, growth: float, of_scenarios: set[float]) -> Iterator[str]:
    key = f"{fleet_key(fleet)}.growth"
    if growth > 1:
        yield (
            f"The weights include {key} ({growth:g}), so they apply to the power in the fleet's "
            "file. The plan's devices.csv has the grown power."
        )
    if not any(math.isclose(growth * factor, 1) for factor in of_scenarios):
        sizes = " and ".join(f"{growth * factor:g}" for factor in sorted(of_scenarios))
        remedy = f"leave {key} at 1, and " * (growth != 1) + "have a scenario with no growth"
        yield (
            f"The rule is made for {sizes} times the power in the file of {fleet_title(fleet)}, and its "
            f"proof does not cover the fleet as it is, whose flows differ. For a rule to publish, {remedy}."
        )


def _at_every_bus(threat_model: ThreatModel, fleets: list[str]) -> Fleet:
    """The same fleet, with empty columns for the other buses of its island, where devices may yet come."""
    fleet, covered = threat_model.fleet, []
    for points in threat_model.points.values():
        grid = Ptdf(points.state(), fleet.buses)
        covered.append(set(points.bus[np.isin(grid.island, grid.island[grid.buses])].tolist()))
    columns = pd.MultiIndex.from_product([fleets, sorted(set.intersection(*covered))])
    placing = sparse.eye_array(len(columns), format="csr")[columns.get_indexer(fleet.columns)]
    of_fleets, buses = zip(*columns, strict=True)
    return Fleet(fleet.operators, buses, fleet.sparse_mw @ placing, of_fleets)


def design_rule(
    task: Task,
    screened_points: Sequence[ScreenedPoint],
    devices: pd.DataFrame,
    growth: Mapping[str, float] | None = None,
) -> tuple[Rule, Proposal]:
    """`screened_points` are the task's, at every bus that the rule is to cover.

    The power in `devices` is each fleet's `growth` times that which operators list.
    """
    if task.too_many > 1 and any(np.isin(p.branch, p.points.emulated).any() for p in screened_points):
        raise InputError(
            "defence.max_overloads: an attack may take an HVDC link that emulates an AC line to its range, "
            "and beyond that no rule can be proven. Set this key to 0."
        )
    sets, columns = Sets.of(screened_points, task.too_many), screened_points[0].fleet
    factor = np.array([(growth or {}).get(name, 1) for name in columns.fleets])
    details = {"standing": False, "operating_points": len(sets.screened_points) if len(sets) else 0}
    if (is_lost := (sets.margin_mw[sets.members] <= 0).all(axis=1)).any():
        note = f"No rule can exist. Overloaded with no attack: {sets.label(int(is_lost.argmax()))}."
        details = _no_corridors(task, sets) | details | {"exists": False, "followed": False}
        proposal = Proposal(Segmentation.even(task.fleet), notes=[note], details={"rule": details})
        return Rule.numbered(columns, np.full((1, len(factor)), np.inf)), proposal
    rule, proposal = _designed(task, sets, columns, step_weights(screened_points), devices, factor)
    proposal.details["rule"] |= details
    if not rule.corridors:
        proposal.notes.append("No attack can overload too many branches, so the rule needs no corridor.")
    return rule, proposal


def design_standing_rule(
    task: Task, threat_model: ThreatModel, columns: Fleet, devices: pd.DataFrame
) -> tuple[Rule, Proposal]:
    """`columns` has every bus of the island. The devices decide only which rows share a corridor."""
    # Imported here, so that a plain rule is not made again when the code of the tables changes.
    from chargeseg.policies.weighted_cap.standing import Sensitivity, envelope_of, proposed_limits_mw

    settings, scenarios = task.settings.rule, threat_model.points.values()
    envelope = envelope_of(threat_model, task.settings.envelope)
    sensitivity = Sensitivity.of(envelope, columns, task.budget)
    limit_mw = proposed_limits_mw(envelope.grid, scenarios, settings)
    step_per_mw = np.array([corner.up + corner.down for corner in envelope.flexibilities(columns)])
    sets, factor = sensitivity.sets(limit_mw), np.ones(len(columns.buses))
    rule, proposal = _designed(task, sets, columns, step_per_mw, devices, factor)
    if (sensitivity.table(rule, limit_mw).limits.limit_mw < limit_mw).any():
        raise SolverError("The standing rule fails its own check: its weights need lower limits.")
    hours = sum(len(points.snapshot) for points in scenarios)
    proposal.details["rule"] |= {
        "standing": True,
        "operating_points": hours * (1 + len(envelope.grid.outages)),
        **settings.model_dump(include={"max_margin_share", "min_margin_mw"}),
    }
    return rule, proposal


def _no_corridors(task: Task, sets: Sets) -> dict[str, Any]:
    """The field `rule` of the summary, before any search."""
    sizes = {"corridor_count": 0, "sets": len(sets), "max_step_mw": task.settings.max_step_mw}
    return {"exists": True, "followed": True, **sizes, "corridors": [], "tradeoff": [], "operators": []}


def _designed(
    task: Task, sets: Sets, columns: Fleet, step_per_mw: Floats, devices: pd.DataFrame, factor: Floats
) -> tuple[Rule, Proposal]:
    """Gather the sets into corridors, add that of the step limit, and pack the devices under the rule.

    `step_per_mw[case, column]` is the step that one hacked MW can make. The power in `devices` is
    `factor[column]` times the listed one, to which the weights apply.
    """
    details, max_step_mw = _no_corridors(task, sets), task.settings.max_step_mw
    exact = step = np.zeros((0, len(factor)))
    if max_step_mw is not None:
        exact = step = task.budget * step_per_mw.max(axis=0, keepdims=True) / max_step_mw
    is_hackable = devices["operator"].isin(task.fleet.operators)
    largest_unit_mw = _largest_unit_mw(task, devices[is_hackable & (devices["power_kw"] > 0)])
    occupied = pd.MultiIndex.from_tuples(columns.columns).get_indexer(task.fleet.columns)
    draft, notes = None, []
    if len(sets):
        if (max_corridors := task.settings.rule.max_corridors - len(step)) < 1:
            raise InputError("defence.rule.max_corridors: must be 2 or more with defence.max_step_mw.")
        groups = DeviceGroups.of(task.fleet.sparse_mw, largest_unit_mw, step[:, occupied])
        draft, tradeoff = find_rule(sets.at(occupied), groups, max_corridors, task.deadline)
        notes += [STOPPED] * task.deadline.passed
        members = [np.flatnonzero(draft.corridor_of == number) for number in range(len(draft.corridors))]
        # The search saw only the occupied buses, in single precision.
        exact = np.vstack([*(sets.corridor(which, draft.multipliers) for which in members), step])
        details["tradeoff"] = [each | {"corridors": each["corridors"] + len(step)} for each in tradeoff]
        details["corridors"] = [_described(draft, number, which) for number, which in enumerate(members)]
    rule = published(columns, factor * exact)
    if draft:
        check_proof(rule.weight_per_mw / factor, sets, draft.multipliers, draft.corridor_of)
    if not rule.corridors:
        return rule, Proposal(Segmentation.even(task.fleet), details={"rule": details})
    details["corridors"] += [{"corridor": len(exact), "branches": [], "sets": 0, "step": True}] * len(step)

    listed_kw = devices["power_kw"] / factor[columns.column_of(devices)]
    hackable = devices.assign(segment="", power_kw=listed_kw)[is_hackable]
    assignment = assign_segments(rule, hackable, task.settings.keep_sites_together, shared_numbers=False)
    if len(assignment.oversized):
        notes.append(_on_oversized(task, assignment.oversized, draft, largest_unit_mw))
    if len(assignment.oversized) > MAX_SEGMENTS:
        raise InputError(notes[-1])
    if not is_hackable.all():
        notes.append(
            f"The plan keeps only the {len(task.fleet.operators):,} hackable operators to the rule, and the "
            "proof covers no others. For a rule to publish, set charging.hackable_operators: all."
        )
    details |= {
        "followed": bool((assignment.segments["load"] <= LIMIT).all()),
        "corridor_count": len(rule.corridors),
        "operators": _heavy_operators(task, rule, occupied, assignment, factor[occupied]),
    }
    assigned = devices.assign(segment=assignment.segment.reindex(devices.index, fill_value=UNCOUNTED_SEGMENT))
    assigned = assigned.filter(["device", "operator", "segment", "bus", "power_kw", "fleet"])
    plan = plan_of(assigned[is_hackable].sort_values("segment", key=pd.to_numeric, kind="stable"), task.fleet)
    return rule, Proposal(plan, 0, notes, {"rule": details}, assigned)


def _unit(task: Task) -> str:
    return "site" if task.settings.keep_sites_together is True else "device"


def _largest_unit_mw(task: Task, devices: pd.DataFrame) -> Floats:
    """By column."""
    power_kw = devices.groupby([task.fleet.column_of(devices), "operator", _unit(task)])["power_kw"].sum()
    return power_kw.groupby(level=0).max().to_numpy() / 1000


def _described(draft: Draft, number: int, members: Ints) -> dict[str, Any]:
    hardest = draft.hardest_first(members)[:200]
    rows = draft.sets.members[hardest][draft.multipliers[hardest, :-1] > 0.01]
    branches = list(dict.fromkeys(draft.sets.branch[rows].tolist()))[:_BRANCHES_LISTED]
    return {"corridor": number + 1, "branches": branches, "sets": len(members)}


def _heavy_operators(
    task: Task, rule: Rule, occupied: Ints, assignment: Assignment, factor: Floats
) -> list[dict[str, Any]]:
    loads = task.fleet.sparse_mw @ (rule.weight_per_mw[:, occupied] / factor).T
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


def _on_oversized(task: Task, oversized: pd.DataFrame, draft: Draft | None, largest_unit_mw: Floats) -> str:
    worst, unit = oversized.loc[oversized["load"].idxmax()], _unit(task)
    claim, purpose, corridor = "No rule was found", "keeps to defence.max_step_mw", int(worst["corridor"]) - 1
    if draft and len(members := np.flatnonzero(draft.corridor_of == corridor)):
        bus = task.fleet.column_of(worst.to_frame().T)
        at_bus = draft.sets.at(bus).weights(members, draft.multipliers[members])
        purpose = f"protects {draft.sets.label(members[at_bus.argmax()])}"
        if not draft.sets.screened_points:
            purpose += ". A larger defence.rule.min_margin_mw or max_margin_share lowers its weights"
        elif _units_alone_are_unsafe(task, largest_unit_mw):
            claim = "No rule can exist"
    return (
        f"{claim} that this fleet can follow. The {unit} '{worst['name']}' of '{worst['operator']}', with "
        f"{worst['capacity_mw']:g} MW at bus '{worst['bus']}', is alone {worst['load']:.3g} times the limit "
        f"of corridor {worst['corridor']}, which {purpose}. "
        f"Each {unit} that is too large ({len(oversized):,} in all) has a segment of its own in the plan, "
        "and the rule's proof does not cover that plan."
    )


def _units_alone_are_unsafe(task: Task, largest_unit_mw: Floats) -> bool:
    """Any rule that the fleet can follow allows each unit as a segment, and cannot limit their number."""
    alone_mw = sparse.diags_array(largest_unit_mw, format="csr")
    copies = np.repeat(np.arange(len(largest_unit_mw)), max(task.budget, 1))
    task.deadline = Deadline(task.solver.time_limit_s)
    try:
        return not task.constraints and task.violating_attack_on(alone_mw[copies]) is not None
    except UndecidedError:
        return False
