"""Reading charging devices from the Bundesnetzagentur's register, in any layout, or from a plain table."""

import re

import pandas as pd

from chargeseg.errors import InputError
from chargeseg.files import PathLike
from chargeseg.inputs.chargers.coordinates import read_places
from chargeseg.inputs.chargers.powers import PLUG_COLUMNS, read_powers
from chargeseg.inputs.chargers.readings import Reading, no_notes, notes_on
from chargeseg.inputs.names import clean_names
from chargeseg.inputs.tables.headers import Columns, heading_key
from chargeseg.inputs.tables.table import Table, read_table

__all__ = ["Reading", "read_devices"]

_KW = "(?:in)?(?:kw)?"
_DEGREES = "(?:dg|deg|degrees|dezimal|dezimalgrad|wgs84)?"
_DEVICE = "(?:ladeeinricht?ung|ladesae?ule|ladestation)"  # some editions drop the t
_REGISTER_OPERATOR = re.compile("betreiber(?:in|innen|name)?|namedesbetreibers")

_COLUMNS: Columns = {
    "device": ["device_id", "id", re.compile(f"{_DEVICE}[sn]?(?:id|nr|nummer)")],
    "operator": ["operator_name", "cpo", "cso", _REGISTER_OPERATOR],
    "display_name": [re.compile("anzeigename(?:karte)?")],
    "power_kw": [
        re.compile("(?:(?:rated|nominal|max)?power|capacity|leistung|p)(?:in)?kw|kw"),
        re.compile(f"(?:nenn|anschluss|gesamt|lade)leistung(?:der)?{_DEVICE}?{_KW}"),
    ],
    "latitude": [re.compile(f"(?:latitude|lat|breitengrad|breite){_DEGREES}")],
    # The umlaut comes as a, as ae, or damaged by a wrong encoding.
    "longitude": [re.compile(f"(?:longitude|long?|lng|l.{{0,2}}ngengrad|lae?nge){_DEGREES}")],
    "bus": ["bus_id", "bus_name"],
    "site": ["site_id", "site_name"],
    **{
        name: [re.compile(f"(?:p|(?:nenn|lade)?leistung(?:stecker|ladepunkt)){number}{_KW}")]
        for number, name in PLUG_COLUMNS.items()
    },
}
_NEEDS = "operator, power_kw, and either bus or latitude and longitude, or those of the charging register"

# Several times the largest public charger. More suggests watts typed as kilowatts.
_LARGEST_PLAUSIBLE_CHARGER_KW = 10_000


def read_devices(path: PathLike, max_rejected_share: float = 0.01) -> Reading:
    """Every row ends up in `devices`, or in `notes` as rejected."""
    table = read_table(path, _COLUMNS, required=["operator"], needs=_NEEDS)
    _check_columns(table)
    is_register = bool(_REGISTER_OPERATOR.fullmatch(heading_key(table.heading("operator"))))
    is_register &= not table.has("bus")
    powers = read_powers(table)
    _check_plugs(table, powers.lacks_plugs, max_rejected_share)
    places = read_places(table, in_germany=is_register)
    names, renamed = _unique_names(table)
    devices = pd.DataFrame(
        {
            "device": names,
            "operator": clean_names(table.text("operator")),
            "display_name": clean_names(table.text("display_name")),
            "power_kw": powers.power_kw,
            "latitude": places.latitude,
            "longitude": places.longitude,
            "bus": table.text("bus"),
            "site": _sites(table.text("site"), places.latitude, places.longitude, names),
            "line": table.lines,
        }
    )

    def where(rows: pd.Series, reason: str) -> pd.Series:
        return pd.Series(reason, devices.index[rows], "str")

    has_bus = devices["bus"] != ""
    nowhere = where(~has_bus & devices["latitude"].isna(), "neither a bus nor coordinates are given")
    nowhere.update(places.unusable)
    oversized = is_register & (devices["power_kw"] > _LARGEST_PLAUSIBLE_CHARGER_KW)
    notes = [
        notes_on(devices, "rejected", where(devices["operator"] == "", "no operator is given")),
        notes_on(devices, "rejected", powers.rejected),
        notes_on(devices, "rejected", nowhere),
        notes_on(devices, "repaired", powers.repaired),
        notes_on(devices, "repaired", places.repaired),
        notes_on(devices, "repaired", renamed),
        notes_on(
            devices, "repaired", places.unusable.drop(nowhere.index, errors="ignore") + "; used the bus"
        ),
        notes_on(devices, "kept", powers.doubtful),
        notes_on(devices, "kept", where(oversized, "the power is implausibly high for one device")),
    ]
    spellings = table.raw("operator")[devices["operator"] != ""].nunique()
    reading = Reading(devices, no_notes(devices), table.source, int(spellings))
    return reading.with_notes(notes, max_rejected_share)


def _check_columns(table: Table) -> None:
    place = f"{table.source}, line {table.header.line}"
    if not any(map(table.has, ["power_kw", *PLUG_COLUMNS.values()])):
        missing = "power_kw (the power, in kW)"
    elif not (table.has("bus") or (table.has("latitude") and table.has("longitude"))):
        missing = "bus, nor for both latitude and longitude"
    elif len(table) == 0:
        raise InputError(f"{place}: there are no devices below the header.")
    else:
        return
    raise InputError(f"{place}: the header has no column for {missing}. It has {table.header.describe()}.")


def _check_plugs(table: Table, rows: pd.Index, max_share: float) -> None:
    if len(rows) > max_share * len(table):
        raise InputError(
            f"{table.source}, line {table.lines[rows[0]]}: the device's power is unusable, and a plug's "
            f"is no number or is ambiguous. {len(rows):,} of {len(table):,} rows lose power that way, more "
            f"than charging.max_rejected_share ({max_share:g}) allows."
        )


def _unique_names(table: Table) -> tuple[pd.Series, pd.Series]:
    """A name for each device, and the reasons for those that were changed."""
    given = table.text("device")
    from_line = "line-" + table.lines.astype("str")
    names = given.mask(given == "", from_line)
    # A repeated ID may still be a second device, and dropping it would lose capacity.
    repeated = names.duplicated()
    while (clashing := names.duplicated()).any():
        names = names.mask(clashing, names + "-" + from_line)
    return names, "its ID is already in use; kept as the separate device " + names[repeated]


def _sites(given: pd.Series, latitude: pd.Series, longitude: pd.Series, names: pd.Series) -> pd.Series:
    by_place = (given == "") & latitude.notna()
    # Adding zero turns -0.0 into 0.0.
    places = (latitude[by_place] + 0.0).astype("str") + " " + (longitude[by_place] + 0.0).astype("str")
    return given.where(given != "", places.reindex(given.index).fillna(names))
