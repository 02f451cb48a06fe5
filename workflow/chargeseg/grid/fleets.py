"""The fleets in a scenario: their levels in each snapshot, and the load that they add to the grid.

The network keeps them in `meta["operating_points"]["fleets"]`, so that its file describes itself.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from chargeseg.bundle import path_of
from chargeseg.config.charging import CHARGING, AnyFleet, Availability, Level, fleet_key
from chargeseg.errors import InputError, suggestion
from chargeseg.grid.scenarios import (
    NOTICEABLE_MW,
    Calendar,
    add_loads,
    at_buses,
    available_mw,
    by_bus,
    generation_mw,
    has_carrier,
    is_shedding,
    listing,
    load_mw,
    shed_mw,
)
from chargeseg.io.grids.components import Hourly
from chargeseg.io.tables.table import Table, read_table
from chargeseg.model.fleet import Floats

POINTS = "operating_points"
LEVELS = ("lowest", "use", "highest")
_COLUMNS = {"snapshot": ("time", "timestamp", "datetime"), "hour": (), "value": ()}


def load_carrier(fleet: str) -> str:
    return "EV charging" if fleet == CHARGING else f"fleet {fleet}"


class Profiles:
    """Levels in the snapshots of `hours`, which are those at `positions` in the grid's `calendar`."""

    def __init__(self, hours: pypsa.Network, calendar: Calendar, positions: list[int]) -> None:
        self._hours, self._calendar, self._positions = hours, calendar, positions

    def levels(self, name: str, fleet: AnyFleet, coincidence: float | str | None) -> dict[str, Floats]:
        """`coincidence` replaces the chargers' own."""
        key, written = fleet_key(name), fleet.levels
        if "coincidence" in written:
            own = coincidence is None
            level = written["coincidence"] if coincidence is None else coincidence
            use = self._values(level, f"{key}.coincidence" if own else "coincidence", least=0)
            return {"lowest": -use, "use": use, "highest": np.ones(len(use))}
        # `use` first, since the others may only repeat it.
        levels = {one: self._values(written[one], f"{key}.{one}") for one in ("use", "lowest", "highest")}
        for low, high in pairwise(LEVELS):
            if (is_above := levels[low] > levels[high] + 1e-9).any():
                hour = is_above.argmax()
                raise InputError(
                    f"{key}: at {self._calendar.names[self._positions[hour]]}, {low} is "
                    f"{levels[low][hour]:g}, above {high} at {levels[high][hour]:g}. "
                    "They are net load per installed MW, so generation is negative."
                )
        return levels

    def _values(self, level: Level, key: str, least: float = -1) -> Floats:
        if isinstance(level, Availability):
            return -self._availability(level.availability, key)
        if not isinstance(level, str):
            return np.full(len(self._positions), float(level))
        try:
            return self._from_table(level, least)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None

    def _availability(self, carrier: str, key: str) -> Floats:
        """Of all the carrier's plants together, after the scenario's scales."""
        generators = self._hours.generators
        chosen = has_carrier(generators, carrier)
        if not (installed_mw := (generators.p_nom * generators.sign)[chosen].sum()) > 0:
            known = sorted(set(generators.carrier) - {""})
            hint = suggestion(carrier, known) or f" Its carriers are: {listing(known) or 'none'}."
            raise InputError(f"{key}: the grid has no capacity of the carrier '{carrier}'.{hint}")
        share = available_mw(self._hours)[:, chosen].sum(axis=1) / installed_mw
        return np.broadcast_to(share.clip(0, 1), len(self._positions))

    def _from_table(self, source: str, least: float) -> Floats:
        needs = "the columns snapshot and value, or hour and value"
        table = read_table(path_of(source), _COLUMNS, ["value"], needs)
        if table.has("snapshot") == table.has("hour"):
            raise InputError(f"{table.source}: needs either {needs.replace('the columns ', '')}.")
        values = table.numbers("value")
        _refuse(table, "value", ~values.between(least, 1), f"is not a share from {least:g} to 1")
        if table.has("hour"):
            return self._by_hour(table, values)
        position = self._calendar.positions_of(table.text("snapshot"))
        _refuse(table, "snapshot", position.duplicated() & (position >= 0), "is listed twice")
        found = values[position >= 0].set_axis(position[position >= 0]).reindex(self._positions)
        if missing := [f"'{self._calendar.names[lacking]}'" for lacking in found.index[found.isna()]]:
            unknown = table.text("snapshot")[position < 0]
            hint = f" The grid has no snapshot '{unknown.iloc[0]}'." if len(unknown) else ""
            raise InputError(
                f"{table.source}: has no value for {listing(missing)}.{hint} "
                "Write times year first, by the grid's clock."
            )
        return found.to_numpy()

    def _by_hour(self, table: Table, values: pd.Series) -> Floats:
        written = table.text("hour").str.replace(r"(:00){1,2}$", "", regex=True)
        hour = table.parse("hour", written).values
        _refuse(table, "hour", ~hour.isin(range(24)), "is not a whole hour from 0 to 23")
        _refuse(table, "hour", hour.duplicated(), "is listed twice")
        if missing := [str(lacking) for lacking in sorted(set(range(24)) - set(hour))]:
            raise InputError(f"{table.source}: has no value for the hour {listing(missing)}.")
        if self._calendar.times is None:
            raise InputError(
                f"{table.source}: goes by the hour of the day, but the grid's snapshots are no times. "
                f"Give a table of snapshot and value, for {self._calendar.listing}."
            )
        return values.set_axis(hour.astype(int))[self._calendar.times.hour[self._positions]].to_numpy()


def _refuse(table: Table, column: str, wrong: pd.Series, cause: str) -> None:
    if wrong.any():
        row = wrong.idxmax()
        raise InputError(f"{table.place(row)}: {table.heading(column)} '{table.text(column)[row]}' {cause}.")


