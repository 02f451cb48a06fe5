"""The start and the end of a Snakemake run."""

import os
import shutil
import sys
from pathlib import Path

from chargeseg.running.job import FAILURE


def clear_stale_lock(folder: Path = Path(".snakemake")) -> None:
    """A killed run leaves Snakemake's lock behind. The system's lock dies with its process, so it tells."""
    if sys.platform == "win32":
        return
    import fcntl

    folder.mkdir(exist_ok=True)
    marker = folder / "chargeseg.lock"
    ran_before = marker.exists()
    # Never closed: it is held for as long as this run lives.
    handle = os.open(marker, os.O_CREAT | os.O_RDWR, 0o666)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if ran_before:
            shutil.rmtree(folder / "locks", ignore_errors=True)
    except OSError:
        pass
    try:
        fcntl.flock(handle, fcntl.LOCK_SH)
    except OSError:
        os.close(handle)


def failures_since(started: float, logs: Path = Path("results/logs")) -> str:
    """Why jobs failed, to be said again at the end, where other jobs' output cannot bury it."""
    recent = sorted(log for log in logs.rglob("*.log") if log.stat().st_mtime >= started - 1)
    reasons = (log.read_text(encoding="utf-8").partition(FAILURE)[2].strip() for log in recent)
    return "".join(f"\nError: {reason}\n" for reason in dict.fromkeys(reasons) if reason)
