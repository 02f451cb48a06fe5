"""The figures."""

from chargeseg.config.study import Study
from chargeseg.paths import (
    BRANCHES,
    BUSES,
    FLEET,
)
from chargeseg.report import selection
from chargeseg.report.catalogue import needs
from chargeseg.report.catalogue.needs import SWEPT_HOURS, SWEPT_SEGMENTS, Item


def _segmentation(study: Study) -> list[str]:
    """Only the plans' results tell which of them is recommended."""
    keys = selection.strongest_plans(study) or selection.featured_plan(study)
    return needs.together(
        [BUSES, BRANCHES, FLEET], [file for key in keys for file in (key.summary, key.devices)]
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
        "Capacity on the grid",
        "The installed capacity of all operators at each bus, with a map for each fleet.",
        lambda _: [BUSES, BRANCHES, FLEET],
        shareable=True,
    ),
    "operator_shares": Item(
        "The operators' shares of capacity",
        "The largest hackable operators, as shares of all operators' capacity.",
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
    ),
    "corridors": Item(
        "The rule's corridors",
        "A corridor guards a few branches. Devices count the more towards it, the darker their bus is, and "
        "no segment may fill any corridor beyond the whole.",
        needs.rule,
    ),
    "bus_limits": Item(
        "What one segment may hold at each bus",
        "The limit of the strictest corridor, for a segment with devices at this bus alone.",
        needs.rule,
    ),
    "segmentation": Item(
        "The plan and the worst attack that remains",
        "The recommended plan or, if none is safe, the nearest to safe: the attack on the grid, and each "
        "operator's capacity divided into its segments. A subscript at a bus names a segment.",
        _segmentation,
    ),
    "tradeoff": Item(
        "Overloads against segments",
        "The plans that are safe as shares, and whether they stay so with whole devices. Where there are "
        "others, or steps of an iterative scheme, each one's worst case is drawn above.",
        needs.tradeoff,
        shareable=True,
    ),
    "frontier": Item(
        "Segments against a margin on the lines",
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
    "sweep_segments": SWEPT_SEGMENTS,
    "sweep_hours": SWEPT_HOURS,
}
