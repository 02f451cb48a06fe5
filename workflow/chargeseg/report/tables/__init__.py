"""Making a table by name."""

from dataclasses import replace

from chargeseg.report.catalogue import TABLES, NothingToShowError
from chargeseg.report.formats import Table
from chargeseg.report.results import Results
from chargeseg.report.sentences import provenance


def tabulate(name: str, results: Results) -> Table:
    item = TABLES[name]
    try:
        table: Table = item.make(results)
    except NothingToShowError as reason:
        table = Table.of([]).or_remark(str(reason))
    return replace(table, name=name, title=item.title, caption=item.caption, source=provenance(results))
