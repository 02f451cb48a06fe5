"""What the map's reader can choose: a plan, an hour, and an operator."""

from typing import Any, NamedTuple

from chargeseg import paths
from chargeseg.csvfiles import read_device_table
from chargeseg.report import readings, selection, wording
from chargeseg.report.readings import even_splits_only, example_attack
from chargeseg.report.results import Record, Results
from chargeseg.report.wording import method_title

NO_ATTACK: Record = {"overloads": 0, "upper_bound": 0, "hacked": [], "load_change_mw": {}, "branches": []}
_LARGEST_OPERATORS, _MOST_OPERATORS = 30, 100


class Choice(NamedTuple):
    """`attacks` are by scenario. `verdict` is for the reader, and `plan` is None for the undivided fleet."""

    key: str
    label: str
    verdict: str
    attacks: dict[str, Record]
    plan: paths.PlanKey | None = None


def plan_choices(results: Results) -> list[Choice]:
    study, budget = results.study, max(results.study.attack.budgets)
    threats = {name: results.json(paths.threat(name, budget)) for name in study.scenarios}
    choices = [
        Choice("threat", "No segments", f"The budget is {budget}.", threats),
        Choice("calm", "No attack", "", dict.fromkeys(study.scenarios, NO_ATTACK)),
    ]
    keys = selection.mapped_plans(study)
    if (example := example_attack(results)) and example[0] not in keys:
        keys.append(example[0])
    for key, plan in results.plans(keys).items():
        label = f"{method_title(key.method).label}: {wording.added(plan, whole=True):,} added"
        verdict = (
            f"In whole devices and at a budget of {key.budget}, this plan is "
            f"{wording.verdict(plan['devices'])} in {wording.scope(key.scenario)}{wording.against_all(plan)}."
        )
        verdict += f" {even_splits_only(plan)}" if key.is_cap else ""
        choices.append(Choice(key.folder, label, verdict, plan["devices"]["scenarios"], key))
        if wording.fails_against_all(plan):
            attacks = plan["all_operators"]["scenarios"]
            choices.append(
                Choice(against_all_key(key), f"{label}, every operator hackable", verdict, attacks, key)
            )
    return choices


def against_all_key(key: paths.PlanKey) -> str:
    return f"{key.folder}/all_operators"


def hour_choices(results: Results, scenario: str, choices: list[Choice], most: int) -> list[str]:
    """All of a scenario's hours or, of too many, the worst and those that decide the plan. In their order."""
    attacks = [choice.attacks[scenario] for choice in choices if scenario in choice.attacks]
    if not attacks[0].get("by_snapshot"):
        return []
    worst_case = readings.by_hour(attacks[0])["upper_bound"]
    worst_first = worst_case.sort_values(ascending=False, kind="stable").index[:most]
    chosen = set(list(dict.fromkeys([*readings.deciding_hours(results, scenario), *worst_first]))[:most])
    return [name for name in worst_case.index if name in chosen]


def operator_choices(
    results: Results, choices: list[Choice], position: dict[str, int]
) -> list[dict[str, Any]]:
    """For choices of one plan: the operators that are hacked, divided or large, each with its segments."""
    if key := choices[0].plan:
        held = read_device_table(results.folder / key.devices)
        held = held.assign(capacity_mw=held["power_kw"] / 1000)
    else:
        held = results.csv(paths.FLEET).assign(segment="1")
    hacked = [
        row["operator"] for choice in choices for case in choice.attacks.values() for row in case["hacked"]
    ]
    sizes = held.groupby("operator").agg(mw=("capacity_mw", "sum"), segments=("segment", "nunique"))
    sizes = sizes.sort_values("mw", ascending=False, kind="stable")
    wanted = dict.fromkeys([*hacked, *sizes.index[sizes["segments"] > 1], *sizes.index[:_LARGEST_OPERATORS]])
    names = sizes.index[sizes.index.isin(list(wanted)[:_MOST_OPERATORS])]
    segments: dict[str, dict[str, list[list[float]]]] = {name: {} for name in names}
    at_bus_mw = (
        held[held["operator"].isin(names)].groupby(["operator", "segment", "bus"])["capacity_mw"].sum()
    )
    for (operator, segment, bus), mw in at_bus_mw.to_dict().items():
        segments[operator].setdefault(segment, []).append([position[bus], round(mw, 6)])
    return [
        {"name": name, "segments": sorted(parts.items(), key=lambda part: (len(part[0]), part[0]))}
        for name, parts in segments.items()
    ]
