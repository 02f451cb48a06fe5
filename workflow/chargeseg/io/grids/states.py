"""An operator's states as one network, with a snapshot for each.

A component that differs between states in what cannot vary in time, such as its bus or its reactance, is
there once for each form, and a series says in which snapshots. A scenario's snapshots must agree in that.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from chargeseg.config.grid import TemporaryLimit
from chargeseg.errors import InputError, first_of
from chargeseg.io.grids.case import CaseTables, Tables, completed
from chargeseg.io.grids.components import (
    BRANCH_KINDS,
    GIVEN,
    THRESHOLD,
    blank_network,
    over_snapshots,
    remove,
)
from chargeseg.io.grids.conversion import MAY_VARY, add_snapshots, pypsa_tables
from chargeseg.io.grids.faults import note
from chargeseg.io.grids.powsybl import BASE_MVA, JOINING_PU, Converted, convert
from chargeseg.io.grids.unpacking import unpack_states

OWN_FLOW, OWN_NAME, _PRESENT = "pypowsybl_mw", "own_name", "present"
_VARYING = [*MAY_VARY, "efficiency", "s_max_pu", THRESHOLD, OWN_FLOW]
# What makes a component another. The rest counts only in the AC check, and is that of its first state.
_FORM = ["bus", "bus0", "bus1", "x", "tap_ratio"]


def read_states(source: Path, temporary_limit: TemporaryLimit | None) -> pypsa.Network:
    with tempfile.TemporaryDirectory() as scratch:
        states, notes = unpack_states(source, Path(scratch))
        converted = {state.label: convert(state, temporary_limit) for state in states}
    named = {bus for one in converted.values() for bus in one.case.tables["bus"].index}
    tables = {label: _tables(one, named) for label, one in converted.items()}
    network = blank_network(source.stem)
    if len(tables) > 1:
        network.set_snapshots(list(tables))
    buses = pd.concat([state.pop("Bus") for state in tables.values()])
    buses = buses[~buses.index.duplicated()]
    network.add("Bus", buses.index, **buses)
    for kind in next(iter(tables.values())):
        _add(network, kind, {label: state[kind] for label, state in tables.items()})
    notes += _merged({label: one.case.notes for label, one in converted.items()})
    if len(groups := _topologies(network)) > 1:
        scenarios = _as_scenarios(groups)
        notes.append(f"The states have {len(groups)} topologies, and each needs a scenario: {scenarios}")
    network.meta = {"base_mva": BASE_MVA, "has_costs": False, "notes": notes}
    network.meta["ledger"] = _merged({label: one.ledger.lines for label, one in converted.items()})
    return network


def _merged(sentences: dict[str, list[str]]) -> list[str]:
    """Each sentence once, with its states unless it holds in all."""
    states: dict[str, list[str]] = {}
    for label, some in sentences.items():
        for sentence in some:
            states.setdefault(sentence, []).append(label)
    return [
        sentence if len(some) == len(sentences) else f"In {first_of(some, 3)}: {sentence}"
        for sentence, some in states.items()
    ]


def _tables(state: Converted, named: set[str]) -> Tables:
    # The users of these formats name any node. Elsewhere a node is kept only if it names a bus in some state.
    keeps_all = state.origin in ("UCTE", "PSS/E")
    joined = state.joined if keeps_all else state.joined[state.joined.index.isin(named)]
    has_thresholds = state.case.tables["branch"].RATE_B.any()
    _add_spurs(state.case, joined)
    tables = pypsa_tables(state.case, "RATE_B" if has_thresholds else None)
    for kind in BRANCH_KINDS:
        tables[kind] = tables[kind].assign(**{OWN_FLOW: state.flow_mw.reindex(tables[kind].index)})
    return tables


def _add_spurs(case: CaseTables, joined: pd.Series) -> None:
    """A node that closed switches join to a bus keeps its name, at the end of a spur that changes no flow."""
    what = "Nodes that closed switches join to another, tied to it by a line with no rating"
    note(case.notes, what, joined.index, "'Line {} coupler'")
    ends = pd.DataFrame({"F_BUS": joined.array, "T_BUS": joined.index}, joined.index + " coupler")
    buses, spurs = case.tables["bus"], completed("branch", ends.assign(BR_X=1e4 * JOINING_PU))
    case.tables["bus"] = pd.concat([buses, buses.loc[joined].set_axis(joined.index).assign(BUS_TYPE=1)])
    case.tables["branch"] = pd.concat([case.tables["branch"], spurs])


def _add(network: pypsa.Network, kind: str, states: Tables) -> None:
    labelled = (table.assign(**{OWN_NAME: table.index, "state": label}) for label, table in states.items())
    rows = pd.concat(labelled, ignore_index=True)
    if rows.empty:
        return
    if kind in BRANCH_KINDS and len(states) > 1:
        rows = _on_one_base(rows, kind)
    forms = rows[[OWN_NAME, *rows.columns.intersection(_FORM)]]
    forms = forms.map(lambda cell: f"{cell:.10g}" if isinstance(cell, float) else cell)
    rows["form"] = forms.groupby(list(forms), sort=False).ngroup()
    first = rows.drop_duplicates("form").set_index("form")
    names = first[OWN_NAME].mask(first[OWN_NAME].duplicated(), first[OWN_NAME] + " as in " + first.state)
    varying = list(rows.columns.intersection(_VARYING))
    fixed = first.drop(columns=[*varying, "state"])
    # What is switched off in a state has no power there.
    powers = first.columns.intersection(["p_set", "q_set", GIVEN, "min_mw", "max_mw"])
    absent = first[varying].assign(**dict.fromkeys([*powers, _PRESENT], 0.0))
    tables = []
    for label in states:
        present = rows[rows.state == label].set_index("form")[varying].assign(**{_PRESENT: 1.0})
        tables.append(fixed.join(pd.concat([present, absent.drop(present.index)])).set_axis(names.array))
    add_snapshots(network, kind, tables)


def _on_one_base(branches: pd.DataFrame, kind: str) -> pd.DataFrame:
    """With the rating in s_max_pu, which may vary in time, where s_nom may not."""
    ratio = BASE_MVA / branches.s_nom if kind == "Transformer" else 1.0
    rescaled = branches[["r", "x"]].mul(ratio, axis=0).join(branches[["g", "b"]].div(ratio, axis=0))
    return branches.assign(s_max_pu=branches.s_nom * branches.s_max_pu / BASE_MVA, s_nom=BASE_MVA, **rescaled)


def presence(network: pypsa.Network, kind: str) -> pd.DataFrame:
    """Snapshots by components: whether each is part of the grid."""
    return over_snapshots(network, kind, _PRESENT) != 0


def _topologies(network: pypsa.Network) -> list[list[str]]:
    groups: dict[bytes, list[str]] = {}
    present = np.hstack([presence(network, kind) for kind in BRANCH_KINDS])
    for snapshot, row in zip(network.snapshots, present, strict=True):
        groups.setdefault(row.tobytes(), []).append(str(snapshot))
    return list(groups.values())


def _as_scenarios(groups: list[list[str]]) -> str:
    blocks = (f"grid{number}: {{snapshots: {group}}}" for number, group in enumerate(groups, 1))
    return f"scenarios: {{{', '.join(blocks)}}}"


def keep_topology(hours: pypsa.Network) -> None:
    """Remove the branches that are not part of the grid in these snapshots, which must agree in that."""
    if not any(_PRESENT in hours.c[kind].static for kind in BRANCH_KINDS):
        return
    if len(groups := _topologies(hours)) > 1:
        raise InputError(
            "snapshots: these states differ in their switches or taps, so each topology needs a scenario. "
            f"Write {_as_scenarios(groups)}"
        )
    for kind in (*BRANCH_KINDS, "ShuntImpedance", "Link", "Generator"):
        is_present = presence(hours, kind).any()
        remove(hours, kind, is_present.index[~is_present])
