"""One study in memory, for notebooks. It takes the workflow's config and gives the same results."""

import tempfile
import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa

from chargeseg.attack.exposure import Exposure, expose
from chargeseg.attack.segmentation import Fleet
from chargeseg.attack.worst import worst_case
from chargeseg.bundle import path_of
from chargeseg.config.loading import over_the_paper, read_yaml
from chargeseg.config.study import ALL
from chargeseg.csvfiles import write_csv
from chargeseg.defence.audit import read_plan
from chargeseg.defence.methods import design_plan, operator_table
from chargeseg.defence.verdict import assess
from chargeseg.errors import InputError, suggestion
from chargeseg.files import PathLike
from chargeseg.grid.dispatch import dispatch
from chargeseg.grid.fleet import bus_capacity_mw, fleet_of, name_operators
from chargeseg.grid.layout import bus_table
from chargeseg.grid.published import account_for
from chargeseg.grid.response import grid_state
from chargeseg.grid.siting import site_devices
from chargeseg.grid.state import GridState
from chargeseg.inputs.datasets import RTS_24, find_dataset
from chargeseg.inputs.devices import read_devices
from chargeseg.inputs.download import fetch
from chargeseg.inputs.networks import read_network
from chargeseg.inputs.readings import Reading


@dataclass(frozen=True)
class Plan:
    """What the workflow writes to summary.json, shares.csv and devices.csv."""

    summary: dict[str, Any]
    shares: pd.DataFrame
    devices: pd.DataFrame


class Analysis:
    """`config` is laid over the paper's config, as --configfile does. Files are read on first use."""

    def __init__(self, study: str, config: Mapping[str, Any] | PathLike | None = None) -> None:
        overlay = config if isinstance(config, Mapping) else read_yaml(config) if config else {}
        self._config = over_the_paper(overlay)
        if study not in self._config.studies:
            raise InputError(f"No study is named '{study}'.{suggestion(study, self._config.studies)}")
        self._study, self._solver = self._config.studies[study], self._config.solver
        self._states: dict[str, GridState] = {}

    @property
    def fleet(self) -> pd.DataFrame:
        """The table fleet.csv."""
        return fleet_of(self._devices)

    @property
    def notes(self) -> pd.DataFrame:
        """The table charging/notes.csv: each row that was repaired, rejected or kept in doubt."""
        return self._sited.notes.copy()

    def threat(self, scenario: str, budget: int) -> dict[str, Any]:
        """The worst attack on the unsegmented fleet, as in threat/SCENARIO-BUDGET.json."""
        self._state(scenario)
        started = time.perf_counter()
        summary = worst_case(self._exposures(scenario, budget)[scenario], solver=self._solver).summary()
        return {"scenario": scenario, "budget": budget, **summary, "seconds": time.perf_counter() - started}

    def plan(self, method: str, budget: int, scenario: str = ALL) -> Plan:
        """Make a plan, deal out its devices, and attack both."""
        exposures, defence = self._exposures(scenario, budget), self._study.defence
        result = design_plan(method, exposures, defence, self._solver, devices=self._devices)
        assert result.devices is not None
        return Plan({"scenario": scenario, **result.summary}, result.plan.to_table(), result.devices)

    def audit(self, plan: pd.DataFrame | PathLike, budget: int, scenario: str = ALL) -> dict[str, Any]:
        """Attack a plan that is given by shares or by devices, as in audits/NAME/SCENARIO-BUDGET.json."""
        if isinstance(plan, pd.DataFrame):
            # Through a file, so that a table meets every check that a user's file does.
            with tempfile.TemporaryDirectory() as folder:
                write_csv(path := Path(folder, "plan.csv"), plan)
                return self.audit(path, budget, scenario)
        segmentation, notes = read_plan(plan, self._devices, self._hackable)
        exposures, tolerated = self._exposures(scenario, budget), self._study.defence.max_overloads
        verdict = assess(exposures, segmentation, tolerated, self._solver).summary()
        sizes = {"segments": segmentation.segments, "operators": operator_table(segmentation)}
        return {"budget": budget, "notes": notes, **sizes, **verdict}

    def _file(self, source: str) -> PathLike:
        if dataset := find_dataset(source):
            return fetch(dataset, self._config.data_dirs, "resources", self._config.mirrors)
        return source if source == RTS_24 else path_of(source)

    @cached_property
    def _network(self) -> pypsa.Network:
        return read_network(self._file(self._study.grid.source), self._study.grid.ratings_mw)

    @cached_property
    def _sited(self) -> Reading:
        charging = self._study.charging
        reading = read_devices(self._file(charging.source), charging.max_rejected_share)
        sited = site_devices(reading, bus_table(self._network), **charging.siting)
        account_for(sited, find_dataset(charging.source), "Analysis.notes")
        return sited

    @cached_property
    def _devices(self) -> pd.DataFrame:
        devices = name_operators(self._sited.devices, **self._study.charging.naming)
        return devices.assign(power_kw=devices["power_kw"] * self._study.charging.growth)

    @cached_property
    def _hackable(self) -> Fleet:
        return Fleet.from_table(self.fleet)

    def _state(self, name: str) -> GridState:
        if name not in self._states:
            study, scenario = self._study, self._study.scenario(name)
            load_mw = study.charging.load_share * bus_capacity_mw(self._sited.devices)
            solved = dispatch(
                self._network, load_mw, scenario, snapshot=study.grid.snapshot, solver=self._solver
            )
            self._states[name] = grid_state(solved.network, study.response)
        return self._states[name]

    def _exposures(self, scenario: str, budget: int) -> dict[str, Exposure]:
        attacker, coincidence = self._study.attack, self._study.charging.coincidence
        return {
            name: expose(self._state(name), self._hackable, attacker, coincidence, budget)
            for name in self._study.scenarios_of(scenario)
        }
