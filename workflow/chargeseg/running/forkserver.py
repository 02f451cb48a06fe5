"""A process that imports what scripts need once, and runs each script in a fork of itself.

It only ever imports, so no job's data, threads or solver state reach another job. Its one way in is a socket
that it inherits from Snakemake. When that closes, however Snakemake ended, it ends its jobs and itself.
"""

import ast
import gc
import json
import logging
import os
import runpy
import select
import signal
import socket
import sys
import tempfile
import traceback
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, NoReturn


class Fork(NamedTuple):
    pid: int
    channel: socket.socket


class Deferred(ModuleType):
    """Stands for a module until something in it is used."""

    def __getattr__(self, name: str) -> Any:
        if name == "__file__":  # which `inspect` asks of every module
            raise AttributeError(name)
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        return getattr(import_module(self.__name__), name)


def send(channel: socket.socket, **message: Any) -> None:
    channel.sendall(json.dumps(message).encode() + b"\n")


def serve(control: socket.socket) -> None:
    """Each job arrives as a channel of its own, which carries the request and then the exit status."""
    forks: dict[int, Fork] = {}  # by a pipe that closes when the fork ends
    try:
        while True:
            ready = select.select([control.fileno(), *forks], [], [])[0]
            for pipe in forks.keys() & ready:
                os.close(pipe)
                _report(forks.pop(pipe))
            if control.fileno() in ready:
                if not (received := socket.recv_fds(control, 1, 1)[1]):
                    return
                _start(socket.socket(fileno=received[0]), control, forks)
    finally:
        for fork in forks.values():
            os.kill(fork.pid, signal.SIGKILL)
            os.waitpid(fork.pid, 0)


def _start(channel: socket.socket, control: socket.socket, forks: dict[int, Fork]) -> None:
    channel.set_inheritable(False)
    with channel.makefile("rb") as stream:
        if not (line := stream.readline()).endswith(b"\n"):
            return
    request = json.loads(line)
    _import_ahead(request["script"], request["modules"])
    ended, alive = os.pipe()
    if pid := os.fork():
        os.close(alive)
        forks[ended] = Fork(pid, channel)
        return
    for other in (control, *(fork.channel for fork in forks.values())):
        other.close()
    _run(request, channel)


def _report(fork: Fork) -> None:
    status = os.waitstatus_to_exitcode(os.waitpid(fork.pid, 0)[1])
    with fork.channel, suppress(OSError):
        send(fork.channel, status=status)


def _import_ahead(script: str, modules: list[str]) -> None:
    """An import that fails here fails again in the job, which reports it."""
    with suppress(Exception, SystemExit):
        statements = ast.parse(Path(script).read_bytes()).body
        imports: list[ast.stmt] = [s for s in statements if isinstance(s, ast.Import | ast.ImportFrom)]
        exec(compile(ast.Module(imports, []), script, "exec"), {})
        for module in modules:
            import_module(module)
    gc.freeze()
    _flush()


class _ImportRecorder(list[str]):
    def find_spec(self, name: str, *_: object) -> None:
        self.append(name)


def _run(request: dict[str, Any], channel: socket.socket) -> NoReturn:
    """As `python SCRIPT` would, and then say what it imported on the way."""
    status, asked_for = 1, _ImportRecorder()
    try:
        gc.enable()
        os.environ.update(request["environment"])
        tempfile.tempdir = None
        sys.argv = [request["script"]]
        sys.meta_path.insert(0, asked_for)
        runpy.run_path(request["script"], run_name="__main__")
        status = 0
    except SystemExit as exit_:
        if isinstance(exit_.code, int | None):
            status = exit_.code or 0
        else:
            print(exit_.code, file=sys.stderr)
    except BaseException:
        traceback.print_exc()
    finally:
        with suppress(Exception):
            logging.shutdown()
            _flush()
            send(channel, modules=[name for name in asked_for if name in sys.modules])
        os._exit(status)


def _flush() -> None:
    sys.stdout.flush()
    sys.stderr.flush()


if __name__ == "__main__":
    # Ctrl-C then ends a job at once, even inside the solver.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    gc.disable()  # imports make little garbage, and collecting it is a fifth of their time
    # PyPSA imports it for charts that no job draws, and that is a third of PyPSA's import.
    sys.modules.setdefault("seaborn", Deferred("seaborn"))
    serve(socket.socket(fileno=int(sys.argv[1])))
    os._exit(0)
