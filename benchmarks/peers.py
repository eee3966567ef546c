"""sylvnet beside its peers, in turns within one run. Name sections as arguments to run only those."""

import json
import os
import shutil
import sys
from functools import partial
from statistics import median

import common
import numpy as np
import scipy.io
from comparison import central_solve, count, data_file, in_turns, on_each_node, output, row, run_sections, timed

import sylvnet
from support import SYLVNET, dense_solution, error, literal
from sylvnet.examples import EXAMPLE_1
from sylvnet.sharding.problem import Problem


def _share(result, modes):
    return f"{result.shared_modes / modes:.0%} of the modes shared"


def disropt(*arguments):
    if not shutil.which("mpirun"):
        sys.exit("DISROPT needs mpirun: apt-get install openmpi-bin libopenmpi-dev")
    options = ["--oversubscribe", "-np", "5", "--mca", "btl", "tcp,self"]
    options += ["--mca", "btl_tcp_if_include", "lo", "--mca", "oob_tcp_if_include", "lo"]
    options += ["--allow-run-as-root"] * (os.geteuid() == 0)
    return float(output("mpirun", *options, sys.executable, common.HERE / "with_disropt.py", *arguments))


def exchange():
    def ring(kind, numbers, rounds):
        problem = Problem.build("stability", {"A": np.eye(100)}, {"nodes": 5})
        return median(on_each_node(problem, lambda own: (common.HERE / "exchange.py", kind, own, numbers, rounds)))

    ours, floor, peer = in_turns(
        7, lambda: ring("sylvnet", 25, 4000), lambda: ring("pyzmq", 25, 4000), lambda: disropt("consensus", 2000)
    )
    row("a round, ring of 5, 200 B", "blocking pyzmq, CURVE", ours, floor, "µs")
    row("the same", "DISROPT Consensus", ours, peer, "µs")
    ours, floor = in_turns(7, lambda: ring("sylvnet", 10_000, 600), lambda: ring("pyzmq", 10_000, 600))
    row("a round, ring of 5, 80 kB", "blocking pyzmq, CURVE", ours, floor, "µs")


def example():
    def seconds(**options):
        result = sylvnet.solve(*EXAMPLE_1, tol=1e-9, **options)
        assert error(result.x, dense_solution(*EXAMPLE_1)) < 1e-8
        return result.seconds, common.peak_megabytes(result)

    flow, ours = in_turns(3, partial(seconds, method="flow"), partial(seconds, share_modes=0))
    row("Example 1 to error 1e-8, no modes shared", "`--method flow`", ours, flow, "s")
    result = sylvnet.solve(*EXAMPLE_1)
    count(f"Example 1, {_share(result, 5)}", result.rounds, "rounds")
    (whole,) = in_turns(5, lambda: timed(lambda: output(*SYLVNET, "solve", *map(literal, EXAMPLE_1))))
    left = disropt("tracking", 60)
    peer = f"DISROPT GradientTracking | error {left:.2g} at 60 s"
    print(f"| Example 1, whole command | {whole[0]:.3g} s | {peer} | over {60 / whole[0]:.0f}× faster |")


def start():
    imports = "import numpy, scipy.linalg, zmq, pydantic, typer"
    times = in_turns(
        7,
        lambda: timed(lambda: output(*SYLVNET, "demo", "--solve-only")),
        lambda: timed(lambda: output(sys.executable, "-c", imports)),
    )
    row("the demo's first solve, whole command", "importing the dependencies", *times, "s")


def _verdict(model, modes, **options):
    result = sylvnet.check_stability(model["A"], blocks=model["areas"], **options)
    assert result.unstable_modes == modes
    return result.seconds, common.peak_megabytes(result), result.rounds


def grids():
    for name, nodes, modes in (("wecc", 3, 0), ("npcc", 6, 1)):
        if path := data_file(f"grids/{name}"):
            model = scipy.io.loadmat(path)
            shares = (partial(_verdict, model, modes, share_modes=share) for share in (0, 0.3))
            none, some, central = in_turns(7, *shares, partial(central_solve, model["A"]))
            work = f"{name} verdict, {nodes} nodes"
            row(f"{work}, no modes shared", "scipy's central solve", none, central, "s")
            row("the same, at most 30% shared", "the same", some, central, "s")
            if name == "npcc":
                result = sylvnet.check_stability(model["A"], blocks=model["generators"], graph="star", backend="memory")
                assert result.unstable_modes == modes
                count(f"npcc verdict, 48 nodes, {_share(result, 333)}", result.iterations, "iterations")


