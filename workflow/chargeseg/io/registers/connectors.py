"""Registers in which a device's power is that of its connectors, in a list or in numbered columns."""

import html
import re
from dataclasses import replace

import pandas as pd

from chargeseg.io.names import first_named, map_names
from chargeseg.io.registers.listing import Listing, Register
from chargeseg.io.registers.parties import parties_of, remark_on_split, usual_in_group
from chargeseg.io.registers.powers import add_up, doubt_oversized, kw_in_words, read_amounts, split_into_parts
from chargeseg.io.tables.envelopes import remark_on_full_page
from chargeseg.io.tables.headers import NUMBERED, ORDINAL, Columns

# With words, and with Open Charge Map's codes.
_GONE = {"it is only planned": "planned.*|150", "it is removed": "removed.*|2[01]0"}


def _add_connectors(listing: Listing, device: pd.Series, stated_kw: pd.Series, how: str = "sum") -> None:
    """Each row is a connector, and `device` gives the first row of its device."""
    table = listing.table
    quantity, volts, amperes = (read_amounts(table, name) for name in ("quantity", "voltage_v", "current_a"))
    # The phases are seldom given in a usable way. Three err on the safe side.
    computed_kw = (volts * amperes * 3 / 1000).mask(volts > 480, volts * amperes / 1000)
    listing.power_kw = one_kw = stated_kw.where(stated_kw > 0, computed_kw.where(computed_kw > 0))
    quantity = quantity.where(quantity > 0, 1)
    # A station may count more points than its connectors add up to. Those are taken to be of its strongest.
    unlisted = read_amounts(table, "points") - quantity.groupby(device).transform("sum")
    has_unlisted = (unlisted > 0) & one_kw.index.isin(one_kw.fillna(0).groupby(device).idxmax())
    status = table.named("status", "status_id")
    gone = pd.DataFrame({reason: status.str.fullmatch(words, case=False) for reason, words in _GONE.items()})
    # The faults of a device that is not wanted do not count.
    is_faulty = one_kw.isna() & ~gone.any(axis=1)
    listing.note("rejected", is_faulty, "a connector gives no power, nor volts and amperes")
    listing.note("repaired", one_kw.notna() & ~(stated_kw > 0), "no power is given; took volts and amperes")
    listing.note("repaired", has_unlisted, "it counts more points than it lists; added its strongest")
    doubt_oversized(listing)
    listing.power_kw = one_kw * (quantity + unlisted.where(has_unlisted, 0))
    add_up(listing, device, how)
    for reason, rows in gone.groupby(device).first().items():
        listing.note("omitted", rows, reason)


def _read_ocm(listing: Listing) -> None:
    """A record is a station. Compact output has an operator's number alone, and 1 stands for unknown."""
    is_flat = not any(name.startswith((ORDINAL, NUMBERED)) for name in listing.table.header.positions)
    station = _join_flat_rows(listing) if is_flat else split_into_parts(listing)
    _add_connectors(listing, station, read_amounts(listing.table, "power_kw"))
    if listing.table.header.line:
        listing.remarks += remark_on_full_page(len(listing.table))
    number = listing.table.text("operator_id").replace("1", "")
    name = usual_in_group(listing.table.named("operator"), number)
    name = name.mask((name == "") & (number != ""), "Open Charge Map operator " + number)
    listing.set_columns(operator=name)


def _join_flat_rows(listing: Listing) -> pd.Series:
    """A flat export has a row for each connection. Gives the first row of each one's station."""
    table = listing.table
    station, connection = table.text("device"), table.text("second_id")
    # Of two columns named ID, the station's is the one that repeats more.
    if (connection != "").all() and connection.nunique() < station.nunique():
        station, connection = connection, station
    listing.set_columns(device=station)
    # A connection that comes again belongs to a second listing of its station.
    again = connection.groupby([station, connection]).cumcount().where(connection != "", 0)
    rows = table.lines.index.to_series()
    first = rows.groupby([station, again, table.text("latitude"), table.text("longitude")]).transform("first")
    first = first.where(station != "", rows)
    count = first.groupby(first).transform("size")
    listing.note("repaired", count > 1, "{} rows have its ID and place; added up as its connections", count)
    return first


def _read_nobil(listing: Listing) -> None:
    """A record is a station. A connector's power is a text, such as `150 kW DC` or `230V 3-phase max 16A`."""
    station, words = split_into_parts(listing), listing.table.text("capacity")
    supply = words.str.extract(r"(\d+) ?V (\d)-phase max (\d+) ?A").astype(float).prod(axis=1, skipna=False)
    _add_connectors(listing, station, kw_in_words(words, sum).fillna(supply / 1000))
    is_gas = words.str.fullmatch(r"\d+ bar|[CL]BG").groupby(station).all()
    listing.note("omitted", is_gas, "it sells another fuel")
    listing.set_columns(operator=map_names(listing.table.named("operator", "owner"), html.unescape))


