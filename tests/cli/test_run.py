"""What `chargeseg run` hands to Snakemake."""

import re
from pathlib import Path

import pytest

from chargeseg.cli import run
from chargeseg.errors import InputError


@pytest.fixture
def handed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("logging.raiseExceptions", True)
    monkeypatch.delenv("SNAKEMAKE_PROFILE", raising=False)
    calls = []
    monkeypatch.setattr("snakemake.cli.main", calls.append)

    def handed(arguments):
        run.main(arguments.split())
        return " ".join(calls.pop())

    return handed


def test_all_cores_are_used_unless_the_user_says_otherwise(handed, monkeypatch):
    for arguments in ("rts24", "--executor local", "--config mirrors=[]"):
        assert "--cores all" in handed(arguments)
    for arguments in ("--cores 1", "-kc1", "-j 2", "--profile slurm"):
        assert "--cores all" not in handed(arguments)
    monkeypatch.setenv("SNAKEMAKE_PROFILE", "slurm")
    assert "--cores all" not in handed("rts24")


def test_the_project_is_that_of_the_working_folder(handed):
    Path("there").mkdir()
    Path("there/chargeseg.yaml").write_text("mirrors: []")
    assert "--configfile" not in handed("rts24")
    assert f"--configfile {Path('there/chargeseg.yaml')} --config paper_studies=false" in handed("-d there")


def test_a_setting_behind_joined_options_does_not_replace_the_others(handed):
    assert handed("-nC mirrors=[]").endswith("-nC mirrors=[]")
    with pytest.raises(InputError, match="-C is joined to another option"):
        handed("--config paper_studies=false -nC mirrors=[]")


@pytest.mark.parametrize("arguments", ["--cores many", "--cores", "--executor elsewhere", "--corez"])
def test_a_bad_option_gets_one_line(handed, arguments, capsys):
    with pytest.raises(SystemExit, match=r"^2$"):
        handed(arguments)
    assert re.fullmatch(r"Error: .*(core|executor).*\. See chargeseg run --help\.\n", capsys.readouterr().err)
