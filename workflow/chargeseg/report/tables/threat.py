"""The tables of the threat: the setting, the worst attacks and steps, and who and what decides."""

from collections.abc import Callable, Iterator

import pandas as pd

from chargeseg.config.charging import Availability, Level
from chargeseg.config.study import Study
from chargeseg.grid.frequency import indicators
from chargeseg.paths import PlanKey
from chargeseg.records import (
    Frequency,
    Outcome,
)
from chargeseg.report import readings, selection, wording
from chargeseg.report.formats import Cell, Table, per_cent
from chargeseg.report.geography.places import Places
from chargeseg.report.readings import example_attack
from chargeseg.report.results import Results, file_name
from chargeseg.report.wording import method_title, scenario_title


def parameters(results: Results) -> Table:
    study, (hackable, others) = results.study, results.operators_mw
    attack, response = study.attack, study.response
    temporary = results.grid.temporary_limits
    lists = {"carriers": response.carriers, "generators": response.generators}
    chosen = "; ".join(f"{kind} {', '.join(names)}" for kind, names in lists.items() if names is not None)
    values = {
        "Hacking budget (segments)": ", ".join(map(str, attack.budgets)),
        "Overloads tolerated": str(study.defence.max_overloads),
        "Hackable operators": f"{len(hackable):,} of {len(hackable) + len(others):,}",
        "Hackable capacity": f"{hackable.sum():,.1f} of {hackable.sum() + others.sum():,.1f} MW",
        **dict(_fleet_parameters(results)),
        "Limit on the net load change": "none"
        if attack.net_limit_mw == "none"
        else wording.rounded_mw(attack.net_mw, to_kw=True),
        "Overload threshold": f"{attack.overload_factor:g} times the rating"
        + f", but the file's own limit on {temporary:,} branches" * bool(temporary),
        "Generators that respond, in proportion to dispatch": chosen or "all",
    }
    if step_mw := study.defence.max_step_mw:
        values["Largest step of load tolerated"] = wording.rounded_mw(step_mw, to_kw=True)
    if constraints := attack.constraints:
        values["Further constraints on the attacker"] = file_name(constraints)
    return Table(["Parameter", "Value"], [[name, value] for name, value in values.items()])


def _fleet_parameters(results: Results) -> Iterator[tuple[str, str]]:
    def shown(level: Level) -> str:
        if isinstance(level, Availability):
            return f"minus the availability of {level.availability}"
        return file_name(level) if isinstance(level, str) else f"{level:g}"

    attack, charging = results.study.attack, results.study.charging
    if charging:
        yield "Growth factor on the capacity read", f"{charging.growth:g}"
        yield "Coincidence (share of capacity in use)", shown(charging.coincidence)
        yield "Activation (share of idle capacity that can start)", f"{attack.activation:g}"
        yield "V2G (share of charging that can feed back)", f"{attack.v2g:g}"
    for name, fleet in results.study.fleets.items():
        levels = ", ".join(f"{key} {shown(level)}" for key, level in fleet.levels.items())
        held = "; the grid holds it already" * fleet.in_grid
        yield f"Fleet {name} (net load per MW)", f"{levels}; growth {fleet.growth:g}{held}"


