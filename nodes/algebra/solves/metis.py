"""Karypis and Kumar's METIS, in a process of its own.

In ours it would keep Python's lock, which stops a node's heartbeats, and its handler of SIGTERM would crash.
"""

import subprocess
import sys
from importlib.util import find_spec

import numpy as np

from sylvnet.schemas.base import Indices, Matrix

# It needs no numpy, which would take longer to import than most graphs take to cut.
_PROGRAM = """
import array, ctypes, os, signal, sys
parts, count = map(int, sys.argv[1:3])
if sys.platform == "linux":
    ctypes.CDLL(None).prctl(1, signal.SIGKILL)  # when the parent dies
sys.path[:] = sys.argv[3:]
answer = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)  # METIS prints its complaints
import pymetis
numbers = memoryview(sys.stdin.buffer.read()).cast("l")
graph = pymetis.CSRAdjacency(numbers[: count + 1], numbers[count + 1 :])
found = pymetis.part_graph(parts, graph, recursive=True)[1] if parts else pymetis.nested_dissection(graph)[0]
answer.write(array.array("l", found))
answer.close()
"""


def ask_metis(links: Matrix, parts: int) -> Indices | None:
    """Each vertex's part, or with no parts an order by nested dissection. None if METIS is missing or fails."""
    if find_spec("pymetis") is None:
        return None
    count, number = links.shape[0], np.dtype("l")
    command = [sys.executable, "-I", "-S", "-c", _PROGRAM, str(parts), str(count), *sys.path]
    graph = np.concatenate([links.indptr, links.indices], dtype=number).tobytes()
    try:
        done = subprocess.run(command, input=graph, capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return None
    return np.frombuffer(done.stdout, number).astype(np.intp)
