"""Results in words. Only these functions say "safe" or "optimal" of a result, and only on its proof."""

from collections.abc import Mapping
from typing import Literal, Self

from chargeseg.config.methods import method_named
from chargeseg.config.study import ALL, Study
from chargeseg.coverage import counted as counted
from chargeseg.coverage import listed as listed
from chargeseg.coverage import rounded_mw as rounded_mw
from chargeseg.paths import PlanKey
from chargeseg.records import Attack, Moment, Outcome, Overload, Plan, Proposal, Segment, Verdict

_AVAILABILITIES = {"installed": "wind and PV as installed", "snapshot": "wind and PV as in the snapshot"}


class Titled(str):
    """A key of the config. Files hold the key, and the page shows `label` with the key in small print."""

    label: str

    def __new__(cls, key: str, label: str = "") -> Self:
        titled = super().__new__(cls, key)
        titled.label = label or key
        return titled

    @property
    def quoted(self) -> str:
        """For the middle of a sentence."""
        return self.label if self.label == self else f'"{self.label}" ({self})'

    @property
    def in_full(self) -> str:
        return self.label if self.label == self else f"{self.label} ({self})"


def method_title(method: str) -> Titled:
    return Titled(method, method_named(method).title)


def scenario_title(study: Study, name: str) -> Titled:
    if name == ALL:
        return Titled(name, "All scenarios")
    base, _, mode = name.partition(".")
    title = study.scenarios[base].title or base
    return Titled(name, f"{title}, {_AVAILABILITIES[mode]}" if mode else title)


SAFE, NOT_SAFE, UNPROVEN, NO_VERDICT = "safe", "not safe", "unproven", "no verdict"
NOT_CHECKED, AGAINST_ALL = "not checked", "If every operator can be hacked"


def verdict(case: Outcome) -> str:
    if case.no_verdict:
        return NO_VERDICT
    return SAFE if case.safe else NOT_SAFE if case.verdict == NOT_SAFE else UNPROVEN


def threat_verdict(case: Outcome, tolerated: int, max_step_mw: float | None = None) -> str:
    """A threat has counts and a swing, and no verdict of its own."""
    if exceeds_step(case.but(max_step_mw=max_step_mw)):
        return NOT_SAFE
    broken = NOT_SAFE if case.overloads > tolerated else UNPROVEN
    step_is_known = max_step_mw is None or case.swing_mw is not None
    return verdict(case.but(safe=case.at_most <= tolerated and step_is_known, verdict=broken))


def exceeds_step(case: Outcome) -> bool:
    return bool(case.swing_mw and case.max_step_mw and case.swing_mw.step > case.max_step_mw)


def fails_only_by_step(case: Verdict) -> bool:
    return exceeds_step(case) and case.at_most <= case.max_overloads


def overloads(case: Outcome) -> int | str:
    found, most = case.overloads, case.upper_bound
    if case.no_verdict:
        return NO_VERDICT
    return found if found == most else f"{found} to {most} ({UNPROVEN})"


def overload_count(case: Outcome) -> str:
    found, most = case.overloads, case.upper_bound
    if most is None:
        return f"{found} or more overloads"
    return counted(found, "overload") if found == most else f"{found} to {most} overloads ({UNPROVEN})"


def judgement(case: Outcome) -> str:
    count = overload_count(case)
    step = f" and a step of {rounded_mw(case.swing_mw.step)}" if case.swing_mw and exceeds_step(case) else ""
    return f"{verdict(case)}, {count.removesuffix(f' ({verdict(case)})')}{step}"


def side_judgement(plan: Verdict, field: Literal["all_operators", "regional"]) -> str:
    """Results of an earlier release lack these."""
    return judgement(case) if (case := getattr(plan, field)) else NOT_CHECKED


def _as_built(plan: Verdict) -> Verdict:
    return plan.devices if isinstance(plan, Plan) else plan


