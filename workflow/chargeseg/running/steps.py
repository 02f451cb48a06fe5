"""What each rule's result is made from: earlier results, the user's files, and settings.

A step is one rule with its wildcards filled in. It names only what its result depends on, so nothing else
reruns it. Where it can, it names the settings that do *not* matter, so that a new key is never missed.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from chargeseg import paths
from chargeseg.bundle import path_of
from chargeseg.config.defence import parse_method
from chargeseg.config.grid import state_files
from chargeseg.config.scenario import Scenario
from chargeseg.config.study import ALL, Config, Study
from chargeseg.errors import InputError, suggestion
from chargeseg.io.downloads.datasets import RTS_24, find_dataset
from chargeseg.limits import MAX_BUDGET
from chargeseg.paths import PlanKey
from chargeseg.report import catalogue, paper

Wildcards = Mapping[str, str]

_LEVELS = {"coincidence", "use", "lowest", "highest", "in_grid"}
_GROUPING = {"group_by", "aliases", "merge_similar_names", "hackable_operators", "growth"}
_METHODS_THAT_USE = {
    "clustering": {"clus_seg", "itin_clus"},
    "iteration_limit": {"itin_thres", "itin_clus"},
    "max_segments_per_operator": {"ccg"},
    "rule": {"rule"},
}
# A study that extends another, and changes nothing up to one of these steps, takes its parent's result.
_REUSED = {
    "read_grid": [],
    "site_devices": ["read_grid"],
    "dispatch_scenario": ["read_grid", "site_devices"],
}


@dataclass(frozen=True)
class Step:
    """A rule's script has the rule's name. Results are given by their paths from the workflow's root."""

    outputs: list[str]
    inputs: list[str] = field(default_factory=list)
    sources: list[str] = field(default_factory=list)  # the user's files
    settings: dict[str, Any] = field(default_factory=dict)
    optional: list[str] = field(default_factory=list)  # outputs that only some runs have
    copies: list[str] = field(default_factory=list)  # where a dataset may lie
    is_reused: bool = False  # each output is a copy of the input at its position
    rule: str = ""
    wildcards: dict[str, str] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return " ".join(filter(None, [self.rule, *self.wildcards.values()]))

    def __or__(self, other: "Step") -> "Step":
        lists = ("outputs", "inputs", "sources", "optional")
        joined: Any = {key: list(dict.fromkeys(getattr(self, key) + getattr(other, key))) for key in lists}
        return Step(**joined, settings=self.settings | other.settings)


class Steps:
    def __init__(self, config: Config, root: Path = Path()) -> None:
        """`root` holds the folders `results` and `resources`."""
        self.config, self.root = config, root

    def of(self, rule: str, wildcards: Wildcards) -> Step:
        rest = dict(wildcards)
        if (name := rest.pop("study", None)) is None:
            step = getattr(self, rule)(**rest)
        else:
            own = StudySteps(name, self)
            step = own.reused(rule, rest) or getattr(own, rule)(**rest)
        return replace(step, rule=rule, wildcards=dict(wildcards))

    def retrieve(self, dataset: str, filename: str) -> Step:
        known = find_dataset(dataset)
        assert known is not None
        folders = [Path(folder).expanduser() for folder in self.config.data_dirs]
        copies = [folder / name for folder in folders for name in known.filenames]
        copies.append(self.root / "resources" / known.filename)
        return Step([paths.dataset(dataset, filename)], copies=list(map(str, copies)))

    def draw_paper(self, case: str) -> Step:
        needed = paper.inputs(case, self.config.studies)
        return Step(
            [paths.of_all(f"{paper.FOLDER}/{file}") for file in paper.outputs(case)],
            [paths.in_study(case, file) for file in needed],
            settings=self.config.studies[case].model_dump(),
        )

    def report_all(self) -> Step:
        pages = [StudySteps(name, self).report_study("") for name in self.config.studies]
        return Step(
            [paths.of_all(paths.PAGE), paths.of_all(paths.FINDING)],
            [file for page in pages for file in page.inputs],
            settings={name: page.settings for name, page in zip(self.config.studies, pages, strict=True)},
        )


