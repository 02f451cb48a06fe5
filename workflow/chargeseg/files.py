"""Writing results so that a killed run leaves either the whole file or none."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from chargeseg.errors import InputError

FORMAT_VERSION = 1

PathLike = str | os.PathLike[str]


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path, with the same suffix, that becomes `path` if the block succeeds."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".partial-{target.name}")
    try:
        yield scratch
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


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


def sha256(path: PathLike) -> str:
    """The hash of a file, or of the names and contents of the files in a folder."""
    source = Path(path)
    if source.is_dir():
        listing = [f"{file.name} {sha256(file)}" for file in sorted(source.iterdir()) if file.is_file()]
        return hashlib.sha256("\n".join(listing).encode()).hexdigest()
    with source.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
