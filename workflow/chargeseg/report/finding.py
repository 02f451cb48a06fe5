"""What a study found: the facts, from which the templates in sentences/ make the sentences.

Against whom and when a verdict holds, and what it leaves out, comes from its `Coverage` alone.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from chargeseg import paths, records
from chargeseg.config.methods import DEPLOYABLE
from chargeseg.coverage import Coverage
from chargeseg.paths import PlanKey
from chargeseg.report import readings, selection, wording
from chargeseg.report.readings import Option, Plans
from chargeseg.report.results import Results
from chargeseg.report.wording import NO_VERDICT, NOT_SAFE, SAFE, UNPROVEN, added, verdict


@dataclass(frozen=True)
class Finding:
    """Counts and totals come from `results`. Whatever could name a branch or an hour comes from `shown`."""

    shown: Results

    @property
    def results(self) -> Results:
        return self.shown.in_full

    @cached_property
    def threats(self) -> list[records.Threat]:
        """The worst attack without segments in each scenario, at the largest budget."""
        return self.results.threats()

    @property
    def worst(self) -> records.Threat:
        return max(self.threats, key=lambda threat: threat.severity)

    @property
    def furthest(self) -> records.Overload | None:
        """The branch that some attack takes furthest over its rating, which may be another attack."""
        found = [t.most_overloaded.but(scenario=t.scenario) for t in self.threats if t.most_overloaded]
        return min(found, key=lambda branch: branch.rated_share, default=None)

    @property
    def steepest(self) -> records.Threat | None:
        """The threat with the largest step of load, if every threat's step is known."""
        return threat if (threat := readings.largest_step(self.threats)).swing_mw else None

    @property
    def net_limit_mw(self) -> float | None:
        return limit_mw if math.isfinite(limit_mw := self.results.study.attack.net_mw) else None

    def _verdict_on(self, threat: records.Threat) -> str:
        defence = self.results.study.defence
        return wording.threat_verdict(threat, defence.max_overloads, defence.max_step_mw)

    @cached_property
    def unsegmented(self) -> str:
        """The verdict without segments, over all scenarios."""
        verdicts = set(map(self._verdict_on, self.threats))
        return next(word for word in (NOT_SAFE, UNPROVEN, SAFE, NO_VERDICT) if word in verdicts)

    @cached_property
    def general_plans(self) -> Plans:
        return self.results.plans(selection.general_plans(self.results.study))

    @cached_property
    def plans_by_budget(self) -> dict[int, Plans]:
        """The largest budget first."""
        plans = self.general_plans
        budgets = sorted({key.budget for key in plans}, reverse=True)
        return {budget: {key: plans[key] for key in plans if key.budget == budget} for budget in budgets}

    @property
    def plans(self) -> Plans:
        """Those for the largest budget, unless that is below the budget of the study's attacker."""
        return next((own for budget, own in self.plans_by_budget.items() if budget >= self.worst.budget), {})

    @cached_property
    def chosen(self) -> Option | None:
        """What to order. A grid that is safe without segments needs no order, unless it is for margins."""
        chosen = readings.recommend(self.results)
        if not chosen or chosen.key not in self.plans or self.unsegmented == NO_VERDICT:
            return None
        return chosen if self.unsegmented != SAFE or (chosen.margins and chosen.margins.lines) else None

    @property
    def table(self) -> records.MarginTable | None:
        return self.chosen.margins if self.chosen else None

    @property
    def state(self) -> str:
        if self.chosen:
            return "planned"
        if self.unsegmented in (SAFE, NO_VERDICT):
            return "not needed" if self.unsegmented == SAFE else NO_VERDICT
        return "failed" if self.plans else "unplanned"

    @cached_property
    def covered(self) -> Coverage:
        """What the verdict in the headline covers."""
        if self.chosen:
            return self.coverage_of(self.chosen)
        budget = next(iter(self.plans)).budget if self.state == "failed" else None
        return self.with_doubts(readings.coverage(self.results, budget))

    def coverage_of(self, chosen: Option) -> Coverage:
        """What the verdict on a recommendation covers, with its table of line limits if it has one."""
        covered = self.with_doubts(readings.coverage(self.results, chosen.key.budget, chosen.plan.devices))
        return (
            covered.with_table(chosen.margins.envelope, chosen.margins.proof) if chosen.margins else covered
        )

    def with_doubts(self, covered: Coverage) -> Coverage:
        names = self.results.operator_names.model_dump(exclude_none=True)
        covered = covered.doubting(self.results.csv(paths.ROW_NOTES), names)
        return covered if self.shown.attack_details else covered.without_names()

    @property
    def judged_against_all(self) -> records.Verdict | None:
        """The result whose field `all_operators` says whether the headline holds against every operator."""
        if self.chosen:
            return self.chosen.margins or self.chosen.plan
        plans, budget = self.general_plans.items(), self.worst.budget
        # What breaks a plan at this budget or less breaks the undivided fleet too.
        failing = [plan for key, plan in plans if key.budget <= budget and wording.fails_against_all(plan)]
        undivided = [
            plan
            for key, plan in plans
            if key.budget >= budget and not added(plan, whole=True)
            if plan.all_operators and verdict(plan.all_operators) == SAFE
        ]
        return min(failing or undivided, key=lambda plan: added(plan, whole=True), default=None)

    @property
    def breaking_budget(self) -> int | None:
        """The least budget above the study's at which this run shows the undivided fleet not to be safe."""
        plans = self.results.plans(paths.plans(self.results.study))
        judged = [(key.budget, case) for key, plan in plans.items() for case in (plan, plan.devices)]
        judged += [(audit.budget, audit) for _, audit in self.results.audits]
        # An attack on some segments can also be made on their whole operators.
        broken = [budget for budget, case in judged if verdict(case) == NOT_SAFE]
        broken += [key.budget for key, plan in plans.items() if plan.lower_bound > len(plan.operators)]
        return min((budget for budget in broken if budget > self.worst.budget), default=None)

    @property
    def unsafe_variants(self) -> list[tuple[wording.Titled, str]]:
        """Of the scenarios' variants, those in which the undivided fleet is not shown to be safe."""
        study = self.results.study
        verdicts = ((name, self._verdict_on(self.results.threat(name))) for name in study.threat_scenarios)
        return [
            (wording.scenario_title(study, n), word) for n, word in verdicts if word in (NOT_SAFE, UNPROVEN)
        ]

    @property
    def fewest_added(self) -> int:
        """The best lower bound that holds for every plan in whole devices, without margins."""
        bounds = (
            plan.lower_bound - len(plan.operators)
            for key, plan in self.plans.items()
            if key.family == DEPLOYABLE.family or plan.bound_holds_for == "every plan"
        )
        return max([0, *bounds])

    @property
    def impossible(self) -> dict[int, records.Plan]:
        """By budget: the plan that proves that no plan in whole devices can be safe."""
        plans = self.general_plans.items()
        return {k.budget: p for k, p in plans if k.family == DEPLOYABLE.family and p.defence_exists is False}

    @cached_property
    def dividing_mw(self) -> "pd.Series[float]":
        """The capacity of each operator that must divide, the largest first."""
        power_kw = readings.dividing(self.results).groupby("operator")["power_kw"].sum()
        return power_kw.sort_values(ascending=False, kind="stable") / 1000

    @property
    def reserves(self) -> dict[PlanKey, list[records.Reserve]]:
        """For each plan, the margins that are fitted to each scenario's own dispatch."""
        by_plan = defaultdict(list)
        for key, scenario in paths.reserves(self.results.study).values():
            by_plan[key].append(self.results.reserve(key, scenario))
        return by_plan

    def plan_remarks(self, sweeps: bool) -> dict[str, list[str]]:
        """Each remark once, with the names of all the plans that it is about."""
        study, about = self.results.study, defaultdict(list)
        for key, plan in self.shown.plans(paths.swept_plans(study) if sweeps else paths.plans(study)).items():
            if remarks := wording.remarks(plan):
                about[" ".join(remarks)].append(wording.plan_name(key))
        return about
