"""A run, as the Snakefile sees it: which results are out of date, which share a job, and how it ends."""

import atexit
import hashlib
import json
import logging
import os
import re
import signal
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from snakemake_interface_logger_plugins.common import LogEvent

from chargeseg import paths
from chargeseg.bundle import ROOT
from chargeseg.config.study import Config
from chargeseg.files import write_text
from chargeseg.running.joblog import FAILURE, STEP, read_log, snakemake_logger
from chargeseg.running.stamps import Stamps
from chargeseg.running.steps import Step, Steps, short_steps

_OWN_FOLDER = Path(".snakemake", "chargeseg")
_OF_ALL_STUDIES = Path(paths.of_all(paths.FINDING))
# These describe the workflow or its results, and run nothing.
_DESCRIBING = (
    *("--report", "--archive", "--lint", "--list", "--list-rules", "-l", "--list-target-rules", "--summary"),
    *("--dag", "--rulegraph", "--filegraph", "--containerize", "--unlock", "--touch", "--delete-all-output"),
)
_NAMING_RULES = ("--until", "-U", "--omit-from", "-O", "--forcerun", "-R", "--allowed-rules", "--set-threads")


class Needs(NamedTuple):
    """The ticket tells a job its steps. It is `ancient` to Snakemake unless their results are out of date."""

    ticket: str
    is_up_to_date: bool
    files: list[str]


class Run:
    def __init__(self, config: Config, arguments: Sequence[str] = ()) -> None:
        self._config, self._arguments = config, list(arguments)
        self._stamps: dict[str, Stamps] = {}
        self._asked: dict[str, Step] = {}
        self._renewed: set[Path] = set()
        self._failed_logs: list[str] = []

    def has_option(self, *options: str) -> bool:
        return any(word.partition("=")[0] in options for word in self._arguments)

    def _has_switch(self, letter: str, *options: str) -> bool:
        joined = (re.fullmatch(rf"-[nFpkfq]*{letter}[nFpkfq]*(?:[cj]\w*)?", word) for word in self._arguments)
        return self.has_option(*options) or any(joined)

    def steps(self, root: str = "") -> Steps:
        """`root` is the prefix that a workflow which imports this one puts before our paths."""
        return Steps(self._config, Path(root))

    def stamps(self, root: str = "") -> Stamps:
        return self._stamps.setdefault(root, Stamps(self.steps(root)))

    def needs(self, name: str, steps: Sequence[Step], root: str = "") -> Needs:
        """The inputs of the job that makes these steps."""
        self._asked |= {step.label: step for step in steps}
        order = {"root": root, "steps": [(step.rule, step.wildcards) for step in steps]}
        digest = hashlib.sha256(json.dumps(order).encode()).hexdigest()[:12]
        # A folder for each, since Snakemake lists a folder once and would miss a ticket written later.
        ticket = (_OWN_FOLDER / digest / f"settings-inputs-or-code-of-{name}").absolute()
        if ticket not in self._renewed:
            is_stale = any(map(self.stamps(root).misfit, steps))
            if is_stale:
                self._renewed.add(ticket)
                _make_older([Path(root, path) for step in steps for path in step.outputs])
            if is_stale or not ticket.exists():
                # With new content, since Snakemake overlooks a new time stamp alone.
                write_text(ticket, json.dumps(order | {"written": time.time()}))
        files = dict.fromkeys(file for step in steps for file in (*step.inputs, *step.sources))
        made = {file for step in steps for file in step.outputs}
        return Needs(str(ticket), ticket not in self._renewed, [file for file in files if file not in made])

    def batches(self) -> dict[str, list[Step]]:
        """The short steps that are due, by the job that they share. This changes no result, only the time."""
        found: dict[str, list[Step]] = defaultdict(list)
        steps, is_forced = self.steps(), self._has_switch("F", "--forceall")
        for name in self._whole_studies():
            for kind, rule, wildcards in short_steps(name, self._config, with_page=name in self._arguments):
                step = steps.of(rule, {"study": name, **wildcards})
                found[f"{name}.{'reused' if step.is_reused else kind}"].append(step)
        batches = {}
        for batch, members in found.items():
            # A step that failed runs alone, so that it no longer takes the others' results along.
            failed = _failed_step(paths.batch_log(batch))
            due = [one for one in members if is_forced or self.stamps().first_stale(one.outputs)]
            due = list(_independent_of(failed, due))
            if batch in self._arguments:  # a cluster's job, which reads the Snakefile again
                batches[batch] = due or members
            elif len(due) > 1 or any(one.is_reused for one in due):
                batches[batch] = due
        return batches

    def _whole_studies(self) -> list[str]:
        """Those of which the command asks for everything. A file alone gets only the jobs that it needs."""
        words, studies = self._arguments, self._config.studies
        if named := [name for name in studies if any(word.startswith(f"{name}.") for word in words)]:
            named = [name for name in named if self.has_option("--target-jobs")]
        if named or self.has_option(*_DESCRIBING, *_NAMING_RULES):
            return named
        counts = ("--cores", "-c", "--jobs", "-j", "--quiet", "-q")
        targets = [word for before, word in zip(["", *words], words, strict=False) if before not in counts]
        is_part = [re.search(r"(^|/)(results|resources)/|^(sweeps|paper_figures)$", word) for word in targets]
        named = [name for name in studies if name in targets]
        return list(studies) if "all" in targets or not (named or any(is_part)) else named

    def listen(self) -> None:
        """Snakemake calls no hook if there is nothing to do, and tells the hooks of no failed job."""
        listener = logging.Handler()
        listener.addFilter(self._hear)
        snakemake_logger.addHandler(listener)

    def _hear(self, record: logging.LogRecord) -> bool:
        if getattr(record, "event", None) == LogEvent.JOB_ERROR:
            self._failed_logs += map(str, getattr(record, "log", []))
        elif str(record.msg).startswith("Nothing to be done") and not self._has_switch(
            "n", "--dry-run", "--dryrun"
        ):
            self.end()
        return False

    def start(self) -> None:
        if not self.has_option("--nolock"):
            self._lock()
        # Snakemake's handler waits for a lock that the code which it interrupts may hold.
        if threading.current_thread() is threading.main_thread() and callable(
            stop := signal.getsignal(signal.SIGTERM)
        ):
            signal.signal(signal.SIGTERM, _in_a_thread(stop))

    def _lock(self) -> None:
        """One byte of a file for each step. Unlike Snakemake's own locks, these end with their process."""
        if sys.platform == "win32":
            return
        import fcntl

        handle, is_forced = (
            os.open(_OWN_FOLDER / "lock", os.O_RDWR | os.O_CREAT),
            self._has_switch("F", "--forceall"),
        )
        for label, step in self._asked.items():
            mode = fcntl.LOCK_EX if is_forced or self.stamps().first_stale(step.outputs) else fcntl.LOCK_SH
            try:
                fcntl.lockf(
                    handle, mode | fcntl.LOCK_NB, 1, int(hashlib.sha256(label.encode()).hexdigest()[:7], 16)
                )
            except (BlockingIOError, PermissionError):
                sys.exit(
                    f"Error: another run in this folder is at work on {step.outputs[0]}. Wait for it to end."
                )
            except OSError as error:
                snakemake_logger.warning(
                    f"This folder cannot be locked ({error}), so start no second run in it."
                )
                return

    def end(self) -> None:
        """Printed at exit, where no other output can bury it."""
        stamps, fresh, stale = Stamps(self.steps()), [], []
        for path in (path for step in self._asked.values() for path in step.outputs):
            if Path(path).name == paths.FINDING:
                if not (cause := stamps.first_stale([path])):
                    fresh.append(Path(path))
                elif Path(path).exists() and not self._failed_logs:
                    stale.append(f"\nWarning: {path} is out of date, since {cause}.\n")
        atexit.register(_show, findings(fresh), "".join(stale) + failures(sorted(self._failed_logs)))


