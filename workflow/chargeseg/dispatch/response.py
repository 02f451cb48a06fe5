"""A solved network as a GridState, with the generators' response to a change of load."""

from collections.abc import Collection

import numpy as np
import pandas as pd
import pypsa

from chargeseg.config.grid import ResponseSettings
from chargeseg.dispatch.circuit import Circuit
from chargeseg.dispatch.state import GridState
from chargeseg.errors import InputError, suggestion
from chargeseg.inputs.grids.branches import passive_branches
from chargeseg.inputs.grids.normalise import BRANCH_KINDS

# Less than this is the solver's rounding, and must not make a plant carry an island's whole response.
_RUNNING_MW = 1e-6


def grid_state(solved: pypsa.Network, response: ResponseSettings) -> GridState:
    """Generators respond in proportion to their positive dispatch, within their island."""
    buses, branches = solved.buses.index, passive_branches(solved)
    circuit = Circuit(solved)
    island = pd.Series(circuit.island, circuit.buses)
    responding_mw = _responding_mw(solved, response).reindex(buses, fill_value=0.0)
    share = (responding_mw / responding_mw.groupby(island).transform("sum")).fillna(0.0)
    return GridState(
        bus=buses.to_numpy(str),
        injection_mw=_result(solved, "Bus", "p").to_numpy(float),
        response_share=share.to_numpy(float),
        branch=branches.index.to_numpy(str),
        from_bus=buses.get_indexer(branches.bus0).astype(np.int64),
        to_bus=buses.get_indexer(branches.bus1).astype(np.int64),
        susceptance_mw_per_rad=branches.susceptance_mw_per_rad.to_numpy(float),
        shift_rad=branches.shift_rad.to_numpy(float),
        flow_mw=np.concatenate([_result(solved, kind, "p0").to_numpy(float) for kind in BRANCH_KINDS]),
        rating_mw=branches.rating_mw.to_numpy(float),
    )


def _result(solved: pypsa.Network, kind: str, attribute: str) -> pd.Series:
    # PyPSA's files leave out results that are zero.
    component = solved.c[kind]
    return component.dynamic[attribute].sum().reindex(component.static.index, fill_value=0.0)


def _responding_mw(solved: pypsa.Network, response: ResponseSettings) -> pd.Series:
    generators = solved.generators.assign(
        output_mw=_result(solved, "Generator", "p") * solved.generators.sign
    )
    # The blocks of a piecewise-linear cost are one plant, under the name of its row in the case file.
    plant = generators.get("case_row", generators.index.to_series()).astype(str)
    if response.carriers is not None or response.generators is not None:
        by_carrier = _chosen(generators.carrier, response.carriers or [], "carriers", "carrier")
        generators = generators[
            by_carrier | _chosen(plant, response.generators or [], "generators", "generator")
        ]
    output_mw = generators.groupby(["bus", plant.rename("unit")]).output_mw.sum()
    running_mw = output_mw[output_mw > _RUNNING_MW]
    if running_mw.empty:
        raise InputError(
            "response: none of the chosen generators is dispatched in this scenario, "
            "so nothing would balance an attack. Choose others, or leave the choice out."
        )
    return running_mw.groupby(level="bus").sum()


def _chosen(names: pd.Series, wanted: Collection[str], key: str, noun: str) -> pd.Series:
    known = set(names) - {""}
    for name in wanted:
        if name not in known:
            examples = ", ".join(f"'{other}'" for other in sorted(known)[:15]) or "none"
            hint = suggestion(name, known) or f" It has {examples}{' and more' * (len(known) > 15)}."
            raise InputError(f"response.{key}: the grid has no {noun} '{name}' in service.{hint}")
    return names.isin(wanted)
