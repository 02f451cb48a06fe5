"""The paper's schemes that split segments: clus_seg_N, itin_thres_N and itin_clus_N."""

import logging
from collections.abc import Callable

import numpy as np
from scipy import sparse

from chargeseg.algorithms.clustering import Splitter
from chargeseg.algorithms.context import Context, Proposal
from chargeseg.algorithms.problem import AdversaryProblem
from chargeseg.algorithms.solving import worst_attack
from chargeseg.algorithms.task import STOPPED, Task
from chargeseg.model.fleet import Floats, Ints
from chargeseg.model.segmentation import Segmentation, check_added_segments

logger = logging.getLogger(__name__)

Split = Callable[[int, Floats], Floats]


def clustered(context: Context) -> Proposal:
    splitter = Splitter(context.task, int(context.method.parameter))
    whole = Segmentation.even(context.task.fleet)
    plan = _split(whole, whole.copies, splitter.split)
    return Proposal(plan, details={"clusterings": dict(splitter.solved_by)})


def iterative_even(context: Context) -> Proposal:
    parts = int(context.method.parameter)
    return _iterate(context.task, lambda _, shares: np.tile(shares / parts, (parts, 1)))


def iterative_clustered(context: Context) -> Proposal:
    splitter = Splitter(context.task, int(context.method.parameter))
    proposal = _iterate(context.task, splitter.split)
    proposal.details["clusterings"] = dict(splitter.solved_by)
    return proposal


def _iterate(task: Task, split: Split) -> Proposal:
    """Split the segments of the worst attack, over and over."""
    plan, limit = Segmentation.even(task.fleet), task.settings.iteration_limit
    history, notes = [], []
    for iteration in range(limit + 1):
        deadline = task.next_deadline()
        problems = (AdversaryProblem.of(screened, plan) for screened in task.screened_points.values())
        found = [worst_attack(problem, task.solver, deadline) for problem in problems]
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
    return Proposal(plan, notes=notes, details={"iterations": history})


def _split(plan: Segmentation, picks: Ints, split: Split) -> Segmentation:
    """Replace `picks` copies of each kind by their parts."""
    parts: list[Floats] = []
    kinds = np.repeat(np.arange(len(picks)), plan.copies - picks).tolist()
    kept = plan.sparse_shares[kinds]
    for kind in np.flatnonzero(picks).tolist():
        own = list(split(plan.operator[kind], plan.sparse_shares[[kind]].toarray()[0])) * picks[kind]
        parts += own
        kinds += [kind] * len(own)
    check_added_segments(len(kinds) - len(plan.fleet.operators))
    shares = sparse.vstack([kept, sparse.csr_array(np.reshape(parts, (-1, kept.shape[1])))], format="csr")
    # Parts take the place of the segment that they come from.
    order = np.argsort(kinds, kind="stable")
    return Segmentation.from_shares(plan.fleet, plan.operator[kinds][order], shares[order])
