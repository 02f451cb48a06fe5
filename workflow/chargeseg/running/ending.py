"""The last thing that a run prints: what was found and where the report is, or why jobs failed."""

import atexit
import logging
import sys
import threading
from pathlib import Path
from typing import Any

from chargeseg.running.joblog import FAILURE, read_log

_OF_ALL_STUDIES = Path("results/finding.txt")


class Ending:
    """Printed at exit, where no other output can bury it."""

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow

    def also_when_idle(self) -> None:
        """Snakemake calls no hook if there is nothing to do, so this listens for it to say so."""
        from snakemake.common import NOTHING_TO_BE_DONE_MSG
        from snakemake.logging import logger

        def listen(record: logging.LogRecord) -> bool:
            if record.msg == NOTHING_TO_BE_DONE_MSG and not self._workflow.dryrun:
                self.prepare()
            return True

        logger.addFilter(listen)

    def prepare(self) -> None:
        """Only from results that this run asked for and that are up to date, so never from stale ones."""
        dag = self._workflow.dag
        unfinished = set(dag.needrun_jobs())
        made = [Path(file) for job in dag.jobs if job not in unfinished for file in job.output]
        failed_logs = sorted(str(log) for job in self._failed_jobs() for log in job.log)
        atexit.register(_show, findings(made), failures(failed_logs))
        # The scheduler's reminders to look for more jobs would hold up the exit for a second.
        for thread in threading.enumerate():
            if isinstance(thread, threading.Timer):
                thread.cancel()

    def _failed_jobs(self) -> set[Any]:
        failed = self._workflow.scheduler.failed
        return {job for entry in failed for job in (entry if entry.is_group() else [entry])}


def findings(made: list[Path]) -> str:
    files = sorted(file for file in made if file.name == _OF_ALL_STUDIES.name)
    if _OF_ALL_STUDIES in files:
        files = [file for file in files if file.parents[1] != _OF_ALL_STUDIES.parent]
    return "".join(f"\n{file.read_text(encoding='utf-8').strip()}\n" for file in files if file.is_file())


def failures(logs: list[str]) -> str:
    reasons = (entry.text for log in logs for entry in read_log(log) if entry.kind == FAILURE)
    return "".join(f"\nError: {reason}\n" for reason in dict.fromkeys(reasons))


def _show(found: str, failed: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(found.encode(encoding, "replace").decode(encoding), end="", flush=True)
    print(failed, end="", file=sys.stderr)
