"""Check that certificate.json proves a plan, or its line limits, safe. Run as `python verify.py FOLDER`.

It needs NumPy, SciPy and netCDF4, and no solver and no other part of chargeseg. It exits with 0 if the plan
is proven safe, 3 if it is not, and 1 if the files cannot be read.

The claim: whoever hacks C segments cannot overload more than K branches, in any snapshot, on the intact grid
or after any covered outage. Segment s holds W[s,n] MW in column n, which is one fleet at one bus. An attack
changes the load by x[n], from -down[n] to up[n] for each hacked MW, and by at most N in total. A row l is a
branch in one direction. It is overloaded if g[l] . x >= m[l], with g from the PTDF and m its margin.

The proof: if all rows of a set are overloaded, then mu . m <= (mu . g) . x for any weights mu >= 0. For any
lam, that is lam sum(x) + (mu . g - lam) . x, which is at most

    N |lam| + the sum of the C largest of  sum_n W[s,n] phi(mu . g[n] - lam),   phi(t) = max(up t, -down t)

So where this bound is below mu . m, no attack overloads that set. `Adversary.rules_out` deals with single
rows. Among the others, every K + 1 must hold a set for which the certificate gives such mu and lam.

A table of line limits claims no overload in any dispatch that keeps to it. The class `Table` has that proof.
"""

import csv
import io
import json
import re
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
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
MOST_CASES = 20_000  # of the branching for one line limit
RULE_ROUNDING = 1e-9  # by which `comply` lets a segment exceed a rule
AS_WRITTEN = "The file must stay as it was written: UTF-8, with its headings, commas and decimal points."
SIGNS = {"forward": 1, "backward": -1}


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
    overload_factor: float
    net_limit_mw: float  # infinite if there is none
    max_step_mw: float  # likewise
    scenarios: dict[str, tuple[int, int]]  # the numbers of snapshots and of outages


def claim_of(result: Json, is_table: bool) -> Claim:
    counts, adversary = [result["budget"], result["max_overloads"]], result["adversary"]
    factors = [adversary[key] for key in ("activation", "v2g", "overload_factor")]
    optional_mw = (adversary["net_limit_mw"], result.get("max_step_mw"))
    limits_mw = [np.inf if mw is None else mw for mw in optional_mw]
    require([type(count) is int for count in counts], "The budget and max_overloads must be whole numbers.")
    is_valid = [0 <= value < np.inf for value in counts + factors] + [mw >= 0 for mw in limits_mw]
    require(is_valid, "A limit is negative or not a number.")
    if is_table:  # its numbers are for all scenarios together
        envelope = result["envelope"]
        sizes = dict.fromkeys(envelope["scenarios"], (envelope["snapshots"], envelope["outages"]))
    else:
        scenarios = result["scenarios"].items()
        sizes = {name: (each["snapshot_count"], each["outage_count"]) for name, each in scenarios}
    require(len(sizes), "The claim has no scenario.")
    return Claim._make([*counts, *factors, *limits_mw, sizes])


class Layout:
    """Where the files lie, for the folder of a plan, of its table, of its line margin or of an audit.

    `notes` gathers each comparison that could not be made.
    """

    def __init__(self, folder: Path, is_table: bool) -> None:
        self.folder, self.is_line_margin, self.notes = folder, folder.parent.name == "reserve", list[str]()
        self.plan = folder.parents[1] if self.is_line_margin else folder.parent if is_table else folder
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

    def check(self, claim: Claim, certificate: Json) -> None:
        scenarios = set(claim.scenarios)
        if self.scenario_and_budget:
            scenario, budget = self.scenario_and_budget.groups()
            require(
                claim.budget == int(budget), f"The certificate is not for the folder's budget of {budget}."
            )
            # A name with a dot is a variant of a scenario, such as HLLR.installed, and no part of `all`.
            every = {path.stem for path in self.dispatch.glob("*.nc") if "." not in path.stem}
            scenarios = every if scenario == "all" else {scenario}
        else:
            self.notes.append("The path names no case, so the budget and scenarios were compared with none.")
        if self.is_line_margin:
            scenarios = {self.folder.name}
        if self.is_line_margin or self.folder != self.plan:
            require(claim.max_overloads == 0, "The certificate of a line margin must allow no overload.")
        for name in sorted(scenarios - set(claim.scenarios)):
            raise NotProvenError(
                f"The certificate leaves out the scenario {name}. "
                f"If the study no longer has it, delete {self.dispatch / name}.nc."
            )
        if not self.result.exists():
            self.notes.append(f"{self.result} is missing, so nothing was compared with it.")
            return
        result, is_table = read_json(self.result), "envelope" in certificate
        pairs = [*zip(Claim._fields, claim, claim_of(result, is_table), strict=True)]
        # A plan's summary has a verdict on its shares, and one on the devices that the certificate is for.
        judged = result.get("devices") or result
        pairs += [("swing_mw", certificate.get("swing_mw"), judged.get("swing_mw"))]
        pairs += [("envelope", certificate["envelope"], result["envelope"])] if is_table else []
        for key, ours, theirs in pairs:
            require(ours == theirs, f"{key}: the certificate has {ours}, and {self.result.name} {theirs}.")
        if hours := result.get("no_dispatch"):
            fate = "have NO DISPATCH under" if result.get("feasible") is False else "must change to keep to"
            self.notes.append(f"Snapshots that {fate} the table, by summary.json: {len(hours):,}.")


def read_json(path: Path) -> Json:
    try:
        return dict(json.loads(path.read_text(encoding="utf-8-sig")))
    except ValueError as error:
        raise ValueError(f"{path} is not JSON: {error}") from None


# 2. The segments: W. No device may be lost, and an operator is hackable if any file says so.


class Row(dict[str, str]):
    """A row of a CSV file. A missing column or a bad number is refused with its file and line."""

    def __init__(self, place: str, cells: dict[str, str]) -> None:
        super().__init__(cells)
        self.place = place

    def __missing__(self, heading: str) -> str:
        raise ValueError(f"{self.place}, has no column '{heading}'. {AS_WRITTEN}")

    def number(self, heading: str) -> float:
        cell = self[heading]
        try:
            return float(cell)
        except ValueError:
            raise ValueError(f"{self.place}: {heading} '{cell}' is not a number. {AS_WRITTEN}") from None


