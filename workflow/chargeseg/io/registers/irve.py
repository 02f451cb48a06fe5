"""The French IRVE schema. A row is one charging point, so `nbre_pdc` multiplies nothing."""

import re

import numpy as np
import pandas as pd

from chargeseg.io.names import first_named
from chargeseg.io.registers.listing import (
    OWN_COLUMNS,
    Country,
    Listing,
    Options,
    Register,
    commonest_in_group,
    coordinate_texts,
    parties_of,
    read_powers,
    remark_on_split,
    usual_in_group,
)
from chargeseg.io.registers.readings import reason_for, tally
from chargeseg.io.tables.headers import Columns, Layout
from chargeseg.io.tables.table import Table

# The mainland and Corsica. No overseas territory lies where these would be if swapped.
_FRANCE = Country(latitude=(41.0, 51.5), longitude=(-5.5, 10.0))
# The schema's third version allows 2.3 to 1,000 kW, so from 2,300 on a number can only be watts.
_LEAST_POWER_W = 2_300
_MOST_POWER_KW = 1_000
_LEAST_POWER_KW = 1
# Such a number is the same power whether it is read as kW or as W.
_THREE_DECIMALS = r"(?:2[.,][3-9][0-9]{2}|(?:[3-9]|[1-9][0-9]{1,2})[.,][0-9]{3})"

_POWER = re.compile("puissancenominale(?:kw)?")

_COLUMNS: Columns = {
    "device": ["id_pdc_itinerance"],
    "second_id": ["id_pdc_local"],
    "contact": ["contact_operateur"],
    "operator": ["nom_operateur"],
    "owner": ["nom_amenageur"],
    "display_name": ["nom_enseigne"],
    "station_id": ["id_station_itinerance"],
    "station": ["nom_station"],
    "station_points": ["nbre_pdc"],
    "power_kw": [_POWER],
    # The third version's counts. Neither multiplies a point's power, so no note should offer them for that.
    "point_connectors": ["nb_connecteurs"],
    "parking_spaces": ["nb_places"],
    "lon_lat": ["coordonneesXY"],
    "pair_latitude": ["coordonneesXY.lat"],
    "pair_longitude": ["coordonneesXY.lon"],
    "latitude": [],
    "longitude": [],
    "station_latitude": [],
    "station_longitude": [],
    "consolidated_latitude": [],
    "consolidated_longitude": [],
    **OWN_COLUMNS,
}
# The schema's first version, in use until 2021.
_OLD_COLUMNS: Columns = {
    "device": ["id_pdc"],
    "operator": ["n_operateur"],
    "owner": ["n_amenageur"],
    "display_name": ["n_enseigne"],
    "station_id": ["id_station"],
    "station": ["n_station"],
    "station_points": ["nbre_pdc"],
    "power_kw": ["puiss_max"],
    "latitude": [],
    "longitude": [],
    "station_latitude": ["Ylatitude"],
    "station_longitude": ["Xlongitude"],
    **OWN_COLUMNS,
}


