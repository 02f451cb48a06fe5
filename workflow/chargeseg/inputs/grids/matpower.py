"""A MATPOWER case as a PyPSA network, by MATPOWER's own DC conventions.

PyPSA's importer is of no use here: it drops costs, minimum outputs and statuses.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from matpowercaseframes.constants import COLUMNS

from chargeseg import limits
from chargeseg.errors import InputError
from chargeseg.inputs.grids.casecosts import Block, cost_blocks
from chargeseg.inputs.grids.casefile import Case

_ISOLATED = 4
_NEEDED = {
    "bus": ["BUS_I", "BUS_TYPE", "PD", "GS", "BASE_KV"],
    "gen": ["GEN_BUS", "GEN_STATUS", "PMAX", "PMIN"],
    "branch": ["F_BUS", "T_BUS", "BR_R", "BR_X", "RATE_A", "TAP", "SHIFT", "BR_STATUS"],
    "dcline": ["F_BUS", "T_BUS", "BR_STATUS", "PMIN", "PMAX", "LOSS0", "LOSS1"],
}
_MAY_BE_INFINITE = ["RATE_A", "PMAX", "PMIN"]
_USER_TERMS = ("A", "N", "H", "Cw")
_EXTENSIONS = {"reserves": "Reserves", "if": "Interface limits", "softlims": "Soft limits"}
# Stands in for an infinite limit on output, since PyPSA gives limits as shares of a nominal power.
_UNLIMITED_MW = 1e6


def network_from_case(case: Case, source: str) -> pypsa.Network:
    """Buses are named by their number; generators, branches and DC lines by their row."""
    base_mva = _base_mva(case, source)
    buses = _table(case, "bus", source)
    if len(buses) > limits.MAX_BUSES:
        raise InputError(f"{source}: has {len(buses):,} buses, and the limit is {limits.MAX_BUSES:,}.")
    numbers = buses.BUS_I
    whole = (numbers % 1 == 0) & numbers.between(0, 2**53)
    _refuse(~whole, source, "bus", "BUS_I is not a whole number of 0 or more")
    _refuse(numbers.duplicated(), source, "bus", "an earlier row has the same bus number")
    _refuse(~buses.BUS_TYPE.isin([1, 2, 3, 4]), source, "bus", "BUS_TYPE is not 1, 2, 3 or 4")
    buses = buses.set_axis(_bus_names(numbers))

    network = pypsa.Network(name=Path(source).stem)
    network.meta = {"base_mva": base_mva, "notes": []}
    _add_buses(network, buses)
    _add_generators(network, case, _in_service(network, case, "gen", buses, source), source)
    _add_branches(network, _in_service(network, case, "branch", buses, source), source)
    if np.size(case.get("dcline", [])):
        _add_dc_lines(network, case, _in_service(network, case, "dcline", buses, source), source)
    for field, name in _EXTENSIONS.items():
        if any(key.startswith(f"{field}.") for key in case):
            network.meta["notes"].append(f"{name} (mpc.{field}) are not applied, as in MATPOWER by default.")
    return network


def _base_mva(case: Case, source: str) -> float:
    for field in ("baseMVA", "bus", "gen", "branch"):
        if not isinstance(case.get(field), np.ndarray) or not np.size(case[field]):
            raise InputError(f"{source}: has no numbers in mpc.{field}, so it is not a whole MATPOWER case.")
    if list(np.ravel(case.get("version", "2"))) not in (["2"], [2]):
        raise InputError(f"{source}: mpc.version is not '2'. Load the case in MATPOWER and use savecase.")
    for field in _USER_TERMS:
        if np.size(case.get(field, [])):
            raise InputError(f"{source}: mpc.{field} adds constraints or costs, which are not supported.")
    base_mva = np.ravel(case["baseMVA"])
    if len(base_mva) != 1 or not 0 < base_mva[0] < np.inf:
        raise InputError(f"{source}: mpc.baseMVA must be one positive number.")
    return float(base_mva[0])


def _table(case: Case, field: str, source: str) -> pd.DataFrame:
    matrix, names, needed = case[field], COLUMNS[field], _NEEDED[field]
    width = max(map(names.index, needed)) + 1
    if not isinstance(matrix, np.ndarray) or matrix.shape[1] < width:
        raise InputError(f"{source}: mpc.{field} needs at least {width} columns of numbers.")
    table = pd.DataFrame(matrix, index=range(1, len(matrix) + 1)).reindex(columns=range(len(names)))
    table.columns = names
    for name in needed:
        unusable = table[name].isna() if name in _MAY_BE_INFINITE else ~np.isfinite(table[name])
        _refuse(unusable, source, field, f"{name} is not a finite number")
    return table


def _refuse(wrong: pd.Series, source: str, field: str, cause: str) -> None:
    if wrong.any():
        more = f" (and in {wrong.sum() - 1} more)" if wrong.sum() > 1 else ""
        raise InputError(f"{source}, mpc.{field} row {wrong.idxmax()}: {cause}{more}.")


def _bus_names(numbers: pd.Series) -> list[str]:
    return [str(int(number)) for number in numbers]


def _in_service(
    network: pypsa.Network, case: Case, field: str, buses: pd.DataFrame, source: str
) -> pd.DataFrame:
    table = _table(case, field, source)
    is_generator = field == "gen"
    kept = table.GEN_STATUS > 0 if is_generator else table.BR_STATUS != 0
    for end in ["GEN_BUS"] if is_generator else ["F_BUS", "T_BUS"]:
        unknown = ~table[end].isin(buses.BUS_I)
        _refuse(unknown, source, field, f"{end} {table[end][unknown.idxmax()]:.15g} is not in mpc.bus")
        table[end] = _bus_names(table[end])
        kept &= table[end].isin(network.buses.index)
    if not kept.all():
        network.meta["notes"].append(
            f"Rows of mpc.{field} left out, as out of service or at an isolated bus: {(~kept).sum()}."
        )
    table = table[kept]
    if "PMIN" in table:
        _refuse(table.PMIN > table.PMAX, source, field, "PMIN is above PMAX")
        table[["PMIN", "PMAX"]] = table[["PMIN", "PMAX"]].replace(
            [-np.inf, np.inf], [-_UNLIMITED_MW, _UNLIMITED_MW]
        )
    return table


def _add_buses(network: pypsa.Network, buses: pd.DataFrame) -> None:
    isolated = buses.BUS_TYPE == _ISOLATED
    if isolated.any():
        network.meta["notes"].append(
            f"Isolated buses (type 4) left out: {isolated.sum()}, "
            f"with {buses.PD[isolated].sum():,.1f} MW of load."
        )
    buses = buses[~isolated]
    # Many cases give no voltage. Any will do, as it cancels out of the per-unit reactance.
    voltage_kv = buses.BASE_KV.where(buses.BASE_KV > 0, 1.0)
    network.add("Bus", buses.index, v_nom=voltage_kv)
    loaded, shunted = buses.index[buses.PD != 0], buses.index[buses.GS != 0]
    network.add("Load", loaded, bus=loaded, p_set=buses.PD[loaded])
    network.add("ShuntImpedance", shunted, bus=shunted, g=(buses.GS / voltage_kv**2)[shunted])


def _add_generators(network: pypsa.Network, case: Case, generators: pd.DataFrame, source: str) -> None:
    count = len(case["gen"])
    costs = _costs(case, "gencost", count, source)
    if costs is None:
        network.meta["notes"].append("The case has no mpc.gencost, so all generators cost nothing.")
    fuels = case.get("genfuel", [""] * count)
    if not isinstance(fuels, list) or len(fuels) != count:
        raise InputError(f"{source}: mpc.genfuel must hold one name for each of the {count} generators.")
    rows = {}
    for row, bus, min_mw, max_mw in generators[["GEN_BUS", "PMIN", "PMAX"]].itertuples():
        blocks = [Block(min_mw, max_mw)]
        if costs is not None:
            blocks = cost_blocks(costs[row - 1], min_mw, max_mw, f"{source}, mpc.gencost row {row}")
        for number, block in enumerate(blocks, 1):
            name = f"{row} block {number}" if len(blocks) > 1 else str(row)
            rows[name] = {"bus": bus, "case_row": str(row), "carrier": fuels[row - 1], **block._asdict()}
    _add_units(network, "Generator", rows)


def _add_dc_lines(network: pypsa.Network, case: Case, lines: pd.DataFrame, source: str) -> None:
    costs = _costs(case, "dclinecost", len(case["dcline"]), source)
    rows = {}
    for line in lines.itertuples():
        blocks = [Block(line.PMIN, line.PMAX)]
        if costs is not None:
            place = f"{source}, mpc.dclinecost row {line.Index}"
            blocks = cost_blocks(costs[line.Index - 1], line.PMIN, line.PMAX, place)
        for number, block in enumerate(blocks, 1):
            name = f"{line.Index} block {number}" if len(blocks) > 1 else str(line.Index)
            ends = {"bus0": line.F_BUS, "bus1": line.T_BUS}
            rows[name] = {**ends, "efficiency": 1 - line.LOSS1, **block._asdict()}
    _add_units(network, "Link", rows)
    # A fixed loss is a shunt and not a load, so that scenarios do not scale it.
    lossy = lines[lines.LOSS0 != 0]
    conductance = lossy.LOSS0.to_numpy() / network.buses.v_nom[lossy.T_BUS].to_numpy() ** 2
    names = [f"DC line {row}" for row in lossy.index]
    network.add("ShuntImpedance", names, bus=lossy.T_BUS.to_numpy(), g=conductance)


def _costs(case: Case, field: str, count: int, source: str) -> np.ndarray | None:
    costs = case.get(field, [])
    if not np.size(costs):
        return None
    # A second set of rows prices reactive power.
    if not isinstance(costs, np.ndarray) or len(costs) not in (count, 2 * count) or costs.shape[1] < 4:
        raise InputError(f"{source}: mpc.{field} needs {count} rows of at least 4 numbers.")
    return costs


def _add_units(network: pypsa.Network, kind: str, rows: dict[str, dict[str, Any]]) -> None:
    if not rows:
        return
    units = pd.DataFrame.from_dict(rows, orient="index")
    min_mw, max_mw = units.pop("min_mw"), units.pop("max_mw")
    nominal_mw = np.maximum(min_mw.abs(), max_mw.abs())
    divisor_mw = nominal_mw.where(nominal_mw > 0, 1.0)
    units = units.assign(p_nom=nominal_mw, p_min_pu=min_mw / divisor_mw, p_max_pu=max_mw / divisor_mw)
    network.add(kind, units.index, **units)


def _add_branches(network: pypsa.Network, branches: pd.DataFrame, source: str) -> None:
    _refuse(branches.BR_X == 0, source, "branch", "the reactance is zero; merge the buses or give it one")
    _refuse(branches.RATE_A < 0, source, "branch", "RATE_A is negative")
    _refuse(branches.TAP < 0, source, "branch", "TAP is negative")
    branches = branches.rename(index=str)
    base_mva = network.meta["base_mva"]
    from_kv, to_kv = branches.F_BUS.map(network.buses.v_nom), branches.T_BUS.map(network.buses.v_nom)
    rated = (branches.RATE_A > 0) & np.isfinite(branches.RATE_A)
    has_angle_limit = (branches.ANGMIN != 0) | (branches.ANGMAX != 0)
    table = pd.DataFrame(
        {
            "bus0": branches.F_BUS,
            "bus1": branches.T_BUS,
            # A transformer's impedance is relative to s_nom, which therefore has to stay finite.
            "s_nom": branches.RATE_A.where(rated, base_mva),
            "s_max_pu": np.where(rated, 1.0, np.inf),
            "v_ang_min": branches.ANGMIN.where(has_angle_limit & (branches.ANGMIN > -360), -np.inf),
            "v_ang_max": branches.ANGMAX.where(has_angle_limit & (branches.ANGMAX < 360), np.inf),
        }
    )
    is_line = branches.TAP.isin([0, 1]) & (branches.SHIFT == 0) & (from_kv == to_kv)
    scale = (from_kv**2).where(is_line, table.s_nom) / base_mva
    table = table.assign(x=branches.BR_X * scale, r=branches.BR_R * scale)
    lines = table.assign(s_nom=table.s_nom * table.s_max_pu, s_max_pu=1.0)[is_line]
    network.add("Line", lines.index, **lines)
    table = table.assign(tap_ratio=branches.TAP.replace(0, 1.0), phase_shift=branches.SHIFT)
    network.add("Transformer", table.index[~is_line], **table[~is_line])
