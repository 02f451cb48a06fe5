"""Check that certificate.json proves a plan safe. Run it alone as `python verify.py FOLDER`.

It needs NumPy, SciPy and netCDF4, and no solver and no other part of chargeseg. It exits with 0 if the plan
is proven safe, 3 if it is not, and 1 if the files cannot be read.

The claim: whoever hacks C segments cannot overload more than K branches, in any snapshot, on the intact grid
or after any covered outage. Segment s holds W[s,n] MW in column n, which is one fleet at one bus. An attack
changes the load by x[n], from -down[n] to up[n] for each hacked MW, and by at most N in total. A row l is a
branch in one direction. It is overloaded if g[l] . x >= m[l], with g from the PTDF and m its margin.

The proof: if all rows of a set are overloaded, then mu . m <= (mu . g) . x for any weights mu >= 0. For any
lam, that is lam sum(x) + (mu . g - lam) . x, which is at most

    N |lam| + the sum of the C largest of  sum_n W[s,n] phi(mu . g[n] - lam),   phi(t) = max(up t, -down t)

So where this bound is below mu . m, no attack overloads that set. `Point.within_reach` rules out single rows
by itself. Among the others, every K + 1 must hold a set for which the certificate gives such mu and lam.
"""

import csv
import json
import re
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

Array = NDArray[Any]
Json = dict[str, Any]
# For groups of segments, the fewest and the most of them that are hacked.
Case = dict[frozenset[int], tuple[int, int]]

ROUNDING_MW = 5e-7  # taken off each margin, beside the error that the power flow shows
AGREEMENT_MW = 1e-2  # between the rebuilt flows and those in the file
LEAST_THRESHOLD_MW = 0.05  # for a branch with a rating of 0
BRANCHES = ("lines", "transformers")
NOT_HACKABLE = "0"  # the segment of an operator that cannot be hacked


class NotProvenError(Exception):
    """The files can be read, and do not prove the plan safe."""


def require(condition: Any, otherwise: str) -> None:
    """Conditions are written so that NaN fails them."""
    if not np.all(condition):
        raise NotProvenError(otherwise)


# 1. What is claimed. The certificate must not claim less than the folder's name and the result beside it.


class Claim(NamedTuple):
    budget: int
    max_overloads: int
    activation: float
    v2g: float
    net_limit_mw: float
    overload_factor: float
    scenarios: dict[str, tuple[int, int]]  # the numbers of snapshots and of outages


def claim_of(result: Json) -> Claim:
    counts = [result["budget"], result["max_overloads"]]
    limits = [result["adversary"][key] for key in ("activation", "v2g", "net_limit_mw", "overload_factor")]
    require([type(count) is int for count in counts], "The budget and max_overloads must be whole numbers.")
    require([0 <= value < np.inf for value in counts + limits], "A limit is negative or not a number.")
    sizes = {
        name: (each["snapshot_count"], each["outage_count"]) for name, each in result["scenarios"].items()
    }
    require(len(sizes), "The claim has no scenario.")
    return Claim._make([*counts, *limits, sizes])


