"""Seeded networks in which all that may vary by hour does, and many plants are tied."""

import numpy as np
import pandas as pd

from chargeseg.io.grids.components import blank_network, quiet_pypsa
from chargeseg.io.grids.normalise import normalise


@quiet_pypsa()
def random_network(seed, hours=4, quadratic=False):
    """A ring of seven buses with ties, a phase shifter, a link, and a spur to an eighth bus."""
    rng, network = np.random.default_rng(seed), blank_network()
    network.set_snapshots(pd.date_range("2030-01-01 22:00", periods=hours, freq="h"))

    def series(names, low, high):
        return pd.DataFrame(rng.uniform(low, high, (hours, len(names))), network.snapshots, names)

    buses = [f"b{bus}" for bus in rng.permutation(8)]
    network.add("Bus", buses, v_nom=220.0)
    ends = [*((bus, (bus + 1) % 7) for bus in range(7)), (0, 3), (0, 3), (6, 7)]
    lines = [str(line) for line in rng.permutation(len(ends))]
    start, end = ([buses[pair[side]] for pair in ends] for side in (0, 1))
    reactance, rating_mw = rng.uniform(5, 30, len(lines)), rng.uniform(50, 110, len(lines))
    network.add(
        "Line", lines, bus0=start, bus1=end, x=reactance, s_nom=rating_mw, s_max_pu=series(lines, 0.8, 1)
    )
    network.add("Transformer", "t", bus0=buses[1], bus1=buses[5], x=0.1, s_nom=90, phase_shift=0.5)
    network.add("Link", ["dc"], bus0=buses[0], bus1=buses[4], p_nom=15, efficiency=series(["dc"], 0.8, 1))
    plants = [f"g{plant}" for plant in range(9)]
    network.add(
        "Generator",
        plants,
        bus=[buses[bus] for bus in (0, 0, 1, 2, 2, 3, 4, 5, 6)],
        p_nom=rng.uniform(80, 160, 9),
        p_max_pu=series(plants, 0.5, 1),
        marginal_cost=series(plants, 0, 2).round() * 5 + [5, 5, 5, 5, 20, 20, 40, 40, 40],
        marginal_cost_quadratic=quadratic * rng.choice([0, 0.05], 9),
    )
    network.add("Load", buses[2:], bus=buses[2:], p_set=series(buses[2:], 10, 70) * [1, 1, 1, 1, 1, 0.4])
    network.meta["notes"] = []
    normalise(network, "random")
    return network
