"""The Alternative Fuels Data Center's stations of the US and Canada, from its download or its API.

A row is a station with counts of ports. Newer files have a row, or an item of `ev_charging_units`, for each
charging unit. It repeats its station's counts, and may state its connectors' power.
"""

import re

import numpy as np
import pandas as pd

from chargeseg.io.registers.listing import Listing, Register
from chargeseg.io.registers.parties import remark_on_split
from chargeseg.io.registers.powers import read_amounts
from chargeseg.io.tables.headers import Columns
from chargeseg.io.tables.table import Table

_LEVELS = {"dc": "DC", "level2": "level 2", "level1": "level 1"}
_LEVEL_CODES = {"dc_fast": "dc", "3": "dc", "2": "level2", "1": "level1"}
_COUNTS = {
    "level1": re.compile("evlevel1evsenum"),
    "level2": re.compile("evlevel2evsenum"),
    "dc": re.compile("evdcfast(?:count|num)"),
}
# Each connector's name in CSV and in JSON, and its level. Tesla's serves two levels.
CONNECTORS = {
    "CCS": ("J1772COMBO", "dc"),
    "CHAdeMO": ("CHADEMO", "dc"),
    "J3271": ("J3271", "dc"),
    "J1772": ("J1772", "level2"),
    "NEMA1450": ("NEMA1450", "level2"),
    "NEMA515": ("NEMA515", "level1"),
    "NEMA520": ("NEMA520", "level1"),
    "J3400": ("TESLA", None),
}
_OTHER_FUELS = ["BD", "CNG", "E85", "HY", "LNG", "LPG", "RD"]
_MOST_AC_KW = 25
_PLANNED = "P|PLANNED|(?:PR.VU|PLANIFI.)E?"
# Each of these firms has several networks in the register.
_FIRM = r"^(tesla|rivian)(?:[ _].*)?$"
_NO_COUNT = ["", "na", "nan", "none", "null"]

PortKw = dict[str, float]  # by level

_COLUMNS: Columns = {
    "device": ["id"],
    "operator": ["ev_network"],
    "fuel": ["fuel_type_code"],
    "status_code": [],
    "latitude": [],
    "longitude": [],
    **{f"{level}_ports": [heading] for level, heading in _COUNTS.items()},
    "unit_number": ["ev_charging_units.ordinal"],
    "unit_network": ["ev_charging_units.network"],
    "unit_level": ["ev_charging_units.charging_level"],
    "unit_ports": ["ev_charging_units.port_count"],
    **{
        f"{name}_{ours}": [f"EV {name} {heading}", f"ev_charging_units.connectors.{key}.{field}"]
        for name, (key, _) in CONNECTORS.items()
        for ours, heading, field in [
            ("count", "Connector Count", "port_count"),
            ("kw", "Power Output (kW)", "power_kw"),
        ]
    },
}


def read(listing: Listing) -> None:
    table, port_kw = listing.table, listing.port_kw.model_dump()
    # All of these have a row for each of the table's, and a column for each level.
    counted, unreadable = _station_ports(table)
    listed, stated_kw = _unit_ports(table, counted, port_kw)
    station, unit_number = _stations(table)
    claimed = listed.sum(axis=1)
    listed = _within_the_stations_count(listed, counted, stated_kw, station, port_kw)
    assumed = _unlisted_ports(counted, listed, station) + listed.mul(stated_kw.isna(), axis=0)
    assumed_kw = assumed.mul(pd.Series(port_kw)).sum(axis=1)
    power_kw = (assumed_kw + listed.sum(axis=1) * stated_kw.fillna(0)).round(9)
    listing.power_kw = power_kw.where(power_kw > 0)

    fuel = table.text("fuel").str.upper()
    # Under a code that we do not know, ports still count.
    is_other_fuel = fuel.isin(_OTHER_FUELS) | (~fuel.isin(["", "ELEC"]) & (power_kw == 0))
    is_planned = table.text("status_code").str.upper().str.fullmatch(_PLANNED) & ~is_other_fuel
    listing.note("omitted", is_other_fuel, "it sells another fuel")
    listing.note("omitted", is_planned, "it is only planned")
    listing.note("omitted", (claimed > 0) & (power_kw == 0), "its station counts no port for it")
    listing.note("repaired", listed.sum(axis=1) < claimed, "it lists more ports than its station has left")
    listing.note("rejected", unreadable, "a count of ports is not a whole number")
    listing.note("rejected", (power_kw == 0) & ~unreadable, "no ports are counted")
    _remark_on_assumptions(listing, assumed[~is_other_fuel & ~is_planned & ~unreadable].sum(), port_kw)

    given, network = table.text("device"), table.named("unit_network", "operator")
    device = given.mask((given != "") & (unit_number != ""), given + "-" + unit_number)
    listing.set_columns(device=device, operator=network)
    firm = network.str.lower().str.extract(_FIRM, expand=False).fillna("")
    remark_on_split(listing, firm, "are networks of one firm")