class Layout:
    """Where the files lie, for the folder of a plan, of its line margin or of an audit."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.is_line_margin = folder, folder.parent.name == "reserve"
        self.plan = folder.parent.parent if self.is_line_margin else folder
        kind = self.plan.parent.parent.name
        self.is_audit = kind == "audits"
        is_beside = self.is_line_margin or self.is_audit
        self.result = folder.parent / f"{folder.name}.json" if is_beside else folder / "summary.json"
        name = {"audits": folder.name, "plans": self.plan.parent.name}.get(kind, "")
        self.scenario_and_budget = re.fullmatch(r"(.+)-(\d+)", name)
        studies = [parent for parent in (folder, *folder.parents) if (parent / "dispatch").is_dir()]
        if not studies:
            raise FileNotFoundError(f"no folder above {folder} has the study's folder dispatch")
        self.register = studies[0] / "charging" / "devices.csv"
        self.dispatch = folder.parent if self.is_line_margin else studies[0] / "dispatch"

    def check(self, claim: Claim) -> None:
        scenarios = set(claim.scenarios)
        if self.scenario_and_budget:
            scenario, budget = self.scenario_and_budget.groups()
            require(
                claim.budget == int(budget), f"The certificate is not for the folder's budget of {budget}."
            )
            # A name with a dot is a variant of a scenario, such as HLLR.installed, and no part of `all`.
            every = {path.stem for path in self.dispatch.glob("*.nc") if "." not in path.stem}
            scenarios = every if scenario == "all" else {scenario}
        if self.is_line_margin:
            scenarios = {self.folder.name}
            require(claim.max_overloads == 0, "The certificate of a line margin must allow no overload.")
        for name in sorted(scenarios - set(claim.scenarios)):
            raise NotProvenError(
                f"The certificate leaves out the scenario {name}. "
                f"If the study no longer has it, delete {self.dispatch / name}.nc."
            )
        if self.result.exists():
            for key, ours, theirs in zip(Claim._fields, claim, claim_of(read_json(self.result)), strict=True):
                require(
                    ours == theirs, f"{key}: the certificate has {ours}, and {self.result.name} {theirs}."
                )


def read_json(path: Path) -> Json:
    try:
        return dict(json.loads(path.read_text(encoding="utf-8-sig")))
    except ValueError as error:
        raise ValueError(f"{path} is not JSON: {error}") from None


# 2. The segments: W. No device may be lost, and an operator is hackable if any file says so.


def read_rows(path: Path) -> list[dict[str, str]]:
    """Without the apostrophe that keeps a spreadsheet from running a cell as a formula."""
    guard = re.compile(r"^'(?='*[=+\-@\t\r])")
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = csv.DictReader(file, restval="")
        return [
            {"fleet": "charging"}
            | {key: guard.sub("", cell) if cell[:1] == "'" else cell for key, cell in row.items()}
            for row in rows
        ]


class Segments:
    """`mw[segment, column]` is W. `installed_mw` counts all devices, hackable or not, by fleet and bus."""

    def __init__(self, layout: Layout, hackable: set[str]) -> None:
        self.path = layout.plan / "devices.csv"
        if layout.is_audit and not self.path.exists():
            self.path = layout.plan / "shares.csv"
        by_shares, rows = self.path.name == "shares.csv", read_rows(self.path)
        register = read_rows(layout.register) if by_shares or layout.register.exists() else []
        hackable |= {row["operator"] for row in rows if row["segment"] != NOT_HACKABLE}
        hackable |= {row["operator"] for row in register if row["hackable"].lower() != "false"}
        if by_shares:
            rows = list(shared_out(register, rows))
        elif register:
            ours, theirs = (Counter(map(identity, table)) for table in (rows, register))
            for device, *_ in (theirs - ours) + (ours - theirs):
                raise NotProvenError(f"Device {device} is not in {self.path} as it is in {layout.register}.")

        self.index: dict[tuple[str, str], int] = {}
        self.columns: dict[tuple[str, str], int] = {}
        self.installed_mw: dict[tuple[str, str], float] = defaultdict(float)
        held = []
        for row in rows:
            mw, column = float(row["power_kw"]) / 1000, (row["fleet"], row["bus"])
            if not 0 <= mw < np.inf:
                raise NotProvenError(f"{self.path}: '{row['operator']}' has a power of {row['power_kw']} kW.")
            self.installed_mw[column] += mw
            if mw and row["operator"] in hackable:
                segment = self.index.setdefault((row["operator"], row["segment"]), len(self.index))
                held.append((mw, segment, self.columns.setdefault(column, len(self.columns))))
        require(len(held), f"{self.path} has no hackable power, so there is nothing to prove.")
        values, segments, columns = zip(*held, strict=True)
        self.mw = sparse.csr_array((values, (segments, columns)))
        self.hackable_count = len({operator for operator, _ in self.index})
        self.operator_count = len({row["operator"] for row in rows if float(row["power_kw"])})


def identity(row: dict[str, str]) -> tuple[str, str, str, str, str]:
    return row["device"], row["operator"], row["fleet"], row["bus"], f"{float(row['power_kw']):.9g}"


def shared_out(register: list[dict[str, str]], shares: list[dict[str, str]]) -> Iterator[dict[str, Any]]:
    """An audit by shares, as rows of devices.csv. An operator's place that it leaves out is in segment 0."""
    power_kw: dict[tuple[str, str, str], float] = defaultdict(float)
    parts: dict[tuple[str, str, str], list[tuple[str, float]]] = defaultdict(list)
    for row in register:
        power_kw[row["operator"], row["fleet"], row["bus"]] += float(row["power_kw"])
    for row in shares:
        parts[row["operator"], row["fleet"], row["bus"]].append((row["segment"], float(row["share"])))
    divided = {operator for operator, _, _ in parts}
    for (operator, fleet, bus), kw in power_kw.items():
        own = parts[operator, fleet, bus] if kw and operator in divided else [(NOT_HACKABLE, 1.0)]
        total = sum(share for _, share in own)
        require(abs(total - 1) < 1e-9, f"The shares of '{operator}' at bus {bus} add up to {total}.")
        for segment, share in own:
            yield {
                "operator": operator,
                "segment": segment,
                "fleet": fleet,
                "bus": bus,
                "power_kw": share * kw,
            }


