"""Which files a user's own Python reads, so that a change to one of them makes its result out of date.

Python reports each file that it opens to an audit hook. A library written in C, such as netCDF's, opens files
without that, so every file that the user's source names in quotes counts as well.
"""

import os
import re
import site
import sys
import sysconfig
import traceback
from collections.abc import Iterable
from functools import cache
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any

from chargeseg.running.stamps import digest_of

_LISTINGS = ("os.listdir", "os.scandir")
_INSTALLED = [sysconfig.get_path("stdlib"), *site.getsitepackages(), str(Path(__file__).parents[1])]
_NOT_THE_USERS = [Path(folder).absolute() for folder in (*_INSTALLED, "/proc", "/sys", ".snakemake")]


class Reads:
    def __init__(self) -> None:
        self._scripts: set[Path] = set()
        self._digests: dict[Path, str | None] = {}
        self._written: set[Path] = set()
        self._quoted: dict[Path, int] = {}  # with the time of each one's last change
        # Each opened file has the whole stack searched, and an import opens thousands.
        self._absolute = cache(lambda name: Path(name).absolute())

    def watch(self, scripts: Iterable[str]) -> None:
        for script in (Path(name).absolute() for name in scripts):
            if not self._scripts:
                sys.addaudithook(self._hear)
            self._scripts.add(script)
            for name in re.findall(
                r"""["']([^"'\n\0]{1,200})(?=["'])""", script.read_text("utf-8", "replace")
            ):
                for file in filter(os.path.isfile, (script.parent / name, Path.cwd() / name)):
                    self._quoted[file] = file.stat().st_mtime_ns
                    self._note(file)

    def digests(self) -> dict[str, str | None]:
        """By path from the working folder. What the job itself has written or deleted is no input."""
        own = {file for file, digest in self._digests.items() if digest and not file.exists()} | self._written
        own |= {
            file for file, then in self._quoted.items() if file not in own and file.stat().st_mtime_ns != then
        }
        return {_relative(file): digest for file, digest in self._digests.items() if file not in own}

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event not in ("open", "sqlite3.connect", *_LISTINGS) or isinstance(arguments[0], int):
            return
        for frame, _ in traceback.walk_stack(sys._getframe(1)):
            caller = frame.f_code.co_filename
            # The hook itself reads files, and an import lists every folder on the path.
            if caller == __file__ or (event in _LISTINGS and "importlib" in caller):
                return
            if self._absolute(caller) in self._scripts:
                file = Path(os.fsdecode(arguments[0] or ".")).absolute()
                if event == "open" and arguments[2] & (os.O_WRONLY | os.O_CREAT):
                    self._written.add(file)
                else:
                    self._note(file)
                return

    def _note(self, file: Path) -> None:
        if file.suffix == ".pyc" and file.parent.name == "__pycache__":
            file = Path(source_from_cache(str(file)))
        is_stream = file.is_fifo() or file.is_char_device()
        if file not in self._digests and not is_stream and not any(map(file.is_relative_to, _NOT_THE_USERS)):
            self._digests[file] = digest_of(str(file))


def _relative(file: Path) -> str:
    return os.path.relpath(file) if file.drive == Path.cwd().drive else str(file)
