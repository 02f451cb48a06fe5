"""Reading the grid."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
import pypsa

from chargeseg.files import PathLike, sha256
from chargeseg.grid.scenarios import snapshot_names
from chargeseg.io.downloads.datasets import RTS_24
from chargeseg.io.grids.listing import branch_table, bus_table
from chargeseg.io.grids.networks import read_network


@dataclass(frozen=True, eq=False)
class Grid:
    """The files of the folder grid/. `summary` is the part of source.json that follows from the file."""

    network: pypsa.Network
    buses: pd.DataFrame
    branches: pd.DataFrame
    summary: dict[str, Any]


def read_grid(path: PathLike, coordinates: PathLike | None = None) -> Grid:
    network = read_network(path, coordinates=coordinates)
    buses, branches = bus_table(network), branch_table(network)
    summary = {
        "sha256": None if path == RTS_24 else sha256(path),
        "buses": len(buses),
        "branches": len(branches),
        "snapshots": snapshot_names(network),
        "notes": network.meta["notes"],
    }
    return Grid(network, buses, branches, summary)
