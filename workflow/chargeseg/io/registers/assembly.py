"""From any register's listing to the one table of devices, with names, places and an account of each row."""

import re

import pandas as pd

from chargeseg.errors import InputError
from chargeseg.io.names import clean_names, first_named, is_unnamed, map_names, operator_key
from chargeseg.io.registers.columns import remarks_on_added_columns
from chargeseg.io.registers.listing import IDENTITIES, Listing, Note, Places, Register, read_places
from chargeseg.io.registers.readings import (
    HAS_NO_OPERATOR,
    UNKNOWN_OPERATOR,
    Action,
    Reading,
    no_notes,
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


def assemble(
    listing: Listing, register: Register, max_rejected_share: float, drop_twins: bool, labels: tuple[str, ...]
) -> Reading:
    """`labels` are columns that are handed on as they are."""
    table = listing.table
    _refuse_faulty_segments(table)
    places = read_places(table, listing.country)
    notes = [*listing.notes, *notes_on_identities(table, places, register)]
    is_wanted = ~noted(table, notes, "omitted")
    is_used = is_wanted & ~noted(table, notes, "rejected")

    given_ids = table.text("device" if table.has("device") else "record_key").mask(table.errors("device"), "")
    names, renamed = _unique_names(table, given_ids, is_wanted)
    sites = _sites(first_named(table.text("site")), places, names)
    operators = clean_names(table.text("operator"))
    is_unknown = is_unnamed(operators) & is_used
    devices = pd.DataFrame(
        {
            "device": names,
            "operator": operators.mask(is_unknown, UNKNOWN_OPERATOR + sites),
            "display_name": clean_names(first_named(table.text("display_name"))),
            "power_kw": listing.power_kw,
            "latitude": places.latitude,
            "longitude": places.longitude,
            "bus": table.text("bus"),
            "site": sites,
            **_site_labels(table),
            **{name: table.text(name) for name in labels},
            "line": table.lines,
        }
    )
    notes += [
        ("repaired", places.repaired),
        ("repaired", renamed),
        ("repaired", reason_for(table.errors("device"), "its ID is an error cell; named by its line")),
        ("kept", reason_for(is_unknown, HAS_NO_OPERATOR)),
    ]
    remarks = [*table.remarks, *listing.remarks, *_remarks_on_omitted(notes, listing.power_kw)]
    remarks += remarks_on_added_columns(table, register)
    if is_unknown.any():
        remarks.append(
            "Devices with no operator or network are not one operator: "
            f"{tally(listing.power_kw[is_unknown])}. Each of their {sites[is_unknown].nunique():,} sites "
            "counts as an operator of its own. If one system controls several, name it in the file."
        )
    twins = _twins(devices[is_used], given_ids[is_used], table, register)
    if len(twins):
        # A row that is renamed for its ID has its note already.
        notes.append(
            ("omitted", twins) if drop_twins else ("kept", twins.drop(renamed.index, errors="ignore"))
        )
        remarks.append(_remark_on_twins(devices.loc[twins.index], drop_twins))

    spellings = table.raw("operator")[(operators != "") & ~is_unknown].nunique() + sites[is_unknown].nunique()
    reading = Reading(
        devices,
        no_notes(devices),
        table.source,
        int(spellings),
        tuple(remarks),
        register.name,
        table.unit,
        tuple(table.header.unread()),
        lambda device: table.quote_row((names == device).idxmax()),
    )
    return reading.with_notes(
        [notes_on(devices, action, reasons) for action, reasons in notes if len(reasons)], max_rejected_share
    )


def notes_on_identities(table: Table, places: Places, register: Register) -> list[Note]:
    """On rows that do not say whose they are, or where."""
    notes: list[Note] = []
    if register.names_every_operator:
        notes.append(("rejected", reason_for(table.text("operator") == "", "no operator is given")))
    for name in filter(table.has, IDENTITIES):
        cells = table.text(name)[table.errors(name)].map(quote).astype("str")
        notes.append(("rejected", f"the {name} is the error " + cells))
    is_nowhere = (table.text("bus") == "") & places.latitude.isna()
    nowhere = reason_for(is_nowhere, "neither a bus nor coordinates are given")
    nowhere.update(places.unusable)
    by_bus = places.unusable.drop(nowhere.index, errors="ignore") + "; used the bus"
    return [*notes, ("rejected", nowhere), ("repaired", by_bus)]


def noted(table: Table, notes: list[Note], action: Action) -> pd.Series:
    """Which rows have a note with this action."""
    flags = pd.Series(False, table.lines.index)
    for reasons in (reasons for kind, reasons in notes if kind == action and len(reasons)):
        flags |= flags.index.isin(reasons.index)
    return flags


def _refuse_faulty_segments(table: Table) -> None:
    """Rejecting the row would not do: a segment would look smaller without it."""
    if (errors := table.errors("segment")).any():
        row = errors.idxmax()
        raise InputError(
            f"{table.place(row)}: the segment is the error {quote(table.text('segment')[row])}. "
            "Write the segment's name there, or empty the cell."
        )


def _unique_names(table: Table, given: pd.Series, is_wanted: pd.Series) -> tuple[pd.Series, pd.Series]:
    """A name for each device, and the reasons for those that were changed."""
    from_line = "line-" + table.lines.astype("str")
    if not table.lines.is_unique:
        nth = table.lines.groupby(table.lines).cumcount() + 1
        from_line = from_line.mask(nth > 1, from_line + "." + nth.astype("str"))
    # A removed device may have passed its ID on, and must not take it from its successor.
    order = is_wanted.sort_values(ascending=False, kind="stable").index
    names, from_line = given.mask(given == "", from_line)[order], from_line[order]
    # A repeated ID may still be a second device, and dropping it would lose capacity.
    repeated = names.duplicated()
    while (clashing := names.duplicated()).any():
        names = names.mask(clashing, names + "-" + from_line)
    return names[given.index], "its ID is already in use; kept as the separate device " + names[repeated]


def _sites(given: pd.Series, places: Places, names: pd.Series) -> pd.Series:
    by_place = (given == "") & places.latitude.notna()
    # Adding zero turns -0.0 into 0.0.
    north, east = (map_names(axis[by_place] + 0.0, str) for axis in (places.latitude, places.longitude))
    return given.where(given != "", (north + " " + east).reindex(given.index).fillna(names))


def _site_labels(table: Table) -> dict[str, pd.Series]:
    name, street, number, town = (table.raw(LABEL + label).str.strip() for label in LABELS)
    address = ((street + " " + number).str.strip().where(street != "", "") + ", " + town).str.strip(", ")
    texts = {"site_name": name, "address": address}
    return {
        key: text.str[:_LONGEST_LABEL].str.replace(r"[\t\r\n]+", " ", regex=True)
        for key, text in texts.items()
    }


def _twins(devices: pd.DataFrame, given_ids: pd.Series, table: Table, register: Register) -> pd.Series:
    # Where a register has a second ID, rows that differ in it are different devices.
    given_ids = given_ids.mask(given_ids != "", given_ids + "\n" + table.text("second_id")[given_ids.index])
    by_id = find_repeated_ids(devices, given_ids)
    if register.is_curated:
        return by_id
    # Without those, or both rows of one pair could be taken for the second.
    others = devices.drop(by_id.index)
    return pd.concat([by_id, find_twins(others, given_ids[others.index], table.text("station"))])


def _remark_on_twins(twins: pd.DataFrame, are_dropped: bool) -> str:
    largest_mw = twins.groupby("operator")["power_kw"].sum().nlargest(3) / 1000
    largest = ", ".join(f"{quote(str(name))} {power_mw:,.3f} MW" for name, power_mw in largest_mw.items())
    outcome = (
        "They are left out, as charging.listed_twice asks."
        if are_dropped
        else "They are kept; `listed_twice: drop` in the charging block leaves them out."
    )
    return f"Some devices look listed twice: {tally(twins['power_kw'])} (most of all {largest}). {outcome}"


def _remarks_on_omitted(notes: list[Note], power_kw: pd.Series) -> list[str]:
    return [
        f"Left out because {reason}: {tally(power_kw[rows.index])}."
        for action, reasons in notes
        if action == "omitted"
        for reason, rows in reasons.groupby(reasons, sort=False)
    ]


_SAME_SITE_DECIMALS = 3  # about 100 m
_SAME_TOWN_DECIMALS = 2
_FEWEST_ROWS_OF_A_COPY = 5


def find_twins(devices: pd.DataFrame, given_ids: pd.Series, stations: pd.Series) -> pd.Series:
    """Reasons, for the rows that could go while each charger stays listed once. `stations` are names."""
    located = devices.dropna(subset=["latitude", "longitude"])
    operator_keys = map_names(located["operator"], operator_key)
    station_keys = stations[located.index].str.lower()
    respelt = _listed_by_another(located, operator_keys, _SAME_SITE_DECIMALS)
    renamed = _listed_by_another(located[station_keys != ""], station_keys, _SAME_TOWN_DECIMALS)
    reasons = pd.concat(
        [
            reason_for(_repeats_the_table(devices, given_ids), "the table's second half repeats its first"),
            reason_for(respelt, "the same place and power are listed under another spelling of its operator"),
            reason_for(renamed, "the same station and power are listed under another operator"),
        ]
    )
    return reasons[~reasons.index.duplicated()]


def find_repeated_ids(devices: pd.DataFrame, given_ids: pd.Series) -> pd.Series:
    """Reasons. Of the rows with one ID, operator and place, the strongest counts as the first."""
    rows = devices[given_ids.duplicated(keep=False) & (given_ids != "")]
    if rows.empty:
        return given_ids.head(0)
    rows = rows.sort_values("power_kw", ascending=False, kind="stable")
    keys = rows[["latitude", "longitude"]].round(_SAME_TOWN_DECIMALS).assign(bus=rows["bus"])
    keys["id"], keys["operator"] = given_ids[rows.index], map_names(rows["operator"], operator_key)
    return reason_for(keys.duplicated(), "its ID is listed at the same place already")


def _listed_by_another(devices: pd.DataFrame, key: pd.Series, decimals: int) -> pd.Series:
    """The nth row of a power at a place is a twin if another operator's name has an nth one there too."""
    if devices["operator"].nunique() < 2:
        return pd.Series(False, devices.index)
    rows = devices[["latitude", "longitude"]].round(decimals)
    rows["key"], rows["power_kw"] = key[devices.index], devices["power_kw"]
    rows["nth"] = rows.assign(operator=devices["operator"]).groupby([*rows, "operator"]).cumcount()
    return rows.duplicated()


def _repeats_the_table(devices: pd.DataFrame, given_ids: pd.Series) -> pd.Series:
    rows = devices[["operator", "power_kw", "latitude", "longitude", "bus"]].assign(id=given_ids)
    half = len(rows) // 2
    first, second = rows.iloc[:half].reset_index(drop=True), rows.iloc[half:].reset_index(drop=True)
    is_copy = first.equals(second) and len(first.drop_duplicates()) >= _FEWEST_ROWS_OF_A_COPY
    return pd.Series(range(len(rows)), rows.index).ge(half) & is_copy
