"""The tables on every operator and every hour."""

import pandas as pd

from chargeseg.report import hours, wording
from chargeseg.report.formats import Cell, Table
from chargeseg.report.geography.places import Places
from chargeseg.report.prose.small_operators import example_attack
from chargeseg.report.results import Results
from chargeseg.report.titles import scenario_title


def small_operators(results: Results) -> Table:
    if not (example := example_attack(results)):
        return Table.of_remark("No such attack was found. The table of all plans has each plan's verdict.")
    (key, case), (hackable, others), places = example, results.operators_mw, Places(results)
    by_size = pd.concat([hackable, others]).sort_values(ascending=False, kind="stable").index
    rows: list[list[Cell]] = [
        [
            hacked["operator"],
            hacked["segment"],
            round(hacked["capacity_mw"], 1),
            int(by_size.get_indexer([hacked["operator"]])[0]) + 1,
            "yes" if hacked["operator"] in hackable else "no",
        ]
        for hacked in case["hacked"]
    ]
    notes = [
        f"The plan is {wording.plan_name(key)}, and the scenario is {wording.moment(results.study, case)}.",
        f"Overloaded: {'; '.join(map(places.overload, case['branches']))}.",
    ]
    return Table(["Hacked operator", "Segment", "MW", "Rank by size", "Hackable in the study"], rows, notes)


def worst_hours(results: Results) -> Table:
    rows, labels = list[tuple[list[int], list[Cell]]](), list[str]()
    for name, cases in hours.hourly_cases(results).items():
        labels, title = list(cases), scenario_title(results.study, name)
        by_hour = zip(*(table.reset_index().to_dict("records") for table in cases.values()), strict=True)
        for each in by_hour:
            severity = [-hour["upper_bound"] for hour in reversed(each)]
            rows.append((severity, [title, each[0]["snapshot"], *map(wording.overloads, each)]))
    if not rows:
        return Table.of_remark("No scenario has more than one hour.")
    rows.sort(key=lambda row: row[0])
    return Table(["Scenario", "Hour", *labels], [cells for _, cells in rows], rows_on_page=8)


def deciding(results: Results) -> Table:
    if not (searched := hours.searched_plan(results)):
        return Table.of_remark("The search named none.")
    (key, plan), places = searched, Places(results)
    found = plan["deciding"]
    sizes = {row["operator"]: row for row in plan["operators"]}
    rows: list[list[Cell]] = []
    for point in found["points"]:
        outage = f", with {places.branch_name(point['outage'])} out" if point["outage"] else ""
        scenario = scenario_title(results.study, point["scenario"]).in_full
        hour = f" at {point['snapshot']}" if results.study.scenario(point["scenario"]).snapshots else ""
        rows.append(["Hour", scenario + hour + outage, "", ""])
    for name in sorted(found["operators"], key=lambda name: -sizes[name]["capacity_mw"]):
        rows.append(["Operator", name, round(sizes[name]["capacity_mw"], 1), sizes[name]["segments"]])
    return Table(
        ["Kind", "Which", "MW", "Segments"], rows, [f"Segments are those of {wording.plan_name(key)}."]
    )
