"""Having pypowsybl import a state, and holding that import against the file's ledger."""

import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from chargeseg.config.grid import TemporaryLimit
from chargeseg.errors import InputError
from chargeseg.io.grids.inventories import cgmes_ledger, iidm_ledger, ucte_ledger
from chargeseg.io.grids.ledger import Ledger
from chargeseg.io.grids.psse import psse_ledger
from chargeseg.io.grids.unpacking import State

# So little that flows are those of merged nodes to about five digits.
_COUPLER_OHM = 2e-4


def _ledger(state: State, temporary_limit: TemporaryLimit | None, grid: Any = None) -> Ledger:
    """Only the binary IIDM needs `grid`: its layout is not published, so its XML export is counted."""
    path, source = state.path, state.source
    if path.suffix in (".raw", ".rawx"):
        return psse_ledger(path, source, temporary_limit)
    if temporary_limit in ("rate_b", "rate_c"):
        raise InputError(
            f"grid.temporary_limit: {source} has no rate B or C. Choose lowest, or a number of minutes."
        )
    try:
        if path.suffix in (".zip", ".uct"):
            return (cgmes_ledger if path.suffix == ".zip" else ucte_ledger)(path, source)
        return iidm_ledger(path, source, grid.save_to_string("XIIDM").encode() if grid else path.read_bytes())
    except InputError:
        raise
    except (ValueError, SyntaxError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"{source}: is damaged, or holds text in place of a number ({error}).") from None


def import_state(state: State, temporary_limit: TemporaryLimit | None) -> tuple[Any, Ledger]:
    logging.getLogger("powsybl").setLevel(logging.ERROR)  # it warns of extras that we do not use
    try:
        with _without_stderr():
            import pypowsybl
    except ImportError:
        raise InputError(
            f"{state.source}: CGMES, UCTE-DEF, PSS/E and IIDM are read by pypowsybl, which is not installed. "
            "Install chargeseg with its extra, as in pip install 'chargeseg[tso]'."
        ) from None
    ledger = None if state.path.suffix == ".biidm" else _ledger(state, temporary_limit)
    try:
        with _without_stderr():
            grid = pypowsybl.network.load(ledger.path if ledger else state.path)
            ledger = ledger or _ledger(state, temporary_limit, grid)
            ledger.check(grid)
            _remove_switched_off(grid, ledger)
            if state.path.suffix == ".uct":  # The format allows no line less than 0.05 ohms.
                grid.update_lines(id=ledger.couplers, x=[_COUPLER_OHM] * len(ledger.couplers))
    except pypowsybl.PyPowsyblError as error:
        cause = " ".join(re.sub(r"\S*/(state|plain|model\d+)\.\w+", "the file", str(error)).split())[:300]
        is_cgmes = state.path.suffix == ".zip"
        hint = " CGMES needs the profiles EQ, TP and SSH, and its boundary set." if is_cgmes else ""
        raise InputError(f"{state.source}: pypowsybl cannot read it as a state ({cause}).{hint}") from None
    return grid, ledger


def _remove_switched_off(grid: Any, ledger: Ledger) -> None:
    """pypowsybl keeps equipment connected that CGMES 3.0 marks as out of service."""
    if unused := grid.get_identifiables().index.intersection(ledger.switched_off).tolist():
        # It does not find its buses anew when a switch is removed, but does when one opens.
        switches = grid.get_switches().index.intersection(unused).tolist()
        grid.update_switches(id=switches, open=[True] * len(switches))
        # An HVDC line goes before its converters, and takes both with it.
        links = grid.get_hvdc_lines()[["converter_station1_id", "converter_station2_id"]]
        links = links[links.isin(unused).any(axis=1)]
        grid.remove_elements(list(dict.fromkeys([*links.index, *links.to_numpy().flat, *unused])))
        ledger.note("Left out, as not in service", unused)


def solve_dc(grid: Any, source: str) -> None:
    from pypowsybl import PyPowsyblError, loadflow

    every_island = loadflow.ComponentMode.ALL_CONNECTED
    settings = loadflow.Parameters(distributed_slack=False, component_mode=every_island)
    try:
        with _without_stderr():
            results = loadflow.run_dc(grid, settings)
    except PyPowsyblError as error:
        raise InputError(f"{source}: has no DC load flow ({str(error)[:300]}).") from None
    if any(result.status == loadflow.ComponentStatus.FAILED for result in results[:1]):
        raise InputError(f"{source}: has no DC load flow ({results[0].status_text}).")


@contextmanager
def _without_stderr() -> Iterator[None]:
    """Java prints its warnings past Python's streams."""
    original = os.dup(2)
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(original, 2)
        os.close(original)
