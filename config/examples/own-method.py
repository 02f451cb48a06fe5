"""Divides operators by region, until the plan is safe. See own-method.yaml and docs/own-method.md."""

import numpy as np
import pandas as pd

MOST_ROUNDS = 30


def regions(devices: pd.DataFrame, count: int) -> pd.Series:
    """Bands from north to south, each with about the same power. A site stays in one band."""
    # Without coordinates, the buses' names have to stand for the regions.
    places = devices.assign(south=-devices["latitude"].fillna(0)).groupby(["south", "bus", "site"])
    power_kw = places["power_kw"].sum()
    middle = (power_kw.cumsum() - power_kw / 2) / power_kw.sum()
    band = np.minimum(middle * count, count - 1).astype(int) + 1
    return pd.Series(band.to_numpy()[places.ngroup()], devices.index)


def divide(devices, attack):
    segments, counts = pd.Series(1, devices.index), {}
    for _ in range(MOST_ROUNDS):
        verdict = attack(segments)
        if verdict["safe"]:
            break
        # Each operator in an attack that overloads too many lines gets more regions.
        failed = [case for case in verdict["scenarios"].values() if not case["safe"]]
        for operator in sorted({hacked["operator"] for case in failed for hacked in case["hacked"]}):
            counts[operator] = counts.get(operator, 1) * 3 // 2 + (operator not in counts)
            own = devices[devices["operator"] == operator]
            segments[own.index] = regions(own, counts[operator])
    return segments
