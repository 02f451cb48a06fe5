"""Who operates what: the operators' final names, which can be hacked, and their capacity per bus.

One name is one operator in all fleets. So whatever joins names or makes one hackable holds in all fleets,
whichever of them asks for it. Each such step can only strengthen the adversary.
"""

import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd
from scipy.cluster.hierarchy import DisjointSet

from chargeseg.config.charging import CHARGING, RegisterSettings, fleet_key
from chargeseg.errors import InputError, first_of, suggestion
from chargeseg.files import PathLike
from chargeseg.io.names import aliases_to_paste, clashing_spellings, clean_name, map_names, operator_key
from chargeseg.io.registers.readings import UNKNOWN_OPERATOR, notes_on
from chargeseg.io.tables.table import read_table

logger = logging.getLogger(__name__)

_GROUPS_IN_A_MESSAGE = 3
_GROUPS_IN_A_SUMMARY = 10
# Totals that agree to a milliwatt are a tie.
_KW_DECIMALS = 6
_DEVICE_COLUMNS = ["device", "operator", "bus", "site", "power_kw", "hackable", "fleet"]
_DEVICE_COLUMNS += ["latitude", "longitude", "site_name", "address"]
_ALIAS_COLUMNS = {"operator": ["operator_name", "tenant", "member"], "group": ["backend", "alias"]}


@dataclass(frozen=True, eq=False)
class Operators:
    """The tables charging/devices.csv and fleet.csv, and the fields of charging/operators.json."""

    devices: pd.DataFrame
    fleet: pd.DataFrame
    summary: dict[str, Any]
    spelling_notes: pd.DataFrame

    def notes(self, row_notes: pd.DataFrame) -> pd.DataFrame:
        """The table charging/notes.csv: the notes on rows, and then those on operators' names."""
        return pd.concat([row_notes, self.spelling_notes], ignore_index=True)


def group_operators(
    fleets: Mapping[str, RegisterSettings],
    sited: pd.DataFrame,
    file_of: Callable[[str], PathLike],
    notes_in: str = "charging/notes.csv",
) -> Operators:
    """`file_of` finds a table of aliases. Notes give the power as it was read, before growth."""
    fleet_names = sited["fleet"] if "fleet" in sited else pd.Series(CHARGING, sited.index)
    by_display = fleet_names.isin([name for name in fleets if fleets[name].group_by == "display_name"])
    tenants = sited["operator"].mask(by_display, grouped_names(sited))
    known = {*tenants.unique().tolist(), *sited["operator"].unique().tolist()}
    aliases = [alias for name, fleet in fleets.items() for alias in _aliases_of(name, fleet, file_of)]
    group_of = _groups_by_member(aliases, known)
    # An alias may list the name in use or the legal name behind it. The name in use goes first.
    aliased = tenants.map(group_of).astype("str").fillna(sited["operator"].map(group_of).astype("str"))
    unmerged = sited.assign(operator=aliased.fillna(tenants))

    similar = _find_similar(ranked_capacity_mw(unmerged, "operator"), group_of, known)
    merged = any(fleet.merge_similar_names for fleet in fleets.values())
    respelt = {name: group.name for group in similar for name in group.capacity_mw if merged}
    devices = sited.assign(operator=map_names(unmerged["operator"], lambda name: respelt.get(name, name)))
    hackable: set[str] = set()
    for name, fleet in fleets.items():
        hackable |= _hackable(name, fleet, devices, fleet_names == name, respelt, group_of)
    devices["hackable"] = devices["operator"].isin(hackable)
    devices["power_kw"] *= fleet_names.map({name: fleet.growth for name, fleet in fleets.items()})

    notes = [_warning(similar, notes_in, fleet_key(next(iter(fleets))), merged=merged)] if similar else []
    notes += _on_blank_groups(aliases) + _on_firms_behind_brands(sited, devices["operator"], by_display)
    for sentence in notes:
        logger.warning("%s", sentence)
    table = fleet_of(devices)
    backends = devices["operator"].isin([respelt.get(group, group) for group in group_of.values()])
    summary = {
        **_totals(table),
        "similar_names": _summarise(similar, hackable, merged=merged),
        "backends": _backends(devices.assign(tenant=tenants)[backends]),
        "notes": notes,
    }
    if "fleet" in table:
        summary["fleets"] = {name: _totals(table[table["fleet"] == name]) for name in fleets}
    spelling_notes = _notes_on_spellings(similar, unmerged, merged=merged)
    return Operators(devices.filter(_DEVICE_COLUMNS), table, summary, spelling_notes)