def read_rows(path: Path) -> list[Row]:
    """Without the apostrophe that keeps a spreadsheet from running a cell as a formula."""
    guard = re.compile(r"^'(?='*[=+\-@\t\r])")
    try:
        text = path.read_bytes().decode("utf-8-sig")
    except UnicodeDecodeError:
        raise ValueError(f"{path} is not UTF-8. {AS_WRITTEN}") from None
    with io.StringIO(text, newline="") as file:
        rows = csv.DictReader(file, restval="")
        headings = [re.sub(r"\W|_", "", name).lower() for name in rows.fieldnames or []]
        if len(set(headings)) < len(headings):
            raise ValueError(f"{path} has two columns of one name")
        found = []
        for row in rows:
            place = f"{path}, line {rows.line_num}"
            if None in row:
                raise ValueError(f"{place}, has more cells than headings. {AS_WRITTEN}")
            cells = {key: guard.sub("", cell) if cell[:1] == "'" else cell for key, cell in row.items()}
            found.append(Row(place, {"fleet": "charging"} | cells))
        return found


class Segments:
    """`mw[segment, column]` is W. `installed_mw` counts all devices, hackable or not, by fleet and bus."""

    def __init__(self, layout: Layout, certificate: Json) -> None:
        self.path = layout.plan / "devices.csv"
        if layout.is_audit and not self.path.exists():
            self.path = layout.plan / "shares.csv"
        by_shares = self.path.name == "shares.csv"
        rows: Sequence[Json] = read_rows(self.path)
        register = read_rows(layout.register) if by_shares or layout.register.exists() else []
        named = set(certificate["hackable_operators"])
        named |= {row["operator"] for row in register if row["hackable"].lower() != "false"}
        hackable = named | {row["operator"] for row in rows if row["segment"] != NOT_HACKABLE}
        keys = ("operator", "segment", "fleet", "bus") if by_shares else ("device",)
        for key, count in Counter(tuple(row[key] for key in keys) for row in rows).most_common(1):
            require(count == 1, f"{self.path} lists {', '.join(key)} more than once.")
        if by_shares:
            rows = list(shared_out(register, rows, hackable))
        elif register:
            ours, theirs = (Counter(map(identity, table)) for table in (rows, register))
            for device, *_ in (theirs - ours) + (ours - theirs):
                raise NotProvenError(f"Device {device} is not in {self.path} as it is in {layout.register}.")
        else:
            layout.notes.append(f"{layout.register} is missing or empty, so nothing was compared with it.")
            with_power = {row["operator"] for row in rows if float(row["power_kw"])}
            for name in sorted(with_power & hackable - named):
                raise NotProvenError(f"{self.path} has an operator '{name}' that the certificate lacks.")
        self._check_names([row for row in rows if row["operator"] in hackable], layout, certificate)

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

    def _check_names(self, rows: list[dict[str, str]], layout: Layout, certificate: Json) -> None:
        """A stray spelling would count as one more segment. So an operator's segments must be plain numbers,
        or have names that the audit has accepted, which the certificate or the plan's shares.csv lists.
        """
        is_number, names = re.compile(r"0|[1-9][0-9]*").fullmatch, defaultdict(set)
        for row in rows:
            if float(row["power_kw"]) or not is_number(row["segment"]):
                names[row["operator"]].add(row["segment"])
        names_of = {operator: own for operator, own in names.items() if not all(map(is_number, own))}
        accepted, shares = certificate.get("segment_names"), layout.plan / "shares.csv"
        if names_of and accepted is None and shares != self.path and shares.exists():
            accepted = defaultdict(set)
            for row in read_rows(shares):
                accepted[row["operator"]].add(row["segment"])
        elif names_of and accepted is None:
            layout.notes.append("No file lists the segments' names, so only plain slips in them were sought.")
        for operator, own in names_of.items():
            if accepted is None:
                keys = Counter(re.sub(r"^[+0]+|[.,]0*$", "", name.strip().lower()) for name in own)
                is_error = len(own) > 1 and any(re.fullmatch(r"#\D.*[!?]|#\w/\w|\W+", name) for name in own)
                is_clear = len(keys) == len(own) and all(map(str.strip, own)) and not is_error
            else:
                is_clear = own <= set(accepted.get(operator, []))
            require(is_clear, f"{self.path}: a segment of '{operator}' is misspelt, among {sorted(own)}.")


def identity(row: dict[str, str]) -> tuple[str, str, str, str, str]:
    return row["device"], row["operator"], row["fleet"], row["bus"], f"{float(row['power_kw']):.9g}"


def shared_out(register: Sequence[Json], shares: Sequence[Json], hackable: set[str]) -> Iterator[Json]:
    """An audit by shares, as rows of devices.csv. An operator that cannot be hacked is in segment 0."""
    power_kw: dict[tuple[str, str, str], float] = defaultdict(float)
    parts: dict[tuple[str, str, str], list[tuple[str, float]]] = defaultdict(list)
    for row in register:
        power_kw[row["operator"], row["fleet"], row["bus"]] += float(row["power_kw"])
    for row in shares:
        place, share = (row["operator"], row["fleet"], row["bus"]), float(row["share"])
        if not (power_kw.get(place) and 0 <= share <= 1 + 1e-9):
            raise NotProvenError(f"'{place[0]}' cannot have a share of {share:g} at bus {place[2]}.")
        parts[place].append((row["segment"], share))
    for (operator, fleet, bus), kw in power_kw.items():
        own = parts[operator, fleet, bus] if kw and operator in hackable else [(NOT_HACKABLE, 1.0)]
        total = sum(share for _, share in own)
        require(abs(total - 1) < 1e-9, f"The shares of '{operator}' at bus {bus} add up to {total}.")
        for name, share in own:
            yield {"operator": operator, "fleet": fleet, "bus": bus} | {
                "segment": name,
                "power_kw": share * kw,
            }


# 3. The grid: flows, PTDF and LODF, from a solved PyPSA network.


