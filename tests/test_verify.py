"""The checker, on the files of seeded studies with hours, outages and a phase shifter."""

import json
import shutil
import subprocess
import sys

import netCDF4
import numpy as np
import pandas as pd
import pytest

from brute_force import BruteForce
from cases import Case, first_is_quick
from chargeseg import verify
from chargeseg.algorithms.audit import read_plan
from chargeseg.algorithms.threat import ThreatModel
from chargeseg.config.attack import Attacker
from chargeseg.config.scenario import Scenario
from chargeseg.config.solver import SolverSettings
from chargeseg.csvfiles import read_result_table, write_csv
from chargeseg.errors import InputError
from chargeseg.files import write_json
from chargeseg.grid.dispatch.dispatcher import Dispatcher
from chargeseg.grid.dispatch.solved import operating_points
from chargeseg.grid.ptdf import after_outage
from chargeseg.io.grids.networks import write_network
from random_grids import random_network

BUDGET, COINCIDENCE = 2, 0.4
OPERATORS = ["=A", "Bär, B", "007"]


def tighten(network, points, rng):
    """Ratings just above the flows, so that many branches are within reach and few together."""
    states = [points.state(hour) for hour in range(len(points.snapshot))]
    flows = [[state.flow_mw, *(after_outage(state, k).flow_mw for k in points.outages)] for state in states]
    rating_mw = np.abs(flows).max(axis=1) / 1.05 + rng.uniform(1, 12, points.flow_mw.shape)
    lines = len(network.lines)
    network.lines_t.s_max_pu.loc[:, network.lines.index] = (
        rating_mw[:, :lines] / network.lines.s_nom.to_numpy()
    )
    network.transformers["s_max_pu"] = rating_mw[:, lines].max() / network.transformers.s_nom


def shares_of(devices):
    power_kw = devices.groupby(["operator", "segment", "bus"])["power_kw"].sum()
    return (power_kw / power_kw.groupby(["operator", "bus"]).transform("sum")).rename("share").reset_index()


class Study:
    def __init__(self, seed, segments=(3, 2, 1), hours=2, **scenario):
        rng, network = np.random.default_rng(seed), random_network(seed, hours)
        owner = np.repeat(np.arange(3), 6)
        self.devices = pd.DataFrame(
            {
                "device": [f"d{number}" for number in range(len(owner))],
                "operator": np.array(OPERATORS)[owner],
                "segment": (1 + np.arange(len(owner)) % np.array(segments)[owner]).astype(str),
                "bus": rng.choice(network.buses.index[:7], len(owner)),
                "power_kw": rng.integers(1000, 9000, len(owner)).astype(float),
            }
        )
        self.attacker = Attacker(activation=0.9, v2g=0.7, net_limit_mw=[0, 6, 99][seed % 3])
        capacity_mw = self.devices.groupby("bus")["power_kw"].sum() / 1000
        dispatcher = Dispatcher("test", network, capacity_mw, coincidence=COINCIDENCE)
        settings = {"snapshots": "all", "shedding_cost": 900, "rating_scale": 0.4} | scenario
        solved, self.points = dispatcher.solve("base", Scenario(**settings))
        self.network = solved.network
        tighten(self.network, self.points, rng)
        self.points = operating_points(self.network)
        fleet = (self.devices.groupby(["operator", "bus"])["power_kw"].sum() / 1000).rename("capacity_mw")
        points = {"base": self.points}
        self.model = ThreatModel(fleet.reset_index(), points, self.attacker, BUDGET, SolverSettings())
        self.worst = self.verdict(0).overloads

    def verdict(self, max_overloads, devices=None):
        return self.model.verdict(shares_of(self.devices if devices is None else devices), max_overloads)

    def write(self, root, max_overloads=None):
        verdict = self.verdict(self.worst if max_overloads is None else max_overloads)
        folder = root / "plans" / f"all-{BUDGET}" / "best"
        write_network(self.network, root / "dispatch" / "base.nc")
        write_csv(
            root / "charging" / "devices.csv", self.devices.drop(columns="segment").assign(hackable=True)
        )
        write_csv(folder / "devices.csv", self.devices)
        write_json(folder / "summary.json", {"budget": BUDGET, **verdict.summary()})
        write_json(folder / "certificate.json", verdict.certificate())
        return folder

    def brute_force_is_safe(self, devices, max_overloads):
        fleet, points = self.model.fleet, self.points
        table = devices.pivot_table("power_kw", ["operator", "segment"], "bus", "sum", 0)
        at = [points.bus.tolist().index(bus) for bus in fleet.buses]
        for hour in range(len(points.snapshot)):
            intact = points.state(hour)
            for state in [intact, *(after_outage(intact, outage) for outage in points.outages)]:
                force = BruteForce(Case(state, fleet, self.attacker, COINCIDENCE, BUDGET), max_overloads)
                force.up = force.up + COINCIDENCE * points.shed_share[hour, 0, at]
                if not force.is_safe(points.growth * table[list(fleet.buses)].to_numpy() / 1000):
                    return False
        return True


