"""From any register's listing to the one table of devices, with names, places and an account of each row."""

import re

import numpy as np
import pandas as pd

from chargeseg.errors import InputError
from chargeseg.io.names import clean_names, is_unnamed, map_names, operator_key
from chargeseg.io.registers.listing import IDENTITIES, Listing
from chargeseg.io.registers.places import read_places
from chargeseg.io.registers.readings import (
    HAS_NO_OPERATOR,
    UNKNOWN_OPERATOR,
    Reading,
    notes_on,
    reason_for,
    tally,
)
from chargeseg.io.tables.headers import LABEL, quote
from chargeseg.io.tables.table import Table

# What tells an operator which site is meant, under the headings of the known registers and the usual ones.
_WITHIN = "(?:csmd|tags|addressinfo|chargedevicelocation|evsedatarecord)?(?:addr|address)?"
LABELS = {
    name: re.compile(f"{_WITHIN}(?:{headings})")
    for name, headings in {
        "name": "(?:site|station|location|chargedevice)?name|title|n(?:om)?station|standortbezeichnung"
        "|anzeigenamedereinheit|nameeinheit",
        "street": "street(?:address)?|address|addressline1|adresse(?:station)?|adstation|stra.{1,2}e",
        "number": "house(?:number|no)|hausnummer",
        "town": "city|town|posttown|ort",
    }.items()
}
_LONGEST_LABEL = 200
_SAME_SITE_DECIMALS = 3  # about 100 m
_SAME_TOWN_DECIMALS = 2
_FEWEST_ROWS_OF_A_COPY = 5


def assemble(listing: Listing, drop_twins: bool, labels: tuple[str, ...]) -> Reading:
    """`labels` are columns that are handed on as they are."""
    table = listing.table
    _refuse_faulty_segments(table)
    reject_nameless_rows(listing)
    latitude, longitude = read_places(listing)
    is_wanted = ~listing.noted("omitted")
    is_used = is_wanted & ~listing.noted("rejected")
    for reasons in (reasons for action, reasons in listing.notes if action == "omitted"):
        for reason, rows in reasons.groupby(reasons, sort=False):
            listing.remarks.append(f"Left out because {reason}: {tally(listing.power_kw[rows.index])}.")

    given_ids = table.text("device" if table.has("device") else "record_key").mask(table.errors("device"), "")
    names, is_renamed = _unique_names(table, given_ids, is_wanted)
    listing.note("repaired", is_renamed, "its ID is already in use; kept as the separate device " + names)
    listing.note("repaired", table.errors("device"), "its ID is an error cell; named by its line")
    sites = _sites(table.named("site"), latitude, longitude, names)
    operators = clean_names(table.text("operator"))
    is_unknown = is_unnamed(operators) & is_used
    unknown_sites = sites[is_unknown].nunique()
    listing.note("kept", is_unknown, HAS_NO_OPERATOR)
    listing.tally(
        is_unknown,
        "Devices with no operator or network are not one operator",
        f"Each of their {unknown_sites:,} sites counts as an operator of its own. If one system controls "
        "several, name it in the file.",
    )
    devices = pd.DataFrame(
        {
            "device": names,
            "operator": operators.mask(is_unknown, UNKNOWN_OPERATOR + sites),
            "display_name": clean_names(table.named("display_name")),
            "power_kw": listing.power_kw,
            "latitude": latitude,
            "longitude": longitude,
            "bus": table.text("bus"),
            "site": sites,
            **_site_labels(table),
            **{name: table.text(name) for name in labels},
            "line": table.lines,
        }
    )
    if len(twins := _twins(listing, devices.assign(id=given_ids)[is_used])):
        # A row that is renamed for its ID has its note already.
        listing.notes.append(("omitted", twins) if drop_twins else ("kept", twins[~is_renamed]))
        listing.remarks.append(_remark_on_twins(devices.loc[twins.index], drop_twins))

    reading = Reading(
        devices,
        notes_on(devices, "kept", names.head(0)),
        table.source,
        table.raw("operator")[(operators != "") & ~is_unknown].nunique() + unknown_sites,
        (*table.remarks, *listing.remarks),
        listing.register.name,
        table.unit,
        tuple(table.header.unread()),
        lambda device: table.quote_row((names == device).idxmax()),
    )
    return reading.with_notes(*listing.notes, max_rejected_share=listing.max_rejected_share)


def reject_nameless_rows(listing: Listing) -> None:
    table = listing.table
    if listing.register.names_every_operator:
        listing.note("rejected", table.text("operator") == "", "no operator is given")
    for name in filter(table.has, IDENTITIES):
        listing.note("rejected", table.errors(name), f"the {name} is the error {{}}", table.text(name))


def _refuse_faulty_segments(table: Table) -> None:
    """Rejecting the row would not do: a segment would look smaller without it."""
    if (errors := table.errors("segment")).any():
        row = errors.idxmax()
        raise InputError(
            f"{table.place(row)}: the segment is the error {quote(table.text('segment')[row])}. "
            "Write the segment's name there, or empty the cell."
        )


