"""The frame around each script: its log, its results' stamps, and errors without a traceback."""

import atexit
import gc
import logging
import os
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any

from chargeseg import paths
from chargeseg.config.study import Config
from chargeseg.errors import ChargesegError, InputError
from chargeseg.files import why_unwritable
from chargeseg.running.joblog import FAILURE, STEP, label_of, start_log
from chargeseg.running.reads import Reads
from chargeseg.running.stamps import Stamps, Step, library

logger = logging.getLogger(__name__)

Main = Callable[..., None]


def run(main: Main, snakemake: Any, **fixed: str) -> None:
    """Call a script's `main` with the job's wildcards. `fixed` is for a rule that has parameters instead."""
    inputs = [str(file) for file in snakemake.input if file != snakemake.input.stamp]
    rule, wildcards = Path(main.__globals__["__file__"]).stem, dict(snakemake.wildcards.items()) | fixed
    run_steps([(main, Step(rule, wildcards, inputs, list(map(str, snakemake.output))))], snakemake)


def run_steps(steps: Iterable[tuple[Main, Step]], snakemake: Any) -> None:
    # Snakemake limits the threads of BLAS. Linopy also uses Polars, which reads this on first use.
    os.environ["POLARS_MAX_THREADS"] = str(snakemake.threads)
    # Collecting garbage among the libraries' many lasting objects would add a fifth to a short job.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    threading.Thread(target=_end_with, args=[os.getppid()], daemon=True).start()
    logged(lambda: _make(steps, snakemake), snakemake.log[0], label_of(snakemake.rule, snakemake.wildcards))


def logged(work: Callable[[], None], log: str, label: str) -> None:
    try:
        start_log(log, label)
        work()
        logger.info("Done, in %.1f s of processor time.", time.process_time())
        return
    except ChargesegError as error:
        reason = str(error)
    except MemoryError:
        reason = "The job ran out of memory. Allow it more, or make the study smaller."
    except Exception:
        unexpected = f"{label} met a fault that chargeseg did not expect.\n{traceback.format_exc()}"
        reason = why_unwritable(Path(log).parent) or unexpected
    logger.error("%s", reason, extra={"kind": FAILURE})
    sys.exit(1)


def _make(steps: Iterable[tuple[Main, Step]], snakemake: Any) -> None:
    config, root = Config.model_validate(snakemake.config), paths.root_of(snakemake.log[0])
    solver = config.solver.model_copy(update={"threads": snakemake.threads})
    stamps, reads = Stamps(config, root), Reads()
    library()  # Code that is edited while the job runs must not get the credit for its results.

    @cache
    def stages_of(study: str) -> Any:
        from chargeseg.stages import StoredStages

        return StoredStages(study, config.model_copy(update={"solver": solver}), root)

    for main, step in steps:
        logger.info("%s", step.label, extra={"kind": STEP})
        if stale := stamps.first_stale(step.inputs):
            raise InputError(f"{stale}, so it is not used. Run again, with no option that leaves out jobs.")
        stamp, wildcards = stamps.begin(step), dict(step.wildcards)
        # Snakemake counts a benchmark among the outputs, so an earlier job's would make this result look old.
        (root / paths.benchmark(step.rule, *wildcards.values())).unlink(missing_ok=True)
        for file in (file for output in step.outputs for file in paths.optional(output)):
            Path(file).unlink(missing_ok=True)
        reads.watch(scripts := [file for file in step.inputs if file.lower().endswith(".py")])
        if study := wildcards.pop("study", None):
            main(stages_of(study), **wildcards)
        else:
            main(config, root, **wildcards)
        stamps.write(step, stamp, reads.digests() if scripts else {})


def _end_with(parent: int) -> None:
    """A job that outlived a killed run would write over the results of the next."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
