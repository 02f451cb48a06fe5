from html.parser import HTMLParser

import pytest

from chargeseg.config.solver import SolverSettings
from chargeseg.report.catalogue import FIGURES
from chargeseg.report.drawing import draw
from chargeseg.report.finding import finding
from chargeseg.report.page import render
from madeup_results import HOSTILE, MadeUp, attack


class Page(HTMLParser):
    """A rendered page. Every figure in it is the same picture, since drawing is slow."""

    def __init__(self, results, png, sweeps=False):
        super().__init__()
        (results.folder / "figures").mkdir(exist_ok=True)
        for name in FIGURES:
            (results.folder / "figures" / f"{name}.png").write_bytes(png)
        self.tags, self.addresses, self.text = [], [], ""
        self.feed(render([results], SolverSettings(), sweeps))

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def png(everything, tmp_path_factory):
    path = tmp_path_factory.mktemp("picture") / "picture.png"
    draw("operator_shares", everything, [path])
    return path.read_bytes()


def test_the_finding_recommends_the_plan_that_holds_with_whole_devices(everything):
    found = finding(everything)
    assert found.headline == (
        "With 3 added segments, the grid is safe against an attacker who takes over 2 segments "
        "among the largest 4 of the 5 operators."
    )
    for said in (
        "can cause 3 overloads at once",
        "plans/all-2/deployable/devices.csv",
        "2 added would do (best). With whole chargers that plan is not safe.",
        "No plan with fewer than 1 added segment can be safe in every scenario; "
        "with even splits, none with fewer than 2",
        "A cap of 5 MW in a segment needs 5 added segments (best_cap), 3 more than best.",
        "only for even splits",
        "just below 5.999 MW",
        "The audited plan ours, at a budget of 2, is not safe (2 overloads).",
    ):
        assert said in " ".join(found.threat + found.remedy + found.details)


@pytest.mark.parametrize(
    ("threat", "plans", "shares", "devices", "headline"),
    [
        (
            attack(1),
            {},
            None,
            None,
            "No segmentation is needed against an attacker who takes over 2 operators among",
        ),
        (attack(3), {}, None, None, "Without segments the grid is not safe."),
        (attack(0, 5), {}, None, None, "Without segments the grid is not shown to be safe."),
        (attack(3), {"a-2": ["best"]}, attack(1), None, "Without segments the grid is not safe."),
        (attack(3), {"all-1": ["best"]}, attack(1), None, "Without segments the grid is not safe."),
        (attack(3), {"all-2": ["best"]}, attack(2), None, "No plan was shown to be safe"),
        (attack(3), {"all-2": ["best"]}, attack(0, 2), None, "No plan was shown to be safe"),
        (attack(3), {"all-2": ["best"]}, attack(1), attack(1, 2), "No plan with whole chargers was shown"),
    ],
)
def test_the_headline_claims_no_more_than_is_proven(tmp_path, png, threat, plans, shares, devices, headline):
    made = MadeUp(tmp_path, scenarios={"a": {}, "b": {}}, defence={"plans": plans})
    made.threat("a", 2, attack(0))
    made.threat("b", 2, threat)
    for key in made.study.plans:
        made.plan(*key, shares, devices)
    assert finding(made.results).headline.startswith(headline)
    assert headline in Page(made.results, png).text


@pytest.mark.parametrize(("together", "pieces"), [(False, "chargers"), (True, "sites")])
def test_no_defence_is_claimed_only_for_the_pieces_that_were_tried(tmp_path, together, pieces):
    made = MadeUp(tmp_path, scenarios={"a": {}}, defence={"plans": {"all-2": ["deployable"]}})
    made.threat("a", 2, attack(3))
    made.plan("all", 2, "deployable", attack(2), defence_exists=False)
    summary = made.results.json(file := "plans/all-2/deployable/summary.json")
    made.write(file, **summary | {"devices": summary["devices"] | {"sites_kept_together": together}})
    assert finding(made.results).headline.startswith(f"No plan with whole {pieces} can be safe")


def test_the_page_needs_no_other_file_and_keeps_names_as_text(everything, png):
    page = Page(everything, png)
    assert "script" not in page.tags
    assert all(address.startswith(("data:image/png", "#")) for address in page.addresses)
    assert page.tags.count("img") == 7
    assert all(name in page.text for name in HOSTILE)


def test_the_finding_and_its_cautions_come_before_the_details(everything, png):
    text = Page(everything, png).text
    order = ["With 3 added segments", "No storage.", "Stopped at a limit. Time ran out.", "How to read this"]
    order += ["Audited plans.", "b" * 64, "c" * 64, "net_limit_mw: 600", "highspy"]
    places = [text.index(part) for part in order]
    assert places == sorted(places)


def test_what_is_wrong_with_the_register_is_said_with_the_finding(tmp_path, png):
    made = MadeUp(tmp_path)
    totals = [{"quantity": "devices", "published": 1200, "read": 9, "matches": False}]
    notes = [(n, "d", "kept", "far away", 11.0) for n in range(60)] + [
        (77, "e", "rejected", "no <power>", None)
    ]
    made.charging(notes, rejected_rows=1, rejected_mw=0.35, published_totals=totals)
    first, _, rest = Page(made.results, png).text.partition("How to read this")
    assert "Left out of the charging data: 1 row, with at least 0.35 MW." in first
    assert "devices: 9 read, 1,200 published" in first
    assert "no <power>" in rest
    assert "50 of 61 notes" in rest


def test_the_page_of_the_sweeps_says_where_each_plan_ends(everything, png):
    page = Page(everything, png, sweeps=True)
    assert "is safe as shares up to a budget of 2 (at 3: unproven)" in page.text
    assert "1.07 times today's capacity (at 1.08: not safe)" in page.text
    assert "proven safe in 1 of 4 hours" in page.text
    assert page.tags.count("img") == 2
