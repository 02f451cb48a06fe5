from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.text import Text

from chargeseg import paths
from chargeseg.config.study import Study
from chargeseg.csvfiles import write_csv
from chargeseg.report.catalogue import FIGURES
from chargeseg.report.drawing import draw, paint
from chargeseg.report.figures import maps
from chargeseg.report.figures.example import example_grid, worked_cases
from chargeseg.report.figures.fleet import segment_table
from chargeseg.report.figures.style import count_axis
from chargeseg.report.interactive import StudyMap
from chargeseg.report.places import outlines
from chargeseg.report.results import Results
from chargeseg.report.selection import strongest_plans
from chargeseg.report.sentences import provenance
from chargeseg.report.tables import tabulate
from chargeseg.report.wording import method_title
from madeup_grid_side import HOURS, MARKUP, WORST_HOUR, with_the_grid_side
from madeup_results import HOSTILE, OPERATOR_MW, MadeUp, attack


def shown_texts(figure):
    """Without the ticks' numbers, of which matplotlib keeps spares out of sight."""
    legends = [legend for part in (figure, *figure.subfigs) for legend in part.legends]
    texts = [*figure.texts, *(text for legend in legends for text in legend.findobj(Text))]
    for axes in figure.axes:
        texts += [axes.title, *axes.texts, *(axes.get_legend().texts if axes.get_legend() else [])]
        texts += [label for label in axes.get_yticklabels() if label.get_text().strip("0123456789.,\u2212")]
    return [text for text in texts if text.get_text() and text.get_visible()]


def words(figure):
    return [" ".join(text.get_text().split()) for text in shown_texts(figure)]


