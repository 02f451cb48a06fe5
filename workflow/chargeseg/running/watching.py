"""The quiet run: following Snakemake's events and the jobs' logs, and passing on what a user must see."""

import logging
import os
import shutil
import textwrap
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

from snakemake_interface_logger_plugins.common import LogEvent

from chargeseg import paths
from chargeseg.errors import first_of
from chargeseg.files import why_unwritable
from chargeseg.running.joblog import FAILURE, PROGRESS, STEP, WARNING, label_of, read_log, snakemake_logger

_TICK_S = 0.5
_ERASE_LINE = "\r\x1b[K"
_STEPS = 4
_FIRST_SIGN_OF_LIFE_S = 60
_NAMED_REPEATS = 3
_UNEXPLAINED = "It gave no cause. It may have been interrupted, or have run out of memory: try fewer --cores."
_RESUMING = "The same command resumes the run."


class Terminal:
    """On a terminal the state is one line that is redrawn. Elsewhere it is written seldom."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._redraws = stream.isatty() and os.environ.get("TERM") != "dumb"
        self._step, self._due_s = 0, float(_FIRST_SIGN_OF_LIFE_S)

    def say(self, text: str) -> None:
        self._write(_ERASE_LINE * self._redraws + text + "\n")

    def show_state(self, done: int, total: int, elapsed_s: float, doing: str) -> None:
        state = f"{done} of {total} jobs, {clock(elapsed_s)}" + (f": {doing}" if doing else "")
        step = _STEPS * done // max(total, 1)
        if self._redraws:
            printable = "".join(filter(str.isprintable, state))
            self._write(_ERASE_LINE + printable[: shutil.get_terminal_size().columns - 1])
        elif self._step < step < _STEPS or elapsed_s >= self._due_s:
            self.say(state)
            # Doubling keeps even a day's run to a dozen lines.
            self._step, self._due_s = step, max(self._due_s, 2 * elapsed_s)

    def _write(self, text: str) -> None:
        with suppress(BrokenPipeError):  # as after `| head`, which is no reason to stop the jobs
            self._stream.write(text)
            self._stream.flush()


def clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest:02} s" if minutes else f"{rest} s"


@dataclass
class RunningJob:
    label: str
    logs: list[str]
    started: float
    progress: str = ""


class Watcher:
    def __init__(self, stream: TextIO) -> None:
        self._terminal, self._started = Terminal(stream), time.monotonic()
        self._done = self._total = 0
        # Snakemake names its logs by the time at which they start.
        self._full_log = max(Path(".snakemake", "log").glob("*.log"), default=Path(paths.LOGS)).absolute()
        self._running: dict[int, RunningJob] = {}
        self._warned: dict[str, list[str]] = {}  # the jobs that gave each warning
        self._errors: dict[str, None] = {}  # Snakemake's own, in order
        self._is_explained: list[bool] = []  # for each failed job, whether its log gives the cause
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._ticker = threading.Thread(target=self._tick, daemon=True)
        self._ticker.start()

    def take(self, record: logging.LogRecord) -> None:
        fields: dict[str, Any] = vars(record)
        if "from_job" in fields:
            return
        with self._lock:
            match fields.get("event"):
                case LogEvent.RUN_INFO:
                    self._total = fields.get("stats", {}).get("total", self._total)
                case LogEvent.PROGRESS:
                    self._done, self._total = fields["done"], fields["total"]
                case LogEvent.JOB_INFO:
                    label = label_of(fields["rule_name"], fields["wildcards"].values())
                    self._running[fields["jobid"]] = RunningJob(label, fields["log"], record.created)
                case LogEvent.JOB_FINISHED:
                    self._end(fields["job_id"])
                case LogEvent.JOB_ERROR:
                    self._fail(fields["jobid"], fields["rule_msg"])
                case _ if record.levelno >= logging.ERROR:
                    self._errors[record.getMessage().strip()] = None
                case _ if record.levelno >= logging.WARNING:
                    self._terminal.say(record.getMessage().strip())

    def close(self) -> None:
        self._closed.set()
        self._ticker.join()
        for job_id in list(self._running):
            self._end(job_id)
        for text, (_, *others) in self._warned.items():
            if others:
                listed = first_of(others, _NAMED_REPEATS, "; ")
                self._terminal.say(f'The warning "{textwrap.shorten(text, 50)}" also holds for {listed}.')
        # Where each failed job has given its cause, Snakemake's errors only repeat that jobs failed.
        is_explained = self._is_explained and all(self._is_explained)
        if not is_explained and (self._errors or self._done < self._total):
            full_disk = why_unwritable(Path(paths.LOGS))
            self._terminal.say(f"Error: {full_disk}" if full_disk else "\n".join([*self._errors, _RESUMING]))
        elapsed, log = clock(time.monotonic() - self._started), os.path.relpath(self._full_log)
        self._terminal.say(f"Ran {self._done} of {self._total} jobs in {elapsed}. The full log: {log}")

    def _tick(self) -> None:
        while not self._closed.wait(_TICK_S):
            with self._lock:
                for job in self._running.values():
                    self._follow(job, [log for log in job.logs if _written_since(log, job.started)])
                # The oldest search, or else the oldest job.
                jobs = sorted(self._running.values(), key=lambda job: not job.progress)
                doing = ": ".join(filter(None, [jobs[0].label, jobs[0].progress])) if jobs else ""
                self._terminal.show_state(self._done, self._total, time.monotonic() - self._started, doing)

    def _follow(self, job: RunningJob, logs: list[str]) -> None:
        for kind, text in (entry for log in logs for entry in read_log(log)):
            if kind == STEP:
                job.label, job.progress = text, ""
            elif kind == PROGRESS:
                job.progress = text.partition("\n")[0]
            elif kind == WARNING and job.label not in (givers := self._warned.setdefault(text, [])):
                givers.append(job.label)
                if len(givers) == 1:
                    self._terminal.say(f"Warning from {job.label}: {text}")

    def _end(self, job_id: int) -> RunningJob | None:
        if job := self._running.pop(job_id, None):
            self._follow(job, job.logs)
            for kind, text in (entry for log in job.logs for entry in read_log(log)):
                job.label = text if kind == STEP else job.label
                # Into Snakemake's log file, so that one file has it all.
                snakemake_logger.info(f"[{job.label}] {kind}{text}", extra={"from_job": True})
        return job

    def _fail(self, job_id: int, executors_message: str | None) -> None:
        if job := self._end(job_id):
            has_cause = any(entry.kind == FAILURE for log in job.logs for entry in read_log(log))
            self._is_explained.append(has_cause)
            details = "The cause follows at the end." if has_cause else executors_message or _UNEXPLAINED
            self._terminal.say(f"Failed: {job.label} ({', '.join(job.logs)}). {details}")


def _written_since(log: str, started: float) -> bool:
    """For a moment after a job starts, the log of an earlier run may still lie there."""
    try:
        return Path(log).stat().st_mtime >= started
    except OSError:
        return False
