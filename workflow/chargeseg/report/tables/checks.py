"""The tables of checks beside the proof: the dispatch, the AC power flow, and cascades."""

from collections import Counter
from collections.abc import Iterator

from chargeseg.records import AcAttack, AcBranch, Cascade, Dispatch
from chargeseg.report import readings, selection, wording
from chargeseg.report.formats import Cell, Table, per_cent
from chargeseg.report.geography.places import Places
from chargeseg.report.results import Results
from chargeseg.report.wording import scenario_title

_SHED, _IMBALANCE, _OVERLOADED = "Load shed, at most", "Load less the given outputs", "Overloaded already"
_UNCOVERED = "Outage not covered, as it splits the grid"


def dispatch_limits(results: Results) -> Table:
    places, study = Places(results), results.study
    rows: list[list[Cell]] = [
        [scenario_title(study, name), *row]
        for name in selection.constrained_scenarios(study)
        for row in _left_open(results.dispatch(name), places)
    ]
    if not rows:
        return Table.of_remark("Nothing: no load is shed, and every outage that was asked for is covered.")
    kinds = [_IMBALANCE, _OVERLOADED, _SHED, _UNCOVERED]
    rows.sort(key=lambda row: (kinds.index(str(row[1])), -abs(float(row[3] or 0)), row[2]))
    counts = {kind: sum(row[1] == kind for row in rows) for kind in kinds}
    notes = [" ".join(f"{kind}: {wording.counted(count, 'row')}." for kind, count in counts.items() if count)]
    return Table(["Scenario", "What", "Where", "MW"], rows, notes, rows_on_page=15)


def _left_open(dispatch: Dispatch, places: Places) -> Iterator[list[Cell]]:
    if imbalance_mw := round(dispatch.imbalance_mw, 3):
        yield [_IMBALANCE, "the whole grid", imbalance_mw]
    for row in dispatch.overloaded_branches:
        moment = wording.hour_and_outage(row, several_hours=dispatch.snapshot_count > 1)
        where = f"{places.branch_name(row.branch)}: {wording.loading(row)} of its rating{moment}"
        yield [_OVERLOADED, where, round(abs(row.flow_mw), 1)]
    for bus, shed_mw in dispatch.shed_by_bus_mw.items():
        yield [_SHED, places.bus_name(bus), round(shed_mw, 3)]
    for branch in dispatch.uncovered_outages:
        yield [_UNCOVERED, places.branch_name(branch), ""]


_LOADINGS = {
    "dc_loading_before": "DC before",
    "dc_loading": "DC after",
    "ac_loading_before": "AC before",
    "ac_loading": "AC after",
}
_FLAGS = ("overloaded in AC only", "AC did not converge", "")


def ac_check(results: Results) -> Table:
    check, places = results.ac_check, Places(results)
    rows: list[list[Cell]] = []
    for attack in check.attacks:
        name, moment = readings.source_label(results, attack), readings.moment(results, attack)
        for branch in attack.branches:
            loadings = [per_cent(getattr(branch, field)) for field in _LOADINGS]
            rows.append([name, moment, places.branch_name(branch.branch), *loadings, _flag(attack, branch)])
    # Many attacks overload the same few branches, so each branch has its turn before any has a second.
    turns = Counter[tuple[Cell, Cell]]()
    ranks = []
    for row in rows:
        turns[row[2], row[-1]] += 1
        ranks.append((turns[row[2], row[-1]], _FLAGS.index(str(row[-1]))))
    rows = [row for _, row in sorted(zip(ranks, rows, strict=True), key=lambda pair: pair[0])]
    columns = ["Attack", "Scenario", "Branch", *_LOADINGS.values(), "Flag"]
    return Table(columns, rows, [check.finding, *check.notes], rows_on_page=20)


def cascades(results: Results) -> Table:
    """The page has the attacks without segments and on the recommended plan, and the files have all."""
    check, places, chosen = results.cascades, Places(results), readings.recommend(results)
    on_page = [(file, "") for file in selection.strongest_threats(results.study)]
    on_page += [(chosen.key.summary, "devices")] if chosen else []

    def rank(cascade: Cascade) -> tuple[bool, bool, float, str, str]:
        is_shown = (cascade.result, cascade.field) in on_page
        is_threat = cascade.result.startswith("threat/")
        return not is_shown, not is_threat, -round(cascade.lost_mw, 1), cascade.scenario, cascade.branch or ""

    def overloaded(cascade: Cascade) -> str:
        if cascade.branch:
            return f"aimed at {places.branch_name(cascade.branch)}"
        return wording.counted(readings.attack_of(results, cascade).overloads, "branch", "branches")

    ordered = sorted([*check.attacks, *check.single_overloads], key=rank)
    rows: list[list[Cell]] = [
        [
            readings.source_label(results, cascade),
            readings.moment(results, cascade),
            overloaded(cascade),
            len(cascade.tripped),
            round(cascade.lost_mw, 1),
        ]
        for cascade in ordered
    ]
    notes = [f"Branches trip at {check.trip_factor:g} times their rating.", *check.notes]
    columns = ["Attack", "Scenario", "Overloads", "Branches tripped", "Load lost (MW)"]
    shown = sum((cascade.result, cascade.field) in on_page for cascade in ordered)
    return Table(columns, rows, notes, rows_on_page=min(shown or 5, len(results.study.scenarios) + 5))


def _flag(attack: AcAttack, branch: AcBranch) -> str:
    ac_only, unconverged, none = _FLAGS
    return unconverged if not attack.converged else ac_only if branch.ac_only else none