def fails_against_all(plan: Verdict) -> bool:
    """Whether a plan that the study calls safe is not shown to be so when every operator can be hacked."""
    called_safe = SAFE in (verdict(plan), verdict(_as_built(plan)))
    return called_safe and plan.all_operators is not None and verdict(plan.all_operators) != SAFE


def against_all(plan: Verdict) -> str:
    """The clause that goes beside the word safe, where the verdict on every operator differs."""
    if not (plan.all_operators and fails_against_all(plan)):
        return ""
    if isinstance(plan, Plan) and plan.all_operators.operator_count == len(plan.operators):
        # The study's own verdict on the devices is this very one.
        return ""
    word = "but" if verdict(_as_built(plan)) == SAFE else "and"
    return f", {word} {outcome(plan.all_operators)} if every operator can be hacked"


def outcome(case: Outcome) -> str:
    """A judgement that fits into a sentence."""
    word, _, count = judgement(case).partition(", ")
    return f"{word} ({count})"


def added(plan: Plan, whole: bool = False) -> int:
    """Segments beyond one for each operator, as shares or with whole devices."""
    return (plan.devices if whole else plan).segments - len(plan.operators)


def loading(branch: Overload) -> str:
    return f"{abs(branch.flow_mw) / branch.rating_mw:.1%}" if branch.rating_mw else "beyond 100%"


def moment(study: Study, case: Moment, several_hours: bool = False) -> str:
    """The scenario of an attack, with its hour and its outage where the scenario has several."""
    return scenario_title(study, case.scenario).in_full + hour_and_outage(case, several_hours)


def hour_and_outage(case: Moment, several_hours: bool = False) -> str:
    """An attack itself tells whether its scenario has several hours."""
    is_named = (several_hours or (isinstance(case, Attack) and case.by_snapshot)) and case.snapshot
    hour = f" at {case.snapshot}" if is_named else ""
    return hour + (f" with {case.outage} out" if case.outage else "")


def segment_name(hacked: Segment) -> str:
    return f"{hacked.operator}, segment {hacked.segment} ({hacked.capacity_mw:,.1f} MW)"


def scope(scenario: str) -> str:
    return "all scenarios" if scenario == ALL else scenario


def plan_name(key: PlanKey) -> str:
    return f"{method_title(key.method).label} ({key.method}, {scope(key.scenario)}, budget {key.budget})"


def optimality(plan: Plan) -> str:
    """What is proven about the fewest segments. The bound of a heuristic says nothing, so it is left out."""
    holds_for = plan.bound_holds_for or "every plan"
    among = "" if holds_for == "every plan" else f" among {holds_for}"
    if plan.proven_optimal and verdict(plan) == SAFE:
        return f"optimal{among}"
    if plan.defence_exists is False:
        return f"no defence exists{among}"
    if plan.bound_holds_for or plan.lower_bound > len(plan.operators):
        return f"at least {max(plan.lower_bound - len(plan.operators), 0):,} added{among}"
    return "no bound"


def remarks(plan: Proposal) -> list[str]:
    found = ["Stopped at a limit.", *plan.notes] if plan.stopped_at_limit else [*plan.notes]
    if plan.all_operators and plan.all_operators.note:
        found.append(f"No proof against all operators. {plan.all_operators.note}")
    return found


def plan_remarks(plans: Mapping[PlanKey, Plan]) -> list[str]:
    return [f"{plan_name(key)}: {' '.join(remarks(plan))}" for key, plan in plans.items() if remarks(plan)]


def money(amount: float, currency: str) -> str:
    """To three digits, since no cost here is known better."""
    amount = float(f"{amount:.3g}")
    if abs(amount) >= 1e6:
        return f"{amount / 1e6:,g} million {currency}"
    return f"{amount:,g} {currency}" if abs(amount) >= 0.005 else f"0 {currency}"


def one_line(text: object) -> str:
    line = " ".join(str(text).split())
    return line if line.isprintable() else one_line("".join(c if c.isprintable() else " " for c in line))


def shortened(text: str, length: int) -> str:
    text = one_line(text)
    return text if len(text) <= length else text[: length - 1].rstrip() + "…"