def share_library() -> None:
    """Jobs must take this checkout's library before any installed copy, as its digest is in the stamps."""
    if (own := ROOT / "workflow") == Path(__file__).resolve().parents[2]:
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(own), os.environ.get("PYTHONPATH")]))


def _make_older(files: list[Path]) -> None:
    """A result that is dated in the future would seem newer than its ticket."""
    for file in files:
        with suppress(OSError):
            if file.stat().st_mtime > (past := time.time() - 2) + 2:
                os.utime(file, (past, past))


def _independent_of(label: str | None, steps: list[Step]) -> Iterator[Step]:
    lacking: set[str] = set()
    for step in steps:
        if step.label == label or not lacking.isdisjoint(step.inputs):
            lacking.update(step.outputs)
        else:
            yield step


def _failed_step(log: str) -> str | None:
    entries = read_log(log)
    has_failed = any(entry.kind == FAILURE for entry in entries)
    return next((entry.text for entry in reversed(entries) if entry.kind == STEP and has_failed), None)


def _in_a_thread(handler: Callable[..., Any]) -> Callable[..., None]:
    return lambda *arguments: threading.Thread(target=handler, args=arguments, daemon=True).start()


def findings(made: list[Path]) -> str:
    files = sorted(file for file in made if file.name == paths.FINDING)
    if _OF_ALL_STUDIES in files:
        files = [file for file in files if file.parents[1] != _OF_ALL_STUDIES.parent]
    return "".join(f"\n{file.read_text(encoding='utf-8').strip()}\n" for file in files)


def failures(logs: list[str]) -> str:
    reasons = (entry.text for log in logs for entry in read_log(log) if entry.kind == FAILURE)
    return "".join(f"\nError: {reason}\n" for reason in dict.fromkeys(reasons))


def _show(found: str, failed: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    with suppress(BrokenPipeError):
        sys.stdout.buffer.write(found.encode(encoding, "replace"))
        sys.stdout.flush()
    print(failed, end="", file=sys.stderr)
