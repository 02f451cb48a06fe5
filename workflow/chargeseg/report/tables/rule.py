"""The tables of the rule."""

from chargeseg.report import wording
from chargeseg.report.formats import Cell, Table
from chargeseg.report.geography.places import Places
from chargeseg.report.results import Results
from chargeseg.report.rule import Rule, read_rule


def _guarded(rule: Rule, places: Places) -> dict[str, str]:
    """Each corridor's main branch."""
    return {
        name: places.branch_name(branches[0]) if branches else "" for name, branches in rule.branches.items()
    }


def operators(results: Results) -> Table:
    rule = read_rule(results)
    if rule.nothing_to_show:
        return Table.of_remark(rule.nothing_to_show)
    guarded = _guarded(rule, Places(results))
    rows: list[list[Cell]] = [
        [
            row["operator"],
            round(row["capacity_mw"], 1),
            round(100 * row["load"], 1),
            row["segments"],
            round(100 * row["fullest_segment"], 1),
            f"{row['corridor']}: {guarded[str(row['corridor'])]}",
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
    guarded, strictest = _guarded(rule, places), rule.weights.idxmax(axis=1).to_dict()
    # Rounded down, so that a segment of the size given keeps to the rule.
    rows: list[list[Cell]] = [
        [
            str(bus),
            places.substation(str(bus)),
            int(1000 * mw) / 1000,
            f"{strictest[bus]}: {guarded[strictest[bus]]}",
        ]
        for bus, mw in rule.limit_mw.items()
    ]
    notes = ["A segment at several buses may hold less at each: its parts of a corridor's limit add up."]
    return Table(["Bus", "Substation", "MW", "Strictest corridor"], rows, notes, rows_on_page=10)
