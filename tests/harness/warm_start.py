"""Real processes that skip Python's start-up: they are forked from a server that has imported sylvnet.

After `install`, this serves every `python -P ...` that `subprocess` starts. The process gets its own arguments,
environment, folder and streams, and is a child of the caller. Any other command starts cold, as does one whose
environment would have changed the start-up. `write_command` does the same for `sylvnet` in a shell script.
"""

import ctypes
import gc
import importlib
import inspect
import json
import os
import runpy
import select
import signal
import socket
import subprocess
import sys
import time
from importlib.machinery import PathFinder

PRELOADED = (
    "numpy.ma",
    "numpy.random",
    "scipy.io",
    "sylvnet.api",
    "sylvnet.cli.main",
    "sylvnet.nodes.daemon.lifecycle",
    "sylvnet.nodes.methods.lowrank.factor_units",
)
_READ_AT_START = ("PYTHON", "OPENBLAS", "LC_", "LANG", "LD_")
_SET_CHILD_SUBREAPER = 36
_start_cold = subprocess.Popen._execute_child
_FIRST_ENVIRONMENT = dict(os.environ)
_STAND_IN = """#!{python} -IS
import json, os, socket, sys
near, far = socket.socketpair()
request = [["-m", "sylvnet", *sys.argv[1:]], dict(os.environ), os.getcwd(), False]
socket.send_fds(socket.socket(fileno={line}), [json.dumps(request).encode()], [0, 1, 2, far.fileno()])
far.close()
sys.exit(int(near.recv(32)))
"""
_line = _server = None


def install():
    if sys.platform == "linux":
        subprocess.Popen._execute_child = _start


def write_command(folder):
    """Put a `sylvnet` in the folder. It works in processes that inherit the returned descriptor."""
    line = _connect().fileno()
    (folder / "sylvnet").write_text(_STAND_IN.format(python=sys.executable, line=line))
    (folder / "sylvnet").chmod(0o755)
    return line


def _search_path(environment):
    return filter(None, environment.get("PYTHONPATH", "").split(os.pathsep))


def _settings(environment):
    """What decides how Python starts, and which copy of sylvnet it finds."""
    package = PathFinder.find_spec("sylvnet", [*_search_path(environment), *sys.path])
    settings = {k: v for k, v in environment.items() if k.startswith(_READ_AT_START) and k != "PYTHONPATH"}
    return settings, package and package.origin


def _new_line():
    """The server's end of the line. The server ends when this process does, which closes the other."""
    global _line
    ctypes.CDLL(None).prctl(_SET_CHILD_SUBREAPER, 1, 0, 0, 0)  # the server's orphans become children of this process
    _line, far = socket.socketpair(type=socket.SOCK_SEQPACKET)
    return far


def _connect():
    global _server
    if not _line:
        with _new_line() as far:
            _server = subprocess.Popen([sys.executable, __file__], stdin=far, env=_FIRST_ENVIRONMENT)
    return _line


def _start(process, *arguments):
    asked = inspect.signature(_start_cold).bind(process, *arguments).arguments
    command = list(map(os.fspath, asked["args"])) if isinstance(asked["args"], list | tuple) else []
    environment = dict(os.environ if asked["env"] is None else asked["env"])
    is_plain = command[:2] == [sys.executable, "-P"] and (command[2] in ("-m", "-c") or command[2].endswith(".py"))
    is_special = asked["preexec_fn"] or asked["pass_fds"] or asked["umask"] != -1 or asked["process_group"] != -1
    if not is_plain or is_special or _settings(environment) != _settings(_FIRST_ENVIRONMENT):
        return _start_cold(process, *arguments)
    pipes = [asked[end] for end in ("p2cread", "p2cwrite", "c2pread", "c2pwrite", "errread", "errwrite")]
    streams = [own if asked[end] == -1 else asked[end] for own, end in enumerate(("p2cread", "c2pwrite", "errwrite"))]
    request = [command[2:], environment, os.path.abspath(asked["cwd"] or "."), asked["start_new_session"]]
    line = _connect()
    socket.send_fds(line, [json.dumps(request).encode()], streams)
    process.pid, process._child_created = int(line.recv(32)), True
    return process._close_pipe_fds(*pipes)


def _serve(line):
    """Returns only in a new process, with its request and streams."""
    while True:
        request, streams, *_ = socket.recv_fds(line, 1 << 20, 4)
        if not request:
            os._exit(0)
        heard, told = os.pipe()
        if not (go_between := os.fork()):
            go_between = os.getpid()
            if not (pid := os.fork()):
                while os.getppid() == go_between:
                    time.sleep(0.001)
                for descriptor in (line.detach(), heard, told):
                    os.close(descriptor)
                job = (*json.loads(request), streams[:3])
                return _act_for(streams[3], job) if streams[3:] else job
            os.write(told, b"%d" % pid)
            os._exit(0)
        os.waitpid(go_between, 0)  # only now can the caller wait for the process
        if not streams[3:]:
            line.send(os.read(heard, 32))
        for descriptor in (heard, told, *streams):
            os.close(descriptor)


def _act_for(stand_in, job):
    """Run the job for as long as the stand-in lives, and tell it the exit code."""
    if pid := os.fork():
        if stand_in in select.select([stand_in, os.pidfd_open(pid)], [], [])[0]:
            os.kill(pid, signal.SIGKILL)
        else:
            os.write(stand_in, b"%d" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
        os._exit(0)
    os.close(stand_in)
    install()
    with _new_line() as far:  # a server of its own, for the nodes that it starts
        if os.fork():
            return job
        for descriptor in (_line.detach(), *job[-1]):
            os.close(descriptor)
        return _serve(far)


def _become(command, environment, folder, new_session, streams):
    if new_session:
        os.setsid()
    for own, stream in enumerate(streams):
        os.dup2(stream, own)
        os.close(stream)
    for name in ("stdout", "stderr"):  # the old objects remember what kind of file they had
        old = getattr(sys, name)
        setattr(sys, name, open(old.fileno(), "w", 1, old.encoding, old.errors, closefd=False))  # noqa: SIM115
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    sys.path[:1] = _search_path(environment)
    match command:
        case "-m", module, *arguments:
            sys.argv = ["-m", *arguments]
            runpy.run_module(module, run_name="__main__", alter_sys=True)
        case "-c", code, *arguments:
            sys.argv = ["-c", *arguments]
            exec(code, {"__name__": "__main__"})
        case _:
            sys.argv = command
            runpy.run_path(command[0], run_name="__main__")


if __name__ == "__main__":
    for module in PRELOADED:
        importlib.import_module(module)
    gc.freeze()
    _become(*_serve(socket.socket(fileno=os.dup(0))))
