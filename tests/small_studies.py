"""Seeded studies for the tables of line limits, and an oracle for them that uses no product code."""

from functools import cached_property
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from chargeseg import Analysis
from chargeseg.io.grids.components import blank_network, quiet_pypsa
from chargeseg.io.grids.listing import bus_table
from chargeseg.io.grids.normalise import normalise

BUSES = [f"b{bus}" for bus in range(6)]
ENDS = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 0), (0, 3), (1, 4)]
LINES = [f"Line {line}" for line in range(len(ENDS))]
WAYS = ("forward", "backward")
PLANTS = [0, 1, 2, 3, 5]
BUDGET, FACTOR, V2G, USE = 2, 1.02, 0.5, 0.4


class SmallStudy:
    """Six buses, eight lines, three hours of unlike load, and twelve chargers of three operators."""

    @quiet_pypsa()
    def __init__(self, seed, folder, change=lambda network: None, rating_mw=60):
        self.rng = rng = np.random.default_rng(seed)
        self.folder, self.reactance = folder, rng.uniform(8, 25, len(ENDS))
        self.rating_mw = (rating_mw * rng.uniform(0.8, 1.2, len(ENDS))).round(1)
        self.load_mw = rng.uniform(20, 70, (3, len(BUSES))).round(1)
        network = blank_network()
        network.set_snapshots(pd.date_range("2030-01-01", periods=3, freq="h"))
        network.add("Bus", BUSES, v_nom=220.0, x=np.arange(6.0), y=50.0 + np.arange(6) % 2)
        start, end = ([BUSES[pair[side]] for pair in ENDS] for side in (0, 1))
        names = [str(line) for line in range(len(ENDS))]
        network.add("Line", names, bus0=start, bus1=end, x=self.reactance, s_nom=self.rating_mw)
        plants, at = [f"g{bus}" for bus in PLANTS], [BUSES[bus] for bus in PLANTS]
        network.add("Generator", plants, bus=at, p_nom=300, marginal_cost=[5, 30, 45, 60, 20], carrier="gas")
        network.add("Load", BUSES, bus=BUSES, p_set=pd.DataFrame(self.load_mw, network.snapshots, BUSES))
        change(network)
        self.network, self._ptdfs = network, {lost: self._ptdf(lost) for lost in (None, *LINES)}
        self.devices = pd.DataFrame(
            {
                "device": [f"d{device}" for device in range(12)],
                "operator": np.repeat(list("ABC"), [6, 4, 2]),
                "bus": rng.choice(BUSES, 12),
                "power_kw": rng.integers(1000, 5000, 12),
            }
        )
        self.devices.to_csv(folder / "chargers.csv", index=False)

    @cached_property
    @quiet_pypsa()
    def grid_file(self):
        self.network.export_to_netcdf(self.folder / "grid.nc")
        return str(self.folder / "grid.nc")

    @cached_property
    @quiet_pypsa()
    def _grid(self):
        network = self.network.copy()
        network.meta["notes"] = []
        normalise(network, "small")
        return SimpleNamespace(network=network, buses=bus_table(network))

    def study(self, grid=None, scenario=(), net_limit_mw="none", charging=(), defence=(), **more):
        return {
            "grid": grid or {"source": self.grid_file},
            "charging": {"source": str(self.folder / "chargers.csv"), "coincidence": USE}
            | {"hackable_operators": "all", **dict(charging)},
            "scenarios": {"base": {"snapshots": "all", **dict(scenario)}},
            "attack": {
                "budgets": [BUDGET],
                "v2g": V2G,
                "net_limit_mw": net_limit_mw,
                "overload_factor": FACTOR,
            },
            "defence": {"max_overloads": 0, **dict(defence)},
            **more,
        }

    def analysis(self, grid=None, **keys):
        """With no `grid` block, the network is not read from its file, which takes longer than a table."""
        study = self.study(grid or {"source": "unread.nc"}, **keys)
        analysis = Analysis("small", {"paper_studies": False, "studies": {"small": study}})
        if grid is None:
            analysis._stages.grid = self._grid
        return analysis

    def ptdf(self, lost=None):
        return self._ptdfs[lost]

    def _ptdf(self, lost):
        incidence = np.eye(6)[[start for start, _ in ENDS]] - np.eye(6)[[end for _, end in ENDS]]
        weighted = incidence / self.reactance[:, None] * (np.array(LINES) != lost)[:, None]
        return weighted @ np.linalg.pinv(incidence.T @ weighted)

    def installed_mw(self):
        return self.devices.groupby("bus").power_kw.sum().reindex(BUSES, fill_value=0).to_numpy() / 1000

    def limits_mw(self, table, outages=()):
        """By outage, `[direction, line]`, read as the manual says."""
        limit_mw = {(row.outage, row.direction, row.branch): row.limit_mw for row in table.itertuples()}
        return {
            lost: np.array(
                [[limit_mw.get((lost, way, line), limit_mw["", way, line]) for line in LINES] for way in WAYS]
            )
            for lost in (None, *outages)
        }

    def dispatch_mw(self, limits_mw, load_mw, gain):
        """The generation by bus that gains most within the limits, or None if there is none."""
        rows = np.vstack([sign * self.ptdf(lost) for lost in limits_mw for sign in (1, -1)])
        most_mw = np.concatenate([each.ravel() for each in limits_mw.values()]) + rows @ load_mw
        bounds = [(0, 300 * (bus in PLANTS)) for bus in range(6)]
        return linprog(-gain, rows, most_mw, np.ones((1, 6)), [load_mw.sum()], bounds).x

    def most_loading(
        self, segments_mw, generation_mw, load_mw, up, down, net_mw=None, outages=(), weight_mw=None
    ):
        """The largest flow over its threshold that any attack reaches, by trying every choice of segments."""
        weight_mw, most = generation_mw if weight_mw is None else weight_mw, -np.inf
        choices_mw = np.array(list(map(sum, combinations(segments_mw, BUDGET))))
        for lost in (None, *outages):
            ptdf = self.ptdf(lost)
            per_load = (ptdf @ weight_mw / weight_mw.sum())[:, None] - ptdf
            flow_mw = ptdf @ (generation_mw - load_mw)
            rows = zip(
                np.r_[per_load, -per_load], np.r_[flow_mw, -flow_mw], np.tile(self.rating_mw, 2), strict=True
            )
            for row, before_mw, rating_mw in rows:
                unlimited_mw = choices_mw @ np.maximum(up * row, -down * row)
                for hacked_mw, added_mw in zip(choices_mw, unlimited_mw, strict=True):
                    if net_mw is not None and (before_mw + added_mw) / (FACTOR * rating_mw) > max(most, 0.99):
                        net, bounds = np.outer([1, -1], np.ones(6)), np.c_[-down * hacked_mw, up * hacked_mw]
                        added_mw = -linprog(-row, net, [net_mw] * 2, bounds=bounds).fun
                    most = max(most, (before_mw + added_mw) / (FACTOR * rating_mw))
        return most


def segments_mw(devices):
    """`[segment, bus]` of a plan's devices.csv."""
    held_kw = devices.pivot_table("power_kw", ["operator", "segment"], "bus", "sum", fill_value=0)
    return held_kw.reindex(columns=BUSES, fill_value=0).to_numpy() / 1000
