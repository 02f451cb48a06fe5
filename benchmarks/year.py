"""A seeded year of SciGrid with every operator: audits of two plans, their certificate, and a new plan.

python -m benchmarks.year scigrid-de.nc [--hours 100 8760] [--configfile FILE]

It audits the plans of germany_full, so build that study first.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa
import yaml
from scipy.signal import lfilter
from scipy.special import ndtr

from benchmarks.harness import print_header, print_row, snakemake
from chargeseg import verify
from chargeseg.bundle import ROOT
from chargeseg.files import read_json
from chargeseg.io.grids.components import quiet_pypsa

STUDY = "benchmark_year"
RESULTS = Path("results", STUDY)
AUDITED = ("deployable", "rule")
_YEAR = pd.date_range("2030-01-01", periods=8760, freq="h")


def weather() -> pd.DataFrame:
    """By hour, within the range of the paper's scenarios: `load_scale`, `wind_scale` and `solar_scale`."""
    random = np.random.default_rng(2030)

    def drifting(hours: float) -> np.ndarray:
        """Even from 0 to 1, with a memory of about so many hours."""
        kept = np.exp(-1 / hours)
        return ndtr(lfilter([np.sqrt(1 - kept**2)], [1, -kept], random.normal(size=len(_YEAR))))

    winter = (1 + np.cos(2 * np.pi * _YEAR.dayofyear.to_numpy() / 365)) / 2
    noon = -np.cos(2 * np.pi * _YEAR.hour.to_numpy() / 24)
    columns = {
        "load": 1 + 0.8 * (0.4 * (1 + noon) / 2 + 0.25 * winter + 0.35 * drifting(12)),
        "wind": 0.05 + 0.77 * drifting(30) ** (2 - winter),
        "solar": 0.68 * np.maximum(noon - 0.3 * winter, 0) * (0.3 + 0.7 * drifting(12)),
    }
    return pd.DataFrame(columns, _YEAR)


@quiet_pypsa()
def write_grid(source: Path, path: Path, count: int) -> None:
    """SciGrid's own day, and then so many hours, spread evenly over the year."""
    network = pypsa.Network(source)
    hours = weather().iloc[np.linspace(0, len(_YEAR) - 1, count).round().astype(int)]
    load_mw, available = network.loads_t.p_set, network.generators_t.p_max_pu
    is_solar = (network.generators.carrier[available.columns] == "Solar").to_numpy()
    more_load_mw = np.outer(hours["load"], load_mw.loc["2011-01-01 05:00"])
    more_available = np.where(is_solar, hours[["solar"]], hours[["wind"]])
    network.set_snapshots(network.snapshots.append(hours.index))
    network.loads_t.p_set.loc[hours.index, load_mw.columns] = more_load_mw
    network.generators_t.p_max_pu.loc[hours.index, available.columns] = more_available
    network.export_to_netcdf(path)


def write_study(folder: Path, plans: Path) -> Path:
    study = {
        "extends": "germany_full",
        "grid": {"source": str(folder / "grid.nc")},
        "scenarios": {"day": {"snapshots": {"last": "2011"}}, "year": {"snapshots": {"first": "2030"}}},
        "audits": {name: {"source": str(plans / name / "devices.csv"), "budgets": [10]} for name in AUDITED},
    }
    (folder / "year.yaml").write_text(yaml.safe_dump({"studies": {STUDY: study}}), encoding="utf-8")
    return folder / "year.yaml"


def finding(file: Path) -> str:
    if file.suffix != ".json":
        return ""
    result = read_json(file)
    case = result.get("devices", result)["scenarios"]["year"]
    hours = np.bincount(case["by_snapshot"]["overloads"]).tolist()
    text = f"{result['added_segments']} added, {result.get('devices', result)['verdict']}"
    text += f", at least {result['added_lower_bound']}" if "added_lower_bound" in result else ""
    return f"{text}; hours with 0, 1, … overloads: {hours}"


def measure(count: int, options: argparse.Namespace) -> None:
    stages = {
        "Read the files and dispatch": "dispatch/year.nc",
        **{f"Audit `{name}`": f"audits/{name}/year-10.json" for name in AUDITED},
        **({} if options.no_plan else {"A new `deployable`": "plans/all-10/deployable/summary.json"}),
    }
    shutil.rmtree(RESULTS, ignore_errors=True)
    with tempfile.TemporaryDirectory() as folder:
        write_grid(options.grid, Path(folder, "grid.nc"), count)
        overlays = [*options.configfile, str(write_study(Path(folder), options.plans.resolve()))]
        for stage, file in stages.items():
            arguments = (str(RESULTS / file), "--cores", "2", "--configfile", *overlays)
            cost = snakemake(*arguments, checkout=options.checkout)
            figures = (f"{value:,.0f}" for value in (cost.seconds, cost.cpu_seconds, cost.peak_mb))
            print_row([f"{count:,}", stage, *figures, finding(RESULTS / file)])
    for certificate in sorted(RESULTS.glob("audits/*/*/certificate.json")):
        started = time.perf_counter()
        subprocess.run([sys.executable, verify.__file__, certificate.parent], check=True, capture_output=True)
        stage, seconds = f"Verify `{certificate.parts[-3]}`", time.perf_counter() - started
        print_row([f"{count:,}", stage, f"{seconds:,.0f}", "", "", f"{certificate.stat().st_size:,} bytes"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grid", type=Path, help="scigrid-de.nc")
    parser.add_argument("--hours", type=int, nargs="+", default=[len(_YEAR)])
    parser.add_argument("--configfile", nargs="+", default=[])
    parser.add_argument("--plans", type=Path, default=Path("results/germany_full/plans/all-10"))
    parser.add_argument("--checkout", type=Path, default=ROOT, help="measure that checkout's workflow")
    parser.add_argument("--no-plan", action="store_true", help="only audit")
    options = parser.parse_args()
    if not all(2 <= count <= len(_YEAR) for count in options.hours):
        parser.error(f"--hours must be from 2 to {len(_YEAR)}")
    print_header("Hours", "Stage", "s", "CPU s", "Peak MB", "Finding")
    for count in options.hours:
        measure(count, options)


if __name__ == "__main__":
    main()
