"""Locations of the Open Charge Point Interface, 2.1.1 and 2.2.

A device is an EVSE. It serves one car at a time, so it has the power of its strongest connector.
"""

import math
import re

import pandas as pd

from chargeseg.io.names import first_named
from chargeseg.io.registers.columns import doubt_oversized
from chargeseg.io.registers.listing import (
    OWN_COLUMNS,
    Listing,
    Note,
    Options,
    Register,
    parties_of,
    read_amounts,
    remark_on_split,
    usual_in_group,
)
from chargeseg.io.registers.readings import reason_for, tally
from chargeseg.io.tables.headers import Columns, Layout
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
    **OWN_COLUMNS,
}


def read(connectors: Table, options: Options) -> Listing:
    connector_kw, is_computed, connector_notes = _connector_kw(connectors)
    evse = _evses(connectors)
    strongest = pd.Index(connector_kw.fillna(0).groupby(evse).idxmax()).sort_values()
    table, power_kw = connectors.take(strongest), connector_kw[strongest]

    has_unrated = connector_kw.isna().groupby(evse).transform("any")[strongest] & power_kw.notna()
    status = table.text("evse_status" if table.has("evse_status") else "status").str.upper()
    is_bare = (table.text("evse_number") + table.text("uid") + table.text("device") == "") & power_kw.isna()
    is_gone = status.isin(["PLANNED", "REMOVED"])
    notes: list[Note] = [
        *((action, reasons[reasons.index.isin(strongest)]) for action, reasons in connector_notes),
        ("omitted", reason_for(status == "PLANNED", "it is only planned")),
        ("omitted", reason_for(status == "REMOVED", "it is removed")),
        ("omitted", reason_for(is_bare & (table.text("location") != ""), "the location lists no EVSE")),
        ("rejected", reason_for(power_kw.isna(), "no connector gives a power, or volts and amperes")),
        ("kept", reason_for(has_unrated, "the power may be too low: one connector gives none")),
        doubt_oversized(power_kw),
    ]
    remarks = []
    if (computed := is_computed[strongest] & power_kw.notna() & ~is_gone).any():
        remarks.append(
            "Where a connector states no power, it is volts times amperes times phases, which can overstate "
            f"a DC charger's: {tally(power_kw[computed])}."
        )
    used_kw = power_kw.mask(is_gone)
    for _, reasons in notes[: len(connector_notes)]:
        if len(affected_kw := used_kw[reasons.index].dropna()):
            remarks.append(f"For some EVSEs {reasons.iloc[0]}: {tally(affected_kw)}.")
    party = _parties(table)
    names = _names(table, party)
    # A location that names no operator is run by its party, and with no party by whoever publishes the feed.
    known = first_named(usual_in_group(first_named(table.text("operator")), party), party)
    names["operator"] = usual_in_group(known, pd.Series("feed", known.index)).replace("", _PUBLISHER)
    if (is_feeds := (known == "") & used_kw.notna()).any():
        notes.append(("repaired", reason_for(is_feeds, "no operator or party is given; took the feed's own")))
        remarks.append(
            f"Locations with no operator or party are the feed's own, as OCPI says, and count as "
            f"'{names['operator'][is_feeds].iloc[0]}': {tally(used_kw[is_feeds])}."
        )
    remarks += _remark_on_parties(names["operator"], party, used_kw)
    return Listing(table.with_texts(**names), power_kw, notes, remarks)


