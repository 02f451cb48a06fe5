"""Balanced clustering (7) of one operator's buses into segments. Its data are per unit:

size     [bus]          L, the operator's installed capacity
distance [bus, other]   d, the electrical distance: the reactance between the two buses
"""

import numpy as np
import xarray as xr
from linopy import Model


def eq_7_clustering(size: xr.DataArray, distance: xr.DataArray, segments: int, weight: float) -> Model:
    """`weight` is lambda. Segments are interchangeable, so the n-th bus is offered only the first n."""
    model = Model()
    coords = {"bus": size.indexes["bus"], "segment": np.arange(1, segments + 1)}
    model.add_variables(0, xr.DataArray(np.tri(size.size, segments), coords), name="member", binary=True)  # a
    model.add_variables(0, name="imbalance")  # kappa
    eq_7b_each_bus_assigned(model)
    eq_7c_imbalance(model, size, segments)
    eq_7a_spread_and_imbalance(model, distance, weight)
    return model


def eq_7a_spread_and_imbalance(model: Model, distance: xr.DataArray, weight: float) -> None:
    """The distances within segments, plus `weight` times the imbalance.

    `together` is 1 if two buses share a segment. A lower bound on it is enough, as no distance is negative.
    """
    member = model.variables["member"]
    is_pair = distance.copy(data=np.tri(len(distance), k=-1))
    coords = [*distance.indexes.values(), member.indexes["segment"]]
    together = model.add_variables(0, coords=coords, name="together")
    model.add_constraints(together - (member + member.rename(bus="other")) * is_pair >= -1, name="(7a)")
    model.add_objective((together * 2 * distance).sum() + weight * model.variables["imbalance"])


def eq_7b_each_bus_assigned(model: Model) -> None:
    model.add_constraints(model.variables["member"].sum("segment") == 1, name="(7b)")


def eq_7c_imbalance(model: Model, size: xr.DataArray, segments: int) -> None:
    """The imbalance is the amount by which the largest segment exceeds an even share."""
    held = (model.variables["member"] * size).sum("bus")
    model.add_constraints(held - model.variables["imbalance"] <= float(size.sum()) / segments, name="(7c)")
