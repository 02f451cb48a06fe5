"""Results in words. Only these functions say "safe" or "optimal" of a result, and only on its proof."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

from chargeseg.config.defence import parse_method
from chargeseg.config.study import ALL, Study
from chargeseg.coverage import counted as counted
from chargeseg.coverage import listed as listed
from chargeseg.coverage import rounded_mw as rounded_mw
from chargeseg.paths import PlanKey

_METHODS = {
    "best": "Fewest segments, as shares",
    "deployable": "Fewest segments, whole devices",
    "best_cap": "Largest cap, split evenly",
    "rule": "A rule for each operator",
    "unsegmented": "No segments",
    "uni_thres": "Cap of {:g} MW, split evenly",
    "clus_seg": "{:g} clusters for each operator",
    "itin_thres": "Iterative even split in {:g}",
    "itin_clus": "Iterative clustering in {:g}",
    "ccg": "Exact, in shares of 1/{:g}",
}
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
    family, parameter = parse_method(method)
    return Titled(method, _METHODS[family].format(parameter))


def scenario_title(study: Study, name: str) -> Titled:
    if name == ALL:
        return Titled(name, "All scenarios")
    base, _, mode = name.partition(".")
    title = study.scenarios[base].title or base
    return Titled(name, f"{title}, {_AVAILABILITIES[mode]}" if mode else title)


Case = Mapping[str, Any]

SAFE, NOT_SAFE, UNPROVEN, NO_VERDICT = "safe", "not safe", "unproven", "no verdict"
NOT_CHECKED, AGAINST_ALL = "not checked", "If every operator can be hacked"


def verdict(case: Case) -> str:
    if case.get("no_verdict"):
        return NO_VERDICT
    return SAFE if case["safe"] is True else NOT_SAFE if case["verdict"] == NOT_SAFE else UNPROVEN


def threat_verdict(case: Case, tolerated: int) -> str:
    """A threat has counts, and no verdict of its own."""
    broken = NOT_SAFE if case["overloads"] > tolerated else UNPROVEN
    return verdict({**case, "safe": case["upper_bound"] <= tolerated, "verdict": broken})


def overloads(case: Case) -> int | str:
    found, most = case["overloads"], case["upper_bound"]
    if case.get("no_verdict"):
        return NO_VERDICT
    return found if found == most else f"{found} to {most} ({UNPROVEN})"


def overload_count(case: Case) -> str:
    found, most = case["overloads"], case["upper_bound"]
    if most is None:
        return f"{found} or more overloads"
    return counted(found, "overload") if found == most else f"{found} to {most} overloads ({UNPROVEN})"


def judgement(case: Case) -> str:
    count = overload_count(case)
    return f"{verdict(case)}, {count.removesuffix(f' ({verdict(case)})')}"


def side_judgement(plan: Case, field: str) -> str:
    """On `all_operators` or `regional`, which results of an earlier release lack."""
    return judgement(plan[field]) if plan.get(field) else NOT_CHECKED


def fails_against_all(plan: Case) -> bool:
    """Whether a plan that the study calls safe is not shown to be so when every operator can be hacked."""
    called_safe = SAFE in (verdict(plan), verdict(plan.get("devices", plan)))
    return called_safe and bool(plan.get("all_operators")) and verdict(plan["all_operators"]) != SAFE


def against_all(plan: Case) -> str:
    """The clause that goes beside the word safe, where the verdict on every operator differs."""
    if not fails_against_all(plan):
        return ""
    if plan["all_operators"].get("operator_count") == len(plan.get("operators", [])):
        # The study's own verdict on the devices is this very one.
        return ""
    word = "but" if verdict(plan.get("devices", plan)) == SAFE else "and"
    return f", {word} {outcome(plan['all_operators'])} if every operator can be hacked"


def outcome(case: Case) -> str:
    """A judgement that fits into a sentence."""
    word, _, count = judgement(case).partition(", ")
    return f"{word} ({count})"


def added(plan: Case, whole: bool = False) -> int:
    """Segments beyond one for each operator, as shares or with whole devices."""
    return int((plan["devices"] if whole else plan)["segments"] - len(plan["operators"]))


def loading(branch: Case) -> str:
    return f"{abs(branch['flow_mw']) / branch['rating_mw']:.1%}" if branch["rating_mw"] else "beyond 100%"


def moment(study: Study, case: Case) -> str:
    """The scenario of an attack, with its hour and its outage where the scenario has several."""
    return scenario_title(study, case["scenario"]).in_full + hour_and_outage(case)


def hour_and_outage(case: Case, several_hours: bool = False) -> str:
    """An attack itself tells whether its scenario has several hours."""
    is_named = (several_hours or case.get("by_snapshot")) and case.get("snapshot")
    hour = f" at {case['snapshot']}" if is_named else ""
    return hour + (f" with {case['outage']} out" if case.get("outage") else "")


def segment_name(hacked: Case) -> str:
    return f"{hacked['operator']}, segment {hacked['segment']} ({hacked['capacity_mw']:,.1f} MW)"


def worst_of(judged: Case) -> dict[str, Any]:
    """A verdict's worst attack, with the name of its scenario."""
    return worst({**case, "scenario": name} for name, case in judged["scenarios"].items())


def worst(cases: Iterable[dict[str, Any]]) -> dict[str, Any]:
    return max(cases, key=lambda case: (case["overloads"], case["upper_bound"] or 0))


def scope(scenario: str) -> str:
    return "all scenarios" if scenario == ALL else scenario


def plan_name(key: PlanKey) -> str:
    return f"{method_title(key.method).label} ({key.method}, {scope(key.scenario)}, budget {key.budget})"


def optimality(plan: Case) -> str:
    """What is proven about the fewest segments. The bound of a heuristic says nothing, so it is left out."""
    holds_for = plan.get("bound_holds_for", "every plan")
    among = "" if holds_for == "every plan" else f" among {holds_for}"
    if plan["proven_optimal"] is True and verdict(plan) == SAFE:
        return f"optimal{among}"
    if plan.get("defence_exists") is False:
        return f"no defence exists{among}"
    if "bound_holds_for" in plan or plan["lower_bound"] > len(plan["operators"]):
        return f"at least {max(plan['lower_bound'] - len(plan['operators']), 0):,} added{among}"
    return "no bound"


def remarks(plan: Case) -> list[str]:
    stopped = ["Stopped at a limit."] if plan.get("stopped_at_limit") else []
    unjudged = plan.get("all_operators", {}).get("note")
    return [
        *stopped,
        *plan.get("notes", []),
        *[f"No proof against all operators. {unjudged}"] * bool(unjudged),
    ]


def plan_remarks(plans: Mapping[PlanKey, Case]) -> list[str]:
    return [f"{plan_name(key)}: {' '.join(remarks(plan))}" for key, plan in plans.items() if remarks(plan)]


def megawatts(power_mw: float) -> str:
    """To the kilowatt, since a cap that is rounded further may give another plan."""
    return f"{power_mw:,.3f}".rstrip("0").rstrip(".") + " MW"


def one_line(text: object) -> str:
    line = " ".join(str(text).split())
    return line if line.isprintable() else one_line("".join(c if c.isprintable() else " " for c in line))


def shortened(text: str, length: int) -> str:
    text = one_line(text)
    return text if len(text) <= length else text[: length - 1].rstrip() + "…"
