"""Rows that look like a second listing of the same charger. Equal rows alone do not: sites have many."""

import pandas as pd

from chargeseg.io.names import map_names, operator_key
from chargeseg.io.registers.readings import reason_for

_SAME_SITE_DECIMALS = 3  # about 100 m
_SAME_TOWN_DECIMALS = 2
_FEWEST_ROWS_OF_A_COPY = 5


def find_twins(devices: pd.DataFrame, given_ids: pd.Series, stations: pd.Series) -> pd.Series:
    """Reasons, for the rows that could go while each charger stays listed once. `stations` are names."""
    located = devices.dropna(subset=["latitude", "longitude"])
    operator_keys = map_names(located["operator"], operator_key)
    station_keys = stations[located.index].str.lower()
    respelt = _listed_by_another(located, operator_keys, _SAME_SITE_DECIMALS)
    renamed = _listed_by_another(located[station_keys != ""], station_keys, _SAME_TOWN_DECIMALS)
    reasons = pd.concat(
        [
            reason_for(_repeats_the_table(devices, given_ids), "the table's second half repeats its first"),
            reason_for(respelt, "the same place and power are listed under another spelling of its operator"),
            reason_for(renamed, "the same station and power are listed under another operator"),
        ]
    )
    return reasons[~reasons.index.duplicated()]


def find_repeated_ids(devices: pd.DataFrame, given_ids: pd.Series) -> pd.Series:
    """Reasons. Of the rows with one ID, operator and place, the strongest counts as the first."""
    rows = devices[given_ids.duplicated(keep=False) & (given_ids != "")]
    if rows.empty:
        return given_ids.head(0)
    rows = rows.sort_values("power_kw", ascending=False, kind="stable")
    keys = rows[["latitude", "longitude"]].round(_SAME_TOWN_DECIMALS).assign(bus=rows["bus"])
    keys["id"], keys["operator"] = given_ids[rows.index], map_names(rows["operator"], operator_key)
    return reason_for(keys.duplicated(), "its ID is listed at the same place already")


def _listed_by_another(devices: pd.DataFrame, key: pd.Series, decimals: int) -> pd.Series:
    """The nth row of a power at a place is a twin if another operator's name has an nth one there too."""
    if devices["operator"].nunique() < 2:
        return pd.Series(False, devices.index)
    rows = devices[["latitude", "longitude"]].round(decimals)
    rows["key"], rows["power_kw"] = key[devices.index], devices["power_kw"]
    rows["nth"] = rows.assign(operator=devices["operator"]).groupby([*rows, "operator"]).cumcount()
    return rows.duplicated()


def _repeats_the_table(devices: pd.DataFrame, given_ids: pd.Series) -> pd.Series:
    rows = devices[["operator", "power_kw", "latitude", "longitude", "bus"]].assign(id=given_ids)
    half = len(rows) // 2
    first, second = rows.iloc[:half].reset_index(drop=True), rows.iloc[half:].reset_index(drop=True)
    is_copy = first.equals(second) and len(first.drop_duplicates()) >= _FEWEST_ROWS_OF_A_COPY
    return pd.Series(range(len(rows)), rows.index).ge(half) & is_copy
