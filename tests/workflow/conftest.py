import shutil
import subprocess
import sys

import pytest
import yaml

from chargeseg.bundle import ROOT
from chargeseg.config.loading import merged


class Checkout:
    """A copy of the workflow, whose code a test may change."""

    def __init__(self, folder, environment):
        self.folder, self.environment = folder, environment
        for name in ("config", "profiles", "workflow"):
            shutil.copytree(ROOT / name, folder / name)
        shutil.copy(ROOT / "Snakefile", folder)

    def start(self, *arguments, studies=None, **config):
        # PyPSA's model takes seconds to build, and ends at the same dispatch.
        quicker = {"germany": None, "rts24": {"scenarios": {"stressed": {"dispatch": "cheapest"}}}}
        overlay = {"studies": merged(quicker, studies or {}), **config}
        (self.folder / "mine.yaml").write_text(yaml.safe_dump(overlay), encoding="utf-8")
        return subprocess.Popen(
            [sys.executable, "-m", "snakemake", *arguments, "--cores", "2", "--configfile", "mine.yaml"],
            cwd=self.folder,
            env=self.environment,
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
def checkout(tmp_path, environment):
    return Checkout(tmp_path, environment)


@pytest.fixture(scope="module")
def shared_checkout(tmp_path_factory, environment):
    return Checkout(tmp_path_factory.mktemp("checkout"), environment)
