"""The outputs that a grid's own file gives, which a scenario can take in place of our dispatch."""

import numpy as np
import pandas as pd
import pypsa

GIVEN = "p_given"
# Where a solved PyPSA network has them.
RESULTS = {"Generator": "p", "Link": "p0", "StorageUnit": "p", "Store": "p"}


def given_output_mw(network: pypsa.Network, kind: str) -> pd.DataFrame:
    """Snapshots by components, NaN where the file gives none. For a link, it is what enters at bus0."""
    component = network.c[kind]
    names = component.static.index
    constant_mw = component.static[GIVEN].to_numpy(float) if GIVEN in component.static else np.nan
    values_mw = np.full((len(network.snapshots), len(names)), constant_mw)
    output_mw = pd.DataFrame(values_mw, network.snapshots, names)
    if GIVEN in component.dynamic:
        output_mw.update(component.dynamic[GIVEN])
    return output_mw


def given_storage_mw(network: pypsa.Network) -> pd.DataFrame:
    """Snapshots by buses: what the storage that is left out fed in, according to the file."""
    return network.c["Bus"].dynamic.get(GIVEN, pd.DataFrame(index=network.snapshots))


def keep_results(network: pypsa.Network) -> None:
    if network.c["Generator"].dynamic["p"].empty:
        return
    for kind, attribute in RESULTS.items():
        component = network.c[kind]
        if not component.static.empty and GIVEN not in component.dynamic and GIVEN not in component.static:
            # PyPSA's files leave out results that are zero.
            results = component.dynamic[attribute].reindex(columns=component.static.index, fill_value=0.0)
            component.dynamic[GIVEN] = results
