"""What to do about the threat, in sentences: segments, a line margin, the rule, and how long they last."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from chargeseg import paths
from chargeseg.paths import PlanKey
from chargeseg.report import readings, selection, wording
from chargeseg.report.readings import Plans, even_splits_only, recommended_plan
from chargeseg.report.results import Record, Results
from chargeseg.report.wording import SAFE, added, counted, listed, rounded_mw, verdict

_HARMLESS = (SAFE, wording.NO_VERDICT)


def segments(results: Results, plans: Plans) -> list[str]:
    """On the plans of one budget: the one to take, or why there is none."""
    key = recommended_plan(plans) or next(iter(plans))
    plan = plans[key]
    covered = readings.coverage(results, key.budget, plan["devices"])
    if verdict(plan["devices"]) != SAFE:
        return [_failure(plans, covered.attacker())]
    caveat = wording.against_all(plan)
    if covered.hackable < covered.operators and not caveat and plan.get("all_operators"):
        caveat = ", and also if every operator can be hacked"
    sentence = (
        f"Add {counted(added(plan, whole=True), 'segment')} by dividing operators' control systems "
        f"({key.method}). That is safe against {covered.attacker()}, {covered.when}{caveat}."
    )
    return [sentence, *([even_splits_only(plan)] if key.is_cap else [])]


def _failure(plans: Plans, attacker: str) -> str:
    deployable = next((plan for key, plan in plans.items() if key.method == "deployable"), {})
    if from_mw := next((plan["divide_from_mw"] for plan in plans.values() if plan.get("divide_from_mw")), 0):
        attacker += f", if only operators of at least {rounded_mw(from_mw)} divide"
    if blocking := deployable.get("blocking_sites"):
        attacker += f". Its summary lists the {counted(len(blocking), 'site')} in the way"
    if deployable.get("defence_exists") is False:
        units = "sites" if deployable["devices"]["sites_kept_together"] else "devices"
        return f"No plan with whole {units} can be safe against {attacker}."
    if any(verdict(plan) == SAFE for plan in plans.values()):
        return f"No plan with whole devices was shown to be safe against {attacker}."
    return f"No plan was shown to be safe against {attacker}."


def fewest_added(plans: Plans) -> int:
    """The best bound that holds for every plan in whole devices."""
    bounds = (
        plan["lower_bound"] - len(plan["operators"])
        for key, plan in plans.items()
        if key.method == "deployable" or plan.get("bound_holds_for") == "every plan"
    )
    return max([0, *bounds])


def touched(results: Results, plan: Record) -> list[str]:
    devices = readings.dividing(results)
    count, others = devices["operator"].nunique(), results.coverage.operators - devices["operator"].nunique()
    power = rounded_mw(devices["power_kw"].sum() / 1000)
    sentences = [f"{counted(count, 'operator')} with {power} must divide, and {others:,} need not."]
    if sites := plan.get("divided_sites"):
        sentences.append(f"Within {counted(sites, 'site')}, devices belong to different segments.")
    return sentences


def when_to_prefer_the_rule(plans: Plans, chosen: PlanKey) -> list[str]:
    rule = next((plan for key, plan in plans.items() if key.method == "rule"), None)
    if not rule or chosen.method == "rule" or not _is_usable(rule):
        return []
    return [
        f"Prefer the rule, with {counted(added(rule, whole=True), 'added segment')}, if operators are to "
        "choose their own segments, or to move devices without a new plan: each checks itself against one "
        f"published table. Its proof is for these flows too{wording.against_all(rule)}."
    ]


def _is_usable(rule: Record) -> bool:
    return bool(verdict(rule) == SAFE and rule["rule"]["exists"] and rule["rule"]["followed"])


def cascade(results: Results, kind: str, files: list[str]) -> str:
    """What the cascade check's `kind` of attacks in these results do, to follow a plural subject."""
    check = results.json(paths.CASCADE_CHECK) if results.study.cascade else {}
    if not (lost_mw := [each["lost_mw"] for each in check.get(kind, []) if each["result"] in files]):
        return ""
    loss = f"up to {rounded_mw(max(lost_mw))} of load" if max(lost_mw) else "no load"
    return f"lose {loss} in a simple cascade, where lines trip at {check['trip_factor']:g} times their rating"


def left_by_segments(results: Results, key: PlanKey, plan: Record) -> list[str]:
    if not plan["devices"]["overloads"]:
        return []
    loss = cascade(results, "single_overloads", [key.summary])
    subject = "Segments alone still allow" if added(plan, whole=True) else "That still allows"
    left = f"{subject} {wording.overload_count(plan['devices'])}"
    return [left + f", and such attacks {loss}" * bool(loss) + "."]


