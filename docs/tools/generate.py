"""Write the config's schema, and the references of the config and the API, from the code.

With --graph, also draw the rule graph, which needs Graphviz.
"""

import inspect
import json
import re
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

import yaml
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from chargeseg import Analysis, ChargesegError, Plan
from chargeseg.analysis import comply
from chargeseg.bundle import ROOT
from chargeseg.config.charging import RegisterSettings
from chargeseg.config.schema import Shape
from chargeseg.config.study import Config

_MARK = "Generated from the code by `make reference`."


def schema() -> str:
    """For any file that is laid over another, so no key is required and each may be null."""

    def loosened(node: Any) -> Any:
        if isinstance(node, list):
            return list(map(loosened, node))
        if not isinstance(node, dict):
            return node
        node = {
            "anyOf" if key == "oneOf" else key: loosened(value)
            for key, value in node.items()
            if key != "required" and not (key == "title" and isinstance(value, str))
        }
        if isinstance(node.get("additionalProperties"), dict):
            node["additionalProperties"] = nullable(node["additionalProperties"])
        if "properties" in node:
            node["properties"] = {key: nullable(value) for key, value in node["properties"].items()}
        return node

    def nullable(node: dict[str, Any]) -> dict[str, Any]:
        about = {key: node.pop(key) for key in ("description", "default") if key in node}
        about = {key: value for key, value in about.items() if not isinstance(value, dict)}
        kinds = [kind for kind in node.get("anyOf", [node]) if kind != {"type": "null"}]
        return about | {"anyOf": [*kinds, {"type": "null"}]}

    whole = {"$schema": "https://json-schema.org/draft/2020-12/schema"} | loosened(Config.model_json_schema())
    return f"# {_MARK}\n" + yaml.safe_dump(whole, sort_keys=False, default_flow_style=None, width=110)


def _one_line(text: str | None) -> str:
    return " ".join((text or "").split())


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    is_plain = value is not None and not isinstance(value, BaseModel | dict)
    return "`" + json.dumps(value).replace('"', "") + "`" if is_plain else ""


def _rows(fields: dict[str, FieldInfo], prefix: str = "") -> Iterator[str]:
    for name, field in fields.items():
        yield f"| `{prefix}{name}` | {_default(field)} | {_one_line(field.description)} |"


def _blocks(model: type[BaseModel], path: str) -> Iterator[tuple[str, dict[str, FieldInfo]]]:
    """A block's own keys, and then its inner blocks. What all fleets share stands once."""
    fields = dict(model.model_fields)
    if issubclass(model, RegisterSettings) and model is not RegisterSettings:
        fields = {name: field for name, field in fields.items() if name not in RegisterSettings.model_fields}
    yield path, fields
    for name, field in fields.items():
        shape = Shape.of(field.annotation)
        shape, name = (shape.under(""), f"{name}.NAME") if shape.has_names else (shape, name)
        for kind in shape.kinds:
            if (
                isinstance(kind, type)
                and issubclass(kind, BaseModel)
                and name not in ("hours", "lowest", "highest")
            ):
                yield from _blocks(kind, f"{path}.{name}".removeprefix(".").removeprefix("studies.NAME."))


def config_reference() -> str:
    lines = ["# Config keys", "", f"{_MARK} [The config](../config/README.md) says how files combine."]
    titles = {"": "Top level", "studies.NAME": "A study"}
    for path, fields in [*_blocks(Config, ""), *_blocks(RegisterSettings, "FLEET")]:
        lines += ["", f"## {titles.get(path, f'`{path}`')}", ""]
        lines += ["These are keys of `charging`, and of each of the `fleets`.", ""] * (path == "FLEET")
        lines += ["| Key | Default | Meaning |", "|---|---|---|", *_rows(fields)]
    return "\n".join(lines) + "\n"


def api_reference() -> str:
    def entry(name: str, member: Any) -> str:
        if inspect.isfunction(member) or member is Analysis:
            signature = inspect.signature(member)
            bare = [p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"]
            name += str(inspect.Signature(bare))
        return f"| `{name}` | {_one_line(inspect.getdoc(member))} |"

    methods = {f".{name}": member for name, member in vars(Analysis).items() if not name.startswith("_")}
    members = {"Analysis": Analysis, **methods, "Plan": Plan, "chargeseg.analysis.comply": comply}
    lines = ["# The public API", "", f"{_MARK} [The library](library.md) has an example.", ""]
    lines += ["| Name | Is |", "|---|---|", *map(entry, members, members.values())]
    return "\n".join([*lines, entry("ChargesegError", ChargesegError)]) + "\n"


def rule_graph() -> bytes:
    """Of germany_full, which uses the most rules. A dry run downloads nothing."""
    command = [sys.executable, "-m", "snakemake", "germany_full", "--rulegraph", "--forceall"]
    graph = subprocess.run(command, cwd=ROOT, check=True, capture_output=True, text=True).stdout
    graph = re.sub(r'color = "[^"]*"', 'color = "#0072b2"', graph)
    reduced = subprocess.run(["tred"], input=graph.encode(), check=True, capture_output=True).stdout
    return subprocess.run(
        ["dot", "-Tpng", "-Gdpi=110"], input=reduced, check=True, capture_output=True
    ).stdout


GENERATED = {
    "workflow/schemas/config.schema.yaml": schema,
    "docs/config.md": config_reference,
    "docs/api.md": api_reference,
}

if __name__ == "__main__":
    for file, make in GENERATED.items():
        (ROOT / file).write_text(make(), encoding="utf-8")
    if "--graph" in sys.argv:
        (ROOT / "docs/images/rules.png").write_bytes(rule_graph())
