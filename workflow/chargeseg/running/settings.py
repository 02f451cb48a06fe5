"""The settings on which each rule's result depends. A change to any other setting does not rerun the rule.

Where it can, this names the keys that do not matter, so that a new key is never missed.
"""

from collections.abc import Mapping
from typing import Any

from chargeseg import paths
from chargeseg.bundle import path_of
from chargeseg.config.methods import BEST, DEPLOYABLE, method_named
from chargeseg.config.scenario import Scenario
from chargeseg.config.schema import Keys
from chargeseg.config.study import ALL, Config, Study
from chargeseg.errors import InputError, suggestion
from chargeseg.files import files_of
from chargeseg.sizes import MAX_BUDGET

Settings = dict[str, Any]

_LEVELS = {"coincidence", "use", "lowest", "highest", "in_grid"}
_GROUPING = {"group_by", "aliases", "merge_similar_names", "hackable_operators", "growth"}


def settings_of(rule: str, wildcards: Mapping[str, str], config: Config) -> Settings:
    """Wildcards that name nothing in the config, such as a mistyped scenario, are an InputError."""
    if rule in ("retrieve", "inherit_result", "list_snapshots"):
        return {}
    if rule == "report_all":
        return config.model_dump(include={"studies", "solver", "report"})
    study = config.studies[wildcards["study"]]
    fleets = study.all_fleets
    match rule:
        case "read_grid":
            grid = study.grid.model_dump(exclude={"snapshot", "ratings_mw"})
            return {"grid": grid, "files": _names_in(study.grid.source)}
        case "site_devices":
            return {
                name: [fleet.model_dump(exclude=_LEVELS | _GROUPING), fleet.reading, _names_in(fleet.source)]
                for name, fleet in fleets.items()
            }
        case "choose_operators":
            return {name: fleet.model_dump(exclude=_LEVELS) for name, fleet in fleets.items()}
        case "dispatch_scenario":
            return _dispatching(study, wildcards["scenario"]) | {"timings": config.report.timings}
        case "draw_figure" | "write_table" | "draw_paper":
            shown = config.report.model_dump(exclude={"attack_details"})
            return study.model_dump(exclude={"title", "note"}) | shown
        case "collect_results" | "write_sheets" | "report_study":
            return study.model_dump() | config.model_dump(include={"solver", "report"})
    if int(wildcards.get("budget", 0)) > MAX_BUDGET:
        raise InputError(f"The budget is {wildcards['budget']}, and the limit is {MAX_BUDGET}.")
    attacked = study.scenarios_of(wildcards.get("scenarios") or wildcards.get("scenario") or ALL)
    for name in attacked:
        study.scenario(name)
    return {
        "own": _of_attacking_rule(rule, wildcards, study),
        "scenarios": attacked,
        "attack": study.attack.model_dump(exclude={"budgets"}),
        "frequency": study.frequency_model,
        "max_step_mw": study.defence.max_step_mw,
        "solver": config.solver.model_dump(exclude={"threads"}),
        "timings": config.report.timings,
    }


