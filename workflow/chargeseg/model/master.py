"""The defence (1), as the master problem (4) of column and constraint generation. Its data are

    capacity_mw [operator, bus]       L, the installed MW of the operators that some attack so far has hacked
    offered     [operator, segment]   whether the segment is in S_o, for every operator
    parts                             D: each operator's capacity at a bus is so many equal units

For the other operators only the number of segments matters. docs/model.md derives the cut.
"""

from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr
from linopy import LinearExpression, Model, Variable, merge

# An operator and the number of one of its segments.
Segment = tuple[str, int]


def eq_1_defence(capacity_mw: xr.DataArray, offered: xr.DataArray, parts: int) -> Model:
    """The fewest segments that hold all capacity.

    (1d) and (1e) ask for safety. They contain the adversary's own optimisation, which no MILP can state, so
    the cuts (5) take their place.
    """
    model = Model()
    model.add_variables(0, 1 * offered, name="used", binary=True)  # b
    eq_1a_fewest_segments(model)
    if capacity_mw.size:
        add_assignment(model, capacity_mw, offered, parts)
        eq_1b_only_used_segments(model)
        eq_1c_all_capacity_assigned(model, capacity_mw, parts)
    return model


def add_assignment(model: Model, capacity_mw: xr.DataArray, offered: xr.DataArray, parts: int) -> None:
    """`holds` is 1 if the segment has at least `unit` units at the bus. Its mean over `unit` is a.

    The paper's a is one integer. As binaries, its products with the multipliers of (5) are linear.
    """
    units = xr.DataArray(np.ones(parts, dtype=bool), {"unit": np.arange(1, parts + 1)})
    exists = offered.sel(operator=capacity_mw["operator"]) & (capacity_mw > 0) & units
    holds = model.add_variables(0, 1 * exists, name="holds", binary=True)
    _in_falling_order(model, holds, "unit", name="units in order")


def eq_1a_fewest_segments(model: Model) -> None:
    model.add_objective(model.variables["used"].sum())


def eq_1b_only_used_segments(model: Model) -> None:
    holds = model.variables["holds"].sel(unit=1, drop=True)
    used = model.variables["used"].sel(operator=holds.indexes["operator"])
    model.add_constraints(holds - used <= 0, name="(1b)")


def eq_1c_all_capacity_assigned(model: Model, capacity_mw: xr.DataArray, parts: int) -> None:
    units = model.variables["holds"].sum(["segment", "unit"])
    model.add_constraints(units == parts * (capacity_mw > 0), name="(1c)")


def eq_3_segments_in_order(model: Model) -> None:
    """Every operator uses its first segment. The paper has that from (1c), which we write only for some."""
    used = model.variables["used"]
    model.add_constraints(used.sel(segment=1, drop=True) == 1, name="(3) first")
    _in_falling_order(model, used, "segment", name="(3)")


def eq_4_master(capacity_mw: xr.DataArray, offered: xr.DataArray, parts: int) -> Model:
    """(4a) and (4b). Each attack then adds its (5), which is (4d).

    Our (5) asks for at most K overloads directly, so the eta of (4c) is not needed.
    """
    model = eq_1_defence(capacity_mw, offered, parts)
    eq_3_segments_in_order(model)
    if capacity_mw.size:
        break_symmetry(model, capacity_mw)
    return model


def break_symmetry(model: Model, capacity_mw: xr.DataArray) -> None:
    """Beyond the paper: no used segment is empty, and an operator's segments are numbered by size."""
    holds = model.variables["holds"]
    used = model.variables["used"].sel(operator=holds.indexes["operator"])
    model.add_constraints(holds.sum(["bus", "unit"]) - used >= 0, name="none empty")
    _in_falling_order(model, (holds * capacity_mw).sum(["bus", "unit"]), "segment", name="sizes in order")