# 3. The grid: flows, PTDF and LODF, from a solved PyPSA network.


class Dispatch:
    """What a scenario's file holds. Arrays are `[snapshot, bus]` or `[snapshot, branch]`."""

    def __init__(self, path: Path) -> None:
        with netCDF4.Dataset(path) as self._file:
            self._file.set_auto_mask(False)
            meta = json.loads(getattr(self._file, "meta", "{}"))
            if "operating_points" not in meta:
                raise ValueError(f"{path} does not describe its operating points. Run its dispatch again.")
            self.meta: Json = meta["operating_points"]
            self.snapshots: list[str] = self.meta["snapshots"]
            is_whole = len(self._file["snapshots"]) == len(self.snapshots)
            require(is_whole, f"{path} does not hold the snapshots that it names.")
            self.bus = {name: position for position, name in enumerate(self._names("buses_i"))}
            self.branches = [f"Line {name}" for name in self._names("lines_i")]
            self.branches += [f"Transformer {name}" for name in self._names("transformers_i")]
            self.start, self.end = self._ends("bus0"), self._ends("bus1")
            line_x = self._read("lines", "x", 0)[0]
            line_kv = self._read("buses", "v_nom", 1)[0][self.start[: len(line_x)]]
            x, s_nom, tap = (self._read("transformers", key, 1)[0] for key in ("x", "s_nom", "tap_ratio"))
            in_service = self._of_branches("active", 1)[0]
            self.susceptance = in_service * np.r_[line_kv**2 / line_x, s_nom / (x * tap)]
            self.shift_rad = np.radians(self._of_branches("phase_shift", 0))
            self.rating_mw = self._of_branches("s_nom", 0) * self._of_branches("s_max_pu", 1)
            self.threshold_factor = self._of_branches("threshold_factor", np.nan)
            self.flow_mw = self._of_branches("p0", 0)
            self.injection_mw = self._read("buses", "p", 0)
            self.participation = self._read("buses", "participation", 0)
            fleets = enumerate(self.meta["fleets"])
            self.shed_share = {fleet: self._read("buses", f"shed_share_{i}", 0) for i, fleet in fleets}

    def _names(self, variable: str) -> list[str]:
        return [str(name) for name in self._file[variable][:]] if variable in self._file.variables else []

    def _ends(self, key: str) -> Array:
        return np.array([self.bus[bus] for kind in BRANCHES for bus in self._names(f"{kind}_{key}")])

    def _read(self, kind: str, key: str, default: float) -> Array:
        """PyPSA stores a series, or else a static value, or else nothing for the default."""
        stored, position = self._file.variables, {name: i for i, name in enumerate(self._names(f"{kind}_i"))}
        values = np.full((len(self.snapshots), len(position)), float(default))
        if f"{kind}_{key}" in stored:
            values[:] = stored[f"{kind}_{key}"][:]
        if varying := self._names(f"{kind}_t_{key}_i"):
            values[:, [position[name] for name in varying]] = stored[f"{kind}_t_{key}"][:]
        return values

    def _of_branches(self, key: str, default: float) -> Array:
        return np.hstack([self._read(kind, key, default) for kind in BRANCHES])


