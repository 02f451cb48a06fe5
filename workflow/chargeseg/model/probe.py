"""Detecting an edit to the equations, by building their matrices for small made-up data.

Such a probe shows every linear edit. It cannot show one that acts only on other data, such as at a bus of
some name, or above 100 MW. That takes a comparison, a product, a call or the like, so code also counts as
edited if these *nonlinear operations* are not the printed ones.
"""

import ast
import hashlib
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr
from linopy import Model

from chargeseg.model import MODULE_OF, part_of

# What `digests` gives for the printed model. tests/model shows that the fast algorithms solve that model.
_PRINTED = {
    "adversary": "220f6aa80982 726878735021 105cc5e2b6eb 943e1736bc8b 9ab36241f5e2",
    "subproblem": "095726f37e38 90161c5c04d4",
    "master": "7df5c850e64f 56d5eed3ccee b747edc8aed1 145b1db76027",
    "cut": "b04b7607a85f f4fcf8641b71",
    "clustering": "396bc12d6b1a 011c7830c1f8 0cb9729c8ef8",
    "bound": "00f06fb356ef",
}
_LABELS: dict[str, list[Any]] = {
    "bus": list("vwxyz"),
    "other": list("vwxyz"),
    "operator": list("ABC"),
    "branch": list("klm"),
    "segment": [1, 2, 3, 4],
    "unit": [1, 2, 3],
}


def edited_parts(sources: Mapping[str, bytes]) -> frozenset[str]:
    """From the text of each module in this folder."""
    return frozenset(part for part in MODULE_OF if not _is_printed(part, code_of(part, sources)))


def code_of(part: str, sources: Mapping[str, bytes]) -> str:
    """The part's module, with the equations of any other part left empty."""
    modules = ["bound", "limits"] if part == "bound" else [MODULE_OF[part]]
    statements = [node for module in modules for node in ast.parse(sources[module], f"{module}.py").body]
    for node in statements:
        if isinstance(node, ast.FunctionDef) and node.name.startswith("eq_"):
            node.body = node.body if part_of(modules[0], node.name) == part else [ast.Pass()]
    return "\n".join(map(ast.unparse, statements))


@cache
def _is_printed(part: str, source: str) -> bool:
    """It stops at the first difference. Equations that fail on the probe count as edited."""
    code = ModuleType(__name__)
    exec(source, vars(code))
    try:
        pairs = zip(_PRINTED[part].split(), digests(part, source, code), strict=True)
        return all(printed == found for printed, found in pairs)
    except Exception:
        return False


def digests(part: str, source: str, code: ModuleType) -> Iterator[str]:
    """Of the part's nonlinear operations, and then of each model that it builds."""
    if part == "bound":  # The thresholds and the adversary's limits beside it may be any.
        yield _hash([_text(np.ravel(numbers)) for numbers in _bounds(code)])
    else:
        yield _hash(_operations(part, ast.parse(source)))
        yield from (_hash(_matrices(model)) for model in _models(part, code))


def _bounds(code: Any) -> Iterator[Any]:
    ptdf, margin_mw = _values("branch", "bus").to_numpy() / 8, _values("branch").to_numpy()
    capacity_mw, copies = abs(_values("segment", "bus").to_numpy()), np.array([1, 2, 1, 3])
    yield from (code.margin_mw(abs(ptdf), ptdf[::-1], sign) for sign in (1, -1))
    for net_mw, lam, budget in ((3, 0.25, 2), (600, -0.5, 5), (np.inf, 0, 1)):
        flexibility = code.Flexibility(capacity_mw[0], capacity_mw[1], net_mw)
        yield flexibility.worst_change(ptdf)
        yield from flexibility.inequality(ptdf, margin_mw, abs(margin_mw), lam)
        yield from code.DualBound(flexibility, capacity_mw, copies, budget).gain_at(ptdf, np.full(3, lam))
        yield code.largest_sum_mw(code.undominated(abs(ptdf)), capacity_mw, copies, budget)


def _models(part: str, code: Any) -> Iterator[Model]:
    capacity_mw, offered = _values("operator", "bus").clip(0), _values("operator", "segment") > -1
    if part == "adversary":
        yield code.eq_2_adversary(_attack(1, 7, 1 / 8).assign_coords(operator=("segment", list("AABC"))))
        yield code.eq_2_adversary(_attack(3, 2, np.inf))
        yield from (code.eq_2_adversary(_attack(1, n, n).isel(branch=[])) for n in (0, 1))
    elif part == "subproblem":
        # Only what (6) adds to (2) is probed, so its data are a bare model, which (2) hands back.
        code.eq_2_adversary = lambda model, _: model
        yield code.eq_6_subproblem(_binaries(overloaded=["branch"]), 17, 29)
    elif part == "master":
        for held, parts in ((capacity_mw[:2], 3), (capacity_mw, 2), (capacity_mw[:0], 1)):
            yield code.eq_4_master(held, offered, parts)
    elif part == "cut":
        model = _binaries(used=["operator", "segment"], holds=["operator", "segment", "bus", "unit"])
        hacked, up = [("A", 1), ("B", 2)], abs(capacity_mw.sum("operator"))
        for net_mw, segments in ((3, hacked), (np.inf, [])):
            attack = _attack(1, 1, net_mw).assign(up=up, down=1 / up, unit_mw=capacity_mw)
            code.eq_5_feasibility_cut(model, attack, segments, f"{net_mw}")
        for counts in (None, offered.sum("segment")):
            held_units = dict.fromkeys(hacked, 2 * (_values("bus") > 0))
            code.eq_5_exclusion(model, held_units, f"{counts is None}", counts)
        yield model
    else:
        size, distance = abs(_values("bus")), abs(_values("bus", "other"))
        yield from (code.eq_7_clustering(size, distance, segments, 5 * segments) for segments in (2, 3))


