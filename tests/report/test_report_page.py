import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
import xarray as xr

from chargeseg.csvfiles import write_csv
from chargeseg.io.registers.devices import read_devices
from chargeseg.report.catalogue import FIGURES, shown
from chargeseg.report.drawing import draw
from chargeseg.report.finding import finding, finding_text
from chargeseg.report.interactive.views import StudyMap
from madeup_grid_side import HOURS, MARKUP, WORST_HOUR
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
        "With 3 added segments, the grid is safe against an attacker who takes over 2 segments "
        "among the 4 largest of 5 operators."
    )
    for said in (
        "can overload 3 lines at once",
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


@pytest.mark.parametrize(("together", "pieces"), [(False, "chargers"), (True, "sites")])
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
        "The number of segments that",
    ]
    order += ["Audited plans.", "b" * 64, "c" * 64, "net_limit_mw: 600", "highspy"]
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
    assert "rows with 0.35 MW are left out." in first.partition("Sensitive")[0]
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
        'lines at once, in the scenario "A week in March" (week). Safe means at most 1 overload.',
        "  Add 2 segments by dividing operators' control systems (deployable). That is safe against an "
        "attacker who takes over 2 segments among the 5 largest of 6 operators, in the 2 scenarios studied "
        "(121 hours, with single outages in 1 of them), but not safe (2 overloads) if every operator can be "
        "hacked.",
        "  With 2 added segments (deployable), a reserve on the lines prevents every overload in 2 scenarios "
        "at a budget of 2, for up to 0.30% more dispatch cost. It is not safe (2 overloads) if every "
        "operator can be hacked.",
        "  Even with no attack, load is shed in 1 scenario: up to 0.4 MW, in secure.",
        "  Not covered: 1 outage that would split the grid.",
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
    assert text.index("With 2 added segments") < text.index("What to do") < text.index("Add 3 segments")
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
    ("study", "sweeps"), [("grid_side", False), ("everything", False), ("everything", True)]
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


def laplacian_loading(results, load_change_mw, scale, outage=None):
    """Per cent, by a dense solve of the made-up lattice with its first bus as the slack."""
    buses, branches = results.csv("grid/buses.csv")["bus"].to_numpy(), results.csv("grid/branches.csv")
    starts, ends = (branches[[column]].to_numpy() == buses for column in ("from_bus", "to_bus"))
    incidence = (1.0 * starts - ends)[:, 1:] * (branches[["branch"]].to_numpy() != outage)
    load_mw = np.array([scale + load_change_mw.get(bus, 0) for bus in buses[1:]])
    return 10 * abs(incidence @ np.linalg.solve(incidence.T @ incidence, load_mw))


def test_the_map_s_loadings_are_those_of_a_power_flow_in_that_hour_and_outage(grid_side):
    views = {moment["label"]: moment["views"] for moment in StudyMap(grid_side).data()["moments"]}
    week, change_mw = "A week in March (week)", attack(3)["load_change_mw"]
    for label, plan, arguments in (
        (f"{week}: the worst hour", "threat", (change_mw, 1.77)),
        (f"{week}: the worst hour", "calm", ({}, 1.77)),
        (f"{HOURS[14]}, in {week}", "threat", (change_mw, 1.14)),
        ("secure", "threat", (change_mw, 1, "Line 5")),
    ):
        assert views[label][plan]["loading"] == pytest.approx(
            laplacian_loading(grid_side, *arguments), abs=0.5
        )
    assert len(views) == 2 + 48
    assert views[f"{HOURS[14]}, in {week}"]["threat"]["text"] == (
        f"This hour's own worst case is 2 overloads. Shown is the attack that is worst at {WORST_HOUR}, "
        "replayed in this hour."
    )


def test_the_map_offers_each_operator_s_segments_with_all_its_capacity(grid_side):
    data = StudyMap(grid_side).data()
    (plan,) = (plan for plan in data["plans"] if plan["key"] == "plans/all-2/deployable")
    (segments,) = (
        each["segments"] for each in data["operators"][plan["operators"]] if each["name"] == MARKUP
    )
    assert {name: sum(mw for _, mw in held) for name, held in segments} == {"1": 10, "2": 10, "3": 10}


def test_results_without_today_s_states_get_a_map_of_the_overloads_alone(tmp_path):
    made = MadeUp(tmp_path)
    xr.Dataset({"flow_mw": ("branch", [1.0])}).to_netcdf(tmp_path / "states/base.nc")
    view = StudyMap(made.results).data()["moments"][0]["views"]["threat"]
    assert (view["loading"], len(view["overloaded"])) == (None, 3)


def test_doubts_about_the_chargers_stay_in_the_short_finding(tmp_path):
    (tmp_path / "mw.csv").write_text("operator,bus,power_kw\nA,1,0.15\nA,2,0.3\n", encoding="utf-8")
    made = MadeUp(tmp_path / "town")
    assert finding(made.results).gaps == []
    write_csv(made.folder / "charging/notes.csv", read_devices(tmp_path / "mw.csv").notes)
    made.amend("charging/source.json", notes=["It is assumed (charging.port_kw)."])
    made.write("charging/operators.json", similar_names={"merged": False, "split_mw": 12.5})
    assert finding(made.results).gaps == [
        "Attacks may be stronger than shown: the power in 2 rows is implausibly low; the power of ports is "
        "assumed (charging.port_kw); 12.5 MW lie under names that resemble another operator's. "
        "See charging/notes.csv."
    ]
    made.write("charging/operators.json", similar_names={"merged": True, "split_mw": 12.5})
    assert "resemble" not in finding(made.results).gaps[0]
