from dataclasses import replace

import numpy as np
import pytest

from cases import equal_devices, points_of, random_case, threat_model_of
from chargeseg.algorithms.task import Task
from chargeseg.algorithms.threat import needs_net_limit
from chargeseg.algorithms.verdict import assess
from chargeseg.config.defence import DefenceSettings
from chargeseg.errors import InputError
from chargeseg.model.segmentation import Segmentation
from chargeseg.policies.sweeps import shared_backends
from chargeseg.policies.weighted_cap.design import design_rule
from small_studies import BUDGET, LINES, SmallStudy


@pytest.mark.slow
def test_no_plan_is_safe_where_an_attack_may_take_an_emulated_link_to_its_range(tmp_path):
    threat_model = SmallStudy(0, tmp_path).analysis()._stages.threat_model("base", BUDGET)
    in_reach = np.unique(np.concatenate([each.branch for each in threat_model.screened_points.values()]))

    def verdict(link):
        points = replace(threat_model.points["base"], emulated=np.array([link]))
        screened_points = replace(threat_model, points={"base": points}).screened_points
        return assess(screened_points, Segmentation.even(threat_model.fleet), len(LINES) - 1).summary()

    assert verdict(np.setdiff1d(range(len(LINES)), in_reach)[0])["verdict"] == "safe"
    assert verdict(in_reach[0])["verdict"] == "unproven"


def with_links(seed, *links):
    case = random_case(seed, headroom_mw=(4, 20))
    return threat_model_of(case, points_of([case.state], case.coincidence, emulated=np.array(links, int)))


def test_nor_is_any_bound_on_a_stronger_attacker_claimed():
    for links, needed in (((), False), ((0,), None)):
        model = with_links(3, *links)
        assert needs_net_limit(model, Segmentation.even(model.fleet), 3) is needed
    for links, size in (((), 2), ((4,), 1)):
        model = with_links(5, *links)
        assert shared_backends(model, equal_devices(model, 1).assign(segment="1"), 3, 2)["safe_up_to"] == size


def test_no_rule_may_tolerate_an_overload_that_could_be_a_link_at_its_range():
    model = with_links(3, *range(11))

    def rule(tolerated):
        task = Task(model.screened_points, DefenceSettings(max_overloads=tolerated), model.solver)
        return design_rule(task, [*model.screened_points.values()], equal_devices(model))[0]

    assert rule(0).corridors
    with pytest.raises(InputError, match=r"max_overloads.*HVDC"):
        rule(1)
