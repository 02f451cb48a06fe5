"""The few operators and operating points that a search works on. More join as attacks call for them.

More of either only helps the attacker. So a bound on the added segments of a part holds for the whole,
and a plan that is safe on the whole is safe on each part.
"""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from chargeseg.algorithms.problem import AdversaryProblem
from chargeseg.algorithms.screening import Screen, best_picks, fitting_form
from chargeseg.algorithms.task import PROGRESS, Breach, Task
from chargeseg.errors import SolverError
from chargeseg.model.fleet import Ints
from chargeseg.model.segmentation import Segmentation

logger = logging.getLogger(__name__)

# Up to this size, working on the whole is quicker than finding the part.
FEW_OPERATORS = 24
FEW_POINTS = 8
_BREACHES_PER_ROUND = 4
_BREACHES_FOR_THE_BOUND = 24


class Scope:
    """`task` is the part of `whole`. `operators` are positions in the whole fleet; new ones come last."""

    def __init__(self, whole: Task, operators: Iterable[int] = (), labels: Iterable[str] = ()) -> None:
        self.whole = whole
        if len(whole.fleet.operators) <= FEW_OPERATORS:
            operators = range(len(whole.fleet.operators))
        if len(whole.screened_points) <= FEW_POINTS:
            labels = whole.screened_points
        self.operators = np.array(list(operators) or [0])
        self.labels = list(labels)
        if not self.labels:
            self.labels = [*self._most_exposed_first(Segmentation.even(whole.fleet)), *whole.screened_points][
                :1
            ]
        self.task = self._part()

    @classmethod
    def of_record(cls, whole: Task, record: Mapping[str, Any], divided: Ints) -> "Scope":
        """With the operators and points of an earlier `record`, and the `divided` operators."""
        position = {name: index for index, name in enumerate(whole.fleet.operators)}
        operators = {position[name] for name in record.get("operators", ())} | set(divided.tolist())
        points = record.get("points", ())
        labels = [
            label for label, screened in whole.screened_points.items() if screened.point._asdict() in points
        ]
        return cls(whole, sorted(operators), labels)

    @property
    def is_whole(self) -> bool:
        return self.task is self.whole

    @property
    def left_out(self) -> int:
        """Each of these operators has one segment, which counts on the part leave out."""
        return len(self.whole.fleet.operators) - len(self.operators)

    def record(self) -> dict[str, Any]:
        """The field `deciding` of summary.json."""
        return {
            "operators": [self.whole.fleet.operators[operator] for operator in np.sort(self.operators)],
            "points": [self.whole.screened_points[label].point._asdict() for label in self.labels],
        }

    def whole_counts(self, counts: Ints) -> Ints:
        """The segments of every operator, from those of the first operators in the scope."""
        every = np.ones(len(self.whole.fleet.operators), dtype=int)
        every[self.operators[: len(counts)]] = counts
        return every

    def widened_by(self, plan: Segmentation) -> bool:
        """Attack a plan that is safe on the part with everything. False only if that proves it safe."""
        if self.is_whole:
            return False
        plan = plan.within(self.whole.fleet)
        breaches = self._breaches(plan, _BREACHES_PER_ROUND)
        hacked = [plan.operator[breach.attack.picks > 0] for breach in breaches]
        if breaches and not self._joined(hacked, breaches):
            raise SolverError("An attack breaks a plan that was proven safe against it. Trust neither.")
        return bool(breaches)

    def deepened_by(self, plan: Segmentation) -> bool:
        """Take in the points in which a plan fails, and the operators that matter most there, if any are new.

        No plan needs them, but they give a bound more attacks to choose from.
        """
        if self.is_whole:
            return False
        plan, strongest = plan.within(self.whole.fleet), []
        breaches = self._breaches(plan, _BREACHES_FOR_THE_BOUND)
        for breach in breaches:
            problem = AdversaryProblem.of(self.whole.screened_points[breach.label], plan)
            values_mw = problem.screen.values(problem.ptdf, problem.lam)
            is_leading = best_picks(values_mw, np.ones_like(plan.copies), self.whole.budget).any(axis=0)
            strongest.append(plan.operator[is_leading])
        return self._joined(strongest, breaches)

    def _breaches(self, plan: Segmentation, most: int) -> list[Breach]:
        attacks = self.whole.breaches(plan.sparse_mw, plan.copies, self._most_exposed_first(plan))
        return list(islice(attacks, most))

    def _joined(self, operators: list[Ints], breaches: list[Breach]) -> bool:
        """Whether any of these operators, or of the points of these breaches, is new."""
        new_operators = np.setdiff1d(np.concatenate([self.operators, *operators]), self.operators)
        new_labels = [breach.label for breach in breaches if breach.label not in self.labels]
        if not len(new_operators) and not new_labels:
            return False
        self.operators, self.labels = np.append(self.operators, new_operators), self.labels + new_labels
        self.task = self._part()
        sizes = (len(self.operators), len(self.labels))
        logger.info("Planning for %d operators in %d operating points.", *sizes, extra=PROGRESS)
        return True

    def _most_exposed_first(self, plan: Segmentation) -> list[str]:
        """By how far beyond its margin a quick bound takes the last row that a breach needs."""
        capacity_mw, too_many = fitting_form(plan.sparse_mw), self.whole.too_many
        reach = {}
        for label, screened in self.whole.screened_points.items():
            if len(screened.branch) >= too_many:
                screen = Screen(screened.flexibility, capacity_mw, plan.copies, screened.budget)
                gain_mw = screen.rough_gain(screened.ptdf)
                reach[label] = np.sort(gain_mw / np.maximum(screened.margin_mw, 1e-9))[-too_many]
        return sorted(reach, key=lambda label: -reach[label])

    def _part(self) -> Task:
        whole = self.whole
        has_all_operators = np.array_equal(self.operators, np.arange(len(whole.fleet.operators)))
        if has_all_operators and len(self.labels) == len(whole.screened_points):
            return whole
        fleet = whole.fleet.only(self.operators)
        screened_points = {label: replace(whole.screened_points[label], fleet=fleet) for label in self.labels}
        part = Task(screened_points, whole.settings, whole.solver)
        part.deadline = whole.deadline
        return part
