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
from chargeseg.records import Outcome
from chargeseg.report import wording
from chargeseg.report.geography.places import Places
from chargeseg.report.interactive.choices import (
    NO_ATTACK,
    hour_choices,
    operator_choices,
    plan_choices,
)
from chargeseg.report.results import Record, Results
from chargeseg.report.wording import scenario_title

# Each loading takes about three bytes of the page.
_MOST_LOADINGS, _MOST_HOURS = 400_000, 48
_MOST_PER_CENT = 9999


class Loading(NamedTuple):
    """By branch, in the points' order: the share of the rating, and whether that is an overload."""

    share: NDArray[np.float64]
    overloaded: NDArray[np.bool_]


class StudyMap:
    def __init__(self, results: Results) -> None:
        self._results, self._places, self._choices = results, Places(results), plan_choices(results)
        self._bus = {name: index for index, name in enumerate(self._places.buses.index)}
        self._branch = {name: index for index, name in enumerate(self._places.branches["branch"])}

    def data(self) -> dict[str, Any]:
        by_plan = defaultdict(list)
        for choice in self._choices:
            by_plan[choice.plan].append(choice)
        threats = [case | {"scenario": name} for name, case in self._choices[0].attacks.items()]
        return {
            "key": self._results.name,
            "label": self._results.title.label,
            "first_scenario": wording.worst(threats)["scenario"],
            "load": "Load" if self._results.only_chargers else "Net load",
            **self._grid(),
            "operators": [operator_choices(self._results, same, self._bus) for same in by_plan.values()],
            "plans": [
                {
                    "key": choice.key,
                    "label": choice.label,
                    "verdict": choice.verdict,
                    "operators": list(by_plan).index(choice.plan),
                    "attacks": {name: self._attack(case) for name, case in choice.attacks.items()},
                }
                for choice in self._choices
            ],
            "moments": [moment for name in self._results.study.scenarios for moment in self._moments(name)],
        }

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

    def _attack(self, case: Record) -> dict[str, Any]:
        return {
            "hacked": list(map(wording.segment_name, case["hacked"])),
            "changes": [[self._bus[bus], round(mw, 3)] for bus, mw in case["load_change_mw"].items()],
            "outage": self._branch.get(case.get("outage")),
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
        hours = hour_choices(results, scenario, self._choices, most) if points else []
        by_own_hour = defaultdict[str | None, dict[str, Record]](dict)
        for key, case in attacks.items():
            by_own_hour[case.get("snapshot") or attacks["threat"].get("snapshot")][key] = case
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

    def _views(self, points: OperatingPoints | None, hour: str | None, attacks: dict[str, Record]) -> Record:
        if points is None:
            return {key: self._stored_view(case) | {"loading": None} for key, case in attacks.items()}
        index = points.snapshot.tolist().index(hour) if hour else 0
        found = loadings(points, index, list(attacks.values()), self._results.study.attack.overload_factor)
        order = np.array([self._branch[name] for name in points.branch])
        views = {}
        for (key, case), loading in zip(attacks.items(), found, strict=True):
            per_cent = np.zeros(len(self._branch), dtype=int)
            per_cent[order] = np.minimum(100 * loading.share, _MOST_PER_CENT).round()
            is_stored = case is not NO_ATTACK and case.get("snapshot") in (hour, None)
            view = self._stored_view(case) if is_stored else self._replayed_view(case, hour, loading, order)
            views[key] = view | {"loading": per_cent.tolist()}
        return views

    def _stored_view(self, case: Record) -> Record:
        text = f"The worst attack causes {wording.overload_count(case)}{wording.hour_and_outage(case)}."
        if not case["upper_bound"] and not case["overloads"]:
            text = "No attack overloads anything." if case["upper_bound"] == 0 else "No attack was found."
        overloaded = [[self._branch[row["branch"]], wording.loading(row)] for row in case["branches"]]
        return {"text": "" if case is NO_ATTACK else text, "overloaded": overloaded}

    def _replayed_view(self, case: Record, hour: str | None, loading: Loading, order: np.ndarray) -> Record:
        overloaded = [
            [int(order[at]), f"{loading.share[at]:.1%}"] for at in np.flatnonzero(loading.overloaded)
        ]
        if case is NO_ATTACK:
            return {
                "text": f"The grid as dispatched{f', at {hour}' if hour else ''}.",
                "overloaded": overloaded,
            }
        text = f"Shown is the attack that is worst{wording.hour_and_outage(case)}, replayed in this hour."
        if by_snapshot := case.get("by_snapshot"):
            at = by_snapshot["snapshot"].index(hour)
            here = wording.overload_count(
                Outcome(overloads=by_snapshot.overloads[at], upper_bound=by_snapshot.upper_bound[at])
            )
            text = (
                f"This hour's own worst case is {here}. {text}"
                if case["hacked"]
                else f"The worst case is {here}."
            )
        return {"text": text, "overloaded": overloaded}


def read_points(results: Results, scenario: str) -> OperatingPoints | None:
    """None where the file is gone, or is an earlier release's."""
    try:
        return OperatingPoints.read(results.folder / paths.states(scenario))
    except (FileNotFoundError, LookupError):
        return None


def loadings(points: OperatingPoints, hour: int, attacks: Sequence[Record], factor: float) -> list[Loading]:
    """Of each attack's `load_change_mw` in that hour, after its `outage`. `factor` is the overload factor."""
    position = {bus: index for index, bus in enumerate(points.bus)}
    load_mw = np.zeros((len(attacks), len(position)))
    for row, attack in zip(load_mw, attacks, strict=True):
        row[[position[bus] for bus in attack["load_change_mw"]]] = list(attack["load_change_mw"].values())
    outages, found = [attack.get("outage") for attack in attacks], {}
    for outage in set(outages):
        state = points.state(hour)
        if outage:
            state = after_outage(state, points.branch.tolist().index(outage))
        cases = [case for case, other in enumerate(outages) if other == outage]
        for case, flow_mw in zip(cases, np.abs(power_flow(state, load_mw[cases])), strict=True):
            share = flow_mw / np.maximum(state.rating_mw, AGREEMENT_MW)
            found[case] = Loading(share, flow_mw >= factor * state.rating_mw + AGREEMENT_MW)
    return [found[case] for case in range(len(attacks))]
