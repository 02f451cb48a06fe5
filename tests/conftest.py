import os
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import pytest

# The commands of this environment, and a proxy on which any download would end at once.
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")} | {
    "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
    "https_proxy": "http://127.0.0.1:9",
    "OPENBLAS_NUM_THREADS": "1",
}
# A test that asks for one of these starts a command or reads Germany, and so takes seconds.
SLOW_FIXTURES = {"environment", "shell", "data_dir"}
QUICK_SEEDS = 2


def pytest_addoption(parser):
    parser.addoption(
        "--quick", action="store_true", help=f"no slow test, and {QUICK_SEEDS} seeds of each other"
    )


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: takes seconds, and is left out by --quick")


def pytest_collection_modifyitems(config, items):
    if not config.option.quick:
        return
    seeds, kept, dropped = defaultdict(list), [], []
    for item in items:
        seed = item.callspec.params.get("seed") if hasattr(item, "callspec") else None
        seen = seeds[item.path, item.originalname]
        if seed not in seen:
            seen.append(seed)
        is_slow = item.get_closest_marker("slow") or SLOW_FIXTURES.intersection(item.fixturenames)
        (dropped if is_slow or seed not in seen[:QUICK_SEEDS] else kept).append(item)
    config.hook.pytest_deselected(items=dropped)
    items[:] = kept


@pytest.fixture(scope="session")
def environment():
    return ENVIRONMENT


@pytest.fixture
def shell(tmp_path):
    def run(commands):
        done = subprocess.run(
            ["sh", "-ec", commands], cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real data, which the project does not ship."""
    folder = os.environ.get("CHARGESEG_DATA")
    if not folder or not Path(folder, "scigrid-de.nc").is_file():
        pytest.skip("needs the German data: set CHARGESEG_DATA to the folder that holds scigrid-de.nc")
    return Path(folder).resolve()
