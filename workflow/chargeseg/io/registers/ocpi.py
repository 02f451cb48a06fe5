"""Locations of the Open Charge Point Interface, 2.1.1 and 2.2.

A device is an EVSE. It serves one car at a time, so it has the power of its strongest connector.
"""

import math
import re

import pandas as pd

from chargeseg.io.names import first_named
from chargeseg.io.registers.listing import Listing, Register
from chargeseg.io.registers.parties import parties_of, remark_on_split, usual_in_group
from chargeseg.io.registers.powers import doubt_oversized, read_amounts
from chargeseg.io.tables.headers import Columns
from chargeseg.io.tables.table import Table

_PHASES = {"DC": 1, "AC_1_PHASE": 1, "AC_2_PHASE": 2, "AC_2_PHASE_SPLIT": 2, "AC_3_PHASE": 3}
# OCPI asks for the voltage to neutral, but many give that between lines. From the voltage here on it can
# only be the latter, and the factor stands in for the phases.
_BETWEEN_LINES = {"AC_3_PHASE": (360, math.sqrt(3)), "AC_2_PHASE_SPLIT": (200, 1)}
_LEAST_POWER_W = 1_000
# A DC charger often has a tenth of its highest volts times its highest amperes, but not much less.
_MOST_DERATING = 20
_FAR_TOO_LOW = "the power may be too low: volts and amperes give over 20 times max_electric_power"
_SHORTEST_GLOBAL_UID = 8
_PUBLISHER = "The feed's operator"
_OF_CONNECTOR = "(?:evses?)?(?:connectors?)?"

_COLUMNS: Columns = {
    "location": ["id", "location_id"],
    "country_code": [],
    "party_id": [],
    "operator": ["operator.name"],
    "display_name": ["suboperator.name"],
    "owner": ["owner.name"],
    "latitude": ["coordinates.latitude"],
    "longitude": ["coordinates.longitude"],
    "evse_latitude": ["evses.coordinates.latitude"],
    "evse_longitude": ["evses.coordinates.longitude"],
    "evse_number": ["evses.ordinal"],
    "device": ["evses.evse_id", "evse_id"],
    "uid": ["evses.uid", "evse_uid"],
    "evse_status": ["evses.status"],
    "status": [],
    "evse_segment": ["evses.segment"],
    "connector_number": ["evses.connectors.ordinal"],
    "power_type": [re.compile(f"{_OF_CONNECTOR}powertype")],
    "voltage_v": [re.compile(f"{_OF_CONNECTOR}voltage")],
    "max_voltage_v": [re.compile(f"{_OF_CONNECTOR}maxvoltage")],
    "current_a": [re.compile(f"{_OF_CONNECTOR}(?:amperage|amperes?)")],
    "max_current_a": [re.compile(f"{_OF_CONNECTOR}maxamperage")],
    "max_power_w": [re.compile(f"{_OF_CONNECTOR}maxelectricpower")],
    # Not OCPI's, but common. Its size tells W from kW.
    "other_power": [re.compile("(?:evses?)?connectors?(?:max)?power(?:kw)?")],
}


def read(listing: Listing) -> None:
    connectors, evse = listing.table, _evses(listing.table)
    connector_kw, is_computed = _connector_kw(listing)
    strongest = pd.Index(connector_kw.fillna(0).groupby(evse).idxmax()).sort_values()
    listing.table = table = connectors.take(strongest)
    listing.power_kw = power_kw = connector_kw[strongest]
    status = table.text("evse_status" if table.has("evse_status") else "status").str.upper()
    is_used = power_kw.notna() & ~status.isin(["PLANNED", "REMOVED"])
    listing.tally(
        is_computed[strongest] & is_used,
        "Where a connector states no power, it is volts times amperes times phases, which can overstate "
        "a DC charger's",
    )
    # Only the notes on an EVSE's strongest connector bear on its power.
    of_connectors, listing.notes = listing.notes, []
    for action, reasons in of_connectors:
        rows = strongest.to_series().isin(reasons.index)
        listing.note(action, rows, reasons)
        listing.tally(rows & is_used, f"For some EVSEs {reasons.iloc[0]}")

    listing.note("omitted", status == "PLANNED", "it is only planned")
    listing.note("omitted", status == "REMOVED", "it is removed")
    is_bare = (table.filled("evse_number", "uid", "device") == "") & power_kw.isna()
    listing.note("omitted", is_bare & (table.text("location") != ""), "the location lists no EVSE")
    listing.note("rejected", power_kw.isna(), "no connector gives a power, or volts and amperes")
    has_unrated = connector_kw.isna().groupby(evse).transform("any")[strongest] & power_kw.notna()
    listing.note("kept", has_unrated, "the power may be too low: one connector gives none")
    lines = connectors.lines.groupby(evse).transform("nunique")[strongest]
    listing.note("repaired", lines > 1, "{} rows are connectors of one EVSE; took the strongest", lines)
    doubt_oversized(listing)
    party = _parties(table)
    listing.set_columns(**_names(table, party))
    _read_operator(listing, party, is_used)


