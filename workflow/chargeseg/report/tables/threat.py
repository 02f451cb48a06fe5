"""The tables of the threat: the setting, the worst attacks and steps, and who and what decides."""

from collections.abc import Iterator

import pandas as pd

from chargeseg import paths
from chargeseg.config.charging import Availability, Level
from chargeseg.grid.frequency import indicators
from chargeseg.records import Frequency, Outcome
from chargeseg.report import readings, selection, wording
from chargeseg.report.catalogue import NothingToShowError
from chargeseg.report.formats import Cell, Row, Table, per_cent
from chargeseg.report.places import Places
from chargeseg.report.results import Results, file_name
from chargeseg.report.sentences import notes
from chargeseg.report.wording import method_title, scenario_title


def parameters(results: Results) -> Table:
    study, (hackable, others) = results.study, results.operators_mw
    attack, response = study.attack, study.response
    temporary = results.grid.temporary_limits
    lists = {"carriers": response.carriers, "generators": response.generators}
    chosen = "; ".join(f"{kind} {', '.join(names)}" for kind, names in lists.items() if names is not None)
    net_limit = "none" if attack.net_limit_mw == "none" else wording.rounded_mw(attack.net_mw, to_kw=True)
    values = {
        "Hacking budget (segments)": ", ".join(map(str, attack.budgets)),
        "Overloads tolerated": str(study.defence.max_overloads),
        "Hackable operators": f"{len(hackable):,} of {len(hackable) + len(others):,}",
        "Hackable capacity": f"{hackable.sum():,.1f} of {hackable.sum() + others.sum():,.1f} MW",
        **dict(_fleet_parameters(results)),
        "Limit on the net load change": net_limit,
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
    study, places, rows = results.study, Places(results), list[Row]()
    dispatches = {name: results.dispatch(name) for name in study.threat_scenarios}
    has_hours = any(each.snapshot_count > 1 for each in dispatches.values())
    has_outages = any(each.outage_count for each in dispatches.values())
    sheds = any(each.shed_mw for each in dispatches.values())
    for name, dispatch in dispatches.items():
        threats = {budget: results.threat(name, budget) for budget in study.attack.budgets}
        # The loading gives nothing away, so it is there even if the branch is withheld.
        line = results.in_full.threat(name).most_overloaded
        loading = abs(line.flow_mw) / line.rating_mw if line and line.rating_mw else None
        rows.append(
            {
                "Scenario": scenario_title(study, name),
                "Load (MW)": round(dispatch.load_mw, 1),
                "Charging (MW)": round(dispatch.charging_mw, 1) if study.charging else None,
                "Wind (MW)": round(dispatch.wind_available_mw, 1),
                "PV (MW)": round(dispatch.solar_available_mw, 1),
                **{f"Fleet {fleet}, net (MW)": round(dispatch.fleets_mw[fleet], 1) for fleet in study.fleets},
                "Dispatch cost": round(dispatch.cost),
                **{f"Overloads, budget {n}": wording.overloads(threat) for n, threat in threats.items()},
                "Hours": dispatch.snapshot_count if has_hours else None,
                "Outages covered": dispatch.outage_count if has_outages else None,
                "Shed (MW)": round(dispatch.shed_mw, 1) if sheds else None,
                "Highest loading (%)": per_cent(loading),
                "On the branch": places.branch_name(line.branch) if line and results.attack_details else None,
            }
        )
    return Table.of(rows, notes("tables.scenarios", study, has_hours))


def steps(results: Results) -> Table:
    study, chosen, system = results.study, readings.recommend(results), results.study.frequency_model
    cases: list[tuple[str, int, Outcome]] = [
        ("No segments", budget, readings.largest_step(results.threats(budget)))
        for budget in dict.fromkeys(study.attack.budgets)
    ]
    keys = dict.fromkeys([*([chosen.key] if chosen else []), *selection.headline_plans(study)])
    cases += [(method_title(key.method), key.budget, results.plan(key).devices) for key in keys]
    rows, most_mw = list[Row](), study.defence.max_step_mw
    for name, budget, case in sorted(cases, key=lambda each: -each[1]):
        if case.swing_mw:
            powers = {f"{way.capitalize()} (MW)": round(power_mw, 1) for way, power_mw in case.swing_mw}
            word = "no" if wording.exceeds_step(case.but(max_step_mw=most_mw)) else "yes"
            tolerated = {"Step tolerated": word if most_mw else None}
            rows.append({"Plan": name, "Budget": budget, **powers, **_hertz(case.frequency), **tolerated})
    if not rows:
        raise NothingToShowError("These results have no bound on the step of load.")
    if system and system.reserve_mw:
        reference = _hertz(Frequency(**indicators(system, system.reserve_mw)))
        rows.append({"Plan": "Reference incident", "Step (MW)": system.reserve_mw, **reference})
    return Table.of(rows, notes("tables.steps", results, [case for *_, case in cases]))


def _hertz(found: Frequency | None) -> Row:
    return {
        "Lowest frequency (Hz)": round(found.lowest_hz, 2) if found else None,
        "Highest frequency (Hz)": round(found.highest_hz, 2) if found else None,
        "Rate of change (Hz/s)": round(found.rocof_hz_per_s, 3) if found else None,
    }


def small_operators(results: Results) -> Table:
    if not (example := readings.example_attack(results)):
        raise NothingToShowError("No such attack was found. The table of all plans has each plan's verdict.")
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
    columns = ["Hacked operator", "Segment", "MW", "Rank by size", "Hackable in the study"]
    return Table(columns, rows, notes("tables.small_operators", results.study, key, case, places))


def worst_hours(results: Results) -> Table:
    rows, labels = list[tuple[list[int], list[Cell]]](), list[str]()
    for name, cases in readings.hourly_cases(results).items():
        labels, title = list(cases), scenario_title(results.study, name)
        by_hour = zip(*(table.itertuples(index=False) for table in cases.values()), strict=True)
        for hour, each in zip(cases[labels[0]].index, by_hour, strict=True):
            counts = [wording.overloads(Outcome(overloads=found, upper_bound=most)) for found, most in each]
            rows.append(([-most for _, most in reversed(each)], [title, hour, *counts]))
    if not rows:
        raise NothingToShowError("No scenario has more than one hour.")
    rows.sort(key=lambda row: row[0])
    return Table(["Scenario", "Hour", *labels], [cells for _, cells in rows], rows_on_page=8)


def deciding(results: Results) -> Table:
    if not (searched := readings.searched_plan(results)):
        raise NothingToShowError("The search named none.")
    (key, found), places = searched, Places(results)
    sizes = {row.operator: row for row in results.plan(key).operators}
    rows: list[list[Cell]] = []
    for point in found.points:
        outage = f", with {places.branch_name(point.outage)} out" if point.outage else ""
        scenario = scenario_title(results.study, point.scenario).in_full
        hour = f" at {point.snapshot}" if results.study.scenario(point.scenario).snapshots else ""
        rows.append(["Hour", scenario + hour + outage, "", ""])
    for name in sorted(found.operators, key=lambda name: -sizes[name].capacity_mw):
        rows.append(["Operator", name, round(sizes[name].capacity_mw, 1), sizes[name].segments])
    note = f"Segments are those of {wording.plan_name(key)}."
    return Table(["Kind", "Which", "MW", "Segments"], rows, [note])


def backends(results: Results) -> Table:
    rows: list[list[Cell]] = [
        [
            backend.name,
            round(backend.capacity_mw, 1),
            "yes" if backend.hackable else "no",
            "; ".join(f"{each.name} ({wording.rounded_mw(each.capacity_mw)})" for each in backend.tenants),
        ]
        for backend in results.operator_names.backends
    ]
    return Table(["Backend", "MW", "Hackable", "Tenants"], rows, rows_on_page=20)


def shared_backends(results: Results, of_sweeps: bool = False) -> Table:
    study, places = results.study, Places(results)
    keys = paths.swept_plans(study) if of_sweeps else selection.probed_plans(study)
    sweeps = {key.method: results.backends(key.method) for key in keys}
    rows: list[Row] = [
        {
            "Plan": method_title(method),
            "Operators": "; ".join(group.operators),
            "MW": round(group.capacity_mw, 1),
            "Scenario": wording.moment(study, group.attack),
            "Overloaded branches": places.overloads(group.attack),
        }
        for method, sweep in sweeps.items()
        for group in sweep.groups
    ]
    rows.sort(key=lambda row: str(row["Operators"]).count(";"))
    return Table.of(rows, notes("tables.shared_backends", sweeps)).or_remark("No such group was found.")


def thresholds(results: Results) -> Table:
    rows = list[list[Cell]]()
    for point in results.thresholds:
        exists = {True: "yes", False: "no", None: wording.UNPROVEN}[point.exists]
        if point.attack:
            exists += f": an attack has {wording.counted(point.attack.overloads, 'overload')}"
        sizes: list[Cell] = ["" if n is None else n for n in (point.added_segments, point.added_lower_bound)]
        rows.append([point.threshold_mw, point.budget, point.divisible_operators, exists, *sizes])
    columns = ["From (MW)", "Budget", "Operators that large", "A safe plan exists", "Added segments"]
    return Table([*columns, "At least"], rows, notes("tables.thresholds", results))
