"""The frame around each script: logging, thread limits, and errors without a traceback."""

import os
import sys
import time
import traceback
from collections.abc import Callable
from typing import Any

from chargeseg.config.solver import SolverSettings
from chargeseg.errors import ChargesegError
from chargeseg.running.joblog import label_of, start_log

# The object that Snakemake hands to a script.
Job = Any


def run(main: Callable[[Job], None], script_globals: dict[str, Any]) -> None:
    job = script_globals["snakemake"]
    # Snakemake limits BLAS; linopy also uses Polars, which reads this on first use.
    os.environ["POLARS_MAX_THREADS"] = str(job.threads)
    logger = start_log(job.log[0], label_of(job.rule, job.wildcards))
    try:
        main(job)
        logger.info("Done, in %.1f s of processor time.", time.process_time())
        return
    except ChargesegError as error:
        reason = str(error)
    except MemoryError:
        reason = "The job ran out of memory. Allow it more, or make the study smaller."
    except Exception:
        reason = f"{job.rule} met a fault that chargeseg did not expect.\n{traceback.format_exc()}"
    logger.error("%s", reason, extra={"failure": True})
    sys.exit(1)


def solver_of(job: Job) -> SolverSettings:
    """From the config, since some rules' results do not depend on the solver and so do not list it."""
    from chargeseg.config.loading import load_config

    return load_config(job.config).solver.model_copy(update={"threads": job.threads})
