"""What each register's module hands on, and how they all read powers, places and parties."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from chargeseg.config.charging import PortSettings
from chargeseg.errors import InputError
from chargeseg.io.names import aliases_to_paste
from chargeseg.io.registers.readings import Action, reason_for
from chargeseg.io.registers.vocabulary import KW_PER_UNIT, is_footnote, is_total
from chargeseg.io.tables.cells import Numbers, parse_numbers
from chargeseg.io.tables.headers import Columns, Layout, quote
from chargeseg.io.tables.table import Table

_AXES = ("latitude", "longitude")
_SMALLEST_WITHOUT_MARK = 1000
# One cell with both coordinates. The last heading does not say which comes first.
PAIR_COLUMNS: Columns = {
    "lat_lon": ["lat_lng", "lat_long", "latitude_longitude"],
    "lon_lat": ["lng_lat", "long_lat", "longitude_latitude"],
    "coordinates": [
        re.compile("(?:geo|gps)?(?:coord(?:inate|onnee)?s|koordinaten)|gps|geopoint(?:2d)?|geometry|wkt")
    ],
}
# With decimal commas, a space or a semicolon parts the two.
_DEGREES = r"""["']?([-+]?\d+(?:[.,]\d+)?)°?["']?"""
_PAIR = rf"^(?:POINT)?[\[(\s]*{_DEGREES}(?:\s*[,;/]\s*|\s+){_DEGREES}[\])\s]*$"


class Country(NamedTuple):
    """Ranges of degrees. They are disjoint, so a swapped pair can be undone in only one way."""

    latitude: tuple[float, float]
    longitude: tuple[float, float]

    @property
    def is_narrow(self) -> bool:
        """Whether each range spans less than a factor of ten, so a lost decimal mark has only one place."""
        return all(0 < high < 10 * low for low, high in (self.latitude, self.longitude))


class Places(NamedTuple):
    latitude: pd.Series
    longitude: pd.Series
    repaired: pd.Series  # reasons, for some rows
    unusable: pd.Series  # reasons, for rows with coordinates that cannot be used


def coordinate_texts(table: Table) -> dict[str, pd.Series]:
    """Both axes, from their own columns or else from a cell that holds both."""
    texts = {axis: table.text(axis) for axis in _AXES}
    for name in filter(table.has, PAIR_COLUMNS):
        cell = table.text(name)
        first, second = (cell.str.replace(_PAIR, group, regex=True) for group in (r"\1", r"\2"))
        # WKT has the longitude first, and so have GeoJSON's lists.
        is_east_first = cell.str.match(r"POINT|\[" if name == "coordinates" else "POINT") | (
            name == "lon_lat"
        )
        is_wanted = (texts["latitude"] == "") | (name in table.header.layout.chosen)
        texts["latitude"] = texts["latitude"].mask(is_wanted, first.mask(is_east_first, second))
        texts["longitude"] = texts["longitude"].mask(is_wanted, second.mask(is_east_first, first))
    return texts


def in_degrees(table: Table, given: str | None) -> tuple[Table, list[str]]:
    """With WGS 84 in place of coordinates in the file's own system, or in the `given` one. Also remarks."""
    own = table.crs if table.heading("latitude") == "latitude" else None
    if not (name := own or given):
        return table, []
    try:
        crs = CRS(name)
        transformer = Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except ProjError:
        raise InputError(f"{table.source}: its coordinate system {quote(name)} is not known.") from None
    if given and not crs.equals(given, ignore_axis_order=True):
        raise InputError(f"{table.source}: is in {crs.name}, but charging.crs says {given}. Remove the key.")
    if crs.equals("EPSG:4326", ignore_axis_order=True):
        return table, []
    texts, values = coordinate_texts(table), {}
    for axis, text in texts.items():
        values[axis], ambiguous, _ = parse_numbers(text, settled=bool(own) or crs.is_geographic)
        # Where no other cell tells, 468,000 is a usual easting, and 468 metres is not.
        values[axis].update(text[ambiguous].str.replace("[.,]", "", regex=True).astype(float))
    north, east = values["latitude"], values["longitude"]
    is_unknown = (east == 0) & (north == 0)
    is_in_degrees = (north.abs() <= 90) & (east.abs() <= 180) & ~is_unknown & crs.is_projected
    moved = transformer.transform(east.to_numpy(), north.to_numpy())
    is_place = np.isfinite(moved).all(axis=0) & ~is_unknown
    for axis, degrees in zip(("longitude", "latitude"), moved, strict=True):
        text = values[axis].where(is_in_degrees, degrees).map("{:.7f}".format).astype("str")
        texts[axis] = text.where(is_place, texts[axis].mask(texts[axis] != "", texts[axis] + f" in {name}"))
    remark = f"In {is_in_degrees.sum():,} rows, coordinates too small for {crs.name} are read as degrees."
    point = ("POINT(" + texts["longitude"] + " " + texts["latitude"] + ")").where(is_place, "")
    texts |= dict.fromkeys(filter(table.has, PAIR_COLUMNS), point)
    return table.with_texts(**texts), [remark] * bool(is_in_degrees.any())


def read_places(table: Table, country: Country | None = None) -> Places:
    if not any(map(table.has, (*_AXES, *PAIR_COLUMNS))):
        unknown, no_reasons = pd.Series(np.nan, table.lines.index), table.text("latitude").head(0)
        return Places(unknown, unknown, no_reasons, no_reasons)
    texts = coordinate_texts(table)
    narrow = country if country and country.is_narrow else None
    latitude, latitude_mended = _read_axis(texts["latitude"], narrow.latitude if narrow else None)
    longitude, longitude_mended = _read_axis(texts["longitude"], narrow.longitude if narrow else None)

    if country:
        swapped = latitude.between(*country.longitude) & longitude.between(*country.latitude)
    else:
        swapped = latitude.abs().between(90, 180, inclusive="right") & (longitude.abs() <= 90)
    latitude, longitude = latitude.mask(swapped, longitude), longitude.mask(swapped, latitude)

    usable = (latitude.abs() <= 90) & (longitude.abs() <= 180)
    if narrow:
        usable &= (latitude != 0) & (longitude != 0)  # a zero stands for unknown

    def as_written(rows: pd.Series) -> pd.Series:
        north, east = (texts[axis][rows].map(quote).astype("str") for axis in _AXES)
        return "latitude " + north + " and longitude " + east

    repaired = usable & (swapped | latitude_mended | longitude_mended)
    cause = swapped[repaired].map({True: " are swapped", False: " are mistyped"}).astype("str")
    outcome = "; read as " + latitude[repaired].astype("str") + ", " + longitude[repaired].astype("str")
    given = (texts["latitude"] != "") | (texts["longitude"] != "")
    is_projected = ((latitude.abs() > 180) & (longitude.abs() > 180))[given & ~usable]
    advice = ". They look projected: give their system as charging.crs, such as EPSG:27700 in Britain"
    return Places(
        latitude.where(usable),
        longitude.where(usable),
        as_written(repaired) + cause + outcome,
        as_written(given & ~usable)
        + " are not a place in decimal degrees"
        + _strings(is_projected.map({True: advice, False: ""})),
    )


def _read_axis(text: pd.Series, bounds: tuple[float, float] | None) -> tuple[pd.Series, pd.Series]:
    """The degrees, and which of them needed mending."""
    # No coordinate reaches a thousand, so 48,442 is not ambiguous here.
    written = parse_numbers(text.str.rstrip("° "), settled=True).values
    stray_ends = text[written.isna() & (text != "")].str.rstrip(".,; ")
    degrees = written.fillna(parse_numbers(stray_ends, settled=True).values)
    if bounds:
        low, high = bounds
        whole = degrees[(degrees >= _SMALLEST_WITHOUT_MARK) & (degrees % 1 == 0)]
        shifted = whole / 10 ** np.floor(np.log10(whole / low))
        degrees.update(shifted[shifted <= high])
    return degrees, degrees.notna() & (degrees != written)


# Users may add these to any register.
OWN_COLUMNS: Columns = {"bus": ["bus_id", "bus_name"], "site": ["site_id", "site_name"], "segment": []}
# With such a column added, a register that has none by this name is its user's own table.
OWN_POWER = re.compile(
    "(?:(?:rated|nominal|max|installed)?(?:power|capacity)|leistung|p)?(?:in)?[km]wp?|powerw"
)

# An action, and the reasons for it by row.
Note = tuple[Action, pd.Series]


@dataclass(frozen=True)
class Options:
    max_rejected_share: float
    port_kw: PortSettings
    are_chargers: bool = True
    crs: str | None = None


@dataclass(frozen=True, eq=False)
class Listing:
    """`table` has one row for each device, with names and coordinates under our own column names."""

    table: Table
    power_kw: pd.Series
    notes: list[Note]
    remarks: list[str] = field(default_factory=list)
    country: Country | None = None


@dataclass(frozen=True, eq=False)
class Register:
    name: str
    layout: Layout
    read: Callable[[Table, Options], Listing]
    # If so, a row without an operator is faulty. If not, the format allows it.
    names_every_operator: bool = False
    # If so, rows with different IDs are different devices, however alike they are.
    is_curated: bool = False
    # Headings that look like the power in kW, as a pattern of their keys, and what such a column really does.
    misread: tuple[str, str] | None = None


PLUG_COLUMNS = {number: f"plug_{number}_kw" for number in range(1, 13)}

# A terawatt. Nothing real comes near it, and sums stay finite.
_MAX_POWER_KW = 1e9
_ROUNDING_OF_A_TOTAL = 1e-3


POWER_COLUMNS = {"power_kw": "kW", "power_w": "W", "power_mw": "MW"}
# These say whose a device is and where. An error in one must pass neither as a name nor as empty.
IDENTITIES = ("operator", "display_name", "bus", "site")
OWN_TO_A_DEVICE = ("device", "segment", *IDENTITIES, *_AXES, *PAIR_COLUMNS)


def read_powers(table: Table, max_rejected_share: float) -> tuple[pd.Series, list[Note]]:
    """Each device's own rating, or else the sum over its charging points."""
    name = next(filter(table.has, POWER_COLUMNS), "power_kw")
    text, unit = table.text(name), POWER_COLUMNS[name]
    stated, ambiguous, assumed = _parse_kw(table, name, text, unit)
    unusable = stated.index[stated.isna()]
    plug_sum, has_bad_plug = _sum_plugs(table, unusable)
    power_kw = stated.fillna(plug_sum)
    table.refuse_ambiguous(name, ambiguous & power_kw.isna())

    causes = _strings(text[unusable].map(lambda cell: _cause(cell, unit)))
    saved = plug_sum.notna()
    sums = _strings(plug_sum[saved].map("; took {:g} kW, the sum over its charging points".format))
    caveats = _strings(has_bad_plug[saved].map({True: " that can be read", False: ""}))
    too_low = saved & (has_bad_plug | (text[unusable].map(_suggested_kw).astype(float) > plug_sum))
    doubtful = pd.concat(
        [
            pd.Series("the power may be too low: the row suggests more", unusable[too_low], "str"),
            "the point in the power '" + text[assumed & stated.notna()] + "' was taken for a decimal point",
        ]
    )
    _check_plugs(table, unusable[saved & has_bad_plug], max_rejected_share)
    repaired = causes[saved] + sums + caveats
    return power_kw, [("rejected", causes[~saved]), ("repaired", repaired), ("kept", doubtful)]


def add_up(
    table: Table, device: pd.Series, part_kw: pd.Series, notes: list[Note], options: Options, how: str = "sum"
) -> Listing:
    """From the power of the rows of `Table.parts`, and the notes on them, to those of their devices."""
    power_kw = part_kw.groupby(device).agg(how).where(part_kw.notna().groupby(device).any()).round(9)
    of_devices: list[Note] = []
    for action, of_parts in notes:
        reasons = _strings(of_parts.groupby(device[of_parts.index].to_numpy()).first())
        has_other_parts = power_kw[reasons.index] > 0
        if action == "rejected":
            _check_plugs(
                table.take(power_kw.index), reasons.index[has_other_parts], options.max_rejected_share
            )
            of_devices.append(("kept", "the power may be too low: in one part, " + reasons[has_other_parts]))
        of_devices.append(
            (action, reasons[~has_other_parts] if action in ("rejected", "omitted") else reasons)
        )
    return Listing(table.take(power_kw.index), power_kw, of_devices)


def read_amounts(table: Table, name: str) -> pd.Series:
    """A column of counts, volts or the like, with NaN where a cell holds no number from 0 up."""
    if not table.has(name):
        return pd.Series(math.nan, table.lines.index)
    values, ambiguous, _ = table.parse(name, table.text(name))
    table.refuse_ambiguous(name, ambiguous)
    return values.where(values.between(0, _MAX_POWER_KW))


def kw_in_words(text: pd.Series, how: Callable[[list[float]], float] = max) -> pd.Series:
    """From cells such as `3,6 kW - 230V` or `50 kW;150 kW`. A number without its unit is no power."""

    def read(cell: str) -> float:
        # Watts have no decimals, and `1,200 kW` is taken at its larger meaning.
        cell = re.sub(r"(?i)(?<=\d)(?:[. ](?=\d{3} ?W)|,(?=\d{3} ?k?W))", "", " ".join(cell.split()))
        found = re.findall(r"(?<![\d.,])(\d{1,9}(?:[.,]\d+)?) ?([km]?w|[km]va)(?!h)", cell.lower())
        return how([float(n.replace(",", ".")) * KW_PER_UNIT[unit] for n, unit in found] or [0]) or math.nan

    return text.map({cell: read(cell) for cell in text.unique()}).astype(float)


def _check_plugs(table: Table, rows: pd.Index, max_share: float) -> None:
    """`rows` are those whose sum leaves out a plug that cannot be read."""
    if len(rows) > max_share * len(table):
        raise InputError(
            f"{table.place(rows[0])}: the device's power is the sum over its plugs, and a plug's "
            f"is no number or is ambiguous. {len(rows):,} of {len(table):,} rows lose power that way, more "
            f"than charging.max_rejected_share ({max_share:g}) allows."
        )


def _suggested_kw(cell: str) -> float:
    """The most that a cell such as `4 x 22` or `22/20/20` speaks of."""
    numbers = [float(number.replace(",", ".")) for number in re.findall(r"\d+(?:[.,]\d{1,2}(?!\d))?", cell)]
    return math.prod(numbers) if re.search(r"\d\s*[x*\u00d7]\s*\d", cell) else max(numbers, default=0)


def _cause(cell: str, unit: str) -> str:
    return f"the power {quote(cell)} is not a usable number of {unit}" if cell else "no device power is given"


def _strings(texts: pd.Series) -> pd.Series:
    # Mapping no rows leaves the old type.
    return texts.astype("str")


def _parse_kw(table: Table, name: str, text: pd.Series, unit: str = "kW") -> Numbers:
    values, ambiguous, assumed = table.parse(
        name, text.str.replace(f"(?i)[ \u00a0]*{unit}p?$", "", regex=True)
    )
    values = values if unit == "kW" else (values * KW_PER_UNIT[unit.lower()]).round(9)
    return Numbers(values.where((values > 0) & (values <= _MAX_POWER_KW)), ambiguous, assumed)


def _sum_plugs(table: Table, rows: pd.Index) -> tuple[pd.Series, pd.Series]:
    total = pd.Series(0.0, rows)
    has_bad_plug = pd.Series(False, rows)
    for name in filter(table.has, PLUG_COLUMNS.values() if len(rows) else ()):
        # A charging point may list several plugs, but it serves one car at a time.
        plugs = _strings(table.text(name)[rows].str.split(";").explode()).str.strip()
        plug_kw = _parse_kw(table, name, plugs).values
        total += plug_kw.groupby(level=0).max().fillna(0)
        has_bad_plug |= (plug_kw.isna() & ~plugs.isin(["", "0"])).groupby(level=0).any()
    return total.where(total > 0), has_bad_plug


# The country and the operator, with which an EVSE ID starts. Older IDs have the country's dialling code.
# IRVE's second version also lets a point's ID have a station's P in place of the E.
_EVSE_ID = r"^([A-Z]{2})[*-]?([A-Z0-9]{3})[*-]?[EP].+$"
_OLD_EVSE_ID = r"^(\+?[0-9]{1,3})\*([0-9]{3,6})\*.+$"
_SHOWN_GROUPS = 3
_SHOWN_NAMES = 20


def parties_of(evse_ids: pd.Series) -> pd.Series:
    """Such as `DE*ABC`, or empty where an ID has no standard form."""
    ids = evse_ids.str.upper()
    party = pd.Series("", ids.index, "str")
    for pattern in (_EVSE_ID, _OLD_EVSE_ID):
        fitting = ids[ids.str.match(pattern)]
        party[fitting.index] = fitting.str.replace(pattern, r"\1*\2", regex=True)
    return party


def commonest_in_group(names: pd.Series, group: pd.Series) -> pd.Series:
    """For each row, the commonest name of its group, or an empty one. An empty group is none."""
    known = pd.DataFrame({"group": group, "name": names})[(names != "") & (group != "")]
    counts = known.groupby(["group", "name"]).size().sort_values(ascending=False, kind="stable")
    usual = counts.index.to_frame(index=False).drop_duplicates("group").set_index("group")["name"]
    return group.map(usual).astype("str").fillna("")


def usual_in_group(names: pd.Series, group: pd.Series) -> pd.Series:
    """Fills each empty name with the commonest of its group."""
    is_wanted = (names == "") & (group != "")
    return names.mask(is_wanted, commonest_in_group(names, group)) if is_wanted.any() else names


def remark_on_split(operators: pd.Series, group: pd.Series, power_kw: pd.Series, cause: str) -> list[str]:
    """On groups with several operators. `power_kw` is NaN for rows that are not used."""
    rows = pd.DataFrame({"group": group, "name": operators, "kw": power_kw})
    rows = rows[(group != "") & (operators != "") & power_kw.notna()]
    by_name = rows.groupby(["group", "name"])["kw"].sum().sort_values(ascending=False, kind="stable")
    by_group = by_name.groupby("group")
    split_kw = (by_group.sum() - by_group.max())[by_group.size() > 1]
    if split_kw.empty:
        return []
    aliases, listed = {}, set[str]()
    for key in split_kw.nlargest(_SHOWN_GROUPS).index:
        # A name can be in only one alias.
        spellings = (" ".join(name.split()) for name in by_name[key].index[:_SHOWN_NAMES])
        names = [name for name in dict.fromkeys(spellings) if name not in listed]
        if len(names) > 1:
            aliases[names[0]] = names
            listed.update(names)
    return [
        f"Some operators {cause}, so one system may control them. Unless an alias joins them they count as "
        f"separate ones, which splits off {split_kw.sum() / 1000:,.3f} MW. To join those with the most at "
        f"stake, put this under charging: {aliases_to_paste(aliases)}"
    ]


def find_totals_and_footnotes(table: Table, power_kw: pd.Series) -> pd.Series:
    """Reasons, for rows that people add below a table. A total that does not add up is not taken for one."""
    labels = pd.DataFrame({name: table.text(name) for name in ("device", *IDENTITIES)})
    has_no_place = (coordinate_texts(table)["latitude"] == "") & (
        (labels["bus"] == "") | is_total(labels["bus"])
    )
    if not (has_no_place | power_kw.isna()).any():
        return labels["operator"].head(0)
    is_labelled = has_no_place & labels.apply(is_total).any(axis=1)
    device_kw = power_kw.fillna(0).mask(has_no_place, 0)
    is_below = device_kw[::-1].cumsum()[::-1] == 0
    of_section = device_kw.groupby(is_labelled.shift(fill_value=False).cumsum()).cumsum()
    adds_up = np.isclose(power_kw, device_kw.cumsum(), rtol=_ROUNDING_OF_A_TOTAL)
    are_totals = is_labelled & (adds_up | np.isclose(power_kw, of_section, rtol=_ROUNDING_OF_A_TOTAL))
    are_totals |= (
        is_below & has_no_place & ((is_labelled & power_kw.isna()) | ((labels["operator"] == "") & adds_up))
    )
    is_set_off = (is_below & (are_totals | (table.lines.diff() > 1))).cummax() & bool(table.header.line)
    is_marked = labels.apply(is_footnote).any(axis=1)
    is_prose = labels.apply(lambda cells: cells.str.count(" ") >= 3).any(axis=1) | labels.eq("").all(axis=1)
    are_notes = (is_marked & (has_no_place | is_set_off)) | (is_prose & has_no_place & is_set_off)
    are_notes &= power_kw.isna() & ~are_totals
    totals = reason_for(are_totals, "it is a total of the rows above")
    return pd.concat([totals, reason_for(are_notes, "it is a remark below the table")])
