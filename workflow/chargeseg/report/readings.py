"""What the finding, the figures and the tables all read from a study's results."""

import hashlib
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from chargeseg import paths
from chargeseg.config.methods import DEPLOYABLE
from chargeseg.coverage import Coverage
from chargeseg.paths import DEVICES, PlanKey
from chargeseg.records import Attack, Deciding, MarginTable, Plan, RuleSummary, SweepPoint, Threat, Verdict
from chargeseg.report import selection, wording
from chargeseg.report.catalogue import NothingToShowError
from chargeseg.report.results import Results
from chargeseg.report.wording import NOT_SAFE, SAFE, verdict

Plans = dict[PlanKey, Plan]

_HOURS_IN_A_YEAR = 8760


def coverage(results: Results, budget: int | None = None, judged: Verdict | None = None) -> Coverage:
    """What the verdict `judged` covers, or else the attacks on the undivided fleet at the largest budget."""
    study = results.study
    attacks = judged.scenarios if judged else {name: results.in_full.threat(name) for name in study.scenarios}
    cases = {name: attack.model_dump(exclude_unset=True) for name, attack in attacks.items()}
    budget = max(study.attack.budgets) if budget is None else budget
    return results.coverage.judged(budget, study.defence.max_overloads, cases)


def recommended_plan(plans: Plans) -> PlanKey | None:
    """The fewest segments that are safe with whole devices and no margins. Of equals, `deployable`."""
    safe = [
        key for key, plan in plans.items() if selection.stands_alone(key) and verdict(plan.devices) == SAFE
    ]
    return min(safe, key=lambda k: (plans[k].devices.segments, k.family != DEPLOYABLE.family), default=None)


@dataclass(frozen=True)
class Option:
    """A plan that could be ordered, with its `table` of line limits if it has one. Money is for a year."""

    key: PlanKey
    plan: Plan = field(compare=False)
    table: MarginTable | None = field(compare=False)
    segment_cost: float | None = None

    @classmethod
    def of(cls, results: Results, key: PlanKey) -> "Option":
        return cls(key, results.plan(key), results.margin_tables.get(key), results.study.defence.segment_cost)

    @property
    def added(self) -> int:
        return wording.added(self.plan, whole=True)

    @property
    def size(self) -> str:
        return f"{wording.counted(self.added, 'added segment')}, budget {self.key.budget}"

    @property
    def failure(self) -> str:
        """Why the table is of no use, if so."""
        if self.table and self.table.feasible is False:
            hours = len(self.table.no_dispatch)
            return "no dispatch" + f" in {wording.counted(hours, 'hour')}" * bool(hours)
        return verdict(self.table) if self.table and verdict(self.table) != SAFE else ""

    @property
    def margins(self) -> MarginTable | None:
        """The table, if it is safe and no hour is known to have no dispatch under it."""
        return None if self.failure else self.table

    @property
    def judged_with_limits(self) -> MarginTable:
        assert self.table is not None
        return self.table

    @property
    def verdict_with_limits(self) -> str:
        if not (table := self.table):
            return ""
        if table.feasible is False:
            return f"{wording.UNPROVEN}, {self.failure}"
        hours = wording.counted(len(table.no_dispatch), "hour")
        broken = f", but the given dispatch breaks them in {hours}" * (table.feasible is None)
        return wording.judgement(table) + wording.against_all(table) + broken

    @property
    def yearly_cost(self) -> float | None:
        return self.table.extra_cost_per_year if self.table else None

    @property
    def yearly_bound(self) -> float | None:
        """What the margins cost at least, for any plan with no more segments than this method may add."""
        bound = self.plan.curve.lower_bound_cost if self.plan.curve else None
        hours = self.margins.hours if self.margins else 0
        return bound * _HOURS_IN_A_YEAR / hours if bound is not None and hours else None

    @property
    def total_cost(self) -> float | None:
        if self.segment_cost is None or not self.margins or self.yearly_cost is None:
            return None
        return self.segment_cost * self.added + self.yearly_cost


