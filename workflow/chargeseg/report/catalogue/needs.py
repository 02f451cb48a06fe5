"""The results that the catalogue's entries read, as paths in the study's folder."""

from collections.abc import Callable, Iterable

from chargeseg import paths
from chargeseg.config.methods import BEST, DEPLOYABLE, Method
from chargeseg.config.study import Study
from chargeseg.paths import CASCADE_CHECK, DEVICES, FLEET, GRID_SOURCE, MAP, PlanKey
from chargeseg.report import selection
from chargeseg.report.catalogue.item import Needs


def _summaries(keys: Iterable[PlanKey]) -> list[str]:
    return [key.summary for key in keys]


def summaries_of(select: Callable[[Study], list[PlanKey]]) -> Needs:
    return lambda study: _summaries(select(study))


def margin_summaries(study: Study) -> list[str]:
    return [key.margins("summary.json") for key in paths.margin_tables(study)]


def limits_of(keys: list[PlanKey]) -> list[str]:
    return [file for key in keys for file in (*key.margin_files, key.summary)]


def recommended(study: Study) -> list[str]:
    """Only the plans' results tell which of them is recommended."""
    keys = [*selection.strongest_plans(study), *paths.margin_tables(study)]
    return [*_summaries(keys), *margin_summaries(study)]


def priced(study: Study) -> list[str]:
    return together([*MAP, FLEET, *recommended(study)], margin_summaries(study))


def line_limits(study: Study) -> list[str]:
    return together(priced(study), limits_of(paths.margin_tables(study)))


def steps(study: Study) -> list[str]:
    return [FLEET, *paths.threats(study), *recommended(study), *_summaries(selection.headline_plans(study))]


def cascades(study: Study) -> list[str]:
    return [*MAP, CASCADE_CHECK, *paths.attacks(study), *recommended(study)] if study.cascade else []


def segmentation(study: Study) -> list[str]:
    keys = selection.strongest_plans(study) or selection.featured_plan(study)
    return together([*MAP, FLEET, *recommended(study), *_summaries(keys)], [key.devices for key in keys])


def tradeoff(study: Study) -> list[str]:
    keys = selection.compared_plans(study)
    return _summaries(keys) + [file for key in keys for file in selection.threats_to(study, key)]


def scenarios(study: Study) -> list[str]:
    return paths.dispatches(study) + paths.threats(study)


def checks(study: Study) -> list[str]:
    return [file for key in paths.cross_checks(study) for file in (key.check, key.summary)]


def lifetimes(study: Study) -> list[str]:
    return [*map(paths.lifetime, study.sweeps.methods), *_summaries(paths.swept_plans(study))]


def sweep_points(study: Study) -> list[str]:
    files = [key.summary for keys in paths.budget_points(study).values() for key in keys]
    files += [f for axis in ("coincidence", "growth") for f in paths.sweep_points(study, axis).values()]
    return together([FLEET], files)


def sweep_hours(study: Study) -> list[str]:
    return [GRID_SOURCE] if study.sweeps.hours else []


def dividing(study: Study) -> list[str]:
    devices = [key.devices for key in selection.strongest_plans(study)]
    return together([FLEET, DEVICES, *recommended(study)], devices)


def backends(select: Callable[[Study], list[PlanKey]]) -> Needs:
    return lambda study: together(MAP, list(selection.backends(study, select(study))))


def everything(study: Study) -> list[str]:
    """Each result of a run that holds a verdict or a cost."""
    files = [*paths.dispatches(study), *paths.attacks(study), *[CASCADE_CHECK] * bool(study.cascade)]
    files += [*selection.probed_lifetimes(study), *selection.backends(study, selection.probed_plans(study))]
    return files + selection.thresholds(study) + margin_summaries(study)


def everything_swept(study: Study) -> list[str]:
    files = [*lifetimes(study), *sweep_points(study), *selection.backends(study, paths.swept_plans(study))]
    return files + selection.thresholds(study)


def together(companions: list[str], files: list[str]) -> list[str]:
    """The companions alone are nothing to show."""
    return companions + files if files else []


def overview(study: Study) -> list[str]:
    plans = _summaries(selection.strongest_plans(study))
    return together([*MAP, FLEET, *selection.strongest_threats(study), *line_limits(study)], plans)


def hours(study: Study) -> list[str]:
    threats = [paths.threat(name, max(study.attack.budgets)) for name in selection.hourly_scenarios(study)]
    return together([FLEET, *recommended(study)], threats)


def _all_are_hackable(study: Study) -> bool:
    return all(fleet.hackable_operators == "all" for fleet in study.all_fleets.values())


def deciding(study: Study) -> list[str]:
    """Only a study with many operators or operating points has a few that decide."""
    keys = selection.strongest_plans(study)
    outages = any(scenario.outages for scenario in study.scenarios.values())
    is_large = _all_are_hackable(study) or outages or selection.hourly_scenarios(study)
    is_searched = any(key.method in (BEST.family, DEPLOYABLE.family) for key in keys)
    return [*MAP, *recommended(study)] if is_large and is_searched else []


def small_operators(study: Study) -> list[str]:
    keys = [] if _all_are_hackable(study) else paths.plans(study)
    return together([*MAP, FLEET], _summaries(keys))


def rule(study: Study, method: Method | None = None) -> list[str]:
    keys = selection.featured_rule(study, method)
    return [file for key in keys for file in (*MAP, key.summary, f"{key.folder}/rule.csv")]


def dispatch_limits(study: Study) -> list[str]:
    return together(MAP, list(map(paths.dispatch, selection.constrained_scenarios(study))))


def reproduction(study: Study) -> list[str]:
    return [FLEET, *scenarios(study), *_summaries(paths.plans(study)), *checks(study)]
