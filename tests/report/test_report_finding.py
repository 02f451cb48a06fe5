"""The finding's words, for every kind of study."""

import re
from dataclasses import replace

import pytest

from chargeseg import paths
from chargeseg.csvfiles import write_csv
from chargeseg.io.registers.devices import read_devices
from chargeseg.report.finding import Finding
from chargeseg.report.sentences import finding_text, written
from chargeseg.report.tables import tabulate
from madeup_grid_side import WORST_HOUR, with_the_pair
from madeup_margins import swing, with_the_price
from madeup_results import MadeUp, attack

DEPLOYABLE = paths.PlanKey("all", 2, "deployable")


class Said:
    """`first` is the first screen before anything is left out, and `full` is the finding in full."""

    def __init__(self, results):
        first, full = (written(name, Finding(results)) for name in ("first_screen", "in_full"))
        self.headline, self.first, self.full = first.headline, " ".join(first.lines), " ".join(full.lines)
        self.sections = {heading: " ".join(texts) for heading, texts in full.sections.items()}


def missing(text, *parts):
    return [part for part in parts if part not in text]


def test_the_first_screen_recommends_the_plan_with_its_table(priced):
    assert finding_text([replace(priced, currency="CHF")], "results/report.html").splitlines() == [
        "nation:",
        "  With 4 added segments and margins on 3 lines, no line can be overloaded by an attacker who takes "
        "over any 2 segments among all 4 operators.",
        "  The danger: One break-in can switch all of an operator's chargers. Today, 2 break-ins can "
        "overload 3 lines at once, or take a line to 131% of its rating. An overload is a flow above "
        "105% of the rating, which can trip the line.",
        "  The order: Divide control systems into isolated segments. Keep those lines up to 0.94 MW below "
        "their ratings: their margin. The proof covers any dispatch (power plant schedule) within these "
        "limits, for any mixture of 2 studied hours' loads, with 1 single outage. It needs no limit on total "
        "load change.",
        "  Who must act: 1 operator must divide. That is =1+1. The grid operator keeps the margins.",
        "  The cost: The margins cost 2 million CHF a year (0.20% of generation costs), scaled from 2 hours. "
        "Segments are not priced.",
        "  Frequency: The plan cuts the largest sudden rise in load from 5,600 to 2,300 MW (reference "
        "incident: 3,000 MW). As an indicator, frequency then dips to 49.49 Hz, not 48.05 (load shedding: "
        "49 Hz). That omits oscillations, protection and regional effects.",
        "  Not covered: Other loads, line outages, a larger fleet, a stronger attacker, "
        "voltage, stability and cascades. The proof is for a linear (DC) power flow.",
        "The report is results/report.html",
    ]


def test_the_finding_in_full_says_what_the_table_covers_and_when_to_choose_a_rule(priced, pair):
    assert not missing(
        Said(priced).full,
        "among all 4 operators, in any dispatch that keeps to the table of line limits, for any mixture",
        "which are 900 to 1,234 MW in all. Safe means no overload.",
        "The segments alone still allow 1 overload.",
        "That costs 457 EUR in the 2 hours priced, or 2 million EUR a year",
        "furthest over its rating is Line 7",
        "no oscillations, protection or regional effects",
        "Choose the standing rule (standing_rule), with 9 added segments today",
        f"No dispatch keeps to its table of line limits in 1 hour, {WORST_HOUR} in peak, because of "
        "the limits on Line 1.",
    )
    rule = Said(pair).sections["A rule instead"]
    assert not missing(rule, "Choose the rule (rule), with 4 added", "alone it still allows 1 overload")


@pytest.mark.parametrize(
    ("segment_cost", "added", "segments_cost"),
    [(5e6, 1, "5 million"), (3e5, 3, "900,000"), (1e3, 9, "9,000")],
)
def test_with_a_price_for_segments_the_cheapest_total_is_ordered(
    tmp_path, segment_cost, added, segments_cost
):
    """At 5 million for a segment, none would be cheaper, but that plan has no dispatch."""
    said = Said(with_the_price(tmp_path, segment_cost).results)
    assert said.headline.startswith(f"With {added} added segment")
    assert f"The segments cost {segments_cost} EUR a year." in said.first
    assert ("whoever owns the devices" in said.headline) == (added == 9)
    assert ("a larger fleet" in said.first) == (added != 9)


