"""Detecting an edit to the equations, by building their matrices for small made-up data.

Such a probe cannot show an edit that acts only on other data, such as on a bus of some name, or above
100 MW. That edit needs a name, a number or a file of its own, so code that has one counts as edited too.
"""

import ast
import hashlib
from collections.abc import Iterator
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np
import xarray as xr
from linopy import Model

from chargeseg.model import part_of

# Digests of the printed models' matrices. tests/model shows that the fast algorithms solve these models.
_PRINTED = {
    "adversary": "0e82a0090201e6ab",
    "cut": "8b39b3d2fb9c40af",
    "master": "a509d37848e0b2db",
    "clustering": "a8c771df0c4a524c",
    "bound": "00f06fb356ef0e35",
}
_LABELS: dict[str, list[Any]] = {
    "bus": list("vwxyz"),
    "other": list("vwxyz"),
    "operator": list("ABC"),
    "branch": list("klm"),
    "segment": [1, 2, 3, 4],
    "unit": [1, 2, 3],
}
# What the equations may name: the probe's data and variables, small numbers, and the libraries.
_KNOWN = {
    *(*_LABELS, "rise_mw", "fall_mw", "copies", "ptdf", "margin_mw", "relief_mw", "budget", "net_mw"),
    *("up", "down", "unit_mw", "hacked", "load_change", "overloaded", "used", "holds", "member", "imbalance"),
    *("max", None, 0, 0.5, 1, 2, "math", "collections.abc", "typing", "numpy", "xarray", "linopy"),
    "chargeseg.model.limits.TOLERANCE_MW",
}


@cache
def edited_parts(module: str, source: bytes) -> frozenset[str]:
    """From the text of a module of equations. Those that fail on the probe count as edited."""
    edited = {module, "cut"} if module == "master" else {module}
    equations: dict[str, Any] = {}
    try:
        exec(source, equations)
        for part, digest in built(module, SimpleNamespace(**equations)):
            (edited.discard if digest == _PRINTED.get(part, "") else edited.add)(part)
    except Exception:
        edited.add(module)
    body = ast.parse(source).body
    unknown = [node for node in body if set(_literals(node)) - _KNOWN]
    for node in unknown:  # The list grows by whatever uses such a constant, import or helper function.
        names = {name for name in _defined(node) if not name.startswith("eq_")}
        unknown += [other for other in body if other not in unknown and names & _names(other)]
    return frozenset(edited | {part_of(module, getattr(node, "name", "")) for node in unknown})


def is_bound_edited(limits: bytes, bound: bytes) -> bool:
    """From the text of limits.py and bound.py. The thresholds and the adversary's limits may be any."""
    code: dict[str, Any] = {}
    try:
        exec(bound, code)
        exec(limits, code)
        return _bound_digest(SimpleNamespace(**code)) != _PRINTED["bound"]
    except Exception:
        return True


def _bound_digest(code: Any) -> str:
    ptdf, margin_mw = _values("branch", "bus").to_numpy() / 8, _values("branch").to_numpy()
    capacity_mw, copies = abs(_values("segment", "bus").to_numpy()), np.array([1, 2, 1, 3])
    numbers = [code.margin_mw(abs(ptdf), ptdf[::-1], sign) for sign in (1, -1)]
    for net_mw, lam, budget in ((3, 0.25, 2), (600, -0.5, 5), (np.inf, 0, 1)):
        flexibility = code.Flexibility(capacity_mw[0], capacity_mw[1], net_mw)
        numbers += [
            flexibility.worst_change(ptdf),
            *flexibility.inequality(ptdf, margin_mw, abs(margin_mw), lam),
        ]
        numbers += code.DualBound(flexibility, capacity_mw, copies, budget).gain_at(ptdf, np.full(3, lam))
        numbers += [code.largest_sum_mw(code.undominated(abs(ptdf)), capacity_mw, copies, budget)]
    return hashlib.sha256(repr([_text(np.ravel(each)) for each in numbers]).encode()).hexdigest()[:16]


