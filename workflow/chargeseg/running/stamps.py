"""Each result's stamp: digests of the settings, the inputs and the code that made it, and of the result.

Stamps lie with the results, so they hold in a copied folder, and whatever Snakemake has on record.
"""

import ast
import hashlib
import json
import re
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

from chargeseg import paths
from chargeseg.bundle import ROOT
from chargeseg.errors import InputError
from chargeseg.files import read_json, sha256, write_json
from chargeseg.running.steps import Step, Steps

_PACKAGE = Path(__file__).resolve().parents[1]
_CHAIN = _PACKAGE / "chain.py"
_IMPORT = re.compile(
    r"^\s*(?:from (chargeseg|\.)([\w.]*) import (\([^)]*\)|.*)|import chargeseg([\w.]+))", re.M
)
_RUN_BY_PATH = re.compile(r'with_name\("(\w+\.py)"\)')
_CAUSES = {
    "rule": "was made by another rule",
    "wildcards": "was made under another name",
    "settings": "was made with other settings",
    "inputs": "was made from other inputs",
    "code": "was made by other code",
}


class Stamps:
    def __init__(self, steps: Steps) -> None:
        self._steps, self._root = steps, steps.root
        self._contents: dict[tuple[Path, int, int], str] = {}
        self._stale: dict[str, str | None] = {}

    def recipe(self, step: Step) -> dict[str, Any]:
        """Files count by their content, so that a folder can move."""
        results = {path: self._content(self._root / path) for path in step.inputs}
        sources = [(Path(path).name, self._content(Path(path))) for path in step.sources]
        return {
            "rule": step.rule,
            "wildcards": step.wildcards,
            "settings": _digest(step.settings),
            "inputs": _digest([results, sources]),
            "code": code_version(step.rule),
        }

    def write(self, step: Step, recipe: dict[str, Any]) -> None:
        """`recipe` is from before the work, in case an input has changed meanwhile."""
        beside = {"optional": self._optional(step), "copies": sorted(self._copies(step))}
        for path in step.outputs:
            stamp = recipe | beside | {"sha256": self._content(self._root / path)}
            write_json(self._root / paths.stamp(path), stamp)

    def misfit(self, step: Step) -> str | None:
        """Why the step's own results are not what it would make of its inputs as they are now."""
        for path in step.outputs:
            if (content := self._content(self._root / path)) is None:
                return f"{path} is missing"
            if not (stamp := self._stamp(path)):
                return f"{path} has no stamp"
            if stamp.get("sha256") != content or stamp.get("optional") != self._optional(step):
                return f"{path}, or a file that belongs to it, has changed since it was made"
            if not self._copies(step) <= {content, *stamp.get("copies", [])}:
                return f"{path} was taken from another copy of the dataset"
            recipe = self.recipe(step)
            for key in (key for key in _CAUSES if stamp.get(key) != recipe[key]):
                return f"{path} {_CAUSES[key]}"
        return None

    def first_stale(self, results: Iterable[str]) -> str | None:
        """Why one of these results, or one that they were made from, is out of date."""
        return next(filter(None, map(self._why_stale, results)), None)

    def _why_stale(self, path: str) -> str | None:
        if path not in self._stale:
            stamp = self._stamp(path)
            try:
                step = self._steps.of(stamp["rule"], stamp["wildcards"])
            except (LookupError, AttributeError, TypeError, InputError):  # none, or one of another config
                step = None
            if step and path in step.outputs:
                self._stale[path] = self.first_stale(step.inputs) or self.misfit(step)
            else:
                self._stale[path] = f"{path} has no stamp that fits"
        return self._stale[path]

    def _stamp(self, path: str) -> dict[str, Any]:
        try:
            return read_json(self._root / paths.stamp(path))
        except (InputError, AttributeError, TypeError):
            return {}

    def _optional(self, step: Step) -> list[str | None]:
        return [self._content(self._root / path) for path in step.optional]

    def _copies(self, step: Step) -> set[str]:
        return set(filter(None, map(self._content, map(Path, step.copies))))

    def _content(self, file: Path) -> str | None:
        try:
            status = file.stat()
            if (key := (file, status.st_ctime_ns, status.st_size)) not in self._contents:
                self._contents[key] = sha256(file)
        except OSError:
            return None
        return self._contents[key]


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, default=str).encode()).hexdigest()[:32]


