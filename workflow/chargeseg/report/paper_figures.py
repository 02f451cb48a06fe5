"""The paper's Figs. 1 to 5 and Tables I to IV from our results. sentences/paper.txt has their captions."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from chargeseg.files import write_text
from chargeseg.report import paper, wording
from chargeseg.report.drawing import paint
from chargeseg.report.figures import example, maps, tradeoff
from chargeseg.report.figures.fleet import segment_table
from chargeseg.report.formats import Cell, Row, Table, write_table
from chargeseg.report.places import CREDIT, Places
from chargeseg.report.results import Results
from chargeseg.report.sentences import notes, phrase, provenance
from chargeseg.report.tables import tabulate


def write_paper_figures(results: Results, folder: Path) -> None:
    """All of `paper.outputs` for this study."""
    for name in paper.NAMES[results.name]:
        if name in _FIGURES:
            paint(
                partial(_FIGURES[name], results), [folder / f"{name}.{suffix}" for suffix in ("pdf", "png")]
            )
            caption = _caption(name, results)
        else:
            table = _TABLES[name](results)
            table.title, table.caption, *table.notes = table.notes
            table.source, table.narrow = phrase("paper.short_origin", results), True
            write_table(table, folder / name)
            caption = " ".join([f"{table.title}.", table.caption, *table.notes])
        write_text(folder / f"{name}.txt", "\n\n".join([caption, *_origin(name, results)]) + "\n")


def _caption(name: str, results: Results) -> str:
    if name == "figure_1":
        return phrase("paper.figure_1", example.setting())
    if name == "figure_2":
        parts = segment_table(results, paper.EXACT_PLAN, whole=False)
        counts = {
            row.operator: row.segments for row in results.plan(paper.EXACT_PLAN).operators if row.segments > 1
        }
        unevenness = parts["held_mw"] / parts["capacity_mw"] * parts["operator"].map(counts) - 1
        return phrase("paper.figure_2", results, unevenness.abs().max() < 1e-9)
    return phrase(f"paper.{name}", results)


def _origin(name: str, results: Results) -> Iterator[str]:
    yield "Computed by chargeseg. No value is taken from the paper's results."
    if name == "figure_1":
        return
    has_borders = name in ("figure_2", "figure_3", "figure_4") and Places(results).on_earth
    yield f"Study: {results.name}. {provenance(results)}" + f" {CREDIT}" * has_borders
    yield from filter(None, [results.grid.credit, results.charging.credit, results.study.note])


def _parameters(results: Results) -> Table:
    table = tabulate("parameters", results)
    table.rows.append(["Big M", "derived for each branch"])
    return Table(table.columns, table.rows, notes("paper.parameters", results, table.caption))


def _scenarios(results: Results) -> Table:
    dispatches = {name: results.dispatch(name) for name in paper.SCENARIOS}
    rows: list[Row] = [
        {
            "Scenario": name,
            "Load (GW)": round(dispatch.load_mw / 1000, 1),
            "Wind (GW)": round(dispatch.wind_available_mw / 1000, 1),
            "PV (GW)": round(dispatch.solar_available_mw / 1000, 1),
            **{f"Overloads, budget {n}": wording.overloads(results.threat(name, n)) for n in paper.BUDGETS},
        }
        for name, dispatch in dispatches.items()
    ]
    return Table.of(rows, notes("paper.scenarios", results, dispatches))


def _cross_checks(results: Results) -> Table:
    others = [name for name in paper.SCENARIOS if name != paper.HARDEST[0]]
    checks = {wording.method_title(key.method).label: results.check(key) for key in paper.CHECKED_PLANS}
    rows: list[list[Cell]] = [
        [name, *(wording.overloads(check.scenarios[name]) for check in checks.values())] for name in others
    ]
    return Table(["Scenario", *checks], rows, notes("paper.cross_checks", results, checks, others))


_FIGURES: dict[str, Callable[[Results], Figure]] = {
    "figure_1": lambda results: example.example(results, bare=True),
    "figure_2": lambda results: maps.plan_in_a_column(results, paper.EXACT_PLAN),
    "figure_3": lambda results: maps.capacity_map(results, bare=True),
    "figure_4": lambda results: maps.attack_map(results, results.threat(*paper.HARDEST), bare=True),
    "figure_5": lambda results: tradeoff.curves_in_a_column(results, paper.heuristic_plans(results.study)),
}
# Their first two notes are the title and the caption.
_TABLES = {"table_1": _parameters, "table_2": _scenarios, "table_3": _parameters, "table_4": _cross_checks}
