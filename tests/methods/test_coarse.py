"""The coarse space: what it solves, what it shares, and what it says."""

import asyncio
from collections import defaultdict

import numpy as np
import pytest
import scipy.linalg

import sylvnet
from support import dense_solution, error, residual, singular_problem
from sylvnet.examples import EXAMPLE_1, multi_area_grid
from sylvnet.nodes.algebra.block_row import BlockRow
from sylvnet.nodes.methods.gmres import krylov
from sylvnet.nodes.methods.gmres.coarse_inverse import CoarseInverse
from sylvnet.nodes.methods.gmres.coarse_space import CoarseSpace
from sylvnet.nodes.methods.run import Host
from sylvnet.nodes.network.collectives import Network
from sylvnet.nodes.network.memory import MemoryLinks
from sylvnet.sharding.problem import Problem

MEMORY = {"backend": "memory"}
PARTITIONS = ["columns", "rows", "full", "full-rows"]


def gaussian(*shapes):
    rng = np.random.default_rng(0)
    return [rng.standard_normal(shape) for shape in shapes]


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(krylov, "_STALL_WINDOW", 10)


@pytest.fixture
def offers(monkeypatch):
    """For each node, the diagonal block of each offer that it made."""
    made, collect = defaultdict(list), CoarseSpace.collect

    def spy(run, rows, offer, *rest, **named):
        made[run.net.node].append(offer.block)
        return collect(run, rows, offer, *rest, **named)

    monkeypatch.setattr(CoarseSpace, "collect", spy)
    return made


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("partition", PARTITIONS)
def test_dense_equations_end_in_a_few_iterations(partition, discrete):
    a, b, c = gaussian((31, 31), (22, 22), (31, 22))
    result = sylvnet.solve(a, b, c, nodes=3, partition=partition, discrete=discrete, **MEMORY)
    assert (result.status, result.method) == ("solved", "gmres")
    assert error(result.x - a @ result.x @ b if discrete else a @ result.x + result.x @ b, c) < 1e-10
    assert result.iterations <= 20
    assert result.shared_modes == {"columns": 22, "rows": 31}.get(partition, 53)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("partition", [*PARTITIONS, "symmetric"])
def test_a_part_of_the_modes_is_enough_if_only_those_are_coupled(partition, discrete):
    def matrix(seed):
        rng = np.random.default_rng(seed)
        modal = scipy.linalg.block_diag(*([[-x, y], [-y, -x]] for x, y in rng.uniform(0.2, 0.6, (12, 2))))
        coupled = np.arange(24) % 8 < 2
        modal += rng.standard_normal((24, 24)) * np.outer(coupled, coupled) * np.kron(1 - np.eye(3), np.ones((8, 8)))
        basis = scipy.linalg.block_diag(*np.linalg.qr(rng.standard_normal((3, 8, 8)))[0])
        return basis @ modal @ basis.T

    a, b, (c,) = matrix(1), matrix(2), gaussian((24, 24))
    options = MEMORY | {"blocks": [8, 8, 8], "share_modes": 0.25, "discrete": discrete}
    if partition == "symmetric":
        result = sylvnet.lyapunov(a, c + c.T, **options)
    else:
        result = sylvnet.solve(a, b, c, partition=partition, **options)
    assert result.status == "solved"
    assert result.iterations <= 10
    assert result.shared_modes == (12 if partition.startswith("full") else 6)


@pytest.mark.parametrize("coupling", [0.0, 1.0])
def test_defective_blocks_are_solved_backward_stably(coupling):
    noise, c = gaussian((24, 24), (24, 24))
    chains = np.kron(np.eye(3), 1.5 * np.eye(8, k=1) - np.eye(8))
    a = chains + np.eye(24, k=8) + coupling * noise * np.kron(1 - np.eye(3), np.ones((8, 8)))
    result = sylvnet.lyapunov(a, c, blocks=[8, 8, 8], **MEMORY)
    assert result.ok
    assert result.iterations <= 30
    assert residual(a, a.T, c, result.x) < max(1e-10, 1e-14 * np.linalg.norm(result.x))


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(("seed", "blocks"), [(4, [3] * 4), (8, [8] * 2)])
def test_rates_that_span_more_than_float64_resolves(seed, blocks, direction):
    n = sum(blocks)
    rates = np.logspace(0, -20, n)[::direction, None]
    a = rates * (np.random.default_rng(seed).standard_normal((n, n)) / n**0.5 - 1.1 * np.eye(n))
    assert sylvnet.check_stability(a, blocks=blocks, **MEMORY).verdict == "stable"


def test_weak_coupling_shares_nothing():
    a, blocks = multi_area_grid()
    result = sylvnet.check_stability(a, blocks=blocks, **MEMORY)
    assert (result.verdict, result.shared_modes, result.notes) == ("stable", 0, ())


@pytest.mark.parametrize("share", [0, 0.2, 0.5])
def test_no_owner_shows_more_than_its_share_and_the_limit_is_named(offers, impatient, share):
    (a,), sizes = gaussian((40, 40)), [5, 15, 20]
    result = sylvnet.check_stability(a, blocks=sizes, share_modes=share, memory=1, **MEMORY)
    assert all(len(block) <= share * sizes[node] for node in offers for block in offers[node])
    assert result.shared_modes == sum(len(blocks[-1]) for blocks in offers.values()) >= share * 40 - 4
    assert result.verdict == "inconclusive"
    assert "--share-modes" in result.message
    assert "--method sealed" in result.message


