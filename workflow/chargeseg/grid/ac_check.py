"""Replaying a study's reported attacks in an AC power flow, as a check on the DC model."""

import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from chargeseg.algorithms.replay import power_flow
from chargeseg.errors import InputError
from chargeseg.grid.ac_flow import AcCircuit, AcFlow, Floats, ReactiveData, pi_models
from chargeseg.grid.points import GridState, OperatingPoints
from chargeseg.grid.scenarios import snapshot_names
from chargeseg.io.grids.components import quiet_pypsa

BRANCH_COLUMNS = (
    *("branch", "rating_mw", "dc_loading_before", "dc_loading", "ac_loading_before", "ac_loading"),
    *("dc_flow_before_mw", "dc_flow_mw", "ac_flow_before_mw", "ac_flow_mw"),
    *("dc_overloaded", "ac_overloaded_before", "ac_overloaded", "ac_only"),
)
# Listed even where nothing is overloaded, to show how close it came.
_MOST_LOADED = 3
_AGREEMENT_MW = 1e-2


class AcReplay:
    def __init__(self, network: pypsa.Network, overload_factor: float) -> None:
        self.reactive = ReactiveData(network)
        self._branches, self._overload_factor = pi_models(network), overload_factor
        self._hours = {name: hour for hour, name in enumerate(snapshot_names(network))}
        # Most attacks of a study share a few operating points.
        self._prepared = lru_cache(maxsize=16)(self._prepare)

    def compare(
        self, attack: Mapping[str, Any], points: OperatingPoints, load_scale: float
    ) -> dict[str, Any]:
        state, circuit, ac_before = self._prepared(points, attack["snapshot"], attack["outage"], load_scale)
        added_mw = _added_load_mw(attack, state)
        ac_after = circuit.solve(added_mw) if added_mw.any() else ac_before
        dc_before_mw, dc_after_mw = power_flow(state, np.array([0 * added_mw, added_mw]))
        _check_reported_flows(attack, pd.Series(dc_after_mw, state.branch))

        table = pd.DataFrame({"branch": state.branch, "rating_mw": state.rating_mw})
        table["dc_overloaded"] = table.branch.isin([row["branch"] for row in attack["branches"]])
        for when, dc_mw, ac in (("_before", dc_before_mw, ac_before), ("", dc_after_mw, ac_after)):
            apparent_mva = pd.Series(ac.apparent_mva if ac else np.nan, table.index)
            excess_mva = apparent_mva - self._overload_factor * table.rating_mw
            table[f"dc_flow{when}_mw"] = dc_mw
            table[f"ac_flow{when}_mw"] = ac.from_mva.real if ac else np.nan
            table[f"dc_loading{when}"] = np.abs(dc_mw) / table.rating_mw.where(table.rating_mw > 0)
            table[f"ac_loading{when}"] = apparent_mva / table.rating_mw.where(table.rating_mw > 0)
            table[f"ac_overloaded{when}"] = (excess_mva >= 0) & (apparent_mva > _AGREEMENT_MW)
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

    def _prepare(
        self, points: OperatingPoints, snapshot: str, outage: str | None, load_scale: float
    ) -> tuple[GridState, AcCircuit, AcFlow | None]:
        if snapshot not in points.snapshot or (outage is not None and outage not in points.branch):
            raise InputError("an attack names a snapshot or an outage that its scenario does not have.")
        intact = points.state(points.snapshot.tolist().index(snapshot))
        susceptance = np.where(intact.branch == outage, 0.0, intact.susceptance_mw_per_rad)
        state = replace(intact, susceptance_mw_per_rad=susceptance)
        circuit = AcCircuit(state, self._branches, self.reactive, self._hours[snapshot], load_scale)
        return state, circuit, circuit.solve(np.zeros(len(state.bus)))


def _added_load_mw(attack: Mapping[str, Any], state: GridState) -> Floats:
    change_mw = pd.Series(attack["load_change_mw"], dtype=float)
    if not change_mw.index.isin(state.bus).all():
        raise InputError("an attack changes the load at a bus that the grid does not have.")
    added_mw: Floats = change_mw.reindex(state.bus, fill_value=0.0).to_numpy()
    return added_mw