class PowerFlow:
    """The DC power flow. `error` is the largest imbalance that it has left, for each MW injected."""

    def __init__(self, dispatch: Dispatch) -> None:
        buses = sparse.eye_array(len(dispatch.bus), format="csr")
        self.incidence = buses[dispatch.start] - buses[dispatch.end]
        self._flow_per_angle = sparse.diags_array(dispatch.susceptance) @ self.incidence
        self.island = connected_components(self.incidence.T @ self.incidence, directed=False)[1]
        # The first bus of each island has the angle 0, and takes up any imbalance.
        self._free = np.setdiff1d(np.arange(len(dispatch.bus)), np.unique(self.island, return_index=True)[1])
        matrix = sparse.csr_array(self.incidence.T @ self._flow_per_angle)[self._free][:, self._free]
        self._factors, self.error = splu(sparse.csc_array(matrix)), 0.0

    def flows(self, injections: Array) -> Array:
        """`[case, branch]` from `[case, bus]`."""
        angles = np.zeros(injections.shape)
        angles[:, self._free] = self._factors.solve(injections[:, self._free].T).T
        flows = angles @ self._flow_per_angle.T
        left = np.abs(flows @ self.incidence - injections)[:, self._free].sum(axis=1)
        self.error = float(np.max([self.error, *left / np.maximum(np.abs(injections).sum(axis=1), 1)]))
        return flows

    def lodf(self, outage: int) -> Array:
        """The part of its flow that this branch's loss adds to each branch."""
        (per_transfer,) = self.flows(self.incidence[[outage]].toarray())
        require(abs(1 - per_transfer[outage]) > 1e-12, "An outage that is listed as covered splits the grid.")
        return per_transfer / (1 - per_transfer[outage])


# 4. The bound, and the proof in one operating point.


class Adversary(NamedTuple):
    """W, C, N, and `up` and `down` by column."""

    segment_mw: sparse.csr_array
    budget: int
    net_mw: float
    up: Array
    down: Array

    def values(self, g: Array) -> Array:
        """`[segment]` or `[segment, row]`: the most that each segment adds to the row or rows `g`."""
        return self.segment_mw @ np.maximum(self.up * g, -self.down * g).T

    def plain_bounds(self, g: Array) -> Array:
        """For each row, the bound with lam = 0."""
        blocks = (self.values(g[first : first + 64]).T for first in range(0, len(g), 64))
        return np.array([row[largest(row, self.budget)].sum() for block in blocks for row in block])

    def bound(self, g: Array, lam: float, case: Case) -> tuple[float, Array]:
        """On g . x for the attacks of `case`, with the segments that attain it."""
        values, forced = self.values(g - lam), []
        free = values.copy()  # no value is negative, so a 0 is as good as no segment
        for group, (fewest, most) in case.items():
            ranked = sorted(group, key=lambda segment: -values[segment])
            forced += ranked[:fewest]
            free[ranked[:fewest] + ranked[most:]] = 0
        chosen = largest(free, self.budget - len(forced))
        return self.net_mw * abs(lam) + values[forced].sum() + free[chosen].sum(), chosen


