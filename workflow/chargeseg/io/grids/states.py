"""An operator's states as one network, with a snapshot for each.

A component that differs between states in what cannot vary in time, such as its bus or its reactance, is
there once for each form, and a series says in which snapshots. A scenario's snapshots must agree in that.
"""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from chargeseg.config.grid import TemporaryLimit
from chargeseg.errors import InputError, first_of
from chargeseg.io.grids.case import CaseTables
from chargeseg.io.grids.components import BRANCH_KINDS, THRESHOLD, over_snapshots
from chargeseg.io.grids.conversion import MAY_VARY, pypsa_tables, with_nominal_power
from chargeseg.io.grids.powsybl import BASE_MVA, JOINING_PU, Converted, convert
from chargeseg.io.grids.unpacking import unpack_states

OWN_FLOW, OWN_NAME, _PRESENT = "pypowsybl_mw", "own_name", "present"
_VARYING = [*MAY_VARY, "min_mw", "max_mw", "efficiency", "s_max_pu", THRESHOLD, OWN_FLOW]
# What makes a component another. The rest counts only in the AC check, and is that of its first state.
_FORM = ["bus", "bus0", "bus1", "x", "tap_ratio"]


def read_states(source: Path, temporary_limit: TemporaryLimit | None) -> pypsa.Network:
    with tempfile.TemporaryDirectory() as scratch:
        states, notes = unpack_states(source, Path(scratch))
        converted = {state.label: convert(state, temporary_limit) for state in states}
    named = {bus for one in converted.values() for bus in one.case.tables["bus"].index}
    tables = {label: _tables(one, named) for label, one in converted.items()}
    network = pypsa.Network(name=source.stem)
    if len(tables) > 1:
        network.set_snapshots(list(tables))
    buses = pd.concat([state.pop("Bus") for state in tables.values()])
    buses = buses[~buses.index.duplicated()]
    network.add("Bus", buses.index, **buses)
    for kind in next(iter(tables.values())):
        _add(network, kind, {label: state[kind] for label, state in tables.items()})
    notes += _merged({label: one.case.notes for label, one in converted.items()})
    if len(groups := _topologies(network)) > 1:
        notes.append(
            f"The states have {len(groups)} topologies, and each needs a scenario: {_as_scenarios(groups)}"
        )
    network.meta = {"base_mva": BASE_MVA, "has_costs": False, "notes": notes}
    network.meta["ledger"] = _merged({label: one.ledger for label, one in converted.items()})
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


def _tables(state: Converted, named: set[str]) -> dict[str, pd.DataFrame]:
    joined = state.joined if state.nodes_are_known else state.joined[state.joined.index.isin(named)]
    has_thresholds = state.case.tables["branch"].RATE_B.any()
    tables = pypsa_tables(_with_joined(state.case, joined), "RATE_B" if has_thresholds else None)
    for kind in BRANCH_KINDS:
        tables[kind] = tables[kind].assign(**{OWN_FLOW: state.flow_mw.reindex(tables[kind].index)})
    return tables


def _with_joined(case: CaseTables, joined: pd.Series) -> CaseTables:
    """A node that closed switches join to a bus keeps its name, at the end of a spur that changes no flow."""
    if joined.empty:
        return case
    case.notes.append(
        f"Nodes that closed switches join to another, tied to it by a line with no rating: {len(joined)}, "
        f"as in 'Line {joined.index[0]} coupler'."
    )
    buses, branches = case.tables["bus"], case.tables["branch"]
    spurs = pd.DataFrame(0.0, joined.index + " coupler", branches.columns)
    spurs = spurs.assign(F_BUS=joined.array, T_BUS=joined.index, STATUS=1.0, BR_X=1e4 * JOINING_PU)
    spurs = spurs.assign(TRANSFORMER=False, source_id="", source_side=1)
    added = {
        "bus": pd.concat([buses, buses.loc[joined].set_axis(joined.index).assign(BUS_TYPE=1)]),
        "branch": pd.concat([branches, spurs]),
    }
    return replace(case, tables={**case.tables, **added})


def _add(network: pypsa.Network, kind: str, states: dict[str, pd.DataFrame]) -> None:
    rows = pd.concat(
        [table.assign(**{OWN_NAME: table.index, "state": label}) for label, table in states.items()],
        ignore_index=True,
    )
    if rows.empty:
        return
    if kind in BRANCH_KINDS and len(states) > 1:
        rows = _on_one_base(rows, kind)
    forms = rows[[OWN_NAME, *rows.columns.intersection(_FORM)]].map(
        lambda cell: f"{cell:.10g}" if isinstance(cell, float) else cell
    )
    rows["form"] = forms.groupby(list(forms), sort=False).ngroup()
    first = rows.drop_duplicates("form").set_index("form")
    names = first[OWN_NAME].mask(first[OWN_NAME].duplicated(), first[OWN_NAME] + " as in " + first.state)
    varying = list(rows.columns.intersection(_VARYING))
    hours = [
        rows[rows.state == label].set_index("form")[varying].assign(**{_PRESENT: 1.0}) for label in states
    ]
    # What is switched off in a state has no power there.
    absent = first[varying].assign(
        **dict.fromkeys(first.columns.intersection(["p_set", "q_set", "p_given", "min_mw", "max_mw"]), 0.0),
        **{_PRESENT: 0.0},
    )
    hours = [pd.concat([hour, absent.drop(hour.index)]).sort_index() for hour in hours]
    if "max_mw" in rows:
        hours = with_nominal_power(hours)
    static = first.drop(columns=[*varying, "state"]).join(hours[0]).set_axis(names.array)
    network.add(kind, static.index, **static)
    for column in hours[0]:
        series = pd.DataFrame(
            [hour[column].to_numpy(float) for hour in hours], network.snapshots, static.index.rename("name")
        )
        if (varies := series.nunique(dropna=False) > 1).any():
            network.c[kind].dynamic[column] = series.loc[:, varies]


def _on_one_base(branches: pd.DataFrame, kind: str) -> pd.DataFrame:
    """With the rating in s_max_pu, which may vary in time, where s_nom may not."""
    ratio = BASE_MVA / branches.s_nom if kind == "Transformer" else 1.0
    impedances = {name: branches[name] * ratio for name in "rx"} | {
        name: branches[name] / ratio for name in "gb"
    }
    return branches.assign(
        s_max_pu=branches.s_nom * branches.s_max_pu / BASE_MVA, s_nom=BASE_MVA, **impedances
    )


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
        hours.remove(kind, is_present.index[~is_present])
