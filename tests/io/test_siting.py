from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pyproj import Geod

from chargeseg.config.charging import ChargingSettings
from chargeseg.errors import InputError
from chargeseg.io.downloads.datasets import Dataset, RegisterTotals, find_dataset
from chargeseg.io.fleets import compare_with_published
from chargeseg.io.operators import group_operators
from chargeseg.io.registers.devices import read_devices
from chargeseg.io.siting import nearest, site_devices
from tablefiles import write_rows

DEFAULTS = {"bus_voltage_kv": None, "distance": "geodesic", "far_distance_km": 100, "max_rejected_share": 0}


@pytest.fixture
def site(tmp_path):
    """Devices are a bus name or (longitude, latitude); buses are (bus, longitude, latitude, voltages)."""

    def run(devices, buses, load_mw=1, **settings):
        rows = [["A", 10, d, "", ""] if isinstance(d, str) else ["A", 10, "", *d] for d in devices]
        path = write_rows(tmp_path / "stations.csv", [["operator", "power_kw", "bus", "lon", "lat"], *rows])
        grid = pd.DataFrame(buses, columns=["bus", "longitude", "latitude", "voltages_kv"])
        return site_devices(read_devices(path), grid.assign(load_mw=load_mw), **DEFAULTS | settings)

    return run


def test_degrees_and_true_distance_can_disagree(site):
    buses = [("east", 11, 60, ""), ("north", 10, 60.8, "")]
    true = site([(10, 60)], buses).devices
    assert (true["bus"][0], true["distance_km"][0]) == ("east", pytest.approx(55.8, abs=0.01))
    assert site([(10, 60)], buses, distance="degrees").devices["bus"][0] == "north"


def test_the_date_line_and_the_pole_are_no_barrier(site):
    buses = [("across", -179.9, 0, ""), ("near", 179, 0, ""), ("over", 180, 89.9, ""), ("south", 0, 89, "")]
    assert list(site([(179.9, 0), (0, 89.9)], buses).devices["bus"]) == ["across", "over"]


@pytest.mark.parametrize("spread", [1, 0.01])
def test_nearest_equals_brute_force_all_over_the_earth(spread):
    rng = np.random.default_rng(0)
    points = rng.uniform([-180, -90], [180, 90], (600, 2))
    places = rng.uniform([-180, -90], [180, 90], (100, 2)) * spread + [0, 45 * (1 - spread)]
    pairs = np.repeat(points, len(places), axis=0).T, np.tile(places, (len(points), 1)).T
    metres = Geod(ellps="WGS84").inv(*pairs[0], *pairs[1])[2].reshape(len(points), -1)
    assert list(nearest(points, places, geodesic=True)) == list(metres.argmin(axis=1))


@pytest.mark.parametrize("distance", ["geodesic", "degrees"])
@pytest.mark.parametrize("order", [1, -1])
def test_ties_do_not_depend_on_row_order(site, distance, order):
    buses = [
        ("1_220kV", 9, 50, ""),
        ("3", 9, 50, ""),
        ("2", 9, 50, ""),
        ("w", 10.1, 50, ""),
        ("e", 10.3, 50, ""),
    ]
    assert list(site([(9, 50.1), (10.2, 50)], buses[::order], distance=distance).devices["bus"]) == ["2", "e"]


def test_only_buses_with_the_voltage_are_candidates_but_any_can_be_named(site):
    buses = [
        ("a", 9, 50, "380;1100"),
        ("b", 9.1, 50, ""),
        ("c", 9.5, 50, "380;110.0"),
        ("d", None, None, "110"),
    ]
    devices = site([(9, 50), "a", "d"], buses, bus_voltage_kv=110).devices
    assert list(devices["bus"]) == ["c", "a", "d"]
    assert list(devices["distance_km"].isna()) == [False, True, True]


def test_a_far_device_is_kept_and_reported(site):
    sited = site([(9, 50), (9, 55), (9, 50)], [("a", 9, 50, "")])
    assert sited.notes.values.tolist() == [[3, "line-3", "kept", "lies 556 km from its bus, a", 10]]
    assert (sited.summary()["capacity_mw"], sited.summary()["doubtful_rows"]) == (0.03, 1)