def status(folder):
    return verify.main([str(folder)])


def edit_json(path, change):
    content = json.loads(path.read_text(encoding="utf-8"))
    change(content)
    path.write_text(json.dumps(content), encoding="utf-8")


def edit_devices(folder, change):
    write_csv(folder / "devices.csv", change(read_result_table(folder / "devices.csv")))


def edit_dispatch(folder, change):
    with netCDF4.Dataset(folder.parents[2] / "dispatch" / "base.nc", "a") as file:
        meta = json.loads(file.meta)
        change(file, meta["operating_points"])
        file.meta = json.dumps(meta)


def points(certificate):
    return certificate["scenarios"]["base"]["points"]


def proofs(certificate, having):
    found = [proof for point in points(certificate) for proof in point["sets"]]
    for proof in found:
        found += [proof[side] for side in ("fewer", "more") if side in proof]
    return [proof for proof in found if having in proof]


@pytest.mark.parametrize("seed", first_is_quick([5, 10, 12]))
def test_a_certificate_passes_only_where_brute_force_finds_no_breach(seed, tmp_path):
    study, rng = Study(seed, outages=["Line 1"], growth=1 + seed / 200), np.random.default_rng(seed)
    folder = study.write(tmp_path)
    assert status(folder) == 0 and study.brute_force_is_safe(study.devices, study.worst)
    for merged in (0.2, 1):
        moved = study.devices["segment"].mask(rng.uniform(size=len(study.devices)) < merged, "1")
        write_csv(folder / "devices.csv", devices := study.devices.assign(segment=moved))
        assert status(folder) == 3 or study.verdict(study.worst, devices).safe
    write_csv(folder / "devices.csv", study.devices)
    assert study.verdict(study.worst - 1).certificate() is None
    assert not study.brute_force_is_safe(study.devices, study.worst - 1)
    (folder / "summary.json").unlink()
    edit_json(folder / "certificate.json", lambda content: content.update(max_overloads=study.worst - 1))
    assert status(folder) == 3


@pytest.fixture(scope="module")
def study():
    """Its certificate has to branch."""
    return Study(0, outages=["Line 0", "Line 1"])


@pytest.fixture(scope="module")
def original(study, tmp_path_factory):
    return study.write(tmp_path_factory.mktemp("study"))


@pytest.fixture
def folder(original, tmp_path):
    shutil.copytree(original.parents[2], tmp_path / "study")
    return tmp_path / "study" / original.relative_to(original.parents[2])


