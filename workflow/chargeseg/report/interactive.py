"""The data that page/map.js draws: the grid, and a view of it for each plan in each scenario or hour."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chargeseg import paths
from chargeseg.algorithms.replay import AGREEMENT_MW, power_flow
from chargeseg.grid.points import OperatingPoints
from chargeseg.grid.ptdf import after_outage
from chargeseg.records import Attack
from chargeseg.report import readings, selection, wording
from chargeseg.report.finding import Finding
from chargeseg.report.formats import rounded_down
from chargeseg.report.places import Places
from chargeseg.report.results import Results
from chargeseg.report.sentences import phrase
from chargeseg.report.wording import rounded_mw, scenario_title

# Each loading takes about three bytes of the page.
_MOST_LOADINGS, _MOST_HOURS = 400_000, 48
_MOST_PER_CENT, _MOST_PLANS = 9999, 5
_LARGEST_OPERATORS, _MOST_OPERATORS = 30, 100
NO_ATTACK = Attack(overloads=0, upper_bound=0)


class Choice(NamedTuple):
    """`attacks` are by scenario. `verdict` is for the reader, and `plan` is None for the undivided fleet."""

    key: str
    label: str
    verdict: str
    attacks: dict[str, Attack]
    plan: paths.PlanKey | None = None
    with_margins: bool = False


class Loading(NamedTuple):
    """By branch, in the points' order: the share of the rating, and whether that is an overload."""

    share: NDArray[np.float64]
    overloaded: NDArray[np.bool_]