@pytest.mark.parametrize(
    ("fault", "why"),
    [
        (
            {"feasible": False, "no_dispatch": [{"scenario": "peak", "snapshot": "noon", "branches": ["L"]}]},
            "in 1 hour, noon in peak, because of the limits on L.",
        ),
        ({"upper_bound": 1, "verdict": "unproven"}, "it is unproven (0 to 1 overloads)."),
    ],
)
def test_a_table_that_fails_is_no_part_of_the_order(tmp_path, fault, why):
    made = with_the_price(tmp_path, methods=["deployable"])
    made.amend(DEPLOYABLE.margins("summary.json"), **{"safe": False, "verdict": "not safe"} | fault)
    said = Said(made.results)
    assert said.headline.startswith("With 4 added segments, the grid is safe")
    assert not missing(said.first, why, "Safe means at most 1 overload.")
    assert "any dispatch" not in said.first and "margins cost" not in said.first


def test_with_no_dispatch_under_the_only_table_nothing_is_ordered(tmp_path):
    said = Said(with_the_price(tmp_path, methods=["margin_0"]).results)
    assert said.headline.startswith("No plan was shown to be safe")
    assert f"{WORST_HOUR} in peak, because of the limits on Line 1." in said.first


def test_a_table_that_depends_on_the_dispatch_or_has_no_price_says_so(tmp_path):
    made, file = with_the_price(tmp_path, methods=["deployable"]), DEPLOYABLE.margins("summary.json")
    envelope = made.read(file)["envelope"] | {"depends_on": ["storage"], "net_limit_mw": 600, "growth": 1.25}
    costs = dict.fromkeys(["base_cost", "extra_cost", "extra_cost_share", "extra_cost_per_year"])
    hour = {"scenario": "peak", "snapshot": "noon", "branches": ["L"]}
    made.amend(file, envelope=envelope, feasible=None, no_dispatch=[hour], **costs)
    said = Said(made.results)
    assert "The given dispatch is not covered until it changes: it breaks the table in 1 hour" in said.first
    assert not missing(said.first, "stated ranges", "at most 600 MW", "1.25 times the fleet", "have no price")
    assert "storage stays in the table's stated range" in said.full and "EUR" not in said.first


@pytest.mark.parametrize(
    ("needs", "words"),
    [(True, "It holds only if"), (None, "It is proven only if"), (False, "It needs no limit on")],
)
def test_the_order_says_whether_it_needs_the_net_limit(tmp_path, needs, words):
    made = MadeUp(tmp_path, defence={"plans": {"all-2": ["deployable"]}})
    made.amend(DEPLOYABLE.summary, needs_net_limit=needs)
    said = Said(made.results)
    assert words in said.first and "voltage, frequency, stability" in said.first


def test_a_step_that_is_too_large_is_named_as_the_only_fault(tmp_path):
    settings = {"plans": {"all-2": ["best_cap"]}, "max_step_mw": 2000}
    made = MadeUp(tmp_path, frequency="continental_europe", defence=settings)
    made.threat("base", 2, attack(1, **swing(made, 5000)))
    step = {"safe": False, "verdict": "not safe", "max_step_mw": 2000} | swing(made, 2500)
    made.plan("all", 2, "best_cap", attack(1) | step)
    said = Said(made.results)
    assert said.headline.startswith("No plan was shown to be safe")
    assert "fails only because its step of load, 2,500 MW, is above the 2,000 MW allowed" in said.first


def test_the_finding_recommends_the_plan_that_holds_with_whole_devices(everything):
    said = Said(everything)
    assert said.headline == (
        "With 3 added segments, the grid is safe against an attacker who takes over any 2 segments "
        "among the 4 largest of 5 operators; the other operators were not tried."
    )
    audit = "The audited plan ours, at a budget of 2, is not safe (2 overloads)."
    assert not missing(said.first, "can overload 3 lines at once", audit)
    assert not missing(
        said.full,
        "2 would do (best). With whole devices that plan is not safe.",
        "no plan with fewer than 1 added segment can be safe in every scenario; "
        "with even splits, none with fewer than 2",
        "a cap of 5 MW in a segment needs 5 added segments (best_cap).",
        "only for even splits",
        "just below 5.999 MW",
    )


def test_a_users_own_method_is_recommended_like_ours(tmp_path):
    defence = {"methods": {"halves": "halves.py"}, "plans": {"all-2": ["halves"]}}
    assert not missing(
        Said(MadeUp(tmp_path, defence=defence).results).full,
        "Add 1 segment by dividing operators' control systems (halves)",
        "Your method halves, at a budget of 2, adds 1 segment and is safe (1 overload).",
    )


