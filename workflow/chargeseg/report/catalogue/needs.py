"""An entry of the catalogue, and the results that entries need, as paths in the study's folder."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from chargeseg import paths
from chargeseg.config.study import Study
from chargeseg.paths import (
    BRANCHES,
    BUSES,
    CASCADE_CHECK,
    CHARGING_SOURCE,
    DEVICES,
    FLEET,
    GRID_SOURCE,
    MAP,
    PlanKey,
)
from chargeseg.report import selection

Needs = Callable[[Study], list[str]]


def _summaries(keys: Iterable[PlanKey]) -> list[str]:
    return [key.summary for key in keys]


def summaries_of(select: Callable[[Study], list[PlanKey]]) -> Needs:
    return lambda study: _summaries(select(study))


def segmentation(study: Study) -> list[str]:
    keys = selection.featured_plan(study)
    return [
        file for key in keys for file in (BUSES, BRANCHES, FLEET, key.summary, f"{key.folder}/shares.csv")
    ]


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


def dividing(study: Study) -> list[str]:
    files = [file for key in selection.strongest_plans(study) for file in (key.summary, key.devices)]
    return together([FLEET, DEVICES], files)


def backends(select: Callable[[Study], list[PlanKey]]) -> Needs:
    return lambda study: together(MAP, list(selection.backends(study, select(study))))


def everything(study: Study) -> list[str]:
    """Each result of a run that holds a verdict or a cost."""
    files = [*paths.dispatches(study), *paths.attacks(study), *[CASCADE_CHECK] * bool(study.cascade)]
    files += [*selection.probed_lifetimes(study), *selection.backends(study, selection.probed_plans(study))]
    return files + selection.thresholds(study)


def everything_swept(study: Study) -> list[str]:
    files = [*lifetimes(study), *sweep_points(study), *selection.backends(study, paths.swept_plans(study))]
    return files + selection.thresholds(study)


def together(companions: list[str], files: list[str]) -> list[str]:
    """The companions alone are nothing to show."""
    return companions + files if files else []


def overview(study: Study) -> list[str]:
    plans = _summaries(selection.strongest_plans(study))
    return together([*MAP, FLEET, *selection.strongest_threats(study)], plans)


def hours(study: Study) -> list[str]:
    threats = [paths.threat(name, max(study.attack.budgets)) for name in selection.hourly_scenarios(study)]
    return together([FLEET, *_summaries(selection.strongest_plans(study))], threats)


def _all_are_hackable(study: Study) -> bool:
    return all(fleet.hackable_operators == "all" for fleet in study.all_fleets.values())


def deciding(study: Study) -> list[str]:
    """Only a study with many operators or operating points has a few that decide."""
    keys = selection.strongest_plans(study)
    outages = any(scenario.outages for scenario in study.scenarios.values())
    is_large = _all_are_hackable(study) or outages or selection.hourly_scenarios(study)
    is_searched = any(key.method in ("best", "deployable") for key in keys)
    return [*MAP, *_summaries(keys)] if is_large and is_searched else []


def small_operators(study: Study) -> list[str]:
    keys = [] if _all_are_hackable(study) else paths.plans(study)
    return together([*MAP, FLEET], _summaries(keys))


def rule(study: Study) -> list[str]:
    keys = selection.featured_rule(study)
    return [file for key in keys for file in (*MAP, key.summary, f"{key.folder}/rule.csv")]


def dispatch_limits(study: Study) -> list[str]:
    return together(MAP, list(map(paths.dispatch, selection.constrained_scenarios(study))))


def frontier(study: Study) -> list[str]:
    return together([FLEET, *_summaries(selection.strongest_plans(study))], list(paths.reserves(study)))


def reproduction(study: Study) -> list[str]:
    return [FLEET, *scenarios(study), *_summaries(paths.plans(study)), *checks(study)]


@dataclass(frozen=True)
class Item:
    """`needs` gives paths in the study's folder. Without any there is nothing to show.

    Only an item that is `shareable` goes on a page without the attacks' details.
    """

    title: str
    caption: str
    needs: Needs | None
    in_sweeps: bool = False
    hourly: bool = False
    shareable: bool = False
    on_page: bool = True
    only_for: tuple[str, ...] = ()

    def applies(self, name: str, study: Study) -> bool:
        return name in (self.only_for or [name]) and (self.needs is None or bool(self.needs(study)))

    def files(self, study: Study) -> list[str]:
        """Without the hours, whose number is known only once the grid has been read."""
        return list(dict.fromkeys([GRID_SOURCE, CHARGING_SOURCE, *self.needs(study)])) if self.needs else []


SWEPT_SEGMENTS = Item(
    "Segments needed as the threat grows",
    "The plans are made anew at each point, for all scenarios. One setting changes at a time.",
    sweep_points,
    in_sweeps=True,
    shareable=True,
)
SWEPT_HOURS = Item(
    "The plans hour by hour",
    "Each plan is attacked at every snapshot of the grid, after a new dispatch.",
    lambda study: [GRID_SOURCE] if study.sweeps.hours else [],
    in_sweeps=True,
    hourly=True,
)
