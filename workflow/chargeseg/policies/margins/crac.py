"""A table as a CRAC file, the list of contingencies and monitored branches that OpenRAO reads."""

from typing import Any

import numpy as np
import pypsa

from chargeseg.grid.points import INTACT
from chargeseg.io.grids.components import source_elements
from chargeseg.policies.margins.table import MarginTable

# With more pairs of a branch and an outage than this, only the pairs that have a margin are listed.
MOST_LISTED = 100_000


def crac_of(table: MarginTable, network: pypsa.Network, name: str) -> dict[str, Any]:
    """OpenRAO reads the fields in this order. Its reliability margin has no direction, and is not used."""
    grid, names = table.grid, table.grid.branch.tolist()
    elements = source_elements(network).reindex(grid.branch)
    # A branch that pypowsybl has no element for, as in a PyPSA network, goes by its own name.
    ids = [known or branch.partition(" ")[2] for branch, known in elements["id"].fillna("").items()]
    sides = elements["side"].fillna(1).clip(lower=1).astype(int).tolist()
    lists_all = len(grid.outages) * len(grid.intact_rows) // 2 <= MOST_LISTED
    cnecs = []
    for rows in grid.blocks():
        # Each branch's two directions follow each other.
        limit_mw, forward = table.at(rows).limit_mw.reshape(-1, 2), rows[::2]
        has_margin = (limit_mw < grid.rating_mw[forward.branch, None]).any(axis=1)
        for row in np.flatnonzero(has_margin | lists_all | (forward.outage == INTACT)):
            branch, lost = forward.branch[row], forward.outage[row]
            forward_mw, backward_mw = limit_mw[row].tolist()
            threshold = {"unit": "megawatt", "side": sides[branch], "min": -backward_mw, "max": forward_mw}
            cnec = {"id": names[branch], "networkElementId": ids[branch], "instant": "preventive"}
            if lost != INTACT:
                after = f"{names[branch]} after {names[lost]}"
                cnec |= {"id": after, "instant": "outage", "contingencyId": names[lost]}
            cnecs.append(cnec | {"optimized": True, "thresholds": [threshold]})
    return {
        "type": "CRAC",
        "version": "2.9",
        "id": name,
        "name": name,
        "instants": [{"id": "preventive", "kind": "PREVENTIVE"}, {"id": "outage", "kind": "OUTAGE"}],
        "contingencies": [{"id": names[lost], "networkElementsIds": [ids[lost]]} for lost in grid.outages],
        "flowCnecs": cnecs,
    }
