"""Runs each Python program that a test starts in a fork of one process, which has loaded the libraries.

Loading them takes up to 3 s, which is most of a small job. Nothing of chargeseg is loaded here, so each
program still imports the copy that it would have found. Standard input is the listening socket.
"""

import gc
import marshal
import os
import runpy
import signal
import socket
import sys
from importlib import import_module
from pathlib import Path

LIBRARIES = [
    *("snakemake.cli", "snakemake.script", "pydantic.main", "jinja2", "matplotlib.backends.backend_pdf"),
    *("pypsa", "netCDF4", "dask.array", "highspy", "pypower.api", "matpowercaseframes"),
]


def next_request(listener):
    """This returns only in a new fork, once for each program."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while True:
        client, _ = listener.accept()
        if os.fork() == 0:
            break
        client.close()
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    request, streams, *_ = socket.recv_fds(client, 2**20, 3)
    if program := os.fork():
        status = os.waitstatus_to_exitcode(os.waitpid(program, 0)[1])
        client.send(bytes([status % 256]))
        os._exit(0)
    client.close()
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    return marshal.loads(request)


def run(arguments, folder, environment):
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    is_module = arguments[0] == "-m"
    own = folder if is_module else str(Path(arguments[0]).resolve().parent)
    sys.path[:1] = [own, *environment["PYTHONPATH"].split(os.pathsep)]
    sys.argv = arguments[is_module:]
    if is_module:
        runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
    else:
        runpy.run_path(sys.argv[0], run_name="__main__")


if __name__ == "__main__":
    for library in LIBRARIES:
        import_module(library)
    assert not any(name.startswith("chargeseg") for name in sys.modules)
    gc.freeze()
    gc.set_threshold(100_000)
    with socket.socket(fileno=os.dup(0)) as listener:
        request = next_request(listener)
    run(*request)
