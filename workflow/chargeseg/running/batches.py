"""Which short steps of a study can share one process. This changes no result, only the time of a run.

Python needs 1 to 3 s to load the libraries, and most steps take less than that.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress

from chargeseg import paths
from chargeseg.bundle import path_of
from chargeseg.config.grid import state_files
from chargeseg.config.methods import CCG, method_named
from chargeseg.config.study import ALL, Config, Study
from chargeseg.errors import InputError
from chargeseg.report import catalogue, paper
from chargeseg.running.settings import inherited_results

Member = tuple[str, dict[str, str]]  # a rule, and its wildcards
# Other steps wait for these, so they start first.
PREPARING = ("inherit_result", "read_grid", "site_devices", "choose_operators", "dispatch_scenario")
DRAWING = ("draw_figure", "write_table", "collect_results", "write_sheets", "report_study")


def batches(config: Config) -> dict[str, list[Member]]:
    """By the name of the job, such as germany.figures, its steps in the order of their work."""
    found = defaultdict(list)
    for name in config.studies:
        inherited = inherited_results(name, config)
        found[f"{name}.inherit"] = [("inherit_result", {"result": f"{name}/{file}"}) for file in inherited]
        for kind, rule, wildcards in _short_steps(name, config, inherited):
            found[f"{name}.{kind}"].append((rule, {"study": name, **wildcards}))
    return {batch: members for batch, members in found.items() if len(members) > 1}


def _short_steps(
    name: str, config: Config, inherited: list[str]
) -> Iterator[tuple[str, str, dict[str, str]]]:
    """No two jobs may wait for each other. A long search stays alone, so that no other's failure ends it."""
    study = config.studies[name]
    # Java keeps the memory with which it has read a grid operator's files.
    if paths.NETWORK not in inherited and not state_files(path_of(study.grid.source)):
        yield "prepare", "read_grid", {}
    if paths.SITED not in inherited:
        yield "prepare", "site_devices", {}
    yield "prepare", "choose_operators", {}
    for scenario in study.threat_scenarios:
        is_large = _is_large(study, scenario)
        if paths.states(scenario) not in inherited and not is_large:
            yield "prepare", "dispatch_scenario", {"scenario": scenario}
        for budget in study.attack.budgets:
            case = {"scenario": scenario, "budget": str(budget)}
            yield f"threats.{scenario}" if is_large else "threats", "attack_fleet", case
    for key in paths.plans(study):
        if not method_named(key.method).is_slow and not _is_large(study, key.scenario):
            kind = "ccg" if key.family == CCG.family else "plans"
            if key.method not in study.defence.methods:  # A user's code may run long, or fail.
                yield f"{kind}.{key.budget}", "make_plan", key.wildcards
    for key in paths.cross_checks(study):
        case = {"made_for": key.case, "method": key.method, "scenarios": ALL, "budget": str(key.budget)}
        yield "checks", "check_plan", case
    for key, scenario in paths.reserves(study).values():
        if not _is_large(study, scenario):
            yield f"reserves.{key.case}.{key.method}", "hold_reserve", key.wildcards | {"scenario": scenario}
    for rule, items in (("draw_figure", catalogue.FIGURES), ("write_table", catalogue.TABLES)):
        for title in catalogue.shown(items, name, study, False, config.report.attack_details):
            yield "figures", rule, {rule.partition("_")[2]: title}
    yield "figures", "collect_results", {"folder": ""}
    yield "figures", "write_sheets", {}
    yield "figures", "report_study", {"folder": ""}


def _is_large(study: Study, case: str) -> bool:
    scenarios = map(study.scenario, study.scenarios_of(case))
    return any(scenario.snapshots or scenario.outages for scenario in scenarios)


def paper_studies(config: Config) -> Iterator[str]:
    """The paper's studies that still have all that its figures need. A default run draws these."""
    for name in paper.NAMES if paper.FOLDER not in config.studies else ():
        with suppress(InputError):
            paper.inputs(name, config.studies)
            yield name
