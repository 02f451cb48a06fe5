"""Reading a grid, from any supported source, as a checked PyPSA network."""

import logging
from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType

import numpy as np
import pandas as pd
import pypsa

from chargeseg.config.grid import STATE_SUFFIXES, TemporaryLimit, state_files
from chargeseg.errors import InputError, suggestion
from chargeseg.files import PathLike, atomic
from chargeseg.io.downloads.datasets import RTS_24
from chargeseg.io.grids.capacities import resize_transformers
from chargeseg.io.grids.components import (
    BRANCH_KINDS,
    THRESHOLD,
    UNLIMITED_MW,
    blank_network,
    over_snapshots,
    quiet_pypsa,
    settle_constants,
)
from chargeseg.io.grids.conversion import network_from_cases
from chargeseg.io.grids.faults import check_size
from chargeseg.io.grids.listing import place_buses
from chargeseg.io.grids.matpower import MAX_CASE_BYTES, matpower_tables, read_case
from chargeseg.io.grids.normalise import normalise
from chargeseg.io.grids.powermodels import MAX_JSON_BYTES, powermodels_tables
from chargeseg.io.grids.pypsafiles import read_csv_folder, read_netcdf
from chargeseg.io.grids.states import OWN_NAME, read_states
from chargeseg.sizes import MAX_FILE_BYTES

logger = logging.getLogger(__name__)

_MAX_BYTES = {".m": MAX_CASE_BYTES, ".mat": MAX_CASE_BYTES, ".json": MAX_JSON_BYTES, ".nc": MAX_FILE_BYTES}


@quiet_pypsa()
def read_network(
    source: PathLike,
    ratings_mw: Mapping[str, float] = MappingProxyType({}),
    coordinates: PathLike | None = None,
    temporary_limit: TemporaryLimit | None = None,
) -> pypsa.Network:
    """Read `ieee-rts-24`, or a file or folder in any format that `grid.source` takes.

    `ratings_mw` replaces the ratings of branches, named as in "Line 316". What the user should know
    about the reading is logged, and kept in `network.meta["notes"]`.
    """
    try:
        network = _read(source, temporary_limit)
    except OSError as error:
        raise InputError(f"{source}: cannot be read ({error.strerror or error}).") from None
    normalise(network, str(source))
    if temporary_limit is not None:
        _note_thresholds(network, str(source))
    set_ratings(network, ratings_mw, str(source))
    if coordinates is not None:
        place_buses(network, coordinates)
    for note in network.meta["notes"]:
        logger.warning("%s: %s", source, note)
    return network


@quiet_pypsa()
def write_network(network: pypsa.Network, path: PathLike) -> None:
    settle_constants(network)
    with atomic(path) as scratch:
        network.export_to_netcdf(scratch)


@quiet_pypsa()
def load_network(path: PathLike) -> pypsa.Network:
    """Read back what `write_network` wrote, with no further checks."""
    network = blank_network()
    try:
        network.import_from_netcdf(Path(path))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read as a result ({error}). Delete it and run again.") from None
    return network


def _read(source: PathLike, temporary_limit: TemporaryLimit | None) -> pypsa.Network:
    path, name = Path(source), str(source)
    if source == RTS_24:
        return network_from_cases({"": matpower_tables(read_case(source), name)}, name, temporary_limit)
    if not path.exists():
        raise InputError(f"{path}: there is no such grid file or folder.{suggestion(name, [RTS_24])}")
    if state_files(path):
        return read_states(path, temporary_limit)
    if path.is_dir():
        return read_csv_folder(path)
    if (suffix := path.suffix.lower()) not in _MAX_BYTES:
        raise InputError(
            f"{path}: a grid must be a MATPOWER .m or .mat file, a PowerModels .json file, a PyPSA .nc file "
            f"or CSV folder, or CGMES, UCTE-DEF, PSS/E or IIDM ({', '.join(STATE_SUFFIXES)})."
        )
    check_size(path, path.stat().st_size, "bytes", _MAX_BYTES[suffix])
    if suffix == ".nc":
        return read_netcdf(path)
    if suffix == ".json":
        return network_from_cases(powermodels_tables(path, name), name, temporary_limit)
    return network_from_cases({"": matpower_tables(read_case(path), name)}, name, temporary_limit)


def count_thresholds(network: pypsa.Network) -> int:
    """The branches that have an overload threshold of their own."""
    return int(_thresholds(network).notna().sum())


def _thresholds(network: pypsa.Network) -> pd.Series:
    tables = (network.c[kind].static.reindex(columns=[THRESHOLD]) for kind in BRANCH_KINDS)
    return pd.concat(tables)[THRESHOLD]


def _note_thresholds(network: pypsa.Network, source: str) -> None:
    factors = _thresholds(network)
    if factors.isna().all():
        raise InputError(
            f"grid.temporary_limit: {source} has no such limit for any branch. Remove the key, and "
            "attack.overload_factor applies."
        )
    network.meta["notes"].append(
        f"Branches whose overload threshold is the file's temporary limit: {factors.count()}, at "
        f"{factors.min():.3g} to {factors.max():.3g} times their ratings. attack.overload_factor applies to "
        f"the other {factors.isna().sum()}."
    )
    if tight := (factors <= 1).sum():
        network.meta["notes"].append(
            f"Branches whose temporary limit is not above their rating, so that a dispatch which uses them "
            f"fully overloads them before any attack: {tight}."
        )


def set_ratings(network: pypsa.Network, ratings_mw: Mapping[str, float], source: str) -> None:
    known = {f"{kind} {name}": (kind, name) for kind in BRANCH_KINDS for name in network.c[kind].static.index}
    for key, rating_mw in ratings_mw.items():
        if key not in known:
            # A branch of the other kind with this very name is a likelier match than a similar number.
            alike = [branch for branch, (_, name) in known.items() if name in (key, key.split(" ", 1)[-1])]
            hint = f" Did you mean '{alike[0]}'?" if alike else suggestion(key, known)
            raise InputError(f"grid.ratings_mw: {source} has no branch '{key}' in service.{hint}")
        if not 0 < rating_mw < np.inf:
            raise InputError(f"grid.ratings_mw: the rating of '{key}' must be positive and finite.")
        kind, name = known[key]
        static, dynamic = network.c[kind].static, network.c[kind].dynamic
        # Several states may hold one branch in several forms.
        names = static.index[(static.index == name) | (static.get(OWN_NAME, static.index) == name)]
        own_mw = (static.s_nom * over_snapshots(network, kind, "s_max_pu"))[names].min()
        for one, mw in own_mw.clip(upper=UNLIMITED_MW).items():
            network.meta.setdefault("replaced_mw", {}).setdefault(f"{kind} {one}", float(mw))
            network.meta.setdefault("ratings_mw", {})[f"{kind} {one}"] = rating_mw
        if kind == "Transformer":
            resize_transformers(network, pd.Series(float(rating_mw), names))
        static.loc[names, ["s_nom", "s_max_pu"]] = [float(rating_mw), 1.0]
        if THRESHOLD in static:  # The file's temporary limit went with the file's rating.
            static.loc[names, THRESHOLD] = np.nan
        for attribute in {"s_max_pu", THRESHOLD}.intersection(dynamic):
            dynamic[attribute] = dynamic[attribute].drop(columns=names, errors="ignore")
