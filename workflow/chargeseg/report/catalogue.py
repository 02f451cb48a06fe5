"""Every figure and table: its caption, and the results and settings that it depends on.

The Snakefile imports this, so it loads neither pandas nor matplotlib.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from chargeseg.config.study import Study
from chargeseg.report import selection
from chargeseg.report.selection import PlanKey

GRID_SOURCE, CHARGING_SOURCE = "grid/source.json", "charging/source.json"
OPERATORS = "charging/operators.json"
BUSES, BRANCHES, FLEET, ROW_NOTES = "grid/buses.csv", "grid/branches.csv", "fleet.csv", "charging/notes.csv"
TABLE_FORMATS, FIGURE_FORMATS = ("csv", "tex", "md"), ("pdf", "png")
NOTHING_TO_SHOW = "This study's config asks for nothing that is shown here."

Needs = Callable[[Study], list[str]]


def setting(study: Study, path: str) -> Any:
    """The value or block at a dotted path, or None."""
    block: Any = study.model_dump()
    for key in path.split("."):
        block = (block or {}).get(key)
    return block


@dataclass(frozen=True)
class Item:
    """`needs` gives paths in the study's folder. Without any there is nothing to show."""

    title: str
    caption: str
    needs: Needs | None
    settings: tuple[str, ...] = ()
    in_sweeps: bool = False
    hourly: bool = False
    only_for: tuple[str, ...] = ()

    def applies(self, name: str, study: Study) -> bool:
        return name in (self.only_for or [name]) and (self.needs is None or bool(self.needs(study)))

    def files(self, study: Study) -> list[str]:
        """Without the hours, whose number is known only once the grid has been read."""
        return list(dict.fromkeys([GRID_SOURCE, CHARGING_SOURCE, *self.needs(study)])) if self.needs else []

    def used_settings(self, study: Study) -> dict[str, Any]:
        # The files are listed too, because their order is that of the rows.
        return {"files": self.files(study)} | {path: setting(study, path) for path in self.settings}


def _summaries(keys: Iterable[PlanKey]) -> list[str]:
    return [key.summary for key in keys]


def _summaries_of(select: Callable[[Study], list[PlanKey]]) -> Needs:
    return lambda study: _summaries(select(study))


def _segmentation(study: Study) -> list[str]:
    keys = selection.featured_plan(study)
    return [
        file for key in keys for file in (BUSES, BRANCHES, FLEET, key.summary, f"{key.folder}/shares.csv")
    ]


def _tradeoff(study: Study) -> list[str]:
    keys = selection.compared_plans(study)
    unsegmented = {selection.threat(key.scenario, key.budget) for key in keys}
    return _summaries(keys) + [file for file in selection.threats(study) if file in unsegmented]


def _scenarios(study: Study) -> list[str]:
    return selection.dispatches(study) + selection.threats(study)


def _checks(study: Study) -> list[str]:
    return [key.check for key in selection.cross_checks(study)]


def _lifetimes(study: Study) -> list[str]:
    return [*map(selection.lifetime, study.sweeps.methods), *_summaries(selection.swept_plans(study))]


def _sweep_points(study: Study) -> list[str]:
    files = [key.summary for keys in selection.budget_points(study).values() for key in keys]
    return files + [
        f for axis in ("coincidence", "growth") for f in selection.sweep_points(study, axis).values()
    ]


_TOLERATED = "defence.max_overloads"
_PARAMETERS = ("attack", "charging.coincidence", "charging.growth", "response", _TOLERATED)
_SWEPT_SEGMENTS = Item(
    "Segments needed as the threat grows",
    "The plans are made anew at each point, for all scenarios. One setting changes at a time.",
    _sweep_points,
    in_sweeps=True,
)
_SWEPT_HOURS = Item(
    "The plans hour by hour",
    "Each plan is attacked at every snapshot of the grid, after a new dispatch.",
    lambda study: [GRID_SOURCE] if study.sweeps.hours else [],
    ("sweeps.methods", _TOLERATED),
    in_sweeps=True,
    hourly=True,
)

