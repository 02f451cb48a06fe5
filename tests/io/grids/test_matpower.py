import random

import numpy as np
import pytest

from chargeseg import sizes
from chargeseg.errors import InfeasibleDispatchError, InputError
from chargeseg.io.grids.matpower import MAX_CASE_BYTES, read_case
from chargeseg.io.grids.networks import load_network, read_network, write_network
from gridcases import TRIANGLE, TRIANGLE_COST, flows_mw, outputs_mw, run, state_of, triangle_file

LINE_3 = "1 3 0 0.1 0  60 0 0 0 0 1 -360 360"
CHEAP_COST = "2 0 0 2 10 5 0 0 0 0"


def solved(folder, *changes, **scenario):
    """By way of our own file, so that every convention is shown to survive it."""
    write_network(read_network(triangle_file(folder, *changes)), folder / "grid.nc")
    return run(load_network(folder / "grid.nc"), **scenario)


def test_rating_holds_back_the_cheap_plant(tmp_path):
    result = solved(tmp_path)
    assert (result.cost, result.constant_cost) == pytest.approx((TRIANGLE_COST, 5))
    assert flows_mw(result) == pytest.approx({"Line 1": 30, "Line 2": 30, "Line 3": 60})


@pytest.mark.parametrize(
    ("line", "kind", "flow_mw"),
    [
        ("1 3 0 0.1 0 0 0 0 0 0 1 -360 360", "Line", 100),
        ("1 3 0 0.1 0 Inf 0 0 0 0 1 0 0", "Line", 100),
        ("1 3 0 0.1 0 0 0 0 2 0 1 -360 360", "Transformer", 75),
        ("1 3 0 0.1 0 0 0 0 0 3 1 -360 360", "Transformer", 100 - np.radians(3) * 100 / 0.3),
        ("1 3 0 0.1 0 0 0 0 0 0 1 -360 3", "Line", np.radians(3) * 1000),
        ("1 3 0 0.1 0 0 0 0 0 0 1 -3 360", "Line", 100),
    ],
    ids=["rating 0", "angle limits 0", "tap", "shift", "angle limit", "angle limit the other way"],
)
@pytest.mark.slow
def test_branch_conventions(tmp_path, line, kind, flow_mw):
    result = solved(tmp_path, (LINE_3, line))
    assert flows_mw(result)[f"{kind} 3"] == pytest.approx(flow_mw)
    assert state_of(result).rating_mw.tolist() == [100, 100, np.inf]


@pytest.mark.slow
def test_shunt_draws_power_and_is_not_scaled(tmp_path):
    result = solved(tmp_path, ("3 2 150 0 0", "3 2 150 0 7"), load_scale=0.5)
    assert outputs_mw(result) == pytest.approx({"1": 82, "2": 0})


@pytest.mark.slow
def test_parts_out_of_service_are_left_out_and_keep_their_row_numbers(tmp_path):
    result = solved(
        tmp_path,
        ("mpc.bus = [", "mpc.bus = [ 900 4 55 0 0 0 1 1 0 220 1 1.1 0.9;"),
        ("mpc.gen = [", "mpc.gen = [ 3 0 0 0 0 1 100 0 500 0; 900 0 0 0 0 1 100 1 500 0;"),
        ("mpc.gencost = [", "mpc.gencost = [ 2 0 0 2 1 99 0 0 0 0; 2 0 0 2 1 99 0 0 0 0;"),
        ("mpc.branch = [", "mpc.branch = [ 1 3 0 0 0 9 0 0 0 0 0 0 0; 1 900 0 0.1 0 9 0 0 0 0 1 0 0;"),
    )
    assert result.cost == pytest.approx(TRIANGLE_COST)
    assert outputs_mw(result) == pytest.approx({"3": 90, "4": 60})
    assert list(flows_mw(result)) == ["Line 3", "Line 4", "Line 5"]
    assert "Isolated buses (type 4) left out: 1, with 55.0 MW of load." in result.summary()["notes"]


