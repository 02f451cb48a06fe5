"""Registers in which a device's power is that of its connectors, in a list or in numbered columns."""

import html
import re
from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from chargeseg.io.names import first_named, map_names
from chargeseg.io.registers.columns import doubt_oversized
from chargeseg.io.registers.listing import (
    OWN_COLUMNS,
    OWN_TO_A_DEVICE,
    Listing,
    Note,
    Options,
    Register,
    add_up,
    kw_in_words,
    parties_of,
    read_amounts,
    remark_on_split,
    usual_in_group,
)
from chargeseg.io.registers.readings import reason_for
from chargeseg.io.tables.headers import ORDINAL, Columns, Layout
from chargeseg.io.tables.jsonfiles import remark_on_full_page
from chargeseg.io.tables.table import Table

_OF_A_CONNECTOR = ("power_kw", "quantity", "voltage_v", "current_a")
# With words, and with Open Charge Map's codes.
_GONE = {"it is only planned": "planned.*|150", "it is removed": "removed.*|2[01]0"}


def _read(
    table: Table,
    options: Options,
    how: str = "sum",
    *,
    kw: pd.Series | None = None,
    of: pd.Series | None = None,
) -> Listing:
    """If each row is a connector, `kw` may give its power, and `of` the first row of its device."""
    parts, device = table.parts(OWN_TO_A_DEVICE)
    stated_kw, quantity, volts, amperes = (read_amounts(parts, name) for name in _OF_A_CONNECTOR)
    stated_kw, device = stated_kw if kw is None else kw, device if of is None else of
    # The phases are seldom given in a usable way. Three err on the safe side.
    computed_kw = (volts * amperes * 3 / 1000).mask(volts > 480, volts * amperes / 1000)
    one_kw = stated_kw.where(stated_kw > 0, computed_kw.where(computed_kw > 0))
    quantity = quantity.where(quantity > 0, 1)
    # A station may count more points than its connectors add up to. Those are taken to be of its strongest.
    unlisted = read_amounts(parts, "points") - quantity.groupby(device).transform("sum")
    has_unlisted = (unlisted > 0) & one_kw.index.isin(one_kw.fillna(0).groupby(device).idxmax())
    notes: list[Note] = [
        ("rejected", reason_for(one_kw.isna(), "a connector gives no power, nor volts and amperes")),
        (
            "repaired",
            reason_for(one_kw.notna() & ~(stated_kw > 0), "no power is given; took volts and amperes"),
        ),
        ("repaired", reason_for(has_unlisted, "it counts more points than it lists; added its strongest")),
        doubt_oversized(one_kw),
    ]
    status = first_named(parts.text("status"), parts.text("status_id"))
    gone = {reason: status.str.fullmatch(words, case=False) for reason, words in _GONE.items()}
    # The faults of a device that is not wanted do not count.
    notes[0] = (
        "rejected",
        notes[0][1].drop(status.index[pd.concat(gone, axis=1).any(axis=1)], errors="ignore"),
    )
    listing = add_up(
        table, device, one_kw * (quantity + unlisted.where(has_unlisted, 0)), notes, options, how
    )
    for reason, rows in gone.items():
        listing.notes.append(("omitted", reason_for(rows.groupby(device).first(), reason)))
    return listing


def _register(
    name: str,
    columns: Columns,
    marks: list[str],
    read: Callable[[Table, Options], Listing],
    misread: tuple[str, str] | None = None,
) -> Register:
    patterns = [re.compile(mark) for mark in marks]
    # Open Charge Map's full output has StatusTypeID and StatusType.ID.
    layout = Layout(
        {**OWN_COLUMNS, **columns}, marks=patterns, of_parts=_OF_A_CONNECTOR, repeated=["status_id"]
    )
    return Register(name, layout, read, misread=misread)


def _read_ocm(table: Table, options: Options) -> Listing:
    """A record is a station. Compact output has an operator's number alone, and 1 stands for unknown."""
    station = None
    if table.parts(())[0] is table and not any(name.startswith(ORDINAL) for name in table.header.positions):
        table, station = _by_station(table)
    listing = _read(table, options, of=station)
    if table.header.line:
        listing.remarks.extend(remark_on_full_page(len(listing.table)))
    number = listing.table.text("operator_id").replace("1", "")
    name = usual_in_group(first_named(listing.table.text("operator")), number)
    name = name.mask((name == "") & (number != ""), "Open Charge Map operator " + number)
    return replace(listing, table=listing.table.with_texts(operator=name))