def _binaries(**dimensions: list[str]) -> Model:
    model = Model()
    for name, dims in dimensions.items():
        model.add_variables(coords=_values(*dims).coords, name=name, binary=True)
    return model


def _attack(copies: int, budget: int, net_mw: float) -> xr.Dataset:
    rise_mw, margin_mw = abs(_values("segment", "bus")), _values("branch")
    return xr.Dataset(
        {"rise_mw": rise_mw, "fall_mw": 3 / rise_mw, "ptdf": _values("branch", "bus") / 7}
        | {"margin_mw": margin_mw, "relief_mw": 5 + margin_mw**2, "copies": copies + 0 * _values("segment")}
        | {"budget": budget, "net_mw": net_mw}
    )


def _values(*dims: str) -> xr.DataArray:
    """Uneven numbers of both signs, from about 0.01 to 100, which are exact on any machine."""
    shape = [len(_LABELS[dim]) for dim in dims]
    count = np.arange(np.prod(shape)).reshape(shape)
    return xr.DataArray(np.ldexp(count * 37 % 101 - 30.5, count * 5 % 13 - 12), {d: _LABELS[d] for d in dims})


def _matrices(model: Model) -> list[object]:
    """They are the same whatever the constraints' names, order and scale."""
    matrices = model.matrices
    assert matrices.A is not None
    rows = np.c_[matrices.A.toarray(), matrices.b]
    rows = np.r_[rows[matrices.sense != ">"], -rows[matrices.sense != "<"]]
    rows = rows[(rows[:, :-1].any(axis=1) | (rows[:, -1] < 0)) & (rows[:, -1] < np.inf)]
    constraints = sorted(map(_text, rows / np.abs(rows).max(axis=1, keepdims=True)))
    columns = [*map(_text, (matrices.lb, matrices.ub, matrices.c)), "".join(matrices.vtypes)]
    unusual = [model.is_quadratic, len(model.variables.sos), len(model.indicator_constraints)]
    return [constraints, columns, model.sense, unusual]


def _text(numbers: np.ndarray) -> str:
    return " ".join(f"{number + 0.0:.10e}" for number in numbers.tolist())


def _hash(described: object) -> str:
    return hashlib.sha256(repr(described).encode()).hexdigest()[:12]


def _operations(part: str, tree: ast.Module) -> list[str]:
    """The nonlinear operations of a part's code and of the helpers that it calls, whatever their names."""
    functions = {node.name: node for node in tree.body if isinstance(node, ast.FunctionDef)}
    statements = [node for node in tree.body if part_of(MODULE_OF[part], getattr(node, "name", "")) == part]
    for statement in statements:  # The list grows by the helpers.
        called = {node.id for node in ast.walk(statement) if isinstance(node, ast.Name)} & functions.keys()
        statements += {functions[name] for name in called if not name.startswith("eq_")} - set(statements)
    nodes = list(ast.walk(tree))
    own = {*functions, *(node.arg for node in nodes if isinstance(node, ast.arg))}
    own |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    for node in nodes:
        if isinstance(node, ast.Name) and node.id in own:
            node.id = "_"
        elif isinstance(node, ast.Call):
            node.keywords = [keyword for keyword in node.keywords if keyword.arg != "name"]
    return sorted(filter(None, _nonlinear(statements)))


def _nonlinear(nodes: Iterable[ast.AST]) -> Iterator[str]:
    """The text that is left when sums, constant factors, assignments and constraints are taken apart."""
    for node in nodes:
        match node:
            case ast.Name() | ast.Constant(0) | ast.Expr(ast.Constant()) | ast.Assert() | ast.Raise():
                pass
            case ast.ImportFrom("typing" | "collections.abc" | "linopy"):
                pass
            case ast.FunctionDef():
                yield from _nonlinear(node.body)
            case ast.If(test=condition) | ast.For(iter=condition):
                yield ast.unparse(condition)
                yield from _nonlinear(node.body + node.orelse)
            case ast.Call(ast.Attribute(attr="add_constraints"), [ast.Compare(left, _, right)], []):
                yield from _nonlinear([left, *right])
            case ast.BinOp(term, ast.Mult() | ast.Div(), ast.Constant() | ast.UnaryOp(_, ast.Constant())):
                yield from _nonlinear([term])
            case ast.BinOp(ast.Constant() | ast.UnaryOp(_, ast.Constant()), ast.Mult(), term):
                yield from _nonlinear([term])
            case ast.BinOp(_, ast.Add() | ast.Sub()) | ast.UnaryOp(ast.USub()) | ast.Tuple():
                yield from _nonlinear(ast.iter_child_nodes(node))
            case ast.Assign() | ast.Return() | ast.Expr():
                yield from _nonlinear(ast.iter_child_nodes(node))
            case _:
                yield ast.unparse(node)
