"""Fleets that are packed to the limit of a rule, without the product's packing."""

import numpy as np


def filled_to_the_limit(capacity_mw, weights, rng):
    """Each operator pours its buses, in a random order, into one segment after the other."""
    segments = []
    for left in capacity_mw.copy():
        segments.append(np.zeros_like(left))
        for bus in rng.permutation(len(left)):
            while left[bus] > 0:
                room = (1 - weights @ segments[-1]) / np.maximum(weights[:, bus], 1e-300)
                poured = min(left[bus], max(room.min(initial=np.inf), 0))
                segments[-1][bus] += poured
                left[bus] -= poured
                if left[bus] > 0:
                    segments.append(np.zeros_like(left))
    return np.array(segments)
