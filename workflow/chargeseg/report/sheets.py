"""The operators' sheets: for each operator that must divide, a page that stands alone and a CSV file."""

import shutil
from dataclasses import replace
from datetime import date

import pandas as pd

from chargeseg import paths
from chargeseg.csvfiles import write_csv
from chargeseg.files import write_text
from chargeseg.report import page, readings, sentences
from chargeseg.report.finding import Finding
from chargeseg.report.formats import Table
from chargeseg.report.results import Results

_HEADINGS = {"site_name": "Name", "power_kw": "Power (kW)"}


def write_sheets(results: Results) -> None:
    """A sheet names no other operator, no branch and no hour."""
    # An earlier plan may have divided other operators.
    shutil.rmtree(folder := results.folder / paths.SHEETS, ignore_errors=True)
    folder.mkdir(parents=True)
    found = Finding(replace(results, attack_details=False))
    if not (chosen := readings.recommend(results := found.results)):
        return
    text = sentences.written("sheet", found, chosen=chosen, covered=found.coverage_of(chosen))
    for operator, devices in readings.dividing(results).groupby("operator"):
        name = readings.sheet_name(str(operator))
        write_csv(folder / f"{name}.csv", devices)
        html = page.template("sheet.html").render(
            operator=operator,
            results=results,
            text=text,
            day=date.fromtimestamp((results.folder / chosen.key.devices).stat().st_mtime),
            segments=devices["segment"].nunique(),
            file=f"{name}.csv",
            tables=_tables(devices),
        )
        write_text(folder / f"{name}.html", html)


def _tables(devices: pd.DataFrame) -> list[Table]:
    fleet = ["fleet"] * ("fleet" in devices)
    names = devices.filter(["site_name", "address"]).replace("", None).dropna(axis=1, how="all")
    amounts = {"devices": ("device", "size"), "power_kw": ("power_kw", "sum")}
    segments = devices.groupby(["segment", *fleet]).agg(sites=("site", "nunique"), **amounts).reset_index()
    sites = devices.groupby(["segment", "site", "bus", *fleet]).agg(**amounts).reset_index()
    sites = sites.join(names.groupby(devices["site"]).first().fillna(""), on="site")
    sites = sites[["segment", *names, "site", "bus", *fleet, *amounts]]
    is_divided = sites.groupby("site")["segment"].transform("nunique") > 1
    parts = [
        ("Your segments", "No other division of the same power is covered.", segments, "segment"),
        (
            "Sites to divide",
            "Each part needs a controller and an uplink of its own.",
            sites[is_divided],
            "site",
        ),
        ("Whole sites", "All of a site's devices are in one segment.", sites[~is_divided], "segment"),
    ]
    tables = []
    for title, caption, part, order in parts:
        # Padded, so that segment 10 follows segment 9.
        rows = part.round(1).sort_values([order, "segment"], key=lambda column: column.str.zfill(9))
        columns = [_HEADINGS.get(name, name.capitalize()) for name in rows.columns]
        tables.append(Table(columns, rows.to_numpy().tolist(), title=title, caption=caption))
    return [table for table in tables if table.rows]
