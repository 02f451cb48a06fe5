"""Reading a grid, from any supported source, as a checked PyPSA network."""

import logging
from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType

import numpy as np
import pandas as pd
import pypsa

from chargeseg import sizes
from chargeseg.config.grid import STATE_SUFFIXES, TemporaryLimit, state_files
from chargeseg.errors import InputError, suggestion
from chargeseg.files import PathLike, atomic
from chargeseg.io.downloads.datasets import RTS_24
from chargeseg.io.grids.capacities import resize_transformers
from chargeseg.io.grids.components import (
    BRANCH_KINDS,
    THRESHOLD,
    UNLIMITED_MW,
    over_snapshots,
    quiet_pypsa,
    settle_constants,
)
from chargeseg.io.grids.conversion import network_from_cases
from chargeseg.io.grids.listing import place_buses
from chargeseg.io.grids.matpower import MAX_CASE_BYTES, Case, load_case, matpower_tables, parse_case
from chargeseg.io.grids.normalise import normalise
from chargeseg.io.grids.powermodels import MAX_JSON_BYTES, parse_json, powermodels_tables
from chargeseg.io.grids.pypsafiles import check_size, read_csv_folder, read_netcdf
from chargeseg.io.grids.states import OWN_NAME, read_states

logger = logging.getLogger(__name__)

_MAX_BYTES = {
    ".m": MAX_CASE_BYTES,
    ".mat": MAX_CASE_BYTES,
    ".json": MAX_JSON_BYTES,
    ".nc": sizes.MAX_FILE_BYTES,
}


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
        network.meta["notes"] += place_buses(network, coordinates)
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
    try:
        return pypsa.Network(Path(path))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read as a result ({error}). Delete it and run again.") from None


def _read(source: PathLike, temporary_limit: TemporaryLimit | None) -> pypsa.Network:
    path, name = Path(source), str(source)
    if source == RTS_24:
        return network_from_cases({"": matpower_tables(rts_24(), name)}, name, temporary_limit)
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
        return network_from_cases(powermodels_tables(parse_json(path), name), name, temporary_limit)
    case = parse_case(path) if suffix == ".m" else load_case(path)
    return network_from_cases({"": matpower_tables(case, name)}, name, temporary_limit)


def count_thresholds(network: pypsa.Network) -> int:
    """The branches that have an overload threshold of their own."""
    return int(_thresholds(network).notna().sum())


def _thresholds(network: pypsa.Network) -> pd.Series:
    return pd.concat(
        [network.c[kind].static.reindex(columns=[THRESHOLD])[THRESHOLD] for kind in BRANCH_KINDS]
    )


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


def rts_24() -> Case:
    from pypower.case24_ieee_rts import case24_ieee_rts

    case = case24_ieee_rts()
    fields = ("baseMVA", "bus", "gen", "branch", "gencost")
    return {field: np.atleast_2d(case[field]).astype(float) for field in fields}


def set_ratings(network: pypsa.Network, ratings_mw: Mapping[str, float], source: str) -> None:
    known = {f"{kind} {name}": (kind, name) for kind in BRANCH_KINDS for name in network.c[kind].static.index}
    for key, rating_mw in ratings_mw.items():
        if key not in known:
            # A branch of the other kind with this very name is a likelier match than a similar number.
            same_name = [
                branch for branch, (_, name) in known.items() if name in (key, key.split(" ", 1)[-1])
            ]
            hint = f" Did you mean '{same_name[0]}'?" if same_name else suggestion(key, known)
            raise InputError(f"grid.ratings_mw: {source} has no branch '{key}' in service.{hint}")
        if not 0 < rating_mw < np.inf:
            raise InputError(f"grid.ratings_mw: the rating of '{key}' must be positive and finite.")
        kind, name = known[key]
        static, dynamic = network.c[kind].static, network.c[kind].dynamic
        # Several states may hold one branch in several forms.
        names = static.index[(static.index == name) | (static.get(OWN_NAME, static.index) == name)]
        own_mw = (
            (static.s_nom * over_snapshots(network, kind, "s_max_pu"))[names].min().clip(upper=UNLIMITED_MW)
        )
        before_mw = {f"{kind} {one}": float(mw) for one, mw in own_mw.items()}
        network.meta["replaced_mw"] = before_mw | network.meta.get("replaced_mw", {})
        if kind == "Transformer":
            resize_transformers(network, pd.Series(float(rating_mw), names))
        static.loc[names, ["s_nom", "s_max_pu"]] = [float(rating_mw), 1.0]
        if THRESHOLD in static:  # The file's temporary limit went with the file's rating.
            static.loc[names, THRESHOLD] = np.nan
        for attribute in {"s_max_pu", THRESHOLD}.intersection(dynamic):
            dynamic[attribute] = dynamic[attribute].drop(columns=names, errors="ignore")
        network.meta["ratings_mw"] = network.meta.get("ratings_mw", {}) | {
            f"{kind} {one}": rating_mw for one in names
        }
