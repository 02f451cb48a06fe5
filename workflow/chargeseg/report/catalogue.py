"""Every figure and table, as catalogue.yaml declares it, and the results that it depends on.

The Snakefile imports this, so it loads neither pandas nor matplotlib.
"""

from collections.abc import Callable, Iterable
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, Literal

import yaml
from pydantic import BaseModel

from chargeseg import paths
from chargeseg.config.methods import RULE, STANDING_RULE
from chargeseg.config.study import Study
from chargeseg.paths import CHARGING_SOURCE, FLEET, GRID_SOURCE, MAP, PlanKey
from chargeseg.report import selection

Section = Literal[
    "order", "price", "frequency", "plans", "operators", "audits",
    "checks", "hours", "rule", "threat", "all_plans", "paper", "sweeps", "",
]  # fmt: skip


class NothingToShowError(Exception):
    """Its message stands in place of the figure or table."""


class Item(BaseModel, frozen=True, extra="forbid"):
    title: str
    caption: str
    shows: tuple[str, ...] = ()
    """The `GROUPS` of results that it is about. If the study has none of them, there is nothing to show."""
    reads: tuple[str, ...] = ()
    """The groups that it reads besides. Any item may read the sources, the map and the fleet."""
    function: str = ""
    """`module:name` under `chargeseg.report`, imported only when it is called with the study's `Results`."""
    arguments: tuple[Any, ...] = ()
    """Further arguments of the function."""
    section: Section = ""
    """Where it stands on the page. Without one, a run only writes its files."""
    shareable: bool = False
    """It names no branch, hour or operator, so it may go on the page without attacks."""
    hourly: bool = False
    """It also reads sweeps/hours/."""
    on_request: bool = False
    """A run makes it only if its path is asked for."""
    only_for: tuple[str, ...] = ()
    """The names of the studies that have it, if not all do."""

    @property
    def in_sweeps(self) -> bool:
        return self.section == "sweeps"

    def applies(self, name: str, study: Study) -> bool:
        return name in (self.only_for or [name]) and (not self.shows or bool(_files(self.shows, study)))

    def files(self, study: Study) -> list[str]:
        """Without the hours, whose number is known only once the grid has been read."""
        files = [GRID_SOURCE, CHARGING_SOURCE] if self.shows else []
        if own := _files(self.shows, study):
            files += [*MAP, FLEET, *own, *_files(self.reads, study)]
        return list(dict.fromkeys(files))

    def make(self, results: Any) -> Any:
        if not self.applies(results.name, results.study):
            raise NothingToShowError("This study's config asks for nothing that is shown here.")
        return resolve_name(f"chargeseg.report.{self.function}")(results, *self.arguments)


def read_yaml(path: Path) -> Any:
    """One of the package's own files. The loader in C is ten times as fast, where PyYAML has it."""
    return yaml.load(path.read_text(encoding="utf-8"), getattr(yaml, "CSafeLoader", yaml.SafeLoader))


_DECLARED = read_yaml(Path(__file__).with_suffix(".yaml"))
FIGURES, TABLES, EXTRAS = (
    {name: Item(**fields) for name, fields in _DECLARED[kind].items()}
    for kind in ("figures", "tables", "extras")
)


def shown(
    items: dict[str, Item], name: str, study: Study, sweeps: bool, attack_details: bool
) -> dict[str, Item]:
    """What the study's report, or its report of the sweeps, holds."""
    return {
        key: item
        for key, item in items.items()
        if not item.on_request
        and item.in_sweeps == sweeps
        and (attack_details or item.shareable)
        and item.applies(name, study)
    }


def page_files(name: str, study: Study, sweeps: bool, attack_details: bool = True) -> list[str]:
    files = [GRID_SOURCE, CHARGING_SOURCE, paths.OPERATORS, paths.ROW_NOTES, FLEET]
    files.append("sweeps/" * sweeps + paths.TIDY)
    for key in shown(FIGURES, name, study, sweeps, attack_details):
        files += [paths.figure(key, suffix) for suffix in paths.FIGURE_FORMATS]
    for key in shown(TABLES, name, study, sweeps, attack_details):
        files += [paths.table(key, suffix) for suffix in paths.TABLE_FORMATS]
    # The finding also draws on the results of tables that are withheld.
    for item in shown(TABLES | EXTRAS, name, study, sweeps, attack_details=True).values():
        files += item.files(study)
    if attack_details and not sweeps:
        files += map(paths.states, study.scenarios)
    return list(dict.fromkeys(files))


def _files(groups: Iterable[str], study: Study) -> list[str]:
    return [file for group in groups for file in GROUPS[group](study)]


