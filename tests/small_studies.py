"""Seeded studies for the tables of line limits, and an oracle for them that uses no product code."""

from itertools import combinations

import numpy as np
import pandas as pd
import pypsa
from scipy.optimize import linprog

from chargeseg import Analysis
from chargeseg.io.grids.components import quiet_pypsa

BUSES = [f"b{bus}" for bus in range(6)]
ENDS = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 0), (0, 3), (1, 4)]
LINES = [f"Line {line}" for line in range(len(ENDS))]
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
        network = pypsa.Network()
        network.set_snapshots(pd.date_range("2030-01-01", periods=3, freq="h"))
        network.add("Bus", BUSES, v_nom=220.0, x=np.arange(6.0), y=50.0 + np.arange(6) % 2)
        start, end = ([BUSES[pair[side]] for pair in ENDS] for side in (0, 1))
        names = [str(line) for line in range(len(ENDS))]
        network.add("Line", names, bus0=start, bus1=end, x=self.reactance, s_nom=self.rating_mw)
        plants, at = [f"g{bus}" for bus in PLANTS], [BUSES[bus] for bus in PLANTS]
        network.add("Generator", plants, bus=at, p_nom=300, marginal_cost=[5, 30, 45, 60, 20], carrier="gas")
        network.add("Load", BUSES, bus=BUSES, p_set=pd.DataFrame(self.load_mw, network.snapshots, BUSES))
        change(network)
        network.export_to_netcdf(folder / "grid.nc")
        self.network = network
        self.devices = pd.DataFrame(
            {
                "device": [f"d{device}" for device in range(12)],
                "operator": np.repeat(list("ABC"), [6, 4, 2]),
                "bus": rng.choice(BUSES, 12),
                "power_kw": rng.integers(1000, 5000, 12),
            }
        )
        self.devices.to_csv(folder / "chargers.csv", index=False)

    def study(self, scenario=(), net_limit_mw="none", charging=(), defence=(), **more):
        return {
            "grid": {"source": str(self.folder / "grid.nc")},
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

    def analysis(self, **keys):
        return Analysis("small", {"paper_studies": False, "studies": {"small": self.study(**keys)}})

    def ptdf(self, lost=None):
        incidence = np.eye(6)[[start for start, _ in ENDS]] - np.eye(6)[[end for _, end in ENDS]]
        weighted = incidence / self.reactance[:, None] * (np.array(LINES) != lost)[:, None]
        return weighted @ np.linalg.pinv(incidence.T @ weighted)

    def installed_mw(self):
        return self.devices.groupby("bus").power_kw.sum().reindex(BUSES, fill_value=0).to_numpy() / 1000

    def limits_mw(self, table, outages=()):
        """By outage, `[direction, line]`, read as the manual says."""
        found = {}
        for lost in ("", *outages):
            rows = table[table.outage.isin(["", lost])].sort_values("outage", kind="stable")
            own = rows.groupby(["direction", "branch"]).limit_mw.last()
            found[lost or None] = np.array([own[way][LINES] for way in ("forward", "backward")])
        return found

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
        for lost in (None, *outages):
            ptdf = self.ptdf(lost)
            per_load = (ptdf @ weight_mw / weight_mw.sum())[:, None] - ptdf
            flow_mw = ptdf @ (generation_mw - load_mw)
            rows = zip(
                np.r_[per_load, -per_load], np.r_[flow_mw, -flow_mw], np.tile(self.rating_mw, 2), strict=True
            )
            for row, before_mw, rating_mw in rows:
                for hacked_mw in map(sum, combinations(segments_mw, BUDGET)):
                    added_mw = np.maximum(up * row, -down * row) @ hacked_mw
                    if net_mw is not None and (before_mw + added_mw) / (FACTOR * rating_mw) > max(most, 0.99):
                        net, bounds = np.outer([1, -1], np.ones(6)), np.c_[-down * hacked_mw, up * hacked_mw]
                        added_mw = -linprog(-row, net, [net_mw] * 2, bounds=bounds).fun
                    most = max(most, (before_mw + added_mw) / (FACTOR * rating_mw))
        return most


def segments_mw(devices):
    """`[segment, bus]` of a plan's devices.csv."""
    held_kw = devices.pivot_table("power_kw", ["operator", "segment"], "bus", "sum", fill_value=0)
    return held_kw.reindex(columns=BUSES, fill_value=0).to_numpy() / 1000
