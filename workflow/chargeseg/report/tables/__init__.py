"""Making a table by name."""

from dataclasses import replace

from chargeseg import paths
from chargeseg.report import selection
from chargeseg.report.catalogue import NOTHING_TO_SHOW, TABLES
from chargeseg.report.formats import Table
from chargeseg.report.results import Results
from chargeseg.report.tables import grid_side, plans, reproduction, threat

_BUILDERS = {
    "recommended": plans.recommended,
    "divided": plans.divided,
    "divided_sites": plans.divided_sites,
    "backends": threat.backends,
    "shared_backends": lambda results: threat.shared_backends(results, selection.probed_plans(results.study)),
    "sweep_backends": lambda results: threat.shared_backends(results, paths.swept_plans(results.study)),
    "thresholds": threat.thresholds,
    "sweep_thresholds": threat.thresholds,
    "cascades": grid_side.cascades,
    "operators": plans.operators,
    "parameters": threat.parameters,
    "scenarios": threat.scenarios,
    "methods": plans.methods,
    "small_operators": threat.small_operators,
    "hours": threat.worst_hours,
    "deciding": threat.deciding,
    "corridors": grid_side.corridors,
    "rule_operators": grid_side.operators,
    "rule_lengths": grid_side.lengths,
    "bus_limits": grid_side.bus_limits,
    "dispatch_limits": grid_side.dispatch_limits,
    "reserves": grid_side.reserves,
    "reserve_branches": grid_side.reserve_branches,
    "ac_check": grid_side.ac_check,
    "exact": plans.exact,
    "cross_checks": plans.cross_checks,
    "audits": plans.audits,
    "reproduction": reproduction.reproduction,
    "lifetime": threat.lifetime,
    "sweep_segments": threat.sweep_segments,
    "sweep_hours": threat.sweep_hours,
}


def tabulate(name: str, results: Results) -> Table:
    item = TABLES[name]
    applies = item.applies(results.name, results.study)
    table = _BUILDERS[name](results) if applies else Table.of_remark(NOTHING_TO_SHOW)
    return replace(table, name=name, title=item.title, caption=item.caption, source=results.provenance)
