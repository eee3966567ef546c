"""What the benchmarks share. Import this first: it limits BLAS to one thread."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import asyncio
import sys
from contextlib import asynccontextmanager, closing
from pathlib import Path

import scipy.io
import scipy.sparse

from sylvnet.nodes.network.collectives import Network
from sylvnet.nodes.network.faults import FaultLog
from sylvnet.nodes.network.presence import TICK
from sylvnet.nodes.network.zeromq import ZmqWire
from sylvnet.runtime.sockets import Switchboard
from sylvnet.schemas.cluster import Address

HERE = Path(__file__).resolve().parent
DATA = Path(os.environ.get("SYLVNET_DATA", HERE.parent.parent / "shared" / "data"))
sys.path.append(str(HERE.parent / "tests" / "harness"))  # the model problem, residual and relay are the tests' own


def peak_megabytes(result):
    return max(final.peak_memory for final in result._collection.finals) / 1e6


def resident_megabytes(*, reset=False):
    """This process's peak, which Linux lets us reset. That of getrusage would count its parent's too."""
    if reset:
        Path("/proc/self/clear_refs").write_text("5")
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def gramian_problem(name):
    """A, E or None, F and the tolerance."""
    from support import convection_diffusion

    if name in ("mesh", "stiff"):
        a, f = convection_diffusion(316, 0.05 * (name == "mesh"))
        return a, None, f, 1e-8
    model = scipy.io.loadmat(DATA / f"models/{name}.mat")
    return model["A"], model["E"], model["B"], 1e-10


def gramian_residual(a, e, f, z):
    from pencils import pencil_residual

    return pencil_residual(a, scipy.sparse.eye_array(len(f)) if e is None else e, f, z)


@asynccontextmanager
async def network_of(own):
    """A node's neighbour interface over sockets, without a daemon around it."""
    cluster, node = own.cluster, own.node

    async def keep_ticking():
        while True:
            await asyncio.sleep(TICK)
            wire.tick()

    with closing(Switchboard(own.keys)) as board:
        address = Address.parse(cluster.nodes[node].address)
        wire = ZmqWire(board, cluster, node, address, FaultLog(node, cluster.plan.names))
        wire.connect()
        ticker = asyncio.create_task(keep_ticking())
        yield Network(node, cluster.plan.weights, wire.links)
        await asyncio.sleep(TICK)  # for the last frames to leave
        ticker.cancel()
