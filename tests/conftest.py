import os
import subprocess
import sys
from pathlib import Path

import pytest

# The commands of this environment, and a proxy on which any download would end at once.
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")} | {
    "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
    "https_proxy": "http://127.0.0.1:9",
    "OPENBLAS_NUM_THREADS": "1",
}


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
