"""Runs the command line with every ZeroMQ send, every TCP peer and every opened file recorded."""

import json
import sys
from pathlib import Path

import psutil
import zmq

from sylvnet.cli.main import main
from sylvnet.nodes.network import zeromq

record = {"sent": [], "dialled": [], "opened": []}
send, close = zmq.Socket.send, zmq.Socket.close


def is_tcp(sock):
    return not sock.closed and sock.last_endpoint.startswith(b"tcp")


def tapped_send(sock, data, *arguments, **options):
    if is_tcp(sock):
        port = int(sock.last_endpoint.rpartition(b":")[2])
        record["sent"].append([port, sock.mechanism == zmq.CURVE, bytes(data).hex()])
    return send(sock, data, *arguments, **options)


def tapped_close(sock, *arguments, **options):
    connections = psutil.Process().net_connections("tcp") if is_tcp(sock) else []
    listening = {connection.laddr.port for connection in connections if connection.status == "LISTEN"}
    if listening:
        record["dialled"] += [
            c.raddr.port for c in connections if c.raddr and c.laddr.port not in listening and c.laddr.port > 32767
        ]
    return close(sock, *arguments, **options)


zmq.Socket.send, zmq.Socket.close = tapped_send, tapped_close
zeromq._send = tapped_send  # frames bypass the Python wrapper
sys.addaudithook(lambda event, arguments: event == "open" and record["opened"].append(str(arguments[0])))
output = Path(sys.argv.pop(1))
try:
    main()
finally:
    output.write_text(json.dumps(record))
