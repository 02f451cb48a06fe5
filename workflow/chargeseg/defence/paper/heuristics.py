"""The paper's schemes that split segments: clus_seg_N, itin_thres_N and itin_clus_N."""

import logging
from collections.abc import Callable

import numpy as np

from chargeseg.attack.segmentation import Floats, Ints, Segmentation, check_segment_count
from chargeseg.attack.worst import worst_attack
from chargeseg.defence.paper.clustering import Splitter
from chargeseg.defence.task import STOPPED, Design, Task
from chargeseg.solver import Deadline

logger = logging.getLogger(__name__)

Split = Callable[[int, Floats], Floats]


def clustered(task: Task, parts: int) -> Design:
    splitter, whole = Splitter(task, parts), Segmentation.even(task.fleet)
    plan = _split(whole, whole.copies, splitter.split)
    return Design(plan, details={"clusterings": dict(splitter.solved_by)})


def iterative_even(task: Task, parts: int) -> Design:
    return _iterate(task, lambda _, shares: np.tile(shares / parts, (parts, 1)))


def iterative_clustered(task: Task, parts: int) -> Design:
    splitter = Splitter(task, parts)
    design = _iterate(task, splitter.split)
    design.details["clusterings"] = dict(splitter.solved_by)
    return design


def _iterate(task: Task, split: Split) -> Design:
    """Split the segments of the worst attack, over and over."""
    plan, limit = Segmentation.even(task.fleet), task.settings.iteration_limit
    history, notes = [], []
    for iteration in range(limit + 1):
        deadline = Deadline(min(task.solver.time_limit_s, task.deadline.remaining_s))
        found = [worst_attack(exposure, plan, task.solver, deadline) for exposure in task.exposures.values()]
        attack = max((attack for attack, _ in found), key=lambda attack: len(attack.rows))
        overloads, upper_bound = len(attack.rows), max(bound for _, bound in found)
        history.append({"segments": plan.segments, "overloads": overloads, "upper_bound": upper_bound})
        logger.info("Iteration %d: %d segments, %d overloads", iteration, plan.segments, overloads)
        if upper_bound > overloads and STOPPED not in notes:
            notes.append(STOPPED)
        if overloads < task.too_many:
            break
        if iteration == limit:
            notes.append(f"The plan is not safe after the limit of {limit} iterations.")
            break
        finer = _split(plan, attack.picks, split)
        if finer.segments == plan.segments:
            notes.append("The plan is not safe, and this scheme cannot split the hacked segments further.")
            break
        plan = finer
    return Design(plan, notes=notes, details={"iterations": history})


def _split(plan: Segmentation, picks: Ints, split: Split) -> Segmentation:
    """Replace `picks` copies of each kind by their parts."""
    operators: list[int] = []
    rows: list[Floats] = []
    for operator, shares, copies, picked in zip(plan.operator, plan.shares, plan.copies, picks, strict=True):
        parts = [shares] * (copies - picked) + (list(split(operator, shares)) * picked if picked else [])
        operators += [operator] * len(parts)
        rows += parts
    check_segment_count(len(rows))
    return Segmentation.from_shares(plan.fleet, operators, np.array(rows))