class Dispatch:
    """What a scenario's file holds. Arrays are `[snapshot, bus]` or `[snapshot, branch]`."""

    def __init__(self, path: Path, response: Json | None = None) -> None:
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
            if response is not None:
                self._read_generators(response)

    def _read_generators(self, response: Json) -> None:
        """`responding_mw[snapshot, bus]`, and what keeps a table from holding for any dispatch."""
        names, buses = self._names("generators_i"), [self.bus[bus] for bus in self._names("generators_bus")]
        carriers = self._names("generators_carrier") or [""] * len(names)
        # The blocks of a piecewise-linear cost are one plant, which responds while their sum is positive.
        plants = self._names("generators_case_row") or names
        sheds = np.array([bool(re.search(r"(?i)^load$|shedding|load.?shed", each)) for each in carriers])
        is_partial = response["carriers"] is not None or response["generators"] is not None
        chosen = np.isin(carriers, response["carriers"] or []) | np.isin(plants, response["generators"] or [])
        output_mw = self._read("generators", "p", 0) * self._read("generators", "sign", 1) * ~sheds
        output_mw *= chosen | (not is_partial)
        plant = np.unique(np.c_[buses, plants], axis=0, return_inverse=True)[1].ravel()
        is_running = (output_mw @ sparse.eye_array(len(names), format="csr")[plant])[:, plant] > 1e-6
        self.responding_mw = (output_mw * is_running) @ sparse.eye_array(len(self.bus), format="csr")[buses]
        causes = {"response": is_partial, "shedding": sheds.any(), "links": self._names("links_i")}
        self.depends_on = {cause for cause, applies in causes.items() if applies}

    def describe(self, name: str) -> Iterator[str]:
        meta, rated = self.meta, np.isfinite(self.rating_mw).all(axis=0)
        counts = f"snapshots {len(self.snapshots):,}, outages {len(meta['outages']):,}"
        yield f"  {name}: {counts}, rated branches {rated.sum():,} of {rated.size:,}"
        if meta["uncovered_outages"]:
            yield f"    Outages that split the grid are NOT covered: {len(meta['uncovered_outages']):,}."
        if own := np.isfinite(self.threshold_factor).any(axis=0).sum():
            yield f"    Branches with an overload factor of their own: {own:,}."
        if any(share.any() for share in self.shed_share.values()):
            yield "    What is shed or curtailed is taken to fall evenly on a fleet's devices at a bus."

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
    """W, the rows of W that can be among the C largest, C, N, and `up` and `down` by column.

    For a table those two are `[corner, column]`. Then `rules_out` covers each mixture of the corners.
    """

    segment_mw: sparse.csr_array
    contenders_mw: sparse.csr_array
    budget: int
    net_mw: float
    up: Array
    down: Array

    @classmethod
    def of(cls, segment_mw: sparse.csr_array, claim: Claim) -> "Adversary":
        """A segment is no contender if, in each of its columns, C others hold more than it holds in all."""
        by_column, (segment, column) = sparse.csc_array(segment_mw), segment_mw.nonzero()
        ranked = (np.sort(mw)[::-1] for mw in np.split(by_column.data, by_column.indptr[1:-1]))
        bar_mw = np.array([mw[claim.budget - 1] if 0 < claim.budget <= len(mw) else 0 for mw in ranked])
        kept = np.unique(segment[segment_mw.sum(axis=1)[segment] >= bar_mw[column]])
        return cls(segment_mw, segment_mw[kept], claim.budget, claim.net_limit_mw, np.ones(1), np.zeros(1))

    def corners(self) -> list["Adversary"]:
        pairs = zip(*np.atleast_2d(self.up, self.down), strict=True)
        return [self._replace(up=up, down=down) for up, down in pairs]

    def phi(self, g: Array) -> Array:
        return np.maximum(self.up * g, -self.down * g)

    def plain_bounds(self, g: Array) -> Array:
        """For each row, the bound with lam = 0."""
        first = max(self.contenders_mw.shape[0] - self.budget, 0)
        blocks = (self.phi(g[start : start + 64]) @ self.contenders_mw.T for start in range(0, len(g), 64))
        ranked = (np.partition(block, max(first - 1, 0))[:, first:].sum(axis=1) for block in blocks)
        return np.concatenate([np.zeros(0), *ranked])

    def bound(self, g: Array, lam: float, case: Case) -> tuple[float, set[int]]:
        """On g . x for the attacks of `case`, with the segments that attain it."""
        values, forced = self.segment_mw @ self.phi(g - lam), []
        free = values.copy()  # no value is negative, so a 0 is as good as no segment
        for group, (fewest, most) in case.items():
            ranked = sorted(group, key=lambda segment: -values[segment])
            forced += ranked[:fewest]
            free[ranked[:fewest] + ranked[most:]] = 0
        chosen = largest(free, self.budget - len(forced))
        hacked = {*forced, *chosen[free[chosen] > 0].tolist()}
        return (lam and self.net_mw * abs(lam)) + values[forced].sum() + free[chosen].sum(), hacked

    def undecided(self, g: Array, margin_mw: float, case: Case) -> set[int] | None:
        """None if some lam bounds g . x below the margin. Otherwise the segments on which to branch, if any.

        The bound is convex in lam. So the next lam is where the latest falling and rising tangents meet.
        One lam must serve all corners: under a net limit, a mixture of them can do more than any of them.
        """
        lam, corners, tangents = 0.0, self.corners(), dict[bool, tuple[float, float, set[int]]]()
        for _ in range(100):
            bounds = [corner.bound(g, lam, case) for corner in corners]
            worst = int(np.argmax([bound_mw for bound_mw, _ in bounds]))
            (bound_mw, hacked), (*_, up, down) = bounds[worst], corners[worst]
            if bound_mw < margin_mw:
                return None
            net_mw = (self.segment_mw @ np.where(g > lam, up, -down))[list(hacked)].sum()
            allowed_mw = self.net_mw if lam else min(self.net_mw, abs(net_mw))
            slope = np.copysign(allowed_mw, lam or net_mw) - net_mw
            if not abs(slope) > 0:
                return set()
            tangents[slope > 0] = (bound_mw - slope * lam, slope, hacked)
            if len(tangents) == 1:
                lam = g.min() - 1e-9 if slope > 0 else g.max()
                continue
            (left_mw, falling, left), (right_mw, rising, right) = tangents[False], tangents[True]
            lam = (left_mw - right_mw) / (rising - falling)
            if left_mw + falling * lam >= margin_mw:
                return left ^ right
        return set()

    def rules_out(self, g: Array, margin_mw: float, most_cases: int = 0) -> bool:
        """Whether g . x stays below the margin. Where no one lam shows it, each case may have its own."""
        if self._replace(segment_mw=self.contenders_mw).undecided(g, margin_mw, {}) is None:
            return True
        cases: list[Case] = [{}]
        for _ in range(most_cases):
            if (segments := self.undecided(g, margin_mw, case := cases.pop())) is not None:
                if not segments:
                    return False
                values = self.segment_mw @ self.corners()[0].phi(g)
                group = frozenset([max(segments, key=lambda segment: values[segment])])
                cases += [case | {group: (0, 0)}, case | {group: (1, 1)}]
            if not cases:
                return True
        return False

    def swing_mw(self, up: Array, down: Array, shed: Array | float = 0) -> dict[str, float]:
        """The largest rise, fall and step of the total load, over the cases in `[case, column]`.

        `shed` is the part of `up` or `down` that only restores shed power, which widens no device's range.
        """
        unit = self._replace(up=np.ones(1), down=np.zeros(1))
        ways = {"rise": up, "fall": down, "step": up + down - shed}
        distinct = {way: np.array([*{row.tobytes(): row for row in mw}.values()]) for way, mw in ways.items()}
        return {way: float(unit.plain_bounds(mw).max()) for way, mw in distinct.items()}