def _summaries(keys: Iterable[PlanKey]) -> list[str]:
    return [key.summary for key in keys]


def _margin_summaries(keys: Iterable[PlanKey]) -> list[str]:
    return [key.margins("summary.json") for key in keys]


def _limits(keys: Iterable[PlanKey]) -> list[str]:
    return [file for key in keys for file in (*key.margin_files, key.summary)]


def _with_devices(keys: Iterable[PlanKey]) -> list[str]:
    return [file for key in keys for file in (key.summary, key.devices)]


def _rule(study: Study, family: str = "") -> list[str]:
    keys = selection.featured_rule(study, family)
    return [file for key in keys for file in (key.summary, f"{key.folder}/rule.csv")]


def _backends(study: Study, keys: Iterable[PlanKey]) -> list[str]:
    return [paths.backends(key.method) for key in keys if study.sweeps.shared_backends]


def _recommendation(study: Study) -> list[str]:
    """Only the plans' results tell which of them is recommended."""
    priced = paths.margin_tables(study)
    return _summaries([*selection.strongest_plans(study), *priced]) + _margin_summaries(priced)


def _comparison(study: Study) -> list[str]:
    keys = selection.compared_plans(study)
    return _summaries(keys) + [file for key in keys for file in selection.threats_to(study, key)]


def _sweep_points(study: Study) -> list[str]:
    files = [key.summary for keys in paths.budget_points(study).values() for key in keys]
    return files + [f for axis in ("coincidence", "growth") for f in paths.sweep_points(study, axis).values()]


# The results that catalogue.yaml names, as paths in the study's folder.
GROUPS: dict[str, Callable[[Study], Iterable[str]]] = {
    "fleet": lambda _: [FLEET],
    "sites": lambda _: [paths.DEVICES],
    "aliases": lambda study: [paths.OPERATORS for fleet in study.all_fleets.values() if fleet.aliases],
    "dispatches": paths.dispatches,
    "constrained_dispatches": lambda study: map(paths.dispatch, selection.constrained_scenarios(study)),
    "attacks": paths.attacks,
    "threats": paths.threats,
    "threats_to_frequency": lambda study: paths.threats(study) if study.frequency else [],
    "strongest_threats": selection.strongest_threats,
    "hourly_threats": lambda study: selection.strongest_threats(study, selection.hourly_scenarios(study)),
    "plans": lambda study: _summaries(paths.plans(study)),
    "plans_against_some": lambda study: [] if selection.hacks_all(study) else _summaries(paths.plans(study)),
    "headline_plans": lambda study: _summaries(selection.headline_plans(study)),
    "exact_plans": lambda study: _summaries(selection.exact_plans(study)),
    "strongest_plans": lambda study: _summaries(selection.strongest_plans(study)),
    "searched_plans": lambda study: _summaries(selection.searched_plans(study)),
    "swept_plans": lambda study: _summaries(paths.swept_plans(study)),
    "strongest_devices": lambda study: _with_devices(selection.strongest_plans(study)),
    "drawn_devices": lambda study: _with_devices(selection.drawn_plans(study)),
    "recommendation": _recommendation,
    "comparison": _comparison,
    "cross_checks": lambda study: [f for key in paths.cross_checks(study) for f in (key.check, key.summary)],
    "audits": paths.audits,
    "prices": lambda study: _margin_summaries(paths.margin_tables(study)),
    "price_curve": lambda study: _margin_summaries(selection.curve_plans(study)),
    "line_limits": lambda study: _limits(paths.margin_tables(study)),
    "standing_limits": lambda study: _limits(selection.featured_rule(study, STANDING_RULE.family)),
    "reserves": paths.reserves,
    "either_rule": _rule,
    "rule": lambda study: _rule(study, RULE.family),
    "standing_rule": lambda study: _rule(study, STANDING_RULE.family),
    "ac_check": lambda study: [paths.AC_CHECK] if study.ac_check else [],
    "cascades": lambda study: [paths.CASCADE_CHECK] if study.cascade else [],
    "probed_lifetimes": lambda study: [paths.lifetime(key.method) for key in selection.aged_plans(study)],
    "swept_lifetimes": lambda study: map(paths.lifetime, study.sweeps.methods),
    "probed_backends": lambda study: _backends(study, selection.probed_plans(study)),
    "swept_backends": lambda study: _backends(study, paths.swept_plans(study)),
    "thresholds": lambda study: paths.sweep_points(study, "thresholds").values(),
    "sweep_points": _sweep_points,
    "sweep_hours": lambda study: [GRID_SOURCE] if study.sweeps.hours else [],
}
