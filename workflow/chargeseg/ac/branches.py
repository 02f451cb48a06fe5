"""Lines and transformers in MATPOWER's form: a tap at the from-end, then a pi model."""

import numpy as np
import pandas as pd
import pypsa

from chargeseg.inputs.grids.kinds import BRANCH_KINDS

BASE_MVA = 100.0


def pi_models(network: pypsa.Network) -> pd.DataFrame:
    """Indexed as in "Line 316": `tap`, and the complex `impedance`, `from_shunt` and `to_shunt` per unit."""
    network.calculate_dependent_values()
    return pd.concat([_of_kind(network.c[kind].static, kind) for kind in BRANCH_KINDS])


def _of_kind(static: pd.DataFrame, kind: str) -> pd.DataFrame:
    def column(name: str, default: float = 0.0) -> np.ndarray:
        values: np.ndarray = static[name].to_numpy(float) if name in static else np.full(len(static), default)
        return values

    # PyPSA's values are per unit of 1 MVA.
    impedance = (column("r_pu") + 1j * column("x_pu")) * BASE_MVA
    half_shunt = (column("g_pu") + 1j * column("b_pu")) / BASE_MVA / 2
    excess = np.nan_to_num(column("bus0_excess_g_mva") + 1j * column("bus0_excess_b_mva")) / BASE_MVA
    tap, at_far_end = column("tap_ratio", 1.0), column("tap_side") == 1
    # A tap at the far end is its inverse at the near end, with the pi model seen through it.
    referred = np.where(at_far_end, tap**2, 1.0)
    columns = {
        "tap": tap / referred,
        "impedance": impedance * referred,
        "from_shunt": (half_shunt + excess) / referred,
        "to_shunt": (half_shunt - excess) / referred,
    }
    return pd.DataFrame(columns, [f"{kind} {name}" for name in static.index])
