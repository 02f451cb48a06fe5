"""The problem that a defence method solves, and the checkpoint that outlives a killed job."""

import hashlib
import logging
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from chargeseg.algorithms.problem import AdversaryProblem, Attack, ScreenedPoint
from chargeseg.algorithms.screening import Screen, fitting_form
from chargeseg.algorithms.solving import bounded_attack
from chargeseg.config.defence import DefenceSettings
from chargeseg.config.solver import SolverSettings
from chargeseg.errors import InputError
from chargeseg.files import PathLike, read_json, write_json
from chargeseg.model.fleet import Ints, Matrix
from chargeseg.model.segmentation import Segmentation
from chargeseg.solver import Deadline


class UndecidedError(Exception):
    """A limit struck before an attack was either found or ruled out."""


class Breach(NamedTuple):
    """An attack with more overloads than are allowed. `rows` are just enough of them."""

    label: str
    attack: Attack
    rows: Ints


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
        self._order = [
            label for label in screened_points if len(screened_points[label].branch) >= self.too_many
        ]

    def breach(self, plan: Segmentation) -> Breach | None:
        """None only if a bound rules out every breach."""
        return self.breach_of(plan.sparse_mw, plan.copies, plan)

    def breach_of(self, capacity_mw: Matrix, copies: Ints, plan: Segmentation | None = None) -> Breach | None:
        if breach := next(self.breaches(capacity_mw, copies, self._order, plan), None):
            # The operating point that broke one plan tends to break the next.
            self._order.sort(key=lambda label: label != breach.label)
        return breach

    def breaches(
        self, capacity_mw: Matrix, copies: Ints, labels: Iterable[str], plan: Segmentation | None = None
    ) -> Iterator[Breach]:
        """One for each of these operating points that has any. It ends only if the others have none.

        A user's constraints can name operators, so under them the `plan` is needed too.
        """
        undecided, capacity_mw = False, fitting_form(capacity_mw)
        for label in labels:
            screened = self.screened_points[label]
            problem = AdversaryProblem.under(
                screened, Screen(screened.flexibility, capacity_mw, copies, self.budget)
            )
            deadline = Deadline(min(self.solver.time_limit_s, self.deadline.remaining_s))
            attack, upper_bound = bounded_attack(
                replace(problem, plan=plan), self.solver, deadline, goal=self.too_many
            )
            if len(attack.rows) >= self.too_many:
                yield Breach(label, attack, attack.rows[: self.too_many])
            else:
                undecided |= upper_bound >= self.too_many
        if undecided:
            raise UndecidedError

    def fingerprint(self) -> str:
        """Changes with anything that a stored cut or plan depends on. Time limits are not among them."""
        digest = hashlib.sha256(repr((self.fleet.operators, self.fleet.columns, self.too_many)).encode())
        digest.update(repr((self.settings.max_segments_per_operator, self.budget)).encode())
        digest.update(repr(self.constraints and self.constraints.summary()).encode())
        capacity_mw = self.fleet.sparse_mw
        arrays = [capacity_mw.indptr, capacity_mw.indices, capacity_mw.data]
        for label, screened in self.screened_points.items():
            digest.update(repr((label, screened.flexibility.net_mw)).encode())
            arrays += [screened.flexibility.up, screened.flexibility.down, screened.ptdf, screened.margin_mw]
        for array in arrays:
            digest.update(np.asarray(array).tobytes())
        return digest.hexdigest()


# Marks a log record for the line of progress.
PROGRESS = {"progress": True}
STOPPED = "A solver or time limit stopped the search, so a better plan or bound may exist."


logger = logging.getLogger(__name__)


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


def __getattr__(name: str) -> Any:  # TRANSITIONAL
    if name != "Design":
        raise AttributeError(name)
    return __import__("chargeseg.algorithms.context", fromlist=["_"]).Proposal