def script_of(rule: str) -> Path:
    return ROOT / "workflow" / "scripts" / f"{rule}.py"


@cache
def code_version(rule: str) -> str:
    """A digest of the rule's script, and of the library behind it."""
    modules = modules_behind(script_of(rule))
    files = {script_of(rule), *modules, *(file for one in modules for file in _data_files(one.parent))}
    return _digest(sorted(map(_file_digest, files)))


def modules_behind(script: Path) -> set[Path]:
    """All that a script imports, however indirectly. Of the chain, only the stages that it calls count."""
    found, waiting = {_CHAIN}, [*_imports_of(script), *_imported(_stages_called_by(script), _CHAIN)]
    while waiting:
        # The frame around a job makes no result, and imports every stage's description.
        if (module := waiting.pop()) not in found and module.parent.name != "running":
            found.add(module)
            waiting.extend(_imports_of(module))
    # The fast paths stand in for the model, so they answer to all of it.
    is_attacking = any(module.parent.name == "algorithms" for module in found)
    return found | set(_PACKAGE.glob("model/**/*.py") if is_attacking else ())


def _stages_called_by(script: Path) -> str:
    """Their source, with the imports at the top of the chain's module."""
    source, stages = _CHAIN.read_text(encoding="utf-8"), _stages()
    text, seen = script.read_text(encoding="utf-8"), set[str]()
    while called := set(re.findall(r"\b(?:chain|self)\.(\w+)", text)) - seen:
        seen |= called
        text += "".join(stages.get(name, "") for name in called)
    return source.partition("if TYPE_CHECKING:")[0] + text


@cache
def _stages() -> dict[str, str]:
    """By name, each method as the stored chain has it."""
    source, stages = _CHAIN.read_text(encoding="utf-8"), dict[str, str]()
    lines = source.splitlines(keepends=True)
    for block in (node for node in ast.parse(source).body if isinstance(node, ast.ClassDef)):
        for method in (node for node in block.body if isinstance(node, ast.FunctionDef)):
            text = "".join(lines[method.lineno - 1 : method.end_lineno])
            stages[method.name] = text + (stages.get(method.name, "") if "super()" in text else "")
    return stages


@cache
def _imports_of(file: Path) -> frozenset[Path]:
    return frozenset(_imported(file.read_text(encoding="utf-8"), file))


def _imported(source: str, file: Path) -> Iterator[Path]:
    modules = {file.with_name(name) for name in _RUN_BY_PATH.findall(source)}
    for start, dotted, names, whole in _IMPORT.findall(source):
        base = file.parents[len(dotted) - len(dotted.lstrip("."))] if start == "." else _PACKAGE
        parent = base.joinpath(*(dotted or whole).split("."))
        modules |= {parent.with_suffix(".py"), parent / "__init__.py"}
        for name in re.findall(r"\w+", names):
            modules |= {parent / f"{name}.py", parent / name / "__init__.py"}
    # The top one names Analysis, and so everything.
    return filter(Path.is_file, modules - {_PACKAGE / "__init__.py"})


@cache
def _data_files(package: Path) -> list[Path]:
    """Templates and the like, which lie in a package's plain folders."""
    folders = [] if package == _PACKAGE else [one for one in package.glob("[!_.]*/") if one.is_dir()]
    plain = (folder for folder in folders if not (folder / "__init__.py").exists())
    return [file for folder in plain for file in folder.glob("[!_.]*") if file.is_file()]


@cache
def _file_digest(file: Path) -> str:
    return sha256(file)
