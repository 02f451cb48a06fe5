"""The lines and transformers of a network, as the DC power flow sees them."""

import numpy as np
import pandas as pd
import pypsa

from chargeseg.inputs.grids.kinds import BRANCH_KINDS


def passive_branches(network: pypsa.Network) -> pd.DataFrame:
    """Lines and transformers in one table, indexed as in "Line 316"."""
    tables = []
    for kind in BRANCH_KINDS:
        static = network.c[kind].static
        if kind == "Line":
            reactance_pu, shift_deg = static.x / static.bus0.map(network.buses.v_nom) ** 2, 0.0
        else:
            reactance_pu, shift_deg = static.x / static.s_nom * static.tap_ratio, static.phase_shift
        table = static[["bus0", "bus1"]].assign(
            kind=kind,
            name=static.index,
            rating_mw=static.s_nom * static.s_max_pu,
            susceptance_mw_per_rad=1 / reactance_pu.astype(float),
            shift_rad=np.radians(shift_deg),
            min_angle_rad=np.radians(static.v_ang_min),
            max_angle_rad=np.radians(static.v_ang_max),
        )
        tables.append(table.set_axis([f"{kind} {name}" for name in static.index]))
    return pd.concat([table for table in tables if len(table)])