def assert_legible(figure):
    boxes = [(text.get_text(), Text.get_window_extent(text)) for text in shown_texts(figure)]
    assert [
        text for text, box in boxes if not all(figure.bbox.contains(*corner) for corner in box.corners())
    ] == []
    assert [(a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.padded(-1).overlaps(other)] == []


@pytest.fixture(scope="module")
def drawn(showing, with_only):
    """Each figure as it is drawn, once, from only the files that it declares."""

    @cache
    def figure(name):
        results = showing(item := FIGURES[name])
        return draw(name, with_only(results, item.files(results.study) + paths.hours(4 * item.hourly)))

    return figure


@pytest.mark.slow
@pytest.mark.parametrize("name", FIGURES)
def test_each_figure_is_saved_with_its_source_and_no_text_is_cut_off_or_covered(
    showing, drawn, tmp_path, name
):
    results, figure = showing(FIGURES[name]), drawn(name)
    paint(lambda: figure, [tmp_path / "figure.pdf"])
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")
    assert figure.get_figwidth() in (3.5, 7.16)
    assert name == "example" or provenance(results) in " ".join(words(figure))
    figure.draw_without_rendering()
    assert_legible(figure)


def test_names_are_drawn_as_they_are_written(everything):
    figure = draw("operator_shares", everything)
    assert set(HOSTILE) <= set(words(figure))
    assert not any(text.get_parse_math() for text in shown_texts(figure))
    assert "4 hackable operators: 75% of the capacity Not drawn: 1 not hackable, with 25%" in words(figure)


def test_the_tradeoff_has_the_bounds_and_lists_only_safe_plans_as_safe(everything):
    figure = draw("tradeoff", everything)
    top, strip, _ = figure.axes
    assert top.axison
    safe = ("ccg_2", "best", "deployable", "best_cap", "uni_thres_10")
    assert [label.get_text() for label in strip.get_yticklabels()] == [method_title(m).label for m in safe]
    assert {
        "Bound: no plan with fewer than 5 is safe in all scenarios",
        "Bound for even splits only: 6",
        "Fewest segments, as shares (best, for all scenarios)",
        "not safe",
        "Unproven range",
    } <= set(words(figure))
    lines = {line.get_label().partition("\n")[2]: line.get_xydata().tolist() for line in top.lines}
    # The plan with 0 to 4 overloads is drawn at 4.
    assert lines["(uni_thres_MW, for peak)"] == [[5, 4], [10, 1]]
    assert lines["(itin_thres_2, for peak)"] == [[4, 3], [5, 2]]


def test_a_sweep_has_no_point_where_no_plan_is_safe(drawn):
    figure = drawn("sweep_segments")
    np.testing.assert_equal(figure.axes[2].lines[0].get_ydata(), [8, np.nan, np.nan])
    assert {"no safe plan found", "no feasible dispatch"} <= set(words(figure))


def test_the_attack_map_is_of_the_worst_scenario_and_says_when_it_is_unproven(tmp_path):
    made = MadeUp(tmp_path, scenarios={"calm": {}, "storm": {}})
    made.threat("calm", 2, attack(0))
    made.threat("storm", 2, attack(0, 9))
    assert "No segments, budget 2: 0 to 9 overloads (unproven) storm" in words(
        draw("attack_map", made.results)
    )


def test_a_study_without_plans_gets_a_notice(tmp_path):
    figure = draw("tradeoff", MadeUp(tmp_path, defence={"plans": {}}).results)
    assert "This study's config asks for nothing that is shown here." in words(figure)


@pytest.mark.slow
def test_a_large_grid_with_many_operators_stays_legible(tmp_path):
    results = MadeUp(tmp_path, [HOSTILE[0], *(f"Operator {n}" for n in range(99))], side=100).results
    figures = {
        name: draw(name, results) for name in ("capacity_map", "operator_shares", "segmentation", "overview")
    }
    for figure in figures.values():
        figure.draw_without_rendering()
        assert_legible(figure)
    assert "Not drawn: 75 more hackable, with 74%" in " ".join(words(figures["operator_shares"]))
    assert figures["operator_shares"].axes[0].get_xlim()[1] < 2 * OPERATOR_MW


def test_the_worked_example_agrees_with_a_calculation_by_hand():
    # In a triangle of equal lines, the line between two loads carries a third of their difference.
    state = example_grid()
    np.testing.assert_allclose(state.flow_mw, [70, 80, 10])
    (whole, change_mw), (halved, _) = worked_cases(state)
    assert change_mw == pytest.approx({"2": -24, "3": 36})
    assert whole.scenarios["only"].branches[0].flow_mw == pytest.approx(30)
    assert (whole.verdict, halved.verdict) == ("not safe", "safe")


def test_each_ring_has_a_label_whose_leader_ends_at_it(tmp_path):
    made = MadeUp(tmp_path, side=30)
    ends = [(100, 101), (101, 100), (104, 105), (500, 530), (470, 470)]
    branches = [attack(1)["branches"][0] | {"from_bus": str(a), "to_bus": str(b)} for a, b in ends]
    made.threat("base", 2, attack(5, branches=[b | {"branch": f"L{n}"} for n, b in enumerate(branches)]))
    figure = draw("attack_map", made.results)
    labels = {text.get_text(): text.xy for text in figure.axes[0].texts if text.get_text()}
    assert labels == {"L0 (2)": (10.5, 3), "L2": (14.5, 3), "L3": (20, 16.5), "L4": (20, 15)}
    assert {text.xy for text in figure.axes[0].texts if text.arrow_patch} == set(labels.values())
    figure.draw_without_rendering()
    assert_legible(figure)


def test_the_segmentation_is_of_the_recommended_plan(everything):
    # With whole devices `best` is not safe here.
    text = " ".join(words(draw("segmentation", everything)))
    assert "(deployable, all scenarios, budget 2): 3 added segments With whole devices it is safe" in text


def test_a_tradeoff_of_safe_plans_alone_has_no_empty_plot(tmp_path):
    figure = draw("tradeoff", MadeUp(tmp_path).results)
    assert not figure.axes[0].axison
    figure.draw_without_rendering()
    assert_legible(figure)


@pytest.mark.parametrize("most", [0, 1, 11, 13, 97])
def test_an_axis_of_counts_has_whole_ticks_up_to_its_data(most):
    count_axis(axes := Figure().subplots(), most)
    assert axes.get_ylim()[1] > axes.get_yticks()[-1] >= most
    assert not np.any(axes.get_yticks() % 1)


def test_fleets_are_named_and_each_keeps_its_own_capacity(tmp_path):
    fleets = {name: {"source": "parks.csv", "use": -0.5} for name in ("solar", "wind")}
    made = MadeUp(tmp_path)
    key = strongest_plans(made.study)[0]
    for file in ("fleet.csv", *(plan.devices for plan in strongest_plans(made.study))):
        table = made.results.csv(file)
        doubled = table.assign(**{column: 2 * table[column] for column in table.select_dtypes(float)})
        write_csv(tmp_path / file, pd.concat([table.assign(fleet="solar"), doubled.assign(fleet="wind")]))
    results = Results(tmp_path, Study(grid={"source": "town.m"}, fleets=fleets))
    held_mw = segment_table(results, key, whole=True).groupby("fleet")["held_mw"].sum()
    assert held_mw.to_dict() == pytest.approx({"solar": 4 * OPERATOR_MW, "wind": 8 * OPERATOR_MW})
    figure = paint(lambda: maps.capacity_map(results, bare=True), [])
    assert {"solar: 160 MW", "wind: 320 MW", "Capacity of solar and wind at a bus (MW)"} <= set(words(figure))


@pytest.mark.parametrize(
    ("box", "on_land", "at_sea"),
    [
        ([(0, 45), (16, 57)], [(13.4, 52.5), (2.35, 48.86), (15.9, 45.1)], [(3, 55), (13, 45.2)]),
        ([(-126, 30), (-112, 43)], [(-121.5, 38.6)], [(-124, 33)]),
        ([(172, -20), (181, -14)], [(178, -17.8)], [(174, -17)]),
        ([(-30, 62), (0, 70)], [(-19, 65)], [(-5, 66), (-5, 68)]),
        ([(4.8, 46.3), (16.2, 56.4)], [(4.9, 46.4), (6, 47.2), (16.1, 46.4)], [(5, 56)]),
    ],
    ids=["central Europe", "California", "Fiji, on the date line", "Iceland, level with Siberia", "corners"],
)
def test_the_borders_enclose_the_land_and_not_the_sea(box, on_land, at_sea):
    rings = [Path(ring) for ring in outlines(*np.array(box, dtype=float))]
    inside = [sum(ring.contains_point(place) for ring in rings) for place in on_land + at_sea]
    assert inside == [1] * len(on_land) + [0] * len(at_sea)


def test_only_a_grid_with_coordinates_has_borders(everything, drawn):
    figures = [draw("capacity_map", everything), drawn("capacity_map")]
    assert [bool(figure.axes[0].collections[0].get_paths()) for figure in figures] == [False, True]
    assert ["Natural Earth" in " ".join(words(figure)) for figure in figures] == [False, True]
    assert "Westmoor" in words(figures[1])


def test_the_calendar_has_each_hour_on_its_day(drawn):
    figure = drawn("calendar")
    before, after = (axes.images[0].get_array() for axes in figure.axes[:2])
    day, hour = divmod(HOURS.index(WORST_HOUR), 24)
    assert before.shape == (24, 5)
    assert (before[hour, day], after[hour, day], after.sum()) == (3, 1, 1)
    assert figure.axes[0].get_title("left").endswith("safe in 102 of 120 hours")


def test_the_calendar_calls_no_hour_safe_where_there_is_no_verdict(tmp_path):
    made = with_the_grid_side(tmp_path)
    made.amend("threat/week-2.json", no_verdict="shed")
    titles = [axes.get_title("left") for axes in draw("calendar", made.results).axes[:2]]
    assert [title.rpartition(": ")[2] for title in titles] == ["no verdict"] * 2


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


def lines_of(figure):
    return {line.get_label(): line.get_xydata().tolist() for line in figure.axes[0].lines}


def test_the_frontier_joins_the_safe_points_in_the_report_s_currency(priced):
    figure = draw("frontier", Results(priced.folder, priced.study, currency="CHF"))
    lines = lines_of(figure)
    assert figure.axes[0].get_ylabel() == "Extra cost (million CHF a year)"
    assert lines["Margins, with segments chosen for them"] == [[1, 5], [3, 1], [7, 0.6]]
    assert lines["Not shown to be safe"] == [[0, 9]]
    assert lines["Fewest segments, whole devices"] == lines["Recommended"] == [[4, 2]]
    assert lines["A standing rule, with line margins"] == [[9, 0.1]]
    assert "9, but no dispatch in 1 hour" in [
        " ".join(text.get_text().split()) for text in figure.axes[0].texts
    ]


def test_the_frequency_is_drawn_for_the_largest_steps_beside_the_reference(priced, drawn):
    lowest_hz = {
        label.partition(", down")[0]: min(hz for _, hz in points)
        for label, points in lines_of(drawn("frequency")).items()
    }
    stored_hz = {row[0]: row[5] for row in tabulate("steps", priced).rows}
    assert lowest_hz == pytest.approx(
        {
            "No segments, budget 2\nStep of 5,600 MW": priced.threat("night").frequency.lowest_hz,
            "4 added segments, budget 2\nStep of 2,300 MW": stored_hz["deployable"],
            "Reference incident\nStep of 3,000 MW": stored_hz["Reference incident"],
            "Load is shed from 49 Hz": 49,
        },
        abs=0.01,
    )


def test_a_user_s_method_is_drawn_and_listed_beside_the_paper_s(tmp_path):
    defence = {"methods": {"halves": "halves.py"}, "plans": {"all-2": ["uni_thres_20", "halves"]}}
    made = MadeUp(tmp_path, defence=defence)
    made.plan("all", 2, "halves", attack(2), parts=3)
    lines = lines_of(draw("tradeoff", made.results))
    assert lines["Your method halves\n(halves, for all scenarios)"] == [[6, 2]]
    assert [row[0] for row in tabulate("methods", made.results).rows] == ["uni_thres_20", "halves"]
