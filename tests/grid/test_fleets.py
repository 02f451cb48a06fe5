"""Fleets from their files to their attacks, against PyPSA's PTDF and one LP for each attack."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from chargeseg import Analysis, ChargesegError
from chargeseg.analysis import comply
from chargeseg.io.grids.components import blank_network, quiet_pypsa

HOURS = pd.date_range("2030-06-01 11:00", periods=3, freq="h")
BUSES, NET_MW, FACTOR = list("abcd"), 6.0, 1.02


@quiet_pypsa()
def write(folder, seed, parts=1):
    """A study's block, its devices, each fleet's `lowest`, `use` and `highest` by hour, and the network."""
    rng, n = np.random.default_rng(seed), blank_network()
    n.set_snapshots(HOURS)
    n.add("Bus", BUSES, v_nom=100)
    ratings = rng.uniform([40, 12, 12, 40], [55, 25, 25, 55])
    n.add("Line", list("1234"), bus0=BUSES, bus1=list("bcda"), x=rng.uniform(5, 15, 4), s_nom=ratings)
    n.add("Generator", BUSES, bus=BUSES, p_nom=300, marginal_cost=[10, 40, 50, 45])
    n.add("Generator", "pv", bus="b", p_nom=5, carrier="solar", p_max_pu=(sun := rng.uniform(0.2, 1, 3)))
    n.add("Load", BUSES[1:], bus=BUSES[1:], p_set=rng.uniform(40, 60, 3))
    n.export_to_netcdf(folder / "grid.nc")
    busy = rng.uniform(0.1, 0.9, 3)
    pd.DataFrame({"snapshot": HOURS, "value": busy}).to_csv(folder / "busy.csv", index=False)
    levels = {"charging": (-0.5 * busy, busy, 1), "solar": (-sun, -sun, 0), "cells": (-1, 0, 1)}
    blocks = {
        "charging": {"coincidence": str(folder / "busy.csv")},
        "solar": {"use": {"availability": "solar"}, "highest": 0},
        "cells": {"use": 0, "lowest": -1, "highest": 1},
    }
    devices = pd.DataFrame({"fleet": np.repeat(list(blocks), 6), "operator": rng.choice(list("ABCD"), 18)})
    devices = devices.assign(bus=rng.choice(BUSES, 18), power_kw=rng.uniform(300, 1500, 18).round())
    devices = (
        devices.loc[devices.index.repeat(parts)].reset_index(drop=True).eval(f"power_kw = power_kw / {parts}")
    )
    for name, rows in devices.groupby("fleet"):
        rows.drop(columns="fleet").to_csv(folder / f"{name}.csv", index=False)
        blocks[name] |= {"source": str(folder / f"{name}.csv"), "hackable_operators": "all"}
    study = {
        "grid": {"source": str(folder / "grid.nc")},
        "charging": blocks.pop("charging"),
        "fleets": blocks,
        "scenarios": {"day": {"snapshots": "all"}},
        "attack": {"v2g": 0.5, "net_limit_mw": NET_MW, "overload_factor": FACTOR},
        "defence": {"max_overloads": 0},
    }
    levels = {name: np.array(np.broadcast_arrays(*own, sun)[:3]) for name, own in levels.items()}
    return study, devices, levels, n


def analysis(study, **changes):
    return Analysis("s", {"studies": {"s": study | changes}})


@quiet_pypsa()
def dispatched(n, devices, levels):
    loads_mw = np.array([levels[name][1] for name in devices.fleet]).T * devices.power_kw.to_numpy() / 1000
    names = [f"device {number}" for number in devices.index]
    n.add("Load", names, bus=devices.bus.tolist(), p_set=pd.DataFrame(loads_mw, n.snapshots, names))
    n.optimize(log_to_console=False, io_api="direct")
    return n


@quiet_pypsa()
def brute_force(n, devices, levels, budget):
    """The most overloads in each hour of the dispatched network. `devices` has a column `segment`."""
    (island,) = n.sub_networks.obj
    island.calculate_PTDF()
    ptdf, most = pd.DataFrame(island.PTDF, columns=island.buses_o)[BUSES].to_numpy(), []
    segments = [own for _, own in devices.groupby(["operator", "segment"])]
    for hour in range(len(HOURS)):
        output_mw = n.generators_t.p.iloc[hour].groupby(n.generators.bus).sum()[BUSES].to_numpy()
        per_mw = (ptdf @ output_mw / output_mw.sum())[:, None] - ptdf
        rows = [(line, sign) for line in range(4) for sign in (1, -1)]
        flow_mw, limit_mw, found = n.lines_t.p0.iloc[hour].to_numpy(), FACTOR * n.lines.s_nom.to_numpy(), 0
        rows = [(line, sign) for line, sign in rows if sign * flow_mw[line] > limit_mw[line] - 20]
        for hacked in combinations(segments, budget):
            own = pd.concat(hacked)
            lowest, use, highest = np.array([levels[name][:, hour] for name in own.fleet]).T
            bounds = np.c_[lowest - use, highest - use] * own.power_kw.to_numpy()[:, None] / 1000
            effect, net = (
                per_mw[:, [BUSES.index(bus) for bus in own.bus]],
                np.outer([1, -1], np.ones(len(own))),
            )
            # A row needs no LP if it stays below its limit even with no net limit.
            in_reach = [
                (line, sign)
                for line, sign in rows
                if sign * flow_mw[line] + (sign * effect[line, :, None] * bounds).max(axis=1).sum()
                > limit_mw[line] - 0.01
            ]
            while any(
                linprog(
                    np.zeros(len(own)),
                    [*(-sign * effect[line] for line, sign in chosen), *net],
                    [*(sign * flow_mw[line] - limit_mw[line] for line, sign in chosen), NET_MW, NET_MW],
                    bounds=bounds,
                ).success
                for chosen in combinations(in_reach, found + 1)
            ):
                found += 1
        most.append(found)
    return most


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2))])
def test_mixed_fleets_with_hourly_limits_equal_brute_force(tmp_path, seed):
    study, devices, levels, network = write(tmp_path, seed)
    alone = {f"at{hour.hour}": {"snapshot": str(hour)} for hour in HOURS}
    ours, network = (
        analysis(study, scenarios=study["scenarios"] | alone),
        dispatched(network, devices, levels),
    )
    threat = ours.threat("day", 2)
    expected = brute_force(network, devices.assign(segment=1), levels, 2)
    assert threat["by_snapshot"]["overloads"] == threat["by_snapshot"]["upper_bound"] == expected
    assert max(expected) > 0
    assert [ours.threat(name, 2)["overloads"] for name in alone] == expected
    plan = ours.plan("deployable", 1, "day")
    assert plan.summary["devices"]["safe"] == (max(brute_force(network, plan.devices, levels, 1)) == 0)


@pytest.mark.slow
def test_a_fleet_with_the_chargers_numbers_gives_the_chargers_results():
    same = {
        "source": "config/rts24-stations.csv",
        "hackable_operators": 5,
        "use": 0.2,
        "lowest": 0,
        "highest": 1,
    }
    chargers = Analysis("rts24")
    fleet = Analysis("rts24", {"studies": {"rts24": {"charging": None, "fleets": {"same": same}}}})
    threats = [each.threat("stressed", 2) for each in (chargers, fleet)]
    assert [threats[0][key] for key in ("overloads", "branches", "load_change_mw")] == [
        threats[1][key] for key in ("overloads", "branches", "load_change_mw")
    ]
    for method in ("best", "deployable", "rule", "ccg_2"):
        one, other = (each.plan(method, 2).devices["segment"].tolist() for each in (chargers, fleet))
        assert one == other, method


@pytest.mark.slow
def test_a_rule_across_fleets_is_safe_and_can_be_complied_with(tmp_path):
    study, devices, levels, network = write(tmp_path, 2, parts=5)
    plan = analysis(study).plan("rule", 1)
    assert plan.summary["added_segments"] > 0 and plan.summary["rule"]["followed"]
    assert max(brute_force(dispatched(network, devices, levels), plan.devices, levels, 1)) == 0
    plan.publish(tmp_path / "rule")
    for segments, complies in ((plan.devices["segment"], True), ("1", False)):
        plan.devices.assign(segment=segments).to_csv(tmp_path / "own.csv", index=False)
        assert comply(tmp_path / "rule", tmp_path / "own.csv").complies == complies


@pytest.fixture(scope="module")
def with_profile(tmp_path_factory):
    """An analysis, and the file of its profile, which is read anew for each dispatch."""
    folder = tmp_path_factory.mktemp("profile")
    return analysis(write(folder, 0)[0]), folder / "busy.csv"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("snapshot,value\n2030-06-01 11:00,0.5\n", "has no value for '2030-06-01 12:00'"),
        ("hour,value\n11,0.5\n12,0.5\n13,0.5\n", "has no value for the hour 0"),
        ("hour,value\n11,50\n", "line 2: value '50' is not a share"),
    ],
)
@pytest.mark.slow
def test_a_faulty_profile(with_profile, text, message):
    ours, profile = with_profile
    profile.write_text(text)
    with pytest.raises(ChargesegError, match=message):
        ours.threat("day", 1)


@pytest.mark.slow
def test_a_fleet_in_the_grid_adds_no_load_and_is_compared_with_it(tmp_path, caplog):
    study, *_ = write(tmp_path, 0)
    study["fleets"]["solar"]["in_grid"] = True
    ours = analysis(study)
    network = ours.reserve(ours.plan("unsegmented", 0), "day").network
    assert set(network.loads.carrier) == {"", "EV charging", "fleet cells"}
    assert "fleets.solar is in_grid, but is larger than what the grid has" in caplog.text
