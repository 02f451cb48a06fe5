"""Targets, which are sets of K + 1 rows in one operating point, and the cheapest attack on each.

An attack that takes the share `shares[o]` of operator o at every bus costs `shares @ counts` segments.
"""

from collections.abc import Iterator
from itertools import chain, combinations, islice

import numpy as np

from chargeseg.algorithms.branch_and_cut import solve_inner_lp
from chargeseg.algorithms.problem import AdversaryProblem, ScreenedPoint
from chargeseg.algorithms.task import Task, UndecidedError, ViolatingAttack
from chargeseg.model.fleet import Floats, Ints
from chargeseg.model.limits import TOLERANCE_MW
from chargeseg.model.segmentation import Segmentation
from chargeseg.solver import DenseLp, IntegerProgram, Status

# From this share on, an operator is held whole.
WHOLE = 1 - 1e-9
_SETS_PER_POINT = 300
_ROUNDS = 60
# Aiming just beyond the margins lets the shares converge to ones that reach them.
_OVERSHOOT = 1e-4
# On programs this small, HiGHS spends more on choosing its branches and keeping cuts than they save.
_LEAN_HIGHS = {
    "mip_pscost_minreliable": 0,
    "mip_pool_soft_limit": 5,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
}


def solved(task: Task, program: IntegerProgram) -> tuple[Floats, float] | None:
    """An optimum and the bound on its cost, or None if there is no solution."""
    solver = task.solver
    if solver.name == "highs":
        solver = solver.model_copy(update={"options": _LEAN_HIGHS | solver.options})
    outcome, values = program.minimise(solver, task.deadline)
    if outcome.status is Status.INFEASIBLE:
        return None
    if outcome.status is not Status.OPTIMAL or outcome.bound is None:
        raise UndecidedError
    return values, outcome.bound


class Target:
    """`progress[row, bus]` is the part of a row's margin that one more MW of load takes.

    That has a meaning only if the target `has_room`: no row is overloaded before the attack.
    """

    def __init__(self, screened: ScreenedPoint, rows: tuple[int, ...], lp: DenseLp) -> None:
        self.flexibility, self.capacity_mw, self.lp = screened.flexibility, screened.fleet.capacity_mw, lp
        self.screened = screened.only(np.array(rows))
        self._ptdf, self._margin_mw = self.screened.ptdf, self.screened.margin_mw
        self.has_room = bool(self._margin_mw.min() > TOLERANCE_MW)
        self.progress = self._ptdf / np.maximum(self._margin_mw, TOLERANCE_MW)[:, None]
        self._values: list[Floats] = []
        self._needed_mw: list[float] = []
        self.usage = np.zeros(self.capacity_mw.shape[1])
        self._overshoot_mw = _OVERSHOOT * np.abs(self._margin_mw)
        self._in_reach = self._try(np.ones(len(self.capacity_mw))) > self._overshoot_mw.max()

    def cheapest_shares(self, counts: Ints, most: float) -> Floats | None:
        """Shares that are enough at every bus, with the least `shares @ counts`; None if above `most`."""
        for _ in range(_ROUNDS if self._in_reach else 0):
            bounds = (np.zeros(len(counts)), np.ones(len(counts)))
            rows = (np.array(self._needed_mw), np.full(len(self._values), np.inf))
            self.lp.load(np.array(self._values), -1.0 * counts, bounds, rows)
            shares = np.clip(self.lp.maximise()[0], 0, 1)
            if shares @ counts > most:
                return None
            if self._try(shares) >= 0:
                return shares
        return None

    def cheapest_operators(self, task: Task, counts: Ints) -> Ints | None:
        """Like `cheapest_shares`, with each share 0 or 1, and within the budget."""
        for _ in range(_ROUNDS):
            program = IntegerProgram(
                cost=counts,
                low=np.zeros(len(counts)),
                high=np.ones(len(counts)),
                is_integer=np.ones(len(counts), dtype=bool),
                matrix=np.array([*self._values, -counts]),
                at_least=np.array([*self._needed_mw, -task.budget]),
            )
            if (answer := solved(task, program)) is None:
                return None
            if self._try(taken := answer[0].round()) >= 0:
                return taken.astype(int)
        return None

    def _try(self, shares: Floats) -> float:
        """The MW by which these shares can exceed every margin. If they fall short, a dual cut is kept."""
        inner = solve_inner_lp(
            self.lp, self.flexibility, shares @ self.capacity_mw, self._ptdf, self._margin_mw
        )
        # A little of every row is added, so that a row with no multiplier still decides its own buses.
        leaning = inner.mu @ self._ptdf - inner.lam + 0.1 * self._ptdf.mean(axis=0)
        self.usage = self.flexibility.worst_change(leaning)
        if inner.slack_mw < 0 or not self._values:
            beyond_mw = self._margin_mw + self._overshoot_mw
            weights, room_mw = self.flexibility.inequality(self._ptdf, beyond_mw, inner.mu, inner.lam)
            self._values.append(self.capacity_mw @ weights)
            self._needed_mw.append(float(room_mw))
        return inner.slack_mw


# Targets, each with the cheapest shares that overload it.
Affordable = Iterator[tuple[Target, Floats]]


class Targets:
    def __init__(self, task: Task) -> None:
        self._task, self._lp = task, DenseLp()
        self._known: dict[tuple[str, tuple[int, ...]], Target] = {}

    def for_task(self, task: Task) -> "Targets":
        """Known targets stay, unless the operators have changed."""
        targets = Targets(task)
        if task.fleet.operators == self._task.fleet.operators:
            targets._known = self._known
        return targets

    def affordable(self, counts: Ints, violation: ViolatingAttack | None = None) -> Affordable:
        """Targets with shares that the budget buys at these counts, beginning with that of `violation`."""
        first = [(violation.label, tuple(sorted(violation.rows.tolist())))] if violation else []
        for key in dict.fromkeys(chain(first, self._candidates(counts))):
            if self._task.deadline.passed:
                raise UndecidedError
            if key not in self._known:
                self._known[key] = Target(self._task.screened_points[key[0]], key[1], self._lp)
            if (shares := self._known[key].cheapest_shares(counts, self._task.budget)) is not None:
                yield self._known[key], shares

    def _candidates(self, counts: Ints) -> list[tuple[str, tuple[int, ...]]]:
        """Targets within reach of the even split, the easiest first. No other can threaten every plan."""
        plan, ranked = Segmentation.even(self._task.fleet, counts), []
        for label, screened in self._task.screened_points.items():
            easiest_first = AdversaryProblem.of(screened, plan).rows.tolist()
            sets = islice(_sets_of(easiest_first, self._task.too_many_in(screened)), _SETS_PER_POINT)
            ranked += [(rank, label, tuple(sorted(rows))) for rank, rows in enumerate(sets)]
        return [(label, rows) for _, label, rows in sorted(ranked)]


def _sets_of(rows: list[int], size: int) -> Iterator[tuple[int, ...]]:
    """All sets of the first rows come before any that needs a later one."""
    for last, row in enumerate(rows):
        for earlier in combinations(rows[:last], size - 1):
            yield (*earlier, row)