def add_fleets(
    hours: pypsa.Network,
    fleets: Mapping[str, AnyFleet],
    levels: Mapping[str, Mapping[str, Floats]],
    capacity_mw: pd.Series,
    growth: float,
    scenario_growth: float,
) -> list[str]:
    """Gives warnings. `capacity_mw` is by fleet and bus, before any growth."""
    own_mw = {name: _by_bus_mw(hours, name, capacity_mw) for name in fleets}
    warnings = [
        warning
        for name, fleet in fleets.items()
        if fleet.in_grid
        for warning in _beyond_the_grid(hours, name, _carrier_of(fleet), levels[name]["use"], own_mw[name])
    ]
    described = {}
    for name, fleet in fleets.items():
        installed_mw = growth * fleet.growth * own_mw[name]
        # The grid holds the fleet as it is today, so growth is added even then.
        added_mw = scenario_growth * installed_mw - fleet.in_grid * own_mw[name]
        if added_mw.any() or not fleet.in_grid:
            add_loads(hours, load_carrier(name), added_mw.index, np.outer(levels[name]["use"], added_mw))
        described[name] = {key: values.tolist() for key, values in levels[name].items()} | {
            "installed_mw": installed_mw.to_dict(),
            "in_grid": fleet.in_grid,
            "carrier": _carrier_of(fleet),
        }
    hours.meta[POINTS] = {"growth": scenario_growth, "fleets": described}
    return warnings


def _carrier_of(fleet: AnyFleet) -> str | None:
    """Which of the grid's generators are the fleet's, if that is known."""
    use = fleet.levels.get("use")
    return use.availability if fleet.in_grid and isinstance(use, Availability) else None


def _by_bus_mw(hours: pypsa.Network, name: str, capacity_mw: pd.Series) -> pd.Series:
    by_bus_mw = capacity_mw[capacity_mw.index.get_level_values(0) == name].droplevel(0)
    by_bus_mw = by_bus_mw.astype(float).rename(index=str)
    for bus, each_mw in by_bus_mw.items():
        if bus not in hours.buses.index:
            hint = suggestion(str(bus), hours.buses.index)
            raise InputError(f"{fleet_key(name)}: has devices at bus '{bus}', which the grid lacks.{hint}")
        if not 0 <= each_mw < np.inf:
            raise InputError(f"{fleet_key(name)}: has {each_mw} MW at bus '{bus}', which must be 0 or more.")
    return by_bus_mw.groupby(level=0).sum()


def _beyond_the_grid(
    hours: pypsa.Network, name: str, carrier: str | None, use: Floats, capacity_mw: pd.Series
) -> list[str]:
    net_mw = np.outer(use, capacity_mw.reindex(hours.buses.index, fill_value=0))
    plants = ~is_shedding(hours) if carrier is None else has_carrier(hours.generators, carrier)
    drawn_mw, fed_mw = (at_buses(hours, "Load", np.maximum(way * load_mw(hours), 0)) for way in (1, -1))
    fed_mw = fed_mw + at_buses(hours, "Generator", np.maximum(available_mw(hours), 0) * plants)
    sides = {"draws more than the grid's loads": net_mw - drawn_mw}
    sides[f"gives more than the grid's {f'{carrier} ' if carrier else ''}generators can"] = -net_mw - fed_mw
    excess_mw = {side: pd.Series(mw.max(axis=0), hours.buses.index) for side, mw in sides.items()}
    return [
        f"{fleet_key(name)} is in_grid, but is larger than what the grid has at some buses: it {side}, by "
        f"{by_bus(mw[mw > NOTICEABLE_MW])}. All of it is attacked. Check `use` and where it is sited."
        for side, mw in excess_mw.items()
        if (mw > NOTICEABLE_MW).any()
    ]


def fleets_of(hours: pypsa.Network) -> dict[str, dict[str, Any]]:
    described: dict[str, dict[str, Any]] = hours.meta[POINTS]["fleets"]
    return described


def fleet_mw(hours: pypsa.Network, name: str) -> Hourly:
    """By bus: the fleet's net load before any shedding, whether it was added or is in the grid."""
    if (fleet := fleets_of(hours).get(name)) is None:
        return np.zeros((1, len(hours.buses)))
    installed_mw = pd.Series(fleet["installed_mw"], dtype=float).reindex(hours.buses.index, fill_value=0)
    return np.outer(fleet["use"], hours.meta[POINTS]["growth"] * installed_mw)


def totals_mw(hours: pypsa.Network) -> dict[str, float]:
    """Each fleet's net load, in the snapshot where that is largest in size."""
    return {name: float(max(fleet_mw(hours, name).sum(axis=1), key=abs)) for name in fleets_of(hours)}


def shed_share(solved: pypsa.Network, name: str) -> Hourly:
    """By bus: the part of a fleet's load that is shed, or of its output that is curtailed.

    Each fleet counts as the first to be cut, which leaves an attacker the most to switch on.
    """
    net_mw, cut_mw = fleet_mw(solved, name), shed_mw(solved)
    curtailed_mw: Hourly | float = 0.0
    if (carrier := fleets_of(solved)[name]["carrier"]) is not None:
        idle_mw = (available_mw(solved) - generation_mw(solved)) * has_carrier(solved.generators, carrier)
        curtailed_mw = at_buses(solved, "Generator", idle_mw * (idle_mw > NOTICEABLE_MW))
    cut_mw, size_mw = np.where(net_mw > 0, cut_mw, curtailed_mw), np.abs(net_mw)
    return np.minimum(cut_mw, size_mw) / np.where(size_mw > 0, size_mw, 1)
