import random
import shutil

import netCDF4
import numpy as np
import pandas as pd
import pypsa
import pytest

from chargeseg import sizes
from chargeseg.errors import InputError
from chargeseg.io.grids.components import quiet_pypsa
from chargeseg.io.grids.networks import load_network, read_network, write_network
from chargeseg.io.grids.normalise import normalise
from gridcases import flows_mw, outputs_mw, run, state_of, through_file, windy_network

LATER = "2030-06-01 01:00"


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("windy")
    with quiet_pypsa():
        windy_network().export_to_csv_folder(folder / "csv")
    write_network(windy_network(), folder / "grid.nc")
    return folder


@pytest.fixture
def csv_folder(exported, tmp_path):
    return shutil.copytree(exported / "csv", tmp_path / "csv")


@pytest.mark.slow
def test_netcdf_csv_and_our_own_file_agree_and_names_stay_text(exported, tmp_path, recwarn):
    from_netcdf = read_network(exported / "grid.nc")
    write_network(from_netcdf, tmp_path / "own.nc")
    expected = flows_mw(run(from_netcdf, snapshot=LATER))
    for network in (read_network(exported / "csv"), load_network(tmp_path / "own.nc")):
        result = run(network, snapshot=LATER)
        assert list(network.buses.index) == ["007", "NA", "Köln"]
        assert result.summary()["load_mw"] == 240
        assert flows_mw(result) == pytest.approx(expected)
    assert not pypsa.options.general.allow_network_requests
    assert not [warning for warning in recwarn if warning.category is FutureWarning]


def test_new_rating_changes_only_that_kind_and_no_reactance(exported):
    before = state_of(run(read_network(exported / "grid.nc"), snapshot=LATER))
    network = read_network(exported / "grid.nc", {"Transformer a": 900, "Line b": 333})
    after = state_of(run(network, snapshot=LATER))
    assert (before.rating_mw.tolist(), after.rating_mw.tolist()) == ([90, 200, 300], [90, 333, 900])
    assert after.susceptance_mw_per_rad == pytest.approx(before.susceptance_mw_per_rad)


@pytest.mark.parametrize(
    ("key", "meant"), [("Line 7", "Transformer 7"), ("23", "Line 23"), ("line 9", "Line 9")]
)
@pytest.mark.slow
def test_unknown_rating_gets_a_suggestion(key, meant):
    with pytest.raises(InputError, match=f"no branch '{key}'.*Did you mean '{meant}'"):
        read_network("ieee-rts-24", {key: 100})


@pytest.mark.slow
def test_what_is_left_out_is_said(tmp_path, caplog):
    network = windy_network()
    network.add("StorageUnit", "lake", bus="NA", p_nom=500, state_of_charge_initial=500)
    network.add("Bus", "cells", carrier="battery")
    network.add("Store", "cells", bus="cells", e_nom_extendable=True)
    network.add("Link", "inverter", bus0="cells", bus1="NA", p_nom_extendable=True)
    network.add("Generator", "retired", bus="NA", p_nom=999, active=False)
    network.add("GlobalConstraint", "co2", constant=0, sense="<=")
    network.generators.loc["turbine", ["ramp_limit_up", "p_set"]] = [0.1, 150]
    result = run(through_file(network, tmp_path), snapshot=LATER, rating_scale=2)
    assert outputs_mw(result)["turbine"] == 150
    assert list(result.network.buses.index) == ["007", "NA", "Köln"]
    for phrase in ("1 storage units", "1 stores", "Inactive generators", "Global", "Ramp", "p_set"):
        assert phrase in " ".join(result.summary()["notes"])
        assert phrase in caplog.text


@pytest.mark.parametrize(
    ("kind", "attributes", "message"),
    [
        ("Generator", {"bus": "NA", "maintainable": True}, "maintenance"),
        ("Generator", {"bus": "NA", "p_nom": -np.inf}, "p_nom is missing or infinite"),
        ("Generator", {"bus": "NA", "p_min_pu": 0.6, "p_max_pu": 0.5}, "p_min_pu is above"),
        ("Load", {"bus": "Bonn"}, "'Bonn' is not a bus"),
        ("Line", {"bus0": "NA", "bus1": "007", "s_nom": 1}, "reactance is zero"),
        ("Line", {"bus0": "NA", "bus1": "007", "x": 1}, "s_nom must be positive"),
        ("Line", {"bus0": "NA", "bus1": "007", "type": "string"}, "not a known standard type"),
        ("Link", {"bus0": "NA", "bus1": "007", "bus2": "Köln"}, "more than two buses"),
        ("Transformer", {"bus0": "NA", "bus1": "007", "phase_shift_max": 9}, "phase shift"),
        ("Bus", {"carrier": "heat"}, "not AC or DC"),
    ],
)
@quiet_pypsa()
def test_refuses_what_would_give_a_wrong_answer(kind, attributes, message):
    network = windy_network()
    network.meta["notes"] = []
    network.add(kind, "odd", **attributes)
    with pytest.raises(InputError, match=rf"grid\.nc, {kind} 'odd': .*{message}"):
        normalise(network, "grid.nc")


