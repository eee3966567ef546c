"""Shifted solves: the distributed solver, and the stiff Gramians that rest on it."""

import asyncio

import numpy as np
import pytest
import scipy.sparse

import sylvnet
from pencils import heated_rod, pencil_residual
from support import convection_diffusion, error
from sylvnet import NoAnswerError
from sylvnet.nodes.algebra.block_row import BlockRow
from sylvnet.nodes.algebra.solves.interface import Interface
from sylvnet.nodes.algebra.solves.solver import Solver
from sylvnet.nodes.methods.lowrank.costs import Costs
from sylvnet.nodes.methods.lowrank.steps import Steps
from sylvnet.nodes.methods.run import Host
from sylvnet.nodes.network.collectives import Network
from sylvnet.nodes.network.memory import MemoryLinks
from sylvnet.sharding.blocks import separated_blocks
from sylvnet.sharding.problem import Problem

MEMORY = {"backend": "memory", "nodes": 2}
N = 1100
IDENTITY = scipy.sparse.eye_array(N, format="csr")


def used_shifts(result):
    return any("Schur complements" in note for note in result.notes)


async def solve_on_three_nodes(matrix, work):
    plan = Problem.build(
        "stability", {"A": abs(matrix)}, {"blocks": np.array_split(np.arange(matrix.shape[0]), 3)}
    ).plan

    async def node(number, links):
        rows = await BlockRow.connect(Network(number, plan.weights, links), matrix[plan.blocks[number]], plan.blocks)
        return await work(await Solver.of(await Interface.of(rows), rows, Host().compute), plan.blocks[number])

    return np.vstack(await asyncio.gather(*map(node, range(3), MemoryLinks.wire(plan))))


