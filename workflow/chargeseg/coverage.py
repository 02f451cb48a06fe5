"""One record of what a verdict covers. The finding, the report and `comply` take their words from it."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, Self

from pydantic import BaseModel, ConfigDict

from chargeseg.config.charging import CHARGING, Availability, Level
from chargeseg.config.study import Study
from chargeseg.paths import ROW_NOTES

if TYPE_CHECKING:
    import pandas as pd

Record = Mapping[str, Any]

_MOST_NAMED_OUTAGES = 4
_NO_VERDICT = {
    "no_rated_branch": "no branch has a rating, so none could be overloaded",
    "no_hackable_power": "nothing that can be hacked changes the flow on a branch that has a rating",
    "vanishing_fleet": "all that can be hacked takes under 1% of each branch's spare capacity. Check the "
    "units of the grid and of the fleet",
}
_PROOFS = {
    "certificate": "a certificate that needs no solver",
    "milp": "the solver's bound",
    "rule": "the rule's own inequalities",
}
_DEPENDENCIES = {
    "response": "the output of the responding generators",
    "storage": "storage",
    "shedding": "shed load",
    "links": "the flow on links",
}
_IN_USE, _TOTAL_LOAD = "the share of charging capacity in use is", "under attack the total load"


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def listed(names: Sequence[str], most: int = 3, word: str = "and") -> str:
    shown = [*names[:most], f"{len(names) - most:,} more"] if len(names) > most + 1 else list(names)
    return f" {word} ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def rounded_mw(power_mw: float, to_kw: bool = False) -> str:
    """Short, but never zero for a power that is not. A cap needs `to_kw`, or it may give another plan."""
    if to_kw:
        return f"{power_mw:,.3f}".rstrip("0").rstrip(".") + " MW"
    return f"{power_mw:,.0f} MW" if abs(power_mw) >= 100 else f"{power_mw:.3g} MW"


def fleet_title(name: str) -> str:
    return "chargers" if name == CHARGING else name.replace("_", " ")


class Envelope(BaseModel):
    """What a table of line limits covers: the field `envelope` of its summary."""

    model_config = ConfigDict(frozen=True, from_attributes=True)

    load_mw: tuple[float, float]
    growth: float = 1
    coincidence: tuple[float, float] | None = None
    net_limit_mw: float | None = None
    depends_on: list[str] = []
    any_fleet: bool = False


class Coverage(BaseModel):
    """Made by `of` from what was read, and completed by `judged`. It is stored as `model_dump()`."""

    model_config = ConfigDict(frozen=True)

    fleets: list[str] = [CHARGING]
    operators: int = 0
    hackable: int = 0
    by_size: bool = False
    unhackable_mw: float = 0
    rejected_rows: int = 0
    unknown_power_rows: int = 0
    omitted_rows: int = 0
    left_out_mw: float = 0
    doubts: list[str] = []
    assumptions: list[str] = []
    constraints: bool = False
    constraints_file: str = ""
    shedding: bool = False
    # Whether the fleets are, in some scenario, of the size that their files give.
    as_read: bool = True
    budget: int = 0
    max_overloads: int = 0
    # These four are by scenario.
    hours: dict[str, int] = {}
    outages: dict[str, int] = {}
    named_outages: dict[str, list[str]] = {}
    no_verdict: dict[str, str] = {}
    uncovered_outages: int = 0
    unrated_branches: int = 0
    # Where no branch is within reach: the most that an attack loads one, and takes of its spare capacity.
    nearest_loading: float | None = None
    margin_used: float | None = None
    proofs: list[str] = []
    # Only a verdict that rests on a table of line limits has this.
    envelope: Envelope | None = None
    # The verdict is on a standing rule with its table, whose proof uses no device.
    standing: bool = False

    @classmethod
    def of(cls, study: Study, fleet: "pd.DataFrame", source: Record, scenarios: Iterable[str] = ()) -> Self:
        """From fleet.csv and charging/source.json, for some of the study's scenarios or for all."""
        chosen = {name: study.scenario(name) for name in scenarios or study.scenarios}
        hackable, fleets = fleet["hackable"].astype(bool), study.all_fleets.values()
        assumes_ports = any("port_kw" in note for note in source.get("notes", []))
        assumes_ports = source.get("assumed_port_power", assumes_ports)
        return cls(
            fleets=list(study.all_fleets),
            operators=fleet["operator"].nunique(),
            hackable=fleet["operator"][hackable].nunique(),
            by_size=len(fleets) == 1 and all(isinstance(each.hackable_operators, int) for each in fleets),
            unhackable_mw=fleet["capacity_mw"][~hackable].sum(),
            rejected_rows=source["rejected_rows"],
            unknown_power_rows=source.get("rejected_unknown_power_rows", 0),
            omitted_rows=source.get("omitted_rows", 0),
            left_out_mw=source["rejected_mw"] + source.get("omitted_mw", 0),
            doubts=["the power of ports is assumed (charging.port_kw)"] * assumes_ports,
            assumptions=list(_assumptions(study, list(chosen))),
            constraints_file=PurePath(study.attack.constraints or "").name,
            shedding=any(each.shedding_cost for each in chosen.values()),
            as_read=any(
                all(abs(each.growth * scenario.growth - 1) < 1e-9 for each in fleets)
                for scenario in chosen.values()
            ),
            named_outages={n: s.outages for n, s in chosen.items() if isinstance(s.outages, list)},
        )

    def doubting(self, row_notes: "pd.DataFrame", operators: Record) -> Self:
        """With what charging/notes.csv and operators.json hold that can make the grid look safer."""
        doubts, similar = list(self.doubts), operators.get("similar_names", {})
        if weak := int(row_notes["reason"].str.contains("power is implausibly low").sum()):
            doubts.append(f"the power in {counted(weak, 'row')} is implausibly low")
        if similar.get("split_mw") and not similar["merged"]:
            doubts.append(
                f"{rounded_mw(similar['split_mw'])} lie under names that resemble another operator's"
            )
        return self.model_copy(update={"doubts": doubts})

    def judged(self, budget: int, max_overloads: int, cases: Mapping[str, Record]) -> Self:
        """`cases` are the worst cases by scenario: a verdict's `scenarios`, or the files in threat/."""
        hours = {
            name: len(case["by_snapshot"]["snapshot"]) if case.get("by_snapshot") else 1
            for name, case in cases.items()
        }
        uncovered = {name: set(case.get("uncovered_outages") or []) for name, case in cases.items()}
        outages = {name: cases[name].get("operating_points", n) // n - 1 for name, n in hours.items()}
        named = {
            name: [branch for branch in self.named_outages.get(name, []) if branch not in uncovered[name]]
            for name in cases
        }
        nearest = [case.get("nearest") or {} for case in cases.values()]
        # It passes over branches that are overloaded before any attack.
        nearest = (
            nearest if all(nearest) and not any(case.get("overloads") for case in cases.values()) else []
        )
        is_safe = all((case.get("upper_bound") or 0) <= max_overloads for case in cases.values())
        found = {
            "budget": budget,
            "max_overloads": max_overloads,
            "hours": hours,
            "outages": outages,
            "named_outages": {n: names for n, names in named.items() if names and len(names) == outages[n]},
            "no_verdict": {name: why for name, case in cases.items() if (why := case.get("no_verdict"))},
            "uncovered_outages": len(set().union(*uncovered.values())),
            "unrated_branches": max(case.get("unrated_branches", 0) for case in cases.values()),
            "nearest_loading": max((each["loading"] for each in nearest), default=None),
            "margin_used": max((each["margin_used"] for each in nearest), default=None),
            "shedding": any(case.get("shed", self.shedding) for case in cases.values()),
            "constraints": bool(self.constraints_file)
            or any(case.get("constrained") for case in cases.values()),
            "proofs": sorted({case["proof"] for case in cases.values() if is_safe and case.get("proof")}),
        }
        return self.model_copy(update=found)

    def with_table(self, envelope: object, proof: str | None = None) -> Self:
        """For the verdict under a table of line limits. `envelope` is that of the table's summary."""
        covered = Envelope.model_validate(envelope)
        replaced = {_TOTAL_LOAD: _total_load(covered.net_limit_mw)}
        if covered.coincidence:
            replaced[_IN_USE] = f"{_IN_USE} {' to '.join(dict.fromkeys(map(_level, covered.coincidence)))}"
        assumptions = [
            next((new for start, new in replaced.items() if old.startswith(start)), old)
            for old in self.assumptions
        ]
        update = {"envelope": covered, "standing": covered.any_fleet, "assumptions": assumptions}
        update["proofs"] = [proof] if proof else self.proofs
        return self.model_copy(update=update | {"max_overloads": 0, "nearest_loading": None})

    def without_names(self) -> Self:
        """For what is passed on, and should name no branch."""
        return self.model_copy(update={"named_outages": {}})

    @property
    def fleet_words(self) -> str:
        return listed(list(map(fleet_title, self.fleets)), most=len(self.fleets))

    @property
    def whom(self) -> str:
        of_what = "" if self.fleets == [CHARGING] else f" of {self.fleet_words}"
        if self.hackable == self.operators:
            return (
                "the only operator" if self.hackable == 1 else f"all {self.hackable:,} operators"
            ) + of_what
        chosen = "largest" if self.by_size else "chosen"
        return f"the {self.hackable:,} {chosen} of {self.operators:,} operators{of_what}"

    def attacker(self, unit: str = "segment") -> str:
        if self.standing:
            return (
                f"an attacker who takes over any {counted(self.budget, 'segment')} under the rule, whoever "
                "owns the devices, wherever they are and however many there are"
            )
        where = self.constraints_file or "the edited model"
        held = f" and keeps to the constraints in {where}" * self.constraints
        return f"an attacker who takes over any {counted(self.budget, unit)} among {self.whom}{held}"

    @property
    def when(self) -> str:
        studied = "the one scenario" if len(self.hours) == 1 else f"the {len(self.hours):,} scenarios"
        counts, outages = [count for count in self.outages.values() if count], ""
        if counts:
            least = f"{min(counts):,} to " * (min(counts) < max(counts))
            some = f" in {len(counts):,} of them" * (len(counts) < len(self.hours))
            outages = f", with {least}{counted(max(counts), 'single outage')}{some}"
        studied = f"{studied} studied ({counted(sum(self.hours.values()), 'hour')}{outages})"
        if not self.envelope:
            under_table = "any dispatch that keeps to the table of line limits and its envelope, made for "
            return f"in {under_table * self.standing}{studied}"
        load = " to ".join(dict.fromkeys(map(rounded_mw, self.envelope.load_mw))).replace(" MW to", " to")
        ranges = listed([_DEPENDENCIES.get(name, name) for name in self.envelope.depends_on], most=4)
        held = f", and in which {ranges} stay{'s' * (' and ' not in ranges)} in the table's stated range"
        return (
            f"in any dispatch that keeps to the table of line limits{held * bool(ranges)}, for any mixture "
            f"of the loads in {studied}, which are {load} in all"
        )

    @property
    def meaning(self) -> str:
        if self.standing or not self.max_overloads:
            return "Safe means no overload."
        return f"Safe means at most {counted(self.max_overloads, 'overload')}."

    @property
    def why_no_verdict(self) -> str:
        """Empty unless there is a scenario whose verdict could not have been anything else."""
        some = len(self.no_verdict) < len(self.hours)
        where = f" in {listed(list(self.no_verdict))}" * some
        reasons = ", or ".join(_NO_VERDICT.get(why, why) for why in dict.fromkeys(self.no_verdict.values()))
        return f"There is no verdict{where}, since {reasons}." if self.no_verdict else ""

    @property
    def proof(self) -> str:
        means = listed([_PROOFS.get(proof, proof) for proof in self.proofs])
        return f"The proof is by {means}." if means else ""

    @property
    def nearness(self) -> str:
        """It makes a grid or a fleet stand out that was read in the wrong unit."""
        if self.nearest_loading is None or self.margin_used is None:
            return ""
        return (
            f"Under attack no branch passes {_at_most(self.nearest_loading)} of its threshold, and none "
            f"loses more than {_at_most(self.margin_used)} of its spare capacity."
        )

    @property
    def assumed(self) -> str:
        return f"It is assumed that {'; '.join(self.assumptions)}." if self.assumptions else ""

    @property
    def gaps(self) -> list[str]:
        """What is left out in this study, which no reader of its verdict may miss."""
        gaps = list(self._on_outages())
        if self.unrated_branches:
            branches = counted(self.unrated_branches, "branch", "branches")
            gaps.append(f"Nothing is proven for {branches} with no rating, on which no overload is seen.")
        if not self.as_read and not self.standing:
            gaps.append(
                "Nothing is proven for the fleet at the size that its file gives. Every scenario has it "
                "grown or shrunk, which also changes the flows before an attack."
            )
        if self.shedding:
            gaps.append(
                "Load that the dispatch sheds is assumed to fall evenly on the segments at its bus. If it "
                "falls on the hacked ones, an attack can be stronger."
            )
        if (doubts := [*self._on_rows(), *self.doubts]) and not self.standing:
            gaps.append(
                f"Attacks may be stronger than shown: {'; '.join(doubts)}. See the study's {ROW_NOTES}."
            )
        return gaps

    @property
    def unproven(self) -> list[str]:
        """What the study never set out to cover."""
        outages = "other outages" if any(self.outages.values()) else "line outages"
        hours, size = "other hours", "another fleet size"
        if self.envelope or self.standing:
            hours, growth = "other loads", self.envelope.growth if self.envelope else 1
            size = f"more than {growth:g} times the fleet" if growth > 1 else "a larger fleet"
        return [hours, outages, *[size] * (not self.standing), "a stronger attacker"]

    @property
    def standing_limits(self) -> list[str]:
        limits = [f"Nothing is proven for {listed(self.unproven, word='or')}."]
        if (others := self.operators - self.hackable) and not self.standing:
            limits.append(
                f"The study takes {counted(others, 'operator')}, with {rounded_mw(self.unhackable_mw)}, to "
                "be beyond the attacker's reach. A small operator can matter more than a large one."
            )
        return limits

    def statement(self) -> list[str]:
        """All of the record, for a reader who has nothing else."""
        claim = f"The proof holds against {self.attacker()}, {self.when}. {self.meaning}"
        rest = [
            self.why_no_verdict,
            self.proof,
            self.nearness,
            *self.gaps,
            self.assumed,
            *self.standing_limits,
        ]
        return [claim, *filter(None, rest)]

    def _on_outages(self) -> Iterator[str]:
        scenarios = defaultdict(list)
        for name, branches in self.named_outages.items():
            scenarios[listed(branches, _MOST_NAMED_OUTAGES)].append(name)
        if scenarios:
            each = (
                f"{branches}, in {listed(names)}" if len(self.hours) > 1 else branches
                for branches, names in scenarios.items()
            )
            yield f"Of the outages that were listed, these are covered: {'; '.join(each)}."
        if self.uncovered_outages:
            outages = counted(self.uncovered_outages, "outage")
            yield f"Nothing is proven for {outages} that would split the grid."

    def _on_rows(self) -> Iterator[str]:
        if not (rows := self.rejected_rows + self.omitted_rows):
            return
        power = [rounded_mw(self.left_out_mw)] * bool(self.left_out_mw or not self.unknown_power_rows)
        power += [f"{self.unknown_power_rows:,} of unknown power"] * bool(self.unknown_power_rows)
        yield f"{counted(rows, 'row is', 'rows are')} left out ({', and '.join(power)})"


def _assumptions(study: Study, scenarios: list[str]) -> Iterator[str]:
    attack = study.attack
    if study.charging:
        shares = (study.scenario(name).coincidence for name in scenarios)
        in_use = dict.fromkeys(_level(study.charging.coincidence if s is None else s) for s in shares)
        yield f"{_IN_USE} {' or '.join(in_use)}"
        feed_back = f"can feed back {_level(attack.v2g)} of their load" if attack.v2g else "cannot feed back"
        start = f", and can start {_level(attack.activation)} of idle capacity" * (attack.activation < 1)
        yield f"hacked chargers {feed_back}{start}"
    for name, fleet in study.fleets.items():
        lowest, use, highest = map(_level, fleet.levels.values())
        yield (
            f"the net load of {fleet_title(name)}, per MW installed, is {use} and can be taken to between "
            f"{lowest} and {highest}"
        )
    for name, any_fleet in study.all_fleets.items():
        if any_fleet.growth != 1:
            yield f"the capacity of {fleet_title(name)} is {any_fleet.growth:g} times that in the file"
    yield _total_load(attack.net_mw)
    grouped = any(fleet.aliases for fleet in study.all_fleets.values())
    yield "operators are independent" + ", but for those that the aliases group" * grouped


def _total_load(limit_mw: float | None) -> str:
    if limit_mw is None or math.isinf(limit_mw):
        return f"{_TOTAL_LOAD} may change by any amount"
    return f"{_TOTAL_LOAD} " + (f"changes by at most {limit_mw:,.10g} MW" if limit_mw else "stays the same")


def _level(level: Level) -> str:
    if isinstance(level, Availability):
        return f"minus the availability of {level.availability}"
    return "that of an hourly table" if isinstance(level, str) else f"{100 * level:g}%"


def _at_most(share: float) -> str:
    return f"{math.ceil(round(1000 * share, 6)) / 10:g}%"