def _unique_names(table: Table, given: pd.Series, is_wanted: pd.Series) -> tuple[pd.Series, pd.Series]:
    """A name for each device, and which had to be changed."""
    from_line = "line-" + table.lines.astype("str")
    if not table.lines.is_unique:
        nth = table.lines.groupby(table.lines).cumcount() + 1
        from_line = from_line.mask(nth > 1, from_line + "." + nth.astype("str"))
    names = given.mask(given == "", from_line)
    if names.is_unique:
        return names, pd.Series(False, names.index)
    # A removed device may have passed its ID on, and must not take it from its successor.
    order = is_wanted.sort_values(ascending=False, kind="stable").index
    names, from_line = names[order], from_line[order]
    # A repeated ID may still be a second device, and dropping it would lose capacity.
    repeated = names.duplicated()
    while (clashing := names.duplicated()).any():
        names = names.mask(clashing, names + "-" + from_line)
    return names[given.index], repeated[given.index]


def _sites(given: pd.Series, latitude: pd.Series, longitude: pd.Series, names: pd.Series) -> pd.Series:
    if not (by_place := (given == "") & latitude.notna()).any():
        return given.mask(given == "", names)
    # Adding zero turns -0.0 into 0.0.
    north, east = (map_names(axis[by_place] + 0.0, str) for axis in (latitude, longitude))
    return given.where(given != "", (north + " " + east).reindex(given.index).fillna(names))


def _site_labels(table: Table) -> dict[str, pd.Series]:
    if not any(table.has(LABEL + label) for label in LABELS):
        return dict.fromkeys(["site_name", "address"], table.raw(""))
    name, street, number, town = (table.raw(LABEL + label).str.strip() for label in LABELS)
    address = ((street + " " + number).str.strip().where(street != "", "") + ", " + town).str.strip(", ")
    texts = {"site_name": name, "address": address}
    return {
        key: text.str[:_LONGEST_LABEL].str.replace(r"[\t\r\n]+", " ", regex=True)
        for key, text in texts.items()
    }


def _remark_on_twins(twins: pd.DataFrame, are_dropped: bool) -> str:
    largest_mw = twins.groupby("operator")["power_kw"].sum().nlargest(3) / 1000
    largest = ", ".join(f"{quote(str(name))} {power_mw:,.3f} MW" for name, power_mw in largest_mw.items())
    outcome = (
        "They are left out, as charging.listed_twice asks."
        if are_dropped
        else "They are kept; `listed_twice: drop` in the charging block leaves them out."
    )
    return f"Some devices look listed twice: {tally(twins['power_kw'])} (most of all {largest}). {outcome}"


def _twins(listing: Listing, devices: pd.DataFrame) -> pd.Series:
    """Reasons, for the rows that could go while each charger stays listed once. `id` is the file's own."""
    table, ids = listing.table, devices["id"]
    if table.has("second_id"):  # rows that differ in it are different devices
        devices = devices.assign(id=ids.mask(ids != "", ids + "\n" + table.text("second_id")[ids.index]))
    found = [reason_for(_repeats_an_id(devices), "its ID is listed at the same place already")]
    if listing.register.is_curated:
        return found[0]
    # Without those, or both rows of one pair could be taken for the second.
    others = devices.drop(found[0].index)
    found.append(reason_for(_repeats_the_table(others), "the table's second half repeats its first"))
    located = others[others["latitude"].notna()]
    if located["operator"].nunique() > 1:
        firms = map_names(located["operator"], operator_key)
        stations = table.text("station")[located.index].str.lower()
        respelt = _listed_by_another(located, firms, _SAME_SITE_DECIMALS)
        renamed = _listed_by_another(located[stations != ""], stations, _SAME_TOWN_DECIMALS)
        found += [
            reason_for(respelt, "the same place and power are listed under another spelling of its operator"),
            reason_for(renamed, "the same station and power are listed under another operator"),
        ]
    reasons = pd.concat(found)
    return reasons[~reasons.index.duplicated()]


def _repeats_an_id(devices: pd.DataFrame) -> pd.Series:
    """Of the rows with one ID, operator and place, the strongest counts as the first."""
    if not (is_shared := devices["id"].duplicated(keep=False) & (devices["id"] != "")).any():
        return is_shared
    rows = devices[is_shared].sort_values("power_kw", ascending=False, kind="stable")
    keys = rows[["latitude", "longitude", "bus", "id"]].round(_SAME_TOWN_DECIMALS)
    return keys.assign(operator=map_names(rows["operator"], operator_key)).duplicated()


def _listed_by_another(devices: pd.DataFrame, key: pd.Series, decimals: int) -> pd.Series:
    """The nth row of a power at a place is a twin if another operator's name has an nth one there too."""
    if not (devices["operator"].groupby(key).nunique() > 1).any():
        return pd.Series(False, devices.index)
    rows = devices[["latitude", "longitude"]].round(decimals)
    rows["key"], rows["power_kw"] = key[devices.index], devices["power_kw"]
    rows["nth"] = rows.assign(operator=devices["operator"]).groupby([*rows, "operator"]).cumcount()
    return rows.duplicated()


def _repeats_the_table(devices: pd.DataFrame) -> pd.Series:
    half, is_copy = len(devices) // 2, False
    if half >= _FEWEST_ROWS_OF_A_COPY:
        rows = devices[["operator", "power_kw", "latitude", "longitude", "bus", "id"]]
        first, second = rows.iloc[:half].reset_index(drop=True), rows.iloc[half:].reset_index(drop=True)
        is_copy = first.equals(second) and len(first.drop_duplicates()) >= _FEWEST_ROWS_OF_A_COPY
    return pd.Series((np.arange(len(devices)) >= half) & is_copy, devices.index)