def _by_station(table: Table) -> tuple[Table, pd.Series]:
    """A flat export has a row for each connection. Gives the first row of each one's station."""
    station, connection = table.text("device"), table.text("second_id")
    if (
        (connection != "").all()
        and connection.nunique() < station.nunique()
        and connection.duplicated().any()
    ):
        station, connection = connection, station
    # A connection that comes again belongs to a second listing of its station.
    again = connection.groupby([station, connection]).cumcount().where(connection != "", 0)
    rows = table.lines.index.to_series()
    first = rows.groupby([station, again, table.text("latitude"), table.text("longitude")]).transform("first")
    return table.with_texts(device=station), first.where(station != "", rows)


def _read_nobil(table: Table, options: Options) -> Listing:
    """A record is a station. A connector's power is a text, such as `150 kW DC` or `230V 3-phase max 16A`."""
    words = table.text("capacity")
    supply = words.str.extract(r"(\d+) ?V (\d)-phase max (\d+) ?A").astype(float).prod(axis=1, skipna=False)
    listing = _read(table, options, kw=kw_in_words(words, sum).fillna(supply / 1000))
    is_gas = words.str.fullmatch(r"\d+ bar|[CL]BG").groupby(table.parts(OWN_TO_A_DEVICE)[1]).all()
    listing.notes.append(("omitted", reason_for(is_gas, "it sells another fuel")))
    name = map_names(first_named(*map(listing.table.text, ("operator", "owner"))), html.unescape)
    return replace(listing, table=listing.table.with_texts(operator=name))


def _read_oicp(table: Table, options: Options) -> Listing:
    """A record is an EVSE. It serves one car at a time, so it has the power of its strongest facility."""
    listing = _read(table, options, "max")
    evses = listing.table
    party = first_named(evses.text("operator_id"), parties_of(evses.text("device")))
    name = first_named(usual_in_group(first_named(evses.text("operator")), party), party)
    remarks = remark_on_split(name, party, listing.power_kw, "share an OICP operator ID")
    named = evses.with_texts(operator=name, site=first_named(evses.text("site"), evses.text("station_id")))
    return replace(listing, table=named, remarks=remarks)


def _read_uk(table: Table, options: Options) -> Listing:
    """A row is a device, whose connectors may be in use at once. Its controller runs it, not its owner."""
    listing = _read(table, options)
    controller, network, owner = (
        first_named(listing.table.text(n)) for n in ("operator", "display_name", "owner")
    )
    name = first_named(usual_in_group(controller, network), network, usual_in_group(controller, owner), owner)
    listing.notes.append(
        ("repaired", reason_for(name != controller, "no controller; took its network or owner"))
    )
    return replace(listing, table=listing.table.with_texts(operator=name))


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
OCM = _register("Open Charge Map", _OCM, ["addressinfolatitude", "connections[0-9]*powerkw"], _read_ocm)
OICP = _register("OICP", _OICP, [f"{_EVSE}evseid", f"{_EVSE}chargingfacilitiespower"], _read_oicp)
UK = _register(
    "UK NCR",
    _UK,
    ["devicecontroller.*name", "connector[0-9]*ratedoutputkw"],
    _read_uk,
    ("connector[0-9]+ratedoutputkw", "names only one of its connectors"),
)
# Flattened, the connections' fields lose their prefix. With `count` named, such a file is a plain table.
FLAT_OCM = _register("Open Charge Map", _OCM, ["addressinfolatitude", "powerkw", "quantity"], _read_ocm)
NOBIL = Register(
    "NOBIL",
    Layout(
        {**OWN_COLUMNS, **_NOBIL},
        marks=[re.compile("csmdposition"), re.compile("attrconn5trans")],
        unnest=("attr.conn",),
        of_parts=["capacity"],
    ),
    _read_nobil,
    misread=("attrconn[0-9]*5trans", "holds words"),
)
