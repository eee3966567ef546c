"""What travels where. These tests keep docs/privacy.md true."""

import json
import sys

import numpy as np
import pytest

import sylvnet
from support import ROOT, dense_solution, easy_problem, error
from sylvnet.nodes.network.memory import MemoryLinks
from sylvnet.schemas.cluster import Address

A, B, C = easy_problem(4, 4)


@pytest.mark.parametrize(
    ("kind", "matrices", "options"),
    [
        ("solve", {"A": A, "B": B, "C": C}, {"method": "cg"}),
        ("stability", {"A": -A}, {}),
        ("gramian", {"A": -A, "F": C}, {}),
    ],
)
def test_traffic_runs_only_along_edges_and_the_coordinator_gets_no_shard_entries(daemons, kind, matrices, options):
    daemons.split(kind, matrices, options | {"graph": "path"})
    daemons.launcher = lambda name: [sys.executable, "-P", ROOT / "tests/harness/tap.py", daemons.root / f"{name}.tap"]
    daemons.start_all()
    assert daemons.wait() == {0}
    cluster, taps = daemons.cluster, {m: json.loads((daemons.root / f"{m}.tap").read_text()) for m in daemons.members}
    coordinator = Address.parse(cluster.coordinator.address).port
    entries = np.abs(np.concatenate([matrix.ravel() for matrix in matrices.values()]))
    for name, tap in taps.items():
        assert all(is_encrypted for _, is_encrypted, _ in tap["sent"])
        shards = {path for path in tap["opened"] if path.endswith("shard.npz")}
        assert shards == ({str(daemons.root / name / "shard.npz")} if name != "coordinator" else set())
    for node, name in enumerate(daemons.nodes):
        peers, sent = cluster.plan.weights[node], taps[name]["sent"]
        assert {port for port, *_ in sent} == {coordinator, *(cluster.listening_address(node, p).port for p in peers)}
        assert set(taps[name]["dialled"]) <= {coordinator, *(cluster.listening_address(p, node).port for p in peers)}
        reported = b"".join(bytes.fromhex(data) for port, _, data in sent if port == coordinator)
        assert b'"final"' in reported
        for entry in entries:
            assert entry.tobytes()[:7] not in reported  # all but the sign
            assert repr(float(entry))[2:12].encode() not in reported
    replies = [bytes.fromhex(data) for *_, data in taps["coordinator"]["sent"]]
    assert {json.loads(reply)["type"] for reply in replies if len(reply) > 5} == {"welcome", "receipt"}  # no state
    assert any(taps[name]["dialled"] for name in daemons.nodes)


@pytest.fixture
def overheard(monkeypatch):
    """What node 1 sends to node 0."""
    messages, exchange = [], MemoryLinks.exchange

    async def listen(links, number, outgoing, expected):
        if links._node == 1 and 0 in outgoing:
            messages.append(outgoing[0].copy())
        return await exchange(links, number, outgoing, expected)

    monkeypatch.setattr(MemoryLinks, "exchange", listen)
    return messages


@pytest.mark.parametrize("method", ["flow", "cg"])
def test_the_first_nonzero_message_gives_away_a_nodes_columns_of_b_and_c(overheard, method):
    result = sylvnet.solve(A, B, C, method=method, backend="memory")
    assert error(result.x, dense_solution(A, B, C)) < 1e-8
    unit = 2.0 ** np.frexp(np.abs(C).max())[1]  # all nodes learn this scale in the first rounds
    state = next(m for m in overheard if len(m) == 16 and m.any()).reshape(4, 4) * unit / (result.step or 1)
    # The state is Aᵀ y e₁ᵀ + y bᵀ, so its other columns give y's direction, and its own gives the rest.
    direction = state[:, 0]
    size, own = np.linalg.lstsq(np.column_stack([A.T @ direction, direction]), state[:, 1], rcond=None)[0]
    b = direction @ state / (direction @ direction) / size
    b[1] = own / size
    assert error(b, B[:, 1]) < 1e-10
    assert error(A @ state[:, 1] + state @ b, C[:, 1]) < 1e-10


def test_gmres_shows_a_neighbour_the_eigenvalues_of_the_diagonal_block(overheard):
    a = -np.diag([1.0, 2, 3, 4]) + 0.1 * (C + C.T)
    assert sylvnet.check_stability(a, blocks=[2, 2], backend="memory").ok
    heard = np.concatenate(overheard)
    assert all(np.abs(heard - value).min() < 1e-12 for value in np.linalg.eigvalsh(a[2:, 2:]))
    assert not np.isin(a[2:], heard).any()
