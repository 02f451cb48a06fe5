"""What every defence method is given, and what it hands back."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import pandas as pd

from chargeseg.algorithms.assignment import Devices
from chargeseg.algorithms.problem import ScreenedPoint
from chargeseg.algorithms.task import Checkpoint, Task
from chargeseg.algorithms.threat import ThreatModel
from chargeseg.config.defence import DefenceSettings
from chargeseg.config.methods import Method
from chargeseg.config.solver import SolverSettings
from chargeseg.config.study import ALL, Study
from chargeseg.errors import InputError
from chargeseg.files import PathLike
from chargeseg.model.segmentation import Segmentation


@dataclass(frozen=True)
class Plan:
    """`.summary`, `.shares`, `.devices` and `.certificate` are like the files in a plan's folder."""

    summary: dict[str, Any]
    shares: pd.DataFrame
    devices: pd.DataFrame
    certificate: dict[str, Any] | None = field(default=None, kw_only=True)
    segmentation: Segmentation | None = field(default=None, kw_only=True, repr=False, compare=False)

    def publish(self, folder: PathLike) -> None:
        """Write the files that operators need to follow a rule."""
        raise InputError(f"The method {self.summary['method']} makes no rule, so it has nothing to publish.")


@dataclass
class Proposal:
    """A method's answer, before it is attacked. Whether it is safe is for `assess` to say.

    No safe plan has fewer than `lower_bound` segments. `details` become fields of summary.json.
    A method may assign the `devices` itself, as in devices.csv, and `plan` is then what they add up to.
    `finish` can add to the `Plan`, once that has its verdicts.
    """

    plan: Segmentation
    lower_bound: int = 0
    notes: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    devices: pd.DataFrame | None = None
    finish: Callable[[Plan], Plan] = lambda plan: plan


class EarlierResults(Protocol):
    """A study's earlier results, as `Stages` gives them. Each is computed or read on first use."""

    study: Study

    def threat_model(self, scenario: str, budget: int) -> ThreatModel: ...
    def margin_case(self, scenario: str, budget: int) -> Any: ...
    @property
    def devices(self) -> pd.DataFrame: ...
    @property
    def buses(self) -> pd.DataFrame: ...
    @property
    def sited_devices(self) -> pd.DataFrame: ...
    @property
    def source(self) -> dict[str, Any]: ...
    @property
    def row_notes(self) -> pd.DataFrame: ...
    @property
    def grouping(self) -> dict[str, Any]: ...


@dataclass(eq=False)
class Context:
    """All that a method may ask for. `task` is the problem to solve, and its time limit runs from first use.

    `devices` is charging/devices.csv. `start` is the plan of `method.starts_from`, of which a method may use
    the devices, the counts and its proposal's details. `ccg_D` and `best` keep their progress in
    `checkpoint_file`, and resume from it while the inputs and `code_version` are the same.
    """

    method: Method
    screened_points: Mapping[str, ScreenedPoint]
    settings: DefenceSettings
    solver: SolverSettings
    devices: pd.DataFrame | None = None
    start: Plan | None = None
    checkpoint_file: PathLike | None = None
    code_version: str = ""
    scenario: str = ALL
    within: tuple[EarlierResults, ThreatModel] | None = None

    @classmethod
    def of(cls, stages: EarlierResults, scenario: str, budget: int, method: str, **given: Any) -> Context:
        """For one case of a study. `given` can hold `start`, `checkpoint_file` and `code_version`."""
        settings = stages.study.defence
        declared, threat_model = settings.method(method), stages.threat_model(scenario, budget)
        given |= {"devices": stages.devices, "scenario": scenario, "within": (stages, threat_model)}
        return cls(declared, threat_model.screened_points, settings, threat_model.solver, **given)

    @cached_property
    def task(self) -> Task:
        return Task(self.screened_points, self.settings, self.solver)

    @cached_property
    def checkpoint(self) -> Checkpoint:
        if self.checkpoint_file is None:
            return Checkpoint()
        inputs = (
            f"{self.code_version} {self.settings.divide_from_mw} {self.task.with_step_limit().fingerprint()}"
        )
        return Checkpoint(self.checkpoint_file, f"{self.method.name} {inputs}")

    @cached_property
    def assigner(self) -> Devices:
        """Puts the hackable devices, or whole sites, into segments."""
        if self.devices is None:
            raise InputError(f"The method '{self.method.name}' needs the table of devices.")
        return Devices(self.task, self.devices)

    @property
    def _within(self) -> tuple[EarlierResults, ThreatModel]:
        if self.within is None:
            raise InputError(f"The method '{self.method.name}' needs a whole study.")
        return self.within

    @property
    def stages(self) -> EarlierResults:
        return self._within[0]

    @property
    def threat_model(self) -> ThreatModel:
        return self._within[1]

    @property
    def margin_case(self) -> Any:
        """The `MarginCase` that makes and prices tables of line limits for this case."""
        return self.stages.margin_case(self.scenario, self.threat_model.budget)