def largest(values: Array, count: int) -> Array:
    """Their positions. NaN counts as the largest, so that it spoils the bound."""
    first = max(len(values) - count, 0)
    return np.argpartition(values, max(first - 1, 0))[first:]


@dataclass
class Point:
    """A snapshot, intact or after an outage. Of B branches, row l runs along branch l and B + l against."""

    scenario: "Scenario"
    hour: int
    outage: int | None
    lodf: Array
    margin_mw: Array

    def __post_init__(self) -> None:
        scenario, dispatch = self.scenario, self.scenario.dispatch
        self.adversary = scenario.adversary._replace(up=scenario.up[self.hour], down=scenario.down[self.hour])
        self.name = f"Scenario {scenario.name} at {dispatch.snapshots[self.hour]}"
        self.name += "" if self.outage is None else f" without {dispatch.branches[self.outage]}"

    def g(self, rows: list[int]) -> Array:
        """`[row, column]`: the flow that a MW of load adds, when the generators have responded."""
        against, branch = np.divmod(np.array(rows, dtype=int), len(self.lodf))
        response, ptdf = self.scenario.response[self.hour], self.scenario.ptdf
        g = response[branch, None] - ptdf[branch]
        if self.outage is not None:
            g += self.lodf[branch, None] * (response[self.outage] - ptdf[self.outage])
        return np.where(against[:, None], -g, g)

    def within_reach(self, row: int) -> bool:
        """False only if some lam rules the row out. The bound is convex, so bisection finds the best."""
        adversary, (g,) = self.adversary, self.g([row])
        low, lam, high = min(g.min(), 0), 0.0, max(g.max(), 0)
        for _ in range(50):
            bound_mw, hacked = adversary.bound(g, lam, {})
            if bound_mw < self.margin_mw[row]:
                return False
            net_mw = (adversary.segment_mw @ np.where(g > lam, adversary.up, -adversary.down))[hacked].sum()
            if lam == 0 and abs(net_mw) <= adversary.net_mw:
                break
            low, high = (lam, high) if net_mw > np.copysign(adversary.net_mw, lam) else (low, lam)
            lam = (low + high) / 2
        return True

    def check(self, candidates: list[int], proofs: list[Json]) -> None:
        """No row outside `candidates` can be overloaded."""
        too_many, closed = self.scenario.claim.max_overloads + 1, []
        for proof in proofs:
            rows = [
                self.scenario.row.get(key, -1) for key in zip(proof["branches"], proof["signs"], strict=True)
            ]
            require(min(rows) >= 0, f"{self.name}: the grid lacks one of {proof['branches']}.")
            self.check_proof(rows, proof, {})
            closed.append(set(rows))
        ruled_out = self.adversary.plain_bounds(self.g(candidates)) < self.margin_mw[candidates]
        rows = [row for row, is_out in zip(candidates, ruled_out, strict=True) if not is_out]
        for row in set(rows).difference(*closed):
            if len(rows) >= too_many and not self.within_reach(row):
                rows.remove(row)
        if unclosed := open_set([], rows, too_many, closed):
            raise NotProvenError(f"{self.name}: nothing rules out an overload of {self.names(unclosed)}.")

    def check_proof(self, rows: list[int], proof: Json, case: Case) -> None:
        """Either multipliers, or two proofs: for `at_most` so many of some segments hacked, and for more."""
        about = f"{self.name}: the proof for {self.names(rows)}"
        is_impossible = any(fewest > most for fewest, most in case.values())
        if is_impossible or sum(fewest for fewest, _ in case.values()) > self.adversary.budget:
            return
        if "at_most" in proof:
            index, at_most = self.scenario.segments.index, proof["at_most"]
            group = frozenset(index.get((proof["operator"], name), -1) for name in proof["segments"])
            require(-1 not in group, f"{about} needs a segment of '{proof['operator']}' that the plan lacks.")
            require(
                [group == other or not group & other for other in case], f"{about} has groups that overlap."
            )
            require(type(at_most) is int, f"{about} branches on a count that is not whole.")
            require("fewer" in proof and "more" in proof, f"{about} leaves out a case.")
            fewest, most = case.get(group, (0, len(group)))
            self.check_proof(rows, proof["fewer"], case | {group: (fewest, min(most, at_most))})
            self.check_proof(rows, proof["more"], case | {group: (max(fewest, at_most + 1), most)})
            return
        mu, lam = np.array(proof["mu"], dtype=float), float(proof["lam"])
        is_valid = mu.shape == (len(rows),) and (mu >= 0).all() and abs(mu.sum() - 1) < 1e-9
        require(is_valid and np.isfinite(lam), f"{about} needs a finite lam, and mu >= 0 with a sum of 1.")
        bound_mw, margin_mw = self.adversary.bound(mu @ self.g(rows), lam, case)[0], mu @ self.margin_mw[rows]
        require(bound_mw < margin_mw, f"{about} fails: {bound_mw:.6g} MW is not below {margin_mw:.6g} MW.")

    def names(self, rows: list[int]) -> str:
        return " and ".join(self.scenario.dispatch.branches[row % len(self.lodf)] for row in rows)