@pytest.mark.parametrize("form", ["mesh", "complex", "rotated rows", "no interface"])
async def test_the_solver_against_a_dense_one(form):
    matrix = convection_diffusion(24)[0]
    n = matrix.shape[0]
    if form == "rotated rows":  # every node's own block is singular
        matrix = matrix[np.roll(np.arange(n), 40)]
    if form == "no interface":
        matrix = scipy.sparse.block_diag([matrix[: n // 3, : n // 3]] * 3, format="csr")
    matrix = matrix + 1j * scipy.sparse.eye_array(n) if form == "complex" else matrix
    b = np.random.default_rng(0).standard_normal((n, 2))
    x = await solve_on_three_nodes(matrix, lambda solver, own: solver.solve(b[own]))
    assert error(x, np.linalg.solve(matrix.toarray(), b)) < 1e-11
    if form != "complex":
        y = await solve_on_three_nodes(matrix, lambda solver, own: solver.solve_transposed(b[own]))
        assert error(y, np.linalg.solve(matrix.toarray().T, b)) < 1e-9


def test_a_stiff_gramian_with_a_mass_matrix():
    a, e, f = heated_rod(N)
    result = sylvnet.gramian(a, f, e=e, **MEMORY)
    assert (result.status, used_shifts(result)) == ("solved", True)
    assert result.residual == pytest.approx(pencil_residual(a, e, f, result.z), rel=0.1)
    # The rod's modes are sines.
    modes = np.sqrt(2 / (N + 1)) * np.sin(np.outer(*[np.arange(1, N + 1)] * 2) * np.pi / (N + 1))
    masses, rates = (np.sum(modes * (matrix @ modes), axis=0) for matrix in (e, a))
    driven = modes @ f
    expected = modes @ (-driven @ driven.T / (np.outer(rates, masses) + np.outer(masses, rates))) @ modes
    assert error(result.x, expected) < 1e-7
    assert result.z.shape[1] < 100


def test_discrete_time(monkeypatch):
    monkeypatch.setattr(Costs, "favour_shifts", lambda *_: True)
    a, e, f = heated_rod(N)
    a, e = e + 0.001 * a, e - 0.001 * a
    result = sylvnet.gramian(a, f, e=e, discrete=True, **MEMORY)
    assert used_shifts(result)
    assert pencil_residual(a, e, f, result.z, discrete=True) < 1e-10


def test_oscillating_modes():
    stiffness, _, f = heated_rod(N // 2)
    eye = scipy.sparse.eye_array(N // 2)
    a = scipy.sparse.block_array([[None, eye], [1e3 * stiffness, 2 * stiffness - eye]], format="csr")
    f = np.vstack([0 * f, f])
    result = sylvnet.gramian(a, f, tol=1e-8, **MEMORY)
    assert used_shifts(result)
    assert pencil_residual(a, IDENTITY, f, result.z) < 1e-8
    assert result.z.shape[1] < N / 4


def test_a_slow_unstable_mode_is_found():
    a, e, f = heated_rod(N)
    with pytest.raises(NoAnswerError, match=r"unstable, with an eigenvalue of real part 2\.1"):  # 12 − π²
        sylvnet.gramian(a + 12 * e, f, e=e, **MEMORY)


@pytest.mark.parametrize("frequency", [0, 3])
def test_an_undamped_mode_is_found(frequency):
    a, e, f = heated_rod(N)
    a = a - scipy.sparse.diags_array(a.sum(axis=1))  # insulated ends
    if frequency:
        a = scipy.sparse.block_array([[a, frequency * e], [-frequency * e, a]], format="csr")
        e, f = scipy.sparse.block_diag([e, e], format="csr"), np.vstack([f, 0 * f])
    result = sylvnet.gramian(a, f, e=e, **MEMORY)
    assert (result.status, used_shifts(result)) == ("no_solution", True)


def test_no_interface_is_shown_unless_the_job_allows_it():
    a, _, f = heated_rod(N)
    assert used_shifts(sylvnet.gramian(a, f, memory=2, **MEMORY))
    result = sylvnet.gramian(a, f, memory=0.5, share_interfaces=False, **MEMORY)
    assert not used_shifts(result)
    assert result.status == "not_converged"
    assert "--share-interfaces" in result.message


def test_blocks_have_a_small_interface_in_any_order():
    a = convection_diffusion(40)[0]
    order = np.random.default_rng(0).permutation(1600)
    a = a[order][:, order]
    first, second = separated_blocks([a], 2)
    assert abs(len(first) - len(second)) < 80
    assert a[first][:, second].nnz <= 60


def chain_of_masses(count, damping):
    """Its Gramian has nearly full rank."""
    springs = scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(count, count))
    eye = scipy.sparse.eye_array(count)
    return scipy.sparse.block_array([[None, eye], [springs, -damping * eye]], format="csr")


def test_wide_blocks_take_fewer_steps_and_leave_out_what_f_does_not_reach(monkeypatch):
    chain = chain_of_masses(80, 0.002)
    a, f = (
        scipy.sparse.block_diag([chain, [[1.0]]], format="csr"),
        np.vstack([np.cos(np.arange(160.0) ** 2)[:, None], 0]),
    )
    monkeypatch.setattr(Steps, "_widen_from", lambda _: 0)
    result = sylvnet.gramian(a, f, method="lowrank", **MEMORY)
    assert pencil_residual(a, scipy.sparse.eye_array(161), f, result.z) < 1e-10
    assert not result.z[-1].any()
    assert result.iterations < 80


def test_auto_stops_where_only_rounding_is_left():
    a, f = chain_of_masses(30, 1e-9), np.ones((60, 1))
    result = sylvnet.gramian(a, f, **MEMORY)
    assert (result.status, result.method) == ("rounding_limit", "lowrank")
    assert not any("gmres" in note for note in result.notes)
    x, a = result.x, a.toarray()
    assert np.linalg.norm(a @ x + x @ a.T + f @ f.T) < 1e-13 * np.linalg.norm(a) * np.linalg.norm(x)