def _with_tables(results: Results) -> list[Option]:
    options = [Option.of(results, key) for key in results.margin_tables]
    return sorted(options, key=lambda o: (-o.key.budget, o.key.scenario, o.added, o.key.method))


def priced_plans(results: Results, family: str = "") -> list[Option]:
    """Each plan, or each of that `family`, that has line limits: by case, and the fewest segments first."""
    if options := [each for each in _with_tables(results) if family in ("", each.key.family)]:
        return options
    raise NothingToShowError("These results have no line limits. Run the study again.")


def recommend(results: Results) -> Option | None:
    """Among the plans for all scenarios at the largest budget, if any is safe.

    With `defence.segment_cost`, it is the cheapest in total. Otherwise it has the fewest segments of those
    that are safe with no margins or, if none is, of those that are safe with theirs.
    """
    keys = selection.strongest_plans(results.study)
    with_margins = [option for option in _with_tables(results) if option.key in keys and option.margins]
    totals = {option: round(total) for option in with_margins if (total := option.total_cost) is not None}
    if totals:
        return min(totals, key=totals.__getitem__)
    if key := recommended_plan(results.plans(keys)):
        return Option.of(results, key)
    return min(with_margins, key=lambda option: (option.added, round(option.yearly_cost or 0)), default=None)


def shown_margins(results: Results, family: str = "") -> Option:
    """Whose line limits are shown: that `family`'s rule, or the recommended plan, or else any that holds."""
    options = priced_plans(results, family)
    wanted = [chosen.key] if not family and (chosen := recommend(results)) else []
    wanted += selection.featured_rule(results.study, family) if family else []
    return min(options, key=lambda option: (option.key not in wanted, not option.margins))


def dividing(results: Results) -> pd.DataFrame:
    """The devices of the operators that the recommended plan divides, with their sites."""
    if not (chosen := recommend(results)):
        return pd.DataFrame(columns=["device", "operator", "segment", "bus", "site", "power_kw"])
    return results.once((results.folder, chosen.key), lambda: _dividing(results, chosen.key)).copy(deep=False)


def _dividing(results: Results, key: PlanKey) -> pd.DataFrame:
    devices, sited = results.csv(key.devices), results.csv(DEVICES)
    devices = devices[devices.groupby("operator")["segment"].transform("nunique") > 1]
    sited = sited[sited["operator"].isin(devices["operator"].unique())]
    keys = [name for name in ("fleet", "operator", "device") if name in devices]
    about = [name for name in ("site", "site_name", "address") if name in sited and name not in devices]
    return devices.merge(sited[[*keys, *about]], on=keys, how="left", validate="many_to_one")


def largest_step(threats: Sequence[Threat]) -> Threat:
    """One with no bound on its step counts as the largest."""
    return max(threats, key=lambda threat: round(threat.swing_mw.step, 6) if threat.swing_mw else np.inf)


def sheet_name(operator: str) -> str:
    """A file's name on any system. The digest keeps apart names that differ in case, script or signs."""
    letters = unicodedata.normalize("NFKD", operator).encode("ascii", "ignore").decode().lower()
    words = re.findall("[a-z0-9]+", letters[:40]) or ["operator"]
    return "-".join([*words, hashlib.sha256(operator.encode()).hexdigest()[:10]])


def shown_plan(results: Results) -> Option:
    """The plan that stands for the study in a picture: the recommended one, or the nearest to safe."""
    options = (Option.of(results, key) for key in selection.drawn_plans(results.study))
    return recommend(results) or min(options, key=lambda option: option.plan.devices.at_most)


def broken_plans(results: Results) -> Plans:
    """Only those for which an attack was found, and which their own study calls safe in whole devices."""
    plans = results.plans(paths.plans(results.study))
    safe = {key: plan for key, plan in plans.items() if verdict(plan.devices) == SAFE}
    return {key: p for key, p in safe.items() if p.all_operators and verdict(p.all_operators) == NOT_SAFE}


