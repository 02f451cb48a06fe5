import json

import pandas as pd

from chargeseg.bundle import ROOT


def test_example_replays_threats_and_plans_on_a_placed_grid(tmp_path, shell):
    places = "".join(f"{bus},{47 + bus / 10},{8 + bus % 3 / 10}\n" for bus in range(1, 7))
    (tmp_path / "places.csv").write_text("bus,latitude,longitude\n" + places)
    (tmp_path / "placed.yaml").write_text("studies: {valley: {grid: {coordinates: places.csv}}}")
    shell(
        f"cp '{ROOT}'/config/examples/ac-check/* . && "
        "chargeseg run results/valley/ac/check.json --cores 1 --configfile valley.yaml placed.yaml"
    )
    results = tmp_path / "results" / "valley"
    check = json.loads((results / "ac" / "check.json").read_text())
    replayed = {attack["result"] for attack in check["attacks"]}
    assert {"threat/evening-1.json", "plans/all-1/deployable/summary.json"} <= replayed
    assert "plans/all-1/unsegmented/reserve/evening.json" in replayed
    assert (check["not_converged"], check["flagged"] > 0) == (0, True)
    assert set(pd.read_csv(results / "ac" / "branches.csv").result) == replayed
    assert pd.read_csv(results / "grid" / "buses.csv").latitude.iloc[0] == 47.1
