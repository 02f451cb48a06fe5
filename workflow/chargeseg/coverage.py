"""One record of what a verdict covers. report/sentences/coverage.txt puts it into words."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, Self

from pydantic import BaseModel, ConfigDict

from chargeseg.config.charging import CHARGING, Availability, Level
from chargeseg.config.study import Study

if TYPE_CHECKING:
    import pandas as pd

Record = Mapping[str, Any]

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


def fleet_words(names: Collection[str]) -> str:
    return listed(list(map(fleet_title, names)), most=len(names))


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
