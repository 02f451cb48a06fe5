"""What the map's reader can choose: a plan, an hour, and an operator."""

from typing import Any, NamedTuple

from chargeseg import paths
from chargeseg.records import Attack
from chargeseg.report import readings, selection, wording
from chargeseg.report.finding import Finding
from chargeseg.report.results import Results

NO_ATTACK = Attack(overloads=0, upper_bound=0)
_LARGEST_OPERATORS, _MOST_OPERATORS = 30, 100


class Choice(NamedTuple):
    """`attacks` are by scenario. `verdict` is for the reader, and `plan` is None for the undivided fleet."""

    key: str
    label: str
    verdict: str
    attacks: dict[str, Attack]
    plan: paths.PlanKey | None = None
    with_margins: bool = False


def plan_choices(found: Finding) -> list[Choice]:
    """The map starts with the first, which is the recommended state if there is one."""
    results, chosen = found.results, found.chosen
    threats: dict[str, Attack] = {threat.scenario: threat for threat in found.threats}
    choices = [
        Choice("threat", "No segments: the worst attack", f"The budget is {found.worst.budget}.", threats),
        Choice("calm", "No attack", "", dict.fromkeys(threats, NO_ATTACK)),
    ]
    keys = selection.mapped_plans(results.study) + ([chosen.key] if chosen else [])
    keys += [example[0]] if (example := readings.example_attack(results)) else []
    for key, plan in results.plans(keys).items():
        label = f"{wording.method_title(key.method).label}: {wording.added(plan, whole=True):,} added"
        covered = readings.coverage(results, key.budget, plan.devices)
        verdict = (
            f"With no margins, this plan is {wording.verdict(plan.devices)} against {covered.attacker()}, "
            f"{covered.when}{wording.against_all(plan)}. {covered.meaning}"
        )
        verdict += f" {readings.even_splits_only(plan)}" if key.is_cap else ""
        alone = Choice(key.folder, label, verdict, plan.devices.scenarios, key)
        if chosen and key == chosen.key and chosen.margins:
            choices.insert(0, _with_margins(found, key, chosen.added))
            choices.append(alone._replace(label=f"{label}, without the margins"))
        elif chosen and key == chosen.key:
            choices.insert(0, alone._replace(label=f"Recommended: {label}"))
        else:
            choices.append(alone)
        if plan.all_operators and wording.fails_against_all(plan):
            label, attacks = f"{label}, every operator hackable", plan.all_operators.scenarios
            choices.append(Choice(against_all_key(key), label, verdict, attacks, key))
    return choices


def _with_margins(found: Finding, key: paths.PlanKey, added: int) -> Choice:
    caveat = wording.against_all(found.table) if found.table else ""
    verdict = f"This is safe against {found.covered.attacker()}, {found.covered.when}{caveat}."
    label = f"Recommended: {wording.counted(added, 'added segment')}, with margins"
    return Choice(key.margins(""), label, f"{verdict} {found.covered.meaning}", {}, key, with_margins=True)


def against_all_key(key: paths.PlanKey) -> str:
    return f"{key.folder}/all_operators"


def hour_choices(results: Results, scenario: str, most: int) -> list[str]:
    """All of a scenario's hours or, of too many, the worst and those that decide the plan. In their order."""
    if not (threat := results.threat(scenario)).by_snapshot:
        return []
    worst_case = readings.by_hour(threat)["upper_bound"]
    worst_first = worst_case.sort_values(ascending=False, kind="stable").index[:most]
    chosen = set(list(dict.fromkeys([*readings.deciding_hours(results, scenario), *worst_first]))[:most])
    return [name for name in worst_case.index if name in chosen]


def operator_choices(
    results: Results, choices: list[Choice], position: dict[str, int]
) -> list[dict[str, Any]]:
    """For choices of one plan: the operators that are hacked, divided or large, each with its segments."""
    if key := choices[0].plan:
        held = results.csv(key.devices)
        held = held.assign(capacity_mw=held["power_kw"] / 1000)
    else:
        held = results.csv(paths.FLEET).assign(segment="1")
    hacked = [row.operator for choice in choices for case in choice.attacks.values() for row in case.hacked]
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
