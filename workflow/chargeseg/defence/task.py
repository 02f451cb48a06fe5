"""What a defence method is given, and what it hands back."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from chargeseg.attack.exposure import Attack, Exposure, Problem
from chargeseg.attack.screening import Screen
from chargeseg.attack.segmentation import Floats, Ints, Segmentation
from chargeseg.attack.worst import bounded_attack
from chargeseg.config.defence import DefenceSettings
from chargeseg.config.solver import SolverSettings
from chargeseg.errors import InputError
from chargeseg.solver import Deadline

if TYPE_CHECKING:
    import pandas as pd


class UndecidedError(Exception):
    """A limit struck before an attack was either found or ruled out."""


class Breach(NamedTuple):
    """An attack with more overloads than are allowed. `rows` are just enough of them."""

    scenario: str
    attack: Attack
    rows: Ints


@dataclass
class Design:
    """A method's proposal. Whether it is safe is for `assess` to say."""

    plan: Segmentation
    lower_bound: int = 0
    notes: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    devices: "pd.DataFrame | None" = None


class Task:
    """Keep all of `exposures` to `settings.max_overloads`. The time limit runs from now."""

    def __init__(
        self, exposures: Mapping[str, Exposure], settings: DefenceSettings, solver: SolverSettings
    ) -> None:
        if len({(exposure.fleet.buses, exposure.budget) for exposure in exposures.values()}) != 1:
            raise InputError("A defence needs one or more scenarios, all with the same fleet and budget.")
        self.exposures, self.settings, self.solver = dict(exposures), settings, solver
        first = next(iter(exposures.values()))
        self.fleet, self.budget, self.state = first.fleet, first.budget, first.state
        self.too_many = settings.max_overloads + 1
        self.deadline = Deadline(settings.time_limit_s)
        self._order = list(exposures)

    def breach(self, plan: Segmentation) -> Breach | None:
        """None only if a bound rules out every breach."""
        return self.breach_of(plan.capacity_mw, plan.copies)

    def breach_of(self, capacity_mw: Floats, copies: Ints) -> Breach | None:
        undecided = False
        for scenario in self._order:
            exposure = self.exposures[scenario]
            problem = Problem.screened(exposure, Screen(exposure.swing, capacity_mw, copies, self.budget))
            deadline = Deadline(min(self.solver.time_limit_s, self.deadline.remaining_s))
            attack, upper_bound = bounded_attack(problem, self.solver, deadline, goal=self.too_many)
            if len(attack.rows) >= self.too_many:
                # The scenario that broke one plan tends to break the next.
                self._order.sort(key=lambda name: name != scenario)
                return Breach(scenario, attack, attack.rows[: self.too_many])
            undecided |= upper_bound >= self.too_many
        if undecided:
            raise UndecidedError
        return None

    def fingerprint(self) -> str:
        """Changes with anything that a stored cut or plan depends on. Time limits are not among them."""
        digest = hashlib.sha256(repr((self.fleet.operators, self.fleet.buses, self.too_many)).encode())
        digest.update(self.fleet.capacity_mw.tobytes())
        digest.update(repr(self.settings.max_segments_per_operator).encode())
        for name, exposure in self.exposures.items():
            digest.update(repr((name, exposure.swing, exposure.budget)).encode())
            digest.update(exposure.sensitivity.tobytes() + exposure.margin_mw.tobytes())
        return digest.hexdigest()


STOPPED = "A solver or time limit stopped the search, so a better plan or bound may exist."
