"""A user's own method, from `defence.methods`: a function that divides the devices, or a finished table.

Either way the plan is read as an audit reads it, so it meets the same checks.
"""

import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from chargeseg.algorithms.audit import GivenPlan, read_plan
from chargeseg.algorithms.context import Context, Proposal
from chargeseg.algorithms.threat import audited
from chargeseg.bundle import path_of
from chargeseg.csvfiles import write_csv
from chargeseg.errors import InputError, first_of
from chargeseg.files import sha256
from chargeseg.model.changes import blaming, users_function


def own_method(context: Context) -> Proposal:
    name, fleet, devices = context.method.name, context.task.fleet, context.devices
    if devices is None:
        raise InputError(f"The method '{name}' needs the table of devices.")
    path = path_of(source := context.settings.methods[name])
    if not path.is_file():
        raise InputError(f"defence.methods.{name}: there is no file {source}.")
    is_code = path.suffix.lower() == ".py"
    given = _divided_by(path, context, devices) if is_code else read_plan(path, devices, fleet)
    notes = [note for note in given.notes if "not hackable" not in note]
    if len(notes) < len(given.notes):
        notes.append(f"{source} also lists operators that are not hackable. This plan leaves them undivided.")
    is_by_sites = context.settings.keep_sites_together is True and given.devices is not None
    if is_by_sites and (divided := context.assigner.divided_in(given.devices)):
        sites = first_of([f"'{site['site']}' of {site['operator']}" for site in divided], 3)
        raise InputError(f"{source}: defence.keep_sites_together is true, but the plan divides {sites}.")
    details = {"source": {"file": source, "sha256": sha256(path)}}
    return Proposal(given.plan, notes=notes, details=details, devices=given.devices)


def _divided_by(path: Path, context: Context, devices: pd.DataFrame) -> GivenPlan:
    fleet = context.task.fleet
    hackable = devices[devices["operator"].isin(fleet.operators)].reset_index(drop=True)

    def attack(segments: object) -> dict[str, Any]:
        with _as_file(segments, hackable, "The argument of attack") as file:
            return audited(context.threat_model, file, devices, context.settings.max_overloads).summary

    _, divide = users_function(str(path), f"defence.methods.{context.method.name}", "divide(devices, attack)")
    with blaming(path):
        segments = divide(hackable.copy(), attack)
    with _as_file(segments, hackable, f"{path}: the result of divide") as file:
        return read_plan(file, devices, fleet)


@contextmanager
def _as_file(segments: object, devices: pd.DataFrame, what: str) -> Iterator[Path]:
    """A file in an audit's format. An error in it names `what` and a device, and not the file and a line."""
    table = segments if isinstance(segments, pd.DataFrame) else _by_device(segments, devices, what)
    if table.columns.has_duplicates:
        raise InputError(f"{what} has the column '{table.columns[table.columns.duplicated()][0]}' twice.")
    if "segment" in table:
        if any(map(pd.api.types.is_list_like, table["segment"])):
            raise InputError(f"{what} must have one number or name for each device, and has lists.")
        table = table.assign(segment=table["segment"].map(_segment_name))

    def row(line: re.Match[str]) -> str:
        position = max(int(line[1]) - 2, 0)
        return f"device '{table['device'].iloc[position]}'" if "device" in table else f"row {position}"

    with tempfile.TemporaryDirectory() as folder:
        write_csv(file := Path(folder, "plan.csv"), table)
        try:
            yield file
        except InputError as error:
            if str(file) not in str(error):
                raise
            raise InputError(re.sub(r"\bline (\d+)", row, str(error).replace(str(file), what))) from None


def _by_device(segments: object, devices: pd.DataFrame, what: str) -> pd.DataFrame:
    names = devices["device"]
    if isinstance(segments, Mapping):
        return pd.DataFrame(
            {"device": list(segments), "segment": pd.Series([*segments.values()], dtype=object)}
        )
    if isinstance(segments, np.ndarray) and not segments.ndim:
        raise InputError(f"{what} must have each device's segment, and is a single value.")
    if not isinstance(segments, pd.Series | pd.Index | pd.Categorical | np.ndarray | list | tuple):
        found = "None. Is `return` missing?" if segments is None else f"of type {type(segments).__name__}."
        raise InputError(f"{what} must be a Series or a list with each device's segment, and is {found}")
    values = list(segments)
    if len(values) != len(names):
        raise InputError(
            f"{what} must have one number or name for each of the {len(names):,} devices, "
            f"and has {len(values):,} entries."
        )
    if isinstance(segments, pd.Series):
        # A Series goes by its index, so that sorting or grouping the devices cannot mix them up.
        keys = next((keys for keys in (names.index, names) if set(keys) == set(segments.index)), None)
        if keys is None:
            raise InputError(
                f"{what} must keep the index of `devices`, or have the devices' names as its index."
            )
        values = segments.loc[keys].tolist()
    return pd.DataFrame({"device": names, "segment": pd.Series(values, dtype=object)})


def _segment_name(value: Any) -> str:
    """pandas turns whole numbers into floats at every turn, so 2.0 is the segment 2."""
    if pd.isna(value):
        return ""
    return str(int(value)) if isinstance(value, float | np.floating) and value.is_integer() else str(value)
