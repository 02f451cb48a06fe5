"""The table of the AC check."""

from collections import Counter

from chargeseg.report import wording
from chargeseg.report.formats import Cell, Table
from chargeseg.report.geography.places import Places
from chargeseg.report.results import Record, Results
from chargeseg.report.selection import AC_CHECK
from chargeseg.report.titles import scenario_title

_LOADINGS = {
    "dc_loading_before": "DC before",
    "dc_loading": "DC after",
    "ac_loading_before": "AC before",
    "ac_loading": "AC after",
}
_FLAGS = ("overloaded in AC only", "AC did not converge", "")


def ac_check(results: Results) -> Table:
    check, places = results.json(AC_CHECK), Places(results)
    rows: list[list[Cell]] = []
    for attack in check["attacks"]:
        source = attack["result"].removesuffix("/summary.json").removesuffix(".json")
        name = ", ".join(filter(None, [source, attack["field"]]))
        several_hours = bool(results.study.scenario(attack["scenario"]).snapshots)
        moment = scenario_title(results.study, attack["scenario"]).in_full
        moment += wording.hour_and_outage(attack, several_hours)
        for branch in attack["branches"]:
            loadings = [_percent(branch[field]) for field in _LOADINGS]
            rows.append(
                [name, moment, places.branch_name(branch["branch"]), *loadings, _flag(attack, branch)]
            )
    # Many attacks overload the same few branches, so each branch has its turn before any has a second.
    turns = Counter[tuple[Cell, Cell]]()
    ranks = []
    for row in rows:
        turns[row[2], row[-1]] += 1
        ranks.append((turns[row[2], row[-1]], _FLAGS.index(str(row[-1]))))
    rows = [row for _, row in sorted(zip(ranks, rows, strict=True), key=lambda pair: pair[0])]
    columns = ["Attack", "Scenario", "Branch", *_LOADINGS.values(), "Flag"]
    return Table(columns, rows, [check["finding"], *check["notes"]], rows_on_page=20)


def _percent(share: float | None) -> Cell:
    return "" if share is None else round(100 * share, 1)


def _flag(attack: Record, branch: Record) -> str:
    ac_only, unconverged, none = _FLAGS
    return unconverged if not attack["converged"] else ac_only if branch["ac_only"] else none
