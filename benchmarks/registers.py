"""Time and memory of reading chargers, at the size of the public files and at ten times that.

The files are made up, with about the rows and the width of the real ones. Fails unless ten times the rows
cost at most fifteen times as much, and unless each hostile file is refused sooner than a real one is read.
"""

import gzip
import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness import print_header, print_row

_MOST_GROWTH = 15
_OTHER_FIELDS = json.dumps({f"other_field_{n}": "some text" for n in range(33)})[1:-1]
# In a process of its own, and without the cost of importing.
_READER = """
import resource, sys, time
from chargeseg.errors import InputError
from chargeseg.io.registers.devices import read_devices
start = time.process_time()
try:
    devices = len(read_devices(sys.argv[1]).devices)
except InputError:
    devices = 0
print(devices, time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""
_TO_PARQUET = """
import sys, pyarrow.json, pyarrow.parquet
pyarrow.parquet.write_table(pyarrow.json.read_json(sys.argv[1]), sys.argv[2])
"""


class Cost(NamedTuple):
    devices: int
    cpu_seconds: float
    peak_mb: float


def _place(n: int) -> tuple[str, str]:
    site = n // 6
    return f"{47.5 + site % 499 / 200:.5f}", f"{6 + site // 499 / 200:.5f}"


def _write(path: Path, start: str, rows: Iterable[str], between: str = "\n", end: str = "\n") -> None:
    with path.open("w", encoding="utf-8") as stream:
        stream.write(start)
        stream.writelines(between * bool(n) + row for n, row in enumerate(rows))
        stream.write(end)


def irve_csv(path: Path, count: int) -> None:
    header = "nom_station,latitude,longitude,puissance_nominale,nom_operateur" + ",other" * 12
    rows = (
        f"Gare {n // 6},{','.join(_place(n))},22.0,Réseau {n // 6 % 300}" + ",some text" * 12
        for n in range(count)
    )
    _write(path, header + "\n", rows)


def irve_lines(path: Path, count: int) -> None:
    rows = (
        f'{{"nom_operateur": "Réseau {n // 6 % 15}", "id_pdc_itinerance": "FRABCE{n}", '
        f'"coordonneesXY": "[{_place(n)[1]}, {_place(n)[0]}]", "puissance_nominale": "50.0", '
        f"{_OTHER_FIELDS}}}"
        for n in range(count)
    )
    _write(path, "", rows)


def irve_parquet(path: Path, count: int) -> None:
    lines = path.with_suffix(".jsonl")
    irve_lines(lines, count)
    # A child inherits our peak memory, so we must stay small.
    subprocess.run([sys.executable, "-c", _TO_PARQUET, lines, path], check=True)


def afdc_csv(path: Path, count: int) -> None:
    header = "ID,EV Network,EV Level2 EVSE Num,EV DC Fast Count,Latitude,Longitude" + ",other" * 59
    rows = (f"{n},Network {n % 19},2,4,{','.join(_place(6 * n))}" + ",text" * 59 for n in range(count))
    _write(path, header + "\n", rows)


def ocpi_json(path: Path, count: int) -> None:
    labels = {"id": "1", "standard": "CHADEMO", "format": "CABLE", "power_type": "DC", "tariff_ids": ["t"]}
    connector = {**labels, "max_voltage": 500, "max_amperage": 400, "max_electric_power": 150_000}

    def location(first: int) -> str:
        place = dict(zip(("latitude", "longitude"), _place(first), strict=True))
        evse = {"status": "AVAILABLE", "coordinates": place, "connectors": [connector, connector]}
        evses = [{"uid": str(n), **evse} for n in range(first, min(first + 15, count))]
        return json.dumps({"id": str(first), "operator": {"name": "A"}, "coordinates": place, "evses": evses})

    _write(path, '{"data": [', map(location, range(0, count, 15)), ",", '], "status_code": 1000}')


def bnetza_json(path: Path, count: int) -> None:
    evses = json.dumps([{"connectors": [{"max_electric_power_connector": 22}] * 2}] * 2)
    rows = (
        f'{{"id": {n}, "operator": {{"companyName": "Werke {n % 11}"}}, "max_electric_power_station": 44, '
        f'"coordinates": {{"latitude": {_place(n)[0]}, "longitude": {_place(n)[1]}}}, "evses": {evses}}}'
        for n in range(count)
    )
    _write(path, '{"chargingStations": [', rows, ",", "]}")


def gzip_bomb(path: Path) -> None:
    part = gzip.compress((b"A,1," + b"2" * 9_995 + b"\n") * 1_000)
    path.write_bytes(gzip.compress(b"operator,bus,power_kw\n") + part * 300)


def unusable_rows(path: Path) -> None:
    path.write_bytes(b"operator,bus,power_kw\n" + b"A,1,x\n" * 4_900_000)


_FORMS: dict[str, tuple[Callable[[Path, int], None], int]] = {
    "IRVE, CSV": (irve_csv, 149_112),
    "IRVE, JSON lines": (irve_lines, 29_109),
    "IRVE, Parquet": (irve_parquet, 29_109),
    "AFDC, CSV": (afdc_csv, 5_754),
    "OCPI, JSON": (ocpi_json, 4_063),
    "BNetzA, JSON": (bnetza_json, 918),
}
_HOSTILE = {"3 GB in a gzip file of 3 MB": gzip_bomb, "4.9 million unusable rows": unusable_rows}


def measure(name: str, path: Path, expected_devices: int) -> Cost:
    ran = subprocess.run([sys.executable, "-c", _READER, path], stdout=subprocess.PIPE, text=True, check=True)
    devices, seconds, peak = ran.stdout.split()
    cost = Cost(int(devices), float(seconds), int(peak) / (2**20 if sys.platform == "darwin" else 2**10))
    print_row([name, f"{cost.devices:,}", f"{cost.cpu_seconds:.1f}", f"{cost.peak_mb:,.0f}"])
    if cost.devices != expected_devices:
        sys.exit(f"{name}: expected {expected_devices:,} devices.")
    return cost


def main() -> None:
    print_header("File", "Devices", "CPU s", "Peak MB")
    failures, slowest_seconds = [], 0.0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "chargers")
        for name, (write, count) in _FORMS.items():
            costs = []
            for devices in (count, 10 * count):
                write(path, devices)
                costs.append(measure(name, path, devices))
            small, large = costs
            slowest_seconds = max(slowest_seconds, small.cpu_seconds)
            if max(large.cpu_seconds / small.cpu_seconds, large.peak_mb / small.peak_mb) > _MOST_GROWTH:
                failures.append(f"{name}: the cost grows faster than the rows.")
        for name, write_hostile in _HOSTILE.items():
            write_hostile(path)
            if measure(name, path, 0).cpu_seconds > slowest_seconds:
                failures.append(f"{name}: is refused too slowly.")
    sys.exit("\n".join(failures) or None)


if __name__ == "__main__":
    main()