def scenarios(results: Results) -> Table:
    study, budgets = results.study, list(dict.fromkeys(results.study.attack.budgets))
    powers = {
        "load_mw": "Load",
        "charging_mw": "Charging",
        "wind_available_mw": "Wind",
        "solar_available_mw": "PV",
    }
    if not study.charging:
        del powers["charging_mw"]
    dispatches = list(map(results.dispatch, study.threat_scenarios))
    counts = {
        "snapshot_count": ("Hours", 1),
        "outage_count": ("Outages covered", 0),
        "shed_mw": ("Shed (MW)", 0),
    }
    unusual = {key: v for key, v in counts.items() if any(getattr(d, key) != v[1] for d in dispatches)}
    rows, places = list[list[Cell]](), Places(results)
    for name in study.threat_scenarios:
        dispatch = results.dispatch(name)
        worst = [wording.overloads(results.threat(name, budget)) for budget in budgets]
        row: list[Cell] = [
            scenario_title(study, name),
            *(_megawatts(getattr(dispatch, key)) for key in powers),
            *(_megawatts(dispatch.fleets_mw[fleet]) for fleet in study.fleets),
            round(dispatch.cost),
        ]
        rows.append([*row, *worst, *(round(getattr(dispatch, key), 1) for key in unusual)])
        # The loading gives nothing away, so it is there even if the branch is withheld.
        line = results.in_full.threat(name).most_overloaded
        loading = per_cent(abs(line.flow_mw) / line.rating_mw) if line and line.rating_mw else ""
        rows[-1] += [loading, places.branch_name(line.branch) if line and results.attack_details else ""]
    headings = [*powers.values(), *(f"Fleet {fleet}, net" for fleet in study.fleets)]
    columns = ["Scenario", *(f"{heading} (MW)" for heading in headings), "Dispatch cost"]
    notes = ["Wind and PV are the power available. Load is the grid's own, with nothing added."]
    if "snapshot_count" in unusual:
        notes.append("Over several hours, each power is the largest in any, and the cost is their sum.")
    if study.threat_scenarios != list(study.scenarios):
        notes.append(
            "A name ending in .installed applies the wind and PV factors to installed capacity, and one "
            "ending in .snapshot to the snapshot's availability. The plans are not made for these variants."
        )
    columns += [f"Overloads, budget {budget}" for budget in budgets]
    columns += [*(column for column, _ in unusual.values()), "Highest loading (%)", "On the branch"]
    notes.append(
        f"The highest loading is that of the branch that an attack with a budget of {max(budgets)} was found "
        "to take furthest over its rating. That need not be the attack with the most overloads."
    )
    return Table(columns, rows, notes).without_empty("On the branch")


def _megawatts(power_mw: float) -> float:
    return round(float(power_mw), 1)


def steps(results: Results) -> Table:
    study, chosen, system = results.study, readings.recommend(results), results.study.frequency_model
    cases: list[tuple[str, int, Outcome]] = [
        ("No segments", budget, readings.largest_step(results.threats(budget)))
        for budget in dict.fromkeys(study.attack.budgets)
    ]
    keys = dict.fromkeys([*([chosen.key] if chosen else []), *selection.headline_plans(study)])
    cases += [(method_title(key.method), key.budget, results.plan(key).devices) for key in keys]
    rows: list[list[Cell]] = [
        [
            name,
            budget,
            *(_megawatts(mw) for _, mw in swing),
            *_hertz(case.frequency),
            _within(study, swing.step),
        ]
        for name, budget, case in sorted(cases, key=lambda each: -each[1])
        if (swing := case.swing_mw)
    ]
    if not rows:
        return Table.of_remark("These results have no bound on the step of load.")
    notes = [f"The attacker chooses among {readings.whom(results)}. Each plan has whole devices."]
    if system and system.reserve_mw:
        reference = Frequency(**indicators(system, system.reserve_mw))
        rows.append(["Reference incident", "", "", "", _megawatts(system.reserve_mw), *_hertz(reference), ""])
        notes.append("The reference incident is the loss for which the frequency reserve is sized.")
    if system:
        notes.append(f"The frequencies are an indicator. Load is shed from {system.shedding_hz:g} Hz.")
        notes += dict.fromkeys(c.frequency.note for *_, c in cases if c.frequency and c.frequency.note)
    optional = ["Lowest frequency (Hz)", "Highest frequency (Hz)", "Rate of change (Hz/s)", "Step tolerated"]
    columns = ["Plan", "Budget", "Rise (MW)", "Fall (MW)", "Step (MW)", *optional]
    return Table(columns, rows, notes).without_empty(*optional)


def _hertz(found: Frequency | None) -> list[Cell]:
    if not found:
        return ["", "", ""]
    return [round(found.lowest_hz, 2), round(found.highest_hz, 2), round(found.rocof_hz_per_s, 3)]


def _within(study: Study, step_mw: float) -> str:
    most_mw = study.defence.max_step_mw
    return "" if most_mw is None else "yes" if step_mw <= most_mw else "no"


def small_operators(results: Results) -> Table:
    if not (example := example_attack(results)):
        return Table.of_remark("No such attack was found. The table of all plans has each plan's verdict.")
    (key, case), (hackable, others), places = example, results.operators_mw, Places(results)
    by_size = pd.concat([hackable, others]).sort_values(ascending=False, kind="stable").index
    rows: list[list[Cell]] = [
        [
            hacked.operator,
            hacked.segment,
            round(hacked.capacity_mw, 1),
            int(by_size.get_indexer([hacked.operator])[0]) + 1,
            "yes" if hacked.operator in hackable else "no",
        ]
        for hacked in case.hacked
    ]
    notes = [
        f"The plan is {wording.plan_name(key)}, and the scenario is {wording.moment(results.study, case)}.",
        f"Overloaded: {'; '.join(map(places.overload, case.branches))}.",
    ]
    return Table(["Hacked operator", "Segment", "MW", "Rank by size", "Hackable in the study"], rows, notes)