@dataclass(frozen=True)
class Margin:
    """The line margins on one plan, one for each scenario."""

    key: PlanKey
    reserves: list[Record]

    @property
    def _failures(self) -> int:
        return sum(not each["feasible"] or verdict(each) not in _HARMLESS for each in self.reserves)

    @property
    def holds(self) -> bool:
        return not self._failures

    @property
    def lines(self) -> int:
        return len({row["branch"] for each in self.reserves for row in each["branches"]})

    @property
    def price(self) -> str:
        shed_mw = max(each["shed_mw"] for each in self.reserves)
        shed = f", with up to {rounded_mw(shed_mw)} of load shed" * (shed_mw > 0)
        return f"raises the cost of dispatch by {_cost(self.reserves, 'extra_cost')}{shed}"

    @property
    def parts_of_price(self) -> list[str]:
        if not all(checks := [each.get("ac") or {} for each in self.reserves]):
            return []
        sentence = f"In DC alone it would be {_cost(checks, 'dc_extra_cost')}"
        if all(check["no_attack_extra_cost"] is not None for check in checks):
            sentence += f", and in AC the grid needs {_cost(checks, 'no_attack_extra_cost')} with no attacker"
        return [f"{sentence}."]

    @property
    def _ac_failures(self) -> int:
        checks = [each["ac"] for each in self.reserves if each.get("ac")]
        return sum(bool(ac["overloads"] or not ac["converged"] or not ac.get("held", True)) for ac in checks)

    @property
    def reservation(self) -> str:
        """The clause that no claim for the margin may go without."""
        clause = ", in a linear (DC) power flow only" * bool(self._ac_failures)
        if exposed := [each["all_operators"] for each in self.reserves if wording.fails_against_all(each)]:
            clause += f", but it is {wording.outcome(wording.worst(exposed))} if every operator can be hacked"
        return clause

    @property
    def _claim(self) -> str:
        sentences = [f"no such attack overloads any line{self.reservation}."]
        if failed := self._ac_failures:
            sentences.append(f"In AC it was not confirmed in {counted(failed, 'scenario')}.")
        elif checks := [each["ac"] for each in self.reserves if each.get("ac")]:
            attacks = counted(sum(check["attacks_replayed"] for check in checks), "attack")
            sentences.append(f"That is proven in DC, and checked in AC for {attacks}.")
        return " ".join(sentences) + " It covers only the cap's even split." * self.key.is_cap

    @property
    def order(self) -> str:
        if not self.lines:
            return f"No margin on the lines is needed: {self._claim}"
        most_mw = max(row["reserve_mw"] for each in self.reserves for row in each["branches"])
        held = f"{counted(self.lines, 'line')} up to {rounded_mw(most_mw)} below the rating"
        return f"Also keep a margin, with {held}. With both, {self._claim}"

    @property
    def on_its_own(self) -> str:
        size, key = counted(self.reserves[0]["added_segments"], "added segment"), self.key
        start = f"With {size} ({key.method}), a margin on the lines"
        if failed := self._failures:
            return f"{start} was not shown to prevent every overload in {counted(failed, 'scenario')}."
        scope = f"In {counted(len(self.reserves), 'scenario')} at a budget of {key.budget}"
        return f"{start} {self.price}. {scope}, {self._claim.replace('no such', 'no', 1)}"


def _cost(records: list[Record], field: str) -> str:
    """Over the scenarios: in per cent where each has a cost to compare with."""
    shares = [each[f"{field}_share"] for each in records]
    if None in shares:
        return f"up to {max(each[field] for each in records):,.0f}"
    return " to ".join(dict.fromkeys(f"{share:.2%}" for share in (min(shares), max(shares))))


def margins(results: Results) -> dict[PlanKey, Margin]:
    by_plan = defaultdict(list)
    for file, (key, _) in paths.reserves(results.study).items():
        by_plan[key].append(results.json(file))
    return {key: Margin(key, reserves) for key, reserves in by_plan.items()}


def end(limit: Record) -> str:
    return (
        ", the most tried" if limit["fails_at"] is None else f" (at {limit['fails_at']:g}: {limit['cause']})"
    )


def lifetime(key: PlanKey, limits: Record) -> str:
    budget, growth = limits["budget"], limits["growth"]
    start = f"The segments ({key.method})" + ", as shares," * (key.method != "deployable")
    if budget["safe_up_to"] is None or growth["safe_up_to"] is None:
        return f"{start} are not shown to be safe even today."
    size = "only today's" if growth["safe_up_to"] == 1 else f"{growth['safe_up_to']:g} times today's"
    return (
        f"{start} hold up to a budget of {budget['safe_up_to']}{end(budget)}, and at a budget of "
        f"{key.budget} with {size} capacity{end(growth)}."
    )


