"""The French IRVE schema. A row is one charging point, so `nbre_pdc` multiplies nothing."""

import re

import numpy as np
import pandas as pd

from chargeseg.io.names import first_named
from chargeseg.io.registers.listing import Country, Listing, Register
from chargeseg.io.registers.parties import commonest_in_group, parties_of, remark_on_split, usual_in_group
from chargeseg.io.registers.places import coordinate_texts
from chargeseg.io.registers.powers import read_powers
from chargeseg.io.tables.headers import Columns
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
}


def read(listing: Listing) -> None:
    table, listing.country = listing.table, _FRANCE
    _read_power(listing)
    _read_operator(listing)
    device, site = table.named("device", "second_id"), table.named("site", "station_id")
    listing.set_columns(device=device, site=site, **_coordinates(table))
    if table.has("station_points"):
        _remark_on_missing_points(listing)


def _read_power(listing: Listing) -> None:
    written = listing.table.text("power_kw")
    if (is_either := written.str.fullmatch(_THREE_DECIMALS)).any():
        listing.set_columns(power_kw=written.mask(is_either, written + "0"))
    read_powers(listing)
    in_watts = listing.power_kw >= _LEAST_POWER_W
    listing.power_kw = power_kw = listing.power_kw.mask(in_watts, listing.power_kw / 1000)
    listing.note("repaired", in_watts, "the power can only be in W; divided by 1,000")
    listing.tally(in_watts, f"Powers of {_LEAST_POWER_W:,} or more were read as W")
    listing.note("kept", power_kw > _MOST_POWER_KW, "the power is implausibly high for one point")
    listing.note("kept", power_kw < _LEAST_POWER_KW, "the power is implausibly low for kW")
    listing.tally(power_kw < _LEAST_POWER_KW, "Some power is below 1 kW, as if in MW, but was read as kW")
    # The national file writes 0 for thousands of points. Rejecting them would refuse every edition.
    is_zero = written.str.fullmatch(r"0+(?:[.,]0*)?")
    listing.note("omitted", is_zero, "its power is given as 0 kW")
    if is_zero.any() and power_kw.notna().any():
        listing.remarks.append(
            f"Points listed with 0 kW may have a power that the file does not give. At the others' median of "
            f"{power_kw.median():g} kW they would add {is_zero.sum() * power_kw.median() / 1000:,.3f} MW."
        )


def _read_operator(listing: Listing) -> None:
    table, given = listing.table, listing.table.named("operator")
    party, contact = parties_of(table.text("device")), table.named("contact").str.lower()
    operator = usual_in_group(usual_in_group(given, party), contact)
    listing.note("repaired", operator != given, "no operator is given; took that of its party or contact")
    if (operator == "").any():
        # What one party or contact runs stays together, under the commonest of its owners.
        system = first_named(usual_in_group(contact, party), party).where(operator == "", "")
        owner = first_named(commonest_in_group(table.named("owner"), system), table.named("owner"), system)
        by_owner = (operator == "") & (owner != "")
        operator = operator.mask(by_owner, owner)
        listing.note("repaired", by_owner, "no operator is given; took the owner (nom_amenageur)")
        listing.tally(
            by_owner & listing.power_kw.notna(),
            "Points with no operator count as their owner's (nom_amenageur)",
            "If one system controls several owners' points, join them in charging.aliases.",
        )
    listing.set_columns(operator=operator)
    remark_on_split(listing, contact, "share a contact_operateur")


def _coordinates(table: Table) -> dict[str, pd.Series]:
    """The national file's checked coordinates go first, then plain ones, then the schema's pair."""
    texts = coordinate_texts(table)
    for axis, of_pair in texts.items():
        own = table.filled(f"consolidated_{axis}", f"station_{axis}", axis, f"pair_{axis}")
        texts[axis] = table.text(axis) if axis in table.header.layout.chosen else own.mask(own == "", of_pair)
    return texts


def _remark_on_missing_points(listing: Listing) -> None:
    """Some publishers list a whole station in one row, or one row for each kind of point."""
    table = listing.table
    place = table.text("latitude") + " " + table.text("longitude")
    # Others give each point a station ID of its own, so only what a place lacks as well is missing.
    claimed = table.parse("station_points", table.text("station_points")).values
    station = table.named("station_id")
    station = station.mask(station == "", place)
    rows_at_place = place.groupby(place).transform("size")
    rows_of_station = station.groupby(station).transform("size")
    lacking = (claimed - np.maximum(rows_at_place, rows_of_station)).clip(lower=0)
    lacking_kw = (lacking * listing.power_kw).groupby(station).max()
    if stations := (lacking_kw > 0).sum():
        listing.remarks.append(
            f"A row counts as one point, as the IRVE schema says. But {stations:,} of the stations have "
            f"fewer rows than their nbre_pdc; their other points could add {lacking_kw.sum() / 1000:,.3f} MW."
        )


# A plain table may head its power so too, so one more of the schema's headings must be there.
_MARKS = [_POWER.pattern, "nom(?:operateur|amenageur|enseigne)|idpdc(?:itinerance|local)"]
REGISTER = Register(_COLUMNS, marks=_MARKS, name="IRVE", read=read)
_OLD_MARKS = ["puissmax", "n(?:operateur|amenageur)", "idpdc"]
OLD_REGISTER = Register(_OLD_COLUMNS, marks=_OLD_MARKS, name="IRVE", read=read)