def worst_hours(results: Results) -> Table:
    rows, labels = list[tuple[list[int], list[Cell]]](), list[str]()
    for name, cases in readings.hourly_cases(results).items():
        labels, title = list(cases), scenario_title(results.study, name)
        for hour, each in zip(
            next(iter(cases.values())).index,
            zip(*(table.itertuples(index=False) for table in cases.values()), strict=True),
            strict=True,
        ):
            counts = [wording.overloads(Outcome(overloads=found, upper_bound=most)) for found, most in each]
            rows.append(([-most for _, most in reversed(each)], [title, hour, *counts]))
    if not rows:
        return Table.of_remark("No scenario has more than one hour.")
    rows.sort(key=lambda row: row[0])
    return Table(["Scenario", "Hour", *labels], [cells for _, cells in rows], rows_on_page=8)


def deciding(results: Results) -> Table:
    if not (searched := readings.searched_plan(results)) or not (found := searched[1].deciding):
        return Table.of_remark("The search named none.")
    (key, plan), places = searched, Places(results)
    sizes = {row.operator: row for row in plan.operators}
    rows: list[list[Cell]] = []
    for point in found.points:
        outage = f", with {places.branch_name(point.outage)} out" if point.outage else ""
        scenario = scenario_title(results.study, point.scenario).in_full
        hour = f" at {point.snapshot}" if results.study.scenario(point.scenario).snapshots else ""
        rows.append(["Hour", scenario + hour + outage, "", ""])
    for name in sorted(found.operators, key=lambda name: -sizes[name].capacity_mw):
        rows.append(["Operator", name, round(sizes[name].capacity_mw, 1), sizes[name].segments])
    return Table(
        ["Kind", "Which", "MW", "Segments"], rows, [f"Segments are those of {wording.plan_name(key)}."]
    )


def backends(results: Results) -> Table:
    rows: list[list[Cell]] = [
        [
            backend.name,
            round(backend.capacity_mw, 1),
            "yes" if backend.hackable else "no",
            "; ".join(
                f"{each['name']} ({wording.rounded_mw(each['capacity_mw'])})" for each in backend.tenants
            ),
        ]
        for backend in results.operator_names.backends
    ]
    return Table(["Backend", "MW", "Hackable", "Tenants"], rows, rows_on_page=20)


def shared_backends(results: Results, select: Callable[[Study], list[PlanKey]]) -> Table:
    rows, notes, places = list[list[Cell]](), [], Places(results)
    for key in selection.backends(results.study, select(results.study)).values():
        sweep = results.backends(key.method)
        tried = f"groups of up to {sweep.largest_group} were tried, at a budget of {sweep.budget}."
        proven = f" No backend of up to {sweep.safe_up_to} breaks it." * ((sweep.safe_up_to or 0) > 1)
        notes.append(" ".join([f"{key.method}: {tried}{proven}", *sweep.notes]))
        rows += [
            [
                method_title(key.method),
                "; ".join(group.operators),
                round(group.capacity_mw, 1),
                wording.moment(results.study, group.attack),
                "; ".join(map(places.overload, group.attack.branches)),
            ]
            for group in sweep.groups
        ]
    if not rows:
        return Table(["Remark"], [["No such group was found."]], notes)
    rows.sort(key=lambda row: str(row[1]).count(";"))
    return Table(["Plan", "Operators", "MW", "Scenario", "Overloaded branches"], rows, notes)


def thresholds(results: Results) -> Table:
    rows, notes = list[list[Cell]](), [f"The verdicts are against {readings.whom(results)}."]
    for point in results.thresholds:
        exists = {True: "yes", False: "no", None: wording.UNPROVEN}[point.exists]
        exists += (
            f": an attack has {wording.counted(point.attack.overloads, 'overload')}" if point.attack else ""
        )
        sizes: list[Cell] = ["" if n is None else n for n in (point.added_segments, point.added_lower_bound)]
        rows.append([point.threshold_mw, point.budget, point.divisible_operators, exists, *sizes])
        notes += [f"From {point.threshold_mw:g} MW: {note}" for note in point.notes]
    columns = ["From (MW)", "Budget", "Operators that large", "A safe plan exists", "Added segments"]
    return Table([*columns, "At least"], rows, notes)
