"""One study's map: the grid, and a view of it for each plan in each scenario or hour."""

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
from chargeseg.report import readings, wording
from chargeseg.report.finding import Finding
from chargeseg.report.geography.places import Places
from chargeseg.report.interactive import choices
from chargeseg.report.interactive.choices import NO_ATTACK
from chargeseg.report.results import Results
from chargeseg.report.wording import rounded_mw, scenario_title

# Each loading takes about three bytes of the page.
_MOST_LOADINGS, _MOST_HOURS = 400_000, 48
_MOST_PER_CENT = 9999


class Loading(NamedTuple):
    """By branch, in the points' order: the share of the rating, and whether that is an overload."""

    share: NDArray[np.float64]
    overloaded: NDArray[np.bool_]


class StudyMap:
    def __init__(self, results: Results) -> None:
        self._results, self._places = results, Places(results)
        self._choices = choices.plan_choices(Finding(results))
        self._bus = {name: index for index, name in enumerate(self._places.buses.index)}
        self._branch = {name: index for index, name in enumerate(self._places.branches["branch"])}

    def data(self) -> dict[str, Any]:
        by_plan = defaultdict(list)
        for choice in self._choices:
            by_plan[choice.plan].append(choice)
        example = readings.example_attack(self._results)
        return {
            "first_scenario": wording.worst(self._results.threats()).scenario,
            "example": example and (choices.against_all_key(example[0]), example[1].scenario),
            "load": "Load" if self._results.only_chargers else "Net load",
            **self._grid(),
            "operators": [choices.operator_choices(self._results, c, self._bus) for c in by_plan.values()],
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
            towards = self._places.bus_name(self._places.ends[branch][row["direction"] == "forward"])
            outage = f" with {row['outage']} out" if row["outage"] else ""
            per_cent[branch] = max(per_cent[branch], round(share, 2))
            texts[branch].append(
                f"margin {rounded_mw(row['margin_mw'])} ({share:.1f}%), "
                # A limit that is rounded up would not be safe.
                f"limit {np.floor(10 * row['limit_mw'] + 1e-6) / 10:,.1f} MW towards {towards}{outage}"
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
        hourly = sum(results.hour_count(name) > 1 for name in results.study.scenarios)
        most = min(_MOST_HOURS, _MOST_LOADINGS // max(len(self._branch) * len(attacks) * hourly, 1))
        hours = choices.hour_choices(results, scenario, most) if points else []
        by_own_hour = defaultdict[str | None, dict[str, Attack]](dict)
        for key, case in attacks.items():
            by_own_hour[case.snapshot or attacks["threat"].snapshot][key] = case
        views = {
            key: view
            for hour, same in by_own_hour.items()
            for key, view in self._views(points, hour, same).items()
        }
        several = results.hour_count(scenario) > 1
        yield {"scenario": scenario, "label": title + ": the worst hour" * several, "views": views}
        for hour in hours:
            yield {
                "scenario": scenario,
                "label": f"{hour}, in {title}",
                "views": self._views(points, hour, attacks),
            }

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
        branches = sorted(case.branches, key=lambda row: row.rating_mw / abs(row.flow_mw))
        overloaded = [[self._branch[row.branch], wording.loading(row)] for row in branches]
        return {"text": "" if case is NO_ATTACK else text, "overloaded": overloaded}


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
