"""How time, traffic and memory grow with states, nodes and delay. Name sections as arguments to run only those."""

import sys
import tempfile
import time
from pathlib import Path

import common
import numpy as np
from comparison import data_file

import sylvnet
from daemons import Daemons
from proxy import Forwarder, Relay
from support import convection_diffusion, factored_residual
from sylvnet.examples import EXAMPLE_1, multi_area_grid
from sylvnet.schemas.cluster import Address

HEADING = (
    "| job | states | nodes | iterations | rounds | seconds | MB sent a node | peak MB a node |\n" + "|---" * 8 + "|"
)


def verdict(areas, machines, nodes, coupling=1.0, **options):
    a, _ = multi_area_grid(areas, machines)
    a *= np.where(np.kron(np.eye(areas), np.ones((3 * machines,) * 2)), 1, coupling)
    result = sylvnet.check_stability(a, blocks=[len(a) // nodes] * nodes, graph="grid", **options)
    assert result.unstable_modes == np.sum(np.linalg.eigvals(a).real > 0)
    return "gmres", len(a), result


def gramian(order, nodes, shift=0.05, **options):
    a, f = convection_diffusion(order, shift)
    result = sylvnet.gramian(a, f, nodes=nodes, tol=1e-8, graph="grid", **options)
    assert factored_residual(a, f, result.z) <= 1e-8
    return "lowrank" if shift else "lowrank, stiff", order**2, result


def row(job, states, result, peak=None):
    memory = f"{common.peak_megabytes(result):.0f}" if peak is None else f"{peak:.1f} (mean)"
    figures = f"{result.seconds:.2f} | {result.bytes_sent / result.nodes / 1e6:.3g} | {memory}"
    print(f"| {job} | {states:,} | {result.nodes} | {result.iterations} | {result.rounds:,} | {figures} |", flush=True)


def states():
    for areas in (4, 40):
        row(*verdict(areas, 12, 4))
    for shift in (0.05, 0):
        for order in (100, 316, 1000):
            row(*gramian(order, 2, shift))


def processes():
    for nodes in (2, 4, 8, 16, 32):
        row(*verdict(32, 12, nodes))
    for nodes in (2, 4, 8, 16, 32):
        row(*gramian(316, nodes))
    for nodes in (4, 8, 16, 32):
        row(*gramian(316, nodes, 0))


def in_memory():
    for job in (
        lambda nodes: verdict(256, 1, nodes, 0.01, backend="memory"),
        lambda nodes: gramian(316, nodes, backend="memory"),
    ):
        for nodes in (64, 256):
            before = common.resident_megabytes(reset=True)
            row(*job(nodes), peak=(common.resident_megabytes() - before) / nodes)


def delay():
    """Time ≈ time on loopback + rounds × one-way delay, as long as bandwidth does not bind."""
    print("\n| job | one-way delay | rounds | expected seconds | measured seconds |\n|---|---|---|---|---|")
    for method, areas, machines in (("gmres", 4, 12), ("sealed", 3, 6)):
        a, blocks = multi_area_grid(areas, machines)
        base = None
        for seconds in (0, 0.001, 0.05):
            with tempfile.TemporaryDirectory() as folder, Daemons(Path(folder)) as daemons:
                daemons.split("stability", {"A": a}, {"blocks": blocks, "method": method})
                with Relay(daemons, seconds):
                    daemons.start_all()
                    assert daemons.wait() == {0}
                outcome = daemons.outcome()
            base = base or outcome["seconds"]
            figures = f"{outcome['rounds']} | {base + outcome['rounds'] * seconds:.2f} | {outcome['seconds']:.2f}"
            print(f"| {method}, {len(a)} states, {areas} nodes | {1000 * seconds:g} ms | {figures} |")


def dialling_out(seconds=0.05):
    """The compensation study, by two owners that only dial out and a helper that each reaches over a slow link."""
    print(
        "\n| job | one-way delay | rounds | MB sent | seconds | from the first start to the last exit |\n"
        + "|---" * 6
        + "|"
    )
    if not (converter := data_file("studies/compensation/converter")):
        return
    cards = {
        "vendor": ["--model", converter],
        "operator": ["--model", converter.parent / "grid/{case}.mat"],
        "helper": [],
    }
    for lag in (0, seconds):
        with tempfile.TemporaryDirectory() as folder, Daemons(Path(folder)) as daemons, Forwarder(lag) as links:
            daemons.join(cards, "--explain")
            cluster = daemons.cluster
            for address, ports in ((cluster.coordinator.address, 1), (cluster.nodes[2].address, 4)):
                back, front = Address.parse(address), Address("127.0.0.2", Address.parse(address).port)
                for port in range(back.port, back.port + ports):
                    links.add(port, (front.host, port), (back.host, port))
                for owner in ("vendor", "operator"):
                    daemons.edit(owner, address, str(front))
            started = time.perf_counter()
            daemons.start_all()
            assert daemons.wait(seconds=1800) == {5}
            whole, outcome = time.perf_counter() - started, daemons.outcome()
            assert "38 unstable (32 to 69)" in outcome["message"]
            assert not any("refused" in daemons.log(name) for name in daemons.members)
        figures = f"{outcome['rounds']:,} | {outcome['bytes_sent'] / 1e6:,.0f} | {outcome['seconds']:.0f} | {whole:.0f}"
        print(f"| sealed study of 65 cases | {1000 * lag:g} ms | {figures} |", flush=True)


def checkpoints():
    """The share of a run that checkpoints take on two nodes, when the interval asks for them all the time."""
    print("\n| job | seconds | in checkpoints | share |\n|---|---|---|---|")
    coupled = np.random.default_rng(0).standard_normal((400, 400)) - 20.5 * np.eye(400)
    jobs = {
        "lowrank, 360,000 states": ("gramian", dict(zip("AF", convection_diffusion(600), strict=True)), {}),
        "gmres, 400 states, 20 MB basis": ("lyapunov", {"A": coupled, "C": -np.eye(400)}, {"memory": 20}),
        "flow, Example 1": ("solve", dict(zip("ABC", EXAMPLE_1, strict=True)), {"method": "flow"}),
    }
    for label, (kind, matrices, options) in jobs.items():
        with tempfile.TemporaryDirectory() as folder, Daemons(Path(folder)) as daemons:
            daemons.split(kind, matrices, options | {"nodes": 2}, checkpoint_interval=0.01)
            daemons.run("coordinator", [*daemons.launcher(""), "coordinator", daemons.root / "coordinator", "--json"])
            for name in daemons.nodes:
                daemons.start(name)
            assert daemons.wait() == {0}
            cost = max(float(daemons.log(name).partition("Checkpoints took ")[2].split()[0]) for name in daemons.nodes)
            seconds = daemons.outcome()["seconds"]
        print(f"| {label} | {seconds:.1f} | {cost:.2f} | {cost / seconds:.1%} |")


if __name__ == "__main__":
    print(HEADING)
    for section in (states, processes, in_memory, delay, dialling_out, checkpoints):
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            section()
