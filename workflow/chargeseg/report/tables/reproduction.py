"""The comparison with the paper: its claims, from reproduction/paper.yaml, beside our results."""

from pathlib import Path
from typing import Any

from chargeseg import paths
from chargeseg.paths import PlanKey
from chargeseg.records import Dispatch, Plan
from chargeseg.report import wording
from chargeseg.report.catalogue import TABLES, read_yaml
from chargeseg.report.formats import Cell, Table
from chargeseg.report.results import Results
from chargeseg.report.sentences import notes
from chargeseg.report.tables.plans import iteration_count

_PAPER = Path(__file__).with_suffix("") / "paper.yaml"
NOT_COMPUTED = "not computed"


class _MissingError(Exception):
    """The config does not ask for a result that a claim needs."""


def reproduction(results: Results) -> Table:
    paper = read_yaml(_PAPER)
    study, ours = paper["studies"][results.name], _Ours(results)
    changed = _changed_settings(results, study["settings"])
    reasons = paper["reasons"] | ({"register": ""} if results.on_paper_register else {})
    rows: list[list[Cell]] = []
    for claim, theirs, (measure, *arguments), *causes in study["claims"]:
        try:
            value = str(getattr(ours, measure)(*arguments))
        except _MissingError:
            rows.append([claim, str(theirs), NOT_COMPUTED, "", ""])
            continue
        same = value == str(theirs)
        known = ["The settings differ from the paper's."] if changed else [reasons[cause] for cause in causes]
        reason = "" if same else " ".join(filter(None, known)) or "Not known."
        rows.append([claim, str(theirs), value, "yes" if same else "no", reason])
    columns = ["Claim", "Paper", "Ours", "Same", "Likely reason for a difference"]
    return Table(columns, rows, notes("tables.reproduction", changed, study["notes"] + paper["notes"]))


def _changed_settings(results: Results, settings: dict[str, Any]) -> str:
    changed = []
    for path, theirs in settings.items():
        if path.startswith("scenarios."):
            # A scenario that was removed only leaves claims uncomputed.
            scenario = results.study.scenarios.get(path.partition(".")[2])
            ours = scenario.model_dump(exclude_defaults=True, exclude={"title"}) if scenario else theirs
            # For one hour, this is the cheapest dispatch too.
            ours = {key: value for key, value in ours.items() if (key, value) != ("dispatch", "pypsa")}
        else:
            ours = results.study.setting(path)
        if isinstance(theirs, dict) and isinstance(ours, dict):
            # Keys that came after the paper count only where they are set.
            ours = {key: value for key, value in ours.items() if key in theirs or value is not None}
        if ours != theirs:
            changed.append(f"{path} is {ours}, not {theirs}")
    return "; ".join(changed)


class _Ours:
    """The measures that paper.yaml names, each rounded as the paper rounds it."""

    def __init__(self, results: Results) -> None:
        self._results, self._files = results, set(TABLES["reproduction"].files(results.study))

    def _listed(self, file: str) -> Results:
        # A file that the config does not list may be left over from other settings.
        if file not in self._files or not (self._results.folder / file).exists():
            raise _MissingError
        return self._results

    def _plan(self, name: str) -> Plan:
        return self._listed((key := self._key(name)).summary).plan(key)

    def _dispatch(self, scenario: str) -> Dispatch:
        return self._listed(paths.dispatch(scenario)).dispatch(scenario)

    @staticmethod
    def _key(name: str) -> PlanKey:
        scenario, budget, method = name.split()
        return PlanKey(scenario, int(budget), method)

    def grid(self, field: str) -> int:
        return int(getattr(self._results.grid, field))

    def operators(self) -> str:
        return f"{self._results.charging.operator_spellings:,}"

    def capacity_gw(self) -> str:
        return f"{self._results.charging.capacity_mw / 1000:.1f}"

    def hackable_share(self) -> str:
        hackable, others = self._results.operators_mw
        return f"{hackable.sum() / (hackable.sum() + others.sum()):.0%}"

    def charging_share(self, scenario: str) -> str:
        dispatch, capacity_mw = self._dispatch(scenario), self._results.charging.capacity_mw
        return f"{capacity_mw / (dispatch.load_mw + dispatch.charging_mw):.0%}"

    def powers_gw(self, scenario: str) -> str:
        dispatch = self._dispatch(scenario)
        powers_mw = dispatch.load_mw, dispatch.wind_available_mw, dispatch.solar_available_mw
        return ", ".join(f"{power_mw / 1000:.0f}" for power_mw in powers_mw)

    def threat(self, scenario: str, *budgets: int) -> str:
        threats = (self._listed(paths.threat(scenario, b)).threat(scenario, b) for b in budgets)
        return ", ".join(str(wording.overloads(threat)) for threat in threats)

    def safe_segments(self, name: str) -> str:
        verdict = wording.verdict(plan := self._plan(name))
        return str(plan.segments) + ("" if verdict == wording.SAFE else f", {verdict}")

    def optimum(self, name: str) -> str:
        proven = wording.optimality(self._plan(name)).startswith("optimal")
        return self.safe_segments(name) + ("" if proven else ", no proof of the minimum")

    def split_operators(self, name: str) -> str:
        return ", ".join(row.operator for row in self._plan(name).operators if row.segments > 1) or "none"

    def segments_and_overloads(self, name: str) -> str:
        return f"{self._plan(name).segments}, {wording.overloads(self._plan(name))}"

    def overloads(self, name: str) -> int | str:
        return wording.overloads(self._plan(name))

    def extra_segments(self, name: str, other: str) -> int:
        return self._plan(name).segments - self._plan(other).segments

    def extra_share(self, name: str, other: str, decimals: int) -> str:
        return f"{self.extra_segments(name, other) / self._plan(other).segments:.{decimals}%}"

    def effort(self, name: str) -> str:
        plan = self._plan(name)
        return f"{iteration_count(plan)}, " + ("not timed" if plan.seconds is None else f"{plan.seconds:.0f}")

    def checked(self, name: str, *scenarios: str) -> str:
        cases = self._listed((key := self._key(name)).check).check(key).scenarios
        return ", ".join(str(wording.overloads(cases[s])) if s in cases else NOT_COMPUTED for s in scenarios)
