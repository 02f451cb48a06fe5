"""A study from its files to its results, stage by stage. `Analysis` and the rules' scripts both call this.

`Stages` computes whatever a stage needs, and `StoredStages` reads it from earlier jobs' results. Each stage
imports its own code, so that a job loads, and is rerun for, no other stage's.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import pandas as pd

from chargeseg import paths
from chargeseg.bundle import path_of
from chargeseg.config.methods import STANDING_RULE
from chargeseg.config.study import ALL, CascadeSettings, Config
from chargeseg.csvfiles import read_result_table, write_csv
from chargeseg.errors import InfeasibleDispatchError
from chargeseg.files import PathLike, read_json, write_json
from chargeseg.io.downloads.datasets import RTS_24, find_dataset
from chargeseg.sizes import MAX_BUDGET

if TYPE_CHECKING:
    import pypsa

    from chargeseg.algorithms.threat import Audit, ThreatModel
    from chargeseg.algorithms.verdict import Verdict
    from chargeseg.grid.dispatch.dispatcher import Dispatcher
    from chargeseg.grid.points import OperatingPoints
    from chargeseg.grid.reading import Grid
    from chargeseg.io.fleets import Sited
    from chargeseg.io.operators import Operators
    from chargeseg.policies.line_margin import HeldReserve
    from chargeseg.policies.margins.folder import Margins
    from chargeseg.policies.margins.making import MarginCase
    from chargeseg.policies.methods import Plan
    from chargeseg.policies.weighted_cap.table import Rule
    from chargeseg.report.results import Results

Record = dict[str, Any]
Points = Mapping[str, "OperatingPoints"]
# From a result's name and a scenario's, the points that its attacks start from.
PointsOf = Callable[[str, str], "OperatingPoints"]

_KEPT_OF_A_SWEPT_PLAN = (
    *("segments", "lower_bound", "proven_optimal", "verdict", "safe"),
    *("stopped_at_limit", "notes", "cap_mw", "overloads", "upper_bound", "added_segments", "swing_mw"),
)


class Stages:
    def __init__(self, name: str, config: Config, notes_in: str) -> None:
        """`notes_in` is where warnings about the registers send the user."""
        self.name, self.config, self.study, self.notes_in = name, config, config.studies[name], notes_in
        self._points: dict[str, OperatingPoints] = {}
        self._margin_case: dict[tuple[str, int], MarginCase] = {}

    def file_of(self, source: str) -> PathLike:
        from chargeseg.io.downloads.fetch import fetch

        if dataset := find_dataset(source):
            return fetch(dataset, self.config.data_dirs, "resources", self.config.mirrors)
        return source if source == RTS_24 else path_of(source)

    @cached_property
    def grid(self) -> Grid:
        from chargeseg.grid.reading import read_grid

        grid = self.study.grid
        coordinates = self.file_of(grid.coordinates) if grid.coordinates else None
        return read_grid(self.file_of(grid.source), coordinates, grid.temporary_limit, grid.island)

    @cached_property
    def sited(self) -> Sited:
        from chargeseg.io.fleets import site_fleets

        return site_fleets(self.study.all_fleets, self.buses, self.file_of, self.notes_in)

    @cached_property
    def operators(self) -> Operators:
        from chargeseg.io.operators import group_operators

        return group_operators(self.study.all_fleets, self.sited_devices, self.file_of, self.notes_in)

    @cached_property
    def dispatcher(self) -> Dispatcher:
        from chargeseg.grid.dispatch.dispatcher import Dispatcher
        from chargeseg.io.grids.networks import set_ratings

        set_ratings(self.network, self.study.grid.ratings_mw, f"the grid of {self.name}")
        return Dispatcher.of(self.name, self.study, self.network, self.capacity_mw, self.config.solver)

    def threat_model(self, scenario: str, budget: int) -> ThreatModel:
        """In one scenario, or in `all`."""
        return self.threat_model_in(self._points_in(scenario), budget)

    def _points_in(self, scenario: str) -> Points:
        names = self.study.scenarios_of(scenario)
        self._points |= {name: self.points(name) for name in names if name not in self._points}
        return {name: self._points[name] for name in names}

    def threat_model_in(self, points: Points, budget: int) -> ThreatModel:
        from chargeseg.algorithms.threat import ThreatModel

        study, solver = self.study, self.config.solver
        return ThreatModel(
            self.fleet, points, study.attack, budget, solver, study.frequency_model, study.defence.max_step_mw
        )

    def threat(self, scenario: str, budget: int) -> Record:
        from chargeseg.algorithms.threat import threat

        self.study.scenario(scenario)
        return threat(self.threat_model(scenario, budget), self.study.defence.confirmed_threat)

    def plan(self, scenario: str, budget: int, method: str, **given: Any) -> Plan:
        """`given` can hold `start`, `checkpoint_file` and `code_version`."""
        from chargeseg.policies.methods import Context, run_method

        return run_method(Context.of(self, scenario, budget, method, **given))

    def check(self, shares: pd.DataFrame, scenario: str, budget: int) -> Record:
        from chargeseg.algorithms.threat import check_plan

        return check_plan(self.threat_model(scenario, budget), shares, self.study.defence.max_overloads)

    def audit(self, file: PathLike, scenario: str, budget: int) -> Audit:
        from chargeseg.algorithms.threat import audited

        threat_model = self.threat_model(scenario, budget)
        return audited(threat_model, file, self.devices, self.study.defence.max_overloads)

    def margin_case(self, scenario: str, budget: int) -> MarginCase:
        """The tables of one case share their dispatches, so the latest case is kept."""
        from chargeseg.policies.margins.making import MarginCase

        if (scenario, budget) not in self._margin_case:
            case = MarginCase(self.study, scenario, self.threat_model(scenario, budget), self.dispatcher)
            self._margin_case = {(scenario, budget): case}
        return self._margin_case[scenario, budget]

    def margins(self, plan: Plan) -> Margins:
        """The table of line limits for a plan's devices, or the one that goes with a standing rule."""
        scenario, budget, method = (plan.summary[key] for key in ("scenario", "budget", "method"))
        if method == STANDING_RULE.family:
            from chargeseg.policies.weighted_cap.standing import standing_margins

            return standing_margins(self.margin_case(scenario, budget), plan, self._rule_of(plan))
        return self.margin_case(scenario, budget).margins(method, plan.devices)

    def _rule_of(self, plan: Any) -> Rule:
        return cast("Rule", plan.published.rule)

    def line_margin(self, devices: pd.DataFrame, scenario: str, budget: int, method: str) -> HeldReserve:
        from chargeseg.policies.line_margin import hold_reserve

        threat_model, settings = self.threat_model_in({}, budget), self.study.scenario(scenario)
        model = self.study.defence.reserve_model
        return hold_reserve(self.dispatcher, threat_model, scenario, settings, method, devices, model)

    def points_of(self, own_network: Callable[[str], pypsa.Network | None]) -> PointsOf:
        """A line margin has a dispatch of its own, and every other result has its scenario's."""
        from chargeseg.grid.dispatch.solved import operating_points

        @lru_cache(maxsize=1)
        def points_of(result: str, scenario: str) -> OperatingPoints:
            if (network := own_network(result)) is not None:
                return operating_points(network)
            return self._points_in(scenario)[scenario]

        return points_of

    def ac_check(self, results: Mapping[str, Mapping[str, Any]], points_of: PointsOf) -> Record:
        from chargeseg.grid.ac_check import check_ac

        load_scales = {name: scenario.load_scale for name, scenario in self.study.scenarios.items()}
        return check_ac(self.network, results, points_of, load_scales, self.study.attack.overload_factor)

    def cascade_check(
        self, results: Mapping[str, Mapping[str, Any]], points_of: PointsOf, plans: Mapping[str, pd.DataFrame]
    ) -> Record:
        """`plans` holds the devices of those results that are plans."""
        from chargeseg.policies.cascade_check import check_cascades

        threat_model = lru_cache(self.threat_model)
        attacked = {
            name: (threat_model(results[name]["scenario"], results[name]["budget"]), devices)
            for name, devices in plans.items()
        }
        trip_factor = (self.study.cascade or CascadeSettings()).trip_factor
        return check_cascades(results, points_of, attacked, self.study.attack.overload_factor, trip_factor)

    def threshold(self, threshold_mw: float, budget: int) -> Record:
        from chargeseg.policies.sweeps import threshold_point

        return threshold_point(self.threat_model(ALL, budget), self.study.defence, self.devices, threshold_mw)

    def shared_backends(self, devices: pd.DataFrame, scenario: str, budget: int, largest: int) -> Record:
        from chargeseg.policies.sweeps import shared_backends

        max_overloads = self.study.defence.max_overloads
        return shared_backends(self.threat_model(scenario, budget), devices, max_overloads, largest)

    def sweep_point(self, axis: str, value: float) -> Record:
        """The segments needed at another coincidence, or at a multiple of the fleet."""
        from chargeseg.policies.methods import design_plan

        budget, growth = self.study.sweep_budget, value if axis == "growth" else 1
        point: Record = {"axis": axis, "value": value, "budget": budget, "plans": {}, "note": None}
        try:
            threat_model = self._redispatched(growth, **({} if axis == "growth" else {axis: value}))
        except InfeasibleDispatchError as error:
            return point | {"note": str(error)}
        for method in paths.SWEPT_METHODS:
            plan = design_plan(method, threat_model.screened_points, self.study.defence, self.config.solver)
            point["plans"][method] = {k: plan.summary[k] for k in _KEPT_OF_A_SWEPT_PLAN if k in plan.summary}
        return point

    def sweep_hour(self, snapshot: str, shares: Mapping[str, pd.DataFrame]) -> Record:
        """The verdict on each method's shares at one of the grid's snapshots."""
        from chargeseg.config.scenario import Scenario

        study = self.study
        hour: Record = {"snapshot": snapshot, "budget": study.sweep_budget, "plans": {}, "note": None}
        scenario = (study.sweeps.hours or Scenario()).model_copy(
            update={"snapshot": snapshot, "snapshots": None}
        )
        try:
            points = self.dispatcher.points({snapshot: scenario})
        except InfeasibleDispatchError as error:
            return hour | {"note": str(error)}
        threat_model = self.threat_model_in(points, study.sweep_budget)
        for method, table in shares.items():
            verdict = threat_model.verdict(table, study.defence.max_overloads)
            hour["plans"][method] = verdict.summary()["scenarios"][snapshot]
        return hour

    def lifetime(self, method: str, shares: pd.DataFrame) -> Record:
        """The budget and the growth at which a plan stops being safe."""
        from chargeseg.algorithms.lifetime import budget_limit, growth_limit
        from chargeseg.model.segmentation import Segmentation

        budget, max_overloads = self.study.sweep_budget, self.study.defence.max_overloads
        today = self.threat_model(ALL, budget)
        segments = Segmentation.from_table(today.fleet, shares).segments

        @cache
        def at_budget(budget: int) -> Verdict:
            return replace(today, budget=budget).verdict(shares, max_overloads)

        def at_growth(growth: float) -> Verdict:
            if growth == 1:
                return at_budget(budget)
            return self._redispatched(growth).verdict(shares, max_overloads)

        return {
            "method": method,
            "segments": segments,
            "designed_for_budget": budget,
            "budget": budget_limit(at_budget, budget, min(max(segments, budget), MAX_BUDGET)),
            "growth": growth_limit(at_growth, self.study.sweeps.max_growth),
        }

    def _redispatched(self, growth: float, **changes: Any) -> ThreatModel:
        dispatcher = replace(self.dispatcher, growth=growth, **changes)
        points = dispatcher.points(self.study.scenarios)
        return self.threat_model_in(points, self.study.sweep_budget).grown(growth)

    # What one stage hands to the next.

    @property
    def network(self) -> pypsa.Network:
        return self.grid.network

    @property
    def buses(self) -> pd.DataFrame:
        return self.grid.buses

    @property
    def sited_devices(self) -> pd.DataFrame:
        return self.sited.devices

    @property
    def source(self) -> Record:
        return self.sited.summary

    @property
    def capacity_mw(self) -> pd.Series:
        return self.sited.capacity_mw

    @property
    def devices(self) -> pd.DataFrame:
        return self.operators.devices

    @property
    def fleet(self) -> pd.DataFrame:
        return self.operators.fleet

    @property
    def row_notes(self) -> pd.DataFrame:
        return self.operators.notes(self.sited.notes)

    @property
    def grouping(self) -> Record:
        return self.operators.summary

    def points(self, scenario: str) -> OperatingPoints:
        return self.dispatcher.points({scenario: self.study.scenario(scenario)})[scenario]


