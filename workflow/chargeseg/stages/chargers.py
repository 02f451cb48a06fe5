"""Reading the chargers, and putting each at a bus."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from chargeseg.files import PathLike, sha256
from chargeseg.fleet.accounting import account_for
from chargeseg.fleet.operators import bus_capacity_mw
from chargeseg.fleet.siting import site_devices
from chargeseg.inputs.chargers.devices import read_devices
from chargeseg.inputs.downloads.datasets import find_dataset

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Chargers:
    """`capacity_mw` is by bus, before any growth. `summary` goes into charging/source.json."""

    devices: pd.DataFrame
    capacity_mw: pd.Series
    notes: pd.DataFrame
    summary: dict[str, Any]


def site_chargers(
    path: PathLike,
    buses: pd.DataFrame,
    siting: Mapping[str, Any],
    *,
    reading: Mapping[str, Any],
    source: str,
    notes_in: str,
) -> Chargers:
    """`source` is the config's name for `path`, and `notes_in` is where warnings send the user."""
    sited = site_devices(read_devices(path, siting["max_rejected_share"], **reading), buses, **siting)
    totals = account_for(sited, find_dataset(source), notes_in)
    for remark in sited.remarks:
        logger.warning("%s", remark)
    summary = {"sha256": sha256(path), **totals, "notes": list(sited.remarks)}
    return Chargers(sited.devices, bus_capacity_mw(sited.devices), sited.notes, summary)
