"""What a user sees of a run, and what a run leaves of other runs."""

import os
import signal
import subprocess
import sys
import time

import pytest

from chargeseg.running.marking import MARK

OTHER_WORKFLOW = """
rule wait:
    output: "other.txt"
    shell: "touch started; while [ ! -e go ]; do sleep 0.05; done; touch {output}"
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs lockf")
def test_a_second_run_is_refused_the_steps_that_a_live_one_makes(checkout, cold_environment):
    target, script = "results/rts24/grid/buses.csv", checkout.folder / "workflow/scripts/read_grid.py"
    script.write_text("import time\ntime.sleep(600)\n")
    first = checkout.start(cold_environment, target)
    try:
        while not any(checkout.folder.glob(".snakemake/scripts/*")):
            assert first.poll() is None
            time.sleep(0.02)
        assert "another run in this folder" in checkout.run(target, fails=True)
    finally:
        # As `timeout` ends a run. Snakemake must not stay behind.
        os.killpg(first.pid, signal.SIGTERM)
        first.communicate(timeout=120)


def test_another_workflows_lock_stays_whether_that_run_lives_or_not(checkout, cold_environment):
    folder = checkout.folder
    (folder / "other.smk").write_text(OTHER_WORKFLOW)
    command = [sys.executable, "-m", "snakemake", "--snakefile", "other.smk", "--cores", "1"]
    command += ["--workflow-profile", "none"]
    other = subprocess.Popen(command, cwd=folder, env=cold_environment, start_new_session=True)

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


def test_a_run_is_quiet_and_ends_with_the_finding(first_run, shell, tmp_path):
    finding = (tmp_path / "results/finding.txt").read_text(encoding="utf-8")
    assert first_run.endswith(finding) and "results/report.html" in finding
    assert len(first_run.splitlines()) <= 20 and "localrule" not in first_run
    assert (tmp_path / "results/town/report.html").exists() and not (tmp_path / "results/rts24").exists()
    (log,) = (tmp_path / ".snakemake/log").iterdir()
    assert log.name in first_run
    assert all(text in log.read_text(encoding="utf-8") for text in ("localrule make_plan:", "[make_plan "))

    assert shell(f"cd / && chargeseg run --directory '{tmp_path}'") == "\n" + finding
    assert "Nothing to be done" in max((tmp_path / ".snakemake/log").iterdir()).read_text(encoding="utf-8")

    cut, lost = sorted(tmp_path.glob("results/town/sheets/*.csv"))
    whole = [cut.read_bytes(), lost.read_bytes()]
    cut.write_bytes(whole[0][:40])
    lost.unlink()
    plain = (
        'snakemake -s "$(chargeseg where)/Snakefile" -c 1 --configfile chargeseg.yaml -C paper_studies=false'
    )
    printed = shell(f"{plain} 2>&1")
    assert "localrule report_all:" in printed and printed.endswith(finding)
    assert [cut.read_bytes(), lost.read_bytes()] == whole


@pytest.mark.parametrize(
    ("file", "text", "said"),
    [
        ("stations.csv", "operator,bus,power_kw\nA,1,much\n", "Failed: site_devices"),
        ("chargeseg.yaml", "studies: {town: {}}", "The config is not valid"),
        ("chargeseg.yaml", "studies: [", "line 1"),
    ],
)
def test_after_a_failed_run_every_page_is_marked(first_run, shell, tmp_path, file, text, said):
    pages = [*tmp_path.glob("results/**/*.html"), *tmp_path.glob("results/**/finding.txt")]
    assert len(pages) >= 6 and not any(MARK in page.read_text(encoding="utf-8") for page in pages)
    (tmp_path / file).write_text(text)
    printed = shell("! chargeseg run 2>&1")
    assert said in printed and "Traceback" not in printed and file in printed.rpartition("Error: ")[2]
    assert first_run.splitlines()[-1] not in printed
    assert all(page.read_text(encoding="utf-8").count(MARK) == 1 for page in pages)


def test_help_and_a_mistyped_option(shell):
    assert "--verbose" in shell("chargeseg run --help")
    assert shell("chargeseg run --corez 2>&1 || echo $?").splitlines() == [
        "Error: unrecognized arguments: --corez. See chargeseg run --help.",
        "2",
    ]
