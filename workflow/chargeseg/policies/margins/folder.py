"""The files of a plan's folder margins/. docs/margins.md describes them."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from chargeseg.config.study import Study
from chargeseg.csvfiles import read_result_table, write_csv
from chargeseg.errors import InputError
from chargeseg.files import PathLike, read_json, write_json, write_text
from chargeseg.grid.points import INTACT, Rows
from chargeseg.grid.ptdf import Ptdf, Topology
from chargeseg.model.fleet import Fleet, Floats
from chargeseg.policies.margins.envelope import Envelope, FleetRange, RatedGrid
from chargeseg.policies.margins.table import DIRECTIONS, Limits, MarginTable

_CLAIMED = ("budget", "max_overloads", "max_step_mw", "adversary", "swing_mw", "envelope")


@dataclass(frozen=True, eq=False)
class Margins:
    """`.summary`, `.table`, `.certificate` and `.crac` are like the files in a plan's folder margins/."""

    summary: dict[str, Any]
    table: pd.DataFrame
    certificate: dict[str, Any] = field(repr=False)
    crac: dict[str, Any] = field(repr=False)

    def write(self, folder: PathLike) -> None:
        write_csv(Path(folder, "margins.csv"), self.table)
        write_json(Path(folder, "certificate.json"), self.certificate)
        # OpenRAO refuses a field that it does not know, so this file has no format_version.
        crac = json.dumps(self.crac, ensure_ascii=False, allow_nan=False)
        write_text(Path(folder, "crac.json"), crac + "\n")
        write_json(Path(folder, "summary.json"), self.summary)


def certificate_of(
    summary: Mapping[str, Any],
    envelope: Envelope,
    table: MarginTable,
    installed_mw: Mapping[str, Floats],
    fleet: Fleet,
    study: Study,
) -> dict[str, Any]:
    """What `verify` and `check-dispatch` need beside margins.csv: the claim, the grid and the fleets."""
    grid, topology = table.grid, table.grid.topology

    def by_bus(values: Floats) -> dict[str, Any]:
        used = np.flatnonzero(values.reshape(len(values), -1).any(axis=1))
        return dict(zip(topology.bus[used].tolist(), values[used].tolist(), strict=True))

    return {
        "kind": "margins",
        **{key: summary[key] for key in _CLAIMED},
        "rise_mw": table.rise_mw,
        "fall_mw": table.fall_mw,
        "fleets": {
            name: {
                "corners": each.corners.tolist(),
                "restored": by_bus(each.restored),
                "installed_mw": by_bus(installed_mw[name]),
            }
            for name, each in envelope.fleets.items()
        },
        "outages": {
            str(grid.branch[lost]): [end[lost] for end in table.idle_response] for lost in grid.outages
        },
        "grid": {
            "reference": str(topology.bus[grid.reference]),
            "branch": grid.branch.tolist(),
            "unrated": grid.branch[np.isinf(grid.rating_mw)].tolist(),
            **{name: values.tolist() for name, values in topology._asdict().items()},
            "response": study.response.model_dump(),
            **study.grid.model_dump(include={"temporary_limit", "island"}),
        },
        "hackable_operators": list(fleet.operators),
    }


@dataclass(frozen=True, eq=False)
class PublishedTable:
    """A table as it is read back, with no study behind it."""

    table: MarginTable
    fleets: dict[str, FleetRange]
    installed_mw: dict[str, Floats]
    certificate: Mapping[str, Any]

    @classmethod
    def read(cls, margins: Margins | PathLike) -> Self:
        if isinstance(margins, Margins):
            return cls._of(margins.table, margins.certificate, "The table")
        source = Path(margins, "margins.csv")
        if not source.is_file():
            raise InputError(
                f"{margins}: has no margins.csv. Name the folder margins/ inside a plan's folder."
            )
        try:
            frame, certificate = read_result_table(source), read_json(Path(margins, "certificate.json"))
            return cls._of(frame, certificate, str(source))
        except (OSError, ValueError, LookupError, TypeError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise InputError(f"{margins}: cannot be read as a table of line limits: {cause}.") from None

    @classmethod
    def _of(cls, frame: pd.DataFrame, certificate: Mapping[str, Any], source: str) -> Self:
        stored = certificate["grid"]
        topology = Topology(*(np.array(stored[name]) for name in Topology._fields))
        buses, branches = pd.Index(stored["bus"]), pd.Index(stored["branch"])
        branch, outage = (branches.get_indexer(frame[name]) for name in ("branch", "outage"))
        sign = frame["direction"].map({name: sign for sign, name in DIRECTIONS.items()})
        numbers = frame[["rating_mw", "threshold_mw", "limit_mw", "response_low", "response_high"]]
        numbers = numbers.apply(pd.to_numeric, errors="coerce").to_numpy(float)
        for wrong, cause in (
            (branch < 0, "the table's grid has no such branch"),
            (~frame["outage"].isin(["", *certificate["outages"]]), "the table covers no such outage"),
            (sign.isna(), "the direction must be forward or backward"),
            (~np.isfinite(numbers).all(axis=1), "a number is missing"),
            (frame.duplicated(["branch", "outage", "direction"]), "the row is there twice"),
        ):
            if np.any(wrong):
                raise InputError(f"{source}, line {np.argmax(wrong) + 2}: {cause}.")
        rating_mw, threshold_mw = np.full((2, len(branches)), np.inf)
        # A branch whose rows were deleted stays rated, so that they are missed below.
        rating_mw[~branches.isin(stored["unrated"])] = 0
        rating_mw[branch], threshold_mw[branch] = numbers.T[:2]
        outages = branches.get_indexer(list(certificate["outages"]))
        names, reference = np.array(stored["branch"]), buses.get_loc(stored["reference"])
        grid = RatedGrid(topology, Ptdf(topology), names, rating_mw, threshold_mw, outages, reference)
        rows = Rows(branch, sign.to_numpy(int), np.where(outage < 0, INTACT, outage), np.zeros(len(branch)))
        if len(missing := grid.intact_rows[~np.isin(grid.intact_rows.key, rows.key)]):
            lacking = f"{branches[missing.branch[0]]} {DIRECTIONS[missing.sign[0]]}"
            raise InputError(f"{source}: has no limit for {lacking}.")
        idle_response, order = np.zeros((2, len(branches))), np.argsort(rows.key)
        idle_response[:, outages] = np.array(list(certificate["outages"].values())).reshape(-1, 2).T
        limits, swing_mw = Limits(*numbers[order].T[2:]), (certificate["rise_mw"], certificate["fall_mw"])
        table = MarginTable(grid, rows[order], limits, (idle_response[0], idle_response[1]), *swing_mw)

        def by_bus(values: Mapping[str, Any], *shape: int) -> Floats:
            filled = np.zeros((len(buses), *shape))
            filled[buses.get_indexer(list(values))] = np.reshape(list(values.values()), (-1, *shape))
            return filled

        fleets = certificate["fleets"].items()
        ranges = {
            name: FleetRange(np.array(one["corners"]), by_bus(one["restored"], 2)) for name, one in fleets
        }
        return cls(table, ranges, {name: by_bus(one["installed_mw"]) for name, one in fleets}, certificate)
