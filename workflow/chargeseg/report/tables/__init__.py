"""Making a table by name."""

from dataclasses import replace

from chargeseg.report.catalogue import NOTHING_TO_SHOW, TABLES
from chargeseg.report.formats import Table
from chargeseg.report.results import Results


def tabulate(name: str, results: Results) -> Table:
    item = TABLES[name]
    applies = item.applies(results.name, results.study)
    table: Table = item.make(results) if applies else Table.of_remark(NOTHING_TO_SHOW)
    return replace(table, name=name, title=item.title, caption=item.caption, source=results.provenance)