def _read_oicp(listing: Listing) -> None:
    """A record is an EVSE. It serves one car at a time, so it has the power of its strongest facility."""
    evse = split_into_parts(listing)
    _add_connectors(listing, evse, read_amounts(listing.table, "power_kw"), "max")
    table = listing.table
    party = first_named(table.text("operator_id"), parties_of(table.text("device")))
    name = first_named(usual_in_group(table.named("operator"), party), party)
    listing.set_columns(operator=name, site=table.named("site", "station_id"))
    remark_on_split(listing, party, "share an OICP operator ID")


def _read_uk(listing: Listing) -> None:
    """A row is a device, whose connectors may be in use at once. Its controller runs it, not its owner."""
    device = split_into_parts(listing)
    _add_connectors(listing, device, read_amounts(listing.table, "power_kw"))
    controller, network, owner = map(listing.table.named, ("operator", "display_name", "owner"))
    name = first_named(usual_in_group(controller, network), network, usual_in_group(controller, owner), owner)
    listing.note("repaired", name != controller, "no controller; took its network or owner")
    listing.set_columns(operator=name)


_OCM: Columns = {
    "device": ["ID"],
    "second_id": ["Connections.ID"],
    "operator": ["OperatorInfo.Title"],
    "operator_id": [],
    "latitude": ["AddressInfo.Latitude"],
    "longitude": ["AddressInfo.Longitude"],
    "status": ["StatusType.Title"],
    "status_id": ["StatusTypeID"],
    "points": ["NumberOfPoints"],
    "power_kw": ["Connections.*.PowerKW"],
    "quantity": ["Connections.*.Quantity"],
    "voltage_v": ["Connections.*.Voltage", "Voltage"],
    "current_a": ["Connections.*.Amps", "Amps"],
}
_NOBIL: Columns = {
    "device": ["csmd.id"],
    "operator": ["csmd.Operator"],
    "owner": ["csmd.Owned_by"],
    "lat_lon": ["csmd.Position"],
    "points": ["csmd.Number_charging_points"],
    "capacity": ["attr.conn.5.trans"],
}
# The Swiss feed lists the EVSEs under their operator. Newer versions of OICP have them at the top.
_EVSE = "(?:evsedatarecord)?"
_OICP: Columns = {
    "device": [re.compile(f"{_EVSE}evseid")],
    "operator": ["OperatorName"],
    "operator_id": [],
    "station_id": [re.compile(f"{_EVSE}chargingstationid")],
    "lat_lon": [re.compile(f"{_EVSE}geocoordinatesgoogle(?:coordinates)?")],
    "latitude": [re.compile(f"{_EVSE}geocoordinatesdecimaldegreelatitude")],
    "longitude": [re.compile(f"{_EVSE}geocoordinatesdecimaldegreelongitude")],
    "power_kw": [re.compile(f"{_EVSE}chargingfacilitiespower")],
    "voltage_v": [re.compile(f"{_EVSE}chargingfacilitiesvoltage")],
    "current_a": [re.compile(f"{_EVSE}chargingfacilitiesamperage")],
}
# As CSV, and then as JSON.
_UK: Columns = {
    "device": ["chargeDeviceID"],
    "operator": ["deviceControllerName", "DeviceController.OrganisationName"],
    "owner": ["deviceOwnerName", "DeviceOwner.OrganisationName"],
    "display_name": ["deviceNetworks"],
    "latitude": ["ChargeDeviceLocation.Latitude"],
    "longitude": ["ChargeDeviceLocation.Longitude"],
    "status": ["chargeDeviceStatus"],
    "power_kw": ["connector*RatedOutputKW"],
    "voltage_v": ["connector*RatedVoltage", "Connector.RatedOutputVoltage"],
    "current_a": ["connector*OutputCurrent", "Connector.RatedOutputCurrent"],
}

_PARTS = ("power_kw", "quantity", "voltage_v", "current_a")
_OCM_MARKS = ["addressinfolatitude", "connections[0-9]*powerkw"]
# The full output has both StatusTypeID and StatusType.ID.
OCM = Register(
    _OCM, marks=_OCM_MARKS, of_parts=_PARTS, repeated=["status_id"], name="Open Charge Map", read=_read_ocm
)
# Flattened, the connections' fields lose their prefix. With `count` named, such a file is a plain table.
FLAT_OCM = replace(OCM, marks=["addressinfolatitude", "powerkw", "quantity"])
_OICP_MARKS = [f"{_EVSE}evseid", f"{_EVSE}chargingfacilitiespower"]
OICP = Register(_OICP, marks=_OICP_MARKS, of_parts=_PARTS, name="OICP", read=_read_oicp)
UK = Register(
    _UK,
    marks=["devicecontroller.*name", "connector[0-9]*ratedoutputkw"],
    of_parts=_PARTS,
    name="UK NCR",
    read=_read_uk,
    misread=("connector[0-9]+ratedoutputkw", "names only one of its connectors"),
)
NOBIL = Register(
    _NOBIL,
    marks=["csmdposition", "attrconn5trans"],
    unnest=("attr.conn",),
    of_parts=["capacity"],
    name="NOBIL",
    read=_read_nobil,
    misread=("attrconn[0-9]*5trans", "holds words"),
)
