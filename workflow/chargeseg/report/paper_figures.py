"""The paper's Figs. 1 to 5 and Tables I to IV from our results, for a journal's column."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure

from chargeseg.files import write_text
from chargeseg.records import Verdict
from chargeseg.report import paper, wording
from chargeseg.report.drawing import paint
from chargeseg.report.figures import example, maps, tradeoff
from chargeseg.report.figures.fleet import segment_table
from chargeseg.report.formats import Cell, Table, write_table
from chargeseg.report.geography.places import CREDIT, Places
from chargeseg.report.results import Results
from chargeseg.report.tables import tabulate

# What draws a figure, and its caption.
_Drawing = tuple[Callable[[], Figure], str]


def write_paper_figures(results: Results, folder: Path) -> None:
    """All of `paper.outputs` for this study."""
    for name in paper.NAMES[results.name]:
        if name in _FIGURES:
            painter, caption = _FIGURES[name](results)
            paint(painter, [folder / f"{name}.{suffix}" for suffix in ("pdf", "png")])
        else:
            table = replace(_TABLES[name](results), source=_short_origin(results), narrow=True)
            write_table(table, folder / name)
            caption = " ".join([f"{table.title}.", table.caption, *table.notes])
        write_text(folder / f"{name}.txt", "\n\n".join([caption, *_origin(name, results)]) + "\n")


def _short_origin(results: Results) -> str:
    """A table is easily parted from the file beside it."""
    other_edition = results.on_scigrid and not results.on_paper_register
    return "Computed by chargeseg" + ", on data not known to be the paper's edition" * other_edition + "."


def _origin(name: str, results: Results) -> Iterator[str]:
    yield "Computed by chargeseg. No value is taken from the paper's results."
    if name == "figure_1":
        return
    has_borders = name in ("figure_2", "figure_3", "figure_4") and Places(results).on_earth
    yield f"Study: {results.name}. {results.provenance}" + f" {CREDIT}" * has_borders
    yield from filter(None, [results.grid.credit, results.charging.credit, results.study.note])


def _figure_1(_: Results) -> _Drawing:
    return lambda: example.example(bare=True), f"How dividing an operator stops an attack. {example.SETTING}"


def _figure_2(results: Results) -> _Drawing:
    key = paper.EXACT_PLAN
    plan, parts = results.plan(key), segment_table(results, key, whole=False)
    counts = {row.operator: row.segments for row in plan.operators if row.segments > 1}
    is_even = (parts["held_mw"] / parts["capacity_mw"] * parts["operator"].map(counts) - 1).abs().max() < 1e-9
    divided = wording.listed([f"operator {name} into {count}" for name, count in counts.items()]) or "no one"
    return lambda: maps.plan_in_a_column(results, key), (
        f"The plan that column and constraint generation finds for {results.title.label} at a hacking budget "
        f"of {key.budget}, and the worst attack on it. It has {plan.segments} segments "
        f"({wording.optimality(plan)}) and divides {divided}{', evenly at every bus' * bool(is_even)}. "
        "A bus's label gives its operators, with the segments of a divided one as subscripts. Against "
        f"{results.coverage.whom}, the plan is {wording.outcome(plan)} as shares. If a station cannot be "
        f"divided, it is {wording.outcome(plan.devices)}."
    )


def _figure_3(results: Results) -> _Drawing:
    grid, total_mw = results.grid, sum(mw.sum() for mw in results.operators_mw)
    return lambda: maps.capacity_map(results, bare=True), (
        f"The grid's {grid.buses:,} buses and {grid.branches:,} branches, with {total_mw:,.0f} MW of "
        f"{results.fleet_words}. A dot's area and colour give the capacity at its bus."
    )


def _figure_4(results: Results) -> _Drawing:
    case = results.threat(*paper.HARDEST)
    return lambda: maps.attack_map(results, case, bare=True), (
        f"The worst attack without segments in the scenario {wording.moment(results.study, case)}, at a "
        f"hacking budget of {case.budget} among {results.coverage.whom}: {wording.overload_count(case)}. "
        "A triangle's area gives the change of load at its bus. Parallel branches share one line, and "
        "overloads that lie close together share one ring, named after a substation there."
    )


def _figure_5(results: Results) -> _Drawing:
    (scenario, budget), keys = paper.HARDEST, paper.heuristic_plans(results.study)
    plans = results.plans(keys)
    safe = [
        f"{wording.method_title(key.method).in_full} with {plan.segments} segments"
        + wording.against_all(plan)
        for key, plan in plans.items()
        if wording.verdict(plan) == wording.SAFE
    ]
    return lambda: tradeoff.curves_in_a_column(results, keys), (
        f"Overloads in the worst attack against the number of segments, for the heuristics in the scenario "
        f"{wording.scenario_title(results.study, scenario).in_full} at a hacking budget of {budget}. "
        "Labels give the cap on a segment or the number of clusters, and an iterative scheme has a point "
        f"for each step. Each of {results.coverage.whom} needs one segment at least. Safe against them in "
        f"this scenario, as shares and with caps split evenly: {'; '.join(safe) or 'none'}."
    )


def _parameters(results: Results) -> Table:
    table = tabulate("parameters", results)
    return Table(
        table.columns,
        [*table.rows, ["Big M", "derived for each branch"]],
        ["The overload threshold includes any margin, so there is no separate epsilon."],
        title=f"Parameters for {results.title.label}",
        caption=table.caption,
    )


def _table_2(results: Results) -> Table:
    powers = {"load_mw": "Load", "wind_available_mw": "Wind", "solar_available_mw": "PV"}
    dispatches = {name: results.dispatch(name) for name in paper.SCENARIOS}
    rows: list[list[Cell]] = [
        [
            name,
            *(round(getattr(dispatch, power) / 1000, 1) for power in powers),
            *(wording.overloads(results.threat(name, budget)) for budget in paper.BUDGETS),
        ]
        for name, dispatch in dispatches.items()
    ]
    notes = [
        _scenario_names(results, list(dispatches)),
        "Wind and PV are the power available. Load is without charging.",
    ]
    if any(dispatch.availability == "snapshot" for dispatch in dispatches.values()):
        notes.append("The scenarios scale the wind and sun of one hour, and not the installed capacity.")
    return Table(
        [
            "Scenario",
            *(f"{name} (GW)" for name in powers.values()),
            *(f"Overloads, budget {n}" for n in paper.BUDGETS),
        ],
        rows,
        notes,
        title="Scenarios and their worst attacks",
        caption=f"The most branches that one attack overloads without segments, for each hacking budget "
        f"among {results.coverage.whom}.",
    )


def _table_4(results: Results) -> Table:
    scenario, budget = paper.HARDEST
    others = [name for name in paper.SCENARIOS if name != scenario]
    checks = {wording.method_title(key.method).label: results.check(key) for key in paper.CHECKED_PLANS}

    def counts(judged: Verdict) -> list[Cell]:
        return [wording.overloads(judged.scenarios[name]) for name in others]

    notes = [_scenario_names(results, others)] + [
        f"{label}, if every operator can be hacked: {', '.join(map(str, counts(check.all_operators)))}."
        for label, check in checks.items()
        if check.all_operators
    ]
    return Table(
        ["Scenario", *checks],
        [list(row) for row in zip(others, *map(counts, checks.values()), strict=True)],
        notes,
        title=f"Plans made for {scenario}, in the other scenarios",
        caption=f"The most branches that one attack on the shares overloads, at a hacking budget of {budget} "
        f"among {results.coverage.whom}.",
    )


def _scenario_names(results: Results, names: list[str]) -> str:
    return " ".join(f"{name}: {wording.scenario_title(results.study, name).label}." for name in names)


_FIGURES = {
    "figure_1": _figure_1,
    "figure_2": _figure_2,
    "figure_3": _figure_3,
    "figure_4": _figure_4,
    "figure_5": _figure_5,
}
_TABLES = {"table_1": _parameters, "table_2": _table_2, "table_3": _parameters, "table_4": _table_4}