def check_swing(ours: Json, stated: Json, claim: Claim, about: str) -> Iterator[str]:
    """Gives notes. A swing that is stated too large is no danger."""
    step = f"{about}: an attack can make a step of {ours['step']:,.3f} MW, above max_step_mw."
    require(ours["step"] <= claim.max_step_mw + 2e-6, step)
    if not (theirs := stated.get("swing_mw")):
        yield "The certificate states no swing_mw, so none was compared."
    for way, mw in ours.items() if theirs else ():
        found = f"{about}: swing_mw has a {way} of {stated['swing_mw'][way]:,.3f} MW, and it is {mw:,.3f} MW."
        require(mw * (1 - 1e-8) <= stated["swing_mw"][way], found)
        if stated["swing_mw"][way] > mw * (1 + 1e-8):
            yield found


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
            if len(rows) >= too_many and self.adversary.rules_out(self.g([row])[0], self.margin_mw[row]):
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
    """A dispatch, with its flows rebuilt. `columns` are the fleets and buses that can be attacked."""

    def __init__(self, name: str, dispatch: Dispatch, columns: list[tuple[str, str]], claim: Claim) -> None:
        self.name, self.dispatch, self.claim = name, dispatch, claim
        self.row = {
            (branch, sign): row for row, (sign, branch) in enumerate(product((1, -1), dispatch.branches))
        }
        require(0 < dispatch.meta["growth"] < np.inf, f"Scenario {name} has a growth that is not positive.")
        require([bus in dispatch.bus for _, bus in columns], f"Scenario {name} lacks a bus of the devices.")
        self.columns, self.buses = columns, np.array([dispatch.bus[bus] for _, bus in columns])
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
        self.in_island = grid.island == island
        participation = dispatch.participation * self.in_island
        require(abs(participation.sum(axis=1) - 1) < 1e-9, f"Scenario {name}: nothing balances an attack.")
        self.response, self.moved_mw = grid.flows(participation), np.abs(injection_mw).sum(axis=1).max()

        factor = np.where(
            np.isnan(dispatch.threshold_factor), claim.overload_factor, dispatch.threshold_factor
        )
        require(dispatch.rating_mw >= 0, f"Scenario {name} has a rating that is negative or not a number.")
        self.threshold_mw = np.where(dispatch.rating_mw > 0, factor * dispatch.rating_mw, LEAST_THRESHOLD_MW)
        require(np.isfinite(self.threshold_mw).any(), f"Scenario {name} has no branch with a rating.")

    def check_installed(self, ours: dict[tuple[str, str], float]) -> None:
        fleets = self.dispatch.meta["fleets"]
        theirs = {(name, bus): mw for name in fleets for bus, mw in fleets[name]["installed_mw"].items()}
        for column in sorted({*ours, *theirs}):
            plan_mw, dispatched_mw = ours.get(column, 0), theirs.get(column, 0)
            require(
                abs(plan_mw - dispatched_mw) <= 1e-9 * plan_mw,
                f"The plan has {plan_mw:.9g} MW of {column[0]} at bus {column[1]}, "
                f"and scenario {self.name} was dispatched with {dispatched_mw:.9g}.",
            )

    def limits(self, fleet: str, buses: Array, use: Array | None = None) -> tuple[Array, Array]:
        """`[snapshot, bus]`: how far a hacked MW can raise and lower its load, before any growth.

        That is at the snapshots' own use, or at another `use` of the chargers with nothing shed.
        """
        levels, shed = self.dispatch.meta["fleets"][fleet], self.dispatch.shed_share[fleet][:, buses]
        own, lowest, highest = (np.array(levels[key], float)[:, None] for key in ("use", "lowest", "highest"))
        if use is not None:
            own, lowest, highest, shed = use[:, None], -use[:, None], np.ones(1), np.zeros(len(buses))
        activation, v2g = (self.claim.activation, self.claim.v2g) if fleet == "charging" else (1, 1)
        # Load that the dispatch sheds can be switched on again, and so can output that it curtails.
        up = activation * (highest - own) + shed * np.maximum(own, 0)
        down = own - v2g * lowest + shed * np.maximum(-own, 0)
        is_valid = (up >= 0) & (down >= 0) & np.isfinite(up + down)
        require(is_valid, f"Scenario {self.name}: a fleet's use is outside its range.")
        return up, down

    def ptdf_of(self, buses: Array) -> Array:
        """`[branch, bus]`, for a MW that is taken at the first bus of the island."""
        return self.grid.flows(1.0 * (buses[:, None] == np.arange(len(self.dispatch.bus)))).T

    def check(self, segments: Segments, adversary: Adversary, points: list[Json]) -> None:
        """A quick bound, from one for each branch, picks the rows to look at. The certificate has no say."""
        meta, fleets = self.dispatch.meta, np.array([fleet for fleet, _ in self.columns])
        sizes = (len(set(meta["snapshots"])), len(set(meta["outages"])))
        is_claimed = sizes == self.claim.scenarios[self.name]
        require(is_claimed, f"Scenario {self.name} has other snapshots or outages than claimed.")
        self.up, self.down, self.shed = limits = np.zeros((3, len(meta["snapshots"]), len(fleets)))
        for fleet in set(fleets):
            buses, use = self.buses[fleets == fleet], np.abs(meta["fleets"][fleet]["use"])[:, None]
            shed = use * self.dispatch.shed_share[fleet][:, buses]
            limits[..., fleets == fleet] = *self.limits(fleet, buses), shed
        limits *= meta["growth"]
        self.segments, self.ptdf = segments, self.ptdf_of(self.buses)
        self.adversary = adversary._replace(up=self.up.max(axis=0), down=self.down.max(axis=0))
        self.moved_mw += 2 * (segments.mw @ (self.adversary.up + self.adversary.down)).sum()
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


