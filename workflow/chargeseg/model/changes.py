"""Changes to the model: the user's `attack.constraints`, and edits to the equations in this folder.

The fast algorithms solve the printed equations without building them, so they would pass over a change in
silence. Constraints can only weaken the adversary, so bounds on the printed one still hold. An edit may
strengthen it, so then nothing counts but the edited equations themselves.
"""

import hashlib
import runpy
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

from chargeseg.bundle import path_of
from chargeseg.errors import InputError
from chargeseg.model import MODULE_OF, part_of

if TYPE_CHECKING:
    from linopy import Model

# The adversary is (2), and the subproblem (6). The master is (1) and (3) to (5), of which the cut is (5).
Part = Literal["adversary", "subproblem", "master", "cut", "clustering", "bound"]
FOLDER = Path(__file__).parent
_SWITCHED_OFF = (
    *("the fast search's attacks", "merging equal segments", "the aggregate relaxation of small segments"),
    *("the lower bounds from valid inequalities", "the dual cut of CCG"),
)


def is_edited(part: Part) -> bool:
    """Whether these equations build anything but the printed model. A comment or a new name is no edit."""
    edited = _edited_parts()
    # A function that is replaced while Python runs is in no file that could be examined.
    module = sys.modules.get(f"{__package__}.{MODULE_OF[part]}")
    for name, value in vars(module).items() if module else ():
        if name.startswith("eq_") and getattr(value, "__globals__", None) is not vars(module):
            edited |= {part_of(MODULE_OF[part], name)}
    return part in edited or (part == "master" and "cut" in edited)


def refuse_edits(what: str, *parts: Part) -> None:
    """For a method or a result that holds only for the printed form of these parts."""
    for part in filter(is_edited, parts):
        raise InputError(f"{what} needs the paper's equations, but model/{MODULE_OF[part]}.py is edited.")


def _sources() -> dict[str, bytes]:
    return {file.stem: file.read_bytes() for file in sorted(FOLDER.glob("*.py"))}


_AT_IMPORT = _sources()


@cache
def _edited_parts() -> frozenset[str]:
    return _edits_in(_AT_IMPORT)


def _edits_in(sources: dict[str, bytes]) -> frozenset[str]:
    """Building the equations takes seconds, so the finding is stored under a digest of their source."""
    name = f"edits-{hashlib.sha256(repr(sources).encode()).hexdigest()[:32]}.txt"
    stores = [FOLDER / "__pycache__" / name]
    with suppress(RuntimeError):  # The user has no home.
        stores.append(Path.home() / ".cache" / "chargeseg" / name)
    for store in stores:
        # Jobs may write at the same time, so a file counts only if it was written to its end.
        with suppress(OSError, ValueError):
            *parts, last = store.read_text(encoding="ascii").split()
            if last == "end":
                return frozenset(parts)
    from chargeseg.model.probe import edited_parts

    edited = edited_parts(sources)
    for store in stores:
        with suppress(OSError):
            store.parent.mkdir(parents=True, exist_ok=True)
            store.write_text(" ".join([*sorted(edited), "end"]), encoding="ascii")
            break
    return edited


@dataclass(frozen=True)
class Constraints:
    """What sets the adversary apart from the printed one: a user's `file`, an edit, or both."""

    file: str | None = None
    sha256: str | None = None
    function: Callable[["Model"], object] = lambda _: None
    edited: bool = False

    @classmethod
    def load(cls, source: str | None) -> Self | None:
        """Runs the file. Gives None for the printed adversary."""
        # A notebook may or may not have reloaded the equations, so nobody can tell which would be solved.
        if (sources := _sources()) != _AT_IMPORT and (_edited_parts() or _edits_in(sources)):
            raise InputError("The equations in model/ were edited while Python was running. Start it again.")
        if is_edited("subproblem"):
            raise InputError(
                "model/adversary.py: eq_6_subproblem is edited. It may only ask (2) for a number of "
                "overloads, or CCG and the verdicts would face different adversaries. Make the edit in (2)."
            )
        if is_edited("bound"):
            raise InputError(
                "model/limits.py or model/bound.py: the margin, phi or the dual bound is edited. They follow "
                "from (2), so any other could call a plan safe that is not. Edit threshold_mw, up_and_down "
                "or model/adversary.py instead."
            )
        edited = is_edited("adversary")
        if source is None:
            return cls(edited=True) if edited else None
        path, function = users_function(source, "attack.constraints", "constrain(model)")
        return cls(str(path), hashlib.sha256(path.read_bytes()).hexdigest(), function, edited)

    def __call__(self, model: "Model") -> None:
        if self.file is None:
            return
        with blaming(Path(self.file)), _refusing_filled_labels():
            self.function(model)
        if not model.objective.expression.empty:
            raise InputError(f"{self.file}: the file may add variables and constraints, but no objective.")

    @property
    def origin(self) -> str:
        return " and ".join(filter(None, [self.file, "the edited model/adversary.py" * self.edited]))

    def summary(self) -> dict[str, Any]:
        """The field `constraints` of a result."""
        off = [*_SWITCHED_OFF, *("screening", "certificates", "the swing") * self.edited]
        return {"file": self.file, "sha256": self.sha256, "model_edited": self.edited, "switched_off": off}


@contextmanager
def _refusing_filled_labels() -> Iterator[None]:
    """In arithmetic, linopy fills in 0 for a label that an operand lacks, which could forbid any attack.

    A right-hand side may lack labels or have them in any order: it is matched by label, and limits no other.
    """
    import linopy

    with linopy.options, warnings.catch_warnings():
        linopy.options(semantics="legacy")
        warnings.simplefilter("error", linopy.LinopySemanticsWarning)
        for harmless in ("Coordinate mismatch in constraint RHS", "Coordinate order mismatch.* by label"):
            warnings.filterwarnings("ignore", harmless, linopy.LinopySemanticsWarning)
        yield


def users_function(source: str, key: str, signature: str) -> tuple[Path, Callable[..., Any]]:
    """Runs the file that the setting `key` names, and gives the function that it must define."""
    path = path_of(source)
    if not path.is_file():
        raise InputError(f"{key}: there is no file {source}.")
    with blaming(path):
        function = runpy.run_path(str(path)).get(signature.partition("(")[0])
    if not callable(function):
        raise InputError(f"{path}: {key} needs a function `{signature}` in this file.")
    return path, function


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """For a user's code: it can import the modules beside it, and an error is reported with its line."""
    sys.path.append(folder := str(path.resolve().parent))
    try:
        yield
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)
        ]
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        if isinstance(error, SyntaxError) and error.filename == str(path):
            lines, cause = [error.lineno], f"SyntaxError: {error.msg}"
        raise InputError(f"{path}, line {lines[-1]}: {cause}" if lines else f"{path}: {cause}") from None
    finally:
        del sys.path[len(sys.path) - 1 - sys.path[::-1].index(folder)]
