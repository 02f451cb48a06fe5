import re
from pathlib import Path

import pytest

from chargeseg import Analysis
from chargeseg.bundle import ROOT
from chargeseg.cli import check, init
from chargeseg.config.loading import config_for
from chargeseg.errors import InputError


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert init.main([]) == 0
    capsys.readouterr()


def edit(name, old, new):
    text = Path(name).read_text(encoding="utf-8")
    assert old in text
    Path(name).write_text(text.replace(old, new), encoding="utf-8")


def checked(capsys, *arguments, status=0):
    assert check.main(list(arguments)) == status
    return "".join(capsys.readouterr())


def test_the_starter_is_the_example_that_was_released():
    released = config_for("town", ROOT / "config" / "examples" / "own-grid" / "town.yaml")
    assert config_for("town", "chargeseg.yaml").studies == released.studies


@pytest.mark.slow
def test_the_starters_commented_keys_work(capsys):
    edit("chargeseg.yaml", "  # A second study needs only its differences:\n", "")
    text = re.sub(r"(?m)^( +)# ", r"\1", Path("chargeseg.yaml").read_text(encoding="utf-8"))
    Path("chargeseg.yaml").write_text(text, encoding="utf-8")
    output = checked(capsys, "town_2035")
    assert "40.200 MW  One backend" in output and "Study town\n" not in output


def test_init_overwrites_nothing(capsys):
    Path("chargeseg.yaml").write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        init.main([])
    Path("a b").mkdir()
    Path("a b/stations.csv").write_text("mine")
    init.main(["a b"])
    assert Path("chargeseg.yaml").read_text() == Path("a b/stations.csv").read_text() == "mine"
    assert re.search(r"(?s)Kept your a b.stations.csv.*cd 'a b'", capsys.readouterr().out)
    with pytest.raises(InputError, match="it is a file"):
        init.main(["town.m"])


def test_check_prints_what_the_tutorial_says_and_neither_solves_nor_writes(capsys, monkeypatch):
    monkeypatch.delattr("highspy.Highs")
    before = sorted(Path().rglob("*"))
    output = checked(capsys)
    (promised,) = re.findall(r"(?s)```text\n(.*?)```", (ROOT / "docs" / "tutorial.md").read_text("utf-8"))
    assert set(promised.splitlines()) <= {line.strip() for line in output.splitlines()}
    assert Analysis("town").check() in output and "rts24" not in output
    assert sorted(Path().rglob("*")) == before


@pytest.mark.slow
def test_check_shows_what_would_make_the_grid_look_safer(capsys):
    bad_rows = "".join(f"X-{n},Bushof,3,none\n" for n in range(7))
    edit("stations.csv", "BH-1,", f"{bad_rows}SW-9,STADTWERKE,2,500\nBH-1,")
    edit("chargeseg.yaml", "coincidence: 0.3", "max_rejected_share: 0.5")
    output = checked(capsys)
    assert "Rejected: 7 rows" in output and "line 18:" in output and "line 24:" not in output
    assert "line 24:" in checked(capsys, "--all")
    assert output.count("look like spellings of one operator") == 1
    assert "charging.coincidence is not set, so the paper's value for Germany, 0.7, is used." in output
    assert "net_limit_mw" not in output and "distance=geodesic" in output


def test_check_measures_the_distance_to_the_bus(capsys):
    Path("places.csv").write_text("bus,latitude,longitude\n" + "".join(f"{n},0,{n}\n" for n in range(1, 9)))
    Path("stations.csv").write_text("operator,latitude,longitude,power_kw\nA,0.1,2,50\n")
    edit("chargeseg.yaml", "source: town.m", "source: town.m\n      coordinates: places.csv")
    # A tenth of a degree of latitude at the equator.
    assert "largest 11.1 km" in checked(capsys)


@pytest.mark.slow
def test_check_lists_islands_and_refuses_hackable_chargers_in_two(capsys):
    edit("town.m", "mpc.bus = [\n", "mpc.bus = [\n9 3 1 0 0 0 1 1 0 110 1 1.1 0.9;\n")
    edit("town.m", "\t6\t0\t0\t0\t0\t1\t100", "\t9\t0\t0\t0\t0\t1\t100")
    edit("stations.csv", "Bushof,3", "Bushof,9")
    assert "Islands: 2.\n      that of bus '1': 8 buses, 33.3 MW" in checked(capsys)
    edit("stations.csv", "Bushof,9", "Stadtwerke,9")
    assert "lie in 2 islands" in checked(capsys, status=1)


REFUSED = {
    "rating": ("grid: {ratings_mw: {Line 99: 10}}", "Line 99"),
    "hour": ("scenarios: {evening: {snapshot: never}}", "never"),
    "wind": ("scenarios: {evening: {wind_scale: 0.5}}", "wind_scale"),
    "carrier": ("response: {carriers: [gaz]}", "Did you mean 'gas'?"),
    "operator": ("charging: {hackable_operators: [Stadwerke]}", "Did you mean 'Stadtwerke'?"),
    "audit": ("audits: {mine: {source: stations.csv}}", "segment"),
}


@pytest.mark.slow
def test_check_refuses_what_a_run_would_and_goes_on(capsys):
    studies = ", ".join(f"{name}: {{extends: town, {change}}}" for name, (change, _) in REFUSED.items())
    output = checked(capsys, *REFUSED, "town", "--config", f"studies={{{studies}}}", status=1)
    for name, (_, message) in REFUSED.items():
        assert re.search(f"Error in study {name}: .*{re.escape(message)}", output)
    assert "Study town" in output and f"Refused: {', '.join(REFUSED)}." in output


def test_a_missing_file_or_study_is_named():
    with pytest.raises(InputError, match="Did you mean 'town'"):
        check.main(["twon"])
    edit("chargeseg.yaml", "town.m", "twon.m")
    with pytest.raises(InputError, match=r"chargeseg.yaml, line 12: .*Did you mean 'town.m'"):
        check.main([])
