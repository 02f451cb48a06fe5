"""The tables of the rule."""

from chargeseg.report import wording
from chargeseg.report.formats import Cell, Table
from chargeseg.report.geography.places import Places
from chargeseg.report.results import Results
from chargeseg.report.rule import read_rule


def corridors(results: Results) -> Table:
    rule, places = read_rule(results), Places(results)
    if rule.nothing_to_show:
        return Table.of_remark(rule.nothing_to_show)
    rows: list[list[Cell]] = [
        [
            name,
            places.bus_name(str(rule.weights[name].idxmax())),
            _rounded_down(1 / rule.weights[name].max()),
            "; ".join(map(places.branch_name, branches)),
        ]
        for name, branches in rule.branches.items()
    ]
    rows.sort(key=lambda row: row[2])
    return Table(["Corridor", "Tightest at", "MW there", "Main branches guarded"], rows, rows_on_page=5)


def _rounded_down(power_mw: float) -> float:
    """So that a segment of the size given keeps to the rule."""
    return int(1000 * power_mw) / 1000


def operators(results: Results) -> Table:
    rule = read_rule(results)
    if rule.nothing_to_show:
        return Table.of_remark(rule.nothing_to_show)
    rows: list[list[Cell]] = [
        [
            row["operator"],
            round(row["capacity_mw"], 1),
            round(100 * row["load"], 1),
            row["segments"],
            round(100 * row["fullest_segment"], 1),
            str(row["corridor"]),
        ]
        for row in rule.summary["operators"]
    ]
    columns = [
        "Operator",
        "MW",
        "Undivided (% of the limit)",
        "Segments",
        "Fullest segment (%)",
        "Fullest corridor",
    ]
    notes = [f"All other operators fill no corridor beyond half. The rule is {rule.key.folder}/rule.csv."]
    return Table(columns, rows, notes, rows_on_page=40)


def lengths(results: Results) -> Table:
    rule = read_rule(results)
    if rule.nothing_to_show:
        return Table.of_remark(rule.nothing_to_show)
    # Of rules that cost the same, only the shortest is worth a row.
    shortest = {(step["added_segments"], step["devices_fit"]): step for step in rule.summary["tradeoff"]}
    steps = sorted(shortest.values(), key=lambda step: -step["corridors"])
    rows: list[list[Cell]] = [
        [step["corridors"], step["added_segments"], "yes" if step["devices_fit"] else "no"] for step in steps
    ]
    notes = [
        f"The published rule has {wording.counted(rule.summary['corridor_count'], 'corridor')}. "
        "defence.rule.max_corridors sets the limit."
    ]
    return Table(["Corridors", "Added segments", "Every device fits"], rows, notes)


def bus_limits(results: Results) -> Table:
    rule, places = read_rule(results), Places(results)
    if rule.nothing_to_show:
        return Table.of_remark(rule.nothing_to_show)
    strictest = rule.weights.idxmax(axis=1).to_dict()
    rows: list[list[Cell]] = [
        [str(bus), places.substation(str(bus)), _rounded_down(mw), str(strictest[bus])]
        for bus, mw in rule.limit_mw.items()
    ]
    notes = ["A segment at several buses may hold less at each: its parts of a corridor's limit add up."]
    return Table(["Bus", "Substation", "MW", "Strictest corridor"], rows, notes, rows_on_page=10)