def _station_ports(table: Table) -> tuple[pd.DataFrame, pd.Series]:
    counts = pd.DataFrame({level: read_amounts(table, f"{level}_ports") for level in _LEVELS})
    is_given = pd.DataFrame(
        {level: ~table.text(f"{level}_ports").str.lower().isin(_NO_COUNT) for level in _LEVELS}
    )
    return counts.fillna(0), (is_given & (counts % 1 != 0)).any(axis=1)


def _unit_ports(table: Table, counted: pd.DataFrame, port_kw: PortKw) -> tuple[pd.DataFrame, pd.Series]:
    """The ports of each row's own unit, and their kW if stated. A port uses one connector at a time."""
    counts = pd.DataFrame({name: read_amounts(table, f"{name}_count") for name in CONNECTORS})
    powers_kw = pd.DataFrame({name: read_amounts(table, f"{name}_kw") for name in CONNECTORS})
    powers_kw = powers_kw.where((powers_kw > 0) & (counts != 0))
    stated_kw = powers_kw.max(axis=1)
    is_fitted = (counts > 0) | powers_kw.notna()
    ports = read_amounts(table, "unit_ports").fillna(counts.max(axis=1))
    ports = ports.where(ports > 0, is_fitted.any(axis=1).astype(float))

    level = table.text("unit_level").str.lower().map(_LEVEL_CODES).astype("str")
    for name, (_, connector_level) in CONNECTORS.items():
        if connector_level:
            level = level.mask(level.isna() & is_fitted[name], connector_level)
    is_fast = (stated_kw > _MOST_AC_KW) | (stated_kw.isna() & (counted["dc"] > 0))
    level = level.fillna(is_fast.map({True: "dc", False: "level2"}).astype("str"))
    # A connector with no stated power may be the unit's strongest.
    default_kw = level.map(port_kw).astype(float)
    for name, (_, connector_level) in CONNECTORS.items():
        is_unrated = is_fitted[name] & powers_kw[name].isna() & (level == (connector_level or level))
        stated_kw = stated_kw.mask(is_unrated & (stated_kw < default_kw))
    return pd.DataFrame({name: ports.where(level == name, 0) for name in _LEVELS}), stated_kw


def _stations(table: Table) -> tuple[pd.Series, pd.Series]:
    """A key that the rows of one station share, and each row's number among its units, if it has any."""
    if table.has("unit_number"):
        number = table.text("unit_number")
        return number.isin(["", "1"]).cumsum(), number
    if not _counts_connectors(table):
        return table.lines.index.to_series(), table.text("unit_number")
    given = table.text("device")
    station = given.mask(given == "", table.text("latitude") + " " + table.text("longitude"))
    return station, (station.groupby(station).cumcount() + 1).astype("str")


