import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from chargeseg.bundle import ROOT

# The commands of this environment, and a proxy on which any download would end at once.
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")} | {
    "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
    "https_proxy": "http://127.0.0.1:9",
    "OPENBLAS_NUM_THREADS": "1",
}


class Checkout:
    """A copy of the workflow, whose code a test may change."""

    def __init__(self, folder):
        self.folder = folder
        for name in ("config", "profiles", "workflow"):
            shutil.copytree(ROOT / name, folder / name)
        shutil.copy(ROOT / "Snakefile", folder)

    def start(self, *arguments, studies=None, **config):
        overlay = {"studies": {"germany": None, **(studies or {})}, **config}
        (self.folder / "mine.yaml").write_text(yaml.safe_dump(overlay), encoding="utf-8")
        return subprocess.Popen(
            [sys.executable, "-m", "snakemake", *arguments, "--cores", "2", "--configfile", "mine.yaml"],
            cwd=self.folder,
            env=ENVIRONMENT,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        )

    def run(self, *arguments, fails=False, **config):
        process = self.start(*arguments, **config)
        output = process.communicate()[0]
        assert bool(process.returncode) == fails, output
        assert "Traceback" not in output, output
        return output


@pytest.fixture
def environment():
    return ENVIRONMENT


@pytest.fixture
def checkout(tmp_path):
    return Checkout(tmp_path)


@pytest.fixture(scope="module")
def shared_checkout(tmp_path_factory):
    return Checkout(tmp_path_factory.mktemp("checkout"))


@pytest.fixture
def shell(tmp_path):
    def run(commands):
        done = subprocess.run(
            ["sh", "-ec", commands], cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run
