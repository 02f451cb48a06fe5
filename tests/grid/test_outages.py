import numpy as np
import pytest

from chargeseg.errors import InfeasibleDispatchError, InputError
from chargeseg.grid.dispatch.solved import operating_points
from chargeseg.io.grids.components import quiet_pypsa
from chargeseg.io.grids.networks import read_network
from gridcases import outputs_mw, run, triangle_file
from random_grids import random_network


@pytest.mark.parametrize("seed", range(2))
@quiet_pypsa()
@pytest.mark.slow
def test_costs_are_pypsas_and_ratings_hold_with_each_branch_removed(seed):
    network = random_network(seed, hours=2)
    result = run(network, snapshots="all", outages="all", shedding_cost=400, load_scale=1.5)
    assert result.cost > run(network, snapshots="all", shedding_cost=400, load_scale=1.5).cost + 1
    assert result.summary()["uncovered_outages"] == [f"Line {network.lines.index[-1]}"]
    assert result.summary()["uncovered_outages"][0] in result.warnings[-1]

    points = operating_points(result.network)
    assert len(points.outages) == len(points.branch) - 1
    incidence = np.eye(len(points.bus))[points.from_bus] - np.eye(len(points.bus))[points.to_bus]
    for lost in points.outages:
        susceptance = points.susceptance_mw_per_rad * (np.arange(len(points.branch)) != lost)
        shifted_mw = points.injection_mw + (susceptance * points.shift_rad) @ incidence
        angles = shifted_mw @ np.linalg.pinv(incidence.T @ (susceptance[:, None] * incidence), rcond=1e-10)
        flow_mw = susceptance * (angles @ incidence.T - points.shift_rad)
        assert (np.abs(flow_mw) <= points.rating_mw + 1e-5).all()

    theirs = result.network.copy()
    lost = theirs.passive_branches().index.drop(("Line", network.lines.index[-1]))
    theirs.optimize.optimize_security_constrained(branch_outages=lost, io_api="direct", output_flag=False)
    assert result.cost == pytest.approx(theirs.objective, rel=1e-7)


def test_only_the_listed_outages_count(tmp_path):
    network = read_network(triangle_file(tmp_path))
    assert outputs_mw(run(network, outages=["Line 3"]))["1"] == pytest.approx(90)
    assert outputs_mw(run(network, outages=["Line 1"]))["1"] == pytest.approx(60)
    with pytest.raises(
        InfeasibleDispatchError, match=r"20.0 MW at bus '3'.*Line 3 after the loss of Line [12]"
    ):
        run(network, outages="all", load_scale=1.2)
    with pytest.raises(InputError, match=r"no branch '2' in service\. Did you mean 'Line 2'"):
        run(network, outages=["2"])
    with pytest.raises(InputError, match="listed twice"):
        run(network, outages=["Line 1", "Line 1"])


def test_too_many_outages_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("chargeseg.grid.circuit._MAX_FACTORS", 6)
    with pytest.raises(InputError, match="List at most 2"):
        run(read_network(triangle_file(tmp_path)), outages="all")
