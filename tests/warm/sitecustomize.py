"""Python runs this at its start if this folder is in PYTHONPATH. It hands the program over to server.py."""

import marshal
import os
import socket
import sys

address, arguments = os.environ.get("CHARGESEG_WARM_SOCKET"), sys.orig_argv[1:]
# The server can stand in for `python FILE` and `python -m MODULE`, but not for Python's other options.
if address and arguments and (arguments[0] == "-m" or not arguments[0].startswith("-")):
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as server:
        server.connect(address)
        request = marshal.dumps((arguments, os.getcwd(), dict(os.environ)))  # noqa: PTH109
        socket.send_fds(server, [request], [0, 1, 2])
        status = server.recv(1)
    os._exit(status[0] if status else 1)
