"""An operator's state with a seeded fleet, from the files to the report.

python -m benchmarks.real_grid CGMES-RealGrid.zip
"""

import argparse
import logging
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from benchmarks.harness import print_header, print_row, snakemake
from chargeseg.files import read_json
from chargeseg.io.grids.networks import read_network

DEVICES, OPERATORS = 20_000, 40


def write_study(source: Path, folder: Path) -> None:
    """Chargers lie where the load is, with a third of its power. The n-th operator has 1/n of the first's."""
    network, random = read_network(source), np.random.default_rng(0)
    load_mw, rank = network.loads.groupby("bus")["p_set"].sum().clip(lower=0), 1 / np.arange(1, OPERATORS + 1)
    table = {
        "operator": random.choice([f"Operator {n}" for n in range(OPERATORS)], DEVICES, p=rank / rank.sum()),
        "bus": random.choice(load_mw.index, DEVICES, p=load_mw / load_mw.sum()),
        "power_kw": round(1000 * load_mw.sum() / 3 / DEVICES),
    }
    pd.DataFrame(table).to_csv(folder / "chargers.csv", index=False)
    study = {
        "grid": {"source": str(source)},
        "charging": {"source": "chargers.csv", "hackable_operators": "all", "coincidence": 0.2},
        "attack": {"budgets": [5], "net_limit_mw": 3000},
        "defence": {"max_overloads": 2},
    }
    (folder / "real.yaml").write_text(yaml.safe_dump({"paper_studies": False, "studies": {"real": study}}))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("state", type=Path)
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as name:
        write_study(parser.parse_args().state.resolve(), folder := Path(name))
        cost = snakemake("--cores", "2", "--configfile", "real.yaml", folder=folder)
        table = "results/real/plans/all-5/deployable/margins/summary.json"
        table_cost = snakemake(table, "--cores", "2", "--configfile", "real.yaml", folder=folder)
        margins = read_json(folder / table)
        files = ("grid/source.json", "threat/base-5.json", "plans/all-5/deployable/summary.json")
        grid, threat, plan = (read_json(folder / "results/real" / file) for file in files)
    print_header("Buses", "Overloads, found to bound", "Added segments", "s", "Peak MB")
    found, size = f"{threat['overloads']} to {threat['upper_bound']}", plan["added_segments"]
    figures = (f"{cost.seconds:.0f}", f"{cost.peak_mb:,.0f}")
    print_row([f"{grid['buses']:,}", found, f"{size}, {plan['devices']['verdict']}", *figures])
    print(
        f"\nIts line limits then take {table_cost.seconds:.0f} s and {table_cost.peak_mb:,.0f} MB."
        f" They have margins on {margins['lines']:,} lines, and their verdict is {margins['verdict']}."
    )


if __name__ == "__main__":
    main()
