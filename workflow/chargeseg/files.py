"""Writing results so that a killed run leaves either the whole file or none."""

import errno
import hashlib
import json
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from chargeseg.errors import InputError

FORMAT_VERSION = 1
_SHAPEFILE_PARTS = (".dbf", ".shx", ".prj", ".cpg")

PathLike = str | os.PathLike[str]


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path, with the same suffix, that becomes `path` if the block succeeds."""
    target = Path(path)
    scratch = target.with_name(f".partial-{target.name}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        scratch.replace(target)
    except (OSError, RuntimeError):  # netCDF reports a full disk as the latter
        if cause := why_unwritable(target.parent):
            raise InputError(f"{target} was not written. {cause}") from None
        raise
    finally:
        with suppress(OSError):
            scratch.unlink()


def why_unwritable(folder: Path) -> str | None:
    """A sentence for the user if no file can be made in the folder, which need not exist yet."""
    existing = next(filter(os.path.exists, [folder.absolute(), *folder.absolute().parents]))
    try:
        with tempfile.TemporaryFile(dir=existing, buffering=0) as trial:
            trial.write(bytes(4096))
    except OSError as error:
        remedy = "Make room" if error.errno in (errno.ENOSPC, errno.EDQUOT) else "Make it writable"
        return f"Nothing can be written in {existing}: {error.strerror}. {remedy}, or work in another folder."
    return None


def write_text(path: PathLike, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def write_json(path: PathLike, fields: Mapping[str, Any]) -> None:
    stamped = {"format_version": FORMAT_VERSION, **fields}
    write_text(path, json.dumps(stamped, indent=1, ensure_ascii=False, allow_nan=False) + "\n")


def read_json(path: PathLike) -> dict[str, Any]:
    try:
        fields: dict[str, Any] = json.loads(Path(path).read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read as a result ({error}). Delete it and run again.") from None
    check_format_version(path, fields.pop("format_version", FORMAT_VERSION))
    return fields


def check_format_version(path: PathLike, version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade chargeseg."
        )


def files_of(source: Path) -> list[Path]:
    """All the files that a source stands for: a folder's, at any depth, or a shapefile with its parts."""
    if source.suffix.lower() == ".shp":
        parts = (file for file in source.parent.glob("*") if file.suffix.lower() in _SHAPEFILE_PARTS)
        return [source, *sorted(file for file in parts if file.stem.lower() == source.stem.lower())]
    if not source.is_dir():
        return [source]
    # The source may be the study's own folder, and what a run writes there is no input.
    ours = {Path(name).absolute() for name in ("results", "resources")}
    entries = [entry for entry in sorted(source.glob("[!.]*")) if entry.name != "__pycache__"]
    folders = [one for one in entries if one.is_dir() and not one.is_symlink() and one.absolute() not in ours]
    return [*filter(Path.is_file, entries), *(file for folder in folders for file in files_of(folder))]


def sha256(path: PathLike) -> str:
    """The hash of a file, or of the names and contents of the files in a folder."""
    source = Path(path)
    if source.is_dir():
        listing = [f"{file.relative_to(source).as_posix()} {sha256(file)}" for file in files_of(source)]
        return hashlib.sha256("\n".join(listing).encode()).hexdigest()
    with source.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
