"""A name server made of a table. As a script: resolver.py TABLE_AS_JSON COMMAND..., runs sylvnet with it."""

import json
import socket
import sys
import time

from sylvnet.cli.main import main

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


def launcher(table):
    return [sys.executable, "-P", __file__, json.dumps(table)]


if __name__ == "__main__":
    socket.getaddrinfo = resolving(json.loads(sys.argv.pop(1)))
    main()
