"""PowerModels' network data, as JSON.

With `per_unit`, powers are in units of baseMVA, angles are in radians, and costs are for such powers.
Without it, units are MATPOWER's. A branch's impedance and shunts are per unit either way.
"""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from chargeseg import sizes
from chargeseg.errors import InputError
from chargeseg.io.grids.case import COLUMNS, PIECEWISE, CaseTables, decode
from chargeseg.io.grids.faults import Places

# Parsed, JSON takes several times its size in memory.
MAX_JSON_BYTES = 256 * 1024**2
_SPELLINGS = {column: column.lower() for columns in COLUMNS.values() for column in columns}
_SPELLINGS |= {"BUS": "its bus", "gencost": "gen", "dclinecost": "dcline"}
_WITHOUT_EFFECT = {"areas", "gentype", "genfuel", "source_version", "nw"}
_PANDAPOWER_MARKS = {"pm_model", "pm_solver", "correct_pm_network_data", "sourcetype"}
_FROM_PANDAPOWER = (
    "Set net.line['max_loading_percent'] = 100, and likewise for trafo and trafo3w, or the ratings are lost. "
    "Then export it with pandapower.converter.matpower.to_mpc(net, 'grid.mat', init='flat'), and give that "
    "file. It numbers the buses from 1."
)
# Published limits of DC lines are rounded, so those of the two ends can miss each other by this much.
_ROUNDING_MW = 1e-3


def powermodels_tables(path: Path, source: str) -> dict[str, CaseTables]:
    """The networks of a multinetwork by their keys, or the only one."""
    data = parsed if isinstance(parsed := _parse(path), dict) else {}
    _refuse_pandapower(data, source)
    if "nw" not in data:
        return {"": _tables(data, source)}
    networks = Components(data, "nw", Places(source))
    if networks.index.empty:
        raise InputError(f'{source}: is a multinetwork with no network in "nw".')
    return {key: _tables(data | data["nw"][key], f"{source}, nw '{key}'") for key in networks.index}


def _parse(path: Path) -> Any:
    too_deep = InputError(f"{path}: is nested more than {sizes.MAX_NESTING} levels deep, which is the limit.")

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(members := dict(pairs)) < len(pairs):
            ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
            raise InputError(f"{path}: one object has the key {key[:40]!r} twice. Rename or remove one.")
        return members

    try:
        # As floats, whole numbers of any length stay within what NumPy takes.
        data = json.loads(decode(path.read_bytes()), object_pairs_hook=unique, parse_int=float)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{path}, {place}: is not JSON, or is cut short ({error.msg}).") from None
    except RecursionError:
        raise too_deep from None
    if _nests(data, sizes.MAX_NESTING):
        raise too_deep
    return data


def _nests(value: object, levels: int) -> bool:
    """Whether lists and objects lie in each other more than so many levels deep."""
    if not isinstance(value, dict | list):
        return False
    members = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_nests(member, levels - 1) for member in members)


class Components:
    """In the order of their keys as numbers, since Julia writes them in no order."""

    def __init__(self, data: Mapping[str, Any], kind: str, places: Places) -> None:
        entries = data.get(kind) or {}
        if not isinstance(entries, dict) or not all(isinstance(entry, dict) for entry in entries.values()):
            raise InputError(f'{places.source}: "{kind}" must be an object with one object for each {kind}.')
        keys = sorted(entries, key=lambda key: (len(key), key))
        self._entries = [entries[key] for key in keys]
        self._kind, self._places = kind, places
        self.index = pd.Index(keys, dtype="str")

    def values(self, *spellings: str) -> pd.Series:
        """The first of these fields that each component has, or None."""
        found = [
            next((entry[name] for name in spellings if entry.get(name) is not None), None)
            for entry in self._entries
        ]
        return pd.Series(found, self.index, dtype=object)

    def has(self, name: str) -> pd.Series:
        return pd.Series([name in entry for entry in self._entries], self.index, dtype=bool)

    def numbers(self, name: str, default: float | pd.Series | None = None) -> pd.Series:
        """Without a default, the field must be there and finite."""
        values = self.values(name)
        self.refuse((not isinstance(one, float | bool | None) for one in values), f"{name} is not a number")
        numbers = values.astype(float)
        if default is None:
            self.refuse(~np.isfinite(numbers), f"{name} is missing or not finite")
            return numbers
        return numbers.fillna(default)

    def limit(self, name: str, unlimited: float) -> pd.Series:
        """Julia writes an infinite number as null."""
        self.refuse(~self.has(name), f"{name} is missing")
        return self.numbers(name, unlimited)

    def text(self, *spellings: str) -> pd.Series:
        return self.values(*spellings).map(_as_text).astype("str")

    def bus(self, name: str) -> pd.Series:
        buses = self.text(name)
        self.refuse(buses == "", f"{name} is missing")
        return buses

    def refuse(self, wrong: Iterable[bool], cause: str) -> None:
        self._places.refuse(pd.Series(list(wrong), self.index, dtype=bool), self._kind, cause)


