from itertools import count, product

import numpy as np
import pytest

from chargeseg.policies.weighted_cap.packing import fewest_new, pack
from chargeseg.policies.weighted_cap.table import LIMIT


def sums_of(loads, held, segment):
    sums = np.vstack([held, np.zeros((len(loads), loads.shape[1]))])
    np.add.at(sums, np.asarray(segment), loads)
    return sums


@pytest.mark.parametrize("seed", range(8))
def test_as_few_new_segments_as_enumeration_finds(seed):
    rng = np.random.default_rng(seed)
    loads, held = rng.uniform(0, 0.62, (6, 3)), rng.uniform(0.3, 1, (seed % 2, 3))
    fewest = next(
        new
        for new in count(1)
        for segment in product(range(len(held) + new), repeat=len(loads))
        if sums_of(loads, held, segment).max() <= 1
    )
    segment = pack(loads, np.arange(6), held)
    assert sums_of(loads, held, segment).max() <= LIMIT
    assert fewest_new(loads, held) <= segment.max() + 1 - len(held) == fewest


def test_a_perfect_fit_that_first_fit_misses():
    loads = np.repeat([0.51, 0.27, 0.26, 0.23], [6, 6, 6, 12])[:, None]
    assert pack(loads, np.zeros(30, dtype=int), loads[:0]).max() + 1 == 9


def test_many_small_pieces_reach_the_bound_beside_lopsided_segments():
    rng = np.random.default_rng(0)
    bus, weights = rng.integers(40, size=20_000), rng.uniform(0, 1, (40, 8)) ** 3
    loads, held = rng.choice([11, 22, 150], (20_000, 1)) * weights[bus] / 40_000, rng.uniform(0, 0.6, (3, 8))
    segment = pack(loads, bus, held)
    assert sums_of(loads, held, segment).max() <= LIMIT
    assert segment.max() + 1 - len(held) == fewest_new(loads, held) > 4
