"""Replaying a study's reported attacks in an AC power flow, as a check on the DC model."""

import logging
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from chargeseg.grid.ac_flow import AcGrid
from chargeseg.grid.points import OperatingPoints
from chargeseg.grid.reported import PLACE, Reported, reported_attacks
from chargeseg.io.grids.components import quiet_pypsa

logger = logging.getLogger(__name__)

BRANCH_COLUMNS = (
    *("branch", "rating_mw", "dc_loading_before", "dc_loading", "ac_loading_before", "ac_loading"),
    *("dc_flow_before_mw", "dc_flow_mw", "ac_flow_before_mw", "ac_flow_mw"),
    *("dc_overloaded", "ac_overloaded_before", "ac_overloaded", "ac_only"),
)
# Listed even where nothing is overloaded, to show how close it came.
_MOST_LOADED = 3
_ASSUMPTIONS = (
    "Fleets draw no reactive power, generators have no reactive limits, and taps do not move. "
    "The responding generators share the losses."
)


class AcReplay:
    def __init__(self, network: pypsa.Network, overload_factor: float) -> None:
        self.grid, self._overload_factor = AcGrid(network), overload_factor

    def compare(self, attack: Reported, load_scale: float) -> dict[str, Any]:
        state, added_mw = attack.state, attack.added_mw
        ac_before, ac_after = self.grid.flows(state, attack.place["snapshot"], load_scale, added_mw[None])
        dc_before_mw, dc_after_mw = state.flow_mw, attack.flow_mw
        table = pd.DataFrame({"branch": state.branch, "rating_mw": state.rating_mw})
        threshold_mw = state.threshold_mw(self._overload_factor)
        table["dc_overloaded"] = table.branch.isin(attack.overloaded)
        for when, dc_mw, ac in (("_before", dc_before_mw, ac_before), ("", dc_after_mw, ac_after)):
            apparent_mva = pd.Series(ac.apparent_mva if ac else np.nan, table.index)
            table[f"dc_flow{when}_mw"] = dc_mw
            table[f"ac_flow{when}_mw"] = ac.from_mva.real if ac else np.nan
            table[f"dc_loading{when}"] = np.abs(dc_mw) / table.rating_mw.where(table.rating_mw > 0)
            table[f"ac_loading{when}"] = apparent_mva / table.rating_mw.where(table.rating_mw > 0)
            table[f"ac_overloaded{when}"] = apparent_mva >= threshold_mw
        table["ac_only"] = table.ac_overloaded & ~table.dc_overloaded

        voltage_pu = np.abs(ac_after.voltage_pu) if ac_after else None
        return {
            "attacked": bool(added_mw.any()),
            "converged": ac_after is not None,
            "converged_before": ac_before is not None,
            "dc_overloads": int(table.dc_overloaded.sum()),
            "ac_overloads_before": int(table.ac_overloaded_before.sum()) if ac_before else None,
            "ac_overloads": int(table.ac_overloaded.sum()) if ac_after else None,
            "ac_only": int(table.ac_only.sum()) if ac_after else None,
            "losses_mw": ac_after.losses_mw if ac_after else None,
            "min_voltage_pu": None if voltage_pu is None else float(voltage_pu.min()),
            "max_voltage_pu": None if voltage_pu is None else float(voltage_pu.max()),
            "branches": _listed(table),
        }


def _listed(table: pd.DataFrame) -> list[dict[str, Any]]:
    loading = table.ac_loading.fillna(table.dc_loading).fillna(np.inf).where(np.isfinite(table.rating_mw))
    overloaded = table.dc_overloaded | table.ac_overloaded | table.ac_overloaded_before
    most_loaded = loading[table.rating_mw > 0].rank(ascending=False, method="first") <= _MOST_LOADED
    chosen = overloaded | most_loaded.reindex(table.index, fill_value=False)
    rows = table.loc[loading[chosen].sort_values(ascending=False, kind="stable").index, list(BRANCH_COLUMNS)]
    records: list[dict[str, Any]] = rows.astype(object).where(rows.notna(), None).to_dict("records")
    return records


@quiet_pypsa()
def check_ac(
    network: pypsa.Network,
    results: Mapping[str, Mapping[str, Any]],
    points_of: Callable[[str, str], OperatingPoints],
    load_scales: Mapping[str, float],
    overload_factor: float,
) -> dict[str, Any]:
    """ac/check.json. `points_of` takes a result's name and a scenario's; `load_scales` are by scenario."""
    replay = AcReplay(network, overload_factor)
    attacks = [
        attack.place | replay.compare(attack, load_scales[attack.place["scenario"].partition(".")[0]])
        for attack in reported_attacks(results, points_of)
    ]
    counts = {
        "replayed": len(attacks),
        "flagged": sum(bool(attack["ac_only"]) for attack in attacks),
        "not_converged": sum(not attack["converged"] for attack in attacks),
    }
    finding = _finding(attacks, **counts)
    logger.log(logging.WARNING if counts["flagged"] or counts["not_converged"] else logging.INFO, finding)
    return {
        "finding": finding,
        "notes": [*replay.grid.notes, _ASSUMPTIONS],
        "overload_factor": overload_factor,
        "reactive_data": replay.grid.has_reactive_load,
        **counts,
        "attacks": attacks,
    }


def branch_rows(check: Mapping[str, Any]) -> pd.DataFrame:
    """ac/branches.csv."""
    rows = [attack | branch for attack in check["attacks"] for branch in attack["branches"]]
    return pd.DataFrame(rows, columns=[*PLACE, "converged", *BRANCH_COLUMNS])


def _finding(attacks: list[dict[str, Any]], replayed: int, flagged: int, not_converged: int) -> str:
    sentences = [f"AC check of the reported worst attacks ({replayed}), which is not a proof."]
    if flagged:
        rows = [row for attack in attacks for row in attack["branches"] if row["ac_only"]]
        branches = {row["branch"] for row in rows}
        already = {row["branch"] for row in rows if row["ac_overloaded_before"]}
        sentences.append(
            f"In {flagged} of them AC overloads a branch that DC does not (such branches: "
            f"{len(branches)}, of which {len(already)} even with no attack)."
        )
    elif not_converged < replayed:
        scope = "Where it converges, AC" if not_converged else "In them, AC"
        sentences.append(f"{scope} overloads no branch that DC does not.")
    if not_converged:
        after_only = sum(attack["converged_before"] and not attack["converged"] for attack in attacks)
        cause = f" ({after_only} only once attacked, which may mean a voltage collapse)" if after_only else ""
        sentences.append(f"In {not_converged} of them the power flow does not converge{cause}.")
    if idle := sum(not attack["attacked"] for attack in attacks):
        sentences.append(
            f"In {idle} of them no attack overloads anything in DC, so only the dispatch is checked."
        )
    return " ".join(sentences)
