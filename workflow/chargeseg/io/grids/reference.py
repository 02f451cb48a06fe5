"""What another program makes of the user's own file: PyPSA, PYPOWER or pypowsybl.

The reading is packed into the network's `meta`, so that each dispatch can be checked against it without the
file. None of our readers has a part in it, except where a function here says so.
"""

import base64
import io
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import pypsa
from matpowercaseframes import CaseFrames
from numpy.typing import ArrayLike, NDArray
from pypower.idx_brch import BR_STATUS, F_BUS, RATE_A, SHIFT, T_BUS
from pypower.idx_bus import BUS_I, BUS_TYPE, NONE, PD
from pypower.makeBdc import makeBdc

from chargeseg.files import PathLike
from chargeseg.io.downloads.datasets import RTS_24
from chargeseg.io.grids.case import decode
from chargeseg.io.grids.components import (
    BRANCH_KINDS,
    blank_network,
    bus_load_mw,
    buses_of,
    over_snapshots,
    passive_branches,
    quiet_pypsa,
    remove,
)
from chargeseg.io.grids.matpower import read_case
from chargeseg.io.grids.pypsafiles import DEPARTS
from chargeseg.io.grids.states import OWN_FLOW, presence

REFERENCE = "reference"
Floats = NDArray[np.float64]
_BY_BUS, _BY_BRANCH = ("bus", "load_mw", "injection_mw"), ("branch", "rating_mw", "shift_rad", "flow_mw")


class Reference(NamedTuple):
    """Tables are `[snapshot, branch]` or `[snapshot, bus]`, with one row if that stands for all.

    `flow_mw` is what `injection_mw` causes. Their single row is at the first snapshot's phase shifts. A flow
    or a shift is NaN where it is not known, and a rating where the branch is not part of the grid.
    """

    reader: str
    bus: NDArray[np.str_]
    branch: NDArray[np.str_]
    rating_mw: Floats
    shift_rad: Floats
    load_mw: Floats
    injection_mw: Floats
    flow_mw: Floats

    def within(self, buses: ArrayLike, branches: ArrayLike) -> Self:
        """With only these buses and branches, in their order, as far as it has them."""
        tables: dict[str, Any] = {}
        for names, fields in ((buses, _BY_BUS), (branches, _BY_BRANCH)):
            columns = pd.Index(getattr(self, fields[0])).get_indexer(names)
            tables |= {field: getattr(self, field)[..., columns[columns >= 0]] for field in fields}
        return self._replace(**tables)

    def packed(self) -> str:
        arrays: dict[str, Any] = {name: np.asarray(value) for name, value in self._asdict().items()}
        for name in ("rating_mw", "shift_rad", "load_mw"):
            if np.array_equal(arrays[name][1:], arrays[name][:-1], equal_nan=True):
                arrays[name] = arrays[name][:1]
        np.savez_compressed(buffer := io.BytesIO(), **arrays)
        return base64.b64encode(buffer.getvalue()).decode()

    @classmethod
    def unpacked(cls, text: str) -> Self:
        with np.load(io.BytesIO(base64.b64decode(text))) as arrays:
            return cls(**{name: arrays[name][()] for name in cls._fields})


@quiet_pypsa()
def read_reference(source: PathLike, network: pypsa.Network) -> Reference | None:
    """`network` is our reading of `source`. There is no reference if no other program can read that."""
    path = Path(source)
    if network.meta.get("has_costs") is False:
        return _by_pypowsybl(network)
    if (source != RTS_24 and path.is_dir()) or path.suffix.lower() == ".nc":
        return None if network.meta.get(DEPARTS) else _by_pypsa(path, network)
    if path.suffix.lower() == ".json":
        return None
    case = dict[str, Any](read_case(source))
    return _by_pypower(case | _matrices(path, case) if path.suffix.lower() == ".m" else case, network)


