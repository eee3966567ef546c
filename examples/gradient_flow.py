"""A flow of your own: consensus plus gradient descent, which needs no factorisation.

python examples/gradient_flow.py
"""

import numpy as np

import sylvnet
from sylvnet.flows import Flow


class GradientFlow(Flow):
    """dxᵢ/dt = K Σⱼ (xⱼ − xᵢ) + Hᵢᵀ(cᵢ − Hᵢ xᵢ) / ‖Hᵢ‖², for the columns, rows and entries partitions."""

    def __init__(self, problem):
        super().__init__(problem)
        self.norm_bound = np.linalg.norm(problem.a, 2) + np.linalg.norm(problem.b, 2)

    def velocity(self, state, pull, drive):
        misfit = drive * self.equations.target - self.equations.apply(self.estimate(state))
        return self.equations.adjoint(misfit).ravel() / self.norm_bound**2 - self.gain * pull

    def stiffness(self):
        return 1 + 2 * self.gain * sum(self.weights.values())


if __name__ == "__main__":
    a, b, c = [[4, 1], [0, 3]], [[2, 0, 1], [1, 5, 0], [0, 1, 3]], [[1, 2, 3], [4, 5, 6]]
    for backend in ("zmq", "memory"):
        for method in ("flow", "cg"):
            print(sylvnet.solve(a, b, c, flow=GradientFlow, method=method, backend=backend))
