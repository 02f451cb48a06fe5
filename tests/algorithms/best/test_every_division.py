from itertools import combinations, islice, product

import numpy as np
import pytest

from brute_force import BruteForce
from cases import random_case, random_plan
from chargeseg.algorithms.best import every_division as divisions
from chargeseg.algorithms.best.every_division import division_inequality, every_division_fails
from chargeseg.algorithms.best.targets import Targets
from chargeseg.solver import Deadline


def fails(effects, counts, picks, needed):
    return every_division_fails(effects, counts, picks, np.full(len(effects[0]), needed), Deadline())


@pytest.mark.parametrize(
    ("effects", "segments", "picks", "sure"),
    [
        (np.ones((2, 1)), 4, 3, 3 / 4),  # parallel rows: the even split is the best
        (np.eye(2), 2, 1, 0),  # a segment for each row
        (np.eye(2), 3, 2, 1 / 2),  # one row in two halves, and the other apart
        (np.eye(3), 4, 3, 1 / 2),
    ],
)
def test_the_search_finds_the_known_value_of_small_games(effects, segments, picks, sure):
    assert fails([effects], [segments], picks, sure - 0.01)
    assert not fails([effects], [segments], picks, sure + 0.01)


def test_a_search_that_runs_out_of_nodes_proves_nothing(monkeypatch):
    monkeypatch.setattr(divisions, "_NODES", 2)
    assert not fails([np.eye(2)], [3], 2, 0.49)


@pytest.mark.parametrize("seed", range(10))
def test_no_division_that_enumeration_finds_is_missed(seed):
    rng, counts, picks = np.random.default_rng(seed), [3, 2], 2 + seed % 3
    effects = [rng.uniform(-0.2, 1, (2 + seed % 2, buses)) for buses in (4, 3)]
    selections = np.array(list(combinations(range(sum(counts)), picks)))
    ways = [
        [np.eye(count)[:, list(labels)] @ own.T for labels in product(range(count), repeat=own.shape[1])]
        + [rng.dirichlet(np.ones(count), own.shape[1]).T @ own.T for _ in range(20)]
        for own, count in zip(effects, counts, strict=True)
    ]
    value = min(np.vstack(way)[selections].sum(axis=1).min(axis=1).max() for way in product(*ways))
    assert not fails(effects, counts, picks, value + 1e-3)
    assert fails(effects, counts, picks, value - 1)


@pytest.mark.parametrize("net", ["binding", "slack"])
def test_every_plan_that_breaks_such_a_cover_has_an_attack(net):
    rng, checked = np.random.default_rng(0), 0
    for seed, counts in product(range(8), map(np.array, ([2, 4], [4, 3]))):
        case = random_case(seed, net, buses=7, operators=2, sites=6, budget=4, headroom_mw=(1, 6))
        task = case.task()
        found = islice(Targets(task).affordable(counts), 3)
        if inequality := next(
            filter(None, (division_inequality(task, *pair, counts) for pair in found)), None
        ):
            assert not inequality.admits(counts)
            plans = [random_plan(case.fleet, counts, rng, lumpy) for lumpy in (50, 0.5, 0.01, 0.01)]
            assert not any(map(BruteForce(case, 1).plan_is_safe, plans))
            checked += 1
    assert checked
