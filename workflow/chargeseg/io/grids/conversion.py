"""Case tables as a PyPSA network, by MATPOWER's conventions. Several states of one grid become snapshots.

PyPSA's importer is of no use here: it drops costs, minimum outputs and statuses.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from chargeseg import sizes
from chargeseg.config.grid import TemporaryLimit
from chargeseg.errors import InputError
from chargeseg.io.grids.case import BUS_COLUMNS, CaseTables, Tables, completed, unit_blocks
from chargeseg.io.grids.components import GIVEN, THRESHOLD, UNLIMITED_MW, blank_network
from chargeseg.io.grids.faults import check_size, note

_ISOLATED = 4
_CONTROLS = {1: "PQ", 2: "PV", 3: "Slack"}
# So little that flows are those of merged buses to about five digits, while both buses keep their names.
_SWITCH_REACTANCE_PU = 1e-7
_THRESHOLDS: dict[object, str] = {"lowest": "RATE_LOWEST", "rate_b": "RATE_B", "rate_c": "RATE_C"}
# What may differ between snapshots. Limits of output are in MW until `add_snapshots` has seen them all.
MAY_VARY = {
    *("p_set", "q_set", "min_mw", "max_mw", "marginal_cost", "marginal_cost_quadratic"),
    *("v_mag_pu_set", "phase_shift", GIVEN),
}


def pypsa_tables(case: CaseTables, threshold: str | None = None) -> Tables:
    """By kind of component. Generators and links have `min_mw` and `max_mw` in place of PyPSA's limits.

    `threshold` is the column of the branches that holds their overload threshold.
    """
    buses = _buses(case)
    live = {name: _in_service(case, name, buses.index) for name in case.tables if name != "bus"}
    loads, generators, storage = live["load"], live["gen"], live["storage"]
    control = case.tables["bus"].BUS_TYPE.map(_CONTROLS).fillna("PQ")
    regulating = generators[(generators.GEN_BUS.map(control) != "PQ") & (generators.VG > 0)]
    set_points_pu = regulating.groupby("GEN_BUS").VG.last()
    buses["v_mag_pu_set"] = set_points_pu.reindex(buses.index).fillna(buses.v_mag_pu_set)
    return {
        "Bus": buses,
        "Load": pd.DataFrame({"bus": loads.BUS, "p_set": loads.PD, "q_set": loads.QD.fillna(0)}),
        "ShuntImpedance": _shunts(live["shunt"], live["dcline"], buses.v_nom),
        "Generator": _generators(case, generators, control),
        "Link": _links(case, live["dcline"]),
        "StorageUnit": pd.DataFrame({"bus": storage.BUS, GIVEN: -storage.PS}),
        **_branches(case, live, buses.v_nom, threshold),
    }


def _buses(case: CaseTables) -> pd.DataFrame:
    buses, loads = case.tables["bus"], case.tables["load"]
    check_size(case.places.source, len(buses), "buses", sizes.MAX_BUSES)
    untyped = buses.index[~buses.BUS_TYPE.isin([*_CONTROLS, _ISOLATED])]
    note(case.notes, "Buses whose type is not 1, 2, 3 or 4, read as type 1 (in service)", untyped, "bus {}")
    isolated = buses.index[buses.BUS_TYPE == _ISOLATED]
    if len(isolated):
        load_mw = loads.PD[loads.BUS.isin(isolated)].sum()
        case.notes.append(
            f"Isolated buses (type 4) left out: {len(isolated)}, with {load_mw:,.1f} MW of load."
        )
    buses = buses.drop(isolated)
    columns = {
        # Many cases give no voltage. Any will do, as it cancels out of the per-unit reactance.
        "v_nom": buses.BASE_KV.where(buses.BASE_KV > 0, 1.0),
        "x": buses.LONGITUDE.where(buses.LATITUDE.notna()).fillna(0),
        "y": buses.LATITUDE.where(buses.LONGITUDE.notna()).fillna(0),
        "v_mag_pu_set": buses.VM.where(buses.VM.between(0.5, 1.5), 1.0),
        "bus_name": buses.NAME,
    }
    return pd.DataFrame(columns)


def _in_service(case: CaseTables, name: str, live_buses: pd.Index) -> pd.DataFrame:
    table, places = case.tables[name], case.places
    kept = table.STATUS != 0
    for end in table.columns.intersection(BUS_COLUMNS):
        unknown = ~table[end].isin(case.tables["bus"].index)
        if unknown.any():
            bus = table[end][unknown].iloc[0]
            places.refuse(unknown, name, f"{places.spelt(end)} {bus} is not in {places.name('bus')}")
        kept &= table[end].isin(live_buses)
    if name in ("load", "shunt"):  # Those of isolated buses are noted with their buses.
        table, kept = (part[table.BUS.isin(live_buses)] for part in (table, kept))
    if not kept.all():
        case.notes.append(
            f"Rows of {places.name(name)} left out, as out of service or at an isolated bus: {(~kept).sum()}."
        )
    table = table[kept]
    if "PMIN" in table:
        crossed = table.PMIN > table.PMAX
        places.refuse(crossed, name, f"{places.spelt('PMIN')} is above {places.spelt('PMAX')}")
        for limit in ("PMIN", "PMAX"):
            table[limit] = table[limit].replace([-np.inf, np.inf], [-UNLIMITED_MW, UNLIMITED_MW])
    return table


def _shunts(shunts: pd.DataFrame, dc_lines: pd.DataFrame, voltage_kv: pd.Series) -> pd.DataFrame:
    # A fixed loss is a shunt and not a load, so that scenarios do not scale it.
    lossy = dc_lines[dc_lines.LOSS0 != 0].rename(index="DC line {}".format)
    shunts = pd.concat([shunts, pd.DataFrame({"BUS": lossy.T_BUS, "GS": lossy.LOSS0, "BS": 0.0})])
    squared_kv = voltage_kv[shunts.BUS].to_numpy() ** 2
    siemens = {"g": shunts.GS / squared_kv, "b": shunts.BS.fillna(0) / squared_kv}
    return pd.DataFrame({"bus": shunts.BUS, **siemens})


def _generators(case: CaseTables, generators: pd.DataFrame, control: pd.Series) -> pd.DataFrame:
    blocks = unit_blocks(case, "gen", generators, "PG")
    plants = generators.loc[blocks.case_row].set_axis(blocks.index)
    return blocks.assign(
        bus=plants.GEN_BUS,
        carrier=plants.FUEL,
        control=plants.GEN_BUS.map(control),
        q_set=plants.QG.fillna(0).mask(blocks.case_row.duplicated(), 0.0),
    )


def _links(case: CaseTables, dc_lines: pd.DataFrame) -> pd.DataFrame:
    blocks = unit_blocks(case, "dcline", dc_lines, "PF")
    lines = dc_lines.loc[blocks.pop("case_row")].set_axis(blocks.index)
    return blocks.assign(bus0=lines.F_BUS, bus1=lines.T_BUS, efficiency=1 - lines.LOSS1)


def _closed_switches(case: CaseTables, switches: pd.DataFrame) -> pd.DataFrame:
    """In the columns of the branches."""
    case.places.refuse(switches.RATE_A < 0, "switch", "its rating is negative")
    closed = switches[switches.CLOSED != 0].rename(index="switch {}".format)
    if len(switches):
        case.notes.append(
            f"Switches: {len(closed)} closed, read as branches of almost no reactance with their ratings, "
            f"and {len(switches) - len(closed)} open."
        )
    return completed("branch", closed.assign(BR_X=_SWITCH_REACTANCE_PU))


def _branches(case: CaseTables, live: Tables, voltage_kv: pd.Series, threshold: str | None) -> Tables:
    places, base_mva, branches = case.places, case.base_mva, live["branch"]
    emergency_mw = branches[["RATE_B", "RATE_C"]]
    branches = branches.assign(RATE_LOWEST=emergency_mw[emergency_mw > 0].min(axis=1))
    places.refuse(branches.BR_X == 0, "branch", "the reactance is zero; merge the buses or give it one")
    for column in filter(None, ("RATE_A", "TAP", threshold)):
        places.refuse(branches[column] < 0, "branch", f"{places.spelt(column)} is negative")
    branches = pd.concat([branches, _closed_switches(case, live["switch"])])
    if threshold:
        threshold_mw = branches[threshold].replace([0, np.inf], np.nan)
        # A branch with a temporary limit alone is rated at that.
        branches["RATE_A"] = branches.RATE_A.replace([0, np.inf], np.nan).fillna(threshold_mw)
    unrated = branches.index[(branches.RATE_A == 0) & (branches.RATE_LOWEST > 0)]
    what = "have only an emergency rating, and stay unrated unless grid.temporary_limit chooses it"
    note(case.notes, f"Branches that {what}", unrated, "{}")
    from_kv, to_kv = branches.F_BUS.map(voltage_kv), branches.T_BUS.map(voltage_kv)
    rated = (branches.RATE_A > 0) & np.isfinite(branches.RATE_A)
    has_angle_limit = (branches.ANGMIN != 0) | (branches.ANGMAX != 0)
    is_line = branches.TAP.isin([0, 1]) & (branches.SHIFT == 0) & (from_kv == to_kv) & ~branches.TRANSFORMER
    # A transformer's impedance is relative to s_nom, which therefore has to stay finite.
    nominal_mva = branches.RATE_A.where(rated, base_mva)
    scale = (from_kv**2).where(is_line, nominal_mva) / base_mva
    columns = {
        "bus0": branches.F_BUS,
        "bus1": branches.T_BUS,
        "s_nom": nominal_mva,
        "s_max_pu": np.where(rated, 1.0, np.inf),
        "v_ang_min": branches.ANGMIN.where(has_angle_limit & (branches.ANGMIN > -360), -np.inf),
        "v_ang_max": branches.ANGMAX.where(has_angle_limit & (branches.ANGMAX < 360), np.inf),
        "x": branches.BR_X * scale,
        "r": branches.BR_R * scale,
        "g": branches.BR_G / scale,
        "b": branches.BR_B.fillna(0) / scale,
        "bus0_excess_g_mva": branches.G_FROM_EXCESS * base_mva,
        "bus0_excess_b_mva": branches.B_FROM_EXCESS * base_mva,
    }
    table = pd.DataFrame(columns | ({THRESHOLD: threshold_mw / branches.RATE_A} if threshold else {}))
    table = table.assign(source_id=branches.source_id, source_side=branches.source_side)
    lines = table.assign(s_nom=table.s_nom * table.s_max_pu, s_max_pu=1.0)
    transformers = table.assign(tap_ratio=branches.TAP.replace(0, 1), phase_shift=branches.SHIFT, model="pi")
    return {"Line": lines[is_line], "Transformer": transformers[~is_line]}


def network_from_cases(
    cases: Mapping[str, CaseTables], source: str, temporary_limit: TemporaryLimit | None = None
) -> pypsa.Network:
    """With several cases, their keys name the snapshots."""
    if temporary_limit not in (None, *_THRESHOLDS):
        raise InputError(
            f"grid.temporary_limit: {source} gives its limits no durations. Choose rate_b or rate_c."
        )
    converted = [pypsa_tables(case, _THRESHOLDS.get(temporary_limit)) for case in cases.values()]
    network = blank_network(Path(source).stem)
    if len(cases) > 1:
        numbered = all(key.isascii() and key.isdigit() and key == str(int(key)) for key in cases)
        network.set_snapshots([int(key) if numbered else key for key in cases])
    notes = dict.fromkeys(sentence for case in cases.values() for sentence in case.notes)
    network.meta = {"base_mva": next(iter(cases.values())).base_mva, "notes": list(notes)}
    for kind in converted[0]:
        first, *later = (tables[kind] for tables in converted)
        for case, table in zip(list(cases.values())[1:], later, strict=True):
            for what in _differences(kind, first, table):
                raise InputError(
                    f"{case.places.source}: differs from the first network in {what}. Networks are read as "
                    "snapshots of one grid, which differ only in loads, outputs, their limits and prices. "
                    "Save each grid as a file."
                )
        if len(first):
            add_snapshots(network, kind, [first, *(table.loc[first.index] for table in later)])
    return network


def _differences(kind: str, first: pd.DataFrame, other: pd.DataFrame) -> Iterator[str]:
    """Those that two snapshots cannot have."""
    for name in other.index.symmetric_difference(first.index):
        yield f"whether {kind} '{name}' is in service"
    other = other.reindex(first.index)
    differs = (other != first) & (other.notna() | first.notna())
    for column in first.columns[differs.any() & ~first.columns.isin(MAY_VARY)]:
        yield f"the {column} of {kind} '{differs[column].idxmax()}'"


def add_snapshots(network: pypsa.Network, kind: str, tables: list[pd.DataFrame]) -> None:
    """Add components from a table for each snapshot, with a series for each value that varies."""
    if "max_mw" in tables[0]:
        nominal_mw = np.max([table[["min_mw", "max_mw"]].abs().max(axis=1) for table in tables], axis=0)
        divisor_mw = np.where(nominal_mw > 0, nominal_mw, 1.0)
        tables = [
            table.drop(columns=["min_mw", "max_mw"]).assign(
                p_nom=nominal_mw, p_min_pu=table.min_mw / divisor_mw, p_max_pu=table.max_mw / divisor_mw
            )
            for table in tables
        ]
    first = tables[0]
    network.add(kind, first.index, **first)
    for column in [name for name in first if any(not table[name].equals(first[name]) for table in tables)]:
        values = [table[column].to_numpy(float) for table in tables]
        series = pd.DataFrame(values, network.snapshots, first.index.rename("name"))
        network.c[kind].dynamic[column] = series.loc[:, series.nunique(dropna=False) > 1]
