"""Accounting for a register: what was read, what was not, and how that compares with published totals."""

import logging
from itertools import zip_longest
from typing import Any

from chargeseg.io.downloads.datasets import Dataset
from chargeseg.io.operators import grouped_names, ranked_capacity_mw
from chargeseg.io.registers.readings import Reading

logger = logging.getLogger(__name__)


def account_for(sited: Reading, dataset: Dataset | None, listed_in: str) -> dict[str, Any]:
    """Log the totals and all that is amiss, and give them as the fields of charging/source.json."""
    summary, comparison = sited.summary(), compare_with_published(dataset, sited) if dataset else []
    logger.info("Read %d devices with %.3f MW.", summary["devices"], summary["capacity_mw"])
    for action, rows in sited.notes.groupby("action"):
        lines, power_mw = rows["line"].nunique(), rows.drop_duplicates("line")["power_kw"].sum() / 1000
        logger.warning("%s: %d rows with %.3f MW, listed in %s.", action, lines, power_mw, listed_in)
    for row in comparison:
        if not row["matches"]:
            logger.warning("%(quantity)s: read %(read)s, but the published figure is %(published)s.", row)
    return {**summary, "published_totals": comparison}


def compare_with_published(dataset: Dataset, sited: Reading) -> list[dict[str, Any]]:
    """Rows of quantity, published, read and matches. There are none if the dataset has no known totals."""
    totals = dataset.totals
    if totals is None:
        return []
    summary = sited.summary()
    bus_mw = ranked_capacity_mw(sited.devices, "bus")
    displayed = sited.devices.assign(operator=grouped_names(sited.devices, "display_name"))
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
