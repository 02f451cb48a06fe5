"""The comparison with the paper: its claims, from reproduction/paper.yaml, beside our results."""

from pathlib import Path
from typing import Any

import yaml

from chargeseg import paths
from chargeseg.paths import CHARGING_SOURCE, GRID_SOURCE, PlanKey
from chargeseg.report import wording
from chargeseg.report.catalogue import TABLES
from chargeseg.report.formats import Cell, Table
from chargeseg.report.results import Record, Results
from chargeseg.report.tables.plans import iteration_count

_PAPER = Path(__file__).with_suffix("") / "paper.yaml"
NOT_COMPUTED = "not computed"
_AS_IN_THE_PAPER = (
    "As in the paper, safe here means against the hackable operators only, and caps are split evenly. "
    "The table of all plans has the verdicts against every operator and for caps filled region by region."
)


class _MissingError(Exception):
    """The config does not ask for a result that a claim needs."""


def reproduction(results: Results) -> Table:
    paper = yaml.safe_load(_PAPER.read_text(encoding="utf-8"))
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
    notes = [*study["notes"], *paper["notes"], _AS_IN_THE_PAPER]
    if changed:
        notes = [
            f"This study's settings differ from the paper's, so the values need not agree: {changed}.",
            *notes,
        ]
    return Table(["Claim", "Paper", "Ours", "Same", "Likely reason for a difference"], rows, notes)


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
        self._results, self._listed = results, set(TABLES["reproduction"].files(results.study))

    def _json(self, file: str) -> Record:
        # A file that the config does not list may be left over from other settings.
        if file not in self._listed or not (self._results.folder / file).exists():
            raise _MissingError
        return self._results.json(file)

    def _plan(self, name: str) -> Record:
        return self._json(self._key(name).summary)

    @staticmethod
    def _key(name: str) -> PlanKey:
        scenario, budget, method = name.split()
        return PlanKey(scenario, int(budget), method)

    def grid(self, field: str) -> int:
        return int(self._json(GRID_SOURCE)[field])

    def operators(self) -> str:
        return f"{self._json(CHARGING_SOURCE)['operator_spellings']:,}"

    def capacity_gw(self) -> str:
        return f"{self._json(CHARGING_SOURCE)['capacity_mw'] / 1000:.1f}"

    def hackable_share(self) -> str:
        hackable, others = self._results.operators_mw
        return f"{hackable.sum() / (hackable.sum() + others.sum()):.0%}"

    def charging_share(self, scenario: str) -> str:
        dispatch, capacity_mw = (
            self._json(paths.dispatch(scenario)),
            self._json(CHARGING_SOURCE)["capacity_mw"],
        )
        return f"{capacity_mw / (dispatch['load_mw'] + dispatch['charging_mw']):.0%}"

    def powers_gw(self, scenario: str) -> str:
        dispatch = self._json(paths.dispatch(scenario))
        return ", ".join(
            f"{dispatch[f'{key}_mw'] / 1000:.0f}" for key in ("load", "wind_available", "solar_available")
        )

    def threat(self, scenario: str, *budgets: int) -> str:
        return ", ".join(str(wording.overloads(self._json(paths.threat(scenario, b)))) for b in budgets)

    def safe_segments(self, name: str) -> str:
        verdict = wording.verdict(plan := self._plan(name))
        return str(plan["segments"]) + ("" if verdict == wording.SAFE else f", {verdict}")

    def optimum(self, name: str) -> str:
        proven = wording.optimality(self._plan(name)).startswith("optimal")
        return self.safe_segments(name) + ("" if proven else ", no proof of the minimum")

    def split_operators(self, name: str) -> str:
        return (
            ", ".join(row["operator"] for row in self._plan(name)["operators"] if row["segments"] > 1)
            or "none"
        )

    def segments_and_overloads(self, name: str) -> str:
        return f"{self._plan(name)['segments']}, {wording.overloads(self._plan(name))}"

    def overloads(self, name: str) -> int | str:
        return wording.overloads(self._plan(name))

    def extra_segments(self, name: str, other: str) -> int:
        return int(self._plan(name)["segments"] - self._plan(other)["segments"])

    def extra_share(self, name: str, other: str, decimals: int) -> str:
        return f"{self.extra_segments(name, other) / self._plan(other)['segments']:.{decimals}%}"

    def effort(self, name: str) -> str:
        return f"{iteration_count(self._plan(name))}, {self._plan(name)['seconds']:.0f}"

    def checked(self, name: str, *scenarios: str) -> str:
        cases = self._json(self._key(name).check)["scenarios"]
        return ", ".join(str(wording.overloads(cases[s])) if s in cases else NOT_COMPUTED for s in scenarios)
