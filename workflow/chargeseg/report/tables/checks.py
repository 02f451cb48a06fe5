"""The tables of checks beside the proof: the dispatch, the AC power flow, and cascades."""

from collections import Counter
from collections.abc import Iterator

from chargeseg.config.methods import method_named
from chargeseg.records import Attack, Cascade, Dispatch, Replayed, Verdict
from chargeseg.report import readings, selection, wording
from chargeseg.report.formats import Cell, Table, per_cent
from chargeseg.report.places import Places
from chargeseg.report.results import Results, kind_of
from chargeseg.report.wording import scenario_title

_SHED, _IMBALANCE, _OVERLOADED = "Load shed, at most", "Load less the given outputs", "Overloaded already"
_UNCOVERED = "Outage not covered, as it splits the grid"
# The folders and fields that hold a plan's further verdicts.
_PARTS = {
    "reserve": "with margins for this dispatch",
    "checks": "as shares, in every scenario",
    "all_operators": "every operator hackable",
    "regional": "filled region by region",
}


def dispatch_limits(results: Results) -> Table:
    places, study = Places(results), results.study
    rows: list[list[Cell]] = [
        [scenario_title(study, name), *row]
        for name in selection.constrained_scenarios(study)
        for row in _left_open(results.dispatch(name), places)
    ]
    kinds = [_IMBALANCE, _OVERLOADED, _SHED, _UNCOVERED]
    rows.sort(key=lambda row: (kinds.index(str(row[1])), -abs(float(row[3] or 0)), row[2]))
    counts = [f"{kind}: {wording.counted(n, 'row')}." for kind, n in Counter(row[1] for row in rows).items()]
    table = Table(
        ["Scenario", "What", "Where", "MW"], rows, [" ".join(counts)] if rows else [], rows_on_page=15
    )
    return table.or_remark("Nothing: no load is shed, and every outage that was asked for is covered.")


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


def ac_check(results: Results) -> Table:
    check, places = results.ac_check, Places(results)
    # Many attacks overload the same few branches, so each branch has its turn before any has a second.
    turns, ranked = Counter[tuple[str, str]](), []
    ac_only, unconverged, _ = flags = ("overloaded in AC only", "AC did not converge", "")
    for attack in check.attacks:
        for line in attack.branches:
            flag = unconverged if not attack.converged else ac_only if line.ac_only else ""
            loadings = line.dc_loading_before, line.dc_loading, line.ac_loading_before, line.ac_loading
            row = [
                *_described(results, attack),
                places.branch_name(line.branch),
                *map(per_cent, loadings),
                flag,
            ]
            turns[line.branch, flag] += 1
            ranked.append(((turns[line.branch, flag], flags.index(flag)), row))
    rows = [row for _, row in sorted(ranked, key=lambda pair: pair[0])]
    columns = ["Attack", "Scenario", "Branch", "DC before", "DC after", "AC before", "AC after", "Flag"]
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
        return wording.counted(_attack_of(results, cascade).overloads, "branch", "branches")

    ordered = sorted([*check.attacks, *check.single_overloads], key=rank)
    rows: list[list[Cell]] = [
        [*_described(results, each), overloaded(each), len(each.tripped), round(each.lost_mw, 1)]
        for each in ordered
    ]
    notes = [f"Branches trip at {check.trip_factor:g} times their rating.", *check.notes]
    columns = ["Attack", "Scenario", "Overloads", "Branches tripped", "Load lost (MW)"]
    shown = sum((cascade.result, cascade.field) in on_page for cascade in ordered)
    return Table(columns, rows, notes, rows_on_page=min(shown or 5, len(results.study.scenarios) + 5))


def _attack_of(results: Results, replayed: Replayed) -> Attack:
    record = results.read(kind_of(replayed.result), replayed.result)
    for name in filter(None, replayed.field.split(".")):
        record = getattr(record, name)
    attack = record.scenarios[replayed.scenario] if isinstance(record, Verdict) else record
    assert isinstance(attack, Attack)
    return attack


def _described(results: Results, replayed: Replayed) -> list[Cell]:
    """What was attacked, and when."""
    kind, name, *rest = replayed.result.removesuffix(".json").split("/")
    if kind == "plans":
        method = method_named(rest[0])
        words = [method.title, f"budget {name.rpartition('-')[2]}", _PARTS.get(rest[1], "")]
        if rest[-1] == "summary" and not replayed.field and not method.assigns_devices:
            words.append("as shares")
    elif kind == "audits":
        words = [f"The audited plan {name}", f"budget {rest[0].rpartition('-')[2]}"]
    else:
        words = ["No segments", f"budget {name.rpartition('-')[2]}"]
    what = ", ".join(filter(None, [*words, _PARTS.get(replayed.field, "")]))
    several_hours = bool(results.study.scenario(replayed.scenario).snapshots)
    return [what, wording.moment(results.study, replayed, several_hours)]
