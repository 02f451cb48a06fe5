"""The frame around each script: its log, its results' stamps, and errors without a traceback."""

import atexit
import gc
import json
import logging
import os
import shutil
import sys
import threading
import time
import traceback
from collections.abc import Callable
from functools import cache
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Any

from chargeseg import paths
from chargeseg.config.loading import load_config
from chargeseg.errors import ChargesegError, InputError
from chargeseg.files import atomic
from chargeseg.running.joblog import FAILURE, STEP, label_of, start_log
from chargeseg.running.stamps import Stamps, script_of
from chargeseg.running.steps import Step, Steps

logger = logging.getLogger(__name__)


def run(script_globals: dict[str, Any]) -> None:
    """Make the steps that the job's ticket lists, each by the function `main` of its rule's script."""
    job = script_globals["snakemake"]
    # Snakemake limits BLAS; linopy also uses Polars, which reads this on first use.
    os.environ["POLARS_MAX_THREADS"] = str(job.threads)
    # Collecting garbage among the libraries' many lasting objects would add a fifth to a short job.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    threading.Thread(target=_end_with, args=[os.getppid()], daemon=True).start()
    logged(lambda: _make_all(job), job.log[0], label_of(job.rule, job.wildcards))


def logged(work: Callable[[], None], log: str, label: str) -> None:
    start_log(log, label)
    try:
        work()
        logger.info("Done, in %.1f s of processor time.", time.process_time())
        return
    except ChargesegError as error:
        reason = str(error)
    except MemoryError:
        reason = "The job ran out of memory. Allow it more, or make the study smaller."
    except Exception:
        reason = f"{label} met a fault that chargeseg did not expect.\n{traceback.format_exc()}"
    logger.error("%s", reason, extra={"kind": FAILURE})
    sys.exit(1)


def _make_all(job: Any) -> None:
    ticket, config = json.loads(Path(job.input[0]).read_text(encoding="utf-8")), load_config(job.config)
    solver = config.solver.model_copy(update={"threads": job.threads})
    steps = Steps(config, Path(ticket["root"]))
    stamps = Stamps(steps)

    @cache
    def chain_of(study: str) -> Any:
        from chargeseg.chain import StoredChain

        return StoredChain(study, config.model_copy(update={"solver": solver}), steps.root)

    for step in (steps.of(*entry) for entry in ticket["steps"]):
        logger.info("%s", step.label, extra={"kind": STEP})
        if stale := stamps.first_stale(step.inputs):
            raise InputError(f"{stale}, so it is not used. Run again, with no option that leaves out jobs.")
        recipe = stamps.recipe(step)
        # Snakemake counts a benchmark among the outputs, so an earlier job's would make this result look old.
        for path in [*step.optional, paths.benchmark(step.rule, *step.wildcards.values())]:
            (steps.root / path).unlink(missing_ok=True)
        if step.is_reused:
            _copy(step, steps.root)
        else:
            wildcards = dict(step.wildcards)
            study = wildcards.pop("study", None)
            _main_of(step.rule)(chain_of(study) if study else steps, **wildcards)
        stamps.write(step, recipe)


@cache
def _main_of(rule: str) -> Callable[..., None]:
    spec = spec_from_file_location(rule, script_of(rule))
    assert spec and spec.loader
    spec.loader.exec_module(script := module_from_spec(spec))
    return script.main


def _copy(step: Step, root: Path) -> None:
    for original, copy in zip(step.inputs, step.outputs, strict=True):
        logger.info("Taken from %s, which has the same settings.", original)
        with atomic(root / copy) as scratch:
            shutil.copyfile(root / original, scratch)


def _end_with(parent: int) -> None:
    """A job that outlived a killed run would write over the results of the next."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
