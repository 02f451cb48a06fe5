from dataclasses import replace

import numpy as np

from chargeseg.algorithms.verdict import assess
from chargeseg.model.segmentation import Segmentation
from small_studies import BUDGET, LINES, SmallStudy


def test_no_plan_is_safe_where_an_attack_may_take_an_emulated_link_to_its_range(tmp_path):
    threat_model = SmallStudy(0, tmp_path).analysis()._chain.threat_model("base", BUDGET)
    in_reach = np.unique(np.concatenate([each.branch for each in threat_model.screened_points.values()]))

    def verdict(link):
        points = replace(threat_model.points["base"], emulated=np.array([link]))
        screened_points = replace(threat_model, points={"base": points}).screened_points
        return assess(screened_points, Segmentation.even(threat_model.fleet), len(LINES) - 1).summary()

    assert verdict(np.setdiff1d(range(len(LINES)), in_reach)[0])["verdict"] == "safe"
    assert verdict(in_reach[0])["verdict"] == "unproven"
