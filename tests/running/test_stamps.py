"""What makes a result out of date, without a run of Snakemake."""

import errno
import runpy
import tempfile
from pathlib import Path

import pytest
import xarray as xr

from chargeseg import paths
from chargeseg.cli import main
from chargeseg.config.loading import over_the_paper
from chargeseg.errors import InputError
from chargeseg.files import files_of, read_json, write_text
from chargeseg.running import marking
from chargeseg.running.reads import Reads
from chargeseg.running.settings import inherited_results
from chargeseg.running.stamps import Stamps, Step
from chargeseg.stages import StoredStages

SITING = {"study": "rts24"}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(*files):
    for file in files:
        write_text(file, file)


def stamped(config, step, also_read=None):
    """As a job leaves the step, with each output's name for its content."""
    stamps = Stamps(config)
    begun = stamps.begin(step)
    write(*step.outputs)
    stamps.write(step, begun, also_read or {})
    assert Stamps(config).misfit(step) is None


def test_a_source_is_all_of_its_files():
    write("a.shp", "a.DBF", "a.prj", "a.shx", "a.txt", "b.dbf")
    assert [file.name for file in files_of(Path("a.shp"))] == ["a.shp", "a.DBF", "a.prj", "a.shx"]
    write("grid/eq.xml", "grid/day/ssh.xml", "grid/.DS_Store", "results/report.html")
    assert files_of(Path("grid")) == [Path("grid/eq.xml"), Path("grid/day/ssh.xml")]
    assert Path("results/report.html") not in files_of(Path())


@pytest.mark.parametrize(
    ("source", "changed"), [("a.shp", "a.dbf"), ("a.shp", "a.cpg"), ("in", "in/new/b.csv")]
)
def test_a_changed_or_added_part_of_a_source_makes_later_results_stale(source, changed):
    write("a.shp", "a.dbf", "in/a.csv")
    config = over_the_paper({"studies": {"rts24": {"charging": {"source": source}}}})
    sited, fleet = (paths.in_study("rts24", file) for file in (paths.SITED, paths.FLEET))
    stamped(config, Step("site_devices", SITING, list(map(str, files_of(Path(source)))), [sited]))
    stamped(config, Step("choose_operators", SITING, [sited], [fleet]))
    assert Stamps(config).first_stale([fleet]) is None
    write_text(changed, "other")
    assert Stamps(config).first_stale([fleet]).startswith(sited)


@pytest.mark.parametrize(
    ("code", "changed"),
    [
        ("open('limit' + '.txt').read()", "limit.txt"),
        ("import sys; sys.path.append('.'); import own_helper; sys.path.pop()", "own_helper.py"),
        ("import pathlib; list(pathlib.Path('limits').glob('*'))", "limits/new.txt"),
        ("import netCDF4; netCDF4.Dataset('limit.nc').close()", "limit.nc"),
        ("try: open('later' + '.txt')\nexcept OSError: pass", "later.txt"),
    ],
)
def test_what_a_users_python_reads_is_tracked(code, changed):
    write("limit.txt", "limits/old.txt", "unread.txt")
    write_text("own_helper.py", "")
    xr.Dataset({"limit": 1}).to_netcdf("limit.nc")
    write_text("own.py", f"{code}\nopen('debug.txt', 'w').write('1')\nopen('debug.txt').read()")
    (reads := Reads()).watch(["own.py"])
    runpy.run_path("own.py")
    Path("unread.txt").read_text()
    config, step = over_the_paper(), Step("site_devices", SITING, ["own.py"], ["results/rts24/x.csv"])
    stamped(config, step, reads.digests())
    write_text("debug.txt", "other")
    write_text("unread.txt", "other")
    assert Stamps(config).misfit(step) is None
    write_text(changed, "# other")
    assert "was made from another" in Stamps(config).misfit(step)


@pytest.mark.parametrize(
    ("change", "inherited"),
    [
        ({"attack": {"v2g": 1}}, {"grid", "charging", "dispatch", "states"}),
        ({"charging": {"coincidence": 0.1}}, {"grid", "charging"}),
        ({"charging": {"far_distance_km": 1}}, {"grid"}),
        ({"grid": {"coordinates": "places.csv"}}, set()),
    ],
)
def test_a_study_inherits_only_what_its_changes_leave_alone(change, inherited):
    config = over_the_paper({"studies": {"mine": {"extends": "rts24", **change}}})
    assert {file.partition("/")[0] for file in inherited_results("mine", config)} == inherited


@pytest.mark.parametrize("timings", [True, False])
def test_timings_are_blanked_at_any_depth(timings):
    stages = StoredStages("rts24", over_the_paper({"report": {"timings": timings}}), Path())
    stages.write("x.json", {"seconds": 1.5, "scenarios": {"seconds": {"attacks": [{"seconds": 2}]}}})
    first, second = (1.5, 2) if timings else (None, None)
    expected = {"seconds": first, "scenarios": {"seconds": {"attacks": [{"seconds": second}]}}}
    assert read_json("results/rts24/x.json") == expected


@pytest.mark.parametrize(("code", "remedy"), [(errno.ENOSPC, "Make room"), (errno.EROFS, "Make it writable")])
def test_a_folder_that_takes_no_file_gets_a_message(monkeypatch, capsys, code, remedy):
    def refuse(*arguments, **keywords):
        raise OSError(code, "as the system says")

    write("results/finding.txt")
    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)
    monkeypatch.setattr(Path, "write_text", refuse)
    with pytest.raises(InputError, match=f"x.csv was not written.*as the system says. {remedy}"):
        write("results/x.csv")
    monkeypatch.setattr("sys.argv", ["chargeseg", "run", "rts24"])
    assert main() == 1 and remedy in capsys.readouterr().err
    marking.mark_every_page()
    assert [file.name for file in Path("results").iterdir()] == ["OUT-OF-DATE-finding.txt"]