def built(module: str, equations: Any) -> Iterator[tuple[str, str]]:
    """Each part in the module, and the digest of what it builds. For (6), whether it adds more to (2)."""
    capacity_mw = _values("operator", "bus").clip(0)
    if module == "adversary":
        named = _attack(1, 7, 1 / 8).assign_coords(operator=("segment", list("AABC")))
        attacks = [named, _attack(3, 2, np.inf), *(_attack(1, n, n).isel(branch=[]) for n in (0, 1))]
        models = [equations.eq_2_adversary(attack) for attack in attacks]
        yield module, _digest(*models)
        models[0].add_constraints(models[0].variables["overloaded"].sum() >= 2)
        models[0].add_constraints(models[0].variables["overloaded"].sum() <= 3)
        yield "subproblem", "more" * (_digest(models[0]) != _digest(equations.eq_6_subproblem(named, 2, 3)))
    elif module == "master":
        offered = _values("operator", "segment") > -1
        model, hacked = Model(), [("A", 1), ("B", 2)]
        for name, dims in (("used", ()), ("holds", ("bus", "unit"))):
            model.add_variables(coords=_values("operator", "segment", *dims).coords, name=name, binary=True)
        for net_mw, segments in ((3, hacked), (np.inf, [])):
            attack = _attack(1, 1, net_mw).assign(up=abs(capacity_mw.sum("operator")), unit_mw=capacity_mw)
            equations.eq_5_feasibility_cut(model, attack.assign(down=1 / attack["up"]), segments, f"{net_mw}")
        for counts in (None, offered.sum("segment")):
            held = dict.fromkeys(hacked, 2 * (_values("bus") > 0))
            equations.eq_5_exclusion(model, held, f"{counts is None}", counts)
        yield "cut", _digest(model)
        cases = [(capacity_mw[:2], 3), (capacity_mw, 2), (capacity_mw[:0], 1)]
        yield module, _digest(*(equations.eq_4_master(held, offered, parts) for held, parts in cases))
    else:
        size, distance = abs(_values("bus")), abs(_values("bus", "other"))
        yield module, _digest(*(equations.eq_7_clustering(size, distance, n, 5 * n) for n in (2, 3)))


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


def _digest(*models: Model) -> str:
    """It is the same whatever the constraints' names, order and scale."""
    described: list[object] = []
    for model in models:
        matrices = model.matrices
        assert matrices.A is not None
        rows = np.c_[matrices.A.toarray(), matrices.b]
        rows = np.r_[rows[matrices.sense != ">"], -rows[matrices.sense != "<"]]
        rows = rows[(rows[:, :-1].any(axis=1) | (rows[:, -1] < 0)) & (rows[:, -1] < np.inf)]
        described += sorted(map(_text, rows / np.abs(rows).max(axis=1, keepdims=True)))
        described += [*map(_text, (matrices.lb, matrices.ub, matrices.c)), "".join(matrices.vtypes)]
        described += [
            model.sense,
            model.is_quadratic,
            len(model.variables.sos),
            len(model.indicator_constraints),
        ]
    return hashlib.sha256(repr(described).encode()).hexdigest()[:16]


def _text(numbers: np.ndarray) -> str:
    return " ".join(f"{number + 0.0:.10e}" for number in numbers.tolist())


def _names(node: ast.AST) -> set[str]:
    return {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}


def _defined(node: ast.stmt) -> set[str]:
    if isinstance(node, ast.Import | ast.ImportFrom):
        return {(alias.asname or alias.name).partition(".")[0] for alias in node.names}
    return {node.name} if isinstance(node, ast.FunctionDef | ast.ClassDef) else _names(node)


def _literals(node: ast.AST) -> Iterator[object]:
    """The constants and imports in code, apart from docstrings, messages and the names of constraints."""
    match node:
        case ast.Expr(value=ast.Constant()) | ast.Assert() | ast.Raise() | ast.keyword(arg="name"):
            return
        case ast.Constant():
            yield node.value
        case ast.ImportFrom(module=str(module)) if module in _KNOWN:
            return
        case ast.ImportFrom() | ast.Import():
            yield from (f"{getattr(node, 'module', '')}.{alias.name}".lstrip(".") for alias in node.names)
    for child in ast.iter_child_nodes(node):
        yield from _literals(child)
