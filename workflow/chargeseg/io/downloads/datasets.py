"""The datasets that the config can name: where each comes from, and how to tell that it is intact."""

import codecs
import datetime
import hashlib
import re
import zipfile
from dataclasses import dataclass
from pathlib import Path

from chargeseg.errors import InputError
from chargeseg.files import sha256

RTS_24 = "ieee-rts-24"
_AGENCY_FOLDER = (
    "https://data.bundesnetzagentur.de/Bundesnetzagentur/DE/Fachthemen/ElektrizitaetundGas/E-Mobilitaet"
)
_AGENCY_CREDIT = "Ladesäulenregister, Bundesnetzagentur.de, CC BY 4.0"
_EDITION_NOTE = "The README's figures are for an approximation of this register, and may differ."
_EDITION = re.compile(r"bnetza-([0-9]{4}-[0-9]{2}-[0-9]{2})(-csv)?")


@dataclass(frozen=True)
class RegisterTotals:
    """What others have published about a register, as a check on our reading of it."""

    devices: int
    operator_spellings: int
    capacity_mw: float
    buses_used: int
    largest_bus_mw: float
    largest_operators_mw: tuple[float, ...]


@dataclass(frozen=True)
class Dataset:
    name: str
    filename: str
    urls: tuple[str, ...]
    credit: str
    sha256: str | None = None
    git_blob_id: str | None = None
    totals: RegisterTotals | None = None
    edition_note: str | None = None  # for the finding

    @property
    def is_pinned(self) -> bool:
        return bool(self.sha256 or self.git_blob_id)

    @property
    def filenames(self) -> list[str]:
        """Ours, and those that a download by hand gets."""
        return list(dict.fromkeys([self.filename, *(url.rpartition("/")[2] for url in self.urls)]))


_SCIGRID = Dataset(
    name="scigrid-de",
    filename="scigrid-de.nc",
    urls=(
        "https://raw.githubusercontent.com/PyPSA/PyPSA/4a3b61654144a53969eb2157462ce84f577cdee5"
        "/examples/networks/scigrid-de/scigrid-de.nc",
    ),
    credit="SciGrid-DE, PyPSA contributors, after Matke et al. 2017, CC BY 4.0",
    sha256="1db266b63f29915cf8e7894e52580a12ab244e0478bb2d463bc5dcb1af17abbb",
)

_PAPER_REGISTER = Dataset(
    name="bnetza-2025-07-18",
    filename="Ladesaeulenregister_BNetzA_2025-07-18.xlsx",
    urls=(
        "https://raw.githubusercontent.com/EINS-TUDa/CSO_Segmentation/ce38af1b68fb958f029fe5be4b60ee9ea6556b57"
        "/Real_data/Ladesaeulenregister_BNetzA_2025-07-18.xlsx",
        f"{_AGENCY_FOLDER}/Ladesaeulenregister_BNetzA_2025-07-18.xlsx",
    ),
    credit=_AGENCY_CREDIT,
    edition_note=_EDITION_NOTE,
    git_blob_id="43677e3833e2d9a37027f104c6c3fd3933aacc7b",
    # From the notebook that the paper's authors published with the file.
    totals=RegisterTotals(
        devices=92_077,
        operator_spellings=11_201,
        capacity_mw=6608.33,
        buses_used=299,
        largest_bus_mw=112.744,
        largest_operators_mw=(840.600, 791.421, 404.800, 299.954, 228.973),
    ),
)

_FRENCH_GRID = Dataset(
    name="pantagruel-france",
    filename="pantagruel-france.json",
    urls=(
        "https://raw.githubusercontent.com/GeeeHesso/PowerData/335249f08fdf8ff6bb69e2112a62629e80d1c9ba"
        "/models/france.json",
    ),
    credit="PanTaGruEl, by Pagnier and Jacquod, from GeeeHesso/PowerData (MIT); "
    "PanTaGruEl's own licence has not been checked",
    sha256="9e7ce40636df4813fc694d2b60bc4ad45095787663099bc66fb2bb6f15c73e2d",
)

