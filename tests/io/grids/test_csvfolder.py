import pytest

from chargeseg.errors import InputError
from chargeseg.grid.reading import read_grid
from chargeseg.io.grids.networks import read_network

FILES = {
    "buses.csv": "name,v_nom\na,110\nb,110\n",
    "lines.csv": "name,bus0,bus1,x,s_nom\nab,a,b,1,99\n",
    "generators.csv": "name,bus,p_nom\nplant,a,99\n",
    "loads.csv": "name,bus\ntown,b\n",
    "snapshots.csv": ",snapshot\n0,2024-03-01\n1,2024-03-02\n",
}


def read(folder, files):
    for name, text in (FILES | files).items():
        (folder / name).write_text(text, encoding="utf-8")
    return read_network(folder)


def series(first, second):
    return {"loads-p_set.csv": f",town\n{first},20\n{second},10\n"}


@pytest.mark.parametrize(
    "labels",
    [
        ("1", "0"),
        ("2024-03-02 00:00:00", "2024-03-01 00:00:00"),
        ("2024/3/2", "2024/3/1"),
        ("02.03.2024 00:00", "01.03.2024 00:00"),
        ("02/03/2024", "01/03/2024"),
        ("3/2/2024 0:00", "3/1/2024 0:00"),
    ],
)
@pytest.mark.slow
def test_rows_are_matched_by_their_label(tmp_path, labels):
    assert read(tmp_path, series(*labels)).loads_t.p_set.town.tolist() == [10, 20]


@pytest.mark.slow
def test_a_bus_with_leading_zeros_that_pypsa_misreads_only_in_the_lines(tmp_path):
    files = {name: text.replace("\na,", "\n007,").replace(",a,", ",007,") for name, text in FILES.items()}
    read(tmp_path, files)
    assert read_grid(tmp_path).branches[["from_bus", "to_bus"]].to_numpy().tolist() == [["007", "b"]]


def test_snapshots_with_the_day_first(tmp_path):
    network = read(tmp_path, {"snapshots.csv": "snapshot\n01.03.2024\n02.03.2024\n"} | series("1", "2"))
    assert network.snapshots.month.tolist() == [3, 3]
    assert network.loads_t.p_set.town.tolist() == [20, 10]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (series("01.03.2024", "05.03.2024"), "row 3, the time: '05.03.2024' differs"),
        (series("night", "day"), "row 2, the time: 'night' differs"),
        ({"snapshots.csv": "snapshot\n01/03/2024\n02/03/2024\n"}, "day or the month first"),
        (
            {"snapshots.csv": "snapshot\n2024-01-02\n2024-02-01\n"} | series("1/2/2024", "2/1/2024"),
            "month first",
        ),
        ({"loads_p_set.csv": ""}, "Did you mean 'loads-p_set.csv'"),
        ({"loads_t.p_set.csv": ""}, "Did you mean 'loads-p_set.csv'"),
        ({"Generator-p_max_pu.csv": ""}, "Did you mean 'generators-p_max_pu.csv'"),
        ({"transformers.xlsx": ""}, "Did you mean 'transformers.csv'"),
    ],
)
def test_refusals(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, files)


def test_unread_files_and_columns_are_named(tmp_path):
    files = {"demand.csv": "", "loads-peak.csv": "", "loads.csv": "name,bus,factor\ntown,b,2\n"}
    notes = " ".join(read(tmp_path, files).meta["notes"])
    assert "demand.csv, loads-peak.csv" in notes
    assert "factor in loads.csv" in notes