@pytest.mark.parametrize(
    ("devices", "bus", "settings", "message"),
    [
        (
            ["North", "Nord"],
            ("North", 9, 50, ""),
            {},
            "line 3: the grid has no bus 'Nord'. Did you mean 'North'",
        ),
        ([(9, 50)], ("a", None, None, ""), {}, "buses have none"),
        ([(9, 50)], ("a", 9, 50, "380;220"), {"bus_voltage_kv": 110}, "levels are: 220, 380"),
        ([(9, 50)], ("a", 500_000, 5_500_000, ""), {}, "no longitude and latitude"),
        ([(50, 9), (50.1, 9)], ("a", 9, 50, ""), {}, "swapped"),
    ],
)
def test_what_cannot_be_sited(site, devices, bus, settings, message):
    with pytest.raises(InputError, match=message):
        site(devices, [bus], **settings)


def named(*buses):
    return [(bus, 9, 50, "") for bus in buses]


def test_a_bus_in_another_spelling_is_read_with_a_note(site):
    sited = site(["2.0", "NORTH  east", "007", "7", "3,000"], named("2", "North East", "007", "7", "3000"))
    assert list(sited.devices["bus"]) == ["2", "North East", "007", "7", "3000"]
    assert list(sited.notes["line"]) == [2, 3, 6]
    assert "In line 2, the bus '2.0' is read as '2'" in sited.remarks[0]


@pytest.mark.parametrize(("cell", "buses"), [("7.0", ["007", "7"]), ("2,000", ["2", "2000"])])
def test_a_spelling_that_fits_two_buses_is_refused(site, cell, buses):
    with pytest.raises(InputError, match=f"line 2: .* could mean '{buses[0]}' or '{buses[1]}'"):
        site([cell], named(*buses))


def test_a_stand_in_is_no_bus(site):
    with pytest.raises(InputError, match="line 3: neither a bus nor coordinates"):
        site(["a", "unknown"], named("a"))


def test_spellings_of_a_site_at_one_bus_are_one_site(tmp_path):
    sites = [("a", "depot 1"), ("a", "Depot-01"), ("a", "Depot 2"), ("b", "DEPOT 1"), ("a", "")]
    rows = [["operator", "power_kw", "bus", "site"], *(["A", 10, *place] for place in sites)]
    buses = pd.DataFrame({"bus": ["a", "b"]})
    sited = site_devices(read_devices(write_rows(tmp_path / "s.csv", rows)), buses, **DEFAULTS)
    assert list(sited.devices["site"]) == ["Depot-01", "Depot-01", "Depot 2", "DEPOT 1", "line-6"]
    assert list(sited.notes["reason"]) == ["the site 'depot 1' is read as 'Depot-01'"]


def test_a_site_with_no_operator_is_one_operator_in_any_spelling(tmp_path):
    rows = [
        ["operator", "power_kw", "bus", "site"],
        *(["unknown", 10, "a", site] for site in ("Mill", "MILL")),
    ]
    reading = read_devices(write_rows(tmp_path / "s.csv", rows))
    assert reading.devices["operator"].nunique() == 2
    assert site_devices(reading, pd.DataFrame({"bus": ["a"]}), **DEFAULTS).devices["operator"].nunique() == 1


def test_only_buses_with_load_are_candidates_but_any_can_be_named(site):
    buses = [("a", 9, 50, ""), ("b", 9, 50, ""), ("c", 9.5, 50, "")]
    sited = site([(9, 50), "a"], buses, load_mw=[0, -5, 5], only_buses_with_load=True)
    assert list(sited.devices["bus"]) == ["c", "a"]
    with pytest.raises(InputError, match="has any load"):
        site([(9, 50)], buses, load_mw=0, only_buses_with_load=True)


def shifted(longitude, east):
    return (longitude + east + 180) % 360 - 180


@pytest.mark.parametrize("east", [0, 177])
def test_the_area_covers_the_gaps_between_buses_and_the_reach_of_each(site, east):
    buses = [(name, shifted(x, east), y, "") for name, x, y in [("a", 0, 40), ("b", 6, 40), ("c", 3, 46)]]
    between, near_unloaded, beyond = [(shifted(x, east), y) for x, y in [(3, 42), (3, 46.5), (9, 40)]]
    settings = {"load_mw": [1, 1, 0], "only_buses_with_load": True}
    kept = site([between, near_unloaded, beyond], buses, **settings)
    assert len(kept.devices) == 3
    assert "1 of the devices, with 0.010 MW, lie outside the grid's area" in kept.remarks[0]
    dropped = site([between, near_unloaded, beyond], buses, outside_area="drop", **settings)
    assert list(dropped.devices["line"]) == [2, 3]
    assert [dropped.summary()[key] for key in ("rows", "omitted_rows", "omitted_mw")] == [3, 1, 0.01]


