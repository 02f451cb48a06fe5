"""A state in CGMES, UCTE-DEF, PSS/E or IIDM, read by pypowsybl, as case tables.

The conventions are those of pypowsybl's DC load flow, whose flows are kept to check ours against.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from chargeseg.config.grid import TemporaryLimit
from chargeseg.io.grids.case import BUS_COLUMNS, COLUMNS, CaseTables, completed
from chargeseg.io.grids.components import EMULATED, UNLIMITED_MW
from chargeseg.io.grids.faults import Places
from chargeseg.io.grids.importing import import_state, solve_dc
from chargeseg.io.grids.ledger import Ledger
from chargeseg.io.grids.ratings import ratings_mw
from chargeseg.io.grids.unpacking import State, in_natural_order

BASE_MVA = 100.0
# pypowsybl joins the ends of a branch with less than ten times this reactance.
JOINING_PU = 1e-9
_WITHOUT_EFFECT = {
    "overload_management_systems": "overload management systems",
    "voltage_angle_limits": "limits on voltage angles",
    "static_var_compensators": "static var compensators",
}


class Converted(NamedTuple):
    """`flow_mw` is pypowsybl's, by branch. `joined` gives the bus of each node that names none.

    `origin` is the format in which the grid was first written, which IIDM remembers.
    """

    case: CaseTables
    flow_mw: pd.Series
    joined: pd.Series
    ledger: Ledger
    origin: str


def convert(state: State, temporary_limit: TemporaryLimit | None) -> Converted:
    """A temporary limit becomes RATE_B."""
    return _Converter(*import_state(state, temporary_limit)).converted(temporary_limit)


def _first_unique(*candidates: pd.Series) -> pd.Series:
    """For each row, the first of the names that no other row has. The last is an id."""
    names = candidates[-1]
    for candidate in reversed(candidates):
        text = candidate.astype("str").str.strip()
        names = text.where((text != "") & ~text.duplicated(keep=False), names)
    return names.mask(names.duplicated(keep=False), candidates[-1])


class _Converter:
    """Tables are by pypowsybl's ids until the end. An end that is switched off has the bus ""."""

    def __init__(self, grid: Any, ledger: Ledger) -> None:
        self._grid, self._ledger, self._note = grid, ledger, ledger.note
        # The load flow overwrites the file's own solution.
        self._solved_buses, self._solved_mw = grid.get_buses(), grid.get_branches(all_attributes=True).p1
        solve_dc(grid, ledger.source)
        self._levels, self._buses = self._table("voltage_levels"), self._table("buses")
        self._generators, self._boundaries = self._table("generators"), self._table("boundary_lines")

    def _table(self, name: str) -> pd.DataFrame:
        table: pd.DataFrame = getattr(self._grid, f"get_{name}")(all_attributes=True)
        if table.empty:  # Its columns are then all numbers.
            kinds = {"str": "_id$|^name$|_key$|^energy_source$", "bool": "^(connected.?|paired|regulating)$"}
            types = {name: kind for kind, names in kinds.items() for name in table if re.search(names, name)}
            table = table.astype(types).rename(index=str)
        return table

    def _kv(self, levels: pd.Series) -> pd.Series:
        return levels.map(self._levels.nominal_v).astype(float)

    def _known_as(self, table: pd.DataFrame) -> pd.Series:
        """The ids of CGMES mean nothing to a reader."""
        ids = table.index.to_series().astype("str")
        return _first_unique(table.name, ids) if self._grid.source_format == "CGMES" else _first_unique(ids)

    def converted(self, temporary_limit: TemporaryLimit | None) -> Converted:
        ledger = self._ledger
        dc_lines, emulating = self._dc_lines()
        ratings = ratings_mw(self._grid, ledger, temporary_limit)
        branches = pd.concat([self._lines(), *self._transformers(), *self._borders()])
        branches = pd.concat([branches.assign(**ratings.reindex(branches.index, fill_value=0.0)), emulating])
        branches = branches.set_axis(_first_unique(branches.name, branches.index.to_series()).array)
        nodes = self._nodes()
        buses = self._live_buses(nodes.drop_duplicates("bus_id").set_index("bus_id"), branches)
        branches = self._live_branches(branches, buses.index)
        # An HVDC line into a part that is left out is a load where it starts.
        is_whole = dc_lines.F_BUS.isin(buses.index) & dc_lines.T_BUS.isin(buses.index)
        tables = {
            "bus": buses.set_axis(buses.label.array),
            "branch": branches,
            "dcline": dc_lines[is_whole],
            "load": self._loads(buses.index, dc_lines[~is_whole]),
            "gen": self._plants(buses.index),
            "storage": self._batteries(buses.index),
            "shunt": self._shunts(buses.index),
        }
        for name, table in tables.items():
            ends = table.columns.intersection(BUS_COLUMNS)
            tables[name] = table.assign(**{end: table[end].map(buses.label) for end in ends})
        self._note_unread()
        case = CaseTables(BASE_MVA, tables, Places(ledger.source), ledger.notes)
        ledger.compare(case, self._solution(branches, buses))
        others = nodes[nodes.bus_id.duplicated() & nodes.bus_id.isin(buses.index)]
        joined = others.bus_id.map(buses.label).set_axis(others.label.array)
        return Converted(case, branches.flow_mw.astype(float), joined, ledger, self._grid.source_format)

    def _live_branches(self, branches: pd.DataFrame, live_buses: pd.Index) -> pd.DataFrame:
        is_on = branches.F_BUS.isin(live_buses) & branches.T_BUS.isin(live_buses)
        self._note("Branches left out, as switched off or not energised", branches.index[~is_on])
        is_loop = is_on & (branches.F_BUS == branches.T_BUS)
        self._note("Branches left out, as closed switches join their ends", branches.index[is_loop])
        branches = branches[is_on & ~is_loop]
        is_joint = branches.BR_X.abs() < 10 * JOINING_PU
        self._note(f"Branches of no reactance, given {JOINING_PU:g} per unit", branches.index[is_joint])
        source_id = branches.source_id.mask(branches.source_id.isin(self._ledger.couplers), "")
        return branches.assign(BR_X=branches.BR_X.mask(is_joint, JOINING_PU), source_id=source_id)

    def _solution(self, branches: pd.DataFrame, buses: pd.DataFrame) -> pd.Series:
        """The file's flows, or else the AC flows that follow from its voltages. They are NaN if unknown."""
        solved = self._solved_buses
        if not solved.v_angle.fillna(0).any():
            solved = solved.iloc[:0]
        voltage = solved.v_mag / buses.BASE_KV * np.exp(1j * np.radians(solved.v_angle))
        one, two = (voltage.reindex(branches[end]).to_numpy(complex) for end in ("F_BUS", "T_BUS"))
        r, x, tap, shift = branches[["BR_R", "BR_X", "TAP", "SHIFT"]].to_numpy(float).T
        # Across a very small reactance, the rounding of the angles outweighs the flow.
        impedance = np.where(abs(x) > 5e-4, r + 1j * x, np.nan)
        with np.errstate(invalid="ignore"):
            one = one / tap * np.exp(-1j * np.radians(shift))
            flow_mw = pd.Series(BASE_MVA * (one * np.conj((one - two) / impedance)).real, branches.index)
        return branches.source_id.map(self._solved_mw).astype(float).fillna(flow_mw)

    def _nodes(self) -> pd.DataFrame:
        """What can name a bus: the file's nodes, or busbars where it has breakers. A bus's first one does."""
        nodes, busbars = self._table("bus_breaker_view_buses"), self._table("busbar_sections")
        has_breakers = nodes.voltage_level_id.map(self._levels.topology_kind) == "NODE_BREAKER"
        nodes = pd.concat([nodes[~has_breakers], busbars])[["name", "voltage_level_id", "bus_id"]]
        bare = self._buses[~self._buses.index.isin(nodes.bus_id)]
        nodes = pd.concat([nodes, bare[["voltage_level_id"]].assign(name="", bus_id=bare.index)])
        ids, names = nodes.index.to_series(), []
        if self._grid.source_format == "CGMES":
            placed = nodes.voltage_level_id.map(self._levels.name) + " " + nodes.name
            names = [nodes.name.mask(nodes.name.str.fullmatch(r"\d{1,2}"), ""), placed]
        elif self._grid.source_format == "PSS/E":
            names = [ids.str.removeprefix("B")]
        nodes = nodes.assign(label=_first_unique(*names, ids))[nodes.bus_id != ""]
        return nodes.sort_values("label", key=lambda names: names.map(in_natural_order))

    def _live_buses(self, named: pd.DataFrame, branches: pd.DataFrame) -> pd.DataFrame:
        """With a bus for each transformer's star point, and for the far end of each boundary line."""
        island, generators = self._buses.synchronous_component, self._generators
        fed = {island.mode().min(), *generators.bus_id[generators.target_p > 0].map(island)}
        named = named.assign(is_live=island.isin(fed))
        self._note("Buses left out, as no generator runs in their island", named.label[~named.is_live])
        named = named[named.is_live]
        substation = named.voltage_level_id.map(self._levels.substation_id)
        places = self._grid.get_extensions("substationPosition")
        if self._ledger.places:
            places = pd.DataFrame(self._ledger.places, ["longitude", "latitude"]).T
        title = substation.map(self._table("substations").name).fillna("")
        regulated = generators.bus_id[generators.regulating & (generators.regulation_mode == "VOLTAGE")]
        columns = {
            "label": named.label,
            "BUS_TYPE": np.where(named.index.isin(regulated), 2, 1),
            "BASE_KV": self._kv(named.voltage_level_id),
            "NAME": title.where(title != "", named.name).str.strip(),
            "LONGITUDE": substation.map(places.longitude).astype(float),
            "LATITUDE": substation.map(places.latitude).astype(float),
        }
        inner = branches[branches.inner_kv.notna() & branches.F_BUS.isin(named.index)]
        inner = inner.drop_duplicates("T_BUS")
        added = {"label": inner.inner_label, "BUS_TYPE": 1, "BASE_KV": inner.inner_kv, "NAME": ""}
        buses = pd.concat([pd.DataFrame(columns), pd.DataFrame(added).set_axis(inner.T_BUS.array)])
        return buses.assign(label=_first_unique(buses.label.astype(str), buses.index.to_series()))

    def _lines(self) -> pd.DataFrame:
        lines = self._table("lines")
        squared_kv = self._kv(lines.voltage_level1_id) * self._kv(lines.voltage_level2_id)
        return _branches(lines, self._known_as(lines), squared_kv)

    def _transformers(self) -> Iterator[pd.DataFrame]:
        table = self._table("2_windings_transformers")
        kv1, kv2 = self._kv(table.voltage_level1_id), self._kv(table.voltage_level2_id)
        yield _tapped(table, self._known_as(table), "", kv1, kv2)
        table = self._table("3_windings_transformers")
        names = self._known_as(table)
        self._note("Three-winding transformers, each read as three that meet at a star bus", names)
        for leg in "123" if len(table) else "":
            ends = table.assign(bus1_id=table[f"bus{leg}_id"], bus2_id=table.index, p1=table[f"p{leg}"])
            kv = self._kv(table[f"voltage_level{leg}_id"])
            legs = _tapped(ends, names + f" winding {leg}", leg, kv, table.rated_u0)
            legs = legs.assign(inner_kv=table.rated_u0, inner_label=names + " star", source_side=int(leg))
            yield legs.add_suffix(f" winding {leg}", axis=0)

    def _borders(self) -> Iterator[pd.DataFrame]:
        """Two boundary lines that are paired are one tie line. One alone ends at a bus with its exchange."""
        if self._boundaries.empty:
            return
        halves, ties = self._boundaries, self._table("tie_lines")
        halves = halves.assign(kv=self._kv(halves.voltage_level_id))
        halves = halves.assign(bus1_id=halves.bus_id, p1=halves.p, g1=halves.g, b1=halves.b)
        one, two = (halves.loc[ties[f"boundary_line{end}_id"]].set_axis(ties.index) for end in (1, 2))
        unbalanced = ties.index[(one.p0 + two.p0).abs() > 1]
        self._note("Tie lines whose halves' exchanges do not cancel, and are left out", unbalanced)
        whole = one.assign(bus2_id=two.bus_id, r=one.r + two.r, x=one.x + two.x, g2=two.g, b2=two.b)
        yield _branches(whole, self._known_as(ties), one.kv * two.kv)
        alone = halves.assign(bus2_id=halves.index, g2=0.0, b2=0.0)[~halves.paired]
        names = self._known_as(alone)
        held = names[alone.connected]
        self._note("Boundary lines whose exchange is held, as a load at their far end", held)
        far = _first_unique(alone.pairing_key, names + " boundary")
        yield _branches(alone, names, alone.kv**2).assign(inner_kv=alone.kv, inner_label=far)

    def _dc_lines(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Those that hold their power, and as branches those that emulate an AC line."""
        if (lines := self._table("hvdc_lines")).empty:
            return completed("dcline", pd.DataFrame()), pd.DataFrame()
        stations = pd.concat([self._table(f"{kind}_converter_stations") for kind in ("vsc", "lcc")])
        lines = lines.assign(name=self._known_as(lines))
        self._note("HVDC lines left out, as switched off", lines.name[~(lines.connected1 & lines.connected2)])
        lines = lines[lines.connected1 & lines.connected2]
        one, two = (stations.loc[lines[f"converter_station{end}_id"]].set_axis(lines.index) for end in (1, 2))
        is_forward = lines.converters_mode == "SIDE_1_RECTIFIER_SIDE_2_INVERTER"
        rectified_mw = lines.target_p * (1 - one.loss_factor.where(is_forward, two.loss_factor) / 100)
        arriving_mw = rectified_mw - lines.r * (rectified_mw / lines.nominal_v) ** 2
        inverted_mw = arriving_mw * (1 - two.loss_factor.where(is_forward, one.loss_factor) / 100)
        sent_mw = lines.target_p.where(is_forward, -inverted_mw)
        received_mw = inverted_mw.where(is_forward, -lines.target_p)

        droop = self._grid.get_extensions("hvdcAngleDroopActivePowerControl").reindex(lines.index)
        start, end = (self._buses.reindex(side.bus_id).set_axis(lines.index) for side in (one, two))
        is_set = droop.enabled.eq(True) & (start.synchronous_component == end.synchronous_component)
        # One at its limit no longer answers to the angle, and keeps the power that pypowsybl finds.
        is_free = (droop.p0 + droop.droop * (start.v_angle - end.v_angle) - one.p).abs() < 0.01
        emulates = is_set & is_free & (droop.droop > 0)
        sent_mw, received_mw = sent_mw.mask(is_set, one.p), received_mw.mask(is_set, -two.p)
        self._note(
            "HVDC lines that emulate an AC line, read as one that counts as overloaded where it reaches its "
            "range, beyond which the flows on other branches are understated",
            lines.name[emulates],
        )
        # A rating holds in both directions, so the narrower one counts. A rating of 0 would be none.
        ranges_mw = self._grid.get_extensions("hvdcOperatorActivePowerRange").reindex(lines.index)
        range_mw = ranges_mw.assign(most=lines.max_p).min(axis=1).astype(float).clip(lower=0.1)
        ends = {"name": lines.name, "F_BUS": one.bus_id, "T_BUS": two.bus_id}
        loss_share = (1 - received_mw / sent_mw).where(sent_mw != 0, 0.0)
        held = pd.DataFrame(ends).assign(PF=sent_mw, LOSS1=loss_share, PMIN=-lines.max_p, PMAX=lines.max_p)
        branches = pd.DataFrame(COLUMNS["branch"] | ends).assign(flow_mw=one.p, source_side=EMULATED)
        branches = branches.assign(BR_X=np.radians(BASE_MVA / droop.droop), SHIFT=-droop.p0 / droop.droop)
        return held[~emulates].set_index("name"), branches.assign(RATE_A=range_mw, RATE_B=range_mw)[emulates]

    def _connected(self, noun: str, table: pd.DataFrame, live: pd.Index) -> pd.DataFrame:
        table = table.assign(BUS=table.bus_id).set_axis(self._known_as(table).array)
        self._note(f"{noun} left out, as switched off or not energised", table.index[~table.BUS.isin(live)])
        return table[table.BUS.isin(live)]

    def _loads(self, live: pd.Index, cut_dc_lines: pd.DataFrame) -> pd.DataFrame:
        """With all else that draws a fixed power."""
        loads = self._connected("Loads", self._table("loads"), live)
        alone, buses, cut = self._boundaries[~self._boundaries.paired], self._buses, cut_dc_lines
        made = self._table("boundary_lines_generation").reindex(alone.index).filter(like="target").fillna(0)
        buses = buses[buses.fictitious_p0.fillna(0) != 0]
        parts = {
            "": {"BUS": loads.BUS, "PD": loads.p0, "QD": loads.q0},
            " exchange": {"BUS": alone.index, "PD": alone.p0 - made.target_p, "QD": alone.q0 - made.target_q},
            " mismatch": {"BUS": buses.index, "PD": buses.fictitious_p0, "QD": buses.fictitious_q0},
            " end 1": {"BUS": cut.F_BUS, "PD": cut.PF},
            " end 2": {"BUS": cut.T_BUS, "PD": cut.PF * (cut.LOSS1 - 1)},
        }
        demand = pd.concat(pd.DataFrame(part).add_suffix(suffix, axis=0) for suffix, part in parts.items())
        return demand[demand.BUS.isin(live)]

    def _plants(self, live: pd.Index) -> pd.DataFrame:
        plants = self._connected("Generators", self._generators, live)
        is_local = (plants.regulated_bus_id == plants.bus_id) & (plants.regulation_mode == "VOLTAGE")
        # A plant that stands still is connected all the same.
        min_mw = plants.min_p.mask((plants.target_p == 0) & (plants.min_p > 0), 0)
        columns = {
            "GEN_BUS": plants.BUS,
            "PG": plants.target_p,
            "QG": plants.local_target_q,
            "VG": (plants.regulation_value / self._kv(plants.voltage_level_id)).where(is_local, 1.0),
            "PMIN": min_mw.clip(-UNLIMITED_MW, UNLIMITED_MW),
            "PMAX": plants.max_p.clip(-UNLIMITED_MW, UNLIMITED_MW),
            "FUEL": plants.energy_source.str.lower(),
        }
        return pd.DataFrame(columns)

    def _batteries(self, live: pd.Index) -> pd.DataFrame:
        batteries = self._connected("Batteries", self._table("batteries"), live)
        return batteries.assign(PS=-batteries.target_p)

    def _shunts(self, live: pd.Index) -> pd.DataFrame:
        shunts = self._connected("Shunts", self._table("shunt_compensators"), live)
        # PSS/E states a shunt's conductance in MW, and draws it as a load. Elsewhere it stands for losses.
        squared_kv, draws = self._kv(shunts.voltage_level_id) ** 2, self._ledger.format.startswith("PSS/E")
        lossy = shunts.index[(shunts.g.fillna(0) != 0) & (not draws)]
        self._note("Shunts whose conductance is left out, as in pypowsybl's DC load flow", lossy)
        return shunts.assign(BS=shunts.b * squared_kv, GS=shunts.g.fillna(0) * squared_kv * draws)

    def _note_unread(self) -> None:
        notes, shifters = self._ledger.notes, self._table("phase_tap_changers")
        held = shifters.index[shifters.regulating]
        self._note("Phase shifters that regulate, and are held at their tap", held)
        for table, noun in _WITHOUT_EFFECT.items():
            self._note(
                f"Not read, and so without effect, are {noun}", getattr(self._grid, f"get_{table}")().index
            )
        if len(switches := self._table("switches")):
            notes.append(
                f"Switches: {(~switches.open).sum()} closed, which join their nodes into one bus and have no "
                f"rating, and {switches.open.sum()} open."
            )
            has_limit = switches.index.isin([limit.element_id for limit in self._ledger.limits])
            limited = self._known_as(switches)[has_limit & ~switches.open]
            self._note("Closed switches whose LIMIT IS NOT APPLIED, and which never overload", limited)
        notes.append("Limits in amperes are read as MW at nominal voltage, and the lower end counts.")


def _branches(table: pd.DataFrame, names: pd.Series, squared_kv: pd.Series) -> pd.DataFrame:
    """From the columns of pypowsybl's lines, in ohms and siemens. `inner_kv` is for a bus that we add."""
    base_ohm = squared_kv / BASE_MVA
    columns = {
        "name": names,
        "source_id": table.index,
        "F_BUS": table.bus1_id,
        "T_BUS": table.bus2_id,
        "BR_R": table.r / base_ohm,
        "BR_X": table.x / base_ohm,
        "BR_G": (table.g1 + table.g2) * base_ohm,
        "BR_B": (table.b1 + table.b2) * base_ohm,
        "G_FROM_EXCESS": (table.g1 - table.g2) / 2 * base_ohm,
        "B_FROM_EXCESS": (table.b1 - table.b2) / 2 * base_ohm,
        "flow_mw": table.p1,
        "inner_kv": np.nan,
        "inner_label": "",
    }
    return pd.DataFrame(COLUMNS["branch"] | columns, table.index)


def _tapped(table: pd.DataFrame, names: pd.Series, leg: str, kv1: pd.Series, kv2: pd.Series) -> pd.DataFrame:
    """The ideal transformer is at the first end, and the impedance is on the second end's side of it."""
    r, x, g, b = (table[f"{name}{leg}_at_current_tap"] for name in "rxgb")
    branches = _branches(table.assign(r=r, x=x, g1=g, b1=b, g2=0.0, b2=0.0), names, kv2**2)
    return branches.assign(TAP=kv2 / kv1 / table[f"rho{leg}"], SHIFT=-table[f"alpha{leg}"], TRANSFORMER=True)
