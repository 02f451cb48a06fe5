"""The tables of the grid operator's side: what the dispatch leaves open, and reserves on the lines."""

from collections.abc import Iterator

from chargeseg.report import selection, wording
from chargeseg.report.formats import Cell, Table
from chargeseg.report.geography.places import Places
from chargeseg.report.results import Record, Results
from chargeseg.report.titles import method_title, scenario_title

_SHED, _IMBALANCE, _OVERLOADED = "Load shed, at most", "Load less the given outputs", "Overloaded already"
_UNCOVERED = "Outage not covered, as it splits the grid"


def dispatch_limits(results: Results) -> Table:
    places, study = Places(results), results.study
    rows: list[list[Cell]] = [
        [scenario_title(study, name), *row]
        for name in selection.constrained_scenarios(study)
        for row in _left_open(results.json(selection.dispatch(name)), places)
    ]
    if not rows:
        return Table.of_remark("Nothing: no load is shed, and every outage that was asked for is covered.")
    kinds = [_IMBALANCE, _OVERLOADED, _SHED, _UNCOVERED]
    rows.sort(key=lambda row: (kinds.index(str(row[1])), -abs(float(row[3] or 0))))
    counts = {kind: sum(row[1] == kind for row in rows) for kind in kinds}
    notes = [" ".join(f"{kind}: {wording.counted(count, 'row')}." for kind, count in counts.items() if count)]
    return Table(["Scenario", "What", "Where", "MW"], rows, notes, rows_on_page=15)


def _left_open(dispatch: Record, places: Places) -> Iterator[list[Cell]]:
    if imbalance_mw := round(dispatch.get("imbalance_mw", 0), 3):
        yield [_IMBALANCE, "the whole grid", imbalance_mw]
    for row in dispatch.get("overloaded_branches", []):
        moment = wording.hour_and_outage(row, several_hours=dispatch["snapshot_count"] > 1)
        where = f"{places.branch_name(row['branch'])}: {wording.loading(row)} of its rating{moment}"
        yield [_OVERLOADED, where, round(abs(row["flow_mw"]), 1)]
    for bus, shed_mw in dispatch["shed_by_bus_mw"].items():
        yield [_SHED, places.bus_name(bus), round(shed_mw, 3)]
    for branch in dispatch["uncovered_outages"]:
        yield [_UNCOVERED, places.branch_name(branch), ""]


def reserves(results: Results) -> Table:
    rows, notes = list[list[Cell]](), []
    for file, (key, scenario) in selection.reserves(results.study).items():
        reserve, title = results.json(file), scenario_title(results.study, scenario)
        start: list[Cell] = [method_title(key.method), key.budget, reserve["added_segments"], title]
        known = results.json(selection.dispatch(scenario))["notes"]
        notes += [f"{key.method} in {scenario}: {note}" for note in reserve["notes"] if note not in known]
        if not reserve["feasible"]:
            rows.append([*start, "", "", "", "no such dispatch was found", ""])
            continue
        share = reserve["extra_cost_share"]
        costs = [round(reserve["extra_cost"]), "" if share is None else round(100 * share, 3)]
        verdicts = [wording.judgement(reserve), wording.side_judgement(reserve, "all_operators")]
        rows.append([*start, *costs, round(reserve["shed_mw"], 1), *verdicts])
    if any(key.is_cap for key, _ in selection.reserves(results.study).values()):
        notes.append("A cap's reserve is for even splits. It does not cover a cap filled region by region.")
    columns = ["Plan", "Budget", "Added segments", "Scenario", "Extra cost", "Extra cost (%)", "Shed (MW)"]
    return Table([*columns, "Verdict", wording.AGAINST_ALL], rows, notes)


def reserve_branches(results: Results) -> Table:
    rows, places = list[list[Cell]](), Places(results)
    # The plan with the most segments comes first, since it is the likeliest to be used.
    files = sorted(
        selection.reserves(results.study).items(), key=lambda item: -results.json(item[0])["added_segments"]
    )
    for file, (key, scenario) in files:
        several_hours = bool(results.study.scenario(scenario).snapshots)
        for row in results.json(file)["branches"]:
            branch = places.branch_name(row["branch"]) + wording.hour_and_outage(row, several_hours)
            start: list[Cell] = [
                method_title(key.method),
                key.budget,
                scenario_title(results.study, scenario),
            ]
            rows.append([*start, branch, round(row["reserve_mw"], 1), round(row["rating_mw"], 1)])
    if not rows:
        return Table.of_remark("No branch binds.")
    return Table(
        ["Plan", "Budget", "Scenario", "Branch", "Reserve (MW)", "Rating (MW)"], rows, rows_on_page=25
    )
