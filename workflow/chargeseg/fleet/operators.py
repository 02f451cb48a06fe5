"""Who operates what: the operators' final names, which of them can be hacked, and their capacity per bus."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from chargeseg.errors import InputError, suggestion
from chargeseg.fleet.similar import SimilarNames, find_similar
from chargeseg.inputs.names import clean_name, map_names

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