# 6. A table of line limits.


class Rule:
    """The attacker under a standing rule: any C segments, each with `weight[corridor] . MW <= 1` in all."""

    def __init__(self, folder: Path, columns: list[tuple[str, str]], budget: int) -> None:
        about, rows = read_json(folder / "rule.json"), read_rows(folder / "rule.csv")
        require(about["budget"] == budget, "rule.json has another budget than the table.")
        found = {(row["corridor"], row["fleet"], row["bus"]): float(row["weight_per_mw"]) for row in rows}
        corridors = sorted({corridor for corridor, _, _ in found})
        self.weight = np.array([[found.get((one, *each), np.nan) for each in columns] for one in corridors])
        is_whole = len(found) == len(rows) > 0 and (self.weight >= 0).all()
        require(is_whole, "rule.csv needs one weight of 0 or more in each corridor, for each fleet and bus.")
        self._most_mw = budget * (1 + RULE_ROUNDING) / np.maximum(self.weight, 1e-200)
        self._corridor = defaultdict[int, int](int)

    def bounds(self, phi: Array, rows: Array, enough_mw: Array | float) -> Array:
        """No segment adds more to a row than the largest phi / weight, whichever corridor is taken.

        The one that last served a row is tried first, and the others only if it is not below `enough_mw`.
        """
        bounds_mw = (phi * self._most_mw[[self._corridor[row] for row in rows.tolist()]]).max(axis=1)
        for at in np.flatnonzero(~(bounds_mw < enough_mw)):
            by_corridor_mw = (phi[at] * self._most_mw).max(axis=1)
            self._corridor[rows[at]], bounds_mw[at] = by_corridor_mw.argmin(), by_corridor_mw.min()
        return bounds_mw

    def swing_mw(self, up: Array, down: Array) -> dict[str, float]:
        ways = {"rise": up, "fall": down, "step": up + down}
        return {way: self.bounds(mw, np.zeros(len(mw), int), 0).max() for way, mw in ways.items()}


