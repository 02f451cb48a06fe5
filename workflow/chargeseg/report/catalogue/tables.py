"""The tables, each declared here and nowhere else. A section of the page shows them in this order."""

from dataclasses import replace
from functools import partial

from chargeseg import paths
from chargeseg.config.methods import RULE, STANDING_RULE, Method
from chargeseg.paths import AC_CHECK, FLEET, MAP, OPERATORS
from chargeseg.report import selection
from chargeseg.report.catalogue import needs
from chargeseg.report.catalogue.figures import FIGURES
from chargeseg.report.catalogue.item import Item
from chargeseg.report.catalogue.needs import summaries_of, together


def _of_rule(method: Method, prefix: str, rule: str) -> dict[str, Item]:
    def item(function: str, title: str, caption: str, shareable: bool = False) -> Item:
        files = partial(needs.rule, method=method)
        return Item(title, caption, files, f"tables.rule:{function}", "rule", (method,), shareable)

    return {
        f"{prefix}rule_operators": item(
            "operators",
            f"The {rule}, by operator",
            "An operator whose devices together fill a corridor beyond 100% must divide them.",
        ),
        f"{prefix}corridors": item(
            "corridors",
            f"The {rule}'s corridors",
            "A corridor is a limit that protects a few branches. The strictest come first.",
        ),
        f"{prefix}bus_limits": item(
            "bus_limits",
            f"What one segment may hold at each bus, under the {rule}",
            "The strictest limits come first.",
        ),
        f"{prefix}rule_lengths": item(
            "lengths",
            f"What a shorter {rule} costs",
            "Fewer corridors are easier to follow, but stricter. The counts are for even splits.",
            shareable=True,
        ),
    }


_SHARED = Item(
    "Whom to ask about a shared backend",
    "The plan fails if one break-in takes all the undivided operators in a row. These are examples.",
    needs.backends(selection.probed_plans),
    "tables.threat:shared_backends",
    "operators",
    (selection.probed_plans,),
)
_THRESHOLDS = Item(
    "If only large operators must divide",
    "Only operators of at least so many MW may be divided, while smaller ones can still be hacked. No line "
    "keeps a margin here.",
    lambda study: together([FLEET], selection.thresholds(study)),
    "tables.threat:thresholds",
    "operators",
    shareable=True,
)

