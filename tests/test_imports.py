import ast
import subprocess
import sys
from functools import cache
from graphlib import TopologicalSorter

from chargeseg.bundle import ROOT

PACKAGE = ROOT / "workflow" / "chargeseg"
# Each may import from those before it.
ORDER = [
    *("verify", "errors", "sizes", "bundle", "files", "csvfiles", "config", "paths", "records", "coverage"),
    *("solver", "model", "io", "grid", "algorithms", "policies", "inspection", "report", "stages", "running"),
    *("analysis", "cli"),
]


def imported_by(path):
    return set().union(*map(imported_in, [*path.parent.glob(f"{path.name}.py"), *path.glob("**/*.py")]))


@cache
def imported_in(file):
    nodes = list(ast.walk(ast.parse(file.read_text(encoding="utf-8"))))
    plain = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    return plain | {
        f"{node.module}.{alias.name}"
        for node in nodes
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
    }


def uses(package):
    """Which of a package's members each of them imports."""
    prefix = ".".join(package.relative_to(PACKAGE.parent).parts) + "."
    members = {path.stem for path in package.iterdir() if path.suffix == ".py" or is_package(path)} - {
        "__init__"
    }
    used = {}
    for member in members:
        inside = [
            name.removeprefix(prefix) for name in imported_by(package / member) if name.startswith(prefix)
        ]
        used[member] = {name.partition(".")[0] for name in inside} & members - {member}
    return used


def is_package(path):
    return (path / "__init__.py").exists()


def test_the_layers_import_one_way():
    used = uses(PACKAGE)
    assert set(used) <= set(ORDER)
    for position, layer in enumerate(ORDER):
        assert used.get(layer, set()) <= set(ORDER[:position]), layer


def test_no_package_has_a_circle_of_imports():
    for package in filter(is_package, PACKAGE.rglob("*")):
        used = uses(package)
        assert set(TopologicalSorter(used).static_order()) == set(used)


def test_attacks_and_plans_do_not_load_pypsa():
    code = "import sys, chargeseg.policies.methods; sys.exit('pypsa' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], cwd=PACKAGE.parent, check=True)