class Table:
    """An attack x with the net change X takes a row's flow f to f + s X - P . x, where P is the plain PTDF.

    The dispatch enters only through s, the generators' response. Each limit is proven at both ends of its
    range of s, and at each corner of the fleets' (up, down). At one lam the bound is convex in both, so that
    covers all between. Before that, `cover` ties the grid, the corners and the ranges to each scenario.
    """

    def __init__(self, path: Path, certificate: Json) -> None:
        self.certificate, self.stored = certificate, certificate["grid"]
        self.branches, self.is_widened = self.stored["branch"], False
        self.position = {name: position for position, name in enumerate(self.branches)}
        self.outages = [self.position[name] for name in certificate["outages"]]
        self.idle = np.zeros((2, len(self.branches)))  # for each outage, the range of s at no flow
        self.idle[:, self.outages] = np.reshape([*certificate["outages"].values()], (-1, 2)).T
        self._read_limits(path)
        self.corners: dict[str, Array] = {}  # by fleet, `[corner, (up, down), bus]`
        for name, fleet in certificate["fleets"].items():
            restored = np.array([fleet["restored"].get(bus, [0, 0]) for bus in self.stored["bus"]]).T
            self.corners[name] = corners = np.array(fleet["corners"], float)[:, :, None] + restored
            require((corners >= 0) & (corners < np.inf), f"A corner of {name} is negative or not a number.")

    def _read_limits(self, path: Path) -> None:
        """The file's rows are numbered as in `Point`, and `lost` is -1 on the intact grid."""
        rows, count, stored = read_rows(path), len(self.branches), self.stored
        self.branch = branch = np.array([self.position.get(row["branch"], -1) for row in rows], int)
        self.sign = np.array([SIGNS.get(row["direction"], 0) for row in rows], int)
        outages = {"": -1} | {self.branches[lost]: lost for lost in self.outages}
        self.lost = np.array([outages.get(row["outage"], -2) for row in rows], int)
        self.row = branch + count * (self.sign < 0)
        keys = ("rating_mw", "threshold_mw", "limit_mw", "margin_mw", "response_low", "response_high")
        numbers = np.array([[row.number(key) for row in rows] for key in keys])
        rating_mw, _, limit_mw, margin_mw, *_ = numbers
        # A user may apply the margin in place of the limit, so the more generous of the two is proven.
        self.limit_mw, self.range = np.maximum(limit_mw, rating_mw - margin_mw - 1e-6), numbers[4:]
        self.rating_mw, self.threshold_mw = by_branch = np.full((2, count), np.inf)
        by_branch[:, branch] = numbers[:2]
        ends = np.array(stored["bus"])[np.c_[stored["from_bus"], stored["to_bus"]]][branch]
        _, same, copies = np.unique(2 * count * self.lost + self.row, return_inverse=True, return_counts=True)
        for is_right, cause in (
            ((branch >= 0) & (self.sign != 0), "there is no such branch or direction"),
            ((self.lost >= -1) & (self.lost != branch), "no such outage is covered"),
            (copies[same] == 1, "the row is there twice"),
            (np.isfinite(numbers).all(axis=0), "a number is missing"),
            ((by_branch[:, branch] == numbers[:2]).all(axis=0), "its branch has two ratings or thresholds"),
            (ends[:, 0] == [row["from_bus"] for row in rows], "the branch starts at another bus"),
            (self.limit_mw <= rating_mw + 1e-9, "the limit is above the rating"),
        ):
            if not is_right.all():
                raise NotProvenError(f"{rows[is_right.argmin()].place}: {cause}.")
        is_rated = np.isfinite(self.rating_mw) | ~np.isin(self.branches, stored["unrated"])
        for row in np.setdiff1d(np.flatnonzero(np.tile(is_rated, 2)), self.row[self.lost < 0]):
            raise NotProvenError(f"{path} has no limit for {self.name(row, -1)}.")
        require(len(rows), f"{path} has no branch with a rating.")
        # By this much a flow may exceed its limit, and still pass `check-dispatch`.
        self.tolerance_mw = np.clip(2e-4 * self.threshold_mw, 1e-4, 0.02) / 4
        # No flow keeps to both such a limit and the other direction's, so it needs no proof.
        self.is_void = self.limit_mw + rating_mw + 2 * self.tolerance_mw[branch] < -1e-9

    def name(self, row: int, lost: int) -> str:
        against, branch = divmod(row, len(self.branches))
        without = f" without {self.branches[lost]}" if lost >= 0 else ""
        return f"{self.branches[branch]} {[*SIGNS][against]}{without}"

    def cover(self, scenario: Scenario, further_uses: Array) -> None:
        """`further_uses` of the chargers are covered with each load, besides the snapshot's own use."""
        dispatch, stored, about = scenario.dispatch, self.stored, f"Scenario {scenario.name}"
        ours = ([*dispatch.bus], dispatch.branches, dispatch.start.tolist(), dispatch.end.tolist())
        is_same = ours == tuple(stored[key] for key in ("bus", "branch", "from_bus", "to_bus"))
        is_same = is_same and np.allclose(dispatch.susceptance, stored["susceptance_mw_per_rad"], 1e-9, 0)
        is_same = is_same and stored["reference"] == stored["bus"][scenario.in_island.argmax()]
        require(is_same, f"{about} has another grid than the table.")
        require({*dispatch.meta["outages"]} <= {*self.certificate["outages"]}, f"{about} has more outages.")
        planned = {name: fleet["installed_mw"] for name, fleet in self.certificate["fleets"].items()}
        scenario.check_installed({(name, bus): mw for name in planned for bus, mw in planned[name].items()})
        is_lower = dispatch.rating_mw * (1 + 1e-12) < self.rating_mw
        is_lower |= ~(scenario.threshold_mw * (1 + 1e-12) >= self.threshold_mw)
        for branch in np.flatnonzero(is_lower.any(axis=0)):
            raise NotProvenError(f"{about} has a lower rating or threshold for {self.branches[branch]}.")
        own_mw = dispatch.responding_mw @ scenario.in_island[:, None]
        gaps = (dispatch.responding_mw / own_mw - dispatch.participation)[:, scenario.in_island]
        require(np.abs(gaps) < 1e-9, f"{about}: its participation factors do not follow the outputs.")
        by_fleet = [self._cover_fleet(scenario, name, further_uses) for name in dispatch.meta["fleets"]]
        for added in product(*by_fleet):
            generation_mw = own_mw + sum(mw for mw, _ in added)
            require(generation_mw > 0, f"{about}: at one end of the envelope no generator would respond.")
            load_flow_mw = scenario.response * own_mw - scenario.flow_mw + sum(mw for _, mw in added)
            self._cover_loads(scenario, generation_mw, load_flow_mw)

    def _cover_fleet(self, scenario: Scenario, name: str, further_uses: Array) -> list[tuple[Array, Array]]:
        """Checks its corners. Gives what it adds to the generation and the load's flow, at each end."""
        meta, envelope = scenario.dispatch.meta, self.certificate["envelope"]
        growth, any_fleet = envelope["growth"], envelope["any_fleet"]
        fleet, ends = meta["fleets"][name], further_uses if name == "charging" else np.zeros(0)
        fleet_mw = np.array([meta["growth"] * fleet["installed_mw"].get(b, 0) for b in self.stored["bus"]])
        buses = np.flatnonzero(scenario.in_island & ((fleet_mw > 0) | any_fleet))
        pairs = np.concatenate([scenario.limits(name, buses), scenario.limits(name, buses, ends)], axis=1)
        # Under a standing rule, a larger fleet has more segments and not larger ones.
        pairs = pairs * (1 if any_fleet else growth * meta["growth"]) - 2e-9
        # Each snapshot takes the least share of the last corner that gives it enough of what that has more.
        first, last = self.corners[name][[0, -1]][:, :, None, buses]
        share = np.where(last > first, (pairs - first) / (last - first), 0).max(axis=(0, 2), initial=0)
        mixture = first + np.minimum(share, 1)[:, None] * (last - first)
        require(pairs <= mixture + 1e-12, f"Scenario {scenario.name}: {name} lies beyond its corners.")
        uses = np.array(np.broadcast_arrays(fleet["use"], *ends))
        uses, fleet_mw = np.r_[uses, growth * uses], fleet_mw * scenario.in_island
        more = np.unique([uses.min(axis=0), uses.max(axis=0)], axis=0) - uses[0]
        flow_mw = scenario.grid.flows(fleet_mw[None])
        return [(each * fleet_mw.sum(), each * flow_mw) for each in more[..., None]]

    def _cover_loads(self, scenario: Scenario, generation_mw: Array, load_flow_mw: Array) -> None:
        """Widens the ranges to these loads. At the flow f, s = (f + load_flow_mw) / generation_mw.

        Below the limit, s may lie below its range: that adds at most the distance times `fall_mw`, which the
        lower flow must make up for. Both are linear in f, so it is enough to look at minus the rating.
        """
        is_reached = scenario.in_island[scenario.dispatch.start]
        fall_mw = np.maximum(self.certificate["fall_mw"], generation_mw)

        def widen(ranges: Array, at: Array, low: Array, high: Array) -> None:
            wider = np.minimum(ranges[0, at], low.min(axis=0)), np.maximum(ranges[1, at], high.max(axis=0))
            self.is_widened |= not np.allclose(wider, ranges[:, at], 0, 1e-7)
            ranges[:, at] = wider

        idle = load_flow_mw[:, self.outages] * is_reached[self.outages] / generation_mw
        widen(self.idle, np.array(self.outages, int), idle, idle)
        for lost in np.unique(self.lost):
            own = np.flatnonzero((self.lost == lost) & ~self.is_void & is_reached[self.branch])
            branch, limit_mw = self.branch[own], self.limit_mw[own]
            passed_mw = scenario.grid.lodf(lost)[branch] * load_flow_mw[:, [lost]] if lost >= 0 else 0
            high = (limit_mw + self.sign[own] * (load_flow_mw[:, branch] + passed_mw)) / generation_mw
            span_mw = np.maximum(limit_mw + self.rating_mw[branch], 0)
            widen(self.range, own, high - span_mw * (1 / generation_mw - 1 / fall_mw), high)

    def prove(self, scenario: Scenario, adversary: Adversary, rule: Rule | None, ptdf: Array) -> None:
        """After an outage a row is the sum of two intact ones, so the sum of their bounds screens it."""
        count, grid, ptdf = len(self.branches), scenario.grid, np.r_[ptdf, -ptdf]
        target_mw = np.tile(self.threshold_mw - self.tolerance_mw - ROUNDING_MW, 2)

        def bounds(rows: Array, ends: Array, own_ptdf: Array, enough_mw: Array | float) -> Array:
            """`[end, row]`, with no net limit."""
            cases = ((one, s[:, None] - own_ptdf) for s in ends for one in adversary.corners())
            found_mw = [
                rule.bounds(one.phi(g), rows, enough_mw) if rule else one.plain_bounds(g) for one, g in cases
            ]
            return np.max(np.split(np.array(found_mw), 2), axis=1)

        # By row: the limit, which is minus infinity if there is nothing to prove, and the range.
        stated = np.vstack([np.where(self.is_void, -np.inf, self.limit_mw), self.range])
        intact, reach_mw = np.full((3, 2 * count), -np.inf), np.full(2 * count, np.inf)
        intact[:, self.row[self.lost < 0]] = stated[:, self.lost < 0]
        for lost in [-1, *self.outages]:
            table, lodf, bound_mw = intact.copy(), np.zeros(2 * count), reach_mw.copy()
            if lost >= 0:
                lodf, both = np.outer([1, -1], grid.lodf(lost)).ravel(), np.r_[lost, count + lost]
                idle, own = self.idle[:, lost], self.lost == lost
                table[1:] += np.sort(np.outer(idle, lodf), axis=0)
                along_mw, against_mw = bounds(both, np.outer(idle, [1, -1]), ptdf[both], 0).max(axis=0)
                bound_mw += np.maximum(lodf * along_mw, -lodf * against_mw)
                table[:, self.row[own]], bound_mw[self.row[own]] = stated[:, own], np.inf
                table[0, both] = -np.inf
            room_mw = target_mw - table[0] - grid.error * scenario.moved_mw * (1 + np.abs(lodf))
            rows = np.flatnonzero(np.isfinite(table[0]) & ~(bound_mw < room_mw))
            own_ptdf = ptdf[rows] + lodf[rows, None] * ptdf[lost]
            found_mw = bounds(rows, table[1:, rows], own_ptdf, room_mw[rows] if lost >= 0 else 0)
            if lost < 0:
                reach_mw[rows] = found_mw.max(axis=0)
            for end, at in np.argwhere(~(found_mw < room_mw[rows])):
                g, row = table[1 + end, rows[at]] - own_ptdf[at], rows[at]
                if rule or not adversary.rules_out(g, room_mw[row], MOST_CASES):
                    limit = f"at its limit of {table[0, row]:,.3f} MW"
                    raise NotProvenError(f"Nothing rules out an overload of {self.name(row, lost)}, {limit}.")

    def at_corners(self, columns: list[tuple[str, str]]) -> Array:
        """`[(up, down), corner, column]`, for each choice of one corner from each fleet."""
        bus = {name: position for position, name in enumerate(self.stored["bus"])}
        choices = (dict(zip(self.corners, each, strict=True)) for each in product(*self.corners.values()))
        pairs = [[one[fleet][:, bus[name]] for fleet, name in columns] for one in choices]
        return np.moveaxis(np.array(pairs), -1, 0)


