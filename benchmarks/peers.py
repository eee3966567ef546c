"""sylvnet beside its peers, in turns within one run. Name sections as arguments to run only those."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from statistics import median

import common
import numpy as np
import scipy.io
import scipy.linalg

import sylvnet
from support import SYLVNET, cli, dense_solution, error, literal
from sylvnet.examples import EXAMPLE_1
from sylvnet.local.split import split_problem
from sylvnet.sharding.problem import Problem


def in_turns(repeats, *contenders):
    """The median of each figure of each contender."""
    runs = [[np.atleast_1d(contender()) for contender in contenders] for _ in range(repeats)]
    return [np.median(own, axis=0) for own in zip(*runs, strict=True)]


def row(work, reference, ours, theirs, unit):
    """Each of `ours` and `theirs` is a time, and perhaps peak megabytes and rounds."""
    shown = [
        ", ".join([f"{float(f'{own[0]:.3g}'):g} {unit}", *map(str.format, ("{:,.0f} MB", "{:,.0f} rounds"), own[1:])])
        for own in (ours, theirs)
    ]
    ratio = ours[0] / theirs[0]
    outcome = f"{ratio:.2f}× its time" if ratio > 1 else f"{1 / ratio:,.2f}× faster"
    print("|", " | ".join([work, shown[0], reference, shown[1], outcome]), "|", flush=True)


def count(work, figure, unit):
    print(f"| {work} | {figure:,.0f} {unit} | | | |", flush=True)


def _share(result, modes):
    return f"{result.shared_modes / modes:.0%} of the modes shared"


def output(*command):
    return subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True, timeout=1800).stdout


def timed(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def disropt(*arguments):
    if not shutil.which("mpirun"):
        sys.exit("DISROPT needs mpirun: apt-get install openmpi-bin libopenmpi-dev")
    options = ["--oversubscribe", "-np", "5", "--mca", "btl", "tcp,self"]
    options += ["--mca", "btl_tcp_if_include", "lo", "--mca", "oob_tcp_if_include", "lo"]
    options += ["--allow-run-as-root"] * (os.geteuid() == 0)
    return float(output("mpirun", *options, sys.executable, common.HERE / "with_disropt.py", *arguments))


def on_each_node(problem, command):
    """The median of what one process for each node prints. `command` makes its arguments from its folder."""
    with tempfile.TemporaryDirectory() as folder:
        split_problem(problem, Path(folder))
        nodes = [
            subprocess.Popen(
                [sys.executable, *map(str, command(f"{folder}/{name}"))],
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
            )
            for name in problem.plan.names
        ]
        try:
            return median(float(node.communicate(timeout=120)[0]) for node in nodes)
        finally:
            for node in nodes:
                node.kill()


def exchange():
    def ring(kind, numbers, rounds):
        problem = Problem.build("stability", {"A": np.eye(100)}, {"nodes": 5})
        return on_each_node(problem, lambda folder: (common.HERE / "exchange.py", kind, folder, numbers, rounds))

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
    count(f"the same, {_share(result, 5)}", result.rounds, "rounds")
    (whole,) = in_turns(5, lambda: timed(lambda: output(*SYLVNET, "solve", *map(literal, EXAMPLE_1))))
    left = disropt("tracking", 60)
    print(f"| the same, whole command | {whole[0]:.3g} s | DISROPT GradientTracking | error {left:.2g} at 60 s | |")


def start():
    imports = "import numpy, scipy.linalg, zmq, pydantic, typer"
    times = in_turns(
        7,
        lambda: timed(lambda: output(*SYLVNET, "demo", "--solve-only")),
        lambda: timed(lambda: output(sys.executable, "-c", imports)),
    )
    row("the demo's first solve, whole command", "importing the dependencies", *times, "s")


def _model(name):
    if (path := common.DATA / f"{name}.mat").exists():
        return path
    print(f"| {name} | skipped: set SYLVNET_DATA to the folder that holds {name}.mat | | | |")
    return None


def _verdict(model, modes, **options):
    result = sylvnet.check_stability(model["A"], blocks=model["areas"], **options)
    assert result.unstable_modes == modes
    return result.seconds, common.peak_megabytes(result), result.rounds


def _central(a):
    started = time.perf_counter()
    x = scipy.linalg.solve_continuous_lyapunov(a, -np.eye(len(a)))
    seconds = time.perf_counter() - started
    assert error(a @ x + x @ a.T, -np.eye(len(a))) < 1e-3
    return seconds


def grids():
    for name, nodes, modes in (("wecc", 3, 0), ("npcc", 6, 1)):
        if path := _model(f"grids/{name}"):
            model = scipy.io.loadmat(path)
            shares = (partial(_verdict, model, modes, share_modes=share) for share in (0, 0.3))
            none, some, central = in_turns(7, *shares, partial(_central, model["A"]))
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

        times = in_turns(7, ours, partial(_central, a))
        work = f"{work}, {results[0].nodes} nodes, {_share(results[0], len(a))}"
        row(work, "scipy's central solve", *times, "s")
        return results

    if path := _model("models/beam"):
        beam = scipy.io.loadmat(path)["A"].toarray()
        results = beside_scipy("beam verdict", beam, partial(sylvnet.check_stability, beam))
        assert all(result.verdict == "stable" for result in results)
    a, c = np.random.default_rng(0).standard_normal((400, 400)), -np.eye(400)
    results = beside_scipy("random Lyapunov equation, 400 states", a, partial(sylvnet.lyapunov, a, c))
    assert all(error(a @ result.x + result.x @ a.T, c) < 1e-9 for result in results)


def sealed_wecc():
    if path := _model("grids/wecc"):
        model = scipy.io.loadmat(path)
        times = in_turns(
            1, partial(_verdict, model, 0, method="sealed"), lambda: median(_central(model["A"]) for _ in range(7))
        )
        row("sealed wecc verdict, 3 nodes", "scipy's central solve", *times, "s")


def sealed_kundur():
    if path := _model("grids/kundur"):
        command = (*SYLVNET, "stability", path, "--blocks", f"{path}:areas")
        times = in_turns(7, *(partial(timed, partial(output, *command, "--method", m)) for m in ("sealed", "auto")))
        row("sealed kundur verdict, whole command", "the open method", *times, "s")


def sealed_product():
    def ours():
        problem = Problem.build("stability", {"A": np.eye(51)}, {"nodes": 3, "method": "sealed"})
        return on_each_node(problem, lambda folder: (common.HERE / "sealed_product.py", folder, 51, 100))

    parties = 'ip link set lo up; "$@" -I1 & "$@" -I2 & "$@" -I0; wait'
    isolated = ("unshare", "--net", "--map-root-user", "sh", "-c", parties, "sh")
    mpyc = (*isolated, sys.executable, common.HERE / "with_mpyc.py", 51, "-M3", "--no-log")
    times = in_turns(3, ours, lambda: float(output(*mpyc)))
    row("a fixed-point product of order 51, 3 nodes", "MPyC", *times, "s")


def sealed_areas():
    for name, verdict, code in (("kundur", "marginal", 0), ("npcc", "unstable", 5)):
        if first := _model(f"areas/{name}/area0"):
            areas = sorted(first.parent.glob("area*.mat"))

            def judge(method, areas=areas, verdict=verdict, code=code):
                done = cli("stability", *areas, "--allow-marginal", 1, "--method", method, "--json")
                assert (done.returncode, done.json["verdict"]) == (code, verdict)
                return done.json["seconds"]

            times = in_turns(1, partial(judge, "sealed"), partial(judge, "auto"))
            row(f"sealed {name} verdict from its {len(areas)} subsystems", "the open method", *times, "s")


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
        if _model(f"models/{name}"):
            times = in_turns(3, partial(_gramian, name, 2), partial(_pymor, name))
            row(f"{name} Gramian with its E, 2 nodes", "pyMOR ADI", *times, "s")


if __name__ == "__main__":
    print("| work | sylvnet | reference | its figure | ratio |\n|---|---|---|---|---|")
    sealed = sealed_wecc, sealed_kundur, sealed_areas, sealed_product
    for section in (exchange, example, start, grids, dense, *sealed, gramian, stiff, rail):
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            section()
