"""Cuts and orderings, with METIS and without."""

import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest
from scipy.sparse.linalg import splu

import sylvnet
from pencils import heated_rod, pencil_residual
from support import convection_diffusion, wait_until
from sylvnet.nodes.algebra.solves import graph_cuts, metis

_ORDERING = """
import scipy.sparse
from sylvnet.cli.signals import run_interruptibly
from sylvnet.nodes.algebra.solves.graph_cuts import elimination_order
import asyncio

async def work():
    line = scipy.sparse.eye_array(1000, k=1)
    ordering = asyncio.create_task(asyncio.to_thread(elimination_order, scipy.sparse.kronsum(line, line)))
    while not ordering.done():
        await asyncio.sleep(0.05)
        print("beat", flush=True)

run_interruptibly(work(), lambda: None)
"""


@pytest.fixture(params=["with METIS", "without"])
def either_way(request, monkeypatch):
    if request.param == "without":
        monkeypatch.setattr(metis, "find_spec", lambda _: None)
    else:
        pytest.importorskip("pymetis")
        monkeypatch.setattr(graph_cuts, "_WORTH_A_PROCESS", 0)
        for fallback in ("_bisected", "_by_minimum_degree"):
            monkeypatch.delattr(graph_cuts, fallback)


@pytest.mark.usefixtures("either_way")
def test_a_shuffled_mesh_is_cut_and_ordered_well():
    shuffle = np.random.default_rng(0).permutation(1600)
    a = convection_diffusion(40)[0][shuffle][:, shuffle]
    owners, order = graph_cuts.owners_of_parts(a, 3), graph_cuts.elimination_order(a)
    rows, columns = a.nonzero()
    assert np.bincount(owners) == pytest.approx([533] * 3, abs=20)
    assert np.count_nonzero(owners[rows] != owners[columns]) < 320
    assert sorted(order) == list(range(1600))
    assert splu(a[order][:, order].tocsc(), permc_spec="NATURAL").nnz < 64_000  # half of what its band holds


def test_a_gramian_with_an_e_needs_no_metis(monkeypatch):
    monkeypatch.setattr(metis, "find_spec", lambda _: None)
    a, e, f = heated_rod(400)
    assert pencil_residual(a, e, f, sylvnet.gramian(a, f, e=e, nodes=2, backend="memory").z) < 1e-10


@pytest.mark.long
def test_a_node_goes_on_beating_inside_metis_and_sigterm_ends_both():
    pytest.importorskip("pymetis")
    with psutil.Popen([sys.executable, "-c", _ORDERING], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as node:
        try:
            (child,) = wait_until(node.children)
            wait_until(lambda: child.cpu_times().user > 0.5)
            node.stdout.read1(1 << 16)
            assert [node.stdout.readline() for _ in range(5)] == [b"beat\n"] * 5
            assert child.is_running()
            node.send_signal(signal.SIGTERM)
            assert node.wait(30) == 143
            wait_until(lambda: not child.is_running() or child.status() == psutil.STATUS_ZOMBIE, 2)
        finally:
            if node.poll() is None:
                node.kill()