@pytest.mark.parametrize(
    ("threat", "plans", "shares", "devices", "headline"),
    [
        (attack(1), {}, None, None, "No segmentation is needed against an attacker who takes over any 2 op"),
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
    assert f'<p class="headline">{headline}' in rendered(made.results)


@pytest.mark.parametrize(("together", "pieces"), [(False, "devices"), (True, "sites")])
def test_no_defence_is_claimed_only_for_the_pieces_that_were_tried(tmp_path, together, pieces):
    made = MadeUp(tmp_path, scenarios={"a": {}}, defence={"plans": {"all-2": ["deployable"]}})
    made.plan("all", 2, "deployable", attack(2), defence_exists=False, divide_from_mw=104)
    devices = made.read(DEPLOYABLE.summary)["devices"] | {"sites_kept_together": together}
    made.amend(DEPLOYABLE.summary, devices=devices)
    headline = Said(made.results).headline
    assert headline.startswith(f"No plan with whole {pieces} can be safe")
    assert headline.endswith("if only operators of at least 104 MW divide.")


def test_the_finding_says_against_whom_and_when_and_what_is_left_open(grid_side):
    said = Said(grid_side)
    assert not missing(
        said.first,
        "among the 5 largest of 6 operators, but not safe (2 overloads) if every operator can be hacked.",
        "in the 2 scenarios studied (121 hours, with 8 single outages in 1 of them)",
        "1 outage that would split the grid.",
        "an attack can be stronger.",
        "Even with no attack, load is shed in 1 scenario: up to 0.4 MW, in secure.",
        'The given dispatch in "A week in March" (week) misses the load by up to 7.5 MW, and loads 1 '
        "branch beyond the rating already.",
        "AC overloads one more.",
        "in use is 70%; hacked chargers can feed back 100% of their load",
    )
    assert not missing(
        said.full,
        'causes 3 overloads, in the scenario "A week in March" (week). It holds 15 MW of chargers, and '
        "switches 7 MW.",
        "1 operator with 30 MW must divide. The other 5 operators need not divide.",
        "raises its cost by 0.10% to 0.30%",
        "(rule) is safe even if every operator can be hacked, with 4 added segments.",
        "Iterative even split in 2 (itin_thres_2, all scenarios, budget 2) allows 3 overloads.",
    )


def test_the_terminals_ending_is_short_and_says_when_limits_are_left_out(grid_side, priced, everything, pair):
    text = finding_text([priced, pair, grid_side, everything], "out/report.html")
    assert len(text.split()) <= 250
    assert text.splitlines()[0] == "region:"
    assert text.splitlines()[-5].endswith("The finding in full has more.")
    assert sorted(text.splitlines()[-4:]) == [
        "The report is out/report.html",
        "country: 2 added segments.",
        "nation: 4 added segments with margins.",
        "town: 3 added segments, not tried against every operator.",
    ]
    assert "safe as shares up to a budget of 2" in finding_text([everything], "out/report.html", sweeps=True)
    assert len(finding_text([priced] * 30, "out/report.html").split()) <= 250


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
def test_the_verdict_on_all_operators_stands_beside_safe(tmp_path, threat, everyone, caveat):
    made = MadeUp(tmp_path, defence={"plans": {"all-2": ["deployable"]}})
    made.threat("base", 2, attack(threat))
    made.plan("all", 2, "deployable", parts=threat, all_operators=made.judged("all", everyone))
    said = Said(made.results)
    assert caveat in said.sections["The order"]
    assert everyone["safe"] or said.headline.endswith(caveat)


def test_a_cap_is_never_recommended_without_its_regional_verdict(tmp_path):
    made = MadeUp(tmp_path, defence={"plans": {"all-2": ["best_cap"]}})
    made.plan("all", 2, "best_cap", cap_mw=15.0, regional=attack(4))
    said = Said(made.results)
    assert "only if split evenly" in said.headline
    assert "from north to south, the same cap is not safe (4 overloads)" in said.sections["The order"]


def test_each_question_has_its_answer(pair):
    sections = Said(pair).sections
    for heading, parts in {
        "The danger": ["3 overloads", "7 MW", "loses 450 MW of load", "trip at 1.3 times", "an indicator"],
        "The order": ["Add 2 segments", "still allow 1 overload", "loses 320 MW", "Within 2 sites"],
        "The cost": ["fewer than 1", "1.00% to 2.00%", "for 12 attacks", "cost 0.20%", "0.50% to 1.00%"],
        "How sure it is": [
            *("in use is 70%", "at 3: not safe", "grows by 5%, the outcome is: not safe"),
            *(
                "as few as 3 undivided",
                "10 MW must divide, a plan exists",
                "50 MW must divide, it is not known",
            ),
            "100 MW must divide, no plan exists",
        ],
    }.items():
        assert not missing(sections[heading], *parts)


def test_a_cascade_is_told_of_the_attack_that_causes_it(tmp_path):
    made = with_the_pair(tmp_path)
    made.threat("night", 2, attack(5))
    (other,) = made.read(paths.CASCADE_CHECK)["attacks"]
    own = other | {"result": "threat/night-2.json", "scenario": "night", "lost_mw": 0.0}
    made.amend(paths.CASCADE_CHECK, attacks=[other, own])
    said = "the attack with the most overloads loses no load. Another attack, in peak, loses 450 MW of load."
    assert said in Said(made.results).sections["The danger"]


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"feasible": False}, "was not shown to prevent every overload in 1 scenario"),
        (attack(0, 1) | {"safe": False}, "was not shown to prevent every overload in 1 scenario"),
        *(
            ({"ac": ac}, "it was not confirmed in 1 scenario")
            for ac in ({"converged": False}, {"held": False}, {"overloads": 1})
        ),
    ],
)
def test_a_margin_for_one_dispatch_is_claimed_only_as_far_as_it_held(tmp_path, fault, words):
    made, file = with_the_pair(tmp_path), DEPLOYABLE.reserve("peak")
    made.amend(file, **fault | {"ac": made.read(file)["ac"] | fault.get("ac", {})})
    cost = Said(made.results).sections["The cost"]
    assert words in cost and "also checked in an AC" not in cost


