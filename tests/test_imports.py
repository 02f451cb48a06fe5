import re

import pytest

from chargeseg.bundle import ROOT

PACKAGE = ROOT / "workflow" / "chargeseg"
# Each may import from those before it.
ORDER = [
    *("errors", "limits", "bundle", "files", "csvfiles", "config", "solver"),
    *("inputs", "grid", "attack", "defence", "report", "running", "analysis", "cli"),
]


@pytest.mark.parametrize("layer", ORDER)
def test_imports_point_one_way(layer):
    files = [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]
    source = "".join(file.read_text(encoding="utf-8") for file in files)
    used = set(re.findall(r"(?:from|import) chargeseg(?:\.| import )(\w+)", source))
    assert files and used <= set(ORDER[: ORDER.index(layer) + 1])
