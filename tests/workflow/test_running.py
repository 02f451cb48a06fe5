"""What a user sees of a run, and what a run leaves of other runs."""

import os
import signal
import subprocess
import sys
import time

import pytest

OTHER_WORKFLOW = """
rule wait:
    output: "other.txt"
    shell: "touch started; while [ ! -e go ]; do sleep 0.05; done; touch {output}"
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs lockf")
def test_a_second_run_is_refused_the_steps_that_a_live_one_makes(checkout):
    target, script = "results/rts24/grid/buses.csv", checkout.folder / "workflow/scripts/read_grid.py"
    script.write_text("import time\ntime.sleep(600)\n")
    first = checkout.start(target)
    try:
        while not any(checkout.folder.glob(".snakemake/scripts/*")):
            assert first.poll() is None
            time.sleep(0.02)
        assert "another run in this folder" in checkout.run(target, fails=True)
    finally:
        # As `timeout` ends a run. Snakemake must not stay behind.
        os.killpg(first.pid, signal.SIGTERM)
        first.communicate(timeout=120)


def test_another_workflows_lock_stays_whether_that_run_lives_or_not(checkout, environment):
    folder = checkout.folder
    (folder / "other.smk").write_text(OTHER_WORKFLOW)
    command = [sys.executable, "-m", "snakemake", "--snakefile", "other.smk", "--cores", "1"]
    command += ["--workflow-profile", "none"]
    other = subprocess.Popen(command, cwd=folder, env=environment, start_new_session=True)

    def held():
        return [file.read_text() for file in (folder / ".snakemake/locks").glob("*")]

    try:
        while not (folder / "started").exists():
            assert other.poll() is None
            time.sleep(0.02)
        checkout.run("results/rts24/grid/buses.csv", "--touch")
        assert held() == ["other.txt\n"]
    finally:
        os.killpg(other.pid, signal.SIGKILL)
        other.wait()
    checkout.run("rts24", "--dry-run")
    assert held() == ["other.txt\n"]
    checkout.run("--unlock", "--workflow-profile", "none")
    assert held() == []


def test_a_run_is_quiet_and_ends_with_the_finding(shell, tmp_path):
    printed = shell("chargeseg init >/dev/null && chargeseg run 2>&1")
    finding = (tmp_path / "results/finding.txt").read_text(encoding="utf-8")
    assert printed.endswith(finding) and "results/report.html" in finding
    assert len(printed.splitlines()) <= 20 and "localrule" not in printed
    assert not (tmp_path / "results/rts24").exists()
    (log,) = (tmp_path / ".snakemake/log").iterdir()
    assert log.name in printed
    assert all(text in log.read_text(encoding="utf-8") for text in ("localrule make_plan:", "[make_plan "))

    assert shell("chargeseg run") == "\n" + finding
    assert "Nothing to be done" in max((tmp_path / ".snakemake/log").iterdir()).read_text(encoding="utf-8")
    (tmp_path / "results/report.html").unlink()
    plain = (
        'snakemake -s "$(chargeseg where)/Snakefile" -c 1 --configfile chargeseg.yaml -C paper_studies=false'
    )
    printed = shell(f"{plain} 2>&1")
    assert "localrule report_all:" in printed and printed.endswith(finding)

    # The finding on disk is now out of date, and must not be shown.
    (tmp_path / "stations.csv").write_text("operator,bus,power_kw\nA,1,much\n")
    printed = shell("! chargeseg run 2>&1")
    assert "Failed: site_devices" in printed and "Traceback" not in printed
    assert "stations.csv" in printed.rpartition("\nError: ")[2]
    assert finding.splitlines()[-1] not in printed


def test_help_and_a_mistyped_option(shell):
    assert "--verbose" in shell("chargeseg run --help")
    assert shell("! chargeseg run --corez 2>&1").splitlines() == [
        "Error: unrecognized arguments: --corez. See chargeseg run --help."
    ]