SQUARE = [[8, 49], [9.1, 49], [9.1, 52], [8, 52]]


@pytest.mark.parametrize("east", [0, 171.5])
def test_a_boundary_tells_neighbours_from_remote_devices(site, east):
    area = [[shifted(x, east), y] for x, y in SQUARE]
    devices = [(shifted(9.2, east), 50), (shifted(9, east), 52), "a"]
    sited = site(devices, [("a", shifted(9, east), 50, "")], area=area, outside_area="drop")
    assert list(sited.devices["line"]) == [3, 4]
    assert list(sited.notes["action"]) == ["omitted", "kept"]


@pytest.mark.parametrize(
    ("area", "message"),
    [
        ([corner[::-1] for corner in SQUARE], "1 of the grid's 1 buses lie outside"),
        ([SQUARE[i] for i in (0, 2, 1, 3)], "crosses itself"),
        (SQUARE, "every device lies outside charging.area"),
    ],
)
def test_a_boundary_that_cannot_be_meant(site, area, message):
    with pytest.raises(InputError, match=message):
        site([(9.2, 50)], named("a"), area=area, outside_area="drop")


def test_the_comparison_with_published_totals(site):
    sited = site(["a", "a", "b"], [("a", 9, 50, ""), ("b", 9, 51, "")])
    dataset = Dataset("test", "test.csv", (), "Us")
    assert compare_with_published(dataset, sited) == []
    rows = compare_with_published(
        replace(dataset, totals=RegisterTotals(4, 1, 0.03, 2, 0.02, (0.03, 1))), sited
    )
    assert [row for row in rows if not row["matches"]] == [
        {"quantity": "devices", "published": 4, "read": 3, "matches": False},
        {"quantity": "operator 2 (MW)", "published": 1, "read": 0, "matches": False},
    ]


def test_germany(data_dir):
    grid = xr.load_dataset(data_dir / "scigrid-de.nc")
    levels = [
        [f"{int(v) / 1000}" for v in volts.split(";") if v.isdigit()] for volts in grid.buses_voltage.values
    ]
    buses = pd.DataFrame({"bus": grid.buses_i, "longitude": grid.buses_x, "latitude": grid.buses_y})
    buses["voltages_kv"] = [";".join(kv) for kv in levels]
    reading = read_devices(data_dir / "register-2025-07-approx.xlsx")
    sited = site_devices(reading, buses, **DEFAULTS | {"bus_voltage_kv": 110, "distance": "degrees"})
    fleets = {"charging": ChargingSettings(source="-", group_by="display_name")}
    fleet = group_operators(fleets, sited.devices, str).fleet
    assert (len(sited.devices), fleet["bus"].nunique()) == (92_046, 299)
    assert fleet["capacity_mw"].sum() == pytest.approx(6658.271, abs=5e-4)
    assert fleet.loc[fleet["hackable"], "capacity_mw"].sum() == pytest.approx(3819.478, abs=5e-4)
    comparison = compare_with_published(find_dataset("bnetza-2025-07-18"), sited)
    assert [row["quantity"] for row in comparison if row["matches"]] == ["buses used"]


def test_a_bus_is_found_with_or_without_the_word_bus(site):
    buses = [(name, 9, 50, "") for name in ("2", "Bus 3", "Busdorf", "dorf")]
    assert site(["Bus 2", "node_02", "3", "BUSDORF"], buses).devices["bus"].tolist() == [
        "2",
        "2",
        "Bus 3",
        "Busdorf",
    ]
    with pytest.raises(InputError, match=r"no bus 'Kiel'\. Its buses have names such as '2'"):
        site(["Kiel"], buses)


def test_devices_outside_the_chosen_island_are_left_out_with_a_note(tmp_path):
    rows = [["operator", "power_kw", "bus"], ["A", 10, "main"], ["A", 30, "isle"]]
    reading = read_devices(write_rows(tmp_path / "stations.csv", rows))
    buses = pd.DataFrame({"bus": ["main", "isle", "rock"]})
    sited = site_devices(reading, buses.assign(in_island=[True, False, False]), **DEFAULTS)
    assert [sited.summary()[key] for key in ("capacity_mw", "omitted_mw")] == [0.01, 0.03]
    assert "no verdict covers them" in sited.remarks[0]
    with pytest.raises(InputError, match="every device lies outside the island"):
        site_devices(reading, buses.assign(in_island=[False, False, True]), **DEFAULTS)
