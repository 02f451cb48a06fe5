"""The readers advise on a study's config. An operator has none, so `comply` speaks of its flags instead."""

import json
import re
import shlex

_MAPPING = re.compile(r"^  columns: \{(.*)\}$", re.MULTILINE)
_PAIR = re.compile(r'(\w+): ("(?:[^"\\]|\\.)*"|none)')
_REWORDED = [
    (r"in the study's `charging` block", "with --column"),
    (r"\(charging\.columns\.(\w+)\)", r"(--column \1)"),
    (r"as charging\.columns\.", "with charging.columns."),
    (r"charging\.columns\.(\w+)", r"--column \1=HEADING"),
    (r"in charging\.columns", "with --column NAME=HEADING"),
    (r"set `count: none` there", "pass --column count=none"),
    (r"`count: none` there", "--column count=none"),
    (r"charging\.port_kw", "change it with --port-kw KIND=KW"),
    (r"; `listed_twice: drop` in the charging block leaves them out", "; remove any that are"),
    (r"join them in charging\.aliases", "give them one operator, or pass --one-operator"),
    (r"Unless an alias joins them they", "They"),
    (
        r"To join those with the most at stake, put this under charging:\naliases:",
        "Give them one name, or pass --one-operator. Most is at stake with",
    ),
    (r"charging\.(bus_voltage_kv|only_buses_with_load)", r"The rule's siting (\1)"),
    (r" To leave them out, set charging\.outside_area: drop\.", ""),
]


def with_flags(message: str) -> str:
    for pattern, replacement in _REWORDED:
        message = re.sub(pattern, replacement, message)
    return _MAPPING.sub(_as_flags, message)


def column_flag(name: str, heading: str) -> str:
    return f"--column {name}={shlex.quote(heading)}"


def _as_flags(mapping: re.Match[str]) -> str:
    columns = {name: text if text == "none" else json.loads(text) for name, text in _PAIR.findall(mapping[1])}
    # One operator's own table needs no column of operators.
    needed = {name: heading for name, heading in columns.items() if (name, heading) != ("operator", "...")}
    return "  " + " ".join(column_flag(name, heading) for name, heading in needed.items())
