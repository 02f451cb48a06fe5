import fcntl
import gc
import hashlib
import os
import socket
import subprocess
import sys
from collections import defaultdict
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

# The commands of this environment, and a proxy on which any download would end at once.
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")} | {
    "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
    "https_proxy": "http://127.0.0.1:9",
    "OPENBLAS_NUM_THREADS": "1",
}
# A test that asks for one of these starts a command or reads Germany, and so takes seconds.
SLOW_FIXTURES = {"environment", "cold_environment", "data_dir"}
QUICK_SEEDS = 2
LONGEST = {"release", "workflow", "test_paper.py", "model"}
# It adds audit hooks, which Python cannot remove, and which would slow down every later test.
LAST = "test_stamps.py"


def pytest_addoption(parser):
    parser.addoption(
        "--quick", action="store_true", help=f"no slow test, and {QUICK_SEEDS} seeds of each other"
    )


def pytest_configure(config):
    gc.set_threshold(100_000)  # As in the jobs: the libraries' many lasting objects make each pass slow.
    config.addinivalue_line("markers", "slow: takes seconds, and is left out by --quick")


def pytest_collection_modifyitems(config, items):
    # Each file goes to one worker. The longest go first, so that no core waits for the other at the end.
    items.sort(key=lambda item: LONGEST.isdisjoint([item.path.parent.name, item.path.name]))
    items.sort(key=lambda item: item.path.name == LAST)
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
def cold_environment():
    """For a test that ends a process, or that must start Python just as a user does."""
    return ENVIRONMENT


@pytest.fixture(scope="session")
def environment():
    """In this one, each Python program starts with the libraries loaded. warm/server.py says how."""
    if sys.platform != "linux":
        yield ENVIRONMENT
        return
    warm = Path(__file__).with_name("warm")
    with TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as listener:
        listener.bind(address := f"{folder}/socket")
        listener.listen()
        server = subprocess.Popen([sys.executable, warm / "server.py"], stdin=listener, env=ENVIRONMENT)
        listener.close()  # If the server fails, programs are then refused and do not wait for ever.
        yield ENVIRONMENT | {"PYTHONPATH": str(warm), "CHARGESEG_WARM_SOCKET": address}
        server.kill()
        server.wait()


def run_in(folder, environment, commands):
    done = subprocess.run(
        ["sh", "-ec", commands], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def shell(tmp_path, environment):
    return partial(run_in, tmp_path, environment)


@pytest.fixture(scope="session")
def made_once(tmp_path_factory, environment):
    """`made_once(commands)` runs them once for all tests and workers, and gives the folder and their output.

    `prepare(folder)` runs before them. A test that changes the folder must copy it first.
    """
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base

    def made(commands, prepare=lambda folder: None, key=""):
        folder = shared / f"shared-{hashlib.sha256((key + commands).encode()).hexdigest()[:12]}"
        with folder.with_suffix(".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (printed := folder.with_suffix(".out")).exists():
                assert not folder.exists(), "This run has failed already, in an earlier test."
                folder.mkdir()
                prepare(folder)
                printed.write_text(run_in(folder, environment, commands), encoding="utf-8")
        return folder, printed.read_text(encoding="utf-8")

    return made


@pytest.fixture(scope="session")
def run_importing_workflow(made_once):
    """Run a Snakefile that imports ours, once for each text, and give its folder."""

    def run(text):
        commands = "snakemake worst_case grid-study/results/rts24/tables/scenarios.md --cores 2"
        return made_once(commands, lambda folder: (folder / "Snakefile").write_text(text), key=text)[0]

    return run


@pytest.fixture(scope="session")
def run_notebook(made_once):
    """Run a library example, once for each text, and give the lines that it prints."""

    def run(code):
        _, printed = made_once(
            "python example.py", lambda folder: (folder / "example.py").write_text(code), key=code
        )
        return printed.splitlines()

    return run


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real data, which the project does not ship."""
    folder = os.environ.get("CHARGESEG_DATA")
    if not folder or not Path(folder, "scigrid-de.nc").is_file():
        pytest.skip("needs the German data: set CHARGESEG_DATA to the folder that holds scigrid-de.nc")
    return Path(folder).resolve()
