"""Every figure and table: its caption, its function, and the results that it depends on.

The Snakefile imports this, so it loads neither pandas nor matplotlib.
"""

from chargeseg import paths
from chargeseg.config.study import Study
from chargeseg.paths import (
    CHARGING_SOURCE,
    FIGURE_FORMATS,
    FLEET,
    GRID_SOURCE,
    MAP,
    OPERATORS,
    ROW_NOTES,
    TABLE_FORMATS,
)
from chargeseg.report import selection
from chargeseg.report.catalogue import needs
from chargeseg.report.catalogue.figures import FIGURES as FIGURES
from chargeseg.report.catalogue.item import Item as Item
from chargeseg.report.catalogue.tables import TABLES as TABLES

# By path. The sheets are a folder.
EXTRAS = {
    paths.TIDY: Item("All results", "One row for each verdict in each scenario.", needs.everything),
    f"sweeps/{paths.TIDY}": Item(
        "All results of the sweeps",
        "One row for each verdict.",
        needs.everything_swept,
        section="sweeps",
        hourly=True,
    ),
    paths.SHEETS: Item("The operators' sheets", "One for each operator that must divide.", needs.dividing),
}


def shown(
    items: dict[str, Item], name: str, study: Study, sweeps: bool, attack_details: bool
) -> dict[str, Item]:
    """What the study's report, or its report of the sweeps, holds."""
    return {
        key: item
        for key, item in items.items()
        if not item.on_request
        and item.in_sweeps == sweeps
        and (attack_details or item.shareable)
        and item.applies(name, study)
    }


def page_files(name: str, study: Study, sweeps: bool, attack_details: bool = True) -> list[str]:
    files = [GRID_SOURCE, CHARGING_SOURCE, OPERATORS, ROW_NOTES, FLEET, "sweeps/" * sweeps + paths.TIDY]
    for key in shown(FIGURES, name, study, sweeps, attack_details):
        files += [f"figures/{key}.{suffix}" for suffix in FIGURE_FORMATS]
    for key in shown(TABLES, name, study, sweeps, attack_details):
        files += [f"tables/{key}.{suffix}" for suffix in TABLE_FORMATS]
    # The finding also draws on the results of tables that are withheld.
    for item in shown(TABLES, name, study, sweeps, attack_details=True).values():
        files += item.files(study)
    for item in EXTRAS.values():
        if item.in_sweeps == sweeps and item.applies(name, study):
            files += item.files(study)
    if attack_details and not sweeps:
        files += [*MAP, *map(paths.states, study.scenarios)]
        files += [key.devices for key in (*selection.mapped_plans(study), *selection.strongest_plans(study))]
    if not sweeps:
        files += needs.limits_of(paths.margin_tables(study))
    return list(dict.fromkeys(files))