def open_set(chosen: list[int], rest: list[int], size: int, closed: list[set[int]]) -> list[int] | None:
    """`chosen` with more rows from `rest`, so many in all, that hold no set of `closed`."""
    if len(chosen) == size:
        return chosen
    rest = [row for row in rest if not any(map({*chosen, row}.issuperset, closed))]
    for position in range(len(chosen) + len(rest) - size + 1):
        if found := open_set([*chosen, rest[position]], rest[position + 1 :], size, closed):
            return found
    return None


# 5. All operating points of a scenario.


class Scenario:
    def __init__(self, name: str, dispatch: Dispatch, segments: Segments, claim: Claim) -> None:
        self.name, self.dispatch, self.segments, self.claim = name, dispatch, segments, claim
        sizes = (len(set(dispatch.snapshots)), len(set(dispatch.meta["outages"])))
        require(
            sizes == claim.scenarios[name], f"Scenario {name} has other snapshots or outages than claimed."
        )
        names = [(branch, sign) for sign in (1, -1) for branch in dispatch.branches]
        self.row = {key: row for row, key in enumerate(names)}
        self._check_installed()
        self.buses = np.array([dispatch.bus[bus] for _, bus in segments.columns])
        self.up, self.down = self._limits()
        strongest = (self.up.max(axis=0), self.down.max(axis=0))
        self.adversary = Adversary(segments.mw, claim.budget, claim.net_limit_mw, *strongest)

        self.grid = grid = PowerFlow(dispatch)
        shifted_mw = dispatch.susceptance * dispatch.shift_rad
        injection_mw = dispatch.injection_mw + shifted_mw @ grid.incidence
        self.flow_mw = grid.flows(injection_mw) - shifted_mw
        gaps_mw = np.c_[
            self.flow_mw - dispatch.flow_mw, self.flow_mw @ grid.incidence - dispatch.injection_mw
        ]
        require(np.abs(gaps_mw) < AGREEMENT_MW, f"Scenario {name}: its file is not a solved power flow.")
        island = grid.island[self.buses[0]]
        require(grid.island[self.buses] == island, f"Scenario {name}: the devices lie in several islands.")
        participation = dispatch.participation * (grid.island == island)
        require(abs(participation.sum(axis=1) - 1) < 1e-9, f"Scenario {name}: nothing balances an attack.")
        self.response = grid.flows(participation)
        self.ptdf = grid.flows(1.0 * (self.buses[:, None] == np.arange(len(dispatch.bus)))).T
        self.moved_mw = np.abs(injection_mw).sum(axis=1).max() + 2 * (segments.mw @ sum(strongest)).sum()

        factor = np.where(
            np.isnan(dispatch.threshold_factor), claim.overload_factor, dispatch.threshold_factor
        )
        require(dispatch.rating_mw >= 0, f"Scenario {name} has a rating that is negative or not a number.")
        self.threshold_mw = np.where(dispatch.rating_mw > 0, factor * dispatch.rating_mw, LEAST_THRESHOLD_MW)
        require(np.isfinite(self.threshold_mw).any(), f"Scenario {name} has no branch with a rating.")

    def _check_installed(self) -> None:
        fleets, ours = self.dispatch.meta["fleets"], self.segments.installed_mw
        theirs = {(name, bus): mw for name in fleets for bus, mw in fleets[name]["installed_mw"].items()}
        for column in sorted({*ours, *theirs}):
            plan_mw, dispatched_mw = ours.get(column, 0), theirs.get(column, 0)
            require(
                abs(plan_mw - dispatched_mw) <= 1e-9 * plan_mw,
                f"The plan has {plan_mw:.9g} MW of {column[0]} at bus {column[1]}, "
                f"and scenario {self.name} was dispatched with {dispatched_mw:.9g}.",
            )

    def _limits(self) -> tuple[Array, Array]:
        """`[snapshot, column]`: how far a hacked MW can raise and lower its load."""
        meta, ups, downs = self.dispatch.meta, [], []
        limits = {
            name: [np.array(fleet[key], dtype=float) for key in ("use", "lowest", "highest")]
            for name, fleet in meta["fleets"].items()
        }
        for (fleet, _), bus in zip(self.segments.columns, self.buses, strict=True):
            (use, lowest, highest), shed = limits[fleet], self.dispatch.shed_share[fleet][:, bus]
            activation, v2g = (self.claim.activation, self.claim.v2g) if fleet == "charging" else (1, 1)
            # Load that the dispatch sheds can be switched on again, and so can output that it curtails.
            ups.append(activation * (highest - use) + shed * np.maximum(use, 0))
            downs.append(use - v2g * lowest + shed * np.maximum(-use, 0))
        up, down = meta["growth"] * np.array(ups).T, meta["growth"] * np.array(downs).T
        is_valid = (up >= 0) & (down >= 0) & np.isfinite(up + down)
        require(is_valid, f"Scenario {self.name}: a fleet's use is outside its range.")
        return up, down

    def check(self, points: list[Json]) -> None:
        """A quick bound, from one for each branch, picks the rows to look at. The certificate has no say."""
        proofs = {(point["snapshot"], point["outage"]): point["sets"] for point in points}
        reach_mw = self._reach_mw()
        for outage in [None, *self.dispatch.meta["outages"]]:
            lost = None if outage is None else self.row[outage, 1]
            lodf, margin_mw, bound_mw = self._after(lost, reach_mw)
            for hour, snapshot in enumerate(self.dispatch.snapshots):
                candidates = np.flatnonzero(~(bound_mw[hour] < margin_mw[hour])).tolist()
                sets = proofs.pop((snapshot, outage), [])
                if sets or len(candidates) > self.claim.max_overloads:
                    Point(self, hour, lost, lodf, margin_mw[hour]).check(candidates, sets)
        require(not proofs, f"Scenario {self.name} lacks an operating point of the certificate.")

    def _reach_mw(self) -> Array:
        """`[snapshot, row]`: no attack adds more on the intact grid."""
        g = self.response[0, :, None] - self.ptdf
        net_mw = self.adversary.plain_bounds(np.outer([1, -1], np.ones(len(self.buses)))).max()
        # Between snapshots a row of g changes by a constant, which acts on the net load alone.
        drift_mw = min(net_mw, self.claim.net_limit_mw) * np.abs(self.response - self.response[0])
        return np.hstack([self.adversary.plain_bounds(sign * g) + drift_mw for sign in (1, -1)])

    def _after(self, lost: int | None, reach_mw: Array) -> tuple[Array, Array, Array]:
        """The LODF of this outage, if any, and `[snapshot, row]` the margins and a bound after it."""
        lodf = np.zeros(len(self.ptdf)) if lost is None else self.grid.lodf(lost)
        rounding_mw = ROUNDING_MW + self.grid.error * self.moved_mw * (1 + np.abs(lodf))
        flow_mw, limit_mw = self.flow_mw, self.threshold_mw - rounding_mw
        if lost is not None:
            flow_mw, limit_mw[:, lost] = flow_mw + lodf * flow_mw[:, [lost]], np.inf
            along_mw, against_mw = reach_mw[:, [lost]], reach_mw[:, [len(lodf) + lost]]
            reach_mw = reach_mw + np.maximum(np.r_[lodf, -lodf] * along_mw, np.r_[-lodf, lodf] * against_mw)
        return lodf, np.hstack([limit_mw - flow_mw, limit_mw + flow_mw]), reach_mw

    def describe(self) -> Iterator[str]:
        meta, rated = self.dispatch.meta, np.isfinite(self.threshold_mw).all(axis=0)
        yield (
            f"  {self.name}: snapshots {len(meta['snapshots']):,}, outages {len(meta['outages']):,}, "
            f"rated branches {rated.sum():,} of {rated.size:,}; "
            f"a hacked MW raises load by up to {self.up.max():.3g} MW, or lowers it by {self.down.max():.3g}"
        )
        if meta["uncovered_outages"]:
            yield f"    Outages that split the grid are NOT covered: {len(meta['uncovered_outages']):,}."
        if own := np.isfinite(self.dispatch.threshold_factor).any(axis=0).sum():
            yield f"    Branches with an overload factor of their own: {own:,}."
        if any(share.any() for share in self.dispatch.shed_share.values()):
            yield "    What is shed or curtailed is taken to fall evenly on a fleet's devices at a bus."


