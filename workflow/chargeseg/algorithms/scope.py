"""The few operators and operating points that a search works on. More join as attacks call for them.

More of either only helps the attacker. So a bound on the added segments of a part holds for the whole,
and a plan that is safe on the whole is safe on each part.
"""

import logging
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from chargeseg.algorithms.certificate import Certifier
from chargeseg.algorithms.problem import AdversaryProblem
from chargeseg.algorithms.screening import Screen, best_picks
from chargeseg.algorithms.task import PROGRESS, Breach, Task, UndecidedError
from chargeseg.errors import SolverError
from chargeseg.model.fleet import Ints
from chargeseg.model.segmentation import Segmentation

logger = logging.getLogger(__name__)

# Up to this size, working on the whole is quicker than finding the part.
FEW_OPERATORS = 24
FEW_POINTS = 8
_BREACHES_PER_ROUND = 4
_BREACHES_FOR_THE_BOUND = 24
_LIKELY_POINTS = 200


def variant(task: Task, labels: Iterable[str] | None = None, **changes: Any) -> Task:
    """The task in these points, with these fields of each changed, and with the same deadline."""
    points = task.screened_points
    changed = {label: replace(points[label], **changes) for label in (points if labels is None else labels)}
    other = Task(changed, task.settings, task.solver)
    other.deadline = task.deadline
    return other


def most_exposed(task: Task, plan: Segmentation, points: int = _LIKELY_POINTS) -> Task:
    """The task in no more than so many operating points, and with its full time."""
    labels = list(task.screened_points)
    if len(labels) > points:
        labels = [*_by_exposure(task, _screen_of(task, plan), labels), *labels][:points]
    return Task({label: task.screened_points[label] for label in labels}, task.settings, task.solver)


def _screen_of(task: Task, plan: Segmentation) -> Screen:
    """Each point then sets its own flexibility."""
    flexibility = next(iter(task.screened_points.values())).flexibility
    return Screen.of(flexibility, plan.sparse_mw, plan.copies, task.budget).undominated()[0]


def _by_exposure(task: Task, screen: Screen, labels: Iterable[str]) -> list[str]:
    """By how far beyond its margin a quick bound takes the last row that a breach needs."""
    reach = {}
    for label in labels:
        screened = task.screened_points[label]
        if len(screened.branch) >= task.too_many:
            gain_mw = replace(screen, flexibility=screened.flexibility).rough_gain(screened.ptdf)
            reach[label] = np.sort(gain_mw / np.maximum(screened.margin_mw, 1e-9))[-task.too_many]
    return sorted(reach, key=lambda label: -reach[label])


class Scope:
    """`task` is the part of `whole`. `operators` are positions in the whole fleet; new ones come last."""

    def __init__(self, whole: Task, operators: Iterable[int] = (), labels: Iterable[str] = ()) -> None:
        self.whole = whole
        # A user's constraints may name any operator, so none can be left out.
        if len(whole.fleet.operators) <= FEW_OPERATORS or whole.constraints:
            operators = range(len(whole.fleet.operators))
        if len(whole.screened_points) <= FEW_POINTS:
            labels = whole.screened_points
        self.operators = np.array(list(operators) or [0])
        self.labels = list(labels) or [
            *most_exposed(whole, Segmentation.even(whole.fleet), 1).screened_points
        ]
        self._certifier, self._likely_labels = Certifier(whole.too_many), list[str]()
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

    def deepen_by(self, plan: Segmentation) -> None:
        """Take in the points in which a plan fails, and the operators that matter most there.

        No plan needs them, but they give a bound more attacks to choose from.
        """
        plan, strongest = plan.within(self.whole.fleet), []
        breaches = self._breaches(plan, _BREACHES_FOR_THE_BOUND)
        for breach in breaches:
            problem = AdversaryProblem.of(self.whole.screened_points[breach.label], plan)
            values_mw = problem.screen.values(problem.ptdf, problem.lam)
            is_leading = best_picks(values_mw, np.ones_like(plan.copies), self.whole.budget).any(axis=0)
            strongest.append(plan.operator[is_leading])
        self._joined(strongest, breaches)

    def _breaches(self, plan: Segmentation, most: int) -> list[Breach]:
        """Only where the points that were most exposed last time have none are all of them attacked."""
        screen = _screen_of(self.whole, plan)
        for labels in (self._likely_labels, self.whole.screened_points):
            ranked = _by_exposure(self.whole, screen, labels)
            attacks = self.whole.breaches(
                plan.sparse_mw, plan.copies, self._uncertified(screen, ranked), plan
            )
            if breaches := list(islice(attacks, most)):
                break
        if len(ranked) > _LIKELY_POINTS:
            failed = [breach.label for breach in breaches]
            self._likely_labels = list(dict.fromkeys(failed + ranked))[:_LIKELY_POINTS]
        return breaches

    def _uncertified(self, screen: Screen, labels: list[str]) -> Iterator[str]:
        """Multipliers close most points in a fraction of an attack's time."""
        for label in labels:
            if self.whole.deadline.passed:
                raise UndecidedError
            screened = self.whole.screened_points[label]
            problem = AdversaryProblem.under(screened, replace(screen, flexibility=screened.flexibility))
            if self._certifier.certify(screened, problem, nodes=1) is None:
                yield label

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

    def _part(self) -> Task:
        whole = self.whole
        has_all_operators = np.array_equal(self.operators, np.arange(len(whole.fleet.operators)))
        if has_all_operators and len(self.labels) == len(whole.screened_points):
            return whole
        return variant(whole, self.labels, fleet=whole.fleet.only(self.operators))
