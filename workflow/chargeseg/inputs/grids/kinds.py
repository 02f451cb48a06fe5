"""PyPSA's kinds of component, as they are grouped here."""

import pandas as pd
import pypsa

BRANCH_KINDS = ("Line", "Transformer")
UNIT_KINDS = ("Generator", "Link")
STORAGE_KINDS = ("StorageUnit", "Store")
# Stands in for an infinite limit on output, since PyPSA gives limits as shares of a nominal power.
UNLIMITED_MW = 1e6

_ELECTRIC = ("ac", "dc", "", "electricity")


def buses_of(network: pypsa.Network, *kinds: str) -> set[str]:
    tables = (network.c[kind].static.filter(regex=r"^bus\d*$") for kind in kinds)
    return {bus for table in tables for bus in table.to_numpy().ravel()}


def is_electric(buses: pd.DataFrame) -> pd.Series:
    return buses.carrier.astype(str).str.lower().isin(_ELECTRIC)


def sheds_load(generators: pd.DataFrame) -> pd.Series:
    """PyPSA-Eur and its relatives model lost load as a dear generator at every bus."""
    return generators.carrier.astype(str).str.contains(r"^load$|shedding|load.?shed", case=False)
