"""A network's load by bus, and the shedding of it."""

import numpy as np
import pypsa
from numpy.typing import NDArray

from chargeseg.dispatch.snapshots import Hourly, at_buses, hourly, set_hourly, side_by_side
from chargeseg.errors import InputError
from chargeseg.inputs.grids.kinds import sheds_load

CHARGING = "EV charging"
STORAGE = "given storage"
# PyPSA-Eur models shedding as generators of this carrier, and so do we.
_SHEDDING = "load"
# Less than this is the solver's rounding.
NOTICEABLE_MW = 1e-5


def load_mw(hours: pypsa.Network) -> Hourly:
    """What each load asks for, before any shedding."""
    return -hours.loads.sign.to_numpy(float) * hourly(hours, "Load", "p_set")


def charging_mw(hours: pypsa.Network) -> Hourly:
    """By bus."""
    return at_buses(hours, "Load", load_mw(hours) * (hours.loads.carrier == CHARGING).to_numpy())


def shunt_mw(hours: pypsa.Network) -> Hourly:
    shunts = hours.shunt_impedances
    return (shunts.g * shunts.bus.map(hours.buses.v_nom).astype(float) ** 2).to_numpy(float)[None]


def demand_mw(hours: pypsa.Network) -> Hourly:
    """Loads and shunts, by bus."""
    drawn_mw = -hours.shunt_impedances.sign.to_numpy(float) * shunt_mw(hours)
    return at_buses(hours, "Load", load_mw(hours)) + at_buses(hours, "ShuntImpedance", drawn_mw)


def allow_shedding(hours: pypsa.Network, cost_per_mwh: float) -> None:
    """Give each bus with load a generator that can stand in for all of it."""
    sheddable_mw = at_buses(hours, "Load", np.maximum(load_mw(hours), 0))
    peak_mw = sheddable_mw.max(axis=0)
    has_load = peak_mw > 0
    buses = list(hours.buses.index[has_load])
    names = [f"{bus} shed load" for bus in buses]
    if taken := hours.generators.index.intersection(names).tolist():
        raise InputError(f"shedding_cost: the grid's generator '{taken[0]}' has a name that shedding needs.")
    highest_pu = side_by_side(
        hourly(hours, "Generator", "p_max_pu"), sheddable_mw[:, has_load] / peak_mw[has_load]
    )
    hours.add(
        "Generator",
        names,
        bus=buses,
        p_nom=peak_mw[has_load],
        marginal_cost=cost_per_mwh,
        carrier=_SHEDDING,
    )
    set_hourly(hours, "Generator", "p_max_pu", highest_pu)


def is_shedding(hours: pypsa.Network) -> NDArray[np.bool_]:
    """Which generators stand for load that is not served."""
    return sheds_load(hours.generators).to_numpy(bool)


def generation_mw(solved: pypsa.Network) -> Hourly:
    # PyPSA's files leave out results that are zero.
    return hourly(solved, "Generator", "p", missing=0) * solved.generators.sign.to_numpy(float)


def shed_mw(solved: pypsa.Network) -> Hourly:
    """By bus."""
    output_mw = generation_mw(solved)
    return at_buses(solved, "Generator", output_mw * (is_shedding(solved) & (output_mw > NOTICEABLE_MW)))


def charging_shed_share(solved: pypsa.Network) -> Hourly:
    """By bus. Chargers count as shed first, which leaves an attacker the most to switch on."""
    asked_mw = charging_mw(solved)
    return np.minimum(shed_mw(solved), asked_mw) / np.where(asked_mw > 0, asked_mw, 1)