def _of_attacking_rule(rule: str, wildcards: Mapping[str, str], study: Study) -> list[Any]:
    defence, sweeps, budget = study.defence, study.sweeps, study.sweep_budget
    match rule:
        case "attack_fleet":
            return [defence.confirmed_threat]
        case "make_plan":
            return _planning(study, paths.PlanKey.from_wildcards(wildcards))
        case "check_plan":
            return [defence.max_overloads]
        case "audit_plan":
            if (name := wildcards["audit"]) not in study.audits:
                hint = suggestion(name, study.audits)
                raise InputError(f"studies.{wildcards['study']}.audits has no '{name}'.{hint}")
            return [defence.max_overloads, study.audits[name].source]
        case "hold_reserve":
            return [defence.reserve_model, _dispatching(study, wildcards["scenario"])]
        case "make_margins":
            of_rule = defence.rule if method_named(wildcards["method"]).files else None
            return [defence.envelope, of_rule, _dispatching(study, wildcards["scenarios"])]
        case "check_ac":
            load_scales = [scenario.load_scale for scenario in study.scenarios.values()]
            return [paths.attacks(study), study.response.model_dump(), load_scales]
        case "check_cascades":
            return [paths.attacks(study), study.response.model_dump(), study.cascade]
        case "sweep_threshold":
            return [budget, defence.read_by(DEPLOYABLE.family)]
        case "sweep_backends":
            return [budget, defence.max_overloads, sweeps.shared_backends]
        case "sweep_lifetime":
            return [budget, defence.max_overloads, sweeps.max_growth, _dispatching(study, ALL)]
        case "sweep_hour":
            dispatching = _dispatching(study, sweeps.hours or Scenario())
            return [budget, defence.max_overloads, sweeps.methods, dispatching]
        case "sweep_point":
            axis, value = wildcards["axis"], wildcards["value"]
            if float(value) <= 0 if axis == "growth" else float(value) > 1:
                result = paths.in_study(wildcards["study"], paths.sweep_point(axis, value))
                raise InputError(f"{result}: {value} is out of range for {axis}.")
            return [budget, defence.read_by(BEST.family), _dispatching(study, ALL)]
    raise KeyError(f"settings_of does not know the rule {rule}.")


def _planning(study: Study, key: paths.PlanKey) -> list[Any]:
    settings, needs = (
        [study.defence.read_by(key.method), study.start_of(*key)],
        method_named(key.method).needs,
    )
    if "coverage" in needs:  # A rule publishes how devices are sited, and is to hold for today's fleet too.
        settings.append({name: [fleet.siting, fleet.growth] for name, fleet in study.all_fleets.items()})
    if "dispatcher" in needs:
        settings.append(_dispatching(study, key.scenario))
    return settings


def _dispatching(study: Study, case: str | Scenario) -> Settings:
    """`case` is the name of a scenario, `all`, or a scenario that has no name."""
    scenarios = list(map(study.scenario, study.scenarios_of(case))) if isinstance(case, str) else [case]
    levels = {
        name: fleet.model_dump(include={*_LEVELS, "growth"}) for name, fleet in study.all_fleets.items()
    }
    return {
        "scenarios": [scenario.model_dump(exclude={"title"}) for scenario in scenarios],
        "levels": levels,
        **study.model_dump(include={"grid", "response"}),
    }


def _names_in(source: str) -> list[str]:
    """A file that is added to a source's folder changes the source."""
    return [file.name for file in files_of(path_of(source))]


def named_files(study: Study) -> dict[Keys, str]:
    """Each file or dataset that the study names, by its keys."""
    values: dict[Keys, object] = {
        ("grid", "source"): study.grid.source,
        ("grid", "coordinates"): study.grid.coordinates,
        ("attack", "constraints"): study.attack.constraints,
        **study.fleet_files,
        **{("scenarios", key, "coincidence"): one.coincidence for key, one in study.scenarios.items()},
        ("sweeps", "hours", "coincidence"): study.sweeps.hours and study.sweeps.hours.coincidence,
        **{("audits", audit, "source"): block.source for audit, block in study.audits.items()},
        **{("defence", "methods", method): source for method, source in study.defence.methods.items()},
    }
    return {keys: value for keys, value in values.items() if isinstance(value, str)}


def inherited_results(name: str, config: Config) -> list[str]:
    """What a study copies from the one that it extends: the grid, siting and dispatches that are the same."""
    study = config.studies[name]
    if study.extends not in config.studies:
        return []

    def is_same(rule: str, **wildcards: str) -> bool:
        ours, theirs = (
            settings_of(rule, {"study": str(s), **wildcards}, config) for s in (name, study.extends)
        )
        return ours == theirs

    if not is_same("read_grid"):
        return []
    if not is_same("site_devices"):
        return [*paths.GRID]
    shared = [
        s for s in study.threat_scenarios if s.partition(".")[0] in config.studies[study.extends].scenarios
    ]
    same = [scenario for scenario in shared if is_same("dispatch_scenario", scenario=scenario)]
    return [*paths.GRID, *paths.SITING, *(file for scenario in same for file in paths.dispatched(scenario))]