def _stored(path: str) -> Any:
    """An attribute that is read from an earlier job's result on first use."""
    return cached_property(
        lambda stages: stages.record(path) if path.endswith(".json") else stages.table(path)
    )


class StoredStages(Stages):
    buses = _stored(paths.BUSES)
    sited_devices = _stored(paths.SITED)
    source = _stored(paths.CHARGING_SOURCE)
    devices = _stored(paths.DEVICES)
    fleet = _stored(paths.FLEET)
    row_notes = _stored(paths.ROW_NOTES)
    grouping = _stored(paths.OPERATORS)

    def __init__(self, name: str, config: Config, root: Path) -> None:
        """`root` holds the folders `results` and `resources`."""
        self.root, self.folder = root, root / paths.in_study(name, "")
        self._latest: dict[tuple[str, int], ThreatModel] = {}
        super().__init__(name, config, (self.folder / paths.ROW_NOTES).as_posix())

    def table(self, path: str) -> pd.DataFrame:
        return read_result_table(self.folder / path)

    def record(self, path: str) -> Record:
        return read_json(self.folder / path)

    def stored_plan(self, key: paths.PlanKey) -> Plan:
        from chargeseg.policies.methods import Plan

        return Plan(self.record(key.summary), self.table(key.shares), self.table(key.devices))

    def results(self, attack_details: bool = True) -> Results:
        """The folder as the figures, tables and pages read it. A job's steps share what they have read."""
        return self._results if attack_details else replace(self._results, attack_details=False)

    @cached_property
    def _results(self) -> Results:
        from chargeseg.report.results import Results

        return Results(self.folder, self.study, currency=self.config.report.currency)

    def write(self, path: str, content: pd.DataFrame | Mapping[str, Any]) -> None:
        if isinstance(content, pd.DataFrame):
            write_csv(self.folder / path, content)
        else:
            write_json(self.folder / path, content if self.config.report.timings else _untimed(content))

    def write_plan(self, key: paths.PlanKey, plan: Plan) -> None:
        self.write(key.shares, plan.shares)
        self.write(key.devices, plan.devices)
        if key.published:
            plan.publish(self.folder / key.folder)
        self.write_proven(key.summary, plan.summary, plan.certificate)

    def write_proven(self, path: str, summary: Record, certificate: Record | None) -> None:
        if certificate is not None:
            self.write(paths.certificate(path), certificate)
        self.write(path, summary)

    def file_of(self, source: str) -> PathLike:
        if dataset := find_dataset(source):
            return self.root / paths.dataset(source, dataset.filename)
        return source if source == RTS_24 else path_of(source)

    def threat_model(self, scenario: str, budget: int) -> ThreatModel:
        """Steps that follow each other in one job share the screening."""
        if (scenario, budget) not in self._latest:
            self._latest = {(scenario, budget): super().threat_model(scenario, budget)}
        return self._latest[scenario, budget]

    def _rule_of(self, plan: Plan) -> Rule:
        from chargeseg.policies.weighted_cap.folder import PublishedRule

        key = paths.PlanKey(*(plan.summary[name] for name in paths.PlanKey._fields))
        return PublishedRule.read(self.folder / key.folder).rule

    def own_network(self, result: str) -> pypsa.Network | None:
        from chargeseg.io.grids.networks import load_network

        key, scenario = paths.reserves(self.study).get(result, (None, ""))
        return load_network(self.folder / key.reserve(scenario, "nc")) if key else None

    @cached_property
    def network(self) -> pypsa.Network:
        from chargeseg.io.grids.networks import load_network

        return load_network(self.folder / paths.NETWORK)

    @cached_property
    def capacity_mw(self) -> pd.Series:
        table = self.table(paths.CAPACITY)
        return table.set_index([name for name in ("fleet", "bus") if name in table])["capacity_mw"]

    def points(self, scenario: str) -> OperatingPoints:
        from chargeseg.grid.points import OperatingPoints

        return OperatingPoints.read(self.folder / paths.states(scenario))


def _untimed(value: Any) -> Any:
    """A copy in which each field `seconds` is null, so that two runs give the same bytes."""
    if isinstance(value, Mapping):
        is_time = isinstance(value.get("seconds"), int | float)
        return {key: _untimed(item) for key, item in value.items()} | ({"seconds": None} if is_time else {})
    return list(map(_untimed, value)) if isinstance(value, list | tuple) else value
