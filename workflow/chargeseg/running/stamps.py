"""Each result's stamp: digests of the settings, the inputs and the code that made it, and of the result.

Snakemake's own records lie in `.snakemake/` and go by dates. Stamps lie with the results and go by content,
so they also hold in a copied folder, after `--touch`, and for an input that is replaced by an older file.
"""

import hashlib
import json
import sys
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from chargeseg import paths
from chargeseg.bundle import ROOT, path_of
from chargeseg.config.study import Config
from chargeseg.errors import InputError
from chargeseg.files import files_of, read_json, sha256, write_json
from chargeseg.io.downloads.datasets import find_dataset
from chargeseg.running.joblog import label_of
from chargeseg.running.settings import named_files, settings_of

Stamp = dict[str, Any]

_PACKAGE = Path(__file__).resolve().parents[1]
_VERSION = 2


class Step(NamedTuple):
    """One rule with its wildcards filled in. `rule` is also the name of its script."""

    rule: str
    wildcards: dict[str, str]
    inputs: list[str]
    outputs: list[str]

    @property
    def label(self) -> str:
        return label_of(self.rule, self.wildcards.values())


class Stamps:
    def __init__(self, config: Config, root: Path = Path()) -> None:
        """`root` holds the folders `results` and `resources`. A stamp gives its paths from there."""
        self._config, self._root = config, root
        self._named = {path_of(f) for study in config.studies.values() for f in named_files(study).values()}
        self._contents: dict[tuple[Path, int, int], str] = {}
        self._stale: dict[str, str | None] = {}

    def begin(self, step: Step) -> Stamp:
        """The part of a stamp that is taken before the work, since an input may change meanwhile."""
        return {
            "version": _VERSION,
            "rule": step.rule,
            "wildcards": step.wildcards,
            "settings": _digest(settings_of(step.rule, step.wildcards, self._config)),
            "inputs": self._digests(step.inputs),
            "copies": sorted(self._copies(step.wildcards)),
            "script": sha256(script_of(step.rule)),
        }

    def write(self, step: Step, begun: Stamp, also_read: Mapping[str, str | None]) -> None:
        """`also_read` has the digests of the files that the user's own Python has read."""
        made = self._digests(file for path in step.outputs for file in (path, *paths.optional(path)))
        stamp = begun | {"outputs": made, "also_read": also_read, "code": _imported_code()}
        for path in step.outputs:
            write_json(self._root / paths.stamp(self._short(path)), stamp)

    def misfit(self, step: Step) -> str | None:
        """Why the step's own results are not what it would make of its inputs as they are now."""
        for path in map(self._short, step.outputs):
            stamp = self._stamp(path)
            if cause := self._misfit(path, stamp):
                return f"{path} {cause}"
            if stamp["rule"] != step.rule or stamp["inputs"].keys() != set(map(self._short, step.inputs)):
                return f"{path} was made from other inputs"
        return None

    def first_stale(self, files: Iterable[str]) -> str | None:
        """Why one of the results among these files, or one that they were made from, is out of date."""
        for path in map(self._short, files):
            if path.startswith((paths.RESULTS, paths.DATASETS)) and Path(path) not in self._named:
                if path not in self._stale:
                    stamp = self._stamp(path)
                    cause = self._misfit(path, stamp)
                    self._stale[path] = f"{path} {cause}" if cause else self.first_stale(stamp["inputs"])
                if self._stale[path]:
                    return self._stale[path]
        return None

    def _misfit(self, path: str, stamp: Stamp) -> str | None:
        if not (self._root / path).exists():
            return "is missing"
        if stamp.get("version") != _VERSION or path not in stamp["outputs"]:
            return "has no stamp that fits"
        try:
            if stamp["settings"] != _digest(settings_of(stamp["rule"], stamp["wildcards"], self._config)):
                return "was made with other settings"
        except (LookupError, InputError):  # Its study, scenario or method is no longer in the config.
            return "was made with other settings"
        if self._digests(stamp["outputs"]) != stamp["outputs"]:
            return "has changed since it was made, or a file that belongs to it has"
        if self._digests(stamp["inputs"]) != stamp["inputs"]:
            return "was made from other inputs"
        for file in (file for file, digest in stamp["also_read"].items() if digest_of(file) != digest):
            return f"was made from another {file}"
        if not self._copies(stamp["wildcards"]) <= {stamp["outputs"][path], *stamp["copies"]}:
            return "was taken from another copy of the dataset"
        if stamp["script"] != self._content(script_of(stamp["rule"])):
            return "was made by another script"
        return None if stamp["code"].items() <= library().items() else "was made by other code"

    def _short(self, path: str) -> str:
        return path.removeprefix(f"{self._root.as_posix()}/")

    def _stamp(self, path: str) -> Stamp:
        try:
            return read_json(self._root / paths.stamp(path))
        except (InputError, AttributeError, TypeError):
            return {}

    def _digests(self, files: Iterable[str]) -> dict[str, str | None]:
        # Snakemake puts no prefix before a path that leaves the folder.
        shortened = map(self._short, files)
        return {p: self._content(Path(p) if p.startswith("..") else self._root / p) for p in shortened}

    def _copies(self, wildcards: Mapping[str, str]) -> set[str]:
        """The digests of a dataset's files in data_dirs and resources, from which `retrieve` takes it."""
        if not (dataset := find_dataset(wildcards.get("dataset", ""))):
            return set()
        folders = [Path(folder).expanduser() for folder in self._config.data_dirs]
        files = [folder / name for folder in folders for name in dataset.filenames]
        return set(filter(None, map(self._content, [*files, self._root / "resources" / dataset.filename])))

    def _content(self, file: Path) -> str | None:
        try:
            status = file.stat()
            if (key := (file, status.st_ctime_ns, status.st_size)) not in self._contents:
                self._contents[key] = sha256(file)
        except OSError:
            return None
        return self._contents[key]


def digest_of(path: str) -> str | None:
    """Of a file's content, or of the names in a folder. None if there is no such thing."""
    try:
        if Path(path).is_dir():
            return _digest(sorted(file.name for file in Path(path).glob("[!._]*")))
        return sha256(path)
    except OSError:
        return None


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, default=str).encode()).hexdigest()[:32]


def script_of(rule: str) -> Path:
    return ROOT / "workflow" / "scripts" / f"{rule}.py"


@cache
def library() -> dict[str, str]:
    """A digest of each part of the library, as it was when this was first called."""
    parts: dict[str, list[str]] = {}
    for file in files_of(_PACKAGE):
        if (part := _part_of(file)) not in ("running", "cli") and _PACKAGE / "bundled" not in file.parents:
            parts.setdefault(part, []).append(sha256(file))
    return {part: _digest(digests) for part, digests in parts.items()}


def _part_of(file: Path) -> str:
    """A part is a package with its templates and data, or a module that is imported on its own."""
    package = next(folder for folder in file.parents if (folder / "__init__.py").exists())
    is_alone = package == _PACKAGE or file.name == "__init__.py"
    return (file if is_alone else package).relative_to(_PACKAGE).as_posix()


def _imported_code() -> dict[str, str]:
    """The parts that this process has used. An edit to the report therefore reruns no search."""
    ours = [module for name, module in list(sys.modules.items()) if name.startswith("chargeseg.")]
    used = {_part_of(Path(module.__file__).resolve()) for module in ours if module.__file__}
    return {part: digest for part, digest in library().items() if part in used}


def code_version() -> str:
    """A digest of all the code on which a search can depend, for its checkpoint."""
    return _digest([digest for part, digest in library().items() if not part.startswith("report")])