def verify(folder: Path) -> str:
    """What is proven, and on which assumptions."""
    certificate = read_json(folder / "certificate.json")
    if certificate["format_version"] != 1:
        raise ValueError(f"certificate.json has format version {certificate['format_version']}, not 1")
    layout, claim = Layout(folder), claim_of(certificate)
    layout.check(claim)
    segments, scenarios = Segments(layout, set(certificate["hackable_operators"])), list[str]()
    for name in claim.scenarios:
        scenario = Scenario(name, Dispatch(layout.dispatch / f"{name}.nc"), segments, claim)
        scenario.check(certificate["scenarios"][name]["points"])
        scenarios += scenario.describe()
    unseen = [path for path in (layout.result, layout.register) if not path.exists()]
    lines = [
        f"PROVEN for {segments.path}:",
        f"whoever hacks {claim.budget} of its {len(segments.index):,} hackable segments "
        f"overloads at most {claim.max_overloads} of the branches, in each operating point of",
        *scenarios,
        "This assumes that",
        f"  {segments.hackable_count:,} of the {segments.operator_count:,} operators can be hacked, "
        "and one break-in gives one segment;",
        f"  an attack changes the total load by at most {claim.net_limit_mw:g} MW, "
        f"with activation {claim.activation:g} and v2g {claim.v2g:g};",
        f"  a branch is overloaded from {claim.overload_factor:g} times its rating;",
        "  flows follow the DC power flow, with the injections, reactances, ratings and participation "
        f"factors in {layout.dispatch}.",
        *(f"{path} is missing, so nothing was compared with it." for path in unseen),
    ]
    return "\n".join(lines)


def main(arguments: list[str] | None = None) -> int:
    arguments = sys.argv[1:] if arguments is None else arguments
    if len(arguments) != 1 or arguments[0].startswith("-"):
        print(__doc__)
        return int(arguments not in (["-h"], ["--help"]))
    try:
        with np.errstate(all="ignore"):
            print(verify(Path(arguments[0]).resolve()))
    except NotProvenError as error:
        print(f"NOT PROVEN. {error}")
        return 3
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RuntimeError, csv.Error) as error:
        cause = f"an entry {error} is missing" if isinstance(error, KeyError) else error
        print(f"The files for {arguments[0]} cannot be read: {cause}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
