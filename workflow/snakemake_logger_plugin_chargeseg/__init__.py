"""`snakemake --logger chargeseg`: the quiet run. Snakemake finds this package by its name.

Every Snakemake command in the environment imports it, before a Snakefile has chosen which copy of the library
to use. So it imports the library only once a run has jobs.
"""

import logging
import os
import sys
from typing import TYPE_CHECKING

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent

if TYPE_CHECKING:
    from chargeseg.running.watching import Watcher

# Set before the first job starts, so that jobs write only to their logs.
_QUIET = {"CHARGESEG_QUIET": "1", "TQDM_DISABLE": "1"}


class LogHandler(LogHandlerBase):
    writes_to_file = has_filter = has_formatter = needs_rulegraph = False

    def __post_init__(self) -> None:
        self._is_run = False
        self._held: list[logging.LogRecord] = []  # what Snakemake says before any job starts
        self._watcher: Watcher | None = None
        self._stream = sys.stdout if self.common_settings.stdout else sys.stderr
        if self.writes_to_stream:
            os.environ.update(_QUIET)

    @property
    def writes_to_stream(self) -> bool:
        """If not, Snakemake prints as it usually does."""
        asked = ("verbose", "dryrun", "quiet", "printshellcmds", "debug_dag", "show_failed_logs")
        return not any(getattr(self.common_settings, option, False) for option in asked)

    def emit(self, record: logging.LogRecord) -> None:
        if not self.writes_to_stream:
            return
        try:
            self._show(record)
        except Exception:
            self.handleError(record)

    def _show(self, record: logging.LogRecord) -> None:
        event = getattr(record, "event", None)
        self._is_run |= event == LogEvent.WORKFLOW_STARTED
        if event == LogEvent.RUN_INFO and not self._watcher:
            from chargeseg.running.watching import Watcher

            self._watcher = Watcher(self._stream)
        if self._watcher:
            self._watcher.take(record)
        elif record.levelno >= logging.WARNING:
            print(self.format(record), file=self._stream, flush=True)
            if record.levelno >= logging.ERROR:
                self._held.clear()
        else:
            self._held.append(record)

    def close(self) -> None:
        if self._watcher:
            self._watcher.close()
        elif not sys.exception():  # A refusal of ours ends Snakemake by an exception, and needs no preamble.
            # A run with no jobs says so last. All that --unlock or --report says is its answer.
            for record in self._held[-1:] if self._is_run else self._held:
                print(self.format(record), file=self._stream, flush=True)
        self._watcher, self._held = None, []
        super().close()
