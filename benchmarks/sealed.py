"""The sealed method beside its references, over encrypted sockets. Name sections as arguments to run only those.

SPU_PYTHON names the Python that has SecretFlow SPU, if not the one that `make bench` installs.
"""

import asyncio
import json
import os
import subprocess
import time
from functools import partial
from pathlib import Path
from statistics import median

import common
import numpy as np
import scipy.io
from comparison import central_solve, count, data_file, in_turns, on_each_node, output, row, run_sections, timed

from pencils import joined, problem_of, subsystem
from support import SYLVNET, cli
from sylvnet.cli.inputs import read_problem
from sylvnet.examples import multi_area_grid
from sylvnet.local.backends import run_problem
from sylvnet.sharding.problem import Problem

SEALED = {"method": "sealed"}
SPU_PYTHON = Path(os.environ.get("SPU_PYTHON", common.HERE.parent / "build/spu/bin/python"))


def _figures(problem, verdict):
    """Seconds, the highest peak of a node, rounds, and the traffic of all nodes."""
    result = asyncio.run(run_problem(problem, {"backend": "zmq"}, wants_x=False))
    assert result.verdict == verdict, result
    return result.seconds, common.peak_megabytes(result), result.rounds, result.bytes_sent / 1e6


def _whole(a, **layout):
    return Problem.build("stability", {"A": a}, SEALED | layout)


def _from_areas(first, method="sealed", **question):
    files = [str(path) for path in sorted(first.parent.glob("area*.mat"))]
    return read_problem("stability", files, None, {"method": method}, **question)


def _scipy(a, repeats):
    return median(central_solve(a) for _ in range(repeats))


def wecc():
    if (path := data_file("grids/wecc")) and (first := data_file("areas/wecc/area0")):
        model = scipy.io.loadmat(path)
        whole, central, areas = in_turns(
            1,
            partial(_figures, _whole(model["A"], blocks=model["areas"]), "stable"),
            partial(_scipy, model["A"], 7),
            partial(_figures, _from_areas(first), "stable"),
        )
        row("sealed wecc verdict, 3 nodes", "scipy's central solve", whole, central, "s")
        row("the same from its 3 subsystems", "the same", areas, central, "s")


def grid(areas=50, machines=10):
    a, sizes = multi_area_grid(areas, machines)
    assert np.linalg.eigvals(a).real.max() < 0
    problem = _whole(a, blocks=[int(own.sum()) for own in np.array_split(sizes, 3)])
    times = in_turns(1, partial(_figures, problem, "stable"), partial(_scipy, a, 3))
    row(f"sealed verdict, generated grid of {len(a):,} states, 3 nodes", "scipy's central solve", *times, "s")


def _beside_the_open_method(name, verdict, repeats):
    if first := data_file(f"areas/{name}/area0"):
        problems = [_from_areas(first, method, allow_marginal=1) for method in ("sealed", "auto")]
        times = in_turns(repeats, *(partial(_figures, problem, verdict) for problem in problems))
        row(f"sealed {name} verdict from its {problems[1].plan.size} subsystems", "the open method", *times, "s")


def npcc():
    _beside_the_open_method("npcc", "unstable", 3)


def kundur(repeats=7):
    _beside_the_open_method("kundur", "marginal", repeats)
    if path := data_file("grids/kundur"):
        command = (*SYLVNET, "stability", path, "--blocks", f"{path}:areas")
        commands = (partial(timed, partial(output, *command, "--method", method)) for method in ("sealed", "auto"))
        row("sealed kundur verdict, whole command", "the open method", *in_turns(repeats, *commands), "s")


def demo():
    done = cli("demo", "--json")
    assert done.returncode == 0, done.stderr
    for result in done.json["grid"]:
        count(f"the demo's sealed verdict `{result['verdict']}`", result["rounds"], "rounds")


def study():
    if not (converter := data_file("studies/compensation/converter")):
        return

    def command(case):
        started, grid = time.perf_counter(), converter.parent / f"grid/{case}.mat"
        arguments = *SYLVNET, "stability", converter, grid, "--method", "sealed", "--explain", "--json"
        result = json.loads(subprocess.run(arguments, capture_output=True, timeout=1800, check=False).stdout)
        return time.perf_counter() - started, result

    seconds, together = command("{case}")
    times, alone = zip(*(command(case["name"]) for case in together["cases"]), strict=True)
    assert [own["verdict"] for own in together["cases"]] == [own["verdict"] for own in alone]
    work = f"sealed study of {len(alone)} cases with `--explain`, whole command"
    row(work, f"{len(alone)} commands", [seconds], [sum(times)], "s")
    row("the same", "the slowest case alone", [together["rounds"]], [max(own["rounds"] for own in alone)], "rounds")
    count(f"the sealed study of {len(alone)} cases", together["bytes_sent"] / 1e6, "MB sent")


def ports(signals=50, states=50, whole_states=200):
    """Each owner's outputs are the other's inputs. Every matrix is full, and both models decay at about one rate."""
    random = np.random.default_rng(0)

    def full(rows, columns, norm):
        matrix = random.standard_normal((rows, columns))
        return matrix * norm / np.linalg.norm(matrix, 2)

    names = [[f"{owner} {k}" for k in range(signals)] for owner in ("north", "south")]
    owners = [
        subsystem(
            full(states, states, 1) - 2 * np.eye(states),
            full(states, signals, 0.6),
            full(signals, states, 0.6),
            full(signals, signals, 0.5),
            inputs,
            outputs,
        )
        for inputs, outputs in (names, names[::-1])
    ]
    a = full(whole_states, whole_states, 1) - 2 * np.eye(whole_states)
    assert max(np.linalg.eigvals(matrix).real.max() for matrix in (joined(owners), a)) < 0
    problems = problem_of("subsystems", owners, SEALED), _whole(a, nodes=2)
    times = in_turns(3, *(partial(_figures, problem, "stable") for problem in problems))
    work = f"sealed verdict, two owners with {signals} × {signals} ports and {states} states each"
    row(work, f"sealed, a whole A of {whole_states} states", *times, "s")


def product(order=564, products=3):
    if not SPU_PYTHON.exists():
        print("| a fixed-point product | skipped: run `make bench`, or set SPU_PYTHON | | | |")
        return

    def ours():
        script = common.HERE / "sealed_product.py"
        return sum(on_each_node(_whole(np.eye(order), nodes=3), lambda folder: (script, folder, order, products)))

    def theirs():
        printed = output(SPU_PYTHON, common.HERE / "with_spu.py", order, products)
        return float(printed.splitlines()[-1])  # SPU's log comes first

    times = in_turns(3, ours, theirs)
    row(f"a fixed-point product of order {order}, CPU time of 3 parties", "SecretFlow SPU", *times, "s")


if __name__ == "__main__":
    run_sections(wecc, grid, npcc, kundur, demo, study, ports, product)
