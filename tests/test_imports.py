import ast
import subprocess
import sys

import pytest

from chargeseg.bundle import ROOT

PACKAGE = ROOT / "workflow" / "chargeseg"
# Each may import from those before it.
ORDER = {
    "": [
        *("errors", "limits", "bundle", "files", "csvfiles", "config", "solver", "inputs", "fleet"),
        *(
            "dispatch",
            "attack",
            "defence",
            "ac",
            "stages",
            "report",
            "running",
            "analysis",
            "commands",
            "cli",
        ),
    ],
}


def imported_by(path):
    files = [*path.parent.glob(f"{path.name}.py"), *path.glob("**/*.py")]
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))]
    plain = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    return plain | {
        f"{node.module}.{alias.name}"
        for node in nodes
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
    }


@pytest.mark.parametrize("package", ORDER)
def test_imports_point_one_way(package):
    prefix = ".".join(filter(None, ["chargeseg", package])) + "."
    present = {path.stem for path in (PACKAGE / package).iterdir() if not path.name.startswith(("_", "py."))}
    assert present <= set(ORDER[package])
    for position, layer in enumerate(ORDER[package]):
        inside = [name for name in imported_by(PACKAGE / package / layer) if name.startswith(prefix)]
        used = {name.removeprefix(prefix).partition(".")[0] for name in inside}
        assert used <= set(ORDER[package][: position + 1]), layer


def test_attacks_and_plans_do_not_load_pypsa():
    code = "import sys, chargeseg.stages.plans; sys.exit('pypsa' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], cwd=PACKAGE.parent, check=True)