FIGURES = {
    "example": Item(
        "How segments stop an attack",
        "A made-up grid of three buses, with computed flows. Whoever holds all of the operator's chargers "
        "can move enough load from one bus to another to overload a line. One of two segments is too little.",
        None,
    ),
    "capacity_map": Item(
        "Charging capacity on the grid",
        "The installed capacity of all operators at each bus.",
        lambda _: [BUSES, BRANCHES, FLEET],
    ),
    "operator_shares": Item(
        "The operators' shares of capacity",
        "The hackable operators, and all others together.",
        lambda _: [FLEET],
    ),
    "attack_map": Item(
        "The worst attack without segments",
        "In the scenario with the most overloads, at the largest budget. Parallel branches share one line.",
        lambda study: [BUSES, BRANCHES, *selection.strongest_threats(study)],
    ),
    "segmentation": Item(
        "A plan and the worst attack that remains",
        "The attack on the grid, and each operator's capacity divided into its segments.",
        _segmentation,
    ),
    "tradeoff": Item(
        "Overloads against segments",
        "Above, the worst case of each plan, with the steps of the iterative schemes. Below, the plans that "
        "are safe as shares, and whether they stay so with whole devices.",
        _tradeoff,
    ),
    "convergence": Item(
        "Convergence of the exact method",
        "The best safe plan and the lower bound in each iteration of column and constraint generation.",
        _summaries_of(selection.exact_plans),
    ),
    "sweep_segments": _SWEPT_SEGMENTS,
    "sweep_hours": _SWEPT_HOURS,
}

TABLES = {
    "recommended": Item(
        "Plans for every scenario",
        "A plan by shares may divide a charger's power between segments. With whole devices, each charger is "
        "in one segment, and the plan is attacked again.",
        _summaries_of(selection.headline_plans),
    ),
    "operators": Item(
        "Segments per operator",
        "For each plan: the number of segments, and the MW in the largest.",
        _summaries_of(selection.headline_plans),
    ),
    "parameters": Item("Parameters", "The attacker and the defence's goal.", lambda _: [FLEET], _PARAMETERS),
    "scenarios": Item(
        "Scenarios and their worst attacks",
        "The most branches that one attack overloads when each operator is a single segment.",
        _scenarios,
    ),
    "methods": Item(
        "All plans",
        "Each verdict holds only for the scenario and the budget in its row.",
        _summaries_of(selection.plans),
    ),
    "exact": Item(
        "Exact results",
        "Column and constraint generation. ccg_D divides each bus's capacity in steps of 1/D.",
        _summaries_of(selection.exact_plans),
    ),
    "cross_checks": Item(
        "Plans in other scenarios",
        "The most overloads in each scenario. The plans are attacked as shares, not as whole devices.",
        _checks,
    ),
    "audits": Item(
        "Audited plans",
        "The verdict in each scenario, and the attack that breaks the plan.",
        lambda study: list(selection.audits(study)),
    ),
    "reproduction": Item(
        "Comparison with the paper",
        "The paper's values are quoted from Kuroptev, Steinke and Karangelos, arXiv 2603.17640. "
        "Ours are computed.",
        lambda study: [FLEET, *_scenarios(study), *_summaries(selection.plans(study)), *_checks(study)],
        (*_PARAMETERS, "grid", "charging", "scenarios", "defence"),
        only_for=("rts24", "germany"),
    ),
    "lifetime": Item(
        "How long each plan lasts",
        "Each plan keeps its shares while the attacker's budget or the charging capacity grows.",
        _lifetimes,
        in_sweeps=True,
    ),
    "sweep_segments": _SWEPT_SEGMENTS,
    "sweep_hours": _SWEPT_HOURS,
}


def shown(items: dict[str, Item], name: str, study: Study, sweeps: bool) -> dict[str, Item]:
    """What the study's report, or its report of the sweeps, holds."""
    return {
        key: item for key, item in items.items() if item.in_sweeps == sweeps and item.applies(name, study)
    }


def page_files(name: str, study: Study, sweeps: bool) -> list[str]:
    files = [GRID_SOURCE, CHARGING_SOURCE, ROW_NOTES, FLEET]
    files += [
        f"figures/{key}.{suffix}" for key in shown(FIGURES, name, study, sweeps) for suffix in FIGURE_FORMATS
    ]
    for key, item in shown(TABLES, name, study, sweeps).items():
        files += [*item.files(study), *(f"tables/{key}.{suffix}" for suffix in TABLE_FORMATS)]
    return list(dict.fromkeys(files))
