from itertools import product

import numpy as np
import pytest

from chargeseg.policies.margins.curve import _counts_for_step, _least_sum
from small_studies import BUDGET, LINES, USE, V2G, SmallStudy, segments_mw

CURVE = [f"margin_{added}" for added in (0, 1, 2, 4)]


def top_sum(values, counts, budget):
    return np.sort(np.repeat(values / counts, counts))[-budget:].sum()


@pytest.mark.parametrize("seed", range(20))
def test_the_least_sum_and_the_counts_for_a_step_against_brute_force(seed):
    rng = np.random.default_rng(seed)
    values, most, budget = rng.uniform(1, 10, 4) ** 2, rng.integers(1, 6, 4), int(rng.integers(1, 4))
    every = np.array(list(product(*(range(1, each + 1) for each in most))))
    sums, added = np.array([top_sum(values, counts, budget) for counts in every]), (every - 1).sum(axis=1)
    least = sums[added <= 3].min()
    assert 0.97 * least <= _least_sum(values, most, budget, 3) <= least + 1e-9
    counts = _counts_for_step(values, most, budget, 1.02 * least)
    assert (
        top_sum(values, counts, budget) <= 1.02 * least and (counts - 1).sum() <= added[sums <= least].min()
    )


@pytest.mark.parametrize(("seed", "outages"), [(0, None), (1, None), (2, LINES[:3])])
@pytest.mark.slow
def test_more_segments_never_cost_more_and_no_plan_beats_the_bound(seed, outages, tmp_path):
    small = SmallStudy(seed, tmp_path, rating_mw=80 if outages else 60)
    analysis = small.analysis(scenario={"outages": outages}, defence={"plans": {"all-2": CURVE}})
    plans = [analysis.plan(name, BUDGET) for name in CURVE]
    tables = [analysis.margins(plan).summary for plan in plans]
    costs = [table["extra_cost"] for table in tables]
    assert all(table["safe"] for table in tables)
    assert costs == sorted(costs, reverse=True) and costs[-1] < 0.8 * costs[0]
    assert all(plan.summary["added_segments"] <= int(plan.summary["method"][7:]) for plan in plans)
    assert all(
        0 < plan.summary["curve"]["lower_bound_cost"] <= cost
        for plan, cost in zip(plans[1:3], costs[1:3], strict=True)
    )
    for _ in range(3):
        devices = plans[0].devices
        divided = devices.operator == small.rng.choice(list("AB"))
        other = devices.assign(segment=(1 + divided * small.rng.integers(0, 2, 12)).astype(str))
        cost = analysis.margins(type(plans[0])(plans[0].summary, None, other)).summary["extra_cost"]
        assert cost >= plans[1].summary["curve"]["lower_bound_cost"]


@pytest.mark.slow
def test_the_threshold_and_whole_sites_are_honoured(tmp_path):
    small = SmallStudy(0, tmp_path)
    small.devices.assign(site=small.devices.bus).to_csv(tmp_path / "chargers.csv", index=False)
    size_mw = small.devices.groupby("operator").power_kw.sum() / 1000
    analysis = small.analysis(defence={"keep_sites_together": True, "divide_from_mw": float(size_mw.max())})
    plan = analysis.plan("margin_6", BUDGET)
    counts = plan.devices.groupby("operator").segment.nunique()
    assert list(counts.index[counts > 1]) == [size_mw.idxmax()] and analysis.margins(plan).summary["safe"]
    assert (plan.devices.groupby(["operator", "bus"]).segment.nunique() == 1).all()


@pytest.mark.slow
def test_a_step_limit_is_met_even_where_that_takes_more_segments(tmp_path):
    analysis = SmallStudy(0, tmp_path).analysis(defence={"max_step_mw": 16})
    plan = analysis.plan("margin_1", BUDGET)
    assert np.sort(segments_mw(plan.devices).sum(axis=1))[-BUDGET:].sum() * (1 + USE * V2G) <= 16
    assert analysis.margins(plan).summary["safe"] and "max_step_mw" in " ".join(plan.summary["notes"])
