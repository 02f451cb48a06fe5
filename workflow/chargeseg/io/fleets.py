"""Reading each fleet's devices, putting them at buses, and grouping all of them by operator."""

import logging
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import zip_longest
from typing import Any

import pandas as pd

from chargeseg.config.charging import CHARGING, RegisterSettings, fleet_key
from chargeseg.coverage import counted
from chargeseg.errors import InputError
from chargeseg.files import PathLike, sha256
from chargeseg.io.downloads.datasets import Dataset, find_dataset
from chargeseg.io.names import map_names
from chargeseg.io.operators import grouped_names, places_of, ranked_capacity_mw
from chargeseg.io.registers.devices import read_devices
from chargeseg.io.registers.readings import Reading
from chargeseg.io.siting import site_devices

logger = logging.getLogger(__name__)

_KEY_OR_BLOCK = re.compile(
    rf"\b{CHARGING}(?=\.(?:{'|'.join(RegisterSettings.model_fields)})\b|`? block|: aliases)"
)


@dataclass(frozen=True, eq=False)
class Sited:
    """The devices of all fleets, before any growth. `summary` is charging/source.json.

    Unless there are only chargers, both tables have the column `fleet`.
    """

    devices: pd.DataFrame
    notes: pd.DataFrame
    summary: dict[str, Any]

    @property
    def capacity_mw(self) -> pd.Series:
        """By bus, or by fleet and bus."""
        power_kw = self.devices.sort_values("power_kw").groupby(places_of(self.devices))["power_kw"].sum()
        return (power_kw / 1000).round(9).rename("capacity_mw")


def site_fleets(
    fleets: Mapping[str, RegisterSettings],
    buses: pd.DataFrame,
    file_of: Callable[[str], PathLike],
    notes_in: str,
) -> Sited:
    """`file_of` finds the file of a `source`, and `notes_in` is where warnings send the user."""
    readings: dict[str, Reading] = {}
    summaries = {}
    for name, fleet in fleets.items():
        path = file_of(fleet.source)
        readings[name] = _with_new_names(_site(name, fleet, path, buses), name, readings)
        summaries[name] = {"sha256": sha256(path), **_account_for(readings[name], fleet.source, notes_in)}
    if list(fleets) == [CHARGING]:
        return Sited(readings[CHARGING].devices, readings[CHARGING].notes, summaries[CHARGING])
    devices = pd.concat([one.devices.assign(fleet=name) for name, one in readings.items()], ignore_index=True)
    notes = pd.concat([one.notes.assign(fleet=name) for name, one in readings.items()], ignore_index=True)
    totals = {key: _total([one[key] for one in summaries.values()]) for key in summaries[name]}
    totals["notes"] = [f"Fleet {name}: {note}" for name, one in summaries.items() for note in one["notes"]]
    return Sited(devices, notes, totals | {"operators": devices["operator"].nunique(), "fleets": summaries})


def _site(name: str, fleet: RegisterSettings, path: PathLike, buses: pd.DataFrame) -> Reading:
    """The readers word their advice for the block `charging`, so it is readdressed to this fleet's."""
    readdressed = partial(_KEY_OR_BLOCK.sub, fleet_key(name))
    try:
        reading = read_devices(path, fleet.max_rejected_share, are_chargers=name == CHARGING, **fleet.reading)
        sited = site_devices(reading, buses, **fleet.siting)
    except InputError as error:
        raise InputError(readdressed(str(error))) from None
    remarks = tuple(readdressed(remark) for remark in sited.remarks)
    notes = sited.notes.assign(reason=map_names(sited.notes["reason"], readdressed))
    return replace(sited, remarks=remarks, notes=notes)


def _with_new_names(reading: Reading, fleet: str, earlier: Mapping[str, Reading]) -> Reading:
    """A plan names devices alone. If an earlier fleet has any of these names, all start with `fleet/`."""
    taken = {name for other in earlier.values() for name in other.devices["device"].tolist()}
    devices, notes, prefix = reading.devices, reading.notes, ""
    while taken and not taken.isdisjoint((prefix + devices["device"]).tolist()):
        prefix += f"{fleet}/"
    # A device with no site is its own.
    sites = devices["site"].mask(devices["site"] == devices["device"], prefix + devices["site"])
    devices = devices.assign(device=prefix + devices["device"], site=sites)
    return replace(reading, devices=devices, notes=notes.assign(device=prefix + notes["device"]))


def _total(values: list[Any]) -> Any:
    """One field of source.json over all fleets."""
    given = [value for value in values if value is not None]
    if not given or isinstance(given[0], str):
        return "; ".join(dict.fromkeys(given)) or None
    if isinstance(given[0], list):
        return [item for items in given for item in items]
    return any(given) if isinstance(given[0], bool) else round(sum(given), 9)


def _account_for(sited: Reading, source: str, listed_in: str) -> dict[str, Any]:
    """Log the totals and all that is amiss, and give them as the fields of charging/source.json."""
    dataset, summary = find_dataset(source), sited.summary()
    comparison = compare_with_published(dataset, sited) if dataset else []
    logger.info("Read %d devices with %.3f MW from %s.", summary["devices"], summary["capacity_mw"], source)
    for action, noted in sited.notes.groupby("action"):
        power_kw = noted.drop_duplicates("device")["power_kw"]
        amount = f"{counted(len(power_kw), 'row')} with {power_kw.sum() / 1000:.3f} MW"
        amount += f" and, in {power_kw.isna().sum():,}, unknown power" * bool(power_kw.isna().any())
        logger.warning("%s: %s of %s, listed in %s.", action, amount, source, listed_in)
    for row in comparison:
        if not row["matches"]:
            logger.warning("%(quantity)s: read %(read)s, but the published figure is %(published)s.", row)
    for remark in sited.remarks:
        logger.warning("%s", remark)
    return {
        "source": source,
        "credit": dataset.credit if dataset else None,
        **summary,
        "assumed_port_power": any(".port_kw)" in remark for remark in sited.remarks),
        "published_totals": comparison,
        "edition_note": dataset.edition_note if dataset else None,
        "notes": list(sited.remarks),
    }


def compare_with_published(dataset: Dataset, sited: Reading) -> list[dict[str, Any]]:
    """Rows of quantity, published, read and matches. There are none if the dataset has no known totals."""
    totals = dataset.totals
    if totals is None:
        return []
    summary = sited.summary()
    bus_mw = ranked_capacity_mw(sited.devices, "bus")
    displayed = sited.devices.assign(operator=grouped_names(sited.devices))
    largest_mw = ranked_capacity_mw(displayed, "operator").head(len(totals.largest_operators_mw))
    operators = enumerate(zip_longest(totals.largest_operators_mw, largest_mw, fillvalue=0.0), 1)
    return [
        _row("devices", totals.devices, summary["devices"], decimals=0),
        _row("operator spellings", totals.operator_spellings, summary["operator_spellings"], decimals=0),
        _row("capacity (MW)", totals.capacity_mw, summary["capacity_mw"], decimals=2),
        _row("buses used", totals.buses_used, len(bus_mw), decimals=0),
        _row("largest bus (MW)", totals.largest_bus_mw, float(bus_mw.max()), decimals=3),
        *(
            _row(f"operator {rank} (MW)", theirs, float(ours), decimals=3)
            for rank, (theirs, ours) in operators
        ),
    ]


def _row(quantity: str, published: float, read: float, *, decimals: int) -> dict[str, Any]:
    """Figures match if they agree to the decimals that were published."""
    matches = abs(read - published) <= 0.5001 * 10**-decimals
    return {"quantity": quantity, "published": published, "read": round(read, 3), "matches": matches}
