"""The problem that a defence method solves, and the checkpoint that outlives a killed job."""

import hashlib
import logging
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from chargeseg.algorithms.certificate import Certifier
from chargeseg.algorithms.problem import AdversaryProblem, Attack, ScreenedPoint, step_weights
from chargeseg.algorithms.solving import bounded_attack
from chargeseg.config.defence import DefenceSettings
from chargeseg.config.solver import SolverSettings
from chargeseg.errors import InputError
from chargeseg.files import PathLike, read_json, write_json
from chargeseg.model.fleet import Fleet, Ints
from chargeseg.model.limits import TOLERANCE_MW, Flexibility
from chargeseg.model.segmentation import Segmentation
from chargeseg.solver import Deadline

logger = logging.getLogger(__name__)

# Marks a log record for the line of progress.
PROGRESS = {"progress": True}
STOPPED = "A solver or time limit stopped the search, so a better plan or bound may exist."
# With more operating points than this, it pays to sort out most of them before any is attacked.
MANY_POINTS = 200


class UndecidedError(Exception):
    """A limit struck before an attack was either found or ruled out."""


class ViolatingAttack(NamedTuple):
    """An attack that makes a plan unsafe in the point `label`. `rows` are just enough of its overloads."""

    label: str
    attack: Attack
    rows: Ints


class StepLimit(ScreenedPoint):
    """`defence.max_step_mw` as an operating point with one row, which no attack may overload.

    The row is the total load, so its PTDF is 1 in every column, and its margin is the limit. A hacked MW can
    raise it by the MW's whole range in one hour. So each search meets the limit as it meets a branch.
    """