def dense():
    def beside_scipy(work, a, solve):
        results = []

        def ours():
            results.append(result := solve())
            return result.seconds, common.peak_megabytes(result), result.rounds

        times = in_turns(7, ours, partial(central_solve, a))
        work = f"{work}, {results[0].nodes} nodes, {_share(results[0], len(a))}"
        row(work, "scipy's central solve", *times, "s")
        return results

    if path := data_file("models/beam"):
        beam = scipy.io.loadmat(path)["A"].toarray()
        results = beside_scipy("beam verdict", beam, partial(sylvnet.check_stability, beam))
        assert all(result.verdict == "stable" for result in results)
    a, c = np.random.default_rng(0).standard_normal((400, 400)), -np.eye(400)
    results = beside_scipy("random Lyapunov equation, 400 states", a, partial(sylvnet.lyapunov, a, c))
    assert all(error(a @ result.x + result.x @ a.T, c) < 1e-9 for result in results)


def _gramian(name, nodes, **options):
    a, e, f, tol = common.gramian_problem(name)
    result = sylvnet.gramian(a, f, e=e, nodes=nodes, tol=tol, **options)
    assert common.gramian_residual(a, e, f, result.z) <= 1.001 * tol
    return result.seconds, common.peak_megabytes(result)


def _pymor(name):
    return [float(word) for word in output(sys.executable, common.HERE / "with_pymor.py", name).split()]


def gramian():
    two, one, peer = in_turns(3, partial(_gramian, "mesh", 2), partial(_gramian, "mesh", 1), partial(_pymor, "mesh"))
    row("99,856-state Gramian, 2 nodes", "pyMOR ADI", two, peer, "s")
    row("the same", "sylvnet, 1 node", two, one, "s")


def stiff():
    ours, peer = in_turns(3, partial(_gramian, "stiff", 2), partial(_pymor, "stiff"))
    row("the stiff one, 2 nodes", "pyMOR ADI", ours, peer, "s")
    (polynomial,) = in_turns(1, partial(_gramian, "stiff", 2, share_interfaces=False))
    row("the same, `--no-share-interfaces`", "the same", polynomial, peer, "s")


def rail():
    for name in ("rail_5177", "rail_20209"):
        if data_file(f"models/{name}"):
            times = in_turns(3, partial(_gramian, name, 2), partial(_pymor, name))
            row(f"{name} Gramian with its E, 2 nodes", "pyMOR ADI", *times, "s")


def reduction():
    """Whole commands. pyMOR's low-rank solver stops after 500 steps, converged or not, so the values are compared."""
    for name in ("TL", "triple250"):
        if not (path := data_file(f"hard/{name}")):
            continue
        values = {}

        def seconds(who, *command, values=values):
            return timed(lambda: values.update({who: json.loads(output(*command))["hankel_singular_values"][:10]}))

        command = (*SYLVNET, "reduce", path, "--order", 10, "--json")
        processes, memory, peer = in_turns(
            3,
            partial(seconds, "processes", *command),
            partial(seconds, "memory", *command, "--backend", "memory", "--nodes", 1),
            partial(seconds, "pymor", sys.executable, common.HERE / "with_pymor.py", "reduce", path, 10),
        )
        assert np.allclose(values["processes"], values["memory"], rtol=1e-4)
        gap = np.abs(np.divide(values["pymor"], values["processes"]) - 1).max()
        reference = f"pyMOR BT, whose ten values differ by {gap:.0e}"
        row(f"{name} reduced to order 10, 4 nodes, whole command", reference, processes, peer, "s")
        row("the same, one node in memory", "the same", memory, peer, "s")


if __name__ == "__main__":
    run_sections(exchange, example, start, grids, dense, gramian, stiff, rail, reduction)
