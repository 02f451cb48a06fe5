"""The figures, each declared here and nowhere else. A section of the page shows them in this order."""

from chargeseg.paths import FLEET, MAP
from chargeseg.report import selection
from chargeseg.report.catalogue import needs
from chargeseg.report.catalogue.item import Item

FIGURES = {
    "margins": Item(
        "The lines that keep a margin",
        "A margin is the part of a line's rating that the grid operator leaves unused, so that an attack "
        "cannot overload the line. The largest margins are named.",
        needs.line_limits,
        "figures.maps:margins",
        "order",
    ),
    "frontier": Item(
        "The price of safety",
        "Margins on the lines make the dispatch more expensive. The more segments the operators add, the "
        "smaller the margins can be. With its margins, each safe plan allows no overload at all.",
        needs.priced,
        "figures.price:frontier",
        "price",
        shareable=True,
    ),
    "frequency": Item(
        "The frequency after the largest step of load",
        "An attacker can lower the load slowly and then raise it all at once. This is an indicator: it "
        "treats the whole area as one bus, with no oscillations, protection or regional effects.",
        lambda study: needs.steps(study) if study.frequency else [],
        "figures.frequency:frequency",
        "frequency",
        shareable=True,
    ),
    "example": Item(
        "How segments stop an attack",
        "A made-up grid of three buses, with computed flows. Whoever holds all of the operator's chargers "
        "can move enough load from one bus to another to overload a line. Half of them are too few for that.",
        None,
        "figures.example:example",
        "threat",
        shareable=True,
    ),
    "attack_map": Item(
        "The worst attack without segments",
        "It is shown in the scenario with the most overloads, at the largest budget. Parallel branches are "
        "drawn as one line.",
        lambda study: [*MAP, *selection.strongest_threats(study)],
        "figures.maps:attack_map",
        "threat",
    ),
    "capacity_map": Item(
        "Capacity on the grid",
        "The installed capacity of all operators at each bus, with a map for each fleet.",
        lambda _: [*MAP, FLEET],
        "figures.maps:capacity_map",
        "threat",
        shareable=True,
    ),
    "operator_shares": Item(
        "The operators' shares of capacity",
        "The largest hackable operators, as shares of all operators' capacity.",
        lambda _: [FLEET],
        "figures.fleet:operator_shares",
        "threat",
    ),
    "overview": Item(
        "The grid under attack, before and after the plan",
        "The worst attack without segments, beside the plan's margins or the worst attack that it leaves.",
        needs.overview,
        "figures.maps:overview",
        on_request=True,
    ),
    "segmentation": Item(
        "The plan and the worst attack that remains",
        "The recommended plan or, if none is safe, the one that is nearest to safe. The map shows the worst "
        "attack on its segments, with no margins on the lines. The bars show each operator's segments.",
        needs.segmentation,
        "figures.maps:segmentation",
        "plans",
    ),
    "tradeoff": Item(
        "Overloads against segments",
        "The plans that are safe if a device's power can be shared between segments, and whether they stay "
        "safe with whole devices. If other plans were made, the worst attack on each is plotted above. No "
        "line keeps a margin here, so the bound is for segments alone.",
        needs.tradeoff,
        "figures.tradeoff:tradeoff",
        "plans",
        shareable=True,
    ),
    "calendar": Item(
        "The worst case, hour by hour",
        "The most branches that one attack overloads in each hour, before and after the plan's segments.",
        needs.hours,
        "figures.calendar:calendar",
        "hours",
    ),
    "corridors": Item(
        "The rule's corridors",
        "A corridor is a limit that protects a few branches. A device counts more towards it where the dot "
        "is darker. No segment may fill any corridor beyond 100%.",
        needs.rule,
        "figures.maps:corridors",
        "rule",
    ),
    "bus_limits": Item(
        "What one segment may hold at each bus",
        "The limit of the strictest corridor, for a segment whose devices are all at this bus.",
        needs.rule,
        "figures.maps:bus_limits",
        "rule",
    ),
    "convergence": Item(
        "Convergence of the exact method",
        "The best safe plan and the lower bound in each iteration of column and constraint generation.",
        needs.summaries_of(selection.exact_plans),
        "figures.progress:convergence",
        "all_plans",
        shareable=True,
    ),
    "sweep_segments": Item(
        "Segments needed as the threat grows",
        "The plans are made anew at each point, for all scenarios. One setting changes at a time.",
        needs.sweep_points,
        "figures.progress:sweep_segments",
        "sweeps",
        shareable=True,
    ),
    "sweep_hours": Item(
        "The plans hour by hour",
        "Each plan is attacked at every snapshot of the grid, after a new dispatch.",
        needs.sweep_hours,
        "figures.progress:sweep_hours",
        "sweeps",
        hourly=True,
    ),
}