def eq_5_feasibility_cut(model: Model, attack: xr.Dataset, hacked: Iterable[Segment], name: str) -> None:
    """No attack through the `hacked` segments overloads all of these K + 1 branches.

    The printed (5) replays one fixed change of load, with a power flow and binaries of its own. On another
    assignment that change can break the net limit (2e), and so cut off a safe plan. We let the adversary
    choose the load again. By duality it fails just if some multipliers `mu` of the branches, and `lam` of the
    net load, keep what the segments can add below the margins.

    `attack` has `ptdf[branch, bus]`, `margin_mw[branch]` and `net_mw` as in (2); `up[bus]` and `down[bus]`,
    by which a hacked MW can change the load; and `unit_mw[operator, bus]`, which is L / D.
    """
    lowest, highest = min(float(attack["ptdf"].min()), 0), max(float(attack["ptdf"].max()), 0)
    mu = model.add_variables(0, coords=[attack.indexes["branch"]], name=f"{name} mu")
    model.add_constraints(mu.sum() == 1, name=f"{name} simplex")
    # With no net limit, its multiplier is 0.
    is_limited = bool(np.isfinite(attack["net_mw"]))
    lam_rise = model.add_variables(0, highest * is_limited, name=f"{name} lam+")
    lam_fall = model.add_variables(0, -lowest * is_limited, name=f"{name} lam-")
    net_mw = float(attack["net_mw"]) if is_limited else 0
    excess_mw = net_mw * (lam_rise + lam_fall) - (mu * attack["margin_mw"]).sum()
    for operator, segment in hacked:
        here = attack.sel(operator=operator, drop=True)
        here = here.sel(bus=here["unit_mw"] > 0)
        holds = _holdings(model, operator, segment).sel(bus=here.indexes["bus"])
        per_mw = (mu * here["ptdf"]).sum("branch") - lam_rise + lam_fall
        # `phi` is the flow that a MW of the unit adds if the segment holds it, and 0 otherwise.
        phi = model.add_variables(0, coords=holds.coords, name=f"{name} phi {operator} {segment}")
        for way, change, extreme in (
            ("up", here["up"], here["ptdf"].max("branch") - lowest),
            ("down", -here["down"], here["ptdf"].min("branch") - highest),
        ):
            big_m = change * extreme
            model.add_constraints(phi - per_mw * change - big_m * holds >= -big_m, name=f"{phi.name} {way}")
        excess_mw = excess_mw + (phi * here["unit_mw"]).sum()
    model.add_constraints(excess_mw <= 0, name=name)


def eq_5_exclusion(
    model: Model, held: Mapping[Segment, xr.DataArray], name: str, counts: xr.DataArray | None = None
) -> None:
    """Rules out a known attack: one of its segments must lose some of the units that it `held[bus]`.

    It is weaker than the feasibility cut, but needs no duality and no tolerance, so it also holds under a
    user's constraints. With `counts[operator]`, it applies only to plans with just those numbers of segments.
    """
    kept, needed = [], 0
    for (operator, segment), units in held.items():
        holds = _holdings(model, operator, segment)
        kept.append((holds * (1 * (holds.coords["unit"] <= units))).sum())
        needed += int(units.sum())
    if counts is not None:
        used = model.variables["used"]
        kept.append((used * xr.where(used.coords["segment"] <= counts, 1, -1)).sum())
        needed += int(counts.sum())
    model.add_constraints(merge(kept) <= needed - 1, name=name)


def _holdings(model: Model, operator: str, segment: int) -> Variable:
    return model.variables["holds"].sel(operator=operator, segment=segment, drop=True)


def _in_falling_order(model: Model, values: Variable | LinearExpression, dim: str, name: str) -> None:
    if values.sizes[dim] > 1:
        later = values.isel({dim: slice(1, None)})
        earlier = values.isel({dim: slice(-1)}).assign_coords({dim: later.indexes[dim]})
        model.add_constraints(later - earlier <= 0, name=name)