def _as_text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.16g}"
    words = value.split() if isinstance(value, str) else []
    # JSON can escape characters that no result file can hold.
    return "".join(filter(str.isprintable, " ".join(words)))


def _refuse_pandapower(data: Mapping[str, Any], source: str) -> None:
    if "pandapower" in _as_text(data.get("_module")) or {"ext_grid", "trafo", "line"} <= set(data):
        raise InputError(f"{source}: is a pandapower network, which is not read. {_FROM_PANDAPOWER}")
    if marks := sorted(_PANDAPOWER_MARKS.intersection(data)):
        raise InputError(
            f'{source}: was written by pandapower (it has "{marks[0]}"), which says per_unit but holds MW, '
            f"in units that differ from field to field. {_FROM_PANDAPOWER}"
        )


def _tables(data: Mapping[str, Any], source: str) -> CaseTables:
    base_mva, per_unit = _units(data, source)
    unit_mw, unit_deg = (base_mva, np.degrees(1)) if per_unit else (1.0, 1.0)
    places, notes = Places(source, '"{table}"', spellings=_SPELLINGS), _unread(data)
    parts = {kind: Components(data, kind, places) for kind in COLUMNS}
    buses = _buses(parts["bus"])
    tables = {
        "bus": buses,
        "load": _attached(parts, "load", ("pd", "qd"), buses.index, unit_mw),
        "shunt": _attached(parts, "shunt", ("gs", "bs"), buses.index, unit_mw),
        "gen": _generators(parts["gen"], Components(data, "genfuel", places), unit_mw, notes),
        "branch": _branches(parts["branch"], unit_mw, unit_deg, notes),
        "dcline": _dc_lines(parts["dcline"], unit_mw),
        "switch": _switches(parts["switch"], unit_mw),
        "storage": _storage(parts["storage"], unit_mw, "source_type" in data, notes),
    }
    return CaseTables(base_mva, tables, places, notes)


def _units(data: Mapping[str, Any], source: str) -> tuple[float, bool]:
    for key in ("bus", "gen", "branch", "baseMVA"):
        if not data.get(key):
            raise InputError(f'{source}: has no "{key}", so it is not a network in PowerModels\' format.')
    if data.get("conductors", 1) != 1:
        raise InputError(f"{source}: has several conductors, and only a balanced grid can be read.")
    base_mva, per_unit = data["baseMVA"], data.get("per_unit")
    if not isinstance(base_mva, float) or not 0 < base_mva < np.inf:
        raise InputError(f"{source}: baseMVA must be a positive number.")
    if not isinstance(per_unit, bool):
        raise InputError(
            f'{source}: set "per_unit" to true if powers are in units of baseMVA, or false for MW.'
        )
    return base_mva, per_unit


def _unread(data: Mapping[str, Any]) -> list[str]:
    collections = {key for key, value in data.items() if value and isinstance(value, dict | list)}
    others = sorted(collections - set(COLUMNS) - _WITHOUT_EFFECT)
    return [f"Not read, and so without effect: {', '.join(map(repr, others))}."] if others else []


