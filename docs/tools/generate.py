"""Write the config's schema, and the references of the config and the API, from the code.

With --graph, also draw the rule graph, which needs Graphviz.
"""

import ast
import inspect
import json
import re
import subprocess
import sys
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import yaml
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from chargeseg import Analysis, ChargesegError, Plan
from chargeseg.analysis import comply
from chargeseg.bundle import ROOT
from chargeseg.config.base import Settings
from chargeseg.config.charging import RegisterSettings
from chargeseg.config.schema import Shape
from chargeseg.config.study import Config

_MARK = "Generated from the code by `make reference`."


def _descriptions(model: type[BaseModel]) -> dict[str, str]:
    """Each key's docstring. Pydantic can read these too, but would then do so at the start of every job."""
    found = {}
    for base in (base for base in reversed(model.__mro__) if issubclass(base, Settings)):
        definition: Any = ast.parse(inspect.getsource(base)).body[0]
        for statements in pairwise(definition.body):
            match statements:
                case ast.AnnAssign(target=ast.Name(id=key)), ast.Expr(value=ast.Constant(value=str(text))):
                    found[key] = inspect.cleandoc(text)
    return found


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

    strict = Config.model_json_schema()
    models = {model.__name__: model for _, model, _ in _all_blocks()}
    for name, block in {"Config": strict, **strict["$defs"]}.items():
        for key, meaning in _descriptions(models[name]).items():
            block["properties"][key]["description"] = meaning
    whole = {"$schema": "https://json-schema.org/draft/2020-12/schema"} | loosened(strict)
    return f"# {_MARK}\n" + yaml.safe_dump(whole, sort_keys=False, default_flow_style=None, width=110)


def _one_line(text: str | None) -> str:
    return " ".join((text or "").split())


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    is_plain = value is not None and not isinstance(value, BaseModel | dict)
    return "`" + json.dumps(value).replace('"', "") + "`" if is_plain else ""


Block = tuple[str, type[BaseModel], dict[str, FieldInfo]]


def _blocks(model: type[BaseModel], path: str) -> Iterator[Block]:
    """A block's own keys, and then its inner blocks. What all fleets share stands once."""
    fields = dict(model.model_fields)
    if issubclass(model, RegisterSettings) and model is not RegisterSettings:
        fields = {name: field for name, field in fields.items() if name not in RegisterSettings.model_fields}
    yield path, model, fields
    for name, field in fields.items():
        shape = Shape(field.annotation)
        shape, name = (shape.entry, f"{name}.NAME") if shape.has_names else (shape, name)
        for kind in shape.kinds:
            if (
                isinstance(kind, type)
                and issubclass(kind, BaseModel)
                and name not in ("hours", "lowest", "highest")
            ):
                yield from _blocks(kind, f"{path}.{name}".removeprefix(".").removeprefix("studies.NAME."))


def _all_blocks() -> list[Block]:
    return [*_blocks(Config, ""), *_blocks(RegisterSettings, "FLEET")]


def config_reference() -> str:
    lines = ["# Config keys", "", f"{_MARK} [The config](../config/README.md) says how files combine."]
    titles = {"": "Top level", "studies.NAME": "A study"}
    for path, model, fields in _all_blocks():
        lines += ["", f"## {titles.get(path, f'`{path}`')}", ""]
        lines += ["These are keys of `charging`, and of each of the `fleets`.", ""] * (path == "FLEET")
        lines += ["| Key | Default | Meaning |", "|---|---|---|"]
        meanings = _descriptions(model)
        lines += [f"| `{key}` | {_default(fields[key])} | {_one_line(meanings[key])} |" for key in fields]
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