def _read_operator(listing: Listing, party: pd.Series, is_used: pd.Series) -> None:
    """A location that names no operator is run by its party, and with no party by the feed's publisher."""
    known = first_named(usual_in_group(listing.table.named("operator"), party), party)
    operator = usual_in_group(known, pd.Series("feed", known.index)).replace("", _PUBLISHER)
    listing.set_columns(operator=operator)
    if (is_feeds := (known == "") & is_used).any():
        listing.note("repaired", is_feeds, "no operator or party is given; took the feed's own")
        finding = "Locations with no operator or party are the feed's own, as OCPI says, and count as"
        listing.tally(is_feeds, f"{finding} '{operator[is_feeds].iloc[0]}'")
    # A firm often has the same ID in each country. Where there are names, they tell.
    party_id = party.str.replace(r"^.*\*", "", regex=True)
    lacks_name = (operator == party).groupby(party_id).transform("any")
    remark_on_split(listing, party.mask(lacks_name, party_id), "share an OCPI party ID")


def _connector_kw(listing: Listing) -> tuple[pd.Series, pd.Series]:
    """The power, and where it had to be computed."""
    table = listing.table

    def positive(first: str, second: str) -> pd.Series:
        usual, other = read_amounts(table, first), read_amounts(table, second)
        return usual.where(usual > 0, other.where(other > 0))

    stated_w = positive("max_power_w", "other_power")
    voltage_v, current_a = positive("max_voltage_v", "voltage_v"), positive("max_current_a", "current_a")
    power_type = table.text("power_type").str.upper()
    phases = power_type.map(_PHASES).astype(float)
    factor = phases.fillna(3)
    for kind, (least_v, line_factor) in _BETWEEN_LINES.items():
        factor = factor.mask((power_type == kind) & (voltage_v >= least_v), line_factor)
    computed_w = voltage_v * current_a * factor

    in_kw = stated_w < _LEAST_POWER_W
    # A weak socket's volts and amperes bear out its watts.
    in_kw &= ~(computed_w < 5 * stated_w)
    # A megawatt charger's show that even a larger number is in kW.
    in_kw |= stated_w * 1000 < 1.5 * computed_w
    is_far_too_low = ~in_kw & (computed_w > _MOST_DERATING * stated_w)
    is_computed = stated_w.isna()
    is_unreadable = is_computed & table.text("max_power_w").str.contains("[1-9#]")
    between_lines = is_computed & phases.notna() & (factor != phases)
    listing.note("repaired", in_kw, "max_electric_power is too low for W; read as kW")
    listing.note("repaired", between_lines, "the voltage is that between lines, not to neutral")
    listing.note("kept", is_computed & phases.isna(), "the power_type is unknown; took three phases")
    listing.note("kept", is_far_too_low, _FAR_TOO_LOW)
    listing.note("repaired", is_unreadable, "max_electric_power is no number of W; took volts and amperes")
    return stated_w.mask(in_kw, stated_w * 1000).fillna(computed_w) / 1000, is_computed


def _evses(table: Table) -> pd.Series:
    """A key that the connectors of one EVSE share."""
    if table.has("evse_number"):
        return table.text("connector_number").isin(["", "1"]).cumsum()
    # A flat export has a row for each connector.
    name = table.named("uid", "device")
    name = name.mask(name == "", table.lines.index.to_series().astype("str") + " unnamed")
    return table.text("party_id") + "\n" + table.text("location") + "\n" + name


def _names(table: Table, party: pd.Series) -> dict[str, pd.Series]:
    location, uid, evse_id = table.text("location"), table.text("uid"), table.text("device")
    # These IDs need only be unique within one party, and some make a uid unique only within its location.
    is_shared = party.groupby(location).transform("nunique") > 1 if table.has("party_id") else False
    location = location.mask((location != "") & is_shared, party + "/" + location)
    is_reused = (uid != "") & (location.groupby(uid).transform("nunique") > 1)
    # A long uid that comes again at the very same place is one EVSE, listed under two locations.
    place = table.text("latitude") + " " + table.text("longitude")
    is_reused &= (uid.str.len() < _SHORTEST_GLOBAL_UID) | (place.groupby(uid).transform("nunique") > 1)
    uid = uid.mask(is_reused, location + "/" + uid)
    # An ID of the standard form is unique in the world. Only within one location may uids overrule it.
    is_new = ~pd.concat([location, uid], axis=1).duplicated()
    nth = is_new.groupby([location, evse_id]).cumsum().groupby([location, uid]).transform("first")
    return {
        "device": first_named(evse_id, uid),
        "second_id": uid.mask(parties_of(evse_id) != "", nth.astype("str")),
        "site": first_named(table.text("site"), location),
        "segment": table.filled("evse_segment", "segment"),
        "latitude": table.filled("latitude", "evse_latitude"),
        "longitude": table.filled("longitude", "evse_longitude"),
    }


def _parties(table: Table) -> pd.Series:
    """Such as `DE*ABC`: the location's party, or else the start of its EVSE IDs."""
    party_id = table.text("party_id").str.upper()
    given = (table.text("country_code").str.upper() + "*" + party_id).str.lstrip("*")
    location = table.text("location")
    # Parties may number their locations alike.
    place = (location + " " + table.text("latitude")).where(location != "", "")
    return usual_in_group(given.where(party_id != "", parties_of(table.text("device"))), place)


_MARKS = [
    f"{_OF_CONNECTOR}(?:(?:max)?amperage|maxelectricpower)|evsesconnectors(?:amperes?|(?:max)?power(?:kw)?)",
    "evses(?:ordinal|uid|evseid)|evseuid",
]
REGISTER = Register(_COLUMNS, marks=_MARKS, unnest=("evses", "connectors"), name="OCPI", read=read)