TABLES = {
    "divided": Item(
        "Who must divide",
        "Under the recommended plan. Each operator's sheet has its own segments and sites, and no other's.",
        needs.dividing,
        "tables.plans:divided",
        "order",
    ),
    "margins": Item(
        "The line limits",
        "The grid operator keeps the flow on each of these lines within its limit. The margin is the rating "
        "less the limit, and the largest come first.",
        needs.line_limits,
        "tables.margins:line_limits",
        "order",
    ),
    "price_curve": Item(
        "What each further segment saves",
        "In each row, the segments are chosen to make the margins on the lines as cheap as possible. The "
        "saving is against the row above, for each segment that was added.",
        lambda study: needs.priced(study) if selection.curve_plans(study) else [],
        "tables.margins:price_curve",
        "price",
        shareable=True,
    ),
    "margin_costs": Item(
        "What each plan's line limits cost",
        "Under its limits, no attack on a safe plan overloads a line. They cost what they add to the "
        "cheapest dispatch.",
        needs.priced,
        "tables.margins:costs",
        "price",
        shareable=True,
    ),
    "steps": Item(
        "The largest step of load, for each budget",
        "The most that the hacked devices can raise the load and lower it, if nothing limits the attacker. "
        "The step is from the lowest load to the highest.",
        needs.steps,
        "tables.threat:steps",
        "frequency",
        shareable=True,
    ),
    "recommended": Item(
        "Plans for every scenario",
        "A plan by shares may divide a device's power between segments. With whole devices, each is "
        "in one segment, and the plan is attacked again.",
        lambda study: together(needs.recommended(study), summaries_of(selection.headline_plans)(study)),
        "tables.plans:recommended",
        "plans",
        shareable=True,
    ),
    "small_operators": Item(
        "An attack with operators that the study leaves out",
        "It breaks a plan that is safe against the hackable operators.",
        needs.small_operators,
        "tables.threat:small_operators",
        "plans",
    ),
    "operators": Item(
        "Segments per operator",
        "For each plan: the number of segments, and the MW in the largest. The most divided come first.",
        summaries_of(selection.headline_plans),
        "tables.plans:operators",
        "operators",
    ),
    "divided_sites": Item(
        "The sites that are divided",
        "At these, the recommended plan puts devices into different segments. The largest come first.",
        needs.dividing,
        "tables.plans:divided_sites",
        "operators",
    ),
    "backends": Item(
        "Backends and their tenants",
        "The study's aliases. Each backend counts as one operator, so its tenants are hacked together.",
        lambda study: [OPERATORS] if any(fleet.aliases for fleet in study.all_fleets.values()) else [],
        "tables.threat:backends",
        "operators",
    ),
    "shared_backends": _SHARED,
    "thresholds": _THRESHOLDS,
    "audits": Item(
        "Audited plans",
        "The verdict in each scenario, and the attack that breaks the plan.",
        lambda study: together(MAP, list(paths.audits(study))),
        "tables.plans:audits",
        "audits",
    ),
    "reserves": Item(
        "The cost of margins for one dispatch",
        "These margins are set for one scenario's dispatch, and hold for no other. It is the cheapest "
        "dispatch found under which no attack on the plan's devices overloads anything.",
        lambda study: together(paths.dispatches(study), list(paths.reserves(study))),
        "tables.margins:for_one_dispatch",
        "checks",
        shareable=True,
    ),
    "reserve_branches": Item(
        "The branches that keep a margin in one dispatch",
        "Each is held this far below its rating. The largest margins come first.",
        lambda study: together(MAP, list(paths.reserves(study))),
        "tables.margins:branches_in_one_dispatch",
    ),
    "ac_check": Item(
        "The worst attacks in an AC power flow",
        "This is a check and no proof: only the attacks that were worst in the DC model are replayed. "
        "Loadings are in per cent of the rating.",
        lambda study: [*MAP, AC_CHECK] if study.ac_check else [],
        "tables.checks:ac_check",
        "checks",
    ),
    "cascades": Item(
        "The load lost in a simple cascade",
        "Each row follows one attack: the most overloaded branch trips, then the next, and so on. This is "
        "an indicator and no forecast.",
        needs.cascades,
        "tables.checks:cascades",
        "checks",
    ),
    "dispatch_limits": Item(
        "What the dispatch leaves open",
        "With no attack: load that is shed, outages that no verdict covers, and faults of a given dispatch.",
        needs.dispatch_limits,
        "tables.checks:dispatch_limits",
        "checks",
    ),
    "hours": Item(
        "The worst hours",
        "The most overloads in each hour, before and after the plan's segments.",
        needs.hours,
        "tables.threat:worst_hours",
        "hours",
    ),
    "deciding": Item(
        "The operators and hours that decide the plan",
        "The search had to plan for these. The plan was then attacked with every "
        "hackable operator in all hours.",
        needs.deciding,
        "tables.threat:deciding",
        "hours",
    ),
    **_of_rule(RULE, "", "rule"),
    **_of_rule(STANDING_RULE, "standing_", "standing rule"),
    "standing_margins": Item(
        "The standing rule's line limits",
        "The grid operator's half of the standing rule. The largest margins come first.",
        lambda study: together(MAP, needs.limits_of(selection.featured_rule(study, STANDING_RULE))),
        "tables.margins:line_limits",
        "rule",
        (STANDING_RULE,),
    ),
    "scenarios": Item(
        "Scenarios and their worst attacks",
        "The most branches that one attack overloads when each operator is a single segment.",
        lambda study: [*MAP, *needs.scenarios(study)],
        "tables.threat:scenarios",
        "threat",
        shareable=True,
    ),
    "parameters": Item(
        "Parameters",
        "What the attacker can do, and what the defence must achieve.",
        lambda _: [FLEET],
        "tables.threat:parameters",
        "threat",
        shareable=True,
    ),
    "methods": Item(
        "All plans",
        "Each verdict holds only for the scenario and the budget in its row.",
        lambda study: together(needs.margin_summaries(study), summaries_of(paths.plans)(study)),
        "tables.plans:methods",
        "all_plans",
        shareable=True,
    ),
    "exact": Item(
        "Exact results",
        "Column and constraint generation. ccg_D divides each bus's capacity in steps of 1/D.",
        lambda study: together(needs.margin_summaries(study), summaries_of(selection.exact_plans)(study)),
        "tables.plans:exact",
        "all_plans",
        shareable=True,
    ),
    "cross_checks": Item(
        "Plans in other scenarios",
        "The most overloads in each scenario. The plans are attacked as shares, not as whole devices.",
        needs.checks,
        "tables.plans:cross_checks",
        "all_plans",
        shareable=True,
    ),
    "reproduction": Item(
        "Comparison with the paper",
        "The paper's values are quoted from Kuroptev, Steinke and Karangelos, arXiv 2603.17640. "
        "Ours are computed.",
        needs.reproduction,
        "tables.reproduction:reproduction",
        "paper",
        only_for=("rts24", "germany"),
    ),
    "lifetime": Item(
        "How long each plan lasts",
        "Each plan keeps its shares while the attacker's budget or the charging capacity grows.",
        needs.lifetimes,
        "tables.sweeps:lifetime",
        "sweeps",
        shareable=True,
    ),
    "sweep_segments": replace(FIGURES["sweep_segments"], function="tables.sweeps:sweep_segments"),
    "sweep_hours": replace(FIGURES["sweep_hours"], function="tables.sweeps:sweep_hours"),
    "sweep_backends": replace(
        _SHARED, needs=needs.backends(paths.swept_plans), section="sweeps", arguments=(paths.swept_plans,)
    ),
    "sweep_thresholds": replace(_THRESHOLDS, section="sweeps"),
}