def _buses(buses: Components) -> pd.DataFrame:
    names = buses.text("index", "bus_i")
    names = names.where(names != "", buses.index.to_series())
    buses.refuse(names.duplicated(), "another bus has the same index")
    pairs = [[np.nan, np.nan] if pair in (None, []) else pair for pair in buses.values("coord")]
    buses.refuse([not _are_numbers(pair) or len(pair) != 2 for pair in pairs], "coord is not two numbers")
    longitude, latitude = (pd.Series(axis, buses.index) for axis in np.transpose(pairs))
    columns = {
        "BUS_TYPE": buses.numbers("bus_type", 1).where(buses.numbers("status", 1) != 0, 4),
        "BASE_KV": buses.numbers("base_kv", 0),
        "VM": buses.numbers("vm", 1),
        "NAME": buses.text("name", "bus_name"),
        "LONGITUDE": buses.numbers("longitude", buses.numbers("lon", longitude)),
        "LATITUDE": buses.numbers("latitude", buses.numbers("lat", latitude)),
    }
    return pd.DataFrame(columns).set_axis(names.array)


def _attached(
    parts: Mapping[str, Components], kind: str, powers: tuple[str, str], bus_names: pd.Index, unit_mw: float
) -> pd.DataFrame:
    """Loads or shunts. Before version 0.6 of PowerModels, they were fields of the bus."""
    own, buses = parts[kind], parts["bus"]
    active, reactive = powers
    if own.index.empty:
        values = {name.upper(): unit_mw * buses.numbers(name, 0).to_numpy() for name in powers}
        table = pd.DataFrame({"BUS": bus_names, **values}, bus_names)
        return table[table[list(values)].any(axis=1)]
    buses.refuse(buses.numbers(active, 0) != 0, f'it has {active} though "{kind}" is there too. Keep one')
    columns = {
        "BUS": own.bus(f"{kind}_bus"),
        "STATUS": own.numbers("status", 1),
        active.upper(): unit_mw * own.numbers(active),
        reactive.upper(): unit_mw * own.numbers(reactive, 0),
    }
    return pd.DataFrame(columns)


def _generators(generators: Components, fuels: Components, unit_mw: float, notes: list[str]) -> pd.DataFrame:
    costs, status = _costs(generators, unit_mw), _status(generators, "gen_status").clip(lower=0)
    if free := (costs.isna() & (status > 0)).sum():
        notes.append(f"Generators with no cost, which are taken to cost nothing: {free}.")
    own_fuel = generators.text("fuel", "genfuel", "type", "category")
    columns = {
        "GEN_BUS": generators.bus("gen_bus"),
        "STATUS": status,
        "PG": unit_mw * generators.numbers("pg", np.nan),
        "QG": unit_mw * generators.numbers("qg", 0),
        "VG": generators.numbers("vg", 1),
        "PMIN": unit_mw * generators.limit("pmin", -np.inf),
        "PMAX": unit_mw * generators.limit("pmax", np.inf),
        "FUEL": fuels.text("col_1").reindex(generators.index).fillna(own_fuel),
        "COST": costs,
    }
    return pd.DataFrame(columns)


def _branches(branches: Components, unit_mw: float, unit_deg: float, notes: list[str]) -> pd.DataFrame:
    by_current = (branches.numbers("rate_a", 0) == 0) & (branches.numbers("c_rating_a", 0) != 0)
    if by_current.any():
        notes.append(f"Branches rated by c_rating_a, at nominal voltage: {by_current.sum()}.")
    half_charging = branches.numbers("br_b", 0) / 2
    b_from, b_to = branches.numbers("b_fr", half_charging), branches.numbers("b_to", half_charging)
    g_from, g_to = branches.numbers("g_fr", 0), branches.numbers("g_to", 0)
    columns = {
        **_ends(branches, "br_status"),
        "BR_R": branches.numbers("br_r", 0),
        "BR_X": branches.numbers("br_x"),
        "BR_G": g_from + g_to,
        "BR_B": b_from + b_to,
        "G_FROM_EXCESS": (g_from - g_to) / 2,
        "B_FROM_EXCESS": (b_from - b_to) / 2,
        "RATE_A": unit_mw * branches.numbers("rate_a", 0).mask(by_current, branches.numbers("c_rating_a", 0)),
        "RATE_B": unit_mw * branches.numbers("rate_b", branches.numbers("c_rating_b", 0)),
        "RATE_C": unit_mw * branches.numbers("rate_c", branches.numbers("c_rating_c", 0)),
        "TAP": branches.numbers("tap", 1),
        "SHIFT": unit_deg * branches.numbers("shift", 0),
        "ANGMIN": unit_deg * branches.numbers("angmin", -np.inf),
        "ANGMAX": unit_deg * branches.numbers("angmax", np.inf),
        "TRANSFORMER": branches.numbers("transformer", 0) != 0,
    }
    return pd.DataFrame(columns)


