"""The tables of margins on the lines: the limits for any dispatch, their price, and those for one."""

from collections import defaultdict

from chargeseg import paths
from chargeseg.config.methods import MARGIN, Method
from chargeseg.errors import first_of
from chargeseg.paths import PlanKey
from chargeseg.records import (
    Envelope,
    ReserveInAc,
)
from chargeseg.report import readings, wording
from chargeseg.report.formats import Cell, Table, per_cent, rounded_down
from chargeseg.report.geography.places import Places
from chargeseg.report.readings import Option
from chargeseg.report.results import Results
from chargeseg.report.wording import method_title, scenario_title

_NONE_STORED = "These results have no table of line limits. Run the study again to make it."


def line_limits(results: Results, method: Method | None = None) -> Table:
    """Of the plan that the report shows, or of that `method`'s rule."""
    if not (option := readings.shown_margins(results, method)) or not option.table:
        return Table.of_remark(_NONE_STORED)
    places, limits = Places(results), results.limits(option.key)
    rows: list[list[Cell]] = [
        [
            places.branch_name(row["branch"]),
            "towards " + places.bus_name(row["to_bus" if row["direction"] == "forward" else "from_bus"]),
            places.branch_name(row["outage"]),
            round(row["rating_mw"], 1),
            rounded_down(row["limit_mw"], 1),
            round(row["margin_mw"], 1),
            per_cent(row["margin_mw"] / row["rating_mw"] if row["rating_mw"] else None),
        ]
        for row in limits.to_dict("records")
    ]
    notes = [
        f"The plan is {wording.plan_name(option.key)}. With these limits it is {option.verdict_with_limits}.",
        _covered(option.table.envelope),
        f"{option.key.margins('margins.csv')} has the exact limits of every branch, and "
        f"{option.key.margins('crac.json')} has them for OpenRAO.",
    ]
    if not rows:
        return Table(["Remark"], [["No line needs a margin."]], notes)
    columns = ["Branch", "Flow", "With this branch out", "Rating (MW)", "Limit (MW)", "Margin (MW)"]
    table = Table([*columns, "Margin (% of the rating)"], rows, notes, rows_on_page=10)
    return table.without_empty("With this branch out")


def _covered(envelope: Envelope) -> str:
    least_mw, most_mw = envelope.load_mw
    covers = [f"each mixture of the loads studied ({least_mw:,.0f} to {most_mw:,.0f} MW in all)"]
    covers += [wording.counted(envelope.outages, "single outage")] * bool(envelope.outages)
    if envelope.any_fleet:
        covers.append("any fleet that keeps to the rule")
    elif envelope.growth != 1:
        covers.append(f"fleets of up to {envelope.growth:g} times today's size")
    if envelope.coincidence and envelope.coincidence[0] < envelope.coincidence[1]:
        covers.append("from {:.0%} to {:.0%} of the chargers in use".format(*envelope.coincidence))
    covers += ["an attacker with no net limit"] * (envelope.net_limit_mw is None)
    dispatch = "any dispatch"
    if envelope.depends_on:
        dispatch = f"a stated range of dispatches (because of {wording.listed(envelope.depends_on)})"
    return f"The limits hold for {dispatch}. They cover: {'; '.join(covers)}."


def costs(results: Results) -> Table:
    if not (options := readings.priced_plans(results)):
        return Table.of_remark(_NONE_STORED)
    rows: list[list[Cell]] = [
        [
            *_plan(results, option.key),
            option.added,
            table.lines,
            round(table.largest_margin_mw, 1),
            per_cent(table.largest_margin_share),
            per_cent(table.extra_cost_share, 3),
            *map(_money, (option.yearly_cost, option.total_cost)),
            option.verdict_with_limits,
        ]
        for option in options
        if (table := option.table)
    ]
    columns = ["Plan", "Scenario", "Budget", "Added segments", "Lines with a margin", "Largest margin (MW)"]
    extra, total = _yearly(results, "Extra cost"), _yearly(results, "Total with the segments")
    columns += ["Largest margin (% of a rating)", "Extra cost (%)", extra, total, "With its line limits"]
    notes = _price_notes(results, options)
    if any(option.key.is_cap for option in options):
        notes.append("A cap's limits are for even splits. They do not cover a cap filled region by region.")
    about = defaultdict(list)
    for option in options:
        for note in option.judged_with_limits.notes:
            about[note].append(option.key.method)
    notes += [f"{first_of(methods, 3)}: {note}" for note, methods in about.items()]
    return Table(columns, rows, notes).without_empty(total)


def price_curve(results: Results) -> Table:
    if not (options := [o for o in readings.priced_plans(results) if o.key.family == MARGIN.family]):
        return Table.of_remark(_NONE_STORED)
    rows = list[list[Cell]]()
    for before, option in zip([None, *options], options, strict=False):
        money = (option.yearly_cost, _saving(before, option), option.yearly_bound, option.total_cost)
        rows.append(
            [*_plan(results, option.key), option.added, *map(_money, money), option.verdict_with_limits]
        )
    titles = ("Extra cost", "Saved by each further segment", "No plan can cost less than")
    *money_columns, bound, total = (_yearly(results, t) for t in (*titles, "Total with the segments"))
    columns = ["Plan", "Scenario", "Budget", "Added segments", *money_columns, bound, total]
    notes = [*_price_notes(results, options), "The plans are the cheapest that were found, with no proof."]
    return Table([*columns, "With its line limits"], rows, notes).without_empty(bound, total)


def _saving(before: Option | None, option: Option) -> float | None:
    """None beside a plan that is not safe, whose cost may leave hours out."""
    if not (before and before.margins and option.margins) or before.key.case != option.key.case:
        return None
    if before.yearly_cost is None or option.yearly_cost is None or option.added <= before.added:
        return None
    return (before.yearly_cost - option.yearly_cost) / (option.added - before.added)


def _plan(results: Results, key: PlanKey) -> list[Cell]:
    return [method_title(key.method), scenario_title(results.study, key.scenario), key.budget]


def _yearly(results: Results, title: str) -> str:
    return f"{title} ({results.currency} a year)"


def _money(amount: float | None) -> Cell:
    return "" if amount is None else round(amount)


def _price_notes(results: Results, options: list[Option]) -> list[str]:
    notes = [readings.year_from([option.judged_with_limits for option in options])]
    if any(option.yearly_cost is None for option in options):
        notes.append(
            "There is no price where the grid's generators have no costs, or no hour has a dispatch."
        )
    if any(option.judged_with_limits.feasible is False for option in options):
        notes.append("Where an hour has no dispatch under the limits, the cost is that of the other hours.")
    if (price := results.study.defence.segment_cost) is not None:
        notes.append(f"The total counts {price:,.0f} {results.currency} a year for each added segment.")
    return notes


def for_one_dispatch(results: Results) -> Table:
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
        costs = [round(reserve.extra_cost), per_cent(share, 3)]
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
    return [found, *(per_cent(share, 3) for share in shares)]


def branches_in_one_dispatch(results: Results) -> Table:
    rows, places = list[list[Cell]](), Places(results)
    for key, scenario in paths.reserves(results.study).values():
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
        return Table.of_remark("No branch needs a margin.")
    rows.sort(key=lambda row: (-float(row[4]), *map(str, row[:4])))
    return Table(
        ["Plan", "Budget", "Scenario", "Branch", "Reserve (MW)", "Rating (MW)"], rows, rows_on_page=25
    )
