"""A name server made of a table, and a way to run a script under it."""

import json
import runpy
import socket
import sys
import time
from pathlib import Path

import zmq

_getaddrinfo = socket.getaddrinfo


def resolving(table):
    """A getaddrinfo that asks nobody. A name's entry lists its addresses, or the seconds that it takes to fail."""

    def getaddrinfo(host, port, family=0, type=0, proto=0, flags=0):
        entry = table.get(host, [host])
        if not isinstance(entry, list):
            time.sleep(entry)
            entry = [host]
        return [found for ip in entry for found in _getaddrinfo(ip, port, family, type, proto, socket.AI_NUMERICHOST)]

    return getaddrinfo


def launcher(table, script=Path(__file__).parents[2] / "sylvnet/__main__.py", host=None, flags=()):
    """With `host`, the process listens as if it were alone on the machine of that name."""
    return [sys.executable, "-P", *flags, __file__, json.dumps([table, host]), str(script)]


def _confine(address):
    bind, unreachable = zmq.Socket.bind, address.replace("127.0.", "127.1.")

    def confined(sock, endpoint):
        return bind(sock, endpoint.replace("//127.0.0.1:", f"//{unreachable}:").replace("//*:", f"//{address}:"))

    zmq.Socket.bind = confined


if __name__ == "__main__":
    table, host = json.loads(sys.argv[1])
    del sys.argv[:2]
    socket.getaddrinfo = resolving(table)
    if host:
        _confine(table[host][0])
    runpy.run_path(sys.argv[0], run_name="__main__")