def example_attack(results: Results) -> tuple[PlanKey, Attack] | None:
    """On the recommended plan, if that breaks."""
    broken = broken_plans(results)
    strongest = {key: plan for key, plan in broken.items() if key in selection.strongest_plans(results.study)}
    key = recommended_plan(strongest or broken)
    return (key, everyone.worst) if key and (everyone := broken[key].all_operators) else None


# Without segments and then with the plan: `overloads` and `upper_bound` by snapshot.
HourlyCases = dict[str, pd.DataFrame]


def hourly_cases(results: Results) -> dict[str, HourlyCases]:
    study, found = results.study, {}
    for name in selection.hourly_scenarios(study):
        threat = results.threat(name)
        cases: dict[str, Attack] = {f"No segments, budget {threat.budget}": threat}
        if selection.strongest_plans(study):
            shown = shown_plan(results)
            cases[shown.size] = shown.plan.devices.scenarios[name]
        if threat.by_snapshot:
            found[name] = {label: by_hour(case) for label, case in cases.items() if case.by_snapshot}
    return found


def by_hour(case: Attack) -> pd.DataFrame:
    return pd.DataFrame(dict(case.by_snapshot or {})).set_index("snapshot")


def searched_plan(results: Results) -> tuple[PlanKey, Deciding] | None:
    """A plan, with the operators and operating points that decide it. The shown plan comes first."""
    keys = selection.strongest_plans(results.study)
    plans = results.plans([shown_plan(results).key, *keys] if keys else [])
    return next(((key, plan.deciding) for key, plan in plans.items() if plan.deciding), None)


def deciding_hours(results: Results, scenario: str) -> list[str]:
    points = searched[1].points if (searched := searched_plan(results)) else []
    return [point.snapshot for point in points if point.scenario == scenario and point.snapshot]


class Rule(NamedTuple):
    """`weights` is per MW, with a row for each bus and a column for each corridor."""

    key: paths.PlanKey
    summary: RuleSummary
    weights: pd.DataFrame

    @property
    def branches(self) -> dict[str, list[str]]:
        """Those that each corridor guards, the most binding first."""
        return {row.corridor: row.branches for row in self.summary.corridors}

    @property
    def limit_mw(self) -> "pd.Series[float]":
        """What one segment may hold at a bus alone. Buses with no limit are left out."""
        largest = self.weights.max(axis=1)
        return (1 / largest[np.isfinite(largest) & (largest > 0)]).round(9).sort_values(kind="stable")


def read_rule(results: Results, family: str = "") -> Rule:
    (key,) = selection.featured_rule(results.study, family)
    rows = results.csv(f"{key.folder}/rule.csv").astype({"weight_per_mw": float})
    weights = rows.pivot(index="bus", columns="corridor", values="weight_per_mw").fillna(0)
    summary = results.plan(key).rule
    if not (summary and summary.exists):
        raise NothingToShowError("No rule can exist. The plan's notes give the cause.")
    if weights.empty:
        raise NothingToShowError("No attack is within reach, so the rule has no corridor.")
    return Rule(key, summary, weights[rows["corridor"].unique()])


NO_DISPATCH = "no feasible dispatch"


def sweep_axes(results: Results) -> dict[str, list[SweepPoint]]:
    """The points of each setting that is swept, under the setting's name for readers."""
    axes = {
        "Hacking budget": [
            SweepPoint(value=budget, plans={key.method: plan for key, plan in results.plans(keys).items()})
            for budget, keys in paths.budget_points(results.study).items()
        ]
    }
    for axis, name in (("coincidence", "Coincidence"), ("growth", "Growth factor")):
        files = paths.sweep_points(results.study, axis).values()
        axes[f"{name}, at budget {results.study.sweep_budget}"] = [results.read(SweepPoint, f) for f in files]
    return {name: points for name, points in axes.items() if points}