def places_of(devices: pd.DataFrame) -> list[str]:
    return ["fleet", "bus"] if "fleet" in devices else ["bus"]


def fleet_of(devices: pd.DataFrame) -> pd.DataFrame:
    """All capacity as operator, bus, capacity_mw, hackable and any fleet, sorted by operator and place."""
    # Adding in order of size gives the same last digit for every row order.
    groups = devices.sort_values("power_kw").groupby(["operator", *places_of(devices)])
    fleet = groups.agg(capacity_mw=("power_kw", "sum"), hackable=("hackable", "any"))
    fleet["capacity_mw"] /= 1000
    return fleet.reset_index().filter(["operator", "bus", "capacity_mw", "hackable", "fleet"])


def grouped_names(devices: pd.DataFrame) -> pd.Series:
    """By display name where there is one."""
    return devices["display_name"].where(devices["display_name"] != "", devices["operator"])


def ranked_capacity_mw(devices: pd.DataFrame, column: str) -> pd.Series:
    """Capacity by the values of a column, largest first and ties by name."""
    rows = devices[[column, "power_kw"]].sort_values("power_kw")
    power_kw = rows.groupby(column)["power_kw"].sum().round(_KW_DECIMALS)
    return power_kw.sort_values(ascending=False, kind="stable") / 1000


def _totals(fleet: pd.DataFrame) -> dict[str, Any]:
    hackable = fleet[fleet["hackable"]]
    return {
        "operator_count": fleet["operator"].nunique(),
        "hackable_count": hackable["operator"].nunique(),
        "capacity_mw": round(float(fleet["capacity_mw"].sum()), 9),
        "hackable_mw": round(float(hackable["capacity_mw"].sum()), 9),
    }


def _hackable(
    name: str,
    fleet: RegisterSettings,
    devices: pd.DataFrame,
    is_own: pd.Series,
    respelt: Mapping[str, str],
    group_of: Mapping[str, str],
) -> set[str]:
    """The operators that one fleet's `hackable_operators` picks."""
    wanted = fleet.hackable_operators
    if not isinstance(wanted, list):
        ranked = ranked_capacity_mw(devices[is_own], "operator").index.tolist()
        return set(ranked if wanted == "all" else ranked[:wanted])
    picked = [respelt.get(operator, operator) for operator in map(clean_name, wanted)]
    operators = set(devices["operator"].unique())
    for operator in (operator for operator in picked if operator not in operators):
        joined = f" An alias made it part of '{group_of[operator]}'." if operator in group_of else ""
        hint = joined or suggestion(operator, sorted(operators))
        raise InputError(f"{fleet_key(name)}.hackable_operators: there is no operator '{operator}'.{hint}")
    return set(picked)


class _Alias(NamedTuple):
    place: str  # for messages
    member: str
    group: str


def _aliases_of(name: str, fleet: RegisterSettings, file_of: Callable[[str], PathLike]) -> Iterator[_Alias]:
    if isinstance(fleet.aliases, dict):
        for written, members in fleet.aliases.items():
            if not (group := clean_name(written)):
                raise InputError(f"{fleet_key(name)}.aliases: a group needs a name.")
            yield from (_Alias(f"{fleet_key(name)}.aliases.{group}", clean_name(m), group) for m in members)
        return
    table = read_table(file_of(fleet.aliases), _ALIAS_COLUMNS, required=list(_ALIAS_COLUMNS))
    if not len(table):
        raise InputError(f"{table.header.place(table.source)}: there are no aliases below the header.")
    groups = table.named("group")
    for row in groups.index[table.errors("group")]:
        raise InputError(
            f"{table.place(row)}: the group is the error '{groups[row]}'. Name it, or empty the cell."
        )
    for row, member, group in zip(groups.index, table.text("operator"), groups, strict=True):
        yield _Alias(table.place(row), clean_name(member), clean_name(group))


def _groups_by_member(aliases: list[_Alias], known: set[str]) -> dict[str, str]:
    group_of: dict[str, str] = {}
    for place, member, group in (alias for alias in aliases if alias.group):
        if member not in known:
            raise InputError(f"{place}: there is no operator '{member}'.{suggestion(member, sorted(known))}")
        if group_of.setdefault(member, group) != group:
            raise InputError(f"{place}: '{member}' is under both '{group_of[member]}' and '{group}'.")
    for place, _, group in aliases:
        if group_of.get(group, group) != group:
            raise InputError(
                f"{place}: '{group}' is a group and also a member of '{group_of[group]}'. "
                "List all of their members under one name."
            )
    return group_of


