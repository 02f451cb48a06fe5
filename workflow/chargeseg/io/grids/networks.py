"""Reading a grid, from any supported source, as a checked PyPSA network."""

import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import pandas as pd
import pypsa

from chargeseg import limits
from chargeseg.errors import InputError, suggestion
from chargeseg.files import PathLike, atomic
from chargeseg.io.downloads.datasets import RTS_24
from chargeseg.io.grids.capacities import resize_transformers
from chargeseg.io.grids.components import BRANCH_KINDS, quiet_pypsa
from chargeseg.io.grids.conversion import network_from_cases
from chargeseg.io.grids.listing import place_buses
from chargeseg.io.grids.matpower import MAX_CASE_BYTES, Case, matpower_tables, parse_case
from chargeseg.io.grids.normalise import normalise
from chargeseg.io.grids.powermodels import MAX_JSON_BYTES, parse_json, powermodels_tables
from chargeseg.io.grids.pypsafiles import check_size, read_csv_folder, read_netcdf

logger = logging.getLogger(__name__)


@quiet_pypsa()
def read_network(
    source: PathLike,
    ratings_mw: Mapping[str, float] = MappingProxyType({}),
    coordinates: PathLike | None = None,
) -> pypsa.Network:
    """Read `ieee-rts-24`, a file in one of `_FORMATS`, or a PyPSA CSV folder.

    `ratings_mw` replaces the ratings of branches, named as in "Line 316". What the user should know
    about the reading is logged, and kept in `network.meta["notes"]`.
    """
    try:
        network = _read(source)
    except OSError as error:
        raise InputError(f"{source}: cannot be read ({error.strerror or error}).") from None
    normalise(network, str(source))
    set_ratings(network, ratings_mw, str(source))
    if coordinates is not None:
        network.meta["notes"] += place_buses(network, coordinates)
    for note in network.meta["notes"]:
        logger.warning("%s: %s", source, note)
    return network


@quiet_pypsa()
def write_network(network: pypsa.Network, path: PathLike) -> None:
    with atomic(path) as scratch:
        network.export_to_netcdf(scratch)


@quiet_pypsa()
def load_network(path: PathLike) -> pypsa.Network:
    """Read back what `write_network` wrote, with no further checks."""
    try:
        return pypsa.Network(Path(path))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read as a result ({error}). Delete it and run again.") from None


def _read(source: PathLike) -> pypsa.Network:
    if source == RTS_24:
        return _from_matpower(_rts_24(), RTS_24)
    path = Path(source)
    if path.is_dir():
        return read_csv_folder(path)
    if not path.is_file():
        raise InputError(f"{path}: there is no such grid file or folder.{suggestion(str(source), [RTS_24])}")
    if path.suffix.lower() not in _FORMATS:
        files = ", ".join(f"a {form.name} {suffix} file" for suffix, form in _FORMATS.items())
        raise InputError(f"{path}: a grid must be {files}, or a folder of PyPSA's CSV files.")
    form = _FORMATS[path.suffix.lower()]
    check_size(path, path.stat().st_size, "bytes", form.max_bytes)
    return form.read(path)


def _from_matpower(case: Case, source: str) -> pypsa.Network:
    return network_from_cases({"": matpower_tables(case, source)}, source)


def _read_matpower(path: Path) -> pypsa.Network:
    return _from_matpower(parse_case(path), str(path))


def _read_powermodels(path: Path) -> pypsa.Network:
    return network_from_cases(powermodels_tables(parse_json(path), str(path)), str(path))


class _Format(NamedTuple):
    name: str
    read: Callable[[Path], pypsa.Network]
    max_bytes: int


_FORMATS = {
    ".m": _Format("MATPOWER", _read_matpower, MAX_CASE_BYTES),
    ".json": _Format("PowerModels", _read_powermodels, MAX_JSON_BYTES),
    ".nc": _Format("PyPSA", read_netcdf, limits.MAX_FILE_BYTES),
}


def _rts_24() -> Case:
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
        branches = network.c[kind]
        if kind == "Transformer":
            resize_transformers(network, pd.Series({name: float(rating_mw)}))
        branches.static.loc[name, ["s_nom", "s_max_pu"]] = [float(rating_mw), 1.0]
        branches.dynamic["s_max_pu"] = branches.dynamic["s_max_pu"].drop(columns=name, errors="ignore")
