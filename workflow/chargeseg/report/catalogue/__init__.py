"""Every figure and table: its caption, and the results that it depends on.

The Snakefile imports this, so it loads neither pandas nor matplotlib.
"""

from dataclasses import replace

from chargeseg import paths
from chargeseg.config.study import Study
from chargeseg.paths import (
    AC_CHECK,
    CHARGING_SOURCE,
    FIGURE_FORMATS,
    FLEET,
    GRID_SOURCE,
    MAP,
    OPERATORS,
    ROW_NOTES,
    TABLE_FORMATS,
)
from chargeseg.report import selection
from chargeseg.report.catalogue import needs
from chargeseg.report.catalogue.figures import FIGURES
from chargeseg.report.catalogue.needs import SWEPT_HOURS, SWEPT_SEGMENTS, Item

_SHARED = Item(
    "Whom to ask about a shared backend",
    "If the undivided operators in a row fall to one break-in, the plan fails. These are examples.",
    needs.backends(paths.swept_plans),
    in_sweeps=True,
)
_THRESHOLDS = Item(
    "If only large operators must divide",
    "Only operators of at least so many MW may be divided, while smaller ones can still be hacked.",
    lambda study: needs.together([FLEET], selection.thresholds(study)),
    shareable=True,
)

TABLES = {
    "recommended": Item(
        "Plans for every scenario",
        "A plan by shares may divide a device's power between segments. With whole devices, each is "
        "in one segment, and the plan is attacked again.",
        needs.summaries_of(selection.headline_plans),
        shareable=True,
    ),
    "divided": Item(
        "Who must divide",
        "Under the recommended plan. Each operator's sheet has its own segments and sites, and no other's.",
        needs.dividing,
    ),
    "divided_sites": Item(
        "The sites that are divided",
        "At these, the recommended plan puts devices into different segments. The largest come first.",
        needs.dividing,
    ),
    "backends": Item(
        "Backends and their tenants",
        "The study's aliases. Each backend counts as one operator, so its tenants fall together.",
        lambda study: [OPERATORS] if any(fleet.aliases for fleet in study.all_fleets.values()) else [],
    ),
    "shared_backends": replace(_SHARED, needs=needs.backends(selection.probed_plans), in_sweeps=False),
    "thresholds": _THRESHOLDS,
    "operators": Item(
        "Segments per operator",
        "For each plan: the number of segments, and the MW in the largest. The most divided come first.",
        needs.summaries_of(selection.headline_plans),
    ),
    "parameters": Item(
        "Parameters", "The attacker and the defence's goal.", lambda _: [FLEET], shareable=True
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
        needs.summaries_of(paths.plans),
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
        "The search had to plan for these. The plan was then attacked with every "
        "hackable operator in all hours.",
        needs.deciding,
    ),
    "corridors": Item("The corridors and their branches", "The tightest come first.", needs.rule),
    "rule_operators": Item(
        "The rule, by operator",
        "An operator whose devices together fill a corridor beyond 100% must divide them.",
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
        "The cost of a margin on the lines",
        "The cheapest dispatch found under which no attack on the plan's devices overloads anything. "
        "A cheaper one may exist.",
        lambda study: needs.together(paths.dispatches(study), list(paths.reserves(study))),
        shareable=True,
    ),
    "reserve_branches": Item(
        "The branches that hold the margin",
        "Each is held this far below its rating.",
        lambda study: needs.together(MAP, list(paths.reserves(study))),
    ),
    "ac_check": Item(
        "The worst attacks in an AC power flow",
        "A check, not a proof: only the attacks that were worst in the DC model are replayed. "
        "Loadings are in per cent of the rating.",
        lambda study: [*MAP, AC_CHECK] if study.ac_check else [],
    ),
    "cascades": Item(
        "The load lost in a simple cascade",
        "An indicator, and no forecast: the worst branch trips, the islands are balanced, and so on.",
        lambda study: [*MAP, paths.CASCADE_CHECK] if study.cascade else [],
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
        lambda study: needs.together(MAP, list(paths.audits(study))),
    ),
    "reproduction": Item(
        "Comparison with the paper",
        "The paper's values are quoted from Kuroptev, Steinke and Karangelos, arXiv 2603.17640. "
        "Ours are computed.",
        needs.reproduction,
        only_for=("rts24", "germany"),
    ),
    "lifetime": Item(
        "How long each plan lasts",
        "Each plan keeps its shares while the attacker's budget or the charging capacity grows.",
        needs.lifetimes,
        shareable=True,
        in_sweeps=True,
    ),
    "sweep_segments": SWEPT_SEGMENTS,
    "sweep_hours": SWEPT_HOURS,
    "sweep_backends": _SHARED,
    "sweep_thresholds": replace(_THRESHOLDS, in_sweeps=True),
}

# By path. The sheets are a folder.
EXTRAS = {
    paths.TIDY: Item("All results", "One row for each verdict in each scenario.", needs.everything),
    f"sweeps/{paths.TIDY}": Item(
        "All results of the sweeps",
        "One row for each verdict.",
        needs.everything_swept,
        in_sweeps=True,
        hourly=True,
    ),
    paths.SHEETS: Item("The operators' sheets", "One for each operator that must divide.", needs.dividing),
}


NOTHING_TO_SHOW = "This study's config asks for nothing that is shown here."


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
    files = [GRID_SOURCE, CHARGING_SOURCE, OPERATORS, ROW_NOTES, FLEET, "sweeps/" * sweeps + paths.TIDY]
    for key in shown(FIGURES, name, study, sweeps, attack_details):
        files += [f"figures/{key}.{suffix}" for suffix in FIGURE_FORMATS]
    for key in shown(TABLES, name, study, sweeps, attack_details):
        files += [f"tables/{key}.{suffix}" for suffix in TABLE_FORMATS]
    # The finding also draws on the results of tables that are withheld.
    for item in shown(TABLES, name, study, sweeps, attack_details=True).values():
        files += item.files(study)
    for item in EXTRAS.values():
        if item.in_sweeps == sweeps and item.applies(name, study):
            files += item.files(study)
    if attack_details and not sweeps:
        files += [*MAP, *map(paths.states, study.scenarios)]
        files += [key.devices for key in selection.mapped_plans(study)]
    return list(dict.fromkeys(files))