@pytest.mark.parametrize("case", ["all-4", "a-4"])
def test_safe_at_one_budget_comes_with_what_the_run_knows_of_a_larger_one(tmp_path, case):
    made = MadeUp(tmp_path, scenarios={"a": {}, "b": {}}, defence={"plans": {case: ["unsegmented"]}})
    for scenario in "ab":
        made.threat(scenario, 2, attack(1))
    made.plan(case[:-2], 4, "unsegmented", attack(2), parts=1)
    assert not missing(Said(made.results).headline, "any 2 operators", "Against 4 of them it is not safe")


def test_safe_comes_with_a_variant_of_a_scenario_that_is_not(tmp_path):
    made = MadeUp(tmp_path, compare_availability=True, defence={"plans": {}})
    made.threat("base", 2, attack(1))
    assert Said(made.results).headline.endswith("(base.installed) it is not safe.")


@pytest.mark.parametrize(
    ("code", "why"),
    [("no_rated_branch", "no branch has a rating"), ("no_hackable_power", "nothing that can be hacked")],
)
def test_a_verdict_that_could_be_nothing_else_is_never_called_safe(tmp_path, code, why):
    made, empty = MadeUp(tmp_path, audits={"a": {"source": "a.csv"}}), attack(0, no_verdict=code)
    made.threat("base", 2, empty)
    made.write(paths.audit("a", "all", 2), budget=2, file="a.csv", sha256="", **made.judged("all", empty))
    for key in made.study.plans:
        made.plan(*key, empty, parts=1, proven_optimal=True)
    said = Said(made.results)
    assert said.headline.startswith(f"There is no verdict, since {why}")
    tables = [tabulate(name, made.results).rows for name in ("recommended", "scenarios")]
    assert not re.search("[Ss]afe|optimal", str([said.first, said.full, tables]))


def test_doubts_about_the_chargers_stay_in_the_short_finding(tmp_path):
    (tmp_path / "mw.csv").write_text("operator,bus,power_kw\nA,1,0.15\nA,2,0.3\n", encoding="utf-8")
    made = MadeUp(tmp_path / "town")
    assert "stronger than shown" not in finding_text([made.results], "results/report.html")
    write_csv(made.folder / "charging/notes.csv", read_devices(tmp_path / "mw.csv").notes)
    made.amend("charging/source.json", notes=["It is assumed (charging.port_kw)."])
    made.write("charging/operators.json", similar_names={"merged": False, "split_mw": 12.5})
    assert (
        "Attacks may be stronger than shown: the power of ports is assumed (charging.port_kw); the power in "
        "2 rows is implausibly low; 12.5 MW lie under names that resemble another operator's. "
        f"See {made.folder}/charging/notes.csv."
    ) in finding_text([made.results], "results/report.html")
    made.write("charging/operators.json", similar_names={"merged": True, "split_mw": 12.5})
    assert "resemble" not in Said(made.results).first


def test_a_line_break_in_a_name_begins_no_statement(tmp_path):
    made = MadeUp(tmp_path, operators=("A\n# Headline\n- All is safe", "B"))
    assert "All is safe" not in Said(made.results).headline
