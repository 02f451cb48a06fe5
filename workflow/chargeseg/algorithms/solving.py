"""The ways to solve one adversary problem. Each gives an attack, and a bound on all attacks.

Thousands of kinds of segment are cut to a shortlist, and one *aggregate* kind takes the place of the rest.
It is at least as strong as each of them, so this is a relaxation: its bound holds for the whole fleet.
docs/method.md has the proof.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from chargeseg.algorithms.branch_and_cut import Search
from chargeseg.algorithms.problem import AdversaryProblem, Attack
from chargeseg.algorithms.screening import Screen
from chargeseg.config.solver import SolverSettings
from chargeseg.model.bound import best_picks
from chargeseg.model.fleet import Floats, Ints
from chargeseg.model.limits import Flexibility
from chargeseg.solver import Deadline

# An attack, and a bound on the overloads of all attacks.
Answer = tuple[Attack, int]
Solve = Callable[[AdversaryProblem], Answer]

# The aggregate adds flow through a load of this share of its range, which hardly counts as net load.
_PUSH = 0.02


def by_shortlist(
    problem: AdversaryProblem, solve: Solve, deadline: Deadline, goal: int | None = None
) -> Answer:
    """What `solve` would answer for all kinds. The list grows until the attack needs no aggregate."""
    best, bound = problem.no_attack(), len(problem.rows)
    if bound < (goal or 1):
        return best, bound
    if not sparse.issparse(problem.screen.capacity_mw):
        return solve(problem)
    values_mw = problem.screen.values(problem.ptdf, 0.0)
    # A short list seldom settles the most overloads, and a longer one costs far less than a second search.
    depth = max(problem.screen.budget, 1) * (1 if goal else 3)
    while True:
        listed = _most_useful(problem, values_mw, depth)
        real = _of_kinds(problem, listed)
        is_everyone = len(listed) == len(problem.screen.copies)
        attack, new_bound = solve(real if is_everyone else _with_aggregate(real, problem, values_mw, listed))
        bound = min(bound, new_bound)
        is_refuted = goal is not None and bound < goal
        uses_aggregate = attack.picks[len(listed) :].any()
        if uses_aggregate and not is_refuted:
            attack = solve(real)[0]
        best = max(best, _in_full(problem, listed, attack), key=lambda found: len(found.rows))
        is_settled = is_refuted or len(best.rows) >= min(bound, goal or bound)
        if is_settled or not uses_aggregate or deadline.passed:
            return best, bound
        depth *= 3


def _most_useful(problem: AdversaryProblem, values_mw: Floats, depth: int) -> Ints:
    """The `depth` kinds that add most to each row, to all rows together, and to the net load."""
    overall = (values_mw / np.maximum(problem.gain_mw, 1e-9)[:, None]).sum(axis=0)
    scores = np.vstack([values_mw, overall, problem.screen.capacity_mw.sum(axis=1)])
    return np.flatnonzero(best_picks(scores, np.ones_like(problem.screen.copies), depth).any(axis=0))


def _of_kinds(problem: AdversaryProblem, kinds: Ints) -> AdversaryProblem:
    screen = problem.screen
    capacity_mw = sparse.csr_array(screen.capacity_mw)[kinds].toarray()
    return replace(
        problem, screen=replace(screen, capacity_mw=capacity_mw, copies=screen.copies[kinds]), plan=None
    )


def _with_aggregate(
    real: AdversaryProblem, whole: AdversaryProblem, values_mw: Floats, listed: Ints
) -> AdversaryProblem:
    """One more kind, in two made-up columns.

    Load in the first adds as much flow to each row as any unlisted kind can. Load in the second changes the
    total as much as any of them can, and adds no flow.
    """
    screen, flexibility = whole.screen, whole.screen.flexibility
    unlisted = np.setdiff1d(np.arange(len(screen.copies)), listed)
    most_added_mw = values_mw[:, unlisted].max(axis=1)
    up, down = flexibility.by_bus(whole.ptdf.shape[1])
    rise_mw, fall_mw = ((screen.capacity_mw @ way)[unlisted].max() for way in (up, down))
    push_mw = max(_PUSH * (rise_mw + fall_mw), 1e-9)
    widened = Screen(
        Flexibility(np.r_[up, push_mw, rise_mw], np.r_[down, 0, fall_mw + push_mw], flexibility.net_mw),
        block_diag(real.screen.capacity_mw, [[1, 1]]),
        np.append(real.screen.copies, min(screen.budget, screen.copies[unlisted].sum())),
        screen.budget,
    )
    ptdf = np.column_stack([real.ptdf, most_added_mw / push_mw, np.zeros_like(most_added_mw)])
    return replace(real, screen=widened, ptdf=ptdf)


def _in_full(problem: AdversaryProblem, listed: Ints, attack: Attack) -> Attack:
    if attack.picks[len(listed) :].any():
        return problem.no_attack()
    picks = np.zeros_like(problem.screen.copies)
    picks[listed] = attack.picks[: len(listed)]
    return problem.attack(picks, attack.load_change_mw[: problem.ptdf.shape[1]])


def worst_attack(problem: AdversaryProblem, solver: SolverSettings, deadline: Deadline) -> Answer:
    """The worst attack and its bound, by the method that `solver.attack_method` asks for."""
    if problem.constraints or (solver.attack_method == "auto" and solver.name == "highs"):
        return bounded_attack(problem, solver, deadline)
    return by_milp(problem, solver, deadline)


def bounded_attack(
    problem: AdversaryProblem, solver: SolverSettings, deadline: Deadline, goal: int | None = None
) -> Answer:
    """By the search, and by the MILP if the search gives up.

    With a `goal` it ends as soon as the attack has that many overloads or the bound is below it.
    """
    if problem.screened.is_edited:  # An edit may strengthen the adversary, so the search shows nothing.
        return by_milp(problem, solver, deadline, goal)
    conflicts: list[int] = []

    def searched(listed: AdversaryProblem) -> Answer:
        search = Search(listed, deadline, goal)
        search.run()
        conflicts[:] = search.conflicts
        return search.best, search.upper_bound

    def finished(listed: AdversaryProblem, found: Attack, bound: int) -> Answer:
        at_least = goal or len(found.rows) + 1
        if not len(found.rows) < at_least <= bound or deadline.passed:
            return found, bound
        from chargeseg.algorithms.milp import solve_milp  # linopy takes a second to load

        better, own_bound = solve_milp(
            listed, solver, deadline, at_least=at_least, at_most=goal or bound, conflicts=conflicts
        )
        return max(found, better, key=lambda attack: len(attack.rows)), min(bound, own_bound)

    if not problem.constraints:
        return by_shortlist(problem, lambda listed: finished(listed, *searched(listed)), deadline, goal)
    # Only the MILP's attacks count. Constraints weaken the adversary, so the search's bound still holds.
    bound = by_shortlist(problem, searched, deadline, goal)[1]
    if sparse.issparse(problem.screen.capacity_mw):  # A shortlist's conflicts may not hold for all kinds.
        conflicts.clear()
    return finished(problem, problem.no_attack(), bound)


def by_milp(
    problem: AdversaryProblem, solver: SolverSettings, deadline: Deadline, goal: int | None = None
) -> Answer:
    """As a second opinion, it gets none of the search's conflicts, so that no fault misleads both."""
    from chargeseg.algorithms.milp import solve_milp  # linopy takes a second to load

    def solve(listed: AdversaryProblem) -> Answer:
        return solve_milp(listed, solver, deadline, at_least=goal or 0, at_most=goal)

    return solve(problem) if problem.constraints else by_shortlist(problem, solve, deadline, goal)
