"""The tables of a rule: `method` is `rule` or `standing_rule`."""

from chargeseg.config.methods import Method
from chargeseg.report import wording
from chargeseg.report.formats import Cell, Row, Table, rounded_down
from chargeseg.report.geography.places import Places
from chargeseg.report.readings import read_rule
from chargeseg.report.results import Results


def corridors(results: Results, method: Method) -> Table:
    rule, places = read_rule(results, method), Places(results)
    rows: list[list[Cell]] = [
        [
            name,
            places.bus_name(str(rule.weights[name].round(12).idxmax())),
            rounded_down(1 / rule.weights[name].max()),
            "; ".join(map(places.branch_name, branches)) or "none: it limits the step of load",
        ]
        for name, branches in rule.branches.items()
    ]
    rows.sort(key=lambda row: row[2])
    return Table(["Corridor", "Tightest at", "MW there", "Main branches guarded"], rows, rows_on_page=5)


def operators(results: Results, method: Method) -> Table:
    rule = read_rule(results, method)
    rows: list[Row] = [
        {
            "Operator": row.operator,
            "MW": round(row.capacity_mw, 1),
            "Undivided (% of the limit)": round(100 * row.load, 1),
            "Segments": row.segments,
            "Fullest segment (%)": round(100 * row.fullest_segment, 1),
            "Fullest corridor": row.corridor,
        }
        for row in sorted(rule.summary.operators, key=lambda r: (-r.segments, -round(r.load, 3), r.operator))
    ]
    notes = [f"All other operators fill no corridor beyond half. The rule is {rule.key.folder}/rule.csv."]
    return Table.of(rows, notes, 15) if rows else Table.of_remark("No operator comes near a limit.", notes)


def lengths(results: Results, method: Method) -> Table:
    rule = read_rule(results, method)
    # Of rules that cost the same, only the shortest is worth a row.
    shortest = {(step.added_segments, step.devices_fit): step for step in rule.summary.tradeoff}
    steps = sorted(shortest.values(), key=lambda step: -step.corridors)
    rows: list[list[Cell]] = [
        [step.corridors, step.added_segments, "yes" if step.devices_fit else "no"] for step in steps
    ]
    notes = [
        f"The published rule has {wording.counted(rule.summary.corridor_count, 'corridor')}. "
        "defence.rule.max_corridors sets the limit."
    ]
    return Table(["Corridors", "Added segments", "Every device fits"], rows, notes)


def bus_limits(results: Results, method: Method) -> Table:
    rule, places = read_rule(results, method), Places(results)
    strictest = rule.weights.round(12).idxmax(axis=1).to_dict()
    rows: list[list[Cell]] = [
        [str(bus), places.substation(str(bus)), rounded_down(mw), str(strictest[bus])]
        for bus, mw in rule.limit_mw.items()
    ]
    notes = ["A segment at several buses may hold less at each: its parts of a corridor's limit add up."]
    return Table(["Bus", "Substation", "MW", "Strictest corridor"], rows, notes, rows_on_page=10)