def _check_reported_flows(attack: Mapping[str, Any], replayed_mw: pd.Series) -> None:
    for row in attack["branches"]:
        if not abs(replayed_mw.get(row["branch"], np.nan) - row["flow_mw"]) <= _AGREEMENT_MW:
            raise InputError(f"an attack's flow on {row['branch']} is not that of its scenario's dispatch.")


def _listed(table: pd.DataFrame) -> list[dict[str, Any]]:
    loading = table.ac_loading.fillna(table.dc_loading).fillna(np.inf).where(np.isfinite(table.rating_mw))
    overloaded = table.dc_overloaded | table.ac_overloaded | table.ac_overloaded_before
    most_loaded = loading[table.rating_mw > 0].rank(ascending=False, method="first") <= _MOST_LOADED
    chosen = overloaded | most_loaded.reindex(table.index, fill_value=False)
    rows = table.loc[loading[chosen].sort_values(ascending=False, kind="stable").index, list(BRANCH_COLUMNS)]
    records: list[dict[str, Any]] = rows.astype(object).where(rows.notna(), None).to_dict("records")
    return records


logger = logging.getLogger(__name__)

_PLACE = ("result", "field", "scenario", "snapshot", "outage")
_ASSUMPTIONS = (
    "Chargers draw no reactive power, generators have no reactive limits, and taps do not move. "
    "The responding generators share the losses."
)


@quiet_pypsa()
def check_ac(
    network: pypsa.Network,
    results: Mapping[str, Mapping[str, Any]],
    points_of: Callable[[str, str], OperatingPoints],
    load_scales: Mapping[str, float],
    overload_factor: float,
) -> dict[str, Any]:
    """ac/check.json. `points_of` takes a result's name and a scenario's; `load_scales` are by scenario."""
    replay, attacks = AcReplay(network, overload_factor), []
    for name, result in results.items():
        for field, scenario, attack in attacks_in(result):
            place = dict(
                zip(_PLACE, (name, field, scenario, attack["snapshot"], attack["outage"]), strict=True)
            )
            points, load_scale = points_of(name, scenario), load_scales[scenario.partition(".")[0]]
            try:
                attacks.append(place | replay.compare(attack, points, load_scale))
            except InputError as error:
                raise InputError(f"{name}: is from another study or config, since {error}") from None
    counts = {
        "replayed": len(attacks),
        "flagged": sum(bool(attack["ac_only"]) for attack in attacks),
        "not_converged": sum(not attack["converged"] for attack in attacks),
    }
    finding = _finding(attacks, **counts)
    logger.log(logging.WARNING if counts["flagged"] or counts["not_converged"] else logging.INFO, finding)
    return {
        "finding": finding,
        "notes": [*replay.reactive.notes(), _ASSUMPTIONS],
        "overload_factor": overload_factor,
        "reactive_data": replay.reactive.has_reactive_load,
        **counts,
        "attacks": attacks,
    }


def attacks_in(result: Mapping[str, Any], field: str = "") -> Iterator[tuple[str, str, Mapping[str, Any]]]:
    """The field that holds each attack's verdict, its scenario, and the attack."""
    # A reserve that cannot be held has no dispatch of its own.
    if result.get("feasible") is False:
        return
    if "load_change_mw" in result and "scenario" in result:
        yield field, result["scenario"], result
        return
    scenarios = result.get("scenarios")
    if isinstance(scenarios, Mapping):
        yield from ((field, name, case) for name, case in scenarios.items() if "load_change_mw" in case)
    for key, inner in result.items():
        if key != "scenarios" and isinstance(inner, Mapping):
            yield from attacks_in(inner, f"{field}.{key}" if field else key)


def branch_rows(check: Mapping[str, Any]) -> pd.DataFrame:
    """ac/branches.csv."""
    rows = [attack | branch for attack in check["attacks"] for branch in attack["branches"]]
    return pd.DataFrame(rows, columns=[*_PLACE, "converged", *BRANCH_COLUMNS])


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
