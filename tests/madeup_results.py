"""Folders of results that no solver made, so that a report can be shown any outcome."""

import csv
from collections import Counter
from dataclasses import replace

import numpy as np

from chargeseg import paths
from chargeseg.algorithms.replay import power_flow
from chargeseg.config.study import Study
from chargeseg.csvfiles import write_csv
from chargeseg.files import read_json, write_json
from chargeseg.grid.points import GridState, OperatingPoints
from chargeseg.report.results import Results

HOSTILE = ("=1+1", "<script>alert(1)</script>", r"$\frac{$ 5% & #_~^", "Müller | *Söhne* [x](y)")
OPERATOR_MW = 30.0
# The files of operating points that have been written, by the number of buses and the snapshots.
_STATES = {}


def attack(overloads, upper_bound=None, operator=HOSTILE[0], **more):
    """A judged attack, where one overload is tolerated."""
    most = overloads if upper_bound is None else upper_bound
    branch = {"from_bus": "1", "to_bus": "2", "rating_mw": 100.0, "flow_before_mw": -90.0, "flow_mw": -112.0}
    return {
        "verdict": "safe" if most <= 1 else "not safe" if overloads > 1 else "unproven",
        "safe": most <= 1,
        "overloads": overloads,
        "upper_bound": most,
        "proven": overloads == most,
        "hacked": [{"operator": operator, "segment": "1", "capacity_mw": 15.0}] if overloads else [],
        "load_change_mw": {"1": 4.0, "2": -3.0} if overloads else {},
        "branches": [branch | {"branch": f"Line {number}"} for number in range(overloads)],
    } | more


