"""The adversary's problem (2), and the subproblem (6). `data` is one plan in one operating point:

    rise_mw, fall_mw [segment, bus]   how far one hacked segment can raise and lower the load
    copies           [segment]        how many equal segments the entry stands for; 1 if the model is changed
    ptdf             [branch, bus]    MW of flow per MW of load, once the generators have responded
    margin_mw        [branch]         from the flow before the attack up to the threshold F
    relief_mw        [branch]         no attack lowers the flow by more
    budget                            C^Hack, the number of segments that can be hacked
    net_mw                            LAA^max, the limit on the change of the total load; it may be infinite

`branch` has each direction of a branch on its own. While the equations are as printed, it has only those
that screening leaves within reach. Once they are edited, it has every branch with a rating.
"""

import math
from collections.abc import Callable

import xarray as xr
from linopy import LinearExpression, Model

from chargeseg.model.limits import TOLERANCE_MW


def eq_2_adversary(data: xr.Dataset, constrain: Callable[[Model], None] | None = None) -> Model:
    """The attack with the most overloads.

    `constrain` adds the user's constraints. It runs before the equations exist, so it cannot loosen them.
    """
    model = Model()
    add_variables(model, data)
    if constrain:
        constrain(model)
    eq_2b_budget(model, data)
    eq_2c_load_rise(model, data)
    eq_2d_load_fall(model, data)
    eq_2e_net_load(model, data)
    if data.sizes["branch"]:
        eq_2i_to_2l_overloads(model, data)
        eq_2a_most_overloads(model)
    return model


def add_variables(model: Model, data: xr.Dataset) -> None:
    """`hacked` is h, and `load_change` is l^pos - l^neg, summed over the operators at a bus.

    Unlike the paper, we merge equal segments and count how many are hacked, which removes their symmetry.
    """
    merged = bool((data["copies"] > 1).any())
    model.add_variables(0, data["copies"], name="hacked", integer=merged, binary=not merged)
    model.add_variables(coords=[data.indexes["bus"]], name="load_change")


def eq_2a_most_overloads(model: Model) -> None:
    model.add_objective(model.variables["overloaded"].sum(), sense="max")


def eq_2b_budget(model: Model, data: xr.Dataset) -> None:
    """At most `budget` segments are hacked."""
    model.add_constraints(model.variables["hacked"].sum() <= int(data["budget"]), name="(2b)")


def eq_2c_load_rise(model: Model, data: xr.Dataset) -> None:
    """The load at a bus rises by no more than its hacked chargers have idle: `rise_mw` is L (1 - C) C^ACT a.

    The paper has this for each operator. We sum over them, since the flows depend only on the sum.
    """
    most_mw = (model.variables["hacked"] * data["rise_mw"]).sum("segment")
    model.add_constraints(model.variables["load_change"] - most_mw <= 0, name="(2c)")


def eq_2d_load_fall(model: Model, data: xr.Dataset) -> None:
    """It falls by no more than they draw and can feed back: `fall_mw` is L C (1 + C^V2G) a."""
    most_mw = (model.variables["hacked"] * data["fall_mw"]).sum("segment")
    model.add_constraints(model.variables["load_change"] + most_mw >= 0, name="(2d)")


def eq_2e_net_load(model: Model, data: xr.Dataset) -> None:
    """The total load changes by at most `net_mw`, up or down."""
    net_mw, limit_mw = model.variables["load_change"].sum(), float(data["net_mw"])
    if math.isfinite(limit_mw):
        model.add_constraints(net_mw <= limit_mw, name="(2e) rise")
        model.add_constraints(net_mw >= -limit_mw, name="(2e) fall")


def eq_2f_to_2h_power_flow(model: Model, data: xr.Dataset) -> LinearExpression:
    """The flow that the attack adds to each branch.

    The nodal balance (2f), the DC flow (2g) and the frequency response (2h) fix the angles and the frequency
    for any load, so `grid/ptdf.py` solves them once and they become the PTDF.
    """
    return (model.variables["load_change"] * data["ptdf"]).sum("bus")


def eq_2i_to_2l_overloads(model: Model, data: xr.Dataset) -> None:
    """`overloaded` is u^P and u^N. It can be 1 only if the flow reaches the threshold: (2j) and (2l).

    (2i) and (2k) would force it to 1, which the objective does anyway. Each branch has the least M that
    is valid, since one large M lets the solver's tolerance pass for an overload.
    """
    overloaded = model.add_variables(coords=[data.indexes["branch"]], name="overloaded", binary=True)
    big_m = data["margin_mw"] - TOLERANCE_MW + data["relief_mw"]
    added_mw = eq_2f_to_2h_power_flow(model, data)
    model.add_constraints(added_mw - big_m * overloaded >= -data["relief_mw"], name="(2j), (2l)")


def eq_6_subproblem(
    data: xr.Dataset, at_least: int, at_most: int | None, constrain: Callable[[Model], None] | None = None
) -> Model:
    """(2), for an attack with `at_least` to `at_most` overloads. CCG needs only K + 1, and not the most.

    The paper raises the thresholds by epsilon in (6c) to (6f), so that master and subproblem agree on a flow
    that just meets one. That could call a plan safe that is not, so we keep them, and `eq_5_exclusion` in the
    master settles such a tie.
    """
    model = eq_2_adversary(data, constrain)
    overloads = model.variables["overloaded"].sum()
    model.add_constraints(overloads >= at_least, name="(6) at least")
    if at_most is not None:
        model.add_constraints(overloads <= at_most, name="(6) at most")
    return model