def test_solves_in_other_units_show_the_same_modes(offers):
    a, c = gaussian((16, 16), (16, 16))
    a, units = a - 2 * np.eye(16), np.logspace(0, -9, 16)
    a[8:, :8] = 0
    result = sylvnet.lyapunov(a, c * np.outer(units, units), blocks=[8, 8], share_modes=0.5, **MEMORY)
    assert result.ok
    for blocks in offers.values():
        shown = np.concatenate([np.linalg.eigvals(block) for block in blocks])
        assert len(blocks) > 2
        assert len(np.unique(shown.round(6))) <= 4


def test_each_node_logs_the_note_before_it_sends(monkeypatch):
    logged, coupling_of = [], BlockRow.coupling_of
    monkeypatch.setattr(Host, "note", lambda host, text: logged.append(text))

    def spy(rows, duals, vectors, counts):
        sent.append(sum(f"share {counts.sum()} of" in text for text in logged) > sent_before[counts.sum()])
        sent_before[counts.sum()] += 1
        return coupling_of(rows, duals, vectors, counts)

    sent, sent_before = [], defaultdict(int)
    monkeypatch.setattr(BlockRow, "coupling_of", spy)
    result = sylvnet.check_stability(*gaussian((30, 30)), nodes=3, graph="path", **MEMORY)
    assert sent == [True] * 9
    assert len(result.notes) == 1
    assert "30 of their 30 modes with node-1" in result.notes[0]


def test_a_coarse_space_that_does_not_fit_is_not_built(impatient):
    result = sylvnet.check_stability(*gaussian((40, 40)), nodes=2, memory=0.01, **MEMORY)
    assert (result.verdict, result.shared_modes) == ("inconclusive", 0)
    assert "--memory" in result.message


def test_mirrored_eigenvalues_get_an_exact_count_from_one_factorisation(offers):
    half, mix = gaussian((15, 15), (30, 30))
    basis = np.linalg.qr(mix)[0]
    result = sylvnet.check_stability(basis @ scipy.linalg.block_diag(half, -half) @ basis.T, nodes=3, **MEMORY)
    assert (result.unstable_modes, result.modes_exact) == (15, True)
    assert result.iterations <= 40
    assert len(offers[0]) <= 3


@pytest.mark.parametrize("partition", ["columns", "full"])
def test_a_singular_equation_soon_reaches_its_diagnosis(monkeypatch, partition):
    steps, apply = [], CoarseInverse.apply
    monkeypatch.setattr(CoarseInverse, "apply", lambda *given: steps.append(1) or apply(*given))
    options = MEMORY | {"nodes": 2, "partition": partition}
    assert sylvnet.solve(*singular_problem(12, 10, solvable=False), **options).status == "no_solution"
    assert 0 < len(steps) / 2 <= 60
    problem = singular_problem(12, 10, solvable=True)
    assert error(sylvnet.solve(*problem, **options).x, dense_solution(*problem)) < 1e-8


def test_a_slight_inconsistency_of_a_large_equation_is_not_taken_for_rounding():
    a, b, c = singular_problem(52, 50, solvable=True)
    assert sylvnet.solve(a, b, c + 1e-6, nodes=2, method="gmres", **MEMORY).status == "not_converged"


def test_example_1_takes_few_rounds():
    assert sylvnet.solve(*EXAMPLE_1, **MEMORY).rounds <= 100


@pytest.mark.parametrize(("nodes", "graph"), [(1, "ring"), (5, "path"), (10, "grid")])
def test_collectives_together_take_the_rounds_of_the_longest(nodes, graph):
    plan = Problem.build("stability", {"A": np.eye(nodes)}, {"nodes": nodes, "graph": graph}).plan

    async def take_part(net):
        async def twice():
            return await net.max(await net.sum([net.node, 1.0]) + net.node)

        alone, rounds = await twice(), net.rounds
        own = np.full(net.node, 1.0)
        (same, least), parcels = await net.together(
            net.together(twice(), net.max(-net.node)), net.gather(own, range(nodes))
        )
        assert same.tolist() == alone.tolist() == [sum(range(nodes)) + nodes - 1, 2 * nodes - 1]
        assert (least, list(map(len, parcels)), net.rounds) == (0, list(range(nodes)), 2 * rounds)

    async def main():
        await asyncio.gather(
            *(take_part(Network(k, plan.weights, links)) for k, links in enumerate(MemoryLinks.wire(plan)))
        )

    asyncio.run(main())


@pytest.mark.long
def test_a_share_that_stalls_gives_way_to_no_modes_at_all():
    a = np.random.default_rng(0).standard_normal((150, 150)) - 12.5 * np.eye(150)
    result = sylvnet.lyapunov(a, -np.eye(150), nodes=4, memory=2, method="gmres", backend="memory")
    assert 0 < result.shared_modes < 150
    assert np.linalg.norm(a @ result.x + result.x @ a.T + np.eye(150)) < 1e-8
