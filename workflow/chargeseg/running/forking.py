"""Starting local `script:` jobs from a warm process, since most would spend longer on imports than on work.

Rules and scripts know nothing of this, and run the same without it.
"""

import atexit
import json
import os
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any

from chargeseg.running import forkserver

SWITCH = "CHARGESEG_FORK"
# As Snakemake sets them. Libraries read these on import, so each count of threads has its own server.
_THREAD_LIMITS = (
    *("OMP_NUM_THREADS", "GOTO_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"),
    *("VECLIB_MAXIMUM_THREADS", "NUMEXPR_NUM_THREADS", "POLARS_MAX_THREADS"),
)
_TEMPORARY_FOLDERS = ("TMPDIR", "TMP", "TEMPDIR", "TEMP")


class Server:
    def __init__(self, threads: int) -> None:
        self._control, theirs = socket.socketpair()
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", forkserver.__name__, str(theirs.fileno())],
                env=os.environ | dict.fromkeys(_THREAD_LIMITS, str(threads)),
                pass_fds=[theirs.fileno()],
            )
        self._late_imports: list[str] = []

    def run(self, script: str, environment: dict[str, str]) -> int:
        """The exit status. What a script imports late is imported ahead for those after it."""
        answer: dict[str, Any] = {}
        channel, theirs = socket.socketpair()
        with channel, suppress(ConnectionError):
            with theirs:
                socket.send_fds(self._control, [b"."], [theirs.fileno()])
            modules, self._late_imports = self._late_imports, []
            forkserver.send(channel, script=script, modules=modules, environment=environment)
            with channel.makefile("rb") as lines:
                for line in lines:
                    with suppress(ValueError):  # cut short by a kill
                        answer |= json.loads(line)
        self._late_imports.extend(answer.get("modules", []))
        return int(answer["status"]) if "status" in answer else self.process.wait() or 1

    def close(self) -> None:
        self._control.close()
        self.process.wait()


def fork_scripts() -> None:
    """From now on. Snakemake has no hook for how a script starts, so this replaces one of its methods."""
    # macOS has fork, but its system libraries may crash in the child.
    if sys.platform != "linux" or os.environ.get(SWITCH) == "0":
        return
    from snakemake.script import PythonScript

    start_afresh = PythonScript.execute_script
    servers: dict[int, Server] = {}
    lock = threading.Lock()

    def server_for(threads: int) -> Server:
        with lock:
            if threads not in servers or servers[threads].process.poll() is not None:
                servers[threads] = Server(threads)
                atexit.register(servers[threads].close)
            return servers[threads]

    def execute_script(job: Any, fname: str, edit: bool = False) -> None:
        needs_own_process = job.conda_env or job.container_img or job.env_modules or job.bench_record
        if needs_own_process or type(job) is not PythonScript:
            start_afresh(job, fname, edit)
            return
        folder = job.resources.get("tmpdir")
        environment = dict.fromkeys(_TEMPORARY_FOLDERS, str(folder)) if folder else {}
        if status := server_for(job.threads).run(fname, environment):
            raise subprocess.CalledProcessError(status, job.path.get_filename())

    PythonScript.execute_script = execute_script
