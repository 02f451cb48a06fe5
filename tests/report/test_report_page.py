import re
from dataclasses import replace
from html.parser import HTMLParser
from itertools import product

import pytest

from chargeseg.csvfiles import write_csv
from chargeseg.io.registers.devices import read_devices
from chargeseg.report.catalogue import FIGURES, shown
from chargeseg.report.drawing import draw
from chargeseg.report.finding import finding, finding_text
from madeup_results import HOSTILE, MadeUp, attack


class Page(HTMLParser):
    """`text` is without the scripts."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.text = [], [], ""
        self.feed(re.sub(r"(<script[^>]*>).*?</script>", r"\1</script>", html, flags=re.DOTALL))

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_finding_recommends_the_plan_that_holds_with_whole_devices(everything):
    found = finding(everything)
    assert found.headline == (
        "With 3 added segments, the grid is safe against an attacker who takes over any 2 segments "
        "among the 4 largest of 5 operators."
    )
    for said in (
        "can overload 3 lines at once",
        "plans/all-2/deployable/devices.csv",
        "2 added would do (best). With whole devices that plan is not safe.",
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
            "No segmentation is needed against an attacker who takes over any 2 operators among",
        ),
        (attack(3), {}, None, None, "Without segments the grid is not safe."),
        (attack(0, 5), {}, None, None, "Without segments the grid is not shown to be safe."),
        (attack(3), {"a-2": ["best"]}, attack(1), None, "Without segments the grid is not safe."),
        (attack(3), {"all-1": ["best"]}, attack(1), None, "Without segments the grid is not safe."),
        (attack(3), {"all-2": ["best"]}, attack(2), None, "No plan was shown to be safe"),
        (attack(3), {"all-2": ["best"]}, attack(0, 2), None, "No plan was shown to be safe"),
        (attack(3), {"all-2": ["best"]}, attack(1), attack(1, 2), "No plan with whole devices was shown"),
    ],
)
def test_the_headline_claims_no_more_than_is_proven(
    tmp_path, rendered, threat, plans, shares, devices, headline
):
    made = MadeUp(tmp_path, scenarios={"a": {}, "b": {}}, defence={"plans": plans})
    made.threat("a", 2, attack(0))
    made.threat("b", 2, threat)
    for key in made.study.plans:
        made.plan(*key, shares, devices)
    assert finding(made.results).headline.startswith(headline)
    assert headline in Page(rendered(made.results)).text


@pytest.mark.parametrize(("together", "pieces"), [(False, "devices"), (True, "sites")])
def test_no_defence_is_claimed_only_for_the_pieces_that_were_tried(tmp_path, together, pieces):
    made = MadeUp(tmp_path, scenarios={"a": {}}, defence={"plans": {"all-2": ["deployable"]}})
    made.threat("a", 2, attack(3))
    made.plan("all", 2, "deployable", attack(2), defence_exists=False)
    summary = made.results.json(file := "plans/all-2/deployable/summary.json")
    made.write(file, **summary | {"devices": summary["devices"] | {"sites_kept_together": together}})
    assert finding(made.results).headline.startswith(f"No plan with whole {pieces} can be safe")


def test_the_page_needs_no_other_file_and_keeps_names_as_text(everything, rendered):
    page = Page(rendered(everything))
    assert page.tags.count("script") == 3
    assert all(address.startswith(("data:", "#")) for address in page.addresses)
    assert page.tags.count("img") == 7
    assert all(name in page.text for name in HOSTILE)


def test_the_finding_and_its_cautions_come_before_the_details(everything, rendered):
    text = Page(rendered(everything)).text
    order = [
        "With 3 added segments",
        "No storage.",
        "Stopped at a limit. Time ran out.",
    ]
    order += ["Audited plans.", "The number of segments that", "b" * 64, "c" * 64]
    order += ["net_limit_mw: 600", "highspy"]
    places = [text.index(part) for part in order]
    assert places == sorted(places)


def test_what_is_wrong_with_the_register_is_said_with_the_finding(tmp_path, rendered):
    made = MadeUp(tmp_path)
    totals = [{"quantity": "devices", "published": 1200, "read": 9, "matches": False}]
    notes = [(n, "d", "kept", "far away", 11.0) for n in range(60)] + [
        (77, "e", "rejected", "no <power>", None)
    ]
    made.charging(notes, rejected_rows=1, rejected_mw=0.35, published_totals=totals)
    first, _, rest = Page(rendered(made.results)).text.partition("The number of segments that")
    assert "Left out of the charging data: 1 row, with at least 0.35 MW." in first
    assert "1 row is left out (0.35 MW)." in first.partition("Sensitive")[0]
    assert "devices: 9 read, 1,200 published" in first
    assert "no <power>" in rest
    assert "50 of 61 notes" in rest


def test_the_page_of_the_sweeps_says_where_each_plan_ends(everything, rendered):
    page = Page(rendered(everything, sweeps=True))
    assert "is safe as shares up to a budget of 2 (at 3: unproven)" in page.text
    assert "1.07 times today's capacity (at 1.08: not safe)" in page.text
    assert "proven safe in 1 of 4 hours" in page.text
    assert page.tags.count("img") == 2


def test_the_short_finding_says_against_whom_and_when_and_what_is_left_open(grid_side):
    assert finding_text([grid_side], "out/report.html").splitlines() == [
        "region:",
        "  Without segments, an attacker who takes over 2 of the 5 largest of 6 operators can overload 3 "
        'lines at once, in the scenario "A week in March" (week). That attack switches 7 MW with the 15 MW '
        "of chargers that it holds, and takes a line 12 MW beyond its rating. Safe means at most 1 overload.",
        "  Add 2 segments by dividing operators' control systems (deployable). That is safe against an "
        "attacker who takes over any 2 segments among the 5 largest of 6 operators, in the 2 scenarios "
        "studied (121 hours, with 8 single outages in 1 of them), but not safe (2 overloads) if every "
        "operator can be hacked.",
        "  Also keep a margin, with 1 line up to 2.5 MW below the rating. With both, no such attack "
        "overloads any line, but it is not safe (2 overloads) if every operator can be hacked.",
        "  Segments alone still allow 1 overload. A margin alone was not shown to be enough.",
        "  1 operator with 30 MW must divide, and 5 need not. The grid operator keeps the margin, and "
        "sets it anew with each dispatch. It costs 2 added segments. The margin raises the cost of "
        "dispatch by 0.10% to 0.30%.",
        "  It is assumed that the share of charging capacity in use is 70%; hacked chargers can feed back "
        "100% of their load; under attack the total load changes by at most 600 MW; operators are "
        "independent.",
        "  Not covered: 1 outage that would split the grid.",
        "  Load that the dispatch sheds is assumed to fall evenly on the segments at its bus. If it falls on "
        "the hacked ones, an attack can be stronger.",
        "  Even with no attack, load is shed in 1 scenario: up to 0.4 MW, in secure.",
        '  The given dispatch in "A week in March" (week) misses the load by up to 7.5 MW, and loads 1 '
        "branch beyond the rating already.",
        "  AC overloads one more.",
        "Voltage, stability and cascades are not covered: the proof is for a linear (DC) power flow.",
        "The report is out/report.html",
    ]


@pytest.mark.parametrize("threat", [3, 1], ids=["with a plan", "with none needed"])
@pytest.mark.parametrize(
    ("everyone", "caveat"),
    [
        (attack(2), ", but not safe (2 overloads) if every operator can be hacked."),
        (attack(1, 2), ", but unproven (1 to 2 overloads) if every operator can be hacked."),
        (
            attack(1, 2) | {"upper_bound": None, "note": "Two islands."},
            ", but unproven (1 or more overloads) if every operator can be hacked.",
        ),
        (attack(1), ", and also if every operator can be hacked."),
    ],
)
def test_the_verdict_on_all_operators_stands_beside_safe(tmp_path, rendered, threat, everyone, caveat):
    made = MadeUp(tmp_path, defence={"plans": {"all-2": ["deployable"]}})
    made.threat("base", 2, attack(threat))
    made.plan("all", 2, "deployable", parts=threat, all_operators=made.judged("all", everyone))
    found = finding(made.results)
    assert found.remedy[0].endswith(caveat)
    assert everyone["safe"] or found.headline.endswith(caveat)
    assert caveat in Page(rendered(made.results)).text


def test_a_cap_is_never_recommended_without_its_regional_verdict(tmp_path):
    made = MadeUp(tmp_path, defence={"plans": {"all-2": ["best_cap"]}})
    made.plan("all", 2, "best_cap", cap_mw=15.0, regional=attack(4))
    found = finding(made.results)
    assert "only if split evenly" in found.headline
    assert "region by region, from north to south, the same cap is not safe (4 overloads)" in found.remedy[1]


def test_the_study_with_the_most_operators_leads_and_the_broken_plans_are_named(
    grid_side, everything, rendered
):
    text = Page(rendered(everything, grid_side)).text
    assert text.index("With 2 added segments") < text.index("What to order") < text.index("Add 3 segments")
    for said in (
        "safe against the 5 largest of 6 operators do not hold once the others can be hacked too: "
        "1 of 1 by the paper's methods and 3 of 4 by chargeseg's own methods.",
        "Iterative even split in 2 (itin_thres_2, all scenarios, budget 2) allows 3 overloads.",
        "Two names look alike.",
        "Each port is taken to have 7 kW.",
        "aliases: {Volt AG: [VOLT]}",
        "charging.coincidence is not set, so the paper's value for Germany, 0.7, is used.",
    ):
        assert said in text


@pytest.mark.parametrize(
    ("study", "sweeps"), [("grid_side", False), *product(("everything", "pair"), (False, True))]
)
def test_the_form_without_details_names_no_victim_branch_place_or_hour(request, rendered, study, sweeps):
    results = request.getfixturevalue(study)
    details = re.compile(r"Line \d|Westmoor|Northgate|2031-|onerror|Söhne|\bSmall\b|Bus 1|hour \d|=1\+1")
    full, html = (rendered(replace(results, attack_details=on), sweeps=sweeps) for on in (True, False))
    assert details.search(Page(full).text)
    assert not details.findall(re.sub('base64,[^"]*', "", html))
    assert "<script" not in html
    assert finding(replace(results, attack_details=False)) == finding(results)


def test_the_pictures_of_the_form_without_details_do_not_depend_on_them(grid_side):
    for name in shown(FIGURES, grid_side.name, grid_side.study, sweeps=False, attack_details=False):
        if name != "example":
            drawn = [draw(name, replace(grid_side, attack_details=on)) for on in (True, False)]
            full, bare = ([len(axes.get_children()) for axes in figure.axes] for figure in drawn)
            assert full == bare, name


def test_doubts_about_the_chargers_stay_in_the_short_finding(tmp_path):
    (tmp_path / "mw.csv").write_text("operator,bus,power_kw\nA,1,0.15\nA,2,0.3\n", encoding="utf-8")
    made = MadeUp(tmp_path / "town")
    assert finding(made.results).gaps == []
    write_csv(made.folder / "charging/notes.csv", read_devices(tmp_path / "mw.csv").notes)
    made.amend("charging/source.json", notes=["It is assumed (charging.port_kw)."])
    made.write("charging/operators.json", similar_names={"merged": False, "split_mw": 12.5})
    assert finding(made.results).gaps == [
        "Attacks may be stronger than shown: the power of ports is assumed (charging.port_kw); the power in "
        "2 rows is implausibly low; 12.5 MW lie under names that resemble another operator's. "
        "See the study's charging/notes.csv."
    ]
    made.write("charging/operators.json", similar_names={"merged": True, "split_mw": 12.5})
    assert "resemble" not in finding(made.results).gaps[0]
