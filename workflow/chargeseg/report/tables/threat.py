"""The tables of a study's setting: its parameters, and its scenarios with their worst attacks."""

from chargeseg.report import selection, wording
from chargeseg.report.formats import Cell, Table
from chargeseg.report.results import Results
from chargeseg.report.titles import scenario_title


def parameters(results: Results) -> Table:
    study, (hackable, others) = results.study, results.operators_mw
    attack, response = study.attack, study.response
    lists = {"carriers": response.carriers, "generators": response.generators}
    chosen = "; ".join(f"{kind} {', '.join(names)}" for kind, names in lists.items() if names is not None)
    values = {
        "Hacking budget (segments)": ", ".join(map(str, attack.budgets)),
        "Overloads tolerated": str(study.defence.max_overloads),
        "Hackable operators": f"{len(hackable):,} of {len(hackable) + len(others):,}",
        "Hackable capacity": f"{hackable.sum():,.1f} of {hackable.sum() + others.sum():,.1f} MW",
        "Growth factor on the capacity read": f"{study.charging.growth:g}",
        "Coincidence (share of capacity in use)": f"{study.charging.coincidence:g}",
        "Activation (share of idle capacity that can start)": f"{attack.activation:g}",
        "V2G (share of charging that can feed back)": f"{attack.v2g:g}",
        "Limit on the net load change": wording.megawatts(attack.net_limit_mw),
        "Overload threshold": f"{attack.overload_factor:g} times the rating",
        "Generators that respond, in proportion to dispatch": chosen or "all",
    }
    return Table(["Parameter", "Value"], [[name, value] for name, value in values.items()])


def scenarios(results: Results) -> Table:
    study, budgets = results.study, list(dict.fromkeys(results.study.attack.budgets))
    powers = {
        "load_mw": "Load",
        "charging_mw": "Charging",
        "wind_available_mw": "Wind",
        "solar_available_mw": "PV",
    }
    dispatches = list(map(results.json, selection.dispatches(study)))
    counts = {
        "snapshot_count": ("Hours", 1),
        "outage_count": ("Outages covered", 0),
        "shed_mw": ("Shed (MW)", 0),
    }
    unusual = {key: v for key, v in counts.items() if any(d.get(key, v[1]) != v[1] for d in dispatches)}
    rows: list[list[Cell]] = []
    for name in study.threat_scenarios:
        dispatch = results.json(selection.dispatch(name))
        worst = [wording.overloads(results.json(selection.threat(name, budget))) for budget in budgets]
        row: list[Cell] = [
            scenario_title(study, name),
            *(_megawatts(dispatch[key]) for key in powers),
            round(dispatch["cost"]),
        ]
        rows.append(
            [*row, *worst, *(round(dispatch.get(key, usual), 1) for key, (_, usual) in unusual.items())]
        )
    columns = ["Scenario", *(f"{power} (MW)" for power in powers.values()), "Dispatch cost"]
    notes = ["Wind and PV are the power available. Load is without charging."]
    if "snapshot_count" in unusual:
        notes.append("Over several hours, each power is the largest in any, and the cost is their sum.")
    if study.threat_scenarios != list(study.scenarios):
        notes.append(
            "A name ending in .installed applies the wind and PV factors to installed capacity, and one "
            "ending in .snapshot to the snapshot's availability. The plans are not made for these variants."
        )
    columns += [f"Overloads, budget {budget}" for budget in budgets]
    return Table([*columns, *(column for column, _ in unusual.values())], rows, notes)


def _megawatts(power_mw: float) -> float:
    return round(float(power_mw), 1)