@pytest.mark.slow
def test_minimum_output_and_dispatchable_load(tmp_path):
    assert outputs_mw(solved(tmp_path, ("100 1 100 0", "100 1 100 80"))) == pytest.approx({"1": 70, "2": 80})
    result = solved(tmp_path, ("100 1 100 0", "100 1 0 -50"), load_scale=0.4)
    assert outputs_mw(result) == pytest.approx({"1": 90, "2": -30})
    assert state_of(result).participation.tolist() == [1, 0, 0]


def test_piecewise_cost_is_extended_beyond_its_points_and_stays_one_plant(tmp_path):
    result = solved(tmp_path, (CHEAP_COST, "1 0 0 3 10 150 40 450 50 650"))
    assert result.cost == pytest.approx(650 + 40 * 20 + 60 * 30)
    assert state_of(result).participation == pytest.approx([0.6, 0, 0.4])
    assert state_of(result, generators=["1"]).participation.tolist() == [1, 0, 0]


@pytest.mark.slow
def test_dc_line_is_dispatched_with_its_losses(tmp_path):
    result = solved(tmp_path, "mpc.dcline = [1 3 1 0 0 0 0 1 1 0 20 0 0 0 0 1 0.1];")
    assert outputs_mw(result) == pytest.approx({"1": 110, "2": 150 - 90 - (20 * 0.9 - 1)})
    assert state_of(result).injection_mw == pytest.approx([90, 0, -90])
    assert any("DC lines (1)" in note for note in result.summary()["notes"])


@pytest.mark.slow
def test_closed_switch_joins_its_buses_and_an_open_one_does_not(tmp_path):
    result = solved(tmp_path, "mpc.switch = [1 2 0 0 1 70 1; 1 3 0 0 0 99 1; 1 3 0 0 1 99 0];")
    expected = {"Line 1": 0, "Line 2": 60, "Line 3": 60, "Line switch 1": 60}
    assert flows_mw(result) == pytest.approx(expected, abs=1e-3)
    assert state_of(result).rating_mw[-1] == 70


@pytest.mark.slow
def test_oddities_are_read_with_a_note(tmp_path):
    notes = {
        "mpc.storage = [2 0 0 9 9 5 5 1 1 9 0 0 0 0 0 0 1];": "Storage is left out",
        "mpc.ne_branch = [1 2 3]; mpc.Dcline = [1];": "without effect: mpc.Dcline, mpc.ne_branch.",
        ("2 1   0", "2 0   0"): "read as type 1 (in service): 1, such as bus 2",
        (CHEAP_COST, "1 0 0 3 0 5 0 5 99 995"): "repeat a point, which counts once: 1",
    }
    result = solved(tmp_path, *notes)
    assert result.cost == pytest.approx(TRIANGLE_COST)
    for note in notes.values():
        assert note in " ".join(result.summary()["notes"])


