"""One case as a PyPSA network, or several states of one grid as its snapshots."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from chargeseg.errors import InputError
from chargeseg.inputs.grids.cases.conversion import pypsa_tables
from chargeseg.inputs.grids.cases.tables import CaseTables
from chargeseg.inputs.grids.given import GIVEN

_MAY_VARY = {
    *("p_set", "q_set", "p_min_pu", "p_max_pu", "marginal_cost", "marginal_cost_quadratic"),
    *("v_mag_pu_set", "phase_shift", GIVEN),
}


def network_from_cases(cases: Mapping[str, CaseTables], source: str) -> pypsa.Network:
    """With several cases, their keys name the snapshots."""
    converted = [pypsa_tables(case) for case in cases.values()]
    network = pypsa.Network(name=Path(source).stem)
    if len(cases) > 1:
        numbered = all(key.isascii() and key.isdigit() and key == str(int(key)) for key in cases)
        network.set_snapshots([int(key) if numbered else key for key in cases])
    notes = dict.fromkeys(note for case in cases.values() for note in case.notes)
    network.meta = {"base_mva": next(iter(cases.values())).base_mva, "notes": list(notes)}
    for kind in converted[0]:
        states = [tables[kind] for tables in converted]
        for case, state in zip(cases.values(), states, strict=True):
            if len(others := state.index.symmetric_difference(states[0].index)):
                raise _differs(case, f"whether {kind} '{others[0]}' is in service")
        if len(states[0]):
            _add(network, kind, [state.loc[states[0].index] for state in states], list(cases.values()))
    return network


def _add(network: pypsa.Network, kind: str, states: list[pd.DataFrame], cases: Sequence[CaseTables]) -> None:
    if "max_mw" in states[0]:
        states = _with_nominal_power(states)
    first, varying = states[0], set()
    for case, state in zip(cases[1:], states[1:], strict=True):
        differs = (state != first) & (state.notna() | first.notna())
        for column in first.columns[differs.any()]:
            if column not in _MAY_VARY:
                raise _differs(case, f"the {column} of {kind} '{differs[column].idxmax()}'")
            varying.add(column)
    network.add(kind, first.index, **first)
    for column in sorted(varying):
        values = [state[column].to_numpy(float) for state in states]
        network.c[kind].dynamic[column] = pd.DataFrame(values, network.snapshots, first.index.rename("name"))


def _with_nominal_power(states: list[pd.DataFrame]) -> list[pd.DataFrame]:
    nominal_mw = np.max([state[["min_mw", "max_mw"]].abs().max(axis=1) for state in states], axis=0)
    divisor_mw = np.where(nominal_mw > 0, nominal_mw, 1.0)
    return [
        state.drop(columns=["min_mw", "max_mw"]).assign(
            p_nom=nominal_mw, p_min_pu=state.min_mw / divisor_mw, p_max_pu=state.max_mw / divisor_mw
        )
        for state in states
    ]


def _differs(case: CaseTables, what: str) -> InputError:
    return InputError(
        f"{case.places.source}: differs from the first network in {what}. Networks are read as snapshots of "
        "one grid, which differ only in loads, outputs, their limits and prices. Save each grid as a file."
    )
