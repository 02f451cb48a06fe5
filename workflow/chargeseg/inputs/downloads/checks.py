"""Whether a file is the dataset that it should be."""

import codecs
import hashlib
import zipfile
from pathlib import Path

from chargeseg.errors import InputError
from chargeseg.files import sha256
from chargeseg.inputs.chargers.registers.bnetza import OPERATOR
from chargeseg.inputs.downloads.datasets import Dataset
from chargeseg.inputs.tables.table import read_table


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
    if may_be_cut and not _ends_with_line_break(path):
        return "it ends within a line, and the server gave no length, so it seems to be cut off"
    return _table_defect(path)


def _table_defect(path: Path) -> str | None:
    try:
        table = read_table(path, {"operator": [OPERATOR]}, required=["operator"], needs="Betreiber")
    except InputError as error:
        cause = str(error).removeprefix(str(path)).strip(":,. ")
        return f"it is not a table of chargers, or not all of one ({cause})"
    return None if len(table) else "it has no rows below its header"


def _ends_with_line_break(path: Path) -> bool:
    with path.open("rb") as stream:
        stream.seek(max(0, path.stat().st_size - 2))
        # In UTF-16 a zero byte may follow.
        return stream.read().rstrip(b"\0").endswith((b"\n", b"\r"))


def _git_blob_id(path: Path) -> str:
    prefix = b"blob %d\0" % path.stat().st_size
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, lambda: hashlib.sha1(prefix, usedforsecurity=False)).hexdigest()
