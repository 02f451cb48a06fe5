"""A job's log file, which is also how the run learns of its progress, warnings and failure, on any executor.

A record starts with its kind, if it has one. Its further lines start with a tab.
"""

import logging
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

KINDS = STEP, PROGRESS, WARNING, FAILURE = "Step: ", "Progress: ", "Warning: ", "FAILED: "
# Set by the quiet run, which reads the log files and shows what matters.
QUIET = "CHARGESEG_QUIET"

snakemake_logger = logging.getLogger("snakemake.logging")


class Entry(NamedTuple):
    kind: str
    text: str


class _Formatter(logging.Formatter):
    def __init__(self, prefix: str = "", indent: str = "") -> None:
        super().__init__()
        self._prefix, self._indent = prefix, indent

    def format(self, record: logging.LogRecord) -> str:
        text = super().format(record).rstrip().replace("\n", "\n" + self._indent)
        kind = _kind(record)
        escape = " " if not kind and text.startswith((*KINDS, "\t")) else ""
        return self._prefix + kind + escape + text


def _kind(record: logging.LogRecord) -> str:
    if kind := getattr(record, "kind", ""):
        return kind
    if record.levelno >= logging.WARNING:
        return WARNING
    return PROGRESS if getattr(record, "progress", False) else ""


def label_of(rule: str, wildcards: Iterable[object]) -> str:
    return " ".join(filter(None, [rule, *map(str, wildcards)]))


def start_log(path: str, label: str) -> logging.Logger:
    """It takes all of our own records, and other libraries' warnings."""
    file, screen = logging.FileHandler(path, "w", encoding="utf-8"), logging.StreamHandler()
    file.setFormatter(_Formatter(indent="\t"))
    screen.setFormatter(_Formatter(prefix=f"[{label}] "))
    logging.root.handlers = [file] if os.environ.get(QUIET) else [file, screen]
    logging.root.setLevel(logging.WARNING)
    for handler in logging.root.handlers:
        handler.addFilter(lambda r: r.levelno >= logging.WARNING or r.name.startswith("chargeseg"))
    logging.captureWarnings(True)
    logging.raiseExceptions = False  # On a full disk, each record would print a traceback.
    logger = logging.getLogger("chargeseg")
    logger.setLevel(logging.INFO)
    return logger


def read_log(path: str | Path) -> list[Entry]:
    """The whole records so far."""
    try:
        written = Path(path).read_text(encoding="utf-8", errors="replace")
    except OSError:
        return []
    records = re.findall(rf"({'|'.join(KINDS)}|)(.*\n(?:\t.*\n)*)", written[: written.rfind("\n") + 1])
    return [Entry(kind, text.replace("\n\t", "\n").rstrip()) for kind, text in records]