class MadeUp:
    """At first the fleet allows 3 overloads, and each plan halves the first operator and is safe."""

    def __init__(self, folder, operators=HOSTILE, side=3, source="stations.csv", small_mw=40.0, **settings):
        study = Study(**{"grid": {"source": "town.m"}, "charging": {"source": source}} | settings)
        self.folder, self.study, self.operators = folder, study, operators
        self._devices = {}
        self._write_grid(side, small_mw)
        self.charging()
        for name in study.threat_scenarios:
            powers = {"load_mw": 1234.0, "charging_mw": 84.0, "wind_available_mw": 0, "solar_available_mw": 0}
            self.write(paths.dispatch(name), cost=5000.4, notes=[], **powers)
            self.states(name)
            for budget in study.attack.budgets:
                self.threat(name, budget, attack(3))
        for key in paths.plans(study):
            self.plan(*key)
        for key in paths.cross_checks(study):
            self.write(key.check, budget=key.budget, segments=5, **self.judged("all", attack(1)))

    @property
    def results(self):
        return Results(self.folder, self.study)

    def write(self, name, /, **fields):
        write_json(self.folder / name, fields)

    def write_rows(self, name, columns, rows):
        """As `write_csv` would, in a fraction of its time."""
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        guarded = ([f"'{cell}" if str(cell).startswith("=") else cell for cell in row] for row in rows)
        with (self.folder / name).open("w", encoding="utf-8", newline="") as stream:
            csv.writer(stream, lineterminator="\n").writerows([columns, *guarded])

    def read(self, name):
        return read_json(self.folder / name)

    def _write_grid(self, side, small_mw):
        names = np.array([HOSTILE[2], *map(str, range(1, side * side))])
        y, x = np.divmod(np.arange(len(names)), side)
        right, up = np.flatnonzero(x < side - 1), np.flatnonzero(y < side - 1)
        rng, count = np.random.default_rng(0), max(side * side // 200, 2)
        self._fleet = [
            (name, bus) for name in self.operators for bus in rng.choice(names, count, replace=False)
        ]
        fleet = [(name, bus, OPERATOR_MW / count, True) for name, bus in self._fleet]
        fleet += [("Small", "1", small_mw, False)] if small_mw else []
        self.write_rows(paths.FLEET, ["operator", "bus", "capacity_mw", "hackable"], fleet)
        buses = [(name, None, None, *place) for name, *place in zip(names, x, y, strict=True)]
        self.write_rows(paths.BUSES, ["bus", "longitude", "latitude", "x", "y"], buses)
        branches = np.array([f"Line {number}" for number in range(2 * len(up))])
        ends = names[np.r_[right, up]], names[np.r_[right + 1, up + side]]
        self.write_rows(paths.BRANCHES, ["branch", "from_bus", "to_bus"], zip(branches, *ends, strict=True))
        self.grid = GridState(
            bus=names,
            injection_mw=np.r_[len(names) - 1, -np.ones(len(names) - 1)],
            participation=np.r_[1, np.zeros(len(names) - 1)],
            branch=branches,
            from_bus=np.r_[right, up],
            to_bus=np.r_[right + 1, up + side],
            susceptance_mw_per_rad=np.full(len(branches), 100.0),
            shift_rad=np.zeros(len(branches)),
            flow_mw=np.zeros(len(branches)),
            rating_mw=np.full(len(branches), 10.0),
        )
        about = {
            "source": self.study.grid.source,
            "credit": None,
            "sha256": "a" * 64,
            "snapshots": list("wxyz"),
        }
        self.write("grid/source.json", **about, buses=len(names), branches=2 * len(up), notes=["No storage."])

    def amend(self, name, /, **fields):
        self.write(name, **self.read(name) | fields)

    def place_on_earth(self, names=None):
        """Around Luxembourg, a degree apart."""
        buses = self.results.csv("grid/buses.csv")
        x, y = buses["x"] + 5.0, buses["y"] + 49.0
        named = buses["bus"].map(names or {}).fillna("")
        write_csv(self.folder / "grid/buses.csv", buses.assign(x=x, y=y, longitude=x, latitude=y, name=named))

    def states(self, scenario, snapshots=("now",)):
        """The load grows by a hundredth each hour."""
        file, key = self.folder / paths.states(scenario), (len(self.grid.bus), *snapshots)
        if key not in _STATES:
            states = []
            for hour in range(len(snapshots)):
                state = replace(self.grid, injection_mw=(1 + hour / 100) * self.grid.injection_mw)
                states.append(replace(state, flow_mw=power_flow(state, np.zeros(len(state.bus)))))
            OperatingPoints.of(states, snapshots, 0.5).write(file)
            _STATES[key] = file.read_bytes()
        file.parent.mkdir(exist_ok=True)
        file.write_bytes(_STATES[key])

    def charging(self, notes=(), **changes):
        fields = {"source": self.study.charging.source, "credit": "The registrar", "sha256": "b" * 64}
        fields |= {"devices": 9, "capacity_mw": 160.0, "operator_spellings": 5, "published_totals": []}
        fields |= {
            f"{kind}_{unit}": 0 for kind in ("rejected", "repaired", "doubtful") for unit in ("rows", "mw")
        }
        self.write("charging/source.json", **fields | changes)
        self.write(paths.OPERATORS, notes=[], backends=[])
        self.write_rows(paths.ROW_NOTES, ["line", "device", "action", "reason", "power_kw"], notes)

    def threat(self, scenario, budget, case):
        self.write(paths.threat(scenario, budget), scenario=scenario, budget=budget, **case)

    def judged(self, scenario, case):
        return case | {
            "max_overloads": 1,
            "scenarios": dict.fromkeys(self.study.scenarios_of(scenario), case),
        }

    def plan(self, scenario, budget, method, shares=None, devices=None, parts=2, **changes):
        key, shares = paths.PlanKey(scenario, budget, method), shares or attack(1)
        counts = dict.fromkeys(self.operators, 1) | {self.operators[0]: parts}
        segments = sum(counts.values())
        summary = {"segments": segments, "lower_bound": len(counts), "proven_optimal": False, "seconds": 1.23}
        summary |= {"stopped_at_limit": False, "notes": [], **self.judged(scenario, shares)}
        summary["devices"] = {"segments": segments, **self.judged(scenario, devices or shares)}
        summary["operators"] = [
            {
                "operator": name,
                "capacity_mw": OPERATOR_MW,
                "segments": n,
                "largest_segment_mw": OPERATOR_MW / n,
            }
            for name, n in counts.items()
        ]
        self.write(key.summary, **summary | changes)
        rows = [
            (name, str(segment + 1), bus, 1 / counts[name])
            for name, bus in self._fleet
            for segment in range(counts[name])
        ]
        self.write_rows(key.shares, ["operator", "segment", "bus", "share"], rows)
        devices, sites = [], Counter(name for name, _ in self._fleet)
        for name, segment, bus, share in rows:
            device, power_kw = f"site {bus}/{segment}", 1000 * OPERATOR_MW * share / sites[name]
            devices.append((name, segment, bus, device, power_kw))
            self._devices.setdefault((name, device), (name, bus, device, power_kw, f"site {bus}"))
        self.write_rows(key.devices, ["operator", "segment", "bus", "device", "power_kw"], devices)
        self.write_rows(
            paths.DEVICES, ["operator", "bus", "device", "power_kw", "site"], self._devices.values()
        )


def with_everything(folder):
    """A study as the first release wrote it, with every kind of outcome."""
    sweeps = {
        "methods": ["best"],
        "budgets": [1, 2],
        "coincidence": [0.5],
        "growth": [1, 2.5, 10],
        "hours": {},
    }
    plans = {"all-2": ["best", "best_cap", "deployable"], "peak-2": ["ccg_2", "itin_thres_2", "uni_thres_20"]}
    made = MadeUp(
        folder,
        title=HOSTILE[1],
        scenarios={"peak": {}, "night": {}},
        defence={"plans": plans, "cross_checks": {"peak-2": ["uni_thres_10"]}},
        audits={"ours": {"source": "ours.csv"}},
        sweeps=sweeps,
    )
    bounds = {"bound_holds_for": "every plan", "lower_bound": 5, "lower_bound_for_even_splits": 6}
    made.plan("all", 2, "best", devices=attack(2), parts=3, **bounds)
    made.plan("all", 2, "deployable", parts=4, lower_bound=5)
    made.plan("all", 2, "best_cap", parts=6, cap_mw=5.0, same_plan_below_mw=5.9999)
    made.plan("all", 1, "best", **bounds)
    made.plan("all", 1, "best_cap", attack(3), parts=1, notes=["No cap was found."])
    steps = [{"iteration": n, "lower_bound": 4 + n, "upper_bound": 5} for n in (0, 1)]
    exact = {
        "bound_holds_for": "plans whose shares are multiples of 1/2",
        "lower_bound": 5,
        "proven_optimal": True,
    }
    made.plan("peak", 2, "ccg_2", iterations=steps, **exact)
    made.plan("peak", 2, "uni_thres_20", attack(0, 4), stopped_at_limit=True, notes=["Time ran out."])
    made.plan("peak", 2, "uni_thres_10", parts=7)
    steps = [{"segments": 4 + n, "overloads": 3 - n, "upper_bound": 3 - n} for n in (0, 1)]
    made.plan("peak", 2, "itin_thres_2", attack(2), iterations=steps, notes=["Not safe after 1 iteration."])
    audit = made.judged("all", attack(2)) | {
        "scenarios": {"peak": attack(2, operator=HOSTILE[1]), "night": attack(1)}
    }
    made.write(
        "audits/ours/all-2.json", file="ours.csv", sha256="c" * 64, budget=2, segments=5, notes=[], **audit
    )
    _write_sweeps(made)
    return made


def _write_sweeps(made):
    made.write(
        "sweeps/lifetime/best.json",
        budget={"safe_up_to": 2, "fails_at": 3, "cause": "unproven"},
        growth={"safe_up_to": 1.07, "fails_at": 1.08, "cause": "not safe"},
    )
    safe, failed = (
        {"segments": 8, "lower_bound": 7, "stopped_at_limit": n > 1, **attack(1, n)} for n in (1, 2)
    )
    for file, value, plan in (
        ("coincidence/0.5", 0.5, safe),
        ("growth/1", 1, safe),
        ("growth/2.5", 2.5, failed),
    ):
        made.write(
            f"sweeps/{file}.json", value=float(value), plans={"best": plan, "best_cap": plan}, note=None
        )
    made.write("sweeps/growth/10.json", value=10.0, plans={}, note="Bus 1 is short of 5 MW.")
    for index, case in enumerate([attack(1), attack(2), attack(0, 3), None]):
        outcome = {"plans": {"best": case}, "note": None} if case else {"plans": {}, "note": "Too much load."}
        made.write(f"sweeps/hours/{index}.json", snapshot=f"$hour {index}$", budget=2, **outcome)
