"""A run as the Snakefile sees it: which steps are out of date, and how the run starts and ends."""

import hashlib
import os
import signal
import sys
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from threading import Thread, current_thread, main_thread

from chargeseg import paths
from chargeseg.config.study import Config
from chargeseg.files import why_unwritable, write_text
from chargeseg.running.joblog import FAILURE, read_log, snakemake_logger
from chargeseg.running.marking import mark_out_of_date, pages_of
from chargeseg.running.stamps import Stamps, Step

_OF_ALL_STUDIES = Path(paths.of_all(paths.FINDING))


class Run:
    """Snakemake reruns a job if an input is newer than its output. `trigger` is a file that is always new.

    It is an input of every job, and is marked `ancient`, so that its date is ignored, where the stamps fit.
    """

    def __init__(self, config: Config, is_main_process: bool) -> None:
        self.trigger = Path(".snakemake", "chargeseg", "settings-inputs-or-code-changed").absolute()
        self.stamps = cache(lambda root=Path(): Stamps(config, root))
        self._config, self._asked, self._has_started = config, dict[str, Step](), False
        if is_main_process:  # A cluster's job reads the Snakefile again.
            write_text(self.trigger, f"{time.time()}\n")  # Snakemake would overlook a new date alone.
        self._started = self.trigger.stat().st_mtime

    def is_stale(self, step: Step, root: Path) -> bool:
        """Whether its stamps do not fit. The step is also noted as one that this run asks for."""
        self._asked[step.label] = step
        if not self.stamps(root).misfit(step):
            return False
        for file in map(Path, step.outputs):
            with suppress(OSError):
                if file.stat().st_mtime >= self._started:  # A date in the future would hide the trigger's.
                    os.utime(file, (self._started - 2, self._started - 2))
        return True

    def is_due(self, step: Step) -> bool:
        """Whether it, or a step before it, is out of date."""
        return bool(self.stamps().misfit(step) or self.stamps().first_stale(step.inputs))

    def has_failed(self, log: str, steps: Sequence[Step]) -> bool:
        """Whether the job of these steps failed, and none of them has been made alone since."""
        if not failures([Path(log)]):
            return False
        stamps = [Path(paths.stamp(step.outputs[0])) for step in steps]
        return not any(file.exists() and file.stat().st_mtime > Path(log).stat().st_mtime for file in stamps)

    def start(self, is_forced: bool) -> None:
        due = {label for label, step in self._asked.items() if is_forced or self.is_due(step)}
        self._lock(due)
        folders = {Path(self._asked[label].outputs[0]).parent for label in due} | {Path(paths.LOGS)}
        for cause in filter(None, map(why_unwritable, sorted(folders))):
            sys.exit(f"Error: {cause}")
        self._has_started = True
        self._mark_stale_pages(self.stamps())
        # Snakemake's handler waits for a lock that the code which it interrupts may hold.
        stop = signal.getsignal(signal.SIGTERM)
        if callable(stop) and current_thread() is main_thread():
            signal.signal(signal.SIGTERM, lambda *how: Thread(target=stop, args=how, daemon=True).start())

    def _lock(self, due: set[str]) -> None:
        """Lock one byte of a file for each step. Unlike Snakemake's, these locks end with their process."""
        if sys.platform == "win32" or "--nolock" in sys.argv:
            return
        import fcntl

        handle = os.open(self.trigger.with_name("lock"), os.O_RDWR | os.O_CREAT)
        for step in self._asked.values():
            mode = fcntl.LOCK_EX if step.label in due else fcntl.LOCK_SH
            byte = int(hashlib.sha256(step.label.encode()).hexdigest()[:7], 16)
            try:
                fcntl.lockf(handle, mode | fcntl.LOCK_NB, 1, byte)
            except (BlockingIOError, PermissionError):
                sys.exit(f"Error: another run in this folder is at work on {step.outputs[0]}. Wait for it.")
            except OSError as error:
                snakemake_logger.warning(f"This folder cannot be locked ({error}), so start no second run.")
                return

    def _mark_stale_pages(self, stamps: Stamps) -> None:
        studies = {step.wildcards["study"] for step in self._asked.values() if "study" in step.wildcards}
        mark_out_of_date(page for page in pages_of(studies) if stamps.first_stale([page.as_posix()]))

    def end(self) -> None:
        """Print the findings that hold, and then why jobs failed. At exit, no other output can bury these."""
        os.chdir(self.trigger.parents[2])  # By now Snakemake has left the folder of --directory.
        stamps, stale, failed = Stamps(self._config), "", ""
        outputs = (file for step in self._asked.values() for file in step.outputs)
        causes = {Path(file): stamps.first_stale([file]) for file in outputs if file.endswith(paths.FINDING)}
        if self._has_started:
            self._mark_stale_pages(stamps)
            logs = sorted(Path(paths.LOGS).rglob("*.log"))
            failed = failures(log for log in logs if log.stat().st_mtime >= self._started)
            for file in (file for file, cause in causes.items() if cause and file.exists()):
                stale += f"\nWarning: {file} is out of date, since {causes[file]}.\n"
        found = findings([file for file, cause in causes.items() if not cause])
        with suppress(OSError):  # as after `| head`
            sys.stdout.buffer.write(found.encode(sys.stdout.encoding or "utf-8", "replace"))
            sys.stdout.flush()
        print(failed or stale, end="", file=sys.stderr)


def findings(files: list[Path]) -> str:
    """The finding of all studies stands for each study's own."""
    if _OF_ALL_STUDIES in files:
        files = [file for file in files if file.parents[1] != _OF_ALL_STUDIES.parent]
    return "".join(f"\n{file.read_text(encoding='utf-8').strip()}\n" for file in sorted(files))


def failures(logs: Iterable[Path]) -> str:
    reasons = (entry.text for log in logs for entry in read_log(log) if entry.kind == FAILURE)
    return "".join(f"\nError: {reason}\n" for reason in dict.fromkeys(reasons))
