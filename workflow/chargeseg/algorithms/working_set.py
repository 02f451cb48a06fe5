"""The working set: the few operators and operating points for which a search plans.

A plan for the working set is attacked with all operators in all points, and whatever breaks it joins the set.
More operators or points only help the attacker. So a lower bound on the added segments of the working set
holds for the whole task, and a plan that is safe on the whole is safe on any working set.
"""

import logging
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import Any, Self

import numpy as np

from chargeseg.algorithms.problem import AdversaryProblem
from chargeseg.algorithms.screening import plan_screen
from chargeseg.algorithms.task import MANY_POINTS, PROGRESS, StepLimit, Task, UndecidedError, ViolatingAttack
from chargeseg.algorithms.ties import falling_order
from chargeseg.errors import SolverError
from chargeseg.model.bound import best_picks
from chargeseg.model.fleet import Ints
from chargeseg.model.segmentation import Segmentation

logger = logging.getLogger(__name__)

# Up to this size, planning for the whole is quicker than finding a working set.
FEW_OPERATORS = 24
FEW_POINTS = 8
_ATTACKS_PER_ROUND = 4
_ATTACKS_FOR_THE_BOUND = 24


def most_exposed(task: Task, plan: Segmentation, points: int = MANY_POINTS) -> Task:
    """The task in only the operating points where the plan is most exposed. Its time limit starts anew."""
    labels = list(task.screened_points)
    if len(labels) > points:
        labels = [*_by_exposure(task, plan, labels), *labels][:points]
    return Task({label: task.screened_points[label] for label in labels}, task.settings, task.solver)


def _by_exposure(task: Task, plan: Segmentation, labels: Iterable[str]) -> list[str]:
    """The most exposed first: where a quick bound takes the (K + 1)-th row furthest beyond its margin."""
    reach, screen = {}, plan_screen(plan, task.budget)
    for label in labels:
        if task.can_fail(screened := task.screened_points[label]):
            gain_mw = screen.under(screened.flexibility).rough_gain(screened.ptdf)
            ratios = np.sort(gain_mw / np.maximum(screened.margin_mw, 1e-9))
            reach[label] = ratios[-task.too_many_in(screened)]
    return np.array([*reach], dtype=object)[falling_order(np.log1p([*reach.values()]))].tolist()


class WorkingSet:
    """`task` is the part of `whole` that has these `operators`, which are positions in the whole fleet."""

    def __init__(self, whole: Task, operators: Iterable[int] = (), labels: Iterable[str] = ()) -> None:
        self.whole, points = whole, whole.screened_points
        # A user's constraints may name any operator, so none can be left out.
        if len(whole.fleet.operators) <= FEW_OPERATORS or whole.constraints:
            operators = range(len(whole.fleet.operators))
        self._steps = [label for label in points if isinstance(points[label], StepLimit)]
        of_grid = [label for label in points if label not in self._steps]
        labels = of_grid if len(of_grid) <= FEW_POINTS else list(labels)
        self.operators = np.array(list(operators) or [0])
        self.labels = labels or [*_by_exposure(whole, Segmentation.even(whole.fleet), of_grid), *of_grid][:1]
        self._likely_labels: list[str] = []
        self.task = self._part()

    @classmethod
    def of_record(cls, whole: Task, record: Mapping[str, Any], divided: Ints) -> Self:
        """With the operators and points of an earlier `record`, and the `divided` operators."""
        position = {name: index for index, name in enumerate(whole.fleet.operators)}
        operators = {position[name] for name in record.get("operators", ())} | set(divided.tolist())
        points = record.get("points", ())
        labels = [
            label
            for label, screened in whole.screened_points.items()
            if screened.point._asdict() in points and not isinstance(screened, StepLimit)
        ]
        return cls(whole, sorted(operators), labels)

    @property
    def is_whole(self) -> bool:
        return self.task is self.whole

    @property
    def left_out(self) -> int:
        """The operators outside the working set. Each has one segment, which counts on `task` omit."""
        return len(self.whole.fleet.operators) - len(self.operators)

    def record(self) -> dict[str, Any]:
        """The field `deciding` of summary.json."""
        return {
            "operators": [self.whole.fleet.operators[operator] for operator in np.sort(self.operators)],
            "points": [self.whole.screened_points[label].point._asdict() for label in self.labels],
        }

    def whole_counts(self, counts: Ints) -> Ints:
        """The segments of every operator, from those of the first operators in the working set."""
        every = np.ones(len(self.whole.fleet.operators), dtype=int)
        every[self.operators[: len(counts)]] = counts
        return every

    def grown_by(self, plan: Segmentation) -> bool:
        """Attack a plan that is safe on `task` with everything. False only if that proves it safe."""
        if self.is_whole:
            return False
        plan = plan.within(self.whole.fleet)
        violations = self._violations(plan, _ATTACKS_PER_ROUND)
        hacked = [plan.operator[violation.attack.picks > 0] for violation in violations]
        if violations and not self._joined(hacked, violations):
            raise SolverError("An attack breaks a plan that was proven safe against it. Trust neither.")
        return bool(violations)

    def add_for_the_bound(self, plan: Segmentation) -> None:
        """Take in many points in which a plan fails, and the operators that add most to the flows there.

        The best plan is safe without them, but a lower bound gains from having more attacks to choose from.
        """
        plan, strongest = plan.within(self.whole.fleet), []
        violations = self._violations(plan, _ATTACKS_FOR_THE_BOUND)
        for violation in violations:
            problem = AdversaryProblem.of(self.whole.screened_points[violation.label], plan)
            values_mw = problem.screen.values(problem.ptdf, problem.lam)
            is_leading = best_picks(values_mw, np.ones_like(plan.copies), self.whole.budget).any(axis=0)
            strongest.append(plan.operator[is_leading])
        self._joined(strongest, violations)

    def _violations(self, plan: Segmentation, most: int) -> list[ViolatingAttack]:
        """The points that were most exposed last time come first. Only if they hold are all attacked."""
        for labels in (self._likely_labels, self.whole.screened_points):
            ranked = _by_exposure(self.whole, plan, labels)
            doubtful = self.whole.uncertified(plan, self._in_time(ranked))
            if violations := list(islice(self.whole.violating_attacks(plan, doubtful), most)):
                break
        if len(ranked) > MANY_POINTS:
            failed = [violation.label for violation in violations]
            self._likely_labels = list(dict.fromkeys(failed + ranked))[:MANY_POINTS]
        return violations

    def _in_time(self, labels: list[str]) -> Iterator[str]:
        for label in labels:
            if self.whole.deadline.passed:
                raise UndecidedError
            yield label

    def _joined(self, operators: list[Ints], violations: list[ViolatingAttack]) -> bool:
        """Whether any of these operators, or of the points of these attacks, is new."""
        new_operators = np.setdiff1d(np.concatenate([self.operators, *operators]), self.operators)
        new_labels = [label for label, *_ in violations if label not in self.labels + self._steps]
        if not len(new_operators) and not new_labels:
            return False
        self.operators, self.labels = np.append(self.operators, new_operators), self.labels + new_labels
        self.task = self._part()
        sizes = (len(self.operators), len(self.labels))
        logger.info("Planning for %d operators in %d operating points.", *sizes, extra=PROGRESS)
        return True

    def _part(self) -> Task:
        whole, labels = self.whole, self.labels + self._steps
        has_all_operators = np.array_equal(self.operators, np.arange(len(whole.fleet.operators)))
        if has_all_operators and len(labels) == len(whole.screened_points):
            return whole
        return whole.variant(labels, fleet=whole.fleet.only(self.operators))
