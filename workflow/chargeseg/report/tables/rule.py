"""The tables of a rule: `family` is `rule` or `standing_rule`."""

from chargeseg.report.formats import Cell, Row, Table, rounded_down
from chargeseg.report.places import Places
from chargeseg.report.readings import read_rule
from chargeseg.report.results import Results
from chargeseg.report.sentences import notes


def corridors(results: Results, family: str) -> Table:
    rule, places = read_rule(results, family), Places(results)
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


def operators(results: Results, family: str) -> Table:
    rule = read_rule(results, family)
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
    note = f"All other operators fill no corridor beyond half. The rule is {rule.key.folder}/rule.csv."
    return Table.of(rows, [note], 15).or_remark("No operator comes near a limit.")


def lengths(results: Results, family: str) -> Table:
    rule = read_rule(results, family)
    # Of rules that cost the same, only the shortest is worth a row.
    shortest = {(step.added_segments, step.devices_fit): step for step in rule.summary.tradeoff}
    steps = sorted(shortest.values(), key=lambda step: -step.corridors)
    rows: list[list[Cell]] = [
        [step.corridors, step.added_segments, "yes" if step.devices_fit else "no"] for step in steps
    ]
    return Table(["Corridors", "Added segments", "Every device fits"], rows, notes("tables.lengths", rule))


def bus_limits(results: Results, family: str) -> Table:
    rule, places = read_rule(results, family), Places(results)
    strictest = rule.weights.round(12).idxmax(axis=1).to_dict()
    rows: list[list[Cell]] = [
        [str(bus), places.substation(str(bus)), rounded_down(mw), str(strictest[bus])]
        for bus, mw in rule.limit_mw.items()
    ]
    note = "A segment at several buses may hold less at each: its parts of a corridor's limit add up."
    return Table(["Bus", "Substation", "MW", "Strictest corridor"], rows, [note], rows_on_page=10)
