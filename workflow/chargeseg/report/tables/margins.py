"""The tables of margins on the lines: the limits for any dispatch, their price, and those for one."""

from collections import defaultdict

from chargeseg import paths
from chargeseg.config.methods import MARGIN, Method
from chargeseg.errors import first_of
from chargeseg.records import Envelope, ReserveInAc
from chargeseg.report import readings, wording
from chargeseg.report.formats import Cell, Row, Table, per_cent, rounded_down
from chargeseg.report.geography.places import Places
from chargeseg.report.readings import Option
from chargeseg.report.results import Results
from chargeseg.report.wording import method_title, scenario_title


def line_limits(results: Results, method: Method | None = None) -> Table:
    """Of the plan that the report shows, or of that `method`'s rule."""
    option, places = readings.shown_margins(results, method), Places(results)
    rows: list[Row] = [
        {
            "Branch": places.branch_name(row["branch"]),
            "Flow": "towards "
            + places.bus_name(row["to_bus" if row["direction"] == "forward" else "from_bus"]),
            "With this branch out": places.branch_name(row["outage"]) or None,
            "Rating (MW)": round(row["rating_mw"], 1),
            "Limit (MW)": rounded_down(row["limit_mw"], 1),
            "Margin (MW)": round(row["margin_mw"], 1),
            "Margin (% of the rating)": per_cent(row["margin_mw"] / row["rating_mw"])
            if row["rating_mw"]
            else "",
        }
        for row in results.limits(option.key).to_dict("records")
    ]
    notes = [
        f"The plan is {wording.plan_name(option.key)}. With these limits it is {option.verdict_with_limits}.",
        _covered(option.judged_with_limits.envelope),
        f"{option.key.margins('margins.csv')} has the exact limits of every branch, and "
        f"{option.key.margins('crac.json')} has them for OpenRAO.",
    ]
    return Table.of(rows, notes, 10) if rows else Table.of_remark("No line needs a margin.", notes)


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
    options, about = readings.priced_plans(results), defaultdict(list)
    sizes: list[Row] = [
        {
            "Lines with a margin": table.lines,
            "Largest margin (MW)": round(table.largest_margin_mw, 1),
            "Largest margin (% of a rating)": per_cent(table.largest_margin_share),
            "Extra cost (%)": per_cent(table.extra_cost_share, 3),
        }
        for table in (option.judged_with_limits for option in options)
    ]
    table = _priced(results, options, sizes)
    if any(option.key.is_cap for option in options):
        table.notes.append("A cap's limits are for even splits, and not for a cap filled region by region.")
    for option in options:
        for note in option.judged_with_limits.notes:
            about[note].append(option.key.method)
    table.notes += [f"{first_of(methods, 3)}: {note}" for note, methods in about.items()]
    return table


def price_curve(results: Results) -> Table:
    options, unit = readings.priced_plans(results, MARGIN), f"({results.currency} a year)"
    savings: list[Row] = [
        {
            f"Saved by each further segment {unit}": _money(_saving(before, option)),
            f"Lower bound on the extra cost {unit}": _money(option.yearly_bound),
        }
        for before, option in zip([None, *options], options, strict=False)
    ]
    table = _priced(results, options, savings)
    table.notes.append("The plans are the cheapest that were found, and are not proven to be the cheapest.")
    return table


def _saving(before: Option | None, option: Option) -> float | None:
    """None beside a plan that is not safe, whose cost may leave hours out."""
    if not (before and before.margins and option.margins) or before.key.case != option.key.case:
        return None
    if before.yearly_cost is None or option.yearly_cost is None or option.added <= before.added:
        return None
    return (before.yearly_cost - option.yearly_cost) / (option.added - before.added)


def _money(amount: float | None) -> int | None:
    return None if amount is None else round(amount)


def _priced(results: Results, options: list[Option], more: list[Row]) -> Table:
    """A row for each option, with its price and `more` columns."""
    unit, tables = f"({results.currency} a year)", [option.judged_with_limits for option in options]
    rows: list[Row] = [
        {
            "Plan": method_title(option.key.method),
            "Scenario": scenario_title(results.study, option.key.scenario),
            "Budget": option.key.budget,
            "Added segments": option.added,
            f"Extra cost {unit}": "" if option.yearly_cost is None else round(option.yearly_cost),
            **own,
            f"Total with the segments {unit}": _money(option.total_cost),
            "With its line limits": option.verdict_with_limits,
        }
        for option, own in zip(options, more, strict=True)
    ]
    notes = [readings.year_from(tables)]
    if any(option.yearly_cost is None for option in options):
        notes.append("There is no price if the generators have no costs, or no hour has a dispatch.")
    if any(table.feasible is False for table in tables):
        notes.append("Where an hour has no dispatch under the limits, the cost is that of the other hours.")
    if (price := results.study.defence.segment_cost) is not None:
        notes.append(f"The total counts {price:,.0f} {results.currency} a year for each added segment.")
    return Table.of(rows, notes)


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
        costs = [round(reserve.extra_cost), per_cent(reserve.extra_cost_share, 3)]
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
        title = scenario_title(results.study, scenario)
        for row in results.reserve(key, scenario).branches:
            branch = places.branch_name(row.branch) + wording.hour_and_outage(row, several_hours)
            start: list[Cell] = [method_title(key.method), key.budget, title, branch]
            rows.append([*start, round(row.reserve_mw, 1), round(row.rating_mw, 1)])
    if not rows:
        return Table.of_remark("No branch needs a margin.")
    rows.sort(key=lambda row: (-float(row[4]), *map(str, row[:4])))
    return Table(["Plan", "Budget", "Scenario", "Branch", "Reserve (MW)", "Rating (MW)"], rows)
