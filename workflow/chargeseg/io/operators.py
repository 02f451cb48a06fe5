"""Who operates what: the operators' final names, which can be hacked, and their capacity per bus."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd
import yaml
from scipy.cluster.hierarchy import DisjointSet

from chargeseg.errors import InputError, suggestion
from chargeseg.io.names import clashing_spellings, clean_name, map_names, operator_key
from chargeseg.io.registers.readings import UNKNOWN_OPERATOR, notes_on

_GROUPS_IN_A_MESSAGE = 3
_GROUPS_IN_A_SUMMARY = 10


@dataclass(frozen=True)
class SimilarNames:
    """Operators that look like one. `capacity_mw` starts with the one whose name they would share.

    `members` is what an alias must list to join them, the members of their own aliases included.
    """

    capacity_mw: dict[str, float]
    members: list[str]

    @property
    def name(self) -> str:
        return next(iter(self.capacity_mw))

    @property
    def split_mw(self) -> float:
        """What an attacker gains if the largest of them and the rest are one."""
        return round(sum(self.capacity_mw.values()) - max(self.capacity_mw.values()), 9)


def find_similar(capacity_mw: pd.Series, group_of: Mapping[str, str], known: set[str]) -> list[SimilarNames]:
    """The groups, with the most MW split off first. `capacity_mw` is by operator, after the aliases."""
    mw_of: dict[str, float] = dict(zip(capacity_mw.index, capacity_mw.round(9), strict=True))
    # An alias that lists one spelling must not hide the others.
    operator_of = {**group_of, **{name: name for name in mw_of if not name.startswith(UNKNOWN_OPERATOR)}}
    linked = DisjointSet(mw_of)
    for spellings in clashing_spellings(operator_of, operator_key):
        operators = [operator_of[name] for name in spellings if operator_of[name] in mw_of]
        for other in operators[1:]:
            linked.merge(operators[0], other)

    groups, aliases = [], set(group_of.values())
    for names in (names for names in linked.subsets() if len(names) > 1):
        ranked = sorted(names, key=lambda name: (name not in aliases, -mw_of[name], name))
        members = (names & known) | {member for member, group in group_of.items() if group in names}
        groups.append(SimilarNames({name: mw_of[name] for name in ranked}, sorted(members)))
    return sorted(groups, key=lambda group: (-group.split_mw, group.name))


def summarise(groups: list[SimilarNames], hackable: set[str], *, merged: bool) -> dict[str, Any]:
    """The field `similar_names` of charging/operators.json."""
    largest = groups[:_GROUPS_IN_A_SUMMARY]
    return {
        "merged": merged,
        "groups": len(groups),
        "capacity_mw": round(sum(sum(group.capacity_mw.values()) for group in groups), 9),
        "split_mw": round(sum(group.split_mw for group in groups), 9),
        "largest": [
            {
                "name": group.name,
                "spellings": list(group.capacity_mw),
                "capacity_mw": round(sum(group.capacity_mw.values()), 9),
                "split_mw": group.split_mw,
                "hackable": not hackable.isdisjoint(group.capacity_mw),
            }
            for group in largest
        ],
        "aliases": _as_yaml(largest),
    }


def warning(groups: list[SimilarNames], listed_in: str, *, merged: bool) -> str:
    """A few sentences, however many groups there are."""
    spellings = sum(len(group.capacity_mw) for group in groups)
    total_mw = sum(sum(group.capacity_mw.values()) for group in groups)
    count = "one operator" if len(groups) == 1 else f"{len(groups):,} operators"
    found = f"{spellings:,} names with {total_mw:,.3f} MW look like spellings of {count}"
    if merged:
        return f"{found}, and were merged. They are listed in {listed_in}."
    shown = groups[:_GROUPS_IN_A_MESSAGE]
    which = "them" if shown == groups else f"the {len(shown)} with the most at stake"
    return (
        f"{found}, but count as separate ones. That splits off {sum(g.split_mw for g in groups):,.3f} MW, "
        f"so attacks may be stronger than the results say. All are listed in {listed_in}. "
        f"Set charging.merge_similar_names: true, or join {which} with this under charging: {_as_yaml(shown)}"
    )


def notes_on_spellings(groups: list[SimilarNames], devices: pd.DataFrame, *, merged: bool) -> pd.DataFrame:
    """A row of charging/notes.csv for each spelling but the leading one, at its first line, with all its kW.

    `devices` has the operators as they are before any merging.
    """
    reasons, power_kw = {}, {}
    for group in groups:
        outcome = (
            "and was merged with it" if merged else f"but counts apart; to join them: {_as_yaml([group])}"
        )
        for name, mw in list(group.capacity_mw.items())[1:]:
            reasons[name] = f"the operator '{name}', with {mw:,.3f} MW, looks like '{group.name}' {outcome}"
            power_kw[name] = round(mw * 1000, 6)
    firsts = devices[devices["operator"].isin(reasons)].sort_values("line").drop_duplicates("operator")
    firsts = firsts.assign(power_kw=firsts["operator"].map(power_kw).astype(float))
    return notes_on(firsts, "repaired" if merged else "kept", firsts["operator"].map(reasons))


def _as_yaml(groups: list[SimilarNames]) -> str:
    """On one line, so that it survives any indentation. Quotes keep a name such as `1e3` or `no` a name."""
    aliases = {group.name: group.members for group in groups}
    text = yaml.safe_dump(
        aliases, default_flow_style=True, default_style='"', allow_unicode=True, sort_keys=False, width=10**9
    )
    return f"aliases: {text.strip()}"


# Totals that agree to a milliwatt are a tie.
_KW_DECIMALS = 6


@dataclass(frozen=True, eq=False)
class Naming:
    """`devices` have their final `operator` and `hackable`. `unmerged` is the operator by aliases alone."""

    devices: pd.DataFrame
    unmerged: pd.Series
    similar: list[SimilarNames]


def name_operators(
    devices: pd.DataFrame,
    *,
    group_by: Literal["legal_name", "display_name"],
    aliases: Mapping[str, Sequence[str]],
    hackable_operators: int | Sequence[str],
    merge_similar_names: bool = False,
) -> Naming:
    grouped = grouped_names(devices, group_by)
    known = {*grouped.unique().tolist(), *devices["operator"].unique().tolist()}
    group_of = _groups_by_member(aliases, known)
    # An alias may list the name in use or the legal name behind it. The name in use goes first.
    aliased = grouped.map(group_of).astype("str").fillna(devices["operator"].map(group_of).astype("str"))
    unmerged = aliased.fillna(grouped)
    named = devices.assign(operator=unmerged)

    similar = find_similar(ranked_capacity_mw(named, "operator"), group_of, known)
    merged = {name: group.name for group in similar for name in group.capacity_mw if merge_similar_names}
    named["operator"] = map_names(unmerged, lambda name: merged.get(name, name))

    if hackable_operators == "all":
        return Naming(named.assign(hackable=True), unmerged, similar)
    if isinstance(hackable_operators, int):
        hackable = list(ranked_capacity_mw(named, "operator").index[:hackable_operators])
    else:
        hackable = [merged.get(name, name) for name in map(clean_name, hackable_operators)]
        _check_hackable(hackable, set(named["operator"].unique()), group_of)
    return Naming(named.assign(hackable=named["operator"].isin(hackable)), unmerged, similar)


def fleet_of(devices: pd.DataFrame) -> pd.DataFrame:
    """All capacity as operator, bus, capacity_mw and hackable, sorted by operator and bus."""
    # Adding in order of size gives the same last digit for every row order.
    groups = devices.sort_values("power_kw").groupby(["operator", "bus"])
    fleet = pd.DataFrame(
        {"capacity_mw": groups["power_kw"].sum() / 1000, "hackable": groups["hackable"].any()}
    )
    return fleet.reset_index()


def bus_capacity_mw(devices: pd.DataFrame) -> pd.Series:
    power_kw = devices.sort_values("power_kw").groupby("bus")["power_kw"].sum()
    return (power_kw / 1000).round(9).rename("capacity_mw")


def grouped_names(devices: pd.DataFrame, group_by: Literal["legal_name", "display_name"]) -> pd.Series:
    if group_by == "display_name":
        return devices["display_name"].where(devices["display_name"] != "", devices["operator"])
    return devices["operator"]


def ranked_capacity_mw(devices: pd.DataFrame, column: str) -> pd.Series:
    """Capacity by the values of a column, largest first and ties by name."""
    power_kw = devices.sort_values("power_kw").groupby(column)["power_kw"].sum().round(_KW_DECIMALS)
    return power_kw.sort_values(ascending=False, kind="stable") / 1000


def _groups_by_member(aliases: Mapping[str, Sequence[str]], known: set[str]) -> dict[str, str]:
    group_of: dict[str, str] = {}
    for written_group, members in aliases.items():
        group = clean_name(written_group)
        if not group:
            raise InputError("charging.aliases: a group needs a name.")
        for member in map(clean_name, members):
            if member not in known:
                raise InputError(
                    f"charging.aliases.{group}: there is no operator '{member}'."
                    + suggestion(member, sorted(known))
                )
            if group_of.setdefault(member, group) != group:
                raise InputError(
                    f"charging.aliases: '{member}' is under both '{group_of[member]}' and '{group}'."
                )
    for group in group_of.values():
        if group_of.get(group, group) != group:
            raise InputError(
                f"charging.aliases: '{group}' is a group and also a member of '{group_of[group]}'. "
                "List all of their members under one name."
            )
    return group_of


def _check_hackable(names: Sequence[str], operators: set[str], group_of: Mapping[str, str]) -> None:
    for name in names:
        if name not in operators:
            merged = f" An alias made it part of '{group_of[name]}'." if name in group_of else ""
            hint = merged or suggestion(name, sorted(operators))
            raise InputError(f"charging.hackable_operators: there is no operator '{name}'.{hint}")