def _within_the_stations_count(
    listed: pd.DataFrame, counted: pd.DataFrame, stated_kw: pd.Series, station: pd.Series, port_kw: PortKw
) -> pd.DataFrame:
    """Some files repeat the station's totals in each unit's row. Each gets a port, the strongest first."""
    ports, room = listed.sum(axis=1), counted.sum(axis=1)
    if not (is_over := (room > 0) & (ports.groupby(station).transform("sum") > room)).any():
        return listed
    one_port_kw = stated_kw.fillna(listed.idxmax(axis=1).map(port_kw))
    order = one_port_kw.sort_values(ascending=False, kind="stable").index
    given = pd.Series(0.0, listed.index)
    for wanted in (ports.clip(upper=1), (ports - 1).clip(lower=0)):
        before = given.groupby(station).transform("sum") + wanted[order].groupby(station).cumsum() - wanted
        given += np.minimum(wanted, (room - before).clip(lower=0))
    return listed.mul((given / ports).where(is_over & (ports > 0), 1), axis=0)


def _unlisted_ports(counted: pd.DataFrame, listed: pd.DataFrame, station: pd.Series) -> pd.DataFrame:
    """Ports that a station counts beyond those of its units. They go to its first row."""
    missing = counted - listed.groupby(station).transform("sum")
    missing.loc[station.duplicated()] = 0
    # A unit taken for the wrong level leaves one level short, but not the station.
    left = missing.sum(axis=1).clip(lower=0)
    for level in _LEVELS:
        missing[level] = np.minimum(missing[level].clip(lower=0), left)
        left -= missing[level]
    return missing


def _remark_on_assumptions(listing: Listing, ports: pd.Series, port_kw: PortKw) -> None:
    """`ports` are those with no stated power, by level."""
    if ports.any():
        parts = [f"{ports[level]:,.0f} {_LEVELS[level]} ports at {kw:g} kW" for level, kw in port_kw.items()]
        total_mw = sum(ports[level] * kw for level, kw in port_kw.items()) / 1000
        listing.remarks.append(
            f"The AFDC file does not give the power of these ports, so it is assumed (charging.port_kw): "
            f"{', '.join(parts)}; {total_mw:,.3f} MW in all."
        )
    listing.remarks += [
        f"The AFDC file has no column that counts {_LEVELS[level]} ports, so any of those are missing."
        for level in ("dc", "level2")
        if not listing.table.has(f"{level}_ports") and not _counts_connectors(listing.table)
    ]


def _counts_connectors(table: Table) -> bool:
    return any(table.has(f"{name}_count") for name in CONNECTORS)


_MARKS = ["|".join(heading.pattern for heading in _COUNTS.values()) + "|evchargingunits.+"]
REGISTER = Register(_COLUMNS, ["operator"], _MARKS, unnest=("ev_charging_units",), name="AFDC", read=read)

# The Canadian download's French headings are found by their key words.
_FUEL = re.compile("(?:code(?:d[eu])?)?(?:type)?(?:de)?(?:carburant|combustible)(?:code)?")
_NETWORK = re.compile("(?:nomdu|ve|ev)?reseaux?(?!.*(?:web|site|url|id)).*")
_NO_POWER = "(?!.*(?:puissance|kw))"
_PORTS = {
    "level1": re.compile(f"{_NO_POWER}.*niv(?:eau)?1.*"),
    "level2": re.compile(f"{_NO_POWER}.*niv(?:eau)?2.*"),
    "dc": re.compile(f"{_NO_POWER}.*(?:rapide|brcc|courantcontinu).*"),
}

_FRENCH_COLUMNS: Columns = {
    "device": ["id", "identifiant"],
    "operator": [_NETWORK],
    "fuel": [_FUEL],
    # "État" alone is the state or province.
    "status_code": [re.compile("code(?:del|de|du|d)?(?:statut|etat)|statut")],
    "latitude": [],
    "longitude": [],
    **{f"{level}_ports": [heading] for level, heading in _PORTS.items()},
    **{f"{name}_count": [re.compile(f"{_NO_POWER}.*{name.lower()}.*")] for name in CONNECTORS},
    **{f"{name}_kw": [re.compile(f"(?=.*(?:puissance|kw)).*{name.lower()}.*")] for name in CONNECTORS},
}

# With a level's column missed, power would be lost. Such a file is rather not recognised.
_FRENCH_MARKS = [_FUEL.pattern, _PORTS["level2"].pattern, _PORTS["dc"].pattern]
FRENCH_REGISTER = Register(_FRENCH_COLUMNS, ["operator"], _FRENCH_MARKS, name="AFDC", read=read)
