import io
import json
import logging

import pytest

from chargeseg import Analysis
from gridcases import ROOT

pypowsybl = pytest.importorskip("pypowsybl")
EXAMPLE = ROOT / "config/examples/operator"


@pytest.mark.slow
def test_openrao_reads_the_crac_and_finds_our_margins(tmp_path):
    from pypowsybl import rao

    logging.getLogger("powsybl").setLevel(logging.ERROR)
    # With no charger in use, the study's state is the file's, which OpenRAO solves by itself.
    study = {
        "grid": {"source": str(EXAMPLE / "state.uct")},
        "charging": {"source": str(EXAMPLE / "chargers.csv"), "coincidence": 0},
        "scenarios": {"base": {"outages": "all"}},
    }
    analysis = Analysis("state", {"paper_studies": False, "studies": {"state": study}})
    margins = analysis.margins(analysis.plan("unsegmented", 2))
    margins.write(tmp_path)
    assert margins.summary["lines"] and margins.summary["extra_cost"] is None

    network = pypowsybl.network.load(EXAMPLE / "state.uct")
    crac = rao.Crac.from_file_source(network, str(tmp_path / "crac.json"))
    in_dc = {"version": "1.0", "load-flow-parameters": {"version": "1.9", "dc": True}}
    search = {"load-flow-and-sensitivity-computation": {"sensitivity-parameters": in_dc}}
    settings = rao.Parameters().to_json() | {"extensions": {"open-rao-search-tree-parameters": search}}
    parameters = rao.Parameters.from_buffer_source(io.BytesIO(json.dumps(settings).encode()))
    found = rao.create_rao().run(crac=crac, network=network, parameters=parameters).get_flow_cnec_results()
    found = found[(found.optimized_instant == "initial") & (found.side == "ONE")].set_index("cnec_id")

    points = analysis._stages.points("base")
    flow_mw = dict(zip(points.branch, points.flow_mw[0], strict=True))
    limit_mw = margins.table.set_index(["branch", "outage", "direction"]).limit_mw.to_dict()
    assert len(found) == len(margins.crac["flowCnecs"]) > len(flow_mw)
    for name, row in found.iterrows():
        branch, _, outage = name.partition(" after ")
        forward_mw, backward_mw = (
            limit_mw.get((branch, outage, way), limit_mw[branch, "", way]) for way in ("forward", "backward")
        )
        assert row.margin == pytest.approx(min(forward_mw - row.flow, backward_mw + row.flow), abs=1e-3)
        assert outage or row.flow == pytest.approx(flow_mw[branch], abs=0.1)
