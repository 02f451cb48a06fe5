"""A state in CGMES, UCTE-DEF, PSS/E or IIDM, read by pypowsybl, as case tables.

The conventions are those of pypowsybl's DC load flow, whose flows are kept to check ours against.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from chargeseg.config.grid import TemporaryLimit
from chargeseg.errors import first_of
from chargeseg.io.grids.case import COLUMNS, CaseTables, Places
from chargeseg.io.grids.components import EMULATED, SOURCE_COLUMNS, UNLIMITED_MW
from chargeseg.io.grids.importing import import_state, solve_dc
from chargeseg.io.grids.ledger import Ledger, Limit
from chargeseg.io.grids.unpacking import State, in_natural_order

BASE_MVA = 100.0
# pypowsybl joins the ends of a branch with less than ten times this reactance.
JOINING_PU = 1e-9
# Files write this, or more, for a limit that is none. At a low voltage so many amperes can be a true limit.
_NO_LIMIT, _NO_LIMIT_MW = 99_999, 10_000
_WITHOUT_EFFECT = {
    "overload_management_systems": "overload management systems",
    "voltage_angle_limits": "limits on voltage angles",
    "static_var_compensators": "static var compensators",
}


class Converted(NamedTuple):
    """`flow_mw` is pypowsybl's, by branch. `joined` gives the bus of each node that names none.

    `nodes_are_known` is true of a format whose users name any node, and not only one of each bus.
    """

    case: CaseTables
    flow_mw: pd.Series
    joined: pd.Series
    nodes_are_known: bool
    ledger: list[str]


def convert(state: State, temporary_limit: TemporaryLimit | None) -> Converted:
    """A temporary limit becomes RATE_B."""
    grid, ledger = import_state(state, temporary_limit)
    return _Converter(grid, ledger, temporary_limit).converted()


def _first_unique(*candidates: pd.Series) -> pd.Series:
    """For each row, the first of the names that no other row has. The last is an id."""
    names = candidates[-1]
    for candidate in reversed(candidates):
        text = candidate.astype("str").str.strip()
        names = text.where((text != "") & ~text.duplicated(keep=False), names)
    return names.mask(names.duplicated(keep=False), candidates[-1])


class _Converter:
    """Tables are by pypowsybl's ids until the end. An end that is switched off has the bus ""."""

    def __init__(self, grid: Any, ledger: Ledger, temporary_limit: TemporaryLimit | None) -> None:
        self._grid, self._ledger, self._temporary_limit = grid, ledger, temporary_limit
        self._notes = ledger.notes
        # The load flow overwrites the file's own solution.
        self._solved_buses, self._solved_mw = grid.get_buses(), grid.get_branches(all_attributes=True).p1
        solve_dc(grid, ledger.source)
        self._levels, self._buses = self._table("voltage_levels"), self._table("buses")
        self._generators, self._boundaries = self._table("generators"), self._table("boundary_lines")
        self._windings = self._table("3_windings_transformers")

    def _table(self, name: str) -> pd.DataFrame:
        table: pd.DataFrame = getattr(self._grid, f"get_{name}")(all_attributes=True)
        if table.empty:  # Its columns are then all numbers.
            kinds = {"str": "_id$|^name$|_key$|^energy_source$", "bool": "^(connected.?|paired|regulating)$"}
            types = {column: kind for kind, names in kinds.items() for column in table.filter(regex=names)}
            table = table.astype(types).rename(index=str)
        return table

    def _kv(self, levels: pd.Series) -> pd.Series:
        return levels.map(self._levels.nominal_v).astype(float)

    def _known_as(self, table: pd.DataFrame) -> pd.Series:
        """The ids of CGMES mean nothing to a reader."""
        ids = table.index.to_series().astype("str")
        return _first_unique(table.name, ids) if self._grid.source_format == "CGMES" else _first_unique(ids)

    def _note(self, what: str, names: pd.Series | pd.Index) -> None:
        if len(names):
            self._notes.append(f"{what}: {len(names)} ({first_of(names, 3)}).")

    def converted(self) -> Converted:
        dc_lines, emulating = self._dc_lines()
        branches = pd.concat(
            [self._lines(), self._transformers(), *self._legs(), *self._borders(), emulating]
        )
        branches = branches.set_axis(_first_unique(branches.name, branches.index.to_series()).array)
        nodes = self._nodes()
        buses = self._live_buses(nodes.drop_duplicates("bus_id").set_index("bus_id"), branches)
        is_on = branches.F_BUS.isin(buses.index) & branches.T_BUS.isin(buses.index)
        self._note("Branches left out, as switched off or not energised", branches.index[~is_on])
        is_loop = is_on & (branches.F_BUS == branches.T_BUS)
        self._note("Branches left out, as closed switches join their ends", branches.index[is_loop])
        branches = branches[is_on & ~is_loop]
        is_new = branches.source_id.isin(self._ledger.unknown_to_pypowsybl)
        branches = branches.assign(source_id=branches.source_id.mask(is_new, ""))
        is_joint = branches.BR_X.abs() < 10 * JOINING_PU
        self._note(f"Branches of no reactance, given {JOINING_PU:g} per unit", branches.index[is_joint])
        # An HVDC line into a part that is left out is a load where it starts.
        is_whole = dc_lines.F_BUS.isin(buses.index) & dc_lines.T_BUS.isin(buses.index)
        tables = {
            "bus": buses.set_axis(buses.label.array),
            "branch": branches.assign(BR_X=branches.BR_X.mask(is_joint, JOINING_PU)),
            "dcline": dc_lines[is_whole],
            **self._injections(buses.index, dc_lines[~is_whole]),
            "switch": pd.DataFrame(),
        }
        for name, table in tables.items():
            ends = table.columns.intersection(["BUS", "GEN_BUS", "F_BUS", "T_BUS"])
            table = table.assign(STATUS=1.0, **{end: table[end].map(buses.label) for end in ends})
            columns = COLUMNS[name] + SOURCE_COLUMNS * (name == "branch")
            tables[name] = table.reindex(columns=columns, fill_value=0.0)
        self._note_unread()
        others = nodes[nodes.bus_id.duplicated() & nodes.bus_id.isin(buses.index)]
        case = CaseTables(
            BASE_MVA, tables, Places(self._ledger.source, "{table}", "{table} '{row}'", ""), self._notes
        )
        self._ledger.compare(case, self._solution(branches, buses))
        return Converted(
            case,
            branches.flow_mw.astype(float),
            others.bus_id.map(buses.label).set_axis(others.label.array),
            self._grid.source_format in ("UCTE", "PSS/E"),
            self._ledger.lines,
        )

    def _solution(self, branches: pd.DataFrame, buses: pd.DataFrame) -> pd.Series:
        """The file's flows, or else the AC flows that follow from its voltages. They are NaN if unknown."""
        solved = self._solved_buses
        if not solved.v_angle.fillna(0).any():
            solved = solved.iloc[:0]
        voltage = solved.v_mag / buses.BASE_KV * np.exp(1j * np.radians(solved.v_angle))
        one, two = (voltage.reindex(branches[end]).to_numpy(complex) for end in ("F_BUS", "T_BUS"))
        r, x, tap, shift = branches[["BR_R", "BR_X", "TAP", "SHIFT"]].to_numpy(float).T
        # Across a very small reactance, the rounding of the angles outweighs the flow.
        with np.errstate(invalid="ignore"):
            one = one / tap * np.exp(-1j * np.radians(shift))
            flow_mw = (
                BASE_MVA * (one * np.conj((one - two) / np.where(abs(x) > 5e-4, r + 1j * x, np.nan))).real
            )
        stated_mw = branches.source_id.map(self._solved_mw).astype(float)
        return stated_mw.fillna(pd.Series(flow_mw, branches.index))

    def _nodes(self) -> pd.DataFrame:
        """What can name a bus: the file's nodes, or busbars where it has breakers. A bus's first one does."""
        nodes, busbars = self._table("bus_breaker_view_buses"), self._table("busbar_sections")
        has_breakers = nodes.voltage_level_id.map(self._levels.topology_kind) == "NODE_BREAKER"
        nodes = pd.concat([nodes[~has_breakers], busbars])[["name", "voltage_level_id", "bus_id"]]
        bare = self._buses[~self._buses.index.isin(nodes.bus_id)]
        nodes = pd.concat([nodes, bare[["voltage_level_id"]].assign(name="", bus_id=bare.index)])
        ids = nodes.index.to_series()
        if self._grid.source_format == "CGMES":
            placed = nodes.voltage_level_id.map(self._levels.name) + " " + nodes.name
            labels = _first_unique(nodes.name.mask(nodes.name.str.fullmatch(r"\d{1,2}"), ""), placed, ids)
        else:
            labels = _first_unique(
                ids.str.removeprefix("B") if self._grid.source_format == "PSS/E" else ids, ids
            )
        nodes = nodes.assign(label=labels)[nodes.bus_id != ""]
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
            "VM": 1.0,
            "NAME": title.where(title != "", named.name).str.strip(),
            "LONGITUDE": substation.map(places.longitude).astype(float),
            "LATITUDE": substation.map(places.latitude).astype(float),
        }
        inner = branches[branches.inner_kv.notna() & branches.F_BUS.isin(named.index)].drop_duplicates(
            "T_BUS"
        )
        added = {"label": inner.inner_label, "BUS_TYPE": 1, "BASE_KV": inner.inner_kv, "VM": 1.0, "NAME": ""}
        buses = pd.concat([pd.DataFrame(columns), pd.DataFrame(added).set_axis(inner.T_BUS.array)])
        return buses.assign(label=_first_unique(buses.label.astype(str), buses.index.to_series()))

    def _ratings(self, *ends: tuple[pd.Series | pd.Index, str, pd.Series]) -> dict[str, Any]:
        """RATE_A and RATE_B: the least of any kind at any end, which is elements, their side and its kV."""
        elements, found = pd.Index(ends[0][0]), []
        for names, side, kv in ends:
            end = pd.DataFrame({"element_id": list(names), "kv": kv.array, "row": range(len(names))})
            found.append(end.astype({"element_id": "str"}).merge(self._limits[self._limits.side == side]))
        limits = pd.concat(found, ignore_index=True)
        mw = limits.value * (np.sqrt(3) * limits.kv / 1e3).where(limits["type"] == "CURRENT", 1)
        is_none = (limits.value >= _NO_LIMIT) & ((mw >= _NO_LIMIT_MW) | (limits.value == _NO_LIMIT))
        limits = limits.assign(mw=mw)[~is_none]
        # The ledger's limits count only for a branch to which pypowsybl gives none.
        limits = limits[limits.is_imported | ~limits.row.isin(limits.row[limits.is_imported])]
        seconds = limits.acceptable_duration

        def by_set(rows: pd.Series) -> Any:
            return limits[rows].groupby(["row", "element_id", "side", "type", "group_name"]).mw

        sets = pd.DataFrame({"permanent": by_set(seconds < 0).min(), "lowest": by_set(seconds >= 0).min()})
        # A set with only temporary limits is rated at the lowest, and one with none keeps to its rating.
        rating_mw, threshold_mw = sets.permanent.fillna(sets.lowest), sets.lowest
        if isinstance(minutes := self._temporary_limit, float | int):
            threshold_mw = by_set(seconds >= 60 * minutes).max().reindex(sets.index)
        has_threshold = sets.lowest.notna().groupby("row").any() & (self._temporary_limit is not None)
        by_branch = {
            "RATE_A": rating_mw.groupby("row").min(),
            "RATE_B": threshold_mw.fillna(rating_mw).groupby("row").min() * has_threshold,
        }
        return {
            name: mw.reindex(range(len(elements)), fill_value=0).to_numpy(float)
            for name, mw in by_branch.items()
        }

    @cached_property
    def _limits(self) -> pd.DataFrame:
        """In the file's units. At each end, the sets of limits that it selects, or else all."""
        limits = self._grid.get_loading_limits(all_attributes=True, show_inactive_sets=True).reset_index()
        limits = limits[limits.value > 0].astype({"selected": bool})
        has_choice = limits.groupby(["element_id", "side"]).selected.transform("any")
        several = limits[~has_choice].element_id.drop_duplicates()
        self._note("Branches with no set of limits selected, for which the least of all sets counts", several)
        imported = limits[limits.selected | ~has_choice].assign(is_imported=True)
        stated = pd.DataFrame(self._ledger.limits, columns=list(Limit._fields)).assign(
            group_name="", is_imported=False
        )
        both = pd.concat([imported[stated.columns], stated[stated.value > 0]])
        return both.astype({"element_id": "str", "value": float, "acceptable_duration": float})

    def _lines(self) -> pd.DataFrame:
        lines = self._table("lines")
        kv1, kv2 = self._kv(lines.voltage_level1_id), self._kv(lines.voltage_level2_id)
        ratings = self._ratings((lines.index, "ONE", kv1), (lines.index, "TWO", kv2))
        lines = lines.assign(g=lines.g1 + lines.g2, b=lines.b1 + lines.b2)
        return _branches(
            lines,
            kv1 * kv2,
            (lines.g1 - lines.g / 2, lines.b1 - lines.b / 2),
            self._known_as(lines),
            **ratings,
        )

    def _transformers(self) -> pd.DataFrame:
        table = self._table("2_windings_transformers")
        kv1, kv2 = self._kv(table.voltage_level1_id), self._kv(table.voltage_level2_id)
        ratings = self._ratings((table.index, "ONE", kv1), (table.index, "TWO", kv2))
        return _tapped(table, "", kv1, kv2, self._known_as(table), **ratings)

    def _legs(self) -> Iterator[pd.DataFrame]:
        table, names = self._windings, self._known_as(self._windings)
        self._note("Three-winding transformers, each read as three that meet at a star bus", names)
        for leg, side in enumerate(("ONE", "TWO", "THREE"), 1):
            kv = self._kv(table[f"voltage_level{leg}_id"])
            ends = table.assign(bus1_id=table[f"bus{leg}_id"], bus2_id=table.index, p1=table[f"p{leg}"])
            more = {"inner_kv": table.rated_u0, "inner_label": names + " star", "source_side": leg}
            more |= self._ratings((table.index, side, kv))
            legs = _tapped(ends, str(leg), kv, table.rated_u0, names + f" winding {leg}", **more)
            yield legs.set_axis(table.index.astype("str") + f" winding {leg}")

    def _borders(self) -> Iterator[pd.DataFrame]:
        """Two boundary lines that are paired are one tie line. One alone ends at a bus with its exchange."""
        halves, ties = self._boundaries, self._table("tie_lines")
        halves = halves.assign(kv=self._kv(halves.voltage_level_id))
        one, two = (halves.loc[ties[f"boundary_line{end}_id"]].set_axis(ties.index) for end in (1, 2))
        ratings = self._ratings(
            (ties.boundary_line1_id, "NONE", one.kv), (ties.boundary_line2_id, "NONE", two.kv)
        )
        middle_mw = (one.p0 + two.p0).abs()
        self._note(
            "Tie lines whose halves' exchanges do not cancel, and are left out", ties.index[middle_mw > 1]
        )
        whole = (one[[*"rxgb"]] + two[[*"rxgb"]]).assign(bus1_id=one.bus_id, bus2_id=two.bus_id, p1=one.p)
        excess = ((one.g - two.g) / 2, (one.b - two.b) / 2)
        yield _branches(whole, one.kv * two.kv, excess, self._known_as(ties), **ratings)
        alone = halves[~halves.paired]
        names = self._known_as(alone)
        self._note(
            "Boundary lines whose exchange is held, as a load at their far end", names[alone.connected]
        )
        far = _first_unique(alone.pairing_key, names + " boundary")
        more = {"inner_kv": alone.kv, "inner_label": far} | self._ratings((alone.index, "NONE", alone.kv))
        alone = alone.assign(bus1_id=alone.bus_id, bus2_id=alone.index, p1=alone.p)
        yield _branches(alone, alone.kv**2, (alone.g / 2, alone.b / 2), names, **more)

    def _dc_lines(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Those that hold their power, and as branches those that emulate an AC line."""
        lines = self._table("hvdc_lines")
        stations = pd.concat([self._table(f"{kind}_converter_stations") for kind in ("vsc", "lcc")])
        lines = lines.assign(name=self._known_as(lines))
        self._note("HVDC lines left out, as switched off", lines.name[~(lines.connected1 & lines.connected2)])
        lines = lines[lines.connected1 & lines.connected2]
        one, two = (stations.loc[lines[f"converter_station{end}_id"]].set_axis(lines.index) for end in (1, 2))
        is_forward = lines.converters_mode == "SIDE_1_RECTIFIER_SIDE_2_INVERTER"
        rectified_mw = lines.target_p * (1 - one.loss_factor.where(is_forward, two.loss_factor) / 100)
        arriving_mw = rectified_mw - lines.r * (rectified_mw / lines.nominal_v) ** 2
        inverted_mw = arriving_mw * (1 - two.loss_factor.where(is_forward, one.loss_factor) / 100)
        sent_mw, received_mw = (
            lines.target_p.where(is_forward, -inverted_mw),
            inverted_mw.where(is_forward, -lines.target_p),
        )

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
        ends = pd.DataFrame({"name": lines.name, "F_BUS": one.bus_id, "T_BUS": two.bus_id})
        held = ends.assign(PF=sent_mw, LOSS1=(1 - received_mw / sent_mw).where(sent_mw != 0, 0.0), COST=None)
        held = held.assign(PMIN=-lines.max_p, PMAX=lines.max_p)
        branches = ends.assign(BR_X=np.radians(BASE_MVA / droop.droop), SHIFT=-droop.p0 / droop.droop)
        branches = branches.assign(**_PLAIN | {"RATE_A": range_mw, "RATE_B": range_mw, "flow_mw": one.p})
        return held[~emulates].set_index("name"), branches[emulates].assign(source_side=EMULATED)

    def _injections(self, live: pd.Index, cut_dc_lines: pd.DataFrame) -> dict[str, pd.DataFrame]:
        def connected(noun: str, table: pd.DataFrame) -> pd.DataFrame:
            table = table.assign(BUS=table.bus_id).set_axis(self._known_as(table).array)
            self._note(
                f"{noun} left out, as switched off or not energised", table.index[~table.BUS.isin(live)]
            )
            return table[table.BUS.isin(live)]

        loads, plants = connected("Loads", self._table("loads")), connected("Generators", self._generators)
        batteries, shunts = (
            connected("Batteries", self._table("batteries")),
            connected("Shunts", self._table("shunt_compensators")),
        )
        alone, buses, cut = self._boundaries[~self._boundaries.paired], self._buses, cut_dc_lines
        made = (
            self._table("boundary_lines_generation").reindex(alone.index)[["target_p", "target_q"]].fillna(0)
        )
        exchanges = {"BUS": alone.index, "PD": alone.p0 - made.target_p, "QD": alone.q0 - made.target_q}
        fictitious = {"BUS": buses.index, "PD": buses.fictitious_p0, "QD": buses.fictitious_q0}
        demand = pd.concat(
            [
                loads.assign(PD=loads.p0, QD=loads.q0)[["BUS", "PD", "QD"]],
                pd.DataFrame(exchanges).rename(index="{} exchange".format),
                pd.DataFrame(fictitious)[buses.fictitious_p0.fillna(0) != 0].rename(
                    index="{} mismatch".format
                ),
                pd.DataFrame({"BUS": cut.F_BUS, "PD": cut.PF}).rename(index="{} end 1".format),
                pd.DataFrame({"BUS": cut.T_BUS, "PD": cut.PF * (cut.LOSS1 - 1)}).rename(
                    index="{} end 2".format
                ),
            ]
        )
        # PSS/E states a shunt's conductance in MW, and draws it as a load. Elsewhere it stands for losses.
        squared_kv, draws = self._kv(shunts.voltage_level_id) ** 2, self._ledger.format.startswith("PSS/E")
        lossy = shunts.index[(shunts.g.fillna(0) != 0) & (not draws)]
        self._note("Shunts whose conductance is left out, as in pypowsybl's DC load flow", lossy)
        is_local = (plants.regulated_bus_id == plants.bus_id) & (plants.regulation_mode == "VOLTAGE")
        generators = {
            "GEN_BUS": plants.BUS,
            "PG": plants.target_p,
            "QG": plants.local_target_q,
            "VG": (plants.regulation_value / self._kv(plants.voltage_level_id)).where(is_local, 1.0),
            # A plant that stands still is connected all the same.
            "PMIN": plants.min_p.clip(-UNLIMITED_MW, UNLIMITED_MW).mask(
                (plants.target_p == 0) & (plants.min_p > 0), 0
            ),
            "PMAX": plants.max_p.clip(-UNLIMITED_MW, UNLIMITED_MW),
            "FUEL": plants.energy_source.str.lower(),
            "COST": None,
        }
        return {
            "load": demand[demand.BUS.isin(live)],
            "gen": pd.DataFrame(generators),
            "shunt": shunts.assign(BS=shunts.b * squared_kv, GS=shunts.g.fillna(0) * squared_kv * draws),
            "storage": batteries.assign(PS=-batteries.target_p),
        }

    def _note_unread(self) -> None:
        shifters = self._table("phase_tap_changers")
        self._note(
            "Phase shifters that regulate, and are held at their tap", shifters.index[shifters.regulating]
        )
        for table, noun in _WITHOUT_EFFECT.items():
            self._note(f"Not read, and so without effect, are {noun}", self._table(table).index)
        if len(switches := self._table("switches")):
            self._notes.append(
                f"Switches: {(~switches.open).sum()} closed, which join their nodes into one bus and have no "
                f"rating, and {switches.open.sum()} open."
            )
        self._notes.append("Limits in amperes are read as MW at nominal voltage, and the lower end counts.")


_PLAIN = {
    "BR_R": 0.0,
    "BR_G": 0.0,
    "BR_B": 0.0,
    "G_FROM_EXCESS": 0.0,
    "B_FROM_EXCESS": 0.0,
    "RATE_B": 0.0,
    "TAP": 1.0,
    "source_id": "",
    "source_side": 1,
    "TRANSFORMER": False,
}


def _branches(
    table: pd.DataFrame,
    squared_kv: pd.Series,
    excess: tuple[pd.Series, pd.Series],
    names: pd.Series,
    **more: Any,
) -> pd.DataFrame:
    """From ohms and siemens. `excess` is how far the first end's g and b exceed half of the whole."""
    base_ohm = squared_kv / BASE_MVA
    columns = {
        "name": names,
        "source_id": table.index,
        "F_BUS": table.bus1_id,
        "T_BUS": table.bus2_id,
        "BR_R": table.r / base_ohm,
        "BR_X": table.x / base_ohm,
        "BR_G": table.g * base_ohm,
        "BR_B": table.b * base_ohm,
        "G_FROM_EXCESS": excess[0] * base_ohm,
        "B_FROM_EXCESS": excess[1] * base_ohm,
        "SHIFT": 0.0,
        "flow_mw": table.p1,
        "inner_kv": np.nan,
        "inner_label": "",
    }
    return pd.DataFrame(_PLAIN | columns | more, table.index)


def _tapped(
    table: pd.DataFrame, leg: str, kv1: pd.Series, kv2: pd.Series, names: pd.Series, **more: Any
) -> pd.DataFrame:
    """The ideal transformer is at the first end, and the impedance is on the second end's side of it."""
    table = table.assign(**{name: table[f"{name}{leg}_at_current_tap"] for name in "rxgb"})
    ideal = {"TAP": kv2 / kv1 / table[f"rho{leg}"], "SHIFT": -table[f"alpha{leg}"], "TRANSFORMER": True}
    return _branches(table, kv2**2, (table.g / 2, table.b / 2), names, **ideal, **more)