class Task:
    """Keep all `screened_points`, which are by label, to `settings.max_overloads`. Time runs from now."""

    def __init__(
        self, screened_points: Mapping[str, ScreenedPoint], settings: DefenceSettings, solver: SolverSettings
    ) -> None:
        if len({(screened.fleet.columns, screened.budget) for screened in screened_points.values()}) != 1:
            raise InputError("A defence needs one or more scenarios, all with the same fleet and budget.")
        self.screened_points, self.settings, self.solver = dict(screened_points), settings, solver
        first = next(iter(screened_points.values()))
        self.fleet, self.budget, self.state = first.fleet, first.budget, first.state
        self.constraints = first.constraints
        self.too_many = settings.max_overloads + 1
        self.started, self.deadline = time.perf_counter(), Deadline(settings.time_limit_s)
        self._order = [label for label, screened in screened_points.items() if self.can_fail(screened)]

    def too_many_in(self, screened: ScreenedPoint) -> int:
        """The least number of overloaded rows in that point that makes a plan unsafe."""
        return 1 if isinstance(screened, StepLimit) else self.too_many

    def can_fail(self, screened: ScreenedPoint) -> bool:
        return len(screened.branch) >= self.too_many_in(screened)

    def variant(self, labels: Iterable[str] | None = None, **changes: Any) -> "Task":
        """The task in these points, with these fields of each changed, and with the same deadline."""
        points = self.screened_points
        return self._in({k: replace(points[k], **changes) for k in (points if labels is None else labels)})

    def with_step_limit(self) -> "Task":
        """The task with a `StepLimit` for each hour that can have the largest step, if there is a limit."""
        first = next(iter(self.screened_points.values()))
        if first.max_step_mw is None:
            return self
        # A row counts as overloaded just below its margin, but a step only just above its limit.
        row = {"branch": np.zeros(1, dtype=int), "sign": np.ones(1, dtype=int), "constraints": None}
        row |= {"ptdf": np.ones((1, len(self.fleet.buses)))}
        row |= {"margin_mw": np.array([first.max_step_mw + 2 * TOLERANCE_MW])}
        shared: dict[str, Any] = {field.name: getattr(first, field.name) for field in fields(first)} | row
        limits = {
            f"(step {number})": replace(StepLimit(**shared), flexibility=Flexibility(weights, 0.0, np.inf))
            for number, weights in enumerate(step_weights(self.screened_points.values()))
        }
        return self._in(self.screened_points | limits)

    def _in(self, screened_points: Mapping[str, ScreenedPoint]) -> "Task":
        other = Task(screened_points, self.settings, self.solver)
        other.deadline = self.deadline
        return other

    def violating_attack(self, plan: Segmentation) -> ViolatingAttack | None:
        """An attack that makes the plan unsafe. It is None only if a bound rules out every such attack."""
        labels = self.uncertified(plan, self._order) if len(self._order) > MANY_POINTS else self._order
        if violation := next(self.violating_attacks(plan, labels), None):
            # The operating point in which one plan fails is the likeliest for the next plan too.
            self._order.sort(key=lambda label: label != violation.label)
        return violation

    def violating_attack_on(self, segments_mw: sparse.csr_array) -> ViolatingAttack | None:
        """The same for segments of no operator, which a user's constraints could not name."""
        fleet = Fleet([""] * segments_mw.shape[0], self.fleet.buses, segments_mw, self.fleet.fleets)
        return self.violating_attack(Segmentation.even(fleet))

    def uncertified(self, plan: Segmentation, labels: Iterable[str]) -> Iterator[str]:
        """A certificate proves most points safe in a fraction of the time that an attack takes."""
        for label in labels:
            screened = self.screened_points[label]
            # Certificates rest on the printed adversary, and count the overloads of branches.
            if (
                screened.is_edited
                or isinstance(screened, StepLimit)
                or not self._certifier.proves(AdversaryProblem.for_bounds(screened, plan, roughly=True))
            ):
                yield label

    @cached_property
    def _certifier(self) -> Certifier:
        return Certifier(self.too_many)

    def violating_attacks(self, plan: Segmentation, labels: Iterable[str]) -> Iterator[ViolatingAttack]:
        """One for each of these points that has any. If one stays undecided, it raises at the end."""
        undecided = False
        for label in labels:
            screened = self.screened_points[label]
            problem, too_many = AdversaryProblem.of(screened, plan), self.too_many_in(screened)
            attack, upper_bound = bounded_attack(problem, self.solver, self.next_deadline(), too_many)
            if len(attack.rows) >= too_many:
                yield ViolatingAttack(label, attack, attack.rows[:too_many])
            else:
                undecided |= upper_bound >= too_many
        if undecided:
            raise UndecidedError

    def next_deadline(self) -> Deadline:
        """For one attack: the solver's time limit from now, or the task's if that ends sooner."""
        return Deadline(min(self.solver.time_limit_s, self.deadline.remaining_s))

    def fingerprint(self) -> str:
        """Changes with anything that a stored cut or plan depends on. Time limits are not among them."""
        settings, constraints = self.settings, self.constraints and self.constraints.summary()
        limits = (self.too_many, self.budget, settings.max_segments_per_operator, settings.max_step_mw)
        digest = hashlib.sha256(repr((self.fleet.operators, self.fleet.columns, limits)).encode())
        digest.update(repr(constraints).encode())
        capacity_mw = self.fleet.sparse_mw
        arrays = [capacity_mw.indptr, capacity_mw.indices, capacity_mw.data]
        for label, screened in self.screened_points.items():
            digest.update(repr((label, screened.flexibility.net_mw)).encode())
            arrays += [screened.flexibility.up, screened.flexibility.down, screened.ptdf, screened.margin_mw]
        for array in arrays:
            digest.update(np.asarray(array).tobytes())
        return digest.hexdigest()


class Checkpoint:
    """`saved` starts as what a run with the same `fingerprint` left. Without a path, nothing is kept."""

    def __init__(self, path: PathLike | None = None, fingerprint: str = "") -> None:
        self._path, self._fingerprint = Path(path) if path else None, fingerprint
        self.saved: dict[str, Any] = {}
        if self._path and self._path.exists():
            try:
                stored = read_json(self._path)
            except InputError:
                stored = {}
            if stored.pop("fingerprint", None) == fingerprint:
                logger.info("Continuing from %s.", self._path)
                self.saved = stored
            else:
                logger.info("Discarding %s, which does not belong to these inputs.", self._path)
                self.discard()
        self.resumed = bool(self.saved)

    def save(self, **fields: Any) -> None:
        self.saved.update(fields)
        if self._path:
            write_json(self._path, {"fingerprint": self._fingerprint, **self.saved})

    def discard(self) -> None:
        if self._path:
            self._path.unlink(missing_ok=True)
