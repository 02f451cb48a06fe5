"""Every figure and table: its caption, and the results and settings that it depends on.

The Snakefile imports this, so it loads neither pandas nor matplotlib.
"""

from dataclasses import dataclass
from typing import Any

from chargeseg.config.study import Study
from chargeseg.report import needs, selection
from chargeseg.report.needs import Needs
from chargeseg.report.selection import (
    AC_CHECK,
    BRANCHES,
    BUSES,
    CHARGING_SOURCE,
    FLEET,
    GRID_SOURCE,
    MAP,
    OPERATORS,
    ROW_NOTES,
)

TABLE_FORMATS, FIGURE_FORMATS = ("csv", "tex", "md"), ("pdf", "png")
NOTHING_TO_SHOW = "This study's config asks for nothing that is shown here."


@dataclass(frozen=True)
class Item:
    """`needs` gives paths in the study's folder. Without any there is nothing to show.

    Only an item that is `shareable` goes on a page without the attacks' details.
    """

    title: str
    caption: str
    needs: Needs | None
    settings: tuple[str, ...] = ()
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

    def used_settings(self, study: Study) -> dict[str, Any]:
        # The files are listed too, because their order is that of the rows.
        titles = {name: scenario.title for name, scenario in study.scenarios.items()} if self.needs else {}
        chosen = study.charging.hackable_operators if FLEET in self.files(study) else None
        return {"files": self.files(study), "titles": titles, "hackable": chosen} | {
            path: study.setting(path) for path in self.settings
        }


_TOLERATED = "defence.max_overloads"
_PARAMETERS = ("attack", "charging.coincidence", "charging.growth", "response", _TOLERATED)
_SWEPT_SEGMENTS = Item(
    "Segments needed as the threat grows",
    "The plans are made anew at each point, for all scenarios. One setting changes at a time.",
    needs.sweep_points,
    in_sweeps=True,
    shareable=True,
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
        shareable=True,
    ),
    "capacity_map": Item(
        "Charging capacity on the grid",
        "The installed capacity of all operators at each bus.",
        lambda _: [BUSES, BRANCHES, FLEET],
        shareable=True,
    ),
    "operator_shares": Item(
        "The operators' shares of capacity",
        "The hackable operators, and all others together.",
        lambda _: [FLEET],
        shareable=True,
    ),
    "attack_map": Item(
        "The worst attack without segments",
        "In the scenario with the most overloads, at the largest budget. Parallel branches share one line.",
        lambda study: [BUSES, BRANCHES, *selection.strongest_threats(study)],
    ),
    "overview": Item(
        "The worst attack, before and after the plan",
        "Each map shows the scenario with the most overloads.",
        needs.overview,
        on_page=False,
    ),
    "calendar": Item(
        "The worst case, hour by hour",
        "The most branches that one attack overloads in each hour, before and after the plan.",
        needs.hours,
        (_TOLERATED,),
    ),
    "corridors": Item(
        "The rule's corridors",
        "A corridor guards a few branches. Chargers count the more towards it, the darker their bus is, and "
        "no segment may fill any corridor beyond the whole.",
        needs.rule,
    ),
    "bus_limits": Item(
        "What one segment may hold at each bus",
        "The limit of the strictest corridor, for a segment with chargers at this bus alone.",
        needs.rule,
    ),
    "segmentation": Item(
        "A plan and the worst attack that remains",
        "The attack on the grid, and each operator's capacity divided into its segments.",
        needs.segmentation,
    ),
    "tradeoff": Item(
        "Overloads against segments",
        "Above, the worst case of each plan, with the steps of the iterative schemes. Below, the plans that "
        "are safe as shares, and whether they stay so with whole devices.",
        needs.tradeoff,
        shareable=True,
    ),
    "frontier": Item(
        "Segments against a reserve on the lines",
        "The more the operators divide, the less it costs to keep every line beyond an attack's reach.",
        needs.frontier,
        shareable=True,
    ),
    "convergence": Item(
        "Convergence of the exact method",
        "The best safe plan and the lower bound in each iteration of column and constraint generation.",
        needs.summaries_of(selection.exact_plans),
        shareable=True,
    ),
    "sweep_segments": _SWEPT_SEGMENTS,
    "sweep_hours": _SWEPT_HOURS,
}