def verify_table(layout: Layout, certificate: Json, claim: Claim) -> list[str]:
    table, envelope = Table(layout.folder / "margins.csv", certificate), certificate["envelope"]
    segments = rule = None
    if not envelope["any_fleet"] or (layout.plan / "devices.csv").exists():
        segments = Segments(layout, certificate)
    columns = [*segments.columns] if segments else [(min(table.corners), table.stored["reference"])]
    every = [Dispatch(layout.dispatch / f"{name}.nc", table.stored["response"]) for name in claim.scenarios]
    is_claimed = envelope["snapshots"] == sum(len(set(each.snapshots)) for each in every)
    is_claimed &= envelope["outages"] == len(table.outages) and 1 <= envelope["growth"] < np.inf
    is_claimed &= envelope["net_limit_mw"] == certificate["adversary"]["net_limit_mw"]
    require(is_claimed, "The envelope has other snapshots, outages, growth or net limit than the proof.")
    further = envelope["coincidence"] or []
    for name, dispatch in zip(claim.scenarios, every, strict=True):
        table.cover(scenario := Scenario(name, dispatch, columns, claim), np.array(further, float))

    adversary = Adversary.of(segments.mw if segments else sparse.csr_array([[1.0]]), claim)
    if segments:
        scenario.check_installed(segments.installed_mw)
        swing_mw = adversary.swing_mw(*table.at_corners(columns))
        layout.notes += check_swing(swing_mw, certificate, claim, "The table")
        hacked = f"of the {len(segments.index):,} hackable segments of {segments.path}"
    if envelope["any_fleet"]:
        columns = [*product(table.corners, np.array(table.stored["bus"])[scenario.in_island].tolist())]
        rule = Rule(layout.plan, columns, claim.budget)
        swing_mw = rule.swing_mw(*table.at_corners(columns))
        layout.notes += check_swing(swing_mw, {"swing_mw": swing_mw}, claim, "Under the rule")
        hacked = f"segments that follow {layout.plan / 'rule.csv'}, in a fleet of any size and place,"
    for way in ("rise", "fall"):
        is_enough = min(swing_mw[way], claim.net_limit_mw) * (1 - 1e-8) <= certificate[f"{way}_mw"] < np.inf
        require(is_enough, f"An attack can make a larger {way} than {way}_mw.")
    scenario.moved_mw += 2 * swing_mw["step"]
    ptdf = scenario.ptdf_of(np.array([dispatch.bus[bus] for _, bus in columns]))
    up, down = table.at_corners(columns)
    table.prove(scenario, adversary._replace(up=up, down=down), rule, ptdf)
    if rule and segments:
        usage = segments.mw @ rule.weight[:, [columns.index(column) for column in segments.columns]].T
        require(usage <= 1 + RULE_ROUNDING, f"The table holds, but {segments.path} breaks the rule.")
    elif rule:
        layout.notes.append("There is no devices.csv, so neither the rule nor swing_mw was compared with it.")

    if causes := " and ".join(sorted({*envelope["depends_on"]}.union(*(each.depends_on for each in every)))):
        layout.notes.append(f"Because of {causes}, a dispatch is covered ONLY if it passes `check-dispatch`.")
    if table.is_widened:
        layout.notes.append("The table's ranges miss some of the study's loads, so wider ones were proven.")
    for row, lost in np.c_[table.row, table.lost][table.is_void][:1]:
        layout.notes.append(f"NO DISPATCH can keep to the limit of {table.name(row, lost)}.")
    layout.notes.append("crac.json and the costs were not checked.")
    also = [f"fleets up to {envelope['growth']:g} times as large"] * (envelope["growth"] > 1)
    also += [f"{further[0]:.0%} to {further[1]:.0%} of the chargers in use"] if further else []
    return [
        f"PROVEN for {layout.folder / 'margins.csv'}:",
        f"whoever hacks {claim.budget} {hacked} overloads no branch,",
        "in a dispatch that keeps to these limits, for each mixture of the loads, uses and phase shifts in",
        *(line for name, each in zip(claim.scenarios, every, strict=True) for line in each.describe(name)),
        *(f"  and each of those loads with {each}" for each in also),
        *assumed(claim, swing_mw, None if rule else segments),
    ]


