"""Small grids, written out by the tests, and shorthands for dispatching them."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from chargeseg.config.grid import ResponseSettings
from chargeseg.config.scenario import Scenario
from chargeseg.config.solver import SolverSettings
from chargeseg.grid.dispatch.dispatcher import Dispatcher
from chargeseg.grid.dispatch.solved import record_points
from chargeseg.io.grids.components import blank_network, quiet_pypsa
from chargeseg.io.grids.networks import read_network, write_network

ROOT = Path(__file__).parents[1]

# Of each MW sent from bus 1 to bus 3, two thirds take line 3. Its rating holds the cheap plant to 90 MW.
TRIANGLE = """function mpc = triangle
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    1 3   0 0 0 0 1 1 0 220 1 1.1 0.9;
    2 1   0 0 0 0 1 1 0 220 1 1.1 0.9;
    3 2 150 0 0 0 1 1 0 220 1 1.1 0.9;
];
mpc.gen = [
    1 0 0 0 0 1 100 1 200 0;
    3 0 0 0 0 1 100 1 100 0;
];
mpc.branch = [
    1 2 0 0.1 0 100 0 0 0 0 1 -360 360;
    2 3 0 0.1 0 100 0 0 0 0 1 -360 360;
    1 3 0 0.1 0  60 0 0 0 0 1 -360 360;
];
mpc.gencost = [
    2 0 0 2 10 5 0 0 0 0;
    2 0 0 2 30 0 0 0 0 0;
];
"""
TRIANGLE_COST = 5 + 90 * 10 + 60 * 30


def triangle_file(folder, *changes):
    """The triangle with each (old, new) replaced. A plain string is appended."""
    text = TRIANGLE
    for change in changes:
        assert isinstance(change, str) or change[0] in text
        text = text + change if isinstance(change, str) else text.replace(*change)
    path = folder / "triangle.m"
    path.write_text(text, encoding="utf-8")
    return path


def windy_network():
    """Three buses and two hours, with a typed line, a phase shifter, wind and solar."""
    return _windy_network().copy()


@cache
@quiet_pypsa()
def _windy_network():
    network = blank_network()
    network.set_snapshots(pd.date_range("2030-06-01", periods=2, freq="h"))
    network.add("Bus", ["007", "NA", "Köln"], v_nom=220.0, x=[9.0, 11.0, 7.0], y=[54.0, 49.0, 51.0])
    network.add("Line", "a", bus0="007", bus1="NA", type="Al/St 240/40 2-bundle 220.0", length=80, s_nom=90)
    network.add("Line", "b", bus0="NA", bus1="Köln", x=30.0, s_nom=400, s_max_pu=0.5)
    network.add("Transformer", "a", bus0="007", bus1="Köln", x=0.2, s_nom=300, tap_ratio=1.05, phase_shift=1)
    hours = network.snapshots
    wind, sun = pd.Series([0.5, 0.9], hours), pd.Series([0.0, 0.4], hours)
    network.add("Generator", "mill", bus="007", carrier="onwind", p_nom=200, p_max_pu=wind)
    network.add("Generator", "roof", bus="NA", carrier="Solar", p_nom=50, p_max_pu=sun, marginal_cost=1)
    network.add("Generator", "turbine", bus="Köln", carrier="gas", p_nom=400, marginal_cost=50)
    network.add("Load", "01", bus="NA", p_set=pd.Series([120.0, 200.0], hours))
    network.add("Load", "works", bus="Köln", p_set=40)
    return network


def through_file(network, folder, **options):
    write_network(network, folder / "grid.nc")
    return read_network(folder / "grid.nc", **options)


def run(network, charging_mw=None, solver=None, generators=None, **scenario):
    settings = {"response": ResponseSettings(generators=generators), "solver": solver or SolverSettings()}
    dispatcher = Dispatcher("test", network, pd.Series(charging_mw, dtype=float), coincidence=1, **settings)
    return dispatcher.solve("base", Scenario(**scenario))[0]


def state_of(result, **response):
    return record_points(result, ResponseSettings(**response)).state()


def flows_mw(result):
    state = state_of(result)
    return dict(zip(state.branch.tolist(), state.flow_mw.tolist(), strict=True))


def outputs_mw(result):
    return result.network.generators_t.p.iloc[0].to_dict()


def replayed_flows_mw(state):
    """The flows that a state's injections cause, by dense least squares."""
    incidence = np.zeros((len(state.branch), len(state.bus)))
    np.add.at(incidence, (np.arange(len(incidence)), state.from_bus), 1)
    np.add.at(incidence, (np.arange(len(incidence)), state.to_bus), -1)
    susceptance = state.susceptance_mw_per_rad
    shifted = state.injection_mw + incidence.T @ (susceptance * state.shift_rad)
    angles = np.linalg.lstsq(incidence.T @ (susceptance[:, None] * incidence), shifted)[0]
    return susceptance * (incidence @ angles - state.shift_rad)