TABLES = {
    "recommended": Item(
        "Plans for every scenario",
        "A plan by shares may divide a charger's power between segments. With whole devices, each charger is "
        "in one segment, and the plan is attacked again.",
        needs.summaries_of(selection.headline_plans),
        shareable=True,
    ),
    "operators": Item(
        "Segments per operator",
        "For each plan: the number of segments, and the MW in the largest. Divided operators come first.",
        needs.summaries_of(selection.headline_plans),
    ),
    "parameters": Item(
        "Parameters", "The attacker and the defence's goal.", lambda _: [FLEET], _PARAMETERS, shareable=True
    ),
    "scenarios": Item(
        "Scenarios and their worst attacks",
        "The most branches that one attack overloads when each operator is a single segment.",
        needs.scenarios,
        shareable=True,
    ),
    "methods": Item(
        "All plans",
        "Each verdict holds only for the scenario and the budget in its row.",
        needs.summaries_of(selection.plans),
        shareable=True,
    ),
    "small_operators": Item(
        "An attack with operators that the study leaves out",
        "It breaks a plan that is safe against the hackable operators.",
        needs.small_operators,
    ),
    "hours": Item(
        "The worst hours", "The most overloads in each hour, before and after the plan.", needs.hours
    ),
    "deciding": Item(
        "The operators and hours that decide the plan",
        "The search had to plan for these. The plan was then attacked with all operators in all hours.",
        needs.deciding,
    ),
    "rule_operators": Item(
        "The rule, by operator",
        "An operator whose chargers together fill a corridor beyond 100% must divide them.",
        needs.rule,
    ),
    "rule_lengths": Item(
        "What a shorter rule costs",
        "Fewer corridors are easier to follow, but stricter. The counts are for even splits.",
        needs.rule,
        shareable=True,
    ),
    "bus_limits": Item(
        "What one segment may hold at each bus", "The tightest limits come first.", needs.rule
    ),
    "dispatch_limits": Item(
        "What the dispatch leaves open",
        "With no attack: load that is shed, outages that no verdict covers, and faults of a given dispatch.",
        needs.dispatch_limits,
    ),
    "reserves": Item(
        "The cost of a reserve on the lines",
        "The cheapest dispatch found under which no attack on the plan's devices overloads anything. "
        "A cheaper one may exist.",
        lambda study: list(selection.reserves(study)),
        shareable=True,
    ),
    "reserve_branches": Item(
        "The branches that hold the reserve",
        "Each is kept this far from the overload threshold.",
        lambda study: needs.together(MAP, list(selection.reserves(study))),
    ),
    "ac_check": Item(
        "The worst attacks in an AC power flow",
        "A check, not a proof: only the attacks that were worst in the DC model are replayed. "
        "Loadings are in per cent of the rating.",
        lambda study: [*MAP, AC_CHECK] if study.ac_check else [],
    ),
    "exact": Item(
        "Exact results",
        "Column and constraint generation. ccg_D divides each bus's capacity in steps of 1/D.",
        needs.summaries_of(selection.exact_plans),
        shareable=True,
    ),
    "cross_checks": Item(
        "Plans in other scenarios",
        "The most overloads in each scenario. The plans are attacked as shares, not as whole devices.",
        needs.checks,
        shareable=True,
    ),
    "audits": Item(
        "Audited plans",
        "The verdict in each scenario, and the attack that breaks the plan.",
        lambda study: needs.together(MAP, list(selection.audits(study))),
    ),
    "reproduction": Item(
        "Comparison with the paper",
        "The paper's values are quoted from Kuroptev, Steinke and Karangelos, arXiv 2603.17640. "
        "Ours are computed.",
        needs.reproduction,
        (*_PARAMETERS, "grid", "charging", "scenarios", "defence"),
        only_for=("rts24", "germany"),
    ),
    "lifetime": Item(
        "How long each plan lasts",
        "Each plan keeps its shares while the attacker's budget or the charging capacity grows.",
        needs.lifetimes,
        shareable=True,
        in_sweeps=True,
    ),
    "sweep_segments": _SWEPT_SEGMENTS,
    "sweep_hours": _SWEPT_HOURS,
}


def shown(
    items: dict[str, Item], name: str, study: Study, sweeps: bool, attack_details: bool
) -> dict[str, Item]:
    """What the study's report, or its report of the sweeps, holds."""
    return {
        key: item
        for key, item in items.items()
        if item.on_page
        and item.in_sweeps == sweeps
        and (attack_details or item.shareable)
        and item.applies(name, study)
    }


def page_files(name: str, study: Study, sweeps: bool, attack_details: bool = True) -> list[str]:
    files = [GRID_SOURCE, CHARGING_SOURCE, OPERATORS, ROW_NOTES, FLEET]
    for key in shown(FIGURES, name, study, sweeps, attack_details):
        files += [f"figures/{key}.{suffix}" for suffix in FIGURE_FORMATS]
    for key in shown(TABLES, name, study, sweeps, attack_details):
        files += [f"tables/{key}.{suffix}" for suffix in TABLE_FORMATS]
    # The finding also draws on the results of tables that are withheld.
    for item in shown(TABLES, name, study, sweeps, attack_details=True).values():
        files += item.files(study)
    if attack_details and not sweeps:
        files += [*MAP, *map(selection.states, study.scenarios)]
        files += [key.devices for key in selection.mapped_plans(study)]
    return list(dict.fromkeys(files))
