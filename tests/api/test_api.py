"""The Python API among its users' other tools."""

import asyncio
import subprocess
import sys

import networkx
import numpy as np
import pytest

import sylvnet
from support import dense_solution, easy_problem, error

A, B, C = easy_problem(3, 3)
X = dense_solution(A, B, C)


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import sylvnet\nprint('once', sylvnet.solve_sylvester([[1, 0], [0, 1]], [[1, 0], [0, 3]], [[2, 8]] * 2))"
    )
    shown = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True).stdout
    assert shown.split() == ["once", "[[1.", "2.]", "[1.", "2.]]"]


async def test_blocking_calls_work_under_a_running_loop_and_async_ones_run_together():
    assert error(sylvnet.solve_sylvester(A, B, C), X) < 1e-9
    first, second = await asyncio.gather(sylvnet.solve_async(A, B, C), sylvnet.check_stability_async(A))
    assert error(first.x, X) < 1e-9
    assert (second.verdict, second.unstable_modes) == ("unstable", 3)


@pytest.mark.parametrize("backend", ["zmq", "memory"])
def test_the_progress_callback(backend):
    seen = []
    result = sylvnet.solve(A, B, C, backend=backend, progress=seen.append)
    assert seen[-1] == sylvnet.Progress(result.rounds, result.residual, result.disagreement)


def test_networkx_graphs_with_any_labels_and_weights():
    graph = networkx.Graph([("north", "centre", {"weight": 2.0}), ("centre", "south")])
    named, listed = (
        sylvnet.solve(A, B, C, graph=g, method="flow", backend="memory") for g in (graph, [(0, 1, 2), (1, 2)])
    )
    assert np.array_equal(named.x, listed.x)
    assert named.step == pytest.approx(1.9 / 7)


def test_python_control_systems():
    control = pytest.importorskip("control")
    system = control.ss(-A, B[:, :2], C[:1], 0)
    controllability, observability = (
        dense_solution(A, A.T, B[:, :2] @ B[:, :2].T),
        dense_solution(A.T, A, C[:1].T @ C[:1]),
    )
    assert error(sylvnet.gramian(system, backend="memory").x, controllability) < 1e-9
    assert error(sylvnet.gramian(system, observability=True, backend="memory").x, observability) < 1e-9
    expected = np.sort(np.linalg.eigvals(controllability @ observability).real ** 0.5)[::-1]
    assert error(sylvnet.hankel_singular_values(system, backend="memory"), expected) < 1e-8
    assert (
        error(sylvnet.solve_continuous_lyapunov(system, -np.eye(3), backend="memory"), control.lyap(-A, np.eye(3)))
        < 1e-9
    )
    with pytest.raises(sylvnet.InputError, match="discrete-time"):
        sylvnet.check_stability(system.sample(0.1), discrete=False)


def test_scipy_like_calls_raise_where_there_is_no_answer():
    with pytest.raises(np.linalg.LinAlgError, match="no_solution") as failure:
        sylvnet.solve_sylvester([[1]], [[-1]], [[1]], backend="memory")
    assert failure.value.result.residual == 1


def test_a_misspelt_keyword_is_caught():
    with pytest.raises(TypeError, match="did you mean 'nodes'"):
        sylvnet.solve(A, B, C, node=2)


def test_results_print_and_plot_themselves():
    result = sylvnet.solve(A, B, C, method="cg", backend="memory")
    assert str(result).splitlines()[1].startswith(f"cg on 3 nodes: {result.iterations} iterations")
    convergence, picture, _ = result.plot().axes
    assert convergence.lines[0].get_ydata()[-1] == result.residual
    assert np.array_equal(picture.images[0].get_array(), result.x)


def test_every_public_name_exists():
    assert all(getattr(sylvnet, name).__doc__ for name in sylvnet.__all__ if name != "Options")
