"""The method `rule`: a table of corridors, and the plan in whole devices that follows from it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from chargeseg.algorithms.assignment import UNCOUNTED_SEGMENT, Devices
from chargeseg.algorithms.problem import ScreenedPoint
from chargeseg.algorithms.task import STOPPED, Design, Task, UndecidedError
from chargeseg.errors import InputError
from chargeseg.limits import MAX_SEGMENTS
from chargeseg.model.fleet import Floats, Ints
from chargeseg.model.segmentation import Segmentation
from chargeseg.policies.weighted_cap.compliance import Following, follow
from chargeseg.policies.weighted_cap.corridors import Draft
from chargeseg.policies.weighted_cap.search import find_rule
from chargeseg.policies.weighted_cap.sets import Holders, Sets
from chargeseg.policies.weighted_cap.table import LIMIT, Rule, publish
from chargeseg.solver import Deadline

_LEAST_LOAD_LISTED = 0.5
_BRANCHES_LISTED = 6


def design_rule(
    task: Task, screened_points: Sequence[ScreenedPoint], table: pd.DataFrame, headroom: float = 1
) -> tuple[Rule, Design]:
    """`screened_points` are the task's, at every bus that the rule is to cover. `table` has the devices.

    Their power is `headroom` times that which operators will hold against the rule.
    """
    sets, buses = Sets.of(screened_points, task.too_many), screened_points[0].fleet.buses
    details: dict[str, Any] = {"exists": True, "followed": True, "corridor_count": 0, "sets": len(sets)}
    details |= {"operating_points": len(sets.screened_points) if len(sets) else 0}
    details |= {"corridors": [], "tradeoff": [], "operators": []}
    undivided = Design(Segmentation.even(task.fleet), details={"rule": details})
    if not len(sets):
        undivided.notes.append("No attack can overload too many branches, so the rule needs no corridor.")
        return Rule.numbered(buses, np.zeros((0, len(buses)))), undivided
    if (is_lost := (sets.margin_mw[sets.members] <= 0).all(axis=1)).any():
        details |= {"exists": False, "followed": False}
        undivided.notes.append(
            f"No rule can exist. Overloaded with no attack: {sets.label(int(is_lost.argmax()))}."
        )
        return Rule.numbered(buses, np.full((1, len(buses)), np.inf)), undivided

    pieces = Devices(task, table).pieces
    largest_piece_mw = np.zeros(len(task.fleet.buses))
    np.maximum.at(largest_piece_mw, pieces.bus, pieces.power_mw)
    holders = Holders.of(task.fleet.sparse_mw, largest_piece_mw)
    occupied = pd.Index(buses).get_indexer(task.fleet.buses)
    draft, tradeoff = find_rule(sets.at(occupied), holders, task.settings.rule.max_corridors, task.deadline)
    notes = [STOPPED] if task.deadline.passed else []
    rule = publish(sets, draft.mixes, draft.home, headroom)

    is_hackable = table["operator"].isin(task.fleet.operators)
    hackable = table.assign(segment="", power_kw=table["power_kw"] / headroom)[is_hackable]
    following = follow(rule, hackable, task.settings.keep_sites_together, shared_numbers=False)
    if len(following.misfits):
        notes.append(_on_misfits(task, following.misfits, draft, largest_piece_mw))
    if len(following.misfits) > MAX_SEGMENTS:
        raise InputError(notes[-1])
    if not is_hackable.all():
        notes.append(
            f"The rule's proof covers the {len(task.fleet.operators):,} hackable operators only. "
            "For a rule to publish, set charging.hackable_operators: all."
        )
    details |= {
        "followed": bool((following.segments["load"] <= LIMIT).all()),
        "corridor_count": len(rule.corridors),
        "corridors": [_described(draft, number, name) for number, name in enumerate(rule.corridors)],
        "tradeoff": tradeoff,
        "operators": _heavy_operators(task, rule, occupied, following, headroom),
    }
    assigned = table.assign(segment=following.segment.reindex(table.index, fill_value=UNCOUNTED_SEGMENT))
    devices = assigned[["device", "operator", "segment", "bus", "power_kw"]]
    return rule, Design(_plan_of(task, devices[is_hackable]), 0, notes, {"rule": details}, devices)


def _plan_of(task: Task, devices: pd.DataFrame) -> Segmentation:
    powered = devices[devices["power_kw"] > 0].astype({"segment": int})
    held_kw = powered.groupby(["operator", "segment", "bus"])["power_kw"].sum()
    shares = (held_kw / held_kw.groupby(["operator", "bus"]).transform("sum")).rename("share")
    return Segmentation.from_table(task.fleet, shares.reset_index().astype({"segment": "str"}))


def _described(draft: Draft, corridor: int, name: str) -> dict[str, Any]:
    members = draft.hardest_first(np.flatnonzero(draft.home == corridor))
    hardest = members[:200]
    rows = draft.sets.members[hardest][draft.mixes[hardest, :-1] > 0.01]
    branches = list(dict.fromkeys(draft.sets.branch_names(rows)))[:_BRANCHES_LISTED]
    return {"corridor": int(name), "branches": branches, "sets": len(members)}


def _heavy_operators(
    task: Task, rule: Rule, occupied: Ints, following: Following, headroom: float
) -> list[dict[str, Any]]:
    loads = task.fleet.sparse_mw @ rule.weight_per_mw[:, occupied].T / headroom
    load = loads.max(axis=1)
    segments = following.segments.groupby("operator")["load"].agg(["size", "max"])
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


def _on_misfits(task: Task, misfits: pd.DataFrame, draft: Draft, largest_piece_mw: Floats) -> str:
    worst, unit = (
        misfits.loc[misfits["load"].idxmax()],
        "site" if task.settings.keep_sites_together else "device",
    )
    members = np.flatnonzero(draft.home == int(worst["corridor"]) - 1)
    bus = task.fleet.buses.index(worst["bus"])
    at_bus = draft.sets.at(np.array([bus])).weights(members, draft.mixes[members])
    # Any rule that the fleet can follow allows each piece as a segment, and cannot limit their number.
    alone_mw, copies = (
        sparse.diags_array(largest_piece_mw, format="csr"),
        np.full(len(largest_piece_mw), task.budget),
    )
    task.deadline = Deadline(task.solver.time_limit_s)
    try:
        is_proven = task.breach_of(alone_mw, copies) is not None
    except UndecidedError:
        is_proven = False
    claim = "No rule can exist" if is_proven else "No rule was found"
    return (
        f"{claim} that this fleet can follow. The {unit} '{worst['name']}' of '{worst['operator']}', with "
        f"{worst['capacity_mw']:g} MW at bus '{worst['bus']}', is alone {worst['load']:.3g} times the limit "
        f"of corridor {worst['corridor']}, which protects {draft.sets.label(members[at_bus.argmax()])}. "
        f"Each {unit} that is too large ({len(misfits):,} in all) has a segment of its own in the plan, "
        "and the rule's proof does not cover that plan."
    )
