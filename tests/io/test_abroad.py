"""The examples for France and California, on the real files."""

import pandas as pd
import pytest
import yaml

from chargeseg import Analysis
from chargeseg.bundle import ROOT
from chargeseg.config.loading import over_the_paper
from chargeseg.io.siting import outside_boundary


def example(name):
    return yaml.safe_load((ROOT / "config" / "examples" / f"{name}.yaml").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", ["france", "california"])
def test_an_example_is_valid_and_runs_alone(name):
    assert list(over_the_paper(example(name)).studies) == [name]


def test_the_threat_to_france(data_dir):
    config = example("france")
    study = config["studies"]["france"]
    study["grid"]["source"] = str(data_dir / "abroad" / "pantagruel-france.json")
    study["charging"]["source"] = str(data_dir / "abroad" / "irve-qualicharge.json.gz")
    france = Analysis("france", config)
    assert france.fleet["operator"].nunique() == 15
    assert france.fleet["capacity_mw"].sum() == pytest.approx(3963.5655)
    threats = [france.threat(scenario, budget) for scenario in ("full", "reduced") for budget in (2, 10)]
    assert [threat["overloads"] for threat in threats] == [1, 2, 0, 1]
    assert [threat["upper_bound"] for threat in threats] == [1, 2, 0, 1]


def test_the_outline_of_california_agrees_with_the_stations_addresses(data_dir):
    stations = pd.read_csv(data_dir / "abroad" / "afdc-us-fast-2022-01.csv.gz", low_memory=False)
    area = example("california")["studies"]["california"]["charging"]["area"]
    is_outside = outside_boundary(stations[["Longitude", "Latitude"]].to_numpy(), area)
    # One station with a Californian address has its coordinates in Maryland.
    assert stations.loc[~is_outside, "State"].value_counts().to_dict() == {"CA": 1557}
