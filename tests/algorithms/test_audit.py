import numpy as np
import pandas as pd
import pytest

from chargeseg.algorithms.audit import read_plan
from chargeseg.errors import InputError
from chargeseg.model.fleet import Fleet

FLEET = Fleet(("Müller", "=B"), ("007", "8"), np.array([[3.0, 1], [0, 2]]))
DEVICES = pd.DataFrame(
    {
        "device": ["d1", "d2", "d3", "d4"],
        "operator": ["Müller", "Müller", "Müller", "=B"],
        "bus": ["007", "007", "8", "8"],
        "power_kw": [2000.0, 1000, 1000, 2000],
    }
)
SHARES = (
    "operator,segment,bus,share\nMüller,north,007,0.25\nMüller,south,007,0.75\nMüller,south,8,1\n=B,x,8,1\n"
)
BY_DEVICE = "device,segment\nd1,north\nd2,south\nd3,south\nd4,x\n"


def audited(tmp_path, text, encoding="utf-8"):
    (tmp_path / "plan.csv").write_text(text, encoding=encoding)
    return read_plan(tmp_path / "plan.csv", DEVICES, FLEET)[:2]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_plan_saved_by_a_german_spreadsheet_reads_the_same(tmp_path, encoding):
    text = "Our plan\n\n" + SHARES.replace(",", ";").replace(".", ",").replace("share", " Share ")
    plan, _ = audited(tmp_path, text, encoding)
    assert plan.capacity_mw.tolist() == [[0.75, 0], [2.25, 1], [0, 2]]
    assert plan.names == (("north",), ("south",), ("x",))


def test_an_operator_is_found_however_its_umlaut_is_encoded(tmp_path):
    plan, _ = audited(tmp_path, SHARES.replace("ü", "u\N{COMBINING DIAERESIS}"))
    assert plan.counts.tolist() == [2, 1]


def test_rounded_shares_are_scaled_with_a_note(tmp_path):
    plan, notes = audited(tmp_path, SHARES.replace("0.75", "0.749"))
    assert plan.capacity_mw.sum() == pytest.approx(6) and "up to 0.001" in notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SHARES.replace("0.75", "0.5"), "line 2, 3: the shares of 'Müller' at bus '007' add up to 0.75"),
        (SHARES + "=B,y,8,1\n", "line 5, 6: the shares of '=B' at bus '8' add up to 2"),
        (SHARES + "=B,x,8,1\n", "line 6: segment 'x' of '=B' lists bus '8' more than once"),
        (SHARES.replace("=B,x,8,1\n", ""), "no row holds the 2 MW of '=B' at bus '8'"),
        (SHARES + "=B,x,007,1\n", "line 6: '=B' has no chargers at bus '007'"),
        (
            SHARES.replace("Müller,north", "Muller,north"),
            "line 2: no operator is named 'Muller'. Did you mean 'Müller'",
        ),
        (
            SHARES.replace("0.25", "-0.25").replace("0.75", "1.25"),
            "line 2: the share -0.25 is not from 0 to 1",
        ),
        (SHARES.replace("north", ""), "line 2: the segment is empty"),
        (BY_DEVICE.replace("d2,south\n", ""), "device 'd2' of 'Müller' .1000 kW. is in no segment"),
        (BY_DEVICE + "d1,south\n", "line 6: device 'd1' is listed more than once"),
        (BY_DEVICE + "d9,south\n", "line 6: no device is named 'd9'"),
        ("device,operator,segment\nd1,=B,x\n", "line 2: device 'd1' belongs to 'Müller', not to '=B'"),
        ("operator,segment\nMüller,1\n", "a plan needs the columns"),
    ],
)
def test_a_plan_that_misses_or_doubles_capacity_is_refused_by_row(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        audited(tmp_path, text)


@pytest.mark.parametrize("text", [SHARES, BY_DEVICE])
@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("north", "North"),
        ("1", "1.0"),
        ("01", "1"),
        ("a b", "a  b"),
        ("a-b", "A B"),
        ("1", "#N/A"),
        ("Backend GmbH", "Backend"),
        ("Süd", "Sued"),
        ("1000", "1.000"),
        ("1", "-"),
    ],
)
def test_a_stray_spelling_is_not_one_more_segment(tmp_path, text, one, other):
    with pytest.raises(InputError, match="line 3"):
        audited(tmp_path, text.replace("north", one).replace("south", other))


@pytest.mark.parametrize(("one", "other"), [("Region SE", "Region AB"), ("1-11", "11-1"), ("1.5", "15")])
def test_names_that_differ_in_earnest_are_two_segments(tmp_path, one, other):
    plan, _ = audited(tmp_path, BY_DEVICE.replace("north", one).replace("south", other))
    assert plan.counts.tolist() == [2, 1]


def test_two_operators_may_spell_their_segments_as_they_like(tmp_path):
    plan, _ = audited(tmp_path, BY_DEVICE.replace("d4,x", "d4,NORTH"))
    assert plan.counts.tolist() == [2, 1]


@pytest.mark.parametrize(
    ("text", "segments"),
    [
        (BY_DEVICE, 2),
        (SHARES, 2),
        (BY_DEVICE.replace("d3,south\n", ""), 0),
        (BY_DEVICE.replace("d3,south", "d3,South"), 0),
        (BY_DEVICE.replace("d3,south", "d3,"), 0),
        (SHARES.replace("0.75", "0.5"), 0),
        (SHARES.replace("Müller,south,8,1\n", ""), 0),
    ],
)
def test_an_operator_that_is_not_hackable_is_divided_only_by_a_complete_plan(tmp_path, text, segments):
    (tmp_path / "plan.csv").write_text(text, encoding="utf-8")
    given = read_plan(tmp_path / "plan.csv", DEVICES, FLEET.only(np.array([1])))
    assert given.plan.segments == 1
    assert given.shares.loc[given.shares["operator"] == "Müller", "segment"].nunique() == segments
