import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from importlib import import_module

import psutil
import pytest

from chargeseg.bundle import ROOT
from chargeseg.running.forking import Server
from chargeseg.running.forkserver import Deferred

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="jobs are forked only on Linux")
COUNTED = "open('imports.txt', 'a').write(__name__ + ' ')\nseen = []\n"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(tmp_path), str(ROOT / "workflow")]))
    return tmp_path


@pytest.fixture
def run(folder, capfd):
    server = cache(lambda: Server(threads=3))  # started inside the test, where capfd sees its output

    def run(code, name="job.py", **environment):
        (folder / name).write_text(code)
        return server().run(str(folder / name), environment)

    yield run
    server().close()


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize(
    "code",
    [
        "print(__name__, end='')",
        "raise SystemExit(7)",
        "raise SystemExit('why')",
        "raise ValueError('why')",
        "import not_installed",
        "def (",
        "import os; os.kill(os.getpid(), 9)",
        "import os; os._exit(3)",
    ],
)
def test_a_script_ends_as_it_would_in_a_process_of_its_own(run, capfd, code):
    status = run(code)
    out, err = capfd.readouterr()
    plain = subprocess.run([sys.executable, "job.py"], capture_output=True, text=True)
    assert (status, out) == (plain.returncode, plain.stdout)
    assert err.splitlines()[-1:] == plain.stderr.splitlines()[-1:]
    assert run("pass") == 0


def test_imports_are_shared_and_data_is_not(run, folder):
    for module in ("early", "late"):
        (folder / f"{module}.py").write_text(COUNTED)
    code = "import early\nif True: import late\nfor m in early, late: assert not m.seen; m.seen.append(1)"
    assert [run(code) for _ in range(4)] == [0] * 4
    assert (folder / "imports.txt").read_text().split() == ["early", "late", "late"]


def test_a_job_has_its_threads_and_its_own_temporary_folder(run, folder, capfd):
    code = "import os, tempfile; print(os.environ['OMP_NUM_THREADS'], tempfile.gettempdir())"
    for name in "ab":
        (folder / name).mkdir()
        run(code, TMPDIR=str(folder / name))
        assert capfd.readouterr().out == f"3 {folder / name}\n"


def test_jobs_run_side_by_side_and_each_gets_its_own_status(run):
    def meet(number):
        code = f"import glob, time\nopen('{number}.here', 'w')\nfor _ in range(6000):\n"
        return run(
            code + f"    if len(glob.glob('*.here')) == 4: raise SystemExit({number})\n    time.sleep(0.01)",
            f"{number}.py",
        )

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(meet, [2, 3, 4, 5])) == [2, 3, 4, 5]


def test_a_job_whose_server_dies_has_failed(run):
    assert run("import os; os.kill(os.getppid(), 9)") != 0


def test_the_server_and_its_jobs_end_when_the_run_is_killed(folder):
    (folder / "job.py").write_text(
        "import os, time; print(os.getpid(), os.getppid(), flush=True); time.sleep(99)"
    )
    code = "from chargeseg.running.forking import Server; Server(1).run('job.py', {})"
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as main:
        job, server = map(int, main.stdout.readline().split())
        # It has no address, so no other process can ask it for anything.
        assert not any(link.laddr for link in psutil.Process(server).net_connections("all"))
        main.send_signal(signal.SIGKILL)
    wait_until(lambda: is_gone(job) and is_gone(server))


def test_a_deferred_module_loads_on_first_use(monkeypatch):
    deferred = Deferred("colorsys")
    monkeypatch.setitem(sys.modules, "colorsys", deferred)
    assert import_module("colorsys") is deferred and not hasattr(deferred, "__file__")
    assert deferred.rgb_to_hsv(1, 0, 0) == (0, 1, 1)
    assert sys.modules["colorsys"] is not deferred