def _reference(reader: str, bus: ArrayLike, branch: ArrayLike, *tables: ArrayLike) -> Reference:
    arrays = (np.atleast_2d(np.asarray(table, float)) for table in tables)
    return Reference(reader, np.asarray(bus, str), np.asarray(branch, str), *arrays)


def _probe_mw(count: int) -> Floats:
    """Flows that agree for injections like these agree for all, except by a freak."""
    return np.random.default_rng(0).uniform(-100, 100, count)


def _by_pypsa(path: Path, ours: pypsa.Network) -> Reference | None:
    theirs = blank_network()
    try:
        (theirs.import_from_csv_folder if path.is_dir() else theirs.import_from_netcdf)(path.resolve())
    except Exception:  # It refuses times with an offset, for one, and has no one error for that.
        return None
    # It reads NA as no name, and 007 as 7 in each column that holds only such names.
    kinds = ("Bus", "Load", *BRANCH_KINDS)
    has_names = (ours.c[kind].static.index.isin(theirs.c[kind].static.index).all() for kind in kinds)
    has_buses = buses_of(theirs, "Load", *BRANCH_KINDS) <= set(theirs.buses.index)
    if theirs.has_periods or not (all(has_names) and has_buses):
        return None
    optima = (component.static.filter(regex="^[pse]_nom_opt$") for component in theirs.components)
    is_solved = any((table > 0).any(axis=None) for table in optima)
    for kind in BRANCH_KINDS:
        remove(theirs, kind, theirs.c[kind].static.index[~theirs.c[kind].static.active])
    theirs.calculate_dependent_values()
    ratings = []
    for kind in BRANCH_KINDS:
        static = theirs.c[kind].static
        planned = static.s_nom_opt if is_solved else static.s_nom.where(static.s_nom > 0, static.s_nom_min)
        built = static.s_nom_set.fillna(planned).where(static.s_nom_extendable, static.s_nom)
        is_there = (built >= 1e-6) & np.isfinite(static.x)
        if kind == "Transformer":  # PyPSA has no reactance for one that had no capacity before.
            static["s_nom"] = static.s_nom.where(static.s_nom > 0, built)
        ratings.append((theirs.get_switchable_as_dense(kind, "s_max_pu") * built).loc[:, is_there])
        remove(theirs, kind, static.index[~is_there])
    rating_mw = _by_branch(ratings)
    loads = theirs.loads[theirs.loads.active]
    drawn_mw = theirs.get_switchable_as_dense("Load", "p_set")[loads.index] * -loads.sign
    buses = ours.buses.index
    load_mw = drawn_mw.T.groupby(loads.bus).sum().reindex(buses, fill_value=0.0).T
    shift_deg = theirs.get_switchable_as_dense("Transformer", "phase_shift")
    shifts_deg = shift_deg.add_prefix("Transformer ").reindex(columns=rating_mw.columns, fill_value=0.0)

    # Only the branches count. PyPSA's power flow takes the static shift, and is slow for each lone bus.
    theirs.transformers["phase_shift"] = shift_deg.iloc[0]
    for kind in ("Generator", "Load", "ShuntImpedance", "StorageUnit", "Store", "Link"):
        remove(theirs, kind, theirs.c[kind].static.index)
    ends = pd.concat([theirs.c[kind].static[end] for kind in BRANCH_KINDS for end in ("bus0", "bus1")])
    remove(theirs, "Bus", theirs.buses.index.difference(ends))
    theirs.set_snapshots(theirs.snapshots[:1])
    theirs.add("Load", theirs.buses.index, bus=theirs.buses.index, p_set=_probe_mw(len(theirs.buses)))
    theirs.lpf()
    flow_mw = _by_branch(theirs.c[kind].dynamic["p0"] for kind in BRANCH_KINDS)[rating_mw.columns]
    injection_mw = theirs.buses_t.p.reindex(columns=buses, fill_value=0.0)
    tables = rating_mw, np.radians(shifts_deg), load_mw, injection_mw, flow_mw
    return _reference("PyPSA", buses, rating_mw.columns, *tables)


