import shutil
import subprocess
import sys

import pytest
import yaml

from chargeseg.bundle import ROOT
from chargeseg.config.loading import merged

THREAT = "results/rts24/threat/stressed-2.json"


def write_overlay(folder, studies=None, **config):
    # PyPSA's model takes seconds to build, and ends at the same dispatch.
    quicker = {"germany": None, "rts24": {"scenarios": {"stressed": {"dispatch": "cheapest"}}}}
    overlay = {"studies": merged(quicker, studies or {}), "report": {"timings": False}, **config}
    (folder / "mine.yaml").write_text(yaml.safe_dump(overlay), encoding="utf-8")


class Checkout:
    """A copy of the workflow, whose code a test may change."""

    def __init__(self, folder, environment):
        self.folder, self.environment = folder, environment
        for name in ("config", "profiles", "workflow"):
            shutil.copytree(ROOT / name, folder / name)
        shutil.copy(ROOT / "Snakefile", folder)

    def start(self, environment, *arguments, **config):
        write_overlay(self.folder, **config)
        return subprocess.Popen(
            [sys.executable, "-m", "snakemake", *arguments, "--cores", "2", "--configfile", "mine.yaml"],
            cwd=self.folder,
            env=environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        )

    def run(self, *arguments, fails=False, **config):
        process = self.start(self.environment, *arguments, **config)
        output = process.communicate()[0]
        assert bool(process.returncode) == fails, output
        assert "Traceback" not in output, output
        return output


@pytest.fixture
def checkout(tmp_path, environment):
    return Checkout(tmp_path, environment)


@pytest.fixture(scope="module")
def shared_checkout(tmp_path_factory, environment):
    return Checkout(tmp_path_factory.mktemp("checkout"), environment)


@pytest.fixture(scope="session")
def attacked_rts24(made_once, environment):
    """The results up to RTS-24's threat, made on one core."""

    def prepare(folder):
        write_overlay(Checkout(folder, environment).folder)

    return made_once(f"snakemake {THREAT} --cores 1 --configfile mine.yaml", prepare)[0] / "results"


@pytest.fixture
def copied(attacked_rts24, checkout):
    """A checkout into which those results were copied, with none of Snakemake's records."""
    shutil.copytree(attacked_rts24, checkout.folder / "results")
    return checkout


@pytest.fixture
def first_run(made_once, tmp_path):
    """Copy a new user's first run into the test's folder, and give what that run printed."""
    folder, printed = made_once("chargeseg init >/dev/null && chargeseg run 2>&1")
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    return printed