def _dc_lines(lines: Components, unit_mw: float) -> pd.DataFrame:
    """Each end has limits on what enters there, and what enters at both ends adds up to the loss."""
    fixed_loss_mw, loss_share = unit_mw * lines.numbers("loss0", 0), lines.numbers("loss1", 0)
    lines.refuse(loss_share >= 1, "loss1 must be below 1")
    least_sent_mw = (fixed_loss_mw - unit_mw * lines.numbers("pmaxt", np.inf)) / (1 - loss_share)
    most_sent_mw = (fixed_loss_mw - unit_mw * lines.numbers("pmint", -np.inf)) / (1 - loss_share)
    min_mw = np.maximum(unit_mw * lines.limit("pminf", -np.inf), least_sent_mw)
    max_mw = np.minimum(unit_mw * lines.limit("pmaxf", np.inf), most_sent_mw)
    columns = {
        **_ends(lines, "br_status"),
        "PF": unit_mw * lines.numbers("pf", np.nan),
        "PMIN": min_mw.mask((min_mw - max_mw).between(0, _ROUNDING_MW), max_mw),
        "PMAX": max_mw,
        "LOSS0": fixed_loss_mw,
        "LOSS1": loss_share,
        "COST": _costs(lines, unit_mw),
    }
    return pd.DataFrame(columns)


def _switches(switches: Components, unit_mw: float) -> pd.DataFrame:
    rating_mw = unit_mw * switches.numbers("thermal_rating", switches.numbers("current_rating", 0))
    return pd.DataFrame(
        {**_ends(switches, "status"), "CLOSED": switches.numbers("state"), "RATE_A": rating_mw}
    )


def _storage(storage: Components, unit_mw: float, is_parsed: bool, notes: list[str]) -> pd.DataFrame:
    """PowerModels leaves `ps` in MW when it makes a case per unit, but its solutions have it per unit."""
    drawn = storage.numbers("ps", np.nan)
    ratings = [storage.numbers(f"{name}_rating", np.inf) for name in ("charge", "discharge", "thermal")]
    is_beyond = drawn.abs() > 1.001 * np.minimum(ratings[0].where(drawn > 0, ratings[1]), ratings[2])
    in_mw = not (storage.has("sc") | storage.has("se")).any() and (is_parsed or is_beyond.any())
    drawn_mw = drawn if in_mw else unit_mw * drawn
    if unit_mw != 1 and drawn.abs().sum():
        unit = "in MW, as PowerModels leaves it in a case" if in_mw else "per unit, as in a solution"
        notes.append(f"Storage's ps is read {unit}: {drawn_mw.sum():,.1f} MW drawn in all.")
    return pd.DataFrame(
        {"BUS": storage.bus("storage_bus"), "STATUS": storage.numbers("status", 1), "PS": drawn_mw}
    )


def _status(components: Components, name: str) -> pd.Series:
    return components.numbers(name, components.numbers("status", 1))


def _ends(components: Components, status: str) -> dict[str, pd.Series]:
    buses = {"F_BUS": components.bus("f_bus"), "T_BUS": components.bus("t_bus")}
    return {**buses, "STATUS": _status(components, status)}


def _costs(units: Components, unit_mw: float) -> pd.Series:
    listed, models = units.values("cost"), units.numbers("model", np.nan)
    units.refuse(
        [cost is not None and not _are_numbers(cost) for cost in listed], "cost is not a list of numbers"
    )
    units.refuse(listed.map(bool).astype(bool) & models.isna(), "it has a cost, but no model (1 or 2)")
    rows = [
        _cost_row(model, cost, unit_mw) if cost else None for model, cost in zip(models, listed, strict=True)
    ]
    return pd.Series(rows, units.index, dtype=object)


def _cost_row(model: float, cost: list[float], unit_mw: float) -> np.ndarray:
    numbers = np.array(cost)
    if model == PIECEWISE:
        numbers[::2] *= unit_mw
        return np.r_[model, 0, 0, len(numbers) / 2, numbers]
    degrees = np.arange(len(numbers))[::-1]
    return np.r_[model, 0, 0, len(numbers), numbers * unit_mw**-degrees]


def _are_numbers(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(item, float) for item in value)
