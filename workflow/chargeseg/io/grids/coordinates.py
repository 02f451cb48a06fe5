"""The table `grid.coordinates`, which places the buses of a grid."""

import pandas as pd
import pypsa

from chargeseg.errors import InputError
from chargeseg.files import PathLike
from chargeseg.io.grids.listing import bus_degrees, peak_load_mw
from chargeseg.io.names import name_key
from chargeseg.io.tables.cells import parse_numbers
from chargeseg.io.tables.headers import quote
from chargeseg.io.tables.table import Table, read_table

_AXES = {"longitude": ["lon", "long", "lng", "x"], "latitude": ["lat", "y"]}
_LARGEST_DEG = {"longitude": 180, "latitude": 90}
_BUS = ["bus_i", "bus id", "bus number", "bus no", "bus num", "bus nr"]
# These stand for the bus only in a table that has none of the above.
_VAGUE = ["node", "node id", "number", "id", "index", "name", "bus name"]


def place_buses(network: pypsa.Network, path: PathLike) -> list[str]:
    """Set the x and y of the buses that the table lists. Returns what the user should know."""
    table = read_table(path, {"bus": _BUS, **{name: [] for name in _VAGUE}, **_AXES}, required=list(_AXES))
    buses = _buses(table, network.buses.index)
    listed = pd.DataFrame({axis: _degrees(table, axis) for axis in _AXES})
    _refuse(table, listed.isna().sum(axis=1) == 1, "has only one of latitude and longitude")
    listed = listed.assign(bus=buses)[listed.any(axis=1)].drop_duplicates()
    _refuse(table, listed.bus == "", "names no bus")
    _refuse(table, listed.bus.duplicated(), "gives its bus a second, different place")
    known = listed.bus.isin(network.buses.index)
    if not known.any():
        raise InputError(
            f"{path}: places none of the grid's buses, which are named as in '{network.buses.index[0]}'."
        )

    degrees = pd.DataFrame(bus_degrees(network), network.buses.index, list(_AXES))
    degrees.update(listed[known].set_index("bus"))
    network.buses[["x", "y"]] = degrees.fillna(0.0).to_numpy()

    notes = []
    if not known.all():
        first = quote(listed.bus[~known].iloc[0])
        notes.append(
            f"Rows of grid.coordinates for buses that are not in service: {(~known).sum()}, such as {first}."
        )
    if len(unplaced := degrees.index[degrees.latitude.isna()]):
        notes.append(
            f"Buses with no coordinates, which get no charger by its place: {len(unplaced)}, such as "
            f"'{unplaced[0]}', with up to {peak_load_mw(network)[unplaced].sum():,.1f} MW of load."
        )
    return notes


def _buses(table: Table, known: pd.Index) -> pd.Series:
    headings = ["bus"] if table.has("bus") else [name for name in _VAGUE if table.has(name)]
    if not headings:
        raise InputError(f"{table.source}: has no column for bus. It has {table.header.describe()}.")
    candidates = [_as_known(table.text(heading), known) for heading in headings]
    fitting = [names for names in candidates if names.isin(known).any()]
    if any(not names.equals(fitting[0]) for names in fitting):
        raise InputError(f"{table.source}: several columns could be the bus. Give one the heading 'bus'.")
    return (fitting or candidates)[0]


def _as_known(names: pd.Series, known: pd.Index) -> pd.Series:
    """Spreadsheets write the bus 2 as 2.0, and 007 as 7."""
    is_known = names.isin(known)
    if is_known.all():
        return names
    by_key = pd.Series(known, known.map(name_key))
    meant = names.map(name_key).map(by_key[~by_key.index.duplicated(keep=False)])
    may_be_thousands = names.str.fullmatch(r"\d{1,3}[.,]\d{3}")
    return names.where(is_known | may_be_thousands | meant.isna(), meant)


def _degrees(table: Table, axis: str) -> pd.Series:
    text = table.text(axis)
    # No coordinate reaches a thousand, so 48,442 is not ambiguous here.
    degrees = parse_numbers(text.str.rstrip("° "), settled=True).values
    wrong = (text != "") & ~(degrees.abs() <= _LARGEST_DEG[axis])
    if wrong.any():
        cell = f"{table.heading(axis)} {quote(text[wrong].iloc[0])}"
        _refuse(table, wrong, f"{cell} is not a {axis} in decimal degrees")
    return degrees


def _refuse(table: Table, wrong: pd.Series, cause: str) -> None:
    if wrong.any():
        raise InputError(f"{table.source}, line {table.lines[wrong.idxmax()]}: {cause}.")
