"""The operating points that a study would attack."""

import pandas as pd

from chargeseg.config.scenario import Scenario
from chargeseg.grid.dispatch.dispatcher import Dispatcher


def attacked_points(network, charging_mw=None, **scenario):
    """The dispatch and its points, with all of `charging_mw` drawn."""
    capacity_mw = pd.Series(charging_mw or {network.buses.index[0]: 0}, dtype=float)
    return Dispatcher("s", network, capacity_mw, coincidence=1.0).solve("x", Scenario(**scenario))
