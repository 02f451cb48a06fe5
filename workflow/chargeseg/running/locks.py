"""Snakemake's locks: those of our own killed runs are removed, and no others.

A run signs its lock files, and holds the system's lock on them, which ends with its process. So a file
that is signed and not held is a dead run's.
"""

import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

# To Snakemake, this is one more locked path, which no rule makes.
SIGNATURE = b"<held by a run of chargeseg>\n"


def guard_locks(folder: Path = Path(".snakemake/locks")) -> None:
    """Snakemake has no hook at locking, so this replaces its methods."""
    if sys.platform == "win32":
        return
    from snakemake.persistence.file import FilePersistence

    for file in folder.glob("*.lock"):
        remove_if_dead(file)
    write, delete_all = FilePersistence._write_locks, FilePersistence._delete_locks

    def write_and_sign(persistence: Any, lock_type: str, keys: Any) -> None:
        write(persistence, lock_type, keys)
        if file := persistence._lockfile.get(lock_type):
            sign(Path(file))

    def delete_own(persistence: Any) -> None:
        """Snakemake would take other runs' locks along, which only `--unlock` should."""
        while persistence._lockfile:
            Path(persistence._lockfile.popitem()[1]).unlink(missing_ok=True)

    FilePersistence._write_locks = write_and_sign
    FilePersistence._delete_locks = delete_own
    FilePersistence.cleanup_locks = delete_all


def sign(file: Path) -> None:
    """On a file system without locks it stays unsigned, and so is never removed."""
    import fcntl

    with suppress(OSError):
        handle = os.open(file, os.O_WRONLY | os.O_APPEND)  # open for as long as this run lives
        fcntl.flock(handle, fcntl.LOCK_EX)
        os.write(handle, SIGNATURE)


def remove_if_dead(file: Path) -> None:
    import fcntl

    with suppress(OSError), file.open("r+b") as stream:
        fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # Since we opened it, another run may have removed it and put its own in that place.
        still_there = os.path.samestat(os.fstat(stream.fileno()), file.stat())
        if still_there and stream.read().endswith(SIGNATURE):
            file.unlink()