def on_backends_and_thresholds(results: Results, keys: list[PlanKey]) -> list[str]:
    sentences = []
    for file, key in selection.backends(results.study, keys).items():
        sweep, found = results.json(file), []
        if groups := sweep["groups"]:
            fewest = counted(min(len(group["operators"]) for group in groups), "undivided operator")
            found.append(f"can fail if as few as {fewest} share a backend")
        if (most := sweep["safe_up_to"]) and most > 1:
            found.append(f"are proven against one backend of up to {most:,} undivided operators")
        if sweep["plan_is_safe"]:
            said = ", and ".join(found) or "are not proven against a backend that operators share"
            sentences.append(f"The segments ({key.method}) {said}.")
    sizes = defaultdict(list)
    for point in map(results.json, selection.thresholds(results.study)):
        sizes[point["exists"]].append(f"{point['threshold_mw']:g}")
    outcomes = {True: "a safe plan exists", False: "no safe plan exists", None: "it is not known"}
    if said := "; ".join(
        f"from {listed(sizes[kind], 9)} MW, {words}" for kind, words in outcomes.items() if kind in sizes
    ):
        sentences.append(f"If only large operators must divide: {said}.")
    return sentences


def alternatives(plans: Plans) -> Iterator[str]:
    chosen = recommended_plan(plans)
    if chosen:
        total = counted(plans[chosen]["devices"]["segments"], "segment")
        yield f"The plan has {total} in all. Each device's segment is in {chosen.devices}."
    shares = {key: plan["segments"] for key, plan in plans.items() if verdict(plan) == SAFE}
    fewest = min(shares, key=lambda key: (shares[key], key.method != "best"), default=None)
    if fewest and (not chosen or shares[fewest] < plans[chosen]["devices"]["segments"]):
        yield (
            f"If a device's power could be divided between segments, {added(plans[fewest]):,} added would "
            f"do ({fewest.method}). With whole devices that plan is {_with_whole_devices(plans[fewest])}."
        )
    if chosen and wording.fails_against_all(plans[chosen]):
        holding = {
            k: p for k, p in plans.items() if p.get("all_operators") and not wording.fails_against_all(p)
        }
        if other := recommended_plan(holding):
            yield (
                f"{wording.method_title(other.method).in_full} is safe even if every operator can be hacked, "
                f"with {counted(added(plans[other], whole=True), 'added segment')}."
            )
    by_method = {key.method: plan for key, plan in plans.items()}
    best, cap, rule = (by_method.get(method) for method in ("best", "best_cap", "rule"))
    if best and "bound_holds_for" in best:
        yield _bound(best)
    if rule:
        yield _rule(rule)
    if cap and verdict(cap) == SAFE and "cap_mw" in cap:
        yield _cap(cap, best)


def _with_whole_devices(plan: Record) -> str:
    whole = verdict(plan["devices"])
    return whole + (wording.against_all(plan) if whole == SAFE else "")


def _bound(best: Record) -> str:
    operators = len(best["operators"])
    bound, even = best["lower_bound"] - operators, best.get("lower_bound_for_even_splits", 0) - operators
    sentence = f"No plan with fewer than {counted(bound, 'added segment')} can be safe in every scenario"
    if wording.optimality(best) == "optimal":
        return f"{sentence}, so best is optimal as shares."
    return sentence + (f"; with even splits, none with fewer than {even:,}." if even > bound else ".")


def _rule(rule: Record) -> str:
    if not _is_usable(rule):
        return "No rule that each operator can follow alone was shown to be safe. Its plan's notes say why."
    return (
        f"A published rule, which each operator can follow alone, needs "
        f"{counted(added(rule, whole=True), 'added segment')}. "
        f"With whole devices its plan is {_with_whole_devices(rule)}."
    )


def _cap(cap: Record, best: Record | None) -> str:
    sentences = [
        f"A cap of {wording.megawatts(cap['cap_mw'])} in a segment needs "
        f"{counted(added(cap), 'added segment')} (best_cap)"
        + (f", {added(cap) - added(best):,} more than best." if best and verdict(best) == SAFE else "."),
        even_splits_only(cap),
        f"With whole devices the even split is {_with_whole_devices(cap)}.",
    ]
    if below_mw := cap.get("same_plan_below_mw"):
        # Rounded down, so that every cap in the range given has this plan.
        below = wording.megawatts(int(below_mw * 1000 + 1e-6) / 1000)
        sentences.append(f"Any cap from there to just below {below} gives the same plan.")
    return " ".join(sentences)