class StudyMap:
    def __init__(self, results: Results) -> None:
        self._results, self._places = results, Places(results)
        self._found = Finding(results)
        self._choices = _plan_choices(self._found)
        self._bus = {name: index for index, name in enumerate(self._places.buses.index)}
        self._branch = {name: index for index, name in enumerate(self._places.branches["branch"])}

    def data(self) -> dict[str, Any]:
        by_plan = defaultdict(list)
        for choice in self._choices:
            by_plan[choice.plan].append(choice)
        example = readings.example_attack(self._results)
        return {
            "first_scenario": self._found.worst.scenario,
            "example": example and (_against_all(example[0]), example[1].scenario),
            "load": "Net load" if self._results.study.fleets else "Load",
            **self._grid(),
            "operators": [_operator_choices(self._results, c, self._bus) for c in by_plan.values()],
            "plans": [
                {
                    "key": choice.key,
                    "label": choice.label,
                    "verdict": choice.verdict,
                    "operators": list(by_plan).index(choice.plan),
                    "attacks": {name: self._attack(case) for name, case in choice.attacks.items()},
                    "margins": self._margins(choice.plan) if choice.plan and choice.with_margins else None,
                }
                for choice in self._choices
            ],
            "moments": [moment for name in self._results.study.scenarios for moment in self._moments(name)],
        }

    def _margins(self, key: paths.PlanKey) -> list[tuple[int, float, str]]:
        """By branch, the largest first: its margin in per cent, and each direction's in words."""
        per_cent, texts = defaultdict[str, float](float), defaultdict(list)
        for row in self._results.limits(key).drop_duplicates(["branch", "direction"]).to_dict("records"):
            branch, share = row["branch"], 100 * row["margin_mw"] / (row["rating_mw"] or 1)
            outage = f" with {row['outage']} out" if row["outage"] else ""
            per_cent[branch] = max(per_cent[branch], round(share, 2))
            limit_mw, towards = rounded_down(row["limit_mw"], 1), self._places.towards(row)
            texts[branch].append(
                f"margin {rounded_mw(row['margin_mw'])} ({share:.1f}%), "
                f"limit {limit_mw:,.1f} MW towards {towards}{outage}"
            )
        return [(self._branch[branch], per_cent[branch], "; ".join(texts[branch])) for branch in texts]

    def _grid(self) -> dict[str, Any]:
        places = self._places
        xy = places.xy.to_numpy()
        decimals = 4 - int(np.floor(np.log10(np.ptp(xy, axis=0).max() or 1)))
        ends = [places.ends[name] for name in self._branch]
        return {
            "land": [ring.round(3).tolist() for ring in places.land(reach=0.6)],
            "buses": {"xy": xy.round(decimals).tolist(), "name": list(map(places.bus_name, self._bus))},
            "branches": {
                "ends": [[self._bus[start], self._bus[end]] for start, end in ends],
                "name": list(map(places.branch_name, self._branch)),
            },
        }

    def _attack(self, case: Attack) -> dict[str, Any]:
        return {
            "hacked": list(map(wording.segment_name, case.hacked)),
            "changes": [[self._bus[bus], round(mw, 3)] for bus, mw in case.load_change_mw.items()],
            "outage": self._branch[case.outage] if case.outage else None,
        }

    def _moments(self, scenario: str) -> Iterator[dict[str, Any]]:
        """First each attack in its own hour, and then all of them in each hour that is offered."""
        results, points = self._results, read_points(self._results, scenario)
        title = scenario_title(results.study, scenario).in_full
        attacks = {
            choice.key: choice.attacks[scenario] for choice in self._choices if scenario in choice.attacks
        }
        hourly = [
            t.scenario for t in self._found.threats if t.by_snapshot and len(t.by_snapshot.snapshot) > 1
        ]
        most = min(_MOST_HOURS, _MOST_LOADINGS // max(len(self._branch) * len(attacks) * len(hourly), 1))
        hours = _hour_choices(results, scenario, most) if points else []
        by_own_hour = defaultdict[str | None, dict[str, Attack]](dict)
        for key, case in attacks.items():
            by_own_hour[case.snapshot or attacks["threat"].snapshot][key] = case
        views: dict[str, Any] = {}
        for own_hour, same in by_own_hour.items():
            views |= self._views(points, own_hour, same)
        yield {
            "scenario": scenario,
            "label": title + ": the worst hour" * (scenario in hourly),
            "views": views,
        }
        for hour in hours:
            views = self._views(points, hour, attacks)
            yield {"scenario": scenario, "label": f"{hour}, in {title}", "views": views}

    def _views(
        self, points: OperatingPoints | None, hour: str | None, attacks: dict[str, Attack]
    ) -> dict[str, Any]:
        if points is None:
            return {key: self._stored_view(case) | {"loading": None} for key, case in attacks.items()}
        index = points.snapshot.tolist().index(hour) if hour else 0
        found = loadings(points, index, list(attacks.values()), self._results.study.attack.overload_factor)
        order = np.array([self._branch[name] for name in points.branch])
        views = {}
        for (key, case), loading in zip(attacks.items(), found, strict=True):
            per_cent = np.zeros(len(self._branch), dtype=int)
            per_cent[order] = np.minimum(100 * loading.share, _MOST_PER_CENT).round()
            if case is not NO_ATTACK and case.snapshot in (hour, None):
                view = self._stored_view(case)
            else:
                worst_first = sorted(np.flatnonzero(loading.overloaded), key=lambda at: -loading.share[at])
                overloaded = [[int(order[at]), f"{loading.share[at]:.1%}"] for at in worst_first]
                view = {"text": _replayed(case, hour), "overloaded": overloaded}
            views[key] = view | {"loading": per_cent.tolist()}
        return views

    def _stored_view(self, case: Attack) -> dict[str, Any]:
        text = f"The worst attack causes {wording.overload_count(case)}{wording.hour_and_outage(case)}."
        branches = sorted(case.branches, key=lambda row: row.rated_share)
        overloaded = [[self._branch[row.branch], wording.loading(row)] for row in branches]
        return {"text": "" if case is NO_ATTACK else text, "overloaded": overloaded}


def _plan_choices(found: Finding) -> list[Choice]:
    """The map starts with the first, which is the recommended state if there is one."""
    results, chosen = found.results, found.chosen
    threats: dict[str, Attack] = {threat.scenario: threat for threat in found.threats}
    choices = [
        Choice("threat", "No segments: the worst attack", f"The budget is {found.worst.budget}.", threats),
        Choice("calm", "No attack", "", dict.fromkeys(threats, NO_ATTACK)),
    ]
    headline, strongest = selection.headline_plans(results.study), selection.strongest_plans(results.study)
    keys = [key for key in headline if key in strongest and selection.stands_alone(key)][:_MOST_PLANS]
    keys += [chosen.key] if chosen else []
    keys += [example[0]] if (example := readings.example_attack(results)) else []
    for key, plan in results.plans(keys).items():
        label = f"{wording.method_title(key.method).label}: {wording.added(plan, whole=True):,} added"
        verdict = phrase("figures.plan_alone", results, key, plan)
        alone = Choice(key.folder, label, verdict, plan.devices.scenarios, key)
        if chosen and key == chosen.key and chosen.margins:
            order = f"Recommended: {wording.counted(chosen.added, 'added segment')}, with margins"
            proven = phrase("figures.plan_with_margins", found)
            choices.insert(0, Choice(key.margins(""), order, proven, {}, key, with_margins=True))
            choices.append(alone._replace(label=f"{label}, without the margins"))
        elif chosen and key == chosen.key:
            choices.insert(0, alone._replace(label=f"Recommended: {label}"))
        else:
            choices.append(alone)
        if plan.all_operators and wording.fails_against_all(plan):
            label, attacks = f"{label}, every operator hackable", plan.all_operators.scenarios
            choices.append(Choice(_against_all(key), label, verdict, attacks, key))
    return choices


def _against_all(key: paths.PlanKey) -> str:
    return f"{key.folder}/all_operators"


def _hour_choices(results: Results, scenario: str, most: int) -> list[str]:
    """All of a scenario's hours or, of too many, the worst and those that decide the plan. In their order."""
    if not (threat := results.threat(scenario)).by_snapshot:
        return []
    worst_case = readings.by_hour(threat)["upper_bound"]
    worst_first = worst_case.sort_values(ascending=False, kind="stable").index[:most]
    chosen = set(list(dict.fromkeys([*readings.deciding_hours(results, scenario), *worst_first]))[:most])
    return [name for name in worst_case.index if name in chosen]


def _operator_choices(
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


def _replayed(case: Attack, hour: str | None) -> str:
    """What the map says of an attack in an hour that is not its own."""
    if case is NO_ATTACK:
        return f"The grid as dispatched{f', at {hour}' if hour else ''}."
    text = f"Shown is the attack that is worst{wording.hour_and_outage(case)}, replayed in this hour."
    if not (hours := case.by_snapshot):
        return text
    at = hours.snapshot.index(str(hour))
    own = wording.overload_count(case.but(overloads=hours.overloads[at], upper_bound=hours.upper_bound[at]))
    return f"This hour's own worst case is {own}." + f" {text}" * bool(case.hacked)


def read_points(results: Results, scenario: str) -> OperatingPoints | None:
    """None where the file is gone, or is an earlier release's."""
    try:
        return OperatingPoints.read(results.folder / paths.states(scenario))
    except (FileNotFoundError, LookupError):
        return None


def loadings(points: OperatingPoints, hour: int, attacks: Sequence[Attack], factor: float) -> list[Loading]:
    """Of each attack's `load_change_mw` in that hour, after its `outage`. `factor` is the overload factor."""
    position = {bus: index for index, bus in enumerate(points.bus)}
    load_mw = np.zeros((len(attacks), len(position)))
    for row, attack in zip(load_mw, attacks, strict=True):
        row[[position[bus] for bus in attack.load_change_mw]] = list(attack.load_change_mw.values())
    outages, found = [attack.outage for attack in attacks], {}
    for outage in set(outages):
        state = points.state(hour)
        if outage:
            state = after_outage(state, points.branch.tolist().index(outage))
        cases = [case for case, other in enumerate(outages) if other == outage]
        for case, flow_mw in zip(cases, np.abs(power_flow(state, load_mw[cases])), strict=True):
            share = flow_mw / np.maximum(state.rating_mw, AGREEMENT_MW)
            found[case] = Loading(share, flow_mw >= factor * state.rating_mw + AGREEMENT_MW)
    return [found[case] for case in range(len(attacks))]
