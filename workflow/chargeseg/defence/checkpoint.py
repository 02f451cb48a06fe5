"""What a long search has learnt, in a side file that outlives a killed job."""

import logging
from pathlib import Path
from typing import Any

from chargeseg.errors import InputError
from chargeseg.files import PathLike, read_json, write_json

logger = logging.getLogger(__name__)


class Checkpoint:
    """`saved` starts as what a run with the same `fingerprint` left. Without a path, nothing is kept."""

    def __init__(self, path: PathLike | None = None, fingerprint: str = "") -> None:
        self._path, self._fingerprint = Path(path) if path else None, fingerprint
        self.saved: dict[str, Any] = {}
        if self._path and self._path.exists():
            try:
                stored = read_json(self._path)
            except InputError:
                stored = {}
            if stored.pop("fingerprint", None) == fingerprint:
                logger.info("Continuing from %s.", self._path)
                self.saved = stored
            else:
                logger.info("Discarding %s, which does not belong to these inputs.", self._path)
                self.discard()
        self.resumed = bool(self.saved)

    def save(self, **fields: Any) -> None:
        self.saved.update(fields)
        if self._path:
            write_json(self._path, {"fingerprint": self._fingerprint, **self.saved})

    def discard(self) -> None:
        if self._path:
            self._path.unlink(missing_ok=True)
