"""Made-up results with tables of line limits, a price curve, the standing rule, and the frequency."""

from chargeseg import paths
from chargeseg.grid.frequency import indicators
from madeup_grid_side import SECRET, SUBSTATIONS, WORST_HOUR, write_rule
from madeup_results import MadeUp, attack

# By method: the added segments, the cost in a year, the largest step, and the overloads with no margins.
PLANS = {
    "margin_0": (0, 9e6, 5600, 3),
    "margin_1": (1, 5e6, 4000, 3),
    "margin_3": (3, 1e6, 2600, 2),
    "margin_8": (7, 6e5, 1500, 1),
    "deployable": (4, 2e6, 2300, 1),
    "standing_rule": (9, 1e5, 1200, 2),
}
BASE_COST_PER_YEAR, HOURS = 1e9, 2
# Branch, direction, outage, and margin in MW. They are in no order, and each rating is 10 MW.
MARGINS = [
    ("Line 0", "forward", None, 0.1),
    ("Line 1", "backward", None, 0.94),
    ("Line 7", "forward", "Line 5", 0.4),
    ("Line 1", "forward", None, 0.25),
]


def with_the_price(folder, segment_cost=None, methods=tuple(PLANS), **defence):
    """With no segments, the line limits leave no dispatch in one hour."""
    reserves = {"all-2": ["deployable"]} if "deployable" in methods else {}
    made = MadeUp(
        folder,
        small_mw=0,
        charging={"source": "stations.csv", "hackable_operators": "all"},
        scenarios={"peak": {}, "night": {}},
        attack={"budgets": [1, 2]},
        defence={"plans": {"all-2": list(methods)}, "reserves": reserves, "segment_cost": segment_cost}
        | defence,
        frequency="continental_europe",
    )
    made.place_on_earth(SUBSTATIONS)
    furthest = attack(8)["branches"][7] | {"flow_mw": 131.0}
    for name, budget, step_mw in (
        ("peak", 1, 2000),
        ("night", 1, 1900),
        ("peak", 2, 5500),
        ("night", 2, 5600),
    ):
        made.threat(name, budget, attack(3, furthest=furthest, **swing(made, step_mw)))
    for method in methods:
        added, yearly_cost, step_mw, overloads = PLANS[method]
        made.plan("all", 2, method, attack(overloads, **swing(made, step_mw)), parts=added + 1)
        write_margins(made, method, added, yearly_cost, **swing(made, step_mw))
        if method.startswith("margin"):
            bound = 0.8 * yearly_cost * HOURS / 8760
            made.amend(f"plans/all-2/{method}/summary.json", curve={"lower_bound_cost": bound})
    if "standing_rule" in methods:
        write_rule(made, "standing_rule")
    if "margin_0" in methods:
        hour = {"scenario": "peak", "snapshot": WORST_HOUR, "branches": ["Line 1"]}
        failed = {"feasible": False, "safe": False, "verdict": "unproven", "notes": [SECRET]}
        made.amend("plans/all-2/margin_0/margins/summary.json", no_dispatch=[hour], **failed)
    for file in paths.reserves(made.study):
        line = {"branch": "Line 1", "reserve_mw": 0.9, "rating_mw": 10.0}
        costs = {"extra_cost": 9.0, "extra_cost_share": 0.0018, "shed_mw": 0, "feasible": True}
        made.write(file, **attack(0, branches=[line]), **costs, added_segments=4, notes=[])
    return made


def swing(made, step_mw):
    powers = {"rise": step_mw / 4, "fall": 3 * step_mw / 4, "step": step_mw}
    return {"swing_mw": powers, "frequency": indicators(made.study.frequency_model, step_mw)}


def write_margins(made, method, added, yearly_cost, **more):
    key, scenarios = paths.PlanKey("all", 2, method), list(made.study.scenarios)

    def costs(hours):
        base_cost, extra_cost = (cost * hours / 8760 for cost in (BASE_COST_PER_YEAR, yearly_cost))
        share = extra_cost / base_cost
        return {"hours": hours, "base_cost": base_cost, "extra_cost": extra_cost, "extra_cost_share": share}

    envelope = {"scenarios": scenarios, "snapshots": HOURS, "outages": 1, "uncovered_outages": 0}
    envelope |= {"load_mw": [900, 1234], "growth": 1, "coincidence": None, "net_limit_mw": None}
    envelope |= {"depends_on": [], "any_fleet": method == "standing_rule"}
    made.write(
        key.margins("summary.json"),
        **key._asdict(),
        **made.judged("all", attack(0, proof="certificate", **more)) | {"max_overloads": 0},
        segments=len(made.operators) + added,
        added_segments=added,
        envelope=envelope,
        lines=3,
        largest_margin_mw=0.94,
        largest_margin_share=0.094,
        feasible=True,
        no_dispatch=[],
        **costs(HOURS),
        extra_cost_per_year=yearly_cost,
        costs=dict.fromkeys(scenarios, costs(HOURS / len(scenarios))),
        notes=[],
    )
    made.write(key.margins("crac.json"), type="CRAC")
    made.write(key.margins("certificate.json"))
    grid = made.grid
    ends = dict(
        zip(grid.branch, zip(grid.bus[grid.from_bus], grid.bus[grid.to_bus], strict=True), strict=True)
    )
    margin_mw = {(name, way, None): 0.0 for name in grid.branch for way in ("forward", "backward")}
    margin_mw |= {tuple(row): mw for *row, mw in MARGINS}
    rows = [(name, out, way, 10.0, 10 - mw, mw, *ends[name]) for (name, way, out), mw in margin_mw.items()]
    columns = ["branch", "outage", "direction", "rating_mw", "limit_mw", "margin_mw", "from_bus", "to_bus"]
    made.write_rows(key.margins("margins.csv"), columns, rows)
