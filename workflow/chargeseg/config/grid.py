"""A study's `grid` and `response` blocks."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from chargeseg.bundle import path_of
from chargeseg.config.base import Settings
from chargeseg.config.scenario import NEED_COSTS

TemporaryLimit = Literal["lowest", "rate_b", "rate_c"] | float

# CGMES, UCTE-DEF, PSS/E and IIDM, which hold a state and no costs.
STATE_SUFFIXES = (".zip", ".xml", ".uct", ".ucte", ".raw", ".rawx", ".xiidm", ".iidm", ".jiidm", ".biidm")
PACKED_SUFFIXES = (".gz", ".bz2", ".xz")


class GridSettings(Settings):
    source: str = Field(min_length=1)
    """`ieee-rts-24`, a dataset, or a file or folder: MATPOWER, PowerModels, PyPSA, CGMES, UCTE-DEF, PSS/E or
    IIDM. A folder with one operator's file for each hour gives snapshots."""
    coordinates: str | None = Field(None, min_length=1)
    """A table of `bus, latitude, longitude`, which replaces the grid's own places."""
    island: Annotated[str, Field(min_length=1, coerce_numbers_to_str=True)] | None = None
    """The AC island to attack, if devices lie in several: `largest`, or the name of a bus in it. Devices in
    other islands are left out, and listed."""
    snapshot: str | None = None
    """The snapshot of each scenario that chooses none."""
    ratings_mw: dict[str, Annotated[float, Field(gt=0)]] = {}
    """Ratings that replace the file's, by branch, as in `Line 316`."""
    temporary_limit: TemporaryLimit | None = None
    """Take each branch's overload threshold from the file: its `lowest` temporary limit, the one that holds
    for a number of minutes, or `rate_b` or `rate_c` (MATPOWER, PSS/E). Else `attack.overload_factor`."""

    @field_validator("temporary_limit", mode="before")
    @classmethod
    def _check_temporary_limit(cls, value: Any) -> Any:
        value = "lowest" if value is True else value.lower() if isinstance(value, str) else value or None
        is_minutes = type(value) in (int, float) and 0 < value < float("inf")
        if not is_minutes and value not in (None, "lowest", "rate_b", "rate_c"):
            raise ValueError("should be lowest, rate_b, rate_c, or a number of minutes")
        return value


class ResponseSettings(Settings):
    """Which generators balance the attack. With neither list, all do."""

    carriers: list[str] | None = None
    """Generators of these carriers respond."""
    generators: list[str] | None = None
    """Generators of these names respond."""


def state_suffix(path: Path) -> str | None:
    """That of an operator's file, packed or not."""
    suffix = (Path(path.stem) if path.suffix.lower() in PACKED_SUFFIXES else path).suffix.lower()
    return suffix if suffix in STATE_SUFFIXES else None


def state_files(path: Path) -> list[Path]:
    """The operator's files that a `grid.source` stands for. There are none in any other format."""
    if not path.is_dir():
        return [path] if state_suffix(path) else []
    if (path / "buses.csv").exists():
        return []
    return [file for file in sorted(path.glob("[!.]*")) if file.is_file() and state_suffix(file)]


def with_default_dispatch(study: Any) -> Any:
    """A study's block, not yet checked, with `dispatch: given` in each scenario if its grid has no costs."""
    grid = study.get("grid") if isinstance(study, dict) else None
    source = grid.get("source") if isinstance(grid, dict) else getattr(grid, "source", None)
    if not isinstance(source, str) or not state_files(path_of(source)):
        return study

    def given(scenario: Any, key: str) -> Any:
        if isinstance(scenario, Settings):
            scenario = scenario.model_dump(exclude_unset=True)
        if not isinstance(scenario, dict):
            return scenario
        costly = ["dispatch"] if scenario.get("dispatch") in ("cheapest", "pypsa") else []
        costly += [name for name in NEED_COSTS if scenario.get(name) is not None]
        if costly:
            raise ValueError(
                f"{key}.{costly[0]}: needs generators' costs, and {source} holds only a state. Remove the key"
            )
        return {"dispatch": "given"} | scenario

    scenarios, sweeps = study.get("scenarios", {"base": {}}), study.get("sweeps")
    if isinstance(scenarios, dict):
        scenarios = {name: given(one, f"scenarios.{name}") for name, one in scenarios.items()}
        study = study | {"scenarios": scenarios}
    if isinstance(sweeps, dict) and "hours" in sweeps:
        study = study | {"sweeps": sweeps | {"hours": given(sweeps["hours"], "sweeps.hours")}}
    return study