class StudySteps:
    """One method for each rule, which takes the rule's other wildcards."""

    def __init__(self, name: str, steps: Steps) -> None:
        self.name, self.study, self._steps = name, steps.config.studies[name], steps

    def read_grid(self) -> Step:
        grid = self.study.grid
        return self._step(
            [paths.NETWORK, paths.BUSES, paths.BRANCHES, paths.GRID_SOURCE],
            files=[grid.source, grid.coordinates],
            grid=grid.model_dump(exclude={"snapshot", "ratings_mw"}),
        )

    def site_devices(self) -> Step:
        fleets = self.study.all_fleets
        return self._step(
            [paths.SITED, paths.CAPACITY, paths.SITING_NOTES, paths.CHARGING_SOURCE],
            [paths.BUSES],
            [fleet.source for fleet in fleets.values()],
            fleets={name: fleet.model_dump(exclude=_LEVELS | _GROUPING) for name, fleet in fleets.items()},
            reading=[fleet.reading for fleet in fleets.values()],
        )

    def choose_operators(self) -> Step:
        fleets = self.study.all_fleets
        return self._step(
            [paths.ROW_NOTES, paths.OPERATORS, paths.DEVICES, paths.FLEET],
            [paths.SITED, paths.SITING_NOTES],
            [fleet.aliases for fleet in fleets.values()],
            fleets={name: fleet.model_dump(exclude=_LEVELS) for name, fleet in fleets.items()},
        )

    def dispatch_scenario(self, scenario: str) -> Step:
        outputs = [paths.dispatch(scenario, "nc"), paths.dispatch(scenario), paths.states(scenario)]
        return self._step(outputs) | self._dispatching({scenario: self.study.scenario(scenario)})

    def attack_fleet(self, scenario: str, budget: str) -> Step:
        self.study.scenario(scenario)
        own = self._step([paths.threat(scenario, int(budget))], confirm=self.study.defence.confirmed_threat)
        return own | self._attacking(scenario, int(budget))

    def make_plan(self, scenarios: str, budget: str, method: str) -> Step:
        key = PlanKey(scenarios, int(budget), method)
        best = [key._replace(method="best").summary] * (method == "deployable")
        own = self._step(key.files, [paths.DEVICES, paths.BUSES, *best], certified=key.summary)
        return own | self._defending(method) | self._attacking(scenarios, key.budget)

    def make_rule(self, scenarios: str, budget: str, method: str) -> Step:
        # It publishes how devices are sited, and is to hold for today's fleet too.
        fleets = {name: [fleet.siting, fleet.growth] for name, fleet in self.study.all_fleets.items()}
        return self.make_plan(scenarios, budget, method) | self._step(
            [], [paths.CHARGING_SOURCE, paths.ROW_NOTES, paths.OPERATORS], fleets=fleets
        )

    def check_plan(self, made_for: str, method: str, scenarios: str, budget: str) -> Step:
        key = PlanKey.of(made_for, method)
        own = self._step([paths.check(made_for, method, scenarios, int(budget))], [key.shares])
        return own | self._judging() | self._attacking(scenarios, int(budget))

    def audit_plan(self, audit: str, scenarios: str, budget: str) -> Step:
        if audit not in (audits := self.study.audits):
            raise InputError(f"studies.{self.name}.audits has no '{audit}'.{suggestion(audit, audits)}")
        result, source = paths.audit(audit, scenarios, int(budget)), audits[audit].source
        own = self._step([result], [paths.DEVICES], [source], certified=result, source=source)
        as_read = [paths.in_study(self.name, paths.beside(result, f)) for f in ("shares.csv", "devices.csv")]
        return own | Step([], optional=as_read) | self._judging() | self._attacking(scenarios, int(budget))

    def hold_reserve(self, scenarios: str, budget: str, method: str, scenario: str) -> Step:
        key = PlanKey(scenarios, int(budget), method)
        own = self._step(
            [key.reserve(scenario, "nc"), key.reserve(scenario)],
            [key.devices],
            certified=key.reserve(scenario),
            model=self.study.defence.reserve_model,
        )
        return own | self._dispatching({scenario: self.study.scenario(scenario)}) | self._attacking()

    def check_ac(self) -> Step:
        scales = {name: scenario.load_scale for name, scenario in self.study.scenarios.items()}
        return (
            self._step([paths.AC_CHECK, paths.AC_BRANCHES], [paths.NETWORK], scales=scales)
            | self._replaying()
        )

    def check_cascades(self) -> Step:
        cascade, plans = self.study.cascade, [key.devices for key in paths.plans(self.study)]
        own = self._step([paths.CASCADE_CHECK], plans, cascade=cascade and cascade.model_dump())
        return own | self._replaying() | self._attacking(ALL)

    def sweep_threshold(self, value: str) -> Step:
        budget = self.study.sweep_budget
        own = self._step([paths.sweep_point("thresholds", value)], [paths.DEVICES], budget=budget)
        return own | self._defending("deployable") | self._attacking(ALL, budget)

    def sweep_backends(self, method: str) -> Step:
        key = PlanKey(ALL, self.study.sweep_budget, method)
        own = self._step([paths.backends(method)], [key.devices], largest=self.study.sweeps.shared_backends)
        return own | self._judging() | self._attacking(ALL, key.budget)

    def sweep_point(self, axis: str, value: str) -> Step:
        output = paths.sweep_point(axis, value)
        if float(value) <= 0 if axis == "growth" else float(value) > 1:
            raise InputError(f"{paths.in_study(self.name, output)}: {value} is out of range for {axis}.")
        own = self._step([output], budget=self.study.sweep_budget)
        return own | self._dispatching(self.study.scenarios) | self._defending("best") | self._attacking()

    def sweep_hour(self, hour: str) -> Step:
        shares = [key.shares for key in paths.swept_plans(self.study)]
        own = self._step([paths.hour(int(hour))], [paths.GRID_SOURCE, *shares]) | self._judging()
        return own | self._dispatching({"": self.study.sweeps.hours or Scenario()}) | self._attacking()

    def sweep_lifetime(self, method: str) -> Step:
        key = PlanKey(ALL, self.study.sweep_budget, method)
        own = self._step([paths.lifetime(method)], [key.shares], max_growth=self.study.sweeps.max_growth)
        return own | self._judging() | self._dispatching(self.study.scenarios) | self._attacking(ALL)

    def list_snapshots(self) -> Step:
        return self._step([paths.SNAPSHOTS], [paths.GRID_SOURCE])

    def draw_figure(self, figure: str) -> Step:
        files = [paths.figure(figure, suffix) for suffix in paths.FIGURE_FORMATS]
        return self._showing(files, catalogue.FIGURES[figure])

    def write_table(self, table: str) -> Step:
        files = [paths.table(table, suffix) for suffix in paths.TABLE_FORMATS]
        return self._showing(files, catalogue.TABLES[table])

    def collect_results(self, folder: str) -> Step:
        step = self._showing([folder + paths.TIDY], catalogue.EXTRAS[folder + paths.TIDY])
        return step if folder else step | self._showing([], catalogue.EXTRAS[paths.SHEETS])

    def report_study(self, folder: str) -> Step:
        config = self._steps.config
        files = catalogue.page_files(self.name, self.study, bool(folder), config.report.attack_details)
        return self._step(
            [folder + paths.PAGE, folder + paths.FINDING],
            files + (self.hours() if folder and self.study.sweeps.hours else []),
            study=self.study.model_dump(),
            **config.model_dump(include={"solver", "report"}),
        )

    def reused(self, rule: str, wildcards: Wildcards) -> Step | None:
        if rule not in _REUSED or self.study.extends not in self._steps.config.studies:
            return None
        parent = StudySteps(str(self.study.extends), self._steps)
        if (scenario := wildcards.get("scenario")) and scenario.partition(".")[
            0
        ] not in parent.study.scenarios:
            return None
        ours, theirs = (
            [getattr(steps, rule)(**wildcards), *(getattr(steps, earlier)() for earlier in _REUSED[rule])]
            for steps in (self, parent)
        )
        if [step.settings for step in ours] != [step.settings for step in theirs]:
            return None
        return Step(ours[0].outputs, theirs[0].outputs, is_reused=True)

    def hours(self) -> list[str]:
        """Their number is known once the grid has been read."""
        listing = self._steps.root / paths.in_study(self.name, paths.SNAPSHOTS)
        count = len(listing.read_text(encoding="utf-8").splitlines()) if listing.exists() else 0
        return [paths.SNAPSHOTS, *paths.hours(count)]

    def _step(
        self,
        outputs: list[str],
        inputs: Iterable[str] = (),
        files: Iterable[object] = (),
        certified: str | None = None,
        **settings: Any,
    ) -> Step:
        """`files` are values of settings, of which those that are text name a dataset or a file."""
        names = [name for name in files if isinstance(name, str) and name != RTS_24]
        datasets = {name: dataset.filename for name in names if (dataset := find_dataset(name))}
        return Step(
            [paths.in_study(self.name, path) for path in outputs],
            [
                *(paths.in_study(self.name, path) for path in inputs),
                *map(paths.dataset, datasets, datasets.values()),
            ],
            [str(file) for name in names if name not in datasets for file in _files_in(path_of(name))],
            settings,
            [paths.in_study(self.name, paths.certificate(certified))] if certified else [],
        )

    def _dispatching(self, scenarios: Mapping[str, Scenario]) -> Step:
        study = self.study
        levels = [level for fleet in study.all_fleets.values() for level in fleet.levels.values()]
        return self._step(
            [],
            [paths.NETWORK, paths.CAPACITY],
            [*levels, *(scenario.coincidence for scenario in scenarios.values())],
            scenarios={name: scenario.model_dump(exclude={"title"}) for name, scenario in scenarios.items()},
            levels={
                name: one.model_dump(include={*_LEVELS, "growth"}) for name, one in study.all_fleets.items()
            },
            **study.model_dump(include={"grid", "response"}),
        )

    def _attacking(self, scenario: str | None = None, budget: int = 0) -> Step:
        """In a scenario or in `all`, or else in a dispatch of the step's own."""
        if budget > MAX_BUDGET:
            raise InputError(f"The budget is {budget}, and the limit is {MAX_BUDGET}.")
        names = self.study.scenarios_of(scenario) if scenario else []
        for name in names:
            self.study.scenario(name)
        attack = self.study.attack.model_dump(exclude={"budgets"})
        solver = self._steps.config.solver.model_dump(exclude={"threads"})
        inputs = [paths.FLEET, *map(paths.states, names)]
        return self._step([], inputs, [attack.get("constraints")], attack=attack, solver=solver)

    def _judging(self) -> Step:
        return self._step([], max_overloads=self.study.defence.max_overloads)

    def _defending(self, method: str) -> Step:
        family = parse_method(method).family
        unused = {key for key, users in _METHODS_THAT_USE.items() if family not in users}
        unused |= {"plans", "cross_checks", "reserves", "reserve_model"}
        return self._step([], defence=self.study.defence.model_dump(exclude=unused))

    def _replaying(self) -> Step:
        study = self.study
        margins = [key.reserve(name, "nc") for key, name in paths.reserves(study).values()]
        inputs = [*paths.attacks(study), *margins, *map(paths.states, study.threat_scenarios)]
        factor = study.attack.overload_factor
        return self._step([], inputs, response=study.response.model_dump(), overload_factor=factor)

    def _showing(self, outputs: list[str], item: catalogue.Item) -> Step:
        hours = self.hours() if item.hourly and item.applies(self.name, self.study) else []
        shown = self.study.model_dump(exclude={"title", "note"}) if item.needs else None
        return self._step(outputs, item.files(self.study) + hours, study=shown)