@pytest.mark.parametrize(
    "changes",
    [
        [(";\n    ", "; ")],
        [(";\n    ", "\n")],
        [("\n", "\r\n")],
        [("\n", "\r")],
        [("mpc", "grid")],
        [("function mpc = triangle\n", "\ufeff")],
        [(" 0.1 0 ", ", 1e-1, ... reactance ];\n 0, ")],
        [("0.9;\n", "0.9; % it's not over ];\n")],
        ["%{\nmpc.baseMVA = 7;\n%}\n% mpc.gen = [];\nend\n"],
        ["mpc.bus_name = {'50% }'; 'O''Neil'; \"Köln\"};"],
    ],
)
def test_matlab_spellings_read_alike(tmp_path, changes):
    expected = read_case(triangle_file(tmp_path))
    case = read_case(triangle_file(tmp_path, *changes))
    for field, value in expected.items():
        np.testing.assert_array_equal(case[field], value)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("mpc.bus(:, 3) = mpc.bus(:, 3) / 1e3;", r"line 22: .* is code"),
        ("mpc = scale_load(2, mpc);", r"line 22: .* is code"),
        ("mpc.baseMVA = 50/3;", r"line 22: '50/3' in mpc.baseMVA is not a plain number"),
        ("mpc.A = [1 0 0 0 0];", "mpc.A adds constraints"),
        (("0 0;\n];\n", "0 0;\n] * 2;\n"), r"line 9: .* cut short, or has code"),
        (("0 0;\n];\n", "0 0;\n"), r"line 9: .* cut short"),
        (("150 0 0", "150 0"), r"line 7: this row of mpc.bus has 12 numbers"),
        (("150", "NaN"), "mpc.bus row 3: PD is not a finite number"),
        (("    2 1   0", "    1 1   0"), "mpc.bus row 2: an earlier row has the same bus number"),
        (("2 3 0 0.1", "2 8 0 0.1"), "mpc.branch row 2: T_BUS 8 is not in mpc.bus"),
        (("2 3 0 0.1", "2 3 0 0"), "mpc.branch row 2: the reactance is zero"),
        (("200 0", "200 300"), "mpc.gen row 1: PMIN is above PMAX"),
        (("mpc.gen =", "mpc.gens ="), "has no numbers in mpc.gen"),
        (("'2'", "'1'"), "mpc.version is not '2'"),
        ((CHEAP_COST, "2 0 0 4 1 0 10 5 0 0"), "mpc.gencost row 1: the cost is of degree 3"),
        ((CHEAP_COST, "2 0 0 3 -1 10 5 0 0 0"), "Generator '1': its quadratic cost is negative"),
        ((CHEAP_COST, "1 0 0 3 0 0 50 900 99 950"), "mpc.gencost row 1: the cost is not convex"),
        ((CHEAP_COST, "1 0 0 4 0 0 50 900 99 950"), "mpc.gencost row 1: NCOST is 4"),
        ((CHEAP_COST, "1 0 0 3 0 0 0 70 99 950"), "mpc.gencost row 1: .* in rising order"),
        ((CHEAP_COST + ";", ""), "mpc.gencost needs 2 rows"),
    ],
)
def test_refusals_name_file_place_and_cause(tmp_path, change, message):
    with pytest.raises(InputError, match=rf"triangle\.m.*{message}"):
        read_network(triangle_file(tmp_path, change))


def test_limits(tmp_path, monkeypatch):
    with (tmp_path / "huge.m").open("wb") as hollow:
        hollow.truncate(MAX_CASE_BYTES + 1)
    with pytest.raises(InputError, match="bytes, and the limit is 134,217,728"):
        read_network(tmp_path / "huge.m")
    with pytest.raises(InputError, match="more than 5,000,000 rows"):
        read_network(triangle_file(tmp_path, "\n" * sizes.MAX_ROWS))
    with pytest.raises(InputError, match="more than 10,000 columns"):
        read_network(triangle_file(tmp_path, f"mpc.wide = [{'1 ' * 10_001}];"))
    monkeypatch.setattr(sizes, "MAX_BUSES", 2)
    with pytest.raises(InputError, match="has 3 buses, and the limit is 2"):
        read_network(triangle_file(tmp_path))


@pytest.mark.slow
def test_damaged_cases_give_a_balanced_dispatch_or_a_message(tmp_path):
    rng = random.Random(1)
    junk = [*"[]{};'%,\n-=\0ä", "...", "Inf", "-Inf", "NaN", "1e308", "1e-300", "-1", "0", "4", "2.5", ""]
    refused = 0
    for _ in range(60):
        words = TRIANGLE.split(" ")
        for _ in range(rng.randint(1, 3)):
            words[rng.randrange(len(words))] = rng.choice(junk)
        (tmp_path / "fuzz.m").write_text(" ".join(words), encoding="utf-8")
        try:
            result = run(read_network(tmp_path / "fuzz.m"))
        except (InputError, InfeasibleDispatchError):
            refused += 1
        else:
            assert result.network.buses_t.p.sum(axis=None) == pytest.approx(0, abs=1e-5)
    assert 30 < refused < 60
