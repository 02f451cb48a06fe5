"""The tables of the grid operator's side: the dispatch, line margins, AC, cascades and the rule."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from chargeseg import paths
from chargeseg.errors import first_of
from chargeseg.records import (
    AcAttack,
    AcBranch,
    Dispatch,
    Replayed,
    ReserveInAc,
)
from chargeseg.report import selection, wording
from chargeseg.report.formats import Cell, Table
from chargeseg.report.geography.places import Places
from chargeseg.report.readings import read_rule
from chargeseg.report.results import Results
from chargeseg.report.wording import method_title, scenario_title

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
    rows.sort(key=lambda row: (kinds.index(str(row[1])), -abs(float(row[3] or 0))))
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


def reserves(results: Results) -> Table:
    rows, cases = list[list[Cell]](), defaultdict(list)
    for key, scenario in paths.reserves(results.study).values():
        reserve, title = results.reserve(key, scenario), scenario_title(results.study, scenario)
        start: list[Cell] = [method_title(key.method), key.budget, reserve.added_segments, title]
        known = results.dispatch(scenario).notes
        for note in (note for note in reserve.notes if note not in known):
            cases[note].append(f"{key.method} in {scenario}")
        if not reserve.feasible or reserve.extra_cost is None:
            rows.append([*start, "", "", "", "no such dispatch was found", ""])
            continue
        share = reserve.extra_cost_share
        costs = [round(reserve.extra_cost), _percent(share, 3)]
        verdicts = [wording.judgement(reserve), wording.side_judgement(reserve, "all_operators")]
        rows.append([*start, *costs, round(reserve.shed_mw or 0, 1), *verdicts])
    notes = [f"{first_of(where, 2)}: {note}" for note, where in cases.items()]
    if any(key.is_cap for key, _ in paths.reserves(results.study).values()):
        notes.append("A cap's margin is for even splits. It does not cover a cap filled region by region.")
    columns = ["Plan", "Budget", "Added segments", "Scenario", "Extra cost", "Extra cost (%)", "Shed (MW)"]
    columns += ["Verdict", wording.AGAINST_ALL]
    if results.study.defence.reserve_model == "ac":
        columns += ["In AC", "DC alone (%)", "AC with no attacker (%)"]
        for row, case in zip(rows, paths.reserves(results.study).values(), strict=True):
            row += _in_ac(results.reserve(*case).ac)
        notes.append("In DC the verdict is a proof. AC is a check of each nearby branch's own worst attack.")
    return Table(columns, rows, notes)


def _in_ac(ac: ReserveInAc | None) -> list[Cell]:
    if not ac:
        return ["", "", ""]
    attacks = wording.counted(ac.attacks_replayed, "attack")
    found = f"{wording.counted(ac.overloads, 'overload')} in {attacks}"
    found += ", did not converge" * (not ac.converged) + ", DC margin only" * (not ac.held)
    shares = (ac.dc_extra_cost_share, ac.no_attack_extra_cost_share)
    return [found, *(_percent(share, 3) for share in shares)]


def reserve_branches(results: Results) -> Table:
    rows, places = list[list[Cell]](), Places(results)
    # The plan with the most segments comes first, since it is the likeliest to be used.
    cases = sorted(paths.reserves(results.study).values(), key=lambda c: -results.reserve(*c).added_segments)
    for key, scenario in cases:
        several_hours = bool(results.study.scenario(scenario).snapshots)
        for row in results.reserve(key, scenario).branches:
            branch = places.branch_name(row.branch) + wording.hour_and_outage(row, several_hours)
            start: list[Cell] = [
                method_title(key.method),
                key.budget,
                scenario_title(results.study, scenario),
            ]
            rows.append([*start, branch, round(row.reserve_mw, 1), round(row.rating_mw, 1)])
    if not rows:
        return Table.of_remark("No branch binds.")
    return Table(
        ["Plan", "Budget", "Scenario", "Branch", "Reserve (MW)", "Rating (MW)"], rows, rows_on_page=25
    )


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
        name, moment = _source(attack), _moment(results, attack)
        for branch in attack.branches:
            loadings = [_percent(getattr(branch, field)) for field in _LOADINGS]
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
    check, places = results.cascades, Places(results)
    # What a plan still allows comes first, since that is what a reader may take for harmless.
    rows: list[list[Cell]] = [
        [
            _source(attack),
            _moment(results, attack),
            places.branch_name(attack.branch) if attack.branch else "the most",
            len(attack.tripped),
            round(attack.lost_mw, 1),
        ]
        for kind in (check.single_overloads, check.attacks)
        for attack in sorted(kind, key=lambda attack: -attack.lost_mw)
    ]
    notes = [f"Branches trip at {check.trip_factor:g} times their rating.", *check.notes]
    columns = ["Attack", "Scenario", "Overloads", "Branches tripped", "Load lost (MW)"]
    return Table(columns, rows, notes, rows_on_page=15)


def _source(attack: Replayed) -> str:
    source = attack.result.removesuffix("/summary.json").removesuffix(".json")
    return ", ".join(filter(None, [source, attack.field]))


def _moment(results: Results, attack: Replayed) -> str:
    several_hours = bool(results.study.scenario(attack.scenario).snapshots)
    title = scenario_title(results.study, attack.scenario).in_full
    return title + wording.hour_and_outage(attack, several_hours)


def _percent(share: float | None, decimals: int = 1) -> Cell:
    return "" if share is None else round(100 * share, decimals)


def _flag(attack: AcAttack, branch: AcBranch) -> str:
    ac_only, unconverged, none = _FLAGS
    return unconverged if not attack.converged else ac_only if branch.ac_only else none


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
            row.operator,
            round(row.capacity_mw, 1),
            round(100 * row.load, 1),
            row.segments,
            round(100 * row.fullest_segment, 1),
            row.corridor,
        ]
        for row in rule.summary.operators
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
