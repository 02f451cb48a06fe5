"""Every figure and table: its caption, and the results and settings that it depends on.

The Snakefile imports this, so it loads neither pandas nor matplotlib.
"""

from chargeseg.config.study import Study
from chargeseg.report import selection
from chargeseg.report.catalogue.figures import FIGURES
from chargeseg.report.catalogue.item import Item
from chargeseg.report.catalogue.tables import TABLES
from chargeseg.report.selection import CHARGING_SOURCE, FLEET, GRID_SOURCE, MAP, OPERATORS, ROW_NOTES

TABLE_FORMATS, FIGURE_FORMATS = ("csv", "tex", "md"), ("pdf", "png")
NOTHING_TO_SHOW = "This study's config asks for nothing that is shown here."


def shown(
    items: dict[str, Item], name: str, study: Study, sweeps: bool, attack_details: bool
) -> dict[str, Item]:
    """What the study's report, or its report of the sweeps, holds."""
    return {
        key: item
        for key, item in items.items()
        if item.on_page
        and item.in_sweeps == sweeps
        and (attack_details or item.shareable)
        and item.applies(name, study)
    }


def page_files(name: str, study: Study, sweeps: bool, attack_details: bool = True) -> list[str]:
    files = [GRID_SOURCE, CHARGING_SOURCE, OPERATORS, ROW_NOTES, FLEET]
    for key in shown(FIGURES, name, study, sweeps, attack_details):
        files += [f"figures/{key}.{suffix}" for suffix in FIGURE_FORMATS]
    for key in shown(TABLES, name, study, sweeps, attack_details):
        files += [f"tables/{key}.{suffix}" for suffix in TABLE_FORMATS]
    # The finding also draws on the results of tables that are withheld.
    for item in shown(TABLES, name, study, sweeps, attack_details=True).values():
        files += item.files(study)
    if attack_details and not sweeps:
        files += [*MAP, *map(selection.states, study.scenarios)]
        files += [key.devices for key in selection.mapped_plans(study)]
    return list(dict.fromkeys(files))
