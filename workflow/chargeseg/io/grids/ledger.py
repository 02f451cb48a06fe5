"""The ledger: what an operator's file holds, counted without pypowsybl, to check its import against."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from chargeseg.errors import InputError, first_of
from chargeseg.io.grids.case import CaseTables
from chargeseg.io.grids.components import dc_flows_mw

LOAD, GENERATION = "load", "generation"
SIDES = {"1": "ONE", "2": "TWO", "3": "THREE"}
# A DC flow agrees with an AC one if it is within this share of the branch's rating, or of its flow.
_AGREEING_SHARE, _AGREEING_MW = 0.1, 5.0


class Limit(NamedTuple):
    """In the words of pypowsybl's table of limits. A permanent one has the duration -1."""

    element_id: str
    side: str
    type: str
    acceptable_duration: float
    value: float


@dataclass
class Ledger:
    """`path` is the file for pypowsybl. `limits` stand in for a branch to which it gives none.

    `couplers` are the closed switches that we have made lines, which its own reading of the source lacks.
    """

    source: str
    format: str
    path: Path
    lines: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    expected: list[tuple[str, str, float]] = field(default_factory=list)
    limits: list[Limit] = field(default_factory=list)
    switched_off: list[str] = field(default_factory=list)
    couplers: list[str] = field(default_factory=list)
    places: dict[str, tuple[float, float]] = field(default_factory=dict)

    def note(self, what: str, names: Collection[str]) -> None:
        if len(names):
            self.notes.append(f"{what}: {len(names)} ({first_of(names, 3)}).")

    def count(self, kinds: Mapping[str, int], converted: str, no_effect: str, advice: str = "") -> None:
        """Each kind of record must match one of the two patterns."""
        left = {kind: f"{count:,} {kind}" for kind, count in sorted(kinds.items()) if count}
        for pattern, treatment in ((converted, "converted"), (no_effect, "of no effect on a DC flow")):
            if found := [left.pop(kind) for kind in list(left) if re.fullmatch(pattern, kind)]:
                self.lines.append(f"{self.format} records {treatment}: {', '.join(found)}.")
        if left:
            raise InputError(
                f"{self.source}: has records of a kind that is not supported, and may change the flows: "
                f"{first_of(list(left.values()), 8)}. {advice or 'Export the grid without them.'}"
            )

    def expect(self, kind: str, name: str, mw: float = np.nan) -> None:
        """The import must have an element of this id, and with this power if it is a load or generation."""
        self.expected.append((kind, name, mw))

    def check(self, grid: Any) -> None:
        """`grid` is pypowsybl's import."""
        stated = pd.DataFrame(self.expected, columns=["kind", "id", "mw"]).set_index("id")
        lost = stated[~stated.index.isin([*grid.get_identifiables().index, *grid.get_aliases().alias])]
        if len(lost := lost[lost.mw != 0]):
            raise InputError(
                f"{self.source}: pypowsybl leaves out {len(lost):,} of its records, which may change the "
                f"flows: {first_of(lost.kind + ' ' + lost.index, 3)}. Add what they refer to, such as a "
                "boundary set, or export lines, loads or generators in their place."
            )
        drawn_mw = pd.concat(
            [grid.get_loads().p0, -grid.get_generators().target_p, -grid.get_batteries().target_p]
        )
        read_mw = drawn_mw.reindex(stated.index) * np.where(stated.kind == GENERATION, -1, 1)
        wrong = stated.assign(read=read_mw.array)[stated.mw.notna() & ~((read_mw - stated.mw).abs() < 1e-3)]
        is_blank = stated.kind.isin([LOAD, GENERATION]) & stated.mw.isna() & ~(read_mw.abs() > 0)
        if is_blank.any():
            raise InputError(
                f"{self.source}: gives no power for {is_blank.sum():,} of its loads and generators, such as "
                f"'{is_blank.idxmax()}'. CGMES has them in the profile SSH, one for each operator."
            )
        for name, one in wrong.iterrows():
            raise InputError(
                f"{self.source}: gives {one.mw:,.3f} MW for the {one.kind} '{name}', but pypowsybl reads "
                f"{one.read:,.3f} MW. Records that differ: {len(wrong):,}."
            )
        load_mw, made_mw = (stated.mw[stated.kind == kind].sum() for kind in (LOAD, GENERATION))
        self.lines.append(
            f"The file states {load_mw:,.1f} MW of load and {made_mw:,.1f} MW of generation, in service or "
            "not, and the import agrees for each record."
        )

    def compare(self, case: CaseTables, solved_mw: pd.Series) -> None:
        """Our DC flows against the file's own, by branch."""
        loads, plants, branches = (case.tables[name] for name in ("load", "gen", "branch"))
        self.lines.append(
            f"In service are {loads.PD.sum():,.1f} MW of load and {plants.PG.sum():,.1f} MW of generation."
        )
        if not (solved_mw.abs() > 1e-3).any():
            self.lines.append("The file holds no solved flows or angles to compare ours with.")
            return
        ours_mw = _dc_flows_mw(case)
        error_mw = (solved_mw - ours_mw).abs().dropna()
        scale_mw = branches.RATE_A.where(branches.RATE_A > 0, np.sqrt((solved_mw**2).mean()))
        allowed_mw = _AGREEING_MW + _AGREEING_SHARE * np.maximum(scale_mw, solved_mw.abs())[error_mw.index]
        self.lines.append(
            f"Our DC flows differ from the file's solved flows on {len(error_mw):,} branches by a median of "
            f"{error_mw.median():,.1f} MW, and at most {error_mw.max():,.1f} MW."
        )
        if (is_far := error_mw > allowed_mw).any():
            worst = (error_mw / allowed_mw).idxmax()
            self.notes.append(
                f"Branches whose DC flow is FAR FROM THE FILE'S SOLVED FLOW: {is_far.sum():,} of "
                f"{len(is_far):,}, such as '{worst}' with {ours_mw[worst]:,.1f} MW "
                f"against {solved_mw[worst]:,.1f} MW. The solution is out of date, the DC model fits badly "
                "there, or the file is misread."
            )


def _dc_flows_mw(case: CaseTables) -> pd.Series:
    """The loads take up the file's losses, in proportion."""
    buses, loads, plants, branches, links, shunts, storage = (
        case.tables[name] for name in ("bus", "load", "gen", "branch", "dcline", "shunt", "storage")
    )

    def at(bus: pd.Series, mw: pd.Series) -> np.ndarray:
        return np.bincount(buses.index.get_indexer(bus), mw.astype(float).fillna(0), len(buses))

    fed_mw = at(plants.GEN_BUS, plants.PG) + at(links.T_BUS, links.PF * (1 - links.LOSS1))
    drawn_mw = at(loads.BUS, loads.PD) + at(shunts.BUS, shunts.GS) + at(storage.BUS, storage.PS)
    injection_mw = fed_mw - drawn_mw - at(links.F_BUS, links.PF)
    ends = buses.index.get_indexer(branches.F_BUS), buses.index.get_indexer(branches.T_BUS)
    susceptance = (case.base_mva / branches.BR_X / branches.TAP).to_numpy(float)
    shift_rad = np.radians(branches.SHIFT.to_numpy(float))
    (flow_mw,) = dc_flows_mw(*ends, susceptance, injection_mw[None], shift_rad, at(loads.BUS, loads.PD.abs()))
    return pd.Series(flow_mw, branches.index)
