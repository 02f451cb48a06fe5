"""The tables of margins on the lines: the limits for any dispatch, their price, and those for one."""

from collections import defaultdict

from chargeseg import paths
from chargeseg.config.methods import MARGIN
from chargeseg.records import ReserveInAc
from chargeseg.report import readings, wording
from chargeseg.report.formats import Cell, Row, Table, per_cent, rounded_down
from chargeseg.report.places import Places
from chargeseg.report.readings import Option
from chargeseg.report.results import Results
from chargeseg.report.sentences import notes
from chargeseg.report.wording import method_title, scenario_title


def line_limits(results: Results, family: str = "") -> Table:
    """Of the plan that the report shows, or of that `family`'s rule."""
    option, places, rows = readings.shown_margins(results, family), Places(results), list[Row]()
    for row in results.limits(option.key).to_dict("records"):
        share = row["margin_mw"] / row["rating_mw"] if row["rating_mw"] else None
        rows.append(
            {
                "Branch": places.branch_name(row["branch"]),
                "Flow": f"towards {places.towards(row)}",
                "With this branch out": places.branch_name(row["outage"]) or None,
                "Rating (MW)": round(row["rating_mw"], 1),
                "Limit (MW)": rounded_down(row["limit_mw"], 1),
                "Margin (MW)": round(row["margin_mw"], 1),
                "Margin (% of the rating)": per_cent(share),
            }
        )
    return Table.of(rows, notes("tables.line_limits", option), 10).or_remark("No line needs a margin.")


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
    for option in options:
        for note in option.judged_with_limits.notes:
            about[note].append(option.key.method)
    return _priced(results, options, sizes, notes("tables.costs", options, about))


def price_curve(results: Results) -> Table:
    options, unit = readings.priced_plans(results, MARGIN.family), f"({results.currency} a year)"
    savings: list[Row] = [
        {
            f"Saved by each further segment {unit}": _money(_saving(before, option)),
            f"Lower bound on the extra cost {unit}": _money(option.yearly_bound),
        }
        for before, option in zip([None, *options], options, strict=False)
    ]
    note = "The plans are the cheapest that were found, and are not proven to be the cheapest."
    return _priced(results, options, savings, [note])


def _saving(before: Option | None, option: Option) -> float | None:
    """None beside a plan that is not safe, whose cost may leave hours out."""
    if not (before and before.margins and option.margins) or before.key.case != option.key.case:
        return None
    if before.yearly_cost is None or option.yearly_cost is None or option.added <= before.added:
        return None
    return (before.yearly_cost - option.yearly_cost) / (option.added - before.added)


def _money(amount: float | None) -> int | None:
    return None if amount is None else round(amount)


def _priced(results: Results, options: list[Option], more: list[Row], more_notes: list[str]) -> Table:
    """A row for each option, with its price and `more` columns."""
    unit = f"({results.currency} a year)"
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
    return Table.of(rows, notes("tables.prices", results, options) + more_notes)


def for_one_dispatch(results: Results) -> Table:
    study, rows, about = results.study, list[list[Cell]](), defaultdict(list)
    is_in_ac = study.defence.reserve_model == "ac"
    for key, scenario in paths.reserves(study).values():
        reserve, title = results.reserve(key, scenario), scenario_title(study, scenario)
        row: list[Cell] = [method_title(key.method), key.budget, reserve.added_segments, title]
        if not reserve.feasible or reserve.extra_cost is None:
            row += ["", "", "", "no such dispatch was found", ""]
        else:
            row += [
                round(reserve.extra_cost),
                per_cent(reserve.extra_cost_share, 3),
                round(reserve.shed_mw or 0, 1),
            ]
            row += [wording.judgement(reserve), wording.side_judgement(reserve, "all_operators")]
        rows.append(row + _in_ac(reserve.ac) if is_in_ac else row)
        for note in reserve.notes:
            if note not in results.dispatch(scenario).notes:
                about[note].append(f"{key.method} in {scenario}")
    columns = ["Plan", "Budget", "Added segments", "Scenario", "Extra cost", "Extra cost (%)", "Shed (MW)"]
    columns += [
        "Verdict",
        wording.AGAINST_ALL,
        *["In AC", "DC alone (%)", "AC with no attacker (%)"] * is_in_ac,
    ]
    return Table(columns, rows, notes("tables.for_one_dispatch", study, about))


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
    rows.sort(key=lambda row: (-float(row[4]), *map(str, row[:4])))
    columns = ["Plan", "Budget", "Scenario", "Branch", "Reserve (MW)", "Rating (MW)"]
    return Table(columns, rows).or_remark("No branch needs a margin.")
