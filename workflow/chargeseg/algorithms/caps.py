"""Plans from a limit on the MW in a segment: uni_thres_MW and best_cap."""

import logging
import math

import numpy as np

from chargeseg.algorithms.context import Context, Proposal
from chargeseg.algorithms.counts import is_divisible
from chargeseg.algorithms.task import PROGRESS, STOPPED, Task, UndecidedError, ViolatingAttack
from chargeseg.model.fleet import Fleet, Ints
from chargeseg.model.segmentation import Segmentation, check_added_segments
from chargeseg.sizes import MAX_SEGMENTS

logger = logging.getLogger(__name__)


def counts_under(fleet: Fleet, cap_mw: float, divisible: np.ndarray | bool = True) -> Ints:
    # An operator of exactly twice the cap needs two segments, whatever the rounding of its sum.
    counts = np.maximum(np.ceil(fleet.total_mw / cap_mw - 1e-9) * divisible, 1)
    check_added_segments(int(counts.sum()) - len(counts))
    return counts.astype(int)


def unsegmented(context: Context) -> Proposal:
    return Proposal(Segmentation.even(context.task.fleet))


def uniform_threshold(context: Context) -> Proposal:
    task, cap_mw = context.task, context.method.parameter
    counts = counts_under(task.fleet, cap_mw, is_divisible(task))
    return Proposal(Segmentation.even(task.fleet, counts), details={"cap_mw": cap_mw})


def filled_in_order(
    fleet: Fleet, cap_mw: float, bus_order: Ints, divisible: np.ndarray | bool = True
) -> Segmentation:
    """As many segments as the cap asks for, each filled up to it before the next is begun."""
    counts = counts_under(fleet, cap_mw, divisible)
    divided = np.flatnonzero(counts > 1)
    if not len(divided):
        return Segmentation.even(fleet)
    large, shares = fleet.only(divided), []
    for capacity_mw, count in zip(large.capacity_mw[:, bus_order], counts[divided], strict=True):
        end_mw = capacity_mw.cumsum()
        edges_mw = np.append(cap_mw * np.arange(count), np.inf)
        below_mw = np.clip(edges_mw[:, None] - (end_mw - capacity_mw), 0, capacity_mw)
        in_order = np.diff(below_mw, axis=0) / np.where(capacity_mw > 0, capacity_mw, 1)
        shares.append(in_order[:, np.argsort(bus_order)])
    owner = np.repeat(np.arange(len(divided)), counts[divided])
    return Segmentation.from_shares(large, owner, np.vstack(shares)).within(fleet)


def attack_by_small_operators(task: Task) -> ViolatingAttack | None:
    """An attack on those operators alone that may not be divided. It breaks every plan."""
    small = np.flatnonzero(~is_divisible(task))
    # A user's constraints may name segments, so an attack on one plan need not be one on the next.
    if not len(small) or task.constraints:
        return None
    try:
        return task.violating_attack_on(task.fleet.sparse_mw[small])
    except UndecidedError:
        return None


def best_cap(context: Context) -> Proposal:
    return largest_safe_cap(context.task.with_step_limit())


def largest_safe_cap(task: Task, exactly: bool = True) -> Proposal:
    """Bisect over the caps at which some operator's count changes. A lower cap is never less safe.

    That need not hold under a user's constraints. Unless `exactly`, a cap within a factor of two will do.
    """
    fleet, divisible, stopped = task.fleet, is_divisible(task), False
    if attack_by_small_operators(task):
        note = (
            f"No defence exists: the operators below {task.settings.divide_from_mw:g} MW, which may not be "
            "divided, allow an unsafe attack on their own. The plan given is the unsegmented fleet."
        )
        return Proposal(Segmentation.even(fleet), notes=[note], details={"defence_exists": False})

    def is_safe(cap_mw: float) -> bool:
        nonlocal stopped
        plan = Segmentation.even(fleet, counts_under(fleet, cap_mw, divisible))
        try:
            verdict = "not safe" if task.violating_attack(plan) else "safe"
        except UndecidedError:
            verdict, stopped = "unproven", True
        logger.info("Cap of %.2f MW: %s", cap_mw, verdict, extra=PROGRESS)
        return verdict == "safe"

    finest_mw = fleet.total_mw.sum() / MAX_SEGMENTS
    safe_mw = unsafe_mw = fleet.total_mw.max()
    while not is_safe(safe_mw):
        if safe_mw <= finest_mw:
            note = f"No cap was shown to be safe within the limit of {MAX_SEGMENTS:,} added segments."
            return Proposal(Segmentation.even(fleet), notes=[note, STOPPED] if stopped else [note])
        unsafe_mw, safe_mw = safe_mw, max(safe_mw / 2, finest_mw)
    steps = {total / k for total in fleet.total_mw[divisible] for k in range(1, int(total / safe_mw) + 1)}
    caps = [safe_mw, *sorted(cap for cap in steps if safe_mw < cap < unsafe_mw)]
    low, high = 0, len(caps)
    while exactly and high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if is_safe(caps[middle]) else (low, middle)
    counts = counts_under(fleet, caps[low], divisible)
    details = _cap_range(fleet, counts, divisible)
    details["largest_cap_proven"] = exactly and not stopped and not task.constraints
    return Proposal(Segmentation.even(fleet, counts), notes=[STOPPED] if stopped else [], details=details)


def _cap_range(fleet: Fleet, counts: Ints, divisible: np.ndarray) -> dict[str, float | None]:
    """Every cap from `cap_mw` up to, but not including, `same_plan_below_mw` gives these counts."""
    largest_mw = float((fleet.total_mw / counts)[divisible if divisible.any() else slice(None)].max())
    split = counts > 1
    next_mw = float((fleet.total_mw[split] / (counts[split] - 1)).min(initial=math.inf))
    # Rounded down, the cap would ask for one more segment.
    rounded_mw = math.ceil(largest_mw * 1000 - 1e-7) / 1000
    return {
        "cap_mw": rounded_mw if rounded_mw < next_mw else largest_mw,
        "same_plan_below_mw": next_mw if split.any() else None,
    }