def _connector_kw(table: Table) -> tuple[pd.Series, pd.Series, list[Note]]:
    """The power, where it had to be computed, and notes."""

    def positive(name: str) -> pd.Series:
        amounts = read_amounts(table, name)
        return amounts.where(amounts > 0)

    stated_w = positive("max_power_w").fillna(positive("other_power"))
    voltage_v = positive("max_voltage_v").fillna(positive("voltage_v"))
    current_a = positive("max_current_a").fillna(positive("current_a"))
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
    notes: list[Note] = [
        ("repaired", reason_for(in_kw, "max_electric_power is too low for W; read as kW")),
        ("repaired", reason_for(between_lines, "the voltage is that between lines, not to neutral")),
        ("kept", reason_for(is_computed & phases.isna(), "the power_type is unknown; took three phases")),
        ("kept", reason_for(is_far_too_low, _FAR_TOO_LOW)),
        (
            "repaired",
            reason_for(is_unreadable, "max_electric_power is no number of W; took volts and amperes"),
        ),
    ]
    return stated_w.mask(in_kw, stated_w * 1000).fillna(computed_w) / 1000, is_computed, notes


def _evses(table: Table) -> pd.Series:
    """A key that the connectors of one EVSE share."""
    if table.has("evse_number"):
        return table.text("connector_number").isin(["", "1"]).cumsum()
    # A flat export has a row for each connector.
    name = first_named(table.text("uid"), table.text("device"))
    name = name.mask(name == "", table.lines.index.to_series().astype("str") + " unnamed")
    return table.text("party_id") + "\n" + table.text("location") + "\n" + name


def _names(table: Table, party: pd.Series) -> dict[str, pd.Series]:
    location, uid = table.text("location"), table.text("uid")
    # These IDs need only be unique within one party, and some make a uid unique only within its location.
    is_shared = party.groupby(location).transform("nunique") > 1 if table.has("party_id") else False
    location = location.mask((location != "") & is_shared, party + "/" + location)
    is_reused = (uid != "") & (location.groupby(uid).transform("nunique") > 1)
    # A long uid that comes again at the very same place is one EVSE, listed under two locations.
    place = table.text("latitude") + " " + table.text("longitude")
    is_reused &= (uid.str.len() < _SHORTEST_GLOBAL_UID) | (place.groupby(uid).transform("nunique") > 1)
    uid = uid.mask(is_reused, location + "/" + uid)
    # An ID of the standard form is unique in the world. Only within one location may uids overrule it.
    nth = (
        (~pd.concat([location, uid], axis=1).duplicated()).groupby([location, table.text("device")]).cumsum()
    )
    names = {
        "device": first_named(table.text("device"), uid),
        "second_id": uid.mask(
            parties_of(table.text("device")) != "",
            nth.groupby([location, uid]).transform("first").astype("str"),
        ),
        "site": first_named(table.text("site"), location),
    }
    for name, first, second in [
        ("segment", "evse_segment", "segment"),
        ("latitude", "latitude", "evse_latitude"),
        ("longitude", "longitude", "evse_longitude"),
    ]:
        names[name] = table.text(first).mask(table.text(first) == "", table.text(second))
    return names


def _parties(table: Table) -> pd.Series:
    """Such as `DE*ABC`: the location's party, or else the start of its EVSE IDs."""
    party_id = table.text("party_id").str.upper()
    given = (table.text("country_code").str.upper() + "*" + party_id).str.lstrip("*")
    location = table.text("location")
    # Parties may number their locations alike.
    place = (location + " " + table.text("latitude")).where(location != "", "")
    return usual_in_group(given.where(party_id != "", parties_of(table.text("device"))), place)


def _remark_on_parties(operators: pd.Series, party: pd.Series, power_kw: pd.Series) -> list[str]:
    # A firm often has the same ID in each country. Where there are names, they tell.
    party_id = party.str.replace(r"^.*\*", "", regex=True)
    lacks_name = (operators == party).groupby(party_id).transform("any")
    return remark_on_split(operators, party.mask(lacks_name, party_id), power_kw, "share an OCPI party ID")


_MARKS = [
    re.compile(
        f"{_OF_CONNECTOR}(?:(?:max)?amperage|maxelectricpower)|evsesconnectors(?:amperes?|(?:max)?power(?:kw)?)"
    ),
    re.compile("evses(?:ordinal|uid|evseid)|evseuid"),
]
REGISTER = Register("OCPI", Layout(_COLUMNS, marks=_MARKS, unnest=("evses", "connectors")), read)
