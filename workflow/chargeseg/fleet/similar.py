"""Operators whose names differ only in spelling. Counted apart, one operator takes several hacks."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
import yaml
from scipy.cluster.hierarchy import DisjointSet

from chargeseg.inputs.chargers.readings import UNKNOWN_OPERATOR, notes_on
from chargeseg.inputs.names import clashing_spellings, operator_key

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