_FRENCH_CHARGERS = Dataset(
    name="irve-qualicharge",
    filename="irve-statique.json.gz",
    urls=(
        "https://raw.githubusercontent.com/MTES-MCT/qualicharge/42f10b901615451e0c3ea26078cb7d7387c5007a"
        "/data/irve-statique.json.gz",
    ),
    credit="IRVE charging points to July 2025, from QualiCharge (MTES-MCT/qualicharge)",
    sha256="06b0af1eeca34497a333e234c745a8441520062019c96c33af2a0eea5c1e7870",
)

_PINNED = {dataset.name: dataset for dataset in (_SCIGRID, _PAPER_REGISTER, _FRENCH_GRID, _FRENCH_CHARGERS)}
NAME_PATTERN = "|".join([*_PINNED, _EDITION.pattern])


def find_dataset(source: str) -> Dataset | None:
    """The dataset of that name, or None if `source` is something else, such as a path."""
    if source in _PINNED:
        return _PINNED[source]
    edition = _EDITION.fullmatch(source)
    if edition is None:
        return None
    date, as_csv = edition.groups()
    try:
        datetime.date.fromisoformat(date)
    except ValueError:
        raise InputError(f"{source}: {date} is not a date. Name an edition as bnetza-YYYY-MM-DD.") from None
    filename = f"Ladesaeulenregister_BNetzA_{date}.{'csv' if as_csv else 'xlsx'}"
    return Dataset(
        source, filename, (f"{_AGENCY_FOLDER}/{filename}",), _AGENCY_CREDIT, edition_note=_EDITION_NOTE
    )


def defect_of(dataset: Dataset, path: Path, *, may_be_cut: bool = False) -> str | None:
    """Why this file is not the dataset, or None. Most editions have no checksum, so the form counts too.

    `may_be_cut` says that a server sent the file without saying where it ends.
    """
    try:
        with path.open("rb") as stream:
            start = stream.read(2**16).removeprefix(codecs.BOM_UTF8).lstrip()
    except OSError as error:
        return f"it cannot be read ({error.strerror})"
    if not start:
        return "it is empty"
    if start.startswith(b"<") or (start.startswith(b"{") and path.suffix != ".json"):
        return "it is a web page, not the data"
    if dataset.sha256 and (found := sha256(path)) != dataset.sha256:
        return f"its SHA-256 checksum is {found}, not {dataset.sha256}"
    if dataset.git_blob_id and (found := _git_blob_id(path)) != dataset.git_blob_id:
        return f"its checksum as a git blob is {found}, not {dataset.git_blob_id}"
    if dataset.is_pinned:
        return None
    if path.suffix == ".xlsx":
        return None if zipfile.is_zipfile(path) else "it is not a complete workbook"
    return _table_defect(path, may_be_cut)


def _table_defect(path: Path, may_be_cut: bool) -> str | None:
    # These need pandas, and every job imports this module.
    from chargeseg.io.registers.bnetza import OPERATOR
    from chargeseg.io.tables.table import read_table
    from chargeseg.io.tables.text import ends_with_line_break

    if may_be_cut and not ends_with_line_break(path):
        return "it ends within a line, and the server gave no length, so it seems to be cut off"
    try:
        table = read_table(path, {"operator": [OPERATOR]}, required=["operator"], needs="Betreiber")
    except InputError as error:
        cause = str(error).removeprefix(str(path)).strip(":,. ")
        return f"it is not a table of devices, or not all of one ({cause})"
    return None if len(table) else "it has no rows below its header"


def _git_blob_id(path: Path) -> str:
    prefix = b"blob %d\0" % path.stat().st_size
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, lambda: hashlib.sha1(prefix, usedforsecurity=False)).hexdigest()
