"""The French IRVE schema. A row is one charging point, so `nbre_pdc` multiplies nothing."""

import re

import pandas as pd

from chargeseg.inputs.chargers.coordinates import Country
from chargeseg.inputs.chargers.listing import OWN_COLUMNS, Listing, Options, Register, first_named, is_unnamed
from chargeseg.inputs.chargers.powers import read_amounts, read_powers
from chargeseg.inputs.chargers.readings import reason_for, tally
from chargeseg.inputs.tables.headers import Columns, Layout
from chargeseg.inputs.tables.table import Table

# The mainland and Corsica. No overseas territory lies where these would be if swapped.
_FRANCE = Country(latitude=(41.0, 51.5), longitude=(-5.5, 10.0))
# The schema allows 2.3 to 1,000 kW, so from 2,300 on a number can only be watts.
_LEAST_POWER_W = 2_300
_MOST_POWER_KW = 1_000

_POWER = re.compile("puissancenominale(?:kw)?")
# The longitude comes first. With decimal commas, a space or a semicolon parts the two.
_PAIR = r"^[\[(\s]*([^\s,;]+(?:,\d+)?)\s*[,;]\s*([^\s,;\])]+(?:,\d+)?)[\])\s]*$"

_COLUMNS: Columns = {
    "device": ["id_pdc_itinerance"],
    "local_device": ["id_pdc_local"],
    "operator": ["nom_operateur"],
    "owner": ["nom_amenageur"],
    "display_name": ["nom_enseigne"],
    "station_id": ["id_station_itinerance"],
    "station": ["nom_station"],
    "station_points": ["nbre_pdc"],
    "power_kw": [_POWER],
    "coordinates": ["coordonneesXY"],
    "latitude": ["station_latitude"],
    "longitude": ["station_longitude"],
    "consolidated_latitude": [],
    "consolidated_longitude": [],
    **OWN_COLUMNS,
}


def read(table: Table, options: Options) -> Listing:
    stated, notes = read_powers(table, options.max_rejected_share)
    in_watts = stated >= _LEAST_POWER_W
    power_kw = stated.mask(in_watts, stated / 1000)
    # The national file writes 0 for thousands of points. Rejecting them would refuse every edition.
    is_zero = table.text("power_kw").str.fullmatch(r"0+(?:[.,]0*)?")
    by_owner = is_unnamed(table.text("operator")) & ~is_unnamed(table.text("owner"))
    notes += [
        ("repaired", reason_for(in_watts, "the power can only be in W; divided by 1,000")),
        ("kept", reason_for(power_kw > _MOST_POWER_KW, "the power is implausibly high for one point")),
        ("omitted", reason_for(is_zero, "its power is given as 0 kW")),
        ("repaired", reason_for(by_owner, "no operator is given; took the owner (nom_amenageur)")),
    ]
    named = table.with_texts(
        device=first_named(table.text("device"), table.text("local_device")),
        operator=first_named(table.text("operator"), table.text("owner")),
        site=first_named(table.text("site"), table.text("station_id")),
        **_coordinates(table),
    )
    remarks = _remark_on_missing_points(table, power_kw)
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
    pair = table.text("coordinates")
    is_pair = pair.str.match(_PAIR)
    texts = {}
    for axis, group in (("longitude", r"\1"), ("latitude", r"\2")):
        text = pair.mask(is_pair, pair.str.replace(_PAIR, group, regex=True))
        for name in (axis, f"consolidated_{axis}"):
            text = text.where(table.text(name) == "", table.text(name))
        texts[axis] = table.text(axis) if axis in table.header.layout.chosen else text
    return texts


def _remark_on_missing_points(table: Table, power_kw: pd.Series) -> list[str]:
    """Some publishers list a whole station in one row, against the schema."""
    station = first_named(table.text("station_id"))
    is_alone = (station != "") & ~station.duplicated(keep=False)
    others = read_amounts(table, "station_points")[is_alone] - 1
    others = others[others > 0]
    if others.empty:
        return []
    return [
        f"A row counts as one point, as the IRVE schema says. But {len(others):,} of the stations have one "
        f"row and a larger nbre_pdc; their other points would add {(others * power_kw).sum() / 1000:,.3f} MW."
    ]


# A plain table may head its power so too, so one more of the schema's headings must be there.
_MARKS = [_POWER, re.compile("nom(?:operateur|amenageur|enseigne)|idpdc(?:itinerance|local)")]
REGISTER = Register("IRVE", Layout(_COLUMNS, marks=_MARKS), read)