def _files_in(path: Path) -> list[Path]:
    return sorted(file for file in path.iterdir() if file.is_file()) if path.is_dir() else [path]


def short_steps(name: str, config: Config, with_page: bool) -> Iterator[tuple[str, str, Wildcards]]:
    """Steps that take about as long as Python's start, and so may share a job: its name, the rule, wildcards.

    They come in the order of their work.
    No two jobs may wait for each other, and a long search stays alone, so that it is never lost with others.
    """
    study = config.studies[name]
    # Java keeps the memory with which it has read an operator's state.
    yield "state" if state_files(path_of(study.grid.source)) else "prepare", "read_grid", {}
    yield from (("prepare", rule, {}) for rule in ("site_devices", "choose_operators"))
    for scenario in study.threat_scenarios:
        own = f".{scenario}" if _has_many_points(study.scenario(scenario)) else ""
        yield f"dispatch{own}" if own else "prepare", "dispatch_scenario", {"scenario": scenario}
        for budget in study.attack.budgets:
            yield f"threats{own}", "attack_fleet", {"scenario": scenario, "budget": str(budget)}
    for key in paths.plans(study):
        case = {"scenarios": key.scenario, "budget": str(key.budget), "method": key.method}
        if key.method not in ("best", "deployable", "rule") and not _is_large(study, key.scenario):
            yield f"{'ccg' if key.family == 'ccg' else 'plans'}.{key.budget}", "make_plan", case
    for key in paths.cross_checks(study):
        case = {"made_for": key.case, "method": key.method, "scenarios": ALL, "budget": str(key.budget)}
        yield "checks", "check_plan", case
    for key, scenario in paths.reserves(study).values():
        if not _is_large(study, scenario):
            case = {"scenarios": key.scenario, "budget": str(key.budget), "method": key.method}
            yield f"reserves.{key.case}.{key.method}", "hold_reserve", case | {"scenario": scenario}
    for rule, items in (("draw_figure", catalogue.FIGURES), ("write_table", catalogue.TABLES)):
        shown = catalogue.shown(items, name, study, False, config.report.attack_details)
        for title, item in shown.items():
            is_early = not any(file.startswith(("plans/", "threat/")) for file in item.files(study))
            yield "maps" if is_early else "figures", rule, {rule.partition("_")[2]: title}
    yield "figures", "collect_results", {"folder": ""}
    if with_page:
        yield "figures", "report_study", {"folder": ""}


def _has_many_points(scenario: Scenario) -> bool:
    return bool(scenario.snapshots or scenario.outages)


def _is_large(study: Study, scenario: str) -> bool:
    return any(_has_many_points(study.scenario(name)) for name in study.scenarios_of(scenario))