def verify_plan(layout: Layout, certificate: Json, claim: Claim) -> list[str]:
    segments, lines, swings = Segments(layout, certificate), list[str](), []
    adversary = Adversary.of(segments.mw, claim)
    for name, stated in certificate["scenarios"].items():
        scenario = Scenario(name, Dispatch(layout.dispatch / f"{name}.nc"), [*segments.columns], claim)
        scenario.check_installed(segments.installed_mw)
        scenario.check(segments, adversary, stated["points"])
        swings.append(adversary.swing_mw(scenario.up, scenario.down, scenario.shed))
        layout.notes += check_swing(swings[-1], stated, claim, f"Scenario {name}")
        lines += scenario.dispatch.describe(name)
    swing_mw = {way: max(each[way] for each in swings) for way in swings[0]}
    layout.notes += check_swing(swing_mw, certificate, claim, "The plan")
    return [
        f"PROVEN for {segments.path}:",
        f"whoever hacks {claim.budget} of its {len(segments.index):,} hackable segments "
        f"overloads at most {claim.max_overloads} of the branches, in each operating point of",
        *lines,
        *assumed(claim, swing_mw, segments),
    ]


def assumed(claim: Claim, swing_mw: Json, segments: Segments | None) -> Iterator[str]:
    within = f", within max_step_mw of {claim.max_step_mw:g}" * (claim.max_step_mw < np.inf)
    moves = ", ".join(f"{way} {mw:,.1f} MW" for way, mw in swing_mw.items())
    yield f"The largest swing of the total load: {moves}{within}."
    yield "This assumes that"
    who = f"{segments.hackable_count:,} of the {segments.operator_count:,}" if segments else "all"
    yield f"  {who} operators can be hacked, and one break-in gives one segment;"
    net = "any amount" if np.isinf(claim.net_limit_mw) else f"at most {claim.net_limit_mw:g} MW"
    yield f"  an attack changes the total load by {net};"
    yield f"  chargers have activation {claim.activation:g} and v2g {claim.v2g:g};"
    yield f"  a branch is overloaded from {claim.overload_factor:g} times its rating;"


@np.errstate(all="ignore")  # a NaN fails each condition that it reaches
def verify(folder: Path) -> str:
    """What is proven, on which assumptions, and what could not be compared."""
    certificate = read_json(folder / "certificate.json")
    if certificate["format_version"] != 1:
        raise ValueError(f"certificate.json has format version {certificate['format_version']}, not 1")
    is_table = certificate.get("kind") == "margins" or (folder / "margins.csv").exists()
    layout, claim = Layout(folder, is_table), claim_of(certificate, is_table)
    layout.check(claim, certificate)
    lines = (verify_table if is_table else verify_plan)(layout, certificate, claim)
    lines.append(f"  flows follow the DC power flow, with the grid and the generators in {layout.dispatch}.")
    return "\n".join([*lines, *dict.fromkeys(layout.notes)])


def main(arguments: list[str] | None = None) -> int:
    arguments = sys.argv[1:] if arguments is None else arguments
    if len(arguments) != 1 or arguments[0].startswith("-"):
        print(__doc__)
        return int(arguments not in (["-h"], ["--help"]))
    try:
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
