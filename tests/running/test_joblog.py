import io
import logging
import time
import warnings
from pathlib import Path
from types import SimpleNamespace

import pytest
from snakemake_interface_logger_plugins.common import LogEvent

from chargeseg.errors import InputError
from chargeseg.running import job, watching
from chargeseg.running.joblog import QUIET
from chargeseg.running.launch import failures, findings
from chargeseg.running.watching import Terminal

logger = logging.getLogger("chargeseg.somewhere")


class Tty(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture(autouse=True)
def as_in_a_quiet_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, value in {QUIET: "1", "TERM": "xterm", "COLUMNS": "70"}.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(watching, "_TICK_S", 0.01)
    monkeypatch.setattr(logging.root, "handlers", [])
    yield
    logging.captureWarnings(False)
    logging.getLogger("chargeseg").setLevel(logging.NOTSET)


def tell(watcher, event=None, message="", level=logging.INFO, **fields):
    watcher.take(logging.makeLogRecord({"event": event, "msg": message, "levelno": level, **fields}))


def run_job(watcher, number, main):
    log = [f"{number}.log"]
    tell(watcher, LogEvent.JOB_INFO, jobid=number, rule_name="plan", wildcards={"n": number}, log=log)
    try:
        job.logged(lambda: main(SimpleNamespace(wildcards=[number])), log[0], f"plan {number}")
    except SystemExit:
        tell(watcher, LogEvent.JOB_ERROR, jobid=number, rule_msg=None)
    else:
        tell(watcher, LogEvent.JOB_FINISHED, job_id=number)


def test_each_distinct_warning_is_shown_once_and_its_repeats_are_named():
    def main(job):
        logger.info("Warning: is only a word here, on the\nWarning: second line")
        logger.warning("Paste this:\n  aliases: {A: [a]}")
        if job.wildcards == [5]:
            logging.getLogger("another.library").warning("From a library.")
            warnings.warn("From Python.", stacklevel=1)

    watcher = watching.Watcher(shown := io.StringIO())
    for number in range(6):
        run_job(watcher, number, main)
    tell(watcher, message="From Snakemake.", level=logging.WARNING)
    tell(watcher, message="Select jobs to execute...")
    watcher.close()
    text = shown.getvalue()
    assert text.count("Warning from plan 0: Paste this:\n  aliases: {A: [a]}\n") == text.count("this:\n") == 1
    assert "also holds for plan 1; plan 2; plan 3; and 2 more." in text
    assert all(f"From {source}." in text for source in ("a library", "Python", "Snakemake"))
    assert "Select jobs" not in text and "second line" not in text


def test_a_terminal_gets_one_line_with_the_state_of_the_search():
    def main(job):
        deadline = time.monotonic() + 60
        while "plan 1: 40 to 45 segments" not in shown.getvalue():
            assert time.monotonic() < deadline
            logger.info("40 to 45 segments" + ", and so on" * 9, extra={"progress": True})
            time.sleep(0.01)

    watcher = watching.Watcher(shown := Tty())
    run_job(watcher, 1, main)
    watcher.close()
    *redrawn, last = shown.getvalue().split("\r\x1b[K")
    assert all(len(line) < 70 and "\n" not in line for line in redrawn)
    assert last.startswith("Ran ")


def test_a_file_gets_few_lines_however_long_the_run():
    terminal = Terminal(shown := io.StringIO())
    for minute in range(1440):
        terminal.show_state(minute, 1440, 60.0 * minute, "plan")
    assert 5 <= len(shown.getvalue().splitlines()) <= 14
    assert "\r" not in shown.getvalue()


def test_failures_are_named_at_once_and_explained_at_the_end():
    def refuse(job):
        raise InputError("stations.csv, line 3:\nno power")

    watcher = watching.Watcher(shown := io.StringIO())
    for number, main in enumerate([refuse, refuse, lambda job: 1 / 0]):
        run_job(watcher, number, main)
    tell(watcher, LogEvent.JOB_INFO, jobid=3, rule_name="plan", wildcards={}, log=["3.log"])
    tell(watcher, LogEvent.ERROR, "Command 'plan.py' died with <Signals.SIGKILL: 9>.", logging.ERROR)
    tell(watcher, LogEvent.JOB_ERROR, jobid=3, rule_msg=None)
    watcher.close()
    assert shown.getvalue().count("Failed: plan") == 4
    assert "SIGKILL" in shown.getvalue() and "memory" in shown.getvalue()
    assert failures(["0.log", "1.log", "missing.log"]) == "\nError: stations.csv, line 3:\nno power\n"
    assert "ZeroDivisionError" in failures(["2.log"])


def test_the_finding_of_all_studies_stands_for_each_studys():
    files = [Path("results", name, "finding.txt") for name in ("", "a", "b", "a/sweeps")]
    for number, file in enumerate(files):
        file.parent.mkdir(exist_ok=True)
        file.write_text(str(number))
    assert sorted(findings(files).split()) == ["0", "3"]
    assert findings(files[1:3]).split() == ["1", "2"]