def read(table: Table, options: Options) -> Listing:
    written = table.text("power_kw")
    if (is_either := written.str.fullmatch(_THREE_DECIMALS)).any():
        table = table.with_texts(power_kw=written.mask(is_either, written + "0"))
    stated, notes = read_powers(table, options.max_rejected_share)
    in_watts = stated >= _LEAST_POWER_W
    power_kw = stated.mask(in_watts, stated / 1000)
    # The national file writes 0 for thousands of points. Rejecting them would refuse every edition.
    is_zero = table.text("power_kw").str.fullmatch(r"0+(?:[.,]0*)?")
    is_weak = power_kw < _LEAST_POWER_KW
    given = first_named(table.text("operator"))
    party, contact = parties_of(table.text("device")), first_named(table.text("contact").str.lower())
    operator = usual_in_group(usual_in_group(given, party), contact)
    # What one party or contact runs stays together, under the commonest of its owners.
    system = first_named(usual_in_group(contact, party), party).where(operator == "", "")
    owner = first_named(table.text("owner"))
    owner = first_named(commonest_in_group(owner, system), owner, system)
    by_owner = (operator == "") & (owner != "")
    notes += [
        ("repaired", reason_for(in_watts, "the power can only be in W; divided by 1,000")),
        ("kept", reason_for(power_kw > _MOST_POWER_KW, "the power is implausibly high for one point")),
        ("kept", reason_for(is_weak, "the power is implausibly low for kW")),
        (
            "repaired",
            reason_for(operator != given, "no operator is given; took that of its party or contact"),
        ),
        ("omitted", reason_for(is_zero, "its power is given as 0 kW")),
        ("repaired", reason_for(by_owner, "no operator is given; took the owner (nom_amenageur)")),
    ]
    named = table.with_texts(
        device=first_named(table.text("device"), table.text("second_id")),
        operator=first_named(operator, owner),
        site=first_named(table.text("site"), table.text("station_id")),
        **_coordinates(table),
    )
    remarks = _remark_on_missing_points(named, power_kw)
    remarks += remark_on_split(named.text("operator"), contact, power_kw, "share a contact_operateur")
    if is_weak.any():
        remarks.append(
            f"Some power is below 1 kW, as if in MW, but was read as kW: {tally(power_kw[is_weak])}."
        )
    if (owned := by_owner & power_kw.notna()).any():
        remarks.append(
            f"Points with no operator count as their owner's (nom_amenageur): {tally(power_kw[owned])}. "
            "If one system controls several owners' points, join them in charging.aliases."
        )
    if in_watts.any():
        remarks.append(f"Powers of {_LEAST_POWER_W:,} or more were read as W: {tally(power_kw[in_watts])}.")
    if is_zero.any() and power_kw.notna().any():
        remarks.append(
            f"Points listed with 0 kW may have a power that the file does not give. At the others' median of "
            f"{power_kw.median():g} kW they would add {is_zero.sum() * power_kw.median() / 1000:,.3f} MW."
        )
    return Listing(named, power_kw, notes, remarks, _FRANCE)


def _coordinates(table: Table) -> dict[str, pd.Series]:
    """The national file's checked coordinates go first, then plain ones, then the schema's pair."""
    texts = coordinate_texts(table)
    for axis, text in texts.items():
        for name in (f"pair_{axis}", axis, f"station_{axis}", f"consolidated_{axis}"):
            text = text.where(table.text(name) == "", table.text(name))
        texts[axis] = table.text(axis) if axis in table.header.layout.chosen else text
    return texts


def _remark_on_missing_points(table: Table, power_kw: pd.Series) -> list[str]:
    """Some publishers list a whole station in one row, or one row for each kind of point."""
    if not table.has("station_points"):
        return []
    place = table.text("latitude") + " " + table.text("longitude")
    # Others give each point a station ID of its own, so only what a place lacks as well is missing.
    claimed = table.parse("station_points", table.text("station_points")).values
    station = first_named(table.text("station_id"))
    station = station.mask(station == "", place)
    rows_at_place = place.groupby(place).transform("size")
    rows_of_station = station.groupby(station).transform("size")
    lacking = (claimed - np.maximum(rows_at_place, rows_of_station)).clip(lower=0)
    lacking_kw = (lacking * power_kw).groupby(station).max()
    lacking_kw = lacking_kw[lacking_kw > 0]
    if lacking_kw.empty:
        return []
    return [
        f"A row counts as one point, as the IRVE schema says. But {len(lacking_kw):,} of the stations have "
        f"fewer rows than their nbre_pdc; their other points could add {lacking_kw.sum() / 1000:,.3f} MW."
    ]


# A plain table may head its power so too, so one more of the schema's headings must be there.
_MARKS = [_POWER, re.compile("nom(?:operateur|amenageur|enseigne)|idpdc(?:itinerance|local)")]
REGISTER = Register("IRVE", Layout(_COLUMNS, marks=_MARKS), read)
_OLD_MARKS = [re.compile("puissmax"), re.compile("n(?:operateur|amenageur)"), re.compile("idpdc")]
OLD_REGISTER = Register("IRVE", Layout(_OLD_COLUMNS, marks=_OLD_MARKS), read)
