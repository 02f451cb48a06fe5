"""Making a table by name."""

from dataclasses import replace

from chargeseg.report.catalogue import NOTHING_TO_SHOW, TABLES
from chargeseg.report.formats import Table
from chargeseg.report.results import Results
from chargeseg.report.tables import ac, dispatch, plans, reach, reproduction, rule, sweeps, threat

_BUILDERS = {
    "recommended": plans.recommended,
    "operators": plans.operators,
    "parameters": threat.parameters,
    "scenarios": threat.scenarios,
    "methods": plans.methods,
    "small_operators": reach.small_operators,
    "hours": reach.worst_hours,
    "deciding": reach.deciding,
    "corridors": rule.corridors,
    "rule_operators": rule.operators,
    "rule_lengths": rule.lengths,
    "bus_limits": rule.bus_limits,
    "dispatch_limits": dispatch.dispatch_limits,
    "reserves": dispatch.reserves,
    "reserve_branches": dispatch.reserve_branches,
    "ac_check": ac.ac_check,
    "exact": plans.exact,
    "cross_checks": plans.cross_checks,
    "audits": plans.audits,
    "reproduction": reproduction.reproduction,
    "lifetime": sweeps.lifetime,
    "sweep_segments": sweeps.sweep_segments,
    "sweep_hours": sweeps.sweep_hours,
}


def tabulate(name: str, results: Results) -> Table:
    item = TABLES[name]
    applies = item.applies(results.name, results.study)
    table = _BUILDERS[name](results) if applies else Table.of_remark(NOTHING_TO_SHOW)
    return replace(table, name=name, title=item.title, caption=item.caption, source=results.provenance)
