"""Changes to the model: the user's `attack.constraints`, and edits to the equations in this folder.

The fast algorithms solve the equations without building them, and would pass over either in silence. So
under a change the linopy models do the work, and each shortcut that rests on the printed form is off.
"""

import hashlib
import runpy
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from chargeseg.bundle import path_of
from chargeseg.errors import InputError

if TYPE_CHECKING:
    from linopy import Model

# The versions with which tests/model shows the fast algorithms to agree. Spacing does not count.
AGREED = {
    "adversary": "a3a06f8236020b7e",
    "master": "f3be7e198f248514",
    "clustering": "4a70dcf969e14117",
}
_SWITCHED_OFF = (
    "the fast search's attacks",
    "merging equal segments",
    "the stand-in for small segments",
    "the lower bounds of Facts 1 to 6",
    "the dual cut of CCG",
)


@cache
def digest_of(module: str) -> str:
    source = Path(__file__).with_name(f"{module}.py").read_bytes()
    return hashlib.sha256(b"".join(source.split())).hexdigest()[:16]


def is_edited(module: str) -> bool:
    return module in AGREED and digest_of(module) != AGREED[module]


def refuse_edits(what: str, *parts: str) -> None:
    """For a method or a result that holds only for the printed form of these parts of the model."""
    for part in filter(is_edited, parts):
        raise InputError(f"{what} rests on the printed equations, and model/{part}.py has been edited.")


@dataclass(frozen=True)
class Constraints:
    """What sets the adversary apart from the printed one. `file` is None if that is only an edit."""

    file: str | None = None
    sha256: str | None = None
    function: Callable[["Model"], object] = lambda _: None

    @classmethod
    def load(cls, source: str | None) -> Self | None:
        """Runs the file. Gives None for the printed adversary."""
        if source is None:
            return cls() if is_edited("adversary") else None
        path = path_of(source)
        if not path.is_file():
            raise InputError(f"attack.constraints: there is no file {source}.")
        with _blaming(path):
            function = runpy.run_path(str(path)).get("constrain")
        if not callable(function):
            raise InputError(f"{path}: attack.constraints needs a function `constrain(model)` in this file.")
        return cls(str(path), hashlib.sha256(path.read_bytes()).hexdigest(), function)

    def __call__(self, model: "Model") -> None:
        if self.file is None:
            return
        with _blaming(Path(self.file)):
            self.function(model)
        if not model.objective.expression.empty:
            raise InputError(f"{self.file}: the file may add variables and constraints, but no objective.")

    @property
    def edited(self) -> bool:
        return is_edited("adversary")

    @property
    def origin(self) -> str:
        edit = "the edited model/adversary.py" if is_edited("adversary") else None
        return " and ".join(filter(None, [self.file, edit]))

    def summary(self) -> dict[str, Any]:
        """The field `constraints` of a result."""
        return {
            "file": self.file,
            "sha256": self.sha256,
            "model_edited": is_edited("adversary"),
            "switched_off": list(_SWITCHED_OFF),
        }


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Whatever goes wrong in the user's code is reported with its own line."""
    try:
        yield
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)
        ]
        cause = str(error)
        if isinstance(error, SyntaxError) and error.filename == str(path):
            lines, cause = [error.lineno], error.msg
        place = f"{path}, line {lines[-1]}" if lines else str(path)
        raise InputError(f"{place}: {type(error).__name__}: {cause}") from None
