"""One study in memory, for notebooks. It takes the workflow's config and gives the same results."""

import tempfile
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from chargeseg.algorithms.threat import ThreatModel, audit_plan, threat
from chargeseg.bundle import path_of
from chargeseg.config.loading import config_for
from chargeseg.config.study import ALL, Config
from chargeseg.coverage import Coverage
from chargeseg.csvfiles import write_csv
from chargeseg.files import PathLike
from chargeseg.grid.ac_check import check_ac
from chargeseg.grid.dispatch.dispatcher import Dispatcher
from chargeseg.grid.dispatch.response import operating_points
from chargeseg.grid.points import OperatingPoints
from chargeseg.grid.reading import Grid, read_grid
from chargeseg.inspection import check_study
from chargeseg.io.downloads.datasets import RTS_24, find_dataset
from chargeseg.io.downloads.fetch import fetch
from chargeseg.io.fleets import Chargers, Operators, choose_operators, site_chargers
from chargeseg.io.grids.networks import set_ratings
from chargeseg.policies.line_margin import HeldReserve, hold_reserve
from chargeseg.policies.methods import Plan, make_plan
from chargeseg.policies.weighted_cap.comply import comply
from chargeseg.policies.weighted_cap.design import make_rule

__all__ = ["Analysis", "Plan", "comply"]


class Analysis:
    """`config` is laid over the paper's config, as --configfile does. Files are read on first use."""

    _notes_in = "Analysis.notes"

    def __init__(self, study: str, config: Config | Mapping[str, Any] | PathLike | None = None) -> None:
        self._config = config_for(study, config)
        self._name, self._study = study, self._config.studies[study]
        self._points: dict[str, OperatingPoints] = {}

    @property
    def fleet(self) -> pd.DataFrame:
        """The table fleet.csv."""
        return self._operators.fleet.copy()

    @property
    def notes(self) -> pd.DataFrame:
        """The table charging/notes.csv: each row that was repaired, rejected or kept in doubt."""
        return self._operators.notes(self._chargers.notes)

    def check(self, all_rows: bool = False) -> str:
        """What was read, as `chargeseg check` prints it. Nothing is solved."""
        read = self._grid, self._chargers, self._operators
        return check_study(self._study, *read, self._dispatcher, all_rows)

    def threat(self, scenario: str, budget: int) -> dict[str, Any]:
        """The worst attack on the unsegmented fleet, as in threat/SCENARIO-BUDGET.json."""
        self._study.scenario(scenario)
        return threat(self._threat_model(scenario, budget), self._study.defence.confirmed_threat)

    def plan(self, method: str, budget: int, scenario: str = ALL) -> Plan:
        """Make a plan, deal out its devices, and attack both."""
        threat_model = self._threat_model(scenario, budget)
        devices, buses = self._operators.devices, self._grid.buses
        if method == "rule":
            study, source = self._study, self._chargers.summary
            fleets = {name: {"siting": f.siting, "growth": f.growth} for name, f in study.all_fleets.items()}
            coverage = Coverage.of(study, self._operators.fleet, source, threat_model.points)
            return make_rule(threat_model, scenario, study.defence, devices, buses, fleets, coverage)
        return make_plan(threat_model, scenario, method, self._study.defence, devices, buses)

    def reserve(self, plan: Plan, scenario: str) -> HeldReserve:
        """The dispatch under which no attack on the plan's devices, at its budget, overloads anything."""
        study, budget, method = self._study, plan.summary["budget"], plan.summary["method"]
        threat_model = ThreatModel(self._operators.fleet, {}, study.attack, budget, self._config.solver)
        return hold_reserve(
            self._dispatcher, threat_model, scenario, study.scenario(scenario), method, plan.devices
        )

    def audit(self, plan: pd.DataFrame | PathLike, budget: int, scenario: str = ALL) -> dict[str, Any]:
        """Attack a plan that is given by shares or by devices, as in audits/NAME/SCENARIO-BUDGET.json."""
        if isinstance(plan, pd.DataFrame):
            # Through a file, so that a table meets every check that a user's file does.
            with tempfile.TemporaryDirectory() as folder:
                write_csv(path := Path(folder, "plan.csv"), plan)
                return self.audit(path, budget, scenario)
        threat_model = self._threat_model(scenario, budget)
        return audit_plan(threat_model, plan, self._operators.devices, self._study.defence.max_overloads)

    def ac_check(self, *results: Plan | HeldReserve | Mapping[str, Any]) -> dict[str, Any]:
        """Replay the attacks in these results, as in ac/check.json. By default, the study's threats."""
        study = self._study
        threats = (self.threat(name, budget) for name in study.scenarios for budget in study.attack.budgets)
        given = {str(number): result for number, result in enumerate(results or threats, 1)}
        named = {name: one if isinstance(one, Mapping) else one.summary for name, one in given.items()}

        def points_of(name: str, scenario: str) -> OperatingPoints:
            if isinstance(result := given[name], HeldReserve):
                return operating_points(result.network, study.response, coincidence=0)
            return self._threat_model(scenario, 0).points[scenario]

        load_scales = {name: scenario.load_scale for name, scenario in study.scenarios.items()}
        return check_ac(self._grid.network, named, points_of, load_scales, study.attack.overload_factor)

    def _file(self, source: str) -> PathLike:
        if dataset := find_dataset(source):
            return fetch(dataset, self._config.data_dirs, "resources", self._config.mirrors)
        return source if source == RTS_24 else path_of(source)

    @cached_property
    def _grid(self) -> Grid:
        grid = self._study.grid
        return read_grid(self._file(grid.source), self._file(grid.coordinates) if grid.coordinates else None)

    @cached_property
    def _chargers(self) -> Chargers:
        source, siting = self._study.charging.source, self._study.charging.siting
        return site_chargers(
            self._file(source),
            self._grid.buses,
            siting,
            reading=self._study.charging.reading,
            source=source,
            notes_in=self._notes_in,
        )

    @cached_property
    def _operators(self) -> Operators:
        charging = self._study.charging
        return choose_operators(self._chargers.devices, charging.naming, charging.growth, self._notes_in)

    @cached_property
    def _dispatcher(self) -> Dispatcher:
        study = self._study
        set_ratings(self._grid.network, study.grid.ratings_mw, f"the grid of {self._name}")
        return Dispatcher(
            self._name,
            self._grid.network,
            self._chargers.capacity_mw,
            snapshot=study.grid.snapshot,
            coincidence=study.charging.coincidence,
            growth=study.charging.growth,
            response=study.response,
            solver=self._config.solver,
        )

    def _threat_model(self, scenario: str, budget: int) -> ThreatModel:
        names = self._study.scenarios_of(scenario)
        missing = {name: self._study.scenario(name) for name in names if name not in self._points}
        self._points |= self._dispatcher.points(missing)
        points = {name: self._points[name] for name in names}
        return ThreatModel(self._operators.fleet, points, self._study.attack, budget, self._config.solver)
