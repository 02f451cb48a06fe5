"""Several short steps in one process, each by the script of its own rule."""

from collections.abc import Iterator
from importlib import import_module
from typing import Any

from chargeseg.running.job import Main, run_steps
from chargeseg.running.stamps import Step


def steps_of(snakemake: Any) -> Iterator[tuple[Main, Step]]:
    """Each script is imported only when its turn comes, since a stamp lists all the code loaded so far."""
    for fields in snakemake.params.steps:
        step = Step(*fields)
        yield import_module(step.rule).main, step


if __name__ == "__main__":
    snakemake = globals()["snakemake"]
    run_steps(steps_of(snakemake), snakemake)