def _by_branch(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """The lines' and the transformers' columns in one table, named as in "Line 316"."""
    named = (table.add_prefix(f"{kind} ") for kind, table in zip(BRANCH_KINDS, tables, strict=True))
    return pd.concat(named, axis=1)


def _matrices(path: Path, ours: dict[str, Any]) -> dict[str, Floats]:
    """The buses and branches by matpowercaseframes, unless the file has syntax that it would misread."""
    text, fields = decode(path.read_bytes()), ("bus", "branch")
    if "..." in text or "%{" in text or any(len(re.findall(rf"\.{name}\s*=", text)) > 1 for name in fields):
        return {}
    try:
        frames = CaseFrames(str(path))
        matrices = {field: getattr(frames, field).to_numpy(float) for field in fields}
    except Exception:  # It takes only MATPOWER's usual layout, and has no one error for another.
        return {}
    return {field: rows for field, rows in matrices.items() if rows.shape == ours[field].shape}


def _by_pypower(case: dict[str, Any], ours: pypsa.Network) -> Reference | None:
    if np.size(case.get("switch", [])):  # PYPOWER knows none.
        return None
    bus = case["bus"][case["bus"][:, BUS_TYPE] != NONE]
    numbers = pd.Index(bus[:, BUS_I])
    branch = case["branch"].copy()
    for end in (F_BUS, T_BUS):
        branch[:, end] = numbers.get_indexer(branch[:, end])
    rows = np.flatnonzero((branch[:, BR_STATUS] != 0) & (branch[:, [F_BUS, T_BUS]] >= 0).all(axis=1))
    branch = branch[rows]
    branch[:, BR_STATUS] = 1
    renumbered = np.c_[np.arange(len(bus)), bus[:, 1:]]
    to_injection, to_flow, shifted_injection, shifted_flow = makeBdc(1, renumbered, branch)
    angles_rad, base_mva = _probe_mw(len(bus)) / 1e4, np.ravel(case["baseMVA"])[0]
    kinds = np.where(pd.Index(rows + 1).astype(str).isin(ours.transformers.index), "Transformer", "Line")
    tables = [
        np.where(branch[:, RATE_A] > 0, branch[:, RATE_A], np.inf),
        np.radians(branch[:, SHIFT]),
        bus[:, PD],
        base_mva * (to_injection @ angles_rad + shifted_injection),
        base_mva * (to_flow @ angles_rad + shifted_flow),
    ]
    names = [f"{kind} {row + 1}" for kind, row in zip(kinds, rows, strict=True)]
    return _reference("PYPOWER", numbers.astype("int64"), names, *tables)


def _by_pypowsybl(ours: pypsa.Network) -> Reference:
    """The flows are its own, of each state. Ratings and loads are as we converted them, before any saving."""

    def by_branch(attribute: str) -> Floats:
        return np.hstack([over_snapshots(ours, kind, attribute) for kind in BRANCH_KINDS])

    buses, branches = ours.buses.index, passive_branches(ours)
    is_present = np.hstack([presence(ours, kind) for kind in BRANCH_KINDS])
    flow_mw = np.where(is_present, by_branch(OWN_FLOW), np.nan)
    injection_mw = np.zeros((len(buses), len(flow_mw)))
    for end, sign in (("bus0", 1), ("bus1", -1)):
        np.add.at(injection_mw, buses.get_indexer(branches[end]), sign * np.nan_to_num(flow_mw.T))
    # It sends all of a flow through one of several branches of no reactance.
    flow_mw[:, branches.susceptance_mw_per_rad.abs() > 1e10] = np.nan
    rating_mw = np.where(is_present, by_branch("s_nom") * by_branch("s_max_pu"), np.nan)
    tables = rating_mw, np.full(len(branches), np.nan), bus_load_mw(ours, ours.loads), injection_mw.T, flow_mw
    return _reference("pypowsybl", buses, branches.index, *tables)