@pytest.mark.slow
def test_refuses_investment_periods(tmp_path):
    network = windy_network()
    with quiet_pypsa():
        network.investment_periods = [2030, 2040]
    with pytest.raises(InputError, match="investment periods"):
        through_file(network, tmp_path)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("buses.csv", ",", ";", "buses.csv: PyPSA needs commas"),
        ("buses.csv", "NA", "007", "buses.csv, row 3, name: '007' is used twice"),
        ("generators.csv", "400.0", "400 MW", "generators.csv, row 4, p_nom: '400 MW' is not a number"),
        ("generators.csv", "marginal_cost", "Marginal costs", "Did you mean 'marginal_cost'"),
        ("generators.csv", "carrier", "active", "row 2, active: 'onwind' is not True or False"),
        ("loads.csv", "works,Köln,40.0", "works,Köln,40,5", "loads.csv: is not a table"),
        ("loads-p_set.csv", "01\n", "1\n", "Load '1': it has a time series of p_set, but does not exist"),
        ("loads-p_set.csv", "200.0", "", "Load '01': p_set is missing"),
        ("loads-p_set.csv", "1,200.0\n", "", "has 1 rows for 2 snapshots"),
        ("loads-p_set.csv", "\n0,", "\n2030-06-01 01:00,", "row 2, the time: .* differs from snapshots.csv"),
    ],
)
def test_csv_faults_that_pypsa_would_misread(csv_folder, file, old, new, message):
    text = (csv_folder / file).read_text(encoding="utf-8")
    assert old in text
    (csv_folder / file).write_text(text.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=message):
        read_network(csv_folder)


def test_wrong_files(tmp_path):
    for name in ("page.nc", "page.m", "case.epc"):
        (tmp_path / name).write_text("<html>Not found</html>")
    for source, message in [
        ("ieee-rts24", "no such grid.*Did you mean 'ieee-rts-24'"),
        (tmp_path, "has no buses.csv"),
        (tmp_path / "page.nc", "is not a netCDF file"),
        (tmp_path / "page.m", "line 1: found '<html>"),
        (tmp_path / "case.epc", "must be a MATPOWER .m or .mat file"),
    ]:
        with pytest.raises(InputError, match=message):
            read_network(source)


@pytest.mark.parametrize(
    ("buses", "hours", "message"), [(200_001, 1, "200,001 buses"), (100_000, 8760, "bytes when unpacked")]
)
def test_small_netcdf_that_claims_to_be_huge(tmp_path, buses, hours, message):
    with netCDF4.Dataset(tmp_path / "hollow.nc", "w") as dataset:
        dataset.createDimension("buses_i", buses)
        dataset.createDimension("snapshots", hours)
        dataset.createVariable("buses_t_p", "f8", ("snapshots", "buses_i"), zlib=True)
    with pytest.raises(InputError, match=message):
        read_network(tmp_path / "hollow.nc")


def test_limits_on_a_csv_folder(csv_folder, monkeypatch):
    monkeypatch.setattr(sizes, "MAX_BUSES", 2)
    with pytest.raises(InputError, match=r"buses\.csv: has more than 2 rows"):
        read_network(csv_folder)
    monkeypatch.setattr(sizes, "MAX_FILE_BYTES", 100)
    with pytest.raises(InputError, match="bytes, and the limit is 100"):
        read_network(csv_folder)


@pytest.mark.slow
def test_damaged_csv_folders_are_read_or_get_a_message(csv_folder):
    rng = random.Random(2)
    refused = 0
    for _ in range(16):
        file = rng.choice(sorted(csv_folder.glob("*.csv")))
        original = file.read_bytes()
        cells = original.split(b",")
        cells[rng.randrange(len(cells))] = rng.choice(
            [b"", b'"', b"\xff", b"inf", b"-1", b"x", b"\n", b"1,2"]
        )
        file.write_bytes(b",".join(cells))
        try:
            assert len(read_network(csv_folder).buses) >= 3
        except InputError:
            refused += 1
        file.write_bytes(original)
    assert refused > 4


def test_scigrid(data_dir):
    network = read_network(data_dir / "scigrid-de.nc", {"Line 316": 1715})
    assert (len(network.buses), len(network.lines), len(network.transformers)) == (585, 852, 96)
    assert network.lines.s_nom["316"] == 1715
    assert network.storage_units.empty
    assert network.snapshots[5] == pd.Timestamp("2011-01-01 05:00")