def _backends(devices: pd.DataFrame) -> list[dict[str, Any]]:
    """The field `backends` of charging/operators.json: each alias with its tenants, the largest first."""
    by_name = devices.groupby("operator")
    return [
        {
            "name": name,
            "capacity_mw": round(total_mw, 9),
            "hackable": bool(by_name.get_group(name)["hackable"].any()),
            "tenants": [
                {"name": tenant, "capacity_mw": round(mw, 9)}
                for tenant, mw in ranked_capacity_mw(by_name.get_group(name), "tenant").items()
            ],
        }
        for name, total_mw in ranked_capacity_mw(devices, "operator").items()
    ]


def _on_blank_groups(aliases: list[_Alias]) -> list[str]:
    blank = [f"'{alias.member}' ({alias.place})" for alias in aliases if not alias.group]
    return [f"These rows of aliases have no group, and join nothing: {first_of(blank, 3)}."] if blank else []


def _on_firms_behind_brands(sited: pd.DataFrame, operators: pd.Series, by_display: pd.Series) -> list[str]:
    """A firm may go by its brand in one fleet and by its legal name in another."""
    if "fleet" not in sited or not by_display.any():
        return []
    rows = sited.assign(final=operators).drop_duplicates(["fleet", "operator", "final"])
    is_shared = rows.groupby("operator")[["fleet", "final"]].nunique().min(axis=1) > 1
    if not is_shared.any():
        return []
    firms = first_of([f"'{firm}'" for firm in is_shared.index[is_shared]], _GROUPS_IN_A_MESSAGE)
    advice = "so they count as separate operators. An alias that lists the legal name joins them."
    return [f"Some firms are in several fleets under different display names ({firms}), {advice}"]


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
    def total_mw(self) -> float:
        return sum(self.capacity_mw.values())

    @property
    def split_mw(self) -> float:
        """What an attacker gains if the largest of them and the rest are one."""
        return round(self.total_mw - max(self.capacity_mw.values()), 9)


def _find_similar(capacity_mw: pd.Series, group_of: Mapping[str, str], known: set[str]) -> list[SimilarNames]:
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


def _summarise(groups: list[SimilarNames], hackable: set[str], *, merged: bool) -> dict[str, Any]:
    """The field `similar_names` of charging/operators.json."""
    largest = groups[:_GROUPS_IN_A_SUMMARY]
    return {
        "merged": merged,
        "groups": len(groups),
        "capacity_mw": round(sum(group.total_mw for group in groups), 9),
        "split_mw": round(sum(group.split_mw for group in groups), 9),
        "largest": [
            {
                "name": group.name,
                "spellings": list(group.capacity_mw),
                "capacity_mw": round(group.total_mw, 9),
                "split_mw": group.split_mw,
                "hackable": not hackable.isdisjoint(group.capacity_mw),
            }
            for group in largest
        ],
        "aliases": _as_yaml(largest),
    }


def _warning(groups: list[SimilarNames], listed_in: str, block: str, *, merged: bool) -> str:
    """A few sentences, however many groups there are."""
    spellings = sum(len(group.capacity_mw) for group in groups)
    total_mw = sum(group.total_mw for group in groups)
    count = "one operator" if len(groups) == 1 else f"{len(groups):,} operators"
    found = f"{spellings:,} names with {total_mw:,.3f} MW look like spellings of {count}"
    if merged:
        return f"{found}, and were merged. They are listed in {listed_in}."
    shown = groups[:_GROUPS_IN_A_MESSAGE]
    which = "them" if shown == groups else f"the {len(shown)} with the most at stake"
    return (
        f"{found}, but count as separate ones. That splits off {sum(g.split_mw for g in groups):,.3f} MW, "
        f"so attacks may be stronger than the results say. All are listed in {listed_in}. "
        f"Set {block}.merge_similar_names: true, or join {which} with this under {block}: {_as_yaml(shown)}"
    )


def _notes_on_spellings(groups: list[SimilarNames], devices: pd.DataFrame, *, merged: bool) -> pd.DataFrame:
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
    notes = notes_on(firsts, "repaired" if merged else "kept", firsts["operator"].map(reasons))
    return notes.join(firsts.filter(["fleet"]))


def _as_yaml(groups: list[SimilarNames]) -> str:
    return aliases_to_paste({group.name: group.members for group in groups})
