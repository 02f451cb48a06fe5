"""Which library code feeds a script. Snakemake itself sees only the script."""

import hashlib
import re
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
_IMPORT = re.compile(r"^\s*from chargeseg((?:\.\w+)*) import (\([^)]*\)|.*)", re.MULTILINE)
_RUN_BY_PATH = re.compile(r'with_name\("(\w+\.py)"\)')


@cache
def code_version(script: Path) -> str:
    """A hash of every library module that `script` imports, however indirectly."""
    return hashlib.sha256(b"".join(sorted(map(_digest, modules_behind(script))))).hexdigest()[:16]


def modules_behind(script: Path) -> set[Path]:
    found, waiting = set(), list(_imports(script))
    while waiting:
        if (module := waiting.pop()) not in found:
            found.add(module)
            waiting.extend(_imports(module))
    return found


@cache
def _digest(module: Path) -> bytes:
    # Templates and the like lie in a folder named after the module that uses them.
    files = [module, *sorted(file for file in module.with_suffix("").glob("*") if file.is_file())]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


@cache
def _imports(file: Path) -> frozenset[Path]:
    source = file.read_text(encoding="utf-8")
    modules = {file.with_name(name) for name in _RUN_BY_PATH.findall(source)}
    for dotted, names in _IMPORT.findall(source):
        parent = _PACKAGE.joinpath(*dotted.split("."))
        modules |= {parent.with_suffix(".py"), *(parent / f"{name}.py" for name in re.findall(r"\w+", names))}
        if dotted:  # the top one names Analysis, and so everything
            modules.add(parent / "__init__.py")
    # Settings reach the rules as values, so the schema's code need not count.
    return frozenset(
        module for module in modules if module.is_file() and module.parent != _PACKAGE / "config"
    )
