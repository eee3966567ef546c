"""DISROPT on a ring of five, under mpirun: `consensus ROUNDS` or `tracking SECONDS`."""

import sys
import time

import numpy as np
from disropt.agents import Agent
from disropt.algorithms import Consensus, GradientTracking
from disropt.functions import QuadraticForm, Variable
from disropt.problems import Problem
from mpi4py import MPI
from scipy.linalg import block_diag, circulant

from sylvnet.examples import EXAMPLE_1

MIXING = circulant([1, 1, 0, 0, 1]) / 3
WORLD = MPI.COMM_WORLD
RANK = WORLD.Get_rank()


def consensus(agent, rounds):
    """Microseconds a round, with 200 bytes of state."""
    state = np.arange(25.0)
    algorithm = Consensus(agent, state + RANK)
    algorithm.run(iterations=100)
    started = time.perf_counter()
    algorithm.run(iterations=rounds)
    seconds = time.perf_counter() - started
    assert np.allclose(algorithm.get_result(), state + 2)
    return 1e6 * seconds / rounds


def tracking(agent, seconds):
    """The relative error on Example 1 when the time is up, with the best step for it."""
    a, b, c = EXAMPLE_1
    whole = np.kron(np.eye(5), a) + np.kron(b.T, np.eye(5))
    solution, parts = np.linalg.solve(whole, c.T.ravel()), np.split(whole, 5)
    hessian, mixing = block_diag(*(2 * h.T @ h for h in parts)), np.kron(MIXING, np.eye(25))

    def is_stable(step):
        moves = np.block([[mixing, -step * np.eye(125)], [hessian @ (mixing - np.eye(125)), mixing - step * hessian]])
        return np.abs(np.linalg.eigvals(moves)).max() < 1 + 1e-9

    step = next(float(step) for step in np.geomspace(1e-3, 1e-5, 40) if is_stable(step))
    own = parts[RANK]
    agent.set_problem(Problem(QuadraticForm(Variable(25), own.T @ own, -2 * own.T @ c[:, [RANK]])))
    algorithm, started = GradientTracking(agent, np.zeros((25, 1))), time.perf_counter()
    while WORLD.bcast(time.perf_counter() - started < seconds):
        algorithm.run(iterations=50, stepsize=step)
    return np.linalg.norm(algorithm.get_result().ravel() - solution) / np.linalg.norm(solution)


if __name__ == "__main__":
    neighbours = [(RANK - 1) % 5, (RANK + 1) % 5]
    agent = Agent(in_neighbors=neighbours, out_neighbors=list(neighbours), in_weights=MIXING[RANK].tolist())
    figure = {"consensus": consensus, "tracking": tracking}[sys.argv[1]](agent, int(sys.argv[2]))
    if RANK == 0:
        print(figure)
