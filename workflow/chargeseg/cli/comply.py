"""`chargeseg comply`"""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from chargeseg.errors import InputError

if TYPE_CHECKING:
    from chargeseg.policies.weighted_cap.comply import Compliance

# 1 is for input that cannot be used, and argparse takes 2.
BREACH = 3


def main(arguments: list[str]) -> int:
    options = vars(_parser().parse_args(arguments))
    out = options.pop("out")
    options |= {name: dict(options[name]) for name in ("columns", "port_kw")}
    # These load after the arguments are parsed, so that --help and a mistyped flag are answered at once.
    from chargeseg.config.methods import RULE_FILES
    from chargeseg.csvfiles import write_csv
    from chargeseg.policies.weighted_cap.comply import comply

    inputs = [options["chargers"], *(options["rule"] / name for name in RULE_FILES)]
    if out.exists() and any(path.exists() and out.samefile(path) for path in inputs):
        raise InputError(f"--out {out}: is one of the inputs, which would be lost. Name another file.")
    if out.is_dir() or out.suffix.lower() in (".xlsx", ".xls", ".ods", ".json", ".parquet", ".gz", ".zip"):
        raise InputError(f"--out {out}: should name a CSV file.")
    result = comply(**options)
    several = result.devices["operator"].nunique() > 1
    try:
        write_csv(out, result.devices[["device", "segment", *(["operator"] if several else [])]])
    except OSError as error:
        raise InputError(f"--out {out}: cannot be written ({error.strerror}).") from None
    for note in result.notes:
        print(f"Warning: {note}", file=sys.stderr)
    print(*result.breaches, *_finding(result), f"Wrote {out}.", sep="\n")
    return 0 if result.complies else BREACH


def _finding(result: "Compliance") -> list[str]:
    from chargeseg.report.sentences import notes  # slow to import

    segments, capacity_mw = result.segments, result.devices["power_kw"].sum() / 1000
    lines = [f"Devices: {len(result.devices):,}, with {capacity_mw:,.3f} MW. Segments: {len(segments):,}."]
    if result.filled == len(result.devices):
        lines.append("No device had a segment. If a column holds them, pass --column segment=HEADING.")
    if result.filled:
        is_least = result.opened == result.fewest_possible
        bound = "the fewest possible" if is_least else f"at least {result.fewest_possible:,} are needed"
        lines.append(f"Empty cells filled: {result.filled:,}. New segments: {result.opened:,} ({bound}).")
    if result.divided_sites:
        lines.append(f"Sites that are divided among segments: {result.divided_sites:,}.")
    covered = notes("coverage.statement", result.coverage) if result.coverage and result.as_published else []
    return [*lines, _verdict(result), *covered]


def _verdict(result: "Compliance") -> str:
    rule = "the rule" if result.as_published else "the CHANGED rule"
    if not result.complies:
        return (
            f"FAILED: {rule} is broken by {len(result.breaches):,} of the segments. "
            "To have some of their devices moved, empty those cells and run again."
        )
    if not result.corridors:
        return f"Nothing to check: {rule} has no corridors, and holds only for the fleet it was made for."
    unproven = "" if result.as_published else " It is not the published rule, so this proves nothing safe."
    fullest = result.segments["load"].max()
    return f"Every segment keeps to {rule}. The fullest is at {fullest:.2%} of it.{unproven}"


# argparse puts the names of these three into its messages.
def heading(text: str) -> tuple[str, str]:
    name, value = text.split("=", 1)
    return name.strip(), value


def port(text: str) -> tuple[str, float]:
    kind, power_kw = heading(text)
    return kind, float(power_kw)


def distance(text: str) -> float:
    if not float(text) > 0:
        raise ValueError
    return float(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="chargeseg comply",
        description="Check an operator's segments against a rule, and fill the empty cells of its column "
        "`segment`. No device that has a segment is moved.",
        epilog=f"Exits with 0 if all segments keep to the rule, {BREACH} if not, and 1 on bad input.",
    )
    add = parser.add_argument
    add("rule", metavar="RULE", type=Path, help="the folder with rule.csv, buses.csv and rule.json")
    add("chargers", metavar="CHARGERS", type=Path, help="a table of devices, by bus or by coordinates")
    add("--out", metavar="FILE", type=Path, required=True, help="the CSV file to write: device, segment")
    add("--keep-sites-together", action="store_true", help="give all open devices of a site one segment")
    add("--one-operator", action="store_true", help="take all rows as one operator's, whatever they name")
    add("--fleet", metavar="NAME", help="under a rule for several fleets: the fleet of rows that name none")
    add("--far-distance-km", metavar="KM", type=distance, help="accept devices up to so far from a bus")
    add("--crs", help="the system of a table's projected coordinates, such as EPSG:27700")
    repeated: dict[str, Any] = {"action": "append", "default": []}
    add(
        "--column",
        dest="columns",
        metavar="NAME=HEADING",
        type=heading,
        **repeated,
        help="as in segment=Zone, count=Plugs or count=none",
    )
    add("--port-kw", metavar="KIND=KW", type=port, **repeated, help="for AFDC's ports, as in dc=150")
    return parser