@pytest.mark.slow
def test_it_runs_alone_and_says_what_it_has_proven(folder, tmp_path):
    shutil.copy(verify.__file__, tmp_path)
    blocked = "import runpy, sys; sys.modules.update(chargeseg=None, pandas=None, highspy=None); "
    code = blocked + "runpy.run_path('verify.py', run_name='__main__')"
    ran = subprocess.run([sys.executable, "-c", code, folder], cwd=tmp_path, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    for words in ("hacks 2 of its 6", "at most 2 of", "snapshots 2, outages 2", "v2g 0.7", "1.05 times"):
        assert words in ran.stdout


@pytest.mark.slow
def test_a_merged_segment_and_a_moved_device_fail_where_they_matter(study, folder):
    devices, seen = study.devices, set()
    merged = [devices.assign(segment=devices["segment"].replace(old, "1")) for old in "23"]
    moved = [devices.assign(segment=devices["segment"].mask(devices.index == row, "1")) for row in range(12)]
    for kind, plans in (("merged", merged), ("moved", moved)):
        for plan in plans:
            write_csv(folder / "devices.csv", plan)
            seen.add((kind, study.verdict(study.worst, plan).safe, status(folder)))
    assert {("merged", False, 3), ("moved", False, 3), ("moved", True, 0)} <= seen
    assert not {("merged", False, 0), ("moved", False, 0)} & seen


def each(having, **changes):
    return lambda certificate: [proof.update(changes) for proof in proofs(certificate, having)]


def scaled_mu(factor):
    return lambda content: [p.update(mu=[factor * mu for mu in p["mu"]]) for p in proofs(content, "mu")]


def overlapping(certificate):
    proof = proofs(certificate, "at_most")[0]
    proof["more"] = {**proof, "segments": ["1", "2"], "more": proof["fewer"]}


FORGED = {
    "a dropped set": (lambda content: points(content)[0]["sets"].pop(), "nothing rules out"),
    "a dropped hour": (lambda content: points(content).pop(), "22:00 without Line 0: nothing rules out"),
    "an hour too many": (lambda c: points(c).append({**points(c)[0], "snapshot": "x"}), "lacks an operating"),
    "a smaller budget": (lambda content: content.update(budget=1), "folder's budget of 2"),
    "more overloads": (
        lambda content: content.update(max_overloads=9),
        "max_overloads: the certificate has 9",
    ),
    "a weaker adversary": (lambda content: content["adversary"].update(v2g=0), "v2g: the certificate has 0"),
    "a limit of NaN": (lambda content: content["adversary"].update(net_limit_mw=np.nan), "not a number"),
    "a smaller swing": (lambda c: c["scenarios"]["base"]["swing_mw"].update(fall=1), "has a fall of 1.000"),
    "another swing": (lambda content: content["swing_mw"].update(rise=999), "swing_mw: the certificate has"),
    "no net limit": (lambda content: content["adversary"].update(net_limit_mw=None), "certificate has inf"),
    "no scenario": (lambda content: content["scenarios"].clear(), "no scenario"),
    "fewer outages": (lambda content: content["scenarios"]["base"].update(outage_count=1), "scenarios: "),
    "mu of NaN": (scaled_mu(np.nan), "with a sum of 1"),
    "mu of 0": (scaled_mu(0), "with a sum of 1"),
    "mu too large": (scaled_mu(2), "with a sum of 1"),
    "negative mu": (each("mu", mu=[2, -1, 0]), "mu >= 0"),
    "too few mu": (each("mu", mu=[1]), "mu >= 0"),
    "lam of NaN": (each("mu", lam=np.nan), "finite lam"),
    "a wrong lam": (each("mu", lam=5), "is not below"),
    "an unknown branch": (each("branches", signs=[0, 0, 0]), "the grid lacks"),
    "a missing case": (lambda content: proofs(content, "at_most")[0].pop("more"), "leaves out a case"),
    "a gap between cases": (each("at_most", at_most=0.5), "not whole"),
    "an empty case": (each("at_most", at_most=5), "is not below"),
    "an unknown segment": (each("at_most", segments=["9"]), "that the plan lacks"),
    "overlapping groups": (overlapping, "overlap"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FORGED)
def test_a_forged_certificate_proves_nothing(name, folder, capsys):
    change, words = FORGED[name]
    edit_json(folder / "certificate.json", change)
    assert status(folder) == 3
    assert words in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("with_register", [True, False])
@pytest.mark.parametrize(
    "change",
    [
        lambda devices: devices.iloc[1:],
        lambda devices: devices.assign(power_kw=devices["power_kw"] - (devices.index == 0)),
        lambda devices: devices.assign(power_kw=devices["power_kw"].mask(devices.index == 0, -1)),
        lambda devices: devices.assign(bus=devices["bus"].mask(devices.index == 0, "elsewhere")),
        lambda devices: devices.assign(segment=devices["segment"].mask(devices["operator"] == "=A", "0")),
    ],
)
def test_no_device_may_be_dropped_changed_or_made_unhackable(change, with_register, folder):
    if not with_register:
        shutil.rmtree(folder.parents[2] / "charging")
        assert status(folder) == 0
    edit_devices(folder, change)
    assert status(folder) == 3


def test_the_study_says_who_can_be_hacked(folder, capsys):
    edit_json(folder / "certificate.json", lambda content: content["hackable_operators"].remove("007"))
    edit_devices(
        folder, lambda rows: rows.assign(segment=rows["segment"].mask(rows["operator"] == "007", "0"))
    )
    status(folder)
    assert "2 of the 3 operators" not in capsys.readouterr().out
    shutil.rmtree(folder.parents[2] / "charging")
    assert status(folder) == 0
    assert "2 of the 3 operators" in capsys.readouterr().out


def scale(*variables, by):
    def change(file, _):
        for variable in variables:
            file[variable][:] = by * file[variable][:]

    return change


def lower_thresholds(file, _):
    file.createVariable("lines_threshold_factor", float, ("lines_i",))[:] = 1


CHANGED = {
    "a lower rating": (scale("lines_s_nom", by=0.95), "Scenario base at"),
    "lower thresholds": (lower_thresholds, "Scenario base at"),
    "a rating of NaN": (scale("lines_s_nom", by=np.nan), "not a number"),
    "another reactance": (scale("transformers_x", by=2), "not a solved power flow"),
    "no response": (scale("buses_t_participation", by=0), "nothing balances"),
    "a larger fleet": (lambda _, meta: meta.update(growth=1.3), "Scenario base at"),
    "a use of NaN": (
        lambda _, meta: meta["fleets"]["charging"].update(use=[np.nan] * 2),
        "outside its range",
    ),
    "a dropped outage": (lambda _, meta: meta["outages"].pop(), "other snapshots or outages"),
    "a dropped hour": (lambda _, meta: meta["snapshots"].pop(), "snapshots that it names"),
}


@pytest.mark.parametrize("name", CHANGED)
def test_a_changed_dispatch_is_not_proven(name, folder, capsys):
    change, words = CHANGED[name]
    edit_dispatch(folder, change)
    assert status(folder) == 3
    assert words in capsys.readouterr().out


def test_all_means_every_scenario_that_has_a_dispatch(folder, capsys):
    dispatch = folder.parents[2] / "dispatch"
    shutil.copy(dispatch / "base.nc", dispatch / "base.installed.nc")
    assert status(folder) == 0
    shutil.copy(dispatch / "base.nc", dispatch / "other.nc")
    assert status(folder) == 3
    assert "leaves out the scenario other" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("file", ["certificate.json", "devices.csv", "../../../dispatch/base.nc"])
@pytest.mark.parametrize("content", [None, b"\xff\x00", b'{"format_version": 1}\n[]'])
def test_files_that_cannot_be_read_give_1(file, content, folder, capsys):
    (folder / file).unlink()
    if content:
        (folder / file).write_bytes(content)
    assert status(folder) == 1
    assert "cannot be read" in capsys.readouterr().err


def test_an_audit_by_shares_must_hold_all_capacity(study, folder, capsys):
    audit = folder.parents[2] / "audits" / "mine" / f"base-{BUDGET}"
    write_csv(audit / "shares.csv", shares := shares_of(study.devices))
    shutil.copy(folder / "certificate.json", audit)
    assert status(audit) == 0
    write_csv(audit / "shares.csv", shares.iloc[1:])
    assert status(audit) == 3
    assert "The shares of" in capsys.readouterr().out


def test_a_line_margin_is_checked_on_its_own_dispatch_and_for_no_overload(folder, capsys):
    margin = folder / "reserve" / "base"
    margin.mkdir(parents=True)
    shutil.copy(folder / "certificate.json", margin)
    shutil.copy(folder.parents[2] / "dispatch" / "base.nc", margin.parent)
    assert status(margin) == 3
    assert "must allow no overload" in capsys.readouterr().out
    edit_json(
        margin / "certificate.json",
        lambda content: content.update(max_overloads=0) or points(content).clear(),
    )
    assert status(margin) == 3
    with netCDF4.Dataset(margin.parent / "base.nc", "a") as file:
        file["lines_s_nom"][:] *= 50
        file.createVariable("transformers_threshold_factor", float, ("transformers_i",))[:] = 50
    assert status(margin) == 0


def test_the_step_is_held_to_its_limit(study, folder, capsys):
    held_mw = study.devices.groupby(["operator", "segment"])["power_kw"].sum().nlargest(BUDGET).sum() / 1000
    step_mw = held_mw * (0.9 * (1 - COINCIDENCE) + COINCIDENCE * 1.7)
    assert not study.points.shed_share[..., :-1].any()
    (folder / "summary.json").unlink()
    for max_step_mw, expected in ((step_mw + 1e-4, 0), (step_mw - 1e-4, 3)):
        edit_json(folder / "certificate.json", lambda content, mw=max_step_mw: content.update(max_step_mw=mw))
        assert status(folder) == expected
    assert "above max_step_mw" in capsys.readouterr().out


@pytest.mark.slow
def test_shed_power_counts_once_in_the_step(tmp_path, capsys):
    study = Study(0, shedding_cost=30)
    assert study.points.shed_share[..., :-1].any()
    held_mw = study.devices.groupby(["operator", "segment"])["power_kw"].sum().nlargest(BUDGET).sum() / 1000
    step_mw = held_mw * (0.9 * (1 - COINCIDENCE) + COINCIDENCE * 1.7)
    assert study.verdict(0).swing_mw["step"] == pytest.approx(step_mw)
    assert status(study.write(tmp_path, 22)) == 0
    assert f"step {step_mw:,.1f} MW" in capsys.readouterr().out


def test_with_no_net_limit_a_multiplier_on_it_proves_nothing(folder, capsys):
    (folder / "summary.json").unlink()
    edit_json(folder / "certificate.json", lambda content: content["adversary"].update(net_limit_mw=None))
    assert status(folder) == 3
    assert "inf MW is not below" in capsys.readouterr().out
    edit_json(folder / "certificate.json", lambda c: c.update(max_overloads=22) or points(c).clear())
    assert status(folder) == 0
    assert "by any amount" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("skip", "words"),
    [
        (lambda folder: (folder.parents[2] / "charging" / "devices.csv").write_bytes(b""), "or empty"),
        (lambda folder: (folder / "summary.json").unlink(), "summary.json is missing"),
        (lambda folder: folder.rename(folder.parents[2] / "moved"), "names no case"),
    ],
)
def test_it_says_which_comparison_it_has_skipped(skip, words, folder, capsys):
    moved = skip(folder)
    assert status(folder if folder.exists() else moved) == 0
    assert words in capsys.readouterr().out


SLIPS = [
    "{} ",
    " {}",
    "{}.0",
    "0{}",
    "+{}",
    "{},0",
    "{}\u200b",
    "{} GmbH",
    "{}.",
    "#N/A",
    "",
    "-",
    "nan",
    "TBD",
]


def tampered(table, rng):
    """One slip, such as a spreadsheet or a hand makes."""
    table, row = table.astype(str), rng.integers(len(table))
    kind = rng.choice(["segment", "operator", "key", "doubled", "dropped", "column"], p=[0.7, *[0.06] * 5])
    if kind in ("doubled", "dropped"):
        return pd.concat([table, table.iloc[[row]]]) if kind == "doubled" else table.drop(index=row)
    if kind == "column":
        return table.assign(Segment="1")
    column = kind if kind != "key" else "device" if "device" in table else "bus"
    table.loc[row, column] = rng.choice(SLIPS).format(table.loc[row, column])
    return table


@pytest.mark.slow
@pytest.mark.parametrize("file", ["devices.csv", "shares.csv"])
@pytest.mark.parametrize("seed", range(3))
def test_what_an_audit_refuses_or_finds_unsafe_is_never_proven(seed, file, study, folder):
    """The certificate allows any number of overloads, so only the reading of the file can fail."""
    rng, audit = np.random.default_rng(seed), folder.parents[2] / "audits" / "mine" / f"base-{BUDGET}"
    names = {"1": "Nord", "2": "Süd", "3": "West"} if seed % 2 else {}
    devices = study.devices.assign(segment=study.devices["segment"].replace(names))
    table = devices if file == "devices.csv" else shares_of(devices)
    write_csv(audit / file, table)
    write_json(audit / "certificate.json", study.verdict(22, devices).certificate())
    assert status(audit) == 0
    refused = 0
    for _ in range(15):
        write_csv(audit / file, tampered(table, rng))
        try:
            segments = read_plan(audit / file, study.devices, study.model.fleet).plan.segments
        except InputError:
            refused += 1
            assert status(audit) != 0
        else:
            assert status(audit) != 0 or f"of its {segments} hackable" in verify.verify(audit)
    assert refused


@pytest.mark.slow
@pytest.mark.parametrize("name", ["1 ", "1.0", "01", "#N/A", ""])
@pytest.mark.parametrize("beside", [True, False])
def test_a_misspelt_segment_is_refused_under_an_earlier_certificate(name, beside, study, folder, capsys):
    edit_json(folder / "certificate.json", lambda content: content.pop("segment_names", None))
    if beside:
        write_csv(folder / "shares.csv", shares_of(study.devices))
    edit_devices(folder, lambda rows: rows.assign(segment=rows["segment"].replace("3", name)))
    assert status(folder) == 3
    assert "a segment of '=A' is misspelt" in capsys.readouterr().out
