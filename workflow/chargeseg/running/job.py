"""The frame around each script: logging, thread limits, and errors without a traceback."""

import logging
import os
import sys
from collections.abc import Callable
from typing import Any

from chargeseg.config.solver import SolverSettings
from chargeseg.errors import ChargesegError

# The object that Snakemake hands to a script.
Job = Any

FAILURE = "FAILED: "


def run(main: Callable[[Job], None], script_globals: dict[str, Any]) -> None:
    job = script_globals["snakemake"]
    # Snakemake limits BLAS; linopy also uses Polars, which reads this on first use.
    os.environ["POLARS_MAX_THREADS"] = str(job.threads)
    label = " ".join([job.rule, *map(str, job.wildcards)])
    screen = logging.StreamHandler()
    screen.setFormatter(logging.Formatter(f"[{label}] %(message)s"))
    logger = logging.getLogger("chargeseg")
    logger.handlers = [screen, logging.FileHandler(job.log[0], "w", encoding="utf-8")]
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        main(job)
    except ChargesegError as error:
        logger.error("%s%s", FAILURE, error)
        sys.exit(1)
    except MemoryError:
        logger.error("%sThe job ran out of memory. Allow it more, or make the study smaller.", FAILURE)
        sys.exit(1)


def solver_of(job: Job) -> SolverSettings:
    """From the config, since some rules' results do not depend on the solver and so do not list it."""
    from chargeseg.config.loading import load_config

    return load_config(job.config).solver.model_copy(update={"threads": job.threads})
