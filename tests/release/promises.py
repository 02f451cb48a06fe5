"""What a folder of results promises: its paths, their fields with their types, and the answers.

    python tests/release/promises.py results/town > promises.json

records this from a release's own results. A record is never made again from later code.
"""

import csv
import json
import re
import sys
from collections import defaultdict
from pathlib import Path

# As docs/results.md lists them. Other files are internal.
KINDS = {
    "certificate": r".*/certificate\.json",
    "fleet": r"fleet\.csv",
    "devices": r"charging/devices\.csv",
    "notes": r"charging/notes\.csv",
    "charging source": r"charging/source\.json",
    "grid source": r"grid/source\.json",
    "operators": r"charging/operators\.json",
    "dispatch": r"dispatch/.*",
    "threat": r"threat/.*",
    "check": r"plans/.*/checks/.*",
    "plan": r"plans/.*/summary\.json",
    "plan shares": r"plans/.*/shares\.csv",
    "plan devices": r"plans/.*/devices\.csv",
    "reserve": r"plans/.*/reserve/.*",
    "rule": r"plans/.*/rule/rule\.(csv|json)",
    "rule buses": r"plans/.*/rule/buses\.csv",
    "ac": r"ac/.*",
    "audit": r"audits/.*",
    "lifetime": r"sweeps/lifetime/.*",
    "sweep point": r"sweeps/(coincidence|growth)/.*",
    "sweep hour": r"sweeps/hours/.*",
    "sweep backends": r"sweeps/backends/.*",
    "sweep threshold": r"sweeps/thresholds/.*",
    "cascade": r"cascade/check\.json",
    "tidy": r"results\.csv",
    "shown": r"(figures|tables|sheets)/.*|.*report\.html|finding\.txt",
}
ANSWERS = ("overloads", "proven", "verdict", "safe", "segments", "proven_optimal", "cost", "format_version")
_TYPES = {bool: "flag", int: "number", float: "number", str: "text", list: "list", dict: "block"}


def promises(folder):
    paths, fields, answers = [], defaultdict(set), {}
    for file in sorted(path for path in folder.rglob("*") if path.is_file()):
        path = file.relative_to(folder).as_posix()
        kind = next((kind for kind, pattern in KINDS.items() if re.fullmatch(pattern, path)), None)
        if kind and not file.name.startswith("."):
            paths.append(path)
        # `chargeseg verify` on the stored certificates guards their format.
        if kind not in (None, "certificate") and file.suffix == ".json":
            result = json.loads(file.read_text(encoding="utf-8"))
            fields[kind].update(_fields(result))
            answers[path] = {key: result[key] for key in ANSWERS if key in result}
        elif kind not in (None, "shown") and file.suffix == ".csv":
            fields[kind].update(next(csv.reader(file.read_text(encoding="utf-8").splitlines())))
    return {"paths": paths, "fields": {kind: sorted(fields[kind]) for kind in fields}, "answers": answers}


def _fields(value, path=""):
    if isinstance(value, list):
        for item in value:
            yield from _fields(item, f"{path}[].".replace(".[]", "[]"))
    # The keys of load_change_mw are buses, and depend on which of several worst attacks was found.
    elif isinstance(value, dict) and not path.endswith("load_change_mw."):
        for key, item in value.items():
            yield path + key
            if item is not None:
                yield f"{path}{key}: {_TYPES[type(item)]}"
            yield from _fields(item, f"{path}{key}.")


if __name__ == "__main__":
    print(json.dumps(promises(Path(sys.argv[1])), indent=1))
